"""Fit W on some rows, and find out whether it meets a tolerance."""

import math
from typing import NamedTuple

import numpy as np

from .._base.types import Array, Indices
from .._steps.fit import interpolate
from .._steps.fit.estimate import measured_square, residual_squares, upper_bound
from .._steps.fit.interpolant import Interpolant
from .._steps.fit.nested import NestedProjections
from .._steps.refine.bound import REFITS, bounded
from .._steps.select.constraints import Constraints
from .._steps.sketch.surrogate import Surrogate

NEAR_FLOOR = 30  # an interpolation can magnify the rounding errors of a sketch by about this


class Trial(NamedTuple):
    met: bool
    bound: float
    error: float
    indices: Indices
    W: Interpolant
    projected: bool


class Judge(NamedTuple):
    surrogate: Surrogate
    error: float  # what is allowed, in the sketch's unit
    rtol: float
    constraints: Constraints
    refine: bool

    def is_rounding(self, error: float) -> bool:
        return error <= NEAR_FLOOR * self.surrogate.sketch.floor

    def checked(self, W: Interpolant, indices: Indices, projected: bool = False) -> Trial:
        """On the independent sketch, or entry by entry where its own rounding gets in the way."""
        surrogate, sketch, W = self.surrogate, self.surrogate.sketch, W.for_products()

        def factors() -> tuple[Array, Array]:
            return W.matrix(), sketch.team.gather(indices, sketch.A.rows) * sketch.unit

        squares = residual_squares(
            W, surrogate.check, indices, sketch.team, as_formed=self.is_rounding(self.error)
        )
        bound = math.sqrt(upper_bound(squares, surrogate.check_is_exact))
        error = math.sqrt(squares.sum())
        if self.is_rounding(bound) and self.error < bound + sketch.floor:
            square = measured_square(sketch, factors)
            bound, error = (bound, error) if square is None else (math.sqrt(square),) * 2
        return Trial(bound <= self.error, bound, error, indices, W, projected)

    def sketched(self, indices: Indices) -> Trial:
        """With W fitted on the surrogate."""
        A = self.surrogate.sketch.A
        W = interpolate.fit(A, self.surrogate.columns, indices)
        if self.refine:
            W, indices = bounded(W, indices, A.team, self.constraints)
        return self.checked(W, indices)

    def _fewest(self, rows: Indices, at_least: int) -> Trial:
        nested = NestedProjections(self.surrogate, rows, len(self.constraints.keep))
        sure = nested.fewest(self.error, self.rtol)
        k = max(nested.numerical_rank(self.error), at_least)
        # Rows beyond k could only pay the allowance for rounding, which W itself may not need.
        if k < (sure or math.inf) and self.is_rounding(nested.errors(k)[1]):
            trial = self.checked(nested.fit(k), rows[:k], projected=True)
            if trial.met or not sure:
                return trial
        k = max(sure or k, at_least)
        trial = Trial(bool(sure), *nested.errors(k), rows[:k], nested.fit(k), True)
        if self.constraints.bind(self.surrogate.sketch.team):  # W may be too large to be accurate
            actual = self.checked(trial.W, trial.indices, projected=True)
            return trial if trial.error / 2 <= actual.error <= 2 * trial.bound else actual
        return trial

    def projected(self, rows: Indices, cap: int) -> Trial:
        """With the projection on as few of the first rows as will do."""
        at_least, team = max(len(self.constraints.keep), 1), self.surrogate.sketch.team
        for _ in range(1 + REFITS):
            trial = self._fewest(rows[:cap], at_least)
            if not self.refine:
                return trial
            W, indices = bounded(trial.W, trial.indices, team, self.constraints)
            if indices is trial.indices:
                return trial._replace(W=W)
            rows, at_least = np.append(indices, rows[~np.isin(rows, indices)]), len(indices)
        return self.checked(W, indices, projected=True)
