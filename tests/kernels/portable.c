/* Check the vector kernels against the scalar ones, and both against plain loops.
 *
 * Link with simd.c, and with a second build of it that has no vector extensions and whose functions
 * are renamed to scalar_*. It needs no Python, so it runs under an emulator: see .ci/portable. */
#include <stdio.h>
#include <stdlib.h>

#include "simd.h"

const simd_kernels *scalar_kernels_on(int path);

static const simd_kernels *on(int path)
{
    return path < 0 ? scalar_kernels_on(0) : kernels_on(path);
}

enum { ZETA = 3, PADDING = 3, WIDEST = 16 /* lanes */ };

static uint32_t draw(uint32_t below)
{
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(state >> 33) % below;
}

static double get(const void *x, ptrdiff_t i, int is_double)
{
    return is_double ? ((const double *)x)[i] : ((const float *)x)[i];
}

static void set(void *x, ptrdiff_t i, int is_double, double value)
{
    if (is_double)
        ((double *)x)[i] = value;
    else
        ((float *)x)[i] = (float)value;
}

/* Small whole numbers, so that every sum is exact in any order and in either precision. */
static void *numbers(ptrdiff_t count, int is_double)
{
    void *x = malloc(count * (is_double ? 8 : 4));
    for (ptrdiff_t i = 0; i < count; i++)
        set(x, i, is_double, (double)draw(9) - 4);
    return x;
}

/* `layout` is 0 for column-major input, and 1 for row-major. */
static int agrees(ptrdiff_t m, ptrdiff_t n, ptrdiff_t width, int layout, int parts, int is_double,
                  int accumulate)
{
    const ptrdiff_t stride = (layout ? n * parts : m) + PADDING, height = m * parts + PADDING;
    const ptrdiff_t size = height * (width + 1);
    uint32_t *entries = malloc(sizeof(uint32_t) * ZETA * n);
    for (ptrdiff_t i = 0; i < ZETA * n; i++)
        entries[i] = draw(2 * width) * ENTRY_SIGN;
    void *a = numbers(stride * (layout ? m : n), is_double), *start = numbers(size, is_double);
    void *probe = numbers(n, is_double), *scale = numbers(width, is_double);
    sketch_job job = {a, m, n * parts, stride, layout, parts, entries, ZETA, n,
                      probe, scale, width, numbers(size, is_double), height, accumulate, NULL};
    job.work = malloc(on(0)->workspace(&job));

    double *expected = malloc(sizeof(double) * size), squares = 0;
    for (ptrdiff_t i = 0; i < size; i++)
        expected[i] = accumulate || i % height >= m * parts ? get(start, i, is_double) : 0;
    for (ptrdiff_t i = 0; i < m * parts; i++) {
        for (ptrdiff_t j = 0; j < n; j++) {
            const ptrdiff_t at = layout ? i / parts * stride + j * parts + i % parts : i + j * stride;
            const double x = get(a, at, is_double);
            squares += x * x;
            expected[i + width * height] += x * get(probe, j, is_double);
            for (int z = 0; z < ZETA; z++) {
                const uint32_t entry = entries[z * n + j], c = entry / ENTRY_COLUMN;
                expected[i + c * height] += (entry & ENTRY_SIGN ? -x : x) * get(scale, c, is_double);
            }
        }
    }

    int wrong = 0;
    for (int path = -1; path <= best_path(); path++) {
        for (ptrdiff_t i = 0; i < size; i++)
            set(job.out, i, is_double, get(start, i, is_double));
        wrong |= on(path)[is_double].sketch(&job) != squares;
        for (ptrdiff_t i = 0; i < size; i++)
            wrong |= get(job.out, i, is_double) != expected[i];
        double *sums = calloc(layout ? n : m, sizeof(double)), total = 0;
        for (ptrdiff_t i = 0; layout && i < m; i++)
            total += on(path)[is_double].sum_squares((char *)a + (i * stride << (2 + is_double)), n * parts, 2);
        on(path)[is_double].add_squares(a, layout ? n : m, layout ? m : n, stride, parts, 2, sums, 0);
        for (ptrdiff_t i = 0; i < (layout ? n : m); i++)
            total += sums[i];
        wrong |= total != 4 * (1 + layout) * squares;
        free(sums);
        if (wrong) {
            printf("wrong: path %d, %td x %td, width %td, layout %d, parts %d, double %d\n", path, m,
                   n, width, layout, parts, is_double);
            break;
        }
    }
    void *owned[] = {entries, a, start, probe, scale, job.out, job.work, expected};
    for (size_t i = 0; i < sizeof(owned) / sizeof(*owned); i++)
        free(owned[i]);
    return !wrong;
}

static int multiplies(ptrdiff_t m, ptrdiff_t n, ptrdiff_t width, int layout, int is_double,
                      int accumulate)
{
    const ptrdiff_t down = layout ? n + PADDING : 1, across = layout ? 1 : m + PADDING;
    const ptrdiff_t height = m + PADDING, size = height * width;
    void *a = numbers(m * down + n * across, is_double), *b = numbers(n * width, is_double);
    void *start = numbers(size, is_double), *out = numbers(size, is_double);
    const product_job job = {m, width, n, -2, a, down, across, b, 1, n, accumulate, out, height, 0};
    int wrong = 0;
    for (int path = -1; path <= best_path() && !wrong; path++) {
        for (ptrdiff_t i = 0; i < size; i++)
            set(out, i, is_double, get(start, i, is_double));
        on(path)[is_double].product(&job);
        for (ptrdiff_t at = 0; at < size; at++) {
            const ptrdiff_t i = at % height, c = at / height;
            double expected = accumulate || i >= m ? get(start, at, is_double) : 0;
            for (ptrdiff_t j = 0; j < n && i < m; j++)
                expected -= 2 * get(a, i * down + j * across, is_double) * get(b, j + c * n, is_double);
            wrong |= get(out, at, is_double) != expected;
        }
        if (wrong)
            printf("wrong product: path %d, %td x %td x %td, layout %d, double %d\n", path, m, n,
                   width, layout, is_double);
    }
    free(a), free(b), free(start), free(out);
    return !wrong;
}

int main(void)
{
    static const ptrdiff_t shapes[][3] = {
        {1, 1, 1}, {3, 5, 2}, {16, 16, 7}, {37, 131, 20}, {101, 300, 6}, {19, 4099, 9}, {2100, 11, 5},
    };
    int count = 0;
    for (size_t s = 0; s < sizeof(shapes) / sizeof(*shapes); s++)
        for (int layout = 0; layout < 2; layout++)
            for (int flags = 0; flags < 4; flags++, count++) {
                const ptrdiff_t m = shapes[s][0], n = shapes[s][1], width = shapes[s][2];
                const int is_double = flags % 2, accumulate = flags / 2;
                if (!agrees(m, n, width, layout, 1, is_double, accumulate) ||
                    (layout && !agrees(m, n, width, layout, 2, is_double, accumulate)) ||
                    !multiplies(m + WIDEST - 1, n, width, layout, is_double, accumulate))
                    return 1;
            }
    printf("%d cases agree on the scalar path and %d vector paths\n", count, best_path() + 1);
    return 0;
}
