"""Two ways to bound the coefficients of W: select a row that exceeds the bound, or move it."""

import numpy as np

from libc.math cimport INFINITY, sqrt

from . cimport blas
from .blas cimport dim
from .common cimport abs2, add_multiple, check_interrupt, conj, real_part, scaled, wide

cdef double INSIDE = 0.98 * BOUND  # where a coefficient is put, so that it is seldom pushed out


cdef int swap_large(
    wide *w, Py_ssize_t m, Py_ssize_t k, Py_ssize_t *selected, int fixed, double bound,
    const unsigned char *barred, wide *work,
) except -1 nogil:
    """While an entry of the m x k w beyond the first `fixed` columns exceeds the bound, select its
    row in that column's place, and combine the columns so that w[selected] is the identity again.

    `barred` is NULL, or marks rows to pass over. `work` has m + k entries. Returns the swaps made.
    """
    cdef Py_ssize_t i, j, row = 0, column = 0
    cdef wide *pivot_row = work + m
    cdef double largest
    cdef int swaps = 0
    while True:  # each turn multiplies the determinant of the selected rows by over `bound`
        largest = bound * bound
        for j in range(fixed, k):
            for i in range(m):
                if abs2(w[i + j * m], 1) > largest and not (barred and barred[i]):
                    largest, row, column = abs2(w[i + j * m], 1), i, j
        if not bound * bound < largest < INFINITY:
            return swaps
        for j in range(k):
            pivot_row[j] = w[row + j * m]
        for i in range(m):
            work[i] = scaled(w[i + column * m] * conj(pivot_row[column]), 1 / largest)
        blas.gemm(c"N", c"N", dim(m), dim(k), 1, -1, work, dim(m), pivot_row, 1, 1, w, dim(m))
        for i in range(m):
            w[i + column * m] = work[i]
        selected[column], swaps = row, swaps + 1
        check_interrupt(m * k)


def bound_coefficients(wide[::1, :] w, Py_ssize_t[::1] selected, int fixed):
    """`swap_large` on all rows."""
    cdef wide[::1] work = np.empty(w.shape[0] + w.shape[1], w.base.dtype)
    with nogil:
        swap_large(&w[0, 0], w.shape[0], w.shape[1], &selected[0], fixed, BOUND, NULL, &work[0])


def hold(wide[:, ::1] w, const wide[:, ::1] inverse, Py_ssize_t fixed, int steps):
    """Move the rows of w, and return the positions of those that still exceed the bound.

    A step puts the largest coefficient inside, and makes up for that with all others as well as
    they can: along a row of inverse @ inverse*, where that is the inverse of the selection's R.
    """
    cdef int k = dim(w.shape[1]), step
    cdef wide[:, ::1] gram = np.zeros((k, k), w.base.dtype)  # each row is made on first use
    cdef Py_ssize_t[::1] beyond = np.empty(w.shape[0], np.intp)
    cdef wide *rows = <wide *> &inverse[0, 0]
    cdef Py_ssize_t count = 0, i, j, worst
    cdef double size = 0
    with nogil:
        for i in range(w.shape[0]):
            for step in range(steps + 1):
                worst = fixed
                for j in range(fixed, k):
                    worst = j if abs2(w[i, j], 1) > abs2(w[i, worst], 1) else worst
                size = sqrt(abs2(w[i, worst], 1))
                if not size > BOUND or step == steps:
                    break
                if gram[worst, worst] == 0:
                    blas.gemv(c"C", k, k, 1, rows, k, rows + worst * k, 0, &gram[worst, 0])
                size = (INSIDE / size - 1) / real_part(gram[worst, worst])
                add_multiple(&w[i, 0], scaled(w[i, worst], size), &gram[worst, 0], k)
            beyond[count], count = i, count + (size > BOUND)
            check_interrupt(i * k if i % 1024 == 0 else 0)
    return beyond.base[:count]
