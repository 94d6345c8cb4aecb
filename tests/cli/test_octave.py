"""The MATLAB drop-in, in real GNU Octave."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from cyarp._io.layout import TableOptions
from cyarp._io.read import read_matrix
from helpers import ROOT, python, succeeded


@pytest.mark.skipif(not shutil.which("octave"), reason="needs GNU Octave")
def test_the_drop_in(tmp_path):
    folder = Path(succeeded(python("-m", "cyarp", "matlab-path")).strip())
    temporary = tmp_path / 'it\'s a "temp" $dir'
    temporary.mkdir()
    (tmp_path / "cyarp").mkdir()  # like a checkout, which must not hide the installed package
    (tmp_path / "cyarp" / "__init__.py").write_text("raise ImportError")
    environment = os.environ | {"TMPDIR": str(temporary), "TMP": str(temporary)}
    if not folder.is_relative_to(sys.prefix):  # only an editable install needs telling
        environment["CYARP_PYTHON"] = sys.executable
    process = subprocess.run(
        [
            "octave",
            "--norc",
            "--no-history",
            "--path",
            folder,
            ROOT / "tests" / "cli" / "drop_in_checks.m",
        ],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert "all checks passed" in succeeded(process)
    assert not list(temporary.iterdir())

    with ExitStack() as stack:
        hdf5, v7 = (
            read_matrix(tmp_path / name, "dense", TableOptions(), stack)
            for name in ("written.h5", "written.mat")
        )
        assert hdf5.shape == v7.shape == (30, 20)
        assert np.array_equal(np.transpose(hdf5.matrix), v7.matrix)
