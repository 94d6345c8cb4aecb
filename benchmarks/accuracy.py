"""What each method and option buys, as in docs/methods.md."""

import math
from functools import partial

import numpy as np
import scipy.linalg
from harness import METHODS, header, row, run_sections, timed

import cyarp
from cyarp._base.types import Array
from cyarp._cli import gallery

ID_METHODS = (None, "skarp", "arp", "projarp", "skqr", "rpqr")


def matrices(quick: bool) -> dict[str, Array]:
    side = 12 if quick else 40
    n, rng = side**2, np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.standard_normal((n, n))).Q for _ in range(2))
    return {
        "kernel": gallery.kernel_matrix(side),
        "graded": gallery.dense_matrix(n, n),
        "slow": (U / np.arange(1, n + 1)) @ V,
    }


def pivots(A: Array) -> Array:
    """The root of what each pivot of pivoted QR takes off the squared error."""
    return np.linalg.norm(scipy.linalg.qr(A.T, mode="r", pivoting=True)[0], axis=1)


def options(quick: bool) -> None:
    """Median error at k = 50 over that of the truncated SVD, and median time on the kernel."""
    cases, k, seeds = matrices(quick), 50, range(2 if quick else 21)
    variants = [{"method": method} for method in ID_METHODS]
    variants += [{"method": "projarp", "refine": True}, {"power_iters": 1}]
    for method in ("skarp", "arp"):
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
    rivals = [
        np.linalg.norm(pivots(A)[k:]) / np.linalg.norm(spectra[x][k:]) for x, A in cases.items()
    ]
    row("pivoted QR", *(f"{rival:.2f}" for rival in rivals), "")
    for label, call in calls.items():
        cells = []
        for name, A in cases.items():
            best = np.linalg.norm(spectra[name][k:]) / np.linalg.norm(spectra[name])
            errors = [gallery.relative_error(A, *call(A, seed)) for seed in seeds]
            cells.append(f"{np.median(errors) / best:.2f}")
        times = [timed(lambda call=call: call(cases["kernel"], 0))[0] for _ in seeds[:7]]
        row(f"`{label}`", *cells, f"{1e3 * np.median(times):.0f} ms")


def beside_qr(quick: bool) -> None:
    """The default's error over pivoted QR's, for 11 seeds at each of five ranks that leave more
    than rounding: the worst median, and the worst of all. Then the same for the projection on the
    worst start of each selection."""
    n, rng = 600 if quick else 1600, np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.standard_normal((n, n))).Q for _ in range(2))
    j = np.arange(1.0, n + 1)
    cases = {
        "kernel": gallery.kernel_matrix(math.isqrt(n)),
        "slow": U / j @ V,
        "singular values 1/j²": U / j**2 @ V,
        "ten singular values of 1, above a floor of 0.001": U * np.where(j <= 10, 1, 1e-3) @ V,
        "the same with fifty": U * np.where(j <= 50, 1, 1e-3) @ V,
        "Hilbert's": scipy.linalg.hilbert(n),
        "Gaussian, with column j scaled by 0.5ʲ": rng.standard_normal((n, n))
        * 0.5 ** j.clip(0, 99),
    }
    ranks = (10,) if quick else (10, 20, 30, 50, 100)
    header(["matrix", "the selection", "any start of it"])
    for name, A in cases.items():
        tails, ratios = np.sqrt((pivots(A)[::-1] ** 2).cumsum()[::-1]), []
        for k in (k for k in ranks if tails[k] > 1e-12 * tails[0]):
            ratios.append([])
            for seed in range(1 if quick else 11):
                result = cyarp.row_id(A, k, rng=seed)
                along = A @ (Q := np.linalg.qr(A[result.indices].T).Q)
                squares = np.append((along**2).sum(axis=0), np.linalg.norm(A - along @ Q.T) ** 2)
                starts = np.sqrt(squares[::-1].cumsum()[::-1]) / tails[: k + 1]
                error = np.linalg.norm(A - result.W @ A[result.indices])
                ratios[-1].append([error / tails[k], starts.max()])
        worst = zip(np.median(ratios, axis=1).max(axis=0), np.max(ratios, (0, 1)), strict=True)
        row(name, *(f"{median:.2f} ({most:.2f})" for median, most in worst))


def iteration(quick: bool) -> None:
    """Subspace / block Krylov iteration at k = 50: the basis's error over the SVD's, and then the
    median errors of two methods likewise, and the time of the first."""
    k, seeds = 50, range(1 if quick else 15)
    header(["matrix", "`power_iters`", "basis", '`"arp"`', "default", "ms"])
    for name, A in matrices(quick).items():
        spectrum = scipy.linalg.svdvals(A)
        best = np.linalg.norm(spectrum[k:]) / np.linalg.norm(spectrum)
        for steps in (1, 3):
            medians = []
            for kind in ("subspace", "krylov"):
                call, runs = partial(cyarp.row_id, A, k, power_iters=steps, iteration=kind), []
                for seed in seeds:
                    seconds, plain = timed(partial(call, method="arp", rng=seed))
                    Q = scipy.linalg.qr(plain.W, mode="economic")[0]  # ARP's W spans its basis
                    errors = [np.linalg.norm(A - Q @ (Q.T @ A)) / np.linalg.norm(A)]
                    errors += [
                        gallery.relative_error(A, x.indices, x.W) for x in (plain, call(rng=seed))
                    ]
                    runs.append([*np.divide(errors, best), 1e3 * seconds])
                medians.append(np.median(runs, axis=0))
            digits = zip(*medians, (3, 2, 2, 0), strict=True)
            row(name, steps, *(f"{a:.{n}f} / {b:.{n}f}" for a, b, n in digits))


def ranks(quick: bool) -> None:
    """The median (largest) rank found for a tolerance. * marks a switch to the projection."""
    tolerances = {"kernel": (1e-4, 1e-12), "graded": (1e-2, 1e-3), "slow": (0.3, 0.1)}
    seeds, worst = range(1 if quick else 10), 0.0
    header(["matrix", "rtol", "pivoted QR", "default", *ID_METHODS[1:]])
    for name, A in matrices(quick).items():
        squares = pivots(A) ** 2
        for rtol in tolerances[name]:
            cells = [np.count_nonzero(squares[::-1].cumsum() > rtol**2 * squares.sum())]
            for method in ID_METHODS:
                results = [cyarp.row_id(A, rtol=rtol, method=method, rng=seed) for seed in seeds]
                found = [result.rank for result in results]
                switched = any(result.method != (method or "skarp") for result in results)
                cells.append(f"{np.median(found):.0f} ({max(found)}){'*' * switched}")
                errors = [gallery.relative_error(A, x.indices, x.W) / rtol for x in results]
                worst = max(worst, *errors)
            row(name, f"{rtol:g}", *cells)
    print(f"\nThe largest true error was {worst:.4f} times its tolerance.")


if __name__ == "__main__":
    run_sections(__doc__, options, beside_qr, iteration, ranks)
