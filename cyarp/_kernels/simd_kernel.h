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
#define GROUPS (LANES / GROUP)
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

static const REAL NAME(signs)[2] = {1, -1};

/* Transpose the squares within the groups, and then the square of groups. */
TARGET INLINE void NAME(transpose)(VEC *x)
{
#if LANES > 1
    VEC y[LANES];
    UNROLL for (int stage = 1; stage < GROUP; stage *= 2) {
        UNROLL for (int i = 0; i < LANES; i += 2) {
            const int from = i / GROUP * GROUP + i % GROUP / 2;
            y[i] = SHUFFLE(x[from], x[from + GROUP / 2], MASK(ZIP, 0, 0));
            y[i + 1] = SHUFFLE(x[from], x[from + GROUP / 2], MASK(ZIP, 0, 1));
        }
        UNROLL for (int i = 0; i < LANES; i++) x[i] = y[i];
    }
    UNROLL for (int stage = 1; stage < GROUPS; stage *= 2) {
        UNROLL for (int i = 0; i < LANES / 2; i++) {
            const int from = UNZIP(i, 0);
            y[i] = SHUFFLE(x[from], x[from + GROUP], MASK(UNZIP, 0, 0));
            y[i + LANES / 2] = SHUFFLE(x[from], x[from + GROUP], MASK(UNZIP, 0, 1));
        }
        UNROLL for (int i = 0; i < LANES; i++) x[i] = y[i];
    }
#endif
}

/* Write out `count` rows from accumulators that lie `pitch` numbers apart. */
TARGET INLINE void NAME(flush)(const sketch_job job, const REAL *restrict sums, ptrdiff_t pitch,
                               REAL *restrict out, ptrdiff_t count, const int parts)
{
    for (ptrdiff_t c = 0; c <= job.width; c++, out += job.out_stride, sums += parts * pitch) {
        const REAL scale = c < job.width ? ((const REAL *)job.scale)[c] : 1;
        PREFETCH(out + 8 * job.out_stride + count * parts - 1); /* too far apart to be foreseen */
        for (ptrdiff_t i = 0; i < count; i++)
            for (int p = 0; p < parts; p++)
                out[i * parts + p] =
                    (job.accumulate ? out[i * parts + p] : 0) + scale * sums[p * pitch + i];
    }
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
        own[i % size] += ((const REAL *)job->dense)[j + i / size] * x[i];
        own[size + i % DEPTH] += x[i] * x[i];
    }
    for (ptrdiff_t z = job->zeta; z; z--, entries += job->entries_stride) {
        /* Read the entries first: many processors hold back a load that follows a store until
         * the store's address is known, which would serialise the loop. */
        size_t entry[STREAMS];
        read_entries(entries, count, entry);
        UNROLL for (int i = 0; i < count; i++) {
            VEC *slot = (VEC *)((char *)sums + BYTE_OFFSET(entry[i] * size));
            UNROLL for (int v = 0; v < size; v++) slot[v] += x[i * size + v];
        }
    }
}

/* Row-major input: a strip of rows at a time, turned into vectors. Each output column has one
 * accumulator for each sign, so the inner loop only adds. */
TARGET INLINE double NAME(by_rows)(const sketch_job job, VEC *sums, const int parts)
{
    const int height = DEPTH * LANES, size = parts * DEPTH;
    const ptrdiff_t whole = LANES < parts ? 0 : job.cols - job.cols % LANES;
    double total = 0;

    for (ptrdiff_t first = 0; first < job.rows; first += height) {
        const ptrdiff_t count = MIN(job.rows - first, height);
        const REAL *row[DEPTH * LANES];
        VEC own[3 * DEPTH] = {0}, squares[DEPTH];
        memset(sums, 0, 2 * job.width * size * sizeof(VEC));
        for (int i = 0; i < height; i++) /* spare lanes repeat the first row, and are dropped */
            row[i] = (const REAL *)job.a + (first + (i < count ? i : 0)) * job.stride;

        for (ptrdiff_t j = 0; j < job.cols;) {
            for (const ptrdiff_t end = MIN(j + 256, whole); j < end; j += LANES) {
                VEC x[LANES * DEPTH], square[LANES];
                UNROLL for (int v = 0; v < DEPTH; v++) {
                    UNROLL for (int i = 0; i < LANES; i++) {
                        PREFETCH((const char *)(row[v * LANES + i] + j) + 384);
                        square[i] = *(const NAME(loose) *)(row[v * LANES + i] + j);
                    }
                    NAME(transpose)(square);
                    UNROLL for (int i = 0; i < LANES; i++) x[i * DEPTH + v] = square[i];
                }
                UNROLL for (int i = 0; i < LANES; i += STREAMS)
                    NAME(scatter)(&job, x + i * DEPTH, (j + i) / parts, MIN(LANES, STREAMS) / parts,
                                  parts, sums, own);
            }
            for (; j >= whole && j < job.cols; j += parts) {
                VEC x[2 * DEPTH];
                for (int i = 0; i < height * parts; i++)
                    ((REAL *)x)[i] = row[i % height][j + i / height];
                NAME(scatter)(&job, x, j / parts, 1, parts, sums, own);
            }
            UNROLL for (int v = 0; v < DEPTH; v++)
                squares[v] = own[size + v], own[size + v] = (VEC){0};
            total += NAME(total)(squares, count);
        }

        for (ptrdiff_t c = 0; c < job.width; c++)
            UNROLL for (int v = 0; v < size; v++)
                sums[c * size + v] = sums[2 * c * size + v] - sums[(2 * c + 1) * size + v];
        UNROLL for (int v = 0; v < size; v++) sums[job.width * size + v] = own[v];
        REAL *out = (REAL *)job.out + first * parts;
        if (count == height) /* so that the compiler knows it */
            NAME(flush)(job, (REAL *)sums, height, out, height, parts);
        else
            NAME(flush)(job, (REAL *)sums, height, out, count, parts);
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
    const REAL *a = job->a, *probe = job->dense;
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
        NAME(flush)(*job, (REAL *)sums, pitch * LANES, (REAL *)job->out + first, count, 1);
    }
    return total;
}

TARGET static double NAME(sketch)(const sketch_job *job, void *sums)
{
    if (!job->by_rows)
        return NAME(by_columns)(job, sums);
    return job->parts == 2 ? NAME(by_rows)(*job, sums, 2) : NAME(by_rows)(*job, sums, 1);
}

#include "simd_product.h"

#undef VEC
#undef MASK
#undef BYTE_OFFSET
#undef REAL
#undef LANE_INT
#undef LANES
