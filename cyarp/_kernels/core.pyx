"""The small core: eliminate, exchange, bound and rank rows, at a cost that is free of A's size.

Dropping the cheapest row is backward greedy selection (Couvreur and Bresler, 2000). The swaps that
bound the coefficients are those of maxvol (Goreinov et al., 2010) and of strong rank-revealing QR
(Gu and Eisenstat, 1996). All are one operation, the sweep of stepwise regression (Goodnight, 1979).

Some candidate rows are selected, and each candidate has a vector: if it is selected, its column of
the pseudoinverse of the selection, and otherwise its residual. Two Gram matrices describe them:

- `a` is the Gram matrix of the candidates, swept on the selection. So it holds minus the inverse
  Gram matrix of the selected rows, the Gram matrix of the residuals, and between them the
  coefficients that interpolate the others.
- `g` is the Gram matrix of the vectors' products with the target: a few rows that stand for all.

A sweep on p moves that candidate in or out, and changes the squared error by -g[p, p] / a[p, p].
Gram matrices square the condition number, so these are in double precision whatever the data.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from . cimport blas
from .blas cimport dim, sum_abs2
from .bound cimport BOUND
from .common cimport abs2, check_interrupt, conj, real_part, scaled, wide
from .householder cimport PANEL, triangularize, workspace

cdef enum:
    DELAY = 16  # sweeps whose updates wait, to be applied by matrix products
    SETTLED = 16  # after a pass that swaps only one row in so many, another gains next to nothing
    PASSES = 8  # exchanges die out in a few, but rounding errors could keep them going for ever

# A diagonal entry that cancellation has cut to this share of its peak has only some 6 digits left.
cdef double STALE = 1e-10
cdef double DRIFT = 1e-14  # the share of its peak by which one may be off after many sweeps
# Of the squared error per selected row. A sketch cannot tell finer differences.
cdef double LEAST_GAIN = 0.05


cdef struct Candidate:
    Py_ssize_t number
    double a, g  # its diagonal entries, always up to date
    double a_peak, g_peak  # their largest sizes since it last moved
    double error  # the squared error once it was dropped


cdef struct Sweeps:
    # The first `count` candidates are selected, and those from `size` on are out for good.
    int count, size, waiting
    Py_ssize_t step  # between the columns of every matrix here
    double error  # the squared error of the selection
    double loss  # the most by which a pivot has cancelled; an exchange passes that on to all
    bint is_fresh  # nothing has been swept yet
    Candidate *rows
    void *a
    void *g
    # Each waiting sweep owes a -= h c* and g -= h u* + u h*. These hold its three columns.
    void *h
    void *c
    void *u


cdef int start(Sweeps *s, wide *r, int ld, wide *along, int height) except -1 nogil:
    """Make a and g from the R factor of the candidates, and the target's `height` columns of
    coordinates, which this destroys."""
    cdef Py_ssize_t n = s.step, k = s.count, rest = s.size - k, panels = (s.size - 1) // PANEL + 1
    cdef Py_ssize_t i, j, end
    cdef wide *a = <wide *> s.a
    cdef wide *g = <wide *> s.g
    cdef wide *outside = r + k + k * ld
    for j in range(s.size):
        memset(a + j * n, 0, n * sizeof(wide))
        if j < k:
            a[j + j * n] = 1
        else:
            memcpy(a + j * n, r + j * ld, (j + 1) * sizeof(wide))
    # The inverse and the coefficients, and then upper triangles. Panels pass by the zeros.
    for i in range(panels):
        j, end = i * PANEL, min((i + 1) * PANEL, <Py_ssize_t> s.size)
        blas.triangular(blas.DIVIDE, c"L", c"N", min(end, k), end - j, 1, r, ld, a + j * n, n)
    memcpy(g, a, n * k * sizeof(wide))
    blas.triangular(blas.MULTIPLY, c"L", c"N", k, height, 1, g, n, along, ld)
    blas.triangular(blas.MULTIPLY, c"L", c"C", rest, height, 1, outside, ld, along + k, ld)
    blas.triangular(blas.MULTIPLY, c"L", c"C", rest, rest, 1, outside, ld, a + k + k * n, n)
    for i in range(panels):
        j, end = i * PANEL, min((i + 1) * PANEL, <Py_ssize_t> s.size)
        blas.triangular(blas.MULTIPLY, c"R", c"C", max(min(end, k) - j, 0), max(k - j, 0), -1,
                        g + j + j * n, n, a + j + j * n, n)
        blas.gemm(c"N", c"C", end, end - j, height, 1, along, ld, along + j, ld, 0, g + j * n, n)
    for j in range(s.size):
        for i in range(j + 1, s.size):
            a[i + j * n], g[i + j * n] = conj(a[j + i * n]), conj(g[j + i * n])
        s.rows[j].a, s.rows[j].g = real_part(a[j + j * n]), real_part(g[j + j * n])
        s.rows[j].a_peak, s.rows[j].g_peak = fabs(s.rows[j].a), s.rows[j].g
    s.waiting, s.loss, s.is_fresh = 0, 1, True
    return 0


cdef inline bint is_stale(Sweeps *s, int p) noexcept nogil:
    return not fabs(s.rows[p].a) > STALE * s.rows[p].a_peak


cdef int settle(Sweeps *s, int top, int first, int count, wide *a, wide *g) except -1 nogil:
    """Apply the waiting updates to `count` columns from `first` on, which lie at a and g."""
    cdef Py_ssize_t n = s.step, m = s.size - top, k = s.waiting
    cdef wide *h = <wide *> s.h
    cdef wide *u = <wide *> s.u
    if k:
        blas.gemm(c"N", c"C", m, count, k, -1, h + top, n, <wide *> s.c + first, n, 1, a + top, n)
        blas.gemm(c"N", c"C", m, count, k, -1, h + top, n, u + first, n, 1, g + top, n)
        blas.gemm(c"N", c"C", m, count, k, -1, u + top, n, h + first, n, 1, g + top, n)
    return 0


cdef int flush(Sweeps *s, wide *a) except -1 nogil:
    settle(s, 0, 0, s.size, a, <wide *> s.g)
    s.waiting = 0
    return check_interrupt(<Py_ssize_t> s.size * s.size)


cdef int fetch(Sweeps *s, int top, int p, wide **a_column, wide **g_column) except -1 nogil:
    """Put columns p of a and g, from row `top` on, where the next sweep keeps its c and u."""
    cdef Py_ssize_t n = s.step
    if s.waiting == DELAY:
        flush(s, <wide *> s.a)
    a_column[0], g_column[0] = <wide *> s.c + s.waiting * n, <wide *> s.u + s.waiting * n
    memcpy(a_column[0] + top, <wide *> s.a + top + p * n, (s.size - top) * sizeof(wide))
    memcpy(g_column[0] + top, <wide *> s.g + top + p * n, (s.size - top) * sizeof(wide))
    return settle(s, top, p, 1, a_column[0], g_column[0])


cdef inline void swap(wide *x, wide *y, int count, Py_ssize_t step) noexcept nogil:
    cdef int i
    for i in range(count):
        x[i * step], y[i * step] = y[i * step], x[i * step]


cdef void trade_places(Sweeps *s, wide *a, int p, int q) noexcept nogil:
    cdef wide *g = <wide *> s.g
    cdef wide *h = <wide *> s.h  # c and u follow it
    s.rows[p], s.rows[q] = s.rows[q], s.rows[p]
    swap(a + p * s.step, a + q * s.step, s.size, 1)
    swap(g + p * s.step, g + q * s.step, s.size, 1)
    swap(a + p, a + q, s.size, s.step)
    swap(g + p, g + q, s.size, s.step)
    swap(h + p, h + q, 3 * DELAY, s.step)


cdef int sweep(Sweeps *s, wide *a, int p) except -1 nogil:
    """Of a candidate that is out for good, only the effect on the others is kept."""
    cdef Py_ssize_t n = s.step, i
    cdef wide *g = <wide *> s.g
    cdef wide *c = NULL
    cdef wide *u = NULL
    cdef Candidate *row
    fetch(s, 0, p, &c, &u)
    s.loss = max(s.loss, s.rows[p].a_peak / fabs(s.rows[p].a))
    cdef wide *h = <wide *> s.h + s.waiting * n
    cdef double pivot = s.rows[p].a, weight = s.rows[p].g, factor = 1 / fabs(pivot)
    for i in range(s.size):
        h[i], row = scaled(c[i], 1 / pivot), s.rows + i
        u[i] = u[i] - scaled(h[i], weight / 2)
        row.a -= real_part(h[i] * conj(c[i]))
        row.g -= 2 * real_part(h[i] * conj(u[i]))
        row.a_peak, row.g_peak = max(row.a_peak, fabs(row.a)), max(row.g_peak, row.g)
    s.waiting, s.is_fresh = s.waiting + 1, False
    if s.size == s.count:
        return 0
    # Row and column p are written at once, and the waiting updates then pass them by.
    for i in range(s.size):
        a[i + p * n] = scaled(c[i], factor)
        g[i + p * n] = scaled(u[i] - scaled(h[i], weight / 2), factor)
        a[p + i * n], g[p + i * n] = conj(a[i + p * n]), conj(g[i + p * n])
    row = s.rows + p
    row.a, row.g = -1 / pivot, weight * factor * factor
    row.a_peak, row.g_peak = factor, row.g
    for i in range(s.waiting):
        (<wide *> s.h)[p + i * n] = (<wide *> s.c)[p + i * n] = (<wide *> s.u)[p + i * n] = 0
    return 0


cdef bint eliminate(
    Sweeps *s, wide *a, int fixed, const double *aims, bint for_good,
) except -1 nogil:
    """Drop the cheapest for as long as the j that are left have a squared error within aims[j].

    Returns False if rounding hides which is the cheapest.
    """
    cdef int p, best
    cdef double cost, least
    while s.count > fixed and (for_good or aims[s.count - 1] >= 0):
        best, least = fixed, INFINITY
        for p in range(fixed, s.count):
            # A dropped row costs at least its own squared residual, which is 1 / |a[p, p]|.
            cost = (1 / (STALE * s.rows[p].a_peak) if is_stale(s, p)
                    else max(fabs(s.rows[p].g), 1) / fabs(s.rows[p].a))
            if cost < least:
                best, least = p, cost
        if is_stale(s, best) and not s.is_fresh:
            return False
        if not for_good and s.error + least > aims[s.count - 1]:
            break
        s.error, s.count = s.error + least, s.count - 1
        s.rows[best].error = s.error
        trade_places(s, a, best, s.count)
        if s.waiting == DELAY:  # while its column is still among those that are kept
            flush(s, a)
        s.size -= for_good
        sweep(s, a, s.count)
    return True


cdef int best_partner(Sweeps *s, wide *_, int j, int k, bint mending, double *gain) except -2 nogil:
    """Which of the others takes most off the squared error in the place of j, and how much.

    In `mending`, j goes only if one of its coefficients exceeds the bound, and for a row with at
    least the square root of the largest, so that the volume is sure to grow. Otherwise a partner
    must not stand so far inside j that its own coefficients would pass the bound.
    """
    cdef wide *coefficients = NULL
    cdef wide *overlaps = NULL
    cdef int best = -1, i
    cdef double most = -INFINITY, inverse = -1 / s.rows[j].a, largest = 1, square, length, reach
    fetch(s, k, j, &coefficients, &overlaps)
    for i in range(k, s.size):
        largest = max(largest, abs2(coefficients[i], 1))
    for i in range(k, k if mending and largest <= BOUND * BOUND else s.size):
        # Without j, the residual of i gains a multiple of the vector of j.
        square = abs2(coefficients[i], 1)
        length = s.rows[i].a + square * inverse
        if not length > STALE * s.rows[i].a_peak or (
            square * square < largest if mending
            else sqrt(square * largest) * inverse > BOUND * length
        ):
            continue
        reach = (s.rows[i].g - DRIFT * s.rows[i].g_peak
                 + 2 * inverse * real_part(conj(coefficients[i]) * overlaps[i])
                 + square * inverse * inverse * s.rows[j].g)
        if reach / length > most:
            best, most = i, reach / length
    gain[0] = most - s.rows[j].g * inverse
    return best


cdef bint exchange(Sweeps *s, wide *a, int fixed, double noise) except -1 nogil:
    """Swap selected rows for others: while that lowers their squared error enough, and by more
    than `noise`, and then while a coefficient exceeds the bound.

    Returns False, with nothing done, if rounding has spoiled the matrices.
    """
    cdef int k = s.count, swaps, mending, other, j, _
    cdef double gain = 0
    for j in range(fixed, k):
        if is_stale(s, j) and not s.is_fresh:
            return False
    for mending in range(2):
        for _ in range(PASSES):
            flush(s, a)  # or each look at a column would have to apply them
            swaps = 0
            for j in range(fixed, k):
                if is_stale(s, j):
                    continue
                other = best_partner(s, a, j, k, mending, &gain)
                if other >= 0 and (mending or gain > max(LEAST_GAIN * s.error / k, noise)):
                    # In this order, the selection never holds a row that depends on others.
                    sweep(s, a, j)
                    sweep(s, a, other)
                    trade_places(s, a, j, other)
                    swaps, s.error = swaps + 1, s.error - gain
            if swaps <= (0 if mending else k // SETTLED):
                break
    return True


def refine(
    const wide[:, :] stack, int first, int fixed, int count, const double[::1] aims,
    double outside, double noise,
):
    """From the first `count` of len(aims) factored candidates to the fewest j with a squared error
    within aims[j]; exchanged with the others, bounded, and ranked. The first `fixed` stay.

    The target starts at column `first`, and has the squared error `outside` with all candidates.
    Returns those, the most useful first, and the squared errors of the first 0, 1, ..., j.
    """
    cdef Py_ssize_t n = aims.shape[0], i, j
    cdef int size = dim(n), height = dim(stack.shape[1] - first), k = -1
    cdef wide[::1] space = np.empty(
        n * (3 * n + 3 * DELAY + height) + workspace(n, n + height), stack.base.dtype)
    cdef double[::1] states = np.empty(n * sizeof(Candidate) // sizeof(double))
    cdef Py_ssize_t[::1] order = np.empty(n, np.intp)
    cdef double[::1] errors = np.empty(n + 1)
    cdef wide *a = &space[0]
    cdef wide *r = a + n * (2 * n + 3 * DELAY)
    cdef wide *work = r + n * (n + height)
    cdef Sweeps s
    s.count, s.size, s.step, s.rows = count, size, n, <Candidate *> &states[0]
    s.a, s.g, s.is_fresh = a, a + n * n, True
    s.h, s.c, s.u = a + 2 * n * n, a + n * (2 * n + DELAY), a + n * (2 * n + 2 * DELAY)
    with nogil:
        for j in range(n):
            s.rows[j].number = j
        while k < 0 or s.count > fixed:  # once, unless rounding calls for fresh matrices
            memset(r, 0, n * s.size * sizeof(wide))
            for j in range(s.size + height):
                i = s.rows[j].number if j < s.size else first + j - s.size
                memcpy(r + j * n, &stack[0, i], min(i + 1, n) * sizeof(wide))
            if not s.is_fresh:
                triangularize(r, n, size, size, s.size, s.size + height, a, work)  # a is spare
            s.error = outside
            for j in range(s.size, s.size + height):
                s.error += sum_abs2(r + s.count + j * n, n - s.count, 1)
            start(&s, r, size, r + n * s.size, height)
            if k < 0:
                if not eliminate(&s, a, fixed, &aims[0], False):
                    continue
                if s.count < size and not exchange(&s, a, fixed, noise):
                    continue
                k = s.size = s.count
                errors[k] = s.error = max(s.error, outside)
                for j in range(k):
                    s.rows[j].a_peak = max(s.rows[j].a_peak, fabs(s.rows[j].a) * s.loss)
            eliminate(&s, a, fixed, NULL, True)
        for j in range(n):
            order[j] = s.rows[j].number
        for j in range(k - 1, -1, -1):
            errors[j] = s.rows[j].error if j >= fixed else errors[j + 1]
    return order.base, errors.base[:k + 1]
