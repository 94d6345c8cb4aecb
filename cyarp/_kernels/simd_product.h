/* The product of a tall matrix with a small one, for one REAL type and one number of LANES.
 *
 * BLAS first copies the tall factor into panels, which for so few columns takes as long as the
 * arithmetic. This reads it where it lies, in either layout, and fetches ahead meanwhile. A tile of
 * TILE_ROWS rows by two vectors fills the 16 registers of AVX2.
 */

TARGET static double NAME(product)(const sketch_job *job, void *panels)
{
    const ptrdiff_t down = job->by_rows ? job->stride : 1, across = job->by_rows ? 1 : job->stride;
    const ptrdiff_t inner = job->cols, cols = job->width + 1, wide = 2 * LANES;
    const int adds = job->accumulate;
    /* Rows are fetched one tile ahead, and columns a few cache lines. */
    const ptrdiff_t ahead = across == 1 ? TILE_ROWS * down : 3 * LINE_BYTES / (int)sizeof(REAL);
    const ptrdiff_t pace = across == 1 ? MIN(down, 2 * inner) * TILE_ROWS / inner : across;

    for (ptrdiff_t c = 0; job->dense && c < (cols + wide - 1) / wide * wide; c++)
        for (ptrdiff_t j = 0; j < inner; j++)
            ((REAL *)panels)[(c / wide * inner + j) * wide + c % wide] =
                c < cols ? ((const REAL *)job->dense)[j + c * inner] : 0;

    for (ptrdiff_t first = 0; first < job->rows; first += TILE_ROWS) {
        const ptrdiff_t count = MIN(job->rows - first, TILE_ROWS);
        ptrdiff_t row[TILE_ROWS];
        for (int i = 0; i < TILE_ROWS; i++) /* spare rows repeat the first, and are dropped */
            row[i] = i < count ? i * down : 0;
        /* Far-flung columns that many panels read are worth laying side by side. */
        const REAL *start = (const REAL *)job->a + first * down;
        const int lays =
            across != 1 && cols > 3 * wide && count == TILE_ROWS && inner <= LAID_TERMS;
        const ptrdiff_t step = lays ? TILE_ROWS : across;
        REAL laid[LAID_TERMS * TILE_ROWS];
        for (ptrdiff_t j = 0; lays && j < inner; j++)
            memcpy(laid + j * TILE_ROWS, start + j * across, TILE_ROWS * sizeof(REAL));
        for (ptrdiff_t left = 0; left < cols; left += wide) {
            const ptrdiff_t zeros = job->is_lower ? left : 0, terms = inner - zeros;
            const REAL *a = (lays ? laid : start) + zeros * step, *next = start + ahead;
            const ptrdiff_t hop = left ? 0 : pace; /* only the first panel fetches */
            const VEC *x = (VEC *)panels + left / LANES * inner + 2 * zeros;
            REAL tile[TILE_ROWS][2 * LANES];
            /* One long sum would round worse than BLAS's, which takes its terms in runs too. */
            for (ptrdiff_t rest = terms; rest > 0; rest -= TILE_TERMS) {
                VEC sums[TILE_ROWS][2] = {0};
                for (ptrdiff_t j = MIN(rest, TILE_TERMS); j--; a += step, next += hop, x += 2) {
                    PREFETCH(next);
                    UNROLL for (int i = 0; i < TILE_ROWS; i++) {
                        sums[i][0] += a[row[i]] * x[0];
                        sums[i][1] += a[row[i]] * x[1];
                    }
                }
                UNROLL for (int i = 0; i < 2 * TILE_ROWS; i++) {
                    REAL *place = &tile[i / 2][i % 2 * LANES];
                    VEC sum = {0};
                    if (rest < terms)
                        memcpy(&sum, place, sizeof(sum));
                    sum += sums[i / 2][i % 2];
                    memcpy(place, &sum, sizeof(sum));
                }
            }
            for (ptrdiff_t c = 0; c < MIN(wide, cols - left); c++) {
                REAL *out = (REAL *)job->out + first + (left + c) * job->out_stride;
                PREFETCH(out + 2 * LINE_BYTES / sizeof(REAL));
                REAL column[TILE_ROWS];
                UNROLL for (int i = 0; i < TILE_ROWS; i++) column[i] = tile[i][c];
                if (count < TILE_ROWS)
                    for (int i = 0; i < count; i++)
                        out[i] = (adds ? out[i] : 0) + tile[i][c];
                else if (adds)
                    UNROLL for (int i = 0; i < TILE_ROWS; i++) out[i] += column[i];
                else
                    UNROLL for (int i = 0; i < TILE_ROWS; i++) out[i] = column[i];
            }
        }
    }
    return 0;
}
