"""A tolerance in the spectral norm. It always projects, and Lanczos steps have the last word."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from .._base import linalg, rounding
from .._base.types import Array
from .._sources import Source
from .bound import Bounded
from .certify import checked
from .fit import Fit
from .goal import Choice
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

    def _foretold(self, pool: Pool, shares: Array) -> tuple[Array, float]:
        """In a sketch, each direction also takes its even share of what lies outside. The last
        candidates have too few after them to tell."""
        Y, count = self.Y, pool.count
        noise = 0 if Y.complete else pool.squares[1 : count + 1] / (Y.width - np.arange(count))
        gains = np.append(pool.gains[:count] - noise, 0)
        gains[count - count // 4 :] = gains[count - count // 4 - 1 : count].max()
        aim = self._allowed(gains.max()) * self.aim / (self.allowed or 1)
        return np.maximum.accumulate(gains[::-1])[::-1].clip(0) / CAUGHT, aim

    def _ranked(self, pool: Pool, k: int, spare: int, error: float, shares: Array) -> Choice:
        size = max(pool.sound(rounding.reproducible(self.Y.A.dtype)), k)  # the rest vary by layout
        order, squares = pool.ranked(k, size=size)
        order = np.append(order, np.arange(size, pool.count))
        most = min(math.ceil(ROOM * (k + spare)), pool.count, self.cap)
        return Choice(order[:most], squares / shares[: k + 1])

    def _parts(self, fit: Fit) -> tuple[Callable[[int], float], None]:
        gram = fit.gram()

        @cache
        def along(k: int) -> float:
            return self.Y.team.decide(lambda: linalg.largest_root(gram[k:, k:])) ** 2

        allowed, self._along, self._rows = self._allowed(along(0)), along, fit.rows
        self.aim, self.allowed = self.aim * allowed / (self.allowed or 1), allowed
        return lambda k: MARGIN**2 * along(k), None

    def _verdict(self, fit: Fit | None, found: Bounded) -> tuple[bool, float, float]:
        """The Frobenius norm of what lies outside bounds its spectral norm, which may settle it."""
        assert fit is not None
        Y, (rows, W, added), k, outside = self.Y, found, len(found.rows), fit.pythagoras.high
        estimate = max(fit.outside.estimate + fit.dropped[k] + added, 0)
        if not self.is_accurate(fit, k, estimate):
            estimate = checked(Y, rows, W.for_products()).estimate
        if count := len(fit.probed):
            outside = min(outside, fit.probed.sum() * count / least_overlap(count))
        bound = self._rounded(fit, k, self._along(k) + outside + added)
        if bound <= self.allowed and np.array_equal(rows, self._rows[:k]):
            return True, bound, estimate
        met, lower = check_error(Y.original, W.for_products(), rows, self.allowed**0.5, Y.rng)
        return met, lower**2, estimate
