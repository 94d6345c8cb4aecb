"""Matrix sources: one small protocol over dense, sparse, on-disk and implicit ones."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import issparse

from .._base import foreign, products, validate
from .._base.types import Array, MatrixLike
from .base import Source
from .dense import DenseSource
from .entries import EntryMatrix, EntrySource
from .lazy import LazySource, runs_cyarp
from .operator import OperatorSource, is_operator
from .sparse import SparseSource, canonical_csr
from .stores import is_stored
from .streamed import alongside, wrap
from .tiled import TiledSource

__all__ = ["EntrySource", "Source", "alongside", "as_dense", "as_source", "wrap"]


def as_source(
    a: MatrixLike, name: str = "A", *, progress: bool = False, at_least: tuple[int, int] = (1, 1)
) -> Source:
    """Validate a caller's matrix and wrap it. Its values are checked later, by the first pass."""
    a = a if type(a) is np.ndarray else foreign.unwrapped(name, a)
    if isinstance(a, EntryMatrix):
        if min(validate.matrix_shape(name, a.shape, at_least=at_least)):
            return EntrySource.of(a, name, progress)
        a = a.toarray()
    if isinstance(a, Iterator):
        raise TypeError(
            f"{name} must be a matrix, got an iterator ({type(a).__name__}). Stack its parts, or "
            "decompose each with row_id_batch"
        )
    is_plain = type(a) is np.ndarray
    if is_plain or not (issparse(a) or is_operator(a) or is_stored(a)):
        a, is_plain = validate.array(name, a), True
    shape = validate.matrix_shape(name, tuple(a.shape), at_least=at_least)

    if 0 in shape:
        dtype = validate.working_dtype(name, np.dtype(getattr(a, "dtype", None)))
        return DenseSource(np.empty(shape, dtype), name=name)
    if not is_plain and not issparse(a):
        kind = OperatorSource if is_operator(a) else LazySource if runs_cyarp(a) else TiledSource
        return kind.of(a, name, progress)
    dtype = validate.working_dtype(name, a.dtype)
    if not is_plain:
        return SparseSource(canonical_csr(name, a, dtype), name=name)
    if progress or a.dtype != dtype or not products.has_blas_layout(a):
        return TiledSource(a, dtype, progress, name=name)
    return DenseSource(a, name=name)


def as_dense(a: MatrixLike, name: str) -> Array:
    """Validate a matrix and return it as an array that the kernels can read, copied if need be."""
    return as_source(a, name).dense()
