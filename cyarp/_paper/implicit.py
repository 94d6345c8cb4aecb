"""The Gram matrix and row norms of Y @ X, for a sparse Y, without that product.

A row with s entries takes s k flops to multiply out, but only s^2 through a Gram matrix. That
squares the cancellation in its product, so each row goes the short way only if it has little.
"""

import numpy as np

from .._base import linalg, matrix, products
from .._base.types import CSR, Array

MAX_GROWTH = 1024  # of rounding errors, over those of a sum without cancellation
SCATTER_COST = 8  # of a flop on scattered entries, over one along a row


def _uncancelled_squares(Y: CSR, X: Array) -> Array:
    """Bounds on the squared row norms of Y @ X, to which the errors of the short way are relative.

    They are infinite for rows too long to gain by it.
    """
    bounds = (matrix.magnitudes(Y) @ np.sqrt(linalg.squared_row_norms(X))) ** 2
    return np.where(SCATTER_COST * np.diff(Y.indptr) <= X.shape[1], bounds, np.inf)


def row_squares(Y: CSR, X: Array) -> Array:
    bounds, out = _uncancelled_squares(Y, X), np.zeros(Y.shape[0])
    if len(short := np.flatnonzero(bounds < np.inf)):
        out[short] = matrix.quadratic_forms(Y[short], products.hermitian_gram(products.adjoint(X)))
    others = np.flatnonzero(bounds > MAX_GROWTH * out)
    out[others] = matrix.product_row_norms(Y[others], X)
    return out


def normal_product(Y: CSR, X: Array) -> Array:
    """Y* Y X, where Y @ X is nearly orthonormal, so that its squared norm is its width."""
    bounds = _uncancelled_squares(Y, X)
    order = np.argsort(bounds)
    is_light = np.empty(len(order), bool)
    is_light[order] = bounds[order].cumsum() <= MAX_GROWTH * X.shape[1]
    out, light = matrix.normal_product(Y[~is_light], X), Y[is_light]
    if light.nnz:
        out += products.matmul((light.conj().T @ light).toarray(), X)
    return out
