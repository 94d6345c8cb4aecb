"""A matrix of low rank plus a positive diagonal: its inverse and its determinant."""

from typing import NamedTuple, Self

import numpy as np

from ..._base import linalg, matrix, products
from ..._base.reflectors import Reflectors
from ..._base.types import Array
from ..._paper.orthonormalize import orthonormalize
from ..._paper.range_finder import thin_svd
from ..._teams.serial import Team


class Shifted(NamedTuple):
    """U diag(values) U* + shift I, for orthonormal U. Another shift costs nothing."""

    U: Array
    values: Array  # a column
    shift: float = 1

    @classmethod
    def of(cls, F: Array) -> Self:
        """F F* + I."""
        if not F.shape[1]:
            return cls(F, np.zeros((0, 1)))
        basis, R = orthonormalize(F, Team(len(F)))
        U, s, _ = thin_svd(R)
        return cls(matrix.to_dense(basis.times(U)), s[:, None] ** 2)

    def logdet(self) -> float:
        inside = np.log(self.values.astype(float) + self.shift).sum()
        return float(inside + (len(self.U) - len(self.values)) * np.log(self.shift))

    def solve(self, b: Array) -> Array:
        U = self.U.astype(np.result_type(self.U, b), copy=False)
        x = np.array(b, U.dtype, order="F")
        inside = products.adjoint_matmul(U, x)
        products.matmul(U, inside, subtract_from=x)
        x /= self.shift
        # What rounding has left of x along U must go, or a tiny shift would have magnified it.
        excess = products.adjoint_matmul(U, x) - inside / (self.values + self.shift)
        return products.matmul(U, excess.astype(U.dtype), subtract_from=x)


class Weighted:
    """F F* + D, by the QR of D^-1/2 F stacked on the identity, in double precision.

    Tiny entries of D make a few rows far longer than the others, even in a well conditioned system.
    Householder QR is accurate row by row if those come first and the columns are pivoted (Cox and
    Higham, 1998). Turning the columns so that the first rows are triangular does as much.
    """

    def __init__(self, F: Array, diagonal: Array) -> None:
        (n, k), roots = F.shape, np.sqrt(diagonal, dtype=float)
        self._least = float(roots.min())  # so that F can only shrink
        lengths = np.sqrt(linalg.squared_row_norms(F)) * (self._least / roots)
        self._order = np.argsort(-lengths, kind="stable")
        self._places = np.argsort(self._order)
        self._scales = (self._least / roots[self._order])[:, None]
        self._qr = qr = Reflectors(n + k, k, np.result_type(F, float))
        if k:
            top = F[self._order[:k]] * self._scales[:k]
            turn = linalg.qr(products.adjoint(top))[0]
            products.matmul(F[self._order] * self._scales, turn, out=qr.packed[:n])
            np.fill_diagonal(qr.packed[n:], self._least)
            qr.factor(k)

    def logdet(self) -> float:
        lengths, count = abs(self._qr.packed.diagonal()), len(self._order) - self._qr.count
        logs = np.log(lengths).sum() - np.log(self._scales).sum() + count * np.log(self._least)
        return float(2 * logs)

    def solve(self, b: Array) -> Array:
        """D^1/2 times the solution is the residual of that least-squares problem."""
        x = np.vstack([b[self._order] * self._scales, np.zeros((self._qr.count, b.shape[1]))])
        x = self._qr.rotate(x, adjoint=True)
        x[: self._qr.count] = 0
        x = self._qr.rotate(x, adjoint=False)[: len(b)]
        x *= self._scales / self._least
        return np.asarray(x[self._places] / self._least)
