"""Nystrom approximation of a positive semidefinite matrix."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from .._base import matrix, validate
from .._base.types import Array, DType, Indices, MatrixLike, Seed, Subset
from .._engine.interpolate import fit
from .._engine.options import Options, Selector
from .._engine.sketch import normalized
from .._sources import as_source, wrap
from .._sources.operator import OperatorSource
from .._uses.nystrom.cholesky import approximate
from .._uses.nystrom.shifted import Shifted, Weighted
from .results import ToleranceWarning, shortfall
from .subsets import Axis


def _shift(value: Any, n: int) -> float | Array:
    if not np.ndim(value):
        shift: float | Array = validate.real("shift", value)
    elif (shift := validate.finite_array("shift", value)).shape != (n,) or shift.dtype.kind == "c":
        raise ValueError(
            f"shift must be a real number or {n} of them, got {shift.dtype} {shift.shape}"
        )
    if not np.all(shift > 0):
        raise ValueError(f"shift must be positive, since F F* is singular, got {np.min(shift):g}")
    return shift


def _solve(system: Shifted | Weighted, n: int, dtype: DType, b: MatrixLike) -> Array:
    """For an F of n rows and of this type."""
    b = validate.operand("b", b, n)
    columns = b[:, None] if b.ndim == 1 else b
    if b.dtype.kind == "c" and dtype.kind != "c":
        x = system.solve(columns.real) + 1j * system.solve(columns.imag)
    else:
        x = system.solve(columns)
    return x.astype(np.result_type(dtype, b), copy=False).reshape(b.shape)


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
    W : (n, k) ndarray
        The interpolation matrix, formed on first use: ``W[indices]`` is the identity, and
        ``W @ K[indices]`` is F F*. If K is A A*, then A is about ``W @ A[indices]``.
    error : float
        ``abs(trace(K - F F*)) / trace(K)``. It is exact to rounding, and no estimate.
    max_error : float
        A bound on the size of every entry of ``K - F F*``. It is None on a result that was pickled
        before version 0.3.
    converged : bool
        Whether the tolerances were met. True if there were none.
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
    max_error: float | None = None

    @property
    def rank(self) -> int:
        return len(self.indices)

    @cached_property
    def W(self) -> Array:
        F = normalized("F", self.F)
        return fit(wrap(F, ""), F, self.indices).matrix() if self.rank else F.copy()

    @cached_property
    def _spectrum(self) -> Shifted:
        return Shifted.of(self.F)

    def _shifted(self, shift: float | ArrayLike) -> Shifted | Weighted:
        if isinstance(checked := _shift(shift, len(self.F)), np.ndarray):
            return Weighted(self.F, checked)
        return self._spectrum._replace(shift=checked)

    def _solver(self, shift: float | ArrayLike) -> Callable[[MatrixLike], Array]:
        return partial(_solve, self._shifted(shift), len(self.F), self.F.dtype)

    def solve(self, b: MatrixLike, shift: float | ArrayLike) -> Array:
        """Return x with ``(F F* + shift) x = b``, for a vector or matrix b.

        `shift` is a positive number, or a vector of them for the diagonal. With a number, the first
        call takes O(nk^2), and each further one O(nk) for a column. A vector takes O(nk^2) each
        time, in double precision, which `preconditioner` spends only once.
        """
        return self._solver(shift)(b)

    def logdet(self, shift: float | ArrayLike) -> float:
        """Return the logarithm of the determinant of ``F F* + shift``, at the cost of `solve`."""
        return self._shifted(shift).logdet()

    def preconditioner(self, shift: float | ArrayLike) -> "LinearOperator[Any]":
        """Return the inverse of ``F F* + shift``: the M of SciPy's `cg` for ``K + shift``."""
        solve, n = self._solver(shift), len(self.F)
        return LinearOperator((n, n), solve, solve, solve, self.F.dtype, solve)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("W", "_spectrum")}

    def __repr__(self) -> str:
        return (
            f"Nystrom(size={len(self.F)}, rank={self.rank}, error={self.error:.2e}, "
            f"converged={self.converged})"
        )


