"""Singular values: of an interpolative decomposition, and the largest of any matrix."""

import math
from collections.abc import Callable

import numpy as np

from .._base import linalg, products, rounding
from .._base.types import Array
from .._engine.lanczos import norm_bounds
from .._engine.sketch import check_norm
from .._paper.range_finder import thin_svd
from .._sources import Source


def _in_basis(span: Array, times: Callable[[Array], Array], m: int) -> tuple[Array, Array, Array]:
    """U, s and V of a matrix of m rows, projected on the span of these."""
    if not len(span):
        return np.empty((m, 0), span.dtype), np.empty(0), np.empty((span.shape[1], 0), span.dtype)
    V = linalg.qr(products.adjoint(span))[0]
    U, s, mixer = thin_svd(times(V))
    return U, s, products.matmul(V, products.adjoint(mixer))


def svd_within(A: Source, span: Array) -> tuple[Array, Array, Array]:
    """That of the best approximation whose rows lie in the span of these. One pass."""
    return _in_basis(span, A.times, A.shape[0])


def svd_of_product(B: Array, P: Array) -> tuple[Array, Array, Array]:
    return _in_basis(P, lambda V: products.matmul(B, products.matmul(P, V)), len(B))


def _product(A: Source, x: Array, adjoint: bool) -> Array:
    """For an x of any type."""
    if x.dtype.kind == "c" and A.dtype.kind != "c":
        real, imaginary = np.hsplit(_product(A, np.hstack([x.real, x.imag]), adjoint), 2)
        return np.asarray(real + 1j * imaginary)
    multiply: Callable[[Array], Array] = A.adjoint_times if adjoint else A.times
    product = multiply(x.astype(A.dtype, copy=False))
    check_norm(A.name, linalg.norm(product), A.dtype)
    return product


def spectral_norm(A: Source, minus: Source | None, steps: int, rng: np.random.Generator) -> float:
    """|A - minus| from below, by Lanczos steps of two passes each, until it stops growing."""
    dtype = A.dtype if minus is None else np.result_type(A.dtype, minus.dtype)

    def times(x: Array, adjoint: bool) -> Array:
        product = _product(A, x, adjoint)
        return product if minus is None else product - _product(minus, x, adjoint)

    start = rng.standard_normal((A.shape[1], 1))
    unit = rounding.unit_scale(linalg.norm(times(start / linalg.norm(start), False)), dtype)
    best = 0.0
    for lower, _ in norm_bounds(
        lambda x: times(times(x, False) * unit, True) * unit, start, steps, dtype, A.team
    ):
        if math.isclose(lower, best, rel_tol=rounding.eps(np.dtype(float))):
            break
        best = lower
    return best / unit
