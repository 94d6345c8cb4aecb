"""The error of a decomposition, measured on a sketch that played no part in making it."""

import numpy as np

from ..._base import linalg, matrix
from ..._base.threads import spans
from ..._base.types import Array, Indices, Matrix
from ..._kernels import tails
from ..._teams.serial import Team
from .interpolant import Interpolant

# Standard errors of margin. The worst case is a residual of rank one, whose 64 squared column
# norms have a chi-square sum; it then exceeds the bound about once in a thousand draws.
MARGIN = 5


def residual_squares(W: Interpolant, check: Matrix, indices: Indices, team: Team) -> Array:
    """The squared column norms of check - W @ check[indices]; their sum estimates the error."""
    residual = W.times_kept(team.gather(indices, lambda local: matrix.take_rows(check, local)))
    for rows in spans(len(residual), 1 << 16):
        residual[rows] -= matrix.take_rows(check, rows)
    return team.add(linalg.squared_row_norms(residual.T))


def upper_bound(squares: Array, exact: bool) -> float:
    """A confident bound on the squared error. The margin shrinks as the residual spreads out."""
    return float(squares.sum()) + (0 if exact else MARGIN * tails.standard_error(squares))


def error_curves(rotated: Array, rank: int, room: float, exact: bool) -> Array:
    """Two rows, of estimates and of confident bounds, for the errors at the ranks 0, ..., rank.

    Column j of `rotated` is the jth check vector in a basis whose first r vectors span the fit at
    rank r. If that was made in a sketch with `room` dimensions, it has also absorbed r of those.
    """
    leading = np.abs(rotated[:rank]).astype(float, copy=False)
    beyond = matrix.squared_column_norms(rotated[rank:])
    return tails.error_curves(leading, beyond, room, 0 if exact else MARGIN)
