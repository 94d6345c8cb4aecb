"""The paper's Algorithm 1 at a fixed rank, and its baselines."""

import math

import numpy as np

from .._base.embedding import Block
from .._base.types import Array
from .._engine.certify import check_block, residual_squares
from .._engine.options import Constraints, Decomposition, Options
from .._engine.sketch import take_sketch
from .._sources import Source
from .fits import fit_sketch
from .orthonormalize import Basis
from .selection import Chooser


def sketch_blocks(A: Source, options: Options) -> list[Block]:
    """One to select from, and one to fit on if W needs that."""
    k, n = options.rank, A.shape[1]
    blocks = [options.selection_block(k, A.team.height, n)]
    if options.fit in ("sketch", "both sketches"):
        blocks.append(Block.for_rows_of(n, 2 * k, options.zeta))
    return blocks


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
    k = options.rank
    if basis is None:
        A, constraints = constraints.compact(A, k)
    blocks = sketch_blocks(A, options)
    if basis is not None:
        blocks[0] = Block(1, 1)
    sketch = take_sketch(A, blocks + [check_block(A)] * estimate, rng)

    chooser = Chooser(sketch, options, constraints, rng)
    if basis is None:
        selection = chooser.select(sketch.part(0), blocks[0].is_identity, k)
    else:
        selection = chooser.sample(Basis(basis))

    W = None
    if len(blocks) > 1:
        both = options.fit == "both sketches" and not blocks[1].is_identity
        W = fit_sketch(sketch, sketch.part(0 if both else 1, 1), selection.indices, rng)
    elif options.fit is not None:
        W = chooser.fit(selection)
    error = math.nan
    if W is not None and estimate:
        W = W.for_products()
        squares = residual_squares(W, sketch.part(len(blocks)), selection.indices, A.team)
        error = math.sqrt(squares.sum()) / (sketch.norm or 1)
    return Decomposition(A.placement.original_indices(selection.indices), W, error)
