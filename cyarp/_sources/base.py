"""What the algorithm may ask of a matrix."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Self

import numpy as np

from .._base.embedding import Embedding
from .._base.types import CSR, Array, DType, Indices, Matrix
from .._teams.serial import Team

Tile = tuple[slice, slice, Array]  # which rows, which columns, and their entries


class Source(ABC):
    """A matrix, or this process's rows of one. No method changes the caller's data.

    Every method but `rows` is one pass over the matrix.
    """

    name = "A"  # the argument's name, for error messages
    sketch_is_cheap = True  # a wide sketch costs about as much as a narrow one

    def __init__(self, shape: tuple[int, int], dtype: DType) -> None:
        self.shape = shape
        self.dtype = dtype
        self.team = Team(shape[0])
        self.original_team = self.team  # as it was before empty rows were dropped
        self.kept_rows: Indices | None = None  # which rows are left, if any were dropped

    @abstractmethod
    def sketch(self, embedding: Embedding) -> tuple[Matrix, float | None]:
        """A @ embedding, column-major or CSR, and the Frobenius norm of A if a pass reveals it."""

    @abstractmethod
    def times(self, x: Array) -> Array:
        """A @ x."""

    @abstractmethod
    def adjoint_times(self, x: Array) -> Array:
        """A* @ x."""

    @abstractmethod
    def rows(self, indices: Indices) -> Array:
        """A[indices], dense and the caller's to overwrite."""

    @abstractmethod
    def squared_row_norms(self, factor: float) -> Array:
        """Those of factor * A."""

    @abstractmethod
    def transposed(self) -> "Source":
        """A.T, not conjugated."""

    def tiles(self, label: str) -> Iterator[Tile] | None:
        """All entries, for reading only, if they are stored densely. `label` names the pass."""
        return None

    def in_memory(self) -> Matrix | None:
        """The matrix itself, if the kernels can read it as it is."""
        return None

    def sparse_everywhere(self) -> CSR | None:
        """The matrix itself, if it is sparse for every member of the team. All must ask."""
        stored = self.in_memory()
        sparse = None if isinstance(stored, np.ndarray) else stored
        return sparse if all(self.team.everyone(sparse is not None)) else None

    def has_adjoint(self) -> bool:
        """Whether `adjoint_times` and `rows` work."""
        return True

    def without_empty_rows(self, at_least: int) -> "Self | Source":
        """Drop rows known to be zero, which no method selects while others remain."""
        return self
