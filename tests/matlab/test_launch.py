"""The launcher of the drop-in's worker, without Octave."""

import errno
import os
import runpy
import subprocess
from pathlib import Path

import pytest

LAUNCHER = Path(__file__).parents[2] / "cyarp/matlab/private/launch.py"


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    def start(*args, popen=subprocess.Popen, **options):
        workers.append(popen(*args, **options))
        return workers[-1]

    workers = []
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    monkeypatch.setattr(subprocess, "Popen", start)
    main = runpy.run_path(str(LAUNCHER))["main"]
    place = str(tmp_path / "worker"), str(os.getpid())
    assert main("start", *place) == 0
    with workers[0] as worker:
        alive = main("probe", *place)
        worker.kill()
    assert (alive, main("probe", *place)) == (0, 1)
