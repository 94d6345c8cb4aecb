"""Keep only as many rows of a list as a tolerance needs, when W is the projection."""

import math

import numpy as np

from .. import _linalg, _matrix
from .._embedding import sketch_right
from .._types import Array, Indices, Matrix
from . import interpolate
from .estimate import upper_bound
from .interpolate import Interpolant
from .surrogate import Surrogate

FIT_ROUNDING = 16  # in eps: what forming W adds to the error of an exact projection
NORM_ROUNDING = 512  # in eps: the most by which a squared norm from the sketch kernel is off


class NestedProjections:
    """The projections of A on the first 0, 1, 2, ... of these rows.

    One pass gives them all, and dropping the last row adds a known amount to the squared error.
    """

    def __init__(self, surrogate: Surrogate, indices: Indices) -> None:
        sketch, team = surrogate.sketch, surrogate.sketch.team
        self.indices, self._sketch = indices, sketch

        def basis(rows: Array) -> Array:
            _matrix.rescale(rows, sketch.unit)
            return _linalg.qr(_linalg.adjoint(rows), overwrite=True)[0]

        V = team.gather_then(indices, sketch.A.rows, basis)
        stored = sketch.A.sparse_everywhere()
        self._coordinates: Array | None = None  # dense, and the W of a sparse A does without them
        if stored is None:
            self._coordinates = sketch.times(V)
            along = team.add(_matrix.squared_column_norms(self._coordinates))
        else:
            along = team.add(_matrix.product_column_norms(stored, V * sketch.unit))
        dropped = np.append(along[::-1].cumsum()[::-1], 0)

        # Pythagoras is free and needs next to no margin, but drowns below sqrt(eps).
        eps = _linalg.eps(V.dtype)
        doubt = NORM_ROUNDING * eps * sketch.norm**2 if sketch.norm_is_exact else math.inf
        outside = sketch.norm**2 - dropped[0]
        bound = max(0, outside + doubt)
        if outside < 100 * doubt:
            squares = self._check_residuals(V, surrogate.check)
            bound = min(bound, upper_bound(squares, surrogate.check_is_exact))
            outside = min(bound, squares.sum())
        #: The norm of A if the bounds were attained, for operators, which do not reveal it. The
        #: relative error grows with the part outside, so bounds / norm is a confident bound on it.
        self.norm = math.sqrt(dropped[0] + bound)
        #: The errors of the first 0, 1, ..., k rows: estimates, and confident bounds.
        self.estimates = np.sqrt(outside + dropped)
        self.bounds = np.sqrt(bound + dropped) + FIT_ROUNDING * eps * sketch.norm
        if len(indices) == team.height:  # W is a permutation
            self.estimates[-1] = self.bounds[-1] = 0

    def _check_residuals(self, V: Array, check: Matrix) -> Array:
        """The squared column norms of the independent sketch of A - A V V*."""
        sketch = self._sketch
        mixed = _matrix.to_dense(sketch_right(_linalg.adjoint(V), sketch.embedding))
        checked = mixed[:, sketch.span(1)]
        if self._coordinates is None:
            residual = sketch.times(_linalg.matmul(V, checked))
        else:
            residual = _linalg.matmul(self._coordinates, checked)
        residual -= _matrix.to_dense(check)
        return sketch.team.add(_matrix.squared_column_norms(residual))

    def fit(self, k: int) -> Interpolant:
        """W for the first k rows."""
        if self._coordinates is None:
            return interpolate.fit_projection(self._sketch, self.indices[:k])
        return interpolate.fit(self._sketch.A, self._coordinates[:, :k], self.indices[:k])
