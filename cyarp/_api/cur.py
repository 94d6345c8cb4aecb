"""CUR decomposition from a row and a column selection."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import pinv
from scipy.sparse import csr_array

from .._base import linalg, matrix, validate
from .._base.embedding import Block, sketch_right
from .._base.types import Array, Indices, Matrix, MatrixLike, Seed
from .._drivers.fixed_rank import CHECK_WIDTH
from .._sources import Source, as_source
from .._steps.sketch.one_pass import take_sketch
from .decompositions import Request, labels_of


@dataclass(eq=False, repr=False)
class CUR:
    """``A ≈ C @ U @ R``, with C columns and R rows of A. `cur` makes one.

    Multiplying out the three factors loses accuracy when C or R is ill conditioned. ``result @ X``,
    ``X @ result`` and `toarray` go through orthonormal bases instead, and do not.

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

    __array_ufunc__ = None  # so that ndarray @ CUR reaches __rmatmul__

    @property
    def shape(self) -> tuple[int, int]:
        return self.C.shape[0], self.R.shape[1]

    def __matmul__(self, X: ArrayLike) -> Array:
        return np.asarray(self._left @ (self._right @ validate.operand("X", X, self.shape[1])))

    def __rmatmul__(self, X: ArrayLike) -> Array:
        transposed = validate.operand("X.T", np.transpose(X), self.shape[0])
        return np.asarray((transposed.T @ self._left) @ self._right)

    def toarray(self) -> Array:
        """Return the approximation as a dense m x n array."""
        return linalg.matmul(self._left, self._right)

    def __repr__(self) -> str:
        return (
            f"CUR(shape={self.shape}, rows={len(self.rows)}, columns={len(self.columns)}, "
            f"error_estimate={self.error_estimate:.2e}, converged={self.converged})"
        )


def _take(A: Source, indices: Indices) -> Matrix:
    stored = A.in_memory()
    return A.rows(indices) if stored is None else stored[indices]


def _thin_qr(a: Array) -> tuple[Array, Array]:
    return linalg.qr(a) if a.size else (a, np.empty((0, 0), a.dtype))


def cur(
    A: MatrixLike,
    rank: int | None = None,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    method: str = "skarp",
    oversample: int = 0,
    power_iters: int = 0,
    progress: bool = False,
    rng: Seed = None,
) -> CUR:
    """CUR decomposition, ``A ≈ C @ U @ R``, with the best U for the selected rows and columns.

    The parameters are those of `row_id`. On top of the two selections, it takes two passes,
    O(mnk) work (O(nnz k) if A is sparse) and O((m + n)k) memory.

    Returns
    -------
    CUR

    Examples
    --------
    >>> x = np.linspace(0, 1, 300)
    >>> A = 1 / (x[:, None] + x + 1)
    >>> result = cyarp.cur(A, rtol=1e-10, rng=0)
    >>> bool(np.linalg.norm(A - result.toarray()) < 1e-10 * np.linalg.norm(A))
    True
    """
    source = as_source(A, progress=progress)
    request = Request.of(source.shape, rank, rtol, atol, method, oversample, power_iters)
    if request.tolerances is None:
        request = request._replace(plan=request.plan._replace(fit=None))
    else:  # the squared errors of the two projections at most add up
        relative, absolute = (limit / math.sqrt(2) for limit in request.tolerances)
        request = request._replace(tolerances=(relative, absolute))
    generator, flipped = np.random.default_rng(rng), source.transposed()
    rows, columns = (
        request.run(side, generator, estimate=False)._replace(W=None) for side in (source, flipped)
    )
    if not (len(rows.indices) and len(columns.indices)):
        rows, columns = (side._replace(indices=side.indices[:0]) for side in (rows, columns))

    R, stored = _take(source, rows.indices), _take(flipped, columns.indices).T
    C = stored if isinstance(stored, np.ndarray) else csr_array(stored)
    left, column_factor = _thin_qr(matrix.to_dense(C))
    V, row_factor = _thin_qr(linalg.adjoint(matrix.to_dense(R)))
    core = linalg.adjoint_matmul(left, source.times(V))
    right = linalg.matmul(core, linalg.adjoint(V))
    U = linalg.matmul(linalg.matmul(pinv(column_factor), core), linalg.adjoint(pinv(row_factor)))

    sketch = take_sketch(source, [Block.for_rows_of(source.shape[1], CHECK_WIDTH)], generator)
    residual = np.array(matrix.to_dense(sketch.part(0)), order="F")
    if right.size:
        checked = matrix.to_dense(sketch_right(right * sketch.unit, sketch.embedding))
        linalg.matmul(left, checked, subtract_from=residual)
    error = linalg.norm(residual) / (sketch.norm or 1)

    converged = rows.converged and columns.converged
    if not converged:
        request.warn(max(len(rows.indices), len(columns.indices)), error, stacklevel=2)
    row_labels, column_labels = labels_of(A, 0), labels_of(A, 1)
    return CUR(
        rows.indices,
        columns.indices,
        C,
        U,
        R,
        error,
        converged,
        None if row_labels is None else row_labels[rows.indices],
        None if column_labels is None else column_labels[columns.indices],
        _left=left,
        _right=right,
    )
