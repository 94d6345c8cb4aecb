"""A few rows that stand for all: a priority sample (Duffield, Lund and Thorup, 2007)."""

from typing import NamedTuple

import numpy as np

from .._base.embedding import Block, Embedding, sketch_left
from .._base.threads import spans
from .._base.types import Array, Indices
from .._sources import Source
from .surrogate import Surrogate

BASE = 768  # rows of a sample, beside eight for each candidate
NEGLIGIBLE = 0.1  # of the squared error
MISLED = 2.5  # a squared error this many times the sample's shows that it is too thin somewhere


def sample_size(size: int) -> int:
    """So many rows hold one from nearly every cluster that a pool of this size needs."""
    return 8 * size + BASE


def takes_all(Y: Surrogate, size: int) -> bool:
    """Whether a sample for a pool of this size would save less than it costs."""
    return Y.A.placement.original.height <= 2 * sample_size(size)


def uniforms(A: Source, rng: np.random.Generator) -> Array:
    """One in (0, 1] for each row held here. A row's weight over that is its priority.

    They go by the caller's row numbers, so that neither storage nor the team changes them.
    """
    _, original, kept = A.placement
    drawn = 1 - original.stream(rng, 1).random(original.local)
    return drawn if kept is None else drawn[kept]


def _chances(weights: Array, threshold: float) -> Array:
    """For the highest priority that is left out, which itself stays out despite rounding."""
    if not threshold:
        return 1.0 * (weights > 0)
    return np.asarray(np.minimum(weights, limit := threshold * (1 + 1e-9)) / limit)


class Sample(NamedTuple):
    rows: Indices  # the kept ones, those open to choice, and excluded ones
    open: slice
    factors: Array | None  # times which they have the Gram matrix of all rows, in the mean

    def target(self, Y: Surrogate, height: int) -> Array:
        """At most so many rows that have the errors of all rows of Y, in the mean."""
        count, (places, local) = len(self.rows), Y.team.own(self.rows)
        embedding = Embedding.sending(np.arange(count), count)
        if count > height:  # two entries for each row preserve single norms
            embedding = Embedding.single(count, Block(height, 2), Y.rng)
        term = np.zeros((min(count, height), Y.width), Y.A.dtype, order="F")
        for some in spans(len(local), 256):
            X = Y.rows(local[some])
            X *= 1 if self.factors is None else self.factors[places[some], None]
            term += sketch_left(X, embedding.rows(places[some]))[0]
        return Y.team.add(term)


class Sampler:
    """Row i is in the sample if its uniform is at most its chance. Chances start in proportion to
    the squared norms, and only rise: in proportion to the errors, once a sample has missed some."""

    def __init__(self, Y: Surrogate) -> None:
        self.Y, self._size, self._left = Y, 0, np.inf
        self._chances: Array | None = None  # None stands for all rows

    def _raise(self, weights: Array, count: int) -> None:
        """Take in the `count` open rows of highest priority. As many excluded ones are drawn on
        their own, or they might crowd the others out."""
        team, (keep, excluded, allowed) = self.Y.team, self.Y.constraints
        keys = weights / self._uniforms
        barred, keys[excluded], keys[team.held(keep)] = keys[excluded], 0, 0
        chances = _chances(weights, team.top(keys, count)[1])
        if allowed < team.height:
            chances[excluded] = _chances(weights[excluded], team.top(barred, count)[1])
        self._chances = chances if self._chances is None else np.maximum(chances, self._chances)

    def draw(self, size: int) -> Sample:
        """With at least this many kept or open rows. Rows of zeros serve only to make up those."""
        Y, team, (keep, excluded, allowed) = self.Y, self.Y.team, self.Y.constraints
        count, is_in = sample_size(size), Y.squares > 0
        if takes_all(Y, size):
            self._chances = None
        elif size > self._size:
            if not self._size:
                self._uniforms = uniforms(Y.A, Y.rng)
            self._raise(Y.squares, count)
        self._size = size
        if self._chances is not None:
            is_in = self._uniforms <= self._chances
        barred = excluded[is_in[excluded]]
        taken = np.append(team.held(keep), excluded) if len(keep) else excluded
        is_in[taken] = False
        rows = np.concatenate([keep, team.joined(is_in.nonzero()[0])])
        if len(rows) < size:
            is_in[taken] = True
            rows = np.append(rows, team.heaviest(1.0 - is_in, size - len(rows)))
        open = slice(len(keep), len(rows))
        rows = np.append(rows, team.joined(barred)) if allowed < team.height else rows
        if self._chances is None:
            return Sample(rows, open, None)
        chances = team.gather(rows, self._chances.__getitem__)
        chances[: len(keep)] = chances[chances == 0] = 1
        return Sample(rows, open, chances**-0.5)

    def has_missed(self, sample: Sample, errors: Array, residuals: Array, allowed: float) -> bool:
        """Whether rows that the choice has missed are worth more than the last that it took.

        `errors` are the squares that it foretold, and `residuals` those that each row then had. A
        row is missed if it alone is worth that, or would have outweighed the sample had it been in.
        """
        Y, foretold = self.Y, max(errors[-1], allowed) + self.Y.floor**2
        worth = max(errors[-2] - errors[-1], NEGLIGIBLE * foretold, Y.floor**2)
        is_missed = residuals > MISLED * worth
        if self._chances is not None:
            is_missed |= (self._uniforms > self._chances) & (residuals > self._chances * foretold)
        is_missed[Y.constraints.excluded] = False
        missed, left = Y.team.add(np.array([residuals[is_missed].sum(), residuals.sum()]))
        is_misled = sample.factors is not None and left > MISLED * foretold
        is_open = len(errors) > sample.open.start + 1 and left <= (1 - NEGLIGIBLE) * self._left
        self._left = left
        return bool(is_open and (is_misled or missed > worth))

    def learn(self, residuals: Array) -> None:
        """Add as many rows again, by their squared errors."""
        if self._chances is not None:
            self._raise(np.maximum(residuals, 0), sample_size(self._size))
