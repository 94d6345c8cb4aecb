"""Matrices from other libraries, whose habits can turn into wrong answers."""

import ctypes
import sys
from collections import Counter

import dask.array
import netCDF4
import numpy as np
import pandas as pd
import pylops
import pytest
import scipy.sparse as sp
import xarray
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import cyarp
from cyarp._base import threads
from cyarp._sources import as_source, tiled
from cyarp.sklearn import ARPSelector
from forms import Solver, Store, reusing, solver
from helpers import assert_exact, error, gaussian, low_rank


def assert_stands_for(given, A, rank):
    for function, flip in [(cyarp.row_id, np.asarray), (cyarp.column_id, np.transpose)]:
        for method in (None, "skarp", "projarp"):
            result = function(given, rtol=1e-8, method=method, rng=0)
            assert result.rank <= rank + (method == "skarp")
            assert error(flip(A), result.indices, flip(result.W)) <= 1e-8


class WithAdjoint(LinearOperator):
    def __init__(self, A):
        super().__init__(A.dtype, A.shape)
        self.A = A

    def _matmat(self, X):
        return self.A @ X

    def _adjoint(self):
        return solver(self.A.conj().T)


def reusing_blocks(A):
    buffer = np.empty((len(A), 256), A.dtype)

    def matmat(X):
        buffer[:, : X.shape[1]] = A @ X
        return buffer[:, : X.shape[1]]

    return matmat


@pytest.mark.parametrize(
    "form",
    [
        solver,
        WithAdjoint,
        lambda A: Solver(A, A.dtype),
        lambda A: Solver(A, None),
        lambda A: 2 * solver(A / 2),
        lambda A: solver(A.conj().T).H,
        lambda A: WithAdjoint(A.T).T,
        lambda A: aslinearoperator(A + 1) - solver(np.ones_like(A)),
        lambda A: aslinearoperator(np.eye(len(A))) @ solver(A),
        lambda A: LinearOperator(A.shape, A.dot, reusing(A.conj().T), A.dot, A.dtype),
        lambda A: LinearOperator(
            A.shape, A.dot, None, reusing_blocks(A), A.dtype, reusing_blocks(A.conj().T)
        ),
        lambda A: pylops.MatrixMult(A, dtype=A.dtype),
        lambda A: pylops.FunctionOperator(reusing(A), reusing(A.conj().T), *A.shape, dtype=A.dtype),
    ],
)
@pytest.mark.parametrize("dtype", [float, complex])
def test_operators_that_reuse_buffers_or_are_not_scipys(form, dtype, rng):
    A = low_rank(rng, 90, 70, 8, dtype)
    assert_stands_for(form(A), A, 8)


def test_block_products_are_used_where_they_exist():
    widths = []

    def matmat(X):
        widths.append(X.shape[1])
        return X.copy()

    operator = LinearOperator((400, 400), matmat, matmat=matmat, dtype=float)
    for form in (operator, 2 * operator, operator + aslinearoperator(np.eye(400)), operator.T.T):
        widths.clear()
        cyarp.arp(form, 20, rng=0)
        assert widths == [21]


def test_a_store_that_reuses_its_buffer(rng, monkeypatch):
    monkeypatch.setattr(tiled, "TILE_BYTES", 10_000)
    monkeypatch.setattr(threads, "_requested", 2)
    A = low_rank(rng, 90, 70, 8)
    tiles = as_source(Store(A, (20, 30))).tiles("")
    (rows, columns, first), _ = next(tiles), next(tiles)
    assert np.array_equal(first, A[rows, columns])
    assert_stands_for(Store(A, (20, 30)), A, 8)


def test_a_store_that_does_not_keep_to_its_type():
    store = Store(1j * np.eye(3), None)
    store.dtype = np.dtype(float)
    with pytest.raises(ValueError, match="fit its dtype float64"):
        cyarp.row_id(store, 1)


