"""The default on a stored matrix whose sketch would not fit: it is read again instead."""

import numpy as np

from .._base import machine
from .._base.deferred import Deferred
from .._base.validate import size_text
from .._engine import default
from .._engine.interpolant import Interpolant
from .._engine.options import Decomposition, Options
from .._engine.surrogate import WHOLE, fit_width
from .._engine.tolerance import WIDE
from .._sources import EntrySource, Source
from .._sources.streamed import StreamedSource
from .._sources.tiled import TiledSource
from .._teams.stream import Stream

SHARE = 1 / 4  # of the memory, which a sketch may take


def held_width(A: Source, options: Options) -> int:
    """How many columns stand in for A: all of a narrow one. For a tolerance, it is a guess."""
    width = fit_width(options.rank)
    width = (min(width, WIDE) if options.tolerance else width) + options.oversample
    return A.shape[1] if A.shape[1] <= width + 64 + WHOLE else width + 64 * bool(options.tolerance)


def should_stream(A: Source, options: Options) -> bool:
    is_default = options.selector == "lu" and not (options.tolerance and options.tolerance.spectral)
    is_stored = isinstance(A, TiledSource) and not isinstance(A, EntrySource)
    if not (is_stored and A.placed is None and is_default):
        return False
    return A.shape[0] * held_width(A, options) * A.dtype.itemsize > SHARE * machine.memory_limit()


def require_room(A: Source, rank: int) -> None:
    """For the W of a stored matrix."""
    size = A.shape[0] * rank * A.dtype.itemsize
    if isinstance(A, TiledSource) and size > (limit := machine.memory_limit()):
        raise MemoryError(
            f"W would take {size_text(size)} at rank {rank}, but only {size_text(limit)} can be "
            "had. cyarp.select_rows and select_columns give the indices without W, and "
            "cyarp.dask.row_id and column_id give W as a lazy Dask array"
        )


def streamed(A: Source, options: Options) -> Source:
    assert isinstance(A, TiledSource)
    return StreamedSource.of(A, held_width(A, options))


def decompose(
    A: Source, options: Options, rng: np.random.Generator, only_rows: bool
) -> Decomposition:
    found = default.search(default.goal_for(blocks := streamed(A, options), options, rng))
    if isinstance(found.W, Deferred) and isinstance(blocks.team, Stream):  # or else the rank is 0
        require_room(A, k := 0 if only_rows else len(found.indices))
        W = blocks.team.stacked(found.W.matrix(), k) if k else np.empty((A.shape[0], 0), A.dtype)
        found = found._replace(W=Interpolant.whole(W))
    return found
