"""Random calls on random matrices in random forms, against a dense oracle in double precision.

A case is its seed. To run many, or one again: python tests/test_differential.py FIRST COUNT
"""

import pickle
import sys
import warnings
from collections import Counter
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.spatial.distance import cdist

import cyarp
from cyarp._engine import block as qr
from cyarp._engine import sample
from cyarp._sources import tiled
from cyarp._uses import tall
from cyarp.interpolative import interp_decomp
from forms import ARRAYS, ENTRIES, FORMS, OPERATORS, by_entries
from helpers import (
    DTYPES,
    ID_METHODS,
    MIRROR,
    eps,
    gaussian,
    low_rank,
    pivoted_qr_squares,
    with_spectrum,
)

# The documented shares of seeds for which an estimate may be off by 1.5, or a tolerance missed;
# and that for which a cross may miss a small part of a matrix.
ALLOWED = {"estimate": 0.05, "tolerance": 0.01, "patch": 0.01, "crowd": 0.01}


def pick(rng, items):
    return list(items)[rng.integers(len(items))]


def draw_matrix(rng):
    longest = pick(rng, [6, 30, 30, 30, 100, 100, 100, 350])
    m, n = (int(side) for side in rng.integers(1, longest + 1, 2))
    dtype, p = np.dtype(pick(rng, DTYPES)), min(m, n)
    wide, rank, j = np.result_type(dtype, float), int(rng.integers(0, p + 1)), np.arange(p)
    A = pick(
        rng,
        [
            lambda: gaussian(rng, (m, n), wide),
            lambda: low_rank(rng, m, n, rank, wide),
            lambda: low_rank(rng, m, n, min(rank, 4), wide),
            lambda: with_spectrum(rng, m, n, rng.uniform(0.1, 0.95) ** j, wide),
            lambda: with_spectrum(rng, m, n, (j + 1.0) ** -rng.uniform(0.5, 4), wide),
            lambda: with_spectrum(rng, m, n, (j < rank) + 10 ** rng.uniform(-14, -1), wide),
            lambda: 1 / (rng.random((m, 1)) + rng.random(n) + 0.05).astype(wide),
            lambda: gaussian(rng, (max(rank, 1), n), wide)[rng.integers(max(rank, 1), size=m)],
            lambda: np.exp(-20 * (rng.random((m, 1)) - rng.random(n)) ** 2).astype(wide),
            lambda: np.eye(m, n, dtype=wide)[rng.permutation(m)],
            lambda: np.ones((m, n), wide),
        ],
    )()
    for shape in [(m, 1), n]:
        if rng.random() < 0.2:
            A *= 10 ** rng.uniform(-rng.uniform(0, 10), 0, shape)
    for shape in [(m, 1), n, (m, n)]:
        if rng.random() < 0.15:
            A *= rng.random(shape) < rng.uniform(0.05, 0.9)
    A /= abs(A).max() or 1
    A = A.round(7) if rng.random() < 0.05 else A
    if rng.random() < 0.08:
        return np.round(100 * A.real).astype(np.int8) if rng.random() < 0.5 else A.real > 0.1
    reach = 25 if eps(dtype) > 1e-10 else 250
    return (A * 10 ** (rng.uniform(-reach, reach) * (rng.random() < 0.25))).astype(dtype)


def is_spread(A):
    """Whether it has no zero and no faint row or column, among which a spike could hide."""
    squares = abs(A) ** 2
    parts = [squares.sum(axis=0), squares.sum(axis=1)]
    return A.all() and all(part.min() >= 1e-4 * part.mean() for part in parts)


def snapshot(given):
    given = given.compute() if hasattr(given, "dask") else given
    if sp.issparse(given):
        return pickle.dumps([vars(given).get(x) for x in ("data", "indices", "indptr", "coords")])
    return np.array(given).tobytes() if hasattr(given, "__array__") else None


