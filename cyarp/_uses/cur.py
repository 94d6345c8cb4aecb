"""CUR: a selection of rows, one of columns, and the best matrix between them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import pinv
from scipy.sparse import csr_array

from .._base import linalg, matrix, products, rounding
from .._base.embedding import sketch_right
from .._base.types import Array, Indices, Matrix
from .._engine.certify import check_block
from .._engine.cross.lines import Cross, padded
from .._engine.cross.widen import Attempt, by_entries, on_cross
from .._engine.options import Decomposition, Options, Route, Tolerance
from .._engine.sketch import take_sketch
from .._sources import EntrySource, Source, wrap
from . import tall
from .route import choose_route, run


class Factors(NamedTuple):
    sides: list[Decomposition]  # the selections of rows and of columns
    C: Matrix
    U: Array
    R: Matrix
    left: Array  # an orthonormal basis for the columns of C
    right: Array  # the approximation is left @ right
    error: float = math.nan
    converged: bool = True
    route: Route = "sketch"


def _take(A: Source, indices: Indices) -> Matrix:
    stored = A.in_memory()
    return A.rows(indices) if stored is None else stored[indices]


def _half(tolerance: Tolerance | None) -> Tolerance | None:
    """The squared errors of the two projections at most add up."""
    if tolerance is None:
        return None
    return Tolerance(tolerance.rtol / 2**0.5, tolerance.atol / 2**0.5, tolerance.spectral)


def _checked(A: Source, found: Factors, options: Options, rng: np.random.Generator) -> Factors:
    """With its error. The selections have met the tolerance, but rounding in U comes on top."""
    left, right, tolerance = found.left, found.right, options.tolerance
    if A.shape[0] > A.shape[1] and tall.should_stream(A, options):  # sketch the long side away
        A, left, right = A.transposed(), right.T, left.T
    sketch = take_sketch(A, [check_block(A)], rng)
    residual = np.array(matrix.to_dense(sketch.part(0)), order="F")
    if right.size:
        checked = matrix.rescale(sketch_right(right, sketch.embedding), sketch.unit)
        products.matmul(left, matrix.to_dense(checked), subtract_from=residual)
    error, converged = linalg.norm(residual), found.converged
    if tolerance:
        size, missed = sketch.norm, error
        if tolerance.spectral:
            size, missed = map(linalg.spectral_norm, (found.right * sketch.unit, residual))
        noise = rounding.FIT_GROWTH * rounding.eps(A.dtype) * size
        converged &= not tolerance.allowed(size, sketch.unit) < min(missed, noise)
    return found._replace(error=error / (sketch.norm or 1), converged=converged)


def _assembled(
    A: Source, both: list[Options], sides: list[Decomposition], times: Callable[[Array], Array]
) -> Factors:
    """From the two selections, and products with A. The error is still to be measured."""
    if not all(len(side.indices) for side in sides):  # then U is empty, and only `keep` counts
        sides = [side._replace(indices=x.keep) for side, x in zip(sides, both, strict=True)]
    R, stored = _take(A, sides[0].indices), _take(A.transposed(), sides[1].indices).T
    C = stored if isinstance(stored, np.ndarray) else csr_array(stored)
    left, column_factor = linalg.qr(matrix.to_dense(C))
    V, row_factor = linalg.qr(products.adjoint(matrix.to_dense(R)))
    core = products.adjoint_matmul(left, times(V))
    U = products.matmul(pinv(column_factor), core)
    U = products.matmul(U, products.adjoint(pinv(row_factor)))
    converged = all(side.converged for side in sides)
    right = products.matmul(core, products.adjoint(V))
    return Factors(sides, C, U, R, left, right, converged=converged, route=sides[0].route)


def _by_entries(A: EntrySource, both: list[Options], rng: np.random.Generator) -> Factors | None:
    """One cross serves for the rows, the columns and U."""

    def attempt(cross: Cross, tolerance: Tolerance | None) -> Attempt[Factors]:
        sides = [
            on_cross(Y, options, _half(tolerance), rng)._replace(W=None)
            for options, Y in zip(both, (cross.Y, cross.flipped()), strict=True)
        ]
        found, rank = _assembled(A, both, sides, cross.times), max(len(x.indices) for x in sides)
        error = math.hypot(*(side.error for side in sides))
        return Attempt(
            found, sides[0].indices, rank, error, found.converged, lambda: (found.left, found.right)
        )

    start = padded(both[0].keep, len(both[1].keep), A.shape[0], rng)  # room for kept columns too
    if (verdict := by_entries(A, both[0], start, attempt, rng, needs_v=True)) is None:
        return None
    return verdict[0]._replace(error=verdict[1], converged=verdict[2], route="cross")


def decompose(A: Source, both: list[Options], rng: np.random.Generator) -> Factors:
    """With the options for the rows and for the columns."""
    if isinstance(A, EntrySource) and choose_route(A, both[0]) == "cross":
        A = A.thrifty()
        return _by_entries(A, both, rng) or decompose(wrap(A.dense()), both, rng)
    sides = [
        run(B, x._replace(tolerance=_half(x.tolerance)), rng, "rows")._replace(W=None)
        for B, x in zip((A, A.transposed()), both, strict=True)
    ]
    found = _assembled(A, both, sides, lambda V: A.in_one_pass("a product", lambda: A.times(V)))
    return _checked(A, found, both[0], rng) if min(A.shape) else found._replace(error=0.0)
