"""Every fast path, the guard that turns it down, and the stable path behind it."""

import tracemalloc

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import cyarp
from cyarp._base import linalg, matrix
from cyarp._base.damped import damped_qr
from cyarp._base.reflectors import Reflectors
from cyarp._cli import gallery
from cyarp._engine import interpolate
from cyarp._engine.sketch import Sketch
from cyarp._paper import orthonormalize, range_finder
from cyarp._sources import wrap
from cyarp._teams.serial import Team
from helpers import (
    assert_exact,
    eps,
    error,
    every_dtype,
    every_method,
    gaussian,
    low_rank,
    with_spectrum,
)

pytestmark = pytest.mark.usefixtures("sketching")


def assert_factors(Y, tolerance):
    basis, R = orthonormalize.orthonormalize(Y, Team(Y.shape[0]))
    Q, Y = basis.rows(np.arange(Y.shape[0])), Y.toarray() if sp.issparse(Y) else Y
    assert np.abs(Q.conj().T @ Q - np.eye(len(R))).max() < tolerance
    assert np.linalg.norm(Q @ R - Y) < tolerance * np.linalg.norm(Y)
    assert np.allclose(basis.leverage(), (abs(Q) ** 2).sum(axis=1), atol=tolerance)


@every_dtype
@pytest.mark.parametrize("condition", [1, 1e6, 1e15])
def test_cholesky_qr_is_stable_at_any_condition(dtype, condition, rng, spy):
    fast = spy(orthonormalize, "_cholesky_qr")
    Y = with_spectrum(rng, 1500, 40, np.geomspace(1, 1 / condition, 40), dtype)
    assert_factors(Y, 30 * eps(dtype))
    assert fast[0] is not None


@every_dtype
@pytest.mark.parametrize("steps", [(8,), (9, 30, 3), (37, 27), (64, 1), (20, 128), (140,)])
def test_reflectors_match_lapack_in_blocks_of_any_width(dtype, steps, rng):
    Y, x = gaussian(rng, (300, sum(steps)), dtype), gaussian(rng, (300, 11), dtype)
    Q, R = scipy.linalg.qr(Y)
    factor = Reflectors(300, sum(steps), dtype)
    for columns in np.split(Y, np.cumsum(steps), axis=1):
        factor.append(columns)
    for found, expected in [
        (np.triu(factor.packed), R),
        (factor.q_columns(2), Q[:, 2 : sum(steps)]),
        (factor.rotate(x, adjoint=False), Q @ x),
        (factor.rotate(x, adjoint=True), Q.conj().T @ x),
    ]:
        assert np.linalg.norm(found - expected) < 100 * eps(dtype) * np.linalg.norm(expected)


def test_a_singular_sketch_falls_back_on_householder(rng, spy):
    fast = spy(orthonormalize, "_cholesky_qr")
    assert_factors(gaussian(rng, (1500, 40)) * (np.arange(40) != 7), 1e-14)
    assert fast == [None]


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_a_poor_preconditioner_is_caught(form, rng, spy, monkeypatch):
    monkeypatch.setattr(orthonormalize, "sketch_left", lambda *_: (np.eye(40, order="F"), 1))
    checks = spy(orthonormalize, "_cholesky")
    Y = gaussian(rng, (1500, 40)) * (rng.random((1500, 40)) < 0.1)
    Y[:, 0] = Y[:, 1] + 1e-6 * Y[:, 0]
    assert_factors(form(Y), 1e-14)
    assert checks[-1] is None


@pytest.mark.parametrize(("gap", "stays_sparse"), [(1, True), (1e-12, False)])
def test_the_sparse_basis_is_guarded_by_conditioning(gap, stays_sparse, rng, spy):
    implicit = spy(orthonormalize, "_implicit_cholesky_qr")
    Y = gaussian(rng, (1500, 70), complex) * (rng.random((1500, 70)) < 0.1)
    Y[:, 0] = Y[:, 1] + gap * Y[:, 0]
    assert_factors(sp.csr_array(Y), 1e-13)
    assert (implicit[0] is not None) == stays_sparse


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(("smallest", "explicit"), [(0.5, True), (1e-13, False)])
def test_only_a_safe_pseudoinverse_is_explicit(form, smallest, explicit, rng):
    B = with_spectrum(rng, 200, 50, np.geomspace(1, smallest, 20))
    idx = cyarp.sketchy_pivoting(B, 20, rng=0)[0]
    W = interpolate.fit(wrap(form(B)), form(B), idx)
    assert (W.R is None) == explicit
    assert np.linalg.norm(W.times(B[idx]) - B) < 1e-14
    assert error(B, idx, W.matrix()) < 1e-14