class Case:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.seed, self.tally, original = seed, Counter(), draw_matrix(rng)
        self.dtype = original.dtype if original.dtype.kind in "fc" else np.dtype(float)
        self.form = pick(rng, pick(rng, [ARRAYS] * 3 + [ENTRIES] + [FORMS] * 6))
        self.kept = original.astype(self.dtype if self.form in OPERATORS else original.dtype)
        self.original, self.given = original, (FORMS | ENTRIES)[self.form](self.kept, rng)
        A = original.astype(np.result_type(original, float))
        self.scale = 2.0 ** np.frexp(abs(A).max())[1]
        self.A, self.options = A / self.scale, {}
        self.floor = 30 * eps(self.dtype) * np.sqrt(max(A.shape))  # an error that is all rounding

    def __repr__(self):
        return f"seed {self.seed}: {self.form} {self.original.dtype} {self.A.shape} {self.options}"

    def size(self, norm):
        return np.linalg.norm(self.A, norm) or 1

    def relative(self, residual, norm="fro"):
        return np.linalg.norm(residual, norm) / self.size(norm) if residual.size else 0

    def draw_rank(self):
        p = min(self.A.shape)
        return int(self.rng.integers(1, pick(self.rng, [p, min(p, 8)]) + 1))

    def draw_constraints(self, size, most):
        rng, rows = self.rng, self.rng.permutation(size)
        if rng.random() < 0.12:
            self.options["keep"] = rows[: rng.integers(0, most + 1)]
        if rng.random() < 0.12:
            self.options["exclude"] = rows[rng.integers(most, size + 1) :]

    def draw_options(self, size):
        rng, options = self.rng, self.options
        options["method"] = pick(rng, [None] * 6 + ID_METHODS)
        if rng.random() < 0.2:
            options["refine"] = bool(rng.integers(2))
        if rng.random() < 0.5:
            tolerance = 10 ** rng.uniform(np.log10(eps(self.dtype)) + 1, -0.1)
            name = "atol" if rng.random() < 0.2 else "rtol"
            options["norm"] = norm = pick(rng, ["fro", "fro", 2])
            options[name] = tolerance * (self.size(norm) * self.scale if name == "atol" else 1)
            self.tolerance = tolerance
        else:
            self.tolerance = None
        if self.tolerance is None or rng.random() < 0.2:
            options["rank"] = self.draw_rank()
        if options["method"] not in ("skqr", "rpqr") and rng.random() < 0.2:
            options["oversample"], options["power_iters"] = rng.integers(0, [9, 3])
            options["iteration"] = pick(rng, ["subspace", "krylov"])
        self.draw_constraints(size, options.get("rank", min(self.A.shape)))
        return options | {"rng": self.seed}

    @property
    def is_constrained(self):
        return any(len(self.options.get(name, ())) for name in ("keep", "exclude"))

    @property
    def may_be_blind(self):
        skips = self.form in ENTRIES and self.options.get("method", "named") is None
        return skips and not is_spread(self.A)

    def usually(self, promise, holds):
        self.tally[promise] += 1
        self.tally[promise + " missed"] += not holds

    @contextmanager
    def watching(self):
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always", cyarp.ToleranceWarning)
            yield
        self.warned = bool(seen)

    def check_indices(self, indices, size, count=None):
        keep, exclude = (self.options.get(name, []) for name in ("keep", "exclude"))
        assert indices.dtype == np.intp
        assert len(set(indices) & set(range(size))) == len(indices) == (count or len(indices))
        assert len(indices) <= self.options.get("rank", size)
        assert list(indices[: len(keep)]) == list(keep)
        assert not set(indices) & set(exclude)

    def check_w(self, A, indices, W):
        """Returns the residual."""
        assert (W.shape, W.dtype) == ((len(A), len(indices)), self.dtype)
        assert np.array_equal(W[indices], np.eye(len(indices)))
        assert np.isfinite(W).all()
        return A - W @ A[indices]

    def check_rank(self, A, k, residual, refined=False):
        """No method may lose what k rows can hold, and refined rows must rival pivoted QR's."""
        if not (self.is_constrained or self.may_be_blind):
            R, error = scipy.linalg.qr(A.T, mode="r", pivoting=True)[0], self.relative(residual)
            # An unrefined error has a heavy tail.
            assert error <= (2.5 if refined else 1000 * k) * (self.relative(R[k:]) + self.floor)

    def check_estimate(self, estimate, residual):
        if self.may_be_blind:
            assert np.isfinite(estimate)
            return
        error = self.relative(residual)
        assert error / 4 - self.floor <= estimate <= 4 * error + self.floor
        if error > self.floor:
            self.usually("estimate", error / 1.5 <= estimate <= 1.5 * error)

    def check_tolerance(self, converged, residual, rank):
        assert self.warned != converged
        if self.tolerance is None:
            assert converged
        elif self.may_be_blind:
            return
        elif converged:
            error = self.relative(residual, self.options["norm"])
            assert error <= 1.5 * self.tolerance
            self.usually("tolerance", error <= self.tolerance)
        else:
            is_capped = rank == self.options.get("rank", -1) < min(self.A.shape)
            assert is_capped or self.is_constrained or self.tolerance < 3 * self.floor


