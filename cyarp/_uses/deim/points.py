"""Interpolation points for a basis (DEIM).

Refined points start as those of Q-DEIM (Drmac and Gugercin, arXiv:1505.00370), which is pivoted QR
on the basis. A tall basis gets that only on a shortlist, and then exchanges with all its rows.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import pinv

from ..._base import linalg, matrix, products, rounding
from ..._base.embedding import Block
from ..._base.types import NO_ROWS, Array, DType, Indices, Matrix, Seed
from ..._engine import block, interpolate
from ..._engine.bound import bounded
from ..._engine.certify import residual_squares
from ..._engine.interpolant import Interpolant
from ..._engine.options import Constraints, Decomposition, Options
from ..._engine.refine import Refiner
from ..._engine.sample import uniforms
from ..._engine.sketch import Scaled, take_sketch
from ..._paper.orthonormalize import Basis, nearly_orthonormal, orthonormalize
from ..._paper.volume import constrained_sample
from ..._sources import Source, as_source, wrap
from .extend import extended

ROUNDS = 2  # of exchanges; more lower the constant by only a few percent
CHECKED = 4  # combinations of the basis vectors; their error is either rounding or plain to see
CHECKED_ROWS = 256


def _source(A: Source | Array) -> Source:
    return as_source(A, "basis") if isinstance(A, np.ndarray) else A


def _basis(A: Source | Array, implicit: bool) -> tuple[Basis, Matrix]:
    """An orthonormal basis, and the columns themselves at a safe scale."""
    stored = A if isinstance(A, np.ndarray) else A.in_memory()
    if isinstance(stored, np.ndarray) and (Q := nearly_orthonormal(stored)) is not None:
        return Basis(Q), stored
    A = _source(A)
    columns = take_sketch(A, [Block(A.shape[1], 0)], np.random.default_rng(0)).part(0)
    return orthonormalize(columns, A.team, implicit=implicit)[0], columns


def _mixer(k: int, dtype: DType) -> Array:
    return np.asarray(np.cos(np.arange(k * CHECKED) ** 2.0).reshape(k, CHECKED), dtype)


def _seems_orthonormal(U: Array) -> bool:
    """On a few combinations, at O(mk). That will do where no sampling law rests on it."""
    mixer = _mixer(U.shape[1], U.dtype)
    missed = linalg.norm(products.adjoint_matmul(U, products.matmul(U, mixer)) - mixer)
    return missed <= rounding.reproducible(U.dtype)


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
    target = np.eye(k, dtype=basis.columns.dtype)
    refiner = Refiner(basis.rows, basis.times, target, A.team, constraints, damping)
    return refiner.exchanged(rows, k, ROUNDS, rng)[:k]


def _constant(rows: Array) -> float:
    smallest = float(linalg.lapack("gesvd", rows, compute_uv=False)[1][-1])
    return 1 / smallest if smallest else math.inf


def _error(A: Source, columns: Matrix, W: Interpolant, indices: Indices, is_free: bool) -> float:
    """On the basis vectors. Free points leave only rounding, which is much alike in all rows."""
    m, k = columns.shape
    mixer = _mixer(k, A.dtype)
    if is_free and isinstance(columns, np.ndarray):
        some = np.arange(0, m, m // CHECKED_ROWS + 1)
        check, own = (matrix.times(matrix.take_rows(columns, x), mixer) for x in (some, indices))
        return linalg.norm(check - products.matmul(W.rows(some), own)) / (linalg.norm(check) or 1)
    check = matrix.times(columns, mixer)
    return math.sqrt(residual_squares(W, check, indices, A.team).sum()) / (linalg.norm(check) or 1)


def place_points(A: Source | Array, options: Options, seed: Seed) -> tuple[Decomposition, float]:
    """At least as many rows as A has columns, and the DEIM constant of those rows."""
    k, count, refine = A.shape[1], options.rank, options.refine
    is_small = refine and block.is_small(A)
    is_free = not (len(options.keep) or len(options.exclude))
    if is_small and is_free and count == k:  # Q-DEIM, to which there is nothing to add
        Q = matrix.to_dense(_basis(A, False)[0].columns)
        found = block.decompose(Q, options)
        return found, _constant(Q[found.indices])

    A = _source(A)
    A, constraints = Constraints.of(A.team, options.keep, options.exclude).compact(A, count)
    if refine and isinstance(columns := A.in_memory(), np.ndarray) and _seems_orthonormal(columns):
        basis = Basis(columns)
    else:
        basis, columns = _basis(A, count == k and not is_small)
    # Far below the singular values of the selected rows, which good points keep near 1 / sqrt(m).
    damping = 0.01 / math.sqrt(A.placement.original.height)
    rng, indices, W = np.random.default_rng(seed), constraints.keep, None
    if len(indices) < k and is_small:
        pivoting = options._replace(rank=k, keep=indices, exclude=constraints.excluded)
        found = block.decompose(matrix.to_dense(basis.columns), pivoting)
        assert found.W is not None
        indices, W = found.indices, Interpolant.of(A, found.indices, found.W.B, None)
    elif len(indices) < k and refine:
        indices = _shortlisted(A, basis, constraints, damping, rng)
    elif len(indices) < k:
        indices = constrained_sample(basis, A.team, constraints, rng)

    if count > k:
        U = matrix.to_dense(basis.columns)
        if refine:
            indices = extended(U, indices, count, constraints.excluded, damping)
        else:  # this makes a volume sample of `count` rows
            free = np.delete(np.arange(len(U)), np.concatenate([indices, constraints.excluded]))
            indices = np.append(indices, rng.choice(free, count - len(indices), replace=False))
        W = Interpolant.of(A, NO_ROWS, U, pinv(U[indices], check_finite=False)).formed()
    elif W is None:
        B = basis.columns
        B = B if isinstance(B, np.ndarray) else matrix.with_dtype(B, A.dtype)

        def fit(rows: Indices) -> tuple[Interpolant, Array]:
            inverse = interpolate.Pseudoinverse.of(matrix.take_rows(B, rows))
            return interpolate.from_inverse(A, B, rows, inverse).formed(), inverse.R

        W, R = fit(indices)
        if refine:
            held = Scaled(replace(wrap(B, ""), placed=A.placed), 1)
            indices, W, _ = bounded(indices, W, R, held, constraints, 0, fit)

    error, rows = _error(A, columns, W, indices, is_free), A.placement.original_indices(indices)
    found = Decomposition(rows, W, error, route="qr" if refine else "sketch")
    return found, _constant(basis.rows(indices))
