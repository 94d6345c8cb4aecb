"""From a sample to a short list of rows for the projection, best first, without reading A."""

import math

import numpy as np

from ..._base import linalg, matrix
from ..._base.embedding import sketch_left
from ..._base.reflectors import Reflectors
from ..._base.types import Array, Indices
from ..._teams.serial import Team
from ..fit.estimate import error_curves
from ..sketch.surrogate import CHECK_WIDTH, Surrogate

DISTANCE_VECTORS = 24
FREE_DIRECTIONS = 16  # of the surrogate, outside the candidates' span, to measure distances in
GRAM_ROUNDING = 1024  # in eps: a pivot this far below the first is still told from its rivals
# A row of low leverage speaks for many others, so pivoting takes it for longer than it is, by this
# power of its leverage. At -1/2 all light rows would tie, and at 0 the first pivots are noisy ones.
FAVOR = -0.4


def with_slack(count: int) -> int:
    """How many rows to check on A, where a sketch says that `count` are enough."""
    return count + count // 16 + 3


def with_longest_rows(surrogate: Surrogate, indices: Indices, count: int) -> Indices:
    """A sample and `count` spare rows, which cannot raise its error.

    A sample now and then misses a heavy row, for which many light ones would have to make up.
    """
    return _with_heaviest(indices, surrogate.row_squares, count, surrogate.sketch.team)


def with_farthest_rows(
    surrogate: Surrogate, indices: Indices, count: int, rng: np.random.Generator
) -> Indices:
    """The same for rows that are heavy only once these are projected out."""
    distances = _distances(surrogate, indices, rng)
    return _with_heaviest(indices, distances, count, surrogate.sketch.team)


def _with_heaviest(indices: Indices, weights: Array, count: int, team: Team) -> Indices:
    keys = -weights
    keys[team.own(indices)[1]] = np.inf
    rows = keys.argpartition(count)[:count] if len(keys) > count else np.arange(len(keys))
    shares = team.everyone((rows + team.first, keys[rows]))
    rows, keys = (np.concatenate(part) for part in zip(*shares, strict=True))
    return np.concatenate([indices, rows[keys.argsort(kind="stable")[:count]]])


def _distances(surrogate: Surrogate, indices: Indices, rng: np.random.Generator) -> Array:
    """A multiple of each row's squared distance from the span of these rows, roughly."""
    # On a narrow matrix they would span everything, and leave no direction to be far in.
    indices = indices[: max(surrogate.width - FREE_DIRECTIONS, surrogate.width // 2, 1)]
    vectors = rng.random((DISTANCE_VECTORS, surrogate.width)).T - 0.5
    vectors[: len(indices)] = 0

    def outside(rows: Array) -> Array:
        factor = Reflectors(surrogate.width, len(rows), rows.dtype)
        factor.append(linalg.adjoint(rows))
        return factor.rotate(vectors, adjoint=False)

    vectors = surrogate.sketch.team.gather_then(indices, surrogate.rows, outside)
    return linalg.squared_row_norms(matrix.times(surrogate.columns, vectors))


def pivoted_qr(columns: Array, others: Array, negligible: float = 0) -> tuple[Indices, Array]:
    """The order in which pivoted QR takes these columns, and Q* times the others.

    Pivoted Cholesky finds that order much faster, until rounding drowns the Gram matrix. The
    pivots so far are then projected out, and it starts again on what they leave, unless the
    squared norms of all those remainders are `negligible`.
    """
    eps, order, done, finished = linalg.eps(columns.dtype), np.arange(columns.shape[1]), 0, []
    while columns.size:
        gram = linalg.gram(columns)
        largest = float(gram.diagonal().real.max())
        negligible = max(negligible, eps**2 * largest)
        if not largest > (negligible if done else 0):
            break
        least = GRAM_ROUNDING * eps * largest
        pivots, taken = linalg.cholesky_pivots(gram, least)
        taken = min(taken, len(columns))
        order[done:], done = order[done:][pivots], done + taken
        if not others.size and (done == len(order) or least <= negligible):
            break
        factor = Reflectors(len(columns), taken, columns.dtype)
        factor.append(columns[:, pivots[:taken]])
        columns = np.asfortranarray(factor.rotate(columns[:, pivots[taken:]], adjoint=True)[taken:])
        others = factor.rotate(others, adjoint=True)
        finished.append(others[:taken])
        others = others[taken:]
    return order, np.concatenate([*finished, others])


def shortlist(
    surrogate: Surrogate,
    candidates: Indices,
    leverage: Array | None,
    tolerance: float,
    guess: int | None,
    rng: np.random.Generator,
) -> tuple[Indices, int]:
    """The candidates in the order of pivoted QR, and how many of them should be enough.

    That is measured on a left sketch of the surrogate, unless the caller has a `guess`.
    """
    team, count = surrogate.sketch.team, min(len(candidates), surrogate.width)
    favor = np.ones(len(candidates))
    if leverage is not None:
        favor = np.maximum(team.gather(candidates, leverage.__getitem__), 1e-8) ** FAVOR
    mixed = np.empty((0, surrogate.width), surrogate.columns.dtype)
    if guess is None:
        own_rng = np.random.default_rng([int(rng.integers(2**63)), team.member])
        mixed = team.add(sketch_left(surrogate.columns, CHECK_WIDTH, own_rng, zeta=2))

    def rank(rows: Array) -> tuple[Indices, int]:
        columns = np.multiply(rows.T, favor, dtype=rows.dtype, order="F")
        # If every row were ten times as far from the pivots, the tolerance would still be met.
        order, rotated = pivoted_qr(columns, mixed.T, tolerance**2 / (100 * team.height))
        likely = guess
        if likely is None:
            room = math.inf if surrogate.complete else surrogate.width
            bounds = error_curves(rotated, count, room, exact=False)[1]
            likely = with_slack(int(np.append(bounds <= tolerance, True).argmax()))
        return candidates[order[:count]], min(count, likely)

    return team.gather_then(candidates, surrogate.rows, rank)
