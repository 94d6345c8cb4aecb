"""One attempt at a tolerance: sample at a given rank, fit W, and check the error."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.types import Array, Indices
from .._steps.fit import interpolate
from .._steps.fit.estimate import residual_squares, upper_bound
from .._steps.fit.interpolant import Interpolant
from .._steps.refine.forecast import Forecast
from .._steps.refine.prune import NestedProjections
from .._steps.refine.shortlist import (
    FREE_DIRECTIONS,
    shortlist,
    with_farthest_rows,
    with_longest_rows,
)
from .._steps.sketch.surrogate import Surrogate
from .fixed_rank import Plan, Selection, fit_without_sketch, select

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
    hopeful: bool = False  # the guess is tried before the farthest rows, which cost most, are found

    def within(self, m: int, n: int) -> "Size":
        k = min(self.sample, m, n)
        longest = min(self.longest, m - k)
        return self._replace(
            sample=k, longest=longest, farthest=min(self.farthest, m - k - longest)
        )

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
            enough = 0.8 * self.tolerance.error
            return select(sketch, surrogate.columns, False, k, plan, self.rng, enough=enough)
        block = plan.selection_block(k, sketch.team.height, surrogate.width)
        plain = plan.selector == "rejection" and not (plan.oversample or plan.power_iters)
        basis = self.forecast.take_basis(k) if plain and not block.is_identity else None
        Y = surrogate.narrowed(block) if basis is None else basis
        complete = surrogate.complete and block.is_identity
        return select(sketch, Y, complete, k, plan, self.rng, basis)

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
        bound = math.sqrt(upper_bound(squares, surrogate.check_is_exact))
        met = bound <= self.tolerance.error
        return Trial(met, bound, math.sqrt(squares.sum()), indices, W, False)

    def _candidates(self, size: Size) -> tuple[Indices, Array | None]:
        """A sample and the longest rows, with the leverage of all rows; or just all the rows."""
        if size.total == self.surrogate.sketch.team.height:
            return np.arange(size.total), None
        k, plan = size.sample, self.plan._replace(fit=None)
        indices, _, _, leverage = self._sample(k, plan)
        if plan.oversample or plan.power_iters:  # these leave light rows with next to no leverage
            leverage = self._sample(k, plan._replace(oversample=0, power_iters=0)).leverage
        return with_longest_rows(self.surrogate, indices, size.longest), leverage

    def _guess_will_do(self, size: Size) -> bool:
        """Whether a pass over A for too many rows takes less time than cutting the list would."""
        A = self.surrogate.sketch.A
        if A.team.size > 1 or A.in_memory() is None:
            return False
        entries = A.shape[0] * A.shape[1]
        return entries <= max(BRIEF_PASS / size.guess, 2 * self.surrogate.width * size.total)

    def _lists(self, size: Size) -> Iterator[Indices]:
        """Lists of rows to prune, best row first. Each is made only if the last fell short."""
        surrogate, error, rng = self.surrogate, self.tolerance.error, self.rng
        rows, leverage = self._candidates(size)
        guess = size.guess if self._guess_will_do(size) else None
        if len(rows) < size.total:
            if size.hopeful and guess:
                ordered, likely = shortlist(surrogate, rows, leverage, error, guess, rng)
                yield ordered[: min(likely, self.cap)]
                guess += size.longest
            rows = with_farthest_rows(surrogate, rows, size.farthest, rng)
        rows, likely = shortlist(surrogate, rows, leverage, error, guess, rng)
        for count in sorted({min(likely, self.cap), min(len(rows), self.cap)}):
            yield rows[:count]

    def projection(self, size: Size) -> Trial:
        """Sample rows, add spare ones, and keep the fewest that will do, up to the cap."""
        sketch = self.surrogate.sketch
        size = size.within(sketch.team.height, sketch.A.shape[1])
        self.surrogate.widen(size.total + FREE_DIRECTIONS + self.plan.oversample)
        for rows in self._lists(size):
            nested = NestedProjections(self.surrogate, rows)
            if fewest := nested.fewest(*self.tolerance):
                break
        k = fewest or len(rows)
        return Trial(bool(fewest), *nested.errors(k), rows[:k], nested.fit(k), True)
