"""The one door to SciPy's BLAS and LAPACK: a fused-type shim per routine, under its real name.

SciPy declares no pointer const, so the kernels cast. These are inputs only, by the manuals: the
factors of gemm and gemv, and a of herk, trmm and trsm. All else must be the caller's own to write.
Our vector kernels are chosen here too. They take brief real products, and wake no thread.
"""

cimport scipy.linalg.cython_blas as blas
cimport scipy.linalg.cython_lapack as lapack

from .common cimport conj, float_complex, scalar, single
from .simd cimport best_path, kernels_on, product_job

cdef enum:
    LEAF = 32  # the order up to which a triangle is not halved
    SHORT = 128  # entries of a row that is copied, to serve as a vector
    LEAST_RUN = 64  # terms, if a long sum is cut

cpdef enum:
    ENTRY_TERMS = 32  # that take as long as fetching and storing an entry of a large result
    COMPLEX_TERMS = 8  # real ones that a complex one counts for, in whether a product wakes threads

VECTOR_PATHS = ("portable", "avx2", "avx512")[:best_path() + 1]
cdef int path = best_path()
simd = kernels_on(path)


def get_path():
    return path


def set_path(int number):
    """For tests and benchmarks. Results never depend on it beyond rounding."""
    global path, simd
    path = min(max(number, 0), best_path())
    simd = kernels_on(path)


cdef inline bint is_own(const scalar *_, Py_ssize_t rows, double terms) noexcept nogil:
    """Whether our kernel takes a product. Its least tile has two vectors of 16 << path bytes."""
    cdef bint fills = rows * <Py_ssize_t> sizeof(scalar) >= 32 << path
    return (scalar is float or scalar is double) and path > 0 and fills and 0 < terms <= BRIEF_TERMS


cdef inline Py_ssize_t piece(
    const scalar *_, Py_ssize_t lines, Py_ssize_t each, Py_ssize_t quiet, double terms,
) noexcept nogil:
    """All the lines of a product or, if it is brief, too few to wake OpenBLAS's threads.

    Once woken they spin for 0.1 s, which costs the next sketch far more than they have saved.
    """
    cdef Py_ssize_t count = quiet // max(each, 1), least = 8 if quiet == QUIET_PRODUCT else 12
    if not (scalar is float or scalar is double):
        count, terms = count // (COMPLEX_TERMS if quiet == QUIET_PRODUCT else 2), 4 * terms
    if not least <= count < lines or terms > BRIEF_TERMS:
        return max(lines, 1)
    return count & (~7 if count > 16 else ~3)  # whole vectors


cdef int gemm(
    char ta, char tb, blas_int m, blas_int n, blas_int k, double alpha, scalar *a, blas_int lda,
    scalar *b, blas_int ldb, double beta, scalar *c, blas_int ldc,
) except -1 nogil:
    """`beta` is 0 or 1."""
    cdef scalar al = <scalar> alpha, be = <scalar> beta
    cdef scalar[SHORT] row
    cdef Py_ssize_t i
    if n == 1 and k and (tb == c"N" or k <= SHORT):  # for which BLAS would copy a
        for i in range(0 if tb == c"N" else k):
            row[i] = conj(b[i * ldb]) if tb == c"C" else b[i * ldb]
        return gemv(ta, m if ta == c"N" else k, k if ta == c"N" else m, alpha, a, lda,
                    b if tb == c"N" else row, beta, c)
    cdef double terms = <double> m * n * (k + ENTRY_TERMS)
    cdef product_job job
    if k and is_own(a, m, terms):
        job = product_job(m, n, k, alpha, a, 1, lda, b, 1, ldb, beta != 0, c, ldc, False)
        if ta != c"N":
            job.a_down, job.a_across = lda, 1
        if tb != c"N":
            job.b_down, job.b_across = ldb, 1
        simd[scalar is double].product(&job)
        return 0
    cdef bint is_deep = k > max(m, n) and <double> m * n * LEAST_RUN <= QUIET_PRODUCT
    cdef blas_int *side = &k if is_deep else &m if m >= n else &n  # the one that is cut
    cdef Py_ssize_t left = side[0], step = piece(
        a, left, <Py_ssize_t> (<double> m * n * k / max(left, 1)), QUIET_PRODUCT, terms)
    while left > 0:
        side[0], left = <blas_int> min(step, left), left - step
        if scalar is float:
            blas.sgemm(&ta, &tb, &m, &n, &k, &al, a, &lda, b, &ldb, &be, c, &ldc)
        elif scalar is double:
            blas.dgemm(&ta, &tb, &m, &n, &k, &al, a, &lda, b, &ldb, &be, c, &ldc)
        elif scalar is float_complex:
            blas.cgemm(&ta, &tb, &m, &n, &k, &al, a, &lda, b, &ldb, &be, c, &ldc)
        else:
            blas.zgemm(&ta, &tb, &m, &n, &k, &al, a, &lda, b, &ldb, &be, c, &ldc)
        if side == &m:
            a, c = a + step * (1 if ta == c"N" else lda), c + step
        elif side == &k:
            a, b = a + step * (lda if ta == c"N" else 1), b + step * (1 if tb == c"N" else ldb)
            be = 1
        else:
            b, c = b + step * (ldb if tb == c"N" else 1), c + step * ldc
    return 0


cdef int gemv(
    char trans, blas_int m, blas_int n, double alpha, scalar *a, blas_int lda, scalar *x,
    double beta, scalar *y,
) except -1 nogil:
    cdef scalar al = <scalar> alpha, be = <scalar> beta
    cdef blas_int one = 1
    if scalar is float:
        blas.sgemv(&trans, &m, &n, &al, a, &lda, x, &one, &be, y, &one)
    elif scalar is double:
        blas.dgemv(&trans, &m, &n, &al, a, &lda, x, &one, &be, y, &one)
    elif scalar is float_complex:
        blas.cgemv(&trans, &m, &n, &al, a, &lda, x, &one, &be, y, &one)
    else:
        blas.zgemv(&trans, &m, &n, &al, a, &lda, x, &one, &be, y, &one)
    return 0


