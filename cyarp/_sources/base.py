"""What the algorithm may ask of a matrix."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import ClassVar, Self, TypeVar

import numpy as np

from .._base import matrix, products
from .._base.embedding import Embedding
from .._base.progress import log
from .._base.threads import spans
from .._base.types import CSR, NO_ROWS, Array, DType, Indices, Matrix, Visit
from .._teams.placement import Placement
from .._teams.serial import Team

T = TypeVar("T")
Tile = tuple[slice, slice, Array]  # which rows, which columns, and their entries


def residual_square(tile: Array, left: Array, right: Array, unit: float) -> float:
    """|unit * tile - left @ right|^2."""
    residual = products.matmul(left, right, subtract_from=np.multiply(tile, unit, order="F"))
    return float(matrix.squared_column_norms(residual).sum())


@dataclass(frozen=True, eq=False)
class Source(ABC):
    """A matrix, or this process's rows of one. No method changes it, or the caller's data.

    A method that takes no indices is one pass over the matrix.
    """

    _: KW_ONLY
    name: str = "A"  # the argument's name, for messages; empty for a matrix of our own
    placed: Placement | None = None  # None if it is the whole of the caller's matrix
    placement: Placement = field(init=False)
    team: Team = field(init=False)

    sketch_is_cheap: ClassVar[bool] = True  # a wide sketch costs about as much as a narrow one

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]: ...

    @property
    @abstractmethod
    def dtype(self) -> DType: ...

    def __post_init__(self) -> None:
        whole = Team(self.shape[0])
        placement = self.placed or Placement(whole, whole)
        vars(self).update(placement=placement, team=placement.team)

    def spread_over(self, team: Team) -> Self:
        """These rows as one member's share of a taller matrix."""
        return replace(self, placed=Placement(team, team))

    def in_one_pass(self, purpose: str, task: Callable[[], T]) -> T:
        """Have each member run a task that reads all of its rows."""
        if self.name:
            log.debug("a pass over %s (%d x %d) for %s", self.name, *self.shape, purpose)
        return self.team.each(task)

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

    def times_in_blocks(self, x: Array, height: int, visit: Visit) -> Array | None:
        """A @ x, whose blocks of rows go to `visit`, perhaps on several threads at once.

        That of a sparse A is not kept.
        """
        product = self.times(x)
        for rows in spans(len(product), height):
            visit(rows, product[rows])
        return product

    def rows_into(self, indices: Indices, out: Array) -> Array:
        """Write A[indices] to `out`, and return that."""
        out[:] = self.rows(indices)
        return out

    def block(self, rows: Indices, columns: Indices) -> Array:
        """A small block, dense and the caller's to overwrite."""
        stored = self.in_memory()
        if stored is None:
            return self.rows(rows)[:, columns]
        if isinstance(stored, np.ndarray):
            return stored[np.ix_(rows, columns)]
        return matrix.to_dense(stored[rows][:, columns])

    def diagonal(self, side: int) -> Array:
        """For reading only. Where single entries cannot be had, from blocks of this side."""
        if (stored := self.in_memory()) is not None:
            return np.asarray(stored.diagonal())
        pieces = [np.arange(span.start, span.stop) for span in spans(min(self.shape), side)]
        return np.concatenate([self.block(piece, piece).diagonal().copy() for piece in pieces])

    def tiles(self, label: str) -> Iterator[Tile] | None:
        """All entries, for reading only, if they are stored densely. `label` names the pass."""
        return None

    @property
    def is_dense(self) -> bool:
        """Whether it has `tiles`, or its blocks do."""
        return self.tiles("") is not None

    def residual_square(self, left: Array, right: Array, unit: float) -> float:
        """|unit * A - left @ right|^2 entry by entry, for a matrix that `is_dense`."""
        return sum(
            residual_square(tile, left[rows], right[:, columns], unit)
            for rows, columns, tile in self.tiles("measuring the error") or ()
        )

    def in_memory(self) -> Matrix | None:
        """The matrix itself, if the kernels can read it as it is."""
        return None

    def dense(self, label: str = "reading") -> Array:
        """All of it at once, for reading only."""
        if (stored := self.in_memory()) is not None:
            return matrix.to_dense(stored)
        if (tiles := self.tiles(label)) is None:
            m, n = self.shape
            if m < n and self.has_adjoint():
                return self.rows(np.arange(m))
            return self.times(np.eye(n, dtype=self.dtype))
        out = np.empty(self.shape, self.dtype)
        for rows, columns, tile in tiles:
            out[rows, columns] = tile
        return out

    def sparse_everywhere(self) -> CSR | None:
        """The matrix itself, if it is sparse for every member of the team. All must ask."""
        stored = self.in_memory()
        sparse = None if isinstance(stored, np.ndarray) else stored
        return sparse if all(self.team.everyone(sparse is not None)) else None

    def has_adjoint(self) -> bool:
        """Whether `adjoint_times` and `rows` work."""
        return True

    def has_adjoint_everywhere(self) -> bool:
        """All members of the team must ask."""
        return all(self.team.everyone(self.team.each(self.has_adjoint)))

    def compacted(self, at_least: int, needed: Indices = NO_ROWS) -> Self:
        """Without rows known to be zero, which no method selects while others remain.

        The `needed` of the rows held here stay. All members of the team must ask.
        """
        source, kept = self._without_empty_rows(at_least, needed)
        if kept is None and self.team.size == 1:
            return self
        return replace(source, placed=Placement(self.team.over(source.shape[0]), self.team, kept))

    def _without_empty_rows(self, at_least: int, needed: Indices) -> tuple[Self, Indices | None]:
        return self, None
