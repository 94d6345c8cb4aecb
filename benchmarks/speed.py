"""Time and memory by layout, type, thread count, size and mode, as in docs/performance.md."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from harness import METHODS, header, peak_bytes, race, row, run_sections
from scipy.linalg import interpolative, lapack
from suite import rivals

import cyarp
import cyarp.interpolative
from cyarp._base.embedding import Block, Embedding
from cyarp._cli import gallery
from cyarp._engine.options import Options
from cyarp._kernels import blas
from cyarp._paper.arp import decompose
from cyarp._sources import as_source


def layouts(quick: bool) -> None:
    """The paper's dense matrix: seconds in C order and float64, and the others as ratios."""
    A = gallery.dense_matrix(*[500 if quick else 10_000] * 2)
    forms = {
        "C order": A,
        "Fortran order": np.asfortranarray(A),
        "float32": A.astype(np.float32),
        "complex128": A + 1j * A[:, ::-1],
    }
    header(["k", "method", *forms])
    for k in (10,) if quick else (10, 100, 1000):
        for name in ("default", "ARP"):
            tasks = {form: partial(METHODS[name], M, k) for form, M in forms.items()}
            base, *others = race(tasks, 1 if quick else 2 if k == 1000 else 5).values()
            row(k, name, f"{base:.3f} s", *(f"{time / base:.2f}" for time in others))


def threads(quick: bool) -> None:
    """The sketch alone: how many times faster two threads are than one."""
    A = gallery.dense_matrix(*[500 if quick else 10_000] * 2)

    def sketch(M: np.ndarray, embedding: Embedding, count: int) -> None:
        cyarp.set_num_threads(count)
        as_source(M).sketch(embedding)
        cyarp.set_num_threads(None)

    header(["k", "C order", "Fortran order"])
    for k in (10, 100, 1000):
        embedding = Embedding.single(len(A), Block(k, 4), np.random.default_rng(0))
        times = [
            race(
                {count: partial(sketch, M, embedding, count) for count in (1, 2)}, 1 if quick else 9
            )
            for M in (A, A.T)
        ]
        row(k, *(f"{time[1] / time[2]:.2f}" for time in times))


def growth(quick: bool) -> None:
    """Dense m x 2000 at k = 100: seconds and extra memory in mk numbers, as m grows tenfold."""
    m, n, k = (200, 100, 10) if quick else (20_000, 2000, 100)
    large = gallery.dense_matrix(10 * m, n)
    header(["method", f"m = {m}", f"m = {10 * m}", "time ratio", "memory ratio"])
    for name in ("default", "ARP", "SkARP", "ProjARP", "SkQR", "RPQR"):
        tasks = {size: partial(METHODS[name], large[:size], k) for size in (m, 10 * m)}
        times, peaks = race(tasks, 1 if quick else 3), {s: peak_bytes(t) for s, t in tasks.items()}
        cells = [f"{times[size]:.2f} s, {peaks[size] / (8 * size * k):.1f} mk" for size in tasks]
        row(name, *cells, f"{times[10 * m] / times[m]:.1f}", f"{peaks[10 * m] / peaks[m]:.1f}")


def sparse(quick: bool) -> None:
    """The paper's sparse matrix: seconds and extra memory."""
    A, k = (gallery.sparse_matrix(5000, 200), 40) if quick else (gallery.sparse_matrix(), 300)
    sample = A @ np.random.default_rng(0).standard_normal((A.shape[1], 32))

    def error(**options: str) -> float:
        result = cyarp.row_id(A, k, rng=0, **options)
        residual = sample - result.interpolate(sample[result.indices])
        return float(np.linalg.norm(residual) / np.linalg.norm(sample))

    tasks = {
        "the default, without W": error,
        '`method="skarp"`, without W': partial(error, method="skarp"),
        "the default, with W": lambda: rivals.error_on(sample, *METHODS["default"](A, k)),
        "`sparse_lu`": lambda: rivals.error_on(sample, *rivals.sparse_lu(A, k)),
    }
    header([f"k = {k}", "time", "memory", "error"])
    for name, time in race(tasks, 1 if quick else 2).items():
        task = tasks[name]
        row(name, f"{time:.1f} s", f"{peak_bytes(task) / 1e9:.2f} GB", f"{task():.1e}")


