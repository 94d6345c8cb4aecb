"""From a sample of rows to a pool of candidates, in double precision whatever the data.

The candidates are the pivot rows of LU on a few combinations of the columns, as in Dong and
Martinsson (arXiv:2104.05877). Random numbers come as arrays, so that only the leader need call.
"""

import numpy as np

from cython cimport floating
from libc.math cimport INFINITY
from libc.string cimport memset

from . cimport blas
from .common cimport (
    PREFETCH, abs2, add_squares, check_interrupt, conj, data, locate, scaled, wide,
)
from .householder cimport turn

cdef enum:
    SPREAD = 4  # combinations that a column goes to; a sketch has been mixed, and needs fewer


cdef struct Matrix:  # times `unit`, and with every `fold` neighbouring columns added up
    const char *entries
    Py_ssize_t width, down, across, fold  # strides are in bytes
    double unit
    bint is_single, is_sketch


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


cdef int eliminate(
    wide *z, int m, Py_ssize_t ld, int size, Py_ssize_t *pivots, double *squares, double *is_open,
    wide *work,
) except -1 nogil:
    """LU with partial pivoting, by halves, in which no row moves. L overwrites z.

    `is_open` weighs the rows a little, so that rounding does not choose among near equals.
    """
    cdef Py_ssize_t half = size // 2, rest = size - half, i, j, best = 0
    cdef wide *right = z + half * ld
    cdef wide *u = work + half * half
    cdef double most = -INFINITY
    cdef wide inverse
    if size == 1:
        for i in range(m):
            if abs2(z[i], 1) * is_open[i] > most and is_open[i]:
                best, most = i, abs2(z[i], 1) * is_open[i]
        most = abs2(z[best], 1)
        inverse = scaled(conj(z[best]), 1 / most if most > 1e-300 else 0)
        for i in range(m):
            z[i] = z[i] * inverse
        pivots[0], squares[0], is_open[best], z[best] = best, most, 0, 1
        return 0
    eliminate(z, m, ld, <int> half, pivots, squares, is_open, work)
    for i in range(half):
        for j in range(i + 1):
            work[j + i * half] = conj(z[pivots[i] + j * ld])
        for j in range(rest):
            u[i + j * half] = right[pivots[i] + j * ld]
    blas.triangular(blas.DIVIDE, c"L", c"C", half, rest, 1, work, half, u, half)
    blas.gemm(c"N", c"N", m, rest, half, -1, z, ld, u, half, 1, right, ld)
    check_interrupt(m * half)
    return eliminate(right, m, ld, <int> rest, pivots + half, squares + half, is_open, work)


def uniforms_needed(Py_ssize_t rows, Py_ssize_t columns, int others, int height):
    return rows + rows // height + 1 + others + SPREAD * columns


def candidates(
    matrix, const Py_ssize_t[::1] rows, const double[::1] factors, double unit,
    bint is_sketch, int fold, int fixed, int last, int size, int least, int others,
    double level, const double[::1] uniforms, wide[::1, :] stack,
):
    """From the sample matrix[rows], with its `factors`, fill the stack that the core takes.

    The first `fixed` rows are candidates. Those up to `last` compete for the other `size` places;
    but a pivot below `level` times the largest is passed over, if `least` remain. Then come up to
    `others` more. Returns all these positions in `rows`, and how many precede the others.
    """
    cdef Py_ssize_t s = rows.shape[0], room = size + others, height = stack.shape[1] - room
    cdef Py_ssize_t count = fixed, total, i, j
    cdef Py_ssize_t[4] layout
    cdef Matrix a
    a.entries, a.is_single = data(matrix, layout), matrix.dtype.char in "fF"
    a.is_sketch = is_sketch
    a.width, a.down, a.across, a.fold, a.unit = layout[1], layout[2], layout[3], fold, unit
    cdef wide[::1] space = np.zeros(
        (s + size) * (size + fixed + 1) + 2 * (height + room), stack.base.dtype)
    cdef double[::1] reals = np.zeros(3 * s + size)
    cdef Py_ssize_t[::1] places = np.arange(2 * room, dtype=np.intp)
    cdef wide *z = &space[0]
    cdef wide *work = z + s * size
    cdef double *cdf = &reals[s]
    cdef double *is_open = cdf + s
    cdef double *squares = is_open + s
    cdef double floor = 0
    cdef bint is_all = True
    cdef const double *draws = &uniforms[s]
    cdef const double *turns = draws + others + SPREAD * ((a.width + fold - 1) // fold)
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
        add_squares(z + fixed * s, last, size - fixed, s, 1, cdf)
        for i in range(fixed, last):
            is_open[i] = 1 + (uniforms[i] - 0.5 * (uniforms[i] >= 0.5)) / 2
        if fixed < size:
            eliminate(z + fixed * s, last, s, size - fixed, &places[fixed], squares + fixed,
                      is_open, work)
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
            cdf[i] = cdf[i] * (is_open[i] > 0) * factors[i] * factors[i] + (cdf[i - 1] if i else 0)
        total = count
        for j in range(others if cdf[last - 1] > 0 else 0):
            places[total] = i = locate(cdf, last, draws[j])
            total, is_open[i] = total + (is_open[i] > 0), 0
        for j in range(total):
            places[room + j] = rows[places[j]]
        summarize(&a, &places[room], total, &stack[0, room - total], stack.shape[0], total, NULL,
                  NULL, z, 0, NULL, work)
    return places.base[:total], count