def projection_residual(A, indices):
    """With rounding-level directions of the rows left in, which can only lower it."""
    V = scipy.linalg.qr(A[indices].conj().T, mode="economic")[0]
    return A - A @ V @ V.conj().T


def an_id(case):
    flip = pick(case.rng, [np.asarray, np.transpose])
    A, function = flip(case.A), cyarp.row_id if flip is np.asarray else cyarp.column_id
    with case.watching():
        result = function(case.given, **case.draw_options(len(A)))
    indices, X = result.indices, gaussian(case.rng, (result.rank, 2), pick(case.rng, DTYPES))
    product, W = flip(result.interpolate(flip(X))), flip(result.W)
    case.check_indices(indices, len(A), case.tolerance is None and case.options["rank"])
    residual = case.check_w(A, indices, W)
    case.check_estimate(result.error_estimate, residual)
    case.check_tolerance(result.converged, residual, result.rank)
    if case.tolerance is None:
        case.check_rank(A, result.rank, residual, result.refined)
    if result.refined and not case.is_constrained:
        assert abs(W).max(initial=0) <= 2 * (1 + case.floor)
    slack = 100 * case.floor * np.linalg.norm(W) * np.linalg.norm(X)
    assert np.linalg.norm(product - W @ X) <= slack


def a_selection(case):
    by_rows = case.rng.random() < 0.5
    A, function = (case.A, cyarp.select_rows) if by_rows else (case.A.T, cyarp.select_columns)
    with case.watching():
        indices = function(case.given, **case.draw_options(len(A)))
    case.check_indices(indices, len(A), case.tolerance is None and case.options["rank"])
    residual = projection_residual(A, indices)
    case.check_tolerance(not case.warned, residual, len(indices))
    if case.tolerance is None:
        case.check_rank(A, len(indices), residual)


def a_cur(case):
    with case.watching():
        result = cyarp.cur(case.given, **case.draw_options(len(case.A)))
    case.check_indices(result.rows, len(case.A), case.tolerance is None and case.options["rank"])
    assert len(set(result.columns)) == len(result.columns)
    for part, wanted in [(result.R, np.s_[result.rows]), (result.C, np.s_[:, result.columns])]:
        assert np.array_equal(part.toarray() if sp.issparse(part) else part, case.original[wanted])
    residual = case.A - result.toarray().astype(case.A.dtype) / case.scale
    case.check_estimate(result.error_estimate, residual)
    case.check_tolerance(result.converged, residual, max(len(result.rows), len(result.columns)))


def a_mirror_call(case):
    name, k = pick(case.rng, MIRROR), case.draw_rank()
    case.options = {"rank": k, "call": name}
    indices, W = MIRROR[name](case.given, k, case.seed)
    case.check_indices(indices, len(W), k)
    case.check_rank(case.A, k, case.check_w(case.A, indices, W))


