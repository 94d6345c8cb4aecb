"""A wide sketch that stands in for A while rows are compared and a rank is found."""

import math

import numpy as np

from ..._base import linalg, matrix
from ..._base.embedding import ZETA, Block, Embedding, sketch_left, sketch_right
from ..._base.types import Array, Indices, Matrix
from ..._sources import Source
from .one_pass import take_sketch
from .orthonormalize import MAX_SPARSE_FILL


def _block(n: int, width: int, gain: float) -> Block:
    """A matrix that is not much wider than its sketch would be is taken whole."""
    return Block(n, 0) if 3 * width >= 2 * n else Block(width, ZETA, gain)


class Surrogate:
    """`columns` is A itself, or A times SparseStacks and the probe, with equal weight per column.

    The probe makes up for the direction that a SparseStack cancels once in some 10^5 draws. The
    same pass takes `check`, which is independent, and serves only to measure errors.
    """

    def __init__(self, A: Source, width: int, check: Block, rng: np.random.Generator) -> None:
        self._rng = rng
        block = _block(A.shape[1], width, math.sqrt(width / (width + 1)))
        self.sketch = sketch = take_sketch(A, [check, block], rng, 1 / math.sqrt(width + 1))
        taken, entries = sketch.columns, math.prod(sketch.columns.shape)
        if not isinstance(taken, np.ndarray) and taken.nnz > MAX_SPARSE_FILL * entries:
            sketch.columns = taken.toarray(order="F")
        self.check, self.check_is_exact = sketch.part(0), check.is_identity
        self.complete = block.is_identity
        self.columns: Matrix = sketch.part(1) if self.complete else sketch.columns[:, check.width :]

    @property
    def width(self) -> int:
        return int(self.columns.shape[1])

    def least_norm(self) -> float:
        """The norm of A or, where a pass does not reveal it, a confident lower bound."""
        if self.sketch.norm_is_exact:
            return self.sketch.norm
        squares = self.sketch.team.add(matrix.squared_column_norms(self.columns))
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

    def widen(self, width: int) -> None:
        """Have at least this many columns, or all of A, at one more pass if need be."""
        A, old = self.sketch.A, self.width
        if self.complete or width <= old:
            return
        width = max(width, old + old // 4)  # or the pass would not be worth making
        block = _block(A.shape[1], width, math.sqrt(width / old - 1))
        self.complete = block.is_identity
        block = block if self.complete else block._replace(width=width - old)
        embedding = Embedding.single(A.shape[1], block, self._rng)
        new = A.team.each(lambda: A.sketch(embedding)[0])[:, :-1]
        new = matrix.to_dense(new) if isinstance(self.columns, np.ndarray) else new
        matrix.rescale(new, self.sketch.unit)
        if self.complete:
            self.columns = new
        else:
            self.columns = matrix.side_by_side(new, self.columns)
            matrix.rescale(self.columns, math.sqrt(old / width))

    def narrowed(self, block: Block) -> Matrix:
        """A sketch of A with the width of this block, without a pass."""
        if block.is_identity:
            return self.columns
        if self.complete:  # with fewer than 16 entries on average, some columns would be empty
            block = block._replace(zeta=max(block.zeta, 16 * block.width // self.width))
            return sketch_right(self.columns, Embedding.single(self.width, block, self._rng))
        # Adding up neighbouring columns of a SparseStack gives a narrower one, just as sparse.
        count = self.width - 1
        places, negated = np.arange(count) * block.width // count, self._rng.random(count) < 0.5
        return sketch_right(self.columns[:, :-1], Embedding.sending(places, block.width, negated))

    def shortened(self, height: int, zeta: int = 2) -> Array:
        """A left sketch of this height, or all rows if there are no more. Only the leader's holds.

        It goes by the caller's row numbers, so neither empty rows nor the team change it. Two
        entries for each row preserve single norms; a whole subspace takes more.
        """
        team, original, kept = placement = self.sketch.A.placement
        if original.height <= height:
            places = placement.original_of(np.arange(team.local))
            embedding = Embedding.sending(places, original.height)
        else:
            stream = np.random.PCG64(self._rng.integers(2**63)).advance(zeta * original.first)
            rng = np.random.Generator(stream)
            embedding = Embedding.single(original.local, Block(height, zeta), rng)
            embedding = embedding if kept is None else embedding.rows(kept)
        return team.add_for_leader(sketch_left(self.columns, embedding))
