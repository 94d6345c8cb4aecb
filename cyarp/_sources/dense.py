"""An array in memory that the kernels read where it lies."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._base import linalg, matrix, products
from .._base.embedding import Embedding, sketch_dense
from .._base.threads import spans
from .._base.types import Array, DType, Indices, Visit
from .base import Source, Tile

TILE_SIDE = 512


@dataclass(frozen=True, eq=False)
class DenseSource(Source):
    _a: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self._a.shape[0], self._a.shape[1]

    @property
    def dtype(self) -> DType:
        return self._a.dtype

    def sketch(self, embedding: Embedding) -> tuple[Array, float]:
        out = np.empty((len(self._a), embedding.width), self.dtype, order="F")
        return out, sketch_dense(self._a, embedding, out)

    def times(self, x: Array) -> Array:
        return products.matmul(self._a, x)

    def times_in_blocks(self, x: Array, height: int, visit: Visit) -> Array:
        if products.is_narrow(x):
            return products.matmul(self._a, x, visit=visit)
        out = np.empty((len(self._a), x.shape[1]), self.dtype, order="F")
        for rows in spans(len(out), height):
            visit(rows, products.matmul(self._a[rows], x, out=out[rows]))
        return out

    def adjoint_times(self, x: Array) -> Array:
        return products.adjoint_matmul(self._a, x)

    def rows(self, indices: Indices) -> Array:
        return matrix.take_rows(self._a, indices)

    def squared_row_norms(self, factor: float) -> Array:
        return linalg.squared_row_norms(self._a, factor)

    def transposed(self) -> Source:
        return DenseSource(self._a.T, name=self.name)

    def tiles(self, label: str) -> Iterator[Tile]:
        for rows in spans(self.shape[0], TILE_SIDE):
            for columns in spans(self.shape[1], TILE_SIDE):
                yield rows, columns, self._a[rows, columns]

    def in_memory(self) -> Array:
        return self._a
