"""One attempt at a tolerance: sample at a given rank, fit W, and check the error."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ._algorithm import Plan, Selection, fit_without_sketch, select
from ._steps import interpolate
from ._steps.estimate import residual_squares, upper_bound
from ._steps.forecast import Forecast
from ._steps.interpolate import Interpolant
from ._steps.prune import NestedProjections
from ._steps.shortlist import FREE_DIRECTIONS, shortlist, with_spare_rows
from ._steps.surrogate import Surrogate
from ._types import Array, Indices

BRIEF_PASS = 1 << 24  # terms in a product with A that takes less time than shortening it would


class Tolerance(NamedTuple):
    error: float  # what is allowed, going by the sketch
    rtol: float


class Trial(NamedTuple):
    met: bool
    bound: float
    error: float
    indices: Indices
    W: Interpolant
    projected: bool


@dataclass
class Attempts:
    surrogate: Surrogate
    forecast: Forecast
    tolerance: Tolerance
    cap: int
    plan: Plan
    rng: np.random.Generator

    def _sample(self, k: int, plan: Plan) -> Selection:
        surrogate, sketch = self.surrogate, self.surrogate.sketch
        block = plan.selection_block(k, sketch.team.height, surrogate.width)
        plain = plan.selector == "rejection" and not (plan.oversample or plan.power_iters)
        basis = self.forecast.take_basis(k) if plain and not block.is_identity else None
        Y = surrogate.narrowed(block) if basis is None else basis
        complete = surrogate.complete and block.is_identity
        return select(sketch, Y, complete, k, plan._replace(basis=basis), self.rng)

    def cheap_fit(self, k: int) -> Trial:
        """Sample k rows, and fit W on the basis or the surrogate."""
        surrogate, sketch, plan = self.surrogate, self.surrogate.sketch, self.plan
        surrogate.widen((k + k // 4 if plan.fit == "basis" else 2 * k) + plan.oversample)
        selection = self._sample(k, plan)
        indices = selection.indices
        if plan.fit == "basis":
            W = fit_without_sketch(sketch, selection, plan)
        else:
            W = interpolate.fit_sketch(sketch, surrogate.columns, indices, self.rng)
        squares = residual_squares(W, surrogate.check, indices, sketch.team)
        bound, error = upper_bound(squares, surrogate.check_is_exact), squares.sum()
        met = math.sqrt(bound) <= self.tolerance.error
        return Trial(met, math.sqrt(bound), math.sqrt(error), indices, W, False)

    def _candidates(self, k: int, spare: int) -> tuple[Indices, Array | None]:
        """A sample of k rows with spare ones, and the leverage of all rows if some are left out."""
        if k + spare == self.surrogate.sketch.team.height:
            return np.arange(k + spare), None
        plan = self.plan._replace(fit=None)
        selection = self._sample(k, plan)
        leverage = selection.leverage
        if plan.oversample or plan.power_iters:  # these leave light rows with next to no leverage
            leverage = self._sample(k, plan._replace(oversample=0, power_iters=0)).leverage
        return with_spare_rows(self.surrogate, selection.indices, spare, self.rng), leverage

    def projection(self, k: int, spare: int, guess: int) -> Trial:
        """Sample k rows, add spare ones, and keep the fewest that will do, up to the cap.

        Where a pass over A is brief, the best `guess` of them are tried first.
        """
        surrogate, A, tolerance = self.surrogate, self.surrogate.sketch.A, self.tolerance
        m, n = A.team.height, A.shape[1]
        k = min(k, m, n)
        spare = min(spare, m - k)
        surrogate.widen(k + spare + FREE_DIRECTIONS + self.plan.oversample)
        candidates, leverage = self._candidates(k, spare)
        brief = A.team.size == 1 and A.in_memory() is not None and m * n * guess <= BRIEF_PASS
        candidates, likely = shortlist(
            surrogate, candidates, leverage, tolerance.error, guess if brief else None, self.rng
        )
        for count in sorted({min(likely, self.cap), min(len(candidates), self.cap)}):
            nested = NestedProjections(surrogate, candidates[:count])
            if fewest := nested.fewest(*tolerance):
                break
        k = fewest or count
        return Trial(bool(fewest), *nested.errors(k), candidates[:k], nested.fit(k), True)
