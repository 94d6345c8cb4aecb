"""Householder reflectors in LAPACK's packed form."""

import numpy as np

from .._kernels import householder
from .types import Array, DType


class Reflectors:
    """LAPACK's packed QR, with room to grow. The compiled sampler extends it in place."""

    def __init__(self, n: int, capacity: int, dtype: DType) -> None:
        self.packed = np.zeros((n, capacity), dtype, order="F")
        self.tau = np.zeros(capacity, dtype)
        self.count = 0

    def resized(self, capacity: int, dtype: DType) -> "Reflectors":
        other, k = Reflectors(len(self.packed), capacity, dtype), self.count
        other.packed[:, :k], other.tau[:k], other.count = self.packed[:, :k], self.tau[:k], k
        return other

    def apply(self, x: Array, first: int, stop: int, *, adjoint: bool) -> Array:
        """Multiply the Fortran-order x, in place, by these reflectors or their adjoint."""
        if first < stop and x.size:
            householder.apply_reflectors(self.packed, self.tau, first, stop, x, adjoint)
        return x

    def rotate(self, x: Array, *, adjoint: bool) -> Array:
        """The full orthogonal factor, or its adjoint, times the matrix x."""
        return self.apply(np.array(x, self.tau.dtype, order="F"), 0, self.count, adjoint=adjoint)

    def append(self, columns: Array) -> None:
        if columns.size:
            first, stop = self.count, self.count + columns.shape[1]
            self.packed[:, first:stop] = columns
            self.apply(self.packed[:, first:stop], 0, first, adjoint=True)
            householder.factor_columns(self.packed, self.tau, first, stop)
            self.count = stop

    def q_columns(self, first: int = 0, stop: int | None = None) -> Array:
        """Q[:, first:stop], on which later reflectors have no effect."""
        stop = self.count if stop is None else stop
        x = np.eye(len(self.packed), stop - first, -first, self.tau.dtype, order="F")
        return self.apply(x, 0, stop, adjoint=False)


Reflectors.__module__ = "cyarp._incremental_qr"  # the name in the stored format
