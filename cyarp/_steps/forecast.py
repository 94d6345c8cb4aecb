"""Predict from the surrogate how many rows an error needs, before any are sampled."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .. import _linalg, _matrix
from .._embedding import ZETA, sketch_left
from .._incremental_qr import Reflectors
from .._types import Array
from .estimate import error_curves
from .surrogate import Surrogate

Penalty = Callable[[Array], Array]  # by how much a fit of each rank exceeds the range finder

FIRST_RANK = 32


class RangeErrors:
    """The error of a randomized range finder at every rank, from one small QR.

    T is a left sketch of the surrogate and `check` one of the independent sketch. Random
    combinations of the columns of T are factored as they are needed, and the trailing rows of
    Q* check are what the leading ones leave unexplained.
    """

    def __init__(self, T: Array, check: Array, limit: int, sketched: bool, exact: bool) -> None:
        self._T, self._check, self._sketched, self._exact = T, check, sketched, exact
        self._factor = Reflectors(len(T), limit, T.dtype)

    def up_to(self, rank: int, rng: np.random.Generator) -> Array:
        """The `error_curves` for the ranks 0, ..., rank."""
        height, width = self._T.shape
        shape = (rank - self._factor.count, width)
        weights = (rng.random(shape, np.float32) - 0.5).astype(self._T.dtype)
        self._factor.append(_linalg.matmul(self._T, weights.T))
        rotated = self._factor.rotate(self._check, adjoint=True)
        return error_curves(rotated, rank, height if self._sketched else math.inf, self._exact)


def _extrapolated(curve: Array, ranks: Array) -> Array:
    """The errors at higher ranks, if each doubling of the rank gains a fixed multiple of the digits
    that the one before did. That multiple is 1 for a power law and 2 for geometric decay."""
    last = len(curve) - 1
    earlier, later = -np.diff(np.log(curve[[last // 4, last // 2, last]]))
    multiple = min(max(later / max(earlier, 1e-9), 1.001), 2)
    gains = (multiple ** np.log2(ranks / last) - 1) / (1 - 1 / multiple)
    return np.asarray(curve[last] * np.exp(-max(later, 0) * gains))


class Forecast:
    """Ranks up to `cap`. The work grows with the rank that is found, and the surrogate with it."""

    def __init__(self, surrogate: Surrogate, cap: int, rng: np.random.Generator) -> None:
        self._surrogate, self._team = surrogate, surrogate.sketch.team
        self._cap, self._rng = cap, rng
        A = surrogate.sketch.A
        #: Below this the range errors are rounding noise, and say nothing about the rank.
        self.floor = (16 + math.sqrt(A.shape[1]) / 4) * _linalg.eps(A.dtype) * surrogate.sketch.norm
        self._errors: RangeErrors | None = None
        self._limit = 0  # the largest rank that `_errors` can serve
        self._curves: Array = np.zeros((2, 1))

    def _restart(self) -> None:
        """Take left sketches that serve higher ranks: up to 4/5 of the surrogate's width."""
        surrogate, team = self._surrogate, self._team
        if self._limit >= 4 * surrogate.width // 5:
            surrogate.widen(2 * surrogate.width)
        width, seed = surrogate.width, int(self._rng.integers(2**63))
        self._limit = limit = min(self._cap, width if surrogate.complete else 4 * width // 5)
        height = 5 * limit // 4 + 32
        sketched = team.size > 1 or team.height > height
        parts = [
            sketch_left(part, height, np.random.default_rng([seed, team.member]), ZETA)
            if sketched
            else _matrix.to_dense(part)
            for part in (surrogate.columns, surrogate.check)
        ]

        def start(total: Array) -> None:
            halves = total[:, :width], total[:, width:]
            self._errors = RangeErrors(*halves, limit, sketched, surrogate.check_is_exact)

        team.add_then(_matrix.dense_side_by_side(*parts), start)

    def _extend(self, goal: int) -> None:
        """Learn about higher ranks, up to `goal`. The sketches at hand are used up first."""
        if self._curves.shape[1] - 1 == self._limit:
            self._restart()
        rng = np.random.default_rng(self._rng.integers(2**63))

        def extend() -> Array:
            assert self._errors is not None  # only the leader has them
            return self._errors.up_to(min(goal, self._limit), rng)

        self._curves = self._team.decide(extend)

    def rank_for(
        self, error: float, most: int, penalty: Penalty | None = None, *, patience: float = math.inf
    ) -> int | None:
        """The least rank up to `most` at which the range finder's error should be at most `error`.

        With a penalty, its product with a confident bound on that error must be. From the rank
        `patience` on, give up as soon as decay at the present rate would not get there.
        """
        ranks, error = np.arange(most + 1), max(error, self.floor)
        target = error / penalty(ranks) if penalty else np.full(most + 1, error)
        while True:
            curve = self._curves[1 if penalty else 0, : most + 1]
            known = len(curve) - 1
            met = curve[1:] <= target[1 : known + 1]
            if met.any():
                return int(met.argmax()) + 1
            if known == most:
                return None
            goal = FIRST_RANK
            if known >= 4:
                met = _extrapolated(curve, ranks[known:]) <= target[known:]
                if known >= patience and not met.any():
                    return None
                guess = known + int(met.argmax()) if met.any() else most
                # A flat stretch may end in a cliff, so the guess is followed only so far.
                goal = min(guess + guess // 16 + 8, known + max(known // 3, 64))
            self._extend(min(goal, most))

    @cached_property
    def _dropped(self) -> Array:
        """The squared norm of all rows but the j longest, for j from at least cap - 1 down to 0."""
        squares = np.sort(self._surrogate.row_squares)
        shares = self._team.everyone((squares[: -self._cap].sum(), squares[-self._cap :]))
        short, long = zip(*shares, strict=True)
        return np.asarray(sum(short) + np.sort(np.concatenate(long)).cumsum())

    def longest_rows_for(self, error: float) -> int:
        """How many of the longest rows leave this error even if all others are just dropped.

        Where row lengths fall off, that is far fewer than a range finder needs.
        """
        return min(max(int(np.count_nonzero(self._dropped > error**2)), 1), self._cap)

    def rank_within(self, error: float, enough: int) -> int | None:
        """The range finder's rank, at most the cap, or None if the `enough` longest rows beat it.

        From half their number on, the trend decides: a later cliff saves at most half the rows.
        """
        if enough == self._cap:
            return self.rank_for(error, enough) or enough
        return self.rank_for(error, enough, patience=enough / 2)
