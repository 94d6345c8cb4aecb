"""RejectionSampleSubmatrix and the block RejectionRPQR loop (the paper's Algorithms 2 and 3)."""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memcpy, memmove, memset

from . cimport blas
from .blas cimport dim, sum_abs2
from .common cimport (
    PREFETCH, abs2, bitgen_t, check_interrupt, epsilon, locate, real_part, scalar, scaled,
    stream_of, uniform,
)
from .householder cimport rotate, triangularize, turn, workspace

cdef enum:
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
    memset(explained, 0, size * sizeof(double))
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
        memmove(column + i, h + i + i * size, sizeof(scalar) * (size - i))
        blas.gemm(c"N", c"C", size - i, 1, count, -1, h + i, size, h + i, size, 1, column + i, size)
        factor = 1 / sqrt(residual)
        column[i] = <scalar> sqrt(residual)
        for j in range(i + 1, size):
            column[j] = scaled(column[j], factor)
            explained[j] += abs2(column[j], 1)
        kept[count], kept_ids[count], count = i, ids[i], count + 1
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
    const scalar[:, :] rows, const Py_ssize_t *ids, const double *factors, Py_ssize_t size,
    scalar *out, bint as_rows,
) noexcept nogil:
    """Make the scaled rows the columns of out, or its rows, which suits a column-major source."""
    cdef Py_ssize_t d = rows.shape[1], i, j
    if as_rows:  # each entry is a cache line of its own, so the next column's is fetched meanwhile
        for i in range(d):
            for j in range(size):
                PREFETCH(<const char *> &rows[ids[j], i] + rows.strides[1])
                out[j + i * size] = scaled(rows[ids[j], i], factors[j])
    else:
        for j in range(size):
            for i in range(d):
                out[i + j * d] = scaled(rows[ids[j], i], factors[j])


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
    scalar[::1, :] frame, scalar[::1] tau, Py_ssize_t[::1] chosen, Py_ssize_t count,
    Py_ssize_t block, Py_ssize_t budget, proposals, rng,
):
    """Extend chosen[:count] by randomly pivoted QR; return the new count.

    Stops when `chosen` is full or `budget` proposals are spent. The law is exact as long as no
    row's squared residual exceeds the weight by which it is proposed.

    `proposals` is a tuple (rows, weights, the running sums of those), or a function from uniforms
    to (indices, those rows divided by the roots of their weights).

    `frame` and `tau` hold the packed QR of the chosen rows. If `tau` is None, `frame` is instead a
    square of zeros, in which the loop keeps a basis for their complement. That suits sampling to
    full rank, since proposals then get cheaper just as fast as they get rejected.
    """
    cdef int d = dim(frame.shape[0]), k = dim(chosen.shape[0]), done = dim(count)
    cdef bint explicit = tau is None, in_memory = isinstance(proposals, tuple), as_rows
    cdef Py_ssize_t wanted = min(max(k // 6, 16), <int> PIVOTS_PER_ROUND)
    cdef int most = dim(block), most_alive = <int> min(most, 2 * wanted) if explicit else most
    cdef Py_ssize_t size, left, height, alive, taken, j
    cdef const scalar[:, :] rows
    cdef const double[::1] weights, cdf
    if in_memory:
        rows, weights, cdf = proposals

    # One allocation, cut up: on small problems each further one would cost as much as a round.
    cdef Py_ssize_t panel = <Py_ssize_t> d * most, square = <Py_ssize_t> most_alive * most_alive
    cdef Py_ssize_t extra = 2 * wanted * (d + 2 * wanted) if explicit else workspace(d, most)
    cdef unsigned char[::1] memory = np.empty(
        32 * <Py_ssize_t> most + sizeof(scalar) * (panel + square + (1 + explicit) * extra), "u1")
    cdef double *u = <double *> &memory[0]
    cdef double *spare = u + most
    cdef Py_ssize_t *ids = <Py_ssize_t *> (spare + most)
    cdef Py_ssize_t *kept = ids + most
    cdef scalar *drawn = <scalar *> &memory[32 * <Py_ssize_t> most]
    cdef scalar *gram = drawn + panel
    cdef scalar *work = gram + square
    cdef scalar *columns  # one per proposal, of `height` entries,
    cdef scalar *residuals  # of which the last `left` lie outside the span of the chosen rows
    cdef bitgen_t *stream = stream_of(rng)
    cdef double bar

    with rng.bit_generator.lock, nogil:
        for j in range(d if explicit else 0):
            frame[j, j] = 1
        while done < k and budget > 0:
            left, size = d - done, most
            if explicit:  # the acceptance rate is left / k; tiny problems aim to end in one round
                size = <int> min(most, (min(wanted, left + 1) if k > wanted else 2 * wanted)
                                 * k // left)
            budget -= size

            for j in range(size):
                u[j] = uniform(stream)
            as_rows = in_memory and explicit and done and rows.strides[0] == sizeof(scalar)
            if in_memory:
                for j in range(size):
                    ids[j] = locate(&cdf[0], cdf.shape[0], u[j])
                    spare[j] = 1 / sqrt(weights[ids[j]])
                gather(rows, ids, spare, size, drawn, as_rows)
            else:
                fetch(proposals, u, size, ids, drawn, d)

            columns, height = drawn, d
            if done and explicit:
                columns, height = work + extra, left
                blas.gemm(c"C", c"T" if as_rows else c"N", left, size, d, 1, &frame[0, done], d,
                          drawn, size if as_rows else d, 0, columns, left)
            elif done:
                rotate(&frame[0, 0], &tau[0], d, done, True, columns, size, work)
            residuals = columns + height - left

            # Residuals only shrink during the round, so whatever fails its bar now is out.
            alive = 0
            for j in range(size):
                bar = uniform(stream)
                if (alive < most_alive
                        and sum_abs2(residuals + j * height, left, 1) > bar
                        and not contains(&chosen[0], done, ids[j])):
                    memmove(columns + alive * height, columns + j * height, sizeof(scalar) * height)
                    ids[alive], u[alive] = ids[j], bar
                    alive += 1

            taken = 0
            if alive:
                blas.herk(alive, left, residuals, height, 0, gram, alive)
                taken = thin(gram, alive, u, ids, k - done, kept, &chosen[done], spare)
            for j in range(taken):
                memmove(columns + j * height, columns + kept[j] * height, sizeof(scalar) * height)
            if taken and not explicit:
                memcpy(&frame[0, done], columns, sizeof(scalar) * d * taken)
                triangularize(&frame[done, done], d, left, left, taken, taken, &tau[done], work)
            elif 0 < taken < left:  # so that the first columns of the basis span the new rows
                turn(&frame[0, done], d, d, left, residuals, taken, work)
            done += taken
            check_interrupt(d * size)
    return done
