"""Interpolation points in the norm of an inner product (Drmac and Saibaba, arXiv:1704.06606).

The points are those of the basis with its rows scaled by the roots of the diagonal of M. That is
all there is to a diagonal M, and a mass matrix is within a small factor of its diagonal.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import splu

from ..._base import linalg, matrix, products, rounding
from ..._base.types import Array, DType, Indices, Matrix
from ..._engine.interpolant import Interpolant
from ..._engine.options import Decomposition
from ..._sources import Source, wrap

FAINT = 1e-3  # the root of a weight, by which rounding errors in its row of W are divided


def _solver(M: Matrix) -> Callable[[Array], Array] | None:
    """Multiplication by the inverse of a Hermitian matrix, if that is positive definite."""
    try:
        if isinstance(M, np.ndarray):
            return partial(scipy.linalg.cho_solve, scipy.linalg.cho_factor(M))
        lu = splu(M.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    except (np.linalg.LinAlgError, RuntimeError):
        return None
    is_cholesky = np.array_equal(lu.perm_r, lu.perm_c) and (lu.U.diagonal().real > 0).all()
    return lu.solve if is_cholesky else None


class Product(NamedTuple):
    """The inner product x* M y."""

    roots: Array  # of the diagonal, up to a factor
    M: Matrix | None = None  # in double precision, unless it is diagonal
    solve: Callable[[Array], Array] | None = None

    @classmethod
    def of(cls, M: Matrix) -> "Product | None":
        """From a vector or a Hermitian matrix. None unless it is positive definite, but for zeros
        in a diagonal one."""
        weights = np.asarray(M if M.ndim == 1 else M.diagonal()).real
        if weights.min() < 0 or not weights.any():
            return None
        roots = np.sqrt(weights) / np.sqrt(weights.max())
        if M.ndim == 1 or (not weights.all() and len(M.nonzero()[0]) == np.count_nonzero(weights)):
            return cls(roots)
        solve = _solver(M) if weights.all() else None
        return None if solve is None else cls(roots, M, solve)

    def is_singular(self, dtype: DType) -> bool:
        """Up to rounding in entries of that type, by inverse iteration with a unit diagonal."""
        if self.M is None or self.solve is None:
            return False
        roots, x = np.sqrt(self.M.diagonal().real), np.cos(np.arange(len(self.roots)) ** 2.0)
        for _ in range(3):
            x = roots * self.solve(roots * x / abs(x).max())
        return not abs(x).max() * rounding.pivot_error(0, dtype) < 1

    def scaled(self, basis: Source) -> Source:
        roots, stored = self.roots.astype(np.finfo(basis.dtype).dtype), basis.sparse_everywhere()
        if stored is None:
            return wrap(roots[:, None] * basis.dense(), basis.name)
        return wrap(scipy.sparse.diags_array(roots, format="csr") @ stored, basis.name)

    def unscaled(self, found: Decomposition, basis: Source) -> Decomposition:
        """Rows of little or no weight have lost their digits, and are fitted on the basis."""
        assert found.W is not None
        W, rows, is_square = found.W.matrix(), found.indices, len(found.indices) == basis.shape[1]
        roots = self.roots.astype(W.real.dtype)
        is_faint = roots < FAINT
        W = W * (roots[rows] / np.where(is_faint, 1, roots)[:, None])
        if is_faint.any():
            is_faint |= is_square and not roots[rows].all()
            U, weights = basis.dense(), np.where(is_square, 1, roots[rows])
            U = U / np.maximum(abs(U[rows]).max(axis=0), np.finfo(U.dtype).tiny)
            solved = scipy.linalg.lstsq(U[rows].T * weights, U[is_faint].T, check_finite=False)[0]
            W[is_faint] = solved.T * weights
        if is_square:
            W[rows] = np.eye(len(rows))
        return found._replace(W=Interpolant.whole(W))

    def constant(self, indices: Indices, W: Array) -> float:
        """The norm of f -> W f[indices]: the root of the largest eigenvalue of W* M W times the
        points' block of M^-1."""
        assert self.M is not None
        assert self.solve is not None
        units = np.zeros((len(W), len(indices)), np.result_type(self.M.dtype, W.dtype))
        units[indices, np.arange(len(indices))] = 1
        L = scipy.linalg.cholesky(self.solve(units.real)[indices], lower=True)
        X = products.matmul(W.astype(units.dtype), L.astype(units.dtype))
        return linalg.largest_root(products.adjoint_matmul(X, matrix.to_dense(self.M @ X)))
