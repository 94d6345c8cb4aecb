"""All ranks against one, at one thread each, on a tall dense matrix.

OMP_NUM_THREADS=1 mpiexec -n 2 python benchmarks/mpi_speedup.py
"""

import time

import numpy as np
from harness import header, parser, row
from mpi4py import MPI

import cyarp.mpi
from cyarp._base.types import Array

world = MPI.COMM_WORLD


def seconds(A: Array, k: int, method: str | None, comm: MPI.Comm) -> float:
    start = time.perf_counter()
    cyarp.mpi.row_id(A, k, method=method, comm=comm, rng=0).W  # noqa: B018 (W is formed on use)
    return comm.allreduce(time.perf_counter() - start, MPI.MAX)


def main() -> None:
    m, n, k = (2000, 100, 10) if parser(__doc__).parse_args().quick else (200_000, 2000, 100)
    share = m // world.size
    A = np.random.default_rng(world.rank).random((share if world.rank else m, n))
    if not world.rank:
        header([f"{m} x {n}, k = {k}", "1 rank", f"{world.size} ranks", "speed-up"])
    for method in (None, "arp", "skarp", "projarp"):
        runs = []
        for _ in range(4):
            alone = 0.0 if world.rank else seconds(A, k, method, MPI.COMM_SELF)
            waiting = world.Ibarrier()
            while not waiting.Test():  # a blocking barrier would spin, and slow the lone rank
                time.sleep(0.01)
            world.Barrier()
            runs.append((alone, seconds(A[:share], k, method, world)))
        alone, together = np.min(runs, axis=0)
        if not world.rank:
            row(
                method or "default",
                f"{alone:.2f} s",
                f"{together:.2f} s",
                f"{alone / together:.2f}",
            )


if __name__ == "__main__":
    main()
