"""The route "cross", for a matrix given by its entries: decompose a cross, and check on others."""

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..._base import linalg, rounding
from ..._base.progress import log
from ..._base.types import Array, Indices
from ..._sources import EntrySource, wrap
from ..default import goal_for, search
from ..options import Decomposition, Options, Tolerance
from ..sketch import check_norm
from ..tolerance import PROGRESS
from .check import BAND, sampled_error
from .lines import Cross, Lines, padded

T = TypeVar("T")

FIRST_WIDTH = 24  # of the cross, for a tolerance
FULL = 3 / 4  # a rank above this share of the cross may stem from its lack of room
MISS = 3  # an error this many times that on the cross shows that the cross has missed a part of A


class Attempt(NamedTuple, Generic[T]):
    """A decomposition of a cross, as an approximation of A."""

    result: T
    rows: Indices
    rank: int
    error: float  # relative, and on the cross
    converged: bool
    factors: Callable[[], tuple[Array, Array]]


def width_for(rank: int) -> int:
    """The error of interpolating from so many lines is small beside that of the rank."""
    return 2 * rank + 1


def _lines(options: Options) -> int:
    """How many rows the check reads, and how many columns."""
    return 32 if options.tolerance else min(2 * options.rank, 16)


def is_worth_skipping(A: EntrySource, width: int, options: Options) -> bool:
    """Whether a cross this wide, the selected rows and the check are well short of all of A."""
    return math.prod(A.shape) > sum(A.shape) * (2 * width + 2 * _lines(options))


def swept(lines: Lines, sweeps: int, rng: np.random.Generator) -> Lines:
    """After going from rows to columns and back so many times."""
    A, width = lines.A, len(lines.rows)
    for _ in range(sweeps):
        Y = lines.cross(rng, needs_v=False, last=True).Y
        lines = Lines(A, Lines(wrap(Y.T, A.name), np.arange(width)).order[:width])
    return lines


def on_cross(
    Y: Array, options: Options, tolerance: Tolerance | None, rng: np.random.Generator
) -> Decomposition:
    """For one side of a cross, which has had the oversampling and the iteration."""
    rank = min(options.rank, Y.shape[1])
    options = options._replace(rank=rank, selector="lu", tolerance=tolerance, oversample=0)
    return search(goal_for(wrap(Y), options._replace(is_sketch=True), rng))


def by_entries(
    A: EntrySource,
    options: Options,
    rows: Indices,
    attempt: Callable[[Cross, Tolerance | None], Attempt[T]],
    rng: np.random.Generator,
    *,
    needs_v: bool,
) -> tuple[T, float, bool] | None:
    """The result, its relative error and whether it converged; or None, if A is better read whole.

    Each cross is twice as wide as the last. It starts from the rows that were selected, and those
    in which the check saw an error. Half of a tolerance is left for what it misses. Only for a
    tolerance are the lines kept, since at a rank the first cross nearly always does.
    """
    cap, tolerance = options.rank, options.tolerance
    width = (max(FIRST_WIDTH, 2 * len(rows)) if tolerance else width_for(cap)) + options.oversample
    most, before, lines = 4 * width_for(cap) + width, None, None
    while is_worth_skipping(A, width, options):
        if lines is None:
            lines = Lines(A, padded(rows, width, A.shape[0], rng))
        else:
            rows = np.append(lines.rows, np.setdiff1d(rows, lines.rows))
            lines.extend(padded(rows, width, A.shape[0], rng)[len(lines.rows) :])
        lines, offered = swept(lines, options.power_iters, rng), len(lines.rows)
        log.debug("a cross of %d rows and columns of %s", offered, A.name)
        cross = lines.cross(rng, needs_v=needs_v, last=not tolerance)
        lines, width, norm = lines if tolerance else None, 2 * offered, linalg.norm(cross.Y)
        check_norm(A.name, norm, A.dtype)
        unit = rounding.unit_scale(norm, A.dtype)
        norm, allowed = norm * unit, math.inf
        if tolerance:  # only the Frobenius error can be sampled, which bounds the spectral one
            size = linalg.spectral_norm(cross.Y * unit) if tolerance.spectral else norm
            allowed = tolerance.allowed(size, unit)
        tried = attempt(cross, tolerance and Tolerance(0, allowed / unit / 2))
        del cross
        rows, is_capped = tried.rows, tried.rank == cap and offered >= width_for(cap)
        if tried.rank > FULL * offered and not is_capped:
            continue
        band = bool(tolerance) or cap >= BAND
        seen = sampled_error(A, *tried.factors(), unit, _lines(options), band, rng)
        converged, size = seen.bound <= allowed, max(norm, seen.error) or 1
        floor = rounding.FIT_GROWTH * rounding.sketch_error(0, A.dtype)
        is_all = seen.error <= max(MISS * tried.error, floor) * norm  # that the cross foretold
        is_stuck = is_capped or not tried.converged or seen.error <= floor * norm
        result = tried.result, seen.error / size, converged
        if (tolerance and converged) or (is_stuck and is_all) or offered >= most:
            return result
        if before and is_capped and PROGRESS * seen.bound / size > before[1]:
            return before[0]
        before = result, seen.bound / size
        keys = seen.suspicion / rng.exponential(size=len(seen.suspicion))
        rows = np.union1d(rows, A.team.heaviest(keys, offered // 2))
    return None


def decompose(A: EntrySource, options: Options, rng: np.random.Generator) -> Decomposition | None:
    def attempt(cross: Cross, tolerance: Tolerance | None) -> Attempt[Decomposition]:
        found = on_cross(cross.Y, options, tolerance, rng)
        assert found.W is not None
        W, rows = found.W.expanded(), found.indices
        return Attempt(
            found._replace(W=W),
            rows,
            len(rows),
            found.error,
            found.converged,
            lambda: (W.matrix(), A.rows(rows)),
        )

    if (verdict := by_entries(A, options, options.keep, attempt, rng, needs_v=False)) is None:
        return None
    found, error, converged = verdict
    return Decomposition(found.indices, found.W, error, converged, "cross")
