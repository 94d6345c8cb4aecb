"""Reproduce the paper's four figures: dense time, sparse time, kernel and genetics accuracy."""

import csv
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from harness import METHODS, parser, timed
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from tqdm import tqdm

import cyarp
from cyarp._base.types import Array, Matrix
from cyarp._cli import gallery

STYLES = {name: {"color": f"C{i}", "marker": "PosD^v*"[i]} for i, name in enumerate(METHODS)}
ACCURACY_METHODS = [name for name in METHODS if name != "ARP (ck)"]
PROBES = 200


def new_axes(title: str, ylabel: str) -> Axes:
    axes = Figure(figsize=(6.6, 4.4), layout="constrained").subplots()
    axes.set(title=title, xlabel="rank k", ylabel=ylabel, yscale="log")
    axes.grid(alpha=0.3)
    return axes


def time_figure(title: str, A: Matrix, ranks: Sequence[int], slow_limit: int) -> Axes:
    """The best of two or three runs. The slow methods stop at the rank `slow_limit`."""
    axes = new_axes(f"{title}, {A.shape[0]:,} x {A.shape[1]:,}", "time (s)")
    times: dict[str, list[float]] = {name: [] for name in METHODS}
    cases = [(k, name) for k in ranks for name in METHODS if k <= slow_limit or name != "ARP (ck)"]
    for k, name in tqdm(cases, title):
        task = partial(METHODS[name], A, k)
        runs = [timed(task)[0] for _ in range(2)]  # a first one may pay for fresh memory
        runs += [timed(task)[0]] if min(runs) < 1 else []
        times[name].append(min(runs))
    for name, values in times.items():
        axes.plot(ranks[: len(values)], values, label=name, **STYLES[name])
        print(f"{name:9}", *(f"k={k}: {t:.2f} s " for k, t in zip(ranks, values, strict=False)))
    axes.set_xscale("log")
    return axes


def accuracy_figure(title: str, A: Array, ranks: Sequence[int], trials: int) -> Axes:
    """Lines are means, and bands span the trials. A wide matrix is measured on Gaussian probes."""
    axes = new_axes(f"{title}, {A.shape[0]:,} x {A.shape[1]:,}, {trials} trials", "relative error")
    rng = np.random.default_rng(0)
    probed = A @ rng.standard_normal((A.shape[1], PROBES)) if A.shape[1] > PROBES else A
    errors = np.empty((len(ACCURACY_METHODS), len(ranks), trials))
    for i, j, trial in tqdm(list(np.ndindex(errors.shape)), title):
        idx, W = METHODS[ACCURACY_METHODS[i]](A, ranks[j], rng)
        errors[i, j, trial] = gallery.relative_error(probed, idx, W)
    for name, own in zip(ACCURACY_METHODS, errors, strict=True):
        axes.plot(ranks, own.mean(axis=1), label=name, markersize=4, **STYLES[name])
        band = own.min(axis=1), own.max(axis=1)
        axes.fill_between(ranks, *band, color=STYLES[name]["color"], alpha=0.15, linewidth=0)
        print(f"{name:9} mean error at k={ranks[-1]}: {own[-1].mean():.2e}")
    return axes


def overlay_paper(axes: Axes) -> None:
    with Path(__file__).with_name("paper_errors.csv").open() as file:
        rows = list(csv.DictReader(line for line in file if not line.startswith("#")))
    for name in ACCURACY_METHODS[1:]:  # the default is not the paper's
        points = [(int(row["k"]), float(row["mean"])) for row in rows if row["method"] == name]
        axes.plot(*zip(*points, strict=True), ":x", color=STYLES[name]["color"])
    axes.plot([], [], ":x", color="gray", label="the paper's means (10,000 x 10,000)")


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument(
        "--geo", type=Path, help="a GEO series-matrix file, for the fourth figure"
    )
    arguments.add_argument("--out", type=Path, default=Path("figures"), help="default: figures")
    arguments.add_argument("--trials", type=int, default=3, help="on the kernel; the paper has 100")
    args = arguments.parse_args()
    try:
        genes = args.geo and cyarp.load(args.geo).matrix
    except (OSError, ValueError) as error:
        arguments.error(str(error))
    args.out.mkdir(parents=True, exist_ok=True)

    def save(name: str, axes: Axes) -> None:
        axes.legend(fontsize="small")
        axes.figure.savefig(args.out / f"{name}.png", dpi=110)
        print("wrote", args.out / f"{name}.png")

    side, ranks = (20, [10, 30]) if args.quick else (100, [10, 30, 100, 300, 1000])
    n = side**2
    save("dense_time", time_figure("Dense", gallery.dense_matrix(n, n), ranks, 1000))
    save("sparse_time", time_figure("Sparse", gallery.sparse_matrix(100 * n, n), ranks, 300))
    ranks = list(range(side // 2, 5 * side + 1, side // 2))
    axes = accuracy_figure("Kernel", gallery.kernel_matrix(side), ranks, args.trials)
    overlay_paper(axes)
    save("kernel_accuracy", axes)
    if genes is None:
        print("skipped the genetics figure: give a series-matrix file with --geo")
        return
    series = args.geo.name.partition("_")[0]
    ranks = [k for k in range(5, 51, 5) if k < min(genes.shape)] or [1]
    save("genetics_accuracy", accuracy_figure(series, genes, ranks, 2 if args.quick else 20))


if __name__ == "__main__":
    main()
