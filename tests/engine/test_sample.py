"""Rows are chosen on a sample. What that misses is found, and W is bounded on all rows."""

import logging
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist

import cyarp
from forms import Counted, Metered
from helpers import (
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
dense_and_sparse = pytest.mark.parametrize("form", [np.asarray, sp.csr_array])


def pivoted_qr_error(A, k):
    squares = pivoted_qr_squares(A)
    return np.sqrt(squares[k:].sum() / squares.sum())


def coulomb(rng, m, n, dtype=float):
    A = 1 / cdist(rng.random((m, 3)), rng.random((n, 3)) + np.array([1.5, 0, 0]))
    return (A * np.exp(6j * rng.random(n)) if np.dtype(dtype).kind == "c" else A).astype(dtype)


def thinly_stored(A):
    """Sparse enough that its W stays in factors."""
    return sp.hstack(
        [sp.csr_array(A), sp.csr_array((len(A), 4 * A.shape[1]), dtype=A.dtype)], "csr"
    )


@every_dtype
@dense_and_sparse
def test_a_few_rows_that_matter_are_found_among_many(dtype, form, rng):
    A, rare = low_rank(rng, 8000, 60, 5, dtype), rng.choice(8000, 7, replace=False)
    A[rare] = gaussian(rng, (7, 60), dtype) * np.geomspace(1, 0.1, 7, dtype="f")[:, None]
    result = cyarp.row_id(form(A), 12, keep=rare[:1], rng=0)
    assert set(rare) <= set(result.indices)
    assert_exact(A, 12, result.indices, result.W)


@pytest.mark.parametrize("n", [40, 400])
@pytest.mark.parametrize("options", [{"rank": 8}, {"rtol": 1e-13}, {"rtol": 1e-13, "norm": 2}])
@pytest.mark.parametrize("form", [np.asarray, Metered, Counted])
def test_rare_rows_hide_neither_behind_others_nor_in_a_small_cluster(n, options, form, rng):
    A = low_rank(rng, 12_000, n, 4)
    for size, count in [(1e-1, 1500), (1e-4, 8), (1e-7, 1), (1e-10, 1)]:
        A[rng.choice(len(A), count, replace=False)] += size * gaussian(rng, n)
    result = cyarp.row_id(form(A), rng=0, **options)
    assert_valid(A, 8, result.indices, result.W)
    assert error(A, result.indices, result.W) < 1e-13
    assert abs(result.W).max() <= 2


def test_a_rare_row_costs_no_pass_at_a_rank(rng):
    A = low_rank(rng, 9000, 300, 4)
    A[77] += 1e-3 * gaussian(rng, 300)
    stored = Metered(A)
    assert 77 in cyarp.select_rows(stored, 5, rng=0)
    assert stored.passes == pytest.approx(1)


def test_small_clusters_with_short_rows_are_served(rng):
    shares = np.arange(1.0, 41) ** -1.5
    X = 2 * gaussian(rng, (40, 10))[rng.choice(40, 15_000, p=shares / shares.sum())]
    X += 0.3 * gaussian(rng, X.shape)
    A = np.exp(-0.1 * cdist(X, X[:200], "sqeuclidean"))
    results, rival = [cyarp.row_id(A, 50, rng=seed) for seed in range(3)], pivoted_qr_error(A, 50)
    assert max(error(A, result.indices, result.W) for result in results) <= 1.15 * rival


def test_excluded_rows_do_not_crowd_the_others_out(rng):
    A = low_rank(rng, 9000, 30, 6)
    A[20:] *= 1e4
    result = cyarp.row_id(A, 6, exclude=range(20, 9000), rng=0)
    assert error(A, result.indices, result.W) < 1e-11


@pytest.mark.parametrize("k", [4, 60])
def test_storage_and_empty_rows_do_not_change_the_sample(k, rng):
    A = gaussian(rng, (9000, 500)) * (rng.random((9000, 500)) < 0.004) * rng.random((9000, 1)) ** 4
    forms = (A, np.asfortranarray(A), sp.csr_array(A))
    assert len({tuple(cyarp.select_rows(M, k, exclude=range(99), rng=0)) for M in forms}) == 1


def test_a_tall_kernel_is_as_accurate_as_by_pivoted_qr(rng):
    X, Y = rng.random((9000, 1, 2)), rng.random((90, 2)) + np.array([1.3, 0])
    A = 1 / np.linalg.norm(X - Y, axis=2)
    for k in (3, 25):
        result = cyarp.row_id(A, k, rng=0)
        assert error(A, result.indices, result.W) <= pivoted_qr_error(A, k)
        assert abs(result.W).max() <= 2


@every_dtype
@pytest.mark.parametrize("form", [np.asarray, thinly_stored])
@pytest.mark.usefixtures("sampling")
def test_w_is_bounded_on_rows_that_the_sample_has_not_seen(dtype, form, rng):
    A, k = coulomb(rng, 4000, 30, dtype), 8 if eps(dtype) > 1e-10 else 16
    X, rival = gaussian(rng, (k, 2), complex), pivoted_qr_error(A, k)
    for seed in range(6):
        result = pickle.loads(pickle.dumps(cyarp.row_id(form(A), k, rng=seed)))
        product = result.interpolate(X)
        assert np.allclose(product, result.W @ X, atol=1e-3)
        assert_valid(A, k, result.indices, result.W)
        assert abs(result.W).max() <= 2
        assert error(A, result.indices, result.W) <= 1.5 * rival
        assert result.error_estimate == pytest.approx(error(A, result.indices, result.W), rel=0.3)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("form", [np.asarray, thinly_stored])
@pytest.mark.parametrize("options", [{"rank": 20}, {"rtol": 1e-3}])
def test_a_projection_by_name_stays_one_after_swaps(dtype, form, options, rng, monkeypatch):
    monkeypatch.setattr("cyarp._engine.refine.Refiner.exchanged", lambda _, rows, k, *__: rows[:k])
    A = coulomb(rng, 2000, 30, dtype)
    for seed in range(4):
        result = cyarp.row_id(form(A), method="projarp", refine=True, rng=seed, **options)
        assert abs(result.W).max() <= 2
        assert np.allclose(result.W, A @ np.linalg.pinv(A[result.indices]))
        assert error(A, result.indices, result.W) <= options.get("rtol", 1)
        assert result.error_estimate == pytest.approx(error(A, result.indices, result.W), rel=0.01)


def test_the_bound_never_repeats_the_product(rng, monkeypatch):
    """A swap takes a product with one vector, where the projection takes k."""
    monkeypatch.setattr("cyarp._engine.refine.Refiner.exchanged", lambda _, rows, k, *__: rows[:k])
    A, extra = coulomb(rng, 1500, 400), []
    for seed in range(5):
        operator = Counted(A)
        result = cyarp.row_id(operator, 40, method="projarp", refine=True, rng=seed)
        assert abs(result.W).max() <= 2
        extra.append(operator.forward - (4 * 40 + 73))
    assert 0 < max(extra) < 20


def test_a_tall_matrix_in_memory_is_read_twice_for_a_tolerance(rng, caplog):
    A = with_spectrum(rng, 12_000, 600, 1 / np.arange(1, 101))
    with caplog.at_level(logging.DEBUG, "cyarp"):
        result = cyarp.row_id(A, rtol=0.25, rng=0)
    assert caplog.text.count("a pass over") == 2
    assert error(A, result.indices, result.W) <= 0.25


@pytest.mark.parametrize("kind", ["flat", "slow", "fast", "graded", "diagonal", "kernel"])
@pytest.mark.parametrize("k", [2, 40])
def test_the_estimate_from_the_fit_itself_is_not_biased(kind, k, rng):
    j = np.arange(1.0, 401)
    A = {
        "flat": lambda: gaussian(rng, (400, 400)),
        "slow": lambda: with_spectrum(rng, 400, 400, 1 / j),
        "fast": lambda: with_spectrum(rng, 400, 400, 0.6**j),
        "graded": lambda: gaussian(rng, (400, 400)) / j[:, None] ** 2,
        "diagonal": lambda: np.diag(0.9**j),
        "kernel": lambda: coulomb(rng, 400, 400),
    }[kind]()
    results = [cyarp.row_id(A, k, rng=seed) for seed in range(20)]
    ratios = np.array([r.error_estimate / error(A, r.indices, r.W) for r in results])
    assert 0.9 < ratios.mean() < 1.1
    assert 1 / 1.5 < ratios.min() <= ratios.max() < 1.5


@every_dtype
@pytest.mark.parametrize("n", [40, 400])
def test_holding_a_w_of_rounding_noise_to_its_bound_keeps_it_exact(dtype, n, rng):
    """Equal rows have equal rounding errors, which swaps cannot get rid of."""
    A = np.repeat(gaussian(rng, (2, n), dtype), 200, axis=0)
    for B in (A, np.ones_like(A)):
        for seed in range(12):
            result = cyarp.row_id(
                B, 30, method="projarp" if seed % 2 else None, refine=True, rng=seed
            )
            assert abs(result.W).max() <= 2
            assert error(B, result.indices, result.W) < 30 * eps(dtype)


def test_every_heavy_row_of_a_permuted_diagonal_is_taken(rng):
    """Each has a column to itself, which a few sparse combinations of the columns could lose."""
    A = np.diag(0.8 ** np.arange(300))[rng.permutation(300)][:, rng.permutation(300)]
    for seed in range(150):
        assert A[cyarp.select_rows(A, 80, rng=seed)].max(axis=1).min() >= 0.8**80
