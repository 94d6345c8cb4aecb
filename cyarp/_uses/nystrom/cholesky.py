"""Partial Cholesky with random or greedy pivots, found in rounds on small blocks of the residual.

The diagonal as it was at the start of a round bounds the true one. So random pivots can be drawn by
it and thinned, and have their exact law (Epperly, Tropp and Webber, arXiv:2410.03969); and greedy
pivots of a block are those of the whole matrix for as long as they exceed it outside the block.
Refined pivots are the few of a block that take most off the trace, as far as the block shows it.

Errors of e in K become e |w|^2 in the residual of a row whose weights on the pivots are w. Pivots
that nearly depend on each other make that arbitrarily large. So each pivot's diagonal entry is
raised by a little more than e, which keeps F F* from exceeding K by more (as in Tropp, Yurtsever,
Udell and Cevher, arXiv:1706.05736).
"""

import math
from typing import NamedTuple

import numpy as np

from ..._base import linalg, matrix, products, rounding, validate
from ..._base.products import adjoint, matmul
from ..._base.types import NO_ROWS, Array, Indices
from ..._engine.options import Options
from ..._kernels import landmarks, rejection
from ..._sources import Source

MAX_PROPOSALS = 192  # of a usual round: enough pivots for a matrix product at full speed
CHOICE = 4  # proposals for each refined pivot, at the least
MAX_CONDITION = 4  # of a round's factor, in the mean, for its errors to stay within the shifts
DEPENDENT = 3  # in shifts: the copy of a pivot is left with one, and gets another of its own

Pivots = tuple[Indices, Array]  # with the Cholesky factor of their block of the residual


class IndefiniteError(ValueError):
    """The matrix has shown itself not to be positive semidefinite."""


class Goal(NamedTuple):
    """The most that the residual may have, in its trace and in any diagonal entry."""

    trace: float = math.inf
    entry: float = math.inf

    def is_met(self, residual: Array, slack: float) -> bool:
        return bool(residual.sum() <= self.trace and residual.max() + slack <= self.entry)


