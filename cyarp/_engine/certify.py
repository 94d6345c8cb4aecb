"""The error of a decomposition, measured on a sketch that played no part in making it."""

from collections.abc import Callable

import numpy as np

from .._base import linalg, matrix
from .._base.threads import spans
from .._base.types import Array, Indices, Matrix
from .._teams.serial import Team
from .interpolant import Interpolant
from .sketch import Sketch

# Of margin. The worst case is a residual of rank one, whose 64 squared column
# norms have a chi-square sum; it then exceeds the bound about once in a thousand draws.
STANDARD_ERRORS = 5


def residual_squares(
    W: Interpolant, check: Matrix, indices: Indices, team: Team, *, as_formed: bool = False
) -> Array:
    """The squared column norms of check - W @ check[indices]; their sum estimates the error."""
    selected = team.gather(indices, lambda local: matrix.take_rows(check, local))
    if W.right is None and isinstance(check, np.ndarray):
        residual = linalg.matmul(
            matrix.to_dense(W.B), selected, subtract_from=np.array(check, order="F")
        )
        return team.add(linalg.squared_row_norms(residual.T))
    residual = W.times_kept(selected, as_formed=as_formed)
    for rows in spans(len(residual), 1 << 16):
        residual[rows] -= matrix.take_rows(check, rows)
    return team.add(linalg.squared_row_norms(residual.T))


def upper_bound(squares: Array, exact: bool) -> float:
    """A confident bound on the squared error. The margin shrinks as the residual spreads out."""
    return float(squares.sum()) + (0 if exact else STANDARD_ERRORS * linalg.standard_error(squares))


def measured_square(sketch: Sketch, factors: Callable[[], tuple[Array, Array]]) -> float | None:
    """|unit * A - left @ right|^2 entry by entry, at one pass, if A is stored densely."""
    A, team = sketch.A, sketch.team
    if not all(team.everyone(A.tiles("") is not None)):
        return None
    left, right = factors()
    square = A.in_one_pass("the error", lambda: A.residual_square(left, right, sketch.unit))
    return float(sum(team.everyone(square)))
