"""Interpolation points for a basis (DEIM).

Refined points start as those of Q-DEIM (Drmac and Gugercin, arXiv:1505.00370), which is pivoted QR
on the basis. A tall basis gets that only on a shortlist, and then exchanges with all its rows.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import pinv

from ..._base import linalg, matrix
from ..._base.embedding import Block
from ..._base.types import NO_ROWS, Array, Indices, Matrix, Seed
from ..._engine import block, interpolate
from ..._engine.bound import bounded
from ..._engine.certify import residual_squares
from ..._engine.constraints import Constraints
from ..._engine.interpolant import Interpolant
from ..._engine.options import Decomposition, Options
from ..._engine.refine import Refiner
from ..._engine.sample import uniforms
from ..._engine.sketch import Scaled, take_sketch
from ..._paper.orthonormalize import Basis, nearly_orthonormal, orthonormalize
from ..._paper.volume import constrained_sample
from ..._sources import Source, wrap
from .extend import extended

ROUNDS = 2  # of exchanges; more lower the constant by only a few percent
CHECKED = 4  # combinations of the basis vectors; their error is either rounding or plain to see


def _basis(A: Source, implicit: bool) -> tuple[Basis, Matrix]:
    """An orthonormal basis, and the columns themselves at a safe scale."""
    stored = A.in_memory()
    if isinstance(stored, np.ndarray) and (Q := nearly_orthonormal(stored)) is not None:
        return Basis(Q), stored
    columns = take_sketch(A, [Block(A.shape[1], 0)], np.random.default_rng(0)).part(0)
    return orthonormalize(columns, A.team, implicit=implicit)[0], columns


def _shortlisted(
    A: Source, basis: Basis, constraints: Constraints, damping: float, rng: np.random.Generator
) -> Indices:
    k, keep = basis.width, constraints.keep
    leverage, barred = basis.leverage(), np.append(constraints.excluded, keep)
    leverage += np.finfo(float).tiny
    leverage[barred], count = 0, 6 * k + 512
    drawn = A.team.heaviest(leverage / uniforms(A, rng), count)
    # Where all rows are much alike, a sample lacks the longest, which are the ones that QR takes.
    listed = np.append(keep, np.union1d(drawn, A.team.heaviest(leverage, count // 2)))
    options = Options(k, "greedy", None, refine=True, keep=np.arange(len(keep)))
    rows = listed[block.decompose(basis.rows(listed), options).indices]
    # With the identity as the target, the error is the Frobenius norm of the inverse, damped.
    refiner = Refiner(basis, np.eye(k, dtype=basis.dtype), A.team, constraints, damping)
    return refiner.exchanged(rows, k, ROUNDS, rng)[:k]


def place_points(A: Source, options: Options, seed: Seed) -> tuple[Decomposition, float]:
    """At least as many rows as A has columns, and the DEIM constant of those rows."""
    k, count, refine = A.shape[1], options.rank, options.refine
    is_small = refine and block.is_small(A)
    A, constraints = Constraints.of(A.team, options.keep, options.exclude).compact(A, count)
    basis, columns = _basis(A, count == k and not is_small)
    # Far below the singular values of the selected rows, which good points keep near 1 / sqrt(m).
    damping = 0.01 / math.sqrt(A.placement.original.height)

    rng = None if refine else np.random.default_rng(seed)  # which would slow a small basis down
    indices, W, error = constraints.keep, None, None
    if len(indices) < k and is_small:
        found = block.decompose(
            matrix.to_dense(basis.columns),
            Options(k, "greedy", None, refine=True, keep=indices, exclude=constraints.excluded),
        )
        assert found.W is not None
        indices, W = found.indices, Interpolant.of(A, found.indices, found.W.B, None)
        error = found.error if count == k and not constraints.bind(A.team) else None
    elif len(indices) < k and rng:
        indices = constrained_sample(basis, A.team, constraints, rng)
    elif len(indices) < k:
        indices = _shortlisted(A, basis, constraints, damping, np.random.default_rng(seed))

    if count > k:
        U = matrix.to_dense(basis.columns)
        if rng is None:
            indices = extended(U, indices, count, constraints.excluded, damping)
        else:  # this makes a volume sample of `count` rows
            free = np.delete(np.arange(len(U)), np.concatenate([indices, constraints.excluded]))
            indices = np.append(indices, rng.choice(free, count - len(indices), replace=False))
        W = Interpolant.of(A, NO_ROWS, U, pinv(U[indices], check_finite=False)).formed()
    elif W is None:
        B = basis.columns
        B = B if isinstance(B, np.ndarray) else matrix.with_dtype(B, A.dtype)

        def fit(rows: Indices) -> tuple[Interpolant, Array]:
            inverse = interpolate.pseudoinverse(A, B, rows, None)
            return interpolate.from_inverse(A, B, rows, inverse).formed(), inverse.R

        W, R = fit(indices)
        if refine:
            held = Scaled(replace(wrap(B, ""), placed=A.placed), 1)
            indices, W, _ = bounded(indices, W, R, held, constraints, 0, fit)

    if error is None:
        mixer = np.cos(np.arange(k * CHECKED) ** 2.0).reshape(k, CHECKED)
        check = matrix.times(columns, mixer.astype(A.dtype))
        error = math.sqrt(residual_squares(W, check, indices, A.team).sum())
        error /= linalg.norm(check) or 1
    smallest = float(linalg.lapack("gesdd", basis.rows(indices), compute_uv=False)[1][-1])
    indices = A.placement.original_indices(indices)
    found = Decomposition(indices, W, error, route="qr" if refine else "sketch")
    return found, 1 / smallest if smallest else math.inf
