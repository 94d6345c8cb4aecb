"""Householder QR: incremental in LAPACK's packed form, and in one go by geqrt."""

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


def factor(scalar[:, :] a, scalar[::1, :] r, bint form_q):
    """Economic QR of a into the zeroed r. If asked, Q overwrites the first columns of a."""
    cdef int m = dim(a.shape[0]), n = dim(a.shape[1]), lda = leading[scalar](a), p = min(m, n)
    cdef bint tiny = a.shape[0] * a.shape[1] <= TINY
    # With all reflectors in one block, Q = I - V (T V1*) is a single triangular product.
    cdef Py_ssize_t block = 1 if tiny else p if form_q else min(p, <int> PANEL), i, j
    cdef scalar[::1] space = np.empty(block * (<Py_ssize_t> p + n), r.base.dtype)
    cdef scalar *t = &space[0]
    cdef scalar *work = t + block * p
    with nogil:
        if tiny:
            blas.geqrf(m, n, &a[0, 0], lda, t, work, n)
        else:
            blas.geqrt(m, n, <int> block, &a[0, 0], lda, t, work)
        for j in range(n):
            for i in range(min(j + 1, p)):
                r[i, j] = a[i, j]
                a[i, j] = 1 if i == j else 0
        if form_q and tiny:
            blas.orgqr(m, p, &a[0, 0], lda, t, work, n)
        elif form_q:
            for j in range(p):
                for i in range(p):
                    work[i + j * p] = conj(a[j, i])
            blas.triangular(blas.MULTIPLY, c"L", c"N", p, p, -1, t, p, work, p)
            blas.triangular(blas.MULTIPLY, c"R", c"N", m, p, 1, work, p, &a[0, 0], lda)
            for j in range(p):
                a[j, j] = a[j, j] + 1
