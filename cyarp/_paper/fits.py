"""The paper's three ways to fit W: on the basis, on a sketch, and on A itself."""

import math

import numpy as np

from .._base import linalg, matrix, products, rounding
from .._base.types import Array, Indices, Matrix
from .._engine.fit import Fit
from .._engine.interpolant import Interpolant
from .._engine.interpolate import Pseudoinverse, damping_for, fit, from_inverse
from .._engine.sketch import Sketch
from .._sources import Source


def fit_basis(A: Source, Q: Array, indices: Indices) -> Interpolant:
    """W = Q Q[indices]^-1. The inverse is no larger than W, so forming it is backward stable."""
    inverse = A.team.gather_then(indices, Q.__getitem__, linalg.invert)
    return Interpolant.of(A, indices, Q, inverse)


def fit_sketch(
    sketch: Sketch, B: Matrix, indices: Indices, rng: np.random.Generator
) -> Interpolant:
    """The oversampled sketchy fit, on a Gaussian sketch if B has lost a direction of A[indices]."""
    A, k = sketch.A, len(indices)

    def factor(rows: Array) -> tuple[Pseudoinverse, float, float]:
        """With the weights that make up the probe from the other columns, and what they leave of
        it. Only substitution is accurate enough to tell that from rounding."""
        rows, probe = rows[:, :-1], np.array(products.adjoint(rows[:, -1:]), order="F")
        damping = damping_for(rows, float(abs(probe).max()) / 4)
        inverse = Pseudoinverse.of(rows, damping)
        left = products.solve_upper(probe, inverse.R) * damping
        products.solve_upper(left, inverse.R, adjoint=True)
        return inverse, linalg.norm(probe), linalg.norm(left)

    def fetch(local: Indices) -> Array:
        return matrix.dense_side_by_side(matrix.take_rows(B, local), sketch.probe[local])

    inverse, size, left = A.team.gather_then(indices, fetch, factor)
    if left > (noise := rounding.ROW_ERROR * k + math.sqrt(k * A.shape[1])):
        return fit(A, sketch.gaussian(2 * k + 4, rng), indices)
    if size > 4 * noise:  # a direction is cancelled but for far smaller columns of A
        return fit(A, matrix.side_by_side(B, sketch.probe / math.sqrt(B.shape[1])), indices)
    return from_inverse(A, B, indices, inverse)


def fit_projection(sketch: Sketch, indices: Indices) -> Interpolant:
    """W = A pinv(A[indices]), the best W for these rows. It takes a second pass."""
    known, no_probes = sketch.norm**2 if sketch.norm_is_exact else None, np.empty((0, 0))
    return Fit(sketch, indices, 0, no_probes, known).weights(len(indices), shrunk=False, last=True)
