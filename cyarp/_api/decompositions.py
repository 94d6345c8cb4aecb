"""Interpolative decompositions by rank or tolerance, and the selections alone."""

import math
import warnings
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._base import validate
from .._base.types import Indices, MatrixLike, Seed
from .._drivers.fixed_rank import Decomposition, Fit, Plan, Selector, decompose
from .._drivers.tolerance import decompose_to_tolerance
from .._sources import Source, as_source
from .results import ColumnID, RowID

ID = TypeVar("ID", RowID, ColumnID)

METHODS: dict[str, tuple[Selector, Fit]] = {
    "arp": ("rejection", "basis"),
    "skarp": ("rejection", "both sketches"),
    "projarp": ("rejection", "projection"),
    "skqr": ("greedy", "sketch"),
    "rpqr": ("rpqr", "projection"),
}


class ToleranceWarning(RuntimeWarning):
    """A tolerance was not met. The result is the best found, and has ``converged=False``.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=cyarp.ToleranceWarning):
    ...     cyarp.row_id(np.eye(5), 2, rtol=0.01, rng=0).converged
    False
    """


class Request(NamedTuple):
    """The checked options of a decomposition."""

    rank: int
    tolerances: tuple[float, float] | None  # relative and absolute
    method: str
    plan: Plan

    @classmethod
    def of(
        cls,
        shape: tuple[int, int],
        rank: Any,
        rtol: Any,
        atol: Any,
        method: Any,
        oversample: Any,
        power_iters: Any,
    ) -> "Request":
        plan = Plan(
            *METHODS[validate.choice("method", method, METHODS)],
            oversample=validate.integer("oversample", oversample, 0),
            power_iters=validate.integer("power_iters", power_iters, 0),
        )
        if plan.selector != "rejection" and (plan.oversample or plan.power_iters):
            raise ValueError(
                f"oversample and power_iters must be 0 for method {method!r}, which has no basis "
                f"to improve, got {oversample} and {power_iters}"
            )
        if rtol is None and atol is None:
            if rank is None:
                raise TypeError("give a rank, or a tolerance as rtol or atol")
            return cls(validate.rank("rank", rank, shape), None, method, plan)
        cap = min(shape) if rank is None else min(validate.integer("rank", rank, 1), *shape)
        limits = validate.tolerance("rtol", rtol, 1), validate.tolerance("atol", atol, math.inf)
        return cls(cap, limits, method, plan)

    def run(self, A: Source, rng: np.random.Generator, *, estimate: bool = True) -> Decomposition:
        if self.tolerances is None:
            return decompose(A, self.rank, self.plan, rng, estimate=estimate)
        return decompose_to_tolerance(A, *self.tolerances, self.rank, self.plan, rng)

    def warn(self, rank: int, error: float, stacklevel: int) -> None:
        reason = "the cap on the rank binds" if rank >= self.rank else "rounding errors prevent it"
        warnings.warn(
            f"the tolerance could not be confirmed, since {reason}: the best result found has "
            f"rank {rank} and a relative error of about {error:.1e}",
            ToleranceWarning,
            stacklevel=stacklevel + 1,
        )

    def result(
        self, kind: type[ID], found: Decomposition, shape: tuple[int, int], labels: Any
    ) -> ID:
        """Package a decomposition for the caller of the public function that calls this."""
        assert found.W is not None
        if not found.converged:
            self.warn(len(found.indices), found.error, stacklevel=3)
        upgraded = found.projected and self.plan.selector == "rejection"
        return kind(
            found.indices,
            shape,
            "projarp" if upgraded else self.method,
            found.error,
            found.converged,
            None if labels is None else labels[found.indices],
            _interpolant=found.W,
        )


def labels_of(A: MatrixLike, axis: int) -> Any:
    return A.axes[axis] if validate.is_frame(A) else None


def row_id(
    A: MatrixLike,
    rank: int | None = None,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    method: str = "skarp",
    oversample: int = 0,
    power_iters: int = 0,
    progress: bool = False,
    rng: Seed = None,
) -> RowID:
    """Row interpolative decomposition, ``A ≈ W @ A[indices]``, by rank or by tolerance.

    Parameters
    ----------
    A : (m, n) array_like, DataFrame, sparse matrix, LinearOperator or on-disk array
        The matrix. It is never changed.
    rank : int, optional
        How many rows to select, k. With a tolerance it is a cap.
    rtol, atol : float, optional
        Find a rank at which the Frobenius error is at most ``max(rtol * norm(A), atol)``.
    method : {"skarp", "arp", "projarp", "skqr", "rpqr"}, optional
        "skarp" takes one pass and O(mn + (m + n)k^2). "arp" is a little faster and up to
        sqrt(k + 1) times less accurate. "projarp" gives the best W for its rows, in two passes
        and O(mnk). "skqr" and "rpqr" are the paper's baselines.
    oversample : int, optional
        Extra sketch columns, of which the best k directions are kept. No further pass.
    power_iters : int, optional
        Steps of subspace iteration on the basis, at two passes and O(mnk) each.
    progress : bool, optional
        Show a progress bar on each pass over a dense or implicit A.
    rng : optional
        A seed or generator, as for `numpy.random.default_rng`.

    Returns
    -------
    RowID

    Warns
    -----
    ToleranceWarning
        If the cap or rounding errors keep the tolerance from being met.

    Examples
    --------
    >>> x = np.linspace(0, 1, 300)
    >>> A = 1 / (x[:, None] + x + 1)
    >>> result = cyarp.row_id(A, rtol=1e-8, rng=0)
    >>> result.rank < 12
    True
    >>> bool(np.linalg.norm(A - result.W @ A[result.indices]) < 1e-8 * np.linalg.norm(A))
    True
    """
    source = as_source(A, progress=progress)
    request = Request.of(source.shape, rank, rtol, atol, method, oversample, power_iters)
    found = request.run(source, np.random.default_rng(rng))
    return request.result(RowID, found, source.shape, labels_of(A, 0))


