"""Nystrom approximation: pivoted Cholesky, and then the best of too many pivots."""

import math
from typing import NamedTuple

import numpy as np

from ..._base import linalg, rounding
from ..._base.embedding import Block, Embedding, sketch_left
from ..._base.threads import spans
from ..._base.types import Array, Indices
from ..._engine.choose import TALL_TARGET
from ..._engine.options import Options
from ..._engine.refine import Pool, pool_size
from ..._sources import Source
from .cholesky import Cholesky, Goal

PANEL = 256  # columns of a product that share one bound on their inner dimension


class Factor(NamedTuple):
    pivots: Indices
    F: Array
    residual: Array  # the diagonal of K - F F*

    @property
    def error(self) -> float:
        return float(self.residual.sum())

    def first(self, k: int) -> "Factor":
        rest = linalg.squared_row_norms(self.F[:, k:])
        return Factor(self.pivots[:k], self.F[:, :k], self.residual + rest)

    def fewest(self, goal: Goal, least: int) -> "Factor":
        """The shortest start that meets the goal, or else all."""
        best, step = self, max(len(self.pivots) // 2, 1)
        while step:  # a bisection in which each trial reads only the columns that it drops
            k = len(best.pivots) - step
            if k >= least and goal.is_met((shorter := best.first(k)).residual):
                best = shorter
            else:
                step //= 2
        return best


def _pool_size(k: int) -> int:
    """Rows outside the pool cannot be exchanged in without reading them, so it is a wider one.

    At k = 1000, this takes 12% off the error. A pool of 1.5k takes 18%, in a third more time.
    """
    return pool_size(k + k // 6)


def _ranked(pool: Factor, fixed: int, rng: np.random.Generator) -> Indices:
    """Positions in the pool, the most useful first.

    The trace error of some pivots is the squared error of projecting F on their rows.
    """
    size, target, height = len(pool.pivots), pool.F, TALL_TARGET
    if len(target) > height:
        target = sketch_left(target, Embedding.single(len(target), Block(height, 2), rng))[0]
    unit = rounding.unit_scale(linalg.norm(target) ** 2, target.dtype) ** 0.5
    return Pool.of(pool.F[pool.pivots] * unit, target * unit, fixed, size).ranked(size)[0]


def _subset(pool: Factor, positions: Indices) -> Factor:
    """The factor for some of the pivots, by a rotation that reads nothing more of K."""
    rows = pool.pivots[positions]
    Q = linalg.qr(linalg.adjoint(pool.F[rows]))[0]
    F = np.empty((len(pool.F), len(rows)), Q.dtype, order="F")
    for columns in spans(len(rows), PANEL):  # the rows of pivots are triangular, and Q keeps that
        reach = positions[: columns.stop].max() + 1
        linalg.matmul(pool.F[:, :reach], Q[:reach, columns], out=F[:, columns])
    lost = linalg.squared_row_norms(pool.F) - linalg.squared_row_norms(F)
    return Factor(rows, F, pool.residual + lost * (lost.sum() > 0))


def approximate(
    K: Source,
    options: Options,
    rtol: float | None,
    max_error: float | None,
    rng: np.random.Generator,
) -> tuple[Factor, Cholesky]:
    """Also returns the state in which it was found. `options.rank` is a cap if there is a
    tolerance. Kept rows that depend on the others count, but are no pivots."""
    cap, refine = options.rank, options.refine
    has_goal = rtol is not None or max_error is not None
    size = min(_pool_size(cap), K.shape[0]) if refine else cap
    state = Cholesky(K, min(size, 32) if has_goal else size, options.exclude)
    state.force(options.keep)
    fixed, draws = state.rank, None if options.selector == "greedy" else rng
    bounds = (
        math.inf if rtol is None else rtol * state.trace,
        math.inf if max_error is None else max_error,
    )
    goal = Goal(*bounds) if has_goal else None

    def shortest(factor: Factor) -> Factor:
        return factor.fewest(state.goal_with_slack(goal), fixed) if goal else factor

    def current() -> Factor:
        return Factor(state.pivots, state.F, state.residual)

    def needed() -> int:
        state.extend(most, goal, draws)
        return min(len(shortest(current()).pivots), most)

    most = cap - (len(options.keep) - fixed)
    k = most if refine and not goal else needed()
    if refine and k > fixed:
        state.extend(_pool_size(k), None, draws)
        k = needed()  # again, since further pivots may have shown that K is noisy
    state.audit()
    pool = current()
    best = pool.first(k)

    def is_worse(other: Factor) -> bool:
        if goal and (strict := state.goal_with_slack(goal)).is_met(best.residual):
            return not strict.is_met(other.residual)
        return other.error > best.error

    if refine and fixed < min(k, state.rank):
        refined = _subset(pool, _ranked(pool, fixed, rng)[:k])
        # If the sketch has misled, or the least trace is not what is wanted, only rank the first.
        best = _subset(best, _ranked(best, fixed, rng)) if is_worse(refined) else refined
    return shortest(best), state
