"""A low-rank stand-in for a matrix: a few of its rows, and the columns that are their LU pivots."""

from typing import NamedTuple

import numpy as np

from ..._base import linalg
from ..._base.embedding import Block
from ..._base.types import Array, Indices
from ..._sources import EntrySource, wrap
from ..choose import is_tall, lu_pool
from ..constraints import Constraints
from ..interpolate import Pseudoinverse
from ..surrogate import TARGET_HEIGHT, Surrogate


class Cross(NamedTuple):
    """A ≈ Y @ V.T, where the columns of V are nearly orthonormal. So Y is a sketch of A."""

    Y: Array
    V: Array | None

    def times(self, x: Array) -> Array:
        assert self.V is not None
        return linalg.matmul(self.Y, linalg.matmul(self.V.T, x))

    def flipped(self) -> Array:
        """The Y of the transpose: its rows have the same inner products as the columns here."""
        assert self.V is not None
        return linalg.matmul(self.V, linalg.r_factor(np.array(self.Y, order="F")).T)


def padded(chosen: Indices, count: int, size: int, rng: np.random.Generator) -> Indices:
    """These distinct indices, and uniformly drawn others up to `count`."""
    drawn = rng.choice(size, count, replace=False)
    if not len(chosen):
        return drawn
    return np.append(chosen, drawn[~np.isin(drawn, chosen)])[: max(count, len(chosen))]


def pivot_rows(Y: Array, name: str, rng: np.random.Generator) -> tuple[Indices, Surrogate]:
    """As many as Y has columns."""
    size = Y.shape[1]
    surrogate = Surrogate(wrap(Y, name), size, Block(1, 1), 2 * size + TARGET_HEIGHT, rng)
    if not is_tall(surrogate.A, size):  # all its pivots are wanted, so it needs no mixing
        return linalg.lu(np.array(surrogate.columns, order="F"))[1], surrogate
    return lu_pool(surrogate, size, size, Constraints.none(surrogate.A.team), rng).rows, surrogate


def take_cross(A: EntrySource, rows: Indices, needs_v: bool, rng: np.random.Generator) -> Cross:
    """It reads these rows, and as many columns. V would take as much memory again as Y.

    The rows tell how all columns are interpolated from the pivots: A ≈ A[:, columns] @ X.T. With
    X = V M, that is Y = A[:, columns] @ M.T, and a left sketch of X is enough to find M.
    """
    columns, across = pivot_rows(A.rows(rows).T, A.name, rng)
    inverse = Pseudoinverse.of(across.rows(columns))

    def interpolating(B: Array) -> Array:
        return linalg.solve_upper(linalg.matmul(B, inverse.U), inverse.R, adjoint=True)

    sketched = interpolating(across.target(2 * len(rows) + TARGET_HEIGHT))
    # The pivots' own rows of X are the identity, in case the sketch has lost one of them.
    M = linalg.r_factor(np.asfortranarray(np.vstack([sketched, np.eye(len(rows), dtype=A.dtype)])))
    V = None
    if needs_v:
        X = interpolating(np.asarray(across.columns))
        X[columns] = np.eye(len(rows))
        V = linalg.solve_upper(X, M)
    del across
    return Cross(A.transposed().mixed_rows(columns, M).T, V)