@pytest.fixture
def netcdf(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("y", 30)
        file.createDimension("x", 20)
        yield lambda *args, **options: file.createVariable("A", *args, ("y", "x"), **options)


@pytest.mark.parametrize("chunks", [None, (7, 9)])
def test_masked_entries_are_refused_from_any_source(chunks, netcdf, rng):
    A = np.ma.array(low_rank(rng, 30, 20, 3))
    variable = netcdf("f8", fill_value=-999.0, chunksizes=chunks)
    variable[:] = A
    assert_stands_for(variable, A.data, 3)
    A[29, 19] = np.ma.masked
    variable[:] = A
    lazy = dask.array.ma.masked_array(dask.array.from_array(A.data, 10), A.mask)
    operator = LinearOperator(A.shape, A.data.dot, matmat=lambda X: np.ma.dot(A, X, True))
    for given in (variable, lazy, list(A), operator):
        for call in (cyarp.row_id, cyarp.arp, cyarp.volume_sample):
            with pytest.raises(ValueError, match="must have no masked entries"):
                call(given, 3)
    result = cyarp.row_id(np.eye(30), 30)
    for call in (result.interpolate, cyarp.incremental_qr, cyarp.cur(np.eye(30), 2).__rmatmul__):
        for given in (variable, lazy, list(A)):
            with pytest.raises(ValueError, match="must have no masked entries"):
                call(given)
    with pytest.raises(ValueError, match="X must have no masked entries"):
        ARPSelector(2).fit(A)


@pytest.mark.parametrize(("stored", "unpacked"), [("i2", "f4"), ("i2", "f8"), ("f4", "f8")])
def test_a_packed_variable_comes_out_in_its_unpacked_type(stored, unpacked, netcdf, rng):
    variable = netcdf(stored)
    variable.scale_factor, variable.add_offset = np.array([0.1, 3], unpacked)
    variable[:] = rng.integers(-99, 99, (30, 20))
    result = cyarp.cur(variable, 4, rng=0)
    assert result.R.dtype == unpacked
    assert np.array_equal(result.R, variable[:][result.rows])


@pytest.mark.parametrize("form", [sp.csr_array, sp.csc_array, sp.csr_matrix])
@pytest.mark.parametrize("values", [[True, True, True], np.int8([100, 100, 1])])
def test_duplicate_entries_add_up_in_their_own_type(form, values):
    A = form((values, [0, 0, 1], [0, 2, 3]), shape=(2, 2))
    assert np.array_equal(cyarp.sqcolnorms(A), (A.toarray().astype(float) ** 2).sum(axis=0))
    assert A.nnz == 3


@pytest.mark.both_sizes
@pytest.mark.parametrize("chunks", [((40, 40), (30, 30)), ((5, 0, 61, 14), (59, 1))])
@pytest.mark.parametrize("wrap", [lambda a: a, xarray.DataArray], ids=["dask", "xarray"])
def test_a_pass_computes_each_chunk_once(chunks, wrap, rng, monkeypatch):
    monkeypatch.setattr(tiled, "TILE_BYTES", 4000)
    A, computed = low_rank(rng, 80, 60, 4), Counter()

    def count(block, block_id=None):
        computed[block_id] += block.size
        return block

    lazy = wrap(dask.array.from_array(A, chunks).map_blocks(count, meta=A[:0, :0]))
    for function in (cyarp.row_id, cyarp.column_id):
        computed.clear()
        assert np.array_equal(*(function(M, 4, rng=0).indices for M in (lazy, A)))
        assert computed.total() == A.size
    computed.clear()
    assert np.array_equal(as_source(lazy).rows(np.array([79, 3, 1, 70])), A[[79, 3, 1, 70]])
    assert computed.total() <= A.size


def test_xarray_follows_the_chunks_of_its_file(tmp_path, rng, monkeypatch):
    monkeypatch.setattr(tiled, "TILE_BYTES", 4000)
    A, path = gaussian(rng, (80, 60)), tmp_path / "a.nc"
    xarray.DataArray(A, name="A").to_netcdf(path, encoding={"A": {"chunksizes": (80, 7)}})
    with xarray.open_dataarray(path) as lazy:
        tiles = [tile.copy() for _, _, tile in as_source(lazy).tiles("")]
    assert {tile.shape for tile in tiles} == {(80, 7), (80, 4)}
    assert np.array_equal(np.hstack(tiles), A)


def test_a_dask_array_of_unknown_shape():
    lazy = dask.array.ones((4, 3))
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        cyarp.row_id(lazy[lazy[:, 0] > 0], 1)


def test_a_frame_with_any_column_names(rng):
    names = ["chunks", "dtype", "matvec", "chunking", "scale_factor", "compute"]
    frame = pd.DataFrame(low_rank(rng, 20, 6, 2), columns=names)
    result = cyarp.row_id(frame, 2, rng=0)
    assert_exact(frame.to_numpy(), 2, result.indices, result.W)
    assert len(cyarp.volume_sample(frame, 2, rng=0)) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's mlock")
def test_a_memmap_with_locked_pages(tmp_path, rng):
    np.save(tmp_path / "a.npy", low_rank(rng, 30, 20, 3))
    A = np.load(tmp_path / "a.npy", mmap_mode="r")
    if ctypes.CDLL(None).mlock(ctypes.c_void_p(A.ctypes.data), ctypes.c_size_t(A.nbytes)):
        pytest.skip("this process may not lock memory")
    assert_stands_for(A, A, 3)


@pytest.mark.parametrize("form", [sp.csr_array, sp.coo_matrix])
def test_sparse_operands(form, rng):
    A = low_rank(rng, 30, 20, 3) * (rng.random((30, 1)) < 0.5)
    S, X = sp.csr_array(A), gaussian(rng, (20, 30)) * (rng.random((20, 30)) < 0.3)
    rows, columns, both = (f(S, 3, rng=0) for f in (cyarp.row_id, cyarp.column_id, cyarp.cur))
    for product, expected in [
        (rows.interpolate(form(S[rows.indices])), A),
        (columns.interpolate(form(S[:, columns.indices])), A),
        (both @ form(X), A @ X),
        (form(X) @ both, X @ A),
        (both @ sp.coo_array(X[:, 0]), A @ X[:, 0]),
        (cyarp.incremental_qr(form(X[:, :20])).applyQtfull(form(X[:, :20])).diagonal(), None),
    ]:
        assert type(product) is np.ndarray
        expected = np.linalg.qr(X[:, :20]).R.diagonal() if expected is None else expected
        assert np.allclose(product, expected)
    with pytest.raises(ValueError, match="X must be a vector or matrix with 20 rows"):
        both @ form(A)


def test_a_matvec_gets_one_dimensional_vectors(rng):
    B = low_rank(rng, 60, 40, 4)
    A = B @ np.fft.fft(np.eye(40))
    given = LinearOperator(
        A.shape, lambda v: B @ np.fft.fft(v), lambda v: 40 * np.fft.ifft(B.T @ v), dtype=complex
    )
    for operator, expected in [(given, A), (2 * given, 2 * A), (given.H, A.conj().T)]:
        for method in (None, "projarp"):
            both = cyarp.cur(operator, 4, method=method, rng=0)
            assert np.allclose(both.toarray(), expected)
