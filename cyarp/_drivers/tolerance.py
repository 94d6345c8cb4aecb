"""Decomposition to a tolerance: predict the rank, sample afresh at that rank, and check.

A failed attempt is never topped up with more pivots, which would lose the (k + 1) guarantee.
"""

import numpy as np

from .._base.types import Array
from .._sources import Source
from .._steps.fit.interpolant import Interpolant
from .._steps.refine.forecast import Forecast, Penalty
from .._steps.refine.shortlist import with_slack
from .._steps.sketch.surrogate import Surrogate
from .attempts import Attempts, Size, Tolerance, Trial
from .fixed_rank import Decomposition, Plan

CHEAP_ATTEMPTS = 3  # before a cheap fit gives way to the projection
FEW_ROWS = 16  # a sample this small seldom misses a row that the longest ones do not make up for
SAFETY = 1.5  # in the error: where a few more rows buy this, they save most second attempts


def decompose_to_tolerance(
    A: Source, rtol: float, atol: float, cap: int, plan: Plan, rng: np.random.Generator
) -> Decomposition:
    """The smallest rank found, up to `cap`, whose error is at most max(rtol |A|, atol)."""
    A = A.compacted(1)
    cap = min(cap, A.team.height)
    surrogate = Surrogate(A, cap, rng)
    sketch = surrogate.sketch
    tolerance = Tolerance(max(rtol * surrogate.least_norm(), atol * sketch.unit), rtol)
    if sketch.norm * (1 if sketch.norm_is_exact else 1.5) <= tolerance.error:
        nothing, no_columns = np.empty(0, np.intp), np.empty((A.shape[0], 0), A.dtype)
        W = Interpolant.of(A, nothing, no_columns, np.empty((0, 0), A.dtype))
        return Decomposition(nothing, W, float(sketch.norm > 0))

    best = _search(surrogate, tolerance, cap, plan, rng)
    return Decomposition(
        A.placement.original_indices(best.indices),
        best.W,
        float(best.error / sketch.norm),
        converged=best.met,
        projected=best.projected and plan.fit != "projection",
    )


def _search(
    surrogate: Surrogate, tolerance: Tolerance, cap: int, plan: Plan, rng: np.random.Generator
) -> Trial:
    A, forecast = surrogate.sketch.A, Forecast(surrogate, cap, rng)
    attempt, floor = Attempts(surrogate, forecast, tolerance, cap, plan, rng), forecast.floor

    def penalty(ranks: Array) -> Array:
        if plan.fit == "basis":
            return np.asarray(1.2 * np.sqrt(ranks + 1))
        room = np.inf if surrogate.complete else surrogate.width
        return np.asarray(1.25 / np.sqrt(np.maximum(1 - ranks / room, 0.5)))

    project, aim, k, attempts = plan.fit == "projection", tolerance.error, 0, 0
    best: Trial | None = None
    while True:
        if not project:
            wanted = _cheap_rank(forecast, aim, cap, penalty)
            if wanted is None or attempts >= CHEAP_ATTEMPTS or k == cap:
                project = all(A.team.everyone(A.team.each(A.has_adjoint)))
                k = 0 if project else k
            if wanted is None and not project:
                wanted = _rank_at_any_price(forecast, aim, cap, penalty)
        if project:
            size = _projection_size(forecast, aim, first=k == 0)
            wanted = size.sample
        wanted = max(wanted or cap, k + k // 8 + 1)
        k = min(wanted, cap)

        if project:
            trial = attempt.projection(size._replace(sample=wanted))
        else:
            trial = attempt.cheap_fit(k)
        if trial.met:
            return trial
        attempts += 1
        stalled = best is not None and aim <= floor and trial.bound > 0.7 * best.bound
        best = trial if best is None or trial.bound < best.bound else best
        last_resort = project or attempts > CHEAP_ATTEMPTS
        if last_resort and (k == cap or (stalled and best.bound < 30 * floor)):
            return best
        aim *= 0.9 * tolerance.error / trial.bound


def _cheap_rank(forecast: Forecast, aim: float, cap: int, penalty: Penalty) -> int | None:
    """The rank for a fit on the basis or the sketch, unless it is over twice a projection's."""
    enough = forecast.longest_rows_for(aim)
    needed = forecast.rank_within(aim, enough) or min(3 * enough // 2, cap)
    if aim <= forecast.floor * penalty(np.array(needed)):
        return None
    wanted = forecast.rank_for(aim, min(2 * needed + 10, cap), penalty, patience=0)
    if wanted is None or aim <= SAFETY * forecast.floor * penalty(np.array(wanted)):
        return wanted
    most = min(wanted + wanted // 16 + 2, cap)
    return forecast.rank_for(aim / SAFETY, most, penalty) or most


def _rank_at_any_price(forecast: Forecast, aim: float, cap: int, penalty: Penalty) -> int:
    """The same for an operator that has no adjoint, and so no projection to turn to."""
    if aim > forecast.floor:
        return forecast.rank_for(aim, cap, penalty) or cap
    return 2 * (forecast.rank_for(aim, cap) or cap) + 10


def _projection_size(forecast: Forecast, aim: float, *, first: bool) -> Size:
    """Where a few rows are enough, the `first` try is a small one."""
    enough = forecast.longest_rows_for(aim)
    needed = forecast.rank_within(aim, enough)
    guess, few = with_slack(enough), needed or enough
    if first and few <= FEW_ROWS:
        longest, guess = (max(few, 6), guess) if needed is None else (6, few)
        return Size(few + few // 4 + 2, longest, few + 8, max(guess, 6), hopeful=True)
    if needed is None:  # heavy rows decide the error, and the spare ones find those best
        k, spare = 3 * enough // 4 + 12, enough // 2 + 12
    else:
        near, far = (forecast.rank_for(slack * aim, needed) or needed for slack in (1.5, 4))
        # The more slowly the error falls, the more rows a better choice saves, and the more of
        # the sample's work the spare rows take over.
        slowness = enough if needed == enough else needed - far
        k = max(near, 3 * needed // 4) + min(slowness + 4, 12)
        spare, guess = min(2 * slowness, k // 2) + 12, guess if needed == enough else k
    return Size(k, spare // 3, spare - spare // 3, guess)
