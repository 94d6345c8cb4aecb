"""Interpolation points for a basis (DEIM)."""

import math

import numpy as np
from scipy.linalg import cholesky, pinv, svd, svdvals

from .._base import linalg, matrix
from .._base.embedding import Block
from .._base.types import NO_ROWS, Indices
from .._sources import Source
from .._steps.fit.interpolant import Interpolant
from .._steps.refine.bound import bounded
from .._steps.refine.extend import extended
from .._steps.refine.refiner import Refiner
from .._steps.select.constraints import Constraints
from .._steps.sketch.one_pass import take_sketch
from .._steps.sketch.orthonormalize import Basis, orthonormalize
from .fixed_rank import check_block, packaged
from .options import Decomposition, Options
from .selection import Chooser, Selection

REWEIGHTINGS = 4  # more lower the constant by only a few percent


def _refined(basis: Basis, indices: Indices, chooser: Chooser, damping: float) -> Indices:
    """Exchanges lower |target inv(U[indices])| in the Frobenius norm. To reach the 2-norm, the
    target gains weight in the directions in which the points before were weak."""
    sketch, _, constraints, rng = chooser
    weights, found = np.eye(basis.width, dtype=basis.dtype), []
    for _ in range(REWEIGHTINGS):
        target = cholesky(weights, check_finite=False)
        refiner = Refiner(basis, target, sketch.team, constraints, damping)
        indices = refiner.exchanged(indices, len(indices), rng)
        _, s, Vh = svd(basis.rows(indices), check_finite=False)
        found.append((s[-1], indices))
        weakness = Vh * ((s[-1] + damping) / (s + damping))[:, None] ** 2
        weights = weights + 2 * linalg.adjoint_matmul(weakness, weakness)
    return max(found, key=lambda pair: pair[0])[1]


def place_points(
    A: Source, count: int, refine: bool, rng: np.random.Generator, constraints: Constraints
) -> tuple[Decomposition, float]:
    """At least as many rows as A has columns, and the DEIM constant of those rows."""
    k = A.shape[1]
    A, constraints = constraints.compact(A, count)
    sketch, team = take_sketch(A, [Block(k, 0), check_block(A)], rng), A.team
    basis = orthonormalize(sketch.part(0), team, implicit=count == k)[0]
    chooser = Chooser(sketch, Options(k, "rejection", "basis"), constraints, rng)
    # The error of the identity is then damping^2 |pinv(U[indices])|^2 in the Frobenius norm, as
    # long as this is far below the singular values, which good points keep near 1 / sqrt(m).
    damping = 0.01 / math.sqrt(A.placement.original.height)

    indices = constraints.keep
    if len(indices) < k:
        indices = chooser.sample(basis).indices
        if refine:
            indices = _refined(basis, indices, chooser, damping)

    if count == k:
        W = chooser.fit(Selection(indices, basis))
        if refine:
            W, indices, _ = bounded(W, indices, team, constraints)
    else:
        U = matrix.to_dense(basis.columns)
        if refine:
            indices = extended(U, indices, count, constraints.excluded, damping)
        else:  # this makes a volume sample of `count` rows
            free = np.delete(np.arange(len(U)), np.concatenate([indices, constraints.excluded]))
            indices = np.append(indices, rng.choice(free, count - len(indices), replace=False))
        W = Interpolant.of(A, NO_ROWS, U, pinv(U[indices], check_finite=False))
    smallest = float(svdvals(basis.rows(indices), check_finite=False)[-1])
    return packaged(sketch, indices, W, sketch.part(1)), 1 / smallest if smallest else math.inf
