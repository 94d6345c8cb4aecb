"""Make sure, on W itself, that no weight exceeds 2, without repeating the product that made it.

The few rows beyond the bound are fitted again within it, if that adds little to the error. If not,
they are swapped in, as in maxvol, and W gets an exact update of low rank.
"""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from .._base import linalg, matrix, products, rounding
from .._base.damped import damped_qr
from .._base.deferred import step
from .._base.types import Array, Indices
from .._kernels.bound import BOUND, bound_coefficients, hold
from .._sources import Source
from .interpolant import Interpolant
from .interpolate import Pseudoinverse
from .options import Constraints
from .sketch import Scaled

STEPS = 24  # for a row; each mends its largest coefficient
WORST_ROWS = 64  # looked at between two updates of W; one swap often mends dozens
ROUNDS = 32  # of swaps. Each doubles the volume, so only rounding noise keeps asking for more.


class Bounded(NamedTuple):
    rows: Indices
    W: Interpolant
    added: float  # to the squared error of the last fit that was made afresh


def held(weights: Array, R: Array, fixed: int) -> tuple[Array, float]:
    """Some rows of W within the bound, and what that adds to their squared error.

    Damping comes first if R is singular, when the row is full of rounding noise; and if steps fail.
    """
    R = R.astype(np.result_type(R, float))
    inverse, moved = linalg.invert_upper(R).copy("C"), weights.astype(R.dtype, "C")
    damping = rounding.eps(weights.dtype) * abs(R).max()
    is_singular = abs(R.diagonal()).min() < rounding.ROW_ERROR * damping
    for done in count(not is_singular):
        if not len(active := hold(moved, inverse, fixed, STEPS * (done == 1))):
            break
        Q, damped = damped_qr(products.adjoint(R), damping := 8 * damping)
        along = products.matmul(products.adjoint(R), Q[: len(R)])
        along = products.matmul(weights[active].astype(R.dtype), along)
        moved[active] = products.solve_upper(along, damped, adjoint=True)
    change = products.matmul(moved - weights, products.adjoint(R))
    return moved.astype(weights.dtype), float(linalg.squared_row_norms(change).sum())


def _swapped(weights: Array, fixed: int) -> Indices:
    """Positions among the k selected rows and then these others, that bound the weights of all."""
    k = weights.shape[1]
    order = np.arange(k)
    bound_coefficients(np.vstack([np.eye(k), weights]).copy("F"), order, fixed)
    return order


def _updated(
    W: Interpolant, B: Scaled, old: Indices, new: Indices, fixed: int
) -> tuple[Interpolant, Array, float]:
    """The fit on the new rows, in the memory of the old; its R; and what it adds to the error.

    A row of B is its old fit, plus a part along the few directions that are new, plus what neither
    selection can reach. So only the lost rows and those directions have to be fitted.
    """
    k, places = len(old), np.flatnonzero(old != new)

    def update(rows: Array) -> tuple[Array, ...]:
        """All else is done in the coordinates of this one QR."""
        U, R = Pseudoinverse.of(rows, kept=fixed)
        chosen = np.arange(k)
        chosen[places] = np.arange(k, len(rows))
        Q, new_R = linalg.qr(R[:, chosen])
        left = np.vstack([products.adjoint(R[:, places]), np.eye(len(R), dtype=R.dtype)[k:]])
        along = products.matmul(left, Q)
        left -= products.matmul(along, products.adjoint(Q))
        reach = products.adjoint(linalg.qr(products.adjoint(left))[1])  # narrow; same norms
        return U[:, k:], products.solve_upper(along, new_R, adjoint=True), new_R, reach

    directions, change, R, reach = B.team.gather_then(np.append(old, new[places]), B.rows, update)
    after = _changed(B.A, W, B.times(directions), new, places, change, reach)
    return after[0], R, sum(B.team.everyone(after[1]))


@step
def _changed(
    A: Source,
    W: Interpolant,
    gained: Array,
    rows: Indices,
    places: Indices,
    change: Array,
    reach: Array,
) -> tuple[Interpolant, float]:
    weights = np.asfortranarray(W.B)
    parts = matrix.dense_side_by_side(weights[:, places], gained)
    weights[:, places] = 0
    products.matmul(parts, -change, subtract_from=weights)
    added = linalg.norm(products.matmul(parts, reach)) ** 2 - linalg.norm(gained) ** 2
    return Interpolant.of(A, rows, weights, None).with_unit_rows(), added


class Excess(NamedTuple):
    """Of a block of W."""

    squares: Array  # of the largest weight in each row
    local: Indices  # the rows beyond the bound,
    patch: Array  # and what `held` makes of them
    cost: float
    can_update: bool
    size: int


@step
def _excess(W: Interpolant, R: Array, fixed: int, excluded: Indices) -> Excess:
    squares = W.large_entries(fixed, BOUND)
    squares[excluded] = 0
    local = (squares > BOUND**2).nonzero()[0]
    patch, cost = held(W.rows(local), R, fixed) if len(local) else (R, 0)
    can_update = W.right is None and squares[local].max(initial=0) <= rounding.FIT_GROWTH**2
    return Excess(squares, local, patch, cost, can_update, len(local))


def bounded(
    rows: Indices,
    W: Interpolant,
    R: Array,
    B: Scaled,
    constraints: Constraints,
    allowance: float,
    refit: Callable[[Indices], tuple[Interpolant, Array]],
) -> Bounded:
    """For W and R of the fit of B on these rows. W's memory is taken over.

    The squared error may grow by `allowance` rather than a row be swapped. Excluded rows, and the
    columns of kept rows, are beyond help. `refit` serves where there is no W to update: it is in
    factors, or so large that it has lost its digits.
    """
    team, fixed, added = B.team, len(constraints.keep), 0.0
    for swaps in range(ROUNDS + 1):
        excess = _excess(W, R, fixed, constraints.excluded)
        costs, usable, counts = zip(*team.everyone(excess[3:]), strict=True)
        if sum(costs) <= allowance or swaps == ROUNDS:
            break
        worst = team.heaviest(excess.squares, min(sum(counts), WORST_ROWS))
        order = team.gather_then(worst, W.rows, lambda weights: _swapped(weights, fixed))
        old, rows = rows, np.append(rows, worst)[order]
        if np.array_equal(old, rows):  # the excess was a rounding error
            break
        if all(usable):
            W, R, change = _updated(W, B, old, rows, fixed)
            added += change
        else:
            (W, R), added = refit(rows), 0
    return Bounded(
        rows, W.patched(excess.local, excess.patch) if any(counts) else W, added + sum(costs)
    )
