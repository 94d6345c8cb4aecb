"""The cyarp command: its file formats, its output and its messages."""

import csv
import errno
import gzip
import json
import os
import pickle
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
import xarray

import cyarp
from cyarp._cli.main import main
from cyarp._io import write
from helpers import data_file, low_rank, python, succeeded, with_spectrum


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    def run(*args):
        assert main(list(map(str, args))) == 0, capsys.readouterr().err
        return capsys.readouterr().out

    return run


@pytest.fixture
def refusal(capsys):
    def refusal(*args):
        assert main(list(map(str, args))) == 1
        printed = capsys.readouterr()
        assert not printed.out
        return printed.err

    return refusal


def save_v73(path, A):
    """MATLAB's HDF5 layout: transposed, complex as pairs, sparse as a group of CSC arrays."""

    def paired(values):
        return np.rec.fromarrays([values.real, values.imag], names="real,imag")

    encode = paired if A.dtype.kind == "c" else np.asarray
    with h5py.File(path, "w", userblock_size=512) as file:
        if sp.issparse(A):
            node = file.create_group("A")
            node.attrs["MATLAB_sparse"] = np.uint64(A.shape[0])
            node["data"], node["ir"], node["jc"] = (
                encode(A.data),
                *map(np.uint64, (A.indices, A.indptr)),
            )
        else:
            node = file.create_dataset("A", data=encode(A.T))
        node.attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("name", data=np.ones((5, 2), "u2")).attrs["MATLAB_class"] = np.bytes_(
            "char"
        )
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_hdf5(path, A):
    with h5py.File(path, "w") as file:
        file["run/A"], file["x"] = A, np.arange(3)


def save_gzipped_mtx(path, A):
    with gzip.open(path, "wb") as file:
        scipy.io.mmwrite(file, sp.coo_array(A))


WRITERS = {
    "c.npy": np.save,
    "f.npy": lambda path, A: np.save(path, np.asfortranarray(A)),
    "dense.npz": lambda path, A: np.savez_compressed(path, A=A, x=np.arange(3)),
    "sparse.npz": lambda path, A: sp.save_npz(path, sp.csc_array(A)),
    "v4.mat": lambda path, A: scipy.io.savemat(path, {"A": A}, format="4"),
    "v5.mat": lambda path, A: scipy.io.savemat(path, {"A": A, "k": 3, "name": "text"}),
    "v7.mat": lambda path, A: scipy.io.savemat(path, {"A": sp.csc_array(A)}, do_compression=True),
    "struct.mat": lambda path, A: scipy.io.savemat(
        path, {"Problem": {"A": sp.csc_array(A), "id": 1}}
    ),
    "v73.mat": save_v73,
    "v73sparse.mat": lambda path, A: save_v73(path, sp.csc_array(A)),
    "a.h5": save_hdf5,
    "array.mtx": scipy.io.mmwrite,
    "a.mtx.gz": save_gzipped_mtx,
    "a.txt": np.savetxt,
}


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_is_read_the_right_way_round(name, dtype, run, rng):
    A = low_rank(rng, 12, 9, 3, dtype)
    WRITERS[name](name, A)
    report = json.loads(run("id", name, "-k", 3, "--seed", 5, "--json", "-o", "rows.npz"))
    assert (report["shape"], report["rank"], report["axis"]) == ([12, 9], 3, "rows")
    assert report["indices"] == cyarp.select_rows(A, 3, rng=5).tolist()
    with np.load("rows.npz") as out:
        assert np.allclose(out["W"] @ A[out["idx"]], A)
    run("id", name, "--rtol", 1e-9, "--columns", "-o", "columns.mat")
    out = scipy.io.loadmat("columns.mat")
    assert out["idx"].shape == (1, 3)
    assert np.allclose(A[:, out["idx"][0].astype(int) - 1] @ out["W"], A)


