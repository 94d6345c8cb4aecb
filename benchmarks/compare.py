"""Time and error beside what a user might pick instead, each on the layout that suits it best."""

from collections.abc import Callable, Iterator
from functools import partial

import librla
import numpy as np
import scipy.linalg.interpolative
from dppy.exact_sampling import proj_dpp_sampler_eig
from harness import METHODS, header, race, row, run_sections, timed
from matplotlib.figure import Figure
from suite import rivals

import cyarp
from cyarp._base.types import Array, Indices
from cyarp._cli import gallery

ColumnResult = tuple[Indices, Array]  # a permutation, and the coefficients of the other columns

PEERS: dict[str, Callable[[Array, int], ColumnResult]] = {
    "SciPy `interp_decomp`": lambda B, k: scipy.linalg.interpolative.interp_decomp(B, k, rng=0),
    "librla `id_sketch`": lambda B, k: librla.id_sketch(B, k, rng=np.random.default_rng(0))[1:],
}


def best_run(task: Callable[[], tuple]) -> tuple[float, tuple]:
    first = timed(task)
    runs = [first, *(timed(task) for _ in range(2 if first[0] < 2 else 0))]
    return min(runs, key=lambda run: run[0])


def contenders(A: Array) -> Iterator[tuple[str, Callable[[int], tuple]]]:
    """Functions from a rank to a row ID. The peers select columns, so they get the transpose."""
    yield "cyarp's default", partial(METHODS["default"], A)
    for name in ("ARP", "SkARP", "ProjARP"):
        yield name, partial(METHODS[name], A)
    by_columns = np.asfortranarray(A)
    for rival in (rivals.sketch_lu, rivals.project_lu, rivals.sketch_qr):
        yield f"`{rival.__name__}`", partial(rival, by_columns)
    yield "`stopped_qr`", partial(rivals.stopped_qr, A)
    for name, peer in PEERS.items():
        small = {order: np.array(A[:1000, :1000].T, order=order) for order in "CF"}
        times = race({order: partial(peer, B, 50) for order, B in small.items()}, 2)
        yield name, partial(peer, np.array(A.T, order=min(times, key=times.get)))


def decompositions(quick: bool) -> None:
    """Row ID of the kernel matrix: seconds (relative error). Also writes error_time.png."""
    side, ranks = (25, [20, 40]) if quick else (100, [100, 200, 300, 400, 500])
    A, patience = gallery.kernel_matrix(side), 10  # seconds, after which a contender stops
    probes = A @ np.random.default_rng(0).standard_normal((len(A), 200))
    axes = Figure(figsize=(7.4, 4.6), layout="constrained").subplots()
    header(["", *(f"k = {k}" for k in ranks)])
    for name, call in contenders(A):
        points = []
        for k in ranks:
            seconds, (order, W) = best_run(partial(call, k))
            if name in PEERS:
                W = np.vstack([np.eye(k), W.T])[np.argsort(order)]
            points.append((seconds, gallery.relative_error(probes, order[:k], W)))
            if seconds > patience:
                break
        cells = [f"{seconds:.2f} ({error:.1e})" for seconds, error in points]
        row(name, *cells, *[""] * (len(ranks) - len(cells)))
        style = {"color": "black", "linewidth": 2.5, "zorder": 3} if "default" in name else {}
        marks = "s--" if "`" in name else "o-"
        axes.loglog(*zip(*points, strict=True), marks, label=name.replace("`", ""), ms=4, **style)
    title = f"Kernel matrix, {len(A):,} x {len(A):,}, at ranks {ranks[0]} to {ranks[-1]}"
    axes.set(title=title, xlabel="time (s)", ylabel="relative error")
    axes.grid(alpha=0.3)
    axes.figure.legend(fontsize="small", loc="outside right center")
    if not quick:
        axes.figure.savefig("error_time.png", dpi=110)


def installed(quick: bool) -> None:
    """Seconds (relative error) of cyarp, and of what a user would otherwise call."""
    A, k = gallery.kernel_matrix(25 if quick else 70), 100
    B, probes = (
        np.array(A.T, order="F"),
        A @ np.random.default_rng(0).standard_normal((len(A), 200)),
    )

    def geqp3(B: Array, k: int) -> ColumnResult:
        R, order = scipy.linalg.qr(B, mode="r", pivoting=True, check_finite=False)
        return order, scipy.linalg.solve_triangular(R[:k, :k], R[:k, k:])

    header([f"{k} rows of {len(A):,} x {len(A):,}", "Seconds", "Error"])
    seconds, (rows, W) = best_run(partial(METHODS["default"], A, k))
    row("cyarp", f"{seconds:.3f}", f"{gallery.relative_error(probes, rows, W):.1e}")
    for name, peer in (PEERS | {"LAPACK `geqp3`": geqp3}).items():
        runs = (best_run(partial(peer, X, k)) for X in (B, np.ascontiguousarray(B)))
        seconds, (order, T) = min(runs, key=lambda run: run[0])
        W = np.vstack([np.eye(k), T.T])[np.argsort(order)]
        row(name, f"{seconds:.3f}", f"{gallery.relative_error(probes, order[:k], W):.1e}")


def samplers(quick: bool) -> None:
    """One volume sample from an orthonormal basis, in seconds. All three have the same law."""
    m = 300 if quick else 10_000
    header([f"m = {m}", "`volume_sample`", "`rpqr_ck`", "DPPy `proj_dpp_sampler_eig`"])
    for k in (10,) if quick else (100, 1000):
        Q = np.linalg.qr(np.random.default_rng(0).standard_normal((m, k))).Q
        layouts = np.ascontiguousarray(Q), np.asfortranarray(Q)
        tasks = [
            [partial(cyarp.volume_sample, M, orthonormal=True, rng=0) for M in layouts],
            [partial(cyarp.rpqr_ck, layouts[0].T, rng=0)],
            [partial(proj_dpp_sampler_eig, M, random_state=0) for M in layouts],
        ]
        row(f"k = {k}", *(f"{min(best_run(task)[0] for task in own):.4f}" for own in tasks))


if __name__ == "__main__":
    run_sections(__doc__, installed, decompositions, samplers)
