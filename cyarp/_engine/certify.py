"""The error of a decomposition: an estimate, and bounds in which to have confidence."""

import numpy as np

from .._base import linalg, matrix, products
from .._base.deferred import step
from .._base.embedding import Block
from .._base.threads import spans
from .._base.types import Array, Indices, Matrix
from .._sources import Source
from .._teams.serial import Team
from .fit import TILE, Squares
from .interpolant import Interpolant
from .sketch import take_sketch
from .surrogate import Surrogate


def check_block(A: Source) -> Block:
    """The sketch on which the error is estimated, at a rank."""
    return Block.for_rows_of(A.shape[1], 32, 2)


@step
def _residual_squares(W: Interpolant, check: Matrix, selected: Array, as_formed: bool) -> Array:
    product = None if W.right is None else W.times_kept(selected, as_formed=as_formed)
    total = np.zeros(check.shape[1])
    for block in spans(check.shape[0], TILE // check.shape[1]):
        if product is None:
            residual = np.array(matrix.take_rows(check, block), order="F")
            products.matmul(matrix.to_dense(W.B[block]), selected, subtract_from=residual)
        else:
            residual = product[block] - matrix.take_rows(check, block)
        total += linalg.squared_row_norms(residual.T)
    return total


def residual_squares(
    W: Interpolant, check: Matrix, indices: Indices, team: Team, *, as_formed: bool = False
) -> Array:
    """The squared column norms of check - W @ check[indices]; their sum estimates the error."""
    selected = team.gather(indices, lambda local: matrix.take_rows(check, local))
    return team.add(_residual_squares(W, check, selected, as_formed))


def checked(Y: Surrogate, rows: Indices, W: Interpolant, *, as_formed: bool = False) -> Squares:
    """On the sketch that has played no part in the choice or the fit."""
    terms = residual_squares(W, Y.sketch.part(0), rows, Y.team, as_formed=as_formed)
    return Squares.of(terms, Y.check_block.is_identity)


def checked_again(Y: Surrogate, rows: Indices, W: Interpolant) -> Squares:
    """At one more pass, on four times as many columns, which need a third of the margin."""
    block = Block.for_rows_of(Y.A.shape[1], 4 * Y.check_block.width, Y.check_block.zeta)
    sketch = take_sketch(Y.A, [block], Y.rng)
    terms = residual_squares(W, sketch.part(0), rows, Y.team, as_formed=True)
    return Squares.of(terms * (Y.unit / sketch.unit) ** 2, block.is_identity)


def can_measure(Y: Surrogate) -> bool:
    """Whether A is stored densely. All members must ask."""
    return all(Y.team.everyone(Y.original.A.is_dense))


def measured(Y: Surrogate, rows: Indices, W: Interpolant) -> float:
    """Entry by entry, at one pass."""
    A = Y.original.A
    left, right = W.compact().matrix(), Y.team.gather(rows, A.rows) * Y.unit
    square = A.in_one_pass("the error", lambda: A.residual_square(left, right, Y.unit))
    return sum(Y.team.everyone(square))
