"""A named method's sample as the pool of the default's engine."""

import numpy as np

from .._engine.choose import TALL_TARGET, Choice, Select, target_maker, visible
from .._engine.options import Options
from .._engine.refine import Pool, Refiner, pool_size
from .._engine.sample import Sample
from .._engine.surrogate import Surrogate
from .selection import Chooser


def choose(
    options: Options, Y: Surrogate, sample: Sample, size: int, least: int, select: Select
) -> Choice:
    """It also looks among all rows for exchanges, which would fit the noise of a short target.

    A direction that the sample's sketch has lost is left to those.
    """
    team, constraints, rng = Y.team, Y.constraints, Y.rng
    chooser = Chooser(Y.sketch, options._replace(fit=None), constraints, rng)
    pool = chooser.select(chooser.narrowed(Y, size), True, size, least).indices
    target = team.gather_then(sample.rows, Y.rows, target_maker(Y, sample, TALL_TARGET))
    shares, counts = (
        visible(sample, np.arange(len(pool) + 1), np.inf if Y.complete else Y.width),
        (len(constraints.keep), len(pool)),
    )
    choice = team.gather_then(
        pool, Y.rows, lambda rows: select(Pool.of(rows, target, *counts), shares)
    )
    if choice.size:
        return choice
    k, rows = len(choice.rows), np.append(pool[choice.rows], np.delete(pool, choice.rows))
    # A round costs O(k^3), while what one poor row can add to the error falls like 1 / k.
    refiner = Refiner(Y, target, team, constraints)
    return choice._replace(
        rows=refiner.exchanged(rows[: pool_size(k)], k, min(2 + 128 // k, 5), rng)
    )
