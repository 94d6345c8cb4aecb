"""When the default stops. Here that is at a rank; a tolerance is the other way."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._base.embedding import Block
from .._base.types import Array, Indices
from .._sources import Source
from .bound import Bounded, bounded
from .certify import check_block, checked
from .fit import GROWTH, Fit
from .interpolant import Interpolant
from .options import Constraints, Decomposition, Options
from .refine import Pool, pool_size
from .surrogate import Surrogate, fit_width

ALLOWANCE = 0.2  # the share by which the squared error may grow, to spare a swap for the bound


class Choice(NamedTuple):
    """Or, with no rows, the size of a pool that should be large enough."""

    rows: Indices  # k ranked ones, and perhaps some to spare
    errors: Array  # the squares that the projections on the first 0, 1, ..., k should have
    projects: bool = False  # W is to be fitted on A itself
    size: int = 0


class Goal(ABC):
    """Errors are squared, and in the surrogate's unit."""

    best: Decomposition  # with the team's row numbers
    allowed, is_settled = 0.0, False
    share = 0.0  # of the squared norm; if a smaller pool leaves only this, it will do
    others = 0  # rows beside the pivots; a tolerance would cut them off with the end of the pool

    def __init__(self, A: Source, options: Options, check: Block, rng: np.random.Generator) -> None:
        largest = pool_size(options.rank)
        given = Constraints.of(A.team, options.keep, options.exclude)
        A, constraints = given.compact(A, 1 if options.tolerance else largest)
        self.Y, self.options = Surrogate(A, constraints, check, rng), options
        self.size = self.largest = min(largest, constraints.allowed, A.shape[1])  # of the pool
        self.least_pool = options.rank  # only so many, if the rest would rest on rounding

    @abstractmethod
    def select(self, pool: Pool, shares: Array) -> Choice:
        """Positions in the pool, given the share of each rank's error that shows on its target."""

    @abstractmethod
    def settle(self, fit: Fit) -> None:
        """Form W, and take it or prepare another round."""

    def resize(self, size: int) -> None:
        self.size = self.least_pool = min(size, self.largest)

    def is_projection(self, fit: Fit | None) -> bool:
        return fit is not None and (self.Y.complete or fit.B is not self.Y.view)

    def weights(self, fit: Fit, k: int, allowance: float, last: bool = True) -> tuple[Fit, Bounded]:
        """W for the first k rows, and the fit that it has come from. To hold it to its bound, the
        error may grow by `allowance`; but by rounding alone if a projection was asked for."""
        Y, options = self.Y, self.options
        shrunk = not self.is_projection(fit) or (options.is_sketch and not options.tolerance)
        found = Bounded(fit.rows[:k], fit.weights(k, shrunk=shrunk, last=last), 0)
        allowance = max(allowance * (options.fit != "projection"), Y.floor**2)

        def refit(rows: Indices) -> tuple[Interpolant, Array]:
            nonlocal fit
            fit = fit.on(rows)
            return fit.weights(k, shrunk=shrunk, last=True), fit.R

        if options.refine:
            found = bounded(*found[:2], fit.R[:k, :k], fit.B, Y.constraints, allowance, refit)
        return fit, found

    def is_accurate(self, fit: Fit, k: int, square: float) -> bool:
        """Whether the fit's error has digits, and W is so moderate that it is its error too."""
        doubt = fit.outside.high - fit.outside.estimate
        if not len(fit.probed) and square < doubt / 8 < math.inf:
            return False
        return bool(fit.blur(k) <= max(square / GROWTH**3, (GROWTH * self.Y.floor) ** 2))

    def result(self) -> Decomposition:
        best, rows = self.best, self.Y.A.placement.original_indices(self.best.indices)
        return Decomposition(rows, best.W, best.error / (self.Y.norm or 1), *best[3:])


class Rank(Goal):
    def __init__(self, A: Source, options: Options, rng: np.random.Generator) -> None:
        super().__init__(A, options, check_block(A), rng)
        # Beyond these, more lower the error by about 1%. Each costs more, the larger the pool.
        self.others = min(40, 8 + 1600 // self.size)
        # Exchanges with all rows fit the noise of a sketch, and a projection has no norms of rows.
        self._has_check = options.selector != "lu" or options.fit == "projection"
        self.Y.widen(fit_width(options.rank) + options.oversample, checked=self._has_check)

    def select(self, pool: Pool, shares: Array) -> Choice:
        k = self.options.rank
        order, errors = pool.ranked(k)
        return Choice(order[:k], errors / shares[: k + 1], self.options.fit == "projection")

    def settle(self, fit: Fit) -> None:
        fit, (rows, W, added) = self.weights(fit, len(fit.rows), ALLOWANCE * fit.outside.estimate)
        Y, square, self._fit = self.Y, max(fit.outside.estimate + added, 0), fit
        square = square if Y.complete else fit.unsketched(square)
        is_accurate = self.is_accurate(fit, len(rows), square)
        if not is_accurate if Y.complete else self._has_check:
            square = checked(Y, rows, W := W.for_products()).estimate
        elif not is_accurate:
            square += fit.rounding[-1]
        self.best, self.is_settled = Decomposition(rows, W, math.sqrt(square)), True

    def prefix_errors(self) -> Array:
        """Estimates of the relative errors of projecting A on the first 0 to k of the rows."""
        squares = self._fit.outside.estimate + self._fit.dropped
        squares = np.minimum.accumulate(squares / self.Y.free_share(np.arange(len(squares))))
        return np.asarray(np.sqrt(squares) / (self.Y.norm or np.inf))
