from blas_int cimport blas_int
from libc.limits cimport INT_MAX

from .common cimport BAD_LAYOUT, TOO_LARGE, fail, scalar, single
from .simd cimport simd_kernels

cdef enum:
    QUIET_PRODUCT = 1 << 18  # OpenBLAS keeps to one thread for this many real terms,
    QUIET_TRIANGULAR = 1023  # and for a triangular routine on this many real entries
    BRIEF_TERMS = 1 << 25  # a product with this many takes about a millisecond on one thread
    MULTIPLY = 0
    DIVIDE = 1

cdef const simd_kernels *simd  # those in use: for single precision, and then for double


cdef inline int dim(Py_ssize_t size) except -1 nogil:
    """A size that fits BLAS's integer of any width. Offsets stay Py_ssize_t."""
    if size > INT_MAX:
        fail(TOO_LARGE, size)
    return <int> size


cdef inline int leading(const scalar[:, :] a) except -1 nogil:
    """The leading dimension of a view whose columns are contiguous."""
    cdef Py_ssize_t item = sizeof(scalar)
    if a.shape[0] > 1 and a.strides[0] != item:
        fail(BAD_LAYOUT, a.strides[0])
    if a.shape[1] <= 1:
        return dim(max(a.shape[0], 1))
    if a.strides[1] < a.shape[0] * item or a.strides[1] % item:
        fail(BAD_LAYOUT, a.strides[1])
    return dim(max(a.strides[1] // item, 1))


cdef inline double sum_abs2(const scalar *x, Py_ssize_t size, double factor) noexcept nogil:
    cdef int parts = 1 if scalar is float or scalar is double else 2
    return simd[sizeof(scalar) == 8 * parts].sum_squares(x, size * parts, factor)


cdef inline void add_squares(
    const scalar *x, Py_ssize_t m, Py_ssize_t n, Py_ssize_t step, double factor, double *out,
    bint is_max,
) noexcept nogil:
    cdef int parts = 1 if scalar is float or scalar is double else 2
    simd[sizeof(scalar) == 8 * parts].add_squares(x, m, n, step * parts, parts, factor, out, is_max)


cdef int gemm(
    char ta, char tb, blas_int m, blas_int n, blas_int k, double alpha, scalar *a, blas_int lda,
    scalar *b, blas_int ldb, double beta, scalar *c, blas_int ldc,
) except -1 nogil

cdef int gemv(
    char trans, blas_int m, blas_int n, double alpha, scalar *a, blas_int lda, scalar *x,
    double beta, scalar *y,
) except -1 nogil

cdef void daxpy(blas_int n, double alpha, const void *x, void *y) noexcept nogil

cdef int herk(
    blas_int n, blas_int k, scalar *a, blas_int lda, double beta, scalar *c, blas_int ldc,
) except -1 nogil

cdef int triangular(
    bint divides, char side, char trans, blas_int m, blas_int n, double alpha, scalar *a,
    blas_int lda, scalar *b, blas_int ldb,
) except -1 nogil

cdef bint is_definite(blas_int n, single *a) noexcept nogil
