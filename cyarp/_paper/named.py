"""A named method on the default's engine: its sample refined, or as it is for a tolerance."""

import math

import numpy as np

from .._base import linalg, products
from .._base.types import Array
from .._engine import interpolate
from .._engine.bound import Bounded
from .._engine.choose import TARGET_HEIGHT, choose
from .._engine.forecast import SAFETY, first
from .._engine.goal import Choice, Goal
from .._engine.refine import Pool, Refiner, pool_size
from .._engine.sample import Sample, Sampler, priorities, uniforms
from .._engine.surrogate import Surrogate
from .._engine.tolerance import ROOM, FrobeniusTolerance
from .selection import Chooser

TALL_TARGET = 512  # rows, since accuracy counts for more than time here
SAMPLES = 3  # that are tried, before the method gives way to the projection
PROBES = 16  # columns beyond a rank, on which its error is measured


def refined(goal: Goal, sample: Sample) -> Choice:
    """It also looks among all rows for exchanges, which would fit the noise of a short target.

    A direction that the sample's sketch has lost is left to those. A sample tells poorly what rank
    a tolerance needs, so the default's rows tell that, and the sample is offered in exchange.
    """
    Y, options, size, least = goal.Y, goal.options, goal.size, goal.least_pool
    team, constraints, rng = Y.team, Y.constraints, Y.rng
    if options.tolerance:
        if (choice := choose(goal, sample)).size:
            return choice
        size, least = min(pool_size(len(choice.rows)), size), len(choice.rows)
    chooser = Chooser(Y.sketch, options._replace(fit=None), constraints, rng)
    pool = chooser.select(chooser.narrowed(Y, size), True, size, least).indices
    target = sample.target(Y, TALL_TARGET)
    if len(target) >= 4 * Y.width:  # its R factor has the same errors
        target = linalg.r_factor(target)
    if not options.tolerance:
        keys = priorities(Y.squares, uniforms(Y.A, rng), team.held(pool), constraints.excluded)
        counts = len(constraints.keep), len(pool)
        pool, shares = np.append(pool, team.heaviest(keys, goal.others)), np.ones(size + 1)
        choice = team.gather_then(
            pool, Y.view.rows, lambda P: goal.select(Pool.of(P, target, *counts), shares)
        )
        choice, pool = choice._replace(rows=pool[choice.rows]), pool[:size]
    k, rows = len(choice.errors) - 1, np.append(choice.rows, pool[~np.isin(pool, choice.rows)])
    refiner = Refiner(Y.view.rows, Y.view.times, target, team, constraints)
    rounds = min(2 + 128 // k, 5)  # each costs O(k^3), while a poor row's harm falls like 1 / k
    return choice._replace(rows=refiner.exchanged(rows, k, rounds, rng)[: len(choice.rows)])


def _range_squares(Y: Surrogate, rank: int) -> Array:
    """The squared errors of a randomized range finder at each rank, foretold from a sample."""
    Y.widen(int(ROOM * rank) + 1)
    height, ranks = int(ROOM * rank) + TARGET_HEIGHT, np.arange(rank + 1)
    T = Sampler(Y).draw(rank).target(Y, height)
    weights = (Y.rng.random((rank + PROBES, Y.width)).T - 0.5).astype(T.dtype) * math.sqrt(12)
    R = np.zeros((rank + PROBES,) * 2, T.dtype)
    R[: len(T)] = Y.team.decide(lambda: linalg.r_factor(products.matmul(T, weights)))
    squares = linalg.squared_row_norms(R)[::-1].cumsum()[::-1][ranks] / (len(R) - ranks)
    # At rank r, the basis has also absorbed r dimensions of each sketch.
    return np.asarray(squares / Y.free_share(ranks) / (1 - ranks / height * (len(T) == height)))


def try_samples(goal: FrobeniusTolerance) -> None:
    """Fresh ones, so that they keep their law. Unless one needs more than about twice the rank of
    a basis, or more than rounding allows."""
    Y, options, aim, squares = goal.Y, goal.options, goal.allowed, np.array([math.inf])
    chooser, tried = Chooser(Y.sketch, options, Y.constraints, Y.rng), 0
    while tried < SAMPLES and not (goal.is_settled or Y.is_rounding(aim)):
        ranks = np.arange(len(squares))
        loss = ranks + 1 if options.fit == "basis" else 1 / np.maximum(Y.free_share(ranks), 0.5)
        k = first(squares, np.maximum(aim / SAFETY**2 / loss, Y.floor**2))
        most = min(pool_size(2 * first(squares, aim)), goal.cap) if goal.can_project else goal.cap
        if ranks[-1] < min(k, most):
            squares = _range_squares(Y, min(max(2 * ranks[-1], goal.size), goal.cap))
            continue
        if k > most and goal.can_project:
            return
        k, tried = max(min(k, most), goal.least), tried + 1
        Y.widen(2 * k + options.oversample)
        B = chooser.narrowed(Y, k)
        selection = chooser.select(B, Y.complete and B.shape[1] == Y.width, k)
        if options.fit == "basis":
            W = chooser.fit(selection)
        else:  # on a copy, since it may be the caller's
            W = interpolate.fit(Y.A, Y.columns * Y.view.unit, selection.indices).formed()
        goal.judge(None, Bounded(selection.indices, W, 0))
        aim *= max(goal.allowed / (goal.last or 1), 1 / SAFETY**2)  # a wide miss is only bad luck
