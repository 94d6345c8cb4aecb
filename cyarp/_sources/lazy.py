"""A Dask array. Each pass is one task for each chunk, which runs wherever that chunk is."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from .._base import linalg, validate
from .._base.embedding import Embedding, sketch_dense
from .._base.types import Array, DType, Indices
from .base import residual_square
from .tiled import TiledSource

Terms = tuple[Any, ...]  # what a task returns: arrays or numbers, to be added to those of others
FAN_IN = 8  # results that one task adds up


def is_lazy(a: object) -> bool:
    return hasattr(type(a), "__dask_graph__") and hasattr(type(a), "to_delayed")


def _on_chunk(
    task: Callable[..., Terms], chunk: Any, form: tuple[str, DType, bool], *arguments: Any
) -> Terms:
    name, dtype, flipped = form
    tile = validate.array(name, chunk)
    if not np.can_cast(tile.dtype, dtype, "same_kind"):
        raise ValueError(f"a chunk of {name} must fit its dtype {dtype}, got dtype {tile.dtype}")
    tile = np.asarray(tile, dtype)
    tile = tile if linalg.has_blas_layout(tile) else tile.copy(order="K")
    return task(tile.T if flipped else tile, *arguments)


def _sum(*results: Terms) -> Terms:
    """Norms, which are numbers, add up by their squares."""
    with np.errstate(all="ignore"):  # the norm reports entries that are not finite
        return tuple(
            sum(terms) if np.ndim(terms[0]) else np.hypot.reduce(terms)
            for terms in zip(*results, strict=True)
        )


def _sketch(tile: Array, _: None, embedding: Embedding) -> Terms:
    out = np.empty((len(tile), embedding.width), tile.dtype, order="F")
    return out, sketch_dense(tile, embedding, out)


def _times(tile: Array, _: None, x: Array) -> Terms:
    return (linalg.matmul(tile, x),)


def _squares(tile: Array, _: None, factor: float) -> Terms:
    return (linalg.squared_row_norms(tile, factor),)


def _residual(tile: Array, left: Array, right: tuple[Array, float]) -> Terms:
    return (np.array([residual_square(tile, left, *right)]),)


def _take(tile: Array, rows: Indices) -> Terms:
    return (tile[rows],)


def _nothing(_: slice) -> None:
    return None


@dataclass(frozen=True, eq=False)
class LazySource(TiledSource):
    """Only small operands go to the workers, and only sums come back. `tiles` does fetch it all."""

    def _grid(self) -> tuple[Any, list[tuple[int, slice]], list[tuple[int, slice]]]:
        """The chunks, and the rows and columns of those that are not empty."""
        chunks, sides = self._array.to_delayed(), self._array.chunks
        down, across = (
            [(i, slice(*ends)) for i, ends in enumerate(pairwise(np.cumsum([0, *side]))) if side[i]]
            for side in (sides[::-1] if self._flipped else sides)
        )
        return chunks.T if self._flipped else chunks, down, across

    def _computed(self, label: str, delayed: list[Any]) -> list[Terms]:
        import dask

        bar = nullcontext()
        if self._progress:
            tqdm = validate.optional_module("tqdm.dask", "progress", "progress=True")
            bar = tqdm.TqdmCallback(desc=label, leave=False)
        with bar:
            return list(dask.compute(*delayed))

    def _task(self, task: Callable[..., Terms], chunk: Any, *arguments: Any) -> Any:
        import dask

        form = dask.delayed((self.name, self.dtype, self._flipped), traverse=False)
        return dask.delayed(_on_chunk)(task, chunk, form, *arguments)

    def _summed(
        self,
        label: str,
        task: Callable[..., Terms],
        of_columns: Callable[[slice], Any],
        of_rows: Callable[[slice], Any] = _nothing,
    ) -> list[Terms]:
        """For each row of chunks, the sum of task(chunk, of_rows(...), of_columns(...))."""
        import dask

        (chunks, down, across), totals = self._grid(), []
        shared = [dask.delayed(of_columns(columns), traverse=False) for _, columns in across]
        for i, rows in down:
            own = dask.delayed(of_rows(rows), traverse=False)
            terms = [
                self._task(task, chunks[i, j], own, x)
                for (j, _), x in zip(across, shared, strict=True)
            ]
            while len(terms) > 1:
                terms = [
                    dask.delayed(_sum)(*terms[at : at + FAN_IN])
                    for at in range(0, len(terms), FAN_IN)
                ]
            totals += terms
        return self._computed(label, totals)

    def _stacked(self, results: list[Terms]) -> Array:
        first = results[0][0]
        out = np.empty((self.shape[0], *first.shape[1:]), first.dtype, order="F")
        return np.concatenate([terms[0] for terms in results], out=out)

    def sketch(self, embedding: Embedding) -> tuple[Array, float]:
        results = self._summed("sketching", _sketch, embedding.rows)
        return self._stacked(results), float(np.hypot.reduce([norm for _, norm in results]))

    def times(self, x: Array) -> Array:
        return self._stacked(self._summed("multiplying", _times, x.__getitem__))

    def adjoint_times(self, x: Array) -> Array:
        return self.transposed().times(x.conj()).conj()

    def squared_row_norms(self, factor: float) -> Array:
        return self._stacked(self._summed("measuring rows", _squares, lambda _: factor))

    def residual_square(self, left: Array, right: Array, unit: float) -> float:
        results = self._summed(
            "measuring the error", _residual, lambda some: (right[:, some], unit), left.__getitem__
        )
        return float(_sum(*results)[0][0])

    def rows(self, indices: Indices) -> Array:
        (chunks, down, across), places, tasks = self._grid(), [], []
        for i, rows in down:
            own = np.flatnonzero((rows.start <= indices) & (indices < rows.stop))
            for j, columns in across if len(own) else []:
                places.append((own, columns))
                tasks.append(self._task(_take, chunks[i, j], indices[own] - rows.start))
        out = np.empty((len(indices), self.shape[1]), self.dtype)
        for place, (part,) in zip(places, self._computed("reading rows", tasks), strict=True):
            out[place] = part
        return out
