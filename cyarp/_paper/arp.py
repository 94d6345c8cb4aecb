"""The route "sketch" at a fixed rank: the paper's Algorithm 1 and baselines, and the default."""

import math

import numpy as np

from .._base.embedding import Block
from .._base.types import Array, Indices, Matrix
from .._engine import interpolate
from .._engine.certify import residual_squares
from .._engine.constraints import Constraints
from .._engine.interpolant import Interpolant
from .._engine.options import Decomposition, Options
from .._engine.refine import pool_size
from .._engine.sketch import Sketch, take_sketch
from .._sources import Source
from .orthonormalize import Basis
from .refinement import Refinement
from .selection import Chooser

CHECK_WIDTH, CHECK_ZETA = 32, 2


def check_block(A: Source) -> Block:
    """The sketch on which the error is estimated."""
    return Block.for_rows_of(A.shape[1], CHECK_WIDTH, CHECK_ZETA)


def fit_width(k: int) -> int:
    """A fit on d columns has at most sqrt(1 + k / (d - k)) times the projection's error: 1.22."""
    return 3 * k + 40


def packaged(
    sketch: Sketch, indices: Indices, W: Interpolant | None, check: Matrix | None
) -> Decomposition:
    error = math.nan
    if W is not None and check is not None:
        W = W.for_products()
        squares = residual_squares(W, check, indices, sketch.team)
        error = math.sqrt(squares.sum()) / (sketch.norm or 1)
    return Decomposition(sketch.A.placement.original_indices(indices), W, error)


def decompose(
    A: Source,
    options: Options,
    rng: np.random.Generator,
    *,
    estimate: bool = False,
    basis: Array | None = None,
) -> Decomposition:
    """Algorithm 1: sketch, select, fit. A `basis` takes the place of the range finder's."""
    constraints = Constraints.of(A.team, options.keep, options.exclude)
    k, n = options.rank, A.shape[1]
    if basis is None:
        A, constraints = constraints.compact(A, k)
    blocks = [options.selection_block(k, A.team.height, n) if basis is None else Block(1, 1)]
    if options.fit in ("sketch", "both sketches"):
        blocks.append(Block.for_rows_of(n, 2 * k, options.zeta))
    sketch = take_sketch(A, blocks + [check_block(A)] * estimate, rng)

    chooser = Chooser(sketch, options, constraints, rng)
    if basis is None:
        selection = chooser.select(sketch.part(0), blocks[0].is_identity, k)
    else:
        selection = chooser.sample(Basis(basis))

    W = None
    if options.fit in ("sketch", "both sketches"):
        both = options.fit == "both sketches" and not blocks[1].is_identity
        W = interpolate.fit_sketch(sketch, sketch.part(0 if both else 1, 1), selection.indices, rng)
    elif options.fit is not None:
        W = chooser.fit(selection)
    return packaged(sketch, selection.indices, W, sketch.part(len(blocks)) if estimate else None)


def _best_rows(A: Source, options: Options, rng: np.random.Generator) -> tuple[Refinement, Indices]:
    k, size = options.rank, pool_size(options.rank)
    steps = Refinement(A, options, rng, size, fit_width(k), check_block(A))
    return steps, steps.refined(steps.pool(size, k), k)[:k]


def decompose_refined(A: Source, options: Options, rng: np.random.Generator) -> Decomposition:
    """Sketch, select too many rows, refine them to k, and fit."""
    steps, rows = _best_rows(A, options, rng)
    indices, W, error = steps.fitted(rows, options.fit == "projection")
    surrogate = steps.surrogate
    if error is None:
        return packaged(surrogate.sketch, indices, W, surrogate.check)
    return Decomposition(surrogate.A.placement.original_indices(indices), W, error / surrogate.norm)


def prefix_errors(A: Source, options: Options, rng: np.random.Generator) -> Array:
    """The relative errors of projecting A on the first 0 to k of the default's rows, in one pass.

    They are estimates, and below the number of kept rows they are that of all of those.
    """
    steps, rows = _best_rows(A, options, rng)
    hidden = np.sqrt(steps.surrogate.free_share(np.arange(len(rows) + 1)))
    errors = steps.refiner.ranked(rows)[1] / hidden
    norm = steps.surrogate.norm
    return np.minimum.accumulate(errors) / norm if norm else 0 * errors
