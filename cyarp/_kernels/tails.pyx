"""Sums of squares with their standard errors, for every rank at once."""

import numpy as np

from libc.math cimport sqrt


cdef (double, double) sum_with_error(const double *terms, Py_ssize_t n) noexcept nogil:
    cdef double total = 0, spread = 0, mean
    cdef Py_ssize_t j
    for j in range(n):
        total += terms[j]
    mean = total / n
    for j in range(n):
        spread += (terms[j] - mean) * (terms[j] - mean)
    return total, sqrt(spread * n / max(n - 1, 1))


def standard_error(const double[::1] terms):
    """Of the sum, taking its terms for independent draws."""
    return sum_with_error(&terms[0], terms.shape[0])[1]


def error_curves(
    const double[:, :] leading, const double[::1] beyond, double room, double margin
):
    """For each r, the norm of a matrix from row r down, and that with `margin` standard errors
    added to its square. `beyond` has the squared column norms of what lies below `leading`.

    Both are scaled up for having lost r of `room` dimensions.
    """
    cdef Py_ssize_t rank = leading.shape[0], n = beyond.shape[0], r, j
    cdef double total, error
    curves = np.empty((2, rank + 1))
    cdef double[:, ::1] out = curves
    cdef double[::1] tails = np.array(beyond)
    with nogil:
        for r in range(rank, -1, -1):
            if r < rank:
                for j in range(n):
                    tails[j] += leading[r, j] * leading[r, j]
            total, error = sum_with_error(&tails[0], n)
            out[0, r] = sqrt(total / (1 - r / room))
            out[1, r] = sqrt((total + margin * error) / (1 - r / room))
    return curves
