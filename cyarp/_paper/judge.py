"""Fit W on some rows of a sketched matrix, and find out whether it meets a tolerance."""

import math

import numpy as np

from .._base import rounding
from .._base.types import Array, Indices
from .._engine.bound import REFITS, bounded
from .._engine.certify import measured_square, residual_squares, upper_bound
from .._engine.interpolant import Interpolant
from .._engine.nested import NestedProjections
from .._engine.options import Decomposition
from .._engine.tolerance import Trial
from .refinement import Refinement

Tried = Trial[Decomposition]  # with the team's row numbers, and errors in the sketch's unit


class Judge:
    def __init__(self, steps: Refinement, allowed: float, rtol: float) -> None:
        self.steps, self.surrogate, self.allowed, self.rtol = steps, steps.surrogate, allowed, rtol

    def is_rounding(self, error: float) -> bool:
        return error <= rounding.FIT_GROWTH * self.surrogate.floor

    def _trial(self, found: Decomposition, met: bool, bound: float) -> Tried:
        return Trial(found, met, bound, len(found.indices), self.is_rounding(bound))

    def checked(self, indices: Indices, W: Interpolant, projected: bool = False) -> Tried:
        """On the independent sketch, or entry by entry where its own rounding gets in the way."""
        surrogate, sketch, W = self.surrogate, self.surrogate.sketch, W.for_products()

        def factors() -> tuple[Array, Array]:
            return W.matrix(), sketch.team.gather(indices, sketch.A.rows) * sketch.unit

        squares = residual_squares(
            W, surrogate.check, indices, sketch.team, as_formed=self.is_rounding(self.allowed)
        )
        bound = math.sqrt(upper_bound(squares, surrogate.check_is_exact))
        error = math.sqrt(squares.sum())
        if self.is_rounding(bound) and self.allowed < bound + sketch.floor:
            square = measured_square(sketch, factors)
            bound, error = (bound, error) if square is None else (math.sqrt(square),) * 2
        found = Decomposition(indices, W, error, projected=projected)
        return self._trial(found, bound <= self.allowed, bound)

    def _fewest(self, rows: Indices, at_least: int) -> Tried:
        constraints = self.steps.constraints
        nested = NestedProjections(self.surrogate, rows, len(constraints.keep))
        sure = nested.fewest(self.allowed, self.rtol)
        k = max(nested.numerical_rank(self.allowed), at_least)
        # Rows beyond k could only pay the allowance for rounding, which W itself may not need.
        if k < (sure or math.inf) and self.is_rounding(nested.errors(k)[1]):
            trial = self.checked(rows[:k], nested.fit(k), projected=True)
            if trial.met or not sure:
                return trial
        k = max(sure or k, at_least)
        (bound, error), W = nested.errors(k), nested.fit(k)
        if constraints.bind(self.steps.team):  # W may be too large to be accurate
            actual = self.checked(rows[:k], W, projected=True)
            if not error / 2 <= actual.result.error <= 2 * bound:
                return actual
        return self._trial(Decomposition(rows[:k], W, error, projected=True), bool(sure), bound)

    def projected(self, rows: Indices) -> Tried:
        """With the projection on as few of the first rows as will do."""
        steps, offered = self.steps, len(rows)
        at_least = max(len(steps.constraints.keep), 1)
        for refits in range(REFITS, -1, -1):
            trial = self._fewest(rows, at_least)
            indices, W = trial.result[:2]
            if not steps.options.refine or W is None:
                break
            W, indices, swaps = bounded(W, indices, steps.team, steps.constraints)
            trial = trial._replace(result=trial.result._replace(W=W))
            if not swaps:
                break
            if not refits:
                trial = self.checked(indices, W, projected=True)
                break
            at_least, indices = len(indices), steps.refiner.ranked(indices)[0]
            rows = np.append(indices, rows[~np.isin(rows, indices)])[:offered]
        return trial._replace(offered=offered, is_spent=trial.is_spent or trial.offered < offered)
