"""The CPU time of `cyarp.load` on clean tables, over that of the faster engine of `read_csv`."""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import cyarp

CASES = [  # rows, columns, the format of a number, and whether there are labels and a header
    (20_000, 200, "%.17g", True),
    (20_000, 200, "%.4f", True),
    (20_000, 200, "%d", True),
    (20_000, 200, "%.18e", False),
    (1_000_000, 4, "%.4f", True),
    (100, 20_000, "%.4f", True),
]


def cpu_time(task: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        task()
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    scale = 20 if parser.parse_args().quick else 1
    print("| Table | Numbers | pandas | cyarp | Ratio |\n" + "|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for m, n, style, is_named in CASES:
            m, n = m // scale, max(n // scale, 2)
            line = ",".join([style] * n) + "\n"
            with path.open("w") as file:
                file.write(
                    ",".join(["gene", *(f"s{j}" for j in range(n))]) + "\n" if is_named else ""
                )
                for i, row in enumerate(100 * np.random.default_rng(0).standard_normal((m, n))):
                    file.write(f"g{i}," * is_named + line % tuple(row))
            options = {"index_col": 0} if is_named else {"header": None}
            tasks = [partial(pd.read_csv, path, engine=x, **options) for x in ("c", "pyarrow")]
            *engines, ours = (cpu_time(task, 3) for task in (*tasks, partial(cyarp.load, path)))
            theirs = min(engines)
            times = f"{theirs:.2f} s | {ours:.2f} s | {ours / theirs:.2f}"
            print(f"| {m:,} x {n:,} | `{style}` | {times} |", flush=True)


if __name__ == "__main__":
    main()
