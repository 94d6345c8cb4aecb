"""Row numbers before and after some rows are left out."""

from typing import NamedTuple

import numpy as np

from .._base.types import Indices
from .serial import Team


class Placement(NamedTuple):
    """Where the rows of a team stand in a matrix from which some may have been dropped."""

    team: Team
    original: Team  # as it was before
    kept_rows: Indices | None = None  # which of the rows held here are left, if not all

    def original_of(self, local: Indices) -> Indices:
        """The original numbers of these of the rows held here."""
        return (local if self.kept_rows is None else self.kept_rows[local]) + self.original.first

    def original_indices(self, indices: Indices) -> Indices:
        """From the team's row numbers to the original ones."""
        if self.team is self.original or not len(indices):
            return indices
        return self.team.gather(indices, self.original_of)

    def present_indices(self, indices: Indices) -> Indices:
        """The inverse of that, for rows that were not dropped."""
        if self.team is self.original or not len(indices):
            return indices
        kept, first = self.kept_rows, self.team.first
        return self.original.gather(
            indices, lambda local: (local if kept is None else np.searchsorted(kept, local)) + first
        )
