"""A matrix of low rank plus a positive diagonal: its inverse and its determinant."""

from typing import NamedTuple

import numpy as np

from ..._base import linalg, matrix
from ..._base.types import Array
from ..._paper.orthonormalize import orthonormalize
from ..._paper.range_finder import thin_svd
from ..._teams.serial import Team


class Shifted(NamedTuple):
    """S (U diag(values) U* + shift I) S, for orthonormal U and S = diag(scales)."""

    U: Array
    values: Array  # a column
    shift: float = 1
    scales: Array | None = None  # a column

    @classmethod
    def of(cls, F: Array, diagonal: Array | None = None) -> "Shifted":
        """F F* + diag(diagonal), or else F F* + I."""
        scales, shift = None, 1.0
        if diagonal is not None:
            shift = float(diagonal.min())  # so that F can only shrink
            scales = (np.sqrt(diagonal, dtype=float) / np.sqrt(shift))[:, None]
            F = np.divide(F, scales, out=np.empty_like(F), casting="same_kind")
        if not F.shape[1]:
            return cls(F, np.zeros((0, 1)), shift, scales)
        basis, R = orthonormalize(F, Team(len(F)))
        U, s, _ = thin_svd(R)
        return cls(matrix.to_dense(basis.times(U)), s[:, None] ** 2, shift, scales)

    def logdet(self) -> float:
        inside = np.log(self.values.astype(float) + self.shift).sum()
        outside = (len(self.U) - len(self.values)) * np.log(self.shift)
        return float(
            inside + outside + (0 if self.scales is None else 2 * np.log(self.scales).sum())
        )

    def solve(self, b: Array) -> Array:
        if b.dtype.kind == "c" and self.U.dtype.kind != "c":
            return np.asarray(self.solve(b.real) + 1j * self.solve(b.imag))
        U = self.U.astype(np.result_type(self.U, b), copy=False)
        x = np.array(b[:, None] if b.ndim == 1 else b, U.dtype, order="F")
        if self.scales is not None:
            x /= self.scales
        inside = linalg.adjoint_matmul(U, x)
        linalg.matmul(U, inside, subtract_from=x)
        x /= self.shift
        # What rounding has left of x along U must go, or a tiny shift would have magnified it.
        excess = linalg.adjoint_matmul(U, x) - inside / (self.values + self.shift)
        linalg.matmul(U, excess.astype(U.dtype), subtract_from=x)
        if self.scales is not None:
            x /= self.scales
        return x.reshape(b.shape)
