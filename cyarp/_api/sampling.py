"""Exact samplers: volume sampling and k-DPPs."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh, svdvals

from .._base import linalg, validate
from .._base.types import Array, DType, Indices, MatrixLike, Seed
from .._sources import as_dense, as_source
from .._steps.select.volume import VolumeSampler
from .._steps.sketch.one_pass import check_norm, normalized
from .._steps.sketch.orthonormalize import Basis, orthonormalize
from .._steps.sketch.range_finder import left_singular
from .._teams.serial import Team

Draw = Callable[[np.random.Generator], Indices]


def _cutoff(count: int, dtype: DType) -> float:
    """The fraction of the largest of `count` singular values or eigenvalues that is rounding."""
    return 4 * math.sqrt(count) * linalg.eps(dtype)


def _above_rank(k: int, name: str, rank: int) -> ValueError:
    return ValueError(
        f"every set of {k} rows of {name} has zero volume: k must be at most the numerical rank "
        f"of {name}, which is {rank}"
    )


def _repeat(draw: Draw, k: int, size: int | None, rng: Seed) -> Indices:
    generator = np.random.default_rng(rng)
    if size is None:
        return draw(generator)
    return np.array([draw(generator) for _ in range(size)], np.intp).reshape(size, k)


def _full_rank_sampler(X: MatrixLike) -> Draw:
    """For k equal to the number of columns, where the law depends only on the range of X."""
    source = as_source(X, "X")
    k = source.shape[1]
    source = source.compacted(k)
    stored = source.in_memory()
    if stored is None or isinstance(stored, np.ndarray):
        stored = normalized("X", as_dense(X, "X"))
    else:
        norm = linalg.norm(stored.data[:, None])
        check_norm("X", norm, stored.dtype)
        stored = stored * linalg.unit_scale(norm, stored.dtype)
    basis, R = orthonormalize(stored, source.team)
    # Scaling a column changes neither the law nor the accuracy of QR, so it must not count here.
    R = R / np.maximum(np.abs(R).max(axis=0), np.finfo(R.dtype).tiny)
    cutoff = _cutoff(k, source.dtype)
    if linalg.lapack("trcon", R)[0] <= k * cutoff:
        s = svdvals(R)
        if s[-1] <= cutoff * s[0]:
            raise _above_rank(k, "X", int(np.count_nonzero(s > cutoff * s[0])))
    sampler = VolumeSampler(basis, source.team)
    return lambda rng: source.placement.original_indices(sampler.draw(rng))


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
    O(k^3), plus O(mk) if k < n.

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
    if not isinstance(X, np.ndarray) and not hasattr(X, "shape"):
        X = validate.array("X", X)
    m, n = validate.matrix_shape("X", X.shape)
    k = validate.rank("k", n if k is None else k, (m, n))
    size = None if size is None else validate.integer("size", size, 0)
    if orthonormal:
        Q = as_dense(X, "X")
        whole = VolumeSampler(Basis(Q), Team(m), "X")
        draw = whole.draw if k == n else _mixture_sampler(Q, np.zeros(n), k)
    elif k == n:
        draw = _full_rank_sampler(X)
    else:
        U, s = left_singular(normalized("X", as_dense(X, "X")))
        rank = int(np.count_nonzero(s > _cutoff(len(s), U.dtype) * s[0]))
        if k > rank:
            raise _above_rank(k, "X", rank)
        draw = _mixture_sampler(U, 2 * np.log(s[:rank].astype(float)), k)
    return _repeat(draw, k, size, rng)


def dpp_sample(H: MatrixLike, k: int, *, size: int | None = None, rng: Seed = None) -> Indices:
    """Draw a set S of k indices with probability proportional to ``det(H[S][:, S])``: a k-DPP.

    The set-up is an eigendecomposition, O(m^3). A draw then costs about O(mk + k^3).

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
    H = normalized("H", as_dense(H, "H"))
    if H.shape[0] != H.shape[1]:
        raise ValueError(f"H must be square, got shape {H.shape}")
    k = validate.rank("k", k, H.shape)
    size = None if size is None else validate.integer("size", size, 0)
    slack = math.sqrt(linalg.eps(H.dtype)) * linalg.norm(H)
    asymmetry = linalg.norm(H - linalg.adjoint(H))
    if asymmetry > slack:
        relative = asymmetry / linalg.norm(H)
        raise ValueError(f"H must be Hermitian, but |H - H*| / |H| is {relative:.1e}")
    values, vectors = eigh(H, check_finite=False, driver="evd")
    if values[0] < -slack:
        relative = values[0] / linalg.norm(H)
        raise ValueError(f"H must be positive semidefinite, got an eigenvalue {relative:.1e} * |H|")
    kept = values > _cutoff(len(H), H.dtype) * values[-1]
    if k > kept.sum():
        raise _above_rank(k, "H", int(kept.sum()))
    draw = _mixture_sampler(vectors[:, kept], np.log(values[kept].astype(float)), k)
    return _repeat(draw, k, size, rng)
