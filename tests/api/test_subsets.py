"""keep= and exclude=."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import cyarp
from cyarp._cli import gallery
from helpers import (
    FALSE_ALARM,
    ID_METHODS,
    assert_exact,
    assert_valid,
    error,
    gaussian,
    low_rank,
    p_value,
    subset_law,
    with_spectrum,
)

pytestmark = pytest.mark.both_sizes

every_id_method = pytest.mark.parametrize("method", ID_METHODS)
every_form = pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])


@every_id_method
@every_form
@pytest.mark.parametrize("options", [{"rank": 9}, {"rtol": 1e-9}, {"rank": 9, "refine": True}])
def test_useless_kept_rows_come_first_and_excluded_ones_are_fitted(method, form, options, rng):
    A = low_rank(rng, 80, 150, 6, complex)
    A[7], A[50:60], A[20] = 0, 0, A[3]
    A[:3] *= 100
    keep, exclude = [20, 7, 3, 40], [0, 1, 2, 55, *range(60, 75)]
    result = cyarp.row_id(form(A), keep=keep, exclude=exclude, method=method, rng=0, **options)
    assert result.indices[:4].tolist() == keep
    assert not set(exclude) & set(result.indices)
    assert result.rank <= 9
    assert_valid(A, result.rank, result.indices, result.W)
    assert error(A, result.indices, result.W) < 1e-9


@every_id_method
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_only_empty_rows_are_left_or_nothing_is_left_to_choose(method, form):
    A = np.diag([3.0, 2, 1, 0, 0, 0, 0, 0])
    result = cyarp.row_id(form(A), 4, exclude=[0, 3, 4, 5], method=method, rng=0)
    assert sorted(result.indices) == [1, 2, 6, 7]
    assert error(A, result.indices, result.W) < 1.3 * 3 / np.sqrt(14)  # of the projection
    result = cyarp.row_id(form(A), 2, keep=[5, 1], method=method, rng=0)
    assert_valid(A, 2, result.indices, result.W)
    assert result.indices.tolist() == [5, 1]
    result = cyarp.row_id(form(A), 4, keep=[6], method=method, rng=0)
    assert_exact(A, 4, result.indices, result.W)
    assert cyarp.select_rows(form(0 * A), rtol=0.1, keep=[4], method=method).tolist() == [4]


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_the_law_is_the_volume_law_given_the_constraints(form, rng):
    X = gaussian(rng, (7, 3), complex)
    A = form(X @ gaussian(rng, (3, 9)))
    law = subset_law(7, 3, lambda S: abs(np.linalg.det(X[S])) ** 2 * (4 in S and 1 not in S))
    draws = [
        cyarp.select_rows(A, 3, method="arp", keep=[4], exclude=[1], rng=rng) for _ in range(600)
    ]
    assert p_value(draws, law) > FALSE_ALARM


@pytest.mark.parametrize("options", [{}, {"method": "skarp"}, {"method": "skarp", "oversample": 9}])
def test_a_sparse_basis_gives_the_dense_selection(options):
    A = gallery.sparse_matrix(4000, 300)
    constraints = {"keep": np.flatnonzero(np.diff(A.indptr))[[90, 30]], "exclude": range(2, 20, 3)}
    found = [cyarp.select_rows(M, 30, rng=0, **constraints, **options) for M in (A, A.toarray())]
    assert np.array_equal(*found)


def test_a_selection_is_extended(rng):
    A = with_spectrum(rng, 200, 300, 0.7 ** np.arange(200))
    old, fresh = cyarp.column_id(A, 10, rng=0), cyarp.column_id(A, 25, rng=0)
    new, by_tolerance = (
        cyarp.column_id(A, keep=old.indices, rng=1, **x) for x in ({"rank": 25}, {"rtol": 1e-6})
    )
    for result in (new, by_tolerance):
        assert np.array_equal(result.indices[:10], old.indices)
        assert abs(result.W[10:]).max() <= 2
    assert error(A.T, new.indices, new.W.T) < 1.3 * error(A.T, fresh.indices, fresh.W.T)
    assert error(A.T, by_tolerance.indices, by_tolerance.W.T) <= 1e-6


@every_id_method
def test_a_tolerance_that_needs_an_excluded_row_warns(method, rng):
    A = low_rank(rng, 300, 200, 4)
    A[9] = gaussian(rng, 200)
    with pytest.warns(cyarp.ToleranceWarning, match="the excluded rows"):
        *others, result = (
            cyarp.row_id(A, rtol=1e-6, exclude=9, method=method, rng=seed) for seed in range(6)
        )
    assert {found.rank for found in (*others, result)} <= {4, 5}
    assert not result.converged
    assert result.error_estimate == pytest.approx(error(A, result.indices, result.W), rel=0.5)


@every_id_method
def test_kept_rows_at_the_edge_of_rounding_spoil_neither_rank_nor_estimate(method):
    x = np.linspace(0, 1, 200)
    A = (1 / (x[:, None] + x + 0.1)).astype(np.float32)
    for step in range(1, 12):
        keep = 150 + step * np.arange(4)
        result = cyarp.row_id(A, rtol=1e-2, keep=keep, method=method, rng=0)
        assert result.rank < 12
        assert 0.5 < result.error_estimate / error(A, result.indices, result.W) < 2


def test_indices_masks_and_labels_agree(rng):
    frame = pd.DataFrame(gaussian(rng, (6, 5)), list("abcdef"), [40, 30, 2, 1, 0])
    expected = cyarp.select_rows(frame, 3, keep=[1, 4], exclude=[0], rng=0)
    for keep, exclude in [
        (["b", "e"], "a"),
        (frame.index[[1, 4]], {"a"}),
        (frame.index.isin(["b", "e"]), pd.Series(frame.index == "a")),
        (np.array([1, 4], np.uint8), 0),
        (range(1, 5, 3), [0, 0]),
    ]:
        assert np.array_equal(
            cyarp.select_rows(frame, 3, keep=keep, exclude=exclude, rng=0), expected
        )
    assert cyarp.column_id(frame, 1, keep=[0]).labels.tolist() == [40]
    assert cyarp.column_id(frame, 1, keep=pd.Index([0])).labels.tolist() == [0]
    nested = frame.set_axis(pd.MultiIndex.from_product([["y", "z"], range(3)]))
    assert cyarp.select_rows(nested, 1, keep=[("z", 1)]).tolist() == [4]
    assert sorted(cyarp.select_rows(frame.set_axis(list("aabbcc")), 2, exclude=["a", "c"])) == [
        2,
        3,
    ]


def test_cur_constrains_each_side(rng):
    A = low_rank(rng, 30, 20, 4)
    result = cyarp.cur(
        A, 4, keep=[29], exclude=range(20), keep_columns=[5], exclude_columns=range(5)
    )
    assert (result.rows[0], result.columns[0], result.refined) == (29, 5, True)
    assert (result.rows.min() >= 20, result.columns.min() >= 5) == (True, True)
    assert np.allclose(result.toarray(), A)
    with pytest.raises(ValueError, match="keep_columns must hold indices from 0 to 19, got 29"):
        cyarp.cur(A, 4, keep_columns=[29])


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"keep": [1], "exclude": [2, 1]}, ValueError, "must not overlap, but both have 1"),
        ({"keep": [1, 1]}, ValueError, "keep must not repeat"),
        ({"keep": [0, 1, 2]}, ValueError, "keep has 3 .*, but the rank is at most 2"),
        ({"keep": [0, 1, 2], "rtol": 0.1}, ValueError, "the rank is at most 2"),
        ({"exclude": [0, 1, 2]}, ValueError, "exclude leaves 1 of the 4 .*, but 2 must be"),
        ({"exclude": range(4), "rtol": 0.1}, ValueError, "exclude leaves 0"),
        ({"keep": [4]}, ValueError, "from 0 to 3, got 4"),
        ({"exclude": [-1]}, ValueError, "from 0 to 3, got -1"),
        ({"keep": [True, False]}, ValueError, "an entry for each of the 4 .*, got 2"),
        ({"keep": [[0, 1]]}, ValueError, "one-dimensional"),
        ({"keep": [0.5]}, TypeError, "keep must hold integers"),
        ({"keep": ["a"]}, TypeError, "labels of a DataFrame"),
    ],
)
def test_bad_constraints(options, kind, message):
    for function in (cyarp.row_id, cyarp.column_id, cyarp.select_rows, cyarp.cur):
        with pytest.raises(kind, match=message):
            function(np.eye(4), 2, **options)


def test_an_unknown_label_is_named():
    with pytest.raises(ValueError, match="exclude has 'q', which labels none of the columns"):
        cyarp.column_id(pd.DataFrame(np.eye(2), columns=["a", "b"]), 1, exclude=["a", "q"])
