"""A wide sketch that stands in for A while rows are compared and a rank is found."""

import math
from dataclasses import replace

import numpy as np

from .._base import linalg, matrix, rounding
from .._base.embedding import ZETA, Block, Embedding, sketch_left
from .._base.types import Array, Indices, Matrix
from .._paper.orthonormalize import MAX_SPARSE_FILL
from .._sources import Source, wrap
from .sketch import Sketch, scale_of, take_sketch

TARGET_HEIGHT = 128  # of a left sketch that prices a row to 12%, or sqrt(2 / 128), at any rank
TALL_TARGET = 4 * TARGET_HEIGHT  # where accuracy counts for more than time
WHOLE = 128  # columns of A that cost less to carry along than to sketch away


def _filled(Y: Matrix) -> Matrix:
    """Dense, unless it is sparse enough to gain by staying so."""
    is_full = not isinstance(Y, np.ndarray) and Y.nnz > MAX_SPARSE_FILL * math.prod(Y.shape)
    return Y.toarray(order="F") if is_full else Y  # type: ignore[union-attr]


class Surrogate:
    """`columns` is unit * A times SparseStacks and the probe, with equal weight per column.

    The probe makes up for the direction that a SparseStack cancels once in some 10^5 draws. The
    same pass takes `check`, which is independent, and serves only to measure errors. If all those
    would be nearly as wide as A, then A itself is cheaper and better: the surrogate is `complete`.
    """

    def __init__(
        self, A: Source, width: int, check: Block, height: int, rng: np.random.Generator
    ) -> None:
        """`height` is that of the first `target` that will be needed."""
        self.A, self._check, self._rng = A, check, rng
        self._target: Array | None = None
        self._sketch: Sketch | None = None
        self.complete = self._takes_all(width)
        if self.complete:
            self.columns = self._all()
            self._target, norm = self._shortened(height)
            self.unit, self.norm = scale_of(A, norm)
            if self.unit != 1:
                self.columns, self._target = self.columns * self.unit, self._target * self.unit
            return
        block = Block(width, ZETA, math.sqrt(width / (width + 1)))
        self._sketch = sketch = take_sketch(A, [check, block], rng, 1 / math.sqrt(width + 1))
        sketch.columns = _filled(sketch.columns)
        self.columns = sketch.columns[:, check.width :]
        self.unit, self.norm = sketch.unit, sketch.norm

    def _takes_all(self, width: int) -> bool:
        return self.A.shape[1] <= width + self._check.width + WHOLE

    def _all(self) -> Matrix:
        """For reading only, since it may be the caller's."""
        stored = self.A.in_memory()
        return self.A.in_one_pass(
            "all its columns",
            lambda: self.A.dense("sketching") if stored is None else _filled(stored),
        )

    @property
    def sketch(self) -> Sketch:
        """The check and the probe. From a complete surrogate, they are taken only on demand."""
        if self._sketch is None:
            held = replace(wrap(self.columns, "the surrogate"), placed=self.A.placement)
            taken = take_sketch(held, [self._check], self._rng)
            self._sketch = replace(taken, A=self.A, unit=self.unit, columns=_filled(taken.columns))
        return self._sketch

    @property
    def check(self) -> Matrix:
        return self.sketch.part(0)

    @property
    def check_is_exact(self) -> bool:
        return self._check.is_identity

    @property
    def floor(self) -> float:
        return rounding.sketch_error(self.A.shape[1], self.A.dtype) * self.norm

    @property
    def width(self) -> int:
        return int(self.columns.shape[1])

    def least_norm(self) -> float:
        """The norm of A or, where a pass does not reveal it, a confident lower bound."""
        if self.sketch.norm_is_exact:
            return self.norm
        squares = self.A.team.add(matrix.squared_column_norms(self.columns))
        total = float(squares.sum())
        # If a few columns of A dominate, the terms vary far more than their sum can.
        at_worst = total / (1 + 3.5 * math.sqrt(2 / self.width))
        return math.sqrt(max(total - 3 * linalg.standard_error(squares), at_worst))

    def free_share(self, ranks: Array) -> Array:
        """The share of a squared error that shows here, after a fit of each rank made here."""
        return np.ones(len(ranks)) if self.complete else 1 - ranks / self.width

    def rows(self, indices: Indices) -> Array:
        return matrix.take_rows(self.columns, indices)

    def times(self, x: Array) -> Array:
        return matrix.times(self.columns, x)

    def owned(self) -> Matrix:
        """The columns for a W in factors, which must not change when the caller changes A."""
        is_shared = self.columns is self.A.in_memory() and not isinstance(self.columns, np.ndarray)
        return self.columns.copy() if is_shared else self.columns

    def widen(self, width: int) -> None:
        """Have at least this many columns, or all of A, at one more pass if need be."""
        A, old = self.A, self.width
        if self.complete or width <= old:
            return
        width = max(width, old + old // 4)  # or the pass would not be worth making
        self.complete, self._target = self._takes_all(width), None
        if self.complete:
            self.columns = self._all() if self.unit == 1 else self._all() * self.unit
            return
        block = Block(width - old, ZETA, math.sqrt(width / old - 1))
        embedding = Embedding.single(A.shape[1], block, self._rng)
        new = A.in_one_pass("a wider sketch", lambda: A.sketch(embedding)[0])[:, :-1]
        new = matrix.to_dense(new) if isinstance(self.columns, np.ndarray) else new
        matrix.rescale(new, self.unit)
        self.columns = matrix.side_by_side(new, self.columns)
        matrix.rescale(self.columns, math.sqrt(old / width))

    def narrowing(self, block: Block) -> Embedding:
        """It takes the columns to a sketch of A with the width of this block, without a pass."""
        if self.complete:  # with fewer than 16 entries on average, some columns would be empty
            block = block._replace(zeta=max(block.zeta, 16 * block.width // self.width))
            return Embedding.single(self.width, block, self._rng)
        # Adding up neighbouring columns of a SparseStack gives a narrower one, just as sparse.
        places = np.arange(self.width) * block.width // self.width
        folding = Embedding.sending(places, block.width, self._rng.random(self.width) < 0.5)
        return folding._replace(scale=folding.scale * block.gain)

    def target(self, height: int) -> Array:
        """A left sketch of at least this height, or all rows if there are no more.

        Only the leader's holds. It goes by the caller's row numbers, so neither empty rows nor the
        team change it.
        """
        height = min(height, self.A.placement.original.height)
        if self._target is None or len(self._target) < height:
            self._target = self._shortened(height)[0]
        return self._target

    def _shortened(self, height: int) -> tuple[Array, float]:
        team, original, kept = placement = self.A.placement
        if original.height <= height:
            places = placement.original_of(np.arange(team.local))
            embedding = Embedding.sending(places, original.height)
        else:
            block = Block(height, 2)  # two entries for each row preserve single norms
            embedding = Embedding.single(original.local, block, original.stream(self._rng, 2))
            embedding = embedding if kept is None else embedding.rows(kept)
        term, norm = sketch_left(self.columns, embedding)
        return team.add_for_leader(term), norm
