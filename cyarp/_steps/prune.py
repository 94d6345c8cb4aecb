"""Keep only as many rows of a list as a tolerance needs, when W is the projection."""

import numpy as np

from .. import _linalg, _matrix
from .._embedding import sketch_right
from .._threads import spans
from .._types import Array, Indices, Matrix
from . import interpolate
from .estimate import upper_bound
from .interpolate import Interpolant
from .surrogate import Surrogate

FIT_ROUNDING = 16  # in eps: what forming W adds to the error of an exact projection
NORM_ROUNDING = 512  # in eps: the most by which a squared norm from the sketch kernel is off
BLOCK_ENTRIES = 1 << 19


class NestedProjections:
    """The projections of A on the first 0, 1, 2, ... of these rows.

    One pass gives them all, and dropping the last row adds a known amount to the squared error.
    """

    def __init__(self, surrogate: Surrogate, indices: Indices) -> None:
        sketch, team = surrogate.sketch, surrogate.sketch.team
        self.indices, self._sketch = indices, sketch

        def factor(rows: Array) -> tuple[Array, Array]:
            _matrix.rescale(rows, sketch.unit)
            V = _linalg.qr(_linalg.adjoint(rows), overwrite=True)[0]
            checked = _matrix.to_dense(sketch_right(_linalg.adjoint(V), sketch.embedding))
            return V, checked[:, sketch.span(1)]

        V, checked = team.gather_then(indices, sketch.A.rows, factor)
        stored = sketch.A.sparse_everywhere()
        if stored is None:
            self._coordinates: Array | None = sketch.times(V)
            squares = _column_squares(self._coordinates, surrogate.check, checked)
        else:  # the coordinates are dense, and W does not need them
            self._coordinates, squares = None, np.zeros(sum(checked.shape))
            V = np.ascontiguousarray(V)
            for rows in spans(team.local, max(1024, BLOCK_ENTRIES // len(squares))):
                coordinates = _matrix.times(stored[rows], V)
                _matrix.rescale(coordinates, sketch.unit)
                squares += _column_squares(coordinates, surrogate.check[rows], checked)
        along, outside = np.split(team.add(squares), [len(indices)])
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

    def fit(self, k: int) -> Interpolant:
        """W for the first k rows."""
        if self._coordinates is None:
            return interpolate.fit_projection(self._sketch, self.indices[:k])
        return interpolate.fit(self._sketch.A, self._coordinates[:, :k], self.indices[:k])


def _column_squares(coordinates: Array, check: Matrix, checked: Array) -> Array:
    """The squared column norms of the coordinates, and then of what they leave of the check."""
    residual = np.array(_matrix.to_dense(check), order="F")
    _linalg.matmul(coordinates, checked, subtract_from=residual)
    return np.concatenate([_matrix.squared_column_norms(part) for part in (coordinates, residual)])
