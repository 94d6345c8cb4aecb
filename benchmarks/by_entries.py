"""Kernels that are never formed: a huge block, and Nystrom beside scikit-learn's."""

import argparse
import resource
import time
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.kernel_approximation import Nystroem
from suite import rivals

import cyarp
from cyarp._base.types import Array


def coulomb(X: Array, Y: Array) -> Array:
    return 1 / cdist(X, Y)


def far_field(sizes: list[int], rank: int, rng: np.random.Generator) -> None:
    print(
        "| n | Time | Peak memory | Estimated error | On 200 other columns |\n" + "|---" * 5 + "|"
    )
    for n in sizes:
        X, Y = rng.random((n, 3)), rng.random((n, 3)) + np.array([1.5, 0, 0])
        start = time.perf_counter()
        result = cyarp.row_id(cyarp.kernel_matrix(X, Y, kernel=coulomb), rank, rng=rng)
        W, seconds = result.W, time.perf_counter() - start
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9  # on Linux
        squares = np.zeros(2)
        for columns in rng.integers(n, size=(10, 20)):
            block = coulomb(X, Y[columns])
            squares += [np.sum((block - W @ block[result.indices]) ** 2), np.sum(block**2)]
        errors = f"{result.error_estimate:.1e} | {np.sqrt(squares[0] / squares[1]):.1e}"
        print(f"| {n:,} | {seconds:.1f} s | {peak:.2f} GB | {errors} |", flush=True)
        del result, W


def nystrom(n: int, ranks: list[int], rng: np.random.Generator) -> None:
    """On 40 clusters of unequal sizes in ten dimensions."""
    shares = np.arange(1, 41) ** -1.5
    X = 2 * rng.standard_normal((40, 10))[rng.choice(40, n, p=shares / shares.sum())]
    X += 0.3 * rng.standard_normal(X.shape)

    def theirs(k: int) -> Array:
        return Nystroem(gamma=0.1, n_components=k, random_state=0).fit_transform(X)

    def blocked(k: int) -> Array:
        return rivals.block_cholesky(lambda rows: K.block(rows, np.arange(n)).T, n, k)

    def ours(k: int, **options: object) -> Array:
        return cyarp.nystrom(K, k, rng=0, **options).F

    K, factors = (
        cyarp.kernel_matrix(X, gamma=0.1),
        {
            "the default": ours,
            "`refine=False`": partial(ours, refine=False),
            '`method="greedy"`': partial(ours, method="greedy"),
            "`block_cholesky`": blocked,
            "scikit-learn": theirs,
        },
    )
    print("\n| |" + "".join(f" k = {k} |" for k in ranks) + "\n" + "|---" * (len(ranks) + 1) + "|")
    for name, factor in factors.items():
        cells = []
        for k in ranks:
            times = []
            for _ in range(2):
                start = time.perf_counter()
                F = factor(k)
                times.append(time.perf_counter() - start)
            cells.append(f"{min(times):.2f} s ({1 - np.einsum('ij,ij', F, F) / n:.4f})")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    parser.add_argument("--only", choices=["far-field", "nystrom"])
    args = parser.parse_args()
    scale = 50 if args.quick else 1
    if args.only != "nystrom":
        sizes = [n // scale for n in (100_000, 300_000, 1_000_000)]
        far_field(sizes, 20 if args.quick else 100, np.random.default_rng(0))
    if args.only != "far-field":
        nystrom(100_000 // scale, [200 // scale, 1000 // scale], np.random.default_rng(0))


if __name__ == "__main__":
    main()
