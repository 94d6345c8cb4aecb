"""The interpolation matrix. Every method's is W = B pinv(B[S]) for some tall B.

B is the basis for ARP, a sketch for SkARP and SkQR, and A itself for ProjARP and RPQR.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base import linalg, matrix, rounding
from .._base.damped import damped_qr
from .._base.types import Array, Indices, Matrix
from .._sources import Source
from .interpolant import Interpolant


class Pseudoinverse(NamedTuple):
    """pinv(rows) = U R^-*, with directions at the level of rounding damped."""

    U: Array
    R: Array
    lost_direction: bool = False
    weak_direction: bool = False  # cancelled but for far smaller columns of A

    def explicit(self) -> Array:
        return linalg.solve_upper(self.U.copy(order="F"), self.R, adjoint=True)

    @classmethod
    def of(cls, rows: Array, probe: Array | None = None, n: int = 0) -> "Pseudoinverse":
        """`probe` is a generic combination of the n columns that `rows` is a sketch of."""
        k, width = rows.shape
        longest = math.sqrt(linalg.squared_row_norms(rows).max())
        size = max(longest, 0 if probe is None else float(abs(probe).max()) / 4)
        # Tikhonov damping at eps changes nothing that rounding has not, and bounds W at any rank.
        damping = rounding.eps(rows.dtype) * (size or 1.0)
        Q, R = damped_qr(rows, damping)
        lost = weak = False
        if probe is not None:
            # The residual of the damped fit is Q2 Q2* probe, for Q2 = Q[width:] = damping R^-1.
            # Only by substitution is Q2* probe accurate enough to tell it from rounding.
            solved = linalg.solve_upper(np.array(linalg.adjoint(probe), order="F"), R)
            unexplained = linalg.matmul(Q[width:], linalg.adjoint(solved))
            noise = rounding.ROW_ERROR * k + math.sqrt(k * n)
            lost, weak = linalg.norm(unexplained) > noise, linalg.norm(solved) > 4 * noise
        return cls(Q[:width], R, lost, weak)


def pseudoinverse(A: Source, B: Matrix, indices: Indices, probe: Array | None) -> Pseudoinverse:
    def fetch(local: Indices) -> Array:
        rows = matrix.take_rows(B, local)
        return rows if probe is None else np.hstack([rows, probe[local]])

    def factor(rows: Array) -> Pseudoinverse:
        if probe is None:
            return Pseudoinverse.of(rows)
        return Pseudoinverse.of(rows[:, :-1], rows[:, -1:], A.shape[1])

    return A.team.gather_then(indices, fetch, factor)


def from_inverse(A: Source, B: Matrix, indices: Indices, inverse: Pseudoinverse) -> Interpolant:
    """W in factors: with the explicit pseudoinverse, if that hardly inflates rounding errors.

    Each member decides that for its own rows.
    """
    explicit = inverse.explicit()
    squares = linalg.squared_row_norms(explicit.T) * linalg.squared_row_norms(inverse.R.T)
    growth = math.sqrt(squares.mean())
    if growth > rounding.FIT_GROWTH:
        # The selected rows of W are set exactly, so only the others can carry an error.
        squares = matrix.squared_row_norms(B)
        whole, squares[A.team.held(indices)] = squares.sum(), 0
        growth *= math.sqrt(squares.sum() / (whole or 1))
    if growth <= rounding.FIT_GROWTH:
        return Interpolant.of(A, indices, B, explicit)
    return Interpolant.of(A, indices, B, inverse.U, inverse.R)


def fit(A: Source, B: Matrix, indices: Indices) -> Interpolant:
    """W = B pinv(B[indices]), for B of any rank and condition."""
    return from_inverse(A, B, indices, pseudoinverse(A, B, indices, None))
