"""The paper's three ways to fit W: on the basis, on a sketch, and on A itself."""

import math

import numpy as np

from .._base import linalg, matrix
from .._base.types import Array, Indices, Matrix
from .._engine.fit import Fit
from .._engine.interpolant import Interpolant
from .._engine.interpolate import fit, from_inverse, pseudoinverse
from .._engine.sketch import Sketch
from .._sources import Source


def fit_basis(A: Source, Q: Array, indices: Indices) -> Interpolant:
    """W = Q Q[indices]^-1. The inverse is no larger than W, so forming it is backward stable."""
    identity = np.eye(len(indices), dtype=Q.dtype)
    inverse = A.team.gather_then(indices, Q.__getitem__, lambda rows: linalg.solve(rows, identity))
    return Interpolant.of(A, indices, Q, inverse)


def fit_sketch(
    sketch: Sketch, B: Matrix, indices: Indices, rng: np.random.Generator
) -> Interpolant:
    """The oversampled sketchy fit, on a Gaussian sketch if B has lost a direction of A[indices]."""
    inverse = pseudoinverse(sketch.A, B, indices, sketch.probe)
    if inverse.lost_direction:
        return fit(sketch.A, sketch.gaussian(2 * len(indices) + 4, rng), indices)
    if inverse.weak_direction:
        return fit(sketch.A, matrix.side_by_side(B, sketch.probe / math.sqrt(B.shape[1])), indices)
    return from_inverse(sketch.A, B, indices, inverse)


def fit_projection(sketch: Sketch, indices: Indices) -> Interpolant:
    """W = A pinv(A[indices]), the best W for these rows. It takes a second pass."""
    known, no_probes = sketch.norm**2 if sketch.norm_is_exact else None, np.empty((0, 0))
    return Fit(sketch, indices, 0, no_probes, known).weights(len(indices), shrunk=False, last=True)
