"""When the default stops: here at a rank. A tolerance is another way to stop."""

import math
from collections.abc import Iterator

import numpy as np

from .._base import rounding
from .._base.embedding import Block
from .._base.types import Array
from .._sources import Source
from .bound import Bounded
from .certify import check_block, checked
from .choose import Choice
from .constraints import Constraints
from .fit import GROWTH, Fit
from .options import Decomposition, Options
from .refine import Pool, pool_size
from .surrogate import Surrogate, fit_width

ALLOWANCE = 0.2  # the share by which the squared error may grow, to spare a swap for the bound


class Goal:
    """`select` takes rows from a pool of `size`. `cuts` says for how many of them to form W, and
    `judge` takes each such W, until the goal `is_settled`."""

    allowed = 0.0  # the squared error
    best: Decomposition  # with the team's row numbers, and the error in the surrogate's unit
    squares: Array  # the errors of its first 0, 1, 2, ... rows, on the matrix that was fitted

    def __init__(self, A: Source, options: Options, rng: np.random.Generator) -> None:
        self._prepare(A, options, check_block(A), rng)
        self.size, self.least_pool = self.largest, options.rank
        self._has_check = options.selector != "lu" or options.fit == "projection"
        self.Y.widen(fit_width(options.rank) + options.oversample, checked=self._has_check)

    def _prepare(self, A: Source, options: Options, check: Block, rng: np.random.Generator) -> None:
        largest, constraints = (
            pool_size(options.rank),
            Constraints.of(A.team, options.keep, options.exclude),
        )
        A, constraints = constraints.compact(A, self._needed(largest, options))
        self.Y, self.options, self.is_settled = (
            Surrogate(A, constraints, check, rng),
            options,
            False,
        )
        self.largest = min(largest, constraints.allowed, A.shape[1])  # of a pool

    @staticmethod
    def _needed(largest: int, options: Options) -> int:
        """How many rows must be left, once the empty ones are gone."""
        return largest if options.tolerance is None else 1

    def resize(self, size: int) -> None:
        raise NotImplementedError

    def select(self, pool: Pool, shares: Array) -> Choice:
        k = self.options.rank
        order, errors = pool.ranked(k)
        return Choice(order[:k], errors / shares[: k + 1], self.options.fit == "projection")

    def is_projection(self, fit: Fit) -> bool:
        return self.Y.complete or fit.B is not self.Y.view

    def allowance(self, square: float) -> float:
        """A projection that is asked for by name may lose only what rounding does."""
        noise = (GROWTH * rounding.eps(self.Y.A.dtype) * self.Y.norm) ** 2
        return max(ALLOWANCE * square * (self.options.fit != "projection"), noise)

    def cuts(self, fit: Fit) -> Iterator[tuple[int, float, bool]]:
        yield len(fit.rows), self.allowance(fit.outside.estimate), True

    def judge(self, fit: Fit, found: Bounded) -> None:
        """The product has measured the error. Of a fit on a sketch, that is an estimate."""
        Y, W, noise = self.Y, found.W, GROWTH**2 * fit.rounding[-1]
        square = max(fit.outside.estimate + found.added, 0)
        if not Y.complete:
            square = fit.unsketched(square)
        is_accurate = noise <= max(ALLOWANCE * square, Y.floor**2)
        if not is_accurate if Y.complete else self._has_check:
            W = W.for_products()
            square = checked(Y, found.rows, W).estimate
        elif not is_accurate:
            square += fit.rounding[-1]
        self.best, self.is_settled = Decomposition(found.rows, W, math.sqrt(square)), True
        self.squares = fit.outside.estimate + fit.dropped

    def result(self) -> Decomposition:
        indices = self.Y.A.placement.original_indices(self.best.indices)
        return self.best._replace(indices=indices, error=self.best.error / (self.Y.norm or 1))
