"""Choose rows on a sample, at a cost that is free of the size of A."""

from functools import partial

import numpy as np

from .._base import rounding
from .._base.deferred import step
from .._base.embedding import ZETA, Block, Embedding, sketch_right
from .._base.matrix import to_dense
from .._base.threads import CHUNK_WORK, spans
from .._base.types import Array, Indices
from .._kernels import pool
from .._sources import Source
from .goal import Choice, Goal
from .refine import Pool
from .sample import Sample
from .sketch import Scaled
from .surrogate import WHOLE, fit_width

TARGET_HEIGHT = 128  # of a left sketch that prices a row to 12%, or sqrt(2 / 128), at any rank
ROOM = 40  # columns of a sketch beyond the size of the pool, on which to compare its rows


@step
def _narrowed(
    A: Source, unit: float, narrowing: Embedding | None, fold: int, local: Indices
) -> Array:
    """Some rows of unit * A, sketched or with each `fold` neighbouring columns added up."""
    view, width = Scaled(A, unit), A.shape[1]
    if narrowing is None:
        X = view.rows(local)
        return np.add.reduceat(X, np.arange(0, width, fold), axis=1) if fold > 1 else X
    pieces = spans(len(local), max(CHUNK_WORK // width, 16))
    return np.vstack([to_dense(sketch_right(view.rows(local[x]), narrowing)) for x in pieces])


def choose(goal: Goal, sample: Sample) -> Choice:
    Y, size, others = goal.Y, goal.size, goal.others
    dtype, count, width, narrowing = Y.A.dtype, len(sample.rows), Y.width, None
    fold = 1 if Y.complete else max(width // (size + ROOM), 1)
    if Y.complete and width > fit_width(size) + 2 * WHOLE:  # its columns cannot just be added up
        width = 2 * size
        narrowing = Embedding.single(Y.width, Block(width, ZETA), Y.rng)
    is_sketch = narrowing is not None or not Y.complete
    height, band, ranks = min(count, TARGET_HEIGHT), -(-width // fold), np.arange(size + 1)
    shares = 1 - ranks / band * is_sketch
    if sample.factors is not None:  # the rows that stand out are selected, but stand for others
        shares *= (1 - ranks / (count + 1)) ** 4
    uniforms = Y.rng.random(pool.uniforms_needed(count, band, others, height))
    factors = np.ones(count) if sample.factors is None else sample.factors

    def on_sample(X: Array, rows: Indices, unit: float, fold: int) -> Choice:
        room, fixed, level = size + others, sample.open.start, rounding.reproducible(dtype)
        stack = np.zeros((band + room, room + height), np.result_type(dtype, float), order="F")
        counts = fixed, sample.open.stop, size, goal.least_pool, others
        places, first = pool.candidates(
            X, rows, factors, (unit, fold, is_sketch), counts, level, goal.share, uniforms, stack
        )
        stack = stack[: band + len(places), room - len(places) :]
        found = Pool(stack, len(places), (fixed, first), rounding.eps(dtype))
        choice = goal.select(found, shares[: first + 1])
        return Choice(sample.rows[places[choice.rows]], *choice[1:])

    early = fold if Y.team.size > 1 else 1  # columns are added up before they are sent

    if Y.team.size == 1 and narrowing is None and isinstance(Y.columns, np.ndarray):
        return on_sample(Y.columns, sample.rows, Y.view.unit, fold)  # where they lie
    everything, late = np.arange(count), fold // early
    fetch = partial(_narrowed, Y.view.A, Y.view.unit, narrowing, early)
    return Y.team.gather_then(sample.rows, fetch, lambda X: on_sample(X, everything, 1, late))
