"""What test_mpi.py runs under mpiexec. Every rank builds the whole matrix, and passes its share."""

import pickle
import sys
import tempfile
import warnings
from functools import partial
from itertools import cycle, product
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from mpi4py import MPI
from scipy.sparse.linalg import LinearOperator

import cyarp
import cyarp.mpi
from cyarp._cli import gallery
from cyarp._engine import block as qr
from forms import FORMS, Metered
from helpers import (
    FALSE_ALARM,
    ROOT,
    assert_exact,
    assert_valid,
    error,
    gaussian,
    low_rank,
    p_value,
    plateau,
    volume_law,
    with_spectrum,
)

sys.path.append(str(ROOT / "benchmarks"))
from traffic import CountingComm, modelled_bytes

world = MPI.COMM_WORLD
LIMIT = qr.MAX_ENTRIES  # lifted for all checks but one, so that the default sketches
METHODS = [None, "arp", "skarp", "projarp"]


def share(A, cuts=None, comm=world):
    m = A.shape[0]
    edges = [0, *(cuts or [m // 2, 3 * m // 4])[: comm.size - 1], m]
    return A[edges[comm.rank] : edges[comm.rank + 1]]


def whole(result, comm=world):
    assert all(np.array_equal(idx, result.indices) for idx in comm.allgather(result.indices))
    return result.indices, np.vstack(comm.allgather(result.W))


def check_the_serial_result_for_the_same_seed(rng):
    for A, k in [
        (gaussian(rng, (60, 50), complex), 7),
        (gallery.dense_matrix(1500, 200), 40),
        (gallery.sparse_matrix(6000, 200), 40),
        (gallery.kernel_matrix(30), 30),
        (with_spectrum(rng, 6000, 30, 0.8 ** np.arange(30)), 7),  # tall enough for a sample
    ]:
        m = A.shape[0]
        constrained = {"keep": [45, 4], "exclude": np.arange(m) % 3 == 2}
        for options in [
            *({"method": m} for m in METHODS),
            {"method": "skarp", "oversample": 5, "power_iters": 1},
            {"power_iters": 1, "iteration": "krylov"},
            {"method": "projarp", "refine": True},
            constrained,
            constrained | {"method": "skarp"},
        ]:
            serial = cyarp.row_id(A, k, rng=3, **options)
            for cuts in (None, [0, 3], [m - 2, m]):
                result = cyarp.mpi.row_id(share(A, cuts), k, rng=3 + world.rank, **options)
                X = gaussian(rng, (k, 2))
                assert np.allclose(result.interpolate(X), result.W @ X)
                idx, W = whole(result)
                assert np.array_equal(idx, serial.indices)
                assert np.allclose(W, serial.W, atol=1e-6)
                assert result.error_estimate == pytest.approx(serial.error_estimate, rel=1e-6)
                assert result.shape == A.shape


def check_small_matrices_go_to_the_leader(rng):
    A = with_spectrum(rng, 60, 50, 0.5 ** np.arange(50), complex)
    for options in ({"rtol": 1e-5}, {"rank": 7, "keep": [45], "exclude": [0, 59]}):
        serial = cyarp.row_id(A, **options)
        for cuts, name in product((None, [0, 3]), ("C order", "CSR", "solver", "HDF5")):
            local = share(A, cuts)
            local = FORMS[name](local, rng) if world.rank != 1 and len(local) else local
            result = cyarp.mpi.row_id(local, **options)
            assert all(map(np.array_equal, whole(result), (serial.indices, serial.W)))
    with pytest.raises(ValueError, match="A_local must hold only finite"):
        cyarp.mpi.row_id(A * (1 if world.rank else np.nan), 3)
    with pytest.raises(OSError, match="disk is gone"):
        cyarp.mpi.row_id(np.eye(6) if world.rank else FailingDisk(0), 3)


def check_the_law(rng):
    X = gaussian(rng, (6, 2), complex) * np.arange(1, 7)[:, None]
    A = X @ gaussian(rng, (2, 5))
    draws = [
        cyarp.mpi.row_id(share(A, [1, 4]), 2, method="arp", rng=seed).indices for seed in range(400)
    ]
    assert p_value(draws, volume_law(X, 2)) > FALSE_ALARM


def check_hard_matrices(rng):
    few_columns = np.zeros((40, 60))
    few_columns[:, :12] = gaussian(rng, (40, 12))
    for A in (
        few_columns,
        np.ones((40, 30), "f"),
        np.zeros((40, 30)),
        1e200 * low_rank(rng, 12, 30, 12),
    ):
        for method in METHODS:
            for seed in range(4):
                local = share(A, [0, 5])
                local = sp.csr_array(local) if (seed + world.rank) % 3 == 0 or seed == 1 else local
                assert_exact(A, 12, *whole(cyarp.mpi.row_id(local, 12, method=method, rng=seed)))


def check_spectral_tolerances(rng):
    A = with_spectrum(rng, 300, 200, 1 / np.arange(1, 201))
    for method in METHODS:
        for local in (share(A, [0, 3]), sp.csr_array(share(A))):
            indices, W = whole(cyarp.mpi.row_id(local, rtol=0.1, norm=2, method=method, rng=0))
            assert len(indices) < 40
            assert np.linalg.norm(A - W @ A[indices], 2) <= 0.1


def check_tolerances(rng):
    for A, rtol in [
        (with_spectrum(rng, 300, 400, 0.8 ** np.arange(300)), 1e-9),
        (gaussian(rng, (90, 70)), 0.8),
        (gallery.sparse_matrix(3000, 100), 1e-3),
        (sp.csr_array(gallery.dense_matrix(300, 400) * (rng.random((300, 400)) < 0.02)), 1e-3),
        (np.zeros((9, 5)), 0.1),
    ]:
        for method in METHODS:
            for cuts in (None, [0, 3]):
                result = cyarp.mpi.row_id(share(A, cuts), rtol=rtol, method=method, rng=0)
                assert result.converged
                assert error(A, *whole(result)) <= rtol
    A = gallery.dense_matrix(300, 400)
    mixed = share(A) if world.rank else sp.csr_array(share(A))
    for method in METHODS:
        assert error(A, *whole(cyarp.mpi.row_id(mixed, rtol=3e-3, method=method, rng=0))) <= 3e-3
    A, rtol, needed = plateau(rng, float)
    for cuts in (None, [0, 3]):
        result = cyarp.mpi.row_id(share(A, cuts), rtol=rtol, method="projarp", rng=0)
        assert result.rank <= 1.25 * needed + 5
        assert error(A, *whole(result)) <= rtol
    mixed = share(A) if world.rank else sp.csr_array(share(A))
    assert error(A, *whole(cyarp.mpi.row_id(mixed, rtol=rtol, method="projarp", rng=0))) <= rtol
    with pytest.warns(cyarp.ToleranceWarning):
        assert not cyarp.mpi.row_id(share(np.eye(20)), 3, rtol=1e-3).converged


def check_empty_blocks_and_mixed_sources(rng):
    for shape in [(0, 4), (3, 0)]:
        assert cyarp.mpi.row_id(np.empty(shape), rtol=0.1).W.shape == (shape[0], 0)
    A = with_spectrum(rng, 260, 1100, 0.6 ** np.arange(60))
    A *= rng.random((260, 1)) < 0.8
    kinds = [FORMS[name] for name in ("C order", "CSR", "operator", "HDF5")]
    kinds.append(lambda A, rng: LinearOperator(A.shape, A.dot, matmat=A.dot, dtype=A.dtype))
    calls = cycle(product(METHODS, [{"rtol": 1e-3}, {"rank": 28}, {"rtol": 1e-10}]))
    for pair, _ in product(product(kinds, repeat=2), range(5)):
        empty, (method, options) = rng.integers(3 if world.size == 3 else 5), next(calls)
        heights = np.where(np.arange(world.size) == empty, world.size == 1, 1).cumsum()
        local = share(A, (260 * heights // heights[-1]).tolist())
        local = (
            pair[heights[world.rank] % 2](local, np.random.default_rng(0)) if len(local) else local
        )
        try:
            result = cyarp.mpi.row_id(local, method=method, rng=0, **options)
        except TypeError:
            if method != "projarp" or kinds[-1] not in pair:
                raise
        else:
            assert error(A, *whole(result)) <= options.get("rtol", 1e-3)


class SmallMessages(MPI.Intracomm):
    """An MPI before 4.0, whose limit of 2 GiB is cut to where a test can pass it."""

    limit = 20_000

    def _refusing(name):
        def call(self, value=None):
            assert len(pickle.dumps(value)) <= self.limit, name
            return getattr(MPI.Intracomm, name)(self, value)

        return call

    bcast, gather, scatter, allgather = map(_refusing, ["bcast", "gather", "scatter", "allgather"])

    def Reduce(self, term, total):
        assert term.size <= self.limit
        super().Reduce(term, total)


def check_messages_beyond_the_limit_on_counts(rng):
    A = low_rank(rng, 300, 900, 80)
    with mock.patch("cyarp._teams.mpi.MAX_COUNT", SmallMessages.limit):
        for method in METHODS:
            result = cyarp.mpi.row_id(share(A), 80, comm=SmallMessages(world), method=method, rng=0)
            assert_exact(A, 80, *whole(result))


def check_the_bound_on_w(rng):
    A = gallery.kernel_matrix(30)
    with mock.patch("cyarp._engine.sample.BASE", 0):
        for form in (np.asarray, sp.csr_array):
            for options in ({"rank": 30}, {"rtol": 0.03}):
                result = cyarp.mpi.row_id(form(share(A, [0, 400])), rng=0, **options)
                idx, W = whole(result)
                assert_valid(A, result.rank, idx, W)
                assert abs(W).max() <= 2
                assert error(A, idx, W) <= options.get("rtol", 0.1)


def check_rare_rows(rng):
    A = low_rank(rng, 6000, 40, 4)
    A[[5, 3100, 5990]] += 1e-4 * gaussian(rng, (3, 40))
    for local in (share(A), share(A, [0, 7]), share(A) if world.rank else sp.csr_array(share(A))):
        for options in ({"rank": 7}, {"rtol": 1e-11}):
            assert_exact(A, 7, *whole(cyarp.mpi.row_id(local, rng=0, **options)))


def check_disk_labels_and_communicators(rng):
    A = low_rank(rng, 80, 30, 5)
    with tempfile.TemporaryDirectory() as folder, h5py.File(Path(folder, "a.h5"), "w") as file:
        stored = file.create_dataset("A", data=share(A))
        assert_exact(A, 5, *whole(cyarp.mpi.row_id(stored, 5, method="projarp")))
    frame = pd.DataFrame(A, [f"row {i}" for i in range(80)])
    result = cyarp.mpi.row_id(share(frame), 5, rng=np.random.MT19937(0))
    assert list(result.labels) == [f"row {i}" for i in result.indices]
    local = share(frame, [0, 5]) if world.rank or world.size == 1 else np.empty((0, 30))
    result = cyarp.mpi.row_id(local, 5, keep=["row 79", "row 2"], exclude=frame.index[6:77])
    assert result.indices[:2].tolist() == [79, 2]
    assert not set(result.indices) & set(range(6, 77))
    with pytest.raises(ValueError, match="'row 80', which labels none"):
        cyarp.mpi.row_id(local, 5, keep=["row 80"])
    half = world.Split(world.rank % 2)
    A = A[: 80 - 30 * (world.rank % 2)]
    assert_exact(A, 5, *whole(cyarp.mpi.row_id(share(A, comm=half), 5, comm=half), half))
    with pytest.raises(TypeError, match="comm must be"):
        cyarp.mpi.row_id(A, 5, comm=MPI.COMM_NULL)


def check_files_that_are_read_again(rng):
    A = with_spectrum(rng, 9000, 40, 0.7 ** np.arange(40))
    A[[5, 8990]] += 1e-3 * gaussian(rng, (2, 40))
    constrained = {"keep": [8000, 4], "exclude": np.arange(5, 7000)}
    with (
        mock.patch("cyarp._sources.tiled.TILE_BYTES", 1 << 19),
        mock.patch("cyarp._base.machine.memory_limit", return_value=A.nbytes),
    ):
        for options, cuts in product(
            [
                *({"method": m} for m in METHODS),
                {"power_iters": 1},
                constrained,
                constrained | {"method": "skarp"},
            ],
            (None, [0, 3]),
        ):
            serial, local = cyarp.row_id(A, 12, rng=3, **options), Metered(share(A, cuts))
            indices, W = whole(cyarp.mpi.row_id(local, 12, rng=3, **options))
            assert np.array_equal(indices, serial.indices)
            assert np.allclose(W, serial.W, atol=1e-6)
            assert local.passes > 3 or not len(local.A)
        local = Metered(share(A, [0, 4000]))
        for options in ({"norm": 2}, {"method": "skarp"}, {}):
            indices, W = whole(cyarp.mpi.row_id(local, rtol=0.1, rng=0, **options))
            norm = partial(np.linalg.norm, ord=options.get("norm"))
            assert norm(A - W @ A[indices]) <= 0.1 * norm(A)
        twice = A[:, [0, 0, 1, 1] * 10]
        for local in (Metered(share(twice, [0, 3])), share(twice)):
            local = local if world.rank else Metered(getattr(local, "A", local))
            assert_exact(twice, 5, *whole(cyarp.mpi.row_id(local, 5, method="arp", rng=0)))
        with pytest.raises(MemoryError, match="W would take"):
            cyarp.mpi.row_id(Metered(A[:99] if world.rank else np.vstack([A, A])), 30)
    with mock.patch("cyarp._uses.tall.SHARE", 0):
        for method, reads in product((None, "projarp"), range(8)):
            with pytest.raises(OSError, match="disk is gone"):
                cyarp.mpi.row_id(FailingDisk(99 if world.rank else reads), 2, method=method)


class FailingDisk:
    shape, dtype, chunks = (10, 6), np.dtype(float), None

    def __init__(self, good_reads):
        self.good_reads = good_reads

    def __getitem__(self, key):
        self.good_reads -= 1
        if self.good_reads < 0:
            raise OSError("the disk is gone")
        return 1e3 * np.eye(10, 6)[key]


def check_bad_input_on_one_rank_raises_on_all(rng):
    good = {"A_local": gaussian(rng, (10, 6)), "rank": 2, "method": "projarp", "rng": 0}
    cases = [
        ({"A_local": np.full((10, 6), np.nan)}, ValueError, "A_local must hold only finite"),
        ({"A_local": np.ones(6)}, ValueError, "two-dimensional"),
        ({"A_local": [["a"]]}, TypeError, "must hold booleans"),
        ({"rank": 7}, ValueError, "rank must be an integer"),
        ({"method": "rpqr"}, ValueError, "method must be one of"),
        *(({"A_local": FailingDisk(reads)}, OSError, "disk is gone") for reads in (0, 1, 3)),
    ]
    if world.size > 1:
        cases += [
            ({"A_local": np.ones((10, 5))}, ValueError, "width of A_local must be the same"),
            ({"A_local": np.ones((10, 6), "f")}, ValueError, "dtype of A_local must be the same"),
            ({"keep": [1]}, ValueError, "keep must be the same"),
            ({"exclude": [1]}, ValueError, "exclude must be the same"),
            ({"refine": True}, ValueError, "refine must be the same"),
            ({"rank": 3}, ValueError, "rank must be the same"),
            ({"rtol": 0.1}, ValueError, "rtol, atol. must be the same"),
        ]
    for bad, kind, message in cases:
        with pytest.raises(kind, match=message):
            cyarp.mpi.row_id(**(good | bad if world.rank == world.size - 1 else good))
    with pytest.raises(ValueError, match="rows on at least one rank"):
        cyarp.mpi.row_id(np.empty((0, 4)), 1)


def check_traffic_follows_the_model_whatever_m(rng):
    for method in METHODS:
        for m in (6000, 30_000):
            comm = CountingComm(world)
            cyarp.mpi.row_id(share(gaussian(rng, (m, 150))), 40, comm=comm, method=method, rng=0)
            counted = world.allreduce(comm.received)
            model = modelled_bytes(method, 150, 40, world.size)
            assert 0.7 * model <= counted <= 1.3 * model, (method, m, counted, model)


if __name__ == "__main__":
    warnings.simplefilter("error")
    for name, check in list(globals().items()):
        if name.startswith("check_"):
            with mock.patch.object(qr, "MAX_ENTRIES", 0 if "small" not in name else LIMIT):
                check(np.random.default_rng(0))
            if not world.rank:
                print(name, flush=True)
