"""Tall matrices that are never held: on disk beyond the memory, and as Dask arrays."""

import pickle
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist

import cyarp
import cyarp.dask
from cyarp._cli.main import main
from forms import STORED, Metered, Store
from helpers import (
    FALSE_ALARM,
    error,
    every_dtype,
    gaussian,
    low_rank,
    p_value,
    volume_law,
    with_spectrum,
)


@pytest.fixture
def memory(monkeypatch):
    """Set how many bytes the process may use."""
    monkeypatch.setattr("cyarp._sources.tiled.TILE_BYTES", 1 << 20)
    return lambda count: monkeypatch.setattr("cyarp._base.machine.memory_limit", lambda: count)


@pytest.fixture(autouse=True)
def serial():
    with dask.config.set(scheduler="synchronous"):
        yield


def peak(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def with_rare_rows(rng, m, n):
    A = low_rank(rng, m, n, 6)
    A[[500, 2500, 7500]] += 1e-3 * rng.standard_normal((3, n))
    return A


MATRICES = {
    "smooth": lambda rng, m, n: 1 / (rng.random((m, 1)) + rng.random(n) + 0.02),
    "slow": lambda rng, m, n: with_spectrum(rng, m, n, 1 / np.arange(1.0, 41), complex),
    "rare rows": with_rare_rows,
    "tiny": lambda rng, m, n: 1e-200 * with_spectrum(rng, m, n, 0.7 ** np.arange(40)),
    "uneven": lambda rng, m, n: gaussian(rng, (m, n)) * rng.random((m, 1)) ** 60,
}
CONSTRAINTS = [{}, {"keep": [7000, 3], "exclude": np.arange(4000, 6500)}]


@pytest.mark.parametrize("n", [50, pytest.param(400, marks=pytest.mark.thorough)])
@pytest.mark.parametrize("kind", MATRICES)
def test_a_seed_selects_the_rows_that_it_does_in_memory(kind, n, rng, memory):
    A = MATRICES[kind](rng, 8000, n)
    memory(2 * A.nbytes // (n // 50))
    for seed, options in enumerate(CONSTRAINTS):
        expected = cyarp.row_id(A, 9, rng=seed, **options)
        by_columns = cyarp.row_id(np.asfortranarray(A), 9, rng=seed, **options)
        on_disk = cyarp.row_id(STORED["HDF5"](A, rng), 9, rng=seed, **options)
        lazy = cyarp.dask.row_id(STORED["dask"](A, rng), 9, rng=seed, **options)
        for result in (by_columns, on_disk, lazy):
            assert np.array_equal(result.indices, expected.indices)
            assert np.allclose(result.W, expected.W, atol=1e-6)
            assert result.error_estimate == pytest.approx(expected.error_estimate, 0.01, 1e-13)


def test_rows_are_swapped_and_mended_as_in_memory(rng, spy):
    swaps = spy(cyarp._engine.bound, "_swapped")
    for seed in range(8):
        A = np.exp(-(cdist(rng.standard_normal((9000, 2)), rng.standard_normal((60, 2))) ** 2) / 8)
        results = [
            cyarp.row_id(A, 20, rng=seed),
            cyarp.dask.row_id(da.from_array(A, 4000), 20, rng=seed),
        ]
        assert np.array_equal(*(result.indices for result in results))
        assert np.allclose(*(result.W for result in results))
        assert abs(results[1].W).max() <= 2
    assert swaps


@every_dtype
@pytest.mark.parametrize(
    "form", ["memmap", "store", pytest.param("dask", marks=pytest.mark.thorough)]
)
def test_a_tolerance_on_disk(form, dtype, rng, memory):
    A = with_spectrum(rng, 330, 6000, 0.7 ** np.arange(60), dtype)
    memory(A.nbytes)
    result = cyarp.column_id(STORED[form](A, rng), rtol=1e-3, rng=0)
    assert (result.W.dtype, type(result.W), result.converged) == (dtype, np.ndarray, True)
    assert result.error_estimate == pytest.approx(error(A.T, result.indices, result.W.T), rel=0.3)
    assert error(A.T, result.indices, result.W.T) <= 1e-3
    assert result.rank <= 26


def test_a_tolerance_on_disk_that_must_be_measured_entry_by_entry(rng, memory):
    A = low_rank(rng, 6000, 300, 4, np.float32)
    memory(A.nbytes)
    result = cyarp.row_id(STORED["memmap"](A, rng), rtol=1.5e-6, rng=0)
    assert result.converged
    assert error(A, result.indices, result.W) <= 1.5e-6


@pytest.mark.parametrize(("n", "passes"), [(50, 4), (300, 5)])
def test_a_file_is_read_again_only_if_its_sketch_would_not_fit(n, passes, rng, memory):
    A = Metered(with_spectrum(rng, 20_000, n, 0.7 ** np.arange(40)))
    sketch = len(A.A) * min(n, 70) * 8
    for limit, call, expected in [
        (4.1 * sketch, cyarp.row_id, 1),
        (3.9 * sketch, cyarp.row_id, passes),
        (3.9 * sketch, cyarp.select_rows, passes - 1),
    ]:
        memory(limit)
        A.passes = 0
        call(A, 10, rng=0)
        assert expected - 1e-9 <= A.passes < expected + 0.1


def test_memory_is_w_and_a_few_numbers_for_each_row(rng, memory, tmp_path):
    (m, n, k), path = (200_000, 50, 20), tmp_path / "A.npy"
    np.save(path, low_rank(rng, m, n, k))
    A, rest = np.load(path, mmap_mode="r"), 4 * 8 * m + (8 << 20)
    memory(A.nbytes)
    assert peak(lambda: cyarp.row_id(A, k, rng=0).W) < 8 * m * k + rest
    assert peak(lambda: cyarp.select_rows(A, k, rng=0)) < rest


FEW_WAYS = [{"method": "arp"}, {"method": "rpqr"}, {"rtol": 0.1, "norm": 2}]
OTHER_WAYS = [
    *({"method": name} for name in ("skarp", "projarp", "skqr")),
    *({"method": name, "refine": True} for name in ("projarp", "skqr", "rpqr")),
    {"method": "arp", "oversample": 3},
    {"power_iters": 1},
    {"method": "skarp", "power_iters": 2, "iteration": "krylov"},
    {"rtol": 0.1, "method": "skarp"},
    {"rtol": 0.1, "method": "projarp", "refine": True},
]
every_other_way = pytest.mark.parametrize(
    "options",
    [*FEW_WAYS, *(pytest.param(x, marks=pytest.mark.thorough) for x in OTHER_WAYS)],
    ids=str,
)


@every_other_way
def test_no_method_holds_a_sketch_that_would_not_fit(options, rng, memory, tmp_path):
    (m, n, k), path = (60_000, 40, 20), tmp_path / "A.npy"
    np.save(path, with_spectrum(rng, m, n, 0.7 ** np.arange(n)))
    A, rest = np.load(path, mmap_mode="r"), 8 * 8 * m + (3 << 20)
    memory(A.nbytes)
    assert peak(lambda: cyarp.select_rows(A, k, rng=0, **options)) < rest < 8 * m * k
    memory(4.2 * 8 * m * (k + 16))  # it would hold a sketch to select from, but not a check too
    assert peak(lambda: cyarp.row_id(A, k, rng=0, **options).W) < 8 * m * k + rest


@every_other_way
@pytest.mark.parametrize(
    ("form", "n"), [("store", 40), pytest.param("dask", 400, marks=pytest.mark.thorough)]
)
def test_every_method_gives_what_it_does_in_memory(options, form, n, rng, memory):
    A = with_spectrum(rng, 8000, n, 0.7 ** np.arange(40), complex)
    memory(8000 * 16 * 14)
    for seed, given in enumerate(CONSTRAINTS):
        expected = cyarp.row_id(A, 14, rng=seed, **given, **options)
        result = cyarp.row_id(STORED[form](A, rng), 14, rng=seed, **given, **options)
        if "rtol" in options:
            order = options.get("norm", "fro")
            missed = np.linalg.norm(A - result.W @ A[result.indices], order)
            assert missed <= 0.1 * np.linalg.norm(A, order)
            assert result.converged
        else:
            assert np.array_equal(result.indices, expected.indices)
            assert np.allclose(result.W, expected.W, atol=1e-6)
            assert result.error_estimate == pytest.approx(expected.error_estimate)


def test_cur_holds_little_beside_its_factors(rng, memory):
    m, k = 200_000, 5
    A = Metered(with_spectrum(rng, m, 50, 0.6 ** np.arange(50), complex))
    memory(A.A.nbytes)
    results = []
    assert peak(lambda: results.append(cyarp.cur(A, k, rng=0))) < 16 * m * (3 * k + 4)
    missed = np.linalg.norm(A.A - results[0].toarray()) / np.linalg.norm(A.A)
    assert results[0].error_estimate == pytest.approx(missed, rel=0.3)


class Unsteady(Metered):
    """Each read rounds differently, as workers on different processors do."""

    def __getitem__(self, key):
        part = super().__getitem__(key)
        rng = np.random.default_rng(int(1e9 * self.passes))
        return part * (1 + 2e-16 * rng.standard_normal(part.shape))


@pytest.mark.parametrize("excluded", [0, 25_000])
def test_a_singular_basis_need_not_round_alike_in_each_pass(excluded, rng, memory):
    A = gaussian(rng, (40_000, 3))[:, [0, 0, 1, 1, 2, 2]] * [1, 1, 1, 0, 1, 1]
    memory(A.nbytes)
    result = cyarp.row_id(Unsteady(A), 6, method="arp", exclude=np.arange(excluded), rng=0)
    assert result.indices.min() >= excluded
    assert error(A, result.indices, result.W) < 1e-12


@pytest.mark.parametrize("excluded", [[], np.arange(0, 20_000, 2)])
def test_directions_that_are_all_rounding_may_change_with_each_pass(excluded, rng, memory):
    memory(20_000 * 8 * 30)
    for seed in range(4):
        A = low_rank(rng, 20_000, 30, 3) * rng.random((20_000, 1)) ** 500
        result = cyarp.row_id(Unsteady(A), 8, method="arp", exclude=excluded, rng=seed)
        assert error(A, result.indices, result.W) < 1e-10


@pytest.mark.thorough
def test_a_volume_sample_of_blocks_has_the_exact_law(rng, memory, monkeypatch):
    X = gaussian(rng, (6, 2), complex) * np.arange(1, 7)[:, None]
    A = Store(X @ gaussian(rng, (2, 5)), (2, 5))
    memory(600)
    monkeypatch.setattr("cyarp._sources.tiled.TILE_BYTES", 400)
    draws = [cyarp.select_rows(A, 2, method="arp", rng=seed) for seed in range(300)]
    assert p_value(draws, volume_law(X, 2)) > FALSE_ALARM


def test_a_w_that_cannot_fit_is_refused_at_once(rng, memory):
    A = Metered(low_rank(rng, 20_000, 40, 10))
    memory(20_000 * 8 * 9)
    with pytest.raises(MemoryError, match=r"1.6 MB at rank 10.*select_rows.*cyarp.dask.row_id"):
        cyarp.row_id(A, 10)
    assert not A.passes
    with pytest.raises(MemoryError, match="select_rows"):
        cyarp.row_id(A, rtol=1e-8)
    assert len(cyarp.select_rows(A, rtol=1e-8)) == 10


@pytest.mark.parametrize("flags", [[], ["--method", "skarp"]])
def test_the_command_needs_no_w_unless_it_writes_it(flags, rng, memory, tmp_path, capsys):
    np.save(path := tmp_path / "A.npy", low_rank(rng, 20_000, 40, 10))
    memory(20_000 * 8 * 9)
    command = ["id", str(path), "-k", "10", "--seed", "0", *flags, "-o"]
    assert not main([*command, str(tmp_path / "rows.csv")])
    assert main([*command, str(tmp_path / "all.npz")])
    assert "Without -o, or with a .csv" in capsys.readouterr().err


@pytest.mark.parametrize("chunks", [(3000, -1), (3000, 25), ((0, 5000, 1, 0, 3999), -1)])
def test_w_is_lazy_and_has_the_row_chunks(chunks, rng):
    A = with_spectrum(rng, 9000, 60, 0.6 ** np.arange(60))
    lazy = da.from_array(A, chunks)
    result = pickle.loads(pickle.dumps(cyarp.dask.row_id(lazy, atol=1e-5, rng=0)))
    assert (type(result.indices), result.shape) == (np.ndarray, A.shape)
    assert result.W.chunks == (lazy.chunks[0], (result.rank,))
    assert np.linalg.norm(A - result.interpolate(A[result.indices]).compute()) <= 1e-5
    assert np.array_equal(result.W.compute()[result.indices], np.eye(result.rank))
    columns = cyarp.dask.column_id(lazy.T, atol=1e-5, rng=0)
    assert np.array_equal(columns.indices, result.indices)
    assert columns.W.chunks == result.W.chunks[::-1]
    assert np.allclose(columns.interpolate(A.T[:, columns.indices]).compute(), A.T, atol=1e-5)


@pytest.mark.parametrize("shape", [(40, 30), (60, 9000), (9000, 60)])
def test_any_shape_and_rank_zero(shape, rng):
    A = low_rank(rng, *shape, 4)
    lazy = da.from_array(A, (shape[0] // 3, shape[1] // 2))
    result = cyarp.dask.row_id(lazy, 3, rng=0)
    assert np.array_equal(result.indices, cyarp.select_rows(A, 3, rng=0))
    assert result.W.chunks[0] == lazy.chunks[0]
    assert cyarp.dask.row_id(0 * lazy, rtol=0.1).W.compute().shape == (shape[0], 0)
    with pytest.warns(cyarp.ToleranceWarning, match="cap"):
        assert not cyarp.dask.row_id(lazy, 2, rtol=1e-6).converged


@pytest.mark.thorough
def test_the_client_holds_nothing_for_each_row():
    def cost(chunks):
        left = da.random.default_rng(0).standard_normal((10_000 * chunks, 3), chunks=(10_000, 3))
        A = left @ np.random.default_rng(0).standard_normal((3, 12))
        return peak(lambda: cyarp.dask.row_id(A, 3, rng=0))

    cost(4)
    assert cost(64) - cost(16) < 48 * 10_000 * 4


@pytest.mark.parametrize("call", [cyarp.row_id, cyarp.dask.row_id])
@pytest.mark.parametrize(
    ("shape", "chunks"),
    [
        ((500, 300), 250),
        ((700, 900), 400),
        ((9000, 100), (2000, 50)),
        ((6000, 900), (2500, -1)),
    ],
)
def test_sparse_chunks(call, shape, chunks, rng):
    S = sp.csr_matrix(sp.random(*shape, density=0.01, random_state=0))
    lazy = da.from_array(S, chunks, asarray=False)
    result = call(lazy, 8, rng=0)
    assert np.array_equal(result.indices, cyarp.select_rows(S, 8, rng=0))
    assert np.allclose(result.W, cyarp.row_id(S, 8, rng=0).W)
    result = call(lazy, rtol=0.9, rng=0)
    assert error(S, result.indices, np.asarray(result.W)) <= 0.9


def test_sparse_chunks_stay_sparse():
    S = sp.csr_matrix(sp.random(4000, 20_000, density=1e-4, random_state=np.random.default_rng(0)))
    lazy = da.from_delayed(dask.delayed(S), S.shape, float)
    for call in (cyarp.row_id, cyarp.dask.column_id):
        assert peak(lambda call=call: call(lazy, 5, rng=0)) < 64e6


@pytest.mark.parametrize("call", [cyarp.row_id, cyarp.column_id, cyarp.dask.row_id])
@pytest.mark.parametrize("shape", [(60, 40), (9000, 400)])
@pytest.mark.parametrize(
    "change",
    [
        lambda b: np.hstack([b] * 3),
        lambda b: np.c_[b, b[:, 0]],
        lambda b: b[1:],
        lambda b: b.ravel(),
        lambda b: b * 1j,
        lambda b: sp.csr_array(b[:, 1:]),
    ],
)
def test_a_chunk_that_is_not_as_declared_is_refused(call, shape, change):
    lazy = da.ones(shape, chunks=(shape[0] // 3, -1)).map_blocks(change, meta=np.empty((0, 0)))
    with pytest.raises(ValueError, match="a chunk of A must have shape"):
        call(lazy, 3)


@pytest.mark.parametrize("call", [cyarp.row_id, cyarp.dask.row_id])
def test_tasks_share_no_operand(call, rng):
    """Any worker that had it would seem a good place for a task, and be sent whole chunks."""
    shares = []

    def scheduler(graph, keys, **options):
        tasks = graph if hasattr(graph, "keys") else graph.__dask_graph__()
        shares.append(max(map(len, dask.core.get_deps(dict(tasks))[1].values())))
        return dask.get(graph, keys)

    with dask.config.set(scheduler=scheduler):
        call(da.from_array(rng.random((6000, 600)), (1500, 300)), 5, rng=0)
    assert max(shares) == 1


def test_bad_input(rng):
    A = rng.random((9000, 40))
    with pytest.raises(TypeError, match=r"Dask array, got ndarray: call dask\.array\.from_array"):
        cyarp.dask.row_id(A, 3)
    A[8000, 5] = np.nan
    with pytest.raises(ValueError, match="only finite"):
        cyarp.dask.row_id(da.from_array(A, 2000), 3)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        cyarp.dask.row_id((lazy := da.from_array(A))[lazy[:, 0] > 0.5], 3)


def test_a_dask_frame_is_taken_with_its_column_labels(rng):
    dd = pytest.importorskip("dask.dataframe")
    frame = pd.DataFrame(low_rank(rng, 50, 4, 2), columns=list("abcd")).assign(e=np.arange(50))
    expected, lazy = cyarp.column_id(frame, 3), dd.from_pandas(frame, 3)
    for call in (cyarp.column_id, cyarp.dask.column_id):
        assert list(call(lazy, 3).labels) == list(expected.labels)
    assert cyarp.row_id(lazy, 3).labels is None
    with pytest.raises(TypeError, match="column 'f' holds"):
        cyarp.row_id(lazy.assign(f="text"), 2)
