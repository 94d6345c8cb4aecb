"""A batch gives what the single calls give, whatever the threads."""

import os
import threading

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import cyarp
from cyarp._base import threads
from helpers import DTYPES, error, gaussian, low_rank, python, succeeded

both_axes = pytest.mark.parametrize(
    ("batch", "single"),
    [(cyarp.row_id_batch, cyarp.row_id), (cyarp.column_id_batch, cyarp.column_id)],
)


def fields(result):
    labels = None if result.labels is None else list(result.labels)
    others = result.shape, result.method, result.refined, result.converged, result.error_estimate
    return type(result), result.indices.tolist(), result.W.tobytes(), labels, others


@both_axes
@pytest.mark.parametrize("options", [{"rtol": 1e-4}, {"rank": 4, "keep": [2], "exclude": [0]}])
def test_the_results_of_single_calls(batch, single, options, rng, monkeypatch, spy):
    monkeypatch.setattr(threads, "CHUNK_WORK", 5000)
    started = spy(threading.Thread, "start")
    blocks = [low_rank(rng, *rng.integers(6, 12, 2), 3, dtype) for dtype in DTYPES * 20]
    A = blocks[1]
    blocks += [A.T, A[::-1], A.tolist(), (9 * A).astype(int), sp.csr_array(A), aslinearoperator(A)]
    blocks += [pd.DataFrame(A).rename(index=str), A.astype(">f8"), 1e200 * A, 0 * A]
    blocks += [np.ones((0, 3)), np.ones((3, 0))] * ("rtol" in options)
    expected = [fields(single(block, **options)) for block in blocks]
    for count in (1, 3):
        monkeypatch.setattr(threads, "_requested", count)
        assert list(map(fields, batch(iter(blocks), **options))) == expected
        assert bool(started) == (count > 1)


@pytest.mark.parametrize("method", [None, "skarp"])
def test_blocks_that_are_sampled_have_streams_of_their_own(method, rng, monkeypatch):
    A = gaussian(rng, (700, 600))
    found = []
    for count, seed in [(1, 0), (3, 0), (3, 1)]:
        monkeypatch.setattr(threads, "_requested", count)
        results = cyarp.row_id_batch([A, A[:9, :9], A], 8, method=method, rng=seed)
        found.append([result.indices.tolist() for result in results])
        assert error(A, results[2].indices, results[2].W) < 1.3
    assert found[0] == found[1] != found[2]
    assert found[0][0] != found[0][2]


def test_a_three_dimensional_array_and_progress(rng, capsys):
    blocks = gaussian(rng, (250, 5, 4))
    results = cyarp.row_id_batch(blocks, 2, progress=True)
    assert "decomposing" in capsys.readouterr().err
    assert list(map(fields, results)) == [fields(cyarp.row_id(block, 2)) for block in blocks]
    assert cyarp.row_id_batch([], 2) == cyarp.row_id_batch(blocks[:0], 2) == []


@both_axes
@pytest.mark.parametrize("method", [None, "skarp"])
@pytest.mark.parametrize(
    ("bad", "kind", "message"),
    [
        (np.full((3, 3), np.nan), ValueError, "A must hold only finite"),
        (np.full((3, 3), 1e307), ValueError, "the norm of A must be below"),
        (np.ones((1, 3)), ValueError, "rank must be an integer from 1 to 1"),
        (np.ones(3), ValueError, "A must be two-dimensional"),
        (np.ma.masked_equal(np.eye(3), 1), ValueError, "A must have no masked entries"),
        ("text", (TypeError, ValueError), "A must"),
    ],
)
def test_an_error_names_its_block(batch, single, method, bad, kind, message):
    with pytest.raises(kind, match=rf"^blocks\[2\]: {message}"):
        batch([np.eye(3), np.eye(3), bad, np.eye(3)], 2, method=method)


def test_other_errors_and_warnings():
    broken = LinearOperator((3, 3), lambda v: 1 / 0, dtype=float)
    with pytest.raises(ZeroDivisionError) as caught:
        cyarp.row_id_batch([np.eye(3), broken], 1)
    assert caught.value.__notes__ == ["This happened in blocks[1]."]
    for blocks in (np.eye(3), sp.eye_array(3), 7):
        with pytest.raises(TypeError, match="blocks must be a sequence of matrices"):
            cyarp.row_id_batch(blocks, 1)
    with pytest.raises(ValueError, match=r"^method must be one of"):
        cyarp.row_id_batch([], 1, method="svd")
    with pytest.warns(cyarp.ToleranceWarning, match=r"^blocks\[1\]: the tolerance") as seen:
        results = cyarp.row_id_batch([np.ones((3, 3)), np.eye(3)], 1, rtol=0.1)
    assert [result.converged for result in results] == [True, False]
    assert [warning.filename for warning in seen] == [__file__]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_stops_a_batch():
    script = """if True:
        import os, signal, threading, numpy as np, cyarp
        from cyarp._kernels import pivoted
        signal.signal(signal.SIGINT, signal.default_int_handler)
        cyarp.set_num_threads(2)
        original, done = pivoted.decompose, []
        def interrupting(tasks):
            done.extend(tasks)
            if threading.current_thread().name == "cyarp" and not interrupting.sent:
                interrupting.sent = True
                os.kill(os.getpid(), signal.SIGINT)
            return original(tasks)
        pivoted.decompose, interrupting.sent = interrupting, False
        try:
            cyarp.row_id_batch([np.random.default_rng(0).random((200, 200))] * 5000, 50)
        except KeyboardInterrupt:
            print(len(done))
    """
    assert int(succeeded(python("-c", script))) < 500