cdef void daxpy(blas_int n, double alpha, const void *x, void *y) noexcept nogil:
    cdef blas_int one = 1
    blas.daxpy(&n, &alpha, <double *> x, &one, <double *> y, &one)


cdef int herk(
    blas_int n, blas_int k, scalar *a, blas_int lda, double beta, scalar *c, blas_int ldc,
) except -1 nogil:
    """The lower triangle of a* a + beta c, for a of k x n."""
    cdef float one_s = 1, beta_s = <float> beta
    cdef double one = 1
    cdef Py_ssize_t left = k
    cdef Py_ssize_t step = piece(a, k, <Py_ssize_t> n * n, QUIET_PRODUCT, <double> n * n * k)
    while True:
        k, left = <blas_int> min(step, left), left - step
        if scalar is float:
            blas.ssyrk("L", "C", &n, &k, &one_s, a, &lda, &beta_s, c, &ldc)
        elif scalar is double:
            blas.dsyrk("L", "C", &n, &k, &one, a, &lda, &beta, c, &ldc)
        elif scalar is float_complex:
            blas.cherk("L", "C", &n, &k, &one_s, a, &lda, &beta_s, c, &ldc)
        else:
            blas.zherk("L", "C", &n, &k, &one, a, &lda, &beta, c, &ldc)
        if left <= 0:
            return 0
        a, beta, beta_s = a + step, 1, 1


cdef int triangular(
    bint divides, char side, char trans, blas_int m, blas_int n, double alpha, scalar *a,
    blas_int lda, scalar *b, blas_int ldb,
) except -1 nogil:
    """trmm, or trsm if it `divides`: b times the upper triangle of a, or its inverse.

    Halving moves the work into gemm, which OpenBLAS runs faster than a solve or a brief product.
    It is still substitution, so it is as backward stable.
    """
    cdef scalar al = <scalar> alpha
    cdef blas_int *free = &n if side == c"L" else &m
    cdef Py_ssize_t order = m if side == c"L" else n, left = free[0]
    cdef double terms = <double> order * order * left / 2
    cdef product_job job
    if side == c"R" and not divides and is_own(a, m, terms):
        job = product_job(m, n, n, alpha, b, 1, ldb, a, lda, 1, False, b, ldb, True)
        if trans == c"N":  # from its last entry back, an upper triangle is a lower one
            job.a = job.out = b + (order - 1) * ldb
            job.a_across = job.out_stride = -ldb
            job.b, job.b_down, job.b_across = a + (order - 1) * lda + order - 1, -1, -lda
        simd[scalar is double].product(&job)
        return 0
    if order > LEAF and (divides or terms <= BRIEF_TERMS):
        return in_halves(divides, side, trans, m, n, alpha, a, lda, b, ldb)
    cdef Py_ssize_t step = piece(a, left, order, QUIET_TRIANGULAR, terms)
    while left > 0:
        free[0], left = <blas_int> min(step, left), left - step
        if scalar is float:
            (blas.strsm if divides else blas.strmm)(
                &side, "U", &trans, "N", &m, &n, &al, a, &lda, b, &ldb)
        elif scalar is double:
            (blas.dtrsm if divides else blas.dtrmm)(
                &side, "U", &trans, "N", &m, &n, &al, a, &lda, b, &ldb)
        elif scalar is float_complex:
            (blas.ctrsm if divides else blas.ctrmm)(
                &side, "U", &trans, "N", &m, &n, &al, a, &lda, b, &ldb)
        else:
            (blas.ztrsm if divides else blas.ztrmm)(
                &side, "U", &trans, "N", &m, &n, &al, a, &lda, b, &ldb)
        b += step * (ldb if side == c"L" else 1)
    return 0


cdef int in_halves(
    bint divides, char side, char trans, blas_int m, blas_int n, double alpha, scalar *a,
    blas_int lda, scalar *b, blas_int ldb,
) except -1 nogil:
    """One half of b depends on both, through the corner of a. A solve has an `alpha` of 1."""
    cdef bint is_left = side == c"L"
    cdef int both = is_left != (trans == c"N"), other = 1 - both, step, i
    cdef blas_int order = m if is_left else n, half = (order // 2 + 7) // 8 * 8
    cdef blas_int[2] sizes = [half, order - half]
    cdef scalar *corner = a + <Py_ssize_t> half * lda
    cdef Py_ssize_t skip = <Py_ssize_t> half * (1 if is_left else ldb)
    for step in range(2):
        i = both if step == divides else other
        triangular(divides, side, trans, sizes[i] if is_left else m, n if is_left else sizes[i],
                   alpha, corner + half if i else a, lda, b + i * skip, ldb)
        if not step and is_left:
            gemm(trans, c"N", sizes[both], n, sizes[other], -1 if divides else alpha, corner, lda,
                 b + other * skip, ldb, 1, b + both * skip, ldb)
        elif not step:
            gemm(c"N", trans, m, sizes[both], sizes[other], -1 if divides else alpha,
                 b + other * skip, ldb, corner, lda, 1, b + both * skip, ldb)
    return 0


cdef bint is_definite(blas_int n, single *a) noexcept nogil:
    """By potrf, which overwrites the lower triangle."""
    cdef blas_int info = 0
    if single is float:
        lapack.spotrf("L", &n, a, &n, &info)
    else:
        lapack.cpotrf("L", &n, a, &n, &info)
    return info == 0
