"""The functions of the author's MATLAB code, with its names, argument order and defaults."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from .._base import linalg, products, rounding, validate
from .._base.embedding import MAX_WIDTH, ZETA, Block, Embedding
from .._base.types import Array, Indices, MatrixLike, Seed
from .._engine.options import Fit, Options, Selector
from .._engine.sketch import normalized, take_sketch
from .._kernels import rejection
from .._paper.arp import decompose
from .._paper.pivoting import Residuals, random_pivots, sequential_sample
from .._sources import Source, as_dense, as_source
from .incremental_qr import IncrementalQR

SELECTORS: dict[str, Selector] = {
    "rejection": "rejection",
    "rejection-cpp": "rejection",
    "cpp": "rejection",
    "ck": "sequential",
    "original": "sequential",
}
FITS: dict[str, Fit] = {"default": "basis", "optimal": "projection", "sketchy": "sketch"}


def _or(value: Any, default: Any) -> Any:
    return default if type(value) is not str and validate.is_default(value) else value


def _indices_and_w(
    A: Source, options: Options, rng: Seed, basis: Array | None = None
) -> tuple[Indices, Array]:
    result = decompose(A, options, np.random.default_rng(rng), basis=basis)
    assert result.W is not None
    return result.indices, result.W.matrix()


def _checked_basis(basis: MatrixLike, A: Source, k: int) -> Array:
    Q = as_dense(basis, "basis")
    if Q.shape != (A.shape[0], k):
        raise ValueError(f"basis must have shape {(A.shape[0], k)}, got {Q.shape}")
    # One generic vector exposes any real loss of orthonormality for O(mk).
    x = np.cos(np.arange(1, k + 1)[:, None] ** 2).astype(Q.dtype)
    drift = linalg.norm(products.adjoint_matmul(Q, products.matmul(Q, x)) - x) / linalg.norm(x)
    if not math.isfinite(drift):
        raise validate.not_finite("basis")
    if drift > math.sqrt(rounding.eps(Q.dtype)) * 10:
        raise ValueError(f"basis must have orthonormal columns, but Q* Q - I is about {drift:.1e}")
    return Q.astype(np.result_type(A.dtype, 1j) if Q.dtype.kind == "c" else A.dtype, copy=False)


def arp(
    A: MatrixLike,
    k: int,
    method: str | None = "rejection",
    interp_method: str | None = "default",
    *,
    zeta: int = ZETA,
    power_iters: int = 0,
    basis: ArrayLike | None = None,
    progress: bool = False,
    rng: Seed = None,
) -> tuple[Indices, Array]:
    """Row interpolative decomposition by adaptive randomized pivoting: ``A ≈ W @ A[idx]``.

    Parameters
    ----------
    A : (m, n) array_like, sparse matrix, LinearOperator or on-disk array
        The matrix. It is never changed.
    k : int
        How many rows to select, from 1 to min(m, n).
    method : {"rejection", "ck"}, optional
        The sampler: block rejection sampling (also "rejection-cpp" or "cpp"), or Cortinovis and
        Kressner's slower sequential one (also "original"). Both have the same law.
    interp_method : {"default", "sketchy", "optimal"}, optional
        How W is fitted: on the basis (ARP, O(mn + mk^2)), on an independent sketch of 2k columns
        (SkARP, O(mn + (m + n)k^2)), or on A itself (ProjARP, O(mnk)).
    zeta : int, optional
        Nonzeros in each row of the SparseStack embeddings.
    power_iters : int, optional
        Steps of subspace iteration on the basis, at two passes and O(mnk) each.
    basis : (m, k) array_like, optional
        Orthonormal columns to sample from, in place of the range finder's.
    progress : bool, optional
        Show a progress bar on each pass over a dense or implicit A.
    rng : optional
        A seed or generator, as for `numpy.random.default_rng`.

    Returns
    -------
    idx : (k,) ndarray of intp
        Distinct 0-based row indices, in the order selected.
    W : (m, k) ndarray
        The interpolation matrix. ``W[idx]`` is exactly the identity.

    See Also
    --------
    row_id : Adds tolerances, refinement and an estimate of the error.
    acc_rpqr, sketchy_pivoting : The baselines of the paper.

    References
    ----------
    * Epperly, "Adaptive randomized pivoting and volume sampling", arXiv:2510.02513.
    * Cortinovis and Kressner, "Adaptive randomized pivoting for column subset
      selection, DEIM, and low-rank approximation", arXiv:2412.13992.

    Examples
    --------
    >>> A = np.add.outer(np.arange(50.0), np.arange(30.0)) ** 2  # of rank 3
    >>> idx, W = cyarp.arp(A, 3, rng=0)
    >>> np.allclose(W @ A[idx], A)
    True
    """
    source = as_source(A, progress=progress)
    k = validate.rank("k", k, source.shape)
    options = Options(
        k,
        SELECTORS[validate.choice("method", _or(method, "rejection"), SELECTORS)],
        FITS[validate.choice("interp_method", _or(interp_method, "default"), FITS)],
        zeta=validate.integer("zeta", zeta, 1),
        power_iters=validate.integer("power_iters", power_iters, 0),
    )
    Q = None if basis is None else _checked_basis(basis, source, k)
    if Q is not None and options.power_iters:
        raise ValueError(f"power_iters must be 0 when basis is given, got {power_iters}")
    return _indices_and_w(source, options, rng, Q)


def acc_rpqr(A: MatrixLike, k: int, *, rng: Seed = None) -> tuple[Indices, Array]:
    """Row interpolative decomposition by accelerated randomly pivoted QR, in O(mnk).

    Each round proposes k rows by their current residuals, thins them by rejection sampling and
    projects the accepted ones out. W is the projection ``A @ pinv(A[idx])``.

    Parameters and results are as for `arp`.

    See Also
    --------
    row_id : With ``method="rpqr"``.
    rejection_rpqr : The factorization itself.

    References
    ----------
    * Epperly, "Adaptive randomized pivoting and volume sampling", arXiv:2510.02513.

    Examples
    --------
    >>> A = np.add.outer(np.arange(50.0), np.arange(30.0))
    >>> idx, W = cyarp.acc_rpqr(A, 2, rng=0)
    >>> np.allclose(W @ A[idx], A)
    True
    """
    source = as_source(A)
    k = validate.rank("k", k, source.shape)
    return _indices_and_w(source, Options(k, "rpqr", "projection"), rng)


def sketchy_pivoting(A: MatrixLike, k: int, *, rng: Seed = None) -> tuple[Indices, Array]:
    """Row interpolative decomposition by pivoted QR on a sketch (SkQR), in O(mn + (m + n)k^2).

    The rows are the first k pivots for a sketch of 2k columns. W is fitted on a second one.

    Parameters and results are as for `arp`.

    See Also
    --------
    row_id : With ``method="skqr"``.

    References
    ----------
    * Epperly, "Adaptive randomized pivoting and volume sampling", arXiv:2510.02513.

    Examples
    --------
    >>> A = np.add.outer(np.arange(50.0), np.arange(30.0))
    >>> idx, W = cyarp.sketchy_pivoting(A, 2, rng=0)
    >>> np.allclose(W @ A[idx], A)
    True
    """
    source = as_source(A)
    k = validate.rank("k", k, source.shape)
    return _indices_and_w(source, Options(k, "greedy", "sketch"), rng)


def rejection_rpqr(
    B: MatrixLike,
    k: int | None = None,
    block_size: int | None = None,
    use_cpp: object = None,
    *,
    rng: Seed = None,
) -> tuple[Indices, Array, Array]:
    """Randomly pivoted QR on the columns of B, by block rejection sampling.

    If B has orthonormal rows and k = d, the pivots are a volume sample and cost
    O(md + d^3 log d). Otherwise the cost is at most O(mdk).

    Parameters
    ----------
    B : (d, m) array_like or sparse matrix
    k : int, optional
        How many columns to select; d by default. Beyond the rank of B they are drawn uniformly.
    block_size : int, optional
        Proposals in each round; k by default. It does not change the law.
    use_cpp : optional
        Ignored: the sampler is always compiled.
    rng : optional
        A seed or generator, as for `numpy.random.default_rng`.

    Returns
    -------
    idx : (k,) ndarray of intp
    Q : (d, k) ndarray
    R : (k, k) ndarray
        The pivots in order, and the factorization ``B[:, idx] = Q @ R``.

    See Also
    --------
    rpqr_ck : The same law, one pivot at a time.
    rejection_sample : One of its rounds.

    References
    ----------
    * Epperly, "Adaptive randomized pivoting and volume sampling", arXiv:2510.02513.

    Examples
    --------
    >>> B = np.array([[1.0, 0, 2, 1], [0, 1, 1, 3]])
    >>> idx, Q, R = cyarp.rejection_rpqr(B, rng=0)
    >>> np.allclose(Q @ R, B[:, idx])
    True
    """
    source = as_source(B, "B")
    k = validate.rank("k", _or(k, source.shape[0]), source.shape)
    block = validate.integer("block_size", _or(block_size, k), 1, validate.BLAS_INT_MAX)
    generator = np.random.default_rng(rng)
    columns = source.transposed()
    state = Residuals(columns, take_sketch(columns, [Block(1, 1)], generator).unit, k, False)
    # A round's Gram matrix is block x block, and more than k proposals cannot be accepted.
    random_pivots(state, generator, min(block, max(4 * k, 256)), eager=False)
    indices = state.padded(generator)
    return indices, *linalg.qr(columns.rows(indices).T, overwrite=True)


def rpqr_ck(B: MatrixLike, *, rng: Seed = None) -> tuple[Indices, Array, Array]:
    """Randomly pivoted QR on the columns of B, one Householder reflector at a time, in O(md^2).

    This is Cortinovis and Kressner's sampler. It selects d columns of the d x m matrix B;
    `rng` and the results are as for `rejection_rpqr`.

    See Also
    --------
    rejection_rpqr : The same law, by rejection sampling.

    References
    ----------
    * Cortinovis and Kressner, "Adaptive randomized pivoting for column subset
      selection, DEIM, and low-rank approximation", arXiv:2412.13992.

    Examples
    --------
    >>> B = np.array([[1.0, 0, 2, 1], [0, 1, 1, 3]])
    >>> idx, Q, R = cyarp.rpqr_ck(B, rng=0)
    >>> np.allclose(Q @ R, B[:, idx])
    True
    """
    dense = as_dense(B, "B")
    if dense.shape[0] > dense.shape[1]:
        raise ValueError(f"B must have no more rows than columns, got shape {dense.shape}")
    indices = sequential_sample(normalized("B", dense).T, len(dense), np.random.default_rng(rng))
    return indices, *linalg.qr(dense[:, indices], overwrite=True)


def rejection_sample(
    H: ArrayLike, w: ArrayLike, use_cpp: object = None, *, rng: Seed = None
) -> tuple[Indices, Array]:
    """RejectionSampleSubmatrix (the paper's Algorithm 2), in O(b a^2) for a acceptances.

    Position i is accepted with probability ``H[i, i] / w[i]``, after the positions accepted
    before it have been eliminated from H.

    Parameters
    ----------
    H : (b, b) array_like
        The Hermitian positive semidefinite Gram matrix of the proposals. Only its lower triangle
        is used.
    w : (b,) array_like
        The nonnegative weights by which they were proposed.
    use_cpp : optional
        Ignored: the sampler is always compiled.
    rng : optional
        A seed or generator, as for `numpy.random.default_rng`.

    Returns
    -------
    idx : (a,) ndarray of intp
        The accepted positions.
    L : (a, a) ndarray
        The lower Cholesky factor of ``H[idx][:, idx]``.

    See Also
    --------
    rejection_rpqr : Calls it in each round.

    References
    ----------
    * Epperly, "Adaptive randomized pivoting and volume sampling", arXiv:2510.02513.

    Examples
    --------
    >>> cyarp.rejection_sample([[4.0, 4.0], [4.0, 4.0]], [4.0, 4.0], rng=0)
    (array([0]), array([[2.]]))
    """
    gram = np.array(validate.finite_array("H", as_dense(H, "H")), order="F")
    if gram.shape[0] != gram.shape[1]:
        raise ValueError(f"H must be square, got shape {gram.shape}")
    weights = validate.finite_array("w", w)
    if weights.size != len(gram) or weights.squeeze().ndim > 1:
        raise ValueError(f"w must be a vector of length {len(gram)}, got shape {weights.shape}")
    # The diagonal of a complex Gram matrix is a natural w, and is real only up to rounding.
    wrong = abs(weights.imag) > math.sqrt(rounding.eps(weights.dtype)) * weights.real
    if wrong.any():
        raise ValueError(f"w must be real and nonnegative, got the entry {weights[wrong][0]}")
    bars = weights.real.ravel() * np.random.default_rng(rng).random(len(gram))
    accepted = rejection.sample_submatrix(gram, bars)
    return accepted, np.tril(gram[accepted, : len(accepted)])


def incremental_qr(Y: ArrayLike) -> IncrementalQR:
    """Start the Householder QR of a matrix that will gain columns.

    Parameters
    ----------
    Y : (n, k) array_like
        The first columns, with 0 <= k <= n. Factoring them costs O(nk^2).

    Returns
    -------
    IncrementalQR

    See Also
    --------
    IncrementalQR : What it returns.

    Examples
    --------
    >>> qr = cyarp.incremental_qr([[1.0], [1.0], [0.0]])
    >>> qr.addcols([0.0, 1.0, 1.0])
    >>> np.allclose(qr.getQ() @ qr.getR(), [[1, 0], [1, 1], [0, 1]])
    True
    """
    return IncrementalQR(Y)


def sparsestack(d: int, m: int, zeta: int, *, rng: Seed = None) -> "csc_array[np.float64]":
    """Draw a d x m SparseStack embedding, in O(m zeta).

    Each column has one entry ±1/sqrt(zeta) in each of zeta blocks of rows. zeta is clipped to d,
    and the first ``d % zeta`` blocks are one row longer.

    See Also
    --------
    random_sparse : A sparse test matrix.

    References
    ----------
    * Epperly, "Adaptive randomized pivoting and volume sampling", arXiv:2510.02513.

    Examples
    --------
    >>> S = cyarp.sparsestack(8, 100, 4, rng=0)
    >>> S.shape, S.nnz
    ((8, 100), 400)
    """
    block = Block(validate.integer("d", d, 1, MAX_WIDTH), validate.integer("zeta", zeta, 1))
    m = validate.integer("m", m, 1)
    return Embedding.single(m, block, np.random.default_rng(rng)).transposed()


def sqcolnorms(F: MatrixLike) -> Array:
    """Return the squared column norms of a dense or sparse matrix, in its real precision.

    Examples
    --------
    >>> cyarp.sqcolnorms([[3, 1j], [4, 0]])
    array([25.,  1.])
    """
    source = as_source(F, "F").transposed()
    squares = source.squared_row_norms(1.0)
    if not np.isfinite(squares).all():
        raise ValueError(f"{validate.not_finite('F')} (or its squares overflow)")
    return squares.astype(np.finfo(source.dtype).dtype, copy=False)


def random_sparse(m: int, n: int, s: int, *, rng: Seed = None) -> "csc_array[np.float64]":
    """Draw a sparse m x n matrix with s standard normal entries per column, in distinct rows.

    Examples
    --------
    >>> cyarp.random_sparse(1000, 20, 3, rng=0).nnz
    60
    """
    m, n = validate.integer("m", m, 1), validate.integer("n", n, 1)
    s = validate.integer("s", s, 0, m, "the number of rows")
    generator = np.random.default_rng(rng)
    rows = np.sort([generator.choice(m, s, replace=False) for _ in range(n)], axis=1)
    starts = np.arange(n + 1) * s
    return csc_array((generator.standard_normal(n * s), rows.ravel(), starts), shape=(m, n))
