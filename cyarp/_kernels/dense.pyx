"""Dense products, solves and norms on non-empty views, without the GIL and without copies."""

import numpy as np

from libc.math cimport sqrt

from . cimport blas
from .blas cimport dim, leading
from .common cimport abs2, scalar

cdef enum:
    NORM_PANEL = 16384
    LONG_ROW = 32  # entries, from which a call of the vector kernel pays


def gemm(
    const scalar[:, :] a, const scalar[:, :] b, scalar[:, :] c,
    str trans_a, str trans_b, double alpha, double beta,
):
    """c = alpha op(a) op(b) + beta c."""
    cdef char ta = ord(trans_a), tb = ord(trans_b)
    with nogil:
        blas.gemm(ta, tb, dim(c.shape[0]), dim(c.shape[1]), dim(a.shape[1 if ta == c"N" else 0]),
                  alpha, <scalar *> &a[0, 0], leading(a), <scalar *> &b[0, 0], leading(b), beta,
                  &c[0, 0], leading[scalar](c))


def add_gram(const scalar[:, :] a, scalar[:, :] c):
    """Add a* a to the lower triangle of c."""
    with nogil:
        blas.herk(dim(a.shape[1]), dim(a.shape[0]), <scalar *> &a[0, 0], leading(a), 1, &c[0, 0],
                  leading[scalar](c))


def distance_from_identity(const scalar[:, :] a):
    """The largest difference of an entry, or NaN if there is one."""
    cdef double largest = 0, square
    cdef Py_ssize_t i, j
    for j in range(a.shape[1]):
        for i in range(a.shape[0]):
            square = abs2(<scalar> (a[i, j] - (i == j)), 1)
            if square > largest or square != square:
                largest = square
    return sqrt(largest)


def times_upper(scalar[:, :] b, const scalar[:, :] r, bint divides, bint adjoint):
    """b = b r or b r*, for upper triangular r; with their inverses, if it `divides`."""
    with nogil:
        blas.triangular(divides, c"R", c"C" if adjoint else c"N", dim(b.shape[0]), dim(b.shape[1]),
                        1, <scalar *> &r[0, 0], leading(r), &b[0, 0], leading[scalar](b))


cdef int add_row_squares(
    const scalar[:, :] a, double factor, double[::1] out, bint is_max,
) except -1 nogil:
    cdef Py_ssize_t m = a.shape[0], n = a.shape[1], item = sizeof(scalar), i, j
    cdef double total, square
    if m > 1 and a.strides[0] == item and a.strides[1] % item == 0:
        for j in range((m + NORM_PANEL - 1) // NORM_PANEL):
            i = j * NORM_PANEL
            blas.add_squares(&a[i, 0], min(m - i, NORM_PANEL), n, a.strides[1] // item, factor,
                             &out[i], is_max)
    elif n >= LONG_ROW and a.strides[1] == item and not is_max:
        for i in range(m):
            out[i] += blas.sum_abs2(&a[i, 0], n, factor)
    else:
        for i in range(m):
            total = out[i]
            for j in range(n):
                square = abs2(a[i, j], factor)
                total = max(total, square) if is_max else total + square
            out[i] = total
    return 0


def squared_row_norms(const scalar[:, :] a, double factor, double[::1] out, bint is_max):
    """out[i] += |factor * a[i]|^2; or it is raised to the largest term of that."""
    with nogil:
        add_row_squares(a, factor, out, is_max)


cdef int swap_rows(scalar[:, :] a, Py_ssize_t[::1] rows, scalar[:, ::1] others) except -1 nogil:
    cdef Py_ssize_t i, j
    for i in range(others.shape[0]):
        for j in range(a.shape[1]):
            others[i, j], a[rows[i], j] = a[rows[i], j], others[i, j]
    return 0


def measure(scalar[:, :] a, Py_ssize_t top, const Py_ssize_t[:] apart, Py_ssize_t left):
    """The squared norms of the columns of a, and those of the rows of a[:, left:].

    The rows are numbered from `top` on, and those that are `apart` count as zero.
    """
    cdef Py_ssize_t[::1] inside = np.empty(apart.shape[0], np.intp)
    cdef Py_ssize_t count = 0, i
    for i in range(apart.shape[0]):
        inside[count], count = apart[i] - top, count + (0 <= apart[i] - top < a.shape[0])
    cdef scalar[:, ::1] spare = np.zeros((count, a.shape[1]), a.base.dtype)
    cdef double[::1] columns = np.zeros(a.shape[1]), rows = np.zeros(a.shape[0])
    cdef scalar[:, :] flipped = a.T
    with nogil:
        swap_rows(a, inside, spare)
        add_row_squares(flipped, 1, columns, False)
        if left < a.shape[1]:
            add_row_squares(a[:, left:], 1, rows, False)
        swap_rows(a, inside, spare)
    return columns.base, rows.base
