"""Dask arrays on two worker processes, beside Dask's own SVDs."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import psutil
from dask.distributed import Client, wait
from harness import header, row, run_sections, timed

import cyarp
import cyarp.dask


def received() -> int:
    return psutil.net_io_counters(pernic=True)["lo"].bytes_recv  # on Linux


def _interpolated(call: Callable[..., Any], A: Any, k: int, **options: Any) -> tuple[Any, Any]:
    result = call(A, k, rng=0, **options)
    return result.W, result.indices


def _truncated(factors: tuple[Any, Any, Any], k: int) -> tuple[Any, Any]:
    U, s, Vh = factors
    return U[:, :k], s[:k, None] * Vh[:k]


def _compare(A: Any, contenders: dict[str, Callable[[], tuple[Any, Any]]], runs: int) -> None:
    """Each gives a tall factor, which is then formed on the workers, and a small one or rows."""

    def formed(call: Callable[[], tuple[Any, Any]]) -> tuple[Any, Any]:
        factors = call()
        lazy = dask.persist(*filter(dask.is_dask_collection, factors))
        wait(lazy)
        return (*lazy, *factors[len(lazy) :])

    corner = A[:2000, :200].compute()
    names = ["Seconds", "MB on the network", "MB in the client", "Relative error"]
    header([f"{A.shape[0]:,} x {A.shape[1]:,}", *names])
    for name, call in contenders.items():
        before = received()
        seconds = min(timed(partial(formed, call))[0] for _ in range(runs))
        moved = (received() - before) / runs / 1e6
        tracemalloc.start()
        left, right = formed(call)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        right = A[right] if right.ndim == 1 else right
        left, right = np.asarray(left[:2000]), np.asarray(right[:, :200])
        error = (((corner - left @ right) ** 2).sum() / (corner**2).sum()) ** 0.5
        row(name, f"{seconds:.2f}", f"{moved:.0f}", f"{peak:.0f}", f"{error:.3f}")


def _persisted(m: int, n: int, chunks: tuple[int, int]) -> Any:
    """With singular values of about 1 / j."""
    rng, r = da.random.default_rng(0), min(n, 300)
    left = rng.standard_normal((m, r), chunks=(chunks[0], -1)) / da.arange(1, r + 1)
    wait(A := (left @ rng.standard_normal((r, n), chunks=(-1, chunks[1]))).persist())
    return A


def _cluster() -> Any:
    return Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)


def tall(quick: bool) -> None:
    """A persisted tall matrix in 50 chunks, at k = 10: the best of two runs."""
    with _cluster():
        m = 100_000 if quick else 10_000_000
        A = _persisted(m, 50, (m // 50, -1))
        contenders = {
            "`cyarp.dask.row_id`": partial(_interpolated, cyarp.dask.row_id, A, 10),
            "`svd`": lambda: _truncated(da.linalg.svd(A), 10),
            "`svd_compressed`": lambda: _truncated(da.linalg.svd_compressed(A, 10, seed=0), 10),
        }
        _compare(A, contenders, 1 if quick else 2)


def broad(quick: bool) -> None:
    """A persisted matrix in 10 x 4 chunks, at k = 50: the best of two runs."""
    with _cluster():
        m, n = (2000, 1000) if quick else (40_000, 10_000)
        A = _persisted(m, n, (m // 10, n // 4))
        row_id = partial(_interpolated, cyarp.row_id, A, 50)
        contenders = {
            "`row_id`": row_id,
            '`row_id`, `"projarp"` refined': partial(row_id, method="projarp", refine=True),
            "`svd_compressed`": lambda: _truncated(da.linalg.svd_compressed(A, 50, seed=0), 50),
        }
        _compare(A, contenders, 1 if quick else 2)


if __name__ == "__main__":
    run_sections(__doc__, tall, broad)
