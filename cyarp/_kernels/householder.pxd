from .common cimport scalar

cdef enum:
    PANEL = 32  # the most reflectors of a block


cdef inline Py_ssize_t workspace(Py_ssize_t rows, Py_ssize_t columns) noexcept nogil:
    """For `triangularize` and `rotate`."""
    return PANEL * (PANEL + 2 * rows + max(columns, <Py_ssize_t> PANEL))


cdef int triangularize(
    scalar *x, Py_ssize_t ld, int m, int band, int size, int width, scalar *tau, scalar *work,
) except -1 nogil

cdef int rotate(
    const scalar *packed, const scalar *tau, int m, int size, bint adjoint, scalar *x, int width,
    scalar *work,
) except -1 nogil

cdef int turn(
    scalar *x, Py_ssize_t ld, int m, int n, scalar *a, int size, scalar *work,
) except -1 nogil
