"""Make sure, on W itself, that no coefficient exceeds 2, by the swaps of maxvol."""

import numpy as np

from .._base.types import Array, Indices
from .._kernels import core
from .._teams.serial import Team
from .constraints import Constraints
from .interpolant import Interpolant

WORST_ROWS = 64  # looked at between two updates of W; one swap often mends dozens
REFITS = 3  # after swaps; only rounding noise in W keeps asking for more


def bounded(
    W: Interpolant, indices: Indices, team: Team, constraints: Constraints
) -> tuple[Interpolant, Indices, int]:
    """Swap in the rows of too large coefficients, without reading A. W's memory is taken over.

    The columns of W keep their span, so it is no longer quite a least-squares fit after a swap.
    Excluded rows, and the columns of kept rows, are beyond help. Also returns the number of swaps.
    """
    W, k, fixed, count = W.formed(), len(indices), len(constraints.keep), 0

    def swaps(rows: Array) -> tuple[Indices, Array]:
        stacked = np.asfortranarray(np.vstack([np.eye(k), rows]))
        order = np.arange(k)
        core.bound_coefficients(stacked, order, fixed)
        return order, stacked[np.flatnonzero(order != np.arange(k))]

    while True:
        excess = W.large_entries(fixed, core.LARGEST_COEFFICIENT)
        excess[constraints.excluded] = 0
        worst = team.heaviest(excess, WORST_ROWS)
        if not len(worst):
            return W, indices, count
        order, lost = team.gather_then(worst, W.rows, swaps)
        if not len(lost):  # the excess was a rounding error
            return W, indices, count
        indices, count = np.concatenate([indices, worst])[order], count + len(lost)
        W = W.exchanged(team, indices, np.flatnonzero(order != np.arange(k)), lost)
