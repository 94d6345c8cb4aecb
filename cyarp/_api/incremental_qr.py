"""The Householder QR of a matrix that gains columns."""

import numpy as np
from numpy.typing import ArrayLike

from .._base import validate
from .._base.reflectors import Reflectors
from .._base.types import Array


class IncrementalQR:
    """The Householder QR of an n x k matrix that gains columns. `incremental_qr` makes one.

    Each method takes a vector or a matrix, and costs O(nk) for each column. Threads may share
    one, as long as none of them adds columns.

    Attributes
    ----------
    n : int
        The number of rows.
    k : int
        The number of columns so far.

    Examples
    --------
    >>> qr = cyarp.IncrementalQR([[3.0], [4.0]])
    >>> qr.projectOut([25.0, 0.0])
    array([ 16., -12.])
    """

    def __init__(self, Y: ArrayLike) -> None:
        first = validate.finite_array("Y", Y)
        if first.ndim not in (1, 2) or not len(first):
            raise ValueError(f"Y must be a vector or matrix with rows, got shape {first.shape}")
        self._factor = Reflectors(len(first), 0, first.dtype)
        self._append("Y", first)

    @property
    def n(self) -> int:
        return len(self._factor.packed)

    @property
    def k(self) -> int:
        return self._factor.count

    def __repr__(self) -> str:
        return f"IncrementalQR(n={self.n}, k={self.k}, dtype={self._factor.tau.dtype})"

    def addcols(self, Ynew: ArrayLike) -> None:
        """Append columns, up to n in all. Complex columns make the factor complex."""
        self._append("Ynew", validate.finite_array("Ynew", validate.operand("Ynew", Ynew, self.n)))

    def _append(self, name: str, columns: Array) -> None:
        columns = columns[:, None] if columns.ndim == 1 else columns
        total, tau = self.k + columns.shape[1], self._factor.tau
        if total > self.n:
            raise ValueError(
                f"{name} can have at most {self.n - self.k} columns, since {self.n} rows allow "
                f"{self.n} in all, got {columns.shape[1]}"
            )
        dtype = np.result_type(tau, 1j) if columns.dtype.kind == "c" else tau.dtype
        is_writable = tau.flags.writeable and self._factor.packed.flags.writeable
        if total > len(tau) or dtype != tau.dtype or not is_writable:
            self._factor = self._factor.resized(min(self.n, max(total, 2 * self.k)), dtype)
        self._factor.append(columns)

    def _rotate(self, x: Array, *, adjoint: bool) -> Array:
        if x.dtype.kind == "c" and self._factor.tau.dtype.kind != "c":
            real, imaginary = (self._rotate(part, adjoint=adjoint) for part in (x.real, x.imag))
            return np.asarray(real + 1j * imaginary)
        columns = x[:, None] if x.ndim == 1 else x
        return self._factor.rotate(columns, adjoint=adjoint).reshape(x.shape)

    def applyQ(self, x: ArrayLike) -> Array:
        """Return ``Q @ x``: k rows in, n out."""
        top = validate.operand("x", x, self.k)
        padded = np.zeros((self.n, *top.shape[1:]), top.dtype)
        padded[: self.k] = top
        return self._rotate(padded, adjoint=False)

    def applyQt(self, x: ArrayLike) -> Array:
        """Return ``Q* @ x``: n rows in, k out."""
        return self.applyQtfull(x)[: self.k]

    def applyQtfull(self, x: ArrayLike) -> Array:
        """Apply the adjoint of the full n x n orthogonal factor: n rows in, n out."""
        return self._rotate(validate.operand("x", x, self.n), adjoint=True)

    def projectOut(self, x: ArrayLike) -> Array:
        """Return ``x - Q @ (Q* @ x)``, orthogonal to Q to working precision."""
        coordinates = self.applyQtfull(x)
        coordinates[: self.k] = 0
        return self._rotate(coordinates, adjoint=False)

    def getQ(self) -> Array:
        """Return the n x k orthonormal factor."""
        return self._factor.q_columns()

    def getR(self) -> Array:
        """Return the k x k upper triangular factor."""
        return np.triu(self._factor.packed[: self.k, : self.k])
