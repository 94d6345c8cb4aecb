"""A selection of rows, factored so that dropping or exchanging any of them can be priced.

The price is the change in the squared error of a target: a few rows that stand for all. So nothing
here depends on the size of A, and the leader does it alone.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._base import linalg
from ..._base.damped import damped_qr
from ..._base.linalg import adjoint, adjoint_matmul, hermitian_gram, matmul
from ..._base.types import Array, Indices
from ..._kernels import dense, exchange

LARGEST_COEFFICIENT = 2.0
LEAST_GAIN = 0.05  # of the squared error per selected row; a sketch cannot tell finer differences


class Frame:
    """rows* = U R, and the target's coordinates along U.

    Each row has a further coordinate of its own, `damping`, so that none depends on the others.
    That is at least rounding level, as in the fit. More of it also penalises the norm of W.
    """

    def __init__(
        self, form_u: Callable[[], Array], R: Array, along: Array, target: Array, damping: float
    ) -> None:
        self._form_u, self._R, self._along = form_u, R, along
        self._target, self._damping, self._inverse = target, damping, linalg.invert_upper(R)
        self._weights = matmul(along, adjoint(self._inverse))  # the target's W

    @classmethod
    def of(cls, rows: Array, target: Array, damping: float) -> "Frame":
        longest = math.sqrt(linalg.squared_row_norms(rows).max()) or 1.0
        damping = max(damping, linalg.eps(rows.dtype) * longest)
        Q, R = damped_qr(rows, damping)
        U = Q[: rows.shape[1]]
        return cls(lambda: U, R, matmul(target, U), target, damping)

    def subset(self, positions: Indices) -> "Frame":
        """The frame of some of the rows, by a QR that does not depend on their length."""
        Q, R = linalg.qr(self._R[:, positions], overwrite=True)
        U, along = self._U, matmul(self._along, Q)
        return Frame(lambda: matmul(U, Q), R, along, self._target, self._damping)

    @cached_property
    def _U(self) -> Array:
        return self._form_u()

    @cached_property
    def _residual(self) -> Array:
        return matmul(
            self._along, adjoint(self._U), subtract_from=np.array(self._target, order="F")
        )

    @cached_property
    def error(self) -> float:
        """The target's squared error."""
        return linalg.norm(self._residual) ** 2 + (self._damping * linalg.norm(self._weights)) ** 2

    def _split(self, columns: Array) -> Array:
        """Return U* columns, and leave only their residuals."""
        inside = adjoint_matmul(self._U, columns)
        matmul(self._U, inside, subtract_from=columns)
        return inside

    def detectors(self, noise: Array) -> Array:
        """Two blocks of vectors as wide as `noise`, which is random. A row's products with them
        estimate its distance from the selection, and the norm of its row of W."""
        outside = np.array(noise, self._U.dtype, order="F")
        self._split(outside)
        mixed = noise[: len(self._R)].astype(self._U.dtype)
        return np.hstack([outside, matmul(self._U, matmul(adjoint(self._inverse), mixed))])

    def eliminate(self, fixed: int, left: int) -> tuple[Indices, Array]:
        """Drop the cheapest row until `left` remain, but never one of the first `fixed`.

        Returns all positions, the first dropped last, and the squared cost of each.
        """
        count = len(self._R)
        order, costs = np.arange(count), np.zeros(count)
        while count > left:  # the kernel stops where rounding calls for a fresh factorization
            frame = self if count == len(order) else self.subset(order[:count])
            swept, gram = -hermitian_gram(adjoint(frame._inverse)), hermitian_gram(frame._weights)
            dropped, added = exchange.eliminate(swept, gram, fixed, left)
            order[:count] = np.append(np.delete(order[:count], dropped), order[dropped[::-1]])
            costs[count - len(dropped) : count] = added[::-1]
            count -= len(dropped)
        return order, costs

    def _swept(self, B: Array, outside: Array) -> Array:
        """The kernel's first matrix, for other rows with these coefficients and residuals."""
        k, count = B.shape
        a = np.zeros((k + count, k + count), np.result_type(B, float), order="F")
        a[:k, :k], a[k:, :k] = -hermitian_gram(adjoint(self._inverse)), adjoint(B)
        np.fill_diagonal(a[k:, k:], self._damping**2)
        for part in (outside, self._damping * B):
            dense.add_gram(np.asfortranarray(part, a.dtype), a[k:, k:])
        dense.mirror_lower(a)
        return a

    def _overlaps(self, B: Array, outside: Array) -> Array:
        """Its second. The target itself would multiply the rounding errors in `outside` by its
        whole norm, so the residual stands in for it."""
        damping, weights = self._damping, self._weights
        reach = matmul(
            damping * weights, -damping * B, subtract_from=matmul(self._residual, outside)
        )
        return hermitian_gram(np.hstack([weights, reach]))

    def exchange(self, others: Array, fixed: int) -> tuple[Indices, float]:
        """A better selection, as positions in these rows and then the others, and its gain."""
        k, outside = len(self._R), np.array(adjoint(others), order="F")
        B = matmul(self._inverse, self._split(outside))
        g, a = self._overlaps(B, outside), self._swept(B, outside)
        rounding = (linalg.eps(others.dtype) * linalg.norm(self._target)) ** 2
        order, gain = exchange.improve(
            a, g, fixed, k, self.error, LEAST_GAIN / k, rounding, LARGEST_COEFFICIENT
        )
        if gain < 0 and abs(B[fixed:]).max() <= LARGEST_COEFFICIENT:  # the bound undid the gains
            return np.arange(k), 0
        return order, gain
