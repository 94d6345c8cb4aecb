"""Predict from the surrogate how many rows an error needs, before any are sampled."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._base import linalg, matrix
from ..._base.embedding import ZETA, sketch_left
from ..._base.reflectors import Reflectors
from ..._base.types import Array
from ..fit.estimate import error_curves
from ..sketch.surrogate import Surrogate

Penalty = Callable[[Array], Array]  # by how much a fit of each rank exceeds the range finder

# A left sketch costs more than it saves with this few rows, or, for a dense surrogate, up to this
# rank or this many entries in the basis.
SHORT, LOW_RANK, SMALL_BASIS = 512, 32, 1 << 17


class GrowingBasis:
    """A randomized range finder for T that gains columns, and its error at every rank.

    T is the surrogate and `check` the independent sketch, or both are left sketches of those.
    Random combinations of the columns of T are factored as they are needed, and the trailing rows
    of Q* check are what the leading ones leave unexplained.
    """

    def __init__(self, T: Array, check: Array, rng: np.random.Generator) -> None:
        self.T, self._rng = T, rng
        self._rotated, self._applied = np.array(check, order="F"), 0  # by this many reflectors
        self._factor = Reflectors(len(T), 0, T.dtype)

    def _grow(self, rank: int) -> None:
        if rank > self._factor.count:
            shape = (rank - self._factor.count, self.T.shape[1])
            weights = (self._rng.random(shape, np.float32) - 0.5).astype(self.T.dtype)
            self._factor = self._factor.resized(rank, self.T.dtype)
            self._factor.append(linalg.matmul(self.T, weights.T))

    def errors(self, rank: int, room: float, exact: bool) -> Array:
        """The `error_curves` for the ranks 0, ..., rank, which is higher at each call."""
        self._grow(rank)
        self._factor.apply(self._rotated, self._applied, rank, adjoint=True)
        self._applied = rank
        return error_curves(self._rotated, rank, room, exact)

    def columns(self, rank: int) -> Array:
        self._grow(rank)
        return self._factor.q_columns(0, rank)


def _extrapolated(curve: Array, ranks: Array) -> Array:
    """The errors at higher ranks, if each doubling of the rank gains a fixed multiple of the digits
    that the one before did. That multiple is 1 for a power law and 2 for geometric decay."""
    last = len(curve) - 1
    quarter, half, whole = np.log(curve[[last // 4, last // 2, last]]).tolist()
    earlier, later = quarter - half, half - whole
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
        self.floor = (16 + math.sqrt(A.shape[1]) / 4) * linalg.eps(A.dtype) * surrogate.sketch.norm
        self._basis: GrowingBasis | None = None  # only the leader has one
        self._limit = 0  # the largest rank that it can serve
        self._room = math.inf  # the height of the left sketches, if it was made from any
        self._curves: Array = np.zeros((2, 1))
        self._taken = False

    def _unsketched_limit(self, limit: int, height: int) -> int:
        """Up to which rank, of at most `limit`, to do without left sketches of this height."""
        if self._team.size > 1:
            return 0
        if self._team.height <= max(height, SHORT):
            return limit
        dense = isinstance(self._surrogate.columns, np.ndarray)
        return min(limit, max(LOW_RANK, SMALL_BASIS // self._team.height)) if dense else 0

    def _make_room(self) -> None:
        """Let the basis serve higher ranks: up to 4/5 of the surrogate's width."""
        surrogate, team = self._surrogate, self._team
        if self._limit >= 4 * surrogate.width // 5:
            surrogate.widen(2 * surrogate.width)
        width, parts = surrogate.width, (surrogate.columns, surrogate.check)
        limit = min(self._cap, width if surrogate.complete else 4 * width // 5)
        height = 5 * limit // 4 + 32
        if (unsketched := self._unsketched_limit(limit, height)) > self._limit:
            T, check = map(matrix.to_dense, parts)
            if self._basis is None or self._room < math.inf:
                self._basis = GrowingBasis(T, check, self._rng)
            self._basis.T, self._limit, self._room = T, unsketched, math.inf
            return
        seed, self._limit, self._room = int(self._rng.integers(2**63)), limit, height
        T, check = (
            sketch_left(part, height, np.random.default_rng([seed, team.member]), ZETA)
            for part in parts
        )

        def start(total: Array) -> None:
            rng = np.random.default_rng([seed, team.size])  # the leader's own
            self._basis = GrowingBasis(total[:, :width], total[:, width:], rng)

        team.add_then(matrix.dense_side_by_side(T, check), start)

    def _extend(self, goal: int) -> None:
        """Learn about higher ranks, up to `goal`. The sketches at hand are used up first."""
        if self._curves.shape[1] - 1 == self._limit:
            self._make_room()

        def extend() -> Array:
            assert self._basis is not None
            rank = min(goal, self._limit)
            return self._basis.errors(rank, self._room, self._surrogate.check_is_exact)

        self._curves = self._team.decide(extend)

    def take_basis(self, k: int) -> Array | None:
        """The first k columns of the basis behind the forecast, if it is one for A itself.

        It is given out only once, so that a sample that fails is followed by an independent one.
        """
        taken, self._taken = self._taken, True
        if taken or self._basis is None or self._room < math.inf or k > self._limit:
            return None
        return self._basis.columns(k)

    def rank_for(
        self, error: float, most: int, penalty: Penalty | None = None, *, patience: float = math.inf
    ) -> int | None:
        """The least rank up to `most` at which the range finder's error should be at most `error`.

        With a penalty, its product with a confident bound on that error must be. From the rank
        `patience` on, give up as soon as decay at the present rate would not get there.
        """
        ranks, error = np.arange(most + 1), max(error, self.floor)
        target = error / penalty(ranks) if penalty else np.full(most + 1, error)
        # Each step has a fixed cost, so the first goes as far as such a tolerance often needs.
        digits = max(math.log10(self._surrogate.sketch.norm / error), 0)
        first_goal = min(16 + int(4 * digits), LOW_RANK)
        while True:
            curve = self._curves[1 if penalty else 0, : most + 1]
            known = len(curve) - 1
            met = curve[1:] <= target[1 : known + 1]
            if met.any():
                return int(met.argmax()) + 1
            if known == most:
                return None
            goal = 0
            if known >= 4:
                met = _extrapolated(curve, ranks[known:]) <= target[known:]
                if known >= patience and not met.any():
                    return None
                guess = known + int(met.argmax()) if met.any() else most
                # A flat stretch may end in a cliff, so the guess is followed only so far.
                goal = min(guess + guess // 16 + 8, known + max(known // 3, 64))
            self._extend(max(min(goal, most), first_goal))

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
