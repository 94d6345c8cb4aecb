"""The one door to SciPy's BLAS and LAPACK: a fused-type shim per routine, under its real name.

SciPy declares no pointer const, so the kernels cast. These are inputs only, by the manuals: the
factors of gemm and gemv, a of herk, trmm and trsm, v of larf, and every tau that is not a result.
All else must be the caller's own to write, even the reflectors of ormqr, larft, larfb and gemqrt.
"""

cimport scipy.linalg.cython_blas as blas
cimport scipy.linalg.cython_lapack as lapack

from .common cimport LAPACK_FAILED, fail, float_complex, scalar


cdef inline int checked(blas_int info) except -1 nogil:
    return fail(LAPACK_FAILED, info) if info else 0


cdef inline Py_ssize_t piece(
    const scalar *_, Py_ssize_t lines, Py_ssize_t each, Py_ssize_t quiet, double terms,
) noexcept nogil:
    """All the lines of a product or, if it is brief, too few to wake OpenBLAS's threads.

    Once woken they spin for 0.1 s, which costs the next sketch far more than they have saved.
    """
    cdef Py_ssize_t count = quiet // max(each, 1), least = 8 if quiet == QUIET_PRODUCT else 12
    if not (scalar is float or scalar is double):
        count, terms = count // (8 if quiet == QUIET_PRODUCT else 2), 4 * terms
    if not least <= count < lines or terms > BRIEF_TERMS:
        return max(lines, 1)
    return count & (~7 if count > 16 else ~3)  # whole vectors


cdef int gemm(
    char ta, char tb, blas_int m, blas_int n, blas_int k, double alpha, scalar *a, blas_int lda,
    scalar *b, blas_int ldb, double beta, scalar *c, blas_int ldc,
) except -1 nogil:
    cdef scalar al = <scalar> alpha, be = <scalar> beta
    cdef blas_int *side = &m if m >= n else &n  # the one that is cut
    cdef Py_ssize_t left = side[0], step = piece(
        a, left, <Py_ssize_t> min(m, n) * k, QUIET_PRODUCT, <double> m * n * k)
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
    """trmm, or trsm if it `divides`: b times the upper triangle of a, or its inverse."""
    cdef scalar al = <scalar> alpha
    cdef blas_int *free = &n if side == c"L" else &m
    cdef Py_ssize_t order = m if side == c"L" else n, left = free[0]
    cdef Py_ssize_t step = piece(a, left, order, QUIET_TRIANGULAR, <double> order * order * left)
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


cdef int larfg(blas_int n, scalar *x, scalar *tau) except -1 nogil:
    cdef blas_int one = 1
    if scalar is float:
        lapack.slarfg(&n, x, x + 1, &one, tau)
    elif scalar is double:
        lapack.dlarfg(&n, x, x + 1, &one, tau)
    elif scalar is float_complex:
        lapack.clarfg(&n, x, x + 1, &one, tau)
    else:
        lapack.zlarfg(&n, x, x + 1, &one, tau)
    return 0


cdef int larf(
    blas_int m, blas_int n, scalar *v, scalar tau, scalar *c, blas_int ldc, scalar *work,
) except -1 nogil:
    cdef blas_int one = 1
    if scalar is float:
        lapack.slarf("L", &m, &n, v, &one, &tau, c, &ldc, work)
    elif scalar is double:
        lapack.dlarf("L", &m, &n, v, &one, &tau, c, &ldc, work)
    elif scalar is float_complex:
        lapack.clarf("L", &m, &n, v, &one, &tau, c, &ldc, work)
    else:
        lapack.zlarf("L", &m, &n, v, &one, &tau, c, &ldc, work)
    return 0


cdef int geqrf(
    blas_int m, blas_int n, scalar *a, blas_int lda, scalar *tau, scalar *work, blas_int lwork,
) except -1 nogil:
    cdef blas_int info = 0
    if scalar is float:
        lapack.sgeqrf(&m, &n, a, &lda, tau, work, &lwork, &info)
    elif scalar is double:
        lapack.dgeqrf(&m, &n, a, &lda, tau, work, &lwork, &info)
    elif scalar is float_complex:
        lapack.cgeqrf(&m, &n, a, &lda, tau, work, &lwork, &info)
    else:
        lapack.zgeqrf(&m, &n, a, &lda, tau, work, &lwork, &info)
    return checked(info)


cdef int ormqr(
    char side, bint adjoint, blas_int m, blas_int n, blas_int k, scalar *a, blas_int lda,
    scalar *tau, scalar *c, blas_int ldc, scalar *work, blas_int lwork,
) except -1 nogil:
    cdef blas_int info = 0
    cdef char trans = c"N"
    if adjoint:
        trans = c"T" if scalar is float or scalar is double else c"C"
    if scalar is float:
        lapack.sormqr(&side, &trans, &m, &n, &k, a, &lda, tau, c, &ldc, work, &lwork, &info)
    elif scalar is double:
        lapack.dormqr(&side, &trans, &m, &n, &k, a, &lda, tau, c, &ldc, work, &lwork, &info)
    elif scalar is float_complex:
        lapack.cunmqr(&side, &trans, &m, &n, &k, a, &lda, tau, c, &ldc, work, &lwork, &info)
    else:
        lapack.zunmqr(&side, &trans, &m, &n, &k, a, &lda, tau, c, &ldc, work, &lwork, &info)
    return checked(info)