class Cholesky:
    """K ≈ F F*, on the pivots up to their shifts, with the diagonal of the residual."""

    def __init__(self, K: Source, capacity: int, excluded: Indices, refine: bool) -> None:
        stored = K.in_memory()
        if isinstance(stored, np.ndarray) and stored.flags.f_contiguous and K.dtype.kind == "f":
            K = K.transposed()  # the same matrix, with rows that are quick to read
        self._K, self._excluded, self._refine = K, excluded, refine
        given = K.diagonal(min(max(capacity // 2, 16), 128))
        if not np.isfinite(given).all():
            raise validate.not_finite(K.name)
        self._diagonal = given.real.astype(float)
        self._most_noise = rounding.entry_error(K.dtype) * float(abs(given).max())
        self.residual, self.pivots = self._diagonal.copy(), NO_ROWS
        self._noise = 0.0  # in the entries, beyond that of their type, as far as it has shown
        self._F = np.empty((K.shape[0], capacity), K.dtype, order="F")
        self._require_hermitian(given, given.conj())
        self._settle()
        with np.errstate(over="ignore"):
            self.trace = float(abs(self.residual).sum())
        if self.trace == math.inf:
            raise ValueError(f"the trace of {K.name} overflows; scale it")
        # A round's block then has a few times n entries, as a column has n.
        self._proposals = min(max(3 * math.isqrt(K.shape[0]), 32), MAX_PROPOSALS)
        if stored is not None:  # whoever has formed it can afford two passes
            self._probe()

    @property
    def rank(self) -> int:
        return len(self.pivots)

    @property
    def F(self) -> Array:
        return self._F[:, : self.rank]

    def _indefinite(self, finding: str) -> IndefiniteError:
        after = f", after {self.rank} steps of Cholesky," * bool(self.rank)
        return IndefiniteError(
            f"{self._K.name} must be positive semidefinite, but{after} {finding}"
        )

    def _require_hermitian(self, one: Array, other: Array) -> None:
        with np.errstate(invalid="ignore"):
            gap = float(abs(one - other).max())
        if not math.isfinite(gap):
            raise validate.not_finite(self._K.name)
        if gap > self._most_noise and gap > rounding.entry_error(one.dtype) * abs(one).max():
            raise self._indefinite(f"it is not even Hermitian, by {gap:.1e}")

    def _probe(self) -> None:
        K, n = self._K, len(self.residual)
        x = (np.cos(np.arange(n)[:, None] ** 2.0) / math.sqrt(n)).astype(K.dtype)
        self._require_hermitian(product := K.times(x), K.adjoint_times(x))
        if linalg.norm(product) > self.trace + self._most_noise:
            raise self._indefinite("its norm exceeds its trace")

    def audit(self) -> None:
        """A diagonal of zeros can hide an indefinite residual, so look at one block of that."""
        count = min(self._proposals // 2, n := len(self.residual))
        rows = np.arange(count) * (n - 1) // max(count - 1, 1)
        roots = np.sqrt(self.residual[rows].clip(0) + self._most_noise)
        excess = abs(H := self._residual_block(rows)) - np.outer(roots, roots)
        if excess.max() > self._most_noise:
            pair = list(divmod(int(excess.argmax()), count))
            values, vectors = np.linalg.eigh(H[np.ix_(pair, pair)])
            row, (i, j) = matmul(adjoint(vectors[:, :1]), self.F[rows[pair]]), rows[pair]
            self._absorb(
                row, float(values[0]), f"its entry ({i}, {j}) is too large for its diagonal"
            )
            self._settle()

    def _shifts(self) -> Array:
        own = rounding.pivot_error(self.rank, self._K.dtype) * abs(self._diagonal)
        return np.asarray(own + self._noise)

    @property
    def slack(self) -> float:
        """By how much an entry of K - F F* may exceed the largest of `residual`."""
        return DEPENDENT * float(self._shifts().max())

    def _absorb(self, row: Array, least: float, finding: str) -> None:
        """A residual of `least`, well below zero, along a unit vector x with x* F = `row`, shows
        that K is noisier than was thought. The shifts are raised until it is gone, which needs no
        entry again. If none will do, K is indefinite."""
        L, before, entry = self.F[self.pivots], self._noise, least + linalg.norm(row) ** 2
        core, change = matmul(L, adjoint(L)), None
        while least < -self._noise:
            if self._noise >= self._most_noise:
                raise self._indefinite(finding)
            self._noise = min(4 * float(self._shifts().max()), self._most_noise)
            if self.rank:
                raised = core + (self._noise - before) * np.eye(self.rank, dtype=L.dtype)
                R = linalg.lapack("potrf", raised)[0]
                change = products.solve_upper(np.array(adjoint(L), order="F"), R)
                least = entry - linalg.norm(matmul(row, change)) ** 2
        if change is not None:
            products.multiply_upper(self.F, change)[self.pivots] = adjoint(R)
            self.residual = self._diagonal - linalg.squared_row_norms(self.F)

    def _settle(self) -> None:
        """Until no diagonal entry of the residual is well below zero."""
        while not (excess := self.residual + 2 * self._shifts()).min() >= 0:  # or it is NaN
            i = int(excess.argmin())
            if math.isnan(least := float(self.residual[i])):
                raise validate.not_finite(self._K.name)
            self._absorb(self.F[i : i + 1], least, f"its diagonal entry {i} is {least:.3g}")

    def _residual_block(self, distinct: Indices) -> Array:
        block = self._K.block(distinct, distinct)
        self._require_hermitian(block, H := np.asfortranarray(adjoint(block)))
        if (gap := abs(H.diagonal() - self._diagonal[distinct])).max() > self._most_noise:
            i = gap.argmax()
            raise ValueError(
                f"the diagonal of {self._K.name} must agree with its entries, but has "
                f"{self._diagonal[distinct[i]]:.6g} for {H[i, i]:.6g} at {distinct[i]}"
            )
        known = self.F[distinct]
        return matmul(known, adjoint(known), subtract_from=H)

    def _thin(self, proposals: Indices, bars: Array) -> Pivots:
        """The proposals whose residuals exceed their bars in turn."""
        distinct, places = np.unique(proposals, return_inverse=True)
        H = self._residual_block(distinct)
        H[np.diag_indices(len(H))] += self._shifts()[distinct]
        H = np.asfortranarray(H[np.ix_(places, places)])
        accepted = rejection.sample_submatrix(H, bars)
        return proposals[accepted], np.tril(H[accepted, : len(accepted)])

    def _append(self, pivots: Indices, L: Array) -> None:
        if not len(pivots):
            return
        old, stop = self.F, self.rank + len(pivots)
        if stop > self._F.shape[1]:
            self._F = np.empty((len(old), min(2 * stop, len(old))), old.dtype, order="F")
            self._F[:, : self.rank] = old
        new = self._K.rows_into(pivots, self._F[:, self.rank : stop].T).T
        if new.dtype.kind == "c":
            np.conjugate(new, out=new)
        matmul(old, adjoint(old[pivots]), subtract_from=new)
        # A product with the inverse is far faster than a solve, and will do if it adds no error.
        inverse = linalg.invert_upper(adjoint(L))
        if linalg.norm(L) * linalg.norm(inverse) <= MAX_CONDITION * len(L):
            products.multiply_upper(new, inverse)
        else:
            products.solve_upper(new, adjoint(L))
        new[self.pivots], new[pivots] = 0, L
        self.pivots = np.append(self.pivots, pivots)
        self.residual -= linalg.squared_row_norms(new)
        self.residual[pivots] = -self._noise  # the rest of their shifts is rounding
        self._settle()

    def force(self, rows: Indices) -> None:
        """Take these as pivots, except those that depend on the ones before."""
        for first in range(0, len(rows), MAX_PROPOSALS):
            some = rows[first : first + MAX_PROPOSALS]
            self._append(*self._thin(some, DEPENDENT * self._shifts()[some]))

    def _best(self, rows: Indices, weights: Array, noise: Array, room: int) -> Pivots:
        """Of some rows, which stand for `weights` each, those that take most off the trace."""
        H = self._residual_block(rows)
        wide = np.asfortranarray(H, np.result_type(H, float))
        np.fill_diagonal(wide, self.residual[rows] + noise[rows] / DEPENDENT)
        unit = rounding.unit_scale(self.residual[rows].max(), wide.dtype)
        best, L = landmarks.best_pivots(
            matrix.rescale(wide, unit), weights, noise[rows] * unit, room
        )
        return rows[best], matrix.rescale(L, unit**-0.5).astype(H.dtype, copy=False)

    def _drawn(self, weights: Array, noise: Array, room: int, rng: np.random.Generator) -> Pivots:
        cdf, count = weights.cumsum(), self._proposals
        if self._refine:  # one from each equal share of the trace
            # Each round reads all of F. So they are of equal size, and larger as long as their
            # blocks have no more entries than a column.
            rounds = round(CHOICE * room / max(count, math.isqrt(len(weights))))
            room = math.ceil(room / max(rounds, 1))
            count = max(count, CHOICE * room)
            shares = np.minimum((np.arange(count) + rng.random(count)) / count, 1 - 2.0**-52)
            rows = cdf.searchsorted(shares * cdf[-1], side="right")
            rows = rows[np.append(True, rows[1:] > rows[:-1])]
            return self._best(rows, np.maximum(cdf[-1] / count / weights[rows], 1), noise, room)
        count = min(count, 4 * room + 8)
        proposals = cdf.searchsorted(rng.random(count) * cdf[-1], side="right")
        bars = np.maximum(rng.random(count) * weights[proposals], noise[proposals])
        pivots, L = self._thin(proposals, bars)
        if not len(pivots):  # the first would have passed, but for rounding in its weight
            self.residual[proposals[0]] = bars[0] / 2
        return pivots, L

    def _largest(self, weights: Array, noise: Array, room: int) -> Pivots:
        """As in LAPACK, the first of equals is taken."""
        rows, outside = self._K.team.top(weights, self._proposals)
        if self._refine:
            return self._best(rows, np.ones(len(rows)), noise, min(room, self._proposals // CHOICE))
        H = self._residual_block(rows)
        np.fill_diagonal(H, weights[rows] + noise[rows] / DEPENDENT)
        L, order, rank, _ = linalg.routine("pstrf", H.dtype)(
            H, outside, lower=True, overwrite_a=True
        )
        pivots = rows[order[: max(rank, 1)] - 1]
        rank = int(np.append(L.diagonal()[: len(pivots)].real ** 2 > noise[pivots], False).argmin())
        return pivots[:rank], np.tril(L[:rank, :rank])

    def extend(self, rank: int, goal: Goal | None, rng: np.random.Generator | None) -> None:
        """Until this rank, the goal, or nothing but rounding. With no generator, greedily."""
        while self.rank < rank and not (goal and goal.is_met(self.residual, self.slack)):
            noise = DEPENDENT * self._shifts()
            weights = self.residual * (self.residual > noise)
            weights[self._excluded] = 0
            if not weights.any():
                return
            # Toward a goal, the rank at most doubles, so that few columns are read in vain.
            room = min(rank - self.rank, max(self.rank, 16) if goal else rank)
            pivots, L = (
                self._drawn(weights, noise, room, rng)
                if rng
                else self._largest(weights, noise, room)
            )
            self._append(pivots[:room], L[:room, :room])

    def trim(self, goal: Goal, least: int) -> None:
        """Drop the last pivots, for as long as the goal is met without them."""
        slack = self.slack
        while self.rank > least:
            residual = self.residual + linalg.squared_row_norms(self.F[:, -1:])
            if not goal.is_met(residual, slack):
                return
            self.residual, self.pivots = residual, self.pivots[:-1]


def approximate(
    K: Source, options: Options, rtol: float | None, entry: float | None, rng: np.random.Generator
) -> Cholesky:
    """`options.rank` is a cap if there is a tolerance, on the trace or on each entry. Kept rows
    that depend on the others count, but are no pivots."""
    goal, cap, has_goal = None, options.rank, rtol is not None or entry is not None
    state = Cholesky(K, min(cap, 32) if has_goal else cap, options.exclude, options.refine)
    if has_goal:
        trace = math.inf if rtol is None else rtol * state.trace
        goal = Goal(trace, math.inf if entry is None else entry)
    state.force(options.keep)
    fixed, draws = state.rank, None if options.selector == "greedy" else rng
    state.extend(cap - len(options.keep) + fixed, goal, draws)
    state.audit()
    if goal:
        state.trim(goal, fixed)
    return state
