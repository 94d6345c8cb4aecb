"""Exact samplers: volume sampling and k-DPPs."""

import math

import numpy as np
from scipy.linalg import eigh

from .._base import linalg, products, rounding, validate
from .._base.types import Indices, MatrixLike, Seed
from .._engine.sketch import normalized
from .._paper.orthonormalize import Basis
from .._paper.samplers import Draw, full_rank_sampler, in_double, mixture_sampler
from .._paper.spectrum import Spectrum, kernel_spectrum, row_spectrum
from .._paper.volume import VolumeSampler
from .._sources import as_dense, as_source
from .._teams.serial import Team


def repeated(draw: Draw, k: int, size: int | None, rng: Seed) -> Indices:
    generator = np.random.default_rng(rng)
    if size is None:
        return draw(generator)
    return np.array([draw(generator) for _ in range(size)], np.intp).reshape(size, k)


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

    See Also
    --------
    dpp_sample : The same law, given X X*.
    select_rows : Good rows, rather than a sample.

    References
    ----------
    * Epperly, "Adaptive randomized pivoting and volume sampling", arXiv:2510.02513.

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
        draw = whole.draw if k == n else mixture_sampler(Spectrum(Q, np.zeros(n), n), k, "X")
    elif k == n:
        draw = full_rank_sampler(source)
    else:
        spectrum = row_spectrum(normalized("X", in_double(source.dense())), k)
        draw = mixture_sampler(spectrum, k, "X")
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

    See Also
    --------
    volume_sample : The same law, given a factor of H.
    nystrom : Good landmarks, rather than a sample.

    References
    ----------
    * Epperly, "Adaptive randomized pivoting and volume sampling", arXiv:2510.02513.

    Examples
    --------
    >>> x = np.linspace(0, 1, 200)
    >>> H = np.exp(-100 * np.subtract.outer(x, x) ** 2)
    >>> cyarp.dpp_sample(H, 5, size=3, rng=0).shape
    (3, 5)
    """
    given = as_dense(H, "H")
    H = normalized("H", in_double(given))
    if H.shape[0] != H.shape[1]:
        raise ValueError(f"H must be square, got shape {H.shape}")
    k = validate.rank("k", k, H.shape)
    size = None if size is None else validate.integer("size", size, 0)
    # Entries that are good to single precision move the eigenvalues by this share of the norm.
    share = max(math.sqrt(rounding.eps(given.dtype)), rounding.pivot_error(0, np.dtype("f")))
    slack = share * linalg.norm(H)
    asymmetry = linalg.norm(H - products.adjoint(H))
    if asymmetry > slack:
        relative = asymmetry / linalg.norm(H)
        raise ValueError(f"H must be Hermitian, but |H - H*| / |H| is {relative:.1e}")
    values, vectors = eigh(H, check_finite=False, driver="evd")
    if values[0] < -slack:
        relative = values[0] / linalg.norm(H)
        raise ValueError(f"H must be positive semidefinite, got an eigenvalue {relative:.1e} * |H|")
    spectrum = kernel_spectrum(H, values, vectors, k)
    return repeated(mixture_sampler(spectrum, k, "H"), k, size, rng)
