"""Dropping and exchanging rows, by the sweep operator of stepwise regression.

Some candidate rows are selected, and each candidate has a vector: if it is selected, its column of
the pseudoinverse of the selection, and otherwise its residual. Two Gram matrices describe them:

- `a` is the Gram matrix of the candidates, swept on the selection. So it holds minus the inverse
  Gram matrix of the selected rows, the Gram matrix of the residuals, and between them the
  coefficients that interpolate the others.
- `g` is the Gram matrix of the vectors' products with the matrix to be approximated.

A sweep on p moves that candidate in or out, and changes the squared error by -g[p, p] / a[p, p].
Gram matrices square the condition number, so these are in double precision whatever the data.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt

from . cimport blas
from .blas cimport dim
from .common cimport abs2, check_interrupt, conj, real_part, scaled, wide

cdef enum:
    DELAY = 32  # sweeps whose updates wait, to be applied by matrix products
    PASSES = 8  # exchanges die out in a few, but rounding errors could keep them going for ever

# A diagonal entry that cancellation has cut to this share of its peak has only some 6 digits left.
cdef double STALE = 1e-10
cdef double ROUNDING = 1e-14  # the share of its peak by which one may be off after many sweeps


cdef struct Sweeps:
    int size, waiting
    void *a
    void *g
    # Each waiting sweep owes a -= h c* and g -= h u* + u h*. These hold its three columns.
    void *h
    void *c
    void *u
    double *a_diagonal  # always up to date
    double *g_diagonal
    double *peak  # of |a_diagonal|, since the candidate last moved
    double *g_peak


cdef object start(Sweeps *s, wide[::1, :] a, wide[::1, :] g):
    """Fill in the state, and return the memory behind it."""
    cdef int n = dim(a.shape[0]), i
    cdef wide[::1, :, :] panels = np.empty((n, DELAY, 3), a.base.dtype, "F")
    cdef double[:, ::1] lines = np.empty((4, n))
    s.size, s.waiting, s.a, s.g = n, 0, &a[0, 0], &g[0, 0]
    s.h, s.c, s.u = &panels[0, 0, 0], &panels[0, 0, 1], &panels[0, 0, 2]
    s.a_diagonal, s.g_diagonal = &lines[0, 0], &lines[1, 0]
    s.peak, s.g_peak = &lines[2, 0], &lines[3, 0]
    for i in range(n):
        s.a_diagonal[i], s.g_diagonal[i] = real_part(a[i, i]), real_part(g[i, i])
        s.peak[i], s.g_peak[i] = fabs(s.a_diagonal[i]), s.g_diagonal[i]
    return panels, lines


cdef inline bint is_stale(Sweeps *s, int p) noexcept nogil:
    return not fabs(s.a_diagonal[p]) > STALE * s.peak[p]


cdef int settle(Sweeps *s, int first, int count, wide *a, wide *g) except -1 nogil:
    """Apply the waiting updates to `count` columns from `first` on, which lie at a and g."""
    cdef int n = s.size, t = s.waiting
    cdef wide *h = <wide *> s.h
    cdef wide *u = <wide *> s.u
    if t:
        blas.gemm(c"N", c"C", n, count, t, -1, h, n, <wide *> s.c + first, n, 1, a, n)
        blas.gemm(c"N", c"C", n, count, t, -1, h, n, u + first, n, 1, g, n)
        blas.gemm(c"N", c"C", n, count, t, -1, u, n, h + first, n, 1, g, n)
    return 0


cdef int flush(Sweeps *s, wide *a) except -1 nogil:
    settle(s, 0, s.size, a, <wide *> s.g)
    s.waiting = 0
    return check_interrupt(<Py_ssize_t> s.size * s.size)


cdef int fetch(Sweeps *s, int p, wide **a_column, wide **g_column) except -1 nogil:
    """Put the present columns p of a and g where the next sweep keeps its c and u."""
    cdef Py_ssize_t n = s.size, i
    cdef wide *a = <wide *> s.a
    cdef wide *g = <wide *> s.g
    if s.waiting == DELAY:
        flush(s, a)
    a_column[0], g_column[0] = <wide *> s.c + s.waiting * n, <wide *> s.u + s.waiting * n
    for i in range(n):
        a_column[0][i], g_column[0][i] = a[i + p * n], g[i + p * n]
    return settle(s, p, 1, a_column[0], g_column[0])


cdef int sweep(Sweeps *s, int p, wide *a) except -1 nogil:
    cdef Py_ssize_t n = s.size, i
    cdef wide *g = <wide *> s.g
    cdef wide *c = NULL
    cdef wide *u = NULL
    fetch(s, p, &c, &u)
    cdef wide *h = <wide *> s.h + s.waiting * n
    cdef double pivot = s.a_diagonal[p], weight = s.g_diagonal[p], factor = 1 / fabs(pivot)
    for i in range(n):
        h[i] = scaled(c[i], 1 / pivot)
        # Row and column p are written at once, and the waiting updates then pass them by.
        a[i + p * n] = scaled(c[i], factor)
        g[i + p * n] = scaled(u[i] - scaled(h[i], weight), factor)
        a[p + i * n], g[p + i * n] = conj(a[i + p * n]), conj(g[i + p * n])
        u[i] = u[i] - scaled(h[i], weight / 2)
        s.a_diagonal[i] -= real_part(h[i] * conj(c[i]))
        s.g_diagonal[i] -= 2 * real_part(h[i] * conj(u[i]))
        s.peak[i] = max(s.peak[i], fabs(s.a_diagonal[i]))
        s.g_peak[i] = max(s.g_peak[i], s.g_diagonal[i])
    s.a_diagonal[p], s.g_diagonal[p] = -1 / pivot, weight * factor * factor
    s.peak[p], s.g_peak[p] = factor, s.g_diagonal[p]
    s.waiting += 1
    for i in range(s.waiting):
        (<wide *> s.h)[p + i * n] = (<wide *> s.c)[p + i * n] = (<wide *> s.u)[p + i * n] = 0
    return 0


def eliminate(wide[::1, :] a, wide[::1, :] g, int fixed, int left):
    """With all candidates selected, drop the cheapest until `left` remain; a and g are destroyed.

    The first `fixed` are never dropped. Returns the others in the order dropped, and what each
    added to the squared error. It stops early once rounding hides which is the cheapest.
    """
    cdef Sweeps s
    _memory = start(&s, a, g)
    cdef Py_ssize_t[::1] order = np.arange(s.size, dtype=np.intp)
    cdef double[::1] costs = np.empty(s.size)
    cdef int count = s.size, place, best, p
    cdef double cost, least
    with nogil:
        while count > left:
            best, least = fixed, INFINITY
            for place in range(fixed, count):
                p = <int> order[place]
                # A dropped row costs at least its own squared residual, which is 1 / |a[p, p]|.
                cost = (1 / (STALE * s.peak[p]) if is_stale(&s, p)
                        else fabs(s.g_diagonal[p] / s.a_diagonal[p]))
                if cost < least:
                    best, least = place, cost
            p = <int> order[best]
            if is_stale(&s, p) and count < s.size:
                break
            count -= 1
            order[best], order[count], costs[count] = order[count], p, least
            sweep(&s, p, &a[0, 0])
    return np.array(order[count:][::-1]), np.array(costs[count:][::-1])


cdef (int, double) best_partner(
    Sweeps *s, int j, const Py_ssize_t *others, int count, wide *_, double bound, bint mending,
) except * nogil:
    """Which of the others takes most off the squared error in the place of j, and how much.

    In `mending`, j goes only if one of its coefficients exceeds the bound, and for a row with at
    least the square root of the largest, so that the volume is sure to grow. Otherwise a partner
    must not stand so far inside j that its own coefficients would pass the bound.
    """
    cdef wide *coefficients = NULL
    cdef wide *overlaps = NULL
    cdef int place, best = -1, i
    cdef double most = -INFINITY, inverse = -1 / s.a_diagonal[j], largest = 1, square, length, reach
    fetch(s, j, &coefficients, &overlaps)
    for place in range(count):
        largest = max(largest, abs2(coefficients[others[place]], 1))
    for place in range(0 if mending and largest <= bound * bound else count):
        i = <int> others[place]
        # Without j, the residual of i gains a multiple of the vector of j.
        square = abs2(coefficients[i], 1)
        length = s.a_diagonal[i] + square * inverse
        if not length > STALE * s.peak[i] or (
            square * square < largest if mending
            else sqrt(square * largest) * inverse > bound * length
        ):
            continue
        reach = (s.g_diagonal[i] - ROUNDING * s.g_peak[i]
                 + 2 * inverse * real_part(conj(coefficients[i]) * overlaps[i])
                 + square * inverse * inverse * s.g_diagonal[j])
        if reach / length > most:
            best, most = place, reach / length
    return best, most - s.g_diagonal[j] * inverse


def improve(
    wide[::1, :] a, wide[::1, :] g, int fixed, int k, double error, double share,
    double rounding, double bound,
):
    """With the first k candidates selected, exchange while that gains this `share` of what is
    left of their squared `error`, and more than `rounding`; then while a coefficient exceeds
    `bound`. This destroys a and g.

    The first `fixed` stay. Returns the new selection, and the fall in the squared error.
    """
    cdef Sweeps s
    _memory = start(&s, a, g)
    cdef Py_ssize_t[::1] order = np.arange(s.size, dtype=np.intp)
    cdef int swaps, mending, place, other, j, _
    cdef double gain, total = 0
    with nogil:
        for mending in range(2):
            for _ in range(PASSES):
                flush(&s, &a[0, 0])  # a pass with no swap then needs no products
                swaps = 0
                for place in range(fixed, k):
                    j = <int> order[place]
                    if is_stale(&s, j):
                        continue
                    other, gain = best_partner(
                        &s, j, &order[0] + k, s.size - k, &a[0, 0], bound, mending)
                    if other >= 0 and (mending or gain > max(share * (error - total), rounding)):
                        # In this order, the selection never holds a row that depends on others.
                        sweep(&s, j, &a[0, 0])
                        sweep(&s, <int> order[k + other], &a[0, 0])
                        order[place], order[k + other] = order[k + other], j
                        swaps, total = swaps + 1, total + gain
                if not swaps:
                    break
    return np.array(order[:k]), total


cdef int swap_large(
    wide *w, Py_ssize_t m, Py_ssize_t k, Py_ssize_t *selected, int fixed, double bound,
    const unsigned char *barred, wide *work,
) except -1 nogil:
    """While an entry of the m x k w beyond the first `fixed` columns exceeds the bound, select its
    row in that column's place, and combine the columns so that w[selected] is the identity again.

    `barred` is NULL, or marks rows to pass over. `work` has m + k entries. Returns the swaps made.
    """
    cdef Py_ssize_t i, j, row = 0, column = 0
    cdef wide *pivot_row = work + m
    cdef double largest
    cdef int swaps = 0
    while True:  # each turn multiplies the determinant of the selected rows by over `bound`
        largest = bound * bound
        for j in range(fixed, k):
            for i in range(m):
                if abs2(w[i + j * m], 1) > largest and not (barred and barred[i]):
                    largest, row, column = abs2(w[i + j * m], 1), i, j
        if not bound * bound < largest < INFINITY:
            return swaps
        for j in range(k):
            pivot_row[j] = w[row + j * m]
        for i in range(m):
            work[i] = scaled(w[i + column * m] * conj(pivot_row[column]), 1 / largest)
        blas.gemm(c"N", c"N", dim(m), dim(k), 1, -1, work, dim(m), pivot_row, 1, 1, w, dim(m))
        for i in range(m):
            w[i + column * m] = work[i]
        selected[column], swaps = row, swaps + 1
        check_interrupt(m * k)


def bound_coefficients(wide[::1, :] w, Py_ssize_t[::1] selected, int fixed, double bound):
    """`swap_large` on all rows."""
    cdef wide[::1] work = np.empty(w.shape[0] + w.shape[1], w.base.dtype)
    with nogil:
        swap_large(&w[0, 0], w.shape[0], w.shape[1], &selected[0], fixed, bound, NULL, &work[0])
