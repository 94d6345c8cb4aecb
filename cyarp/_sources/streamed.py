"""A tall matrix of which nothing is held: every pass goes through it a block of rows at a time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, Self, TypeVar

import numpy as np

from .._base import machine, matrix
from .._base.deferred import Deferred, HasRecipe, evaluate, step
from .._base.embedding import Embedding
from .._base.progress import log, tracked
from .._base.threads import spans
from .._base.types import NO_ROWS, Array, DType, Indices, Matrix
from .._teams.placement import Placement
from .._teams.stream import Merge, Part, Stream
from . import tiled
from .base import Source
from .chunks import Layer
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
    """Whatever it gives is deferred."""

    whole: Source
    recipe: Any
    width: int

    @classmethod
    def of(cls, A: Source, held: int) -> Self:
        """Of a stored or an empty A, for steps that hold so many numbers for each row."""
        team = ChunkStream(A) if isinstance(A, LazySource) else TileStream(A, held)
        return cls(A, team.block, A.shape[1], name=A.name, placed=Placement(team, team))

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


def _placed(block: Source, rows: slice | Indices, first: int, height: int) -> Source:
    part = Part(rows, first, height)
    return replace(block, placed=Placement(part, part), name="")


def _no_rows(A: Source) -> Deferred:
    """It stands for a block of A."""
    empty = DenseSource(np.empty((0, A.shape[1]), A.dtype))
    return Deferred(_placed, empty, NO_ROWS, A.team.first, A.team.height)


class TileStream(Stream):
    """Reads a stored array again for each pass. Of each row it remembers only single numbers."""

    def __init__(self, A: Any, held: int) -> None:
        """A QR keeps a square for each block, so those are tall where the memory allows."""
        self._A, row = A, held * A.dtype.itemsize
        most = machine.memory_limit() / 16 / row
        height = max(tiled.TILE_BYTES // 2 // row, int(min(8 * held, most / 4)))
        super().__init__(A.team, A.strips(height, most) if A.shape[0] else [], _no_rows(A))

    def _on_block(self, value: Any, number: int) -> Any:
        rows, known = self._blocks[number], dict(self._known[number])
        with self._A.window(rows) as block:
            known[self.block] = _placed(block, rows, self.first, self.height)
            result = evaluate(value, known)
        for key, vector in known.items():
            if isinstance(vector, np.ndarray) and vector.shape == (rows.stop - rows.start,):
                self._known[number][key] = vector
        return result

    def _tracked(self, numbers: Iterable[int], label: str) -> Iterable[int]:
        log.debug("a sweep through %s (%d x %d) for %s", self._A.name, *self._A.shape, label)
        return tracked(list(numbers), label, self._A._progress)

    def _on_blocks(self, value: Any, merge: Merge[T], numbers: Iterable[int]) -> T:
        results = (self._on_block(value, x) for x in self._tracked(numbers, "measuring"))
        total: T = reduce(lambda *pair: merge(list(pair)), results)
        return total

    def _on_rows(self, value: Any, rows: Indices) -> Array:
        A, most = self._A, tiled.TILE_BYTES // (self._A.shape[1] * self._A.dtype.itemsize) + 1
        pieces = (rows[some] for some in spans(len(rows), most))
        blocks = (_placed(wrap(A.rows(x)), x, self.first, self.height) for x in pieces)
        return np.concatenate([evaluate(value, {self.block: block}) for block in blocks])

    def _stack(self, value: Any, out: Array) -> None:
        for number in self._tracked(range(len(self._blocks)), "multiplying") if len(out) else ():
            out[self._blocks[number]] = self._on_block(value, number)


def _on_chunks(
    value: Any, known: dict[Any, Any], root: Deferred, place: Any, rows: Any, block: Source
) -> Any:
    """`place` is where the block lies. If some of its `rows` are given, only those count."""
    if rows is not None:
        stored: Any = block.in_memory()
        block, place = wrap(stored[rows - place[0].start]), (rows, *place[1:])
    return evaluate(value, known | {root: _placed(block, *place)})


class ChunkStream(Stream):
    """Each pass is one task for each row of a Dask array's chunks. Nothing stays on the workers, so
    any task can be run again anywhere."""

    def __init__(self, A: LazySource) -> None:
        self._A, self._strips = A, A.layer().down
        super().__init__(A.team, [span for _, span in self._strips], _no_rows(A))

    def _task(
        self, layer: Layer, value: Any, number: int, rows: Indices | None = None, key: Any = None
    ) -> Any:
        known, place = dict(self._known[number]), (self._blocks[number], self.first, self.height)
        task = partial(_on_chunks, value, known, self.block, place, rows)
        return layer.on_chunks(task, self._strips[number], layer.across, key)

    def _on_blocks(self, value: Any, merge: Merge[T], numbers: Iterable[int]) -> T:
        layer = self._A.layer()
        keys = [self._task(layer, value, number) for number in numbers]
        total: T = self._A.computed(layer, [layer.merged(merge, keys)], "measuring")[0]
        return total

    def _on_rows(self, value: Any, rows: Indices) -> Array:
        layer, shares = self._A.layer(), rows.searchsorted([x.start for x in self._blocks[1:]])
        pieces = enumerate(np.split(rows, shares))
        keys = [self._task(layer, value, number, own) for number, own in pieces if len(own)]
        return np.concatenate(self._A.computed(layer, keys, "reading rows"))

    def _stack(self, value: Any, out: Array) -> None:
        """An eighth at a time, since Dask would hold it twice."""
        for some in spans(len(self._blocks), len(self._blocks) // 8 + 1):
            layer, numbers = self._A.layer(), range(some.start, some.stop)
            keys = [self._task(layer, value, number) for number in numbers]
            parts = self._A.computed(layer, keys, "multiplying")
            for rows in self._blocks[some]:
                out[rows] = parts.pop(0)

    def lazily(self, value: Any) -> Any:
        """All rows of a deferred matrix, as a Dask array with the row chunks of A."""
        import dask.array

        layer, empty = self._A.layer(), evaluate(value, {})
        for number, (i, _) in enumerate(self._strips):
            self._task(layer, value, number, key=(layer.name, i, 0))
        for i in np.flatnonzero(np.equal(layer.heights, 0)).tolist():
            layer.add((layer.name, i, 0), partial(np.copy, empty))
        chunks = layer.heights, empty.shape[1:]
        return dask.array.Array(layer.graph(), layer.name, chunks, meta=empty)
