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
TARGET INLINE void NAME(fold)(const REAL *restrict a, ptrdiff_t rows, ptrdiff_t cols, ptrdiff_t stride,
                              const int parts, double factor, double *restrict out, const int is_max)
{
    for (; cols >= 4; cols -= 4, a += 4 * stride)
        for (ptrdiff_t i = 0; i < rows; i++) {
            double x[4];
            UNROLL for (int j = 0; j < 4; j++) x[j] = ABS2(a + i * parts + j * stride);
            x[0] = JOINED(x[0], x[1]), x[2] = JOINED(x[2], x[3]), x[0] = JOINED(x[0], x[2]);
            out[i] = JOINED(x[0], out[i]);
        }
    for (; cols; cols--, a += stride)
        for (ptrdiff_t i = 0; i < rows; i++)
            out[i] = JOINED(ABS2(a + i * parts), out[i]);
}

TARGET static void NAME(add_squares)(const void *a, ptrdiff_t rows, ptrdiff_t cols, ptrdiff_t stride,
                                     int parts, double factor, double *out, int is_max)
{
    if (parts == 2) /* with constants, each kind gets loops of its own */
        is_max ? NAME(fold)(a, rows, cols, stride, 2, factor, out, 1)
               : NAME(fold)(a, rows, cols, stride, 2, factor, out, 0);
    else
        is_max ? NAME(fold)(a, rows, cols, stride, 1, factor, out, 1)
               : NAME(fold)(a, rows, cols, stride, 1, factor, out, 0);
}

#undef SQUARE
#undef ABS2
#undef JOINED
