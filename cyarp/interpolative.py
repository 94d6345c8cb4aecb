"""A drop-in for `scipy.linalg.interpolative`: ``import cyarp.interpolative as sli``.

It has SciPy's signatures, types and index conventions, and takes every matrix that `cyarp.row_id`
does. Results are in double precision.
"""

import math
from numbers import Real
from typing import Any

import numpy as np

from ._api.options import Arguments
from ._api.results import ColumnID, warn_unmet
from ._base import products, validate
from ._base.types import Array, Indices, MatrixLike, Seed
from ._sources import as_source
from ._uses.route import run
from ._uses.svd import spectral_norm, svd_of_product, svd_within

__all__ = [
    "estimate_rank",
    "estimate_spectral_norm",
    "estimate_spectral_norm_diff",
    "id_to_svd",
    "interp_decomp",
    "reconstruct_interp_matrix",
    "reconstruct_matrix_from_id",
    "reconstruct_skel_matrix",
    "svd",
]


def _double(a: Array) -> Array:
    return np.ascontiguousarray(a, complex if a.dtype.kind == "c" else float)


def _arguments(A: MatrixLike, eps_or_k: Any) -> Arguments:
    value: Any = eps_or_k[()] if isinstance(eps_or_k, np.ndarray) else eps_or_k
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if is_number:
        if value < 1:
            return Arguments(rtol=validate.tolerance("eps_or_k", value, 1), norm=2)
        value = int(value) if value < math.inf else value  # as SciPy does
    shape = validate.matrix_shape("A", A.shape if hasattr(A, "shape") else np.shape(A))
    return Arguments(validate.rank("eps_or_k", value, shape))


def _decomposed(
    A: MatrixLike, given: Arguments, rand: bool, rng: Seed, *, warns: bool = True
) -> ColumnID:
    source, options, axis = given.prepared(A, 1)
    if not (rand or options.tolerance):
        options = options._replace(fit="projection")
    found = run(source, options, rng if rand else 0)
    if warns and not found.converged:
        warn_unmet(found, options, axis, 3)
    return ColumnID._of(found, options, axis, source.shape)


def interp_decomp(
    A: MatrixLike, eps_or_k: float, rand: bool = True, rng: Seed = None
) -> tuple[int, Indices, Array] | tuple[Indices, Array]:
    """Compute a column ID, ``A[:, idx[:k]] @ proj ≈ A[:, idx[k:]]``, as `cyarp.column_id` does.

    Parameters
    ----------
    A : (m, n) array_like, sparse matrix, LinearOperator or on-disk array
        The matrix. An operator needs ``rmatvec``.
    eps_or_k : float
        Below 1, the relative precision: the spectral norm of the error is at most this times that
        of A. Otherwise the rank k.
    rand : bool, optional
        If False, `rng` is ignored, every call gives the same result, and `proj` is always the exact
        least-squares fit, at O(mnk). Otherwise, a large matrix at a fixed rank is read only once.
    rng : optional
        A seed or generator, as for `numpy.random.default_rng`.

    Returns
    -------
    k : int
        The rank. Returned only if a precision was given.
    idx : (n,) ndarray of intp
        A permutation of the columns, with the selected ones first.
    proj : (k, n - k) ndarray of float64 or complex128
        The interpolation coefficients of the others. None exceeds 2 in magnitude.

    See Also
    --------
    cyarp.column_id : Also estimates the error, and keeps the precision of A.
    reconstruct_matrix_from_id : Multiplies the factors out.

    Examples
    --------
    >>> from scipy.linalg import hilbert
    >>> import cyarp.interpolative as sli
    >>> A = hilbert(200)
    >>> k, idx, proj = sli.interp_decomp(A, 1e-10, rng=0)
    >>> np.allclose(sli.reconstruct_matrix_from_id(A[:, idx[:k]], idx, proj), A)
    True
    """
    given = _arguments(A, eps_or_k)
    result = _decomposed(A, given, rand, rng)
    is_other = np.ones(result.shape[1], bool)
    is_other[result.indices] = False
    others = is_other.nonzero()[0]
    idx, proj = np.concatenate([result.indices, others]), _double(result.W.take(others, 1))
    return (result.rank, idx, proj) if given.has_tolerance else (idx, proj)


def reconstruct_skel_matrix(A: MatrixLike, k: int, idx: Any) -> MatrixLike:
    """Return the selected columns, ``A[:, idx[:k]]``: dense, unless A is a SciPy sparse matrix.

    Examples
    --------
    >>> import cyarp.interpolative as sli
    >>> sli.reconstruct_skel_matrix([[1.0, 2.0]], 1, [1, 0])
    array([[2.]])
    """
    if isinstance(A, np.ndarray) or validate.is_sparse(A):
        can_index = isinstance(A, np.ndarray) or A.format in ("csr", "csc")
        return (A if can_index else A.tocsc())[:, idx[:k]]
    source = as_source(A, at_least=(0, 0))
    return source.transposed().rows(np.arange(source.shape[1])[idx[:k]]).T


