"""row_id, column_id, the selections, CUR and DEIM at a fixed rank."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import cyarp
from cyarp._cli import gallery
from helpers import (
    ID_METHODS,
    assert_valid,
    dense,
    error,
    every_dtype,
    gaussian,
    low_rank,
    with_spectrum,
)

pytestmark = pytest.mark.both_sizes

every_id_method = pytest.mark.parametrize("method", ID_METHODS)
dense_and_sparse = pytest.mark.parametrize("form", [np.array, sp.csr_array])


@every_id_method
@dense_and_sparse
def test_rows_and_columns_of_a_complex_matrix(method, form, rng):
    A = low_rank(rng, 70, 50, 6, complex)
    A[3], A[:, 8] = 0, 0
    rows, columns = (f(form(A), 6, method=method, rng=0) for f in (cyarp.row_id, cyarp.column_id))
    assert np.allclose(rows.interpolate(A[rows.indices]), A)
    assert np.allclose(columns.interpolate(A[:, columns.indices]), A)
    assert_valid(A, 6, rows.indices, rows.W)
    assert np.allclose(rows.W @ A[rows.indices], A)
    assert np.allclose(A[:, columns.indices] @ columns.W, A)
    assert max(rows.error_estimate, columns.error_estimate) < 1e-12
    for select, result in ((cyarp.select_rows, rows), (cyarp.select_columns, columns)):
        assert np.array_equal(select(form(A), 6, method=method, rng=0), result.indices)


@every_dtype
@dense_and_sparse
@pytest.mark.parametrize("decay", [1, 0.3])
def test_interpolate_is_w_times_x(dtype, form, decay, rng):
    A = with_spectrum(rng, 80, 60, decay ** np.arange(60), dtype)
    A[::9] = 0
    W = cyarp.row_id(form(A), 20, rng=0).W
    for X in (
        gaussian(rng, 20, dtype),
        gaussian(rng, (20, 3), complex),
        np.arange(20),
        np.eye(20, 0),
    ):
        product = cyarp.row_id(form(A), 20, rng=0).interpolate(X)
        assert product.dtype == (W @ X).dtype
        assert np.allclose(product, W @ X, atol=2000 * np.finfo(dtype).eps)
    with pytest.raises(ValueError, match="X must be a vector or matrix with 20 rows"):
        cyarp.row_id(form(A), 20, rng=0).interpolate(np.ones(3))


@every_id_method
@dense_and_sparse
def test_a_result_is_independent_of_a_and_picklable(method, form, rng):
    A = form(gaussian(rng, (30, 8)))
    expected, result = (cyarp.row_id(A, 5, method=method, rng=0) for _ in range(2))
    W = expected.W
    A *= np.nan
    copy = pickle.loads(pickle.dumps(result))
    assert np.allclose(copy.W, W)
    assert np.array_equal(result.W, W)
    assert result.W is result.W
    name = method or "default"
    assert repr(copy).startswith(f"RowID(shape=(30, 8), rank=5, method='{name}', error_estimate=")
    assert copy.refined == (method is None)


@pytest.mark.parametrize("method", [None, "arp", "skarp", "projarp"])
@pytest.mark.parametrize("spectrum", ["one left over", "slow", "coherent"])
def test_error_estimate_is_within_a_half(method, spectrum, rng):
    A = {
        "one left over": with_spectrum(rng, 100, 90, [1, 1, 1, 1, 1e-3]),
        "slow": with_spectrum(rng, 100, 90, 1 / np.arange(1, 91)),
        "coherent": np.diag(0.3 ** np.arange(90)),
    }[spectrum]
    results = [cyarp.row_id(A, 4, method=method, rng=seed) for seed in range(100)]
    ratios = np.array([r.error_estimate / error(A, r.indices, r.W) for r in results])
    assert np.count_nonzero((ratios > 1 / 1.5) & (ratios < 1.5)) >= 95


@pytest.mark.parametrize("options", [{"oversample": 20}, {"power_iters": 1}])
def test_a_better_basis_lowers_the_error(options):
    A = gallery.dense_matrix(200, 150)

    def median(**options):
        results = (cyarp.row_id(A, 20, method="arp", rng=seed, **options) for seed in range(25))
        return np.median([error(A, result.indices, result.W) for result in results])

    assert median(**options) < 0.7 * median()


@dense_and_sparse
@pytest.mark.parametrize("method", [None, "arp", "skarp"])
def test_a_better_basis_is_stable(form, method, rng):
    A = with_spectrum(rng, 200, 150, 0.3 ** np.arange(150), complex)
    for options in (
        {"power_iters": 5},
        {"power_iters": 2, "iteration": "krylov"},
        {"power_iters": 9, "iteration": "krylov"},
        {"oversample": 10},
        {"oversample": 10**6, "power_iters": 1},
    ):
        result = cyarp.row_id(form(A), 28, method=method, rng=0, **options)
        assert error(A, result.indices, result.W) < 1e-12


@pytest.mark.parametrize("method", [None, "skarp"])
def test_oversampling_a_sparse_basis_matches_dense(method):
    A = gallery.sparse_matrix(5000, 200)
    first, second = (
        cyarp.select_rows(M, 40, method=method, oversample=10, rng=0) for M in (A, A.toarray())
    )
    assert np.array_equal(first, second)


def test_data_frames_give_back_their_labels(rng):
    frame = pd.DataFrame(gaussian(rng, (6, 4)), list("abcdef"), list("wxyz"))
    frame["y"] = pd.array([1, 2, 3, 4, 5, 7], dtype="Int64")
    rows, columns, both = cyarp.row_id(frame, 2), cyarp.column_id(frame, 2), cyarp.cur(frame, 2)
    assert list(rows.labels) == ["abcdef"[i] for i in rows.indices]
    assert list(columns.labels) == ["wxyz"[j] for j in columns.indices]
    assert np.array_equal(frame.loc[both.row_labels].astype(float), both.R)
    assert np.array_equal(frame[both.column_labels].astype(float), both.C)
    assert cyarp.row_id(np.eye(3), 1).labels is None
    frame.loc["a", "y"] = pd.NA
    with pytest.raises(ValueError, match="finite"):
        cyarp.row_id(frame, 2)
    with pytest.raises(TypeError, match="its column 'name' holds"):
        cyarp.row_id(frame.assign(name="text"), 2)


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({}, TypeError, "give a rank, or a tolerance"),
        ({"rank": 1e-3}, ValueError, "rank must be an integer"),
        ({"rtol": 5}, ValueError, "0 <= rtol < 1, got 5"),
        ({"rtol": np.nan}, ValueError, "got nan"),
        ({"atol": -1}, ValueError, "0 <= atol"),
        ({"rtol": "small"}, TypeError, "got 'small'"),
        ({"rank": 2, "method": "svd"}, ValueError, "method must be one of"),
        ({"rank": 2, "refine": "yes"}, TypeError, "refine must be True, False or None, got 'yes'"),
        ({"rank": 2, "iteration": "lanczos"}, ValueError, "iteration must be one of"),
        ({"rank": 2, "oversample": -1}, ValueError, "oversample must be"),
        (
            {"rank": 2, "method": "rpqr", "power_iters": 1},
            ValueError,
            "must be 0 for method 'rpqr'",
        ),
    ],
)
def test_bad_options(options, kind, message):
    for function in (cyarp.row_id, cyarp.column_id, cyarp.select_rows, cyarp.cur):
        with pytest.raises(kind, match=message):
            function(np.eye(4), **options)


@every_id_method
@dense_and_sparse
def test_cur(method, form, rng):
    A = with_spectrum(rng, 60, 45, 0.7 ** np.arange(45), complex)
    result = cyarp.cur(form(A), 8, method=method, rng=0)
    assert sp.issparse(result.C) == sp.issparse(result.R) == (form is sp.csr_array)
    C, R = dense(result.C), dense(result.R)
    assert np.array_equal(C, A[:, result.columns])
    assert np.array_equal(R, A[result.rows])
    assert np.allclose(result.U, np.linalg.pinv(C) @ A @ np.linalg.pinv(R))
    product, x = C @ result.U @ R, gaussian(rng, 60, complex)
    assert np.allclose(pickle.loads(pickle.dumps(result)).toarray(), product)
    assert np.allclose(result @ x[:45], product @ x[:45])
    assert np.allclose(x @ result, x @ product)
    truth = np.linalg.norm(A - product) / np.linalg.norm(A)
    assert truth / 1.5 < result.error_estimate < 1.5 * truth


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_cur_applies_stably_where_its_factors_do_not(scale, rng):
    A = with_spectrum(rng, 120, 100, 0.4 ** np.arange(100))
    result = cyarp.cur(A * scale, rtol=1e-12, rng=0)
    assert np.linalg.norm(A - result.toarray() / scale) < 1e-12 * np.linalg.norm(A)
    assert np.linalg.norm(A - result.C @ result.U @ result.R / scale) > 1e-9


@dense_and_sparse
def test_cur_of_degenerate_matrices(form):
    assert cyarp.cur(form(np.zeros((5, 4))), rtol=0.1).toarray().tolist() == [[0] * 4] * 5
    for A in (np.zeros((5, 4)), np.ones((5, 4))):
        result = cyarp.cur(form(A), 3, rng=0)
        assert np.allclose(result.toarray(), A)
        assert np.allclose(result.C @ result.U @ result.R, A)


@pytest.mark.filterwarnings("ignore::cyarp.ToleranceWarning")
def test_a_cur_counts_the_rounding_in_its_core(rng):
    """Its rows and its columns may each meet a tolerance that their product does not."""
    verdicts = []
    for _ in range(150):
        A = np.outer(rng.random(236), rng.random(3)) + 1e-15 * rng.standard_normal((236, 3))
        result = cyarp.cur(A, rtol=(rtol := 10 ** rng.uniform(-15.2, -14)), rng=0)
        verdicts.append(result.converged)
        assert not result.converged or result.error_estimate <= rtol
    assert 30 < sum(verdicts) < 150


@pytest.mark.filterwarnings("ignore::cyarp.ToleranceWarning")
def test_a_cur_counts_that_rounding_in_the_spectral_norm_too(rng):
    verdicts = []
    for _ in range(60):
        A = np.outer(rng.random(70), rng.random(80)).astype(np.float32)
        result = cyarp.cur(A, rtol=(rtol := 10 ** rng.uniform(-7.2, -5.5)), norm=2, rng=0)
        verdicts.append(result.converged)
        missed = np.linalg.norm(A - result.toarray().astype(float), 2) / np.linalg.norm(A, 2)
        assert not result.converged or missed <= 1.5 * rtol
    assert 15 < sum(verdicts) < 60


def test_errors_name_what_was_meant():
    with pytest.raises(TypeError, match=r"got an iterator \(generator\)"):
        cyarp.column_id((np.eye(3) for _ in range(4)), 2)
    for call, A in (cyarp.row_id, np.eye(9)), (cyarp.row_id_batch, [np.eye(9)]):
        with pytest.raises(
            ValueError, match=r"^rank must be an integer (from 1 to 9|at least).*rtol=1e-08"
        ):
            call(A, 1e-8)
    with pytest.raises(TypeError, match=r"one integer for all blocks, got \[3, 4\]"):
        cyarp.row_id_batch([np.eye(9)] * 2, [3, 4])
