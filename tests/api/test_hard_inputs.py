"""Inputs on which a plain implementation is wrong, for every method."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import cyarp
from helpers import (
    DTYPES,
    METHODS,
    assert_exact,
    assert_valid,
    error,
    every_dtype,
    every_method,
    gaussian,
    low_rank,
    with_spectrum,
)


@every_method
@every_dtype
def test_k_equal_to_n(method, dtype, rng):
    for n, seeds in [(100, 1), (4, 5), (2, 5)]:
        A = gaussian(rng, (300, n), dtype)
        for seed in range(seeds):
            assert_exact(A, n, *method(A, n, seed))


@every_method
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, np.float32])
def test_few_nonzero_columns(method, form, rng):
    for k, seeds in [(100, 3), (20, 6), (3, 12), (2, 12), (1, 4)]:
        columns, diagonal = np.zeros((2, 3 * k + 5, 4 * k + 9))
        chosen = rng.choice(4 * k + 9, k, replace=False)
        columns[:, chosen] = gaussian(rng, (3 * k + 5, k))
        diagonal[rng.permutation(3 * k + 5)[:k], chosen] = 1 + rng.random(k)
        for A in map(form, (columns, diagonal)):
            for seed in range(seeds):
                assert_exact(A, k, *method(A, k, seed))


@every_method
def test_rows_that_a_sparsestack_cancels(method, rng):
    for A in (np.ones((50, 2)), np.ones((50, 4)), np.outer(gaussian(rng, 50), np.full(6, 0.1))):
        for seed in range(30):
            assert_exact(A, 1, *method(A, 1, seed))


@every_method
def test_a_cancellation_that_tiny_columns_hide(method, rng):
    A = gaussian(rng, (30, 9)) * [1, 1, *[1e-7] * 7]
    assert max(error(A, *method(A, 2, seed)) for seed in range(60)) < 1e-3


@every_method
@every_dtype
def test_rank_below_k(method, dtype, rng):
    repeated = np.repeat(gaussian(rng, (3, 40)), 17, axis=0)
    graded = np.outer(10.0 ** -np.arange(50), np.ones(40))
    for A in (np.ones((50, 40)), np.zeros((50, 40)), repeated, graded, low_rank(rng, 50, 40, 2)):
        for stored in (A.astype(dtype), sp.csr_array(A.astype(dtype))):
            for k in (5, 40):
                assert_exact(A, k, *method(stored, k, rng))


@every_method
def test_edge_shapes(method, rng):
    for m, n, k in [(1, 1, 1), (1, 9, 1), (9, 1, 1), (7, 30, 7), (7, 7, 7)]:
        A = gaussian(rng, (m, n))
        assert_exact(A, k, *method(A, k, rng))
    for k in (1, 2, 3, 5, 6, 7):
        A = low_rank(rng, 40, 30, k)
        assert_exact(A, k, *method(A, k, rng))


@every_method
@every_dtype
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_extreme_scales(method, dtype, form, rng):
    A = with_spectrum(rng, 120, 90, 0.7 ** np.arange(90), dtype)
    expected = error(A, *method(A, 10, 0))
    for scale in (1e-30, 1e30) if A.real.itemsize == 4 else (1e-200, 1e200):
        assert error(A, *method(form(A * scale), 10, 0)) == pytest.approx(expected, rel=1e-3)


def disguises(A):
    read_only = A.copy()
    read_only.flags.writeable = False
    unaligned = np.zeros(A.nbytes + 1, np.uint8)[1:].view(A.dtype).reshape(A.shape)
    unaligned[:] = A
    yield from (np.asfortranarray(A), read_only, unaligned, A.view(np.matrix), A.tolist())
    yield np.repeat(np.repeat(A, 2, 0), 3, 1)[::2, ::3]
    yield A[::-1, ::-1].copy()[::-1, ::-1]
    yield A.astype(A.dtype.newbyteorder())
    yield np.ma.array(A, mask=False)


@every_method
@pytest.mark.parametrize("dtype", [float, complex])
def test_any_layout_gives_the_same_result(method, dtype, rng):
    A = gaussian(rng, (41, 37), dtype)
    idx, W = method(A.copy(), 6, 0)
    for disguised in disguises(A):
        other_idx, other_W = method(disguised, 6, 0)
        assert np.array_equal(other_idx, idx)
        assert np.allclose(other_W, W, atol=1e-10)
        assert np.array_equal(disguised, A)


@every_method
def test_broadcast_input(method):
    A = np.broadcast_to(np.arange(30.0), (40, 30))
    assert_exact(A, 3, *method(A, 3, 0))


def untidy_csr(A, rng):
    """int64 indices, unsorted, every entry split in two, and explicit zeros."""
    rows, columns = np.nonzero(A)
    rows, columns = np.r_[rows, rows, 0, 5], np.r_[columns, columns, 0, 1]
    values = np.r_[A[A != 0] / 4, 3 * A[A != 0] / 4, 0, 0]
    order = np.lexsort((rng.random(len(rows)), rows))
    indptr = np.searchsorted(rows[order], np.arange(len(A) + 1))
    return sp.csr_array((values[order], columns[order].astype(np.int64), indptr), shape=A.shape)


@every_method
@pytest.mark.parametrize("dtype", [float, complex])
def test_sparse_input_matches_dense(method, dtype, rng):
    A = gaussian(rng, (60, 50), dtype) * (rng.random((60, 50)) < 0.2)
    A[5::7] = 0
    idx, W = method(A, 8, 0)
    untidy = untidy_csr(A, rng)
    before = [part.copy() for part in (untidy.data, untidy.indices, untidy.indptr)]
    formats = [sp.coo_array(A).asformat(name) for name in ("csc", "coo", "bsr", "lil", "dok")]
    for S in [untidy, sp.csr_matrix(A), *formats]:
        other_idx, other_W = method(S, 8, 0)
        assert np.array_equal(other_idx, idx)
        assert np.allclose(other_W, W, atol=1e-9)
    assert all(map(np.array_equal, before, (untidy.data, untidy.indices, untidy.indptr)))


@every_method
@pytest.mark.parametrize(
    ("given", "expected"),
    [(bool, "d"), (np.int8, "d"), (np.uint64, "d"), (np.float16, "f"), *((d, d) for d in DTYPES)],
)
def test_result_types(method, given, expected, rng):
    A = rng.integers(0, 2, (12, 9)).astype(given)
    assert method(A, 3, 0)[1].dtype == np.dtype(expected)


@every_method
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, complex(0, np.nan)])
def test_non_finite_entries(method, bad):
    A = np.ones((21, 19), type(bad))
    A[20, 18] = bad
    for stored in (A, A.T, A[::-1], sp.csr_array(A)):
        with pytest.raises(ValueError, match="A must hold only finite numbers"):
            method(stored, 2, 0)


@every_method
@pytest.mark.parametrize(
    ("A", "k", "kind", "message"),
    [
        (np.ma.masked_equal(np.eye(3), 1), 1, ValueError, "A must have no masked entries, got 3"),
        (np.ones(3), 1, ValueError, r"A must be two-dimensional, got shape \(3,\)"),
        (np.ones((2, 2, 2)), 1, ValueError, "two-dimensional"),
        (np.ones((0, 3)), 1, ValueError, r"A must have at least one row.*\(0, 3\)"),
        ([["1", "2"]], 1, TypeError, "A must hold .* got dtype <U1"),
        ([[1, None]], 1, TypeError, "got dtype object"),
        ([[1, 2], [3]], 1, ValueError, "A must be a rectangular array"),
        (np.full((3, 3), 1e307), 1, ValueError, "the norm of A must be below"),
        (np.broadcast_to(1.0, (2**31, 2)), 1, ValueError, "BLAS allows at most 2147483647"),
        (np.eye(3), 0, ValueError, "(k|rank) must be an integer from 1 to 3 .* got 0"),
        (np.eye(3, 5), 4, ValueError, "from 1 to 3 .* got 4"),
        (np.eye(3), 2.5, ValueError, "got 2.5"),
        (np.eye(3), np.nan, ValueError, "got nan"),
        (np.eye(3), True, TypeError, "got True"),
        (np.eye(3), "2", TypeError, "got '2'"),
    ],
)
def test_bad_arguments(method, A, k, kind, message):
    with pytest.raises(kind, match=message):
        method(A, k, 0)


@pytest.mark.parametrize("form", [sp.csr_array, sp.csc_array])
def test_a_corrupt_sparse_matrix_is_refused(form):
    A = form(np.eye(4))
    A.indices[2] = 1000
    with pytest.raises(ValueError, match="A is not a valid sparse matrix"):
        cyarp.arp(A, 2)


@pytest.mark.parametrize("k", [5.0, np.int32(5), np.float32(5), np.array(5)])
def test_k_may_be_any_whole_number(k):
    assert_valid(np.eye(9), 5, *cyarp.arp(np.eye(9), k, rng=0))


@settings(max_examples=300)
@given(st.data())
def test_any_matrix_of_rank_at_most_k_is_reproduced(data):
    m, n = data.draw(st.integers(1, 60)), data.draw(st.integers(1, 60))
    k = data.draw(st.integers(1, min(m, n)))
    dtype = data.draw(st.sampled_from(DTYPES))
    rng = np.random.default_rng(data.draw(st.integers(0, 2**32)))
    A = low_rank(rng, m, n, data.draw(st.integers(0, k)), dtype)
    A *= rng.random((m, 1)) < data.draw(st.sampled_from([0.3, 1]))
    A *= rng.random(n) < data.draw(st.sampled_from([0.3, 1]))
    A *= 10.0 ** (data.draw(st.integers(-4, 4)) * (7 if A.real.itemsize == 4 else 60))
    form = data.draw(st.sampled_from([np.asarray, np.asfortranarray, sp.csr_array]))
    method = METHODS[data.draw(st.sampled_from(list(METHODS)))]
    assert_exact(A, k, *method(form(A), k, rng))
