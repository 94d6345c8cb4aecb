"""Refinement: its loops beside brute force, and its results beside pivoted QR."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import cyarp
from cyarp._base.embedding import Embedding
from cyarp._cli import gallery
from cyarp._engine.refine import Pool
from helpers import (
    ID_METHODS,
    assert_exact,
    assert_valid,
    eps,
    error,
    every_dtype,
    gaussian,
    low_rank,
    pivoted_qr_squares,
    with_spectrum,
)

pytestmark = pytest.mark.usefixtures("sketching")


def refine(rows, target, fixed, count, k):
    order, squares = Pool.of(rows, target, fixed, count).ranked(k)
    return order, np.sqrt(squares)


def squared_error(Y, rows):
    Y = Y.astype(complex)
    V = np.linalg.qr(Y[list(rows)].conj().T)[0]
    return np.linalg.norm(Y - Y @ V @ V.conj().T) ** 2


@every_dtype
@pytest.mark.parametrize("fixed", [0, 3])
def test_elimination_drops_the_cheapest_row_over_a_wide_range(dtype, fixed, rng):
    """40 rows outlast a batch of delayed updates, and the range outlasts a Gram matrix."""
    Y = with_spectrum(rng, 70, 50, np.geomspace(1, eps(dtype) ** 0.75, 50), dtype)
    order, errors = refine(Y[:40], Y, fixed, 40, 40)
    assert order[:fixed].tolist() == list(range(fixed))
    for count in range(fixed + 1, 41):
        base = squared_error(Y, order[:count])
        choices = [
            squared_error(Y, np.delete(order[:count], j)) - base for j in range(fixed, count)
        ]
        assert errors[count] ** 2 == pytest.approx(base, rel=0.02, abs=0)
        assert choices[-1] <= 1.02 * min(choices)


def test_duplicates_go_first(rng):
    Y = np.repeat(gaussian(rng, (20, 50)), 2, axis=0)
    order, errors = refine(Y, Y, 0, 40, 40)
    assert sorted(order[:20] // 2) == list(range(20))
    assert errors[20] < 1e-12 < 1 < errors[19]


@every_dtype
def test_exchanges_end_where_no_swap_gains(dtype, rng):
    """The rows are alike in length and far from parallel, so the bound does not interfere."""
    Y = with_spectrum(rng, 60, 40, 0.95 ** np.arange(40), dtype)
    order = refine(Y, Y, 2, 12, 12)[0][:12]
    found = squared_error(Y, order)
    assert order[:2].tolist() == [0, 1]
    assert found < 0.9 * squared_error(Y, range(12))
    for i in np.setdiff1d(np.arange(60), order):
        best = min(squared_error(Y, [*np.delete(order, j), i]) for j in range(2, 12))
        assert found - best <= 1.01 * 0.05 * found / 12


@every_dtype
def test_exchanges_bound_the_coefficients_of_their_candidates(dtype, rng):
    Y = with_spectrum(rng, 60, 40, 0.6 ** np.arange(40), dtype)
    Y[:8] /= 30
    assert abs(Y @ np.linalg.pinv(Y[refine(Y, Y, 0, 8, 8)[0][:8]])).max() <= 2


def clusters(rng):
    X = np.repeat(2 * gaussian(rng, (6, 4)), [250, 100, 30, 12, 5, 3], axis=0)
    X += 0.3 * gaussian(rng, X.shape)
    return np.exp(-0.2 * ((X[:, None] - X) ** 2).sum(axis=2))


MATRICES = {
    "kernel": lambda rng: gallery.kernel_matrix(24),
    "graded": lambda rng: gallery.dense_matrix(600, 400),
    "slow": lambda rng: with_spectrum(rng, 600, 400, 1 / np.arange(1, 401)),
    "clusters": clusters,
    "diagonal": lambda rng: np.diag(rng.permutation(1 / np.arange(1, 401))),
}


@every_dtype
@pytest.mark.parametrize(("method", "mean"), [(None, 1), ("projarp", 0.9)])
def test_refined_rows_beat_pivoted_qr(dtype, method, mean, rng):
    ratios = []
    for make in MATRICES.values():
        A = make(rng)
        squares = pivoted_qr_squares(A)
        if np.dtype(dtype).kind == "c":
            A = A * np.exp(6j * rng.random((len(A), 1))) * np.exp(6j * rng.random(A.shape[1]))
        for k in (3, 30):
            result = cyarp.row_id(A.astype(dtype), k, method=method, refine=True, rng=rng)
            assert (result.method, result.W.dtype) == (method or "skarp", dtype)
            assert abs(result.W).max() <= 2
            rival = np.sqrt(squares[k:].sum() / squares.sum())
            ratios.append(error(A, result.indices, result.W) / rival)
    assert max(ratios) <= 1.25
    assert np.exp(np.log(ratios).mean()) <= mean


@pytest.mark.parametrize("method", ID_METHODS[1:])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_a_named_method_refines_only_when_asked(method, form):
    A = gallery.dense_matrix(300, 400)
    plain, refined = (
        cyarp.row_id(form(A), 20, method=method, refine=x, rng=0) for x in (None, True)
    )
    assert (plain.refined, refined.refined, refined.method) == (False, True, method)
    assert error(A, refined.indices, refined.W) < error(A, plain.indices, plain.W)
    assert np.array_equal(
        cyarp.select_rows(A, 20, method=method, refine=True, rng=0), refined.indices
    )


def test_the_default_unrefined_is_skarp(rng):
    A = gaussian(rng, (50, 40))
    first, second = (
        cyarp.row_id(A, 5, refine=False, rng=0),
        cyarp.row_id(A, 5, method="skarp", rng=0),
    )
    assert np.array_equal(first.W, second.W)


@every_dtype
def test_w_is_bounded_where_it_is_only_rounding_noise(dtype, rng):
    x = np.linspace(0, 1, 400)
    for A in (1 / (x[:, None] + x + 0.1), low_rank(rng, 400, 400, 3), np.ones((400, 400))):
        for method in (None, "projarp"):
            result = cyarp.row_id(A.astype(dtype), 30, method=method, refine=True, rng=rng)
            assert_valid(A, 30, result.indices, result.W)
            assert abs(result.W).max() <= 2
            assert error(A, result.indices, result.W) < 30 * eps(dtype)


def test_a_direction_that_the_sketch_cancels_costs_no_pass(rng, monkeypatch):
    draw = Embedding.draw

    def colliding(*args):
        embedding = draw(*args)
        embedding.entries[:, 1] = embedding.entries[:, 0]
        return embedding

    monkeypatch.setattr(Embedding, "draw", colliding)
    A, calls = np.diag(np.arange(300) < 4).astype(float), []
    operator = LinearOperator(
        A.shape, A.dot, matmat=lambda X: calls.append(X) or A @ X, dtype=float
    )
    result = cyarp.row_id(operator, 4, rng=0)
    assert_exact(A, 4, result.indices, result.W)
    assert len(calls) == 1


@pytest.mark.parametrize("kind", ["exact", "smooth"])
def test_a_rank_below_the_pools_gives_the_same_rows_in_any_layout(kind, rng):
    x = np.linspace(0, 1, 700)
    A = low_rank(rng, 700, 300, 11) if kind == "exact" else 1 / (x[:, None] + x[::2] + 0.3)
    for seed in range(25):
        forms = (A, np.asfortranarray(A), sp.csr_array(A))
        assert len({tuple(cyarp.select_rows(M, 6, rng=seed)) for M in forms}) == 1
