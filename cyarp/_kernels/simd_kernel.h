/* The dense SparseStack product for one REAL type and one number of LANES.
 *
 * The lanes of a vector are consecutive rows of A. Each column of A is added to, or taken from,
 * zeta accumulators that stay in cache, so A is read once and the sketch is written once. Every
 * output is summed in column order, however the rows are divided among threads.
 */

#define VEC NAME(vec)
#define DEPTH ((STRIP + LANES - 1) / LANES) /* vectors in each column of a strip */
#if LANES == 1
typedef REAL VEC, NAME(loose);
#else
typedef REAL VEC __attribute__((vector_size(BYTES), may_alias));
typedef VEC NAME(loose) __attribute__((aligned(sizeof(REAL)))); /* in the caller's matrix */
typedef LANE_INT NAME(mask) __attribute__((vector_size(BYTES)));
#endif

/* Shuffles are cheapest within 16-byte groups of lanes, or on whole groups. */
#define GROUP (16 / (int)sizeof(REAL))
#define ZIP(i, high) ((i) / GROUP * GROUP + (i) % GROUP / 2 + (high) * GROUP / 2 + (i) % 2 * LANES)
#define UNZIP(i, odd) ((2 * ((i) / GROUP) + (odd)) * GROUP + (i) % GROUP)
#if LANES == 2
#define MASK MASK2
#elif LANES == 4
#define MASK MASK4
#elif LANES == 8
#define MASK MASK8
#else
#define MASK MASK16
#endif

#if LANES == 1
#define BYTE_OFFSET(entry) ((entry) / ENTRY_SIGN * sizeof(VEC))
#else /* a factor of 2, 4 or 8 costs nothing: it folds into the address */
#define BYTE_OFFSET(entry) ((entry) * (sizeof(VEC) / ENTRY_SIGN))
#endif

#if BYTES == 32 /* a group from each of two rows: half as many columns leave AVX2 registers spare */
#define SPAN (LANES / 2)
#define LOAD(a, stride) \
    (VEC)_mm256_insertf128_ps(_mm256_castps128_ps256(_mm_loadu_ps((const float *)(a))), \
                              _mm_loadu_ps((const float *)((a) + GROUP * stride)), 1)
#else
#define SPAN LANES
#define LOAD(a, stride) *(const NAME(loose) *)(a)
#endif

static const REAL NAME(signs)[2] = {1, -1};

/* Turn SPAN columns of LANES rows into vectors: transpose the squares within the groups, and then
 * the square of groups, unless the loads have done that. */
TARGET INLINE void NAME(transpose)(const REAL *a, ptrdiff_t stride, VEC *x)
{
    UNROLL for (int i = 0; i < SPAN; i++) x[i] = LOAD(a + i * stride, stride);
#if LANES > 1
    VEC y[SPAN];
    UNROLL for (int stage = 1; stage < GROUP; stage *= 2) {
        UNROLL for (int i = 0; i < SPAN; i += 2) {
            const int from = i / GROUP * GROUP + i % GROUP / 2;
            y[i] = SHUFFLE(x[from], x[from + GROUP / 2], MASK(ZIP, 0, 0));
            y[i + 1] = SHUFFLE(x[from], x[from + GROUP / 2], MASK(ZIP, 0, 1));
        }
        UNROLL for (int i = 0; i < SPAN; i++) x[i] = y[i];
    }
    UNROLL for (int stage = 1; stage < SPAN / GROUP; stage *= 2) {
        UNROLL for (int i = 0; i < SPAN / 2; i++) {
            const int from = UNZIP(i, 0);
            y[i] = SHUFFLE(x[from], x[from + GROUP], MASK(UNZIP, 0, 0));
            y[i + SPAN / 2] = SHUFFLE(x[from], x[from + GROUP], MASK(UNZIP, 0, 1));
        }
        UNROLL for (int i = 0; i < SPAN; i++) x[i] = y[i];
    }
#endif
}

/* Write out `count` rows of column c, from sums that have a strip for each part. */
TARGET INLINE void NAME(flush)(const sketch_job job, ptrdiff_t first, ptrdiff_t c,
                               const REAL *restrict sums, ptrdiff_t count, const int parts)
{
    REAL *restrict out = (REAL *)job.out + first * parts + c * job.out_stride;
    const REAL scale = c < job.width ? ((const REAL *)job.scale)[c] : 1;
    PREFETCH(out + 2 * count * parts - 1); /* too many streams to be foreseen */
    for (ptrdiff_t i = 0; i < count; i++)
        for (int p = 0; p < parts; p++)
            out[i * parts + p] =
                (job.accumulate ? out[i * parts + p] : 0) + scale * sums[p * DEPTH * LANES + i];
}

