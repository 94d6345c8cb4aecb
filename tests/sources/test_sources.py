"""Operators and on-disk arrays give the in-memory result, at the documented cost."""

import sys
import threading
from dataclasses import FrozenInstanceError
from itertools import pairwise

import h5py
import numpy as np
import pytest
import scipy.sparse as sp
import zarr
from scipy.sparse.linalg import LinearOperator

import cyarp
from cyarp._base import threads
from cyarp._sources import as_source, stores, tiled
from forms import Counted
from helpers import ID_METHODS, assert_exact, error, gaussian, low_rank, plateau, python, succeeded

pytestmark = pytest.mark.usefixtures("sketching")


def assert_same(result, expected):
    assert np.array_equal(result.indices, expected.indices)
    assert np.allclose(result.W, expected.W, atol=1e-8)


@pytest.mark.parametrize("method", ID_METHODS)
@pytest.mark.parametrize("dtype", [float, complex])
def test_an_operator_matches_its_matrix(method, dtype, rng):
    A = gaussian(rng, (70, 300), dtype)
    for function in (cyarp.row_id, cyarp.column_id):
        result, expected = (function(M, 9, method=method, rng=0) for M in (Counted(A), A))
        assert_same(result, expected)
        assert result.error_estimate == pytest.approx(expected.error_estimate, rel=0.1)
    assert np.allclose(*(cyarp.cur(M, 5, rng=0).toarray() for M in (Counted(A), A)))


@pytest.mark.parametrize(
    ("options", "forward", "backward"),
    [
        ({"rank": 50}, 190 + 1, 0),
        ({"rank": 50, "method": "projarp", "refine": True}, 240 + 33, 50),
        ({"method": "arp", "power_iters": 1, "iteration": "krylov"}, 200 + 33, 150),
        ({"method": "arp"}, 100 + 33, 0),
        ({"method": "skarp"}, 300 + 33, 0),
        ({"method": "projarp"}, 200 + 33, 100),
        ({"method": "skqr"}, 400 + 33, 0),
        ({"method": "arp", "oversample": 7, "power_iters": 2}, 3 * 107 + 33, 2 * 107),
    ],
)
def test_the_documented_numbers_of_products(options, forward, backward, rng):
    operator = Counted(gaussian(rng, (150, 600)))
    result = cyarp.row_id(operator, rng=0, **{"rank": 100} | options)
    result.interpolate(np.ones(result.rank))
    assert (operator.forward, operator.backward) == (forward, backward)


def test_a_missing_adjoint_is_named(rng):
    A = low_rank(rng, 400, 300, 3)
    operator = LinearOperator(A.shape, A.dot)
    assert_exact(A, 5, *cyarp.arp(operator, 5, [], "sketchy", rng=0))
    for call in (
        lambda: cyarp.row_id(operator, 3, method="projarp"),
        lambda: cyarp.row_id(operator, 3, power_iters=1),
        lambda: cyarp.column_id(operator, 3),
        lambda: cyarp.acc_rpqr(operator, 3),
    ):
        with pytest.raises(TypeError, match=r"without an adjoint.* define rmatvec"):
            call()


def test_a_faulty_operator_is_refused():
    for matvec, message in [(lambda x: x * np.nan, "finite"), (lambda x: x * 1j, "fit its dtype")]:
        with pytest.raises(ValueError, match=message):
            cyarp.row_id(LinearOperator((4, 4), matvec, dtype=float), 2)


@pytest.fixture(params=["memmap C", "memmap F", "h5py", "h5py chunks", "h5py swapped", "zarr"])
def store(request, tmp_path, monkeypatch):
    monkeypatch.setattr(tiled, "TILE_BYTES", 40_000)
    monkeypatch.setattr(tiled, "BAND_BYTES", 80_000)
    monkeypatch.setattr(tiled, "MIN_SIDE", 24)
    with h5py.File(tmp_path / "a.h5", "w") as file:

        def write(A):
            if request.param.startswith("memmap"):
                np.save(tmp_path / "a.npy", np.asarray(A, order=request.param[-1]))
                return np.load(tmp_path / "a.npy", mmap_mode="r")
            if request.param == "zarr":
                return zarr.array(A, chunks=(90, 50))
            if request.param == "h5py swapped":
                A = A.astype(A.dtype.newbyteorder())
            chunks = (32, 40) if request.param == "h5py chunks" else None
            return file.create_dataset("A", data=A, chunks=chunks)

        yield write


def test_an_array_on_disk_matches_memory(store, rng):
    A = gaussian(rng, (170, 130), complex)
    stored = store(A)
    for function in (cyarp.row_id, cyarp.column_id):
        for options in ({}, {"method": "projarp", "power_iters": 1}, {"method": "rpqr"}):
            assert_same(*(function(M, 6, rng=0, **options) for M in (stored, A)))
        assert_same(*(function(M, rtol=0.8, rng=0) for M in (stored, A)))


@pytest.mark.parametrize(
    ("function", "flip"), [(cyarp.row_id, np.asarray), (cyarp.column_id, np.transpose)]
)
def test_a_plateau_on_disk_is_measured_in_tiles(function, flip, store, rng):
    A, rtol, needed = plateau(rng, float, 200, 200)
    result = function(store(flip(A)), rtol=rtol, method="projarp", rng=0)
    assert result.rank <= 1.25 * needed + 5
    assert 0.99 < result.error_estimate / error(A, result.indices, flip(result.W)) < 1.01


