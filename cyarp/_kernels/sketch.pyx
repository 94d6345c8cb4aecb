"""Drawing a SparseStack, and applying it, or a narrow dense matrix, to a dense matrix."""

import numpy as np

from cython cimport floating
from libc.stdint cimport uint32_t
from libc.string cimport memset

from .common cimport (
    ENTRY_COLUMN, ENTRY_SIGN, bitgen_t, float_complex, scalar, stream_of, uniform,
)


cdef extern from "simd.h" nogil:
    enum:
        CHUNK
        LISTS

    ctypedef struct sketch_job:
        const void *a
        Py_ssize_t rows, cols, stride
        int by_rows, parts
        const uint32_t *entries
        Py_ssize_t zeta, entries_stride
        const uint32_t *lists
        const void *probe
        const void *scale
        Py_ssize_t width
        void *out
        Py_ssize_t out_stride
        int accumulate
        void *work

    ctypedef struct product_job:
        const void *a
        Py_ssize_t rows, inner, down, across
        const void *x
        Py_ssize_t cols
        double alpha
        void *out
        Py_ssize_t out_stride
        int accumulate
        void *work

    size_t product_workspace(const product_job *job)
    void product_run(const product_job *job, int path, int is_double)
    int sketch_best_path()
    size_t sketch_workspace(const sketch_job *job)
    double sketch_run(const sketch_job *job, int path, int is_double)


SIGN_CODE, COLUMN_CODE = ENTRY_SIGN, ENTRY_COLUMN
VECTOR_PATHS = ("portable", "avx2", "avx512")[:sketch_best_path() + 1]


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


def lists_for(const uint32_t[:, :] entries, Py_ssize_t width):
    """The entries by the column and sign that they go to, laid out as simd.h says.

    Lists go by falling length, so that little is padding and the ends of loops can be foreseen.
    """
    cdef Py_ssize_t zeta = entries.shape[0], n = entries.shape[1], most = zeta * min(n, <int> CHUNK)
    cdef Py_ssize_t chunks = (n + CHUNK - 1) // CHUNK, end = 0, length = 0
    cdef Py_ssize_t chunk, left, right, used, i, j, z, slot
    cdef Py_ssize_t[::1] counts = np.zeros(2 * width, np.intp), at = np.empty(2 * width, np.intp)
    cdef Py_ssize_t[:, ::1] scratch = np.empty((3, most + 1), np.intp)
    cdef Py_ssize_t *slots = &scratch[0, 0]
    cdef Py_ssize_t *ordered = &scratch[1, 0]
    cdef Py_ssize_t *longer = &scratch[2, 0]  # how many lists are longer than each length
    # A chunk's lists, their padding, which telescopes, and their heads.
    cdef uint32_t[::1] out = np.empty(chunks * ((LISTS + 2) * most + 2 * LISTS), np.uint32)
    with nogil:
        for chunk in range(chunks):
            left, right, used = chunk * CHUNK, min((chunk + 1) * CHUNK, n), 0
            for z in range(zeta):
                for j in range(left, right):
                    slots[used] = slot = entries[z, j] // ENTRY_SIGN
                    used += not counts[slot]
                    counts[slot] += 1
            memset(longer, 0, (most + 1) * sizeof(Py_ssize_t))
            for i in range(used):
                longer[counts[slots[i]] - 1] += 1
            for i in range(most, 0, -1):
                longer[i - 1] += longer[i]
            for i in range(used):
                ordered[longer[counts[slots[i]]]] = slots[i]
                longer[counts[slots[i]]] += 1
            for i in range(used):
                slot, j = ordered[i], i % LISTS
                if not j:
                    out[end] = length = counts[slot]
                    for z in range(LISTS * (length + 1)):
                        out[end + 1 + z] = <uint32_t> (ENTRY_COLUMN * width if z < LISTS else CHUNK)
                    end += 1 + LISTS * (length + 1)
                at[slot], counts[slot] = end - LISTS * length + j, 0
                out[at[slot] - LISTS] = <uint32_t> (ENTRY_SIGN * slot)
            out[end], end = 0, end + 1
            for j in range(left, right):
                for z in range(zeta):
                    slot = entries[z, j] // ENTRY_SIGN
                    out[at[slot]] = <uint32_t> (j - left)
                    at[slot] += LISTS
    return out.base[:end].copy()


def apply_dense(
    const scalar[:, :] a, const uint32_t[:, :] entries, const uint32_t[::1] lists,
    const unsigned char[::1] scale, const unsigned char[::1] probe, scalar[:, :] out,
    bint accumulate, int path,
):
    """Write or add a @ embedding to the column-major out, and return the sum of |a|^2.

    `lists` is None or from `lists_for`. `scale` and `probe` are the bytes of real vectors in the
    precision of a.
    """
    cdef bint is_double = not (scalar is float or scalar is float_complex)
    cdef Py_ssize_t item = 8 if is_double else 4
    cdef int parts = <int> (sizeof(scalar) // item)
    cdef sketch_job job
    job.by_rows = a.strides[1] == sizeof(scalar) and a.shape[1] > 1 or (
        a.strides[0] != sizeof(scalar) and a.shape[0] > 1)
    if job.by_rows:
        job.rows, job.cols, job.parts = a.shape[0], a.shape[1] * parts, parts
    else:
        job.rows, job.cols, job.parts = a.shape[0] * parts, a.shape[1], 1
    job.a, job.stride = &a[0, 0], a.strides[0 if job.by_rows else 1] // item
    job.entries, job.zeta = &entries[0, 0], entries.shape[0]
    job.entries_stride = entries.strides[0] // <Py_ssize_t> sizeof(uint32_t)
    job.lists = NULL if lists is None else &lists[0]
    job.probe, job.scale, job.width = &probe[0], &scale[0], out.shape[1] - 1
    job.out, job.out_stride, job.accumulate = &out[0, 0], out.strides[1] // item, accumulate
    cdef unsigned char[::1] work = np.empty(sketch_workspace(&job), np.uint8)
    cdef double squares
    job.work = &work[0]
    with nogil:
        squares = sketch_run(&job, path, is_double)
    return squares


def apply_narrow(
    const floating[:, :] a, const floating[::1, :] x, floating[:, :] out, double alpha,
    bint accumulate, int path,
):
    """Write or add alpha a @ x to the column-major out."""
    cdef Py_ssize_t item = sizeof(floating)
    cdef product_job job
    job.a, job.rows, job.inner = &a[0, 0], a.shape[0], a.shape[1]
    job.down, job.across = a.strides[0] // item, a.strides[1] // item
    job.x, job.cols, job.alpha = &x[0, 0], x.shape[1], alpha
    job.out, job.out_stride, job.accumulate = &out[0, 0], out.strides[1] // item, accumulate
    cdef unsigned char[::1] work = np.empty(product_workspace(&job), np.uint8)
    job.work = &work[0]
    with nogil:
        product_run(&job, path, floating is double)
