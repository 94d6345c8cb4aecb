"""Run nogil kernels on short-lived Python threads.

Nothing outlives a call, so there is no pool to break after ``fork``, and no OpenMP runtime.
"""

import math
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from . import machine, validate

S = TypeVar("S")
T = TypeVar("T")

CHUNK_WORK = 1 << 20  # entries touched: about a millisecond, against 0.1 ms to start a thread
_requested: int | None = None


def set_num_threads(count: int | None) -> None:
    """Set how many threads cyarp's own kernels use, for the whole process.

    Results do not depend on it. BLAS has its own threads: limit those with ``OMP_NUM_THREADS``
    or with threadpoolctl, which cyarp follows too.

    Parameters
    ----------
    count : int or None
        The number of threads, or None for the default of `get_num_threads`.

    Examples
    --------
    >>> cyarp.set_num_threads(1)
    >>> cyarp.get_num_threads()
    1
    >>> cyarp.set_num_threads(None)
    """
    global _requested
    _requested = None if count is None else validate.integer("count", count, 1)


def get_num_threads() -> int:
    """Return how many threads cyarp's own kernels use on a large problem.

    Unless `set_num_threads` says otherwise, it is the least of: the CPUs that the process may run
    on, its control group's CPU quota, ``OMP_NUM_THREADS``, ``SLURM_CPUS_PER_TASK``,
    ``PYTHON_CPU_COUNT``, ``-X cpu_count`` and, once threadpoolctl is imported, the threads of BLAS.
    ``cyarp info`` says which decided.

    Examples
    --------
    >>> cyarp.get_num_threads() >= 1
    True
    """
    return machine.cpu_limit()[0] if _requested is None else _requested


def spans(size: int, step: int) -> list[slice]:
    """Cut range(size) into slices of `step` items, the last one shorter."""
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]


def map_spans(task: Callable[[slice], T], size: int, work: float, align: int = 1) -> list[T]:
    """Run `task` on slices that cover range(size) and touch `work` entries in all.

    The slices do not depend on the thread count, and so neither do sums over them. The calling
    thread takes part, which lets it see Ctrl-C after any slice.
    """
    if work < CHUNK_WORK:
        return [task(slice(0, size))] if size else []
    pairs = math.ceil(work / (2 * CHUNK_WORK))  # of equal slices, so that neither thread idles
    chunks = spans(size, (size // (2 * pairs) // align + 1) * align)
    waiting = list(enumerate(chunks))[::-1]
    results: dict[int, T] = {}
    failures: dict[int, BaseException] = {}

    def drain() -> None:
        number = -1
        try:
            while not failures:
                try:
                    number, chunk = waiting.pop()
                except IndexError:
                    return
                results[number] = task(chunk)
        except BaseException as failure:  # Ctrl-C comes first, and then the earliest slice
            failures[number if isinstance(failure, Exception) else -1] = failure

    count = min(get_num_threads(), len(chunks))
    helpers = [threading.Thread(target=drain, name="cyarp") for _ in range(count - 1)]
    try:
        for helper in helpers:
            helper.start()
        drain()
    finally:
        waiting.clear()
    for helper in helpers:
        helper.join()
    if failures:
        raise failures[min(failures)]
    return [results[number] for number in range(len(chunks))]


def map_behind(task: Callable[[S], T], items: Iterable[S]) -> list[T]:
    """Run `task` on one item after another, while the calling thread produces the next one."""
    if get_num_threads() == 1:
        return list(map(task, items))
    tasks: list[Future[T]] = []
    with ThreadPoolExecutor(1, "cyarp") as helper:
        for item in items:
            if tasks:
                tasks[-1].result()
            tasks.append(helper.submit(task, item))
    return [finished.result() for finished in tasks]
