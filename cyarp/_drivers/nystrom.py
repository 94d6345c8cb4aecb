"""Nystrom approximation: randomly pivoted Cholesky, and then the best of too many pivots."""

from typing import NamedTuple

import numpy as np

from .._base import linalg, rounding
from .._base.embedding import Block, Embedding, sketch_left
from .._base.threads import spans
from .._base.types import Array, Indices
from .._sources import Source
from .._steps.refine.refiner import pool_size, refine
from .._steps.select.cholesky import Cholesky
from .._steps.sketch.surrogate import TARGET_HEIGHT

PANEL = 256  # columns of a product that share one bound on their inner dimension


class Factor(NamedTuple):
    pivots: Indices
    F: Array
    error: float  # the trace of the residual

    def errors(self) -> Array:
        """Those of the first 0, 1, 2, ... pivots, each a sum of positive terms."""
        return np.append(linalg.squared_row_norms(self.F.T), self.error)[::-1].cumsum()[::-1]

    def first(self, k: int) -> "Factor":
        rest = float(linalg.squared_row_norms(self.F[:, k:].T).sum())
        return Factor(self.pivots[:k], self.F[:, :k], self.error + rest)

    def fewest(self, allowed: float, least: int) -> "Factor":
        """The shortest start that meets the error, or else all."""
        return self.first(max(int(np.append(self.errors()[:-1] <= allowed, True).argmax()), least))


def _pool_size(k: int) -> int:
    """Rows outside the pool cannot be exchanged in without reading them, so it is a wider one.

    At k = 1000, this takes 12% off the error. A pool of 1.5k takes 18%, in a third more time.
    """
    return pool_size(k + k // 6)


def _ranked(pool: Factor, fixed: int, rng: np.random.Generator) -> Indices:
    """Positions in the pool, the most useful first.

    The trace error of some pivots is the squared error of projecting F on their rows.
    """
    size, target, height = len(pool.pivots), pool.F, 4 * TARGET_HEIGHT
    if len(target) > height:
        target = sketch_left(target, Embedding.single(len(target), Block(height, 2), rng))[0]
    unit = rounding.unit_scale(linalg.norm(target) ** 2, target.dtype) ** 0.5
    return refine(pool.F[pool.pivots] * unit, target * unit, fixed, size, size)[0]


def _subset(pool: Factor, positions: Indices) -> Factor:
    """The factor for some of the pivots, by a rotation that reads nothing more of K."""
    rows = pool.pivots[positions]
    Q = linalg.qr(linalg.adjoint(pool.F[rows]))[0]
    F = np.empty((len(pool.F), len(rows)), Q.dtype, order="F")
    for columns in spans(len(rows), PANEL):  # the rows of pivots are triangular, and Q keeps that
        reach = positions[: columns.stop].max() + 1
        linalg.matmul(pool.F[:, :reach], Q[:reach, columns], out=F[:, columns])
    lost = linalg.squared_row_norms(pool.F) - linalg.squared_row_norms(F)
    return Factor(rows, F, pool.error + max(float(lost.sum()), 0))


def approximate(
    K: Source,
    cap: int,
    rtol: float | None,
    refine: bool,
    keep: Indices,
    exclude: Indices,
    rng: np.random.Generator,
) -> tuple[Factor, float]:
    """Also returns the trace. Kept rows that depend on the others count, but are no pivots."""
    size = min(_pool_size(cap), K.shape[0]) if refine else cap
    state = Cholesky(K, size if rtol is None else min(size, 32), exclude)
    state.force(keep)
    fixed, allowed = state.rank, (rtol or 0) * state.trace

    def current() -> Factor:
        return Factor(state.pivots, state.F, float(state.residual.sum()))

    def needed() -> int:
        state.extend(most, allowed, rng)
        return min(
            state.rank if rtol is None else len(current().fewest(allowed, fixed).pivots), most
        )

    most = cap - (len(keep) - fixed)
    k = most if refine and rtol is None else needed()
    if refine and k > fixed:
        state.extend(_pool_size(k), 0, rng)
        k = needed()  # again, since further pivots may have shown that K is noisy
    state.audit()
    pool = current()
    best = pool.first(k)
    if refine and fixed < min(k, state.rank):
        refined = _subset(pool, _ranked(pool, fixed, rng)[:k])
        if refined.error > max(best.error, allowed):  # the sketch has misled; only rank the first
            refined = _subset(best, _ranked(best, fixed, rng))
        best = refined
    return best if rtol is None else best.fewest(allowed, fixed), state.trace
