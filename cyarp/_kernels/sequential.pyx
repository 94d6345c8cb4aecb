"""Cortinovis and Kressner's sampler: one reflector, applied to every column, per pivot."""

import numpy as np

from libc.string cimport memcpy

from . cimport blas
from .blas cimport dim
from .common cimport (
    bitgen_t, check_interrupt, conj, locate, scalar, stream_of, sum_abs2, uniform,
)

cdef enum:
    BLOCK_BYTES = 1 << 20


def sample_columns(scalar[::1, :] b, Py_ssize_t[::1] chosen, rng):
    """Fill `chosen` by randomly pivoted QR on the columns of b, which is destroyed."""
    cdef int d = dim(b.shape[0]), left
    cdef Py_ssize_t m = b.shape[1], step, j, first, last
    cdef Py_ssize_t block = max(16, BLOCK_BYTES // (d * <Py_ssize_t> sizeof(scalar)))
    cdef scalar[::1] v = np.empty(d, b.base.dtype), work = np.empty(block, b.base.dtype)
    cdef double[::1] cdf = np.empty(m)
    cdef unsigned char[::1] free = np.ones(m, np.uint8)
    cdef bitgen_t *stream = stream_of(rng)
    cdef scalar tau = 0
    cdef double total

    with rng.bit_generator.lock, nogil:
        for step in range(chosen.shape[0]):
            # Reflect a block and measure it while it is in cache: one sweep over memory per pivot.
            left, total, first = d - <int> step, 0, 0
            while first < m:
                last = min(m, first + block)
                if step:
                    blas.larf(left + 1, <int> (last - first), &v[0], conj(tau),
                              &b[step - 1, first], d, &work[0])
                for j in range(first, last):
                    if free[j]:
                        total += sum_abs2(&b[step, j], left, 1)
                    cdf[j] = total
                first = last
            if not total > 0:  # the rank is spent, so any column not yet chosen will do
                total = 0
                for j in range(m):
                    total += free[j]
                    cdf[j] = total

            j = locate(&cdf[0], m, uniform(stream))
            chosen[step], free[j] = j, 0
            memcpy(&v[0], &b[step, j], sizeof(scalar) * left)
            blas.larfg(left, &v[0], &tau)
            v[0] = 1
            check_interrupt(m * d)
