"""The default beside the rivals of suite/rivals.py. A lead is the fastest rival's time over ours.

A rival may take up to twice our rank to match our error. Both sides form W, and both get the
memory layout that is faster for them.
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial

import numpy as np
from harness import header, row, run_sections
from suite import rivals
from suite.rivals import RNG, Coulomb, Result

import cyarp
from cyarp._base.types import Array
from cyarp._cli import gallery

Line = tuple[str, float, float, str]  # the case, our time, the rival's time, and which it is


def seconds(task: Callable[[], object]) -> float:
    """The best of as many runs as fit into half a second, once BLAS's threads have gone idle."""
    time.sleep(0.15)
    times: list[float] = []
    while sum(times) < 0.5 and len(times) < 15:
        start = time.perf_counter()
        task()
        times.append(time.perf_counter() - start)
    return min(times)


def ours(A: object, *rank: int, **options: float) -> Result:
    result = cyarp.row_id(A, *rank, rng=RNG, **options)
    return result.indices, result.W


def table(lines: Iterable[Line]) -> None:
    header(["Case", "cyarp, ms", "Fastest rival", "Lead"])
    leads = []
    for case, own, theirs, rival in lines:
        leads.append(theirs / own)
        row(case, f"{1e3 * own:.3g}" if own < 1 else round(1e3 * own), rival, f"{leads[-1]:.2f}")
    row(
        "Geometric mean, each lead counted up to 4",
        "",
        "",
        f"{np.exp(np.log(np.minimum(leads, 4)).mean()):.2f}",
    )


def at_equal_error(
    call: Callable[[], Result], others: Mapping[str, Callable[[int], Result]], k: int, sample: Array
) -> tuple[float, float, str]:
    def typical(task: Callable[[], Result]) -> float:
        return float(np.median([rivals.error_on(sample, *task()) for _ in range(3)]))

    reached, best = typical(call), (math.inf, "none matches the error")
    for name, rival in others.items():
        if seconds(partial(rival, k)) < best[0]:
            ranks = sorted({round(k * 2 ** (step / 6)) for step in range(7)})
            if rank := next((r for r in ranks if typical(partial(rival, r)) <= reached), None):
                best = min(best, (seconds(partial(rival, rank)), f"`{name}` at {rank}"))
    return seconds(call), *best


def slow(m: int, n: int) -> Array:
    """Singular values of about 1 / j."""
    left, right = (RNG.standard_normal((side, min(m, n, 600))) for side in (m, n))
    return left / np.arange(1, left.shape[1] + 1) @ right.T


def matrices(quick: bool) -> Iterator[tuple[str, Array, tuple[int, ...], float]]:
    """Each with its ranks and its tolerance."""
    yield "Coulomb", Coulomb(700, 700).rows(), (20,) if quick else (20, 100), 1e-6
    if not quick:
        yield "Coulomb", Coulomb(2000, 2000).rows(), (20, 200), 1e-6
        yield "graded", gallery.dense_matrix(2000, 2000), (50,), 1e-3
        yield "slow", slow(3000, 3000), (50,), 0.1
        yield "kernel", gallery.kernel_matrix(100), (300,), 1e-8
        yield "Coulomb", Coulomb(200_000, 200).rows(), (10, 50), 1e-6
        yield "slow", slow(50_000, 1000), (100,), 0.2
        yield "Coulomb", Coulomb(500, 100_000).rows(), (50,), 1e-6


def named(kind: str, shape: tuple[int, ...], extent: str) -> str:
    return f"{kind}, {shape[0]:,} x {shape[1]:,}, {extent}"


def ranks(quick: bool) -> None:
    """At a fixed rank."""

    def lines() -> Iterator[Line]:
        for kind, A, some_ranks, _ in matrices(quick):
            layouts, sample = (A, np.asfortranarray(A)), A @ RNG.standard_normal((A.shape[1], 64))
            for k in some_ranks:
                calls = [ours, rivals.sketch_lu, rivals.sketch_qr, rivals.project_lu]
                calls += [rivals.iterative_cur, rivals.pooled_pivoting]
                suited = {
                    f.__name__: partial(f, min(layouts, key=lambda B: seconds(partial(f, B, k))))
                    for f in calls + [rivals.stopped_qr] * (A.size * k < 3e9)
                }
                own = partial(suited.pop("ours"), k)
                yield named(kind, A.shape, f"k = {k}"), *at_equal_error(own, suited, k, sample)

    table(lines())


