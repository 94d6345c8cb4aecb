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

from ..._base import linalg, matrix
from ..._base.types import Array, Indices, Matrix
from ..._engine.interpolant import Interpolant
from ..._engine.options import Decomposition
from ..._sources import Source, wrap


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
        """From a vector or a Hermitian matrix. None unless it is positive definite."""
        weights = np.asarray(M if M.ndim == 1 else M.diagonal()).real
        if not (weights > 0).all():
            return None
        roots = np.sqrt(weights / weights.max())
        if M.ndim == 1:
            return cls(roots)
        solve = _solver(M)
        return None if solve is None else cls(roots, M, solve)

    def scaled(self, basis: Source) -> Source:
        roots, stored = self.roots.astype(np.finfo(basis.dtype).dtype), basis.sparse_everywhere()
        if stored is None:
            return wrap(roots[:, None] * basis.dense(), basis.name)
        return wrap(scipy.sparse.diags_array(roots, format="csr") @ stored, basis.name)

    def unscaled(self, found: Decomposition) -> Decomposition:
        assert found.W is not None
        W = found.W.matrix()
        roots = self.roots.astype(W.real.dtype)
        return found._replace(W=Interpolant.whole(W * (roots[found.indices] / roots[:, None])))

    def constant(self, indices: Indices, W: Array) -> float:
        """The norm of f -> W f[indices]: the root of the largest eigenvalue of W* M W times the
        points' block of M^-1."""
        assert self.M is not None
        assert self.solve is not None
        units = np.zeros((len(W), len(indices)), np.result_type(self.M.dtype, W.dtype))
        units[indices, np.arange(len(indices))] = 1
        L = scipy.linalg.cholesky(self.solve(units.real)[indices], lower=True)
        X = linalg.matmul(W.astype(units.dtype), L.astype(units.dtype))
        return linalg.largest_root(linalg.adjoint_matmul(X, matrix.to_dense(self.M @ X)))
