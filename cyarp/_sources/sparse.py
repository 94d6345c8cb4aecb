"""A SciPy sparse matrix, held as CSR. Its sketches are sparse too."""

import copy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from .._base import linalg, matrix
from .._base.embedding import Embedding, sketch_sparse
from .._base.threads import CHUNK_WORK, spans
from .._base.types import CSR, Array, DType, Indices, Visit
from .base import Source, residual_square


def canonical_csr(name: str, a: Any, dtype: DType) -> CSR:
    """CSR without duplicates. It shares the caller's arrays only if they need no change."""
    if hasattr(a, "check_format"):
        # Indices out of range would crash a kernel. The check rebinds attributes, hence the copy.
        a = copy.copy(a)
        try:
            a.check_format(full_check=True)
        except ValueError as error:
            raise ValueError(f"{name} is not a valid sparse matrix: {error}") from None
    result: CSR = csr_array(a)
    if not result.has_canonical_format:  # in their own type, in which True and True make True
        result = result.copy()
        result.sum_duplicates()
    return matrix.with_dtype(result, dtype)


@dataclass(frozen=True, eq=False)
class SparseSource(Source):
    _a: CSR

    @property
    def shape(self) -> tuple[int, int]:
        return self._a.shape[0], self._a.shape[1]

    @property
    def dtype(self) -> DType:
        return self._a.dtype

    def sketch(self, embedding: Embedding) -> tuple[CSR, float]:
        return sketch_sparse(self._a, embedding), linalg.norm(self._a.data[: self._a.nnz, None])

    def times(self, x: Array) -> Array:
        return matrix.times(self._a, x)

    def times_in_blocks(self, x: Array, height: int, visit: Visit) -> None:
        for rows in spans(self.shape[0], height):
            visit(rows, matrix.times(self._a[rows], x))

    def adjoint_times(self, x: Array) -> Array:
        return matrix.adjoint_times(self._a, x)

    def rows(self, indices: Indices) -> Array:
        return matrix.take_rows(self._a, indices)

    def squared_row_norms(self, factor: float) -> Array:
        return matrix.squared_row_norms(self._a, factor)

    def transposed(self) -> Source:
        return SparseSource(csr_array(self._a.T), name=self.name)

    def in_memory(self) -> CSR:
        return self._a

    def residual_square(self, left: Array, right: Array, unit: float) -> float:
        """For a sparse block of an array that was declared dense."""
        return sum(
            residual_square(self._a[rows].toarray(), left[rows], right, unit)
            for rows in spans(self.shape[0], max(CHUNK_WORK // self.shape[1], 1))
        )

    def _without_empty_rows(self, at_least: int, needed: Indices) -> tuple[Self, Indices | None]:
        a = self._a
        keep = a.indptr[1:] > a.indptr[:-1]
        keep[needed] = True
        missing = at_least - int(np.count_nonzero(keep))
        if missing > 0:
            keep[np.flatnonzero(~keep)[:missing]] = True
        if keep.all():
            return self, None
        kept = np.flatnonzero(keep)
        indptr = np.concatenate([a.indptr[kept], a.indptr[-1:]])
        rows = csr_array((a.data, a.indices, indptr), shape=(len(kept), a.shape[1]))
        return replace(self, _a=rows), kept