def tolerances(quick: bool) -> None:
    """To a tolerance."""

    def lines() -> Iterator[Line]:
        for kind, A, _, rtol in matrices(quick):
            rank = len(ours(A, rtol=rtol)[0])
            calls = {"`doubling_lu`": partial(rivals.doubling_lu, np.asfortranarray(A), rtol)}
            calls["`iterative_cur`"] = partial(
                rivals.iterative_cur, A, min(4 * rank, *A.shape), rtol
            )
            calls["`pooled_pivoting`"] = partial(rivals.pooled_pivoting, A, rtol=rtol)
            if A.size * rank < 5e9:
                calls["`stopped_qr`"] = partial(rivals.stopped_qr, A, rtol=rtol)
            sample = A @ RNG.standard_normal((A.shape[1], 64))
            best = min(  # of those that meet it
                (seconds(call), name)
                for name, call in calls.items()
                if rivals.error_on(sample, *call()) <= 1.1 * rtol
            )
            case = named(kind, A.shape, f"{rtol:g}: rank {rank}")
            yield case, seconds(partial(ours, A, rtol=rtol)), *best

    table(lines())


def blocks(quick: bool) -> None:
    """Small blocks, to a tolerance."""

    def line(shape: tuple[int, int], rtol: float) -> Line:
        given = [Coulomb(*shape, gap=1).rows() for _ in range(8)]

        def each(call: Callable[..., Result], **options: int) -> float:
            return seconds(lambda: [call(B, rtol=rtol, **options) for B in given]) / len(given)

        theirs = min(each(rivals.stopped_qr, block=block) for block in (4, 16))
        return named("Coulomb", shape, f"{rtol:g}"), each(ours), theirs, "`stopped_qr`"

    shapes = [(n, n) for n in (64, 128, 256, 512)] + [(2000, 128), (128, 2000)]
    table(line(shape, rtol) for shape in shapes[: 1 if quick else None] for rtol in (1e-3, 1e-9))


def wide(quick: bool) -> None:
    """Wide blocks that keep most of their rows."""

    def line(m: int, n: int, dtype: str) -> Line:
        A = rivals.nearly_full(m, n, dtype)
        calls = [partial(call, A, rtol=1e-10) for call in (ours, rivals.whole_qr)]
        rank, theirs = (len(call()[0]) for call in calls)
        case = named(dtype, A.shape, f"1e-10: rank {rank}")
        return case, *map(seconds, calls), f"`whole_qr` at {theirs}"

    sizes = [(140, 1250, "complex"), (250, 2260, "complex"), (100, 3000, "float")]
    table(line(*size) for size in [*sizes, (500, 4000, "float")][: 1 if quick else None])


def entries(quick: bool) -> None:
    """Matrices given by their entries, with how many of those cyarp reads."""

    def line(m: int, n: int, k: int) -> Line:
        K = Coulomb(m, n)
        own = partial(ours, cyarp.kernel_matrix(K.X, K.Y, kernel=K.kernel), k)
        own()
        case = named("Coulomb", K.shape, f"k = {k}: reads {K.read / ((m + n) * k):.1f}(m + n)k")
        others = {f.__name__: partial(f, K) for f in (rivals.cross_lu, rivals.aca)}
        return case, *at_equal_error(own, others, k, K.columns(np.arange(200)))

    sizes = [(3000, 3000, 30), (20_000, 20_000, 100), (200_000, 5000, 50)]
    table(line(*size) for size in sizes[: 1 if quick else None])


def bases(quick: bool) -> None:
    """`deim` beside Q-DEIM, with the ratio of their constants."""

    def line(m: int, k: int) -> Line:
        U = np.asfortranarray(np.linalg.qr(Coulomb(m, 2 * k).rows()).Q[:, :k])
        ratio = cyarp.deim(U, rng=RNG).constant * np.linalg.svdvals(U[rivals.stopped_qr(U)[0]])[-1]
        times = seconds(lambda: cyarp.deim(U, rng=RNG).W), seconds(partial(rivals.stopped_qr, U))
        return named("Coulomb", U.shape, f"{ratio:.2f} times the constant"), *times, "`stopped_qr`"

    sizes = [(500, 20), (20_000, 50), (500_000, 30), (50_000, 300)]
    table(line(*size) for size in sizes[: 1 if quick else None])


if __name__ == "__main__":
    run_sections(__doc__, ranks, tolerances, blocks, wide, entries, bases)
