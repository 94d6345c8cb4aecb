"""Dask arrays on a cluster of two worker processes, on the loopback address."""

import os
import signal

import dask.array
import numpy as np
import pytest
import xarray
import zarr

import cyarp
from cyarp._sources.tiled import TiledSource
from helpers import error, plateau, with_spectrum

distributed = pytest.importorskip("distributed")
pytestmark = [
    pytest.mark.thorough,
    pytest.mark.usefixtures("sketching"),
    pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning"),
]


@pytest.fixture(scope="module")
def client():
    with distributed.Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        yield client


@pytest.fixture
def no_fetching(monkeypatch):
    monkeypatch.delattr(TiledSource, "_read")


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
