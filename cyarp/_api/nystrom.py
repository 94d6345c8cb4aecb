"""Nystrom approximation of a positive semidefinite matrix."""

import warnings
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._base import linalg, matrix, validate
from .._base.types import Array, Indices, MatrixLike, Seed, Subset
from .._drivers.nystrom import approximate
from .._sources import as_source
from .._sources.operator import OperatorSource
from .._steps.sketch.orthonormalize import orthonormalize
from .._steps.sketch.range_finder import thin_svd
from .._teams.serial import Team
from .results import ToleranceWarning, shortfall
from .subsets import Axis


def _shift(value: Any) -> float:
    if not (shift := validate.real("shift", value)) > 0:
        raise ValueError(f"shift must be positive, since F F* is singular, got {value!r}")
    return shift


@dataclass(eq=False, repr=False)
class Nystrom:
    """``K ≈ F @ F.conj().T``, to rounding in the selected rows and columns. `nystrom` makes one.

    It holds no reference to K, and can be pickled.

    Attributes
    ----------
    indices : (k,) ndarray of intp
        The selected rows and columns, or landmarks: kept ones and then, if refined, the most
        useful first.
    rank : int
        k.
    F : (n, k) ndarray
        The factor. If the selected columns have a rank below k, its last columns are zero.
    error : float
        ``abs(trace(K - F F*)) / trace(K)``. It is exact to rounding, and no estimate.
    converged : bool
        Whether the tolerance was met. True if there was none.
    refined : bool
        Whether the sample was refined.
    labels : pandas.Index or None
        The labels of the landmarks, if K was a DataFrame.

    Examples
    --------
    >>> result = cyarp.nystrom(np.ones((3, 3)), 1, rng=0)
    >>> result.solve([4.0, 4.0, 4.0], shift=1.0).round(12)
    array([1., 1., 1.])
    """

    indices: Indices
    F: Array
    error: float
    converged: bool
    refined: bool
    labels: Any

    @property
    def rank(self) -> int:
        return len(self.indices)

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        """The eigenvectors of F F*, and the eigenvalues as a column."""
        if not self.rank:
            return self.F, np.zeros((0, 1))
        basis, R = orthonormalize(self.F, Team(len(self.F)))
        U, s, _ = thin_svd(R)
        return matrix.to_dense(basis.times(U)), s[:, None] ** 2

    def solve(self, b: MatrixLike, shift: float) -> Array:
        """Return x with ``(F F* + shift I) x = b``, for a vector or matrix b and a positive shift.

        The first call takes O(nk^2), and each further one O(nk) for a column, whatever the shift.
        """
        b, shift = validate.operand("b", b, len(self.F)), _shift(shift)
        U, values = self._spectrum
        if b.dtype.kind == "c" and U.dtype.kind != "c":
            return np.asarray(self.solve(b.real, shift) + 1j * self.solve(b.imag, shift))
        U = U.astype(np.result_type(U, b), copy=False)
        x = np.array(b[:, None] if b.ndim == 1 else b, U.dtype, order="F")
        inside = linalg.adjoint_matmul(U, x)
        linalg.matmul(U, inside, subtract_from=x)
        x /= shift
        # What rounding has left of x along U must go, or a tiny shift would have magnified it.
        excess = linalg.adjoint_matmul(U, x) - inside / (values + shift)
        return linalg.matmul(U, excess.astype(U.dtype), subtract_from=x).reshape(b.shape)

    def preconditioner(self, shift: float) -> "LinearOperator[Any]":
        """Return the inverse of ``F F* + shift I``: the M of SciPy's `cg` for ``K + shift I``."""
        solve, n = partial(self.solve, shift=_shift(shift)), len(self.F)
        return LinearOperator((n, n), solve, solve, solve, self.F.dtype, solve)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_spectrum"}

    def __repr__(self) -> str:
        return (
            f"Nystrom(size={len(self.F)}, rank={self.rank}, error={self.error:.2e}, "
            f"converged={self.converged})"
        )


