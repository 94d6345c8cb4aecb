"""The default on small blocks, beside LAPACK's pivoted QR."""

import numpy as np
import pytest
import scipy.linalg
from scipy.sparse.linalg import LinearOperator

import cyarp
from cyarp._cli import gallery
from cyarp._engine import block as qr
from cyarp._kernels import pivoted
from forms import FORMS
from helpers import (
    assert_valid,
    eps,
    error,
    every_dtype,
    gaussian,
    low_rank,
    pivoted_qr_rank,
    with_spectrum,
)


def test_only_the_default_on_a_small_block_takes_the_one_call(rng, spy):
    calls, side = spy(pivoted, "decompose"), int(qr.MAX_ENTRIES**0.5)
    A = low_rank(rng, side + 1, side + 1, 3)
    for options in ({"method": "skarp", "refine": True}, {"refine": False}):
        cyarp.row_id(A[:30], 3, rng=0, **options)
    cyarp.row_id(A, 3, rng=0)
    assert not calls
    result = cyarp.row_id(A[:side, :side], 3, rng=0)
    assert (len(calls), result.method, result.refined) == (1, "skarp", True)


@every_dtype
@pytest.mark.parametrize("shape", [(90, 60), (41, 130)])
def test_the_pivots_are_lapacks_down_to_rounding(dtype, shape, rng):
    A = with_spectrum(rng, *shape, np.geomspace(1, 300 * eps(dtype), 30), dtype)
    wide = A.astype(np.result_type(A, float))
    pivots, agreed = scipy.linalg.qr(wide.T, mode="r", pivoting=True)[1], 0
    for k in range(1, 29):
        result = cyarp.row_id(A, k)
        V = scipy.linalg.qr(wide[result.indices].conj().T, mode="economic")[0]
        best = np.linalg.norm(wide - wide @ V @ V.conj().T) / np.linalg.norm(wide)
        assert error(A, result.indices, result.W) == pytest.approx(best, rel=0.01)
        assert result.error_estimate == pytest.approx(best, rel=0.01)
        agreed += np.array_equal(result.indices, pivots[:k])
    assert agreed >= 24  # the others needed a swap


@every_dtype
def test_a_tolerance_takes_pivoted_qrs_rank_and_always_holds(dtype, rng):
    A = gallery.far_field_block(100, rng) * np.sign(gaussian(rng, 100, dtype))
    A = A.astype(dtype)
    for rtol in np.geomspace(0.5, 30 * eps(dtype), 60):
        result = cyarp.row_id(A, rtol=rtol)
        assert error(A, result.indices, result.W) <= rtol * 1.001
        assert result.rank <= pivoted_qr_rank(A.astype(complex), rtol) + 1


@every_dtype
def test_kahans_matrix_gets_small_coefficients(dtype):
    """Pivoted QR keeps its order, and has coefficients in the thousands."""
    n, c = 40, 0.285
    R = (np.eye(n) - c * np.triu(np.ones((n, n)), 1)) * (1 - c * c) ** (np.arange(n)[:, None] / 2)
    A = (R * 0.999 ** np.arange(n)).T.astype(dtype)
    s = scipy.linalg.svdvals(A.astype(complex))
    for options in ({"rank": n - 1}, {"rtol": 0.05}):
        result = cyarp.row_id(A, **options)
        assert_valid(A, result.rank, result.indices, result.W)
        assert abs(result.W).max() <= 2
        allowed = options.get("rtol", 3 * s[-1] / np.linalg.norm(s))
        assert error(A, result.indices, result.W) <= allowed


@every_dtype
def test_an_exact_rank_is_found_at_rounding_level(dtype, rng):
    for size, rank in [(400, 5), (300, 40), (30, 29), (64, 1)] * 3:
        A = low_rank(rng, size, size, rank, np.result_type(dtype, float)).astype(dtype)
        assert cyarp.row_id(A, rtol=1e-14 if eps(dtype) < 1e-10 else 1e-6).rank == rank


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_storage_does_not_even_break_ties_differently(form, rng):
    for A in (gallery.kernel_matrix(6)[:20], gallery.kernel_matrix(6)[:, :20]):
        for function in (cyarp.row_id, cyarp.column_id):
            result, expected = function(form(A.copy(), rng), 7), function(A, 7)
            assert np.array_equal(result.indices, expected.indices)
            assert np.array_equal(result.W, expected.W)


