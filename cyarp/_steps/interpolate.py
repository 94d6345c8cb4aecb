"""Step 3: the interpolation matrix. Every method's is W = B pinv(B[S]) for some tall B.

B is the basis for ARP, a sketch for SkARP and SkQR, and A itself for ProjARP and RPQR.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import _linalg, _matrix
from .._kernels import dense
from .._sources import Source
from .._team import Team
from .._threads import spans
from .._types import Array, DType, Indices, Matrix
from .sketch import Sketch

MAX_ERROR_GROWTH = 32  # in eps: the rounding error that an explicit pseudoinverse may add
BLOCK_ENTRIES = 1 << 22


@dataclass
class Interpolant:
    """This process's rows of W = B @ right @ R^-*, kept in factors until they are asked for."""

    B: Matrix
    right: Array | None  # None once B is W itself
    R: Array | None  # None if `right` is the whole pseudoinverse
    places: Indices  # the selected rows held here: their positions in the selection,
    selected: Indices  # and their indices in B
    height: int
    kept_rows: Indices | None  # the rows of W that B stands for, if not all; the others are zero

    @classmethod
    def of(
        cls, A: Source, indices: Indices, B: Matrix, right: Array, R: Array | None = None
    ) -> "Interpolant":
        return cls(B, right, R, *A.team.own(indices), A.original_team.local, A.kept_rows)

    @property
    def rank(self) -> int:
        return int((self.B if self.right is None else self.right).shape[1])

    @property
    def dtype(self) -> DType:
        return self.B.dtype

    def _rows_of_w(self, B: Matrix) -> Array:
        if self.right is None:
            return _matrix.to_dense(B)
        product = _matrix.times(B, self.right)
        if self.R is None:
            return product
        return _linalg.solve_upper(np.asfortranarray(product), self.R, adjoint=True)

    def _blocks(self) -> list[slice]:
        return spans(self.B.shape[0], max(1024, BLOCK_ENTRIES // max(self.rank, 1)))

    def matrix(self) -> Array:
        """W itself, which then replaces the factors."""
        if self.right is not None:
            if isinstance(self.B, np.ndarray) and self.kept_rows is None:
                W, selected = self._rows_of_w(self.B), self.selected
            else:
                kept = np.arange(self.height) if self.kept_rows is None else self.kept_rows
                W, selected = np.zeros((self.height, self.rank), self.dtype), kept[self.selected]
                if self.R is None and not isinstance(self.B, np.ndarray):
                    _matrix.times_into(self.B, self.right, W, kept)
                else:
                    for rows in self._blocks():
                        W[kept[rows]] = self._rows_of_w(self.B[rows])
            dense.set_unit_rows(W, selected, self.places)
            vars(self).update(B=W, right=None, R=None, selected=selected, kept_rows=None)
            return W
        return _matrix.to_dense(self.B)

    def times_kept(self, X: Array) -> Array:
        """W @ X on the rows that B stands for, for X in the type of W."""
        if self.R is not None and isinstance(self.B, np.ndarray) and self.kept_rows is None:
            self.matrix()
        if self.R is not None:
            # The product of ill-conditioned factors is accurate only from the left.
            out = np.empty((self.B.shape[0], X.shape[1]), self.dtype)
            for rows in self._blocks():
                out[rows] = _linalg.matmul(self._rows_of_w(self.B[rows]), X)
        else:
            out = _matrix.times(self.B, X if self.right is None else _linalg.matmul(self.right, X))
        out[self.selected] = X[self.places]
        return out

    def times(self, X: Array) -> Array:
        """W @ X for a matrix X of any BLAS type."""
        if np.result_type(self.dtype, X) != self.dtype:
            if X.dtype.kind == "c" and self.dtype.kind != "c":
                return np.asarray(self.times(X.real) + 1j * self.times(X.imag))
            dtype = np.result_type(self.dtype, X)
            return _linalg.matmul(self.matrix().astype(dtype), X.astype(dtype))
        product = self.times_kept(X.astype(self.dtype, copy=False))
        if self.kept_rows is None:
            return product
        out = np.zeros((self.height, X.shape[1]), self.dtype)
        out[self.kept_rows] = product
        return out


class Pseudoinverse(NamedTuple):
    """pinv(rows) = U R^-* = explicit, with directions at the level of rounding damped."""

    U: Array
    R: Array
    explicit: Array
    growth: float  # the factor by which multiplying by `explicit` can inflate rounding errors
    lost_direction: bool

    @classmethod
    def of(cls, rows: Array, probe: Array | None, n: int) -> "Pseudoinverse":
        """`probe` is a generic combination of the n columns that `rows` is a sketch of."""
        k, width = rows.shape
        squares = _linalg.squared_row_norms(rows)
        size = max(math.sqrt(squares.max()), 0 if probe is None else float(abs(probe).max()) / 4)
        # Tikhonov damping at eps changes nothing that rounding has not, and bounds W at any rank.
        damping = _linalg.eps(rows.dtype) * (size or 1.0)
        stacked = np.zeros((width + k, k), rows.dtype, order="F")
        stacked[:width] = _linalg.adjoint(rows)
        np.fill_diagonal(stacked[width:], damping)
        Q, R = _linalg.qr(stacked, overwrite=True)
        explicit = _linalg.solve_upper(Q[:width].copy(order="F"), R, adjoint=True)
        growth = math.sqrt((_linalg.squared_row_norms(explicit.T) * squares).mean())
        lost = False
        if probe is not None:
            # The residual of the damped fit is Q2 Q2* probe, for Q2 = Q[width:] = damping R^-1.
            # Only by substitution is Q2* probe accurate enough to tell it from rounding.
            solved = _linalg.solve_upper(np.array(_linalg.adjoint(probe), order="F"), R)
            unexplained = _linalg.matmul(Q[width:], _linalg.adjoint(solved))
            lost = _linalg.norm(unexplained) > 16 * k + math.sqrt(k * n)
        return cls(Q[:width], R, explicit, growth, lost)


def _pseudoinverse(A: Source, B: Matrix, indices: Indices, probe: Array | None) -> Pseudoinverse:
    def fetch(local: Indices) -> Array:
        rows = _matrix.take_rows(B, local)
        return rows if probe is None else np.hstack([rows, probe[local]])

    def factor(rows: Array) -> Pseudoinverse:
        if probe is None:
            return Pseudoinverse.of(rows, None, A.shape[1])
        return Pseudoinverse.of(rows[:, :-1], rows[:, -1:], A.shape[1])

    return A.team.gather_then(indices, fetch, factor)


def _unselected_share(B: Matrix, indices: Indices, team: Team) -> float:
    """The part of the norm of B that lies in rows not selected."""
    squares = _matrix.squared_row_norms(B)
    whole = squares.sum()
    squares[team.own(indices)[1]] = 0
    rest, whole = team.add(np.array([squares.sum(), whole]))
    return math.sqrt(rest / whole)


def _interpolant(A: Source, B: Matrix, indices: Indices, inverse: Pseudoinverse) -> Interpolant:
    # The selected rows of W are set exactly, so only the others can carry an error.
    growth = inverse.growth
    if growth > MAX_ERROR_GROWTH:
        growth *= _unselected_share(B, indices, A.team)
    if growth <= MAX_ERROR_GROWTH:
        return Interpolant.of(A, indices, B, inverse.explicit)
    return Interpolant.of(A, indices, B, inverse.U, inverse.R)


def fit(A: Source, B: Matrix, indices: Indices) -> Interpolant:
    """W = B pinv(B[indices]), for B of any rank and condition."""
    return _interpolant(A, B, indices, _pseudoinverse(A, B, indices, None))


def fit_basis(A: Source, Q: Array, indices: Indices) -> Interpolant:
    """W = Q Q[indices]^-1. The inverse is no larger than W, so forming it is backward stable."""
    inverse = A.team.gather_then(indices, Q.__getitem__, _linalg.invert)
    return Interpolant.of(A, indices, Q, inverse)


def fit_sketch(
    sketch: Sketch, B: Matrix, indices: Indices, rng: np.random.Generator
) -> Interpolant:
    """The oversampled sketchy fit, on a Gaussian sketch if B has lost a direction of A[indices]."""
    inverse = _pseudoinverse(sketch.A, B, indices, sketch.probe)
    if inverse.lost_direction:
        return fit(sketch.A, sketch.gaussian(2 * len(indices) + 4, rng), indices)
    return _interpolant(sketch.A, B, indices, inverse)


def fit_projection(sketch: Sketch, indices: Indices) -> Interpolant:
    """W = A pinv(A[indices]), the best W for these rows. It takes a second pass."""
    A = sketch.A
    stored = A.sparse_everywhere()
    if stored is not None:
        B = stored.copy()  # W is formed later, when the caller may have changed A
        _matrix.rescale(B, sketch.unit)
        return fit(A, B, indices)
    V = A.team.gather_then(indices, A.rows, lambda rows: _linalg.qr(_linalg.adjoint(rows))[0])
    return fit(A, sketch.times(V), indices)
