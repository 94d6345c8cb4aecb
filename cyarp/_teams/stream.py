"""A team whose members are blocks of rows that come and go. Each collective is a pass over them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import partial, reduce
from itertools import chain
from operator import add
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import scipy.linalg

from .._base import linalg, products
from .._base.deferred import Deferred, HasRecipe, blockwise, evaluate, is_blockwise, step
from .._base.types import Array, Indices, Propose
from .serial import Leaders, Team, dealt

T = TypeVar("T")
Merge = Callable[[list[T]], T]  # of the results of neighbouring blocks, or of such merges


class Part(Team):
    """What a step sees of the team: which rows its block has. It has no collectives."""

    size = 2

    def __init__(self, rows: slice | Indices, first: int, height: int) -> None:
        """In ascending order, and counted from the row `first`."""
        self.is_scattered = not isinstance(rows, slice)
        self._numbers = first + np.r_[rows]
        self.height, self.local = height, len(self._numbers)
        self.first = int(self._numbers[0]) if self.local else first

    def own(self, indices: Indices) -> tuple[Indices, Indices]:
        local = self._numbers.searchsorted(indices)
        places = np.flatnonzero(local < self._numbers.searchsorted(indices, "right"))
        return places, local[places]


def _alone(value: T) -> list[T]:
    return [value]


def _chained(lists: list[list[T]]) -> list[T]:
    return list(chain.from_iterable(lists))


@step
def _proposed(team: Team, local: Indices, rows: Array) -> list[tuple[Indices, Array]]:
    return [(local + team.first, rows)]


def _signs(r: Array) -> Array:
    return np.where(r.diagonal().real < 0, -1, 1).astype(r.dtype)


def _pivoted(r: Array, mixer: Array) -> tuple[Indices, Array]:
    """The pivots of a block that has this R, and the mixer, changed to suit its Q in that order."""
    if not len(r):
        return np.arange(r.shape[1]), mixer
    q, r, order = scipy.linalg.qr(r, mode="economic", pivoting=True)
    mixer[:] = products.adjoint_matmul(q * _signs(r), mixer)
    return order.astype(np.intp), mixer


@step
def _mixed(a: Array, order: Indices, mixer: Array) -> Array:
    q, r = linalg.qr(a[:, order], overwrite=True)
    return products.matmul(q, _signs(r)[:, None] * mixer)


class Stream(Team, HasRecipe, ABC):
    """Each collective merges the blocks of this process, and then asks the team of processes."""

    size = 2

    def __init__(self, processes: Team, blocks: list[slice], block: Deferred) -> None:
        """`block` stands for the source of the rows at hand."""
        self.height, self.first, self.local = processes.height, processes.first, processes.local
        self._processes, self._blocks, self.block = processes, blocks, block
        self._known: list[Any] = [WeakKeyDictionary() for _ in blocks]
        self.recipe = block.team

    @abstractmethod
    def _on_blocks(self, value: Any, merge: Merge[T], numbers: Iterable[int]) -> T:
        """The merge of a deferred value over these blocks."""

    @abstractmethod
    def _on_rows(self, value: Any, rows: Indices) -> Array:
        """A deferred array, for these ascending rows alone."""

    @abstractmethod
    def _stack(self, value: Any, out: Array) -> None: ...

    def _merged(self, value: Any, merge: Merge[T]) -> T:
        """It fails for all processes or for none."""
        numbers = range(len(self._blocks))
        return self.each(
            lambda: self._on_blocks(value, merge, numbers) if numbers else evaluate(value, {})
        )

    def _listed(self, value: T) -> list[T]:
        return self._merged(Deferred(_alone, value), _chained)

    def _spread(self, values: Iterable[tuple[int, Any]], empty: Any) -> Any:
        """It stands for another value on each of these blocks."""
        spread = blockwise(empty)
        for number, value in values:
            self._known[number][spread] = value
        return spread

    def stacked(self, value: Any) -> Array:
        out = np.empty((self.local, *value.shape[1:]), value.dtype, order="F")
        self.each(lambda: self._stack(value, out))
        return out

    def own(self, indices: Indices) -> tuple[Indices, Indices]:
        both = self.recipe.own(indices)
        return both[0], both[1]

    def each(self, task: Callable[[], T]) -> T:
        return self._processes.each(task)

    def decide(self, task: Callable[[], T]) -> T:
        return self._processes.decide(task)

    def everyone(self, value: T) -> list[T]:
        if not isinstance(value, Deferred):
            return self._processes.everyone(value)
        return _chained(self._processes.everyone(self._listed(value)))

    def add_for_leader(self, term: Array) -> Array:
        return self._processes.add_for_leader(self._merged(term, partial(reduce, add)))

    def gather_then(
        self, indices: Indices, fetch: Callable[[Indices], Any], task: Callable[[Array], T]
    ) -> T:
        def own(local: Indices) -> Array:
            rows, places = np.unique(local, return_inverse=True)
            everything: Any = Deferred(np.arange, self.recipe.local)
            if not is_blockwise(value := fetch(everything)):
                return self._on_rows(value, rows)[places]
            numbers = np.unique(np.searchsorted([x.stop for x in self._blocks], rows, "right"))
            found = self._on_blocks(fetch(self.held(rows + self.first)), np.concatenate, numbers)
            return np.asarray(found[places])

        return self._processes.gather_then(indices, own, task)

    def leaders(self, weights: Array, count: int, along: Array) -> Leaders:
        own = Deferred(Leaders.of, weights, count, along, self.recipe.first)
        merge = partial(Leaders.merged, count=count)
        return merge(self._processes.everyone(self._merged(own, merge)))

    def qr(self, a: Array) -> tuple[Array, Array]:
        """A block's own Q is computed again in each pass, perhaps with other rounding errors. With
        pivoted columns and a positive diagonal, those cannot change its product with R."""
        factors = self._listed(Deferred(linalg.qr, a)[1])
        mixers, whole = linalg.merge_qr(factors, self._processes.qr)
        shares = map(_pivoted, factors, mixers) if self._blocks else ()
        share = self._spread(enumerate(shares), (np.arange(a.shape[1]), mixers[0][:0]))
        return _mixed(a, share[0], share[1]), whole

    def sample(
        self,
        weight: float,
        propose: Propose,
        sampler: Callable[[Propose], Indices],
        rng: np.random.Generator,
    ) -> Indices:
        edges = np.cumsum([0.0, *self._listed(weight)])

        def own(uniforms: Array) -> tuple[Indices, Array]:
            owners, local = dealt(uniforms, edges)
            numbers, places = np.unique(owners), np.argsort(np.argsort(owners, kind="stable"))
            asked = self._spread(((i, local[owners == i]) for i in numbers), local[:0])
            shares: list[Any] = self._on_blocks(_proposed(self, *propose(asked)), _chained, numbers)
            indices, rows = map(np.concatenate, zip(*shares, strict=True))
            return indices[places] - self.first, rows[places]

        return self._processes.sample(edges[-1], own, sampler, rng)
