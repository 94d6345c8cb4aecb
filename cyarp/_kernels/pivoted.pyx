"""The whole decomposition of a block: pivoted QR on its rows, stopped early, and W bounded.

The QR is Gram-Schmidt, so a pivot costs one matrix-vector product, which only reads. Row norms are
downdated, and the residual is formed only when they have lost their digits. All of it runs on a
column-major copy in double precision, so neither layout nor threads can change a result.
"""

import numpy as np

from cython cimport floating
from libc.float cimport DBL_EPSILON, DBL_MIN, FLT_EPSILON
from libc.math cimport INFINITY, fabs, ldexp, log, sqrt
from libc.string cimport memcpy, memset

from . cimport blas
from .blas cimport QUIET_PRODUCT, dim, sum_abs2
from .bound cimport swap_large
from .common cimport PREFETCH, abs2, check_interrupt, conj, data, double_complex, scaled, wide
from .spectral cimport is_within, least_square, proof_space

cdef enum:
    REFITS = 3  # after swaps; only rounding noise in W keeps asking for more
    ATTEMPTS = 8  # in all, with those that a near miss of the tolerance takes
    FIT_ERROR = 1024  # in eps: far more than rounding in W adds to a relative error
    YIELDED = -2
    STRIP = 8  # rows of a cache line
    PANEL_BYTES = 1 << 18  # a few of these fit in the level-2 cache

cdef enum State:
    OPEN
    EXCLUDED
    SPENT  # its residual is rounding error, which must not get a coefficient
    SELECTED

# A square that is downdated to this share has three digits left or, as in LAPACK, eight.
cdef double STALE = 1024 * DBL_EPSILON, STALE_IN_LAPACK = sqrt(DBL_EPSILON)


cdef struct Job:
    const char *a
    Py_ssize_t down, across  # in bytes
    bint is_complex, is_single, by_tolerance, is_spectral
    bint may_yield  # to a method that suits a high rank
    int m, n, cap
    double eps, rtol, atol, bound
    const Py_ssize_t *keep
    const Py_ssize_t *exclude
    int kept, excluded
    # The results.
    int rank
    double norm, error
    bint converged
    Py_ssize_t *selected
    char *w


cdef struct Work:
    # unit * A = L U* + residual. E is the residual as of column `first` of L, and U starts there.
    int m, n, first
    double unit
    bint is_loaded  # E is still unit * A
    void *L
    void *U
    void *spare  # m + 2n entries
    void *gram  # for the spectral norm
    double *squares  # of the rows of the residual
    double *own  # and of those of unit * A
    unsigned char *state
    bint is_spent  # no row was left to select
    bint is_proved  # the spectral norm of the residual is within the aim
    double left, doubt, peak  # the sum of the squares, its error, and the top open one at `first`


cdef inline Py_ssize_t workspace(const Job *job) noexcept nogil:
    """In units of 16 bytes."""
    cdef Py_ssize_t m = job.m, n = job.n, gram = proof_space(job.m, job.n) * job.is_spectral
    return (m * n + (m + n) * job.cap + m + 2 * n + gram) // (2 - job.is_complex) + 2 * m + 2


cdef inline void copy_in(
    const Job *job, const floating *a, double *E, double unit, Py_ssize_t parts,
) noexcept nogil:
    """E = unit * A, as `parts` real numbers for each entry."""
    cdef Py_ssize_t item = sizeof(floating), down = job.down // item, across = job.across // item
    cdef Py_ssize_t m = job.m, top = 0, i, j, p
    if down == parts:
        for j in range(job.n):
            for i in range(m * parts):
                E[i + j * m * parts] = unit * a[i + j * across]
        return
    while top + STRIP <= m:  # a few rows are read side by side, and whole cache lines written
        for j in range(job.n):
            PREFETCH(a + (top + STRIP + j % STRIP) * down + j * across)
            for i in range(STRIP):
                for p in range(parts):
                    E[(top + i + j * m) * parts + p] = unit * a[(top + i) * down + j * across + p]
        top += STRIP
    for j in range(job.n):
        for i in range(top, m):
            for p in range(parts):
                E[(i + j * m) * parts + p] = unit * a[i * down + j * across + p]


