"""The interpolation matrix. Every method's is W = B pinv(B[S]) for some tall B.

B is the basis for ARP, a sketch for SkARP and SkQR, and A itself for ProjARP and RPQR.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base import linalg, matrix, products, rounding
from .._base.damped import damped_qr
from .._base.deferred import step
from .._base.types import Array, Indices, Matrix
from .._sources import Source
from .interpolant import Interpolant


def damping_for(rows: Array, size: float = 0) -> float:
    """Tikhonov damping at eps changes nothing that rounding has not, and bounds W at any rank."""
    return rounding.eps(rows.dtype) * (max(linalg.longest_row(rows), size) or 1.0)


class Pseudoinverse(NamedTuple):
    """pinv(rows) = U R^-*, with directions at the level of rounding damped."""

    U: Array
    R: Array

    def explicit(self) -> Array:
        return products.solve_upper(self.U.copy(order="F"), self.R, adjoint=True)

    @classmethod
    def of(cls, rows: Array, damping: float = 0, kept: int = 0) -> "Pseudoinverse":
        """One of the first `kept` rows that depends on the others gets no weight, nor a direction
        made of rounding."""
        if not kept:
            Q, R = damped_qr(rows, damping or damping_for(rows))
            return cls(Q[: rows.shape[1]], R)
        sound = linalg.independent_rows(rows[:kept], rounding.ROW_ERROR * linalg.norm(rows))
        U, R = np.zeros_like(rows.T, order="F"), np.eye(len(rows), dtype=rows.dtype, order="F")
        R *= rounding.eps(rows.dtype) * (linalg.norm(rows) or 1)
        if len(sound := np.append(sound, np.arange(kept, len(rows)))):
            U[:, sound], R[np.ix_(sound, sound)] = cls.of(rows[sound])
        return cls(U, R)


@step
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
    inverse = A.team.gather_then(indices, partial(matrix.take_rows, B), Pseudoinverse.of)
    return from_inverse(A, B, indices, inverse)
