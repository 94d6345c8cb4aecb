"""A tolerance as the way to stop: the sample foretells the rank, and the product tells it exactly."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator

import numpy as np

from .._base import linalg, matrix, rounding
from .._base.embedding import Block
from .._base.progress import log
from .._base.types import NO_ROWS, Array
from .._sources import Source
from .bound import Bounded
from .certify import can_measure, checked, measured
from .choose import Choice
from .fit import GROWTH, Fit, Squares
from .goal import ALLOWANCE, Goal
from .options import Decomposition, Options
from .refine import Pool, pool_size
from .sample import sample_size
from .surrogate import fit_width

CHECK_WIDTH = 64
CHEAP_PRODUCT = 128  # columns of a projection, up to which a sketch would save little
WIDE = 640  # of a first sketch; beyond that, its sums fall out of the cache
ROOM = 4 / 3  # a sketch tells the error at a rank only if it is this much wider
SAFETY = 1.5  # in the error: it covers the margin of a check, on a residual of any rank
SLACK, SPARE = 1.1, 3  # rows to spare, as a factor and a number, where SAFETY would cost more
PROGRESS = 1.5  # by which more rows must lower an error that is close to rounding


def first(squares: Array, aim: float) -> int:
    """The least rank that meets the aim, or else one more than the last."""
    return int(np.append(squares <= aim, True).argmax())


class FrobeniusTolerance(Goal):
    """Errors are squared, and in the surrogate's unit. A round that falls short lowers the `aim`
    of the next, and raises the `least` rank."""

    FIRST_POOL, IS_CHECKED = 96, True

    def __init__(self, A: Source, options: Options, rng: np.random.Generator) -> None:
        assert options.tolerance is not None
        self._prepare(A, options, Block.for_rows_of(A.shape[1], CHECK_WIDTH, 2), rng)
        Y, self.tolerance, kept = self.Y, options.tolerance, len(options.keep)
        self.can_project = A.has_adjoint_everywhere()
        self.may_fit = options.refine and options.fit != "projection"  # on the sketch
        self.cap, self.least = min(options.rank, Y.constraints.allowed), max(kept, 1)
        self._is_stored = is_stored = all(A.team.everyone(A.sketch_is_cheap))
        self._is_dense = all(A.team.everyone(isinstance(A.in_memory(), np.ndarray)))
        # A stored matrix gives a wide sketch at the price of a narrow one, which may save a pass.
        self._width = is_stored * min(
            A.team.height // 8, A.shape[1] // 8, WIDE, fit_width(self.cap)
        )
        self.resize(kept + (self.FIRST_POOL if is_stored else 32))
        self.aim, self.allowed = self._allowed(Y.norm**2), self._allowed(self._least_square())
        self._doubt = self.allowed / self.aim if 0 < self.aim < math.inf else 1  # about the norm
        self._best_square = self._last = math.inf
        if Y.norm**2 * (1 if Y.norm_is_exact else SAFETY**2) <= self.allowed and not kept:
            self.best, self.is_settled = Decomposition.empty(A, Y.norm), True

    def _allowed(self, square: float) -> float:
        """For a matrix of this squared norm."""
        with np.errstate(over="ignore"):
            return float(
                max(self.tolerance.rtol**2 * square, np.square(self.tolerance.atol * self.Y.unit))
            )

    def _least_square(self) -> float:
        """The squared norm of A or, where a pass does not reveal it, a confident lower bound."""
        if self.Y.norm_is_exact:
            return self.Y.norm**2
        squares = self.Y.team.add(matrix.squared_column_norms(self.Y.columns))
        total = float(squares.sum())
        # If a few columns of A dominate, the terms vary far more than their sum can.
        at_worst = total / (1 + 3.5 * math.sqrt(2 / len(squares)))
        return max(total - 3 * linalg.standard_error(squares), at_worst)

    def resize(self, size: int) -> None:
        """Of a tall matrix in memory, a small pool needs no sketch but that of its sample."""
        Y, extra = self.Y, self.options.oversample
        self.size = self.least_pool = size = min(size, self.largest)
        is_tall = Y.team.height >= 8 * sample_size(size) and size <= CHEAP_PRODUCT
        if is_tall and self._is_dense and self.options.selector == "lu" and not Y.width:
            Y.take_all(for_now=True)
        elif not self.can_project:
            Y.widen(fit_width(size) + extra)
        elif Y.width < ROOM * size + extra or (Y.for_now and not is_tall):
            Y.widen(
                extra
                + (max(2 * size + 40, self._width) if self._is_stored else 3 * size // 2 + 16),
                checked=self.IS_CHECKED,
            )

    def _foretold(self, pool: Pool, shares: Array) -> tuple[Array, float]:
        """The errors of projecting on the first 0, 1, 2, ... candidates, and the aim for them."""
        return pool.squares[: pool.count + 1] / shares, self.aim

    def select(self, pool: Pool, shares: Array) -> Choice:
        Y, count = self.Y, pool.count
        (errors, aim), free = (
            self._foretold(pool, shares),
            Y.free_share(np.arange(count + 1)) * self._doubt,
        )
        sound = pool.sound(rounding.sketch_error(Y.A.shape[1], Y.A.dtype))
        sound = min(sound + (sound == count), first(pool.squares, Y.floor**2))
        needed = min(first(errors, aim), sound)
        may_fit = self.may_fit and not Y.is_rounding(math.sqrt(self.allowed))
        is_near = first(errors / free, aim / SAFETY**2) <= min(SLACK * needed + 1, self.cap, count)
        projects = Y.complete or (self.can_project and not (may_fit and is_near))
        if not projects:
            errors, shares = errors / free, shares * free
            needed = min(first(errors, aim), sound)
        most = min(math.ceil(SLACK * needed) + SPARE, first(errors, aim / SAFETY**2))
        most = max(most, self.least)
        if may_fit and projects and not Y.complete:  # the pool may only be too small to tell
            most = max(most, (SLACK * needed + 1 > count) * (count + 1))
        if most > count and self.size < self.largest:
            return Choice(NO_ROWS, errors, size=self._larger(errors, max(aim, Y.floor**2)))
        most = min(most, count, self.cap)
        spare = max(most - max(needed, self.least), 0) if projects else 0
        return self._ranked(pool, most, spare, errors, shares)._replace(projects=projects)

    def _ranked(self, pool: Pool, most: int, spare: int, errors: Array, shares: Array) -> Choice:
        """As few rows as are as good as the first `most - spare` candidates, and `spare` more."""
        k = most - spare
        aims = max(self.aim / (1 if spare else SAFETY**2), errors[k]) * shares
        aims[: self.least if errors[k] <= self.aim else None] = -1
        order, squares = pool.ranked(k, aims, pool_size(most) * (pool_size(most) < pool.count))
        return Choice(order[: len(squares) - 1 + spare], squares / shares[: len(squares)])

    def _larger(self, errors: Array, aim: float) -> int:
        """A pool that should meet the aim, if the errors go on falling as in their second half."""
        size, logs = len(errors) - 1, np.log(np.maximum(errors / aim, 1e-300))
        rate = (logs[size // 2] - logs[size]) / (size - size // 2)
        needed = size + SAFETY * max(logs[size], 0) / rate if rate > 0 else math.inf
        most = self.size * (5 if self._is_stored else 2)  # an operator's products are all paid for
        return max(min(pool_size(int(SLACK * min(needed, most))), most), pool_size(self.least))

    def _inside(self, fit: Fit) -> tuple[Callable[[int], float], Squares]:
        """The error of the first k rows has a part along the other rows, and one outside all."""
        relative, (low, estimate, high) = self.tolerance.rtol**2, fit.outside
        if not self.Y.norm_is_exact and relative * (fit.dropped[0] + estimate) > self._allowed(0):
            # It also tells the norm. A part outside that is larger than it seems raises both sides.
            self.allowed = relative * (fit.dropped[0] + estimate)
            fit.outside = Squares(low, estimate, high - relative * (high - estimate))
        return fit.dropped.__getitem__, fit.outside

    def _high(self, fit: Fit, k: int, square: float) -> float:
        """With an allowance for rounding in W, unless that only permutes."""
        is_all = k == self.Y.team.height
        return 0 if is_all else square + GROWTH**2 * fit.rounding[k] + self.Y.floor**2

    def cuts(self, fit: Fit) -> Iterator[tuple[int, float, bool]]:
        """The fewest rows that are sure to do, or before them any fewer that may; else the best."""
        Y, offered, before = self.Y, len(fit.rows), self._best_square
        if not self.is_projection(fit):
            yield offered, self.allowance(fit.outside.estimate), True
            self.may_fit, useful = False, offered
        else:
            inside, outside = self._inside(fit)
            least = max(len(self.options.keep), 1)
            useful = max(fit.useful(Y.floor), least)

            def fewest(rest: float, start: int = least, share: float = 1) -> int:
                room = share * self.allowed - rest
                return bisect_left(range(useful + 1), True, start, key=lambda j: inside(j) <= room)

            k, sure = fewest(outside.low), fewest(self._high(fit, useful, outside.high))
            is_sure = sure <= useful and self._is_sure(k, sure)
            if is_sure:  # a row or two more, if they leave room to hold W to its bound
                rest = self._high(fit, useful, outside.high)
                k = min(fewest(rest, sure, 1 / SAFETY**2), sure + 2, useful)
                may_hold = self.options.fit != "projection" and self.options.refine
                k = k if may_hold and inside(k) + rest <= self.allowed / SAFETY else sure
            while not self.is_settled:
                k = min(k, useful)
                room = self.allowed - self._high(fit, k, inside(k) + outside.high)
                yield k, self.allowance(room / ALLOWANCE), is_sure or k == useful
                if is_sure or k == useful:
                    break
                k = fewest(max(self._last - inside(k), 0), k + 1 + self._stride(k))
        is_spent = useful < offered or Y.is_rounding(math.sqrt(self._last))
        if offered >= self.cap and (self.is_projection(fit) or not self.can_project):
            self.is_settled = True
        elif is_spent and self._best_square * PROGRESS**2 > before:
            self.is_settled = True
        elif not self.is_settled:
            self.aim *= self.allowed / max(self._last, self.allowed) if self.allowed else 0
            self.least = min(offered + offered // 8 + SPARE, self.cap)
            self.resize(max(self.size, pool_size(self.least)))

    def _stride(self, k: int) -> int:
        return 0

    def _is_sure(self, k: int, sure: int) -> bool:
        """Whether to take the rows that are sure to do, rather than try the k that may."""
        if self.Y.is_rounding(math.sqrt(self.allowed)):
            return False
        return sure <= SLACK * k + 2 or not can_measure(self.Y)

    def _error(self, fit: Fit | None, found: Bounded) -> Squares:
        """From the product if that settles it; else on the check; else, in doubt, entry by entry."""
        Y, (rows, W, added) = self.Y, found
        is_fine = Y.is_rounding(math.sqrt(self.allowed))
        if fit is not None and self.is_projection(fit):
            low, estimate, high = (max(x + fit.dropped[len(rows)] + added, 0) for x in fit.outside)
            high, rounded = self._high(fit, len(rows), high), self._high(fit, len(rows), 0)
            if high <= self.allowed or (self.allowed < low and rounded < ALLOWANCE * low):
                return Squares(low, estimate, high)
        error = checked(Y, rows, W, as_formed=is_fine)
        if Y.is_rounding(math.sqrt(error.high)):
            is_in_doubt = self.allowed < error.high + Y.floor**2
        else:
            is_in_doubt = error.low <= self.allowed < error.high and fit and self.is_projection(fit)
        return measured(Y, rows, W) if is_in_doubt and can_measure(Y) else error

    def _verdict(self, fit: Fit | None, found: Bounded) -> tuple[bool, float, float]:
        """Whether it is met, the error that could not be ruled out, and the Frobenius one."""
        _, estimate, high = self._error(fit, found)
        return high <= self.allowed, high, estimate

    def judge(self, fit: Fit | None, found: Bounded) -> None:
        found = (
            found._replace(W=found.W.for_products())
            if fit is None or not self.is_projection(fit)
            else found
        )
        self.is_settled, self._last, estimate = self._verdict(fit, found)
        roots = math.sqrt(self._last), math.sqrt(self.allowed)
        log.debug("from %d rows: %.3g, where %.3g is allowed", len(found.rows), *roots)
        gain = PROGRESS**2 if self.Y.is_rounding(roots[0]) else 1
        if self.is_settled or gain * self._last < self._best_square:
            self._best_square, projected = self._last, fit is not None and self.is_projection(fit)
            self.best = Decomposition(
                found.rows, found.W, math.sqrt(estimate), self.is_settled, projected=projected
            )