def cholesky(quick: bool) -> None:
    """Greedy Cholesky of a formed RBF kernel, and LAPACK's, both stopped at k = n / 10."""
    header(["n", "dimension", "`nystrom`, ms", "`pstrf`, ms", "Lead"])
    for n in (300,) if quick else (2000, 5000, 10_000):
        for dimension, gamma in (2, 3.0), (20, 0.02):
            X = np.random.default_rng(0).standard_normal((n, dimension))
            K = np.asfortranarray(cyarp.kernel_matrix(X, gamma=gamma).toarray())
            call = partial(cyarp.nystrom, K, n // 10, method="greedy")
            last = (result := call()).F[result.indices[-1], -1] ** 2
            tasks = [call, *(partial(lapack.dpstrf, K, last, lower) for lower in (0, 1))]
            ours, *theirs = race(dict(enumerate(tasks)), 1 if quick else 20_000 // n).values()
            row(
                n,
                dimension,
                *(f"{1e3 * t:.0f}" for t in (ours, min(theirs))),
                f"{min(theirs) / ours:.2f}",
            )


def blocks(quick: bool) -> None:
    """Far-field blocks to 1e-6, with W: microseconds for each, and speed-ups over geqp3."""

    def by_lapack(A: np.ndarray) -> np.ndarray:
        R = lapack.dgeqp3(A)[0]
        k = np.count_nonzero(abs(R.diagonal()) > 1e-6 * abs(R[0, 0]))
        return lapack.dtrtrs(R[:k, :k], R[:k, k:])[0]

    rng = np.random.default_rng(0)
    header(["n", "`geqp3`", "`column_id`", "speed-up", "`column_id_batch`", "speed-up"])
    for n in (32,) if quick else (32, 64, 128, 256, 512):
        given = [gallery.far_field_block(n, rng) for _ in range(min(2**22 // n**2, 1000))]
        tasks = [
            lambda given=given: [by_lapack(A) for A in given],
            lambda given=given: [cyarp.column_id(A, rtol=1e-6).W for A in given],
            lambda given=given: [x.W for x in cyarp.column_id_batch(given, rtol=1e-6)],
        ]
        rival, *ours = (1e6 * t / len(given) for t in race(dict(enumerate(tasks)), 5).values())
        row(n, f"{rival:.0f}", *(cell for t in ours for cell in (f"{t:.0f}", f"{rival / t:.1f}")))


def scipy_id(quick: bool) -> None:
    """`interp_decomp` of an n x n matrix: SciPy's time over ours, and the two ranks."""
    rng = np.random.default_rng(0)
    header(["n", "far field, 1e-6", "1/j, 0.1", "floor, 1e-6", "1/j, k = 10"])
    for n in (32,) if quick else (32, 64, 128, 256, 512, 700, 1024, 1400, 2048):
        U, V = (np.linalg.qr(rng.standard_normal((n, n))).Q for _ in range(2))
        j, cells = np.arange(1, n + 1), []
        slow, floor = U / j @ V, U * np.where(j <= 10, 1, 1e-7) @ V
        for case in (gallery.far_field_block(n, rng), 1e-6), (slow, 0.1), (floor, 1e-6), (slow, 10):
            calls = [
                partial(interpolative.interp_decomp, *case, rng=0),
                partial(interpolative.interp_decomp, *case, rand=False),
                partial(cyarp.interpolative.interp_decomp, *case, rng=0),
            ]
            count = max(256 // n, 1) ** 2
            tasks = [lambda f=f, count=count: [f() for _ in range(count)] for f in calls]
            *theirs, ours = race(dict(enumerate(tasks)), 3 if n <= 1024 else 2).values()
            ranks = ", ".join(str(len(f()[-1])) for f in calls[1:])
            cells.append(f"{min(theirs) / ours:.1f} ({ranks})")
        row(n, *cells)


def vector_paths(quick: bool) -> None:
    """The sketch alone, of row-major input: seconds on each vector path."""
    A, rng = gallery.dense_matrix(*[500 if quick else 10_000] * 2), np.random.default_rng(0)

    def sketch(embedding: Embedding, path: int) -> None:
        blas.set_path(path)
        as_source(A).sketch(embedding)
        blas.set_path(len(paths) - 1)

    paths = {name: path for path, name in enumerate(blas.VECTOR_PATHS)}
    header(["embeddings (width, zeta)", *paths])
    for shapes in (
        [(10, 4)],
        [(100, 4)],
        [(1000, 4)],
        [(340, 4), (32, 2)],
        [(100, 4), (200, 4), (32, 2)],
    ):
        embedding = Embedding.draw(len(A), [(Block(*x), rng) for x in shapes], np.ones(len(A)))
        times = race(
            {name: partial(sketch, embedding, x) for name, x in paths.items()}, 1 if quick else 4
        )
        row(", ".join(map(str, shapes)), *(f"{time:.3f}" for time in times.values()))


def tolerance_cases(quick: bool) -> Iterator[tuple[str, Any, tuple[float, ...]]]:
    """The paper's matrices, and smaller ones, on which the search weighs more."""
    large, n = (10, 100) if quick else (100, 2025)
    for side in (large, math.isqrt(n)):
        yield "kernel", gallery.kernel_matrix(side), (1e-2, 1e-10)
    for size in (large**2, n):
        yield "dense", gallery.dense_matrix(size, size), (1e-2, 1e-4)
    yield "sparse", gallery.sparse_matrix(50 * n, n), (1e-4,)
    left, right = np.random.default_rng(1).standard_normal((2, n, n // 10))
    yield f"rank {n // 10}", left @ right.T, (1e-8,)


def tolerance(quick: bool) -> None:
    """The time of a call by tolerance over that of a call that knows the rank, both forming W."""
    methods = (None, "skarp", "projarp")

    def ratio(A: Any, rtol: float, method: str | None, seed: int) -> tuple[float, bool]:
        search = partial(cyarp.row_id, A, rtol=rtol, method=method, rng=seed)
        found = search()
        named = {"method": found.method, "refine": found.refined} if method else {}
        known = partial(cyarp.row_id, A, found.rank, rng=seed, **named)
        times = race({call: lambda call=call: call().W for call in (search, known)}, 2 - quick)
        return times[search] / times[known], found.method != (method or "skarp")

    header(["matrix", "rtol", "default", *methods[1:]])
    for name, A, tolerances in tolerance_cases(quick):
        for rtol in tolerances:
            cells = []
            for method in methods:
                runs = [ratio(A, rtol, method, seed) for seed in range(1 if quick else 3)]
                ratios, switches = zip(*runs, strict=True)
                cells.append(f"{np.median(ratios):.1f} ({max(ratios):.1f})" + "*" * any(switches))
            row(f"{name}, {A.shape[0]} x {A.shape[1]}", f"{rtol:.0e}", *cells)


def estimate(quick: bool) -> None:
    """The share of SkARP's time, with W, that the error estimate takes on the dense matrix."""
    A = gallery.dense_matrix(*[500 if quick else 10_000] * 2)

    def run(k: int, estimate: bool) -> None:
        options = Options(k, "rejection", "both sketches")
        decompose(as_source(A), options, np.random.default_rng(0), estimate=estimate).W.matrix()

    header(["k", "share"])
    for k in (10,) if quick else (10, 100, 1000):
        times = race({on: partial(run, k, on) for on in (True, False)}, 3 if k == 1000 else 9)
        row(k, f"{1 - times[False] / times[True]:.0%}")


if __name__ == "__main__":
    run_sections(
        __doc__,
        blocks,
        cholesky,
        scipy_id,
        vector_paths,
        layouts,
        threads,
        growth,
        sparse,
        tolerance,
        estimate,
    )
