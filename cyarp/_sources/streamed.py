"""A tall matrix of which nothing is held: every pass goes through it a block of rows at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from .._base import machine, matrix
from .._base.deferred import BLOCK, Deferred, HasRecipe, evaluate, step
from .._base.embedding import Embedding
from .._base.progress import log, tracked
from .._base.threads import spans
from .._base.types import NO_ROWS, Array, DType, Indices, Matrix
from .._teams.placement import Placement
from .._teams.stream import Merge, Part, Stream
from . import tiled
from .base import Source
from .dense import DenseSource
from .lazy import LazySource
from .sparse import SparseSource

T = TypeVar("T")


def wrap(a: Matrix, name: str = "A") -> Source:
    """A source for a matrix that this package has made."""
    return DenseSource(a, name=name) if isinstance(a, np.ndarray) else SparseSource(a, name=name)


def alongside(A: Source, columns: Matrix, width: int) -> Source:
    """A source for a matrix of this width that has a row for each row of A."""
    if isinstance(A, StreamedSource):
        return replace(A, recipe=Deferred(alongside, A, columns, width), width=width)
    if isinstance(A.team, Part) and A.team.is_scattered:  # whose blocks may all have been dense
        columns = matrix.to_dense(columns)
    held = A if columns is A.in_memory() else wrap(columns, "")
    return held if A.placed is None else replace(held, placed=A.placed)


@step
def _whole(A: Source) -> Matrix:
    return A.dense() if (stored := A.in_memory()) is None else stored


@dataclass(frozen=True, eq=False)
class StreamedSource(Source, HasRecipe):
    """Whatever it gives is deferred, so only the default can take it."""

    whole: Source
    recipe: Any
    width: int

    @classmethod
    def of(cls, A: tiled.TiledSource, held: int) -> Self:
        """For steps that hold about so many numbers for each row of a block."""
        team = ChunkStream(A) if isinstance(A, LazySource) else TileStream(A, held)
        return cls(A, BLOCK, A.shape[1], name=A.name, placed=Placement(team, team))

    @property
    def shape(self) -> tuple[int, int]:
        return self.whole.shape[0], self.width

    @property
    def dtype(self) -> DType:
        return self.whole.dtype

    @property
    def is_dense(self) -> bool:
        return self.whole.is_dense

    def in_one_pass(self, purpose: str, task: Callable[[], T]) -> T:
        return task()

    def compacted(self, at_least: int, needed: Indices = NO_ROWS) -> Self:
        return self

    def sketch(self, embedding: Embedding) -> tuple[Matrix, float]:
        both = self.recipe.sketch(embedding)
        return both[0], both[1]

    def dense(self, label: str = "") -> Any:
        """A sparse block stays so."""
        return _whole(self)

    def times(self, x: Array) -> Any:
        return self.recipe.times(x)

    def rows(self, indices: Indices) -> Any:
        return self.recipe.rows(indices)

    def squared_row_norms(self, factor: float) -> Any:
        return self.recipe.squared_row_norms(factor)

    def residual_square(self, left: Array, right: Array, unit: float) -> Any:
        return self.recipe.residual_square(left, right, unit)

    def adjoint_times(self, x: Array) -> Any:
        return self.recipe.adjoint_times(x)

    def transposed(self) -> Source:
        return self.whole.transposed()


def _on_block(value: Any, rows: slice | Indices, height: int, known: Any, block: Source) -> Any:
    part = Part(rows, height)
    known[BLOCK] = replace(block, placed=Placement(part, part), name="")
    return evaluate(value, known)


class TileStream(Stream):
    """Reads a stored array again for each pass. Of each row it remembers only single numbers."""

    def __init__(self, A: tiled.TiledSource, held: int) -> None:
        super().__init__(A.shape[0])
        self._A, row = A, held * A.dtype.itemsize
        self._blocks = A.strips(tiled.TILE_BYTES // 2 // row, machine.memory_limit() / 16 / row)
        self._vectors: list[Any] = [WeakKeyDictionary() for _ in self._blocks]

    def _on_block(self, value: Any, number: int) -> Any:
        rows, known = self._blocks[number], dict(self._vectors[number])
        with self._A.window(rows) as block:
            result = _on_block(value, rows, self.height, known, block)
        for key, vector in known.items():
            if isinstance(vector, np.ndarray) and vector.shape == (rows.stop - rows.start,):
                self._vectors[number][key] = vector
        return result

    def _numbers(self, label: str) -> Any:
        log.debug("a sweep through %s (%d x %d) for %s", self._A.name, *self._A.shape, label)
        return tracked(range(len(self._blocks)), label, self._A._progress)

    def merged(self, value: Any, merge: Merge[T], rows: Indices | None = None) -> T:
        if rows is None:
            results = (self._on_block(value, number) for number in self._numbers("measuring"))
        else:
            A, most = self._A, tiled.TILE_BYTES // (self._A.shape[1] * self._A.dtype.itemsize) + 1
            pieces = (rows[some] for some in spans(len(rows), most))
            results = (_on_block(value, x, self.height, {}, wrap(A.rows(x))) for x in pieces)
        total: T = next(results)
        for result in results:
            total = merge([total, result])
        return total

    def stacked(self, value: Any, width: int) -> Array:
        out = np.empty((self.height, width), self._A.dtype, order="F")
        for number in self._numbers("forming W"):
            out[self._blocks[number]] = self._on_block(value, number)
        return out


def _on_chunks(value: Any, span: slice, rows: Indices | None, height: int, block: Source) -> Any:
    if rows is not None:
        stored: Any = block.in_memory()
        block = wrap(stored[rows - span.start])
    return _on_block(value, span if rows is None else rows, height, {}, block)


class ChunkStream(Stream):
    """Each pass is one task for each row of a Dask array's chunks. Nothing stays on the workers, so
    any task can be run again anywhere."""

    def __init__(self, A: LazySource) -> None:
        super().__init__(A.shape[0])
        self._A = A

    def merged(self, value: Any, merge: Merge[T], rows: Indices | None = None) -> T:
        layer, keys = self._A.layer(), []
        for i, span in layer.down:
            own = None if rows is None else rows[slice(*rows.searchsorted([span.start, span.stop]))]
            if own is None or len(own):
                task = partial(_on_chunks, value, span, own, self.height)
                keys.append(layer.on_chunks(task, (i, span), layer.across))
        total: T = self._A.computed(layer, [layer.merged(merge, keys)], "measuring")[0]
        return total

    def lazily(self, value: Any, width: int) -> Any:
        """All rows of a deferred matrix, as a Dask array with the row chunks of A."""
        import dask.array

        layer, dtype = self._A.layer(), self._A.dtype
        for i, span in layer.down:
            task = partial(_on_chunks, value, span, None, self.height)
            layer.on_chunks(task, (i, span), layer.across, (layer.name, i, 0))
        empty = np.empty((0, width), dtype)
        for i in np.flatnonzero(np.equal(layer.heights, 0)).tolist():
            layer.add((layer.name, i, 0), partial(np.copy, empty))
        return dask.array.Array(layer.graph(), layer.name, (layer.heights, (width,)), meta=empty)

    def stacked(self, value: Any, width: int) -> Array:
        """An eighth at a time, since Dask would hold it twice."""
        lazy, out = self.lazily(value, width), np.empty((self.height, width), self._A.dtype, "F")
        top = 0
        for some in spans(lazy.numblocks[0], lazy.numblocks[0] // 8 + 1):
            part = lazy.blocks[some]
            out[top : (top := top + len(part))] = part.compute()
        return out
