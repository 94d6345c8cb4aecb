"""Signatures and outputs of the MATLAB mirror."""

import numpy as np
import pytest
import scipy.sparse as sp

import cyarp
from helpers import eps, error, every_dtype, gaussian, low_rank, orthonormal, with_spectrum


def test_defaults_and_aliases(rng):
    A = gaussian(rng, (40, 30))

    def run(*args):
        return np.column_stack([np.resize(out, 200) for out in cyarp.arp(A, 5, *args, rng=0)])

    for args in [
        (None, None),
        ([], []),
        (np.empty((0, 0)),),
        ("cpp",),
        ("rejection-cpp", "default"),
    ]:
        assert np.array_equal(run(*args), run())
    assert np.array_equal(run("ck"), run("original"))
    assert not np.array_equal(run([], "sketchy"), run())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "fast"}, "method must be one of 'rejection', .* got 'fast'"),
        ({"interp_method": 1}, "interp_method must be one of 'default', .* got 1"),
        ({"zeta": 0}, "zeta must be an integer at least 1, got 0"),
        ({"power_iters": -1}, "power_iters must be"),
        ({"basis": np.eye(6, 3)}, r"basis must have shape \(6, 2\)"),
        ({"basis": np.ones((6, 2)) / 6**0.5}, "basis must have orthonormal columns"),
        ({"basis": np.full((6, 2), np.nan)}, "basis must hold only finite"),
        ({"basis": np.eye(6, 2), "power_iters": 1}, "power_iters must be 0 when basis"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        cyarp.arp(np.eye(6), 2, **options)


@pytest.mark.parametrize("dtype", [float, complex])
def test_w_is_the_papers_formula(dtype, rng):
    A, Q = gaussian(rng, (40, 30), dtype), orthonormal(rng, 40, 6, dtype)
    idx, W = cyarp.arp(A.real, 6, basis=Q, rng=0)
    assert np.allclose(W, Q @ np.linalg.inv(Q[idx]))
    for idx, W in (cyarp.arp(A, 6, [], "optimal", rng=0), cyarp.acc_rpqr(A, 6, rng=0)):
        assert np.allclose(W, A @ np.linalg.pinv(A[idx]))


def test_power_iterations_and_zeta(rng):
    A = with_spectrum(rng, 200, 150, 1 / np.arange(1, 151))

    def median(**options):
        return np.median([error(A, *cyarp.arp(A, 15, rng=seed, **options)) for seed in range(40)])

    assert median(power_iters=1) < 0.8 * median()
    assert median(zeta=8) != median()


@every_dtype
@pytest.mark.parametrize("sampler", [cyarp.rejection_rpqr, cyarp.rpqr_ck])
def test_samplers_factor_their_pivots(sampler, dtype, rng):
    decaying = with_spectrum(rng, 30, 90, 0.2 ** np.arange(30), dtype)
    huge = gaussian(rng, (5, 9), dtype) * (1e30 if eps(dtype) > 1e-10 else 1e200)
    repeated = np.tile(gaussian(rng, (6, 2), dtype), 5)
    for B in (decaying, huge, repeated, low_rank(rng, 8, 20, 3, dtype), np.zeros((3, 4), dtype)):
        for stored in (B, sp.csc_array(B)):
            idx, Q, R = sampler(stored, rng=rng)
            assert len(set(idx)) == len(B)
            assert Q.dtype == R.dtype == dtype
            assert np.array_equal(R, np.triu(R))
            assert np.abs(Q.conj().T @ Q - np.eye(len(B))).max() < 50 * eps(dtype)
            assert np.abs(Q @ R - B[:, idx]).max() <= 50 * eps(dtype) * np.abs(B).max()


def test_rejection_rpqr_arguments(rng):
    B = gaussian(rng, (7, 20))
    idx, Q, R = cyarp.rejection_rpqr(B, 3, 10**6, True, rng=0)
    assert (idx.shape, Q.shape, R.shape) == ((3,), (7, 3), (3, 3))
    assert np.array_equal(*(cyarp.rejection_rpqr(B, *a, rng=0)[0] for a in [([], [], []), (7, 7)]))
    with pytest.raises(ValueError, match="k must be an integer from 1 to 7"):
        cyarp.rejection_rpqr(B.T)
    with pytest.raises(ValueError, match="B must have no more rows than columns"):
        cyarp.rpqr_ck(B.T)
    for sampler in (cyarp.rejection_rpqr, cyarp.rpqr_ck):
        with pytest.raises(ValueError, match="B must hold only finite"):
            sampler(B * np.nan)


@every_dtype
def test_rejection_sample_factors_and_never_repeats(dtype, rng):
    C = gaussian(rng, (40, 10), dtype)[:, np.arange(30) % 10]
    H = C.conj().T @ C
    before = H.copy()
    idx, L = cyarp.rejection_sample(H, np.zeros(30), rng=0)  # zero weights accept all they can
    assert np.array_equal(idx, np.arange(10))
    assert np.allclose(L, np.linalg.cholesky(H[:10, :10]), atol=100 * eps(dtype))
    idx, L = cyarp.rejection_sample(H, 3 * H.diagonal()[:, None], rng=0)
    assert np.allclose(L @ L.conj().T, H[np.ix_(idx, idx)], atol=1000 * eps(dtype))
    assert np.array_equal(H, before)


def test_rejection_sample_edges():
    idx, L = cyarp.rejection_sample(np.zeros((2, 2)), [1, 1], rng=0)
    assert (idx.shape, L.shape) == ((0,), (0, 0))
    for H, w, message in [
        (np.ones((2, 3)), [1, 1], "H must be square"),
        (np.eye(2), [1], "w must be a vector of length 2"),
        (np.eye(2), [1, -1], "w must be real and nonnegative"),
        (np.eye(2) * np.nan, [1, 1], "H must hold only finite"),
    ]:
        with pytest.raises(ValueError, match=message):
            cyarp.rejection_sample(H, w)


@every_dtype
def test_incremental_qr(dtype, rng):
    Y, x = gaussian(rng, (90, 80), dtype), gaussian(rng, (90, 3), dtype)
    qr = cyarp.incremental_qr(Y[:, :0])
    for columns in (Y[:, :5], Y[:, 5], Y[:, 6:6], Y[:, 6:]):
        qr.addcols(columns)
    Q, R = qr.getQ(), qr.getR()
    assert (qr.n, qr.k, Q.dtype) == (90, 80, dtype)
    for actual, expected in [
        (Q @ R, Y),
        (Q.conj().T @ Q, np.eye(80)),
        (qr.applyQ(x[:80]), Q @ x[:80]),
        (qr.applyQ(1j * x[:80, 0]), 1j * Q @ x[:80, 0]),
        (qr.applyQt(x), Q.conj().T @ x),
        (qr.applyQtfull(Y), np.vstack([R, np.zeros((10, 80))])),
        (qr.projectOut(x), x - Q @ (Q.conj().T @ x)),
    ]:
        assert actual.shape == expected.shape
        assert np.allclose(actual, expected, atol=200 * eps(dtype))


def test_incremental_qr_promotes_and_refuses():
    qr = cyarp.incremental_qr([1, 2, 3])
    qr.addcols([1j, 0, 1])
    assert np.allclose(qr.getQ() @ qr.getR(), [[1, 1j], [2, 0], [3, 1]])
    for columns, message in [
        (np.eye(3, 2), "Ynew can have at most 1 columns"),
        (np.ones(4), "with 3 rows"),
        ([np.nan, 0, 0], "finite"),
    ]:
        with pytest.raises(ValueError, match=message):
            qr.addcols(columns)
    assert qr.k == 2


@pytest.mark.parametrize(
    ("d", "zeta", "sizes"), [(10, 4, [3, 3, 2, 2]), (2, 4, [1, 1]), (5, 1, [5])]
)
def test_sparsestack(d, zeta, sizes):
    S = cyarp.sparsestack(d, 6000, zeta, rng=0).toarray() * np.sqrt(len(sizes))
    for block in np.split(S, np.cumsum(sizes)[:-1]):
        assert np.allclose(np.abs(block).sum(axis=0), 1)
        for sign in (1, -1):
            assert np.allclose((block * sign > 0.5).mean(axis=1), 0.5 / len(block), atol=0.03)


@every_dtype
def test_sqcolnorms(dtype, rng):
    F = gaussian(rng, (9, 14), dtype)
    for stored in (F, np.asfortranarray(F), F[::-1], sp.coo_array(F)):
        assert np.allclose(cyarp.sqcolnorms(stored), (abs(F) ** 2).sum(axis=0))
        assert cyarp.sqcolnorms(stored).dtype == F.real.dtype


def test_random_sparse():
    A = cyarp.random_sparse(12, 2000, 5, rng=0).toarray()
    assert (np.count_nonzero(A, axis=0) == 5).all()
    assert np.allclose((A != 0).mean(axis=1), 5 / 12, atol=0.05)
    assert A[A != 0].std() == pytest.approx(1, abs=0.03)
    with pytest.raises(ValueError, match="s must be an integer from 0 to 12"):
        cyarp.random_sparse(12, 3, 13)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cyarp.volume_sample(np.ones((5, 2))), "numerical rank of X, which is 1"),
        (lambda: cyarp.volume_sample(sp.csr_array((5, 2))), "numerical rank of X, which is 0"),
        (lambda: cyarp.volume_sample(np.ones((5, 4)), 2), "numerical rank of X, which is 1"),
        (lambda: cyarp.volume_sample(np.ones((2, 5))), "k must be an integer from 1 to 2"),
        (lambda: cyarp.volume_sample(np.eye(3), size=-1), "size must be"),
        (lambda: cyarp.volume_sample(np.eye(3) * np.nan), "X must hold only finite"),
        (lambda: cyarp.volume_sample(np.eye(3) * np.nan, orthonormal=True), "only finite"),
        (lambda: cyarp.volume_sample(2 * np.eye(3), orthonormal=True), "add up to 12"),
        (lambda: cyarp.volume_sample(np.full((4, 2), 0.5), orthonormal=True), "dependent"),
        (lambda: cyarp.dpp_sample(np.ones((4, 4)), 2), "numerical rank of H, which is 1"),
        (lambda: cyarp.dpp_sample(np.triu(np.ones((4, 4))), 2), "H must be Hermitian"),
        (lambda: cyarp.dpp_sample(np.diag([1, -1]), 1), "H must be positive semidefinite"),
        (lambda: cyarp.dpp_sample(np.ones((2, 3)), 1), "H must be square"),
    ],
)
def test_samplers_refuse(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_volume_sample_ignores_column_scales(rng):
    X = gaussian(rng, (30, 4))
    expected = cyarp.volume_sample(X, size=5, rng=0)
    assert expected.shape == (5, 4)
    for scale in (1e200, 1e-200, [1, 1e-20, 1e20, 1]):
        assert np.array_equal(cyarp.volume_sample(X * scale, size=5, rng=0), expected)
    assert cyarp.volume_sample(X, size=0).shape == (0, 4)
