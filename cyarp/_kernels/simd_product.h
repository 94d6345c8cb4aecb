/* The product with a small matrix, for one REAL type and one number of LANES.
 *
 * BLAS first copies both factors into panels, which for a thin product takes as long as the
 * arithmetic. This reads b where it lies, and copies a patch of a at a time to the level-1 cache,
 * while it fetches the next. A tile of 3 vectors by 4 columns fills the 16 registers of AVX2.
 * The last vector of a patch ends at its last row, so it may repeat some of the one before.
 */

#define HEIGHT (TILE_VECTORS * LANES)
#define LINE (LINE_BYTES / (int)sizeof(REAL))
#define ROW(v) ((v) < size - 1 ? (v) * LANES : count - LANES)
#define PASSES(cols) (((cols) - 1) / TILE_COLUMNS + 2) /* over a patch: the copy, and each tile */

/* Copy `count` rows to `size` vectors for each term. */
TARGET INLINE void NAME(lay)(const product_job job, const REAL *a, ptrdiff_t count, ptrdiff_t terms,
                             const int size, VEC *laid, const REAL *next, ptrdiff_t hop)
{
    const ptrdiff_t down = job.a_down, across = job.a_across;
    ptrdiff_t j = 0;
    for (; down == 1 && j < terms; j++) {
        PREFETCH(next + j * hop);
        UNROLL for (int v = 0; v < size; v++)
            laid[j * size + v] = *(const NAME(loose) *)(a + j * across + ROW(v));
    }
    for (VEC x[SPAN]; across == 1 && j + SPAN <= terms; j += SPAN) {
        UNROLL for (int i = 0; i < SPAN; i++) PREFETCH(next + (j + i) * hop);
        UNROLL for (int v = 0; v < size; v++) {
            NAME(transpose)(a + ROW(v) * down + j, down, x);
            UNROLL for (int i = 0; i < SPAN; i++) laid[(j + i) * size + v] = x[i];
        }
    }
    for (; j < terms; j++)
        UNROLL for (int v = 0; v < size; v++)
            for (int i = 0; i < LANES; i++)
                ((REAL *)(laid + j * size + v))[i] = a[(ROW(v) + i) * down + j * across];
}

/* The part that comes from the patch of a at row `first` and column `top`. The copy and the tiles
 * share the fetching: of the next rows from end to end, or of each column a few lines further. */
TARGET INLINE void NAME(patch)(const product_job job, ptrdiff_t first, ptrdiff_t count,
                               ptrdiff_t top, ptrdiff_t hop, const int size)
{
    const ptrdiff_t terms = MIN(job.terms - top, TILE_TERMS);
    const ptrdiff_t cols = job.is_lower ? top + terms : job.cols, passes = PASSES(cols);
    const int by_rows = job.a_across == 1;
    const REAL *a = (const REAL *)job.a + first * job.a_down, alpha = (REAL)job.alpha;
    const REAL *ahead = a + (by_rows ? HEIGHT * job.a_down + top * passes * hop
                                     : 2 * HEIGHT + top * hop);
    VEC laid[TILE_TERMS * TILE_VECTORS];
    NAME(lay)(job, a + top * job.a_across, count, terms, size, laid, ahead, hop);

    for (ptrdiff_t pass = 1, left = 0; pass < passes; pass++, left += TILE_COLUMNS) {
        const int is_diagonal = job.is_lower && left >= top;
        const int adds = !is_diagonal && (job.accumulate || top);
        const ptrdiff_t zeros = is_diagonal ? left - top : 0, last = cols - 1 - left;
        const REAL *b = (const REAL *)job.b + (top + zeros) * job.b_down + left * job.b_across;
        hop = by_rows || pass * LINE < HEIGHT ? hop : 0;
        const REAL *next = ahead += by_rows ? terms * hop : hop ? LINE : 0;
        VEC sums[TILE_COLUMNS][TILE_VECTORS] = {0};
        const VEC *x = laid + zeros * size;
        for (int j = 0; is_diagonal && j < MIN(TILE_COLUMNS - 1, last); j++) {
            UNROLL for (int c = 0; c < TILE_COLUMNS; c++)
                UNROLL for (int v = 0; v < size; v++)
                    sums[c][v] += (c <= j ? b[c * job.b_across] : 0) * x[v];
            b += job.b_down, x += size;
        }
        for (; x < laid + terms * size; x += size) {
            PREFETCH(next);
            UNROLL for (int c = 0; c < TILE_COLUMNS; c++) /* spare columns repeat the last */
                UNROLL for (int v = 0; v < size; v++)
                    sums[c][v] += b[MIN(c, last) * job.b_across] * x[v];
            b += job.b_down, next += hop;
        }
        UNROLL for (int c = 0; c < TILE_COLUMNS; c++) {
            if (c > last)
                break;
            REAL *out = (REAL *)job.out + first + (left + c) * job.out_stride;
            VEC column[TILE_VECTORS];
            UNROLL for (int i = 0; i < HEIGHT; i += LINE) PREFETCH(out + 2 * HEIGHT + i);
            if (adds)
                UNROLL for (int v = 0; v < size; v++)
                    column[v] = *(NAME(loose) *)(out + ROW(v)) + alpha * sums[c][v];
            else
                UNROLL for (int v = 0; v < size; v++) column[v] = alpha * sums[c][v];
            UNROLL for (int v = 0; v < size; v++) *(NAME(loose) *)(out + ROW(v)) = column[v];
        }
    }
}

/* The patches are taken in the order in which they are stored. The last has a whole vector. */
TARGET static void NAME(product)(const product_job *job)
{
    const ptrdiff_t down = (job->rows - 1) / HEIGHT + 1, across = (job->terms - 1) / TILE_TERMS + 1;
    const ptrdiff_t turns = PASSES(job->cols) * job->terms, last = job->rows - LANES;
    const int by_rows = job->a_across == 1;
    const ptrdiff_t hop = by_rows ? HEIGHT * MIN(job->a_down, 2 * job->terms) / turns + 1
                                  : job->a_across;
    for (ptrdiff_t i = 0; i < (by_rows ? down : across); i++)
        for (ptrdiff_t j = 0; j < (by_rows ? across : down); j++) {
            const ptrdiff_t row = (by_rows ? i : j) * HEIGHT, top = (by_rows ? j : i) * TILE_TERMS;
            const ptrdiff_t end = row + HEIGHT < job->rows ? MIN(row + HEIGHT, last) : job->rows;
            const ptrdiff_t first = MIN(row, last), count = end - first;
            count > 2 * LANES ? NAME(patch)(*job, first, count, top, hop, TILE_VECTORS)
                              : NAME(patch)(*job, first, count, top, hop, 2);
        }
}

#undef HEIGHT
#undef LINE
#undef ROW
#undef PASSES
