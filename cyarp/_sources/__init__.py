"""Matrix sources: one small protocol over dense, sparse, on-disk and implicit matrices."""

import numpy as np
from scipy.sparse import issparse
from scipy.sparse.linalg import LinearOperator

from .._base import linalg, matrix, validate
from .._base.types import Array, Matrix, MatrixLike
from .base import Source
from .dense import DenseSource
from .operator import OperatorSource
from .sparse import SparseSource, canonical_csr
from .tiled import TiledSource

__all__ = ["Source", "as_dense", "as_source", "wrap"]


def _is_on_disk(a: object) -> bool:
    """A memmap, or a chunked store such as h5py's and zarr's."""
    return isinstance(a, np.memmap) or all(hasattr(a, key) for key in ("chunks", "shape", "dtype"))


def as_source(
    a: MatrixLike, name: str = "A", *, progress: bool = False, at_least: tuple[int, int] = (1, 1)
) -> Source:
    """Validate a caller's matrix and wrap it. Its values are checked later, by the first pass."""
    special = type(a) is not np.ndarray and (
        issparse(a) or isinstance(a, LinearOperator) or _is_on_disk(a)
    )
    if not special:
        a = validate.array(name, a)
    dtype = validate.working_dtype(name, np.dtype(a.dtype))
    shape = validate.matrix_shape(name, tuple(a.shape), at_least=at_least)

    if 0 in shape:
        return DenseSource(np.empty(shape, dtype), name=name)
    if special and issparse(a):
        return SparseSource(canonical_csr(name, a, dtype), name=name)
    if special and isinstance(a, LinearOperator):
        return OperatorSource(a, dtype, progress, name=name)
    if special or progress or a.dtype != dtype or not linalg.has_blas_layout(a):
        return TiledSource(a, dtype, progress, name=name)
    return DenseSource(a, name=name)


def wrap(a: Matrix) -> Source:
    """A source for a matrix that this package has made."""
    return DenseSource(a) if isinstance(a, np.ndarray) else SparseSource(a)


def as_dense(a: MatrixLike, name: str) -> Array:
    """Validate a matrix and return it as an array that the kernels can read, copied if need be."""
    source = as_source(a, name)
    stored = source.in_memory()
    if stored is not None:
        return matrix.to_dense(stored)
    if isinstance(source, OperatorSource):
        return source.times(np.eye(source.shape[1], dtype=source.dtype))
    return np.array(a if _is_on_disk(a) else validate.array(name, a), source.dtype)