def test_the_report_and_its_seed(run):
    Path("t.csv").write_text("id,a,b,c\nx,1,0,0\ny\x1b,0,2,0\nz,0,0,0\n")
    lines = dict(line.split(None, 1) for line in run("id", "t.csv", "-k", 2).splitlines())
    assert lines["read"] == "3 x 3 from t.csv"
    assert sorted(lines["rows"].split(", ")) == ["x", "y\\x1b"]
    assert {"rank", "error", "time"} <= lines.keys()
    seed = lines["rank"].split()[-1].rstrip(")")
    assert lines["rows"] in run("id", "t.csv", "-k", 2, "--seed", seed)
    report = json.loads(run("id", "t.csv", "--rtol", 0.01, "--columns", "--json", "-o", "o.npz"))
    assert sorted(report["labels"]) == sorted(np.load("o.npz")["labels"]) == ["a", "b"]


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ([], {}),
        (["--no-refine"], {"refine": False}),
        (["--method", "projarp"], {"method": "projarp"}),
        (["--method", "projarp", "--refine"], {"method": "projarp", "refine": True}),
        (["--keep", "7,2", "--keep", 30, "--exclude", 0], {"keep": [7, 2, 30], "exclude": [0]}),
        (
            ["--no-refine", "--oversample", 2, "--power-iters", 1, "--iteration", "krylov"],
            {"refine": False, "oversample": 2, "power_iters": 1, "iteration": "krylov"},
        ),
    ],
)
def test_flags_reach_the_library(flags, options, run, rng):
    np.save("a.npy", A := rng.random((40, 30)))
    report = json.loads(run("id", "a.npy", "-k", 5, "--seed", 0, "--json", *flags))
    expected = cyarp.row_id(A, 5, rng=0, **options)
    assert (report["indices"], report["refined"]) == (expected.indices.tolist(), expected.refined)


def test_rows_are_kept_and_excluded_by_label(run, refusal):
    Path("t.csv").write_text('id,a,b,c\n"x,1",1,0,0\ny,0,2,0\nz,0,0,9\nw,1,1,1\n')
    flags = ["-k", 2, "--keep", "x,1", "--exclude", "z, 3", "--plot", "error.png", "--json"]
    assert json.loads(run("id", "t.csv", *flags))["labels"] == ["x,1", "y"]
    assert "'q', which is not a label" in refusal("id", "t.csv", "-k", 2, "--keep", "q")
    assert "must not overlap" in refusal("id", "t.csv", "-k", 2, "--keep", "y", "--exclude", 1)
    Path("n.csv").write_text("id,a,b\n10,1,0\n0,0,2\n7,1,1\n")
    assert json.loads(run("id", "n.csv", "--labels", "-k", 1, "--keep", 0, "--json"))[
        "indices"
    ] == [1]
    assert "'2', which is not a label" in refusal("id", "n.csv", "--labels", "-k", 1, "--keep", 2)


def test_a_doubtful_guess_is_a_warning_in_terms_of_flags(capsys, run, refusal):
    Path("t.csv").write_text("1,2,3\n0.5,1,1.5\n")
    assert main(["id", "t.csv", "-k", "1", "--json"]) == 0
    printed, note = capsys.readouterr(), "line 1 for a header; if they are data, pass --no-header"
    assert note in printed.err
    assert note in json.loads(printed.out)["notes"][0]
    assert "2 x 3" in run("id", "t.csv", "-k", 1, "--no-header")
    Path("t.csv").write_text("1,234\t5\n6\t7\n")
    assert "--decimal , or --decimal ." in refusal("id", "t.csv", "-k", 1)


