"""What stands in for A while rows are chosen: one wide sketch, or A itself."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._base import matrix, rounding
from .._base.embedding import ZETA, Block, Embedding
from .._base.types import Array, Matrix
from .._sources import Source, alongside
from .options import Constraints
from .sketch import Scaled, Sketch, scale_of, take_sketch

WHOLE = 128  # columns of A that cost less to carry along than to sketch away


def fit_width(k: int) -> int:
    """A fit on d columns has at most sqrt(1 + k / (d - k)) times the projection's error: 1.22."""
    return 3 * k + 40


class Surrogate:
    """`view` is unit * A times SparseStacks and the probe, with equal weight per column.

    The probe makes up for the direction that a SparseStack cancels once in some 10^5 draws. The
    same pass takes `check`, which is independent, and serves only to measure errors. If all those
    would be nearly as wide as A, then A itself is cheaper and better: the surrogate is `complete`.
    """

    view: Scaled
    squares: Array  # of its rows
    floor: float  # an error below this is rounding in the sums of a sketch

    def __init__(
        self, A: Source, constraints: Constraints, check: Block, rng: np.random.Generator
    ) -> None:
        """It has no columns until `widen` or `take_all` is called."""
        self.A, self.team, self.constraints, self.rng = A, A.team, constraints, rng
        self.width, self.complete, self.check_block = 0, False, check
        self.for_now = False  # it is complete, but too wide to stay so for a larger pool
        self._sketch: Sketch | None = None

    @cached_property
    def is_stored(self) -> bool:
        """Whether a wide sketch costs as much as a narrow one. All members must ask."""
        return all(self.team.everyone(self.A.sketch_is_cheap))

    def _hold(self, columns: Matrix, width: int, unit: float) -> None:
        self.columns, self.width = columns, width
        self.view = Scaled(alongside(self.A, columns, width), unit)
        self.squares = matrix.squared_row_norms(columns, unit)

    def _measure(self, unit: float, norm: float) -> None:
        self.unit, self.norm = unit, norm
        self.floor = rounding.sketch_error(self.A.shape[1], self.A.dtype) * norm

    def take_all(self, *, for_now: bool = False) -> None:
        """It is for reading only, since it may be the caller's."""
        A, stored, self.complete, self.for_now = self.A, self.A.in_memory(), True, for_now
        columns = A.in_one_pass(
            "all its columns", lambda: A.dense("sketching") if stored is None else stored
        )
        self._hold(matrix.filled(columns), A.shape[1], 1)
        unit, norm = scale_of(A, matrix.norm(columns, self.squares))
        kept = unit if self._sketch is None else self._sketch.unit  # errors are held in that
        self._measure(kept, norm * (kept / unit))
        if self.unit != 1:
            self._hold(self.columns, self.width, self.unit)

    def widen(self, width: int, *, checked: bool = True) -> None:
        """Be a sketch at least this wide, at one more pass if need be, or A if that is narrow."""
        A, old = self.A, 0 if self.for_now else self.width
        if width <= old or (old and self.complete):
            return
        width = max(width, old + old // 4)  # or the pass would not be worth making
        if A.shape[1] <= width + self.check_block.width + WHOLE:
            self.for_now = False
            return None if self.complete else self.take_all()
        if old and not self.is_stored:  # then each of its columns has had its price
            block = Block(width - old, ZETA, math.sqrt(width / old - 1))
            embedding = Embedding.single(A.shape[1], block, self.rng)
            new = A.in_one_pass("a wider sketch", lambda: A.sketch(embedding)[0])[:, :-1]
            matrix.rescale(new, self.unit)
            columns = matrix.side_by_side(self.columns, new)
            matrix.rescale(columns, math.sqrt(old / width))
        else:
            if old:  # so that two are never held at once
                del self.columns, self.view, self._sketch
            blocks = [self.check_block] * checked + [Block(width, ZETA, (1 + 1 / width) ** -0.5)]
            self._sketch = sketch = take_sketch(A, blocks, self.rng, 1 / math.sqrt(width + 1))
            self.complete = self.for_now = False
            self._measure(sketch.unit, sketch.norm)
            sketch.columns = matrix.filled(sketch.columns)
            columns = sketch.columns[:, self.check_block.width :] if checked else sketch.columns
            width += 1
        self._hold(matrix.merged(columns), width, 1)

    @property
    def sketch(self) -> Sketch:
        """The check and the probe. From a complete surrogate, they are taken only on demand."""
        if self._sketch is None:
            taken = take_sketch(self.view.A, [self.check_block], self.rng)
            self._sketch = replace(taken, A=self.A, columns=matrix.filled(taken.columns))
        return self._sketch

    @property
    def original(self) -> Scaled:
        """All of A, wherever it is read the fastest."""
        return self.view if self.complete else self.sketch

    @property
    def norm_is_exact(self) -> bool:
        return self.complete or self.sketch.norm_is_exact

    def is_rounding(self, square: float) -> bool:
        """Whether rounding in W could make up a squared error of this size."""
        return square <= (rounding.FIT_GROWTH * self.floor) ** 2

    def free_share(self, ranks: Array) -> Array:
        """The share of a squared error that shows here, after a fit of each rank made here."""
        return np.ones(len(ranks)) if self.complete else 1 - ranks / self.width
