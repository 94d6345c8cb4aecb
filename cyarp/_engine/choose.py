"""The default's candidates: the pivot rows of an LU factorization of a narrow sketch.

That is the selection of Dong and Martinsson (arXiv:2104.05877). Of a tall matrix, only a shortlist
of rows is factored. It is drawn by leverage scores, which are estimated as in Drineas,
Magdon-Ismail, Mahoney and Woodruff (arXiv:1109.3843).
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._base import linalg, matrix, rounding
from .._base.embedding import ZETA, Block, Embedding, sketch_dense, sketch_right
from .._base.types import NO_ROWS, Array, Indices, Matrix
from .._sources import Source
from .constraints import Constraints
from .surrogate import TARGET_HEIGHT, Surrogate

LEADING = 16  # combinations that get a power step; at higher ranks the first pivots matter less
DETECTORS = 16  # random vectors, enough to tell the rows that stand out
OTHERS = 32  # rows beside the pivots; more hardly lower the error
DRAWS = 3  # of a shortlist. A second one is seldom needed.


def shortlist_size(size: int) -> int:
    """So many rows hold one from nearly every cluster that a pool of this size needs."""
    return 6 * size + 512


def is_tall(A: Source, size: int) -> bool:
    """Whether a shortlist saves more than the few thousand rows that it costs to draw."""
    return A.placement.original.height > 2 * shortlist_size(size) + 4096


def target_height(A: Source, size: int) -> int:
    """To give leverage scores, the left sketch must have more rows than the pool."""
    return max(TARGET_HEIGHT, (size + TARGET_HEIGHT // 2) * is_tall(A, size))


class Pool(NamedTuple):
    """Pivots are extreme rows, but the least error often comes from the middle of a cluster. So a
    few `others`, drawn in proportion to their squared norms, are offered in exchange."""

    rows: Indices
    others: Indices = NO_ROWS


class Mixer(NamedTuple):
    """Random combinations of the columns of Y, each of about unit norm."""

    dense: Array
    sparse: Embedding | None = None

    @classmethod
    def draw(cls, surrogate: Surrogate, size: int, rng: np.random.Generator) -> "Mixer":
        """Sparse combinations are the cheaper, but a few of them might lose rank."""
        width = surrogate.width
        count = size if size <= 2 * LEADING else LEADING
        dense = (rng.random((count, width)).T - 0.5) * math.sqrt(12 / width)
        block = Block(size - count, ZETA, math.sqrt((size - count) / width))
        sparse = surrogate.narrowing(block) if block.width else None
        return cls(dense.astype(surrogate.A.dtype, copy=False), sparse)

    @property
    def size(self) -> int:
        return int(self.dense.shape[1] + (self.sparse.width - 1 if self.sparse else 0))

    def sharpened(self, target: Array) -> "Mixer":
        """With the first ones turned toward the leading singular vectors of Y, by a step of the
        power method on its left sketch. The rest stay random, in case that has lost a direction."""
        dense, count = self.dense.copy(order="F"), min(self.size // 2, LEADING, len(target))
        if count:
            Q = linalg.qr(linalg.matmul(target, dense[:, :count]), overwrite=True)[0]
            V = linalg.adjoint_matmul(target, Q)
            lengths = np.sqrt(linalg.squared_row_norms(V.T))
            np.divide(V, lengths, out=dense[:, :count], where=lengths > 0, casting="same_kind")
        return Mixer(dense, self.sparse)

    def avoiding(self, rows: Array) -> "Mixer":
        """One combination fewer for each of these rows, which the others send to zero."""
        Q = scipy.linalg.qr(linalg.adjoint(self.mix(rows)), check_finite=False)[0]
        return Mixer(self.unmix(Q[:, len(rows) :]))

    def mix(self, Y: Matrix) -> Array:
        if self.sparse is None:
            return matrix.times(Y, self.dense)
        if not isinstance(Y, np.ndarray):
            rest = matrix.to_dense(sketch_right(Y, self.sparse))
            return matrix.dense_side_by_side(matrix.times(Y, self.dense), rest)
        mixed, count = np.empty((len(Y), self.size + 1), Y.dtype, order="F"), self.dense.shape[1]
        sketch_dense(Y, self.sparse, mixed[:, count:])
        linalg.matmul(Y, self.dense, out=mixed[:, :count])
        return mixed[:, :-1]

    def unmix(self, X: Array) -> Array:
        """The vectors whose products with Y are mix(Y) @ X."""
        vectors = linalg.matmul(self.dense, X[: self.dense.shape[1]])
        if self.sparse is not None:
            vectors += self.sparse.transposed().T @ X[self.dense.shape[1] :]
        return vectors


def _sound(factor: Array, at_least: int) -> Array | None:
    """Which pivots the layout of A cannot change, unless too few are such."""
    sizes = abs(factor.diagonal())
    sound: Array = sizes > rounding.reproducible(sizes.dtype) * sizes.max()
    return sound if np.count_nonzero(sound) >= at_least else None


def _solved(factor: Array, least_pivot: float, noise: Array) -> Array:
    """U^-1 noise, for U the upper triangle of a factor, with its small pivots raised."""
    U, pivots = np.array(factor, order="F"), factor.diagonal()
    np.fill_diagonal(U, np.where(abs(pivots) > least_pivot, pivots, least_pivot or 1))
    solved: Array = linalg.lapack("trtrs", U, noise.astype(U.dtype))[0]
    return solved


def shortlist(
    A: Source, weights: Array, count: int, barred: Indices, rng: np.random.Generator
) -> Indices:
    """A priority sample of rows, in proportion to these weights of the ones held here."""
    team, original, kept = A.placement
    uniforms = original.stream(rng, 1).random(original.local)
    keys = (weights + np.finfo(float).tiny) / (1 - (uniforms if kept is None else uniforms[kept]))
    keys[barred] = 0
    return team.heaviest(keys, count)


def lu_pool(
    surrogate: Surrogate,
    size: int,
    at_least: int,
    constraints: Constraints,
    rng: np.random.Generator,
) -> Pool:
    """The kept rows and then pivots: `size` in all, or fewer if the rest would rest on rounding."""
    Y, (team, original, _), keep = surrogate.columns, surrogate.A.placement, constraints.keep
    if size == len(keep):
        return Pool(keep)
    target, drawn = (
        surrogate.target(target_height(surrogate.A, size)),
        Mixer.draw(surrogate, size, rng),
    )
    is_short = not is_tall(surrogate.A, size)
    mixer = team.decide(lambda: drawn.sharpened(target))
    barred, size, at_least = constraints.excluded, size - len(keep), max(at_least - len(keep), 1)
    if len(keep):
        mixer = team.gather_then(keep, surrogate.rows, mixer.avoiding)
        barred = np.append(barred, team.own(keep)[1])

    uniforms = rng.random(OTHERS)

    def mixed(local: Indices) -> Array:  # they ascend
        return mixer.mix(Y if len(local) == Y.shape[0] else matrix.ascending_rows(Y, local))

    def pivots(Z: Array) -> tuple[Pool, Array]:
        weights = linalg.squared_row_norms(Z[:, :LEADING])
        factor, places = linalg.lu(Z)
        if (sound := _sound(factor, at_least)) is not None:
            places = places[sound]
        weights[places] = 0
        cdf = weights.cumsum()
        others = np.unique(cdf[:-1].searchsorted(uniforms * cdf[-1], "right"))
        return Pool(np.append(keep, listed[places]), listed[others[weights[others] > 0]]), factor

    if is_short:
        listed = np.arange(team.height)
        if constraints.bind(team):
            listed = np.concatenate(
                team.everyone(np.delete(np.arange(team.local), barred) + team.first)
            )
        return team.gather_then(listed, mixed, lambda Z: pivots(Z)[0])

    noise, pool = rng.standard_normal((size, DETECTORS)), Pool(keep)
    scale = surrogate.norm / math.sqrt(len(target))  # of a row of the target

    def by_leverage() -> Array:
        R = linalg.r_factor(np.asfortranarray(mixer.mix(target)))
        level = rounding.eps if _sound(R, at_least) is None else rounding.reproducible
        return mixer.unmix(_solved(R, level(R.dtype) * scale, noise))

    def verified(Z: Array) -> tuple[Pool, Array | None]:
        """LU on all rows would have no multiplier above 1. If the target shows that their mean
        square is, the shortlist has missed a direction, and these detectors will find it."""
        pool, factor = pivots(Z)
        level = rounding.sketch_error(original.height, Z.dtype)
        detectors = mixer.unmix(_solved(factor, level * scale, noise))
        most = math.sqrt(original.height) * linalg.norm(noise)
        return pool, detectors if linalg.norm(linalg.matmul(target, detectors)) > most else None

    detectors: Array | None = team.decide(by_leverage)
    for _ in range(DRAWS):
        if detectors is not None:
            scores = linalg.squared_row_norms(surrogate.times(detectors))
            drawn_rows = shortlist(surrogate.A, scores, shortlist_size(size), barred, rng)
            listed = np.union1d(pool.rows[len(keep) :], drawn_rows)
            pool, detectors = team.gather_then(listed, mixed, verified)
    return pool
