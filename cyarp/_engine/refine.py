"""From too many candidate rows to the most useful ones, by the small core."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from .._base import linalg, matrix, products, rounding
from .._base.threads import spans
from .._base.types import Array, Indices
from .._kernels import core, householder
from .._teams.serial import Team
from .interpolate import Pseudoinverse
from .options import Constraints
from .sample import priorities

DETECTORS = 16  # random vectors, enough to tell the rows that stand out


def pool_size(k: int) -> int:
    """How many rows to choose k from. A larger pool hardly lowers the error."""
    return k + 2 * math.isqrt(k) + 6


class Pool:
    """Candidates, which are compared by the error of projecting a target on them.

    The first `fixed` must be selected. Only the first `count` are, to begin with.
    """

    def __init__(
        self, stack: Array, size: int, counts: tuple[int, int], eps: float, damping: float = 0
    ) -> None:
        """The columns of `stack` are the candidates and then the target, over `size` rows of zeros.
        There each candidate gets a coordinate of its own, so that none depends on the others. That
        `damping` is at least rounding level, and more of it also penalises the norm of W."""
        self.size, (self.fixed, self.count), self._stack, self._eps = size, counts, stack, eps
        longest = linalg.longest_row(stack.T[:size])
        np.fill_diagonal(stack[-size:], max(damping, eps * (longest or 1)))
        householder.factor_packed(stack, np.empty(size, stack.dtype), len(stack) - size)
        self.gains = linalg.squared_row_norms(stack[:, size:])  # of each candidate in turn
        self.squares = self.gains[::-1].cumsum()[::-1]  # the errors of the first 0, 1, 2, ...

    @classmethod
    def of(cls, rows: Array, target: Array, fixed: int, count: int, damping: float = 0) -> Self:
        size, width = rows.shape
        stack = np.zeros((size + len(target), width + size), np.result_type(rows, float))
        stack[:size, :width], stack[size:, :width] = rows, target  # conjugating all changes nothing
        return cls(stack.T, size, (fixed, count), rounding.eps(rows.dtype), damping)

    def sound(self, level: float) -> int:
        """After how many candidates the rest add less than this share of the longest."""
        added = abs(self._stack.diagonal()[: self.count])
        return int(np.flatnonzero(added >= level * added.max())[-1]) + 1

    def ranked(self, k: int, aims: Array | None = None, size: int = 0) -> tuple[Indices, Array]:
        """The positions of the first `size`, or all, with the best k first and in order of use; and
        the squared errors of the first 0, 1, ..., k. They are fewer, if j are within aims[j]."""
        size = size or self.size
        limits = np.full(size, math.inf)
        limits[:k] = -1 if aims is None else aims[:k]
        counts, noise = (self.fixed, min(self.count, size)), self._eps**2 * self.squares[0]
        return core.refine(self._stack, self.size, *counts, limits, self.squares[size], noise)


def _detectors(rows: Array, noise: Array) -> Array:
    """Two blocks of vectors as wide as `noise`, which is random. A row's products with them
    estimate its distance from these rows, unless they span all, and the norm of its row of W."""
    inverse, outside = Pseudoinverse.of(rows), np.array(noise, rows.dtype, order="F")
    mixed = products.matmul(inverse.explicit(), outside[: len(rows)])
    if len(rows) == len(noise):
        return mixed
    products.matmul(inverse.U, products.adjoint_matmul(inverse.U, outside), subtract_from=outside)
    return np.hstack([outside, mixed])


class Refiner(NamedTuple):
    """Looks among all rows of Y for better candidates, where accuracy counts for more than time."""

    fetch: Callable[[Indices], Array]  # some rows of Y that are held here,
    times: Callable[[Array], Array]  # and the products of all those
    target: Array
    team: Team
    constraints: Constraints
    damping: float = 0

    def _outliers(self, rows: Indices, k: int, rng: np.random.Generator) -> Indices:
        """These rows, those farthest from the first k, and those with most weight in their W."""
        noise = rng.standard_normal((self.target.shape[1], DETECTORS))
        found = self.times(
            self.team.gather_then(rows[:k], self.fetch, lambda block: _detectors(block, noise))
        )
        for some in spans(found.shape[1], DETECTORS):
            closed = self.team.held(rows), self.constraints.excluded
            weights = priorities(matrix.squared_row_norms(found[:, some]), 1, *closed)
            # Few selected rows are poor, and a small problem can afford to see more.
            rows = np.append(rows, self.team.heaviest(weights, max(k // 8, 48)))
        return rows

    def exchanged(self, rows: Indices, k: int, rounds: int, rng: np.random.Generator) -> Indices:
        """Rows with the best k first, after offering those the outliers of all Y."""
        fixed, most = len(self.constraints.keep), pool_size(k + k // 2)

        def ranked(block: Array) -> Indices:
            return Pool.of(block, self.target, fixed, k, self.damping).ranked(k)[0]

        for _ in range(rounds if k > fixed else 0):
            before, listed = set(rows[:k]), self._outliers(rows, k, rng)
            rows = listed[self.team.gather_then(listed, self.fetch, ranked)[:most]]
            if before == set(rows[:k]):
                break
        return rows
