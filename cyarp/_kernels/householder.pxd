# Steps of the incremental Householder QR, inline so that the sampler takes them without the GIL.
# The factor is LAPACK's packed form: `count` reflectors and R in `packed` (n rows), with `tau`.

from libc.string cimport memcpy

from . cimport blas
from .common cimport scalar


cdef inline Py_ssize_t workspace(Py_ssize_t columns) noexcept nogil:
    """Enough for geqrf and ormqr to run blocked: LAPACK's largest block, 64, and its T factor."""
    return 64 * (columns + 65)


cdef inline int rotate(
    scalar *packed, scalar *tau, int n, int count, bint adjoint, scalar *x, int columns,
    scalar *work,
) except -1 nogil:
    """Apply the full n x n orthogonal factor, or its adjoint, to x. `packed` must not be shared."""
    return blas.ormqr(c"L", adjoint, n, columns, count, packed, n, tau, x, n, work,
                      blas.dim(workspace(columns)))


cdef inline int append_rotated(
    scalar *packed, scalar *tau, int n, int count, scalar *x, int columns, scalar *work,
) except -1 nogil:
    """Extend the factor by columns to which its adjoint has already been applied."""
    cdef scalar *new = packed + <Py_ssize_t> count * n
    memcpy(new, x, sizeof(scalar) * n * columns)
    return blas.geqrf(n - count, columns, new + count, n, tau + count, work,
                      blas.dim(workspace(columns)))
