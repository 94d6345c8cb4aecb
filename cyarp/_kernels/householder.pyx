"""Householder QR, for every kernel. A packed factor is LAPACK's: R above the reflectors, and `tau`.

A block of reflectors is I - V T V*. LAPACK's routines would wake BLAS's threads however small the
product, and write to reflectors that may be shared.
"""

import numpy as np

from libc.math cimport copysign, ilogb, ldexp, sqrt
from libc.string cimport memcpy, memset

from . cimport blas
from .blas cimport dim, leading, sum_abs2
from .common cimport abs2, add_multiple, check_interrupt, conj, real_part, scalar, scaled

cdef enum:
    NARROW = 8  # columns that are taken one by one, and the entries of the widest vector


cdef inline int block_size(Py_ssize_t entries) noexcept nogil:
    """For reflectors with so many entries in all. Wide blocks pay once x has left the cache."""
    return <int> min(NARROW * (1 + entries // 20000), <Py_ssize_t> PANEL)


cdef scalar reflector(scalar *x, Py_ssize_t m) noexcept nogil:
    """As larfg: x becomes R's entry over the reflector without its leading 1. Returns tau."""
    cdef double unit = 1, square = sum_abs2(x + 1, m - 1, 1), total = square + abs2(x[0], 1), length
    cdef scalar first, factor
    cdef Py_ssize_t i
    if not 1e-60 < total < 1e60:  # so that squares and reciprocals stay in range
        i = ilogb(total) // 2 if 1e-250 < total < 1e250 else -600 if total < 1 else 600
        unit = ldexp(1, <int> -i)
        square = sum_abs2(x + 1, m - 1, unit)
    if not square and x[0] == conj(x[0]):
        return 0
    length = -copysign(sqrt(square + abs2(x[0], unit)), real_part(x[0]))
    first = scaled(x[0], unit) - <scalar> length
    factor, x[0] = scaled(conj(first), 1 / abs2(first, 1)), <scalar> (length / unit)
    for i in range(1, m):
        x[i] = (x[i] if unit == 1 else scaled(x[i], unit)) * factor
    return scaled(first, -1 / length)


cdef void extend_t(scalar *t, Py_ssize_t ld, int j, scalar tau) noexcept nogil:
    """As larft: turn column j of V* V, above the diagonal, into that of T."""
    cdef Py_ssize_t i, p
    cdef scalar total
    for i in range(j):
        total = 0
        for p in range(i, j):
            total = total - t[i + p * ld] * t[p + j * ld]
        t[i + j * ld], t[j + i * ld] = total * tau, 0
    t[j + j * ld] = tau


cdef int by_halves(
    int m, int n, scalar *a, Py_ssize_t lda, scalar *r, scalar *t, Py_ssize_t ld,
) except -1 nogil:
    """QR as one block, like LAPACK's geqrt3 (Elmroth and Gustavson, 2000). V overwrites a."""
    cdef Py_ssize_t half = (n // 2 + NARROW - 1) // NARROW * NARROW, rest = n - half, i, j
    cdef scalar *right = a + half * lda
    cdef scalar *corner = t + half * ld
    cdef scalar tau
    if n <= NARROW:
        for j in range(n):
            right, corner = a + j + j * lda, t + j * ld
            tau = reflector(right, m - j)
            for i in range(j + 1):
                r[i + j * ld], a[i + j * lda] = a[i + j * lda], 1 if i == j else 0
            blas.gemv(c"C", m - j, n, 1, a + j, lda, right, 0, corner)  # for T, and for the update
            for i in range(j + 1, n):
                add_multiple(a + j + i * lda, -conj(tau * corner[i]), right, m - j)
            extend_t(t, ld, <int> j, tau)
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


cdef int reflect(
    scalar *v, scalar *t, int m, int size, bint adjoint, scalar *x, Py_ssize_t ld, int width,
    scalar *work,
) except -1 nogil:
    """Multiply x from the left by one block, or by its adjoint. T is zero below its diagonal."""
    cdef scalar *along = work + <Py_ssize_t> size * m
    cdef char trans = c"C" if adjoint else c"N"
    if m <= 2 * width:  # T V* is cheap, and spares the transpose for which BLAS would copy x
        blas.gemm(trans, c"C", size, m, size, 1, t, size, v, m, 0, work, size)
        blas.gemm(c"N", c"N", size, width, m, 1, work, size, x, ld, 0, along, size)
    else:
        blas.gemm(c"C", c"N", size, width, m, 1, v, m, x, ld, 0, work, size)
        blas.gemm(trans, c"N", size, width, size, 1, t, size, work, size, 0, along, size)
    blas.gemm(c"N", c"N", m, width, size, -1, v, m, along, size, 1, x, ld)
    return check_interrupt(<Py_ssize_t> m * width)


cdef int triangularize(
    scalar *x, Py_ssize_t ld, int m, int band, int size, int width, scalar *tau, scalar *work,
) except -1 nogil:
    """Factor the first `size` columns of the m x width x, and multiply the others by Q*.

    Those are zero from `band` rows below the diagonal on.
    """
    cdef Py_ssize_t done = 0, j
    cdef int count, height
    cdef scalar *v = work + PANEL * PANEL
    cdef scalar *r = v + PANEL * <Py_ssize_t> m
    while done < size:
        count = <int> min(block_size(<Py_ssize_t> band * size), size - done)
        height = <int> min(m - done - count, band) + count
        for j in range(count):
            memcpy(v + j * height, x + j * ld, height * sizeof(scalar))
        memset(work, 0, count * count * sizeof(scalar))
        by_halves(height, count, v, height, r, work, count)
        for j in range(count):
            memcpy(x + j * ld, v + j * height, height * sizeof(scalar))
            memcpy(x + j * ld, r + j * count, (j + 1) * sizeof(scalar))
            tau[done + j] = work[j + j * count]
        done += count
        if done < width:
            reflect(v, work, height, count, True, x + count * ld, ld, <int> (width - done), r)
        x += count * (ld + 1)
    return 0


cdef int rotate(
    const scalar *packed, const scalar *tau, int m, int size, bint adjoint, scalar *x, int width,
    scalar *work,
) except -1 nogil:
    """Multiply x by the full m x m Q of `size` reflectors, or by its adjoint."""
    cdef int step = block_size(<Py_ssize_t> m * size) if width > 2 else 1, count, height
    cdef Py_ssize_t blocks = (size + step - 1) // step, block, first, j
    cdef scalar *v = work + PANEL * PANEL
    cdef scalar *v0
    cdef scalar *column
    for block in range(blocks):
        first = step * (block if adjoint else blocks - 1 - block)
        count, height = <int> min(step, size - first), <int> (m - first)
        v0 = <scalar *> packed + first * (m + 1)
        if count == 1:
            for j in range(width):
                column, work[0] = x + first + j * m, x[first + j * m]
                blas.gemv(c"C", height - 1, 1, 1, v0 + 1, m, column + 1, 1, work)
                work[0] = -work[0] * (conj(tau[first]) if adjoint else tau[first])
                column[0] = column[0] + work[0]
                add_multiple(column + 1, work[0], v0 + 1, height - 1)
            continue
        for j in range(count):
            memcpy(v + j * height, v0 + j * m, height * sizeof(scalar))
            memset(v + j * height, 0, j * sizeof(scalar))
            v[j + j * height] = 1
        blas.gemm(c"C", c"N", count, count, height, 1, v, height, v, height, 0, work, count)
        for j in range(count):
            extend_t(work, count, <int> j, tau[first + j])
        reflect(v, work, height, count, adjoint, x + first, m, width, v + PANEL * <Py_ssize_t> m)
    return 0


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


def factor_packed(scalar[:, :] a, scalar[::1] tau, Py_ssize_t band):
    """`triangularize` the first len(tau) columns."""
    cdef int m = dim(a.shape[0]), n = dim(a.shape[1]), ld = leading[scalar](a)
    cdef scalar[::1] work = np.empty(workspace(m, n), tau.base.dtype)
    with nogil:
        triangularize(&a[0, 0], ld, m, dim(band), dim(tau.shape[0]), n, &tau[0], &work[0])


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
