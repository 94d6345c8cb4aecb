"""From a sample of rows to a pool of candidates, in double precision whatever the data.

The candidates are the pivot rows of LU on a few combinations of the columns, as in Dong and
Martinsson (arXiv:2104.05877). Random numbers come as arrays, so that only the leader need call.
"""

import numpy as np

from cython cimport floating
from libc.math cimport INFINITY
from libc.string cimport memset

from . cimport blas
from .blas cimport add_squares
from .common cimport PREFETCH, abs2, check_interrupt, conj, data, locate, scaled, wide
from .householder cimport turn

cdef enum:
    SPREAD = 4  # combinations that a column goes to; a sketch has been mixed, and needs fewer
    SPARE = 10  # pivots in a row that a tolerance does not need; they leave the core a choice


cdef struct Matrix:  # times `unit`, and with every `fold` neighbouring columns added up
    const char *entries
    Py_ssize_t width, down, across, fold  # strides are in bytes
    double unit
    bint is_single, is_sketch


cdef struct Search:  # for pivots
    Py_ssize_t rows, ld, count, spare
    Py_ssize_t *pivots
    double *squares  # of those
    double *is_open  # it weighs the rows a little, so that rounding does not choose among equals
    const double *factors
    double enough  # a column whose residual has a smaller square gives a spare pivot


cdef inline void add_rows(
    wide *out, const floating *column, const Matrix *a, const Py_ssize_t *rows, Py_ssize_t count,
) noexcept nogil:
    cdef Py_ssize_t parts = sizeof(wide) // 8, step = a.down // <Py_ssize_t> sizeof(floating), i, p
    cdef double unit = a.unit
    if floating is double and not rows and step == parts:
        blas.daxpy(count * parts, unit, column, out)
        return
    cdef const floating *entry
    for i in range(count):
        entry = column + (rows[i] if rows else i) * step
        PREFETCH(<const char *> entry + a.across)
        for p in range(parts):
            (<double *> out)[i * parts + p] += unit * entry[p]


