"""Real mpiexec jobs. A rank that fails aborts the job, and a job that hangs times out."""

import os
import shutil
import sysconfig
from importlib.util import find_spec

import pytest

from helpers import ROOT, python, succeeded

MPIEXEC = shutil.which("mpiexec", path=sysconfig.get_path("scripts")) or shutil.which("mpiexec")

pytestmark = pytest.mark.skipif(
    not (MPIEXEC and find_spec("mpi4py")), reason="needs MPI: pip install mpi4py mpich"
)


def mpi_job(ranks, script, *args):
    environment = os.environ | {"OMP_NUM_THREADS": "1", "MPIEXEC_TIMEOUT": "280"}
    environment["PYTHONPATH"] = str(ROOT / "tests")  # for the helpers
    launcher = (MPIEXEC, "-n", str(ranks))
    return succeeded(python("-m", "mpi4py", script, *args, launcher=launcher, env=environment))


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_checks(ranks):
    script = ROOT / "tests" / "teams" / "mpi_checks.py"
    assert mpi_job(ranks, script).count("check_") == script.read_text().count("\ndef check_")


def test_the_example():
    assert "rank" in mpi_job(2, ROOT / "examples" / "mpi_kernel.py")
