"""Decompose files much larger than a memory cap, beside the time to only read them. Linux only.

A .npy file is read as plain bytes, and an HDF5 file through h5py.
Each job is a fresh process whose heap is capped by RLIMIT_DATA. That limit does not count a
mapped file, so the peak resident size, which does, is printed too.
"""

import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
from harness import header, parser, row

import cyarp

# The shape, the rank and the cap. The second matrix is so tall that it is read several times.
CASES = {"broad": (40_000, 10_000, 20, 512 << 20), "tall": (4_000_000, 50, 10, 1200 << 20)}


def write(path: Path, m: int, n: int) -> None:
    block = np.random.default_rng(0).standard_normal((min(m, 10**7 // n), n))
    if path.suffix == ".h5":
        chunks = min(m, 250_000 // min(n, 1000)), min(n, 1000)
        A = h5py.File(path, "w").create_dataset("A", (m, n), float, chunks=chunks)
    else:
        A = np.lib.format.open_memmap(path, "w+", float, (m, n), path.stem == "fortran")
    for start in range(0, m, len(block)):
        A[start : start + len(block)] = block / (1 + start // len(block))


def job(path: Path, case: str, task: str, cache: str) -> None:
    """Print the seconds that a task takes and the peak resident bytes."""
    _, n, rank, cap = CASES[case]
    resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
    with path.open("rb", buffering=0) as file:
        if cache == "cold":
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        start = time.perf_counter()
        if task == "read" and path.suffix == ".h5":
            A, block = h5py.File(path)["A"], np.empty((2_500_000 // n, n))
            for first in range(0, len(A), len(block)):
                A.read_direct(block, np.s_[first : first + len(block)])
        elif task == "read":
            buffer = bytearray(32 << 20)
            while file.readinto(buffer):
                pass
        else:
            A = h5py.File(path)["A"] if path.suffix == ".h5" else np.load(path, mmap_mode="r")
            cyarp.row_id(A, rank, rng=0).W.sum()
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    print(time.perf_counter() - start, 1024 * int(peak))


def measure(path: Path, *what: str) -> list[float]:
    command = [sys.executable, __file__, "--job", str(path), *what]
    # Each BLAS thread reserves a buffer that counts towards the cap.
    environment = os.environ | {"OMP_NUM_THREADS": "2"}
    return list(map(float, subprocess.check_output(command, env=environment).split()))


def table(case: str, quick: bool, parent: str | None) -> None:
    m, n, rank, cap = CASES[case]
    m //= 40 if quick else 1
    print(f"\n{m} x {n}, {8 * m * n / 1e9:.1f} GB, k = {rank}, cap {cap / 1e9:.2f} GB\n")
    header(["file", "page cache", "read", "row_id", "ratio", "peak resident"])
    for name in ("c.npy", "fortran.npy", "chunked.h5"):
        with tempfile.TemporaryDirectory(dir=parent) as folder:
            write(path := Path(folder, name), m, n)
            for cache in ("cold",) if quick else ("cold", "warm"):
                runs = [
                    [measure(path, case, task, cache) for task in ("read", "row_id")]
                    for _ in range(1 if quick else 2)
                ]
                (read, _), (total, peak) = np.min(runs, axis=0)
                cells = f"{read:.2f} s", f"{total:.2f} s", f"{total / read:.2f}"
                row(name, cache, *cells, f"{peak / 1e9:.2f} GB")


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--folder", help="where to put the files; default: the temporary folder")
    arguments.add_argument("--job", nargs=4, help="(internal)")
    args = arguments.parse_args()
    if args.job:
        return job(Path(args.job[0]), *args.job[1:])
    for case in CASES:
        table(case, args.quick, args.folder)


if __name__ == "__main__":
    main()
