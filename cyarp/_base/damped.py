"""The QR of a selection of rows, damped so that it has full rank."""

import math

import numpy as np

from . import linalg, products, rounding
from .products import adjoint
from .types import Array

MAX_CONDITION = 8  # for Cholesky QR, whose errors grow with its square
MIN_CHOLESKY_FLOPS = 1 << 24  # below this, Householder QR is over before the checks would be


def _scaled_cholesky(rows: Array, damping: float) -> tuple[Array, Array] | None:
    """The R of `damped_qr` and its inverse, if the rows are well conditioned once scaled."""
    lower = products.gram(np.asfortranarray(adjoint(rows)))
    lower[np.diag_indices(len(rows))] += damping**2
    lengths = np.sqrt(lower.diagonal().real)
    if (factors := linalg.cholesky_and_inverse(lower / lengths / lengths[:, None])) is None:
        return None
    R, inverse = factors
    # The cheap test keeps the other from overflowing.
    if not linalg.norm(inverse) <= MAX_CONDITION * math.sqrt(len(R)):
        return None
    if linalg.spectral_norm(R) * linalg.spectral_norm(inverse) > MAX_CONDITION:
        return None
    return np.asfortranarray(R * lengths), inverse / lengths[:, None]


def damped_qr(rows: Array, damping: float) -> tuple[Array, Array]:
    """The QR of rows* stacked on damping * I, which has full rank whatever the rows.

    Cholesky QR takes a third of the time, where it is as accurate. An eighth of the rows shows
    nearly for free if it will not be.
    """
    k, width = rows.shape
    can_square = damping > rounding.eps(rows.dtype) ** 2
    may_work = k * k * width >= MIN_CHOLESKY_FLOPS and can_square
    factors = may_work and _scaled_cholesky(rows[::8], damping) and _scaled_cholesky(rows, damping)
    if factors:
        R, inverse = factors
        Q = np.empty((width + k, k), rows.dtype, order="F")
        Q[:width], Q[width:] = adjoint(rows), damping * inverse
        products.multiply_upper(Q[:width], inverse)
        return Q, R
    stacked = np.zeros((width + k, k), rows.dtype, order="F")
    stacked[:width] = adjoint(rows)
    stacked.ravel("F")[width :: width + k + 1] = damping
    return linalg.qr(stacked, overwrite=True)