/* The sum of the first lanes, as a double. Long sums would drift in single precision. */
TARGET INLINE double NAME(total)(const VEC *x, ptrdiff_t count)
{
    double total = 0;
    for (ptrdiff_t i = 0; i < count; i++)
        total += ((const REAL *)x)[i];
    return total;
}

/* Take in `count` columns of a strip, which start at column j. Each has DEPTH vectors for each of
 * its parts. `own` has the product with the probe, and then the squares. */
TARGET INLINE void NAME(scatter)(const sketch_job *job, const VEC *x, ptrdiff_t j, const int count,
                                 const int parts, VEC *sums, VEC *own)
{
    const int size = parts * DEPTH;
    const uint32_t *entries = job->entries + j;
    UNROLL for (int i = 0; i < count * size; i++) {
        own[i % size] += ((const REAL *)job->probe)[j + i / size] * x[i];
        own[size + i % DEPTH] += x[i] * x[i];
    }
    UNROLL_BY_4 for (ptrdiff_t z = job->zeta; z; z--, entries += job->entries_stride) {
        /* Read the entries first: many processors hold back a load that follows a store until
         * the store's address is known, which would serialise the loop. */
        size_t entry[PAIR];
        read_entries(entries, count, entry);
        UNROLL for (int i = 0; i < count; i++) {
            VEC *slot = (VEC *)((char *)sums + BYTE_OFFSET(entry[i] * size));
            if (size > 1)
                IN_REGISTER(slot);
            UNROLL for (int v = 0; v < size; v++) slot[v] += x[i * size + v];
        }
    }
}

/* The columns from j to `end` of a strip, which start at a: a cache line of each row at a time. */
TARGET INLINE void NAME(lines)(const sketch_job job, const REAL *a, ptrdiff_t stride, size_t j,
                               size_t end, const int parts, VEC *sums, VEC *stored)
{
    const int height = DEPTH * LANES, line = LINE_BYTES / sizeof(REAL), lead = 6 * line;
    VEC own[3 * DEPTH], x[SPAN * DEPTH], square[SPAN];
    UNROLL for (int i = 0; i < (parts + 1) * DEPTH; i++) own[i] = stored[i];
    for (; j < end; j += line, a += line) {
        const ptrdiff_t wrap = j + lead < (size_t)job.cols ? 0 : height * stride - job.cols;
        UNROLL for (int i = 0; i < height; i++) PREFETCH(a + lead + wrap + i * stride);
        UNROLL for (int left = 0; left < line; left += SPAN) {
            if (j + left >= end)
                break;
            UNROLL for (int v = 0; v < DEPTH; v++) {
                NAME(transpose)(a + v * LANES * stride + left, stride, square);
                UNROLL for (int i = 0; i < SPAN; i++) x[i * DEPTH + v] = square[i];
            }
            UNROLL for (int i = 0; i < SPAN; i += PAIR)
                NAME(scatter)(&job, x + i * DEPTH, j / parts + (left + i) / parts,
                              MIN(SPAN, PAIR) / parts, parts, sums, own);
        }
    }
    UNROLL for (int i = 0; i < (parts + 1) * DEPTH; i++) stored[i] = own[i];
}

/* Within its caller, that loop would run out of registers. */
TARGET APART void NAME(lines_apart)(const sketch_job *job, const REAL *a, ptrdiff_t stride,
                                    size_t j, size_t end, VEC *sums, VEC *own)
{
    job->parts == 2 ? NAME(lines)(*job, a, stride, j, end, 2, sums, own)
                    : NAME(lines)(*job, a, stride, j, end, 1, sums, own);
}

/* Row-major input: a strip of rows at a time, turned into vectors. Each output column has one
 * accumulator for each sign, so the inner loop only adds. */
TARGET INLINE double NAME(by_rows)(const sketch_job job, VEC *sums, const int parts)
{
    const int height = DEPTH * LANES, size = parts * DEPTH;
    const ptrdiff_t whole = LANES < parts ? 0 : job.cols - job.cols % SPAN;
    REAL padded[DEPTH * LANES][RUN];
    double total = 0;
    memset(sums, 0, 2 * job.width * size * sizeof(VEC));

    for (ptrdiff_t first = 0; first < job.rows; first += height) {
        const ptrdiff_t count = MIN(job.rows - first, height);
        const REAL *a = (const REAL *)job.a + first * job.stride;
        VEC own[3 * DEPTH] = {0}, squares[DEPTH];
        memset(padded + count, 0, (height - count) * sizeof(*padded));

        for (ptrdiff_t j = 0; j < job.cols;) {
            const ptrdiff_t end = MIN(j + RUN, whole);
            for (ptrdiff_t i = 0; count < height && i < count; i++)
                memcpy(padded[i], a + i * job.stride + j, (end - j) * sizeof(REAL));
            NAME(lines_apart)(&job, count < height ? *padded : a + j,
                              count < height ? RUN : job.stride, j, end, sums, own);
            for (j = end; j >= whole && j < job.cols; j += parts) {
                VEC x[2 * DEPTH];
                for (int i = 0; i < height * parts; i++)
                    ((REAL *)x)[i] = a[MIN(i % height, count - 1) * job.stride + j + i / height];
                NAME(scatter)(&job, x, j / parts, 1, parts, sums, own);
            }
            UNROLL for (int v = 0; v < DEPTH; v++)
                squares[v] = own[size + v], own[size + v] = (VEC){0};
            total += NAME(total)(squares, count);
        }

        for (ptrdiff_t c = 0; c < job.width; c++) {
            VEC *plus = sums + 2 * c * size, *minus = plus + size, net[2 * DEPTH];
            UNROLL for (int v = 0; v < size; v++)
                net[v] = plus[v] - minus[v], plus[v] = minus[v] = (VEC){0};
            count == height ? NAME(flush)(job, first, c, (REAL *)net, height, parts) /* unrolled */
                            : NAME(flush)(job, first, c, (REAL *)net, count, parts);
        }
        NAME(flush)(job, first, job.width, (REAL *)own, count, parts);
    }
    return total;
}

