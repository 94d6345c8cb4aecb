"""Householder QR, for every kernel. A packed factor is LAPACK's: R above the reflectors, and `tau`.

LAPACK only factors narrow panels. Its own block updates would wake BLAS's threads however small the
product, and write to reflectors that may be shared. A block is I - V T V*.
"""

import numpy as np

from libc.string cimport memcpy, memset

from . cimport blas
from .blas cimport dim, leading
from .common cimport check_interrupt, conj, scalar

cdef enum:
    NARROW = 8


cdef inline int block_size(int size) noexcept nogil:
    return min(NARROW + size // 64 * 4, <int> PANEL)


cdef void unpack(const scalar *packed, Py_ssize_t ld, int m, int size, scalar *v) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(size):
        memset(v + j * m, 0, j * sizeof(scalar))
        memcpy(v + j * m + j, packed + j * ld + j, (m - j) * sizeof(scalar))
        v[j + j * m] = 1


cdef int reflect(
    scalar *v, scalar *t, int m, int size, bint adjoint, scalar *x, Py_ssize_t ld, int width,
    scalar *work,
) except -1 nogil:
    """Multiply x from the left by one block, or by its adjoint."""
    cdef int rows = max(width, 1)
    blas.gemm(c"C", c"N", width, size, m, 1, x, ld, v, m, 0, work, rows)
    blas.triangular(blas.MULTIPLY, c"R", c"N" if adjoint else c"C", width, size, 1, t, size, work,
                    rows)
    blas.gemm(c"N", c"C", m, width, size, -1, v, m, work, rows, 1, x, ld)
    return check_interrupt(<Py_ssize_t> m * width)


cdef int triangularize(
    scalar *x, Py_ssize_t ld, int m, int band, int size, int width, scalar *tau, scalar *work,
) except -1 nogil:
    """Factor the first `size` columns of the m x width x, and multiply the others by Q*.

    Those are zero from `band` rows below the diagonal on. `tau` may be NULL.
    """
    cdef int j = 0, count, height, i
    cdef scalar *t = work + PANEL * <Py_ssize_t> m
    cdef scalar *spare = t + PANEL * PANEL
    while j < size:
        count = min(block_size(size), size - j)
        height = min(m - j - count, band) + count
        blas.geqrt(height, count, x, ld, t, spare)
        for i in range(count if tau else 0):
            tau[j + i] = t[i + i * count]
        unpack(x, ld, height, count, work)
        j += count
        reflect(work, t, height, count, True, x + count * ld, ld, width - j, spare)
        x += count * (ld + 1)
    return 0


cdef int rotate(
    const scalar *packed, const scalar *tau, int m, int size, bint adjoint, scalar *x, int width,
    scalar *work,
) except -1 nogil:
    """Multiply x by the full m x m Q of `size` reflectors, or by its adjoint."""
    cdef int step = min(block_size(2 * size), max(width, NARROW // 2)), count, height
    cdef Py_ssize_t blocks = (size + step - 1) // step, block, first, i, j, p
    cdef scalar *t = work + PANEL * <Py_ssize_t> m
    cdef scalar total
    for block in range(blocks):
        first = step * (block if adjoint else blocks - 1 - block)
        count, height = <int> min(step, size - first), <int> (m - first)
        unpack(packed + first * (m + 1), m, height, count, work)
        blas.gemm(c"C", c"N", count, count, height, 1, work, height, work, height, 0, t, count)
        for j in range(count):  # from V* V to T, as in larft
            for i in range(j):
                total = 0
                for p in range(i, j):
                    total = total - t[i + p * count] * t[p + j * count]
                t[i + j * count] = total * tau[first + j]
            t[j + j * count] = tau[first + j]
        reflect(work, t, height, count, adjoint, x + first, m, width, t + PANEL * PANEL)
    return 0


cdef int by_halves(
    int m, int n, scalar *a, Py_ssize_t lda, scalar *r, scalar *t, Py_ssize_t ld,
) except -1 nogil:
    """QR as one block, like LAPACK's geqrt3 (Elmroth and Gustavson, 2000). V overwrites a."""
    cdef Py_ssize_t half = (n // 2 + 3) & ~3, rest = n - half, i, j
    cdef scalar *right = a + half * lda
    cdef scalar *corner = t + half * ld
    cdef scalar[2 * NARROW * NARROW] leaf
    if n <= NARROW:
        blas.geqrt(m, n, a, lda, &leaf[0], &leaf[n * n])
        for j in range(n):
            for i in range(j + 1):
                r[i + j * ld], t[i + j * ld] = a[i + j * lda], leaf[i + j * n]
                a[i + j * lda] = 1 if i == j else 0
        return 0
    by_halves(m, <int> half, a, lda, r, t, ld)
    blas.gemm(c"C", c"N", half, rest, m, 1, a, lda, right, lda, 0, corner, ld)
    blas.triangular(blas.MULTIPLY, c"L", c"C", half, rest, 1, t, ld, corner, ld)
    blas.gemm(c"N", c"N", m, rest, half, -1, a, lda, corner, ld, 1, right, lda)
    for j in range(rest):
        for i in range(half):
            r[i + (half + j) * ld], right[i + j * lda] = right[i + j * lda], 0
    i = half * (ld + 1)
    by_halves(<int> (m - half), <int> rest, right + half, lda, r + i, t + i, ld)
    blas.gemm(c"C", c"N", half, rest, m - half, 1, a + half, lda, right + half, lda, 0, corner, ld)
    blas.triangular(blas.MULTIPLY, c"L", c"N", half, rest, -1, t, ld, corner, ld)
    return blas.triangular(blas.MULTIPLY, c"R", c"N", half, rest, 1, t + i, ld, corner, ld)


cdef int turn(
    scalar *x, Py_ssize_t ld, int m, int n, scalar *a, int size, scalar *work,
) except -1 nogil:
    """Multiply the m x n x from the right by the full Q of the n x size a, which is destroyed.

    `work` has size * (size + max(m, size)) entries.
    """
    cdef scalar *along = work + <Py_ssize_t> size * size
    by_halves(n, size, a, n, along, work, size)
    blas.gemm(c"N", c"N", m, size, n, 1, x, ld, a, n, 0, along, m)
    blas.triangular(blas.MULTIPLY, c"R", c"N", m, size, 1, work, size, along, m)
    return blas.gemm(c"N", c"C", m, n, size, -1, along, m, a, n, 1, x, ld)


def apply_reflectors(
    const scalar[::1, :] packed, const scalar[::1] tau, scalar[::1, :] x, bint adjoint,
):
    """Overwrite x with Q x or Q* x, for the first len(tau) reflectors."""
    cdef int m = dim(x.shape[0]), width = dim(x.shape[1])
    cdef scalar[::1] work = np.empty(workspace(m, width), x.base.dtype)
    with nogil:
        rotate(&packed[0, 0], &tau[0], m, dim(tau.shape[0]), adjoint, &x[0, 0], width, &work[0])


def factor_packed(scalar[:, :] a, scalar[::1] tau):
    """Factor the first len(tau) columns in place, and multiply the others by Q*."""
    cdef int m = dim(a.shape[0]), n = dim(a.shape[1]), ld = leading[scalar](a)
    cdef scalar[::1] work = np.empty(workspace(m, n), tau.base.dtype)
    with nogil:
        triangularize(&a[0, 0], ld, m, m, dim(tau.shape[0]), n, &tau[0], &work[0])


def factor(scalar[:, :] a, scalar[::1, :] r):
    """Economic QR of a into the zeroed r. Q overwrites the first columns of a."""
    cdef int m = dim(a.shape[0]), n = dim(a.shape[1]), lda = leading[scalar](a), p = min(m, n)
    cdef Py_ssize_t i, j
    cdef scalar[::1, :] space = np.empty((p, 2 * p), r.base.dtype, "F")
    with nogil:  # Q = I - V (T V1*), by a single triangular product
        by_halves(m, p, &a[0, 0], lda, &r[0, 0], &space[0, p], p)
        for j in range(p):
            for i in range(p):
                space[i, j] = conj(a[j, i])
        blas.triangular(blas.MULTIPLY, c"L", c"N", p, p, -1, &space[0, p], p, &space[0, 0], p)
        blas.triangular(blas.MULTIPLY, c"R", c"N", m, p, 1, &space[0, 0], p, &a[0, 0], lda)
        for j in range(p):
            a[j, j] = a[j, j] + 1
        if n > p:
            blas.gemm(c"C", c"N", p, n - p, m, 1, &a[0, 0], lda, &a[0, p], lda, 0, &r[0, p], p)
