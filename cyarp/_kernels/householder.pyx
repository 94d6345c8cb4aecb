"""Householder QR: incremental in LAPACK's packed form, and in one go."""

import numpy as np

from libc.string cimport memcpy

from . cimport blas
from .blas cimport dim, leading
from .common cimport conj, scalar

cdef enum:
    PANEL = 64
    TINY = 8192  # entries up to which unblocked QR wins, and keeps BLAS from waking its threads
    # LAPACK takes a few reflectors one by one, and wakes BLAS's threads for each. In blocks this
    # narrow they are several times faster, and stay on one thread.
    NARROW = 8
    FEW = 64


def apply_reflectors(
    const scalar[::1, :] packed, const scalar[::1] tau, int first, int stop, scalar[::1, :] x,
    bint adjoint,
):
    """Overwrite x with Q x or Q* x, for the product Q of the reflectors first, ..., stop - 1.

    ormqr writes to its reflectors before it restores them, and larfb's manual allows the same.
    These may be shared or read-only, so LAPACK only ever sees a copy of one block.
    """
    cdef int n = dim(x.shape[0]), columns = dim(x.shape[1]), i, j, c, size
    cdef int block = 1 if columns < NARROW else NARROW if stop - first <= FEW else PANEL // 2
    cdef int blocks = (stop - first + block - 1) // block
    cdef scalar[::1] space = np.empty(block * (x.shape[0] + x.shape[1] + block), x.base.dtype)
    cdef scalar *v = &space[0]
    cdef scalar *t = v + x.shape[0] * block
    cdef scalar *work = t + block * block
    with nogil:
        for i in range(blocks):
            j = first + block * (i if adjoint else blocks - 1 - i)
            size = min(block, stop - j)
            for c in range(size):
                memcpy(v + x.shape[0] * c, &packed[j, j + c], sizeof(scalar) * (n - j))
            if size == 1:
                v[0] = 1
                blas.larf(n - j, columns, v, conj(tau[j]) if adjoint else tau[j], &x[j, 0], n, work)
            else:
                blas.larft(n - j, size, v, n, <scalar *> &tau[j], t)
                blas.larfb(adjoint, n - j, columns, size, v, n, t, &x[j, 0], n, work)


def factor_columns(scalar[::1, :] packed, scalar[::1] tau, int first, int stop):
    """Factor packed[:, first:stop], to which the reflectors before it have been applied."""
    cdef int n = dim(packed.shape[0]), columns = stop - first, space = dim(workspace(columns)), j
    cdef int block = NARROW if columns <= 2 * FEW else PANEL // 2
    cdef bint is_real = scalar is float or scalar is double
    cdef scalar[::1] work = np.empty(space, tau.base.dtype)
    with nogil:
        # geqrf takes the last 128 columns one by one, which is the faster way only if complex.
        if not is_real or columns <= NARROW or packed.shape[0] * columns <= TINY:
            blas.geqrf(n - first, columns, &packed[first, first], n, &tau[first], &work[0], space)
        else:
            blas.geqrt(n - first, columns, block, &packed[first, first], n, &work[0],
                       &work[block * columns])
            for j in range(columns):  # the diagonals of the blocks' T factors
                tau[first + j] = work[block * j + j % block]


cdef int by_halves(
    int m, int n, scalar *a, Py_ssize_t lda, scalar *r, scalar *t, Py_ssize_t ld, scalar *work,
) except -1 nogil:
    """QR as in LAPACK's geqrt3 (Elmroth and Gustavson, 2000), but on our shims, which leave BLAS's
    threads asleep. Q = I - V T V*, and all of V overwrites a."""
    cdef Py_ssize_t half = (n // 2 + 3) & ~3, rest = n - half, i, j
    cdef scalar *right = a + half * lda
    cdef scalar *corner = t + half * ld
    if n <= NARROW:
        blas.geqrt(m, n, n, a, lda, work, work + n * n)
        for j in range(n):
            for i in range(j + 1):
                r[i + j * ld], t[i + j * ld] = a[i + j * lda], work[i + j * n]
                a[i + j * lda] = 1 if i == j else 0
        return 0
    by_halves(m, <int> half, a, lda, r, t, ld, work)
    blas.gemm(c"C", c"N", half, rest, m, 1, a, lda, right, lda, 0, corner, ld)
    blas.triangular(blas.MULTIPLY, c"L", c"C", half, rest, 1, t, ld, corner, ld)
    blas.gemm(c"N", c"N", m, rest, half, -1, a, lda, corner, ld, 1, right, lda)
    for j in range(rest):
        for i in range(half):
            r[i + (half + j) * ld], right[i + j * lda] = right[i + j * lda], 0
    i = half * (ld + 1)
    by_halves(<int> (m - half), <int> rest, right + half, lda, r + i, t + i, ld, work)
    blas.gemm(c"C", c"N", half, rest, m - half, 1, a + half, lda, right + half, lda, 0, corner, ld)
    blas.triangular(blas.MULTIPLY, c"L", c"N", half, rest, -1, t, ld, corner, ld)
    return blas.triangular(blas.MULTIPLY, c"R", c"N", half, rest, 1, t + i, ld, corner, ld)


def factor(scalar[:, :] a, scalar[::1, :] r, bint form_q):
    """Economic QR of a into the zeroed r. If asked, Q overwrites the first columns of a."""
    cdef int m = dim(a.shape[0]), n = dim(a.shape[1]), lda = leading[scalar](a), p = min(m, n)
    cdef Py_ssize_t square = <Py_ssize_t> p * p, i, j
    cdef int block = min(p, <int> (PANEL if a.shape[0] * n > TINY else NARROW))
    cdef scalar[::1] space = np.empty(
        2 * square * form_q + block * (a.shape[1] + p + block), r.base.dtype)
    cdef scalar *t = &space[0]
    cdef scalar *work = t + (square if form_q else <Py_ssize_t> block * p)
    with nogil:
        if not form_q:
            blas.geqrt(m, n, block, &a[0, 0], lda, t, work)
            for j in range(n):
                memcpy(&r[0, j], &a[0, j], min(j + 1, p) * sizeof(scalar))
        else:  # Q = I - V (T V1*), by a single triangular product
            by_halves(m, p, &a[0, 0], lda, &r[0, 0], t, p, work)
            for j in range(p):
                for i in range(p):
                    work[i + j * p] = conj(a[j, i])
            blas.triangular(blas.MULTIPLY, c"L", c"N", p, p, -1, t, p, work, p)
            blas.triangular(blas.MULTIPLY, c"R", c"N", m, p, 1, work, p, &a[0, 0], lda)
            for j in range(p):
                a[j, j] = a[j, j] + 1
            if n > p:
                blas.gemm(c"C", c"N", p, n - p, m, 1, &a[0, 0], lda, &a[0, p], lda, 0, &r[0, p], p)