def _filled(
    pivots: Indices, count: int, keep: Indices, exclude: Indices, n: int, rng: np.random.Generator
) -> Indices:
    """The kept rows, the other pivots, and, if the rank ran out, uniformly drawn rows."""
    indices = np.append(keep, pivots[~np.isin(pivots, keep)])
    if len(indices) >= count:
        return indices
    free = np.delete(np.arange(n), np.append(indices, exclude))
    return np.append(indices, rng.choice(free, count - len(indices), replace=False))


def nystrom(
    K: MatrixLike,
    rank: int | None = None,
    *,
    rtol: float | None = None,
    refine: bool = True,
    keep: Subset = None,
    exclude: Subset = None,
    progress: bool = False,
    rng: Seed = None,
) -> Nystrom:
    """Nystrom approximation, ``K ≈ F @ F.conj().T``, from k chosen columns of K.

    This is accelerated randomly pivoted Cholesky (Epperly, Tropp and Webber, arXiv:2410.03969). It
    reads O(nk) entries, holds as many numbers, and takes O(nk^2) time.

    Parameters
    ----------
    K : (n, n) EntryMatrix, array_like, DataFrame, sparse matrix or on-disk array
        A positive semidefinite matrix, such as that of `kernel_matrix`. Its entries need only be
        good to single precision. It is never changed.
    rank : int, optional
        How many landmarks to select, k. With a tolerance it is a cap.
    rtol : float, optional
        Find a rank at which ``trace(K - F F*) <= rtol * trace(K)``.
    refine : bool, optional
        Draw too many pivots, and drop the least useful. Without it, the pivots have
        exactly the law of randomly pivoted Cholesky.
    keep, exclude : array_like, optional
        Landmarks that must, or must not, be selected, as for `row_id`.
    progress : bool, optional
        Show a progress bar while entries are read.
    rng : optional
        A seed or generator, as for `numpy.random.default_rng`.

    Returns
    -------
    Nystrom

    Raises
    ------
    ValueError
        If the entries that were read show that K is not positive semidefinite.

    Warns
    -----
    ToleranceWarning
        If the cap, the excluded rows or rounding errors keep the tolerance from being met.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((20_000, 2))
    >>> result = cyarp.nystrom(cyarp.kernel_matrix(X, gamma=0.1), rtol=1e-6, rng=0)
    >>> result.rank < 60, result.error <= 1e-6
    (True, True)
    """
    source = as_source(K, "K", progress=progress, at_least=(1, 1) if rtol is None else (0, 0))
    if isinstance(source, OperatorSource):
        raise TypeError("K must give its entries, which a LinearOperator cannot: use EntryMatrix")
    if (n := source.shape[0]) != source.shape[1]:
        raise ValueError(f"K must be square, got shape {source.shape}")
    if rtol is not None:
        rtol = validate.tolerance("rtol", rtol, 1)
        cap = n if rank is None else min(validate.integer("rank", rank, 1), n)
    elif rank is None:
        raise TypeError("give a rank, or a tolerance as rtol")
    else:
        cap = validate.rank("rank", rank, source.shape)
    refine, axis = validate.flag("refine", refine, True), Axis.of(K, source.shape, 0)
    keep, exclude = axis.constraints(keep, exclude, cap if rtol is None else min(cap, 1), cap)
    generator = np.random.default_rng(rng)
    if not n:
        return Nystrom(keep.copy(), source.dense(), 0.0, True, refine, axis.labels)

    (pivots, F, missed), trace = approximate(source, cap, rtol, refine, keep, exclude, generator)

    indices = _filled(pivots, cap if rtol is None else 0, keep, exclude, n, generator)
    if len(pivots) < len(indices) or (F.base is not None and F.base.size > F.size):
        F = matrix.dense_side_by_side(F, np.zeros((n, len(indices) - len(pivots)), F.dtype))
    error, converged = abs(missed) / (trace or 1), rtol is None or abs(missed) <= rtol * trace
    if not converged:
        message = shortfall(len(indices), cap, error, axis.noun if len(exclude) else "")
        warnings.warn(message, ToleranceWarning, stacklevel=2)
    return Nystrom(indices, F, error, converged, refine, axis.labels_at(indices))
