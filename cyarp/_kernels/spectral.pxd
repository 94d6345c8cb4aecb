# Two-sided tests on the spectral norm of a small column-major matrix.

from libc.float cimport FLT_EPSILON
from libc.math cimport sqrt

from . cimport blas
from .blas cimport sum_abs2
from .common cimport abs2, conj, float_complex, scaled, single, wide

cdef enum:
    POWER_STEPS = 6  # each is far cheaper than a proof that fails,
    PATIENCE = 16  # so they go on while this many like the last would settle it
    PANEL = 256  # lines that are taken to single precision at a time


cdef inline double least_square(
    wide *a, int m, int n, int row, double enough, wide *spare,
) except -1 nogil:
    """A lower bound on |a|^2, by the power method from one row. `spare` has m + n entries."""
    cdef wide *x = spare
    cdef wide *y = spare + n
    cdef Py_ssize_t step, i
    cdef double square = 0, before, length
    for i in range(n):
        x[i] = conj(a[row + i * m])
    for step in range(POWER_STEPS + PATIENCE):
        if step:
            for i in range(m):
                y[i] = scaled(y[i], 1 / sqrt(square))
            blas.gemv(c"C", m, n, 1, a, m, y, 0, x)
        length = sqrt(sum_abs2(x, n, 1))
        if not length:
            break
        blas.gemv(c"N", m, n, 1 / length, a, m, x, 0, y)
        before, square = square, sum_abs2(y, m, 1)
        if step and square > enough:
            break
        if step + 1 >= POWER_STEPS or square < 1.001 * before:  # or it has converged
            if square + PATIENCE * (square - before) < enough:
                break
    return square


cdef inline Py_ssize_t proof_space(Py_ssize_t m, Py_ssize_t n) noexcept nogil:
    """In entries of double precision."""
    return min(m, n) * (min(m, n) + PANEL) // 2 + 1


cdef inline int is_below(
    const double *a, Py_ssize_t m, Py_ssize_t n, double unit, double mean, single *gram,
) except -1 nogil:
    """Whether the eigenvalues of the smaller Gram matrix of unit * a, with this mean, are below 1.

    They are if their spread is small, or else if I minus that matrix is definite. Single precision
    takes half the time, and its rounding only a margin of about 1e-4.
    """
    cdef Py_ssize_t side = min(m, n), lines = max(m, n), parts = sizeof(single) // 4, top = 0
    cdef Py_ssize_t down = parts * (m if m < n else 1), across = parts * (1 if m < n else m)
    cdef Py_ssize_t count, i, j, p
    cdef float *panel = <float *> (gram + side * side)
    while top < lines:
        count = min(<Py_ssize_t> PANEL, lines - top)
        for j in range(side):
            for i in range(count):
                for p in range(parts):  # adding 1 drops entries whose products would be subnormal
                    panel[(i + j * count) * parts + p] = <float> (
                        (unit * a[(top + i) * down + j * across + p] + 1) - 1)
        blas.herk(<int> side, <int> count, <single *> panel, <int> count, top > 0, gram, <int> side)
        top += count
    cdef double limit = 1 - (2 * PANEL + lines // PANEL + side) * FLT_EPSILON, spread = 0
    cdef single *column
    for j in range(side):
        column = gram + j * (side + 1)  # from the diagonal down
        spread += abs2(<single> (column[0] - <float> mean), 1)
        spread += 2 * sum_abs2(column + 1, side - j - 1, 1)
        for i in range(side - j):
            column[i] = -column[i]
        column[0] = column[0] + <float> limit
    return mean + sqrt(spread) < limit or blas.is_definite(<int> side, gram)


cdef inline int is_within(wide *a, int m, int n, double square, wide *space) except -1 nogil:
    """Whether |a|^2 is sure to be below `square`."""
    cdef double mean = sum_abs2(a, <Py_ssize_t> m * n, 1) / min(m, n) / square
    if not mean < 1:
        return False
    if wide is double:
        return is_below[float](a, m, n, 1 / sqrt(square), mean, <float *> space)
    else:
        return is_below[float_complex](
            <double *> a, m, n, 1 / sqrt(square), mean, <float_complex *> space)
