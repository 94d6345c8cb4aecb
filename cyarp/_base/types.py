"""Type aliases shared by the package."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Array: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[np.intp]
DType: TypeAlias = np.dtype[Any]

NO_ROWS: Indices = np.empty(0, np.intp)

if TYPE_CHECKING:
    CSR: TypeAlias = csr_array[Any, tuple[int, int]]
else:
    CSR = csr_array
Matrix: TypeAlias = Array | CSR

MatrixLike: TypeAlias = Any
"""An array-like, a SciPy sparse matrix, a DataFrame, a LinearOperator or an on-disk array."""

Subset: TypeAlias = Any
"""Indices, a boolean mask or labels, or None for none."""

Seed: TypeAlias = (
    int | Sequence[int] | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator
) | None

Visit: TypeAlias = Callable[[slice, Array], None]
"""Takes some rows of a product: which, and their entries."""

Propose: TypeAlias = Callable[[Array], tuple[Indices, Array]]
"""From uniforms to proposed indices and their rows, each divided by the root of its weight."""

Proposals: TypeAlias = tuple[Array, Array, Array] | Propose
"""Rows in memory, their weights and the running sums of those; or a function."""
