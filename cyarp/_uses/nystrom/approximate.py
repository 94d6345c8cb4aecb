"""Nystrom approximation at a rank, or with the fewest pivots that meet a tolerance."""

import math
from typing import NamedTuple

import numpy as np

from ..._base import linalg
from ..._base.types import Array, Indices
from ..._engine.options import Options
from ..._sources import Source
from .cholesky import Cholesky, Goal


class Factor(NamedTuple):
    pivots: Indices
    F: Array
    residual: Array  # the diagonal of K - F F*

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


def approximate(
    K: Source,
    options: Options,
    rtol: float | None,
    max_error: float | None,
    rng: np.random.Generator,
) -> tuple[Factor, Cholesky]:
    """Also returns the state in which it was found. `options.rank` is a cap if there is a
    tolerance. Kept rows that depend on the others count, but are no pivots."""
    goal, cap, has_goal = None, options.rank, rtol is not None or max_error is not None
    state = Cholesky(K, min(cap, 32) if has_goal else cap, options.exclude, options.refine)
    if has_goal:
        trace = math.inf if rtol is None else rtol * state.trace
        goal = Goal(trace, math.inf if max_error is None else max_error)
    state.force(options.keep)
    fixed, draws = state.rank, None if options.selector == "greedy" else rng
    state.extend(cap - len(options.keep) + fixed, goal, draws)
    state.audit()
    factor = Factor(state.pivots, state.F, state.residual)
    return factor.fewest(state.goal_with_slack(goal), fixed) if goal else factor, state