def column_id(
    A: MatrixLike,
    rank: int | None = None,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    method: str = "skarp",
    oversample: int = 0,
    power_iters: int = 0,
    progress: bool = False,
    rng: Seed = None,
) -> ColumnID:
    """Column interpolative decomposition, ``A ≈ A[:, indices] @ W``.

    The parameters and costs are those of `row_id` on the transpose.

    Returns
    -------
    ColumnID

    Examples
    --------
    >>> A = np.exp(1j * np.outer(np.linspace(0, 1, 40), np.linspace(0, 2, 60)))
    >>> result = cyarp.column_id(A, 10, rng=0)
    >>> np.allclose(A[:, result.indices] @ result.W, A)
    True
    """
    source = as_source(A, progress=progress)
    request = Request.of(source.shape, rank, rtol, atol, method, oversample, power_iters)
    found = request.run(source.transposed(), np.random.default_rng(rng))
    return request.result(ColumnID, found, source.shape, labels_of(A, 1))


def _selection(A: Source, request: Request, rng: Seed) -> Indices:
    if request.tolerances is None:
        request = request._replace(plan=request.plan._replace(fit=None))
    found = request.run(A, np.random.default_rng(rng), estimate=False)
    if not found.converged:
        request.warn(len(found.indices), found.error, stacklevel=3)
    return found.indices


def select_rows(
    A: MatrixLike,
    rank: int | None = None,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    method: str = "skarp",
    oversample: int = 0,
    power_iters: int = 0,
    progress: bool = False,
    rng: Seed = None,
) -> Indices:
    """Return the indices that `row_id` selects with the same arguments, without fitting W.

    At a fixed rank the three ARP methods select alike, in one pass and O(mn + mk^2). With a
    tolerance, W is still needed to check it.

    Examples
    --------
    >>> cyarp.select_rows([[0, 0], [1, 2], [0, 0]], 1, rng=0)
    array([1])
    """
    source = as_source(A, progress=progress)
    request = Request.of(source.shape, rank, rtol, atol, method, oversample, power_iters)
    return _selection(source, request, rng)


def select_columns(
    A: MatrixLike,
    rank: int | None = None,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    method: str = "skarp",
    oversample: int = 0,
    power_iters: int = 0,
    progress: bool = False,
    rng: Seed = None,
) -> Indices:
    """Return the indices that `column_id` selects with the same arguments, without fitting W.

    Examples
    --------
    >>> cyarp.select_columns([[0, 0, 1], [0, 0, 2]], 1, rng=0)
    array([2])
    """
    source = as_source(A, progress=progress)
    request = Request.of(source.shape, rank, rtol, atol, method, oversample, power_iters)
    return _selection(source.transposed(), request, rng)


def deim(
    basis: MatrixLike, rank: int | None = None, *, progress: bool = False, rng: Seed = None
) -> RowID:
    """Interpolation points for a reduced basis: ``f ≈ result.interpolate(f[result.indices])``.

    The points are a volume sample. For any f, the mean squared error is then at most k + 1 times
    the squared distance from f to the span of the basis. The cost is O(mk^2).

    Parameters
    ----------
    basis : (m, n) array_like, DataFrame or sparse matrix
        Columns that span the reduced space, with n <= m. They need not be orthonormal.
    rank : int, optional
        Use only the first k columns; all by default.
    progress, rng : optional
        As for `row_id`.

    Returns
    -------
    RowID
        Its `error_estimate` is for the basis vectors themselves, so it is at rounding level.

    Examples
    --------
    >>> x = np.linspace(-1, 1, 200)
    >>> points = cyarp.deim(np.vander(x, 12), rng=0)
    >>> f = np.exp(x)
    >>> np.allclose(points.interpolate(f[points.indices]), f)
    True
    """
    source = as_source(basis, "basis", progress=progress)
    if rank is None and source.shape[1] > source.shape[0]:
        raise ValueError(f"basis must have no more columns than rows, got shape {source.shape}")
    k = source.shape[1] if rank is None else validate.rank("rank", rank, source.shape)
    if k < source.shape[1]:
        source = as_source(source.times(np.eye(source.shape[1], k, dtype=source.dtype)), "basis")
    request = Request.of(source.shape, k, None, None, "arp", 0, 0)
    found = request.run(source, np.random.default_rng(rng))
    return request.result(RowID, found, source.shape, labels_of(basis, 0))
