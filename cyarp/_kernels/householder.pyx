"""Householder QR: incremental in LAPACK's packed form, and in one go by geqrt."""

import numpy as np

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


cdef int rotate_narrowly(
    scalar *packed, scalar *tau, int n, int count, bint adjoint, scalar *x, int columns,
    scalar *work,
) except -1 nogil:
    """`rotate`, by blocks of NARROW reflectors."""
    cdef int blocks = (count + NARROW - 1) // NARROW, i, first, size
    cdef scalar *v
    for i in range(blocks):
        first = NARROW * (i if adjoint else blocks - 1 - i)
        size, v = min(<int> NARROW, count - first), packed + <Py_ssize_t> first * n + first
        blas.larft(n - first, size, v, n, tau + first, work)
        blas.larfb(adjoint, n - first, columns, size, v, n, work, x + first, n, work + size * size)
    return 0


def apply_reflectors(
    scalar[::1, :] packed, scalar[::1] tau, Py_ssize_t count, scalar[::1, :] x, bint adjoint,
):
    """Overwrite x with Q x or Q* x, for the product Q of the first `count` reflectors."""
    cdef int n = dim(x.shape[0]), columns = dim(x.shape[1])
    cdef scalar[::1] work = np.empty(dim(workspace(columns)), tau.base.dtype)
    with nogil:
        if count <= FEW and columns >= NARROW:
            rotate_narrowly(&packed[0, 0], &tau[0], n, dim(count), adjoint, &x[0, 0], columns,
                            &work[0])
        else:
            rotate(&packed[0, 0], &tau[0], n, dim(count), adjoint, &x[0, 0], columns, &work[0])


def append_columns(scalar[::1, :] packed, scalar[::1] tau, Py_ssize_t count, scalar[::1, :] x):
    """Extend the factor by the columns whose coordinates Q* y are in x."""
    cdef int n = dim(x.shape[0]), columns = dim(x.shape[1]), j
    cdef scalar[::1] work = np.empty(dim(workspace(columns)), tau.base.dtype)
    if x.shape[0] * columns <= TINY or not NARROW < columns <= 2 * FEW:
        with nogil:
            append_rotated(&packed[0, 0], &tau[0], n, dim(count), &x[0, 0], columns, &work[0])
        return
    packed[:, count : count + columns] = x
    with nogil:
        blas.geqrt(n - dim(count), columns, NARROW, &packed[count, count], n, &work[0],
                   &work[NARROW * columns])
        for j in range(columns):  # the diagonals of the blocks' T factors
            tau[count + j] = work[NARROW * j + j % NARROW]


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
            blas.trmm(c"L", c"N", p, p, -1, t, p, work, p)
            blas.trmm(c"R", c"N", m, p, 1, work, p, &a[0, 0], lda)
            for j in range(p):
                a[j, j] = a[j, j] + 1
