"""What a driver is asked to do, and what it returns."""

import math
from typing import Literal, NamedTuple, Self

import numpy as np

from .._base.embedding import ZETA, Block
from .._base.types import NO_ROWS, Indices
from .._sources import Source
from .._teams.serial import Team
from .interpolant import Interpolant

Route = Literal["qr", "sketch", "cross"]
Selector = Literal["lu", "rejection", "sequential", "greedy", "rpqr"]
Fit = Literal["basis", "sketch", "both sketches", "projection"]


class Tolerance(NamedTuple):
    """The error may be max(rtol |A|, atol)."""

    rtol: float
    atol: float
    spectral: bool = False  # or else both norms are Frobenius's

    def allowed(self, norm: float, unit: float) -> float:
        """The error of unit * A, which has this norm."""
        return max(self.rtol * norm, self.atol * unit)


class Options(NamedTuple):
    """Checked once, at the front, and then passed whole."""

    rank: int  # with a tolerance, the cap
    selector: Selector
    fit: Fit | None  # what W is fitted on
    method: str | None = None  # if the caller named one
    refine: bool = False
    tolerance: Tolerance | None = None
    keep: Indices = NO_ROWS
    exclude: Indices = NO_ROWS
    zeta: int = ZETA
    oversample: int = 0
    power_iters: int = 0
    krylov: bool = False
    is_sketch: bool = False  # the matrix is itself a narrow sketch of another, from a cross

    def selection_block(self, k: int, m: int, n: int) -> Block:
        """The sketch from which the paper's methods select k rows."""
        if self.selector == "rpqr":
            return Block(1, 1)  # unused, but the pass still measures A and finds NaN
        width = (
            2 * k + self.oversample if self.selector == "greedy" else min(k + self.oversample, m)
        )
        # Side by side with a sketch twice as wide, this gain gives all columns the same weight.
        return Block.for_rows_of(n, width, self.zeta, math.sqrt(0.5))


class Constraints(NamedTuple):
    keep: Indices  # in the team's numbers; a selection starts with these
    excluded: Indices  # of the rows held here
    allowed: int  # how many rows of the whole team are not excluded

    @classmethod
    def of(cls, team: Team, keep: Indices = NO_ROWS, exclude: Indices = NO_ROWS) -> Self:
        """From distinct rows in the team's numbers."""
        return cls(keep, team.held(exclude), team.height - len(exclude))

    def bind(self, team: Team) -> bool:
        return bool(len(self.keep)) or self.allowed < team.height

    def compact(self, A: Source, at_least: int) -> "tuple[Source, Constraints]":
        """A without its empty rows, but with enough to choose from, and these constraints on it."""
        compacted = A.compacted(at_least + A.team.height - self.allowed, A.team.held(self.keep))
        if compacted is A:
            return A, self
        placement, excluded = compacted.placement, self.excluded
        if placement.kept_rows is not None:
            excluded = np.flatnonzero(np.isin(placement.kept_rows, excluded))
        allowed = placement.team.height - sum(A.team.everyone(len(excluded)))
        return compacted, Constraints(placement.present_indices(self.keep), excluded, allowed)


class Decomposition(NamedTuple):
    indices: Indices  # into the caller's matrix
    W: Interpolant | None
    error: float  # relative and estimated; NaN unless asked for
    converged: bool = True
    route: Route = "sketch"
    projected: bool = False  # a tolerance made W the projection, though a cheaper fit was asked for

    @classmethod
    def empty(cls, A: Source, error: float) -> Self:
        W = np.empty((A.placement.original.local, 0), A.dtype)
        return cls(NO_ROWS.copy(), Interpolant.whole(W), error)
