"""A team whose members are blocks of rows that come and go. Each collective is a pass over them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial, reduce
from itertools import chain
from operator import add
from typing import Any, TypeVar

import numpy as np

from .._base.deferred import BLOCK, Deferred, HasRecipe
from .._base.types import Array, Indices
from .serial import Leaders, Team

T = TypeVar("T")
Merge = Callable[[list[T]], T]  # of the results of neighbouring blocks, or of such merges


class Part(Team):
    """What a step sees of the team: which rows its block has. It has no collectives."""

    size = 2

    def __init__(self, rows: slice | Indices, height: int) -> None:
        """At least one, in ascending order."""
        self.is_scattered = not isinstance(rows, slice)
        self._numbers = np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows
        self.height, self.first, self.local = height, int(self._numbers[0]), len(self._numbers)

    def own(self, indices: Indices) -> tuple[Indices, Indices]:
        local = self._numbers.searchsorted(indices).clip(max=self.local - 1)
        places = np.flatnonzero(self._numbers[local] == indices)
        return places, local[places]


def _listed(value: T) -> list[T]:
    return [value]


def _chained(lists: list[list[T]]) -> list[T]:
    return list(chain.from_iterable(lists))


class Stream(Team, HasRecipe, ABC):
    size, recipe = 2, BLOCK.team

    @abstractmethod
    def merged(self, value: Any, merge: Merge[T], rows: Indices | None = None) -> T:
        """The merge of a deferred value over all blocks, or only over these ascending rows."""

    @abstractmethod
    def stacked(self, value: Any, width: int) -> Array:
        """All rows of a deferred matrix."""

    def held(self, indices: Indices) -> Indices:
        local: Indices = self.recipe.held(indices)
        return local

    def everyone(self, value: T) -> list[T]:
        if not isinstance(value, Deferred):
            return [value]
        return self.merged(Deferred(_listed, value), _chained)

    def add_for_leader(self, term: Array) -> Array:
        total: Array = self.merged(term, partial(reduce, add))
        return total

    def gather_then(
        self, indices: Indices, fetch: Callable[[Indices], Any], task: Callable[[Array], T]
    ) -> T:
        rows, places = np.unique(indices, return_inverse=True)
        everything: Any = Deferred(np.arange, self.recipe.local)
        return task(self.merged(fetch(everything), np.concatenate, rows)[places])

    def leaders(self, weights: Array, count: int, along: Array) -> Leaders:
        own = Deferred(Leaders.of, weights, count, along, self.recipe.first)
        found: Leaders = self.merged(own, partial(Leaders.merged, count=count))
        return found
