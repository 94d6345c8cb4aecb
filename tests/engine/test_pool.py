"""The default's pool on tall matrices, of which only a shortlist is factored."""

import numpy as np
import pytest
import scipy.sparse as sp

import cyarp
from cyarp._engine import choose as pool
from helpers import assert_exact, error, every_dtype, gaussian, low_rank, pivoted_qr_squares


@every_dtype
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_a_few_rows_that_matter_are_found_among_many(dtype, form, rng, spy):
    shortlists, A = spy(pool, "shortlist"), low_rank(rng, 8000, 60, 5, dtype)
    rare = rng.choice(8000, 7, replace=False)
    A[rare] = gaussian(rng, (7, 60), dtype) * np.geomspace(1, 0.1, 7, dtype="f")[:, None]
    result = cyarp.row_id(form(A), 12, keep=rare[:1], rng=0)
    assert set(rare) <= set(result.indices)
    assert_exact(A, 12, result.indices, result.W)
    assert len(shortlists) == 1


def test_a_cluster_that_the_shortlist_misses_gets_a_second_one(rng, monkeypatch):
    groups, draw, calls = rng.integers(0, 10, 8000), pool.shortlist, []
    A = np.eye(10, 60)[groups] * (1 + rng.random((8000, 1)))

    def unlucky(*args):
        calls.append(rows := draw(*args))
        return rows[groups[rows] > 0] if len(calls) == 1 else rows

    monkeypatch.setattr(pool, "shortlist", unlucky)
    result = cyarp.row_id(A, 10, rng=0)
    assert_exact(A, 10, result.indices, result.W)
    assert len(calls) == 2


@pytest.mark.parametrize("k", [4, 60])
def test_storage_and_empty_rows_do_not_change_the_shortlist(k, rng):
    A = gaussian(rng, (9000, 500)) * (rng.random((9000, 500)) < 0.004) * rng.random((9000, 1)) ** 4
    forms = (A, np.asfortranarray(A), sp.csr_array(A))
    assert len({tuple(cyarp.select_rows(M, k, exclude=range(99), rng=0)) for M in forms}) == 1


def test_a_tall_kernel_is_as_accurate_as_by_pivoted_qr(rng):
    X, Y = rng.random((9000, 1, 2)), rng.random((90, 2)) + np.array([1.3, 0])
    A = 1 / np.linalg.norm(X - Y, axis=2)
    squares = pivoted_qr_squares(A)
    for k in (3, 25):
        result = cyarp.row_id(A, k, rng=0)
        assert error(A, result.indices, result.W) <= np.sqrt(squares[k:].sum() / squares.sum())
        assert abs(result.W).max() <= 2
