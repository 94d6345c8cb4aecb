"""Matrices, reference laws and checks that several test modules use."""

import os
import subprocess
import sys
import tempfile
from collections import Counter
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.stats import chi2

import cyarp

ROOT = Path(__file__).parents[1]
DTYPES = [np.float32, np.float64, np.complex64, np.complex128]
ID_METHODS = [None, "arp", "skarp", "projarp", "skqr", "rpqr"]

# A correct sampler fails one chi-square test with this probability. The seeds are fixed, so the
# suite's fewer than 100 such tests raise a false alarm for under 1 in 1000 changes of the stream.
FALSE_ALARM = 1e-5

MIRROR = {
    "ARP": lambda A, k, rng: cyarp.arp(A, k, rng=rng),
    "CK": lambda A, k, rng: cyarp.arp(A, k, "ck", rng=rng),
    "SkARP": lambda A, k, rng: cyarp.arp(A, k, [], "sketchy", rng=rng),
    "ProjARP": lambda A, k, rng: cyarp.arp(A, k, [], "optimal", rng=rng),
    "SkQR": lambda A, k, rng: cyarp.sketchy_pivoting(A, k, rng=rng),
    "RPQR": lambda A, k, rng: cyarp.acc_rpqr(A, k, rng=rng),
}


def _row_id(A, k, rng, **options):
    result = cyarp.row_id(A, k, rng=rng, **options)
    return result.indices, result.W


METHODS = MIRROR | {
    "default": _row_id,
    "refined skarp": partial(_row_id, method="skarp", refine=True),  # the default, if A is large
    "skarp": partial(_row_id, method="skarp"),
    "refined projarp": partial(_row_id, method="projarp", refine=True),
}
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
every_dtype = pytest.mark.parametrize("dtype", DTYPES)


def eps(dtype):
    return float(np.finfo(dtype).eps)


def gaussian(rng, shape, dtype=float):
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.standard_normal(shape)
    return values.astype(dtype)


def orthonormal(rng, m, k, dtype=float):
    return np.linalg.qr(gaussian(rng, (m, k), dtype))[0]


def low_rank(rng, m, n, rank, dtype=float):
    return gaussian(rng, (m, rank), dtype) @ gaussian(rng, (rank, n), dtype)


def with_spectrum(rng, m, n, values, dtype=float):
    wide = np.result_type(dtype, float)
    U, V = (orthonormal(rng, size, len(values), wide) for size in (m, n))
    return ((U * values) @ V.T).astype(dtype)


def dense(A):
    return A.toarray() if sp.issparse(A) else np.asarray(A)


def error(A, idx, W):
    """The relative Frobenius error, in double precision and at any scale."""
    A = dense(A)
    A = A.astype(np.result_type(A, float))
    A = A / (np.abs(A).max() or 1)
    return np.linalg.norm(A - W @ A[idx]) / (np.linalg.norm(A) or 1)


def assert_valid(A, k, idx, W):
    assert idx.dtype == np.intp
    assert len(set(idx)) == len(idx) == k
    assert 0 <= idx.min() <= idx.max() < np.shape(A)[0]
    assert type(W) is np.ndarray
    assert W.shape == (np.shape(A)[0], k)
    assert np.isfinite(W).all()
    assert np.array_equal(W[idx], np.eye(k))


def assert_exact(A, k, idx, W):
    """Exact to rounding: 2e-11 in double precision, and 1e-3 in single."""
    assert_valid(A, k, idx, W)
    assert np.abs(W).max() < 1e4
    assert error(A, idx, W) < (1e-3 if eps(W.dtype) > 1e-10 else 2e-11)


def subset_law(m, k, weight):
    subsets = list(combinations(range(m), k))
    weights = np.array([weight(list(S)) for S in subsets])
    return dict(zip(subsets, weights / weights.sum(), strict=True))


def dpp_law(H, k):
    return subset_law(len(H), k, lambda S: abs(np.linalg.det(H[np.ix_(S, S)])))


def volume_law(X, k):
    return dpp_law(X @ X.conj().T, k)


def rpqr_law(rows, k):
    """The probability of each sequence of pivots in randomly pivoted QR."""
    if k == 0:
        return {(): 1.0}
    weights = (np.abs(rows) ** 2).sum(axis=1)
    law = {}
    for i in np.flatnonzero(weights):
        rest = rows - np.outer(rows @ rows[i].conj(), rows[i]) / weights[i]
        rest[i] = 0
        for tail, p in rpqr_law(rest, k - 1).items():
            law[(i, *tail)] = p * weights[i] / weights.sum()
    return law


def p_value(draws, law, ordered=False):
    """Pearson's test. The rarest outcomes are pooled until ten of them are expected."""
    counts = Counter(tuple(draw if ordered else sorted(draw)) for draw in draws)
    if any(law.get(outcome, 0) < 1e-12 for outcome in counts):
        return 0.0
    outcomes = sorted(law, key=law.get)
    expected = len(draws) * np.array([law[outcome] for outcome in outcomes])
    observed = np.array([counts[outcome] for outcome in outcomes])
    pool = max(np.searchsorted(expected, 5), np.searchsorted(expected.cumsum(), 10) + 1)
    expected, observed = (np.append(x[pool:], x[:pool].sum()) for x in (expected, observed))
    return chi2.sf(((observed - expected) ** 2 / expected).sum(), len(expected) - 1)


def data_file(name):
    """A public matrix that is not part of the repository; see docs/development.md."""
    path = Path(os.environ.get("CYARP_DATA", ROOT.parent / "shared" / "data"), name)
    if not path.exists():
        pytest.skip(f"{name} is not at hand: set CYARP_DATA to the folder that holds it")
    return path


def python(*args, launcher=(), cwd=None, **options):
    """Run a fresh interpreter, away from the source folder."""
    with tempfile.TemporaryDirectory() as folder:
        return subprocess.run(
            [*launcher, sys.executable, *map(str, args)],
            cwd=cwd or folder,
            capture_output=True,
            text=True,
            timeout=290,
            **options,
        )


def succeeded(process):
    assert process.returncode == 0, process.stdout + process.stderr
    return process.stdout


def pivoted_qr_squares(A):
    """What each pivot of pivoted QR takes off the squared error."""
    return (np.abs(scipy.linalg.qr(A.T, mode="r", pivoting=True)[0]) ** 2).sum(axis=1)


def pivoted_qr_rank(A, rtol):
    squares = pivoted_qr_squares(A)
    return np.count_nonzero(squares[::-1].cumsum() > rtol**2 * squares.sum())


def plateau(rng, dtype, m=530, n=200):
    """Rank 6 over noise too faint for Pythagoras, a tolerance just above that, and its rank."""
    A = with_spectrum(rng, m, n, (np.arange(min(m, n)) < 6) + 100 * eps(dtype), dtype)
    squares = pivoted_qr_squares(A.astype(complex))
    return A, 1.001 * np.sqrt(squares[40:].sum() / squares.sum()), 40
