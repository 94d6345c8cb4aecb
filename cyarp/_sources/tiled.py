"""An array that is read a tile at a time: on disk, or in a form that the kernels cannot take."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product
from typing import Any, Self

import numpy as np
from numpy.lib.array_utils import byte_bounds

from .._base import linalg, products, validate
from .._base.embedding import Embedding, sketch_dense
from .._base.progress import tracked
from .._base.threads import map_behind, spans
from .._base.types import Array, DType, Indices
from . import stores
from .base import Source, Tile

TILE_BYTES = 32 << 20
MIN_SIDE = 256  # a narrower tile would spend longer updating the sketch than reading the matrix
BAND_BYTES = 4 * TILE_BYTES  # of the lines that a row of tiles crosses, which are mapped together


def tile_shape(shape: tuple[int, int], grain: tuple[int, int], entries: int) -> tuple[int, int]:
    """Whole multiples of `grain` with about `entries` entries, as long in the rows as possible."""
    (m, n), (down, across) = shape, grain
    grains, most = math.ceil(n / across), max(1, entries // (min(down, m) * across))
    # Tiles of equal width keep a reader and the sketch in step.
    width = min(n, math.ceil(grains / math.ceil(grains / most)) * across)
    return max(1, entries // (width * down)) * down, width


def _chunk_spans(edges: tuple[Indices, Indices], entries: int) -> tuple[list[slice], list[slice]]:
    """The rows and columns of tiles that hold whole chunks, at least one each."""
    down, across = (int(np.diff(side).max()) for side in edges)
    height, width = tile_shape(
        (int(edges[0][-1]), across * (len(edges[1]) - 1)), (down, across), entries
    )
    rows, columns = (
        [slice(*pair) for pair in pairwise([*side[:-1:count].tolist(), int(side[-1])])]
        for side, count in zip(edges, (height // down, width // across), strict=True)
    )
    return rows, columns


@dataclass(frozen=True, eq=False)
class TiledSource(Source):
    """Anything with `shape` and two-dimensional slicing: a stored or a strided array."""

    _array: Any
    _dtype: DType
    _progress: bool
    _flipped: bool = False

    @classmethod
    def of(cls, a: Any, name: str, progress: bool) -> Self:
        return cls(a, validate.working_dtype(name, stores.dtype_as_read(a)), progress, name=name)

    @property
    def shape(self) -> tuple[int, int]:
        m, n = map(int, self._array.shape)
        return (n, m) if self._flipped else (m, n)

    @property
    def dtype(self) -> DType:
        return self._dtype

    @property
    def _reads_ahead(self) -> bool:
        """An ndarray is read by the kernel itself. Anything else has one tile read, and another
        sketched, at the same time."""
        return not isinstance(self._array, np.ndarray)

    @cached_property
    def _spans(self) -> list[tuple[slice, slice]]:
        """The stored tiles, in the order in which to read them."""
        m, n = map(int, self._array.shape)
        entries = TILE_BYTES // self.dtype.itemsize // (2 if self._reads_ahead else 1)
        if edges := stores.chunk_edges(self._array):
            return list(product(*_chunk_spans(edges, entries)))
        down, across = getattr(self._array, "strides", (n, 1))
        by_columns = abs(down) < abs(across)
        # The kernel wants 16 rows at a time, and many columns for each update of the sketch.
        stored = (n, m) if by_columns else (m, n)
        lines = MIN_SIDE if by_columns != self._flipped else 16
        if lines == MIN_SIDE and lines * stored[1] > entries:  # they are cut anyway, so take more
            lines = max(lines, BAND_BYTES // (stored[1] * self.dtype.itemsize))
        tiles = product(*map(spans, stored, tile_shape(stored, (lines, 1), entries)))
        return [(b, a) if by_columns else (a, b) for a, b in tiles]  # from front to back

    def _buffers(self) -> list[Array]:
        return [np.empty(0, self.dtype)] * 2

    def _read(self, rows: slice, columns: slice, buffers: list[Array]) -> Array:
        """A stored tile in the working type. It is valid until the call after next."""
        if not self._reads_ahead:
            tile = np.asarray(self._array[rows, columns], self.dtype)
            return tile if products.has_blas_layout(tile) else tile.copy(order="K")
        # What a store returns may be its own buffer. Reusing ours saves faulting in fresh pages.
        shape = (rows.stop - rows.start, columns.stop - columns.start)
        buffers.reverse()
        if len(buffers[0]) < math.prod(shape):
            buffers[0] = np.empty(math.prod(shape), self.dtype)
        tile = buffers[0][: math.prod(shape)].reshape(shape)
        if hasattr(self._array, "read_direct") and self._array.dtype == self.dtype:
            self._array.read_direct(tile, np.s_[rows, columns])
            return tile
        given = validate.array(self.name, self._array[rows, columns])
        validate.require_block(f"a slice of {self.name}", given, shape, self.dtype)
        tile = tile.reshape(shape[::-1]).T if given.flags.f_contiguous else tile
        tile[:] = given
        return tile

    def _release(self, rows: slice, columns: slice) -> None:
        stores.release(self._array, rows, columns)

    def _band(self) -> int:
        """How many entries lie among those of the first tile, unless it has no gaps or too many."""
        if not isinstance(self._array, np.memmap):
            return 0
        first = self._array[self._spans[0]]
        start, stop = byte_bounds(first)
        return (
            (stop - start) // first.itemsize if first.nbytes < stop - start <= 8 * BAND_BYTES else 0
        )

    def tiles(self, label: str) -> Iterator[Tile]:
        buffers = self._buffers()
        with stores.reading_ahead(self._array, self._band()) as advance:
            for rows, columns in tracked(self._spans, label, self._progress):
                advance((rows.stop - rows.start) * (columns.stop - columns.start))
                tile = self._read(rows, columns, buffers)
                yield (columns, rows, tile.T) if self._flipped else (rows, columns, tile)
                del tile
                self._release(rows, columns)

    def sketch(self, embedding: Embedding) -> tuple[Array, float]:
        out = np.empty((self.shape[0], embedding.width), self.dtype, order="F")

        def add(placed: Tile) -> float:
            rows, columns, tile = placed
            part = embedding.rows(columns)
            return sketch_dense(tile, part, out[rows], accumulate=columns.start > 0)

        tiles = self.tiles("sketching")
        overlap = self._reads_ahead and len(self._spans) > 1
        return out, math.hypot(*(map_behind(add, tiles) if overlap else map(add, tiles)))

    def times(self, x: Array) -> Array:
        out = np.zeros((self.shape[0], x.shape[1]), self.dtype, order="F")
        for rows, columns, tile in self.tiles("multiplying"):
            products.matmul(tile, -x[columns], subtract_from=out[rows])
        return out

    def adjoint_times(self, x: Array) -> Array:
        out = np.zeros((self.shape[1], x.shape[1]), self.dtype, order="F")
        for rows, columns, tile in self.tiles("multiplying"):
            out[columns] += products.adjoint_matmul(tile, x[rows])
        return out

    def squared_row_norms(self, factor: float) -> Array:
        out = np.zeros(self.shape[0])
        for rows, _, tile in self.tiles("measuring rows"):
            out[rows] += linalg.squared_row_norms(tile, factor)
        return out

    def rows(self, indices: Indices) -> Array:
        # Rows that share a chunk are read together, so that no chunk is decoded twice.
        out = np.empty((len(indices), self.shape[1]), self.dtype)
        if isinstance(self._array, np.ndarray):
            view = self._array.T if self._flipped else self._array
            if abs(view.strides[0]) < abs(view.strides[1]):  # a row touches a page in every column
                for columns in spans(self.shape[1], max(1, TILE_BYTES // abs(view.strides[1]))):
                    out[:, columns] = view[indices, columns]
                    everything = slice(None)
                    self._release(
                        *(columns, everything) if self._flipped else (everything, columns)
                    )
                return out
        edges, buffers = stores.chunk_edges(self._array), self._buffers()
        entries = TILE_BYTES // self.dtype.itemsize
        groups, pieces = indices, spans(self.shape[1], entries)
        if edges:
            edges = edges[::-1] if self._flipped else edges
            groups, pieces = (
                edges[0].searchsorted(indices, "right"),
                _chunk_spans(edges, entries)[1],
            )
        for group in np.unique(groups):
            places = np.flatnonzero(groups == group)
            wanted = indices[places]
            band = slice(int(wanted.min()), int(wanted.max()) + 1)
            for columns in pieces:
                stored: tuple[slice, slice] = (columns, band) if self._flipped else (band, columns)
                tile = self._read(*stored, buffers)
                out[places, columns] = (tile.T if self._flipped else tile)[wanted - band.start]
                self._release(*stored)
        return out

    def block(self, rows: Indices, columns: Indices) -> Array:
        if isinstance(self._array, np.ndarray):
            view = self._array.T if self._flipped else self._array
            return np.asarray(view[np.ix_(rows, columns)], self.dtype)
        down, across = (slice(int(side.min()), int(side.max()) + 1) for side in (rows, columns))
        if (down.stop - down.start) * (across.stop - across.start) > MIN_SIDE**2:
            return super().block(rows, columns)
        if self._flipped:
            tile = self._read(across, down, self._buffers()).T
        else:
            tile = self._read(down, across, self._buffers())
        return tile[np.ix_(rows - down.start, columns - across.start)]

    def strips(self, height: int, most: float) -> list[slice]:
        """All rows, about so many at a time. Chunks of at `most` so many are not cut."""
        if edges := stores.chunk_edges(self._array):
            side = edges[self._flipped]
            if (tallest := int(np.diff(side).max())) <= most:
                ends = [*side[: -1 : max(height // tallest, 1)].tolist(), self.shape[0]]
                return [slice(*pair) for pair in pairwise(ends)]
            height = int(most)
        return spans(self.shape[0], max(height, 1))

    @contextmanager
    def window(self, rows: slice) -> Iterator[Self]:
        """A source for only these rows, with no progress bar."""
        whole = slice(0, self.shape[1])
        key = (whole, rows) if self._flipped else (rows, whole)
        yield replace(self, _array=stores.window(self._array, key), _progress=False)
        self._release(*key)

    def dense(self, label: str = "reading") -> Array:
        if len(self._spans) != 1 or self._progress:
            return super().dense(label)
        tile = self._read(*self._spans[0], self._buffers())
        return tile.T if self._flipped else tile

    def transposed(self) -> Self:
        return replace(self, _flipped=not self._flipped)
