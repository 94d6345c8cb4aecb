"""A low-rank stand-in for a matrix: a few of its rows, and the columns that are their LU pivots."""

from typing import NamedTuple

import numpy as np

from ..._base import linalg
from ..._base.embedding import Block, Embedding, sketch_left
from ..._base.types import Array, Indices
from ..._sources import EntrySource, wrap
from ..choose import TARGET_HEIGHT
from ..default import search
from ..goal import Rank
from ..options import Options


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


def pivot_rows(Y: Array, name: str, rng: np.random.Generator) -> tuple[Indices, Array]:
    """As many rows as Y has columns, and the W that gives all others from them."""
    found = search(Rank(wrap(Y, name), Options(Y.shape[1], "lu", "sketch"), rng))
    assert found.W is not None
    return found.indices, found.W.matrix()


def take_cross(A: EntrySource, rows: Indices, needs_v: bool, rng: np.random.Generator) -> Cross:
    """It reads these rows, and as many columns. V would take as much memory again as Y.

    The rows tell how all columns are interpolated from the pivots: A ≈ A[:, columns] @ X.T. With
    X = V M, that is Y = A[:, columns] @ M.T, and a left sketch of X is enough to find M.
    """
    (columns, X), k = pivot_rows(A.rows(rows).T, A.name, rng), len(rows)
    block = Block(2 * k + TARGET_HEIGHT, 2)
    sketched = (
        X if len(X) <= block.width else sketch_left(X, Embedding.single(len(X), block, rng))[0]
    )
    # The pivots' own rows of X are the identity, in case the sketch has lost one of them.
    M = linalg.r_factor(np.asfortranarray(np.vstack([sketched, np.eye(k, dtype=A.dtype)])))
    V = linalg.solve_upper(X, M) if needs_v else None
    del X
    Y = np.empty((A.shape[0], k), A.dtype, order="F")
    A.transposed().mixed_rows(columns, M, Y.T)
    return Cross(Y, V)