@pytest.mark.parametrize("dtype", [float, complex])
def test_only_rows_without_cancellation_go_through_a_gram_matrix(dtype, rng, spy):
    direct = spy(matrix, "product_row_norms")
    Y = gaussian(rng, (6000, 80), dtype) * (rng.random((6000, 80)) < 0.05)
    Y = Y * np.arange(1.0, 6001)[:, None] ** -3
    basis = orthonormalize.orthonormalize(sp.csr_array(Y), Team(6000))[0]
    Q = Y @ basis.right
    assert np.allclose(Q.conj().T @ Q, np.eye(80), rtol=0, atol=1e-9)
    assert np.allclose(basis.leverage(), (abs(Q) ** 2).sum(axis=1), rtol=1e-9, atol=0)
    assert 10 < len(direct[0]) < 600


@every_dtype
@pytest.mark.parametrize("weakest", [0.5, 0.03, 0])
def test_selected_rows_take_cholesky_qr_only_if_it_is_as_accurate(dtype, weakest, rng, spy):
    householder = spy(linalg, "qr")
    rows = with_spectrum(rng, 200, 450, np.append(np.ones(199), weakest), dtype)
    rows *= np.geomspace(1, 1e-4, 200, dtype="f")[:, None]
    damping = eps(dtype) * 1e-4
    Q, R = damped_qr(rows, damping)
    assert bool(householder) == (weakest < 0.5)
    assert np.linalg.norm(Q.conj().T @ Q - np.eye(200), 2) < 40 * eps(dtype)
    residual = Q @ R - np.vstack([rows.conj().T, damping * np.eye(200)])
    assert (np.linalg.norm(residual, axis=0) < 20 * eps(dtype) * np.linalg.norm(rows, axis=1)).all()


def test_only_a_lost_direction_costs_a_further_pass(rng, spy):
    verdicts, passes = spy(range_finder, "_diagnose"), spy(Sketch, "times")
    A = np.zeros((60, 80))
    A[:, :20] = gaussian(rng, (60, 20))
    for seed in range(2000):  # about one sketch in 140 is nearly singular
        assert_exact(A, 20, *cyarp.arp(A, 20, rng=seed))
        if seed >= 150 and "nearly singular" in verdicts:
            break
    assert set(verdicts) == {"sound", "singular", "nearly singular"}
    assert len(passes) == verdicts.count("singular")

    passes.clear()
    for rank in (3, 20, 60):
        for seed in range(20):
            for method in (None, "skarp"):
                cyarp.row_id(low_rank(rng, 60, 400, rank), 20, method=method, rng=seed)
    assert not passes


@every_dtype
@pytest.mark.parametrize("k", [30, 100])
@pytest.mark.parametrize("method", [None, "skarp"])
@pytest.mark.thorough
def test_a_rank_far_above_that_of_a_smooth_kernel_costs_no_further_pass(dtype, k, method, spy):
    """Nearly equal rows are then selected, which makes the QR of B[S] as hard as it can be."""
    passes, x = spy(Sketch, "times"), np.linspace(0, 1, 1500)
    shift = 0.1 + 0.1j if np.dtype(dtype).kind == "c" else 0.1
    A = (1 / (x[:, None] + x[::3] + shift)).astype(dtype)
    for seed in range(5):
        result = cyarp.row_id(A, k, method=method, rng=seed)
        assert error(A, result.indices, result.W) < 30 * eps(dtype)
    assert not passes


def peak_bytes(task):
    tracemalloc.start()
    try:
        task()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("order", "CF")
def test_dense_arp_needs_at_most_3mk_numbers(order, rng):
    A = np.asarray(rng.random((8000, 600)), order=order)
    assert peak_bytes(lambda: cyarp.arp(A, 60, rng=0)) < 3 * 8000 * 60 * 8


@every_method
@pytest.mark.parametrize("order", "CF")
def test_contiguous_input_is_not_copied(method, order, rng):
    A = np.asarray(rng.random((1500, 1500)), order=order)
    assert peak_bytes(lambda: method(A, 5, 0)) < A.nbytes / 8


@pytest.mark.parametrize("dtype", ["d", "f"])
@pytest.mark.parametrize("method", [None, "arp", "skarp", "projarp"])
def test_sparse_input_forms_nothing_of_size_m_by_k(method, dtype):
    A, k = gallery.sparse_matrix(100_000, 1500).astype(dtype), 200
    occupied = np.count_nonzero(np.diff(A.indptr))

    def task():
        cyarp.row_id(A, k, method=method, rng=0).interpolate(np.ones((k, 3), dtype))

    assert peak_bytes(task) < occupied * k * 8 * 0.75
