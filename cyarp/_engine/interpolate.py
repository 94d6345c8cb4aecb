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
from .sketch import Sketch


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


def _pseudoinverse(A: Source, B: Matrix, indices: Indices, probe: Array | None) -> Pseudoinverse:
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
        whole, squares[A.team.own(indices)[1]] = squares.sum(), 0
        growth *= math.sqrt(squares.sum() / (whole or 1))
    if growth <= rounding.FIT_GROWTH:
        return Interpolant.of(A, indices, B, explicit)
    return Interpolant.of(A, indices, B, inverse.U, inverse.R)


def fit(A: Source, B: Matrix, indices: Indices) -> Interpolant:
    """W = B pinv(B[indices]), for B of any rank and condition."""
    return from_inverse(A, B, indices, _pseudoinverse(A, B, indices, None))


def fit_basis(A: Source, Q: Array, indices: Indices) -> Interpolant:
    """W = Q Q[indices]^-1. The inverse is no larger than W, so forming it is backward stable."""
    inverse = A.team.gather_then(indices, Q.__getitem__, linalg.invert)
    return Interpolant.of(A, indices, Q, inverse)


def fit_sketch(
    sketch: Sketch, B: Matrix, indices: Indices, rng: np.random.Generator
) -> Interpolant:
    """The oversampled sketchy fit, on a Gaussian sketch if B has lost a direction of A[indices]."""
    inverse = _pseudoinverse(sketch.A, B, indices, sketch.probe)
    if inverse.lost_direction:
        return fit(sketch.A, sketch.gaussian(2 * len(indices) + 4, rng), indices)
    if inverse.weak_direction:
        return fit(sketch.A, matrix.side_by_side(B, sketch.probe / math.sqrt(B.shape[1])), indices)
    return from_inverse(sketch.A, B, indices, inverse)


def fit_projection(sketch: Sketch, indices: Indices) -> Interpolant:
    """W = A pinv(A[indices]), the best W for these rows. It takes a second pass."""
    A = sketch.A
    stored = A.sparse_everywhere()
    if stored is not None:
        B = stored.copy()  # W is formed later, when the caller may have changed A
        matrix.rescale(B, sketch.unit)
        return fit(A, B, indices)
    V = A.team.gather_then(indices, A.rows, lambda rows: linalg.qr(linalg.adjoint(rows))[0])
    return fit(A, sketch.times(V), indices)