/* Column-major input: a run of STREAMS columns at a time, read side by side in steps of STEP
 * vectors, since one stream alone leaves the memory system idle at each change of column. */
TARGET INLINE double NAME(by_columns)(const sketch_job *job, VEC *sums)
{
    const ptrdiff_t tallest = run_bytes(job) / sizeof(REAL), step = STEP * LANES;
    const ptrdiff_t cols = job->cols, zeta = job->zeta, stride = job->stride;
    const ptrdiff_t entries_stride = job->entries_stride, lead = 512 / sizeof(REAL);
    const uint32_t *entries = job->entries;
    const REAL *a = job->a, *probe = job->probe;
    double total = 0;

    for (ptrdiff_t first = 0; first < job->rows; first += tallest) {
        const ptrdiff_t count = MIN(job->rows - first, tallest);
        /* In vectors. A step to spare keeps the accumulators out of each other's cache sets. */
        const ptrdiff_t pitch = ((count + step - 1) / step + 1) * STEP;
        REAL padded[STEP * LANES] = {0};
        memset(sums, 0, (job->width + 1) * pitch * sizeof(VEC));

        for (ptrdiff_t left = 0; left < cols; left += STREAMS) {
            VEC squares = {0};
            for (ptrdiff_t top = 0; top < count; top += step) {
                const ptrdiff_t ahead = top + lead < count ? lead : lead - count + STREAMS * stride;
                VEC *here = sums + top / LANES, *stored = here + job->width * pitch, probed[STEP];
                UNROLL for (int i = 0; i < STEP; i++) probed[i] = stored[i];

                for (ptrdiff_t j = left; j < MIN(left + STREAMS, cols); j++) {
                    const REAL *column = a + first + top + j * stride, *from = column;
                    size_t next = entries[j];
                    VEC x[STEP];
                    if (top + step > count)
                        from = memcpy(padded, column, (count - top) * sizeof(REAL));
                    UNROLL for (int i = 0; i < STEP; i++) {
                        if (i * sizeof(VEC) % 64 == 0)
                            PREFETCH(column + ahead + i * LANES);
                        x[i] = *(const NAME(loose) *)(from + i * LANES);
                        probed[i] += probe[j] * x[i];
                        squares += x[i] * x[i];
                    }
                    for (ptrdiff_t z = 1; z <= zeta; z++) {
                        VEC *to = here + next / ENTRY_COLUMN * pitch;
                        const REAL sign = NAME(signs)[next / ENTRY_SIGN % 2];
                        if (z < zeta)
                            next = entries[z * entries_stride + j];
                        UNROLL for (int i = 0; i < STEP; i++) to[i] += sign * x[i];
                    }
                }
                UNROLL for (int i = 0; i < STEP; i++) stored[i] = probed[i];
                if (top / step % 16 == 15 || top + step >= count) {
                    const VEC done = squares;
                    total += NAME(total)(&done, LANES);
                    squares = (VEC){0};
                }
            }
        }
        for (ptrdiff_t c = 0; c <= job->width; c++)
            NAME(flush)(*job, first, c, (REAL *)(sums + c * pitch), count, 1);
    }
    return total;
}

TARGET static double NAME(sketch)(const sketch_job *job)
{
    void *sums = (char *)job->work + -(uintptr_t)job->work % MAX_VECTOR_BYTES;
    if (!job->by_rows)
        return NAME(by_columns)(job, sums);
    return job->parts == 2 ? NAME(by_rows)(*job, sums, 2) : NAME(by_rows)(*job, sums, 1);
}

#include "simd_product.h"
#include "simd_squares.h"

#undef VEC
#undef MASK
#undef SPAN
#undef LOAD
#undef BYTE_OFFSET
#undef REAL
#undef LANE_INT
#undef LANES
