"""Rows that must, or must not, be selected."""

from typing import NamedTuple, Self

import numpy as np

from .._base.types import NO_ROWS, Indices
from .._sources import Source
from .._teams.serial import Team


class Constraints(NamedTuple):
    keep: Indices  # in the team's numbers; a selection starts with these
    excluded: Indices  # of the rows held here
    allowed: int  # how many rows of the whole team are not excluded

    @classmethod
    def none(cls, team: Team) -> Self:
        return cls(NO_ROWS, NO_ROWS, team.height)

    @classmethod
    def of(cls, team: Team, keep: Indices, exclude: Indices) -> Self:
        """From distinct rows in the team's numbers."""
        return cls(keep, team.held(exclude), team.height - len(exclude))

    def bind(self, team: Team) -> bool:
        return bool(len(self.keep)) or self.allowed < team.height

    def compact(self, A: Source, at_least: int) -> "tuple[Source, Constraints]":
        """A without its empty rows, but with enough to choose from, and these constraints on it."""
        compacted = A.compacted(at_least + len(self.excluded), A.team.held(self.keep))
        if compacted is A:
            return A, self
        placement, excluded = compacted.placement, self.excluded
        if placement.kept_rows is not None:
            excluded = np.flatnonzero(np.isin(placement.kept_rows, excluded))
        allowed = placement.team.height - sum(A.team.everyone(len(excluded)))
        return compacted, Constraints(placement.present_indices(self.keep), excluded, allowed)
