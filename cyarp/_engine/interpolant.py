"""The interpolation matrix W, in factors."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._base import linalg, matrix, products
from .._base.deferred import step
from .._base.threads import spans
from .._base.types import NO_ROWS, Array, DType, Indices, Matrix
from .._sources import Source

BLOCK_ENTRIES = 1 << 22


@dataclass
class Interpolant:
    """This process's rows of W = B @ right @ R^-*, kept in factors until they are asked for.

    No method changes it, so threads may share it.
    """

    B: Matrix
    right: Array | None  # None once B is W itself
    R: Array | None  # None if `right` is the whole pseudoinverse
    places: Indices  # the selected rows held here: their positions in the selection,
    selected: Indices  # and their indices in B
    height: int
    kept_rows: Indices | None  # the rows of W that B stands for, if not all; the others are zero
    mixer: Array | None = None  # a last factor, after R^-*; only old pickles have one
    patch: tuple[Indices, Array] | None = None  # rows of a sparse B, and what W has there instead

    @staticmethod
    @step
    def of(
        A: Source, indices: Indices, B: Matrix, right: Array | None, R: Array | None = None
    ) -> "Interpolant":
        team, original, kept_rows = A.placement
        return Interpolant(B, right, R, *team.own(indices), original.local, kept_rows)

    @classmethod
    def whole(cls, W: Array) -> Self:
        """For a W that needs nothing more, not even its unit rows."""
        return cls(W, None, None, NO_ROWS, NO_ROWS, len(W), None)

    @property
    def rank(self) -> int:
        return int((self.B if self.right is None else self.right).shape[1])

    @property
    def dtype(self) -> DType:
        return self.B.dtype

    def _rows_of_w(self, B: Matrix) -> Array:
        if self.right is None:
            return matrix.to_dense(B)
        product = matrix.times(B, self.right)
        if self.R is None:
            return product
        product = products.solve_upper(np.asfortranarray(product), self.R, adjoint=True)
        return product if self.mixer is None else products.matmul(product, self.mixer)

    def with_unit_rows(self) -> "Interpolant":
        """The last step in forming B as W."""
        self.B[self.selected] = 0
        self.B[self.selected, self.places] = 1
        return self

    def _blocks(self) -> list[slice]:
        return spans(self.B.shape[0], max(1024, BLOCK_ENTRIES // max(self.rank, 1)))

    def expanded(self) -> "Interpolant":
        """The same with the factors multiplied out, on all rows."""
        if self.kept_rows is None and isinstance(self.B, np.ndarray):
            return self.formed()
        kept = np.arange(self.height) if self.kept_rows is None else self.kept_rows
        W, selected = np.zeros((self.height, self.rank), self.dtype), kept[self.selected]
        if self.right is not None and self.R is None and not isinstance(self.B, np.ndarray):
            matrix.times_into(self.B, self.right, W, kept)
        else:
            for rows in self._blocks():
                W[kept[rows]] = self._rows_of_w(self.B[rows])
        if self.patch is not None:
            W[kept[self.patch[0]]] = self.patch[1]
        return Interpolant(W, None, None, self.places, selected, self.height, None).with_unit_rows()

    def compact(self) -> "Interpolant":
        """Without the empty rows, like the matrix that the engine works on."""
        return replace(self, height=self.B.shape[0], kept_rows=None)

    def matrix(self) -> Array:
        return matrix.to_dense(self.expanded().B)

    def formed(self) -> "Interpolant":
        """The same with the factors multiplied out on the rows of B, unless that is sparse."""
        if self.right is None or not isinstance(self.B, np.ndarray):
            return self
        where = self.places, self.selected, self.height, self.kept_rows
        return Interpolant(self._rows_of_w(self.B), None, None, *where).with_unit_rows()

    def for_products(self) -> "Interpolant":
        """Formed, if each product would otherwise have to multiply out the factors."""
        return self if self.R is None else self.formed()

    def rows(self, local: Indices) -> Array:
        """Rows of W that are not selected, by their indices in B."""
        return self._rows_of_w(self.B[local])

    def large_entries(self, first_column: int, bound: float) -> Array:
        """For each row of B, the largest square in W[i, first_column:]; or less, within bounds."""
        B, out = self.B, np.zeros(self.B.shape[0])
        blocks: list[slice] | list[Indices] = self._blocks()
        if self.right is not None and self.R is None and not isinstance(B, np.ndarray):
            # The triangle inequality clears most rows of a sparse matrix in O(nnz).
            suspects = np.flatnonzero(matrix.magnitudes(B) @ abs(self.right).max(axis=1) > bound)
            blocks = [suspects[some] for some in self._blocks() if some.start < len(suspects)]
        for rows in blocks:
            block = self._rows_of_w(B[rows])[:, first_column:]
            out[rows] = linalg.squared_row_norms(block, is_max=True)
        out[self.selected] = 0
        return out

    def patched(self, local: Indices, rows: Array) -> "Interpolant":
        """With other values in these rows of B. This W's memory may be taken over."""
        if not len(local):
            return self
        if self.right is not None:
            return replace(self, patch=(local, rows))
        self.B[local] = rows
        return self

    def times_kept(self, X: Array, *, as_formed: bool = False) -> Array:
        """W @ X on the rows that B stands for, for X in the type of W or a wider one.

        `as_formed` asks for the very rounding errors that W will have, whatever the cost.
        """
        if self.R is not None or as_formed or X.dtype != self.dtype:
            # The product of ill-conditioned factors is accurate only from the left.
            out = np.empty((self.B.shape[0], X.shape[1]), X.dtype)
            for rows in self._blocks():
                out[rows] = products.matmul(np.asarray(self._rows_of_w(self.B[rows]), X.dtype), X)
        else:
            out = matrix.times(self.B, X if self.right is None else products.matmul(self.right, X))
        if self.patch is not None:
            out[self.patch[0]] = products.matmul(self.patch[1].astype(X.dtype), X)
        out[self.selected] = X[self.places]
        return out

    def adjoint_times_kept(self, Y: Array) -> Array:
        """The adjoint of `times_kept`, for a Y that is zero on the selected rows."""
        if self.patch is not None:
            (local, patch), rest = self.patch, Y.copy()
            rest[local] = 0
            own = products.adjoint_matmul(patch, Y[local])
            return own + replace(self, patch=None).adjoint_times_kept(rest)
        if self.R is None:
            product = matrix.adjoint_times(self.B, Y)
            return product if self.right is None else products.adjoint_matmul(self.right, product)
        out = np.zeros((self.rank, Y.shape[1]), self.dtype)
        for rows in self._blocks():
            out += products.adjoint_matmul(self._rows_of_w(self.B[rows]), Y[rows])
        return out

    def times(self, X: Array) -> Array:
        """W @ X for a matrix X of any BLAS type."""
        if X.dtype.kind == "c" and self.dtype.kind != "c":
            return np.asarray(self.times(X.real) + 1j * self.times(X.imag))
        product = self.times_kept(X.astype(np.result_type(self.dtype, X), copy=False))
        if self.kept_rows is None:
            return product
        out = np.zeros((self.height, X.shape[1]), product.dtype)
        out[self.kept_rows] = product
        return out


Interpolant.__module__ = "cyarp._steps.interpolate"  # the name in the stored format