cdef int larft(
    blas_int m, blas_int k, scalar *v, blas_int ldv, scalar *tau, scalar *t,
) except -1 nogil:
    if scalar is float:
        lapack.slarft("F", "C", &m, &k, v, &ldv, tau, t, &k)
    elif scalar is double:
        lapack.dlarft("F", "C", &m, &k, v, &ldv, tau, t, &k)
    elif scalar is float_complex:
        lapack.clarft("F", "C", &m, &k, v, &ldv, tau, t, &k)
    else:
        lapack.zlarft("F", "C", &m, &k, v, &ldv, tau, t, &k)
    return 0


cdef int larfb(
    bint adjoint, blas_int m, blas_int n, blas_int k, scalar *v, blas_int ldv, scalar *t, scalar *c,
    blas_int ldc, scalar *work,
) except -1 nogil:
    """Multiply c from the left by one block of k reflectors, or by its adjoint."""
    cdef char trans = c"N"
    if adjoint:
        trans = c"T" if scalar is float or scalar is double else c"C"
    if scalar is float:
        lapack.slarfb("L", &trans, "F", "C", &m, &n, &k, v, &ldv, t, &k, c, &ldc, work, &n)
    elif scalar is double:
        lapack.dlarfb("L", &trans, "F", "C", &m, &n, &k, v, &ldv, t, &k, c, &ldc, work, &n)
    elif scalar is float_complex:
        lapack.clarfb("L", &trans, "F", "C", &m, &n, &k, v, &ldv, t, &k, c, &ldc, work, &n)
    else:
        lapack.zlarfb("L", &trans, "F", "C", &m, &n, &k, v, &ldv, t, &k, c, &ldc, work, &n)
    return 0


cdef int geqrt(
    blas_int m, blas_int n, blas_int nb, scalar *a, blas_int lda, scalar *t, scalar *work,
) except -1 nogil:
    cdef blas_int info = 0
    if scalar is float:
        lapack.sgeqrt(&m, &n, &nb, a, &lda, t, &nb, work, &info)
    elif scalar is double:
        lapack.dgeqrt(&m, &n, &nb, a, &lda, t, &nb, work, &info)
    elif scalar is float_complex:
        lapack.cgeqrt(&m, &n, &nb, a, &lda, t, &nb, work, &info)
    else:
        lapack.zgeqrt(&m, &n, &nb, a, &lda, t, &nb, work, &info)
    return checked(info)


cdef int gemqrt(
    blas_int m, blas_int n, blas_int k, scalar *v, blas_int ldv, scalar *t, scalar *c, blas_int ldc,
    scalar *work,
) except -1 nogil:
    """Multiply c from the right by one block of k reflectors."""
    cdef blas_int info = 0
    if scalar is float:
        lapack.sgemqrt("R", "N", &m, &n, &k, &k, v, &ldv, t, &k, c, &ldc, work, &info)
    elif scalar is double:
        lapack.dgemqrt("R", "N", &m, &n, &k, &k, v, &ldv, t, &k, c, &ldc, work, &info)
    elif scalar is float_complex:
        lapack.cgemqrt("R", "N", &m, &n, &k, &k, v, &ldv, t, &k, c, &ldc, work, &info)
    else:
        lapack.zgemqrt("R", "N", &m, &n, &k, &k, v, &ldv, t, &k, c, &ldc, work, &info)
    return checked(info)


cdef int gesv(blas_int n, scalar *a, blas_int *pivots, scalar *b) except -1 nogil:
    """Overwrite the square b with a^-1 b."""
    cdef blas_int info = 0
    if scalar is float:
        lapack.sgesv(&n, &n, a, &n, pivots, b, &n, &info)
    elif scalar is double:
        lapack.dgesv(&n, &n, a, &n, pivots, b, &n, &info)
    elif scalar is float_complex:
        lapack.cgesv(&n, &n, a, &n, pivots, b, &n, &info)
    else:
        lapack.zgesv(&n, &n, a, &n, pivots, b, &n, &info)
    return checked(info)


cdef int potrf(blas_int n, scalar *a) except -1 nogil:
    """Factor the lower triangle. Returns 0 if a is positive definite, and more otherwise."""
    cdef blas_int info = 0
    if scalar is float:
        lapack.spotrf("L", &n, a, &n, &info)
    elif scalar is double:
        lapack.dpotrf("L", &n, a, &n, &info)
    elif scalar is float_complex:
        lapack.cpotrf("L", &n, a, &n, &info)
    else:
        lapack.zpotrf("L", &n, a, &n, &info)
    return checked(info) if info < 0 else <int> info
