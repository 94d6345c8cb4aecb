"""Hand candidate rows to the small core, and look for better candidates among all rows."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from .._base import linalg, rounding
from .._base.types import Array, Indices
from .._kernels import core
from .._teams.serial import Team
from .choose import DETECTORS
from .constraints import Constraints
from .interpolate import Pseudoinverse


def pool_size(k: int) -> int:
    """How many rows to choose k from. A larger pool hardly lowers the error."""
    return k + 2 * math.isqrt(k) + 6


def refine(
    rows: Array, target: Array, fixed: int, count: int, k: int, damping: float = 0
) -> tuple[Indices, Array]:
    """The small core. From the first `count` rows to the k on which the target is best projected.

    Returns all positions, the first `fixed` and then the most useful, and, if k is all, the errors
    of the first 0, 1, 2, ... Those are sums of positive terms, and all alike up to `fixed`.
    """
    (size, width), dtype = rows.shape, np.result_type(rows, float)
    stack = np.zeros((size + len(target), width + size), dtype)  # conjugating all changes nothing
    stack[:size, :width], stack[size:, :width] = rows, target
    order, costs = core.refine(stack.T, size, fixed, count, k, rounding.eps(rows.dtype), damping)
    return order, np.sqrt(costs[::-1].cumsum()[::-1])


def _detectors(rows: Array, noise: Array) -> Array:
    """Two blocks of vectors as wide as `noise`, which is random. A row's products with them
    estimate its distance from these rows, and the norm of its row of W."""
    inverse, outside = Pseudoinverse.of(rows), np.array(noise, rows.dtype, order="F")
    mixed = linalg.matmul(inverse.explicit(), outside[: len(rows)])
    linalg.matmul(inverse.U, linalg.adjoint_matmul(inverse.U, outside), subtract_from=outside)
    return np.hstack([outside, mixed])


class Rows(Protocol):
    """This process's rows of a matrix in memory."""

    @property
    def width(self) -> int: ...
    def rows(self, indices: Indices) -> Array: ...
    def times(self, x: Array) -> Array: ...


class Refiner(NamedTuple):
    """Compares selections of the rows of Y. Every list of rows starts with the kept ones."""

    Y: Rows
    target: Array  # only the leader's is used
    team: Team
    constraints: Constraints
    damping: float = 0

    def ranked(self, rows: Indices, k: int = 0, start: int = 0) -> tuple[Indices, Array]:
        """The same rows with the best k first, or all, in order of usefulness. With all, also the
        errors of the first 0, 1, 2, ... The search starts from all, or from the first `start`."""
        counts = len(self.constraints.keep), start or len(rows), k or len(rows)
        order, errors = self.team.gather_then(
            rows, self.Y.rows, lambda block: refine(block, self.target, *counts, self.damping)
        )
        return rows[order], errors

    def _outliers(self, rows: Indices, k: int, rng: np.random.Generator) -> Indices:
        """Other rows: those farthest from the first k, and those with most weight in their W."""
        noise = rng.standard_normal((self.Y.width, DETECTORS))
        products = self.Y.times(
            self.team.gather_then(rows[:k], self.Y.rows, lambda block: _detectors(block, noise))
        )
        listed = rows
        for block in np.hsplit(products, 2):
            weights = linalg.squared_row_norms(block)
            weights[self.team.own(listed)[1]] = weights[self.constraints.excluded] = 0
            # Few selected rows are poor, and a small problem can afford to see more.
            listed = np.append(listed, self.team.heaviest(weights, max(k // 8, 48)))
        return listed[len(rows) :]

    def exchanged(self, rows: Indices, k: int, rounds: int, rng: np.random.Generator) -> Indices:
        """A ranked list as long as this one, after offering its first k the outliers of all Y."""
        for _ in range(rounds if k > len(self.constraints.keep) else 0):
            listed = np.append(rows, self._outliers(rows, k, rng))
            before, rows = set(rows[:k]), self.ranked(listed, k, k)[0][: len(rows)]
            if before == set(rows[:k]):
                break
        return rows
