"""Drawing a SparseStack, and applying it by the vector kernels."""

import numpy as np

from libc.stdint cimport uint32_t

from .blas cimport simd
from .common cimport ENTRY_COLUMN, ENTRY_SIGN, bitgen_t, float_complex, scalar, stream_of, uniform
from .simd cimport sketch_job

SIGN_CODE, COLUMN_CODE = ENTRY_SIGN, ENTRY_COLUMN


def draw_entries(uint32_t[:, :] entries, Py_ssize_t first, Py_ssize_t width, rng):
    """Fill entries[z] with signed picks from block z of the columns first, ..., first + width - 1.

    The first width % zeta blocks are one column longer.
    """
    cdef Py_ssize_t zeta = entries.shape[0], size = width // zeta, longer = width % zeta
    cdef Py_ssize_t i, z, start, choices, pick
    cdef bitgen_t *stream = stream_of(rng)
    with rng.bit_generator.lock, nogil:
        for i in range(entries.shape[1]):
            start = 2 * first
            for z in range(zeta):
                choices = 2 * (size + (z < longer))
                pick = start + <Py_ssize_t> (uniform(stream) * choices)
                entries[z, i] = <uint32_t> (ENTRY_SIGN * pick)
                start += choices


def apply_dense(
    const scalar[:, :] a, const uint32_t[:, :] entries, const unsigned char[::1] scale,
    const unsigned char[::1] probe, scalar[:, :] out, bint accumulate,
):
    """Write or add a @ embedding to the column-major out, and return the sum of |a|^2.

    `scale` and `probe` are the bytes of real vectors in the precision of a.
    """
    cdef Py_ssize_t item = 4 if scalar is float or scalar is float_complex else 8
    cdef int parts = <int> (sizeof(scalar) // item)
    cdef sketch_job job
    job.by_rows = a.strides[1] == sizeof(scalar) and a.shape[1] > 1 or (
        a.strides[0] != sizeof(scalar) and a.shape[0] > 1)
    if job.by_rows:
        job.rows, job.cols, job.parts = a.shape[0], a.shape[1] * parts, parts
    else:
        job.rows, job.cols, job.parts = a.shape[0] * parts, a.shape[1], 1
    job.a, job.stride = &a[0, 0], a.strides[0 if job.by_rows else 1] // item
    job.out, job.out_stride, job.accumulate = &out[0, 0], out.strides[1] // item, accumulate
    job.entries, job.scale, job.probe = &entries[0, 0], &scale[0], &probe[0]
    job.zeta, job.entries_stride = entries.shape[0], entries.strides[0] // 4
    job.width = out.shape[1] - 1
    cdef unsigned char[::1] work = np.empty(simd.workspace(&job), np.uint8)
    cdef double squares
    job.work = &work[0]
    with nogil:
        squares = simd[item == 8].sketch(&job)
    return squares


def decay(double[:, ::1] x):
    """Overwrite x with exp(min(x, 0)). No entry may be below -700."""
    if x.size:
        with nogil:
            simd.decay(&x[0, 0], x.shape[0] * x.shape[1])
