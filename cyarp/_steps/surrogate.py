"""A wide sketch that stands in for A while the rank that a tolerance needs is being found."""

import math
from collections.abc import Callable

import numpy as np

from .. import _linalg, _matrix
from .._embedding import ZETA, Block, Embedding, sketch_left, sketch_right
from .._incremental_qr import Reflectors
from .._sources import Source
from .._types import Array, Matrix
from .estimate import standard_error, upper_bound
from .sketch import take_sketch

CHECK_WIDTH = 64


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
        """Two rows, of estimates and of confident bounds, for the ranks 0, ..., rank."""
        height, width = self._T.shape
        shape = (rank - self._factor.count, width)
        weights = (rng.random(shape, np.float32) - 0.5).astype(self._T.dtype)
        self._factor.append(_linalg.matmul(self._T, weights.T))
        squares = np.abs(self._factor.rotate(self._check, adjoint=True)).astype(float) ** 2
        tails = np.vstack([squares[::-1].cumsum(axis=0)[::-1], np.zeros(squares.shape[1])])
        tails = tails[: rank + 1]
        bounds = np.array([tails.sum(axis=1), upper_bound(tails, self._exact)])
        if self._sketched:  # each fitted column also absorbs one of the sketch's dimensions
            bounds *= height / (height - np.arange(rank + 1))
        return np.asarray(np.sqrt(bounds))


class Surrogate:
    """A Phi for a SparseStack Phi that widens, at one pass each time, as the rank grows."""

    def __init__(self, A: Source, cap: int, rng: np.random.Generator) -> None:
        self._rng, self._cap = rng, cap
        n = A.shape[1]
        # While it is a small part of A, a wider sketch is cheaper than the pass it may save.
        width = min(max(min(A.team.height, n) // 4, 128), 640) if A.sketch_is_cheap else 64
        blocks = [self._block(n, min(width, max(64, 4 * cap))), Block.for_rows_of(n, CHECK_WIDTH)]
        self.sketch = take_sketch(A, blocks, rng)
        self.columns, self.complete = self.sketch.part(0), blocks[0].is_identity
        self.check, self.check_is_exact = self.sketch.part(1), blocks[1].is_identity
        self._errors: RangeErrors | None = None
        self._curves: Array = np.zeros((2, 0))

    @staticmethod
    def _block(n: int, width: int) -> Block:
        return Block.for_rows_of(n, n if 3 * width >= 2 * n else width)

    @property
    def width(self) -> int:
        return int(self.columns.shape[1])

    @property
    def limit(self) -> int:
        """The largest rank that the present width can serve."""
        return self._cap if self.complete else min(self._cap, self.width // 2)

    def least_norm(self) -> float:
        """The norm of A or, where a pass does not reveal it, a confident lower bound."""
        if self.sketch.norm_is_exact:
            return self.sketch.norm
        squares = self.sketch.team.add(_matrix.squared_column_norms(self.columns))
        total = float(squares.sum())
        return math.sqrt(total if self.complete else max(total - 3 * standard_error(squares), 0))

    def widen(self, rank: int) -> None:
        """Make room for this rank. Independent embeddings side by side, each weighted by the root
        of its share of the columns, are one embedding."""
        if rank <= self.limit:
            return
        A, old = self.sketch.A, self.width
        n, width = A.shape[1], max(2 * old, 2 * rank)
        self.complete = self._block(n, width).is_identity
        block = (
            Block(n, 0) if self.complete else Block(width - old, ZETA, math.sqrt(1 - old / width))
        )
        embedding = Embedding.single(n, block, self._rng)
        new = A.team.each(lambda: A.sketch(embedding)[0])[:, :-1]
        _matrix.rescale(new, self.sketch.unit)
        if not self.complete:
            new = _matrix.side_by_side(self.columns * math.sqrt(old / width), new)
        self.columns, self._errors, self._curves = new, None, np.zeros((2, 0))

    def narrowed(self, block: Block) -> Matrix:
        """A further sketch of the surrogate, which is one of A and takes no pass over it."""
        return sketch_right(self.columns, Embedding.single(self.width, block, self._rng))

    def _range_errors(self, rank: int) -> Array:
        team, seed = self.sketch.team, int(self._rng.integers(2**63))
        if not self._curves.size:
            height = 3 * self.limit // 2 + 32
            sketched = team.size > 1 or team.height > height
            T = np.hstack(
                [
                    sketch_left(part, height, np.random.default_rng([seed, team.member]))
                    if sketched
                    else _matrix.to_dense(part)
                    for part in (self.columns, self.check)
                ]
            )

            def start(total: Array) -> None:
                halves = total[:, : self.width], total[:, self.width :]
                self._errors = RangeErrors(*halves, self.limit, sketched, self.check_is_exact)

            team.add_then(T, start)

        def extend() -> Array:
            assert self._errors is not None  # only the leader has them
            return self._errors.up_to(rank, np.random.default_rng(seed))

        return team.decide(extend)

    def rank_for(
        self,
        error: float,
        most: int,
        penalty: Callable[[Array], Array] | None = None,
        *,
        in_doubt: bool = False,
    ) -> int | None:
        """The least rank up to `most` at which the range finder's error should be at most `error`.

        With a penalty, its product with a confident bound on that error must be. If `in_doubt`,
        give up as soon as decay at the present rate would not get there.
        """
        while True:
            curve = self._curves[0, : most + 1]
            known = len(curve) - 1
            if penalty is not None:
                curve = self._curves[1, : most + 1] * penalty(np.arange(known + 1))
            if (curve[1:] <= error).any():
                return int((curve[1:] <= error).argmax()) + 1
            if known == most:
                return None
            goal = 32
            if known > 0:
                earlier = 2 * known // 3
                rate = math.log(max(curve[earlier] / curve[known], 1 + 1e-9)) / (known - earlier)
                guess = known + math.log(curve[known] / error) / rate
                if in_doubt and guess > most:
                    return None
                goal = min(most, int(min(1.1 * guess + 8, 4 * known)))
            if known == self.limit or (known > 0 and goal > 1.5 * self.limit):
                self.widen(goal)
            self._curves = self._range_errors(min(self.limit, goal))
