"""A Dask array on two worker processes, beside Dask's own randomized SVD."""

from functools import partial

import dask
import dask.array as da
import psutil
from dask.distributed import Client, wait
from harness import header, row, run_sections, timed

import cyarp


def received() -> int:
    return psutil.net_io_counters(pernic=True)["lo"].bytes_recv  # on Linux


def beside_svd(quick: bool) -> None:
    """A persisted matrix with singular values of about 1 / j, at k = 50: the best of three runs."""
    (m, n), rng = (2000, 1000) if quick else (40_000, 10_000), da.random.default_rng(0)
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        left = rng.standard_normal((m, 300), chunks=(m // 10, -1)) / da.arange(1, 301)
        A = (left @ rng.standard_normal((300, n), chunks=(-1, n // 4))).persist()
        wait(A)

        def interpolated(**options: object) -> tuple[object, object]:
            result = cyarp.row_id(A, 50, rng=0, **options)
            return result.W, result.indices

        def compressed() -> tuple[object, object]:
            U, s, Vh = dask.compute(*da.linalg.svd_compressed(A, 50, seed=0))
            return U * s, Vh

        sample = A[:, :200].compute()
        header([f"{A.nbytes / 1e9:.1f} GB", "Seconds", "MB on the network", "Relative error"])
        for name, call in {
            "`row_id`": interpolated,
            '`row_id`, `"projarp"` refined': partial(interpolated, method="projarp", refine=True),
            "`svd_compressed`": compressed,
        }.items():
            before = received()
            seconds, (W, rest) = min((timed(call) for _ in range(3)), key=lambda run: run[0])
            moved = (received() - before) / 3e6
            residual = sample - W @ (sample[rest] if rest.ndim == 1 else rest[:, :200])
            error = ((residual**2).sum() / (sample**2).sum()) ** 0.5
            row(name, f"{seconds:.2f}", f"{moved:.0f}", f"{error:.3f}")


if __name__ == "__main__":
    run_sections(__doc__, beside_svd)
