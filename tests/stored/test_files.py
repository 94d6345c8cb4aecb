"""What the command of each release wrote for `id genes.csv -k 2 --seed 0`, on the table below."""

import json
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import scipy.io

import cyarp
from cyarp._cli.main import main

STORED = Path(__file__).parent
TABLE = "gene,s1,s2,s3\nTP53,1,2,3\nSEPT2,2,4,6\ncafé,1,0,1\nKRAS,2,2,4\n"
A = np.array([[1, 2, 3], [2, 4, 6], [1, 0, 1], [2, 2, 4]])


@pytest.fixture(params=["0.1.0", "0.2.0", "0.3.0"])
def release(request):
    return request.param


@pytest.fixture
def again(release, tmp_path, monkeypatch, capsys):
    """Run today's command such that it selects the same rows."""
    monkeypatch.chdir(tmp_path)
    Path("genes.csv").write_text(TABLE, encoding="utf-8")
    report = json.loads((STORED / f"report_{release}.json").read_text())

    def run(name):
        keep = ",".join(map(str, report["indices"]))
        assert not main(
            ["id", "genes.csv", "-k2", "--seed=0", "--keep", keep, "--json", "-o", name]
        )
        return report, json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize(("suffix", "read"), [(".npz", np.load), (".mat", scipy.io.loadmat)])
def test_its_arrays_open_and_are_still_written_so(suffix, read, release, again):
    path = STORED / f"result_{release}{suffix}"
    report, _ = again(f"new{suffix}")
    assert np.allclose(cyarp.load(path, var="W").matrix @ A[report["indices"]], A)
    old, new = dict(read(path)), dict(read(f"new{suffix}"))
    assert old.keys() == new.keys()
    assert np.allclose(old["W"], new["W"])
    for name in ("idx", "labels"):
        assert (old[name].dtype, old[name].tolist()) == (new[name].dtype, new[name].tolist())


def test_so_are_its_selection_and_its_report(release, again):
    old, new = again("new.csv")
    assert Path("new.csv").read_bytes() == (STORED / f"result_{release}.csv").read_bytes()
    assert all(type(new[key]) is type(value) for key, value in old.items())
    assert all(new[key] == old[key] for key in old.keys() - {"seconds", "error_estimate"})


def test_so_are_the_places_of_a_cube(tmp_path, monkeypatch, capsys):
    """Those files come from three snapshots of a 2 x 2 grid."""
    monkeypatch.chdir(tmp_path)
    with netCDF4.Dataset("cube.nc", "w") as file:
        for name, size in {"time": 3, "y": 2, "x": 2}.items():
            file.createDimension(name, size)
            file.createVariable(name, "f8", (name,))[:] = 10 * np.arange(size)
        cube = np.add.outer(np.arange(3), np.arange(4)).reshape(3, 2, 2)
        file.createVariable("v", "f8", ("time", "y", "x"))[:] = cube
    report = json.loads((STORED / "cube_0.3.0.json").read_text())
    for suffix in (".npz", ".mat", ".csv"):
        assert not main(["id", "cube.nc", "-k2", "--keep=3,0", "--json", "-o", f"new{suffix}"])
        assert json.loads(capsys.readouterr().out)["coordinates"] == report["coordinates"]
    assert Path("new.csv").read_bytes() == (STORED / "cube_0.3.0.csv").read_bytes()
    for suffix, read in [(".npz", np.load), (".mat", scipy.io.loadmat)]:
        old, new = dict(read(STORED / f"cube_0.3.0{suffix}")), dict(read(f"new{suffix}"))
        assert old.keys() == new.keys()
        for name in old.keys() - {"__header__", "W"}:
            assert np.array_equal(old[name], new[name])
