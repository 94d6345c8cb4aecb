"""The default: choose on a sample, multiply once at full size, and see what the sample missed."""

from collections.abc import Callable

import numpy as np

from .._base import rounding
from .._base.types import Array, Indices
from .._sources import Source
from .bound import Bounded, bounded
from .certify import can_measure
from .choose import Choice, Select, choose
from .fit import LONG_SUM, Fit
from .goal import Goal
from .interpolant import Interpolant
from .options import Decomposition, Options
from .sample import Sample, Sampler
from .spectral import SpectralTolerance
from .surrogate import Surrogate
from .tolerance import FrobeniusTolerance

Chooser = Callable[[Surrogate, Sample, int, int, Select], Choice]
# How many random vectors show where the error lies; and tell its size, with a pass to spare or not.
FEW_PROBES, PROBES, MANY_PROBES = 4, 16, 64


def search(goal: Goal, choose: Chooser = choose) -> Decomposition:
    """Each round ends in one product at full size. Most calls take one round."""
    Y = goal.Y
    sampler = Sampler(Y)
    while not goal.is_settled:
        sample = sampler.draw(goal.size)
        choice = choose(Y, sample, goal.size, goal.least_pool, goal.select)
        if choice.size:  # the sample shows that the pool is too small
            goal.resize(choice.size)
            continue
        fit = _fit(goal, sample, choice)
        if sampler.has_missed(sample, choice.errors, fit.residuals):
            continue
        for cut in goal.cuts(fit):
            goal.judge(*_weights(goal, fit, *cut))
    return goal.result()


def goal_for(A: Source, options: Options, rng: np.random.Generator) -> Goal:
    """It takes the first pass: for a sketch or, of a narrow matrix, for the norms of the rows."""
    if options.tolerance is None:
        return Goal(A, options, rng)
    kind = SpectralTolerance if options.tolerance.spectral else FrobeniusTolerance
    return kind(A, options, rng)


def _fit(goal: Goal, sample: Sample, choice: Choice) -> Fit:
    """Pythagoras measures the rows for free, where it has their norms and enough digits."""
    Y = goal.Y
    is_own = Y.complete or not choice.projects
    doubt = rounding.square_error(Y.width if is_own else LONG_SUM, Y.A.dtype) * Y.norm**2
    level = max(choice.errors[-1] / 4, min(choice.errors[-1], goal.allowed / 4))
    is_sure = level > doubt and (is_own or Y.norm_is_exact)
    if is_sure or not (is_own or goal.options.tolerance):
        count = 0 if is_own or sample.factors is None else FEW_PROBES
    else:
        count = MANY_PROBES if goal.options.tolerance and not can_measure(Y) else PROBES
    B = Y.view if is_own else Y.original
    probes = Y.rng.standard_normal((count, B.A.shape[1])).T
    known = Y.squares if is_own else Y.norm**2 if Y.norm_is_exact else None
    return Fit(B, choice.rows, len(Y.constraints.keep), probes, known)


def _weights(goal: Goal, fit: Fit, k: int, allowance: float, last: bool) -> tuple[Fit, Bounded]:
    """W for the first k rows, and the fit that it has come from."""
    Y, options = goal.Y, goal.options
    shrunk = not goal.is_projection(fit) or (options.is_sketch and not options.tolerance)
    W, rows = fit.weights(k, shrunk=shrunk, last=last), fit.rows[:k]

    def refit(rows: Indices) -> tuple[Interpolant, Array]:
        nonlocal fit
        fit = fit.on(rows)
        return fit.weights(k, shrunk=shrunk, last=True), fit.R

    found = Bounded(rows, W, 0)
    if options.refine:
        found = bounded(W, rows, fit.R[:k, :k], fit.B, Y.constraints, allowance, refit)
    return fit, found


def prefix_errors(A: Source, options: Options, rng: np.random.Generator) -> Array:
    """The relative errors of projecting A on the first 0 to k of the default's rows, in one pass."""
    search(goal := Goal(A, options, rng))
    squares = goal.squares / goal.Y.free_share(np.arange(len(goal.squares)))
    return np.asarray(np.sqrt(np.minimum.accumulate(squares)) / (goal.Y.norm or np.inf))
