"""The paper's test matrices, for the demo and the benchmarks."""

import math

import numpy as np
from scipy.sparse import csr_array

from .._api.mirror import random_sparse
from .._base import linalg, matrix, products
from .._base.threads import spans
from .._base.types import CSR, Array, Indices, Matrix


def dense_matrix(m: int = 10_000, n: int = 10_000, seed: int = 0) -> Array:
    """Gaussian, with row i scaled by i^-2."""
    A = np.random.default_rng(seed).standard_normal((m, n))
    A *= np.arange(1.0, m + 1)[:, None] ** -2
    return A


def sparse_matrix(m: int = 1_000_000, n: int = 10_000, seed: int = 0) -> CSR:
    """30 Gaussian entries in each column, with row i scaled by i^-2."""
    A = random_sparse(m, n, 30, rng=seed)
    A.data *= (A.indices + 1.0) ** -2
    return csr_array(A)


def kernel_matrix(side: int = 100) -> Array:
    """Inverse distances between grids of side^2 points on two adjacent unit squares."""
    grid = np.arange(side) / side
    across = (grid[:, None] - (grid + 1)) ** 2
    up = (grid[:, None] - grid) ** 2
    A: Array = (across[:, None, :, None] + up[None, :, None, :]).reshape(side**2, side**2)
    np.sqrt(A, out=A)
    np.reciprocal(A, out=A)
    return A


def far_field_block(n: int, rng: np.random.Generator) -> Array:
    """The logarithmic kernel between n random points in a unit square and n in the next but one."""
    x, y = rng.random((2, n)) + 1j * rng.random((2, n))
    return np.asarray(np.log(abs(x[:, None] - (y + 2))))


def relative_error(A: Matrix, indices: Indices, W: Array) -> float:
    """|A - W A[indices]| / |A| in the Frobenius norm, exactly, a block of rows at a time."""
    selected = matrix.take_rows(A, indices)
    errors, sizes = [], []
    for rows in spans(A.shape[0], max(1, (1 << 23) // A.shape[1])):
        block = np.array(matrix.take_rows(A, rows).T, order="F")
        sizes.append(linalg.norm(block))
        errors.append(linalg.norm(products.matmul(selected.T, W[rows].T, subtract_from=block)))
    return math.hypot(*errors) / math.hypot(*sizes)