def reconstruct_interp_matrix(idx: Any, proj: MatrixLike) -> Array:
    """Return the k x n matrix P of ``A ≈ A[:, idx[:k]] @ P``.

    Examples
    --------
    >>> import cyarp.interpolative as sli
    >>> sli.reconstruct_interp_matrix([1, 0], [[0.5]])
    array([[0.5, 1. ]])
    """
    idx, proj = np.asarray(idx, np.intp), _double(validate.array("proj", proj))
    if proj.ndim != 2 or idx.shape != (sum(proj.shape),):
        raise ValueError(
            f"proj must be k x (n - k) for n indices, got shapes {proj.shape} and {idx.shape}"
        )
    P = np.zeros((len(proj), len(idx)), proj.dtype)
    P[:, idx] = np.hstack([np.eye(len(proj)), proj])
    return P


def _factors(B: MatrixLike, idx: Any, proj: MatrixLike) -> tuple[Array, Array]:
    B, P = np.atleast_2d(validate.array("B", B)), reconstruct_interp_matrix(idx, proj)
    if B.shape[1:] != (len(P),):
        raise ValueError(
            f"B must have a column for each of the {len(P)} rows of proj, got shape {B.shape}"
        )
    dtype = np.result_type(_double(B), P)
    return B.astype(dtype, copy=False), P.astype(dtype, copy=False)


def reconstruct_matrix_from_id(B: MatrixLike, idx: Any, proj: MatrixLike) -> Array:
    """Return the dense approximation of A from its selected columns B, which may be sparse.

    Examples
    --------
    >>> import cyarp.interpolative as sli
    >>> sli.reconstruct_matrix_from_id([[2.0]], [1, 0], [[0.5]])
    array([[1., 2.]])
    """
    B, P = _factors(B, idx, proj)
    return products.matmul(P.T, B.T).T


def id_to_svd(B: MatrixLike, idx: Any, proj: MatrixLike) -> tuple[Array, Array, Array]:
    """Return U, S and V, as `svd` does, of the matrix that `reconstruct_matrix_from_id` would give.

    It takes O((m + n)k^2).

    Examples
    --------
    >>> import cyarp.interpolative as sli
    >>> sli.id_to_svd([[4.0]], [1, 0], [[0.75]])[1].round(12)
    array([5.])
    """
    B, P = _factors(B, idx, proj)
    U, S, V = svd_of_product(B, P)
    return _double(U), _double(S), _double(V)


def svd(
    A: MatrixLike, eps_or_k: float, rand: bool = True, rng: Seed = None
) -> tuple[Array, Array, Array]:
    """Compute a truncated SVD, ``A ≈ U @ np.diag(S) @ V.conj().T``, by way of an ID.

    The parameters are those of `interp_decomp`. One more pass, of O(mnk), projects A on the row
    space of that ID, so the error is at most the ID's.

    Returns
    -------
    U : (m, k) ndarray
    S : (k,) ndarray
    V : (n, k) ndarray

    Examples
    --------
    >>> import cyarp.interpolative as sli
    >>> sli.svd(np.diag([1.0, 3.0, 0.0]), 1e-9)[1]
    array([3., 1.])
    """
    result = _decomposed(A, _arguments(A, eps_or_k), rand, rng)
    U, S, V = svd_within(as_source(A, at_least=(0, 0)), result.W)
    return _double(U), _double(S), _double(V)


def estimate_rank(A: MatrixLike, eps: float, rng: Seed = None) -> int:
    """Count the singular values above eps times the largest, at the cost of an `svd` to eps / 2.

    None of them is missed, unless eps is at rounding level. Those above 0.86 eps may be counted.

    Examples
    --------
    >>> import cyarp.interpolative as sli
    >>> sli.estimate_rank(np.diag([1.0, 1e-3, 1e-9]), 1e-6)
    2
    """
    eps = validate.tolerance("eps", eps, math.inf)
    if eps >= 1:
        return 0
    result = _decomposed(A, Arguments(rtol=eps / 2, norm=2), True, rng, warns=False)
    S = svd_within(as_source(A, at_least=(0, 0)), result.W)[1]
    # The projection takes at most the square of its error off that of a singular value.
    return int(np.count_nonzero(math.sqrt(3 / 4) * eps * S[:1] < S))


def estimate_spectral_norm(A: MatrixLike, its: int = 20, rng: Seed = None) -> float:
    """Estimate the spectral norm from below, by at most `its` Lanczos steps.

    A step takes one product with A and one with its adjoint, as one of SciPy's power method does,
    and the estimate converges faster.

    Examples
    --------
    >>> import cyarp.interpolative as sli
    >>> round(sli.estimate_spectral_norm(np.ones((4, 9)), rng=0), 9)
    6.0
    """
    steps = validate.integer("its", its, 1)
    return spectral_norm(as_source(A), None, steps, np.random.default_rng(rng))


def estimate_spectral_norm_diff(
    A: MatrixLike, B: MatrixLike, its: int = 20, rng: Seed = None
) -> float:
    """Estimate the spectral norm of A - B as `estimate_spectral_norm` would, without forming it.

    Examples
    --------
    >>> import cyarp.interpolative as sli
    >>> round(sli.estimate_spectral_norm_diff(np.eye(3), np.diag([1, 1, 0.5]), rng=0), 9)
    0.5
    """
    first, second, steps = as_source(A), as_source(B, "B"), validate.integer("its", its, 1)
    if first.shape != second.shape:
        raise ValueError(f"B must have the shape of A, {first.shape}, got {second.shape}")
    return spectral_norm(first, second, steps, np.random.default_rng(rng))
