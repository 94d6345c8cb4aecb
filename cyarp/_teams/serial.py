"""The processes that hold the rows of a matrix between them.

The steps touch rows that may live elsewhere only through these methods. Here there is one
process and each is trivial. MPI ranks and streams of blocks override them, and so run the very
same algorithm.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from .._base import linalg
from .._base.types import Array, Indices, Propose

T = TypeVar("T")


class Leaders(NamedTuple):
    """The rows with the largest positive weights, in ascending order. Ties go to the first row."""

    rows: Indices
    cut: float  # the largest weight that is left out
    weights: Array
    along: Array  # another number for each

    @classmethod
    def of(cls, weights: Array, count: int, along: Array, first: int = 0) -> Self:
        cut = 0.0
        if len(weights) > count:
            cut = max(float(np.partition(weights, -count - 1)[-count - 1]), 0)
        places = (weights > cut).nonzero()[0]
        if len(places) < count and cut:
            places = np.union1d(places, np.flatnonzero(weights == cut)[: count - len(places)])
        return cls(places + first, cut, weights[places], along[places])

    @classmethod
    def merged(cls, shares: list[Self], count: int) -> Self:
        rows, cuts, weights, along = zip(*shares, strict=True)
        best = cls.of(np.concatenate(weights), count, np.concatenate(along))
        return best._replace(rows=np.concatenate(rows)[best.rows], cut=max(best.cut, *cuts))


def dealt(uniforms: Array, edges: Array) -> tuple[Indices, Array]:
    """Which share of a total weight each uniform falls in, and where in it, as a uniform again."""
    targets = uniforms * edges[-1]
    shares = edges.searchsorted(targets, "right") - 1
    within = (targets - edges[shares]) / np.diff(edges)[shares]
    return shares, np.minimum(within, np.nextafter(1, 0))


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

    def leaders(self, weights: Array, count: int, along: Array) -> Leaders:
        """At most `count` rows of all members."""
        own = Leaders.of(weights, count, along, self.first)
        return own if self.size == 1 else Leaders.merged(self.everyone(own), count)

    def top(self, weights: Array, count: int) -> tuple[Indices, float]:
        return self.leaders(weights, count, weights)[:2]

    def heaviest(self, weights: Array, count: int) -> Indices:
        return self.leaders(weights, count, weights).rows

    def qr(self, a: Array) -> tuple[Array, Array]:
        """This member's rows of Q, and R, for all rows. It may overwrite a."""
        return linalg.qr(a, overwrite=True)

    def stacked(self, value: Array) -> Array:
        """An array with a row for each row of this process, in memory."""
        return value

    def sample(
        self,
        weight: float,
        propose: Propose,
        sampler: Callable[[Propose], Indices],
        rng: np.random.Generator,
    ) -> Indices:
        """Run a sampler on proposals from all members, each in proportion to its total weight."""
        return sampler(propose)
