"""RejectionSampleSubmatrix and the block RejectionRPQR loop (the paper's Algorithms 2 and 3)."""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memcpy

from . cimport blas
from .blas cimport dim
from .common cimport (
    bitgen_t, check_interrupt, epsilon, locate, real_part, scalar, scaled, stream_of, sum_abs2,
    uniform,
)
from .householder cimport append_rotated, rotate, workspace

cdef enum:
    TINY = 48  # a dimension up to which single reflectors beat blocks of them
    PIVOTS_PER_ROUND = 96  # at most: wide enough for gemm, but a cheap Gram matrix


cdef inline bint contains(const Py_ssize_t *items, Py_ssize_t size, Py_ssize_t item) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        if items[i] == item:
            return True
    return False


cdef int thin(
    scalar *h, int size, const double *bars, const Py_ssize_t *ids, int limit,
    Py_ssize_t *kept, Py_ssize_t *kept_ids, double *explained,
) except -1 nogil:
    """Accept proposal i if its residual, given those accepted before it, exceeds bars[i].

    The elimination is left-looking, so a rejected proposal costs no column. Column r of the
    Cholesky factor overwrites column r of h, from row kept[r] down.
    """
    cdef int count = 0
    cdef Py_ssize_t i, j
    cdef double start, residual, factor
    cdef scalar *column
    for i in range(size):
        explained[i] = 0
    for i in range(size):
        if count == limit:
            break
        start = real_part(h[i + i * size])
        residual = start - explained[i]
        # A repeated proposal keeps a residual of rounding errors, which must never pass.
        if not residual > max(bars[i], (count + 4) * epsilon(h) * start):
            continue
        if contains(kept_ids, count, ids[i]):
            continue
        column = h + <Py_ssize_t> count * size
        if count < i:
            memcpy(column + i, h + i + i * size, sizeof(scalar) * (size - i))
        if count:
            blas.gemm(c"N", c"C", <int> (size - i), 1, count, -1, h + i, size, h + i, size,
                      1, column + i, size)
        factor = 1 / sqrt(residual)
        column[i] = <scalar> sqrt(residual)
        for j in range(i + 1, size):
            column[j] = scaled(column[j], factor)
            explained[j] += sum_abs2(column + j, 1, 1)
        kept[count] = i
        kept_ids[count] = ids[i]
        count += 1
    return count


def sample_submatrix(scalar[::1, :] h, const double[::1] bars):
    """Run RejectionSampleSubmatrix on the lower triangle of h; return the accepted positions."""
    cdef int size = dim(h.shape[0]), count
    cdef Py_ssize_t[::1] ids = np.arange(size, dtype=np.intp)
    cdef Py_ssize_t[:, ::1] kept = np.empty((2, size), np.intp)
    cdef double[::1] explained = np.empty(size)
    with nogil:
        count = thin(&h[0, 0], size, &bars[0], &ids[0], size, &kept[0, 0], &kept[1, 0],
                     &explained[0])
    return kept.base[0, :count].copy()


