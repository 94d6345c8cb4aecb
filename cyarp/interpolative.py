"""A stand-in for `scipy.linalg.interpolative.interp_decomp`, computed by ARP.

Its output goes to SciPy's own ``reconstruct_*`` functions and ``id_to_svd``.
"""

import numpy as np

from ._api.options import Options, Request
from ._api.results import ColumnID
from ._api.subsets import Axis
from ._base import linalg, validate
from ._base.types import Array, Indices, MatrixLike, Seed
from ._sources import Source, as_source
from ._steps.sketch.one_pass import check_norm

__all__ = ["interp_decomp"]


def _least_spectral_norm(A: Source, rng: np.random.Generator) -> float:
    """A lower bound, from one step of subspace iteration."""
    Y = A.times((rng.standard_normal((A.shape[1], 4)) / 4).astype(A.dtype))
    check_norm(A.name, linalg.norm(Y), A.dtype)
    return float(np.linalg.norm(A.adjoint_times(linalg.qr(Y)[0]), 2))


def interp_decomp(
    A: MatrixLike, eps_or_k: float, rand: bool = True, rng: Seed = None
) -> tuple[int, Indices, Array] | tuple[Indices, Array]:
    """Compute a column ID, ``A[:, idx[:k]] @ proj ≈ A[:, idx[k:]]``, in SciPy's form.

    Parameters
    ----------
    A : (m, n) array_like, sparse matrix or LinearOperator
        The matrix. An operator needs ``rmatvec``.
    eps_or_k : float
        Below 1, the relative precision: the spectral norm of the error is at most this times that
        of A. Otherwise the rank k.
    rand : bool, optional
        If False, `rng` is ignored, every call gives the same result, and `proj` is the exact
        least-squares fit ("projarp", O(mnk)). Otherwise the method is "skarp".
    rng : optional
        A seed or generator, as for `numpy.random.default_rng`.

    Returns
    -------
    k : int
        The rank. Returned only if a precision was given.
    idx : (n,) ndarray of intp
        A permutation of the columns, with the selected ones first.
    proj : (k, n - k) ndarray of float64 or complex128
        The interpolation coefficients of the others.

    Examples
    --------
    >>> from scipy.linalg import hilbert
    >>> from scipy.linalg.interpolative import reconstruct_matrix_from_id
    >>> from cyarp.interpolative import interp_decomp
    >>> A = hilbert(200)
    >>> k, idx, proj = interp_decomp(A, 1e-10, rng=0)
    >>> np.allclose(reconstruct_matrix_from_id(A[:, idx[:k]], idx, proj), A)
    True
    """
    source = as_source(A)
    generator = np.random.default_rng(rng if rand else 0)
    method = "skarp" if rand else "projarp"
    by_precision = isinstance(eps_or_k, (float, np.floating)) and eps_or_k < 1
    if by_precision:
        # The Frobenius norm of the error bounds its spectral norm.
        atol = validate.tolerance("eps_or_k", eps_or_k, 1) * _least_spectral_norm(source, generator)
        options = Options(atol=atol, method=method)
    else:
        k = validate.rank("eps_or_k", eps_or_k, source.shape)
        options = Options(k, method=method)
    request = Request.of(source.shape, Axis(source.shape[1], "columns"), options)
    found = request.run(source.transposed(), generator)
    result = request.result(ColumnID, found, source.shape)

    others = np.delete(np.arange(source.shape[1]), result.indices)
    idx = np.concatenate([result.indices, others])
    proj = np.ascontiguousarray(result.W[:, others], np.result_type(source.dtype, np.float64))
    return (result.rank, idx, proj) if by_precision else (idx, proj)
