"""A tolerance as the way to stop: the sample foretells the rank, and the product tells it."""

import math
from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from .._base import linalg, matrix, rounding
from .._base.embedding import Block
from .._base.progress import log
from .._base.types import NO_ROWS, Array
from .._sources import Source
from . import wide
from .bound import Bounded
from .certify import can_measure, checked, checked_again, measured
from .fit import GROWTH, Fit, Squares
from .forecast import SAFETY, SLACK, SPARE, Forecast, first
from .goal import ALLOWANCE, Choice, Goal
from .interpolant import Interpolant
from .options import Decomposition, Options
from .refine import Pool, pool_size
from .sample import sample_size, takes_all
from .surrogate import fit_width

SKETCH_COST = 128  # with its check, in columns of a product with A
WIDE = 640  # of a first sketch; beyond that, its sums fall out of the cache
ROOM = 4 / 3  # a sketch tells the error at a rank only if it is this much wider
PROGRESS = 1.5  # by which more rows must lower an error that is close to rounding


class FrobeniusTolerance(Goal):
    """A round that falls short lowers the `aim` of the next, and raises the `least` rank."""

    FIRST_POOL, IS_CHECKED = 96, True
    last = _best = math.inf  # the errors that could not be ruled out

    def __init__(self, A: Source, options: Options, rng: np.random.Generator) -> None:
        super().__init__(A, options, Block.for_rows_of(A.shape[1], 64, 2), rng)
        assert options.tolerance is not None
        Y, self.tolerance, kept = self.Y, options.tolerance, len(options.keep)
        self.can_project = A.has_adjoint_everywhere()
        self.may_fit = self.IS_CHECKED and options.refine and options.fit != "projection"
        self._is_array = all(Y.team.everyone(isinstance(A.in_memory(), np.ndarray)))
        self._is_array &= options.selector == "lu"  # a named method needs the sketch
        self._may_yield = self._is_array and not A.placed and wide.suits(A.shape, options)
        self.cap, self.least = min(options.rank, Y.constraints.allowed), max(kept, 1)
        self.resize(kept + self.FIRST_POOL // (1 if Y.is_stored else 3))
        self.aim, self.allowed = self._allowed(Y.norm**2), self._allowed(self._least_square())
        self._known = self.allowed / self.aim if 0 < self.aim < math.inf else 1  # of the norm
        self.share = 0 if self.tolerance.spectral else self.aim / (Y.norm**2 or 1)
        self.is_fine = Y.is_rounding(self.allowed)
        if Y.norm**2 * (1 if Y.norm_is_exact else SAFETY**2) <= self.allowed and not kept:
            self.best, self.is_settled = Decomposition.empty(A, Y.norm), True

    def _allowed(self, square: float) -> float:
        """For a matrix of this squared norm."""
        absolute = self.tolerance.atol * self.Y.unit
        return max(self.tolerance.rtol**2 * square, absolute * absolute)

    def _least_square(self) -> float:
        """The squared norm of A or, where a pass does not reveal it, a confident lower bound."""
        if self.Y.norm_is_exact:
            return self.Y.norm**2
        squares = self.Y.team.add(matrix.squared_column_norms(self.Y.columns))
        total = float(squares.sum())
        # If a few columns of A dominate, the terms vary far more than their sum can.
        at_worst = total / (1 + 3.5 * math.sqrt(2 / len(squares)))
        return max(total - 3 * linalg.standard_error(squares), at_worst)

    def _as_wide_block(self) -> bool:
        """Whether that route settles it."""
        if found := wide.decompose(self.Y.A.dense(), self.cap, self.tolerance):
            self.best = Decomposition(found[0], Interpolant.whole(found[1]), found[2] * self.Y.norm)
        return bool(found)

    def resize(self, size: int) -> None:
        """Of a tall array, a small pool needs no sketch but that of its sample, whose rows cost
        double. Another stored matrix gives a wide sketch at the price of a narrow one, which may
        save a pass."""
        if self._may_yield and self.Y.width and size >= self.largest:  # most rows will be selected
            self._may_yield, self.is_settled = False, self._as_wide_block()
            if self.is_settled:
                return
        super().resize(size)
        Y, size, extra, self.share = self.Y, self.size, self.options.oversample, 0
        saved = size * (1 - fit_width(size) / Y.A.shape[1])  # columns of a product with all of A
        is_tall = saved <= SKETCH_COST * (1 - 2 * sample_size(size) / Y.team.height)
        ample = min(Y.team.height // 8, Y.A.shape[1] // 8, WIDE, fit_width(self.cap))
        if is_tall and self._is_array and not Y.width:
            Y.take_all(for_now=True)
        elif not self.can_project:
            Y.widen(fit_width(size) + extra)
        elif Y.width < ROOM * size + extra or (Y.for_now and not is_tall):
            width = max(2 * size + 40, ample) if Y.is_stored else 3 * size // 2 + 16
            Y.widen(width + extra, checked=self.IS_CHECKED)

    def _foretold(self, pool: Pool, shares: Array) -> tuple[Array, float]:
        """The errors of projecting on the first 0, 1, 2, ... candidates, and the aim for them.

        Where they hardly fall, two facts say more than the sample: they start at the norm, and
        each row takes off at least an even share of what is left, as a random pivot would.
        """
        Y, errors, whole = self.Y, pool.squares[: pool.count + 1] / shares, pool.squares[0] or 1
        errors *= 1 + (Y.norm**2 / whole - 1) * np.minimum(errors / whole, 1)
        left = min(Y.team.height, Y.A.shape[1]) + 1 - np.arange(len(errors))
        return np.minimum.accumulate(errors / left) * left, self.aim

    def select(self, pool: Pool, shares: Array) -> Choice:
        """For a fit on the sketch if that takes hardly more rows, and else for the projection."""
        Y, count = self.Y, pool.count
        sound = pool.sound(rounding.sketch_error(Y.A.shape[1], Y.A.dtype))
        sound = min(sound + (sound == count), first(pool.squares[: pool.size + 1], Y.floor**2))
        found = Forecast(*self._foretold(pool, shares), sound)
        free = Y.free_share(np.arange(count + 1)) * self._known
        few = min(SLACK * found.needed + min(1 + found.needed / 20, SPARE), self.cap)
        few *= self.may_fit and not self.is_fine
        projects = Y.complete or (self.can_project and found.raised(free).safe > min(few, count))
        if projects:
            most = max(found.ample, self.least)
            wanted = most if Y.complete else max(most, few)  # to see if a fit would have done
        else:  # such a fit has no rows to spare for what a sample misses
            free /= 1 if takes_all(Y, self.size) else SAFETY**2
            found, shares = found.raised(free), shares * free
            most = wanted = max(min(found.ample, found.safe), self.least)
        if self.share and count < self.size and (count < wanted or found.errors[-1] > found.aim):
            return Choice(NO_ROWS, found.errors, size=self.size)  # the first has stopped too soon
        if count < wanted and self.size < self.largest:
            found = found._replace(aim=max(found.aim, Y.floor**2))
            size = found.pool_needed(self.largest if self._may_yield else self._next_limit())
            return Choice(NO_ROWS, found.errors, size=max(size, pool_size(self.least)))
        most = min(most, count, self.cap)
        k = min(max(found.needed, self.least), most) if projects else most
        log.debug("round aims at %.3g, with at least %d rows", math.sqrt(self.aim), self.least)
        return self._ranked(pool, k, most - k, found.errors[k], shares)._replace(projects=projects)

    def _next_limit(self) -> int:
        """For the pool. A spectrum may fall off at any rank, so a sketch that has room to spare is
        used up before another pass. An operator's products all cost."""
        room, limit = int(self.Y.width / ROOM), self.size * (5 if self.Y.is_stored else 2)
        return min(room, limit) if room > 2 * self.size else limit

    def _ranked(self, pool: Pool, k: int, spare: int, error: float, shares: Array) -> Choice:
        """As few rows as are as good as the first k candidates, and `spare` more."""
        aims = max(self.aim / (1 if spare else SAFETY**2), error) * shares
        aims[: self.least if error <= self.aim else None] = -1
        size = pool_size(k + spare)
        order, squares = pool.ranked(k, aims, size * (size < pool.count))
        return Choice(order[: len(squares) - 1 + spare], squares / shares[: len(squares)])

    def settle(self, fit: Fit) -> None:
        offered = useful = len(fit.rows)
        before = self._best
        if self.is_projection(fit):
            useful = max(fit.useful(self.Y.floor), len(self.options.keep), 1)
            self._cut(fit, useful)
            self.may_fit = False
        else:
            self.judge(*self.weights(fit, offered, ALLOWANCE * fit.outside.estimate))
            self.may_fit = self.last < SAFETY**4 * self.allowed and offered < self.cap
        is_capped = offered >= self.cap and (self.is_projection(fit) or not self.can_project)
        is_spent = useful < offered or self.Y.is_rounding(self.last)
        self.is_settled |= is_capped or (is_spent and PROGRESS**2 * self._best > before)
        if not self.is_settled:
            self.aim *= self.allowed / max(self.last, self.allowed) if self.allowed else 0
            self.least = min(offered + SPARE + offered // 8 * (not self.may_fit), self.cap)
            self.resize(max(self.size, pool_size(self.least)))

    def _parts(self, fit: Fit) -> tuple[Callable[[int], float], Squares | None]:
        """The error of the first k rows has a part along the other rows, and one outside all."""
        return fit.dropped.__getitem__, self._outside(fit)

    def _outside(self, fit: Fit) -> Squares:
        """It also settles what is allowed. Where the norm of A is unknown, the fit tells it, and
        more outside then raises both sides."""
        (low, estimate, high), is_exact = fit.outside, self.Y.norm_is_exact
        self.allowed = self._allowed(self.Y.norm**2 if is_exact else fit.dropped[0] + estimate)
        if not is_exact and self.allowed > self._allowed(0):
            high -= self.tolerance.rtol**2 * (high - estimate)
        return Squares(low, estimate, high)

    def _rounded(self, fit: Fit, k: int, square: float) -> float:
        """With an allowance for rounding in W, unless that only permutes."""
        noise = GROWTH**2 * float(fit.rounding[k]) + self.Y.floor**2
        return (square + noise) * (k < self.Y.team.height)

    def _cut(self, fit: Fit, most: int) -> None:
        """Take the fewest rows that are sure to do. But where a margin would cost rows, try the
        fewest that may, and learn from each failure what lies outside."""
        (along, outside), least = self._parts(fit), max(len(self.options.keep), 1)

        def fewest(room: float, start: int) -> int:
            return bisect_left(range(most + 1), True, start, key=lambda j: along(j) <= room)

        room = self.allowed - self._rounded(fit, most, outside.high if outside else 0)
        k, sure = fewest(self.allowed - (outside.low if outside else 0), least), fewest(room, least)
        is_sure = outside is not None and sure <= most and (k == sure or along(k) > self.Y.floor**2)
        is_sure = is_sure and (sure <= SLACK * k + 2 or not can_measure(self.Y))
        if is_sure:  # with a twentieth more rows, if they leave room to hold W to its bound
            ample = fewest(room - self.allowed * (1 - SAFETY**-2), sure)
            k = min(ample, sure + (sure + 10) // 20, most)
            is_roomy = room - along(k) >= self.allowed * (1 - 1 / SAFETY)
            k = k if is_roomy and self.options.refine and self.options.fit != "projection" else sure
        while not self.is_settled:
            k = min(k, most)
            self.judge(*self.weights(fit, k, room - along(k), is_sure or k == most))
            if is_sure or k == most:
                return
            k = fewest(self.allowed - max(self.last - along(k), 0), k + 1 + k // 32)

    def _verdict(self, fit: Fit | None, found: Bounded) -> tuple[bool, float, float]:
        """Whether it is met, the error that could not be ruled out, and the Frobenius one: from the
        product if that settles it; else on the check; else, in doubt, on more of A."""
        Y, (rows, W, added) = self.Y, found
        if fit is not None and self.is_projection(fit):
            rest = fit.dropped[len(rows)] + added
            low, estimate, high = (max(x + rest, 0) for x in self._outside(fit))
            high, noise = self._rounded(fit, len(rows), high), self._rounded(fit, len(rows), 0)
            if high <= self.allowed or max(self.allowed, noise / ALLOWANCE) < low:
                if not self.is_accurate(fit, len(rows), estimate):
                    estimate = checked(Y, rows, W).estimate
                return high <= self.allowed, high, estimate
        low, estimate, high = checked(Y, rows, W, as_formed=self.is_fine)
        is_in_doubt = low <= self.allowed < high and self.is_projection(fit)
        if Y.is_rounding(high):
            is_in_doubt = self.allowed < high + Y.floor**2
        if is_in_doubt and can_measure(Y):
            estimate = high = measured(Y, rows, W)
        elif Y.is_rounding(high) and estimate <= self.allowed < high:  # more rows would not help
            _, estimate, high = checked_again(Y, rows, W)
        return high <= self.allowed, high, estimate

    def judge(self, fit: Fit | None, found: Bounded) -> None:
        """Keep it, if it is the best so far."""
        projected = self.is_projection(fit)
        found = found if projected else found._replace(W=found.W.for_products())
        met, self.last, estimate = self._verdict(fit, found)
        roots = math.sqrt(self.last), math.sqrt(self.allowed)
        log.debug("from %d rows: %.3g, where %.3g is allowed", len(found.rows), *roots)
        if self.Y.is_rounding(self.last):
            is_better = PROGRESS**2 * self.last < self._best
        else:  # Lanczos steps stop at any lower bound that is too large, so more rows count there
            is_better = self.tolerance.spectral or self.last < self._best
        if met or is_better:
            self.best = Decomposition(
                *found[:2], math.sqrt(estimate), bool(met), projected=projected
            )
            self._best, self.is_settled = self.last, bool(met)
