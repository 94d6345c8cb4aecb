"""Time and error beside what a user might pick instead, each on the layout that suits it best."""

from collections.abc import Callable
from functools import partial

import librla
import numpy as np
import scipy.linalg
import scipy.linalg.interpolative
from dppy.exact_sampling import proj_dpp_sampler_eig
from harness import METHODS, header, race, row, run_sections, timed

import cyarp
from cyarp._base.types import Array, Indices
from cyarp._cli import gallery

ColumnResult = tuple[Indices, Array]  # a permutation, and the coefficients of the other columns


def pivoted_qr(B: Array, k: int) -> ColumnResult:
    R, order = scipy.linalg.qr(B, mode="r", pivoting=True, check_finite=False)
    return order, scipy.linalg.solve_triangular(R[:k, :k], R[:k, k:], check_finite=False)


PEERS: dict[str, Callable[[Array, int], ColumnResult]] = {
    "SciPy `interp_decomp`": lambda B, k: scipy.linalg.interpolative.interp_decomp(B, k, rng=0),
    "librla `id_sketch`": lambda B, k: librla.id_sketch(B, k, rng=np.random.default_rng(0))[1:],
    "LAPACK `geqp3`": pivoted_qr,
}


def best_run(task: Callable[[], tuple]) -> tuple[float, tuple]:
    first = timed(task)
    runs = [first, *(timed(task) for _ in range(2 if first[0] < 2 else 0))]
    return min(runs, key=lambda run: run[0])


def decompositions(quick: bool) -> None:
    """Row ID of the kernel matrix: seconds (relative error)."""
    cases = [(15, 20)] if quick else [(50, 100), (100, 100), (100, 300)]
    table: dict[str, list[str]] = {name: [] for name in [*METHODS, *PEERS]}
    for side, k in cases:
        A = gallery.kernel_matrix(side)
        for name, method in METHODS.items():
            seconds, (idx, W) = best_run(partial(method, A, k))
            table[name].append(f"{seconds:.3f} ({gallery.relative_error(A, idx, W):.1e})")
        # The peers select columns, so they get the transpose. A small trial picks its layout.
        for name, peer in PEERS.items():
            if side > 50 and "geqp3" in name:
                table[name].append("not run")
                continue
            small = {order: np.array(A[:1500, :1500].T, order=order) for order in "CF"}
            times = race({order: partial(peer, B, k) for order, B in small.items()}, 2)
            B = np.array(A.T, order=min(times, key=times.get))
            seconds, (order, T) = best_run(partial(peer, B, k))
            W = np.vstack([np.eye(k), T.T])[np.argsort(order)]
            table[name].append(f"{seconds:.3f} ({gallery.relative_error(A, order[:k], W):.1e})")
    header(["", *(f"n = {side**2}, k = {k}" for side, k in cases)])
    for name, cells in table.items():
        row(name, *cells)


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
    run_sections(__doc__, decompositions, samplers)
