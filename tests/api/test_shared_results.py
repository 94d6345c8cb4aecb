"""Using a result never writes to it, so threads may share one, and its memory may be read-only."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

import cyarp
from cyarp._engine.interpolant import Interpolant
from helpers import every_dtype, gaussian, python, succeeded


def test_threads_share_an_incremental_qr(rng):
    Y, v = gaussian(rng, (20_000, 20)), gaussian(rng, 20_000)
    F = cyarp.incremental_qr(Y)
    expected = F.projectOut(v)
    with ThreadPoolExecutor(4) as pool:
        assert all(np.allclose(x, expected) for x in pool.map(F.projectOut, [v] * 100))
    assert np.allclose(F.getQ() @ F.getR(), Y)


@every_dtype
@pytest.mark.parametrize("k", [1, 9, 70])
@pytest.mark.parametrize("columns", [1, 7, 8])
def test_every_block_size_applies_the_same_q(dtype, k, columns, rng):
    Y, X = gaussian(rng, (90, k), dtype), gaussian(rng, (90, columns), dtype)
    F, Q = cyarp.incremental_qr(Y), np.linalg.qr(Y).Q
    assert np.allclose(F.applyQt(X), Q.conj().T @ X, atol=1e-4)
    assert np.allclose(F.applyQ(X[:k]), Q @ X[:k], atol=1e-4)


@pytest.mark.thorough
def test_results_in_write_protected_memory():
    """As joblib hands them to its workers. A write from compiled code would crash."""
    script = """if True:
        import joblib, numpy as np, scipy.sparse as sp, cyarp
        rng = np.random.default_rng(0)
        A = rng.standard_normal((300, 200)) * (rng.random((300, 200)) < 0.01)
        def protected(value):
            name = f"{rng.integers(2**60)}.pickle"
            joblib.dump(value, name)
            return joblib.load(name, mmap_mode="r")
        def same(value, use):
            assert np.allclose(use(protected(value)), use(value))
        for M in A, sp.csr_array(A):
            for method in None, "arp", "projarp":
                result = cyarp.row_id(M, 5, method=method, rng=0)
                same(result, lambda r: r.interpolate(np.ones(5)))
                same(result, lambda r: r.W)
                same(M, lambda M: cyarp.row_id(M, rtol=0.5, method=method, rng=0).W)
            same(cyarp.cur(M, 5, rng=0), lambda r: r.toarray())
        Q = np.linalg.qr(A[:, :20]).Q
        same(Q, lambda Q: cyarp.arp(A, 20, basis=Q, rng=0)[1])
        same(Q, lambda Q: cyarp.volume_sample(Q, orthonormal=True, rng=0))
        F = cyarp.incremental_qr(Q[:, :10])
        F.addcols(Q[:, 10])
        for x in A[:, 0], A:
            same(F, lambda F: F.projectOut(x))
        same(F, lambda F: F.addcols(Q[:, 11]) or F.getQ())
    """
    succeeded(python("-c", script))


def test_w_may_be_formed_in_the_middle_of_a_product(rng, monkeypatch):
    """What a second thread could do, at the worst moment."""
    A = sp.random_array((400, 300), density=0.003, rng=rng)
    result, X = cyarp.row_id(A, 5, method="skarp", rng=0), gaussian(rng, (5, 2))
    expected, original = pickle.loads(pickle.dumps(result)).W, Interpolant.times_kept

    def interrupted(self, X):
        product = original(self, X)
        assert np.array_equal(result.W, expected)
        return product

    monkeypatch.setattr(Interpolant, "times_kept", interrupted)
    assert np.allclose(result.interpolate(X), expected @ X)
    assert result.W is result.W
