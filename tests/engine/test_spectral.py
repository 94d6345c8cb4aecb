"""Tolerances in the spectral norm."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import cyarp
from cyarp._engine import lanczos as spectral
from cyarp._teams.serial import Team
from cyarp.sklearn import ARPSelector
from forms import Counted
from helpers import ID_METHODS, assert_valid, every_dtype, gaussian, low_rank, with_spectrum

pytestmark = pytest.mark.both_sizes


def spectral_error(A, result):
    A = A.astype(complex)
    return np.linalg.norm(A - result.W @ A[result.indices], 2) / np.linalg.norm(A, 2)


def noisy(rng, dtype=float, m=200, n=240):
    """Rank 10, above noise whose Frobenius norm is more than the tolerance 2e-3 allows."""
    return with_spectrum(rng, m, n, np.where(np.arange(min(m, n)) < 10, 1, 2e-4), dtype)


@every_dtype
@pytest.mark.parametrize("method", ID_METHODS)
def test_noise_takes_few_rows(method, dtype, rng):
    A = noisy(rng, dtype)
    result = cyarp.row_id(A, rtol=2e-3, norm=2, method=method, rng=0)
    assert_valid(A, result.rank, result.indices, result.W)
    assert result.converged
    assert result.rank <= 15
    assert spectral_error(A, result) <= 2e-3
    frobenius = np.linalg.norm(A - result.W @ A[result.indices]) / np.linalg.norm(A)
    assert result.error_estimate == pytest.approx(frobenius, rel=0.3)


def test_just_above_noise_the_rank_is_near_that_of_pivoted_qr(rng):
    """Ten rows span the signal, but their W magnifies the noise beyond the tolerance."""
    A = with_spectrum(rng, 700, 700, np.where(np.arange(700) < 10, 1, 1e-7))
    R = scipy.linalg.qr(A.T, mode="r", pivoting=True)[0]
    enough = next(k for k in range(10, 700) if np.linalg.norm(R[k:, k:], 2) <= 1e-6)
    results = [cyarp.row_id(A, rtol=1e-6, norm=2, rng=seed) for seed in range(3)]
    assert np.median([result.rank for result in results]) <= 1.25 * enough
    assert spectral_error(A, results[0]) <= 1e-6


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_sources_and_scales(form, scale, rng):
    A = with_spectrum(rng, 150, 120, 1 / np.arange(1, 121))
    for limit in ({"rtol": 0.1}, {"atol": 0.1 * scale}):
        result = cyarp.row_id(form(A * scale), **limit, norm=2, rng=0)
        assert result.rank <= 25
        assert spectral_error(A, result) <= 0.1


def test_random_cases_meet_their_tolerance(rng):
    for _ in range(40):
        m, n = rng.integers(1, 90, 2)
        values = np.arange(1.0, min(m, n) + 1) ** -rng.uniform(0, 6)
        A, rtol = with_spectrum(rng, m, n, values), 10 ** rng.uniform(-12, -0.1)
        result = cyarp.row_id(A, rtol=rtol, norm=2, rng=rng)
        assert spectral_error(A, result) <= rtol
        assert abs(result.W).max() <= 2


def test_many_short_rows_hide_behind_a_longer_one(rng):
    A = scipy.linalg.block_diag(100.0, 0.5 * np.eye(5), np.full((100, 1), 0.2))
    result = cyarp.row_id(A, atol=1, norm=2, rng=0)
    assert spectral_error(A, result) <= 0.01


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("shape", [(300, 40), (40, 300)])
@pytest.mark.parametrize("rest", [0.01, 0.99])
def test_pivoted_qr_tells_an_error_just_above_the_tolerance_from_one_below(rest, shape, dtype, rng):
    """The power method starts from the row of length 0.995, and never sees the others."""
    for excess in (-1e-3, 1e-9, 1e-7, 1e-5):
        values = np.append(1 + excess, np.full(19, rest))
        A = scipy.linalg.block_diag(100, 0.995, with_spectrum(rng, *shape, values, dtype))
        result = cyarp.row_id(A, atol=1, norm=2, method="qr")
        assert spectral_error(A, result) <= 0.01
        assert (result.rank == 1) == (excess < 0)


def test_a_cap_that_binds_is_used_up_and_named():
    A = gaussian(np.random.default_rng(0), (150, 120))
    for seed in (4, 7, 12, 15):
        with pytest.warns(cyarp.ToleranceWarning, match="cap"):
            assert cyarp.row_id(A, 40, rtol=0.7, norm=2, method="projarp", rng=seed).rank == 40


def test_constraints_caps_and_rounding(rng):
    A = noisy(rng)
    result = cyarp.row_id(A, rtol=4e-3, norm=2, keep=[7, 3], exclude=range(10, 90), rng=0)
    assert result.indices[:2].tolist() == [7, 3]
    assert not set(result.indices) & set(range(10, 90))
    assert spectral_error(A, result) <= 4e-3
    with pytest.warns(cyarp.ToleranceWarning, match="cap"):
        assert cyarp.row_id(A, 8, rtol=2e-3, norm=2, rng=0).rank == 8
    A = low_rank(rng, 200, 150, 5)
    with pytest.warns(cyarp.ToleranceWarning, match="rounding"):
        result = cyarp.row_id(A, rtol=1e-18, norm=2, rng=0)
    assert result.rank < 20
    assert spectral_error(A, result) < 1e-14
    assert cyarp.row_id(0 * A, rtol=0.1, norm=2).rank == 0


def test_the_other_functions_take_it(rng):
    A, options = noisy(rng), {"rtol": 4e-3, "norm": 2}
    columns = cyarp.column_id(A, **options, rng=0).indices
    assert np.array_equal(columns, cyarp.select_columns(A, **options, rng=0))
    both = cyarp.cur(A, **options, rng=0)
    assert np.linalg.norm(A - both.toarray(), 2) <= 4e-3
    strict = {"rtol": 5e-4, "norm": 2}  # at which the two norms give ranks far apart
    A = with_spectrum(rng, 200, 240, np.where(np.arange(200) < 1, 1, 5e-5))
    ranks = [
        len(cyarp.select_rows(A, **strict, rng=0)),
        cyarp.row_id_batch([A], **strict, rng=0)[0].rank,
        len(ARPSelector(**strict, random_state=0).fit(A).indices_),
    ]
    assert max(ranks) < 10 < cyarp.row_id(A, rtol=5e-4, rng=0).rank


def test_bad_input(rng):
    for norm in (1, "2", True, None, [2]):
        with pytest.raises(ValueError, match="norm must be 'fro' or 2"):
            cyarp.row_id(np.eye(3), rtol=0.1, norm=norm)
    A = gaussian(rng, (9, 9))
    with pytest.raises(TypeError, match="norm=2 needs the adjoint"):
        cyarp.row_id(LinearOperator(A.shape, A.dot), rtol=0.1, norm=2, method="skarp")


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_bounds_fail_no_more_often_than_stated(dtype, rng, monkeypatch):
    """The first singular value stands just above many others, which hide it."""
    monkeypatch.setattr(spectral, "FAILURE", 0.2)
    squares, failures = np.append(1, np.linspace(0, 0.8, 199))[:, None], 0
    for _ in range(100):
        start = rng.standard_normal((200, 2))
        below, above = (
            list(spectral.norm_bounds(squares.__mul__, start, 8, np.dtype(dtype), Team(200), limit))
            for limit in (0.999, 1.1)
        )
        assert max(below)[0] <= 1 + 1e-12
        assert above[-1][1]
        failures += any(is_within for _, is_within in below)
    assert failures <= 20


def test_a_low_rank_takes_a_narrow_sketch(rng):
    operator = Counted(noisy(rng, m=700, n=700))
    cyarp.row_id(operator, rtol=4e-3, norm=2, rng=0)
    assert operator.forward - operator.backward < 260  # Lanczos takes as many of each
