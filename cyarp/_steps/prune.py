"""Keep only as many of the selected rows as a tolerance needs, when W is the projection."""

import numpy as np
from scipy.linalg import qr

from .. import _linalg, _matrix
from .._embedding import sketch_right
from .._types import Array, Indices
from .estimate import upper_bound
from .surrogate import Surrogate

FIT_ROUNDING = 16  # in eps: what forming W adds to the error of an exact projection
NORM_ROUNDING = 512  # in eps: the most by which a squared norm from the sketch kernel is off


def greedy_order(columns: Array) -> Indices:
    """The order in which pivoted QR takes these columns, which are column-major and tall."""
    pivots = _cholesky_order(columns)
    if pivots is not None:
        return pivots
    R = _linalg.r_factor(columns.copy(order="F"))
    return qr(R, mode="r", pivoting=True, check_finite=False)[1].astype(np.intp)


def _cholesky_order(columns: Array) -> Indices | None:
    """The same from the Gram matrix, unless a residual has lost half of its digits there."""
    gram = _linalg.gram(columns)
    try:
        L, pivots, _ = _linalg.lapack("pstrf", gram, tol=0, lower=True)
    except np.linalg.LinAlgError:
        return None
    order: Indices = pivots.astype(np.intp) - 1
    kept = np.abs(L.diagonal()) ** 2 / gram.diagonal().real[order]
    return order if kept.min() > np.sqrt(_linalg.eps(L.dtype)) else None


class NestedProjections:
    """The projections of A on the leading rows of a selection, put in pivoted QR order.

    One pass gives them all, and dropping a row adds a known amount to the squared error.
    """

    def __init__(self, surrogate: Surrogate, indices: Indices) -> None:
        sketch, team = surrogate.sketch, surrogate.sketch.team

        def order(rows: Array) -> tuple[Indices, Array, Array]:
            _matrix.rescale(rows, sketch.unit)
            pivots = greedy_order(np.asfortranarray(_linalg.adjoint(rows)))
            V = _linalg.qr(_linalg.adjoint(rows[pivots]), overwrite=True)[0]
            checked = _matrix.to_dense(sketch_right(_linalg.adjoint(V), sketch.embedding))
            return indices[pivots], V, checked[:, sketch.span(1)]

        self.indices, V, checked = team.gather_then(indices, sketch.A.rows, order)
        self.coordinates = sketch.times(V)
        residual = np.array(_matrix.to_dense(surrogate.check), order="F")
        _linalg.matmul(self.coordinates, checked, subtract_from=residual)
        outside = team.add(_matrix.squared_column_norms(residual))
        along = team.add(_matrix.squared_column_norms(self.coordinates))
        dropped = np.append(along[::-1].cumsum()[::-1], 0)

        eps, bound = _linalg.eps(V.dtype), float(upper_bound(outside, surrogate.check_is_exact))
        if sketch.norm_is_exact:  # Pythagoras needs no margin, but drowns below sqrt(eps)
            bound = min(bound, max(0, sketch.norm**2 * (1 + NORM_ROUNDING * eps) - dropped[0]))
        #: The errors of the first 0, 1, ..., k rows: estimates, and confident bounds.
        self.estimates = np.sqrt(min(outside.sum(), bound) + dropped)
        self.bounds = np.sqrt(bound + dropped) + FIT_ROUNDING * eps * sketch.norm
        if len(indices) == team.height:  # W is a permutation
            self.estimates[-1] = self.bounds[-1] = 0

    def fewest(self, tolerance: float) -> int:
        """How many rows meet the tolerance; all of them if none do."""
        enough = self.bounds <= tolerance
        return max(1, int(enough.argmax())) if enough.any() else len(self.indices)


def with_heavy_rows(surrogate: Surrogate, indices: Indices, count: int) -> Indices:
    """The selection and the `count` longest rows outside it, which cannot raise its error.

    A sample now and then misses a heavy row, for which many light ones would have to make up.
    """
    team = surrogate.sketch.team
    squares = _matrix.squared_row_norms(surrogate.columns)
    others = np.delete(np.arange(len(squares)), team.own(indices)[1])
    longest = others[np.argsort(-squares[others], kind="stable")[:count]]
    shares = team.everyone((longest + team.first, squares[longest]))
    rows, weights = (np.concatenate(part) for part in zip(*shares, strict=True))
    return np.append(indices, rows[np.argsort(-weights, kind="stable")[:count]])
