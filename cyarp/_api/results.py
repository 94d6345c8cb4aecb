"""What the decompositions return."""

import warnings
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar, cast

import numpy as np

from .._base import validate
from .._base.types import Array, Indices, MatrixLike
from .._engine.interpolant import Interpolant
from .._engine.options import Decomposition, Options
from .subsets import Axis, matched


class ToleranceWarning(RuntimeWarning):
    """A tolerance was not met. The result is the best found, and has ``converged=False``.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=cyarp.ToleranceWarning):
    ...     cyarp.row_id(np.eye(5), 2, rtol=0.01, rng=0).converged
    False
    """


def shortfall(rank: int, cap: int, error: float, excluded: str) -> str:
    """The text of that warning. `excluded` says what kind of thing is, if any."""
    reason = f"the excluded {excluded} or " * bool(excluded) + "rounding errors prevent it"
    if rank >= cap:
        reason = "the cap on the rank binds"
    return (
        f"the tolerance could not be confirmed, since {reason}: the best result found has rank "
        f"{rank} and a relative error of about {error:.1e}"
    )


def warn_unmet(
    found: Decomposition, options: Options, axis: Axis, stacklevel: int, prefix: str = ""
) -> None:
    excluded = axis.noun if len(options.exclude) else ""
    message = shortfall(len(found.indices), options.rank, found.error, excluded)
    warnings.warn(prefix + message, ToleranceWarning, stacklevel=stacklevel + 1)


@dataclass(eq=False, repr=False)
class _ID:
    indices: Indices
    shape: tuple[int, int]
    method: str
    error_estimate: float
    converged: bool
    labels: Any
    _interpolant: Interpolant = field(kw_only=True)
    # A pickle that lacks one of these finds its default on the class.
    refined: bool = field(default=False, kw_only=True)
    constant: float | None = field(default=None, kw_only=True)
    route: str | None = field(default=None, kw_only=True)
    _is_default: bool = field(default=False, kw_only=True)

    @classmethod
    def _of(
        cls, found: Decomposition, options: Options, axis: Axis, shape: tuple[int, ...]
    ) -> Self:
        """`shape` is that of the matrix whose rows were selected."""
        assert found.W is not None
        method = options.method or "skarp"
        is_upgraded = method in ("arp", "skarp") and (
            found.projected or options.fit == "projection"
        )
        return cls(
            found.indices,
            (shape[1], shape[0]) if cls is ColumnID else (shape[0], shape[1]),
            "projarp" if is_upgraded else method,
            found.error,
            found.converged,
            axis.labels_at(found.indices),
            refined=options.refine,
            route=found.route,
            _is_default=options.refine and options.method is None,
            _interpolant=found.W,
        )

    @property
    def rank(self) -> int:
        return len(self.indices)

    def _matrix(self) -> Array:
        W = self._interpolant
        if W.right is not None or W.kept_rows is not None:
            # One assignment, so that other threads see either all of the factors or all of W.
            W = self._interpolant = W.expanded()
        return cast(Array, W.B)

    def _times(self, X: Array) -> Array:
        if X.ndim == 1:
            return self._interpolant.times(X[:, None])[:, 0]
        return self._interpolant.times(X)

    def __repr__(self) -> str:
        method = "default" if self._is_default else self.method
        return (
            f"{type(self).__name__}(shape={self.shape}, rank={self.rank}, method={method!r}, "
            f"error_estimate={self.error_estimate:.2e}, converged={self.converged})"
        )


class RowID(_ID):
    """A row interpolative decomposition, ``A ≈ W @ A[indices]``. `row_id` and `deim` make one.

    It holds no reference to A, and can be pickled.

    Attributes
    ----------
    indices : (k,) ndarray of intp
        The selected rows.
    rank : int
        k.
    W : (m, k) ndarray
        The interpolation matrix, formed on first use. ``W[indices]`` is exactly the identity,
        unless `deim` was given more points than modes.
    shape : tuple
        The shape of A.
    method : str
        The method that was named, which tells the fit. The default is none of them, and its `repr`
        says so. Here it has "skarp" for a fit on a sketch, or "projarp" if a tolerance projected.
    route : {"qr", "sketch", "cross"}
        What ran: pivoted QR, a sketch of all entries, or a cross of a few rows and columns. It is
        None on a result that was pickled before version 0.3.
    refined : bool
        Whether the selection was refined. The rows are then in order of usefulness, after any kept
        ones, so ``indices[:j]`` is a good selection of j.
    constant : float or None
        For `deim`, the factor by which interpolation can exceed the best approximation's error.
    error_estimate : float
        The relative Frobenius error, measured or estimated from a sketch.
    converged : bool
        Whether the tolerance was met. True if there was none.
    labels : pandas.Index or None
        The labels of the selected rows, if A had any.

    Examples
    --------
    >>> result = cyarp.row_id([[1.0, 2.0], [0.0, 0.0]], 1, rng=0)
    >>> result.indices, result.W.tolist()
    (array([0]), [[1.0], [0.0]])
    """

    @property
    def W(self) -> Array:
        return self._matrix()

    def interpolate(self, X: MatrixLike) -> Array:
        """Return ``W @ X`` for a vector or matrix with k rows, without W where that is cheaper.

        X may be sparse, and the result is dense. If X has the `labels` of this result, its rows are
        matched by them, in any order. It goes by position with none of them, with a default
        index, or if some are missing and A had only a default index.
        """
        places, values = matched(self.labels, self.indices, X, 0), validate.array("X", X)
        values = values if places is None else values[places]
        return self._times(validate.operand("X", values, self.rank))


class ColumnID(_ID):
    """A column interpolative decomposition, ``A ≈ A[:, indices] @ W``. `column_id` makes one.

    The attributes are those of `RowID`, with W of shape (k, n).

    Examples
    --------
    >>> result = cyarp.column_id([[0.0, 1.0], [0.0, 2.0]], 1, rng=0)
    >>> result.interpolate([5.0])
    array([0., 5.])
    """

    @property
    def W(self) -> Array:
        return self._matrix().T

    def interpolate(self, X: MatrixLike) -> Array:
        """Return ``X @ W`` for a vector or matrix with k columns: all columns from the selected.

        Labelled columns are matched as `RowID.interpolate` matches rows.
        """
        places, values = matched(self.labels, self.indices, X, -1), validate.array("X", X)
        values = values if places is None else values[..., places]
        if values.ndim not in (1, 2) or values.shape[-1] != self.rank:
            raise ValueError(
                f"X must be a vector or matrix with {self.rank} columns, got shape {values.shape}"
            )
        return np.transpose(self._times(validate.operand("X", values.T, self.rank)))


ID = TypeVar("ID", RowID, ColumnID)
