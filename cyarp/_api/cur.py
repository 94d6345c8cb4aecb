"""CUR decomposition from a row and a column selection."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base import products, validate
from .._base.types import Array, Indices, Matrix, MatrixLike, Seed, Subset
from .._uses.cur import decompose
from .options import Arguments
from .results import warn_unmet
from .subsets import Axis


@dataclass(eq=False, repr=False)
class CUR:
    """``A ≈ C @ U @ R``, with C columns and R rows of A. `cur` makes one.

    Multiplying out the three factors loses accuracy when C or R is ill conditioned. ``result @ X``,
    ``X @ result`` and `toarray` go through orthonormal bases instead, and do not. X may be sparse.

    Attributes
    ----------
    rows, columns : ndarray of intp
        The selected indices. A tolerance may select different numbers of each.
    C, R : ndarray or sparse array
        ``A[:, columns]`` and ``A[rows]``, sparse if A is.
    U : ndarray
        ``pinv(C) @ A @ pinv(R)``.
    shape : tuple
        The shape of A.
    error_estimate : float
        The relative Frobenius error, estimated on an independent sketch.
    converged : bool
        Whether the tolerance was met. True if there was none.
    refined : bool
        Whether the selections were refined.
    route : {"qr", "sketch", "cross"}
        How the rows were selected, as for `RowID`.
    row_labels, column_labels : pandas.Index or None
        The labels of the selection, if A was a DataFrame.

    Examples
    --------
    >>> result = cyarp.cur(np.ones((3, 4)), 1, rng=0)
    >>> result @ np.ones(4)
    array([4., 4., 4.])
    """

    rows: Indices
    columns: Indices
    C: Matrix
    U: Array
    R: Matrix
    error_estimate: float
    converged: bool
    row_labels: Any
    column_labels: Any
    _left: Array = field(kw_only=True)  # an orthonormal basis for the columns of C
    _right: Array = field(kw_only=True)  # the approximation is _left @ _right
    refined: bool = field(default=False, kw_only=True)
    route: str | None = field(default=None, kw_only=True)

    __array_ufunc__ = None  # so that ndarray @ CUR reaches __rmatmul__

    @property
    def shape(self) -> tuple[int, int]:
        return self.C.shape[0], self.R.shape[1]

    def __matmul__(self, X: MatrixLike) -> Array:
        return np.asarray(self._left @ (self._right @ _operand("X", X, self.shape[1])))

    def __rmatmul__(self, X: MatrixLike) -> Array:
        transposed = _operand(
            "X.T", (X if validate.is_sparse(X) else validate.array("X", X)).T, self.shape[0]
        )
        return np.asarray((transposed.T @ self._left) @ self._right)

    def toarray(self) -> Array:
        """Return the approximation as a dense m x n array."""
        return products.matmul(self._left, self._right)

    def __repr__(self) -> str:
        return (
            f"CUR(shape={self.shape}, rows={len(self.rows)}, columns={len(self.columns)}, "
            f"error_estimate={self.error_estimate:.2e}, converged={self.converged})"
        )


def _operand(name: str, X: MatrixLike, rows: int) -> MatrixLike:
    """A sparse one stays so, since it can be as large as A."""
    if not validate.is_sparse(X):
        return validate.operand(name, X, rows)
    validate.operand_shape(name, X.shape, rows)
    return X


def cur(
    A: MatrixLike,
    rank: int | None = None,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    norm: str | int = "fro",
    method: str | None = None,
    refine: bool | None = None,
    keep: Subset = None,
    exclude: Subset = None,
    keep_columns: Subset = None,
    exclude_columns: Subset = None,
    oversample: int = 0,
    power_iters: int = 0,
    iteration: str = "subspace",
    progress: bool = False,
    rng: Seed = None,
) -> CUR:
    """CUR decomposition, ``A ≈ C @ U @ R``, with the best U for the selected rows and columns.

    The parameters are those of `row_id`: `keep` and `exclude` name rows, and `keep_columns` and
    `exclude_columns` name columns. On top of the two selections, it takes two passes,
    O(mnk) work (O(nnz k) if A is sparse) and O((m + n)k) memory. By default, an
    `EntryMatrix` gets no pass: U is then the best for a few of its rows and columns.

    Returns
    -------
    CUR

    See Also
    --------
    row_id, column_id : One side alone.
    nystrom : For a positive semidefinite matrix.

    Examples
    --------
    >>> x = np.linspace(0, 1, 300)
    >>> A = 1 / (x[:, None] + x + 1)
    >>> result = cyarp.cur(A, rtol=1e-10, rng=0)
    >>> bool(np.linalg.norm(A - result.toarray()) < 1e-10 * np.linalg.norm(A))
    True
    """
    given = Arguments.of(locals())
    source, across = (
        given.source(A, progress),
        given._replace(keep=keep_columns, exclude=exclude_columns),
    )
    axes = Axis.of(A, source.shape, 0), Axis.of(A, source.shape, 1, "_columns")
    both = [given.checked(source.shape, axes[0]), across.checked(source.shape, axes[1])]
    found = decompose(source, both, np.random.default_rng(rng))
    rows, columns = found.sides
    if not found.converged:
        side = int(rows.converged and not columns.converged)
        warn_unmet(found.sides[side]._replace(error=found.error), both[side], axes[side], 2)
    return CUR(
        rows.indices,
        columns.indices,
        found.C,
        found.U,
        found.R,
        found.error,
        found.converged,
        axes[0].labels_at(rows.indices),
        axes[1].labels_at(columns.indices),
        refined=both[0].refine,
        route=found.route,
        _left=found.left,
        _right=found.right,
    )
