"""Decomposition to a tolerance: predict the rank, sample afresh at that rank, and check.

Pivots are never added to an earlier sample, which would lose the (k + 1) guarantee.
"""

import math
from typing import NamedTuple

import numpy as np

from . import _linalg
from ._algorithm import (
    Decomposition,
    Plan,
    Selection,
    compact,
    fit_without_sketch,
    original_indices,
    select,
)
from ._sources import Source
from ._steps import interpolate
from ._steps.estimate import residual_squares, upper_bound
from ._steps.forecast import Forecast
from ._steps.interpolate import Interpolant
from ._steps.prune import NestedProjections
from ._steps.shortlist import shortlist, with_spare_rows
from ._steps.surrogate import Surrogate
from ._types import Array, Indices

CHEAP_ATTEMPTS = 3  # before a cheap fit gives way to the projection
SMALL_SAMPLE = 24  # takes less time to draw than to find out whether a smaller one would do
SAFETY = 1.5  # in the error: where a few more rows buy this, they save most second attempts


class Trial(NamedTuple):
    bound: float
    error: float
    indices: Indices
    W: Interpolant
    projected: bool


def decompose_to_tolerance(
    A: Source, rtol: float, atol: float, cap: int, plan: Plan, rng: np.random.Generator
) -> Decomposition:
    """The smallest rank found, up to `cap`, whose error is at most max(rtol |A|, atol)."""
    A = compact(A, 1)
    cap = min(cap, A.team.height)
    surrogate = Surrogate(A, cap, rng)
    sketch = surrogate.sketch
    tolerance = max(rtol * surrogate.least_norm(), atol * sketch.unit)
    if sketch.norm * (1 if sketch.norm_is_exact else 1.5) <= tolerance:
        nothing, no_columns = np.empty(0, np.intp), np.empty((A.shape[0], 0), A.dtype)
        W = Interpolant.of(A, nothing, no_columns, np.empty((0, 0), A.dtype))
        return Decomposition(nothing, W, float(sketch.norm > 0))

    best = _search(surrogate, tolerance, cap, plan, rng)
    return Decomposition(
        original_indices(A, best.indices),
        best.W,
        float(best.error / sketch.norm),
        converged=bool(best.bound <= tolerance),
        projected=best.projected and plan.fit != "projection",
    )


def _search(
    surrogate: Surrogate, tolerance: float, cap: int, plan: Plan, rng: np.random.Generator
) -> Trial:
    sketch = surrogate.sketch
    A = sketch.A
    # Below this the range errors are rounding noise, and say nothing about the rank.
    floor = (16 + math.sqrt(A.shape[1]) / 4) * _linalg.eps(A.dtype) * sketch.norm

    def penalty(ranks: Array) -> Array:
        """By how much the fit is expected to exceed the error of the range finder."""
        if plan.fit == "basis":
            return np.asarray(1.2 * np.sqrt(ranks + 1))
        room = np.inf if surrogate.complete else surrogate.width
        return np.asarray(1.25 / np.sqrt(np.maximum(1 - ranks / room, 0.5)))

    forecast = Forecast(surrogate, cap, rng)
    project, aim, k, attempts = plan.fit == "projection", tolerance, 0, 0
    best: Trial | None = None
    while True:
        if not project:
            needed = forecast.rank_for(max(aim, floor), cap) or cap
            sensible = min(2 * needed + 10, cap)
            wanted = None
            if aim > floor * penalty(np.array(needed)):
                wanted = forecast.rank_for(aim, sensible, penalty, in_doubt=True)
            if wanted is not None and aim > SAFETY * floor * penalty(np.array(wanted)):
                most = min(wanted + wanted // 16 + 2, cap)
                wanted = forecast.rank_for(aim / SAFETY, most, penalty) or most
            if wanted is None or attempts >= CHEAP_ATTEMPTS or k == cap:
                project = all(A.team.everyone(A.team.each(A.has_adjoint)))
                k = 0 if project else k
            if wanted is None and not project:
                wanted = forecast.rank_for(aim, cap, penalty) if aim > floor else sensible
        if project:
            wanted = _sample_size(forecast, aim, floor)
        k = min(cap, max(wanted or cap, k + k // 8 + 1))

        if project:
            trial = _attempt_projection(surrogate, k, cap, tolerance, plan, rng)
        else:
            trial = _attempt_cheap_fit(surrogate, k, plan, rng)
        if trial.bound <= tolerance:
            return trial
        attempts += 1
        stalled = best is not None and aim <= floor and trial.bound > 0.7 * best.bound
        best = trial if best is None or trial.bound < best.bound else best
        last_resort = project or attempts > CHEAP_ATTEMPTS
        if last_resort and (k == cap or (stalled and best.bound < 30 * floor)):
            return best
        aim *= 0.9 * tolerance / trial.bound


def _sample_size(forecast: Forecast, aim: float, floor: float) -> int:
    """For the projection, whose sample is then filled up with spare rows and pruned."""
    enough = forecast.longest_rows_for(aim)
    if enough <= SMALL_SAMPLE:
        return enough + 12
    needed = forecast.rank_for(max(aim, floor), enough) or enough
    # Where the error falls slowly, the spare rows do the rest, and do it better.
    looser = forecast.rank_for(1.5 * max(aim, floor), needed) or needed
    return max(looser, 3 * needed // 4) + 12


def _sample(surrogate: Surrogate, k: int, plan: Plan, rng: np.random.Generator) -> Selection:
    sketch = surrogate.sketch
    block = plan.selection_block(k, sketch.team.height, surrogate.width)
    complete = surrogate.complete and block.is_identity
    return select(sketch, surrogate.narrowed(block), complete, k, plan, rng)


def _attempt_cheap_fit(surrogate: Surrogate, k: int, plan: Plan, rng: np.random.Generator) -> Trial:
    sketch = surrogate.sketch
    surrogate.widen((k + k // 4 if plan.fit == "basis" else 2 * k) + plan.oversample)
    selection = _sample(surrogate, k, plan, rng)
    if plan.fit == "basis":
        W = fit_without_sketch(sketch, selection, plan)
    else:
        W = interpolate.fit_sketch(sketch, surrogate.columns, selection.indices, rng)
    squares = residual_squares(W, surrogate.check, selection.indices, sketch.team)
    bound = math.sqrt(upper_bound(squares, surrogate.check_is_exact))
    return Trial(bound, math.sqrt(squares.sum()), selection.indices, W, False)


def _attempt_projection(
    surrogate: Surrogate, k: int, cap: int, tolerance: float, plan: Plan, rng: np.random.Generator
) -> Trial:
    # Rows to spare cost little, since most are dropped before A is read again.
    spare = min(k // 2 + 12, cap - k)
    surrogate.widen(k + spare + 16 + plan.oversample)
    selection = _sample(surrogate, k, plan._replace(fit=None), rng)
    candidates = with_spare_rows(surrogate, selection.indices, spare, rng)
    candidates, count = shortlist(surrogate, candidates, selection.leverage, tolerance, rng)
    nested = NestedProjections(surrogate, candidates[:count])
    if nested.bounds[-1] > tolerance and count < len(candidates):
        nested = NestedProjections(surrogate, candidates)
    k = nested.fewest(tolerance)
    return Trial(nested.bounds[k], nested.estimates[k], candidates[:k], nested.fit(k), True)