def a_deim(case):
    m, k, rng = len(case.A), case.draw_rank(), case.rng
    points = int(rng.integers(k, m + 1)) if rng.random() < 0.3 else k
    case.options = {"points": points, "refine": rng.random() < 0.7}
    case.draw_constraints(m, points)
    with warnings.catch_warnings(record=True, action="always") as seen:
        result = cyarp.deim(case.given, k, rng=case.seed, **case.options)
    assert not seen or (case.is_constrained and result.constant > 1000)
    case.check_indices(result.indices, m, points)
    basis = case.A[:, :k] / np.maximum(abs(case.A[:, :k]).max(axis=0), 1e-300)
    U, s, _ = scipy.linalg.svd(basis, full_matrices=False)
    smallest = scipy.linalg.svdvals(U[result.indices])[-1]
    if s[-1] * smallest > 100 * case.floor * s[0]:
        assert result.constant * smallest == pytest.approx(1, rel=0.01)
        residual = basis - result.W @ basis[result.indices]
        assert np.linalg.norm(residual) <= 3 * case.floor * result.constant * np.linalg.norm(basis)


def a_scipy_call(case):
    precision = 10 ** case.rng.uniform(np.log10(10 * case.floor), -0.1)
    case.options = {"eps": precision, "rand": case.rng.random() < 0.5}
    k, order, proj = interp_decomp(case.given, *case.options.values(), rng=case.seed)
    assert sorted(order) == list(range(case.A.shape[1]))
    residual = case.A[:, order[k:]] - case.A[:, order[:k]] @ proj
    error = case.relative(residual, 2)
    assert error <= 1.5 * precision
    case.usually("tolerance", error <= precision)


def a_volume_sample(case):
    k, s = case.draw_rank(), scipy.linalg.svdvals(case.A)
    case.options = {"rank": k}
    try:
        indices = cyarp.volume_sample(case.given, k, rng=case.seed)
    except ValueError:
        if s[k - 1] > 1e-12 * s[0]:
            raise
    else:
        case.check_indices(indices, len(case.A), k)
        assert len(np.unique(case.A[indices], axis=0)) == k
        assert case.A[indices].any(axis=1).all()


def a_smooth_kernel(rng):
    """It reaches rounding level at a low rank. Returns it, and how far its entries are off."""
    n, dtype = int(rng.integers(2, 300)), np.dtype(pick(rng, DTYPES))
    X = np.sort(rng.random((n, pick(rng, [1, 1, 2]))), axis=0)
    squares = cdist(X, X, "sqeuclidean") * 10 ** rng.uniform(-0.5, 2)
    K = pick(rng, [np.exp(-squares), 1 / (1 + squares)])
    if dtype.kind == "c":
        K = K * np.exp(9j * (X[:, :1] - X[:, 0]))
    single = K.astype(np.complex64 if dtype.kind == "c" else np.float32)
    K, noise = pick(rng, [(K, 0), (K, 0), (single, 6e-8), (K.round(7), 5e-8)])
    return K.astype(dtype), max(noise, eps(dtype))


