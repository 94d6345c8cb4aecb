"""The compiled kernels against NumPy and LAPACK, over types, layouts and vector widths."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.lib.stride_tricks import as_strided

from cyarp._base import linalg, matrix, products
from cyarp._base.embedding import Block, Embedding, sketch_dense, sketch_left, sketch_sparse
from cyarp._engine.bound import held
from cyarp._kernels import blas
from cyarp._kernels import dense as dense_kernels
from cyarp._kernels.sketch import decay
from cyarp._paper.pivoting import Residuals, greedy_pivots
from cyarp._sources import wrap
from helpers import eps, every_dtype, gaussian, low_rank, with_spectrum


@pytest.fixture(params=range(len(blas.VECTOR_PATHS)), ids=blas.VECTOR_PATHS)
def path(request):
    """On the portable one, every product goes to BLAS."""
    before = blas.get_path()
    blas.set_path(request.param)
    yield
    blas.set_path(before)


def layouts(A):
    """Both orders, and both as a window on a larger array."""
    for order in "CF":
        yield np.array(A, order=order)
        yield np.array(np.pad(A, 3, constant_values=np.nan), order=order)[3:-3, 3:-3]


def assert_close(actual, expected, factor=50):
    assert actual.shape == expected.shape
    assert np.linalg.norm(actual - expected) <= factor * eps(actual.dtype) * np.linalg.norm(
        expected
    )


def embedding_and_matrix(n, rng):
    blocks = [Block(7, 4), Block(2, 4, 0.5), Block(n, 0)]
    embedding = Embedding.draw(n, [(block, rng) for block in blocks], rng.standard_normal(n))
    return embedding, np.column_stack([embedding.transposed().toarray().T, embedding.probe])


@every_dtype
def test_dense_sketch(dtype, path, rng):
    for m, n in [(1, 1), (1, 40), (40, 1), (16, 16), (17, 35), (3, 701), (1100, 300)]:
        A = gaussian(rng, (m, n), dtype)
        embedding, explicit = embedding_and_matrix(n, rng)
        for stored in layouts(A):
            out = np.full((m, embedding.width), np.nan, dtype, order="F")
            norm = sketch_dense(stored, embedding, out)
            assert norm == pytest.approx(np.linalg.norm(A.astype(complex)), rel=100 * eps(dtype))
            assert_close(out, A @ explicit)
            sketch_dense(stored, embedding, out, accumulate=True)
            assert_close(out, 2 * A @ explicit)


def test_the_norm_of_a_few_long_rows_does_not_drift(rng):
    A = np.full((3, 300_001), 0.1, np.float32)
    embedding = Embedding.single(A.shape[1], Block(8, 4), rng)
    norm = sketch_dense(A, embedding, np.empty((3, 9), A.dtype, order="F"))
    assert norm == pytest.approx(0.1 * A.size**0.5, rel=100 * eps(A.dtype))


@every_dtype
@pytest.mark.parametrize(
    ("blocks", "is_paired"),
    [
        ([Block(10, 4)], True),
        ([Block(5, 4, 0.5), Block(8, 2)], True),
        ([Block(3, 4), Block(1, 1)], True),  # one pair spans two blocks
        ([Block(10, 3)], False),
        ([Block(100, 4)], False),
        ([Block(2, 2), Block(16, 2)], False),  # the estimate of the number of pairs is too low
    ],
)
def test_a_narrow_sketch_by_pairs(dtype, blocks, is_paired, rng, spy):
    m, n = 270, 1500
    A = gaussian(rng, (m, n), dtype)
    embedding = Embedding.draw(n, [(block, rng) for block in blocks], rng.standard_normal(n))
    expected = A @ np.column_stack([embedding.transposed().toarray().T, embedding.probe])
    factors = spy(Embedding, "paired")
    for stored in layouts(A):
        out = np.full(expected.shape, np.nan, dtype, order="F")
        norm = sketch_dense(stored, embedding, out)
        assert norm == pytest.approx(np.linalg.norm(A.astype(complex)), rel=100 * eps(dtype))
        assert_close(out, expected)
        sketch_dense(stored, embedding, out, accumulate=True)
        assert_close(out, 2 * expected)
    assert (factors[0] is not None) == is_paired
    A[-1, -1] = np.inf
    out[:] = -np.inf
    assert sketch_dense(A, embedding, out, accumulate=True) == np.inf


@every_dtype
@pytest.mark.parametrize("density", [0, 0.02, 0.9])
def test_sparse_products(dtype, density, rng):
    A = gaussian(rng, (90, 70), dtype) * (rng.random((90, 70)) < density)
    S, X = sp.csr_array(A), gaussian(rng, (70, 150), dtype)
    embedding, explicit = embedding_and_matrix(70, rng)
    assert_close(sketch_sparse(S, embedding).toarray(), A @ explicit)
    assert_close(matrix.times(S, X), A @ X)
    assert_close(matrix.adjoint_times(S, A), A.conj().T @ A)
    assert_close(matrix.normal_product(S, X), A.conj().T @ (A @ X))
    assert np.allclose(matrix.product_row_norms(S, X), (abs(A @ X) ** 2).sum(axis=1))
    assert np.allclose(matrix.squared_row_norms(S), (abs(A) ** 2).sum(axis=1))
    left = Embedding.single(90, Block(20, 8), rng)
    for stored in (S, A):
        assert_close(sketch_left(stored, left)[0], left.transposed() @ A)


@every_dtype
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (2100, 70), (260, 1100)])
def test_dense_products(dtype, shape, path, rng, monkeypatch):
    monkeypatch.setitem(products.BLAS, "name", "another")
    for name in ("CALL_FLOPS", "CHUNK_WORK"):  # so that tall products go block by block
        monkeypatch.setattr(products, name, 1000)
    A, X = gaussian(rng, shape, dtype), gaussian(rng, (shape[1], 5), dtype)
    Y = gaussian(rng, (shape[0], 3), dtype)
    for stored in [*layouts(A), A[::-1].copy()[::-1]]:
        for x, y in zip(layouts(X), layouts(Y), strict=True):
            assert_close(products.matmul(stored, x), A @ X)
            assert_close(products.adjoint_matmul(stored, y), A.conj().T @ Y)
        assert np.allclose(linalg.squared_row_norms(stored, 3), 9 * (abs(A) ** 2).sum(axis=1))
    assert_close(products.gram(np.asfortranarray(A)), np.tril(A.conj().T @ A))


@every_dtype
@pytest.mark.parametrize("name", [products.BLAS["name"], "another"])
def test_products_are_the_same_on_any_number_of_threads(dtype, name, path, rng, monkeypatch):
    monkeypatch.setitem(products.BLAS, "name", name)
    monkeypatch.setattr(products, "CALL_FLOPS", 1000)  # so that another goes block by block
    k = 40 if np.dtype(dtype).kind == "c" else 100
    A = np.asfortranarray(gaussian(rng, (6000, k), dtype))
    R = np.eye(k, dtype=dtype) + np.triu(gaussian(rng, (k, k), dtype)) / k
    results = []
    for count in (1, 3):
        monkeypatch.setattr("cyarp._base.threads._requested", count)
        product = products.multiply_upper(A.copy("F"), R)
        back = products.solve_upper(product.copy("F"), R)
        results.append([product, products.matmul(A, R), back, products.gram(A)])
    expected = [A @ R, A @ R, A, np.tril(A.conj().T @ A)]
    for alone, shared, right in zip(*results, expected, strict=True):
        assert np.array_equal(alone, shared)
        assert_close(shared, right)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(70_001, 2), (9001, 31), (4003, 127), (500, 301)], ids=str)
def test_a_tall_triangular_product_reads_one_triangle(path, dtype, shape, rng):
    A, R = gaussian(rng, shape, dtype), gaussian(rng, (shape[1],) * 2, dtype)
    for adjoint, factor in enumerate([np.triu(R), np.triu(R).T]):
        space = np.asfortranarray(np.vstack([A, A[:3]]))
        products.multiply_upper(space[:-3], R, adjoint=adjoint)
        assert_close(space, np.vstack([A @ factor, A[:3]]))


@every_dtype
@pytest.mark.parametrize("orders", ["CC", "CF", "FC", "FF"])
def test_a_long_sum_is_taken_from_an_array_once(dtype, orders, path, rng):
    A, X, C = (gaussian(rng, shape, dtype) for shape in [(20, 3001), (3001, 15), (20, 15)])
    found = products.matmul(A.copy(orders[0]), X.copy(orders[1]), subtract_from=C.copy("F"))
    assert_close(found, C - A @ X)


@pytest.mark.parametrize("order", "CF")
def test_a_long_product_rounds_no_worse_than_one_in_runs(order, rng):
    A, X = rng.random((300, 4000), "f").copy(order), rng.random((4000, 20), "f")
    errors = products.matmul(A, X) / (A.astype(float) @ X) - 1
    assert np.sqrt(np.mean(errors**2)) <= 3 * eps(A.dtype)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_threads_share_the_small_factor_of_a_product(order, dtype, rng):
    A, X = gaussian(rng, (1001, 3001), dtype).copy(order), gaussian(rng, (3001, 13), dtype)
    expected = A.astype(float) @ X
    assert_close(products.matmul(A, X), expected)
    ones = np.ones(expected.shape, dtype, order="F")
    assert_close(products.matmul(A, X, subtract_from=ones), 1 - expected)


@every_dtype
def test_brief_products_cut_into_short_calls(dtype, path, rng):
    A, X = gaussian(rng, (5001, 12), dtype), gaussian(rng, (12, 11), dtype)
    for stored in layouts(A):
        assert_close(products.matmul(stored, X), A @ X)
        assert_close(products.adjoint_matmul(stored.T, X), A.conj() @ X)
    assert_close(products.gram(np.asfortranarray(A)), np.tril(A.conj().T @ A))


@every_dtype
@pytest.mark.parametrize("n", [1, 11, 32, 33, 150])
def test_triangular_solves(dtype, n, path, rng):
    R = np.linalg.qr(gaussian(rng, (2 * n, n), dtype))[1]
    B = gaussian(rng, (200, n), dtype)
    assert_close(products.solve_upper(np.array(B @ R, order="F"), R), B)
    assert_close(products.solve_upper(np.array(B @ R.conj().T, order="F"), R, adjoint=True), B)
    assert_close(products.multiply_upper(np.array(B, order="F"), R), B @ R)


@every_dtype
@pytest.mark.parametrize("shape", [(1, 1), (3, 8), (30, 7), (80, 200), (300, 70), (2001, 10)])
def test_qr_at_any_shape_and_rank(dtype, shape, rng, monkeypatch):
    monkeypatch.setattr(products, "CALL_FLOPS", 1000)  # so that the tallest goes by TSQR
    for A in (gaussian(rng, shape, dtype), low_rank(rng, *shape, 1, dtype)):
        Q, R = linalg.qr(A)
        assert_close(Q @ R, A)
        assert_close(Q.conj().T @ Q, np.eye(min(shape)))
        assert np.array_equal(R, np.triu(R))


@pytest.mark.parametrize("scale", [1e-300, 1e-160, 1.0, 1e160, 1e300])
def test_norm_at_any_scale(scale):
    assert linalg.norm(np.full((4, 9), scale)) == pytest.approx(6 * scale, rel=1e-14, abs=0)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("decay", [1, 0.9, 0.6])
def test_greedy_pivots_are_those_of_lapack(dtype, decay, rng):
    A = with_spectrum(rng, 700, 100, decay ** np.arange(100), dtype)
    state = Residuals(wrap(A), 1.0, 45, False)
    greedy_pivots(state)
    assert np.array_equal(state.chosen, scipy.linalg.qr(A.T, mode="r", pivoting=True)[1][:45])


def test_a_dimension_beyond_blas_is_refused():
    one = np.ones((1, 1))
    tall = as_strided(one, (2**31, 1), (8, 8))  # refused before any entry is read
    with pytest.raises(ValueError, match="2147483648 is beyond BLAS"):
        dense_kernels.add_gram(tall, one)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(1, 32), (9, 17), (70, 2), (131, 7), (520, 98)], ids=str)
def test_a_product_of_any_height_writes_each_row_once(path, dtype, shape, rng):
    X, R = gaussian(rng, shape, dtype), np.triu(gaussian(rng, (shape[1],) * 2, dtype))
    for m in range(1, 100):
        A = gaussian(rng, (m, len(X)), dtype)
        for a, x in zip(layouts(A), [*layouts(X)][::-1], strict=True):
            out = np.ones((m + 2, shape[1]), dtype, order="F")
            products.multiply_upper(products.matmul(a, x, subtract_from=out[1:-1]), R)
            assert_close(out, np.pad((1 - A @ X) @ R, [(1, 1), (0, 0)], constant_values=1))


@every_dtype
def test_a_weight_is_held_to_the_bound_at_the_least_cost(dtype, rng):
    R, W = np.linalg.qr(gaussian(rng, (12, 6), dtype), "r"), gaussian(rng, (3, 6), dtype) / 10
    W[0, 0] = W[1, 2] = W[2, 5] = 3  # the first column is that of a kept row
    moved, cost = held(W, R, 1)
    assert np.array_equal(moved[0], W[0])
    assert 1.9 < abs(moved[1:]).max() <= 2
    change = (moved - W) @ R.conj().T
    assert cost == pytest.approx(np.linalg.norm(change) ** 2, rel=1e-4)
    assert np.argwhere(abs(change @ R) > 1e-3).tolist() == [[1, 2], [2, 5]]  # the cost's gradient


@every_dtype
@pytest.mark.parametrize(
    "shape", [(1, 1), (1, 70), (70, 1), (37, 7), (5, 47), (20_000, 5)], ids=str
)
def test_the_squares_in_rows(dtype, shape, path, rng):
    A, factor = gaussian(rng, shape, dtype), 1e100  # which no float32 holds
    squares = abs(factor * A.astype(complex)) ** 2
    for a in [*layouts(A), A.repeat(2, axis=1)[:, ::2], A[:, ::-1].copy("F")[:, ::-1]]:
        for is_max, expected in enumerate([squares.sum(axis=1), squares.max(axis=1)]):
            found = linalg.squared_row_norms(a, factor, is_max=is_max)
            assert np.allclose(found, expected, rtol=1e-14, atol=0)


@every_dtype
def test_a_block_is_measured_without_the_rows_that_are_apart(dtype, rng):
    A = gaussian(rng, (40, 7), dtype)
    squares = abs(A) ** 2
    squares[[0, 39]] = 0
    for block in [*layouts(A), A.repeat(2, axis=1)[:, ::2]]:
        before = block.copy()
        columns, rows = dense_kernels.measure(block, 10, np.array([50, 49, 9, 10], np.intp), 4)
        assert np.allclose(columns, squares.sum(axis=0))
        assert np.allclose(rows, squares[:, 4:].sum(axis=1))
        assert np.array_equal(block, before)


@every_dtype
@pytest.mark.parametrize("exponent", [-1, -0.9, -0.5, 0.5, 0.9])
def test_qr_at_any_scale(dtype, exponent, rng):
    A, scale = gaussian(rng, (30, 11), dtype), float(np.finfo(dtype).max) ** exponent
    Q, R = linalg.qr((A * np.longdouble(scale)).astype(dtype))
    assert_close(Q.conj().T @ Q, np.eye(11))
    unscaled = R.astype(complex) / scale**0.5 / scale**0.5  # 1 / scale could overflow
    assert_close((Q @ unscaled).astype(A.dtype.char.upper()), A)


def test_the_exponential_is_good_to_rounding(path, rng):
    x = np.r_[-700 * rng.random(5000), -np.logspace(-20, 0, 500), 0, -0.0, 1e-13]
    for count in (1, 3, 7, len(x)):
        values = x[None, -count:].copy()
        decay(values)
        assert abs(values / np.exp(np.minimum(x[-count:], 0)) - 1).max() <= 2 * eps(float)
        assert values.max() == 1
