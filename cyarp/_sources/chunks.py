"""Tasks on the chunks of a Dask array, as one layer of its graph."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from itertools import pairwise
from typing import Any
from uuid import uuid4

import numpy as np
from scipy.sparse import csr_array, hstack

from .._base import foreign, products, validate
from .._base.threads import spans
from .._base.types import DType, Matrix
from .base import Source
from .dense import DenseSource
from .sparse import SparseSource, canonical_csr

Key = Any
Strip = tuple[int, slice]  # a row or column of chunks: its number, and what it spans
FAN_IN = 8  # results that one task merges


def _checked(name: str, chunk: Any, shape: tuple[int, int], dtype: DType) -> Matrix:
    """Dask takes a chunk's shape and type on trust."""
    chunk = foreign.unwrapped(name, chunk)
    chunk = chunk if validate.is_sparse(chunk) else validate.array(name, chunk)
    validate.require_block(f"a chunk of {name}", chunk, shape, dtype)
    if validate.is_sparse(chunk):
        return canonical_csr(name, chunk, dtype)
    tile = np.asarray(chunk, dtype)
    return tile if products.has_blas_layout(tile) else tile.copy(order="K")


def _run(
    task: Callable[[Source], Any],
    form: tuple[str, DType, bool],
    shapes: list[tuple[int, int]],
    *chunks: Any,
) -> Any:
    name, dtype, flipped = form
    parts: list[Any] = [
        _checked(name, chunk, shape[::-1] if flipped else shape, dtype)
        for chunk, shape in zip(chunks, shapes, strict=True)
    ]
    parts = [part.T for part in parts] if flipped else parts
    if any(map(validate.is_sparse, parts)):
        return task(SparseSource(csr_array(hstack(list(map(csr_array, parts)), "csr")), name=""))
    return task(DenseSource(np.hstack(parts) if len(parts) > 1 else parts[0], name=""))


def _strips(sizes: tuple[int, ...]) -> list[Strip]:
    """Those that are not empty."""
    edges = np.cumsum([0, *sizes]).tolist()
    return [(i, slice(*ends)) for i, ends in enumerate(pairwise(edges)) if sizes[i]]


class Layer:
    """Each task carries its small operands. Were they results that tasks share, the scheduler would
    take every worker that has them for a good place, and send whole chunks there."""

    def __init__(self, array: Any, name: str, dtype: DType, flipped: bool) -> None:
        self._array, self._form, self.name = array, (name, dtype, flipped), f"cyarp-{uuid4().hex}"
        self._tasks: dict[Any, Any] = {}
        self.heights, widths = array.chunks[::-1] if flipped else array.chunks
        self.down, self.across = _strips(self.heights), _strips(widths)

    def add(self, key: Any, *task: Any) -> Any:
        self._tasks[key := key or (self.name, len(self._tasks))] = task
        return key

    def on_chunks(
        self, task: Callable[[Source], Any], rows: Strip, columns: list[Strip], key: Any = None
    ) -> Key:
        """A task that gets these chunks side by side."""
        (i, down), flipped = rows, self._form[2]
        shapes = [(down.stop - down.start, span.stop - span.start) for _, span in columns]
        chunks = [(self._array.name, *((j, i) if flipped else (i, j))) for j, _ in columns]
        return self.add(key, partial(_run, task, self._form, shapes), *chunks)

    def merged(self, merge: Callable[[list[Any]], Any], keys: list[Key]) -> Key:
        """In order, and by a tree."""
        while len(keys) > 1:
            groups = [keys[some] for some in spans(len(keys), FAN_IN)]
            keys = [self.add(None, partial(merge), group) for group in groups]
        return keys[0]

    def graph(self) -> Any:
        from dask.highlevelgraph import HighLevelGraph

        return HighLevelGraph.from_collections(self.name, self._tasks, [self._array])

    def computed(self, keys: list[Key], label: str | None) -> list[Any]:
        """On the current scheduler. With a label, it shows a progress bar."""
        from dask.base import get_scheduler

        bar = nullcontext()
        if label:
            tqdm = validate.optional_module("tqdm.dask", "progress", "progress=True")
            bar = tqdm.TqdmCallback(desc=label, leave=False)
        with bar:
            graph = self._array.__dask_optimize__(self.graph(), keys)
            return list(get_scheduler(collections=[self._array])(graph, keys))
