"""The route "qr": no sketch and no sample, but pivoted QR in one compiled call."""

import math
from bisect import bisect_left
from collections.abc import Callable
from itertools import accumulate

import numpy as np

from .._base.threads import map_spans
from .._base.types import Array, Indices
from .._kernels import pivoted
from .._kernels.bound import BOUND
from .._sources import Source
from . import wide
from .interpolant import Interpolant
from .options import Decomposition, Options, Tolerance
from .sketch import check_norm
from .wide import Found

Task = tuple[Array, int, Tolerance | None, Indices, Indices, float, bool]  # as `pivoted` takes it

# Up to this size the default needs no seed, and a tolerance always holds. Such a block stays in the
# cache, where a pivot costs little more than reading it.
MAX_ENTRIES = 315_524
USUAL_RANK = 16  # only to cut a batch into pieces of similar cost


def is_small(A: Source | Array) -> bool:
    """An operator without an adjoint must be narrow too, since it is formed column by column."""
    if isinstance(A, np.ndarray):
        return 0 < A.size <= MAX_ENTRIES
    team, n = A.team, A.shape[1]
    if not 0 < team.height * n <= MAX_ENTRIES:
        return False
    return n * n <= MAX_ENTRIES or A.has_adjoint_everywhere()


def task(block: Array, options: Options) -> Task:
    bound = BOUND if options.refine else math.inf
    limits = options.rank, options.tolerance, options.keep, options.exclude, bound
    return block, *limits, wide.suits(block.shape, options)


def _finished(task: Task) -> Found:
    """One that the kernel has left, since most of its rows will be selected."""
    block, cap, tolerance, *_ = task
    assert tolerance is not None
    found = wide.decompose(block, cap, tolerance) or pivoted.decompose([(*task[:-1], False)])[0]
    assert found is not None
    return found


def solve_all(tasks: dict[int, Task], finish: Callable[[int, Found], None]) -> None:
    """On our threads, in pieces brief enough to answer Ctrl-C.

    Each thread also calls `finish` for its tasks, which holds the GIL while the others do without.
    """
    numbers, listed = list(tasks), list(tasks.values())
    starts = [0, *accumulate([task[0].size * min(task[1], USUAL_RANK) for task in listed])]

    def solve_some(work: slice) -> None:
        some = slice(bisect_left(starts, work.start), bisect_left(starts, work.stop))
        solved = pivoted.decompose(listed[some])
        for number, found in zip(numbers[some], solved, strict=True):
            finish(number, found or _finished(tasks[number]))

    map_spans(solve_some, starts[-1], starts[-1])


def packaged(name: str, found: Found) -> Decomposition:
    indices, W, error, converged, norm = found
    check_norm(name, norm, W.dtype)
    return Decomposition(indices, Interpolant.whole(W), error, converged, "qr")


def decompose(A: Source | Array, options: Options, name: str = "A") -> Decomposition:
    """Of rows that are spread, the leader takes all, and each member keeps its own of W."""
    if isinstance(A, np.ndarray):
        tasks = [task(A, options)]
        return packaged(name, pivoted.decompose(tasks)[0] or _finished(tasks[0]))
    team = A.team
    if not options.rank:
        return Decomposition.empty(A, 0)._replace(route="qr")
    block = A.in_one_pass("pivoted QR", lambda: A.dense("sketching"))
    if team.size == 1:
        return decompose(block, options, A.name)
    found = team.gather_then(
        np.arange(team.height), lambda _: block, lambda B: decompose(B, options, A.name)
    )
    assert found.W is not None
    return found._replace(W=Interpolant.whole(found.W.matrix()[team.first :][: team.local].copy()))
