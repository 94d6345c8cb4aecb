"""Cholesky on a sample, each pivot by the most trace that it removes from the whole matrix.

That score is Fornace and Lindsey's (arXiv:2407.01698). On a smooth kernel it takes central points,
and leaves gaps at the edges that cost more later. So it is tilted by the eighth root of the pivot.
"""

import numpy as np

from libc.math cimport fabs, sqrt

from . cimport blas
from .blas cimport dim
from .common cimport abs2, conj, real_part, scaled, wide

cdef double SPENT = 0.25  # of its trace. What is then left of a sample no longer stands for all.
cdef double STALE = 1e-6  # of a diagonal entry, below which its score has lost its digits
cdef double TIE = 1e-9  # of scores as close as this the first wins, whatever the rounding


def best_pivots(wide[::1, :] h, const double[::1] weights, const double[::1] bars, int most):
    """Up to `most` positions in the residual block h, and the Cholesky factor of theirs.

    Each point stands for `weights` of them, of which only one is itself. Pivots exceed their bars.
    """
    cdef int s = dim(h.shape[0]), count = 0, i, j, best
    cdef wide[::1, :] L = np.empty((s, most + 3), h.base.dtype, "F")
    cdef wide[:, ::1] factor = np.zeros((most, most), h.base.dtype)
    cdef double[:, ::1] reals = np.zeros((4, s))
    cdef Py_ssize_t[::1] chosen = np.empty(most, np.intp)
    cdef double *left = &reals[0, 0]  # the diagonal of the residual
    cdef double *reach = &reals[1, 0]  # the weighted squares of its columns
    cdef double *least = &reals[2, 0]
    cdef double *tilt = &reals[3, 0]
    cdef wide *weighted = &L[0, most]
    cdef wide *along = weighted + s
    cdef wide *overlaps = along + s
    cdef wide *column
    cdef double trace = 0, start, own, unit, top, gain
    with nogil:
        for j in range(s):
            blas.add_squares(&h[0, j], s, 1, s, sqrt(weights[j]), reach, False)
            left[j] = real_part(h[j, j])
            tilt[j] = sqrt(sqrt(sqrt(fabs(left[j]))))
            least[j], trace = max(bars[j], STALE * left[j]), trace + weights[j] * left[j]
        start = trace
        while count < most and trace > SPENT * start:
            best, top, column, gain = -1, -1, &L[0, count], 0
            for i in range(s):
                own = (weights[i] - 1) * left[i] * left[i]
                if (reach[i] - own) * tilt[i] > top * left[i] and left[i] > least[i]:
                    tilt[i] = sqrt(sqrt(sqrt(left[i])))  # it only falls, so the old one bounds it
                    if (reach[i] - own) * tilt[i] > top * left[i]:
                        best, top = i, ((1 + TIE) * reach[i] - own) * tilt[i] / left[i]
            if best < 0:
                break
            for j in range(count):
                factor[count, j], along[j] = L[best, j], conj(L[best, j])
            for i in range(s):
                column[i] = h[i, best]
            blas.gemv(c"N", s, count, -1, &L[0, 0], s, along, 1, column)
            unit = 1 / sqrt(left[best])
            for i in range(s):
                column[i] = scaled(column[i], unit)
                weighted[i] = scaled(column[i], weights[i])
                gain += weights[i] * abs2(column[i], 1)
            blas.gemv(c"N", s, s, 1, &h[0, 0], s, weighted, 0, overlaps)
            blas.gemv(c"C", s, count, 1, &L[0, 0], s, weighted, 0, along)
            blas.gemv(c"N", s, count, -1, &L[0, 0], s, along, 1, overlaps)
            factor[count, count] = column[best] = <wide> sqrt(left[best])
            for i in range(s):
                reach[i] += gain * abs2(column[i], 1) - 2 * real_part(conj(column[i]) * overlaps[i])
                left[i] -= abs2(column[i], 1)
            chosen[count], count, trace = best, count + 1, trace - gain
    return chosen.base[:count], factor.base[:count, :count]
