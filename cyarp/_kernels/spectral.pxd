# Two-sided tests on the spectral norm of a small column-major matrix.

from libc.math cimport sqrt
from libc.string cimport memset

from . cimport blas
from .common cimport conj, scaled, sum_abs2, wide

cdef enum:
    POWER_STEPS = 6  # each is far cheaper than a proof that fails


cdef inline double least_square(
    wide *a, int m, int n, int row, double enough, wide *spare,
) except -1 nogil:
    """A lower bound on |a|^2, by the power method from one row. `spare` has m + n entries."""
    cdef wide *x = spare
    cdef wide *y = spare + n
    cdef Py_ssize_t step, i
    cdef double square = 0, length
    for i in range(n):
        x[i] = conj(a[row + i * m])
    for step in range(POWER_STEPS):
        if step:
            for i in range(m):
                y[i] = scaled(y[i], 1 / sqrt(square))
            blas.gemv(c"C", m, n, 1, a, m, y, 0, x)
        length = sqrt(sum_abs2(x, n, 1))
        if not length:
            break
        blas.gemv(c"N", m, n, 1 / length, a, m, x, 0, y)
        square = sum_abs2(y, m, 1)
        if step and square > enough:
            break
    return square


cdef inline int is_within(wide *a, int m, int n, double square, wide *gram) except -1 nogil:
    """Whether |a|^2 < square, which is when square I minus the smaller Gram matrix is definite."""
    cdef Py_ssize_t side = min(m, n), i
    memset(gram, 0, side * side * sizeof(wide))
    if m < n:
        blas.gemm(c"N", c"C", m, m, n, 1, a, m, a, m, 0, gram, m)
    else:
        blas.herk(n, m, a, m, 0, gram, n)
    for i in range(side * side):
        gram[i] = -gram[i]
    for i in range(side):
        gram[i * (side + 1)] = gram[i * (side + 1)] + square
    return blas.is_definite(<int> side, gram)