def test_reading_ahead_leaves_the_tile_before_intact(store, rng, monkeypatch):
    A = gaussian(rng, (170, 130))
    stored, expected = store(A), cyarp.row_id(A, 6, rng=0)
    monkeypatch.setattr(threads, "_requested", 2)
    assert_same(cyarp.row_id(stored, 6, rng=0), expected)
    # The same without the race: a tile must outlast the read of the next.
    source = tiled.TiledSource(stored, A.dtype, False)
    for (rows, columns, tile), _ in pairwise(source.tiles("")):
        assert np.array_equal(tile, A[rows, columns])


def test_one_pass_reads_each_entry_once_in_whole_chunks(store, rng, monkeypatch):
    stored, reads, read = store(rng.integers(0, 99, (170, 130))), [], tiled.TiledSource._read
    monkeypatch.setattr(
        tiled.TiledSource, "_read", lambda self, *tile: reads.append(tile) or read(self, *tile)
    )
    down, across = getattr(stored, "chunks", None) or (1, 1)
    for function in (cyarp.row_id, cyarp.column_id):
        for method in (None, "arp", "skarp"):
            reads.clear()
            result = function(stored, 6, method=method, rng=0)
            assert result.error_estimate > 0
            assert np.isfinite(result.W).all()
            counts = np.zeros((170, 130))
            for rows, columns, _ in reads:
                counts[rows, columns] += 1
                assert rows.start % down == columns.start % across == 0
                assert counts[rows, columns].nbytes <= 40_000
            assert (counts == 1).all()


@pytest.mark.parametrize("order", "CF")
def test_a_file_that_is_read_across_its_lines_is_fetched_in_order(
    order, tmp_path, rng, monkeypatch
):
    monkeypatch.setattr(tiled, "TILE_BYTES", 8000)
    monkeypatch.setattr(tiled, "BAND_BYTES", 32_000)
    monkeypatch.setattr(tiled, "MIN_SIDE", 12)
    monkeypatch.setattr(stores, "PIECE_BYTES", 8000)
    fetched, finished = [], threading.Event()

    def release(a, *key):
        if a.ndim == 1:
            fetched.append(key[0])
            if key[0].stop == A.size:
                finished.set()

    monkeypatch.setattr(stores, "release", release)
    A = gaussian(rng, (300, 100))
    np.save(tmp_path / "a.npy", np.asarray(A, order=order))
    source = as_source(np.load(tmp_path / "a.npy", mmap_mode="r"))
    source, A = (source, A) if order == "F" else (source.transposed(), A.T)
    for rows, columns, tile in source.tiles(""):
        assert np.array_equal(tile, A[rows, columns])
        if (rows.stop, columns.stop) == A.shape:
            assert finished.wait(60)
    assert fetched == threads.spans(A.size, 1000)
    assert not [thread for thread in threading.enumerate() if "cyarp" in thread.name]


def test_changes_to_a_copy_on_write_map_survive(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((600, 20)))
    A = np.load(tmp_path / "a.npy", mmap_mode="c")
    A[500, 3] = 1
    assert cyarp.select_rows(A, 1) == [500]
    assert A[500, 3] == 1


def test_progress(capsys, monkeypatch):
    expected = cyarp.row_id(np.eye(50), 3, rng=0)
    assert capsys.readouterr().err == ""
    assert_same(cyarp.row_id(np.eye(50), 3, progress=True, rng=0), expected)
    assert "sketching" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match=r'pip install ".\[progress\]"'):
        cyarp.row_id(np.eye(50), 3, progress=True)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's memory accounting")
@pytest.mark.thorough
def test_more_than_2_to_the_31_entries():
    """Untouched zero pages cost no memory. The only nonzeros lie beyond offset 2^31."""
    script = """if True:
        import mmap, numpy as np, cyarp
        m, n = 66_000, 32_768
        pages = mmap.mmap(-1, 4 * m * n, mmap.MAP_PRIVATE | getattr(mmap, "MAP_NORESERVE", 0x4000))
        A = np.frombuffer(pages, np.float32).reshape(m, n)
        A[65_990, 5], A[65_999, n - 1] = 1, 2
        print(sorted(cyarp.select_rows(A, 2, oversample=8, rng=0).tolist()))
    """
    assert succeeded(python("-c", script)) == "[65990, 65999]\n"


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's memory accounting")
def test_a_mapped_file_does_not_stay_resident():
    script = """if True:
        import re, numpy as np, cyarp
        def peak(): return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
        A = np.lib.format.open_memmap("a.npy", "w+", float, (10_000, 5000))
        before = peak()
        cyarp.row_id(A, 5, rng=0)
        cyarp.column_id(A, 5, method="projarp", rng=0)
        print((peak() - before) * 1024 / A.nbytes)
    """
    assert float(succeeded(python("-c", script))) < 0.25


def test_a_source_is_never_changed():
    A = np.diag([1.0, 0, 2])
    for stored in (A, A[::-1], sp.csr_array(A), Counted(A)):
        source = as_source(stored, "B")
        with pytest.raises(FrozenInstanceError):
            source.name = "C"
        compacted = source.compacted(1)
        assert (source.team.height, source.transposed().name) == (3, "B")
        assert compacted.team.height == (2 if sp.issparse(stored) else 3)


def test_a_matvec_that_is_written_for_one_column(rng):
    A = rng.random((40, 6)) @ rng.random((6, 30))
    operator = LinearOperator(A.shape, lambda v: A @ v[:, 0], lambda v: A.T @ v[:, 0], dtype=float)
    result = cyarp.row_id(operator, 6, method="projarp", rng=0)
    assert np.allclose(result.W @ A[result.indices], A)
