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

BRIEF_PASS = 1 << 24  # terms in a product with A that takes about a millisecond


class Tolerance(NamedTuple):
    error: float  # what is allowed, going by the sketch
    rtol: float


class Size(NamedTuple):
    """How many rows a projection chooses from."""

    sample: int
    longest: int  # spare rows of each kind
    farthest: int
    guess: int  # at most this many should be kept

    def within(self, m: int, n: int) -> "Size":
        k = min(self.sample, m, n)
        longest = min(self.longest, m - k)
        return Size(k, longest, min(self.farthest, m - k - longest), self.guess)

    @property
    def total(self) -> int:
        return self.sample + self.longest + self.farthest


class Trial(NamedTuple):
    met: bool
    bound: float
    error: float
    indices: Indices
    W: Interpolant
    projected: bool


@dataclass
class Attempts:
    """What all attempts of one search share."""

    surrogate: Surrogate
    forecast: Forecast
    tolerance: Tolerance
    cap: int
    plan: Plan
    rng: np.random.Generator

    def _sample(self, k: int, plan: Plan) -> Selection:
        surrogate, sketch = self.surrogate, self.surrogate.sketch
        if plan.selector == "rpqr":  # it reads A itself, and knows its error as it goes
            plan = plan._replace(enough=0.8 * self.tolerance.error)
            return select(sketch, surrogate.columns, False, k, plan, self.rng)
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

    def _candidates(self, size: Size) -> tuple[Indices, Array | None]:
        """A sample with spare rows, and the leverage of all rows if some are left out."""
        if size.total == self.surrogate.sketch.team.height:
            return np.arange(size.total), None
        k, plan = size.sample, self.plan._replace(fit=None)
        indices, _, _, leverage = self._sample(k, plan)
        if plan.oversample or plan.power_iters:  # these leave light rows with next to no leverage
            leverage = self._sample(k, plan._replace(oversample=0, power_iters=0)).leverage
        indices = with_spare_rows(self.surrogate, indices, size.longest, size.farthest, self.rng)
        return indices, leverage

    def _guess_will_do(self, size: Size) -> bool:
        """Whether a pass over A for too many rows takes less time than cutting the list would."""
        A = self.surrogate.sketch.A
        if A.team.size > 1 or A.in_memory() is None:
            return False
        entries = A.shape[0] * A.shape[1]
        return entries <= max(BRIEF_PASS / size.guess, 2 * self.surrogate.width * size.total)

    def projection(self, size: Size) -> Trial:
        """Sample rows, add spare ones, and keep the fewest that will do, up to the cap."""
        surrogate, sketch, tolerance = self.surrogate, self.surrogate.sketch, self.tolerance
        # Without the farthest rows, a sample that falls short is no base for a low rank.
        most = self.cap if size.farthest else min(size.sample, self.cap)
        size = size.within(sketch.team.height, sketch.A.shape[1])
        surrogate.widen(size.total + FREE_DIRECTIONS + self.plan.oversample)
        guess = size.guess if self._guess_will_do(size) else None
        candidates, likely = shortlist(
            surrogate, *self._candidates(size), tolerance.error, guess, self.rng
        )
        for count in sorted({min(likely, most), min(len(candidates), most)}):
            nested = NestedProjections(surrogate, candidates[:count])
            if fewest := nested.fewest(*tolerance):
                break
        k = fewest or count
        return Trial(bool(fewest), *nested.errors(k), candidates[:k], nested.fit(k), True)
