/* Squares of factor * a in double precision, in loops that the compiler vectorizes for TARGET. */

#define SQUARE(x) ((factor * (x)) * (factor * (x)))
#define ABS2(x) (parts == 2 ? SQUARE((x)[0]) + SQUARE((x)[1]) : SQUARE((x)[0]))
#define JOINED(x, y) (!is_max ? (x) + (y) : (x) > (y) ? (x) : (y))

/* With partial sums, no addition has to be reordered. */
TARGET static double NAME(sum_squares)(const void *a, ptrdiff_t size, double factor)
{
    const REAL *x = a, *end = x + size;
    double part[SUMS] = {0}, rest = 0;
    for (; end - x >= SUMS; x += SUMS)
        UNROLL for (int i = 0; i < SUMS; i++) part[i] += SQUARE(x[i]);
    for (; x < end; x++)
        rest += SQUARE(*x);
    UNROLL for (int half = SUMS / 2; half; half /= 2)
        UNROLL for (int i = 0; i < half; i++) part[i] += part[i + half];
    return *part + rest;
}

/* Four columns for each load and store of a result. */
TARGET INLINE void NAME(fold)(const rows_job job, const int parts, const int is_max)
{
    const double factor = job.factor;
    double *restrict out = job.out;
    const REAL *restrict a = job.a;
    ptrdiff_t left = job.cols;
    for (; left >= 4; left -= 4, a += 4 * job.stride)
        for (ptrdiff_t i = 0; i < job.rows; i++) {
            double x[4];
            UNROLL for (int j = 0; j < 4; j++) x[j] = ABS2(a + i * parts + j * job.stride);
            x[0] = JOINED(x[0], x[1]), x[2] = JOINED(x[2], x[3]), x[0] = JOINED(x[0], x[2]);
            out[i] = JOINED(x[0], out[i]);
        }
    for (; left; left--, a += job.stride)
        for (ptrdiff_t i = 0; i < job.rows; i++)
            out[i] = JOINED(ABS2(a + i * parts), out[i]);
}

TARGET static void NAME(rows)(const rows_job *job)
{
    if (job->parts == 2)
        job->is_max ? NAME(fold)(*job, 2, 1) : NAME(fold)(*job, 2, 0);
    else
        job->is_max ? NAME(fold)(*job, 1, 1) : NAME(fold)(*job, 1, 0);
}

#undef SQUARE
#undef ABS2
#undef JOINED
