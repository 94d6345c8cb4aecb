"""``cyarp demo``, ``cyarp info`` and ``cyarp matlab-path``."""

import platform
import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import scipy

from .. import __version__
from .._api.decompositions import row_id
from .._api.mirror import arp
from .._base.machine import BLAS, cpu_limit
from .._base.types import Array, Indices
from .._base.validate import rank
from .._io.common import UserError, extra, require_memory
from .._kernels import blas
from . import gallery


def demo(args: Namespace) -> None:
    n = args.side**2
    k = min(3 * args.side, n) if args.k is None else rank("-k", args.k, (n, n))
    require_memory(8 * n * n, f"the demo's {n} x {n} matrix (see --side)")
    print(f"The paper's kernel matrix, {n} x {n}, from {k} of its rows:", flush=True)
    A = gallery.kernel_matrix(args.side)

    def default() -> tuple[Indices, Array]:
        result = row_id(A, k, rng=0)
        return result.indices, result.W

    fits = {"ARP": "default", "SkARP": "sketchy", "ProjARP": "optimal"}
    calls: dict[str, Callable[[], tuple[Indices, Array]]] = {"Default": default}
    calls |= {name: partial(arp, A, k, "rejection", fit, rng=0) for name, fit in fits.items()}
    for name, call in calls.items():
        start = time.perf_counter()
        idx, W = call()
        seconds = time.perf_counter() - start
        error = gallery.relative_error(A, idx, W)
        print(f"  {name:8} time {seconds:6.3f} s   relative error {error:.1e}", flush=True)


def _blas() -> str:
    text = f"{BLAS['name']} {BLAS.get('version', '')}".strip()
    if find_spec("threadpoolctl") is None:
        return f'{text} (for its kernel and threads: pip install ".[cli]")'
    pools = extra("threadpoolctl", "cyarp info", "cli").threadpool_info()
    # NumPy's wheel brings a BLAS of its own, which cyarp does not use.
    pools = [pool for pool in pools if pool["user_api"] == "blas"]
    pools.sort(key=lambda pool: "numpy" in Path(pool["filepath"]).parent.name)
    for pool in pools[:1]:
        text += f", kernel {pool.get('architecture', 'unknown')}, {pool['num_threads']} threads"
    return text


def info(_: Namespace) -> None:
    print(f"cyarp        {__version__}")
    print(f"Python       {platform.python_version()} on {platform.system()} {platform.machine()}")
    print(f"NumPy        {np.__version__}")
    print(f"SciPy        {scipy.__version__}")
    print(f"BLAS         {_blas()}")
    print("threads      {}, by {}".format(*cpu_limit()))
    print(f"vector path  {blas.VECTOR_PATHS[blas.get_path()]}")


def matlab_path(args: Namespace) -> None:
    folder = Path(__file__).parents[1] / ("matlab_exact" if args.exact else "matlab")
    if not folder.is_dir():
        raise UserError("an editable install has no such folder; install cyarp without -e")
    print(folder)
