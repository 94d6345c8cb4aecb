"""What the benchmark scripts share."""

import time
import tracemalloc
from argparse import ArgumentParser
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import cyarp
from cyarp._cli.about import info

K = TypeVar("K")


def by_default(A: Any, k: int, rng: Any = 0) -> tuple[Any, Any]:
    result = cyarp.row_id(A, k, rng=rng)
    return result.indices, result.W


METHODS: dict[str, Callable[..., Any]] = {
    "default": by_default,
    "ARP": lambda A, k, rng=0: cyarp.arp(A, k, rng=rng),
    "SkARP": lambda A, k, rng=0: cyarp.arp(A, k, "rejection", "sketchy", rng=rng),
    "ProjARP": lambda A, k, rng=0: cyarp.arp(A, k, "rejection", "optimal", rng=rng),
    "SkQR": lambda A, k, rng=0: cyarp.sketchy_pivoting(A, k, rng=rng),
    "RPQR": lambda A, k, rng=0: cyarp.acc_rpqr(A, k, rng=rng),
    "ARP (ck)": lambda A, k, rng=0: cyarp.arp(A, k, "ck", rng=rng),
}


def parser(description: str | None) -> ArgumentParser:
    result = ArgumentParser(description=description)
    result.add_argument("--quick", action="store_true", help="small sizes, to check that it runs")
    return result


def run_sections(description: str | None, *sections: Callable[[bool], None]) -> None:
    """The main function of a script that prints one table for each section."""
    by_name = {section.__name__: section for section in sections}
    arguments = parser(description)
    arguments.add_argument("--only", nargs="+", choices=list(by_name), default=list(by_name))
    args = arguments.parse_args()
    info(args)
    for name in args.only:
        print(f"\n{by_name[name].__doc__}\n")
        by_name[name](args.quick)


def timed(task: Callable[[], Any]) -> tuple[float, Any]:
    time.sleep(0.15)  # until the previous contender's BLAS threads have stopped spinning
    start = time.perf_counter()
    result = task()
    return time.perf_counter() - start, result


def race(tasks: Mapping[K, Callable[[], Any]], repeats: int) -> dict[K, float]:
    """The best time of each task. They take turns, so that a noisy spell slows all alike."""
    rounds = [{name: timed(task)[0] for name, task in tasks.items()} for _ in range(repeats)]
    return {name: min(times[name] for times in rounds) for name in tasks}


def peak_bytes(task: Callable[[], Any]) -> int:
    """The most that Python and NumPy hold at once, beyond what they held before."""
    tracemalloc.start()
    try:
        task()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(cells: Iterable[object]) -> None:
    cells = list(cells)
    row(*cells)
    print("|" + "---|" * len(cells))
