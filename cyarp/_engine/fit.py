"""The fit on the surrogate, without the part of it that only fits the noise of the sketch."""

import math

import numpy as np

from .._base import linalg, matrix, rounding
from .._base.types import Array, Indices
from .._kernels import dense
from .interpolant import Interpolant
from .interpolate import Pseudoinverse, from_inverse
from .surrogate import Surrogate


def _shares(along: Array, outside: float, width: int) -> Array:
    """How much of each direction to keep, by the positive-part rule of James and Stein.

    In a sketch, what lies outside the selected rows spreads evenly over all directions. So each
    direction along them holds as much noise as one of the others, and may hold nothing else.
    """
    noise = outside / (width - len(along))
    return np.asarray(np.maximum(along - noise, 0) / np.maximum(along, np.finfo(float).tiny))


def fit_surrogate(
    surrogate: Surrogate, indices: Indices, is_sketch: bool
) -> tuple[Interpolant, float | None]:
    """W for these rows, and its error if Pythagoras can tell that.

    `is_sketch` says that even a complete surrogate is a sketch, of some other matrix.
    The surrogate itself is not referred to, since it may be the caller's matrix.
    """
    A, Y, team = surrogate.A, surrogate.columns, surrogate.A.team
    U, R, *_ = team.gather_then(indices, surrogate.rows, Pseudoinverse.of)
    own = team.own(indices)[1]
    if isinstance(Y, np.ndarray):
        coordinates = linalg.matmul(Y, U)
        coordinates[own] = 0
        along = matrix.squared_column_norms(coordinates)
    else:
        Y = Y.copy()
        Y.sum_duplicates()
        along = matrix.product_column_norms(Y[np.delete(np.arange(Y.shape[0]), own)], U)

    if surrogate.complete:
        total, inside = surrogate.norm**2, linalg.norm(R) ** 2
    else:  # without the selected rows, which may hold nearly all of it
        squares = matrix.squared_row_norms(Y)
        squares[own] = 0
        total, inside = sum(team.everyone(float(squares.sum()))), 0
    along = team.add(along)
    outside, shares = float(total - inside - along.sum()), np.ones(len(indices), R.real.dtype)
    is_sure = surrogate.complete and outside > 10 * rounding.square_error(A.dtype) * total
    error = math.sqrt(outside) if is_sure else None
    # Where most digits cancel, the spectrum decays, and there is little noise to fit.
    is_noisy = outside > math.sqrt(rounding.eps(A.dtype)) * total and len(indices) < surrogate.width
    if is_noisy and (is_sketch or not surrogate.complete):
        shares[:] = _shares(along, outside, surrogate.width)

    if not isinstance(Y, np.ndarray):
        return from_inverse(A, Y, indices, Pseudoinverse(U * shares, R)), error
    if (shares < 1).any():
        coordinates *= shares
    W = Interpolant.of(A, indices, linalg.solve_upper(coordinates, R, adjoint=True), None)
    dense.set_unit_rows(coordinates, W.selected, W.places)
    return W, error
