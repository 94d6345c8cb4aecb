"""Threads, fork and Ctrl-C."""

import os
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import cyarp
from cyarp._base import threads
from cyarp._cli import gallery
from helpers import METHODS, gaussian, python, succeeded


@pytest.fixture(autouse=True)
def restore_thread_count():
    yield
    cyarp.set_num_threads(None)


def same(first, second):
    return all(map(np.array_equal, first, second))


def test_results_do_not_depend_on_the_thread_count(rng, spy, monkeypatch):
    monkeypatch.setattr(threads, "CHUNK_WORK", 5000)
    started = spy(threading.Thread, "start")
    A = gaussian(rng, (1500, 200))
    for stored in (A, np.asfortranarray(A), gallery.sparse_matrix(20_000, 300)):
        results = []
        for count in (1, 2, 5):
            started.clear()
            cyarp.set_num_threads(count)
            results.append(cyarp.arp(stored, 70, [], "sketchy", rng=0))
            assert bool(started) == (count > 1)
        assert same(results[0], results[1])
        assert same(results[0], results[2])


def test_small_problems_start_no_threads(rng, spy):
    started = spy(threading.Thread, "start")
    cyarp.set_num_threads(8)
    cyarp.row_id(gaussian(rng, (500, 500)), 10, rng=0)
    assert not started


def test_a_count_must_be_positive():
    with pytest.raises(ValueError, match="count must be an integer at least 1"):
        cyarp.set_num_threads(0)


def test_a_failure_in_a_helper_thread_reaches_the_caller():
    cyarp.set_num_threads(3)
    with pytest.raises(ZeroDivisionError):
        threads.map_spans(lambda rows: 1 / (rows.stop - 100), 100, 1e9)


def test_reading_ahead_overlaps_the_task_by_exactly_one_item():
    cyarp.set_num_threads(2)
    produced, finished = [threading.Event() for _ in range(6)], []

    def items():
        for number in range(5):
            assert len(finished) >= number - 1  # or a reader's two buffers would not be enough
            produced[number].set()
            yield number
        produced[5].set()

    def task(number):
        assert produced[number + 1].wait(60)
        finished.append(number)
        return -number

    assert threads.map_behind(task, items()) == [0, -1, -2, -3, -4]


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("items", [[0, 1, 2], [2, 1, 0]])
def test_a_failure_behind_the_reader_reaches_the_caller(count, items):
    cyarp.set_num_threads(count)
    with pytest.raises(ZeroDivisionError):
        threads.map_behind(lambda item: 1 / item, items)
    with pytest.raises(ZeroDivisionError):
        threads.map_behind(abs, (1 / item for item in items))


def test_calls_from_several_threads(rng):
    A = gaussian(rng, (600, 200))
    calls = [(method, seed) for method in METHODS.values() for seed in range(2)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda call: call[0](A, 50, call[1]), calls))
        shared = list(pool.map(lambda _: cyarp.arp(A, 50, rng=rng)[0], range(8)))
    for (method, seed), (idx, W) in zip(calls, together, strict=True):
        alone = method(A, 50, seed)
        assert np.array_equal(idx, alone[0])
        assert np.allclose(W, alone[1])
    assert len({tuple(idx) for idx in shared}) == 8


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="needs free threading")
def test_the_gil_stays_off(monkeypatch):
    monkeypatch.delenv("PYTHON_GIL", raising=False)
    assert succeeded(python("-c", "import sys, cyarp; print(sys._is_gil_enabled())")) == "False\n"


def at_once(task, count=8):
    """The results of threads that all start on the task at the same moment."""
    barrier = threading.Barrier(count)

    def started(_):
        barrier.wait(60)
        return task()

    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(started, range(count)))


def test_threads_race_for_what_a_shared_object_caches(rng):
    S, X, b = gallery.sparse_matrix(600, 200), gaussian(rng, (300, 2)), gaussian(rng, 300)
    uses = [
        (lambda: cyarp.row_id(S, 8, method="skarp", rng=0), lambda r: r.interpolate(b[:8]) @ r.W),
        (lambda: cyarp.cur(S, 8, rng=0), lambda r: r.toarray()),
        (lambda: cyarp.nystrom(X @ X.T, 2, rng=0), lambda r: r.solve(b, 0.1)),
        (lambda: cyarp.kernel_matrix(X), lambda K: cyarp.nystrom(K, 9, rng=0).F),
        (lambda: cyarp.kernel_matrix(X), lambda K: cyarp.row_id(K, 9, rng=0).W),
        (lambda: S[:50].toarray(), lambda A: cyarp.row_id_batch([A] * 4, 5)[3].W),
    ]
    for make, use in uses:
        expected = use(make())
        for _ in range(5):
            assert all(np.allclose(x, expected) for x in at_once(partial(use, make())))


@pytest.mark.parametrize("sampler", [cyarp.rejection_rpqr, cyarp.rpqr_ck])
def test_threads_that_share_a_generator_never_get_the_same_numbers(sampler, rng):
    Qt = np.linalg.qr(gaussian(rng, (2000, 12))).Q.T
    draws = at_once(lambda: [tuple(sampler(Qt, rng=rng)[0]) for _ in range(25)])
    assert len({draw for some in draws for draw in some}) == 200


def test_threads_that_share_a_generator_use_up_its_stream_exactly():
    shared, alone = np.random.default_rng(0), np.random.default_rng(0)
    together = at_once(lambda: cyarp.sparsestack(40, 100_000, 4, rng=shared).sum())
    in_turn = [cyarp.sparsestack(40, 100_000, 4, rng=alone).sum() for _ in together]
    assert sorted(together) == sorted(in_turn)
    assert shared.random() == alone.random()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_call_after_fork():
    script = """if True:
        import os, numpy as np, cyarp
        cyarp.set_num_threads(2)
        A = np.random.default_rng(0).random((3000, 2000))
        expected = cyarp.arp(A, 30, rng=0)[0]
        if not os.fork():
            os._exit(7 if np.array_equal(cyarp.arp(A, 30, rng=0)[0], expected) else 1)
        print(os.waitstatus_to_exitcode(os.wait()[1]))
    """
    assert succeeded(python("-c", script)) == "7\n"


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_stops_the_compiled_loops_before_they_finish():
    """The signal is raised once the first pivot shows; the last must then never be written."""
    script = """if True:
        import os, signal, threading, numpy as np
        from cyarp._kernels import rejection
        signal.signal(signal.SIGINT, signal.default_int_handler)
        rng, k = np.random.default_rng(0), 2000
        frame, ones = np.zeros((k, k), order="F"), np.ones(k)
        rows, chosen = (np.eye(k), ones, ones.cumsum()), np.full(k, -1)
        def interrupt():
            while chosen[0] < 0: pass
            os.kill(os.getpid(), signal.SIGINT)
        threading.Thread(target=interrupt).start()
        try:
            rejection.run_rounds(frame, None, chosen, 0, k, 10**9, rows, rng)
        except KeyboardInterrupt:
            print(chosen[-1])
    """
    assert succeeded(python("-c", script)).split() == ["-1"]
