"""The projection on every leading part of a list of rows, and its true error."""

import math
from typing import cast

import numpy as np

from .._base import linalg, matrix, rounding
from .._base.embedding import sketch_right
from .._base.types import CSR, Array, Indices, Matrix
from . import interpolate
from .certify import measured_square, upper_bound
from .interpolant import Interpolant
from .surrogate import Surrogate


def _most_credit(R: Array) -> Array:
    """How much each row can take off the squared error, from the R factor of the rows.

    If what it adds to those before it is lost in rounding, as for a duplicate, its direction is an
    accident that W cannot use for other rows. Otherwise there is no limit.
    """
    added, lengths = np.abs(R.diagonal()).astype(float), np.sqrt(matrix.squared_column_norms(R))
    noise = rounding.eps(R.dtype) * rounding.ROW_ERROR * (lengths + lengths.max() / 4)
    return np.where(added > noise, np.inf, added**2)


class NestedProjections:
    """The projections of A on the first 0, 1, 2, ... of these rows.

    One pass gives them all, and dropping the last row adds a known amount to the squared error.
    """

    def __init__(self, surrogate: Surrogate, indices: Indices, kept: int = 0) -> None:
        sketch, team = surrogate.sketch, surrogate.sketch.team
        self.indices, self._sketch = indices, sketch
        self._eps = rounding.eps(sketch.A.dtype) * sketch.norm

        def basis(rows: Array) -> tuple[Array, Array]:
            matrix.rescale(rows, sketch.unit)
            # Useless rows come last, unless they are kept. Those must not get a direction at all.
            useful = np.arange(kept, len(rows))
            if kept:
                sound = linalg.independent_rows(rows[:kept], rounding.ROW_ERROR * linalg.norm(rows))
                useful = np.append(sound, useful)
            V, most = np.zeros(rows.shape[::-1], rows.dtype, order="F"), np.zeros(len(rows))
            if len(useful):
                V[:, useful], R = linalg.qr(linalg.adjoint(rows[useful]), overwrite=True)
                most[useful] = _most_credit(R)
            return V, most

        V, most = team.gather_then(indices, sketch.A.rows, basis)
        stored = sketch.A.sparse_everywhere()
        self._coordinates: Array | None = None  # dense, and the W of a sparse A does without them
        if stored is None:
            self._coordinates = sketch.times(V)
            along = team.add(matrix.squared_column_norms(self._coordinates))
        else:
            along = team.add(matrix.product_column_norms(stored, V * sketch.unit))
        # What the rows after the first k could still take off, and that plus what none can.
        self._V, self._to_gain = V, np.append(np.minimum(along, most)[::-1].cumsum()[::-1], 0)
        self._dropped = self._to_gain + np.maximum(along - most, 0).sum()

        # The squared error with all the rows: an estimate, and a confident bound.
        # Pythagoras is free and needs next to no margin, but drowns below sqrt(eps).
        share = rounding.square_error(V.dtype)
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
        in_w = rounding.FIT_GROWTH**2 + np.arange(len(self._dropped))
        squares = outside + self._dropped + in_w * self._eps**2
        bounds: Array = np.sqrt(squares) + rounding.SPAN_ERROR * self._eps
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

    def numerical_rank(self, error: float) -> int:
        """After how many rows the rest add only rounding errors, and well under this error."""
        noise = min(
            max(error / math.sqrt(2), 2 * rounding.SPAN_ERROR * self._eps), self._sketch.floor
        )
        return int((self._to_gain <= noise**2).argmax())

    def gram(self) -> Array:
        """That of A's coordinates along the rows, of which the first k leave out the last block."""
        sketch, stored = self._sketch, self._sketch.A.in_memory()
        if self._coordinates is not None:
            return sketch.team.add(linalg.hermitian_gram(self._coordinates))
        product = matrix.normal_product(cast(CSR, stored), self._V * sketch.unit) * sketch.unit
        return sketch.team.add(linalg.adjoint_matmul(self._V, product))

    def _measure(self) -> None:
        def factors() -> tuple[Array, Array]:
            assert self._coordinates is not None
            return self._coordinates, linalg.adjoint(self._V)

        if (square := measured_square(self._sketch, factors)) is not None:
            self._outside = self._bound = square

    def _check_residuals(self, check: Matrix) -> Array:
        """The squared column norms of the independent sketch of A - A V V*."""
        sketch, V = self._sketch, self._V
        mixed = matrix.to_dense(sketch_right(linalg.adjoint(V), sketch.embedding))
        checked = mixed[:, sketch.span(0)]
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
