"""Exact samplers: volume sampling and k-DPPs."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh

from .._base import linalg, matrix, validate
from .._base.types import Array, Indices, MatrixLike, Seed
from .._sources import Source, as_dense, as_source
from .._steps.select.spectrum import (
    EPS,
    RESOLVED,
    graded_spectrum,
    kernel_spectrum,
    pivot_noise,
    row_spectrum,
)
from .._steps.select.volume import VolumeSampler
from .._steps.sketch.one_pass import check_norm, normalized
from .._steps.sketch.orthonormalize import Basis, orthonormalize
from .._teams.serial import Team

Draw = Callable[[np.random.Generator], Indices]


def _in_double(a: Array) -> Array:
    return a.astype(np.result_type(a, float), copy=False)


def _require_rank(k: int, name: str, rank: int) -> None:
    if k > rank:
        raise ValueError(
            f"every set of {k} rows of {name} has zero volume: k must be at most the numerical "
            f"rank of {name}, which is {rank}"
        )


def repeated(draw: Draw, k: int, size: int | None, rng: Seed) -> Indices:
    generator = np.random.default_rng(rng)
    if size is None:
        return draw(generator)
    return np.array([draw(generator) for _ in range(size)], np.intp).reshape(size, k)


def full_rank_sampler(X: Source, eps: float = EPS) -> Draw:
    """For k equal to the number of columns, where the law depends only on the range of X.

    Columns count as dependent if they are so to within `eps`.
    """
    k = X.shape[1]
    X = X.compacted(k)
    stored = X.in_memory()
    if stored is None or isinstance(stored, np.ndarray):
        stored = normalized("X", _in_double(X.dense()))
    else:
        stored = matrix.with_dtype(stored, np.result_type(X.dtype, float))
        norm = linalg.norm(stored.data[:, None])
        check_norm("X", norm, stored.dtype)
        stored = stored * linalg.unit_scale(norm, stored.dtype)
    basis, R = orthonormalize(stored, X.team)
    # Scaling a column changes neither the law nor the accuracy of QR, so it must not count here.
    R = R / np.maximum(np.abs(R).max(axis=0), np.finfo(R.dtype).tiny)
    if linalg.lapack("trcon", R)[0] <= max(RESOLVED, pivot_noise(sum(X.shape), eps)):
        spectrum = graded_spectrum(matrix.to_dense(stored), eps)
        _require_rank(k, "X", spectrum.rank)
        basis = Basis(spectrum.vectors)
    sampler = VolumeSampler(basis, X.team)
    return lambda rng: X.placement.original_indices(sampler.draw(rng))


def _mixture_sampler(vectors: Array, log_weights: Array, k: int) -> Draw:
    """A k-DPP is a mixture of projection DPPs: on k eigenvectors, weighted by their eigenvalues.

    table[j, i] is the logarithm of the elementary symmetric polynomial of degree j in the first i
    eigenvalues. The polynomials themselves overflow long before k is in the hundreds.
    """
    table = np.full((k + 1, len(log_weights) + 1), -np.inf)
    table[0] = 0
    for j in range(1, k + 1):
        table[j, 1:] = np.logaddexp.accumulate(log_weights + table[j - 1, :-1])
    team = Team(len(vectors))

    def draw(rng: np.random.Generator) -> Indices:
        picked, end = [], len(log_weights)
        # Row j of the table is the cumulative law of the last of j picks.
        for j, log_u in zip(range(k, 0, -1), -rng.standard_exponential(k), strict=True):
            end = int(np.searchsorted(table[j, : end + 1], table[j, end] + log_u)) - 1
            picked.append(end)
        return VolumeSampler(Basis(vectors[:, picked]), team).draw(rng)

    return draw


def volume_sample(
    X: MatrixLike,
    k: int | None = None,
    *,
    size: int | None = None,
    orthonormal: bool = False,
    rng: Seed = None,
) -> Indices:
    """Draw k rows with probability proportional to the squared volume that they span.

    The set-up is a QR factorization, or an SVD if k < n: O(mn min(m, n)). A draw then costs about
    O(k^3), plus O(mk) if k < n. The law is that of the numbers given: single precision is
    widened to double, and rows or columns may differ in scale.

    Parameters
    ----------
    X : (m, n) array_like or sparse matrix
    k : int, optional
        How many rows, at most the numerical rank of X; n by default.
    size : int, optional
        Make this many independent draws from one set-up.
    orthonormal : bool, optional
        Promise that X has orthonormal columns, which cuts the set-up to O(mn).
    rng : optional
        A seed or generator, as for `numpy.random.default_rng`.

    Returns
    -------
    (k,) or (size, k) ndarray of intp
        Row indices, in the order selected.

    Examples
    --------
    >>> X = [[1, 0], [2, 0], [0, 1]]  # rows 0 and 1 are parallel, so row 2 is always drawn
    >>> bool((cyarp.volume_sample(X, size=100, rng=0) == 2).any(axis=1).all())
    True
    """
    source = as_source(X, "X")
    m, n = source.shape
    k = validate.rank("k", n if k is None else k, (m, n))
    size = None if size is None else validate.integer("size", size, 0)
    if orthonormal:
        Q = source.dense()
        whole = VolumeSampler(Basis(Q), Team(m), "X")
        draw = whole.draw if k == n else _mixture_sampler(Q, np.zeros(n), k)
    elif k == n:
        draw = full_rank_sampler(source)
    else:
        spectrum = row_spectrum(normalized("X", _in_double(source.dense())), k)
        _require_rank(k, "X", spectrum.rank)
        draw = _mixture_sampler(spectrum.vectors, spectrum.log_values, k)
    return repeated(draw, k, size, rng)


def dpp_sample(H: MatrixLike, k: int, *, size: int | None = None, rng: Seed = None) -> Indices:
    """Draw a set S of k indices with probability proportional to ``det(H[S][:, S])``: a k-DPP.

    The set-up is an eigendecomposition, O(m^3). A draw then costs about O(mk + k^3). The law is
    that of the numbers given, as for `volume_sample`.

    Parameters
    ----------
    H : (m, m) array_like or sparse matrix
        Hermitian and positive semidefinite, up to rounding.
    k : int
        How many indices, at most the numerical rank of H.
    size : int, optional
        Make this many independent draws from one set-up.
    rng : optional
        A seed or generator, as for `numpy.random.default_rng`.

    Returns
    -------
    (k,) or (size, k) ndarray of intp

    Examples
    --------
    >>> x = np.linspace(0, 1, 200)
    >>> H = np.exp(-100 * np.subtract.outer(x, x) ** 2)
    >>> cyarp.dpp_sample(H, 5, size=3, rng=0).shape
    (3, 5)
    """
    given = as_dense(H, "H")
    H = normalized("H", _in_double(given))
    if H.shape[0] != H.shape[1]:
        raise ValueError(f"H must be square, got shape {H.shape}")
    k = validate.rank("k", k, H.shape)
    size = None if size is None else validate.integer("size", size, 0)
    slack = math.sqrt(linalg.eps(given.dtype)) * linalg.norm(H)
    asymmetry = linalg.norm(H - linalg.adjoint(H))
    if asymmetry > slack:
        relative = asymmetry / linalg.norm(H)
        raise ValueError(f"H must be Hermitian, but |H - H*| / |H| is {relative:.1e}")
    values, vectors = eigh(H, check_finite=False, driver="evd")
    if values[0] < -slack:
        relative = values[0] / linalg.norm(H)
        raise ValueError(f"H must be positive semidefinite, got an eigenvalue {relative:.1e} * |H|")
    spectrum = kernel_spectrum(H, values, vectors, k)
    _require_rank(k, "H", spectrum.rank)
    return repeated(_mixture_sampler(spectrum.vectors, spectrum.log_values, k), k, size, rng)
