"""Matrices given by their entries: what is read, what is found, and what is refused."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import pairwise_kernels

import cyarp
from cyarp import EntryMatrix, kernel_matrix
from cyarp._api.kernels import KERNELS
from helpers import assert_exact, assert_valid, error, every_dtype, low_rank, pivoted_qr_squares


class Counted(EntryMatrix):
    """It also lends out one buffer, and scribbles on its arguments."""

    def __init__(self, A, **options):
        self.sizes, buffer = [], np.empty(max(A.size, 4096), A.dtype)

        def entries(rows, columns):
            block = A[np.ix_(rows, columns)]
            self.sizes.append(block.size)
            buffer[: block.size], rows[:], columns[:] = block.ravel(), -1, -1
            return buffer[: block.size].reshape(block.shape)

        super().__init__(entries, A.shape, **options)

    def spent(self, k):
        total, self.sizes[:] = sum(self.sizes), []
        return total / (sum(self.shape) * k)


def far_field(rng, wavenumber=0, m=900, n=700):
    distances = cdist(rng.random((m, 3)), rng.random((n, 3)) + np.array([2, 0, 0]))
    return (np.exp(1j * wavenumber * distances) if wavenumber else 1) / distances


def relative(A, approximation):
    return np.linalg.norm(A - approximation) / np.linalg.norm(A)


@pytest.mark.parametrize("wavenumber", [0, 6])
def test_a_rank_reads_few_entries_and_matches_pivoted_qr(wavenumber, rng):
    A = far_field(rng, wavenumber)
    K, squares = Counted(A), pivoted_qr_squares(A)
    for k in (1, 2, 7, 33, 45):
        reference = np.sqrt(squares[k:].sum() / squares.sum())
        rows = cyarp.row_id(K, k, rng=k)
        assert K.spent(k) <= 8
        assert_valid(A, k, rows.indices, rows.W)
        assert abs(rows.W).max() <= 2
        assert error(A, rows.indices, rows.W) <= 1.5 * reference
        assert k < 7 or 0.5 < rows.error_estimate / error(A, rows.indices, rows.W) < 2
        assert np.array_equal(cyarp.select_rows(K, k, rng=k), rows.indices)
        assert K.spent(k) <= 8
        columns = cyarp.column_id(K, k, rng=k)
        assert K.spent(k) <= 8
        assert error(A.T, columns.indices, columns.W.T) <= 1.5 * reference
        both = cyarp.cur(K, k, rng=k)
        assert K.spent(k) <= 8
        assert np.array_equal(both.C, A[:, both.columns])
        assert relative(A, both.toarray()) <= 1.5 * reference


@pytest.mark.parametrize("shape", [(3000, 400), (400, 3000), (1200, 1200)], ids=str)
def test_the_cross_and_the_selected_rows_take_three_times_the_factors(shape, rng):
    K = Counted(far_field(rng, 0, *shape))
    cyarp.row_id(K, 40, rng=0)
    assert K.spent(40) <= 3 + 30 / 40  # the check reads 28 (m + n), and the cross two more


def test_the_budget_holds_with_the_band(rng):
    K = Counted(rng.standard_normal((1300, 1200)))
    cyarp.cur(K, 64, rng=0)
    assert 3 < K.spent(64) <= 4


@pytest.mark.parametrize(("wavenumber", "rtol"), [(0, 1e-3), (0, 1e-7), (6, 1e-4)])
def test_a_tolerance(wavenumber, rtol, rng):
    A = far_field(rng, wavenumber, 2200, 2000)
    K = Counted(A)
    result = cyarp.row_id(K, rtol=rtol, rng=0)
    assert np.mean(K.sizes) > 4000
    assert sum(K.sizes) < A.size
    assert K.spent(result.rank) < 25
    assert result.converged
    assert error(A, result.indices, result.W) <= rtol
    assert result.rank <= 1.25 * cyarp.row_id(A, rtol=rtol, rng=0).rank + 3
    assert relative(A, cyarp.cur(K, rtol=rtol, rng=0).toarray()) <= rtol


def test_other_tolerances_and_those_that_cannot_be_met(rng):
    A = far_field(rng)
    result = cyarp.column_id(Counted(A), atol=1e-2, rng=0)
    assert np.linalg.norm(A - A[:, result.indices] @ result.W) <= 1e-2
    result = cyarp.row_id(Counted(A), rtol=1e-3, norm=2, rng=0)
    assert np.linalg.norm(A - result.W @ A[result.indices], 2) <= 1e-3 * np.linalg.norm(A, 2)
    for call in (cyarp.row_id, cyarp.cur):
        with pytest.warns(cyarp.ToleranceWarning, match="cap on the rank"):
            assert not call(Counted(A), 5, rtol=1e-9, rng=0).converged
    K = Counted(low_rank(rng, 900, 700, 3))
    with pytest.warns(cyarp.ToleranceWarning, match="rounding"):
        assert cyarp.row_id(K, rtol=1e-17, rng=0).error_estimate < 1e-14
    assert sum(K.sizes) < 900 * 700


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("sizes", [[300] * 4, [1190, 4, 4, 1, 1], [30] * 40], ids=str)
def test_every_block_on_the_diagonal_is_found(sizes, shuffled, rng):
    A = scipy.linalg.block_diag(*(np.exp(-(cdist(*[rng.random((n, 1))] * 2) ** 2)) for n in sizes))
    order = rng.permutation(len(A)) if shuffled else np.arange(len(A))
    A = A[np.ix_(order, order)]
    for seed in range(2):
        result = cyarp.row_id(Counted(A), rtol=1e-4, rng=seed)
        assert result.converged
        assert error(A, result.indices, result.W) <= 1e-4


def test_a_nearly_diagonal_kernel_is_not_taken_for_low_rank(rng):
    K = kernel_matrix(rng.random((600, 3)), gamma=3e3)
    result = cyarp.row_id(K, rtol=0.1, rng=0)
    assert error(K.toarray(), result.indices, result.W) <= 0.1
    with pytest.warns(cyarp.ToleranceWarning, match="cap"):
        assert cyarp.row_id(K, 20, rtol=0.1, rng=0).error_estimate > 0.8
    assert cyarp.row_id(K, 20, rng=0).error_estimate > 0.8


@pytest.mark.parametrize("method", ["arp", "skarp", "projarp", "skqr", "rpqr"])
def test_a_named_method_reads_all_and_keeps_its_law(method, rng, monkeypatch):
    monkeypatch.setattr("cyarp._sources.entries.BLOCK_ENTRIES", 1 << 12)
    A = far_field(rng, 3, 300, 260)
    A[123, 45] = 1e3
    for call, spike in ((cyarp.row_id, 123), (cyarp.column_id, 45)):
        K = Counted(A)
        result, expected = (call(B, 6, method=method, rng=1) for B in (K, A))
        assert max(K.sizes) < A.size / 4 < A.size <= sum(K.sizes)
        assert np.array_equal(result.indices, expected.indices)
        assert np.allclose(result.W, expected.W, atol=1e-7)
        assert spike in result.indices


@every_dtype
def test_low_rank_zeros_and_extreme_scales(dtype, rng):
    far = 1e30 if np.finfo(dtype).bits == 32 else 1e200
    B = low_rank(rng, 400, 300, 3, dtype)
    for A in (B, B * dtype(far), B / dtype(far), 0 * B, 0 * B + 1):
        result = cyarp.row_id(Counted(A), 5, rng=0)
        assert result.W.dtype == dtype
        assert_exact(A, 5, result.indices, result.W)
        assert result.error_estimate < 1e-4
        result = cyarp.row_id(Counted(A), rtol=1e-3, rng=0)
        assert result.rank <= 3
        assert error(A, result.indices, result.W) < 1e-3
        assert cyarp.cur(Counted(A), rtol=1e-3, rng=0).error_estimate < 1e-3


def test_small_empty_and_constrained(rng):
    A = far_field(rng, m=500, n=400)
    for shape, k in [((1, 400), 1), ((500, 1), 1), ((20, 30), 20)]:
        part = A[: shape[0], : shape[1]]
        result = cyarp.row_id(Counted(part), k, rng=0)
        assert_exact(part, k, result.indices, result.W)
    assert cyarp.row_id(Counted(A[:0]), rtol=0.1).rank == 0
    for size in ({"rank": 9}, {"rtol": 1e-3}, {"rank": 9, "oversample": 4, "power_iters": 1}):
        result = cyarp.row_id(Counted(A), keep=[7, 3], exclude=range(100, 300), rng=0, **size)
        assert result.indices[:2].tolist() == [7, 3]
        assert not np.isin(result.indices, range(100, 300)).any()
        assert error(A, result.indices, result.W) < 2e-3
    assert len(cyarp.cur(Counted(A), rtol=0.1, keep_columns=range(20), rng=0).columns) == 20
    assert [x.rank for x in cyarp.row_id_batch([Counted(A), A], 4, rng=0)] == [4, 4]


def test_memory_is_linear(rng):
    x, k = rng.random(40_000) + 1, 10
    tracemalloc.start()
    cyarp.row_id(EntryMatrix(lambda i, j: 1 / (x[i, None] + x[j]), (len(x),) * 2), k, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 15 * k * x.nbytes


@pytest.mark.parametrize("method", [None, "arp"])
def test_a_faulty_function_is_named(method):
    def run(entries, **options):
        cyarp.row_id(EntryMatrix(entries, (300, 200), **options), 3, method=method, rng=0)

    with pytest.raises(ValueError, match=r"must return a block of shape .* got shape \(200, 1\)"):
        run(lambda i, j: np.ones((len(j), len(i))))
    with pytest.raises(ValueError, match="got None"):
        run(lambda i, j: None)
    with pytest.raises(ValueError, match=r"entry \(\d+, 17\) is nan"):
        run(lambda i, j: np.where(j == 17, np.nan, i[:, None] + j))
    with pytest.raises(TypeError, match="returned dtype complex128 for a matrix of dtype float64"):
        run(lambda i, j: 1j * np.add.outer(i, j), dtype=float)
    with pytest.raises(ZeroDivisionError) as caught:
        run(lambda i, j: 1 / 0)
    assert "function of an EntryMatrix" in caught.value.__notes__[0]


def test_arguments_products_and_progress(rng, capsys):
    with pytest.raises(TypeError, match="entries must be a function"):
        EntryMatrix(np.eye(2), (2, 2))
    with pytest.raises(ValueError, match="shape must be a pair"):
        EntryMatrix(np.add.outer, 3)
    with pytest.raises(ValueError, match="diagonal must have 2 entries"):
        EntryMatrix(np.add.outer, (2, 2), diagonal=[1, 2, 3])
    A = far_field(rng, m=300, n=200)
    K, x = Counted(A), rng.standard_normal(200) * 1j
    assert np.array_equal(np.asarray(K), A)
    assert np.array_equal(K.block([4, 1], slice(3)), A[[4, 1], :3])
    assert np.allclose(K @ x, A @ x)
    shown = cyarp.row_id(K, 4, progress=True, rng=0)
    assert "reading entries" in capsys.readouterr().err
    assert np.array_equal(shown.indices, cyarp.select_rows(K, 4, rng=0))


@pytest.mark.parametrize("kernel", KERNELS)
def test_kernels_are_those_of_scikit_learn(kernel, rng):
    X, Y = rng.random((30, 4)), rng.random((20, 4))
    X[0] = X[1, 0] = Y[2, 0] = 0
    options = {"gamma": 0.7, "degree": 2, "coef0": -0.5}
    count = {"linear": 0, "cosine": 0, "additive_chi2": 0, "poly": 3}.get(kernel, 1)
    for given in ({}, dict(list(options.items())[:count])):
        for points in ((X,), (X, Y)):
            K = pickle.loads(pickle.dumps(kernel_matrix(*points, kernel=kernel, **given)))
            expected = pairwise_kernels(*points, metric=kernel, **given)
            assert np.allclose(K.toarray(), expected, rtol=0, atol=1e-13)
    assert kernel_matrix(X.astype("f"), kernel=kernel).toarray().dtype == np.float32
    if "chi2" not in kernel:
        K = kernel_matrix(sp.coo_array(X), Y, kernel=kernel)
        assert np.allclose(K.toarray(), pairwise_kernels(X, Y, metric=kernel))


@pytest.mark.parametrize("offsets", [(1e9, 1e9), (0, 1e9)], ids=["together", "apart"])
def test_distances_are_accurate_far_from_the_origin(offsets, rng):
    X = np.vstack([rng.random((20, 3)) + offset for offset in offsets])
    expected = np.exp(-2 * ((X[:, None] - X) ** 2).sum(axis=2))
    assert abs(kernel_matrix(X, gamma=2).toarray() - expected).max() < 1e-14


@pytest.mark.parametrize("progress", [False, True])
@pytest.mark.parametrize(("dtype", "rtol"), [(float, 1e-9), (np.float32, 1e-4)])
def test_a_square_kernel_between_two_clouds_is_not_taken_for_symmetric(dtype, rtol, progress, rng):
    X, Y = rng.random((900, 2)).astype(dtype), 2 * rng.random((900, 2)).astype(dtype)
    result = cyarp.row_id(kernel_matrix(X, Y, gamma=0.5), rtol=rtol, progress=progress, rng=rng)
    assert result.route == "cross"
    assert error(np.exp(-cdist(X, Y, "sqeuclidean") / 2), result.indices, result.W) <= rtol


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        ([[1.0]], {"kernel": "matern"}, "kernel must be one of"),
        ([[1.0]], {"degree": 2}, "'rbf' takes gamma, got degree"),
        ([[1.0]], {"gamma": -1}, "gamma must be a finite number of at least 0"),
        ([[1.0]], {"Y": [[1.0, 2.0]]}, "as many columns"),
        ([[np.nan]], {}, "X must hold only finite"),
        ([[1j]], {}, "needs real points"),
        ([[-1.0]], {"kernel": "chi2"}, "without negative values"),
        (np.ones((2, 2, 2)), {}, "a row for each point"),
    ],
)
def test_bad_kernels(X, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        kernel_matrix(X, **options)


@pytest.mark.parametrize("extent", [{"rank": 10}, {"rtol": 1e-6}], ids=["rank", "rtol"])
def test_a_small_decoupled_part_is_repaired(extent, rng):
    A = 1 / (rng.random((800, 1)) + rng.random(800) + 0.5)
    A *= (rng.random((800, 1)) < 0.06) == (rng.random(800) < 0.06)
    squares = pivoted_qr_squares(A)
    limit = extent.get("rtol", 3 * np.sqrt(squares[10:].sum() / squares.sum()))
    for seed in range(15):
        result = cyarp.row_id(Counted(A), rng=seed, **extent)
        assert result.route == "cross"
        assert error(A, result.indices, result.W) <= limit
        assert relative(A, cyarp.cur(Counted(A), rng=seed, **extent).toarray()) <= 2 * limit


@pytest.mark.parametrize("down", [1, -1])
@pytest.mark.parametrize("across", [1, -1])
@pytest.mark.parametrize("reach", [1, 20])
def test_weight_in_any_corner_is_found(down, across, reach):
    A = np.maximum(1 - np.add.outer(np.arange(1500), np.arange(1100)) / reach, 0) ** 4
    A = A[::down, ::across]
    for seed, extent in enumerate([{"rtol": 1e-6}, {"rank": 22}]):
        result = cyarp.row_id(Counted(A), rng=seed, **extent)
        assert error(A, result.indices, result.W) <= 1e-6
        assert relative(A, cyarp.cur(Counted(A), rng=seed, **extent).toarray()) <= 1e-6


@pytest.mark.parametrize("kernel", ["rbf", "laplacian"])
@pytest.mark.parametrize("offset", [0, 1e4, 1.7e9, 1e15])
def test_distances_between_sparse_points_are_accurate_too(offset, kernel, rng):
    X = np.c_[offset + 3e3 * rng.random(60), np.eye(3)[rng.integers(3, size=60)]]
    X[:20, 0], X[:10, 1] = 0, X[:10, 0]
    expected = cyarp.kernel_matrix(X, X[::2], kernel=kernel, gamma=1e-6).toarray()
    for Y in X[::2], sp.csr_array(X[::2]):
        found = cyarp.kernel_matrix(sp.csr_array(X), Y, kernel=kernel, gamma=1e-6).toarray()
        assert np.allclose(found, expected, rtol=0, atol=1e-13)


def crowded(rng, m=2000):
    """Separated clusters, each with all but ten of its points in one spot."""
    X, Y = (
        rng.permutation(rng.random((m, 3)) * np.where(np.arange(m) < 10, 1, 1e-4)[:, None])
        for _ in "XY"
    )
    return 1 / cdist(X, Y + np.array([2, 0, 0])), 1e-8


def bump(rng, m=601):
    x, y = np.meshgrid(*[np.linspace(-np.pi, np.pi, m)] * 2, indexing="ij")
    inside = 1 - ((x - 1.5) ** 2 + (y + 1) ** 2) / 0.12**2
    return np.exp(-1 / np.maximum(inside, 1e-9)) + x * y, 1e-6


@pytest.mark.parametrize("call", [cyarp.row_id, cyarp.cur])
@pytest.mark.parametrize("make", [crowded, bump])
def test_a_small_part_that_the_cross_has_met_is_resolved(make, call, rng):
    A, rtol = make(rng)
    for seed in range(25):
        result = call(Counted(A), rtol=rtol, rng=seed)
        assert result.converged
        assert (
            relative(A, result.toarray() if call is cyarp.cur else result.W @ A[result.indices])
            <= rtol
        )


@pytest.mark.filterwarnings("ignore::cyarp.ToleranceWarning")
@pytest.mark.parametrize("call", [cyarp.row_id, cyarp.cur])
@pytest.mark.parametrize("extent", [{"rank": 10}, {"rtol": 1e-8}, {"rtol": 1e-2}], ids=str)
def test_hardly_more_entries_are_evaluated_than_there_are(extent, call, rng):
    for n in 160, 230, 320, 500:
        x, y = rng.random((2, n)) ** 4
        for A in 1 / np.sqrt(1e-4 + x[:, None] + y), np.eye(n), rng.standard_normal((n, n)):
            K = Counted(A)
            result = call(K, rng=n, **extent)
            assert sum(K.sizes) <= 1.25 * A.size + n
            assert call is cyarp.row_id or np.array_equal(result.C, A[:, result.columns])


def test_a_wider_cross_reads_no_line_of_the_last_again(rng):
    """Only the columns of a check may be read twice. Crosses that start afresh repeat 90."""
    X, Y = rng.random((6000, 3)), rng.random((6000, 3)) + np.array([1.5, 0, 0])
    reads = np.zeros(len(Y), int)

    def entries(rows, columns):
        reads[columns] += len(rows) > len(columns) and np.array_equal(rows, range(len(rows)))
        return 1 / cdist(X[rows], Y[columns])

    result = cyarp.row_id(EntryMatrix(entries, (6000, 6000), dtype=float), rtol=1e-6, rng=0)
    assert result.converged
    assert np.count_nonzero(reads) > 96
    assert np.count_nonzero(reads > 1) <= 32