cdef inline double total_of(const double *squares, Py_ssize_t m) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(m):
        total += squares[i]
    return total


cdef double load(const Job *job, Work *w, wide *E) noexcept nogil:
    """Make E a copy of unit * A, measure its rows, and return its squared norm."""
    cdef Py_ssize_t m = job.m
    if not w.is_loaded:
        if job.is_single:
            copy_in[float](job, <float *> job.a, <double *> E, w.unit, sizeof(wide) // 8)
        else:
            copy_in[double](job, <double *> job.a, <double *> E, w.unit, sizeof(wide) // 8)
        memset(w.own, 0, m * sizeof(double))
        blas.add_squares(E, m, job.n, m, 1, w.own, False)
    w.is_loaded = True
    return total_of(w.own, m)


cdef int subtract(Work *w, wide *E, wide *L, int count) except -1 nogil:
    """E -= L U*, in calls too brief to wake OpenBLAS's threads, and measure its rows."""
    cdef Py_ssize_t terms = <Py_ssize_t> w.m * count * (1 if wide is double else 8)
    cdef int step = <int> max(QUIET_PRODUCT // max(terms, 1), 4), left = 0
    memset(w.squares, 0, w.m * sizeof(double))
    w.is_loaded = False
    while left < w.n:
        step = min(step, w.n - left)
        blas.gemm(c"N", c"C", w.m, step, count, -1, L, w.m, <wide *> w.U + left, w.n, 1, E, w.m)
        blas.add_squares(E, w.m, step, w.m, 1, w.squares, False)
        E, left = E + <Py_ssize_t> step * w.m, left + step
    return 0


cdef void restart(Work *w, int k) noexcept nogil:
    """Take the squares for exact."""
    cdef int i
    w.first, w.left, w.doubt, w.peak = k, 0, 0, 0
    for i in range(w.m):
        if w.state[i] == SELECTED:
            w.squares[i] = 0
        elif w.state[i] == OPEN:
            w.peak = max(w.peak, w.squares[i])
        w.left += w.squares[i]


cdef inline int longest(Work *w, const double *squares, State state) noexcept nogil:
    cdef int i, best = -1
    cdef double most = 0, square
    for i in range(w.m):
        square = (w.state[i] == state) * (squares[i] + DBL_MIN)
        best, most = i if square > most else best, max(most, square)
    return best


cdef double residual(Work *w, wide *E, int p, int k) except -1 nogil:
    """Put the conjugate residual of row p in the next column of U, and return its squared norm."""
    cdef Py_ssize_t m = w.m, n = w.n, t = k - w.first, j
    cdef wide *U = <wide *> w.U
    cdef wide *u = U + t * n
    cdef wide *along = <wide *> w.L + p + w.first * m
    cdef wide *h = <wide *> w.spare
    for j in range(n):
        u[j] = conj(E[p + j * m])
    if t:
        for j in range(t):
            h[j] = conj(along[j * m])
        blas.gemv(c"N", w.n, t, -1, U, w.n, h, 1, u)
        blas.gemv(c"C", w.n, t, 1, U, w.n, u, 0, h)  # twice is enough
        blas.gemv(c"N", w.n, t, -1, U, w.n, h, 1, u)
        for j in range(t):
            along[j * m] = along[j * m] + conj(h[j])
    return sum_abs2(u, n, 1)


cdef int take(Work *w, wide *E, int p, int k, double square) except -1 nogil:
    """Make row p pivot k. With a `square` of 0 it takes the place, but adds no direction."""
    cdef wide *u = <wide *> w.U + <Py_ssize_t> (k - w.first) * w.n
    cdef wide *column = <wide *> w.L + <Py_ssize_t> k * w.m
    cdef double length = sqrt(square) if square else 1, factor = 1 / length if square else 0
    cdef double left = 0
    cdef double *squares = w.squares
    cdef int step = <int> max(PANEL_BYTES // (w.m * sizeof(wide)), 4)
    cdef int panels = (w.n - 1) // step + 1, i, j
    for i in range(w.n):
        u[i] = scaled(u[i], factor)
    for i in range(panels):  # back and forth, to start with what is still in the cache
        j = step * (i if k % 2 else panels - 1 - i)
        blas.gemv(c"N", w.m, min(step, w.n - j), 1, E + <Py_ssize_t> j * w.m, w.m, u + j, i > 0,
                  column)
    w.state[p], w.squares[p] = SELECTED, 0
    for i in range(w.m):  # without branches, which could not be foreseen
        column[i] = scaled(column[i], w.state[i] < SPENT)
        squares[i] = fabs(squares[i] - abs2(column[i], 1))
        left += squares[i]
    column[p] = length
    # Rounding in the sums of n terms, which downdating brings to light.
    w.left, w.doubt = left, max(w.doubt, (8 + w.n / 16.0) * DBL_EPSILON * w.left)
    return 0


cdef double spectral_excess(Work *w, wide *E, int k, int row, double aim) except -1 nogil:
    """By how much the residual's squared spectral norm exceeds the aim, at the least; else 0."""
    if k > w.first:
        subtract(w, E, <wide *> w.L + <Py_ssize_t> w.first * w.m, k - w.first)
        restart(w, k)
    cdef double square = least_square(E, w.m, w.n, row, aim, <wide *> w.spare)
    if square > aim:
        return square - aim
    return 0 if is_within(E, w.m, w.n, aim, <wide *> w.gram) else DBL_MIN


cdef inline double foretold(
    int k, double total, double halfway, double left, double aim,
) noexcept nogil:
    """The rank, if the squared error goes on falling as in the last k / 2 pivots: by nearly equal
    steps, as before an exact rank, or else by equal factors."""
    if 2 * (halfway - left) > total - halfway:
        return k + k / 2.0 * (left - aim) / (halfway - left)
    return k + k / 2.0 * log(aim / left) / log(left / halfway)


cdef int pivot(Job *job, Work *w, wide *E, int forced, double aim, double total) except -1 nogil:
    """Select the first `forced` rows again, and then others until the squared error is `aim`.

    Returns how many there are; or YIELDED, once it looks as if they would be most of the rows.
    """
    cdef Py_ssize_t *selected = job.selected
    cdef double eps = job.eps, square, noise
    cdef double negligible = eps * eps * eps * eps * total  # to divide by it could overflow W
    cdef double excess, look_below = INFINITY, halfway = total
    cdef double stale = STALE if job.bound < INFINITY else STALE_IN_LAPACK
    cdef int k = 0, look_from = forced, ask_at = w.m // 24, i, p
    w.is_spent = w.is_proved = False
    load(job, w, E)
    for i in range(w.m):
        w.state[i], w.squares[i] = OPEN, w.own[i]
    for i in range(job.excluded):
        w.state[job.exclude[i]] = EXCLUDED
    restart(w, 0)
    while k < job.cap and (k < forced or w.left + w.doubt > aim):
        if job.may_yield and k == ask_at and 4 * k < w.m:
            square = aim * (w.m if job.is_spectral else 1)  # which the Frobenius norm has to reach
            if w.left < halfway < total and 2 * foretold(k, total, halfway, w.left, square) > w.m:
                return YIELDED
            halfway, ask_at = w.left, 2 * k
        for i in range(k + 1, forced if k >= job.kept else 0):
            if w.squares[selected[i]] > w.squares[selected[k]]:
                selected[i], selected[k] = selected[k], selected[i]
        p = <int> selected[k] if k < forced else longest(w, w.squares, OPEN)
        if p < 0:  # the rank is spent
            w.is_spent = True
            if job.by_tolerance:
                break
            p = longest(w, w.own, SPENT)
        elif k > max(w.first, job.kept - 1) and (
            w.squares[p] <= stale * w.peak or (k >= forced and w.left <= aim)
        ):
            subtract(w, E, <wide *> w.L + <Py_ssize_t> w.first * w.m, k - w.first)
            restart(w, k)
            continue
        elif job.is_spectral and k >= look_from and w.squares[p] <= aim and w.left <= look_below:
            excess = spectral_excess(w, E, k, p, aim)
            if not excess:
                w.is_proved = True
                break
            # Pivots take no more off the spectral norm's square than off the Frobenius norm's.
            look_from, look_below = k + 1 + k // 8, w.left - excess
            continue
        square = residual(w, E, p, k)
        # Each of k rows adds its rounding to a combination.
        noise = (2 + sqrt(k)) * eps + 16 * DBL_EPSILON
        if w.state[p] == SPENT or square <= max(noise * noise * w.own[p], negligible):
            if k >= forced and w.state[p] == OPEN:
                w.state[p] = SPENT
                continue
            square = 0
        take(w, E, p, k, square)
        selected[k] = p
        k += 1
        check_interrupt(<Py_ssize_t> w.m * w.n // 8)
    return k


cdef int fit(Job *job, Work *w, wide *L) except -1 nogil:
    """Overwrite L with W, by substitution in W L[selected] = L."""
    cdef Py_ssize_t m = w.m, k = job.rank, i, j
    cdef wide *below = <wide *> w.spare
    cdef wide *column
    cdef double factor
    for j in range(k - 1, -1, -1):
        column = L + j * m
        factor = 1 / sqrt(abs2(column[job.selected[j]], 1))
        for i in range(j + 1, k):
            below[i] = column[job.selected[i]]
        blas.gemv(c"N", m, k - j - 1, -1, column + m, m, below + j + 1, 1, column)
        for i in range(m):
            column[i] = scaled(column[i], factor)
    return 0


cdef void store(Job *job, wide *W) noexcept nogil:
    """Put W among the results, and leave it rounded as it is there."""
    cdef Py_ssize_t m = job.m, k = job.rank, i, j
    cdef double *parts = <double *> W
    for j in range(k):
        for i in range(k):
            W[job.selected[i] + j * m] = 1 if i == j else 0
    if job.is_single:
        for i in range(m * k * (1 + job.is_complex)):
            (<float *> job.w)[i] = <float> parts[i]
            parts[i] = (<float *> job.w)[i]
    else:
        memcpy(job.w, W, m * k * sizeof(wide))


cdef double measure(Job *job, Work *w, wide *E, wide *W) except -1 nogil:
    """The squared error of W, entry by entry."""
    cdef Py_ssize_t m = w.m, n = w.n, k = job.rank, i, j
    cdef wide *U = <wide *> w.U
    load(job, w, E)
    for i in range(n):
        for j in range(k):
            U[i + j * n] = conj(E[job.selected[j] + i * m])
    subtract(w, E, W, job.rank)
    return total_of(w.squares, m)


cdef int run(Job *job, wide *E) except -1 nogil:
    cdef Py_ssize_t m = job.m, n = job.n, i
    cdef wide *L = E + m * n
    cdef Work w
    w.m, w.n, w.unit, w.is_loaded, w.L, w.U = job.m, job.n, 1, False, L, L + m * job.cap
    w.spare = <wide *> w.U + n * job.cap
    w.gram = <wide *> w.spare + m + 2 * n
    w.squares = <double *> (<wide *> w.gram + proof_space(m, n) * job.is_spectral)
    w.own, w.state = w.squares + m, <unsigned char *> (w.squares + 2 * m)

    cdef double total = load(job, &w, E)
    if not 1e-200 < total < 1e200:  # so that the squares of residuals stay in range
        w.unit, w.is_loaded = ldexp(1, 600 if total < 1 else -600), False
        total = load(job, &w, E)
    job.norm, job.rank, job.error, job.converged = sqrt(total) / w.unit, 0, 0, False
    if not total < INFINITY:
        return 0

    cdef double square = total
    if job.is_spectral:
        memset(w.state, OPEN, m)
        square = least_square(E, w.m, w.n, longest(&w, w.own, OPEN), INFINITY, <wide *> w.spare)
    cdef double allowed = max(job.rtol * job.rtol * square, abs2(job.atol, w.unit))
    cdef double aim = allowed if job.by_tolerance else -1, error = 0, doubt
    cdef int forced = job.kept, attempt, swaps
    cdef bint is_sure
    # With this much room for rounding in W, one proof of the spectral norm will do.
    cdef double safe = sqrt(allowed) - FIT_ERROR * job.eps * sqrt(total)
    cdef bint has_room = job.is_spectral and safe > 0.99 * sqrt(allowed)
    if has_room:
        aim = safe * safe
    for i in range(forced):
        job.selected[i] = job.keep[i]
    for attempt in range(ATTEMPTS):
        forced = job.rank = pivot(job, &w, E, forced, aim, total)
        if forced == YIELDED:
            return 0
        job.may_yield = False
        fit(job, &w, L)
        for i in range(m):
            w.state[i] = w.state[i] == EXCLUDED
        swaps = swap_large(L, m, forced, job.selected, job.kept, job.bound, w.state,
                           <wide *> w.spare)
        if swaps and attempt < REFITS:
            continue
        store(job, L)
        # A bounded W adds some eps to the error of the projection, which the squares may know.
        error, doubt = w.left, w.doubt + abs2(FIT_ERROR * job.eps, 1) * total
        is_sure = not (swaps or job.kept or job.excluded or error < 8 * doubt)
        if is_sure and has_room and w.is_proved:
            job.converged = True
            break
        if not is_sure or (error - doubt <= allowed or job.is_spectral) and allowed < error + doubt:
            error = measure(job, &w, E, L)
        job.converged = error <= allowed or not job.by_tolerance or (
            job.is_spectral and is_within(E, w.m, w.n, allowed, <wide *> w.gram))
        # More rows cannot help once none is left, or most of the error is rounding in W.
        if job.converged or forced == job.cap or w.is_spent or (4 * w.left < error and not swaps):
            break
        aim = min(w.left * allowed / error, aim / 2 if job.is_spectral else INFINITY)
    job.error = sqrt(error / total) if total else 0
    return 0


def decompose(list tasks):
    """For each (block, cap, tolerances, keep, exclude, bound, whether it may yield): (indices, W,
    error, converged, norm), or None if it has yielded.

    Blocks are aligned and of a BLAS type, with any strides. `tolerances` is (rtol, atol, whether in
    the spectral norm), or None for the rank `cap`. `keep` and `exclude` are contiguous. A norm that
    is not finite voids all.
    """
    cdef Py_ssize_t count = len(tasks), most = 0, room = 0, i
    cdef Py_ssize_t[4] layout
    cdef Job *job
    job_memory = np.empty(count * sizeof(Job), np.uint8)
    cdef Job *jobs = <Job *> data(job_memory, layout)
    for i in range(count):
        job = jobs + i
        block, job.cap, tolerances, keep, exclude, job.bound, job.may_yield = tasks[i]
        code = block.dtype.char
        job.is_complex, job.is_single = code in "FD", code in "fF"
        job.eps = FLT_EPSILON if job.is_single else DBL_EPSILON
        job.a = data(block, layout)
        job.m, job.n, job.down, job.across = dim(layout[0]), dim(layout[1]), layout[2], layout[3]
        job.by_tolerance = tolerances is not None
        job.rtol, job.atol, job.is_spectral = tolerances or (0, 0, False)
        job.kept, job.excluded = len(keep), len(exclude)
        job.cap = min(job.cap, job.m - job.excluded)
        job.keep = <const Py_ssize_t *> data(keep, layout) if job.kept else NULL
        job.exclude = <const Py_ssize_t *> data(exclude, layout) if job.excluded else NULL
        most = max(most, workspace(job))
        room += (<Py_ssize_t> job.m * (1 + job.is_complex) + 1) * job.cap

    # The work starts on a cache line, since BLAS may sum in another order from another alignment.
    memory = np.empty(16 * most + 8 * room + 64, np.uint8)
    cdef char *work = <char *> data(memory, layout)
    work += -<size_t> work % 64
    cdef char *results = work + 16 * most
    with nogil:
        for i in range(count):
            job = jobs + i
            job.selected, job.w = <Py_ssize_t *> results, results + 8 * job.cap
            if job.is_complex:
                run(job, <double_complex *> work)
            else:
                run(job, <double *> work)
            results = job.w + 8 * <Py_ssize_t> job.m * max(job.rank, 0) * (1 + job.is_complex)

    empty, index_type, found = np.empty, np.dtype(np.intp), []
    for i in range(count):
        job = jobs + i
        if job.rank == YIELDED:
            found.append(None)
            continue
        indices, W = empty(job.rank, index_type), empty((job.m, job.rank), tasks[i][0].dtype, "F")
        memcpy(<char *> data(indices, layout), job.selected, job.rank * sizeof(Py_ssize_t))
        memcpy(<char *> data(W, layout), job.w, W.nbytes)
        found.append((indices, W, job.error, job.converged, job.norm))
    return found
