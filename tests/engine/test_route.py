"""Which route runs, how it says so, and what all routes promise of their rows."""

import logging
import tracemalloc

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import cyarp
from cyarp._cli import gallery
from cyarp.interpolative import interp_decomp
from cyarp.sklearn import ARPSelector
from forms import by_entries
from helpers import error, every_dtype, gaussian, low_rank, pivoted_qr_squares, with_spectrum


def test_the_result_tells_the_route(rng):
    A = low_rank(rng, 700, 500, 4)
    for given, options, route in [
        (A, {}, "sketch"),
        (A, {"method": "qr"}, "qr"),
        (A[:99], {}, "qr"),
        (A[:99], {"refine": False}, "sketch"),
        (A[:99], {"method": "projarp", "refine": True}, "sketch"),
        (by_entries(A), {}, "cross"),
        (by_entries(A), {"method": "skarp"}, "sketch"),
        (by_entries(A[:9]), {}, "qr"),
    ]:
        for call in (cyarp.row_id, cyarp.column_id, cyarp.cur):
            assert call(given, 4, rng=0, **options).route == route
        assert cyarp.row_id_batch([given], rtol=1e-9, rng=0, **options)[0].route == route


def test_the_logger_shows_the_route_the_passes_and_the_rounds(rng, caplog):
    A = with_spectrum(rng, 600, 700, 1 / np.arange(1, 601))
    with caplog.at_level(logging.DEBUG, "cyarp"):
        cyarp.row_id(A, 5, rng=0)
        assert caplog.messages == [
            "route 'sketch', since it is large",
            "a pass over A (600 x 700) for the sketch",
        ]
        cyarp.row_id(A, rtol=0.3, rng=0)
    assert [text.split()[0] for text in caplog.messages[2:]] == ["route", "a", "round", "a", "from"]


@every_dtype
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, aslinearoperator])
def test_qr_gives_lapacks_pivots_at_any_size(dtype, form, rng):
    A = with_spectrum(rng, 800, 450, 0.8 ** np.arange(60), dtype)
    pivots = scipy.linalg.qr(A.T.astype(complex), mode="r", pivoting=True)[1]
    for extent in ({"rank": 30}, {"rtol": 1e-3}):
        result = cyarp.row_id(form(A), method="qr", refine=False, **extent)
        assert (result.method, result.refined) == ("qr", False)
        assert np.array_equal(result.indices, pivots[: result.rank])
        assert error(A, result.indices, result.W) < extent.get("rtol", 3e-3)


def test_qr_bounds_w_unless_told_not_to():
    A = (np.eye(40) - 0.285 * np.triu(np.ones((40, 40)), 1)) * 0.9585 ** np.arange(40)[:, None]
    A = (A * 0.999 ** np.arange(40)).T  # Kahan's
    bounded, plain = (cyarp.row_id(A, 39, method="qr", refine=x) for x in (None, False))
    assert abs(bounded.W).max() <= 2 < 1000 < abs(plain.W).max()
    assert plain.indices.tolist() == list(range(39))


def worst_prefix(A, indices):
    """The most that the first j rows lose to those of pivoted QR."""
    along = abs(A @ np.linalg.qr(A[indices].conj().T)[0]) ** 2
    outside = np.linalg.norm(A - A @ np.linalg.pinv(A[indices]) @ A[indices]) ** 2
    ours = np.append(along.sum(axis=0)[1:], outside)[::-1].cumsum()[::-1]
    return np.sqrt(ours / pivoted_qr_squares(A)[::-1].cumsum()[::-1][1 : len(ours) + 1]).max()


@pytest.mark.usefixtures("sketching")
@pytest.mark.parametrize("kind", ["graded", "kernel"])
def test_every_prefix_is_a_good_selection(kind, rng):
    A = gallery.dense_matrix(400, 400) if kind == "graded" else gallery.kernel_matrix(20)
    A = A[rng.permutation(400)]
    for indices in [
        cyarp.select_rows(A, 30, rng=0),
        cyarp.select_rows(A, rtol=3e-3, rng=0),
        cyarp.select_rows(A, rtol=1e-3, norm=2, rng=0),
        cyarp.select_rows(A, 30, method="projarp", refine=True, rng=0),
        cyarp.select_rows(A, 30, method="skqr", refine=True, rng=0),
        cyarp.select_rows(by_entries(A), 30, rng=0),
        cyarp.cur(A, 30, rng=0).rows,
        interp_decomp(A.T, 30, rng=0)[0][:30],
        ARPSelector(30, random_state=0).fit(A.T).ranked_indices_,
        cyarp.nystrom(A @ A.T, 30, rng=0).indices,
    ]:
        assert worst_prefix(A, indices) <= 1.5


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("k", [1, 20, 80])
def test_no_fit_is_worse_than_none(form, k, rng):
    A = gaussian(rng, (700, 900)) * (rng.random((700, 900)) < 0.01 + (form is np.asarray))
    for options in ({}, {"method": "skarp", "refine": True}):
        result = cyarp.row_id(form(A), k, rng=0, **options)
        without = np.linalg.norm(np.delete(A, result.indices, 0)) / np.linalg.norm(A)
        assert error(A, result.indices, result.W) <= min(1.001 * without, 1)


@pytest.mark.parametrize(("n", "k"), [(200, 10), (200, 50), (600, 30)])
def test_memory_is_the_sketch_and_w(n, k, rng):
    A = 1 / (rng.random((30_000, 1)) + rng.random(n) + 1e-3)
    tracemalloc.start()
    assert cyarp.row_id(A, k, rng=0).W.shape == (30_000, k)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * 8 * len(A) * (min(3 * k + 73, n) + k)
