"""Choose rows on a sample, at a cost that is free of the size of A.

The candidates are the pivot rows of LU on a few combinations of the columns, as in Dong and
Martinsson (arXiv:2104.05877). The small core then keeps the best of them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base import linalg, matrix, rounding
from .._base.embedding import ZETA, Block, Embedding, sketch_dense, sketch_left, sketch_right
from .._base.threads import spans
from .._base.types import Array, Indices
from .refine import Pool
from .sample import Sample
from .surrogate import WHOLE, Surrogate, fit_width

TARGET_HEIGHT = 128  # of a left sketch that prices a row to 12%, or sqrt(2 / 128), at any rank
TALL_TARGET = 4 * TARGET_HEIGHT  # where accuracy counts for more than time
LEADING = 16  # combinations that get a power step; at higher ranks the first pivots matter less
OTHERS = 32  # rows beside the pivots; more hardly lower the error


class Choice(NamedTuple):
    """Or, with no rows, the size of a pool that should be large enough."""

    rows: Indices  # ranked
    errors: Array  # the squares that the projections on the first 0, 1, ... should have
    projects: bool = False  # W is to be fitted on A itself
    size: int = 0


Select = Callable[[Pool, Array], Choice]
"""Positions in a pool, given the share of each rank's squared error that shows on its target."""


def target_maker(Y: Surrogate, sample: Sample, height: int) -> Callable[[Array], Array]:
    """From the rows of the sample to a few that have the errors of all rows, in the mean."""
    count, factors = len(sample.rows), sample.factors
    # All members draw, to stay in step. Two entries for each row preserve single norms.
    embedding = Embedding.single(count, Block(height, 2), Y.rng) if count > height else None

    def target(X: Array) -> Array:
        X = X if factors is None else X * factors.astype(X.real.dtype)[:, None]
        return X if embedding is None else sketch_left(X, embedding)[0]

    return target


def visible(Y: Surrogate, sample: Sample, ranks: Array) -> Array:
    """The share of a squared error that shows on a sample of Y. A selected row has no error, but
    the rows that it stands for have."""
    return Y.free_share(ranks) * (1 - ranks / len(sample.rows) * (sample.factors is not None))


def _pivots(X: Array, T: Array, mix: Array, rest: Embedding | None, least: int) -> Indices:
    """LU's for X times [mix, rest]; but for those that rounding decides, if `least` are left.

    The first combinations get a step of the power method on the target T. The others stay random,
    in case that has lost a direction.
    """
    size = mix.shape[1] + (rest.width - 1 if rest else 0)
    if lead := min(size // 2, LEADING, len(T)):
        Q = linalg.qr(linalg.matmul(T, mix[:, :lead]), overwrite=True)[0]
        V = linalg.adjoint_matmul(T, Q)
        mix[:, :lead] = V / np.sqrt(linalg.squared_row_norms(V.T) + np.finfo(float).tiny)
    Z = np.empty((len(X), size + 1), X.dtype, order="F")
    if rest:
        sketch_dense(X, rest, Z[:, mix.shape[1] :])
    linalg.matmul(X, mix, out=Z[:, : mix.shape[1]])
    factor, places = linalg.lu(Z[:, :size])
    sizes = abs(factor.diagonal())
    is_sound = sizes > rounding.reproducible(X.dtype) * sizes.max()
    return places[is_sound] if np.count_nonzero(is_sound) >= least else places


def choose(Y: Surrogate, sample: Sample, size: int, least: int, select: Select) -> Choice:
    """From a pool of `size` rows, or of `least` if the rest would rest on rounding."""
    rng, dtype, fixed, width = Y.rng, Y.A.dtype, sample.open.start, Y.width
    shares, narrowing = visible(Y, sample, np.arange(size + 1)), None
    if width > fit_width(size) + 2 * WHOLE:
        width = fit_width(size) - size
        narrowing = Embedding.single(Y.width, Block(width, ZETA), rng)
        shares *= 1 - np.arange(size + 1) / width
    # Sparse combinations are the cheaper, but lose rank unless there are plenty of columns to mix.
    dense = LEADING if 2 * LEADING < size - fixed <= width // 2 else size - fixed
    mix = np.asfortranarray((rng.random((dense, width)).T - 0.5) * (12 / width) ** 0.5, dtype)
    block = Block(size - fixed - dense, ZETA, ((size - fixed - dense) / width) ** 0.5)
    rest = Embedding.single(width, block, rng) if block.width else None
    target, uniforms = target_maker(Y, sample, TARGET_HEIGHT), rng.random(OTHERS)

    def fetch(local: Indices) -> Array:
        if narrowing is not None:
            pieces = spans(len(local), OTHERS)
            return np.vstack([sketch_right(Y.rows(local[some]), narrowing) for some in pieces])
        if len(local) == Y.team.height and not Y.constraints.bind(Y.team) and Y.view.unit == 1:
            return matrix.to_dense(Y.columns)
        return Y.rows(local)

    def on_sample(X: Array) -> Choice:
        T, places = target(X), np.arange(fixed)
        if size > fixed:
            free = X[sample.open], T
            if fixed:  # what the kept rows leave
                kept = X[linalg.independent_rows(X[:fixed], rounding.ROW_ERROR * Y.norm)]
                free = linalg.outside(free[0], kept), linalg.outside(T, kept)
            places = np.append(places, fixed + _pivots(*free, mix, rest, max(least - fixed, 1)))
        # Pivots are extreme rows, but the least error often comes from the middle of a cluster.
        count, weights = len(places), linalg.squared_row_norms(X[: sample.open.stop, -LEADING:])
        weights[places] = 0
        cdf = (
            weights if sample.factors is None else weights * sample.factors[: len(weights)] ** 2
        ).cumsum()
        others = np.unique(cdf[:-1].searchsorted(uniforms * cdf[-1], "right"))
        places = np.append(places, others[weights[others] > 0])
        choice = select(Pool(X[places], T, fixed, count), shares[: count + 1])
        return choice._replace(rows=sample.rows[places[choice.rows]])

    return Y.team.gather_then(sample.rows, fetch, on_sample)