def filled(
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
    max_error: float | None = None,
    method: Literal["random", "greedy"] = "random",
    refine: bool | None = None,
    keep: Subset = None,
    exclude: Subset = None,
    progress: bool = False,
    rng: Seed = None,
) -> Nystrom:
    """Nystrom approximation, ``K ≈ F @ F.conj().T``, from k chosen columns of K.

    This is Cholesky factorization with random or greedy pivots, stopped after k steps. It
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
    max_error : float, optional
        Find a rank at which no entry of ``K - F F*`` exceeds this in size. With `rtol`, both hold.
    method : {"random", "greedy"}, optional
        Draw each pivot in proportion to the diagonal of the residual, or take its largest entry,
        as LAPACK's ``pstrf`` does. The first suits the trace, and the second `max_error`.
    refine : bool, optional
        Propose several times too many pivots, and take those that lower the trace most; by default
        only for "random". Without it, random pivots have exactly the law of randomly pivoted
        Cholesky.
    keep, exclude : array_like, optional
        Landmarks that must, or must not, be selected, as for `row_id`.
    progress : bool, optional
        Show a progress bar while entries are read.
    rng : optional
        A seed or generator, as for `numpy.random.default_rng`. "greedy" does not use it.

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

    See Also
    --------
    kernel_matrix : A kernel that is evaluated only where it is read.
    row_id : For a matrix that is not positive semidefinite.

    References
    ----------
    * Epperly, Tropp and Webber, "Embrace rejection: Kernel matrix approximation
      by accelerated randomly pivoted Cholesky", arXiv:2410.03969.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((20_000, 2))
    >>> result = cyarp.nystrom(cyarp.kernel_matrix(X, gamma=0.1), rtol=1e-6, rng=0)
    >>> result.rank < 60, result.error <= 1e-6
    (True, True)
    """
    has_goal = rtol is not None or max_error is not None
    source = as_source(K, "K", progress=progress, at_least=(0, 0) if has_goal else (1, 1))
    if isinstance(source, OperatorSource):
        raise TypeError("K must give its entries, which a LinearOperator cannot: use EntryMatrix")
    if (n := source.shape[0]) != source.shape[1]:
        raise ValueError(f"K must be square, got shape {source.shape}")
    if has_goal:
        cap = n if rank is None else min(validate.integer("rank", rank, 1), n)
    elif rank is None:
        raise TypeError("give a rank, or a tolerance as rtol or max_error")
    else:
        cap = validate.rank("rank", rank, source.shape)
    rtol = None if rtol is None else validate.tolerance("rtol", rtol, 1)
    max_error = None if max_error is None else validate.real("max_error", max_error, 0)
    is_greedy = validate.choice("method", method, ("random", "greedy")) == "greedy"
    refine, axis = validate.flag("refine", refine, not is_greedy), Axis.of(K, source.shape, 0)
    keep, exclude = axis.constraints(keep, exclude, min(cap, 1) if has_goal else cap, cap)
    generator = np.random.default_rng(0 if is_greedy else rng)
    if not n:
        return Nystrom(keep.copy(), source.dense(), 0.0, True, refine, axis.labels, 0.0)

    selector: Selector = "greedy" if is_greedy else "rejection"
    options = Options(cap, selector, None, refine=refine, keep=keep, exclude=exclude)
    state = approximate(source, options, rtol, max_error, generator)
    pivots, F, residual = state.pivots, state.F, state.residual

    indices = filled(pivots, 0 if has_goal else cap, keep, exclude, n, generator)
    if len(pivots) < len(indices) or (F.base is not None and F.base.size > F.size):
        F = matrix.dense_side_by_side(F, np.zeros((n, len(indices) - len(pivots)), F.dtype))
    missed, largest = abs(float(residual.sum())), max(float(residual.max()), 0) + state.slack
    converged = rtol is None or missed <= rtol * state.trace
    converged &= max_error is None or largest <= max_error
    error = missed / (state.trace or 1)
    if not converged:
        message = shortfall(len(indices), cap, error, axis.noun if len(exclude) else "")
        message += f", with entries of up to {largest:.1e}" * (max_error is not None)
        warnings.warn(message, ToleranceWarning, stacklevel=2)
    return Nystrom(indices, F, error, converged, refine, axis.labels_at(indices), largest)
