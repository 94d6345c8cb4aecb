"""A named method's sample as candidates for the default's engine."""

import numpy as np

from .._base import linalg
from .._engine import choose as default
from .._engine.options import Options
from .._engine.refine import Pool, Refiner, pool_size
from .._engine.sample import Sample, uniforms
from .._engine.surrogate import Surrogate
from .selection import Chooser

TALL_TARGET = 512  # rows, since accuracy counts for more than time here


def choose(
    options: Options, Y: Surrogate, sample: Sample, request: default.Request
) -> default.Choice:
    """It also looks among all rows for exchanges, which would fit the noise of a short target.

    A direction that the sample's sketch has lost is left to those. A sample tells poorly what rank
    a tolerance needs, so the default's rows tell that, and the sample is offered in exchange.
    """
    team, constraints, rng = Y.team, Y.constraints, Y.rng
    size, least, select = request.size, request.least_pool, request.select
    if options.tolerance:
        if (choice := default.choose(Y, sample, request)).size:
            return choice
        size, least = min(pool_size(len(choice.rows)), size), len(choice.rows)
    chooser = Chooser(Y.sketch, options._replace(fit=None), constraints, rng)
    pool = chooser.select(chooser.narrowed(Y, size), True, size, least).indices
    target = sample.target(Y, TALL_TARGET)
    if len(target) >= 4 * Y.width:  # its R factor has the same errors
        target = linalg.r_factor(target)
    if not options.tolerance:
        keys, counts = Y.squares / uniforms(Y.A, rng), (len(constraints.keep), len(pool))
        keys[team.held(pool)] = keys[constraints.excluded] = 0
        pool, shares = np.append(pool, team.heaviest(keys, request.others)), np.ones(size + 1)
        choice = team.gather_then(
            pool, Y.rows, lambda P: select(Pool.of(P, target, *counts), shares)
        )
        choice, pool = choice._replace(rows=pool[choice.rows]), pool[:size]
    k, rows = len(choice.errors) - 1, np.append(choice.rows, pool[~np.isin(pool, choice.rows)])
    # A round costs O(k^3), while what one poor row can add to the error falls like 1 / k.
    rows = Refiner(Y, target, team, constraints).exchanged(rows, k, min(2 + 128 // k, 5), rng)
    return choice._replace(rows=rows[: len(choice.rows)])