cdef int summarize(
    const Matrix *a, const Py_ssize_t *rows, Py_ssize_t s, wide *target, Py_ssize_t ld,
    Py_ssize_t h, const double *weights, const double *turns, wide *z, int size,
    const double *uniforms, wide *x,
) except -1 nogil:
    """Read a[rows] once, or its first s rows. `x` is space.

    The rows go to the h columns of `target`, in runs of h: each run turned by one of `turns`, and
    each row times one of `weights`. With no weights they are just copied. The columns are added
    to the `size` columns of z, with random coefficients.
    """
    cdef Py_ssize_t c, j, i, t, top, shift
    cdef const char *column
    cdef wide *sums = x + s
    cdef double u
    for c in range((a.width + a.fold - 1) // a.fold):
        memset(x, 0, (s + 2 * h) * sizeof(wide))
        for j in range(c * a.fold, min((c + 1) * a.fold, a.width)):
            column = a.entries + j * a.across
            if a.is_single:
                add_rows(x, <const float *> column, a, rows, s)
            else:
                add_rows(x, <const double *> column, a, rows, s)
        for j in range((s + h - 1) // h if weights else 0):
            top, shift = j * h, <Py_ssize_t> (turns[j] * h)
            for i in range(min(h, s - top)):
                sums[shift + i] = sums[shift + i] + scaled(x[top + i], weights[top + i])
        for i in range(h):
            target[c + i * ld] = sums[i] + sums[h + i] if weights else x[i]
        for t in range(0 if not size else 1 + (c >= size) if a.is_sketch else SPREAD):
            u = uniforms[SPREAD * c + t] * size  # it gives a place, and then a coefficient
            j, u = (<Py_ssize_t> u if t else c % size), 2 * (u - <Py_ssize_t> u) - 1
            blas.daxpy(s * (sizeof(wide) // 8), u + (0.5 if u > 0 else -0.5), x, z + j * s)
        check_interrupt(s * size if c % 64 == 63 else 0)
    return 0


cdef int eliminate(Search *s, wide *z, Py_ssize_t size, wide *work) except -1 nogil:
    """LU with partial pivoting, by halves, in which no row moves. L overwrites z."""
    cdef Py_ssize_t half = size // 2, rest = size - half, m = s.rows, ld = s.ld, best = 0, i, j
    cdef Py_ssize_t *pivots = s.pivots + s.count
    cdef wide *right = z + half * ld
    cdef wide *u = work + half * half
    cdef double most = -INFINITY, left = 0
    cdef wide inverse
    if size == 1:
        for i in range(m):
            left += abs2(z[i], s.factors[i])
            if abs2(z[i], 1) * s.is_open[i] > most and s.is_open[i]:
                best, most = i, abs2(z[i], 1) * s.is_open[i]
        most = abs2(z[best], 1)
        inverse = scaled(conj(z[best]), 1 / most if most > 1e-300 else 0)
        for i in range(m):
            z[i] = z[i] * inverse
        pivots[0], s.squares[s.count], s.is_open[best], z[best] = best, most, 0, 1
        s.count, s.spare = s.count + 1, s.spare + 1 if left < s.enough else 0
        return 0
    eliminate(s, z, half, work)
    if s.spare >= SPARE:
        return 0
    for i in range(half):
        for j in range(i + 1):
            work[j + i * half] = conj(z[pivots[i] + j * ld])
        for j in range(rest):
            u[i + j * half] = right[pivots[i] + j * ld]
    blas.triangular(blas.DIVIDE, c"L", c"C", half, rest, 1, work, half, u, half)
    blas.gemm(c"N", c"N", m, rest, half, -1, z, ld, u, half, 1, right, ld)
    check_interrupt(m * half)
    return eliminate(s, right, rest, work)


def uniforms_needed(Py_ssize_t rows, Py_ssize_t columns, int others, int height):
    return rows + rows // height + 1 + others + SPREAD * columns


def candidates(
    matrix, const Py_ssize_t[::1] rows, const double[::1] factors, tuple reading, tuple counts,
    double level, double share, const double[::1] uniforms, wide[::1, :] stack,
):
    """From the sample matrix[rows], with its `factors`, fill the stack that the core takes.

    The first `fixed` rows are candidates. Those up to `last` compete for the other `size` places,
    or for fewer if those leave only this `share` of the squared norm. A pivot below `level` times
    the largest is passed over, if `least` remain. Then come up to `others` more. Returns all these
    positions in `rows`, and how many precede the others.
    """
    cdef Py_ssize_t fixed, last, size, least, others, count, total, i, j
    cdef Py_ssize_t[4] layout
    cdef Matrix a
    (a.unit, a.fold, a.is_sketch), (fixed, last, size, least, others) = reading, counts
    a.entries, a.is_single = data(matrix, layout), matrix.dtype.char in "fF"
    a.width, a.down, a.across = layout[1], layout[2], layout[3]
    cdef Py_ssize_t s = rows.shape[0], room = size + others, height = stack.shape[1] - room
    cdef wide[::1] space = np.zeros(
        (s + size) * (size + fixed + 1) + 2 * (height + room), stack.base.dtype)
    cdef double[::1] reals = np.zeros(3 * s + size)
    cdef Py_ssize_t[::1] places = np.arange(2 * room, dtype=np.intp)
    cdef wide *z = &space[0]
    cdef wide *work = z + s * size
    cdef double *cdf = &reals[s]
    cdef double *is_open = cdf + s
    cdef double *squares = is_open + s
    cdef Search search = Search(last, s, fixed, 0, &places[0], squares, is_open, &factors[0], 0)
    cdef double floor = 0
    cdef bint is_all = True
    cdef const double *draws = &uniforms[s]
    cdef const double *turns = draws + others + SPREAD * ((a.width + a.fold - 1) // a.fold)
    with nogil:
        for i in range(s):
            reals[i] = factors[i] if uniforms[i] < 0.5 else -factors[i]
            is_all = is_all and rows[i] == i
        summarize(&a, NULL if is_all else &rows[0], s, &stack[0, room], stack.shape[0], height,
                  &reals[0] if s > height else NULL, turns, z, size, draws + others, work)
        if 0 < fixed < size:  # the other columns of z are made zero in the fixed rows
            for j in range(size):
                for i in range(fixed):
                    work[j + i * size] = conj(z[i + j * s])
            turn(z, s, last, size, work, fixed, work + <Py_ssize_t> size * fixed)
        add_squares(z + fixed * s, last, size - fixed, s, 1, cdf, False)
        for i in range(fixed, last):
            is_open[i] = 1 + (uniforms[i] - 0.5 * (uniforms[i] >= 0.5)) / 2
            cdf[i] *= factors[i] * factors[i]
            search.enough += share / size * cdf[i]
        if fixed < size:
            eliminate(&search, z + fixed * s, size - fixed, work)
        count, size = fixed, search.count
        for j in range(size):
            floor = max(floor, level * level * squares[j])
        for j in range(fixed, size):
            count += squares[j] > floor
        floor, count = floor if count >= least else -1, fixed
        for j in range(fixed, size):
            places[count], is_open[places[j]] = places[j], squares[j] <= floor
            count += squares[j] > floor
        # Pivots are extreme rows, but the least error often comes from the middle of a cluster.
        for i in range(last):
            cdf[i] = cdf[i] * (is_open[i] > 0) + (cdf[i - 1] if i else 0)
        total = count  # If `least` span all, only rounding could choose among any others.
        for j in range(others if cdf[last - 1] > 0 and not count == least < size else 0):
            places[total] = i = locate(cdf, last, draws[j])
            total, is_open[i] = total + (is_open[i] > 0), 0
        for j in range(total):
            places[room + j] = rows[places[j]]
        summarize(&a, &places[room], total, &stack[0, room - total], stack.shape[0], total, NULL,
                  NULL, z, 0, NULL, work)
    return places.base[:total], count
