"""Each sampler's frequencies against its enumerated law. See FALSE_ALARM for the error rate."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.stats import binomtest

import cyarp
from cyarp._paper import orthonormalize, pivoting
from helpers import (
    FALSE_ALARM,
    dpp_law,
    error,
    every_dtype,
    gaussian,
    low_rank,
    orthonormal,
    p_value,
    rpqr_law,
    subset_law,
    volume_law,
    with_spectrum,
)

real_and_complex = pytest.mark.parametrize("dtype", [float, complex])


def uneven(rng, m, n, dtype):
    return gaussian(rng, (m, n), dtype) * np.linspace(0.5, 2, m, dtype="f")[:, None]


@every_dtype
def test_volume_sample_in_order(dtype, rng):
    X = uneven(rng, 6, 3, dtype)
    Q = np.linalg.qr(X.astype(complex))[0]
    draws = cyarp.volume_sample(X, size=10_000, rng=rng)
    assert p_value(draws, volume_law(Q, 3)) > FALSE_ALARM
    assert p_value(draws, rpqr_law(Q, 3), ordered=True) > FALSE_ALARM


def test_the_test_rejects_wrong_samplers(rng):
    X = uneven(rng, 6, 3, complex)
    Q, law = np.linalg.qr(X)[0], volume_law(X, 3)
    leverage = (abs(Q) ** 2).sum(axis=1) / 3
    by_leverage = [rng.choice(6, 3, replace=False, p=leverage) for _ in range(1500)]
    not_orthonormalised = [cyarp.rpqr_ck(X.T, rng=rng)[0] for _ in range(1500)]
    for draws in (
        by_leverage,
        not_orthonormalised,
        cyarp.volume_sample(X.real, size=1500, rng=rng),
    ):
        assert p_value(draws, law) < FALSE_ALARM


@real_and_complex
def test_volume_sample_over_many_rounds(dtype, rng):
    """With one row more than columns, the row left out has the law 1 - leverage."""
    Q = orthonormal(rng, 61, 60, dtype)
    draws = cyarp.volume_sample(Q, size=1000, orthonormal=True, rng=rng)
    left_out = sum(range(61)) - draws.sum(axis=1, keepdims=True)
    law = {(i,): 1 - np.linalg.norm(row) ** 2 for i, row in enumerate(Q)}
    assert p_value(left_out, law) > FALSE_ALARM


@real_and_complex
def test_sparse_basis(dtype, rng, spy, monkeypatch):
    monkeypatch.setattr("cyarp._base.matrix.MAX_SPARSE_FILL", 1)
    implicit = spy(orthonormalize, "_implicit_cholesky_qr")
    X = uneven(rng, 8, 3, dtype) * (rng.random((8, 3)) < 0.7)
    X[2] = 0
    draws = cyarp.volume_sample(sp.csc_array(X), size=1500, rng=rng)
    assert implicit[0] is not None
    assert p_value(draws, volume_law(X, 3)) > FALSE_ALARM


@real_and_complex
@pytest.mark.parametrize("method", ["rejection", "ck"])
def test_arp_samples_the_range_by_volume(dtype, method, rng):
    X = uneven(rng, 6, 2, dtype)
    A = X @ gaussian(rng, (2, 9), dtype)
    draws = [cyarp.arp(A, 2, method, rng=rng)[0] for _ in range(1000)]
    assert p_value(draws, volume_law(X, 2)) > FALSE_ALARM


@real_and_complex
@pytest.mark.parametrize(
    "sampler",
    [
        lambda A, rng: cyarp.acc_rpqr(A, 3, rng=rng)[0],
        lambda A, rng: cyarp.rejection_rpqr(A.T, rng=rng)[0],
        lambda A, rng: cyarp.rejection_rpqr(A.T, 3, 1, rng=rng)[0],
        lambda A, rng: cyarp.rpqr_ck(A.T, rng=rng)[0],
    ],
    ids=["acc_rpqr", "rejection_rpqr", "one at a time", "rpqr_ck"],
)
def test_randomly_pivoted_qr(dtype, sampler, rng):
    A = uneven(rng, 4, 3, dtype)
    draws = [sampler(A, rng) for _ in range(800)]
    assert p_value(draws, rpqr_law(A, 3), ordered=True) > FALSE_ALARM


def test_the_law_survives_collapsing_acceptance(rng, spy):
    measured = spy(pivoting.Residuals, "measure")
    A = with_spectrum(rng, 4, 5, [1, 1e-9, 1e-12])
    draws = [cyarp.rejection_rpqr(A.T, 3, rng=rng)[0] for _ in range(600)]
    assert measured
    assert p_value(draws, rpqr_law(A, 3), ordered=True) > FALSE_ALARM


@real_and_complex
def test_rejection_sample(dtype, rng):
    C = gaussian(rng, (4, 3), dtype)
    H = C.conj().T @ C
    w = 1.3 * H.diagonal().real
    law = {(): 1.0}
    for i in range(3):
        for S, p in list(law.items()):
            before, after = (np.linalg.det(H[np.ix_(T, T)]).real for T in (S, (*S, i)))
            law[(*S, i)] = p * after / before / w[i]
            law[S] = p - law[(*S, i)]
    draws = [cyarp.rejection_sample(H, w, rng=rng)[0] for _ in range(2000)]
    assert p_value(draws, law) > FALSE_ALARM


@real_and_complex
@pytest.mark.parametrize(("n", "k"), [(4, 1), (4, 2), (9, 3)])
def test_any_k_and_dpp(dtype, n, k, rng):
    X = uneven(rng, 6, n, dtype) * 0.6 ** np.arange(n)
    law = volume_law(X, k)
    assert p_value(cyarp.volume_sample(X, k, size=1000, rng=rng), law) > FALSE_ALARM
    assert p_value(cyarp.dpp_sample(X @ X.conj().T, k, size=1000, rng=rng), law) > FALSE_ALARM


def test_fewer_rows_than_orthonormal_columns(rng):
    Q = orthonormal(rng, 6, 4)
    draws = cyarp.volume_sample(Q, 2, size=1500, orthonormal=True, rng=rng)
    assert p_value(draws, volume_law(Q, 2)) > FALSE_ALARM


def test_dpp_with_eigenvalues_spread_over_1e12(rng):
    H = np.diag([1e12, 1e12, 3, 2, 1, 0.5])
    assert p_value(cyarp.dpp_sample(H, 4, size=1000, rng=rng), dpp_law(H, 4)) > FALSE_ALARM


@pytest.mark.parametrize(("dtype", "small"), [("f", 1e-5), ("F", 1e-5), ("d", 1e-14), ("d", 1e-99)])
@pytest.mark.parametrize(("sampler", "power"), [(cyarp.dpp_sample, 1), (cyarp.volume_sample, 2)])
def test_many_small_eigenvalues_keep_their_mass(dtype, small, sampler, power, rng):
    d = np.array([1, 4 * small, *[small] * 598])
    draws = sampler(np.diag(d.astype(dtype)), 2, size=1000, rng=rng)
    w = d**power
    holding = w[1] * (w[0] + w[2:].sum())
    p = holding / (holding + w[0] * w[2:].sum() + 598 * 597 / 2 * w[2] ** 2)
    assert p == pytest.approx({1: 0.0066, 2: 0.026}[power], rel=0.01)
    assert binomtest(np.count_nonzero(draws == 1), len(draws), p).pvalue > FALSE_ALARM


def exact_law(H, k):
    """Of a matrix of fractions, by elimination without rounding."""

    def determinant(S):
        B, product = H[np.ix_(S, S)], 1
        while len(B) and product:
            product *= B[0, 0]
            B = B[1:, 1:] - np.outer(B[1:, 0], B[0, 1:]) / (B[0, 0] or 1)
        return product

    return {S: float(p) for S, p in subset_law(len(H), k, determinant).items()}


def as_fractions(A):
    return np.vectorize(Fraction)(A.astype(float))


@pytest.mark.parametrize(
    ("dtype", "rows", "columns", "k"),
    [
        ("f", [0] * 9, range(8), 7),
        ("d", [0] * 9, range(0, 80, 10), 7),
        ("d", [0] * 6, [40, 0, 40, 40], 2),
        ("f", [9, 9, 0, 9, 9, 9], [0] * 3, 3),
        ("d", [30, 30, 0, 30, 30, 30], [0] * 3, 3),
        ("d", [30, 30, 0, 30, 30, 30], [0, 20, 0, 0], 3),
    ],
)
def test_rows_and_columns_of_any_scale(dtype, rows, columns, k, rng):
    scales = np.outer(0.1 ** np.array(rows), 0.1 ** np.array(columns))
    X = (gaussian(rng, scales.shape) * scales).astype(dtype)
    law = exact_law(as_fractions(X) @ as_fractions(X).T, k)
    for given in (X, 1j * X):
        assert p_value(cyarp.volume_sample(given, k, size=700, rng=rng), law) > FALSE_ALARM


@pytest.mark.parametrize(("dtype", "jitter", "scale"), [("f", 2e-6, 1), ("d", 1e-13, 1e-30)])
def test_a_kernel_with_jitter(dtype, jitter, scale, rng):
    X, d = gaussian(rng, (7, 2)), np.array([scale, 1, *[scale] * 5])
    H = ((X @ X.T + np.diag(jitter * np.arange(1, 8))) * np.outer(d, d)).astype(dtype)
    law, phases = exact_law(as_fractions(H), 3), np.array([1, 1j, -1, 1, 1j, 1, -1j], "F")
    for given in (H, H * np.outer(phases, phases.conj())):
        assert p_value(cyarp.dpp_sample(given, 3, size=700, rng=rng), law) > FALSE_ALARM


def test_rounding_in_large_entries_does_not_swamp_small_ones(rng):
    H = scipy.linalg.block_diag(np.full((3, 3), 0.7), np.diag([1e-40, 3e-40]))
    law = exact_law(as_fractions(H), 2)
    assert p_value(cyarp.dpp_sample(H, 2, size=500, rng=rng), law) > FALSE_ALARM
    with pytest.raises(ValueError, match="numerical rank of H, which is 3"):
        cyarp.dpp_sample(H, 4)


@real_and_complex
def test_a_rank_that_only_rounding_raises_is_refused(dtype, rng):
    for m, n, rank in [(5, 4, 2), (60, 60, 30), (300, 40, 39), (300, 200, 3)]:
        X = low_rank(rng, m, n, rank, dtype)
        for sampler, given in [(cyarp.volume_sample, X), (cyarp.dpp_sample, X @ X.conj().T)]:
            with pytest.raises(ValueError, match=f"which is {rank}$"):
                sampler(given, rank + 1)


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_dpp_with_k_in_the_hundreds(scale, rng):
    """Leaving one index out of a diagonal kernel picks it in inverse proportion to its entry."""
    values = np.append(np.logspace(12, 6, 297), [1, 2, 4])
    draws = cyarp.dpp_sample(np.diag(values * scale), 299, size=60, rng=rng)
    left_out = sum(range(300)) - draws.sum(axis=1, keepdims=True)
    law = {(i,): p for i, p in enumerate(1 / values / (1 / values).sum())}
    assert p_value(left_out, law) > FALSE_ALARM


@real_and_complex
def test_the_k_plus_one_identity(dtype, rng):
    """Theorem 1.1, with the exact law as weights and cyarp's own W for every subset."""
    angles = np.pi * (np.arange(5) + 0.3 * rng.random(5)) / 5  # so that no subset is very rare
    Q = np.linalg.qr(np.column_stack([np.cos(angles), np.sin(angles)]) * gaussian(rng, 2, dtype))[0]
    A = gaussian(rng, (5, 7), dtype)
    law, squared = volume_law(Q, 2), {"default": {}, "optimal": {}}
    for fit, errors in squared.items():
        while len(errors) < len(law):
            idx, W = cyarp.arp(A, 2, [], fit, basis=Q, rng=rng)
            errors[tuple(sorted(idx))] = error(A, idx, W) ** 2
    mean = {fit: sum(law[S] * errors[S] for S in law) for fit, errors in squared.items()}
    best = (np.linalg.norm(A - Q @ (Q.conj().T @ A)) / np.linalg.norm(A)) ** 2
    assert mean["default"] == pytest.approx(3 * best, rel=1e-9)
    assert mean["optimal"] < mean["default"]
