"""A wide sketch that stands in for A while the rank that a tolerance needs is being found."""

import math
from functools import cached_property

import numpy as np

from ..._base import matrix
from ..._base.embedding import ZETA, Block, Embedding, sketch_right
from ..._base.types import Array, Indices, Matrix
from ..._kernels.tails import standard_error
from ..._sources import Source
from .one_pass import take_sketch
from .orthonormalize import MAX_SPARSE_FILL

CHECK_WIDTH = 64


class Surrogate:
    """A Phi for a SparseStack Phi that widens, at one pass each time, as the rank grows."""

    def __init__(self, A: Source, cap: int, rng: np.random.Generator) -> None:
        self._rng = rng
        n = A.shape[1]
        # While it is a small part of A, a wider sketch is cheaper than the pass it may save.
        width = min(max(min(A.team.height, n) // 8, 128), 640) if A.sketch_is_cheap else 64
        blocks = [self._block(n, min(width, max(64, 4 * cap))), Block.for_rows_of(n, CHECK_WIDTH)]
        self.sketch = take_sketch(A, blocks, rng)
        taken, entries = self.sketch.columns, math.prod(self.sketch.columns.shape)
        if not isinstance(taken, np.ndarray) and taken.nnz > MAX_SPARSE_FILL * entries:
            self.sketch.columns = np.asfortranarray(taken.toarray())
        self.columns, self.complete = self.sketch.part(0), blocks[0].is_identity
        self.check, self.check_is_exact = self.sketch.part(1), blocks[1].is_identity

    @staticmethod
    def _block(n: int, width: int) -> Block:
        return Block.for_rows_of(n, n if 3 * width >= 2 * n else width)

    @property
    def width(self) -> int:
        return int(self.columns.shape[1])

    @cached_property
    def row_squares(self) -> Array:
        """Estimates of the squared norms of the rows of A."""
        return matrix.squared_row_norms(self.columns)

    def rows(self, indices: Indices) -> Array:
        return matrix.take_rows(self.columns, indices)

    def least_norm(self) -> float:
        """The norm of A or, where a pass does not reveal it, a confident lower bound."""
        if self.sketch.norm_is_exact:
            return self.sketch.norm
        squares = self.sketch.team.add(matrix.squared_column_norms(self.columns))
        total = float(squares.sum())
        if self.complete:
            return math.sqrt(total)
        # If a few columns of A dominate, the terms vary far more than their sum can.
        at_worst = total / (1 + 3.5 * math.sqrt(2 / self.width))
        return math.sqrt(max(total - 3 * standard_error(squares), at_worst))

    def _pass(self, block: Block) -> Matrix:
        A = self.sketch.A
        embedding = Embedding.single(A.shape[1], block, self._rng)
        columns = A.team.each(lambda: A.sketch(embedding)[0])[:, :-1]
        matrix.rescale(columns, self.sketch.unit)
        return columns

    def widen(self, width: int) -> None:
        """Have at least this many columns, or all of A. Independent embeddings side by side, each
        weighted by the root of its share of the columns, are one embedding."""
        n, old = self.sketch.A.shape[1], self.width
        if self.complete or width <= old:
            return
        width = max(width, old + old // 4)
        if self._block(n, width).is_identity:
            self.columns, self.complete = self._pass(Block(n, 0)), True
        else:
            new = self._pass(Block(width - old, ZETA, math.sqrt(width / old - 1)))
            self.columns = matrix.side_by_side(self.columns, new)
            matrix.rescale(self.columns, math.sqrt(old / width))

    def narrowed(self, block: Block) -> Matrix:
        """A sketch of A with the width and gain of this block, which is no wider than Phi."""
        k = block.width
        if self.complete and not block.is_identity:  # with fewer entries, some columns are empty
            block = block._replace(zeta=max(block.zeta, 16 * k // self.width))
        if self.complete or block.is_identity:
            return sketch_right(self.columns, Embedding.single(self.width, block, self._rng))
        if not any(self.sketch.team.everyone(isinstance(self.columns, np.ndarray))):
            return self._pass(block)  # a sketch of a sketch would have zeta times the entries
        # Sketching all columns would leave some of the k empty when there are few to spare.
        rest = self.columns[:, k:]
        mixed = sketch_right(rest, Embedding.single(self.width - k, block, self._rng))
        mixed += self.columns[:, :k] * block.gain
        return mixed
