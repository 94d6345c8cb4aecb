"""The baselines' selection: pivoted QR on the rows of any matrix, random or greedy.

Neither stores the residual matrix. Both take pivots a block at a time, and then bring the
residual norms up to date with one matrix product.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import qr

from .._base import linalg, matrix, products, rounding
from .._base.reflectors import Reflectors
from .._base.threads import spans
from .._base.types import Array, Indices, Proposals
from .._engine.options import Constraints
from .._engine.sketch import Scaled
from .._kernels import rejection
from .._sources import Source, wrap
from .volume import expected_proposals, proposer

STALE = 0.01  # the share of a squared norm that may be uncertain before it is measured again
MAX_IDLE_ROUNDS = 32
MEASURE_ENTRIES = 1 << 22


class Residuals(Scaled):
    """The squared distance of each row from the span of the chosen rows."""

    def __init__(
        self, A: Source, unit: float, k: int, keeps: bool, constraints: Constraints | None = None
    ) -> None:
        """It `keeps` the coordinates of all rows, if W is to be made from them."""
        super().__init__(A, unit)
        self._constraints = constraints = constraints or Constraints.of(A.team)
        squares = A.in_one_pass("the norms of its rows", lambda: A.squared_row_norms(unit))
        self.squares = A.team.stacked(squares)
        # A kept row that depends on the others takes a place, but is no pivot.
        self._first = first = constraints.keep
        if len(first):
            first_rows = self.rows(first)
            spanning = linalg.independent_rows(first_rows, linalg.norm(first_rows))
            self._first, k = first[spanning], k - len(first) + len(spanning)
        self.factor = Reflectors(A.shape[1], k, A.dtype)  # of A[chosen].T
        self.chosen = np.empty(k, np.intp)
        self.noise = rounding.pivot_error(0, A.dtype) * np.sqrt(self.squares)
        self.doubt = np.zeros(A.shape[0])  # how far downdating may have pushed `squares` too low
        self._measured = self.squares.copy()
        self._seen = 0
        self._directions = np.empty((A.shape[1], k), A.dtype, order="F")
        self._coordinates = np.empty((A.shape[0], k), A.dtype, order="F") if keeps else None
        self._retire(np.concatenate([first, constraints.excluded]))
        if len(self._first):
            self.chosen[: len(spanning)] = self._first
            self.factor.append(first_rows[spanning].T)
            self.update(np.sum)

    def rows(self, local: Indices) -> Array:
        return self.team.gather(local, super().rows)

    @property
    def is_full(self) -> bool:
        return self.factor.count == len(self.chosen)

    def _absorb(self) -> Array:
        """The coordinates of every row along the directions gained since the last call."""
        new = slice(self._seen, self.factor.count)
        self._directions[:, new] = self.factor.q_columns(self._seen).conj()
        product = self.times(self._directions[:, new])
        if self._coordinates is not None:
            self._coordinates[:, new] = product
        self._seen = self.factor.count
        return product

    def coordinates(self) -> Array | None:
        """A in an orthonormal basis for the chosen rows, if they were kept."""
        if self._coordinates is None or not self.factor.count:
            return None
        if self._seen < self.factor.count:
            self._absorb()
        return self._coordinates[:, : self._seen]

    def update(self, total: Callable[[Array], float]) -> None:
        """Downdate the norms, and measure again those whose doubt matters to their `total`."""
        if self._seen < self.factor.count:
            self.squares -= self.team.stacked(matrix.squared_row_norms(self._absorb()))
            np.maximum(self.squares, 0, out=self.squares)
            self.doubt = 2 * self.noise * np.sqrt(self._measured)
        self._retire(self.chosen[: self._seen])
        if total(self.doubt) > STALE * total(self.squares):
            self.measure(np.flatnonzero(self.doubt > STALE * self.squares))

    def measure(self, indices: Indices) -> None:
        V = self._directions[:, : self._seen]
        for some in spans(len(indices), max(64, MEASURE_ENTRIES // self.A.shape[1])):
            batch = indices[some]
            rows = np.asfortranarray(self.rows(batch).T)
            if self._coordinates is None:
                inside = products.matmul(V.T, rows)
            else:
                inside = self._coordinates[batch, : self._seen].T
            products.matmul(V.conj(), inside, subtract_from=rows)
            self.squares[batch] = self._measured[batch] = linalg.squared_row_norms(rows.T)
        self.doubt[indices] = 0
        self._retire(indices[self.squares[indices] <= self.noise[indices] ** 2])

    def _retire(self, indices: Indices) -> None:
        self.squares[indices] = self._measured[indices] = self.doubt[indices] = 0

    def padded(self, rng: np.random.Generator) -> Indices:
        """The pivots. If the rank ran out before k, uniformly drawn rows make up the number."""
        count, (keep, excluded, _) = self.factor.count, self._constraints
        if not self.is_full:
            taken = np.concatenate([self.chosen[:count], keep, excluded])
            free = np.delete(np.arange(self.A.shape[0]), taken)
            self.chosen[count:] = rng.choice(free, len(self.chosen) - count, replace=False)
        return np.concatenate([keep, self.chosen[len(self._first) :]])


def random_pivots(state: Residuals, rng: np.random.Generator, block: int, *, eager: bool) -> None:
    """Randomly pivoted QR by rejection sampling.

    The law is exact for any proposal weights that bound the residuals from above, so when to
    refresh them is only a matter of speed: after every block if `eager`, and otherwise once the
    proposals outnumber what an orthonormal matrix would need.
    """
    k, factor, stored = len(state.chosen), state.factor, state.A.in_memory()
    budget = block if eager else 2 * expected_proposals(k)
    idle = 0
    while idle < MAX_IDLE_ROUNDS and not state.is_full:
        weights = state.squares + state.doubt
        cdf = np.cumsum(weights)
        if not cdf[-1] > 0:
            return
        proposals: Proposals = proposer(state.rows, weights, cdf)
        if isinstance(stored, np.ndarray) and state.unit == 1:
            proposals = (stored, weights, cdf)
        before = factor.count
        factor.count = rejection.run_rounds(
            factor.packed, factor.tau, state.chosen, before, block, budget, proposals, rng
        )
        if factor.count == k:
            return
        # With fresh weights nearly every first proposal is accepted, unless all are rounding noise.
        idle = 0 if factor.count > before else idle + 1
        state.update(np.sum)


def sequential_sample(rows: Array, k: int, rng: np.random.Generator) -> Indices:
    """As Cortinovis and Kressner run it: one pivot for each sweep. The rows have a safe scale."""
    state = Residuals(wrap(rows, ""), 1, k, False)
    random_pivots(state, rng, 1, eager=True)
    return state.padded(rng)


def greedy_pivots(state: Residuals) -> None:
    """The first k pivots of LAPACK's pivoted QR, without its matrix-vector product per pivot.

    Residuals only shrink. So pivoted QR on the longest few rows makes the same choices as on all
    of them, for as long as its pivots are longer than the longest row left out.
    """
    k, factor, m = len(state.chosen), state.factor, state.A.shape[0]
    size = 64
    while state.squares.any() and not state.is_full:
        count = factor.count
        size = min(size, int(np.count_nonzero(state.squares)))
        order = np.argpartition(state.squares, max(m - size - 1, 0))
        best = np.sort(order[m - size :])
        left_out = state.squares[order[m - size - 1]] if size < m else 0.0
        rows = state.rows(best).T
        residuals = factor.rotate(rows, adjoint=True)[count:]
        R, pivots = qr(residuals, mode="raw", pivoting=True, check_finite=False)[1:]
        candidates = best[pivots[: len(R)]]
        lengths = np.abs(R.diagonal()).astype(float) ** 2
        wins = (lengths >= left_out) & (lengths > state.noise[candidates] ** 2)
        taken = min(k - count, max(1, int(np.append(wins, False).argmin())))
        state.chosen[count : count + taken] = candidates[:taken]
        factor.append(rows[:, pivots[:taken]])
        size = min(max(16, 4 * taken), 256)
        if not state.is_full:
            state.update(np.max)
