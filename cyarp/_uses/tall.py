"""A stored matrix whose sketch would not fit: it is read again instead."""

import math
import platform

import numpy as np

from .._base import machine
from .._base.deferred import Deferred
from .._base.validate import size_text
from .._engine.certify import check_block
from .._engine.interpolant import Interpolant
from .._engine.options import Decomposition, Options
from .._engine.refine import pool_size
from .._engine.surrogate import WHOLE, fit_width
from .._engine.tolerance import WIDE
from .._paper.arp import sketch_blocks
from .._sources import EntrySource, Source
from .._sources.streamed import StreamedSource
from .._sources.tiled import TiledSource

SHARE = 1 / 4  # of the memory, which a sketch may take


def held_width(A: Source, options: Options) -> int:
    """How many columns stand in for A: all of a narrow one. For a tolerance, it is a guess."""
    n, k = A.shape[1], min(options.rank, WIDE // 3) if options.tolerance else options.rank
    if options.refine or options.tolerance:
        width, k = fit_width(k) + options.oversample, min(pool_size(k), n)
        width = n if n <= width + 64 + WHOLE else width + 64 * bool(options.tolerance)
    else:
        width = sum(block.width for block in sketch_blocks(A, options))
    if options.selector == "lu":
        return width
    bases = 1 + options.krylov * options.power_iters
    return width + bases * k + check_block(A).width * (options.fit is not None)


def should_stream(A: Source, options: Options) -> bool:
    """All members must ask. Those on one host share its memory."""
    is_stored = isinstance(A, TiledSource) and not isinstance(A, EntrySource)
    if not is_stored and A.team.size == 1:
        return False
    limit = machine.memory_limit() if is_stored else math.nan if A.shape[0] else math.inf
    members = A.team.everyone((platform.node(), A.shape[0], limit))
    hosts, heights, limits = map(np.array, zip(*members, strict=True))
    hosts = np.unique(hosts, return_inverse=True)[1]
    crowding = (np.bincount(hosts, heights)[hosts] / limits).max()  # NaN, if one cannot stream
    return bool(crowding * held_width(A, options) * A.dtype.itemsize > SHARE)


def require_room(A: Source, rank: int) -> None:
    """For the W of a stored matrix. All members must ask."""

    def check() -> None:
        size = A.shape[0] * rank * A.dtype.itemsize
        if isinstance(A, TiledSource) and size > (limit := machine.memory_limit()):
            raise MemoryError(
                f"W would take {size_text(size)} at rank {rank}, but only {size_text(limit)} can "
                "be had. cyarp.select_rows and select_columns give the indices without W, and "
                "cyarp.dask.row_id and column_id give W as a lazy Dask array"
            )

    A.team.each(check)


def streamed(A: Source, options: Options) -> StreamedSource:
    return StreamedSource.of(A, held_width(A, options))


def finished(found: Decomposition, blocks: StreamedSource, needs_w: bool) -> Decomposition:
    """With its W in memory, or with none of its columns."""
    if not isinstance(found.W, Deferred):
        return found
    if not needs_w:
        return found._replace(W=Decomposition.empty(blocks, 0).W)
    require_room(blocks.whole, len(found.indices))
    return found._replace(W=Interpolant.whole(blocks.team.stacked(found.W.matrix())))
