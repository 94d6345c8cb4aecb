"""Products with a CSR matrix, given as (indptr, indices, data). Duplicate entries add up.

Column indices fit 32 bits, as every dimension does; row offsets need not. A slice of indptr
selects rows. Dense operands have contiguous rows.
"""

from libc.stdint cimport int32_t, uint32_t
from libc.string cimport memset

from .blas cimport sum_abs2
from .common cimport ENTRY_COLUMN, ENTRY_SIGN, add_multiple, conj, real_part, scalar, scaled

cdef enum:
    RUN = 64  # terms of a running sum, whose rounding errors grow with the root of its length


cdef inline int sign_of(uint32_t entry) noexcept nogil:
    return -1 if entry & ENTRY_SIGN else 1


def sketch_rows(
    const scalar[::1] data, const int32_t[::1] indices, const Py_ssize_t[::1] indptr,
    const uint32_t[:, ::1] entries, const double[::1] scale, const double[::1] probe,
    scalar[::1] out_data, int32_t[::1] out_indices, const Py_ssize_t[::1] out_indptr,
):
    """A @ embedding as CSR. Terms are summed in rows with room for all columns, else listed."""
    cdef Py_ssize_t width = scale.shape[0], i, p, z, first, last, place, column
    cdef uint32_t entry
    cdef bint full
    cdef scalar term
    with nogil:
        for i in range(indptr.shape[0] - 1):
            first, last = out_indptr[i], out_indptr[i + 1] - 1
            full = last - first == width
            for place in range(first, last):
                out_indices[place], out_data[place] = <int32_t> (place - first), 0
            out_indices[last], out_data[last] = <int32_t> width, 0
            place = first
            for p in range(indptr[i], indptr[i + 1]):
                out_data[last] = out_data[last] + scaled(data[p], probe[indices[p]])
                for z in range(entries.shape[0]):
                    entry = entries[z, indices[p]]
                    column = entry // ENTRY_COLUMN
                    term = scaled(data[p], scale[column] * sign_of(entry))
                    if full:
                        out_data[first + column] = out_data[first + column] + term
                    else:
                        out_indices[place], out_data[place] = <int32_t> column, term
                        place += 1


def sketch_columns(
    const scalar[::1] data, const int32_t[::1] indices, const Py_ssize_t[::1] indptr,
    const uint32_t[:, ::1] entries, scalar[::1, :] out,
):
    """Add (the signs of the embedding).T @ A to out."""
    cdef Py_ssize_t i, p, z
    cdef uint32_t entry
    cdef scalar *column
    with nogil:
        for i in range(indptr.shape[0] - 1):
            for p in range(indptr[i], indptr[i + 1]):
                column = &out[0, indices[p]]
                for z in range(entries.shape[0]):
                    entry = entries[z, i]
                    column[entry // ENTRY_COLUMN] += scaled(data[p], sign_of(entry))


cdef inline void combine(
    const scalar *data, const int32_t *indices, Py_ssize_t count, const scalar[:, :] x,
    scalar *out,
) noexcept nogil:
    """out = (one sparse row) @ x."""
    cdef scalar[RUN] part
    cdef Py_ssize_t width = x.shape[1], p, run, strip, size
    memset(out, 0, width * sizeof(scalar))
    for p in range(min(count, <Py_ssize_t> RUN)):
        add_multiple(out, data[p], &x[indices[p], 0], width)
    for run in range(1, (count + RUN - 1) // RUN):
        for strip in range((width + RUN - 1) // RUN):
            size = min(width - strip * RUN, <Py_ssize_t> RUN)
            memset(part, 0, size * sizeof(scalar))
            for p in range(run * RUN, min((run + 1) * RUN, count)):
                add_multiple(&part[0], data[p], &x[indices[p], strip * RUN], size)
            for p in range(size):
                out[strip * RUN + p] = out[strip * RUN + p] + part[p]


def multiply(
    const scalar[::1] data, const int32_t[::1] indices, const Py_ssize_t[::1] indptr,
    const scalar[:, :] x, scalar[:, ::1] out, const Py_ssize_t[::1] places,
):
    """out[places] = A @ x."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(indptr.shape[0] - 1):
            combine(&data[0] + indptr[i], &indices[0] + indptr[i], indptr[i + 1] - indptr[i], x,
                    &out[places[i], 0])


def add_product_norms(
    const scalar[::1] data, const int32_t[::1] indices, const Py_ssize_t[::1] indptr,
    const scalar[:, :] x, scalar[::1] work, double[::1] out,
):
    """Add the squared row norms of A @ x to out, without storing the product."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(indptr.shape[0] - 1):
            combine(&data[0] + indptr[i], &indices[0] + indptr[i], indptr[i + 1] - indptr[i], x,
                    &work[0])
            out[i] += sum_abs2(&work[0], x.shape[1], 1)


def quadratic_forms(
    const scalar[::1] data, const int32_t[::1] indices, const Py_ssize_t[::1] indptr,
    const scalar[::1, :] h, double[::1] out,
):
    """out[i] = A[i] @ h @ A[i]*, for Hermitian h."""
    cdef Py_ssize_t i, p, q
    cdef scalar partial
    with nogil:
        for i in range(indptr.shape[0] - 1):
            out[i] = 0
            for q in range(indptr[i], indptr[i + 1]):
                partial = scaled(data[q] * h[indices[q], indices[q]], 0.5)
                for p in range(indptr[i], q):
                    partial = partial + data[p] * h[indices[p], indices[q]]
                out[i] += 2 * real_part(partial * conj(data[q]))


def add_normal_product(
    const scalar[::1] data, const int32_t[::1] indices, const Py_ssize_t[::1] indptr,
    const scalar[:, :] x, scalar[::1] work, scalar[:, ::1] out,
):
    """Add A* (A @ x) to out, without storing the inner product."""
    cdef Py_ssize_t i, p
    with nogil:
        for i in range(indptr.shape[0] - 1):
            combine(&data[0] + indptr[i], &indices[0] + indptr[i], indptr[i + 1] - indptr[i], x,
                    &work[0])
            for p in range(indptr[i], indptr[i + 1]):
                add_multiple(&out[indices[p], 0], conj(data[p]), &work[0], x.shape[1])
