"""Finding the rank from a tolerance."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import cyarp
from cyarp._cli import gallery
from cyarp._sources.dense import DenseSource
from forms import Counted, Metered
from helpers import (
    FALSE_ALARM,
    ID_METHODS,
    assert_valid,
    eps,
    error,
    every_dtype,
    gaussian,
    low_rank,
    p_value,
    pivoted_qr_rank,
    pivoted_qr_squares,
    plateau,
    volume_law,
    with_spectrum,
)

pytestmark = pytest.mark.both_sizes

every_id_method = pytest.mark.parametrize("method", ID_METHODS)


@every_id_method
@every_dtype
def test_100_eps_at_any_scale(method, dtype, rng):
    A = with_spectrum(rng, 200, 300, 0.5 ** np.arange(200), dtype)
    scale = 1e25 if eps(dtype) > 1e-10 else 1e200
    for stored in (A / scale, A * scale, sp.csr_array(A)):
        result = cyarp.row_id(stored, rtol=100 * eps(dtype), method=method, rng=rng)
        assert result.converged
        assert result.rank < 80
        assert_valid(A, result.rank, result.indices, result.W)
        assert error(stored, result.indices, result.W) <= 100 * eps(dtype)


@pytest.mark.parametrize(
    ("make", "rtol"),
    [
        (lambda rng: gallery.kernel_matrix(20), 1e-7),
        (lambda rng: gallery.dense_matrix(400, 400), 1e-3),
        (lambda rng: with_spectrum(rng, 400, 300, 1 / np.arange(1, 301)), 0.15),
        (lambda rng: with_spectrum(rng, 400, 300, (np.arange(300) < 10) + 1e-3), 6.5e-3),
        (lambda rng: gaussian(rng, (400, 300)), 0.9),
        (lambda rng: low_rank(rng, 400, 700, 150), 1e-10),
    ],
    ids=["kernel", "graded", "slow", "noise floor", "flat", "cliff"],
)
def test_ranks_beside_pivoted_qr(make, rtol, rng):
    A = make(rng)
    needed = pivoted_qr_rank(A, rtol)
    for method, most in [
        (None, 1.15 * needed + 3),
        ("projarp", 1.25 * needed + 5),
        ("skarp", min(3 * needed + 20, 250)),
    ]:
        for seed in range(2):
            result = cyarp.row_id(A, rtol=rtol, method=method, rng=seed)
            assert result.rank <= most
            assert error(A, result.indices, result.W) <= rtol


def graded(rng, n, power):
    return gaussian(rng, (n, n)) * np.arange(1.0, n + 1)[:, None] ** -power


@pytest.mark.parametrize(
    ("make", "form", "needed", "options"),
    [
        (lambda rng: low_rank(rng, 500, 500, 3) + graded(rng, 500, 1), np.asarray, 12, {}),
        (lambda rng: low_rank(rng, 500, 500, 3) + graded(rng, 500, 2), np.asarray, 50, {}),
        (lambda rng: np.repeat(graded(rng, 400, 2)[:100], 4, axis=0), np.asarray, 40, {}),
        (lambda rng: np.diag(1 / np.arange(1, 301)), np.asarray, 12, {"power_iters": 1}),
        (lambda rng: graded(rng, 300, 1), aslinearoperator, 30, {}),
    ],
    ids=["under a low rank", "far under it", "repeated", "power iteration", "operator"],
)
def test_projarp_finds_heavy_rows_wherever_they_hide(make, form, needed, options, rng):
    A = make(rng)
    squares = pivoted_qr_squares(A)
    rtol = 1.001 * np.sqrt(squares[needed:].sum() / squares.sum())
    for seed in range(4):
        result = cyarp.row_id(form(A), rtol=rtol, method="projarp", rng=seed, **options)
        assert result.rank <= 1.25 * needed + 5
        assert error(A, result.indices, result.W) <= rtol


@every_dtype
@pytest.mark.parametrize("scale", [1, 1e-25])
def test_a_tolerance_just_above_a_plateau_of_noise_costs_no_rank(dtype, scale, rng):
    """The margin of a sketched check would cost dozens of rows here."""
    A, rtol, needed = plateau(rng, dtype)
    A *= scale
    for seed in range(3):
        result = cyarp.row_id(A, rtol=rtol, method="projarp", rng=seed)
        assert result.rank <= 1.25 * needed + 5
        assert 0.99 < result.error_estimate / error(A, result.indices, result.W) < 1.01
        assert error(A, result.indices, result.W) <= rtol


@every_dtype
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("useless", [[1, 0, 0], [1, -2, 1], [0, 0, 0], 1e-20])
@pytest.mark.usefixtures("sketching")
def test_a_row_that_adds_no_direction_takes_nothing_off_the_error(dtype, form, useless, rng):
    A = gaussian(rng, (30, 8), dtype)
    A[3] = A[3] * useless if np.isscalar(useless) else np.array(useless, dtype) @ A[:3]
    without = error(A, range(3), A @ np.linalg.pinv(A[:3]))
    options = {"exclude": range(4, 30), "rng": 0}
    assert cyarp.row_id(form(A), rtol=1.001 * without, **options).rank == 3
    with pytest.warns(cyarp.ToleranceWarning):
        result = cyarp.row_id(form(A), rtol=0.999 * without, **options)
    assert result.error_estimate == pytest.approx(without, rel=1e-4)


@pytest.mark.usefixtures("sketching")
def test_no_pass_is_spent_on_a_margin_that_costs_no_rank():
    stored = Metered(gallery.kernel_matrix(25))
    cyarp.row_id(stored, rtol=1e-3, method="projarp", rng=0)
    assert stored.passes < 2.2  # the sketch, the selected rows, and the projection


@pytest.mark.parametrize("hidden", [0, 3])
@pytest.mark.parametrize(("n", "needed"), [(1, 1), (20, 10), (44, 29)])
def test_a_narrow_matrix_has_more_candidates_than_columns(hidden, n, needed, rng):
    A = low_rank(rng, 400, n, min(hidden, n)) + graded(rng, 400, 2)[:, :n]
    squares = pivoted_qr_squares(A)
    rtol = max(1.001 * np.sqrt(squares[needed:].sum() / squares.sum()), 1e-12)
    ranks = [cyarp.row_id(A, rtol=rtol, method="projarp", rng=seed).rank for seed in range(30)]
    assert max(ranks) <= needed + 3


@pytest.mark.parametrize("hidden", [0, 5])
def test_the_second_pass_is_for_little_more_than_the_rows_kept(hidden, rng):
    operator = Counted(1e-3 * low_rank(rng, 1200, 1200, hidden) + graded(rng, 1200, 2))
    result = cyarp.row_id(operator, rtol=4e-4, method="projarp", rng=0)
    assert 80 < result.rank <= operator.backward < 1.25 * result.rank


@every_id_method
@pytest.mark.parametrize(("n", "rank"), [(900, 1), (900, 100), (900, 150), (190, 170)])
@pytest.mark.usefixtures("sketching")
def test_an_exact_rank_is_found_on_a_moderate_sketch(method, n, rank, rng):
    operator = Counted(low_rank(rng, 400, n, rank))
    assert cyarp.row_id(operator, rtol=1e-9, method=method, rng=0).rank == rank
    if method != "rpqr":  # which measures every row
        assert operator.forward <= max(129, 3 * rank) + 64 + rank + 64  # check and projection too


@pytest.mark.thorough
def test_the_projection_of_a_sparse_matrix_stays_sparse():
    A = gallery.sparse_matrix(200_000, 1500)
    tracemalloc.start()
    result = cyarp.row_id(A, rtol=2e-5, method="projarp", rng=0)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert result.rank > 100
    assert held < A.nnz * result.rank  # an eighth of the dense coordinates


@every_id_method
@pytest.mark.parametrize("density", [0.005, 0.1])
def test_a_sparse_sketch_may_stay_sparse_or_fill_up(method, density, rng):
    A = sp.csr_array(graded(rng, 600, 2) * (rng.random((600, 600)) < density))
    result = cyarp.row_id(A, rtol=1e-3, method=method, rng=0)
    assert error(A, result.indices, result.W) <= 1e-3


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sp.csr_array])
@pytest.mark.parametrize("shape", [(8000, 100), (300, 1500)])
@pytest.mark.usefixtures("sketching")
def test_what_a_long_sum_drops_does_not_pass_unseen(form, shape, rng):
    """Errors are found by subtracting from a norm, in which small entries can get lost."""
    for level in np.geomspace(1e-10, 1e-8, 5):
        A = level * gaussian(rng, shape)
        A[0, 0] = 1
        with pytest.warns(cyarp.ToleranceWarning, match="cap"):
            cyarp.row_id(form(A), 1, rtol=0.98 * np.linalg.norm(A[1:, 1:]), rng=0)


@pytest.mark.parametrize("cap", [None, 30])
def test_a_pool_that_meets_only_empty_columns_at_first_costs_no_product(cap, rng, spy, sketching):
    A, products = np.zeros((400, 200)), spy(DenseSource, "times_in_blocks")
    A[:, 41:44] = gaussian(rng, (400, 3)) * (np.arange(400) >= 397)[:, None] + 1e-12
    for seed in range(12):
        assert sorted(cyarp.row_id(A, cap, rtol=1e-6, rng=seed).indices) == [397, 398, 399]
    assert len(products) <= 12


def test_a_cap_with_no_room_to_spare_is_enough(rng):
    A = graded(rng, 200, 2)
    cap = pivoted_qr_rank(A, 1e-2) + 1
    for seed in range(5):
        assert cyarp.row_id(A, cap, rtol=1e-2, method="projarp", rng=seed).converged


@every_id_method
def test_an_operator_with_one_dominant_column(method):
    """Its sketch is mostly empty, which must not pass for a norm that might be zero."""
    A = np.diag(0.05 ** np.arange(150))
    result = cyarp.row_id(aslinearoperator(A), rtol=1e-3, method=method, rng=0)
    assert result.converged
    assert result.rank <= 5


@pytest.mark.parametrize("rtol", [0.9, 0.98])
def test_the_unknown_norm_of_an_operator_costs_no_rank(rtol, rng):
    A = gaussian(rng, (200, 300))
    for seed in range(5):
        result = cyarp.row_id(aslinearoperator(A), rtol=rtol, method="projarp", rng=seed)
        assert result.rank <= 1.25 * pivoted_qr_rank(A, rtol) + 5
        assert error(A, result.indices, result.W) <= rtol


def test_a_fit_that_cannot_get_there_gives_way_to_the_projection(rng):
    A = gaussian(rng, (300, 400))
    result = cyarp.row_id(A, rtol=0.95, method="arp", rng=0)
    assert (result.method, result.converged) == ("projarp", True)
    assert np.allclose(result.W, A @ np.linalg.pinv(A[result.indices]))


def test_no_rank_is_chased_through_rounding_noise(rng):
    """ARP would need a basis ten times as accurate as the tolerance, which rounding denies it."""
    A, rtol = with_spectrum(rng, 200, 300, 0.5 ** np.arange(200)), 100 * eps(float)
    ranks = [cyarp.row_id(A, rtol=rtol, method="arp", rng=seed).rank for seed in range(10)]
    assert max(ranks) <= pivoted_qr_rank(A, rtol) + 5


def test_atol_and_the_looser_of_two(rng):
    A = 1e6 * with_spectrum(rng, 80, 70, 0.5 ** np.arange(70))
    loose = cyarp.column_id(A, atol=1.0, rng=0)
    assert np.linalg.norm(A - A[:, loose.indices] @ loose.W) <= 1
    assert cyarp.column_id(A, atol=1.0, rtol=1e-12, rng=0).rank == loose.rank
    assert np.array_equal(cyarp.select_columns(A, atol=1.0, rng=0), loose.indices)
    assert cyarp.row_id(A, atol=1e7).rank == 0


@every_id_method
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
def test_a_zero_matrix_has_rank_zero(method, form):
    result = cyarp.row_id(form(np.zeros((7, 90))), rtol=1e-8, method=method)
    assert (result.rank, result.converged, result.error_estimate) == (0, True, 0)
    assert np.array_equal(result.interpolate(np.zeros((0, 2))), np.zeros((7, 2)))
    assert result.W.shape == (7, 0)


@every_id_method
def test_full_rank_and_tiny_shapes(method, rng):
    for shape in [(1, 1), (1, 4), (4, 1), (30, 200), (200, 30)]:
        A = gaussian(rng, shape)
        result = cyarp.row_id(A, 1000, rtol=1e-10, method=method, rng=0)
        assert result.rank == min(shape)
        assert error(A, result.indices, result.W) <= 1e-10


@every_id_method
def test_a_binding_cap_warns(method, rng):
    A = with_spectrum(rng, 200, 300, 0.8 ** np.arange(200))
    with pytest.warns(cyarp.ToleranceWarning, match="cap on the rank binds") as caught:
        result = cyarp.row_id(A, 10, rtol=1e-8, method=method, rng=0)
    assert caught[0].filename == __file__
    assert (result.rank, result.converged) == (10, False)
    assert np.allclose(result.W, A @ np.linalg.pinv(A[result.indices]))
    assert result.error_estimate == pytest.approx(error(A, result.indices, result.W), rel=0.3)


@every_id_method
@pytest.mark.parametrize("rtol", [1e-20, 0])
def test_an_unreachable_tolerance_stops_at_rounding_level(method, rtol, rng):
    A = with_spectrum(rng, 300, 400, 0.4 ** np.arange(300))
    with pytest.warns(cyarp.ToleranceWarning, match="rounding errors"):
        result = cyarp.row_id(A, rtol=rtol, method=method, rng=0)
    assert not result.converged
    assert result.rank < 100
    assert error(A, result.indices, result.W) < 1e-14


@pytest.mark.parametrize("has_adjoint", [True, False])
@pytest.mark.parametrize(("decay", "rtol"), [(0.7, 1e-9), (0.995, 0.8)])
@pytest.mark.parametrize("method", [None, "skarp"])
def test_operators(has_adjoint, decay, rtol, method, rng):
    A = with_spectrum(rng, 300, 500, decay ** np.arange(300))
    operator = aslinearoperator(A) if has_adjoint else LinearOperator(A.shape, A.dot, matmat=A.dot)
    result = cyarp.row_id(operator, rtol=rtol, method=method, rng=0)
    assert error(A, result.indices, result.W) <= rtol
    assert result.rank < 300


@pytest.mark.parametrize("method", [None, "arp", "projarp"])
def test_heavy_rows_beyond_the_first_sketch(method, rng):
    A = graded(rng, 700, 2)
    result = cyarp.row_id(A, rtol=3.5e-4, method=method, rng=0)
    assert 103 < result.rank <= 1.05 * pivoted_qr_rank(A, 3.5e-4)


def test_a_pool_of_all_rows_does_as_well_as_pivoted_qr(rng):
    A = graded(rng, 60, 2)
    assert cyarp.row_id(A, rtol=1e-3, method="projarp", rng=0).rank == pivoted_qr_rank(A, 1e-3) < 50


@every_id_method
def test_a_rank_that_the_first_rows_do_not_foretell_is_found(method, rng):
    """The error falls fast, and then not at all for a long time."""
    A = with_spectrum(rng, 500, 600, np.maximum(0.85 ** np.arange(230), 1e-6))
    assert cyarp.row_id(A, rtol=1e-9, method=method, rng=0).rank == 230


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("form", [np.asarray, Metered, aslinearoperator])
@pytest.mark.parametrize("n", [900, pytest.param(2500, marks=pytest.mark.thorough)])
def test_a_tolerance_near_rounding_is_met_if_a_few_more_rows_meet_it(n, dtype, form):
    x = np.linspace(0, 1, n)
    A = (1 / (x[:, None] + x + 0.01)).astype(dtype)
    for seed in range(12):
        result = cyarp.row_id(form(A), rtol=1e-6, rng=seed)
        assert result.rank <= 14
        assert error(A, result.indices, result.W) <= 1e-6


@every_dtype
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("method", [None, "skarp", "projarp"])
def test_an_exact_rank_is_found_at_rounding_level(dtype, form, method, rng):
    A, rtol = low_rank(rng, 400, 400, 5, dtype), 1e-6 if eps(dtype) > 1e-10 else 1e-14
    stored = form(A)
    for seed in range(6):
        result = cyarp.row_id(stored, rtol=rtol, method=method, rng=seed)
        assert result.rank == 5
        assert error(A, result.indices, result.W) <= rtol


@every_id_method
@pytest.mark.parametrize("shape", [(0, 4), (4, 0), (0, 0)])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_an_empty_block_has_rank_zero(method, shape, form):
    A = np.empty(shape, np.float32)
    rows, columns, both = (
        function(form(A), rtol=1e-6, method=method)
        for function in (cyarp.row_id, cyarp.column_id, cyarp.cur)
    )
    assert (rows.W.shape, columns.W.shape) == ((shape[0], 0), (0, shape[1]))
    assert rows.interpolate(A[rows.indices]).shape == both.toarray().shape == shape
    for result in (rows, columns, both):
        assert (result.shape, result.converged, result.error_estimate) == (shape, True, 0)
    assert rows.W.dtype == np.float32
    assert cyarp.select_rows(form(A), 3, atol=1.0).tolist() == []


@pytest.mark.usefixtures("sketching")
def test_the_default_projects_only_where_that_saves_rows(rng):
    stored = Metered(gallery.kernel_matrix(25))
    fast = cyarp.row_id(stored, rtol=1e-4, rng=0)
    assert (fast.method, fast.refined, round(stored.passes)) == ("skarp", True, 1)
    stored = Metered(with_spectrum(rng, 400, 500, 1 / np.arange(1, 401)))
    slow = cyarp.row_id(stored, rtol=0.15, rng=0)
    assert (slow.method, slow.refined, round(stored.passes)) == ("projarp", True, 2)
    assert max(abs(fast.W).max(), abs(slow.W).max()) <= 2


@pytest.mark.parametrize("method", ["arp", "skarp"])
def test_a_named_method_keeps_its_law(method, rng):
    X = gaussian(rng, (5, 2))
    A = X @ gaussian(rng, (2, 9))
    draws = [cyarp.select_rows(A, rtol=1e-8, method=method, rng=rng) for _ in range(400)]
    assert p_value(draws, volume_law(X, 2)) > FALSE_ALARM


@pytest.mark.parametrize("seed", range(4))
def test_the_long_sums_of_a_sparse_w_cost_no_rows(seed, rng):
    A = low_rank(rng, 300, 3000, 20, np.complex64)
    result = cyarp.row_id(sp.csr_array(A), rtol=1e-6, rng=seed)
    assert result.rank == 20
    assert error(A, result.indices, result.W) <= 5e-7


def test_rounding_in_a_sparse_w_is_not_overlooked(rng):
    A = low_rank(rng, 300, 3000, 20, np.complex64)
    with pytest.warns(cyarp.ToleranceWarning, match="rounding errors"):
        result = cyarp.row_id(sp.csr_array(A), rtol=1e-7, rng=0)
    assert result.rank == 20
    assert 1e-7 < error(A, result.indices, result.W) < 1.2 * result.error_estimate


@pytest.mark.parametrize("seed", range(4))
def test_a_loose_tolerance_on_a_flat_spectrum_needs_no_wider_sketch(seed, rng):
    stored = Metered(gaussian(rng, (4000, 1500)).astype(np.float32))
    result = cyarp.row_id(stored, rtol=0.99, rng=seed)
    assert result.rank <= 1500 * (1 - 0.99**2)
    assert round(stored.passes) <= 3  # the sketch, and a product for each of two rounds


def test_the_estimate_is_measured_where_the_product_cannot_tell_it(rng):
    """With all columns spanned, or on kept rows that nearly depend on each other."""
    A = gaussian(rng, (300, 23), np.complex64)
    results = [(A, cyarp.row_id(A, rtol=0.25, rng=seed)) for seed in range(12)]
    B = np.exp(-20 * (rng.random((340, 1)) - rng.random(40)) ** 2)
    results.append((B, cyarp.row_id(B, rtol=1e-12, norm=2, keep=range(18), rng=0)))
    for X, result in results:
        floor = 100 * eps(X.dtype)
        assert result.error_estimate <= 2 * error(X, result.indices, result.W) + floor


@pytest.mark.filterwarnings("ignore::cyarp.ToleranceWarning")
@pytest.mark.parametrize("in_eps", [8, 12, 20])
def test_empty_rows_between_full_ones_do_not_shift_an_error_that_is_measured(in_eps, rng):
    A = low_rank(rng, 120, 300, 4, np.float32)
    A[rng.random(120) < 0.4] = 0
    rtol = in_eps * eps(A.dtype)
    result = cyarp.row_id(sp.csr_array(A), rtol=rtol, method="projarp", rng=rng)
    assert result.converged
    assert max(error(A, result.indices, result.W), result.error_estimate) <= rtol