def test_a_binding_cap_is_a_warning(capsys):
    np.save("a.npy", np.eye(9))
    assert main(["id", "a.npy", "-k", "2", "--rtol", "0.01", "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["converged"] is False
    assert "cap on the rank binds" in printed.err


def test_labels_stay_text_in_a_spreadsheet(run):
    risky = ["=1+1", "+a", "-b", "@c", "007", "1E5", "SEPT2", "MARCH1", "2-Sep", "1/2", "TRUE"]
    safe = ["TP53", "1007_s_at", "MARK2", "a,b", "größe"]
    with open("t.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(
            [x, *row] for x, row in zip(risky + safe, np.eye(16), strict=True)
        )
    run("id", "t.csv", "-k", 16, "--labels", "-o", "out.csv")
    with open("out.csv", encoding="utf-8-sig") as file:
        rows = sorted(csv.DictReader(file), key=lambda row: int(row["index"]))
    assert [row["label"] for row in rows] == [f"'{label}" for label in risky] + safe


def test_the_plot(run, rng):
    np.save("a.npy", low_rank(rng, 30, 20, 4))
    run("id", "a.npy", "--rtol", 1e-6, "--plot", "error.png")
    assert Path("error.png").read_bytes().startswith(b"\x89PNG")


def test_progress_shows_on_a_terminal_only(capsys, monkeypatch):
    np.save("a.npy", np.eye(9))
    main(["id", "a.npy", "-k", "2"])
    assert not capsys.readouterr().err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    main(["id", "a.npy", "-k", "2"])
    assert "sketching" in capsys.readouterr().err


def test_several_matrices_are_listed(run, refusal):
    arrays = {"first": np.eye(3), "second": np.eye(4, 5)}
    np.savez("a.npz", **arrays)
    scipy.io.savemat("a.mat", arrays)
    with h5py.File("a.h5", "w") as file:
        file.update(arrays)
    for name in ("a.npz", "a.mat", "a.h5"):
        assert "--var: first (3 x 3), second (4 x 5)" in refusal("id", name, "-k", 1)
        assert "no matrix is named 'third'" in refusal("id", name, "-k", 1, "--var", "third")
        assert "4 x 5" in run("id", name, "-k", 1, "--var", "second")


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


def test_a_pickle_is_never_loaded(refusal):
    trap = np.array([[Trap()]])
    np.save("a.npy", trap)
    np.savez("a.npz", A=trap)
    Path("b.npy").write_bytes(pickle.dumps(Trap()))
    for name in ("a.npy", "a.npz", "b.npy"):
        assert "never loaded" in refusal("id", name, "-k", 1)
    assert not Path("sprung").exists()


def test_what_cannot_fit_is_refused_with_its_size(refusal):
    banner = "%%MatrixMarket matrix {} real general\n"
    Path("a.mtx").write_text(banner.format("array") + "10000000 1000000\n1\n")
    assert "needs 80.0 TB of memory" in refusal("id", "a.mtx", "-k", 1)
    Path("b.mtx").write_text(banner.format("coordinate") + "2000000000 9000 1\n1 1 1\n")
    assert "needs 16.0 TB of memory" in refusal("id", "b.mtx", "-k", 1000, "-o", "out.npz")
    with zipfile.ZipFile("a.npz", "w") as archive, archive.open("A.npy", "w") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    assert "needs 80.0 TB of memory" in refusal("id", "a.npz", "-k", 1)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("A", (10**9, 10**5), float, chunks=(100, 100))
    assert "TB of memory" in refusal("id", "a.h5", "-k", 1000)


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "a.txt"])
def test_a_truncated_file_gets_a_message(name, refusal, rng):
    WRITERS[name](name, low_rank(rng, 40, 30, 3))
    content = Path(name).read_bytes()
    for size in (10, len(content) // 2):
        Path(name).write_bytes(content[:size])
        assert refusal("id", name, "-k", 1).startswith(f"cyarp: error: {name}: ")


def test_other_bad_input(refusal, monkeypatch):
    A = np.eye(4, 6)
    np.save("a.npy", A)
    np.save("vector.npy", A[0])
    A[2, 4] = np.nan
    save_v73("nan.mat", A)
    sp.save_npz("nan.npz", sp.csr_array(A))
    Path("a.mtx").write_text("%%MatrixMarket matrix array real general\n1 1\n1,5\n")
    for args, message in [
        (["none.npy"], "none.npy: no such file"),
        (["."], "not a regular file"),
        (["vector.npy"], "has shape (6,)"),
        (["nan.mat"], "row 3, column 5 (counting from 1) holds nan"),
        (["nan.npz"], "row 3, column 5 (counting from 1) holds nan"),
        (["a.mtx"], "line 3 must hold only finite numbers, got '1,5'"),
        (["a.npy", "-k", 5], "-k must be at most 4 for a 4 x 6 matrix"),
        (["a.npy", "--var", "A"], "--var applies only to"),
        (["a.npy", "-o", "out.txt"], "-o must end in .npz or .mat or .csv"),
        (["a.npy", "-o", "none/out.npz"], "not a folder"),
    ]:
        assert message in refusal("id", "-k", 1, *args)
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert 'pip install ".[cli]"' in refusal("id", "nan.mat", "-k", 1)


@pytest.mark.parametrize(
    "args", [[], ["id", "a"], ["id", "a", "-k", "0"], ["id", "a", "--rtol", "2"]]
)
def test_bad_usage(args):
    with pytest.raises(SystemExit, match="2"):
        main(args)


def test_nothing_is_lost_in_writing(refusal, monkeypatch, capsys):
    np.savez("a.npz", np.eye(4))
    (os.link if os.name == "nt" else os.symlink)("a.npz", "link.npz")
    Path("old.mat").write_text("precious")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for name in ("./a.npz", "link.npz"):
        assert "never overwritten" in refusal("id", "a.npz", "-k", 1, "-o", name)
    monkeypatch.setattr(write, "MAT_LIMIT", 16)
    assert main(["id", "a.npz", "-k", "1", "-o", "old.mat"]) == 1
    assert "a MAT file holds at most" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(("flag", "name"), [("-o", "out.npz"), ("--plot", "out.png")])
def test_a_full_disk_is_named_and_the_selection_is_printed(flag, name, monkeypatch, capsys):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    np.save("a.npy", np.diag([1.0, 9, 1]))
    monkeypatch.setattr("os.fsync", full)
    assert main(["id", "a.npy", "-k", "1", "--json", flag, name]) == 1
    printed = capsys.readouterr()
    assert f"{name}: cannot be written: No space left" in printed.err
    assert json.loads(printed.out)["indices"] == [1]
    assert list(Path().iterdir()) == [Path("a.npy")]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_scheduler_leaves_no_temporary_file(tmp_path):
    np.save("a.npy", np.eye(3))
    script = """if True:
        import os, signal, cyarp._cli.main
        os.fsync = lambda _: signal.raise_signal(signal.SIGTERM)
        cyarp._cli.main.main(["id", "a.npy", "-k", "1", "-o", "out.npz"])
    """
    process = python("-c", script, cwd=tmp_path)
    assert list(Path().iterdir()) == [Path("a.npy")]
    assert (process.returncode, process.stderr) == (143, "cyarp: terminated\n")


@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_delimiter_makes_a_formula_of_a_label(delimiter):
    labels = ["a;=1+1", "b;=1+1;c", 'c\t"@x"', "d\n-1+2", "e,=1", "plain;text"]
    write.write_result(Path("out.csv"), np.arange(6), None, labels)
    with open("out.csv", newline="") as file:
        rows = list(csv.reader(file, delimiter=delimiter))
    assert not [cell for row in rows for cell in row if cell.startswith(tuple("=+-@"))]
    assert '"plain;text"' in Path("out.csv").read_text()
    if delimiter == ",":
        assert [label.replace("'", "") for _, label in rows[1:]] == labels


def test_sensors_are_places_on_the_map(run, refusal):
    cube = np.zeros((3, 2, 2))
    cube[:, 0, 0], cube[:, 1, 0] = np.nan, [1, 2, 3]
    grid = {"lat": [-5.5, 5.5], "lon": [10, 20]}
    xarray.Dataset({"sst": (("step", "lat", "lon"), cube)}, grid).to_netcdf("a.nc")
    assert "with --snapshots: a number from 0 to 2, or one of step" in refusal(
        "id", "a.nc", "-k", 1
    )
    command = "id", "a.nc", "-k", 1, "--snapshots"
    assert "rows       lat=5.5 lon=10\n" in run(*command, "step", "-o", "out.csv")
    assert Path("out.csv").read_text() == "index,label,lat,lon\n1,lat=5.5 lon=10,5.5,10\n"
    report = json.loads(run(*command, -3, "--json", "-o", "out.npz", "--keep", "lat=5.5 lon=10"))
    assert report["coordinates"] == {"lat": [5.5], "lon": [10]}
    run(*command, 0, "-o", "out.mat")
    with np.load("out.npz") as arrays:
        for saved in arrays, scipy.io.loadmat("out.mat"):
            assert saved["lat"].ravel().tolist() == [5.5]
            assert saved["grid_lon"].ravel().tolist() == [20, 10, 20]


def test_real_geo_files(run, refusal):
    empty = data_file("GSE99709_series_matrix.txt.gz")
    assert "its table is empty" in refusal("id", empty, "-k", 1)
    printed = run("id", data_file("GSE14520-GPL571_series_matrix.txt.gz"), "-k", 3, "--columns")
    assert "22268 x 43" in printed
    assert printed.count("GSM") == 3


def test_demo_and_info(run):
    errors = [
        float(line.split()[-1]) for line in run("demo", "--side", 12, "-k", 90).splitlines()[1:]
    ]
    assert len(errors) == 4
    assert 0 < max(errors) < 1e-7
    printed = succeeded(python("-m", "cyarp", "info"))
    assert all(word in printed for word in (cyarp.__version__, "BLAS", "threads", "vector path"))


def test_the_spectral_norm(run, rng):
    np.save("A.npy", with_spectrum(rng, 200, 240, np.where(np.arange(200) < 1, 1, 5e-5)))
    spectral, frobenius = (
        json.loads(run("id", "A.npy", "--rtol", 5e-4, "--json", *flags))["rank"]
        for flags in (["--norm", 2], [])
    )
    assert spectral == 1
    assert frobenius > 50
