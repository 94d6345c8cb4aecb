"""The MATLAB drop-in and the life of its worker, in real GNU Octave."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import cyarp
from helpers import ROOT, python, succeeded

pytestmark = pytest.mark.skipif(not shutil.which("octave"), reason="needs GNU Octave")

FOLDER = Path(cyarp.__file__).with_name("matlab")
IS_EDITABLE = not FOLDER.is_relative_to(sys.prefix)
CALL = "disp(cyarp_row_id([0 0; 0 0; 1 2], 1))"  # prints 3


class Octave:
    """An interactive session, with a temporary folder whose name no shell would leave alone."""

    def __init__(self, home, folder=FOLDER, **environment):
        self.home, self.temporary = home, home / 'it\'s a "temp" $dir! [1]'
        self.temporary.mkdir(exist_ok=True)
        environment = os.environ | {"TMPDIR": str(self.temporary)} | environment
        if IS_EDITABLE:
            environment.setdefault("CYARP_PYTHON", sys.executable)
        self.process = subprocess.Popen(
            ["octave-cli", "-qifH", "--no-line-editing", "--path", folder],
            cwd=home,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )
        self.run("PS1(''); warning('off', 'Octave:shadowed-function');")

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.__exit__(*error)

    def send(self, code):
        print(code, file=self.process.stdin, flush=True)

    def run(self, code):
        self.send(f"{code}\ndisp('<done>'); fflush(stdout);")
        lines = []
        while "<done>" not in (line := self.process.stdout.readline()):
            assert line, "".join(lines)
            lines.append(line)
        return "".join(lines).strip()

    def shadow(self, name, source):
        (self.home / f"{name}.m").write_text(source)
        self.run("rehash();")

    def workers(self):
        return [
            process
            for process in psutil.process_iter(["cmdline"])
            if "cyarp._cli.bridge" in (words := process.info["cmdline"] or [])
            and any(word.startswith(str(self.temporary)) for word in words)
        ]

    def is_clean(self):
        return not (self.workers() or list(self.temporary.iterdir()))

    def stuck_in_a_call(self):
        """The worker, which is stopped, so that the call cannot end before the test wants it to."""
        assert self.run(CALL) == "3"
        (worker,) = self.workers()
        worker.suspend()
        self.send("disp(cyarp_row_id([1 2; 0 0], 1))")
        eventually(lambda: list(self.temporary.glob("*/ready")))
        return worker


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def octave(tmp_path):
    with Octave(tmp_path) as session:
        yield session


def test_the_functions(octave, tmp_path):
    (tmp_path / "cyarp").mkdir()  # like a checkout, which must not hide the installed package
    (tmp_path / "cyarp" / "__init__.py").write_text("raise ImportError")
    printed = octave.run(f"source('{Path(__file__).with_name('drop_in_checks.m')}')")
    assert "all checks passed" in printed

    hdf5, v7 = (cyarp.load(tmp_path / name, var="dense") for name in ("written.h5", "written.mat"))
    assert hdf5.shape == v7.shape == (30, 20)
    assert np.array_equal(hdf5.matrix, v7.matrix)


def test_the_recipe_for_hierarchical_solvers(octave):
    """Beside pivoted QR that stops at the tolerance times its first pivot, as theirs does."""
    printed = octave.run(
        f"addpath('{ROOT / 'examples'}'); x = linspace(0, 1, 90); A = log(x(1:70)' + 0.1 + x);"
        "[~, R, ~] = qr(A, 0); theirs = sum(abs(diag(R)) > 1e-8 * abs(R(1)));"
        "[sk, rd, T] = id(A, 1e-8, 2, inf); [few, ~, ~] = id(A, 3);"
        "[none, all_, E] = id(A([], :), 1e-8);"
        "disp([isequal(sort([sk rd]), 1:90), abs(numel(sk) - theirs) <= 1, numel(few) == 3,"
        "      norm(A(:, rd) - A(:, sk) * T) <= 1e-8 * norm(A), isempty(none),"
        "      isequal(all_, 1:90), isequal(size(E), [0 90])])"
    )
    assert printed.split() == ["1"] * 7


@pytest.mark.skipif(IS_EDITABLE, reason="an editable install has no such folder")
def test_the_exact_folder_has_the_authors_shapes(tmp_path):
    folder = succeeded(python("-m", "cyarp", "matlab-path", "--exact")).strip()
    calls = "arp(A, 2), acc_rpqr(A, 2), rejection_rpqr(A), rpqr_ck(A), rejection_sample(A, [1 1])"
    with Octave(tmp_path, folder) as octave:
        printed = octave.run(
            f"A = eye(2); disp(cellfun(@rows, {{{calls}, sketchy_pivoting(A, 2)}}))"
        )
        padded = octave.run(
            "for f = {@rejection_helper, @rejection_helper_m}; "
            "[idx, L] = f{1}([4 4 2; 4 4 2; 2 2 10], [4; 4; 9]); disp(mat2str([idx L])); end"
        )
    assert printed.split() == ["2"] * 5 + ["1"]
    assert padded.splitlines() == ["[1 2 0 0;3 0 0 0;0 1 0 3]"] * 2


def test_one_worker_serves_until_it_is_cleared(octave):
    assert octave.run(CALL) == "3"
    (worker,) = octave.workers()
    assert "must be an integer" in octave.run("arp(1, 2)")
    assert octave.run(f"cd /; {CALL}") == "3"
    assert octave.workers() == [worker]
    assert not worker.net_connections("all")
    (folder,) = octave.temporary.iterdir()
    assert folder.stat().st_mode & 0o777 == 0o700
    assert [file.name for file in folder.iterdir()] == ["log"]
    octave.run("clear all")
    eventually(octave.is_clean)
    assert octave.run(CALL) == "3"
    octave.send("exit")
    eventually(octave.is_clean)


def test_the_worker_ends_with_a_killed_parent(octave):
    assert octave.run("cyarp_row_id(1, 1)") == "ans = 1"
    octave.send("cyarp_row_id(randn(900), 400, 'power_iters', 1e6);")
    eventually(lambda: any(f.stat().st_size > 5e6 for f in octave.temporary.glob("*/request")))
    octave.process.kill()  # and it is not waited for
    eventually(octave.is_clean)


def test_a_call_outlives_its_worker(octave):
    worker = octave.stuck_in_a_call()
    worker.kill()
    assert octave.run("") == "1"
    octave.workers()[0].kill()
    assert octave.run(CALL) == "3"
    shutil.rmtree(next(octave.temporary.iterdir()))
    assert octave.run(CALL) == "3"
    eventually(lambda: len(octave.workers()) == 1)


def test_ctrl_c_leaves_no_stale_reply(octave):
    worker = octave.stuck_in_a_call()

    def is_interrupted():
        os.killpg(octave.process.pid, signal.SIGINT)
        time.sleep(0.2)
        return not list(octave.temporary.iterdir())

    eventually(is_interrupted)
    worker.resume()
    assert octave.run(CALL) == "3"
    eventually(lambda: worker not in octave.workers())


@pytest.mark.thorough
def test_processes_never_share_a_worker(octave, tmp_path):
    with Octave(tmp_path) as other:
        assert octave.run(CALL) == other.run(CALL) == "3"
        assert len(octave.workers()) == 2
    eventually(lambda: len(octave.workers()) == 1)
    before = octave.workers()
    count = "disp(numel(readdir(getenv('TMPDIR'))) - 2)"
    child = f"{CALL}; {count}; fflush(stdout); kill(getpid(), 9);"
    octave.shadow("forked", "function pid = forked()\npid = fork();\nend\n")  # not at the prompt
    printed = octave.run(f"pid = forked(); if ~pid, {child} end; waitpid(pid); {CALL}")
    assert printed.split() == ["3", "2", "3"]
    eventually(lambda: octave.workers() == before)


@pytest.mark.thorough
@pytest.mark.skipif(not shutil.which("tcsh"), reason="needs tcsh")
def test_as_matlab_would_run_it(tmp_path):
    """In tcsh, with a library on the path that breaks NumPy, and a Python behind a wrapper."""
    libraries = tmp_path / "MATLAB" / "sys" / "os" / "glnxa64"
    libraries.mkdir(parents=True)
    (libraries / "libstdc++.so.6").write_text("not a library")
    wrapper = tmp_path / "wrapper"
    wrapper.write_text(f'#!/bin/sh\n"{sys.executable}" "$@" || exit 1\n')
    wrapper.chmod(0o755)
    path = f"{libraries}:/opt/mine"
    if not python("-c", "import cyarp", env=os.environ | {"LD_LIBRARY_PATH": path}).returncode:
        pytest.skip("this Python, like conda's, prefers its own libraries to those of the path")
    with Octave(tmp_path, CYARP_PYTHON=str(wrapper)) as octave:
        octave.shadow(
            "system",
            "function [status, printed] = system(command)\n"
            "setenv('COMMAND', command);\n"
            "[status, printed] = builtin('system', 'exec tcsh -fc \"$COMMAND\"');\nend\n",
        )
        assert octave.run(f"setenv('LD_LIBRARY_PATH', '{path}'); {CALL}") == "3"
        assert octave.run("disp(getenv('LD_LIBRARY_PATH'))") == path
        (worker,) = octave.workers()
        assert "COMMAND" in worker.environ()
        assert worker.environ()["LD_LIBRARY_PATH"] == "/opt/mine"
        assert worker.cmdline()[-1] == str(octave.process.pid)


@pytest.mark.thorough
def test_as_windows_would_run_it(tmp_path):
    with Octave(tmp_path, TMPDIR=str(tmp_path), CYARP_PYTHON=sys.executable) as octave:
        octave.shadow("ispc", "function answer = ispc()\nanswer = true;\nend\n")
        assert octave.run(f"{CALL}; {CALL}").split() == ["3", "3"]


@pytest.mark.thorough
def test_a_broken_install_shows_its_error(tmp_path):
    (tmp_path / "scipy.py").write_text("raise ImportError('this SciPy is broken')")
    with Octave(tmp_path, PYTHONPATH=str(tmp_path)) as octave:
        assert "this SciPy is broken" in octave.run(CALL)
        eventually(octave.is_clean)