def test_an_operator_is_formed_along_its_shorter_side_or_else_sketched(rng):
    A, used = low_rank(rng, 8, 5000, 3), []

    def counted(M):
        return lambda v: used.append(1) or M @ v

    for back, most in [(counted(A.T), 8 + 2), (None, 150)]:  # two look for the adjoint
        used.clear()
        result = cyarp.row_id(LinearOperator(A.shape, counted(A), back, dtype=float), 3, rng=0)
        assert len(used) <= most
        assert error(A, result.indices, result.W) < 1e-13


def test_a_bad_seed_is_refused_though_none_is_needed(rng):
    for seed in (-1, "a", 0.5):
        with pytest.raises((TypeError, ValueError), match=r"non-negative|SeedSequence"):
            cyarp.row_id(gaussian(rng, (4, 4)), 2, rng=seed)


def test_options_that_were_checked_before_do_not_excuse_their_equals():
    A = np.eye(3)
    assert cyarp.row_id(A, 1, refine=True).rank == cyarp.row_id(A, np.array(1)).rank == 1
    for options in ({"rank": True, "refine": True}, {"rank": 1, "refine": 1}):
        with pytest.raises(TypeError, match=r"got (True|1)$"):
            cyarp.row_id(A, **options)
    with pytest.warns(cyarp.ToleranceWarning) as seen:
        cyarp.column_id(A, 1, rtol=0.1)
    assert seen[0].filename == __file__


@every_dtype
@pytest.mark.parametrize("norm", ["fro", 2])
@pytest.mark.parametrize("decay", ["fast", "slow"])
@pytest.mark.parametrize(("m", "n"), [(64, 600), (120, 300), (130, 2600)])
def test_a_wide_block_that_keeps_most_of_its_rows(m, n, decay, norm, dtype, rng):
    least = 0.03 if decay == "slow" else 1e-11 if eps(dtype) < 1e-10 else 1e-5
    A, rtol = with_spectrum(rng, m, n, np.geomspace(1, least, m), dtype), 2 * least
    exact, plain = (
        A.astype(complex),
        cyarp.row_id(A, rtol=rtol, norm=norm, method="qr", refine=False),
    )
    for scale in 1, 2.0**-90 if eps(dtype) > 1e-10 else 2.0**700:
        result = cyarp.row_id(A * dtype(scale), rtol=rtol, norm=norm, rng=0)
        assert_valid(A, result.rank, result.indices, result.W)
        residual = exact - result.W @ exact[result.indices]
        assert np.linalg.norm(residual, norm) <= rtol * np.linalg.norm(exact, norm)
        assert result.error_estimate == pytest.approx(
            np.linalg.norm(residual) / np.linalg.norm(exact), rel=0.02, abs=eps(dtype)
        )
        assert (result.converged, abs(result.W).max() <= 2) == (True, True)
        assert m / 2 < result.rank <= (1.05 if result.route == "qr" else 1.1) * plain.rank + 2


def test_a_wide_block_is_the_same_in_a_batch_and_needs_no_seed(rng):
    A = with_spectrum(rng, 64, 600, np.geomspace(1, 1e-9, 64), complex)
    alone = cyarp.row_id(A, rtol=1e-7)
    for result in cyarp.row_id_batch([A, np.asfortranarray(A)], rtol=1e-7):
        assert np.array_equal(result.indices, alone.indices)
        assert np.allclose(result.W, alone.W, atol=1e-6)


@pytest.mark.parametrize("n", [600, 6000])
def test_a_wide_block_that_falls_short_says_so(n, rng):
    A = with_spectrum(rng, 64, n, np.geomspace(1, 1e-9, 64), float)
    with pytest.warns(cyarp.ToleranceWarning, match="cap"):
        assert cyarp.row_id(A, 40, rtol=1e-8, rng=0).rank == 40
    A[:, -1] = np.nan
    with pytest.raises(ValueError, match="finite"):
        cyarp.row_id(A, rtol=1e-8, rng=0)
