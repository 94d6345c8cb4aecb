"""The route "sketch" for a tolerance: what each round of the search tries."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from functools import cache

import numpy as np

from .._base import linalg
from .._base.embedding import Block
from .._base.types import Array, Indices
from .._engine import interpolate
from .._engine.bound import bounded
from .._engine.forecast import FIRST_RANK, ROOM, Forecast
from .._engine.lanczos import check_error
from .._engine.nested import NestedProjections
from .._engine.options import Decomposition, Options
from .._engine.refine import pool_size
from .._engine.surrogate import TARGET_HEIGHT
from .._engine.tolerance import search
from .._sources import Source
from .arp import fit_width
from .judge import Judge, Tried
from .refinement import Refinement
from .selection import Chooser

CHECK_WIDTH = 64
NARROW, WIDE = 64, 640  # first sketches; beyond that, the sums fall out of the cache
SAMPLES = 3  # that an unrefined method tries, before it gives way to the projection
SPARE = 3  # rows that a projection gets beyond a safe number, since it drops what it can anyway
SAFETY = 1.5  # in the error: it covers the margin of the check, on a residual of any rank
SLACK = 0.1  # in the rank: where SAFETY would cost more, the residual is flat and the margin thin
SPECTRAL_SAFETY = 1.05  # a thinner margin takes that check too many passes to confirm


def decompose(A: Source, options: Options, rng: np.random.Generator) -> Decomposition:
    """The smallest rank found, up to the cap, whose error meets the tolerance."""
    assert options.tolerance is not None
    rtol, atol, spectral = options.tolerance
    if not options.rank:
        return Decomposition.empty(A, 0)
    can_project = A.has_adjoint_everywhere()
    if spectral and not can_project:
        raise TypeError(f"norm=2 needs the adjoint of {A.name}: define rmatvec or rmatmat")
    check = Block.for_rows_of(A.shape[1], CHECK_WIDTH)
    steps = Refinement(A, options, rng, 2 * FIRST_RANK, _first_width(A, options.rank), check)
    surrogate, kept = steps.surrogate, len(options.keep)
    allowed = max(rtol * surrogate.least_norm(), atol * surrogate.unit)
    if surrogate.norm * (1 if surrogate.sketch.norm_is_exact else SAFETY) <= allowed and not kept:
        return Decomposition.empty(A, float(surrogate.norm > 0))

    rounds = _Rounds(Judge(steps, allowed, rtol), can_project)
    if spectral:
        allowed = rounds.spectral_limit(rounds.rough_norm())
    attempts = rounds.spectral if spectral else rounds.frobenius
    best = search(attempts, allowed, max(kept, 1), rounds.cap)
    return best.result._replace(
        indices=surrogate.A.placement.original_indices(best.result.indices),
        error=float(best.result.error / (surrogate.norm or 1)),
        converged=best.met,
    )


def _first_width(A: Source, cap: int) -> int:
    """A stored matrix gives a wide sketch at the price of a narrow one, which may save a pass."""
    if not all(A.team.everyone(A.sketch_is_cheap)):
        return NARROW
    an_eighth = min(A.team.height, A.shape[1]) // 8
    return min(max(an_eighth, 2 * NARROW), WIDE, fit_width(cap))


def _first(errors: Array, aim: float) -> int:
    """The least rank that meets the aim, or else the last."""
    return int(np.append(errors[:-1] <= aim, True).argmax())


class _Rounds:
    """Each forecasts a rank, ranks a pool a little larger than that, and tries its first rows."""

    def __init__(self, judge: Judge, can_project: bool) -> None:
        self.judge, self.steps, self.surrogate = judge, judge.steps, judge.surrogate
        self.options, self.can_project = judge.steps.options, can_project
        assert self.options.tolerance is not None
        self.tolerance = self.options.tolerance
        self.forecast = Forecast(self.surrogate, self.tolerance.spectral, self.steps.rng)
        self.cap = min(self.options.rank, self.steps.constraints.allowed)
        self.samples = 0 if self.options.refine or self.options.fit == "projection" else SAMPLES

    def _pool(self, aim: float, least: int, room: float) -> tuple[Indices, Array, int]:
        """Ranked rows, the errors of their first 0, 1, 2, ..., and the rank that was forecast."""
        surrogate, extra = self.surrogate, self.options.oversample
        needed = len(self.options.keep) + (self.forecast.rank_for(aim, self.cap) or self.cap)
        needed = min(max(needed, least), self.cap)
        size = pool_size(min(int(room * needed), self.cap))
        if surrogate.width < extra + ROOM * size or not self.can_project:
            surrogate.widen(extra + (2 * size if self.can_project else fit_width(size)))
        # Only in the first round may rows that rest on rounding be left out.
        pool = self.steps.pool(size, needed if least <= max(len(self.options.keep), 1) else size)
        return *self.steps.refiner.ranked(pool), needed

    def _samples(self, aim: float, least: int) -> Iterator[Tried]:
        """Fresh samples as they are, so that they keep their law, unless one needs more than
        about twice the rank of a basis, or more accuracy than rounding leaves."""
        judge, surrogate, steps = self.judge, self.surrogate, self.steps
        chooser = Chooser(surrogate.sketch, self.options, steps.constraints, steps.rng)

        def penalty(ranks: Array) -> Array:
            if self.options.fit == "basis":
                return np.asarray(SAFETY * np.sqrt(ranks + 1))
            return np.asarray(SAFETY / np.sqrt(np.maximum(surrogate.free_share(ranks), 0.5)))

        while self.samples:
            needed = self.forecast.rank_for(aim, self.cap) or self.cap
            most = min(pool_size(2 * needed), self.cap) if self.can_project else self.cap
            k = self.forecast.rank_for(aim, most, penalty)
            if judge.is_rounding(aim) or (self.can_project and not k):
                break
            k, self.samples = max(k or most, least), self.samples - 1
            surrogate.widen(2 * k + self.options.oversample)
            Y = chooser.narrowed(surrogate, k)
            selection = chooser.select(Y, surrogate.complete and Y is surrogate.columns, k)
            if self.options.fit == "basis":
                W = chooser.fit(selection)
            else:
                W = interpolate.fit(surrogate.A, surrogate.owned(), selection.indices).formed()
            yield (trial := judge.checked(selection.indices, W))
            aim *= max(judge.allowed / trial.error, 1 / SAFETY)  # a wide miss is only bad luck
        self.samples = 0

    def frobenius(self, aim: float, least: int) -> Iterator[Tried]:
        """A fit on the surrogate, if that takes hardly more rows, and then the projection."""
        yield from self._samples(aim, least)
        judge, steps, cap = self.judge, self.steps, self.cap
        rows, errors, _ = self._pool(aim, least, 1 + SLACK)
        # The surrogate hides a share of the error, and a fit on it loses as much again.
        free = self.surrogate.free_share(np.arange(len(errors)))
        fitting = errors / free
        best = errors / np.sqrt(free) if self.can_project else fitting
        sound = _first(errors, math.hypot(errors[-1], self.surrogate.floor))
        needed = min(_first(best, aim), sound)
        safe = min(_first(best, aim / SAFETY), sound, math.ceil(needed * (1 + SLACK)))

        def fitted(k: int) -> Tried:
            chosen = steps.refined(rows[: pool_size(k)], k, k)[:k]
            return judge.checked(*steps.fitted(chosen, False)[:2])

        if not self.can_project:
            yield fitted(min(max(safe, least), cap, len(rows)))
            return
        k = _first(fitting, aim / SAFETY)
        is_near = fitting[k] <= aim / SAFETY and least <= k <= min(needed * (1 + SLACK) + 1, cap)
        may_fit = self.options.refine and self.options.fit != "projection"
        if is_near and may_fit and not judge.is_rounding(judge.allowed):
            yield fitted(k)
        k = min(max(needed, least), cap, len(rows))
        count = min(max(safe + SPARE, k), cap, len(rows))
        yield judge.projected(steps.refined(rows[: max(pool_size(k), count)], k, k)[:count])

    def rough_norm(self) -> float:
        target = self.surrogate.target(2 * FIRST_RANK + TARGET_HEIGHT)
        return self.steps.team.decide(lambda: linalg.spectral_norm(target))

    def spectral_limit(self, norm: float) -> float:
        return max(self.tolerance.rtol * norm, self.tolerance.atol * self.surrogate.unit)

    def spectral(self, aim: float, least: int) -> Iterator[Tried]:
        """The error of the first k rows of a pool has a part along the other rows, which one pass
        gives for every k, and a part outside the pool, which each failed check reveals."""
        steps, sketch, kept = self.steps, self.surrogate.sketch, len(self.options.keep)
        rows, _, needed = self._pool(aim, least, ROOM)
        needed = min(needed, len(rows))
        rows = steps.refined(rows, needed, needed)[: min(len(rows), self.cap)]
        nested = NestedProjections(self.surrogate, rows, kept)
        gram = nested.gram()

        @cache
        def along(k: int) -> float:
            return sketch.team.decide(lambda: linalg.largest_root(gram[k:, k:]))

        allowed, outside, k = self.spectral_limit(along(0)), 0.0, max(kept, 1)
        sound = max(nested.numerical_rank(allowed), k)
        most = len(rows) if len(rows) == self.cap else max(int(len(rows) / (1 + SLACK)), k)
        while True:
            room = math.sqrt(max((allowed / SPECTRAL_SAFETY) ** 2 - outside**2, 0))
            k = bisect_left(range(sound), True, min(k, sound), key=lambda j: along(j) <= room)
            indices, W = rows[:k], nested.fit(k)
            if self.options.refine:
                W, indices, swaps = bounded(W, indices, steps.team, steps.constraints)
                if swaps:
                    indices, W, _ = steps.fitted(steps.refiner.ranked(indices)[0], True)
            trial = self.judge.checked(indices, W, projected=True)
            met, lower = False, along(min(k, most))  # with more rows, a larger pool is the better
            if k <= most or k == sound < len(rows):
                met, lower = check_error(sketch, W.for_products(), indices, allowed, steps.rng)
            yield trial._replace(
                met=met,
                error=lower,
                offered=len(rows),
                is_spent=self.judge.is_rounding(lower) or sound < most,
            )
            if k >= min(most, sound):
                return
            outside, k = math.sqrt(max(lower**2 - along(k) ** 2, 0)), k + 1 + k // 16
