"""A tolerance in the spectral norm. It always projects, and Lanczos steps have the last word."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from .._base import linalg
from .._base.types import Array
from .._sources import Source
from .bound import Bounded
from .certify import checked
from .choose import Choice
from .fit import Fit, Squares
from .lanczos import check_error, least_overlap
from .options import Options
from .refine import Pool
from .tolerance import ROOM, FrobeniusTolerance

MARGIN = 1.05  # a thinner one takes the check too many passes to confirm
CAUGHT = 1 / 3  # of the squared norm of a residual: about what the best of the next rows takes off


class SpectralTolerance(FrobeniusTolerance):
    FIRST_POOL, IS_CHECKED = 48, False  # ranks are lower in this norm

    def __init__(self, A: Source, options: Options, rng: np.random.Generator) -> None:
        if not A.has_adjoint_everywhere():
            raise TypeError(f"norm=2 needs the adjoint of {A.name}: define rmatvec or rmatmat")
        super().__init__(A, options, rng)
        self.may_fit, self._along = False, math.sqrt

    def _foretold(self, pool: Pool, shares: Array) -> tuple[Array, float]:
        """In a sketch, each direction also takes its even share of what lies outside."""
        Y, count = self.Y, pool.count
        noise = 0 if Y.complete else pool.squares[1 : count + 1] / (Y.width - np.arange(count))
        gains = np.append(pool.gains[:count] - noise, 0)
        gains[count - count // 4 :] = gains[count - count // 4 - 1 : count].max()
        aim = self._allowed(gains.max()) * self.aim / (self.allowed or 1)
        return np.maximum.accumulate(gains[::-1])[::-1].clip(0) / CAUGHT, aim

    def _ranked(self, pool: Pool, most: int, spare: int, errors: Array, shares: Array) -> Choice:
        k, most = most - spare, min(math.ceil(ROOM * most), pool.count, self.cap)
        order, squares = pool.ranked(k)
        return Choice(order[:most], squares / shares[: k + 1])

    def _inside(self, fit: Fit) -> tuple[Callable[[int], float], Squares]:
        gram = fit.gram()

        @cache
        def along(k: int) -> float:
            return self.Y.team.decide(lambda: linalg.largest_root(gram[k:, k:])) ** 2

        allowed, self._along, self._rows = self._allowed(along(0)), along, fit.rows
        self.aim, self.allowed = self.aim * allowed / (self.allowed or 1), allowed
        return lambda k: MARGIN**2 * along(k), Squares(0, 0, 0)

    def _is_sure(self, k: int, sure: int) -> bool:
        return False

    def _stride(self, k: int) -> int:
        return k // 16

    def _verdict(self, fit: Fit | None, found: Bounded) -> tuple[bool, float, float]:
        """The Frobenius norm of what lies outside bounds its spectral norm, which may settle it."""
        assert fit is not None
        Y, (rows, W, added) = self.Y, found
        k, W = len(rows), W.for_products()
        estimate = max(fit.outside.estimate + fit.dropped[k] + added, 0) + fit.rounding[k]
        outside = fit.pythagoras.high
        if count := len(fit.probed):
            outside = min(outside, fit.probed.sum() * count / least_overlap(count))
        if (
            np.array_equal(rows, self._rows[:k])
            and self._high(fit, k, self._along(k) + outside + added) <= self.allowed
        ):
            return True, self._along(k), estimate
        met, lower = check_error(Y.original, W, rows, math.sqrt(self.allowed), Y.rng)
        return met, lower**2, estimate
