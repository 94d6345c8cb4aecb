"""Keep only as many rows of a list as a tolerance needs, when W is the projection."""

import math
from itertools import starmap

import numpy as np

from ..._base import linalg, matrix
from ..._base.embedding import sketch_right
from ..._base.types import Array, Indices, Matrix
from ..fit import interpolate
from ..fit.estimate import upper_bound
from ..fit.interpolant import Interpolant
from ..sketch.surrogate import Surrogate

BASIS_ROUNDING = 2  # in eps: how far the computed span of the rows can move an error
# How far a squared norm from the sketch kernel can be off: in eps for its short sums, and
# relatively for its running total, which is in double precision.
NORM_ROUNDING, TOTAL_ROUNDING = 512, 2.0**-38


def _most_credit(R: Array) -> Array:
    """How much each row can take off the squared error, from the R factor of the rows.

    If what it adds to those before it is lost in rounding, as for a duplicate, its direction is an
    accident that W cannot use for other rows. Otherwise there is no limit.
    """
    added, lengths = np.abs(R.diagonal()).astype(float), np.sqrt(matrix.squared_column_norms(R))
    noise = linalg.eps(R.dtype) * (16 * lengths + 4 * lengths.max())
    return np.where(added > noise, np.inf, added**2)


class NestedProjections:
    """The projections of A on the first 0, 1, 2, ... of these rows.

    One pass gives them all, and dropping the last row adds a known amount to the squared error.
    """

    def __init__(self, surrogate: Surrogate, indices: Indices) -> None:
        sketch, team = surrogate.sketch, surrogate.sketch.team
        self.indices, self._sketch = indices, sketch

        def basis(rows: Array) -> tuple[Array, Array]:
            matrix.rescale(rows, sketch.unit)
            V, R = linalg.qr(linalg.adjoint(rows), overwrite=True)
            return V, _most_credit(R)

        V, most = team.gather_then(indices, sketch.A.rows, basis)
        stored = sketch.A.sparse_everywhere()
        self._coordinates: Array | None = None  # dense, and the W of a sparse A does without them
        if stored is None:
            self._coordinates = sketch.times(V)
            along = team.add(matrix.squared_column_norms(self._coordinates))
        else:
            along = team.add(matrix.product_column_norms(stored, V * sketch.unit))
        self._V, self._dropped = V, np.append(along[::-1].cumsum()[::-1], 0)
        self._dropped[1:] += np.maximum(along - most, 0).cumsum()

        # The squared error with all the rows: an estimate, and a confident bound.
        # Pythagoras is free and needs next to no margin, but drowns below sqrt(eps).
        share = NORM_ROUNDING * linalg.eps(V.dtype) + TOTAL_ROUNDING
        doubt = share * sketch.norm**2 if sketch.norm_is_exact else math.inf
        self._outside = sketch.norm**2 - self._dropped[0]
        self._bound = max(0, self._outside + doubt)
        if self._outside < 100 * doubt:
            squares = self._check_residuals(surrogate.check)
            self._bound = min(self._bound, upper_bound(squares, surrogate.check_is_exact))
            self._outside = min(self._bound, squares.sum())

    def _bounds(self, outside: float) -> Array:
        """The errors of the first 0, 1, ..., k rows, with an allowance for rounding."""
        # Rounding in W grows like sqrt(k), and acts along the kept rows: at right angles to the
        # error of the projection.
        unit = linalg.eps(self._V.dtype) * self._sketch.norm
        in_w = interpolate.MAX_ERROR_GROWTH**2 + np.arange(len(self._dropped))
        squares = outside + self._dropped + in_w * unit**2
        bounds: Array = np.sqrt(squares) + BASIS_ROUNDING * unit
        if len(self.indices) == self._sketch.team.height:  # W is a permutation
            bounds[-1] = 0
        return bounds

    def errors(self, k: int) -> tuple[float, float]:
        """A confident bound on the error of the first k rows, and an estimate of it."""
        bound = float(self._bounds(self._bound)[k])
        return bound, min(bound, math.sqrt(self._outside + self._dropped[k]))

    def fewest(self, error: float, rtol: float) -> int | None:
        """How many rows are sure to meet this error or this relative one, if any are."""

        def count(outside: float) -> float:
            # An operator does not reveal its norm. But the relative error grows with the part
            # outside, so one bound on that serves above and below the line.
            met = self._bounds(outside) <= max(error, rtol * math.sqrt(outside + self._dropped[0]))
            return max(int(met.argmax()), 1) if met.any() else math.inf

        k = count(self._bound)
        # On a plateau of noise, a thin margin costs many rows. A further pass does away with it.
        if k > 1.125 * count(max(2 * self._outside - self._bound, 0)) + 2:
            self._measure()
            k = count(self._bound)
        return int(k) if k < math.inf else None

    def _measure(self) -> None:
        """Find the norm of A - A V V* entry by entry, if A is stored densely."""
        sketch, team, coordinates = self._sketch, self._sketch.team, self._coordinates
        tiles, back = sketch.A.tiles("measuring the error"), linalg.adjoint(self._V)
        if not all(team.everyone(tiles is not None)):
            return
        assert tiles is not None
        assert coordinates is not None

        def square(rows: slice, columns: slice, tile: Array) -> float:
            residual = np.multiply(tile, sketch.unit, order="F")
            linalg.matmul(coordinates[rows], back[:, columns], subtract_from=residual)
            return float(matrix.squared_column_norms(residual).sum())

        share = team.each(lambda: sum(starmap(square, tiles)))
        self._outside = self._bound = sum(team.everyone(share))

    def _check_residuals(self, check: Matrix) -> Array:
        """The squared column norms of the independent sketch of A - A V V*."""
        sketch, V = self._sketch, self._V
        mixed = matrix.to_dense(sketch_right(linalg.adjoint(V), sketch.embedding))
        checked = mixed[:, sketch.span(1)]
        if self._coordinates is None:
            residual = sketch.times(linalg.matmul(V, checked))
        else:
            residual = linalg.matmul(self._coordinates, checked)
        residual -= matrix.to_dense(check)
        return sketch.team.add(matrix.squared_column_norms(residual))

    def fit(self, k: int) -> Interpolant:
        """W for the first k rows."""
        if self._coordinates is None:
            return interpolate.fit_projection(self._sketch, self.indices[:k])
        return interpolate.fit(self._sketch.A, self._coordinates[:, :k], self.indices[:k])
