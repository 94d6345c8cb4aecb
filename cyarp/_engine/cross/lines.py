"""A low-rank stand-in for a matrix: a few of its rows, and the columns that are their LU pivots."""

from typing import NamedTuple

import numpy as np

from ..._base import linalg, products
from ..._base.embedding import Block, Embedding, sketch_left
from ..._base.types import NO_ROWS, Array, Indices
from ..._sources import Source
from ..choose import TARGET_HEIGHT
from ..sketch import normalized


class Cross(NamedTuple):
    """A ≈ Y @ V.T, where the columns of V are nearly orthonormal. So Y is a sketch of A."""

    Y: Array
    V: Array | None

    def times(self, x: Array) -> Array:
        assert self.V is not None
        return products.matmul(self.Y, products.matmul(self.V.T, x))

    def flipped(self) -> Array:
        """The Y of the transpose: its rows have the same inner products as the columns here."""
        assert self.V is not None
        return products.matmul(self.V, linalg.r_factor(np.array(self.Y, order="F")).T)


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


class Lines:
    """Rows of A as the LU factors of their transpose, and the columns at its pivots.

    More rows continue that factorization. So a wider cross reads only the lines that are new.
    """

    def __init__(self, A: Source, rows: Indices) -> None:
        self.A, self.rows, self.order = A, NO_ROWS, np.arange(A.shape[1])
        self._L = np.empty((A.shape[1], 0), A.dtype)  # with its rows in that order
        self._columns = np.empty((A.shape[0], 0), A.dtype)  # those that have been kept
        self.extend(rows)

    def extend(self, rows: Indices) -> None:
        old, L, order = len(self.rows), self._L, self.order
        E = normalized(self.A.name, self.A.rows(rows).T)
        if old:
            moved = _moved(order)
            E[moved] = E[order[moved]]
            U = linalg.lapack("trtrs", L[:old], E[:old], lower=True)[0]
            E = products.matmul(L[old:], U, subtract_from=np.asfortranarray(E[old:]))
        E, swaps, _ = linalg.routine("getrf", E.dtype)(E, overwrite_a=True)
        E[: len(rows)] = np.tril(E[: len(rows)], -1) + np.eye(len(rows), dtype=E.dtype)
        places = np.arange(len(order))
        for i, other in enumerate((swaps + old).tolist(), old):
            places[i], places[other] = places[other], places[i]
        moved = _moved(places)
        L[moved], order[moved] = L[places[moved]], order[places[moved]]
        self.rows, self._L = np.append(self.rows, rows), E
        if old:
            self._L = np.zeros((len(L), len(self.rows)), L.dtype, order="F")
            self._L[:, :old], self._L[old:, old:] = L, E

    def cross(self, rng: np.random.Generator, *, needs_v: bool, last: bool) -> Cross:
        """V would take as much memory again as Y. The `last` takes over the memory of the lines.

        The rows tell how all columns are interpolated from the pivots: A ≈ A[:, pivots] @ X.T, for
        X = L top^-1. With X = V T for a triangular T, Y is A[:, pivots] @ T.T, and a left sketch of
        L is enough to find T.
        """
        A, L, width, known = self.A, self._L, len(self.rows), self._columns.shape[1]
        # With the pivots' own rows, in case the sketch has lost one of them.
        R = linalg.r_factor(np.asfortranarray(np.vstack([compressed(L, rng), top := L[:width]])))
        X = products.solve_upper(np.array(R, order="F"), products.adjoint(top), adjoint=True)
        V = None
        if needs_v:
            Q, T = linalg.qr(X)
            V = products.matmul(L, linalg.lapack("trtrs", R, Q)[0])
            moved = _moved(self.order)
            V[self.order[moved]] = V[moved]
        else:
            T = linalg.r_factor(X)
        if last:
            del self._L, L, top
        Y = np.empty((A.shape[0], width), A.dtype, order="F")
        Y[:, :known] = self._columns
        A.transposed().rows_into(self.order[known:width], Y[:, known:].T)
        if not last:
            self._columns = Y.copy("F")
        return Cross(products.multiply_upper(Y, T.conj(), adjoint=True), V)


def _moved(order: Indices) -> Indices:
    return np.flatnonzero(order != np.arange(len(order)))
