"""What each method and option buys, as in docs/methods.md."""

import numpy as np
import scipy.linalg
from harness import METHODS, header, row, run_sections, timed

import cyarp
from cyarp._base.types import Array
from cyarp._cli import gallery

ID_METHODS = ("skarp", "arp", "projarp", "skqr", "rpqr")


def matrices(quick: bool) -> dict[str, Array]:
    side = 12 if quick else 40
    n, rng = side**2, np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.standard_normal((n, n))).Q for _ in range(2))
    return {
        "kernel": gallery.kernel_matrix(side),
        "graded": gallery.dense_matrix(n, n),
        "slow": (U / np.arange(1, n + 1)) @ V,
    }


def options(quick: bool) -> None:
    """Median error at k = 50 over that of the truncated SVD, and median time on the kernel."""
    cases, k, seeds = matrices(quick), 50, range(2 if quick else 21)
    variants = [{"method": method} for method in ID_METHODS]
    for method in ("skarp", "arp", "projarp"):
        variants += [{"method": method, "oversample": k}, {"method": method, "power_iters": 1}]

    def by_row_id(A: Array, seed: int, **variant: object) -> tuple[Array, Array]:
        result = cyarp.row_id(A, k, rng=seed, **variant)
        return result.indices, result.W

    calls = {
        ", ".join(f"{name}={value!r}" for name, value in variant.items()): (
            lambda A, seed, variant=variant: by_row_id(A, seed, **variant)
        )
        for variant in variants
    }
    calls["arp(A, k, [], 'sketchy')"] = lambda A, seed: METHODS["SkARP"](A, k, seed)
    spectra = {name: scipy.linalg.svdvals(A) for name, A in cases.items()}
    header(["", *cases, "time"])
    for label, call in calls.items():
        cells = []
        for name, A in cases.items():
            best = np.linalg.norm(spectra[name][k:]) / np.linalg.norm(spectra[name])
            errors = [gallery.relative_error(A, *call(A, seed)) for seed in seeds]
            cells.append(f"{np.median(errors) / best:.2f}")
        times = [timed(lambda call=call: call(cases["kernel"], 0))[0] for _ in seeds[:7]]
        row(f"`{label}`", *cells, f"{1e3 * np.median(times):.0f} ms")


def ranks(quick: bool) -> None:
    """The median (largest) rank found for a tolerance. * marks a switch to the projection."""
    tolerances = {"kernel": (1e-4, 1e-12), "graded": (1e-2, 1e-3), "slow": (0.3, 0.1)}
    seeds, worst = range(1 if quick else 10), 0.0
    header(["matrix", "rtol", "pivoted QR", *ID_METHODS])
    for name, A in matrices(quick).items():
        squares = (scipy.linalg.qr(A.T, mode="r", pivoting=True)[0] ** 2).sum(axis=1)
        for rtol in tolerances[name]:
            cells = [np.count_nonzero(squares[::-1].cumsum() > rtol**2 * squares.sum())]
            for method in ID_METHODS:
                results = [cyarp.row_id(A, rtol=rtol, method=method, rng=seed) for seed in seeds]
                found = [result.rank for result in results]
                switched = any(result.method != method for result in results)
                cells.append(f"{np.median(found):.0f} ({max(found)}){'*' * switched}")
                errors = [gallery.relative_error(A, x.indices, x.W) / rtol for x in results]
                worst = max(worst, *errors)
            row(name, f"{rtol:g}", *cells)
    print(f"\nThe largest true error was {worst:.4f} times its tolerance.")


if __name__ == "__main__":
    run_sections(__doc__, options, ranks)
