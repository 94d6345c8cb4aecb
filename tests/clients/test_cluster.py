"""Dask arrays on a cluster of two worker processes, on the loopback address."""

import os
import signal
import sys

import dask.array
import numpy as np
import pytest
import xarray
import zarr

import cyarp
import cyarp.dask
from cyarp._sources.lazy import LazySource
from helpers import error, plateau, with_spectrum

distributed = pytest.importorskip("distributed")
pytestmark = [
    pytest.mark.thorough,
    pytest.mark.usefixtures("sketching"),
    pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning"),
]


@pytest.fixture
def client():
    """A new one for each test, since a worker that is killed does not always come back."""
    with distributed.Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        yield client


@pytest.fixture
def no_fetching(monkeypatch):
    monkeypatch.setattr(LazySource, "_read", None)


@pytest.mark.usefixtures("client", "no_fetching")
def test_no_chunk_comes_to_the_client(rng, tmp_path):
    A = with_spectrum(rng, 500, 600, 0.8 ** np.arange(60), complex)
    stored = zarr.open_array(
        tmp_path / "a", mode="w", shape=A.shape, chunks=(200, 60), dtype=A.dtype
    )
    stored[:] = A
    lazy = dask.array.from_zarr(stored)
    for given, options in [
        (lazy, {"rank": 9}),
        (lazy.persist(), {"rtol": 1e-3, "norm": 2}),
        (xarray.DataArray(lazy), {"rank": 9, "method": "projarp", "power_iters": 1}),
        (lazy, {"rank": 4, "method": "rpqr"}),
    ]:
        for call in (cyarp.row_id, cyarp.column_id):
            result, expected = call(given, rng=0, **options), call(A, rng=0, **options)
            assert np.array_equal(result.indices, expected.indices)
            assert np.allclose(result.W, expected.W)
    assert np.allclose(*(cyarp.cur(B, 5, rng=0).toarray() for B in (lazy, A)))


@pytest.mark.usefixtures("client")
def test_the_workers_measure_an_error_and_report_bad_entries(rng):
    A, rtol, needed = plateau(rng, float)
    result = cyarp.row_id(dask.array.from_array(A, 150), rtol=rtol, method="projarp", rng=0)
    assert result.rank <= 1.25 * needed + 5
    assert result.error_estimate == pytest.approx(error(A, result.indices, result.W), rel=0.01)
    A[500, 100] = np.nan
    with pytest.raises(ValueError, match="only finite"):
        cyarp.row_id(dask.array.from_array(A, 150), 3, method="skarp")


@pytest.mark.usefixtures("client", "no_fetching")
def test_a_worker_may_die_in_the_middle_of_a_call(rng, tmp_path):
    A, mark = with_spectrum(rng, 400, 400, 0.8 ** np.arange(60)), tmp_path / "killed"

    def deadly(block, block_id=None):
        if block_id == (2, 2) and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    lazy = dask.array.from_array(A, 100).map_blocks(deadly, meta=A[:0, :0])
    assert np.array_equal(*(cyarp.select_rows(B, 9, rng=0) for B in (lazy, A)))
    assert mark.exists()


@pytest.mark.usefixtures("client")
@pytest.mark.parametrize("reads", [0, 2, 4])
def test_a_worker_may_die_in_any_pass_over_a_tall_matrix(reads, rng, tmp_path):
    A, count = with_spectrum(rng, 12_000, 40, 0.7 ** np.arange(40)), tmp_path / "reads"
    count.touch()

    def deadly(block, block_id=None):
        if block_id == (2, 0):
            count.write_text(count.read_text() + "x")
            if len(count.read_text()) == reads + 1:
                os.kill(os.getpid(), signal.SIGKILL)
        return block

    lazy = dask.array.from_array(A, (2000, -1)).map_blocks(deadly, meta=A[:0, :0])
    result, expected = cyarp.dask.row_id(lazy, 9, rng=0), cyarp.row_id(A, 9, rng=0)
    assert len(count.read_text()) > reads + 1
    assert np.array_equal(result.indices, expected.indices)
    assert np.allclose(result.W.compute(), expected.W)


@pytest.mark.usefixtures("client", "no_fetching")
def test_any_method_leaves_a_sketch_that_would_not_fit_on_the_workers(rng, monkeypatch):
    A = with_spectrum(rng, 12_000, 40, 0.7 ** np.arange(40))
    monkeypatch.setattr("cyarp._base.machine.memory_limit", lambda: A.nbytes)
    for k, options in [
        (12, {"method": "arp", "exclude": np.arange(3000)}),
        (3, {"method": "skarp", "power_iters": 1}),  # so small that it takes Householder QR
        (5, {"method": "skqr"}),
        (12, {"rtol": 0.1, "norm": 2}),
    ]:
        lazy = dask.array.from_array(A, (4000, -1))
        result, expected = (cyarp.row_id(B, k, rng=0, **options) for B in (lazy, A))
        assert np.array_equal(result.indices, expected.indices)
        assert np.allclose(result.W, expected.W)


def test_a_matrix_beyond_the_memory_of_all_workers():
    """It has 1.2 GB, and they have 1 GB together. One row alone has the third direction."""
    x = dask.array.linspace(0, 1, 3_000_000, chunks=50_000)[:, None]
    t, place = np.linspace(0, 1, 50), dask.array.arange(3_000_000, chunks=50_000)[:, None]

    def rows(x, place):
        return 1 + x * t + 1e-3 * (place == 1_234_567) * t**2

    A = dask.array.map_blocks(rows, x, place, chunks=(x.chunks[0], (50,)), dtype=float)
    options = {"memory_limit": "500MB", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(n_workers=2, threads_per_worker=1, **options) as client:
        workers = client.run(os.getpid)
        result = cyarp.dask.row_id(A, rtol=1e-10, rng=0)
        assert (result.rank, 1_234_567 in result.indices) == (3, True)
        assert abs(A - result.interpolate(A[result.indices].compute())).max().compute() < 1e-9
        assert client.run(os.getpid) == workers


def test_workers_without_cyarp_send_their_chunks(rng):
    A = with_spectrum(rng, 500, 600, 0.8 ** np.arange(60))
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(n_workers=1, threads_per_worker=1, **options) as client:
        client.run(lambda: sys.modules.update(cyarp=None))
        lazy = dask.array.from_array(A, 200)
        assert np.array_equal(*(cyarp.select_rows(B, 9, rng=0) for B in (lazy, A)))
        with pytest.raises(ImportError, match="needs cyarp on the workers"):
            cyarp.dask.row_id(lazy, 9)
