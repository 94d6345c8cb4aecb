"""Count the messages of cyarp.mpi.row_id, beside the model in docs/scaling.md.

mpiexec -n 2 python benchmarks/traffic.py
"""

import argparse
import math
import pickle
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

import cyarp.mpi


def modelled_bytes(method: str | None, n: int, k: int, ranks: int) -> float:
    """The bytes received by all ranks together, for dense float64 rows spread evenly."""
    if method is None:  # for a matrix tall enough to be sampled
        size, wide = k + 2 * math.isqrt(k) + 6, 3 * k + 41
        d, fold = (n, 1) if n < wide + 160 else (wide, max(wide // (size + 40), 1))
        count = 8 * size + 768
        to_each = k * d + 2 * k * k + 4 * count  # the fit; priorities, rows and their chances
        return 8 * (ranks - 1) * (to_each + (count * d / fold + k * d + 2 * count) / ranks)
    proposals = k * (math.log(k) + 1.1)
    to_each = 6 * (k + 1) ** 2 + 16 * k + proposals + 32 * k  # basis, sampler, error estimate
    to_leader = proposals * k + 32 * k
    fit_to_each, fit_to_leader = {
        "arp": (k * k, k * k),
        "skarp": (4 * k * k, 3 * k * k),
        "projarp": (n * k + 2 * k * k, n * k + k * k),
    }[method]
    return 8 * (ranks - 1) * (to_each + fit_to_each + (to_leader + fit_to_leader) / ranks)


class CountingComm(pkl5.Intracomm):
    """Counts collective calls, and the payload that this rank receives from others."""

    calls = received = 0

    def _count(self, items: list[Any]) -> None:
        self.calls += 1
        self.received += sum(len(pickle.dumps(item, 5)) for item in items)

    def bcast(self, obj: Any, root: int = 0) -> Any:
        result = super().bcast(obj, root)
        self._count([result] if self.rank != root else [])
        return result

    def scatter(self, sendobj: Any, root: int = 0) -> Any:
        result = super().scatter(sendobj, root)
        self._count([result] if self.rank != root else [])
        return result

    def gather(self, sendobj: Any, root: int = 0) -> Any:
        result = super().gather(sendobj, root)
        self._count([item for rank, item in enumerate(result or []) if rank != root])
        return result

    def allgather(self, sendobj: Any) -> Any:
        result = super().allgather(sendobj)
        self._count([item for rank, item in enumerate(result) if rank != self.rank])
        return result

    def Reduce(self, sendbuf: Any, recvbuf: Any) -> None:
        super().Reduce(sendbuf, recvbuf)
        self._count([sendbuf] * (self.size - 1) if self.rank == 0 else [])


def link_bytes(link: str | None) -> int:
    """All that this network interface has sent and received, once every rank has got here."""
    MPI.COMM_WORLD.Barrier()
    counters = Path("/sys/class/net", link, "statistics").glob("[rt]x_bytes") if link else ()
    return sum(int(counter.read_text()) for counter in counters)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--link", help="also count the bytes on this network interface, on Linux")
    link = parser.parse_args().link
    world, n, k = MPI.COMM_WORLD, 1000, 100
    for method in (None, "arp", "skarp", "projarp"):
        for m in (10_000, 100_000):
            comm = CountingComm(world)
            A = np.random.default_rng(world.rank).random((m // world.size, n))
            before = link_bytes(link)
            cyarp.mpi.row_id(A, k, comm=comm, method=method, rng=0)
            carried = link_bytes(link) - before
            counted, model = (
                world.allreduce(comm.received),
                modelled_bytes(method, n, k, world.size),
            )
            if world.rank == 0:
                print(
                    f"{method or 'default':8} m={m:<7} {comm.calls} calls, "
                    f"{counted / 1e6:.2f} MB counted, {model / 1e6:.2f} MB modelled"
                    + f", {carried / 1e6:.2f} MB on the link"
                    * bool(link)
                )
