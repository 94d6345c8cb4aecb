"""The processes that hold the rows of a matrix between them.

The steps touch rows that may live elsewhere only through these methods. Here there is one
process and each is trivial; `cyarp.mpi` overrides them, and so runs the very same algorithm.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .._base.types import Array, Indices, Propose

T = TypeVar("T")


class Team:
    """A team of one. Where a method takes a function, the leader runs it and all get the result."""

    size = 1
    member = 0

    def __init__(self, rows: int) -> None:
        self.height = rows  # the rows of the whole team
        self.first = 0  # the global index of this member's first row
        self.local = rows

    def over(self, rows: int) -> "Team":
        """The same members, now holding this many rows each."""
        return Team(rows)

    def own(self, indices: Indices) -> tuple[Indices, Indices]:
        """The positions in `indices` of the rows held here, and their local indices."""
        return np.arange(len(indices)), indices

    def held(self, indices: Indices) -> Indices:
        """Only those local indices."""
        return indices if self.size == 1 else self.own(indices)[1]

    def stream(self, rng: np.random.Generator, draws: int) -> np.random.Generator:
        """A generator that gives each row the same `draws` numbers, whichever member holds it."""
        return np.random.Generator(np.random.PCG64(rng.integers(2**63)).advance(draws * self.first))

    def each(self, task: Callable[[], T]) -> T:
        """Run local work that can fail, such that it fails for all members or for none."""
        return task()

    def everyone(self, value: T) -> list[T]:
        return [value]

    def decide(self, task: Callable[[], T]) -> T:
        return task()

    def add_then(self, term: Array, task: Callable[[Array], T]) -> T:
        """Apply a function to the sum of the members' terms."""
        total = self.add_for_leader(term)
        return self.decide(lambda: task(total))

    def add_for_leader(self, term: Array) -> Array:
        """The sum of the members' terms, for use within the leader's functions alone."""
        return term

    def add(self, term: Array) -> Array:
        return term if self.size == 1 else self.add_then(term, lambda total: total)

    def gather_then(
        self, indices: Indices, fetch: Callable[[Indices], Any], task: Callable[[Array], T]
    ) -> T:
        """Apply a function to the rows at global `indices`; `fetch` takes local ones."""
        return task(fetch(indices))

    def gather(self, indices: Indices, fetch: Callable[[Indices], Any]) -> Array:
        return self.gather_then(indices, fetch, lambda rows: rows)

    def joined(self, local: Indices) -> Indices:
        """The team's numbers of these rows of each member."""
        return local if self.size == 1 else np.concatenate(self.everyone(local + self.first))

    def top(self, weights: Array, count: int) -> tuple[Indices, float]:
        """The rows of all members with the largest positive weights, at most `count`, in ascending
        order; and the largest weight that is left out. Ties go to the first row."""

        def largest(weights: Array, count: int) -> tuple[Indices, float]:
            if len(weights) <= count:
                return np.flatnonzero(weights > 0), 0.0
            cut = max(float(np.partition(weights, -count - 1)[-count - 1]), 0)
            places = np.flatnonzero(weights > cut)
            if len(places) < count and cut:
                places = np.union1d(places, np.flatnonzero(weights == cut)[: count - len(places)])
            return places, cut

        rows, cut = largest(weights, count)
        if self.size == 1:
            return rows, cut
        *shares, cuts = zip(*self.everyone((rows + self.first, weights[rows], cut)), strict=True)
        rows, found = map(np.concatenate, shares)
        places, cut = largest(found, count)
        return rows[places], max(cut, *cuts)

    def heaviest(self, weights: Array, count: int) -> Indices:
        return self.top(weights, count)[0]

    def join_qr(self, q: Array, r: Array) -> tuple[Array, Array]:
        """Turn the QR of each member's rows into its share of the QR of all rows."""
        return q, r

    def sample(
        self,
        weight: float,
        propose: Propose,
        sampler: Callable[[Propose], Indices],
        rng: np.random.Generator,
    ) -> Indices:
        """Run a sampler on proposals from all members, each in proportion to its total weight."""
        return sampler(propose)