def a_nystrom(case):
    rng, (K, noise) = case.rng, a_smooth_kernel(case.rng)
    n, k = len(K), int(rng.integers(1, min(len(K), 60) + 1))
    case.options = options = {"rank": k, "refine": rng.random() < 0.7}
    if rng.random() < 0.5:
        options |= {"rank": pick(rng, [k, n]), "rtol": noise ** rng.uniform(0.2, 1)}
    cut = int(rng.integers(k, n + 1)) if rng.random() < 0.4 else n
    options["exclude"] = np.arange(cut, n)
    if rng.random() < 0.5:  # neighbours, a grid, or any
        rows = pick(rng, [np.arange(cut), np.arange(0, cut, cut // k), rng.permutation(cut)])
        options["keep"] = rows[: rng.integers(k + 1)]
    with case.watching():
        result = cyarp.nystrom(pick(rng, [np.asarray, by_entries])(K), rng=case.seed, **options)
    case.check_indices(result.indices, n, "rtol" not in options and k)
    F, rounding = result.F.astype(complex), 20 * eps(K.dtype)
    residual = K - F @ F.conj().T
    assert result.error == pytest.approx(abs(residual.trace()) / n, abs=rounding)
    # Noise that the diagonal does not show can hide only under a far larger error.
    assert np.linalg.eigvalsh(residual)[0] >= -(100 * noise + 1e-3 * result.error) * n
    assert case.warned != result.converged
    if "rtol" in options and result.converged:
        assert abs(residual.trace()) / n <= options["rtol"] + rounding
    elif "rtol" in options and cut == n and options["rank"] == n:
        assert options["rtol"] < 1000 * noise


def a_patchy_matrix(case):
    """By entries: smooth blocks that share no row or column, or weight in one corner alone."""
    rng, (m, n) = case.rng, case.rng.integers(300, 700, 2)
    if rng.random() < 0.5:
        A = 1 / (rng.random((m, 1)) + rng.random(n) + 0.3)
        A *= (rng.random((m, 1)) < 0.15) == (rng.random(n) < 0.15)
        case.options = pick(rng, [{"rank": 10}, {"rtol": 1e-6}])
    else:
        reach = np.add.outer(np.arange(m), np.arange(n)) / rng.uniform(2, 12)
        A = (np.maximum(1 - reach, 0) ** 4)[:: pick(rng, [1, -1]), :: pick(rng, [1, -1])]
        case.options = pick(rng, [{"rank": 12}, {"rtol": 1e-6}])
    if rng.random() < 0.5:
        result = cyarp.cur(by_entries(A), rng=case.seed, **case.options)
        error = np.linalg.norm(A - result.toarray()) / np.linalg.norm(A)
    else:
        result = cyarp.row_id(by_entries(A), rng=case.seed, **case.options)
        error = np.linalg.norm(A - result.W @ A[result.indices]) / np.linalg.norm(A)
    squares = pivoted_qr_squares(A)
    least = np.sqrt(squares[case.options.get("rank", m) :].sum() / squares.sum())
    case.usually("patch", error <= max(10 * least, case.options.get("rtol", 1e-12)))


def a_crowded_matrix(case):
    """By entries: clusters with nearly all of their points in one spot, or a small bump."""
    rng, m = case.rng, int(case.rng.integers(500, 1200))
    if rng.random() < 0.6:
        X, Y = (
            rng.random((2, m, 3)) * np.where(np.arange(m) < rng.integers(8, 15), 1, 1e-4)[:, None]
        )
        A, rtol = 1 / cdist(rng.permutation(X), rng.permutation(Y) + np.array([2, 0, 0])), 1e-8
    else:
        x, y = np.linspace(-1, 1, m)[:, None], np.linspace(-1, 1, m)
        inside = 1 - ((x - rng.uniform(-0.8, 0.8)) ** 2 + (y - rng.uniform(-0.8, 0.8)) ** 2) * 400
        A, rtol = np.exp(-1 / np.maximum(inside, 1e-9)) + 10 * x * y, 1e-6
    sizes = []

    def entries(rows, columns):
        sizes.append(len(rows) * len(columns))
        return A[np.ix_(rows, columns)]

    call, K = pick(rng, [cyarp.row_id, cyarp.cur]), cyarp.EntryMatrix(entries, A.shape, dtype=float)
    result = call(K, rtol=rtol, rng=case.seed)
    approximation = result.toarray() if call is cyarp.cur else result.W @ A[result.indices]
    case.usually("crowd", np.linalg.norm(A - approximation) <= rtol * np.linalg.norm(A))
    assert sum(sizes) <= 1.25 * A.size


def a_wide_block(case):
    """Of which a tolerance keeps most rows."""
    rng, dtype, m = case.rng, np.dtype(pick(case.rng, DTYPES)), int(case.rng.integers(48, 130))
    n, wide = int(pick(rng, [700, 700, 3000, 7000])), np.result_type(dtype, float)
    least = eps(dtype) ** rng.uniform(0.1, 1)
    A = with_spectrum(rng, m, n, np.geomspace(1, least, m), wide)
    if rng.random() < 0.3:  # a few columns hold it all, which a sparse sketch may lose
        A = with_spectrum(rng, m, m, np.ones(m), wide) @ np.eye(m, n)
        A[:, :m] *= np.geomspace(1, least, m)
    A = (A * 10 ** rng.uniform(-3 * (rng.random() < 0.3), 0, (m, 1))).astype(dtype)
    case.dtype, case.A, case.floor, case.form = dtype, A.astype(wide), 100 * eps(dtype), "C order"
    case.tolerance = max(least ** rng.uniform(0.5, 1), 10 * eps(dtype))
    case.options = {"rtol": case.tolerance, "norm": pick(rng, ["fro", "fro", 2])}
    with case.watching():
        result = cyarp.row_id(A, method=pick(rng, [None, "qr"]), rng=case.seed, **case.options)
    residual = case.check_w(case.A, result.indices, result.W)
    assert abs(result.W).max() <= 2 * (1 + case.floor)
    case.check_estimate(result.error_estimate, residual)
    case.check_tolerance(result.converged, residual, result.rank)


def a_shifted_kernel(case):
    """Shifts of any sizes, and sparse points that may lie far from the origin."""
    rng, n = case.rng, int(case.rng.integers(30, 200))
    X = np.c_[rng.random(n) + 10 ** rng.uniform(0, 9), np.eye(2)[rng.integers(2, size=n)]]
    K = cyarp.kernel_matrix(sp.csr_array(X), gamma=3).toarray()
    assert abs(K - np.exp(-3 * cdist(X, X, "sqeuclidean"))).max() < 1e-12
    result = cyarp.nystrom(K.astype(pick(rng, DTYPES)), 20, rng=case.seed)
    shift, F, b = 10 ** rng.uniform(-2, 0, n), result.F.astype(complex), rng.standard_normal(n)
    shift[rng.choice(n, 3)] = 10 ** rng.uniform(-30, -5, 3)
    system = F @ F.conj().T + np.diag(shift)
    x, close = np.linalg.solve(system, b), 1e-13 * np.linalg.cond(system)
    assert np.linalg.norm(result.solve(b, shift) - x) <= close * np.linalg.norm(x)
    assert result.logdet(shift) == pytest.approx(np.linalg.slogdet(system)[1], abs=close)


def a_tall_matrix(case):
    """Of low rank or smooth, but for a few rows or small clusters with directions of their own."""
    rng, dtype = case.rng, np.dtype(pick(case.rng, DTYPES))
    m, n = int(rng.integers(2500, 7000)), int(pick(rng, [20, 60, 300]))
    wide, rank, rare = np.result_type(dtype, float), *rng.integers(1, 7, 2).tolist()
    A = low_rank(rng, m, n, rank, wide)
    if rng.random() < 0.3:
        A, rank = (
            with_spectrum(rng, m, n, 0.1 ** np.arange(18), wide),
            8 if eps(dtype) > 1e-10 else 14,
        )
    if rng.random() < 0.3:
        A *= 10 ** rng.uniform(-2, 0, (m, 1))
    for _ in range(rare):
        rows = rng.choice(m, pick(rng, [1, 1, 3, 20]), replace=False)
        sizes = np.linalg.norm(A[rows], axis=1) * eps(dtype) ** rng.uniform(0, 0.6)
        A[rows] += np.outer(sizes, gaussian(rng, n, wide)) / np.sqrt(n)
    A, case.form = (
        A.astype(dtype),
        pick(rng, ["C order", "Fortran order", "CSR", "operator", "HDF5", "memmap", "dask"]),
    )
    case.dtype, case.A, case.floor = dtype, A.astype(wide), 30 * eps(dtype) * np.sqrt(n)
    case.tolerance = pick(rng, [None, eps(dtype) ** rng.uniform(0.2, 0.7)])
    case.options = {"rank": rank + rare} if case.tolerance is None else {"rtol": case.tolerance}
    case.options["norm"] = pick(rng, ["fro", "fro", 2])
    with case.watching():
        result = cyarp.row_id(FORMS[case.form](A, rng), rng=case.seed, **case.options)
    residual = case.check_w(case.A, result.indices, result.W)
    assert abs(result.W).max() <= 2
    case.check_estimate(result.error_estimate, residual)
    case.check_tolerance(result.converged, residual, result.rank)
    if case.tolerance is None:
        case.check_rank(case.A, result.rank, residual, refined=True)
    else:
        assert result.rank <= rank + rare + 3


def a_constrained_deim(case):
    """Modes that vanish on a part of the domain, which sensors may be tied to."""
    rng, k = case.rng, int(case.rng.integers(2, 9))
    x = np.linspace(0, 1, 100)[:, None]
    U = np.sin(np.pi * x * np.arange(1, k + 1))
    U[50:, 0] *= rng.random() < 0.5
    case.options = pick(rng, [{"keep": [0]}, {"keep": [30]}, {"exclude": range(50)}])
    labels = [f"p{i}" for i in range(100)]
    with warnings.catch_warnings(record=True, action="always") as seen:
        result = cyarp.deim(pd.DataFrame(U, labels), rng=case.seed, **case.options)
    measured = pd.DataFrame(U, labels).iloc[rng.permutation(result.indices)]
    assert bool(seen) == (result.constant > 1e8) or 1e7 < result.constant < 1e8
    assert seen or np.allclose(result.interpolate(measured), U, atol=1e-6)


CALLS = [a_nystrom, a_nystrom, a_patchy_matrix, a_constrained_deim]
CALLS += [an_id] * 10 + [a_selection, a_cur, a_mirror_call] * 2
CALLS += [a_crowded_matrix, a_wide_block, a_shifted_kernel]
CALLS += [a_tall_matrix, a_deim, a_scipy_call, a_volume_sample]


def run(seed):
    """Raises if a firm promise is broken, and counts the others."""
    case = Case(seed)
    call, before = pick(case.rng, CALLS), snapshot(case.given)
    try:
        with (
            mock.patch.object(
                tiled, "TILE_BYTES", pick(case.rng, [case.A.nbytes, tiled.TILE_BYTES])
            ),
            mock.patch.object(sample, "BASE", pick(case.rng, [0, sample.BASE])),
            mock.patch.object(qr, "MAX_ENTRIES", pick(case.rng, [0, qr.MAX_ENTRIES])),
            mock.patch.object(tall, "SHARE", pick(case.rng, [0, tall.SHARE])),
        ):
            call(case)
        assert snapshot(case.given) == before
        assert np.array_equal(case.kept, case.original)
    except Exception as error:
        error.add_note(f"{call.__name__}, {case}")
        raise
    return case.tally


@pytest.mark.parametrize("first", [0, pytest.param(300, marks=pytest.mark.thorough)])
def test_random_calls(first):
    tally = sum(map(run, range(first, first + 300)), Counter())
    for promise, share in ALLOWED.items():
        assert tally[promise] > (5 if promise in ("patch", "crowd") else 30)
        assert tally[promise + " missed"] <= share * tally[promise] + 1


def test_damping_times_large_weights_on_kept_rows_is_not_reported_as_error():
    run(14982)


if __name__ == "__main__":
    import traceback

    warnings.simplefilter("error")
    first, count = map(int, sys.argv[1:])
    totals = Counter()
    for seed in range(first, first + count):
        try:
            totals += run(seed)
        except Exception:
            totals["failed"] += 1
            print(traceback.format_exc(-2), flush=True)
    print(count, "cases:", dict(totals))
    sys.exit(bool(totals["failed"]))
