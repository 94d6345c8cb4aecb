"""A low-rank stand-in for a matrix: a few of its rows, and the columns that are their LU pivots."""

from typing import NamedTuple

import numpy as np

from ..._base import linalg
from ..._base.embedding import Block, Embedding, sketch_left
from ..._base.types import Array, Indices
from ..._sources import EntrySource
from ..choose import TARGET_HEIGHT
from ..sketch import normalized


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


def compressed(X: Array, rng: np.random.Generator) -> Array:
    """Few rows with nearly the Gram matrix of those of X."""
    block = Block(2 * X.shape[1] + TARGET_HEIGHT, 2)
    return X if len(X) <= block.width else sketch_left(X, Embedding.single(len(X), block, rng))[0]


def pivot_rows(Y: Array, name: str) -> tuple[Indices, Array]:
    """The pivots of LU, and its L with the rows in their own order. Y is destroyed."""
    k, order = Y.shape[1], np.arange(len(Y))
    L, swaps, _ = linalg.routine("getrf", Y.dtype)(normalized(name, Y), overwrite_a=True)
    for i, other in enumerate(swaps.tolist()):
        order[i], order[other] = order[other], order[i]
    L[:k] = np.tril(L[:k], -1) + np.eye(k, dtype=L.dtype)
    moved = np.union1d(order[:k], np.arange(k))
    L[order[moved]] = L[moved]
    return order[:k], L


def take_cross(A: EntrySource, rows: Indices, needs_v: bool, rng: np.random.Generator) -> Cross:
    """It reads these rows, and as many columns. V would take as much memory again as Y.

    The rows tell how all columns are interpolated from the pivots: A ≈ A[:, columns] @ X.T, for
    X = L L[columns]^-1. With L = V R, that is Y = A[:, columns] @ (R L[columns]^-1).T, and a left
    sketch of L is enough to find R.
    """
    columns, L = pivot_rows(A.rows(rows).T, A.name)
    # With the pivots' own rows, in case the sketch has lost one of them.
    R = linalg.r_factor(np.asfortranarray(np.vstack([compressed(L, rng), top := L[columns]])))
    V = linalg.solve_upper(L, R) if needs_v else None
    del L
    M = linalg.solve_upper(np.array(R, order="F"), linalg.adjoint(top), adjoint=True)
    Y = np.empty((A.shape[0], len(rows)), A.dtype, order="F")
    A.transposed().mixed_rows(columns, M, Y.T)
    return Cross(Y, V)
