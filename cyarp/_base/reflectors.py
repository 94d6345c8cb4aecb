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

    def rotate(self, x: Array, *, adjoint: bool) -> Array:
        """The full orthogonal factor, or its adjoint, times the matrix x."""
        x = np.array(x, self.tau.dtype, order="F")
        if self.count and x.size:
            householder.apply_reflectors(self.packed, self.tau[: self.count], x, adjoint)
        return x

    def factor(self, stop: int) -> None:
        """Factor the columns of `packed` up to this one, which the others have already rotated."""
        first, self.count = self.count, stop
        corner = self.packed[first:, first:stop]
        householder.factor_packed(corner, self.tau[first:stop], len(corner))

    def append(self, columns: Array) -> None:
        if columns.size:
            stop = self.count + columns.shape[1]
            self.packed[:, self.count : stop] = self.rotate(columns, adjoint=True)
            self.factor(stop)

    def q_columns(self, first: int = 0) -> Array:
        """Q[:, first:count]."""
        x = np.eye(len(self.packed), self.count - first, -first, self.tau.dtype, order="F")
        return self.rotate(x, adjoint=False)


Reflectors.__module__ = "cyarp._incremental_qr"  # the name in the stored format
