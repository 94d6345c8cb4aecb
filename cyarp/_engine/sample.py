"""A few rows that stand for all: a priority sample (Duffield, Lund and Thorup, 2007)."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.deferred import step
from .._base.embedding import Block, Embedding, sketch_left
from .._base.threads import spans
from .._base.types import NO_ROWS, Array, Indices
from .._sources import Source
from .fit import Fit
from .sketch import Scaled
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


@step
def _uniforms(A: Source, seed: int) -> Array:
    _, original, kept = A.placement
    stream = np.random.Generator(np.random.PCG64(seed).advance(original.first))
    drawn = 1 - stream.random(original.local)
    return drawn if kept is None else drawn[kept]


def uniforms(A: Source, rng: np.random.Generator) -> Array:
    """One in (0, 1] for each row held here. A row's weight over that is its priority.

    They go by the caller's row numbers, so that neither storage nor the team changes them.
    """
    return _uniforms(A, int(rng.integers(2**63)))


@step
def priorities(weights: Array, uniforms: Array | float, *closed: Indices) -> Array:
    """They are zero for the rows that are `closed`."""
    keys = weights / uniforms
    for rows in closed:
        keys[rows] = 0
    return keys


@step
def _ones(weights: Array) -> Array:
    return np.ones_like(weights)


@step
def _beyond(residuals: Array, squares: Array, share: float) -> Array:
    return residuals * (residuals > share * squares)


@step
def _only(weights: Array, rows: Indices) -> Array:
    out = np.zeros_like(weights)
    out[rows] = weights[rows]
    return out


def _chances(weights: Array, cut: float) -> Array:
    """For the highest priority that is left out, which itself stays out despite rounding."""
    if not cut:
        return 1.0 * (weights > 0)
    return np.asarray(np.clip(weights, 0, limit := cut * (1 + 1e-9)) / limit)


@step
def _raised(old: Array | None, weights: Array, excluded: Indices, *cuts: float) -> Array:
    """The chances of all rows, given the cuts for the open ones and for the excluded ones."""
    chances = _chances(weights, cuts[0])
    if len(excluded):
        chances[excluded] = _chances(weights[excluded], cuts[1])
    return chances if old is None else np.maximum(chances, old)


@step
def _missed(
    excluded: Indices,
    uniforms: Array | None,
    chances: Array | None,
    limits: tuple[float, float],
    residuals: Array,
) -> float:
    """The squared error of the rows that exceed the first limit, or would have exceeded the second
    as members of the sample."""
    is_missed = residuals > limits[0]
    if chances is not None:
        is_missed |= (uniforms > chances) & (residuals > chances * limits[1])
    is_missed[excluded] = False
    return float(residuals[is_missed].sum())


@step
def _sketched(A: Source, unit: float, sample: "Sample", embedding: Embedding) -> Array:
    places, local = A.team.own(sample.rows)
    term = np.zeros((embedding.width - 1, A.shape[1]), A.dtype, order="F")
    for some in spans(len(local), 256):
        X = Scaled(A, unit).rows(local[some])
        if sample.factors is not None:
            X *= sample.factors[places[some], None]
        term += sketch_left(X, embedding.rows(places[some]))[0]
    return term


class Sample(NamedTuple):
    rows: Indices  # the kept ones, those open to choice, and excluded ones
    open: slice
    factors: Array | None  # times which they have the Gram matrix of all rows, in the mean

    def target(self, Y: Surrogate, height: int) -> Array:
        """At most so many rows that have the errors of all rows of Y, in the mean."""
        count = len(self.rows)
        embedding = Embedding.sending(np.arange(count), count)
        if count > height:  # two entries for each row preserve single norms
            embedding = Embedding.single(count, Block(height, 2), Y.rng)
        return Y.team.add(_sketched(Y.view.A, Y.view.unit, self, embedding))


class Sampler:
    """Row i is in the sample if its uniform is at most its chance. Chances start in proportion to
    the squared norms, and only rise: in proportion to the errors, once a sample has missed some."""

    def __init__(self, Y: Surrogate) -> None:
        self.Y, self._size, self._left = Y, 0, np.inf
        self._open = self._barred = NO_ROWS  # those in the sample
        self._uniforms: Array | None = None
        self._chances: Array | None = None  # None stands for all rows
        self._known: Array | None = None  # those of the sample, if the draw has told them all

    def _raise(self, weights: Array, count: int) -> None:
        """Take in the `count` open rows of highest priority. As many excluded ones are drawn on
        their own, or they might crowd the others out."""
        team, (keep, excluded, allowed) = self.Y.team, self.Y.constraints
        uniforms, cut = 1 if self._uniforms is None else self._uniforms, 0.0
        keys = priorities(weights, uniforms, team.held(keep), excluded)
        drawn = team.leaders(keys, count, weights)
        is_first = not len(self._open)
        self._open = drawn.rows if is_first else np.union1d(self._open, drawn.rows)
        if allowed < team.height:
            barred, cut = team.top(_only(priorities(weights, uniforms), excluded), count)
            self._barred, is_first = np.union1d(self._barred, barred), False
        if self._uniforms is not None:
            self._chances = _raised(self._chances, weights, excluded, drawn.cut, cut)
            self._known = _chances(drawn.along, drawn.cut) if is_first else None

    def draw(self, size: int) -> Sample:
        """With at least this many kept or open rows. Rows of zeros serve only to make up those."""
        Y, team, (keep, excluded, _) = self.Y, self.Y.team, self.Y.constraints
        if takes_all(Y, size):
            self._uniforms = self._chances = None
            self._raise(Y.squares, team.height)
        elif size > self._size:
            self._uniforms = self._uniforms if self._size else uniforms(Y.A, Y.rng)
            self._raise(Y.squares, sample_size(size))
        self._size, rows = size, np.concatenate([keep, self._open])
        if len(rows) < size:
            others = priorities(_ones(Y.squares), 1, team.held(rows), excluded)
            rows = np.append(rows, team.heaviest(others, size - len(rows)))
        open, rows = slice(len(keep), len(rows)), np.concatenate([rows, self._barred])
        if self._chances is None:
            return Sample(rows, open, None)
        if self._known is None:
            chances = team.gather(rows, self._chances.__getitem__)
        else:
            chances = np.zeros(len(rows))
            chances[len(keep) : len(keep) + len(self._known)] = self._known
        chances[: len(keep)] = chances[chances == 0] = 1
        return Sample(rows, open, chances**-0.5)

    def _limits(self, errors: Array, allowed: float) -> tuple[float, float]:
        """What the last row that was taken is worth, and the squared error that is expected."""
        foretold = max(errors[-1], allowed) + self.Y.floor**2
        return max(errors[-2] - errors[-1], NEGLIGIBLE * foretold, self.Y.floor**2), foretold

    def watch(self, errors: Array, allowed: float) -> Callable[[Array], float]:
        """From the squared errors of some rows to that of those which the choice has missed, for a
        choice that has foretold these `errors`. A row is missed if it alone is worth more than the
        last that was taken, or would have outweighed the sample had it been in."""
        worth, foretold = self._limits(errors, allowed)
        state = self.Y.constraints.excluded, self._uniforms, self._chances
        return partial(_missed, *state, (MISLED * worth, foretold))

    def has_missed(self, sample: Sample, errors: Array, fit: Fit, allowed: float) -> bool:
        """Whether the rows that were watched are worth another round."""
        (worth, foretold), left = self._limits(errors, allowed), fit.left
        is_misled = sample.factors is not None and left > MISLED * foretold
        is_open = len(errors) > sample.open.start + 1 and left <= (1 - NEGLIGIBLE) * self._left
        self._left = left
        return bool(is_open and (is_misled or fit.watched > worth))

    def learn(self, residuals: Array) -> None:
        """Add as many rows again, by their squared errors. Rounding, which varies with the layout,
        draws none."""
        if self._chances is not None:
            Y = self.Y
            weights = _beyond(residuals, Y.squares, (Y.floor / (Y.norm or 1)) ** 2)
            self._raise(weights, sample_size(self._size))
