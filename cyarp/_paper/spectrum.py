"""The spectra on which the exact samplers rest, in double precision whatever the input.

A law depends on the k-th value relative to itself, but the usual SVD and eigendecomposition are
accurate only relative to the first. Where that is not enough, a slower route takes over, whose
errors are relative to the rows and columns in which they arise.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._base import linalg, products, rounding
from .._base.types import Array, DType
from .range_finder import thin_svd

DOUBLE = np.dtype(float)
RESOLVED = 1e7 * rounding.eps(DOUBLE)  # a value this far below the first still has some six digits


class Spectrum(NamedTuple):
    """X X* or H, as its positive eigenvalues and their vectors."""

    vectors: Array
    log_values: Array
    rank: int  # at least so many rows have a volume that is not rounding error

    @classmethod
    def of_roots(cls, vectors: Array, roots: Array, rank: int) -> "Spectrum":
        count = int(np.count_nonzero(roots))
        return cls(vectors[:, :count], 2 * np.log(roots[:count]), min(rank, count))


def _lengths(rows: Array) -> Array:
    """Their norms, however much they differ in scale."""
    return np.asarray(np.hypot.reduce(abs(rows), axis=1))


def _leading(holds: Array) -> int:
    return int(np.append(holds, False).argmin())


def graded_spectrum(X: Array, known: DType = DOUBLE) -> Spectrum:
    """By QR iteration after a QR with sorted rows and pivoted columns, as in LAPACK's gesvdq.

    For the rank, the entries of X are taken to be known to the precision of that type.
    """
    lengths = _lengths(X)
    order = np.argsort(-lengths, kind="stable")
    Q, R, pivots = scipy.linalg.qr(X[order], mode="economic", pivoting=True, check_finite=False)
    # A pivot's error is small both beside its column and beside the rows that are left.
    left = np.hypot.accumulate(lengths[order[::-1]])[::-1]
    scale = np.minimum(_lengths(X.T)[pivots[: len(R)]], left[: len(R)])
    rank = _leading(abs(R.diagonal()) > rounding.pivot_error(sum(X.shape), known) * scale)
    _, s, Vh = scipy.linalg.svd(
        products.adjoint(R), full_matrices=False, check_finite=False, lapack_driver="gesvd"
    )
    return Spectrum.of_roots(products.matmul(Q, products.adjoint(Vh))[np.argsort(order)], s, rank)


def row_spectrum(X: Array, k: int) -> Spectrum:
    """For drawing k rows of X."""
    U, s, _ = thin_svd(X)
    return Spectrum.of_roots(U, s, k) if s[k - 1] > RESOLVED * s[0] else graded_spectrum(X)


def _graded_root(H: Array) -> Array:
    """F with F F* = H, by a pivoted Cholesky factorization of H scaled to a unit diagonal."""
    scale = np.sqrt(np.maximum(H.diagonal().real, 0))
    divisor = np.where(scale > 0, scale, np.inf)
    pstrf = linalg.routine("pstrf", H.dtype)
    noise = rounding.pivot_error(len(H), DOUBLE)
    L, pivots, rank, _ = pstrf(H / divisor[:, None] / divisor, tol=noise, lower=True)
    L = np.tril(L[:, :rank])
    # No entry exceeds its pivot while the rest is semidefinite. After that, it is all rounding.
    rank = _leading(abs(L).max(axis=0, initial=0) <= 2 * L.diagonal().real)
    return np.asarray(L[np.argsort(pivots), : max(rank, 1)] * scale[:, None])


def kernel_spectrum(H: Array, values: Array, vectors: Array, k: int) -> Spectrum:
    """For drawing k indices of H, given its eigendecomposition in ascending order."""
    if values[-k] > RESOLVED * values[-1] > 0:
        return Spectrum.of_roots(vectors[:, ::-1], np.sqrt(np.maximum(values[::-1], 0)), k)
    return graded_spectrum(_graded_root(H) if values[-1] > 0 else np.zeros((len(H), 1)))