cdef void gather(
    const scalar[:, :] rows, const Py_ssize_t *ids, const double *factors, int size, scalar *out,
) noexcept nogil:
    """Make the scaled rows the columns of out, reading in the order that suits their layout."""
    cdef Py_ssize_t d = rows.shape[1], i, j, band
    cdef Py_ssize_t width = d if rows.strides[1] == sizeof(scalar) else 8
    for band in range((d + width - 1) // width):
        for j in range(size):
            for i in range(band * width, min(d, (band + 1) * width)):
                out[i + j * d] = scaled(rows[ids[j], i], factors[j])


cdef inline void move_column(
    scalar *a, Py_ssize_t d, Py_ssize_t old, Py_ssize_t new,
) noexcept nogil:
    if old != new:
        memcpy(a + new * d, a + old * d, sizeof(scalar) * d)


cdef int fetch(
    object propose, double *u, int size, Py_ssize_t *ids, scalar *out, Py_ssize_t d,
) except -1 with gil:
    """Get proposals from Python, for rows that are not in an array at hand."""
    cdef const Py_ssize_t[::1] indices
    cdef const scalar[:, :] rows
    cdef Py_ssize_t i, j
    indices, rows = propose(np.array([u[j] for j in range(size)]))
    for j in range(size):
        ids[j] = indices[j]
        for i in range(d):
            out[i + j * d] = rows[j, i]
    return 0


def run_rounds(
    scalar[::1, :] frame, scalar[::1] tau, bint explicit, Py_ssize_t[::1] chosen,
    Py_ssize_t count, Py_ssize_t block, Py_ssize_t budget, proposals, rng,
):
    """Extend chosen[:count] by randomly pivoted QR; return the new count.

    Stops when `chosen` is full or `budget` proposals are spent. The law is exact as long as no
    row's residual exceeds the bound by which it is proposed.

    `proposals` is a tuple (rows, bounds on their residual norms, running sums of the squared
    bounds), or a function from uniforms to (indices, those rows divided by their bounds).

    `frame` tracks the span of the chosen rows. Normally it holds their packed QR, with `tau`.
    If `explicit`, it starts as the identity and its columns from `count` on span the complement.
    That suits sampling to full rank: proposals get cheaper just as fast as they get rejected.
    """
    cdef int d = dim(frame.shape[0]), k = dim(chosen.shape[0]), done = dim(count)
    cdef int most = dim(block), size, alive, taken, j
    cdef Py_ssize_t wanted = min(max(k // 6, 16), <int> PIVOTS_PER_ROUND)
    cdef int most_alive = <int> min(most, 2 * wanted) if explicit else most
    cdef bint in_memory = isinstance(proposals, tuple)
    cdef const scalar[:, :] rows
    cdef const double[::1] bounds, cdf
    if in_memory:
        rows, bounds, cdf = proposals

    # One allocation, cut up: on small problems each further one would cost as much as a round.
    cdef Py_ssize_t panel = <Py_ssize_t> d * most, square = <Py_ssize_t> most_alive * most_alive
    cdef Py_ssize_t extra = panel if explicit else dim(workspace(most))
    space = np.empty(32 * <Py_ssize_t> most + sizeof(scalar) * (
        (1 + explicit) * panel + square + extra), np.uint8)
    cdef unsigned char[::1] memory = space
    cdef double *u = <double *> &memory[0]
    cdef double *spare = u + most
    cdef Py_ssize_t *ids = <Py_ssize_t *> (spare + most)
    cdef Py_ssize_t *kept = ids + most
    cdef scalar *drawn = <scalar *> &memory[32 * <Py_ssize_t> most]
    cdef scalar *rotated = drawn + panel * explicit
    cdef scalar *gram = rotated + panel
    cdef scalar *work = gram + square
    cdef bitgen_t *stream = stream_of(rng)
    cdef scalar *columns  # one per proposal
    cdef scalar *residuals  # the part of each column outside the span of the chosen rows
    cdef double bar

    with rng.bit_generator.lock, nogil:
        while done < k and budget > 0:
            size = most
            if explicit:
                size = <int> min(most, min(wanted, k - done + 1) * k // (k - done))
            budget -= size

            for j in range(size):
                u[j] = uniform(stream)
            if in_memory:
                for j in range(size):
                    ids[j] = locate(&cdf[0], cdf.shape[0], u[j])
                    spare[j] = 1 / bounds[ids[j]]
                gather(rows, ids, spare, size, drawn)
            else:
                fetch(proposals, u, size, ids, drawn, d)

            columns = drawn
            if done and explicit:
                blas.gemm(c"C", c"N", d - done, size, d, 1, &frame[0, done], d,
                          columns, d, 0, rotated + done, d)
                columns = rotated
            elif done:
                rotate(&frame[0, 0], &tau[0], d, done, True, columns, size, work)
            residuals = columns + done

            # Residuals only shrink during the round, so whatever fails its bar now is out.
            alive = 0
            for j in range(size):
                bar = uniform(stream)
                if (alive < most_alive
                        and sum_abs2(residuals + <Py_ssize_t> j * d, d - done, 1) > bar
                        and not contains(&chosen[0], done, ids[j])):
                    move_column(columns, d, j, alive)
                    ids[alive], u[alive] = ids[j], bar
                    alive += 1

            taken = 0
            if alive:
                blas.herk(alive, d - done, residuals, d, 0, gram, alive)
                taken = thin(gram, alive, u, ids, k - done, kept, &chosen[done], spare)
            for j in range(taken):
                move_column(columns, d, kept[j], j)
            if taken and not explicit:
                append_rotated(&frame[0, 0], &tau[0], d, done, columns, taken, work)
            elif taken and done + taken < k and d <= TINY:
                blas.geqrf(d - done, taken, residuals, d, &tau[0], work, d)
                blas.ormqr(c"R", False, d, d - done, taken, residuals, d, &tau[0], &frame[0, done],
                           d, work, d)
            elif taken and done + taken < k:
                blas.geqrt(d - done, taken, taken, residuals, d, gram, work)
                blas.gemqrt(d, d - done, taken, residuals, d, gram, &frame[0, done], d,
                            work)
            done += taken
            check_interrupt(<Py_ssize_t> d * size)
    return done
