"""A Dask array. Each pass is one task for each chunk, which runs wherever that chunk is."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from .._base import matrix
from .._base.embedding import Embedding
from .._base.types import Array, Indices
from .base import Source
from .chunks import Layer
from .tiled import TiledSource

Terms = tuple[Any, ...]  # what a task returns: arrays or numbers, to be added to those of others


def is_lazy(a: object) -> bool:
    return hasattr(type(a), "__dask_graph__") and hasattr(type(a), "to_delayed")


def runs_cyarp(a: Any) -> bool:
    """Whether it is a Dask array whose workers have this package. If not, chunks are fetched."""
    if not (is_lazy(a) and "distributed" in sys.modules):
        return is_lazy(a)
    import dask

    # A lambda is sent whole, where a function would be looked up in its module.
    return bool(dask.delayed(lambda: find_spec("cyarp") is not None)().compute())


def _sum(results: list[Terms]) -> Terms:
    """Norms, which are numbers, add up by their squares."""
    with np.errstate(all="ignore"):  # the norm reports entries that are not finite
        return tuple(
            sum(terms) if np.ndim(terms[0]) else np.hypot.reduce(terms)
            for terms in zip(*results, strict=True)
        )


def _sketch(embedding: Embedding, _: None, chunk: Source) -> Terms:
    columns, norm = chunk.sketch(embedding)
    return matrix.to_dense(columns), norm


def _times(x: Array, _: None, chunk: Source) -> Terms:
    return (chunk.times(x),)


def _squares(factor: float, _: None, chunk: Source) -> Terms:
    return (chunk.squared_row_norms(factor),)


def _residual(right: tuple[Array, float], left: Array, chunk: Source) -> Terms:
    return (np.array([chunk.residual_square(left, *right)]),)


def _take(rows: Indices, columns: slice, chunk: Source) -> Array:
    return chunk.rows(rows)[:, columns].copy()


@dataclass(frozen=True, eq=False)
class LazySource(TiledSource):
    """Only small operands go to the workers, and only sums come back. `tiles` does fetch it all."""

    @property
    def is_dense(self) -> bool:
        """As far as it has been declared."""
        return isinstance(self._array._meta, np.ndarray)

    def layer(self) -> Layer:
        return Layer(self._array, self.name, self.dtype, self._flipped)

    def computed(self, layer: Layer, keys: list[Any], label: str) -> list[Any]:
        return layer.computed(keys, label if self._progress else None)

    def _summed(
        self,
        label: str,
        task: Callable[..., Terms],
        of_columns: Callable[[slice], Any],
        of_rows: Callable[[slice], Any] = lambda _: None,
    ) -> list[Terms]:
        """For each row of chunks, the sum of task(of_columns(...), of_rows(...), chunk)."""
        layer, totals = self.layer(), []
        shared = [(strip, of_columns(strip[1])) for strip in layer.across]
        for rows in layer.down:
            own = of_rows(rows[1])
            terms = [layer.on_chunks(partial(task, x, own), rows, [strip]) for strip, x in shared]
            totals.append(layer.merged(_sum, terms))
        return self.computed(layer, totals, label)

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
        return float(_sum(results)[0][0])

    def _fetched(self, indices: Indices, wanted: slice, label: str) -> Array:
        layer, places, keys = self.layer(), [], []
        for strip in layer.down:
            own = np.flatnonzero((strip[1].start <= indices) & (indices < strip[1].stop))
            for j, span in layer.across if len(own) else []:
                first, last = max(span.start, wanted.start), min(span.stop, wanted.stop)
                if first < last:
                    places.append((own, slice(first - wanted.start, last - wanted.start)))
                    inner = (
                        indices[own] - strip[1].start,
                        slice(first - span.start, last - span.start),
                    )
                    keys.append(layer.on_chunks(partial(_take, *inner), strip, [(j, span)]))
        out = np.empty((len(indices), wanted.stop - wanted.start), self.dtype)
        for place, part in zip(places, self.computed(layer, keys, label), strict=True):
            out[place] = part
        return out

    def rows(self, indices: Indices) -> Array:
        return self._fetched(indices, slice(0, self.shape[1]), "reading rows")

    def _read(self, rows: slice, columns: slice, buffers: list[Array]) -> Array:
        stored = self.transposed() if self._flipped else self
        return stored._fetched(np.arange(rows.start, rows.stop), columns, "")
