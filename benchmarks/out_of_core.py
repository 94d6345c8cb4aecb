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

WIDTH, RANK, CAP = 10_000, 20, 512 << 20


def write(path: Path, m: int) -> None:
    block = np.random.default_rng(0).standard_normal((1000, WIDTH))
    if path.suffix == ".h5":
        A = h5py.File(path, "w").create_dataset("A", (m, WIDTH), float, chunks=(250, 1000))
    else:
        A = np.lib.format.open_memmap(path, "w+", float, (m, WIDTH), path.stem == "fortran")
    for start in range(0, m, len(block)):
        A[start : start + len(block)] = block / (1 + start)


def job(path: Path, task: str, cache: str) -> None:
    """Print the seconds that a task takes and the peak resident bytes."""
    resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP))
    with path.open("rb", buffering=0) as file:
        if cache == "cold":
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        start = time.perf_counter()
        if task == "read" and path.suffix == ".h5":
            A, block = h5py.File(path)["A"], np.empty((250, WIDTH))
            for first in range(0, len(A), len(block)):
                A.read_direct(block, np.s_[first : first + len(block)])
        elif task == "read":
            buffer = bytearray(32 << 20)
            while file.readinto(buffer):
                pass
        else:
            A = h5py.File(path)["A"] if path.suffix == ".h5" else np.load(path, mmap_mode="r")
            cyarp.row_id(A, RANK, rng=0).W.sum()
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    print(time.perf_counter() - start, 1024 * int(peak))


def measure(path: Path, task: str, cache: str) -> list[float]:
    command = [sys.executable, __file__, "--job", str(path), task, cache]
    # Each BLAS thread reserves a buffer that counts towards the cap.
    environment = os.environ | {"OMP_NUM_THREADS": "2"}
    return list(map(float, subprocess.check_output(command, env=environment).split()))


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--folder", help="where to put the files; default: the temporary folder")
    arguments.add_argument("--job", nargs=3, help="(internal)")
    args = arguments.parse_args()
    if args.job:
        return job(Path(args.job[0]), *args.job[1:])
    m = 1000 if args.quick else 40_000
    print(f"{m} x {WIDTH}, {8 * m * WIDTH / 1e9:.1f} GB, k = {RANK}, cap {CAP / 1e9:.2f} GB\n")
    header(["file", "page cache", "read", "row_id", "ratio", "peak resident"])
    for name in ("c.npy", "fortran.npy", "chunked.h5"):
        with tempfile.TemporaryDirectory(dir=args.folder) as folder:
            path = Path(folder, name)
            write(path, m)
            for cache in ("cold",) if args.quick else ("cold", "warm"):
                runs = [
                    [measure(path, task, cache) for task in ("read", "row_id")]
                    for _ in range(1 if args.quick else 2)
                ]
                (read, _), (total, peak) = np.min(runs, axis=0)
                cells = f"{read:.2f} s", f"{total:.2f} s", f"{total / read:.2f}"
                row(name, cache, *cells, f"{peak / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
