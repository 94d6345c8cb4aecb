"""The default: choose on a sample, multiply once at full size, and see what the sample missed."""

from collections.abc import Callable

import numpy as np

from .._base import rounding
from .._base.types import Array
from .._sources import Source
from .certify import can_measure
from .choose import choose
from .fit import LONG_SUM, Fit
from .goal import Choice, Goal, Rank
from .options import Decomposition, Options
from .sample import Sample, Sampler
from .spectral import SpectralTolerance
from .tolerance import FrobeniusTolerance

# Random vectors that show where the error lies; that tell its size; and that have the last word.
FEW_PROBES, PROBES, MANY_PROBES = 4, 16, 64


def goal_for(A: Source, options: Options, rng: np.random.Generator) -> Goal:
    """It takes the first pass: for a sketch, or for the norms of the rows."""
    if options.tolerance is None:
        return Rank(A, options, rng)
    kind = SpectralTolerance if options.tolerance.spectral else FrobeniusTolerance
    return kind(A, options, rng)


def search(goal: Goal, choose: Callable[[Goal, Sample], Choice] = choose) -> Decomposition:
    """Each round ends in one product at full size. Most calls take one round."""
    sampler = Sampler(goal.Y)
    while not goal.is_settled:
        sample = sampler.draw(goal.size)
        choice = choose(goal, sample)
        if choice.size:  # the sample shows that the pool is too small
            goal.resize(choice.size)
            continue
        fit = _fit(goal, sample, choice, sampler.watch(choice.errors, goal.allowed))
        if not sampler.has_missed(sample, choice.errors, fit, goal.allowed):
            goal.settle(fit)
        if not goal.is_settled:
            sampler.learn(fit.residuals)
            del fit  # before the next is made
    return goal.result()


def _fit(goal: Goal, sample: Sample, choice: Choice, watch: Callable[[Array], float]) -> Fit:
    """Pythagoras measures the rows for free, where it has their norms and enough digits."""
    Y, square, tolerance = goal.Y, choice.errors[-1], goal.options.tolerance
    is_own = Y.complete or not choice.projects
    B, known = (Y.view, Y.squares) if is_own else (Y.original, Y.norm**2)
    doubt = rounding.square_error(Y.width if is_own else LONG_SUM, Y.A.dtype) * Y.norm**2
    is_known = is_own or Y.norm_is_exact
    is_sure = is_known and square > doubt and max(square, goal.allowed) > 4 * doubt
    if is_sure or not (is_own or tolerance):  # a projection at a rank has a check
        count = 0 if is_own or sample.factors is None else FEW_PROBES
    else:
        count = MANY_PROBES if tolerance and not can_measure(Y) else PROBES
    probes = Y.rng.standard_normal((count, B.A.shape[1])).T
    return Fit(B, choice.rows, len(Y.constraints.keep), probes, known if is_known else None, watch)
