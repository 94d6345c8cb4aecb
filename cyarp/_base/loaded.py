"""A matrix with the labels that its file gave it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .types import Array


@dataclass(eq=False, repr=False)
class LoadedMatrix:
    """What `load` returns. The decompositions take it as they do a DataFrame, labels included.

    Attributes
    ----------
    matrix : ndarray, sparse array or on-disk array
        A ``.npy`` file is mapped. Above 256 MB, an HDF5, netCDF or Zarr array stays in its file
        too, which is open for as long as the array is in use.
    row_labels, column_labels : list of str or None
        The names in the file, if it has any.
    notes : list of str
        All that was assumed or left out.
    row_coordinates : dict of str to ndarray, or None
        If the rows are the points of a grid: each coordinate or index of the grid, at each row.
    shape : tuple
        That of the matrix.

    Examples
    --------
    >>> loaded = cyarp.LoadedMatrix(np.diag([1.0, 9.0]), row_labels=["small", "large"])
    >>> list(cyarp.row_id(loaded, 1).labels)
    ['large']
    """

    matrix: Any
    row_labels: list[str] | None = None
    column_labels: list[str] | None = None
    notes: list[str] = field(default_factory=list)
    row_coordinates: dict[str, Array] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, np.shape(self.matrix)))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        dense = self.matrix.toarray() if hasattr(self.matrix, "toarray") else self.matrix
        return np.array(dense, dtype, copy=copy)

    def __repr__(self) -> str:
        return f"LoadedMatrix(shape={self.shape}, notes={self.notes})"
