"""Each format, as the library that people use writes it."""

import gzip
import io
import re
import shutil
import struct
import subprocess
import sys
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
import xarray
import zarr

import cyarp
from cyarp._io import write
from helpers import python, succeeded

A = np.array([[1.5, 2.25, 3.75], [2.5, -4.5, 6.125], [1.25, 0, 1.5], [2.75, 2.5, 4.25]])
ROWS, COLUMNS = ["gA", "gB", "gC", "TNF-\u03b1"], ["s1", "s2", "s3"]
FRAME = pd.DataFrame(A, pd.Index(ROWS, name="gene"), COLUMNS)
needs_octave = pytest.mark.skipif(not shutil.which("octave"), reason="needs GNU Octave")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


def assert_whole(loaded):
    assert np.array_equal(loaded, A)
    assert (loaded.row_labels, loaded.column_labels, loaded.doubts) == (ROWS, COLUMNS, "")


def octave(code, folder):
    command = ["octave", "--no-init-file", "--no-history", "--quiet", "--eval", code]
    subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=120)


@pytest.mark.parametrize("pandas", [pd, None], ids=["pandas", "without"])
def test_labels_carry_through(pandas, load, monkeypatch):
    loaded = load(FRAME.to_csv())
    monkeypatch.setitem(sys.modules, "pandas", pandas)
    assert list(cyarp.row_id(loaded, 2, keep=["gC", "gA"]).labels) == ["gC", "gA"]
    assert list(cyarp.column_id(loaded, 1, exclude=["s2", "s3"]).labels) == ["s1"]
    both = cyarp.cur(loaded, 2, rng=0)
    assert list(both.row_labels) == [ROWS[i] for i in both.rows]
    assert cyarp.arp(loaded, 3, rng=0)[1].shape == (4, 3)


def test_bad_arguments(load, path):
    with pytest.raises(FileNotFoundError):
        cyarp.load(path)
    for name, value in {
        "delimiter": "ab",
        "decimal": ";",
        "skip": -1,
        "header": 0,
        "var": 1,
    }.items():
        with pytest.raises((TypeError, ValueError), match=f"{name} must be"):
            load("1,2\n", **{name: value})


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", [np.asarray, sp.csr_matrix, sp.csc_matrix])
def test_anndata(form, load, tmp_path):
    anndata, path = pytest.importorskip("anndata"), tmp_path / "a.h5ad"
    anndata.settings.allow_write_nullable_strings = True  # those of pandas 3
    data = anndata.AnnData(form(A), FRAME[[]].assign(n=1), FRAME.T[[]], obsm={"X_umap": A[:, :2]})
    data.layers["twice"] = form(2 * A)
    data.write_h5ad(path)
    assert_whole(load(path))
    assert sp.issparse(load(path).matrix) == (form is not np.asarray)
    assert np.array_equal(load(path, var="layers/twice"), 2 * A)
    umap = load(path, var="obsm/X_umap")
    assert (umap.row_labels, umap.column_labels) == (ROWS, None)
    data.X = None
    data.write_h5ad(path)
    with pytest.raises(ValueError, match="has no X; `var` can be layers/twice, obsm/X_umap"):
        load(path)


@pytest.mark.parametrize(("group", "names"), [("matrix", "features/name"), ("hg19", "gene_names")])
def test_10x(group, names, load, path):
    B = sp.csc_array(A)
    with h5py.File(path, "w") as file:
        parts = {"data": B.data, "indices": B.indices, "indptr": B.indptr, "shape": B.shape}
        parts |= {"barcodes": np.array(COLUMNS, "S"), names: [name.encode() for name in ROWS]}
        file.create_group(group).update(parts)
    assert_whole(load(path))
    with h5py.File(path, "r+") as file:
        file[group]["indices"][0] = 99
    with pytest.raises(ValueError, match="must be < 4"):
        load(path)


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4"])
def test_netcdf(kind, load, path):
    grid = {"y": ROWS, "x": COLUMNS, "lat": (("y", "x"), A + 1)}
    data = xarray.Dataset({"T": (("time", "y", "x"), A[None].copy())}, grid)
    packed = {"dtype": "i2", "scale_factor": 0.125, "add_offset": 2.0, "_FillValue": -9999}
    data.to_netcdf(path, format=kind, encoding={"T": packed})
    assert_whole(load(path))
    assert np.array_equal(load(path, var="lat"), A + 1)
    content = path.read_bytes()
    with pytest.raises(ValueError, match=r"cut short|cannot be read"):
        load(content[:-12])
    data["T"][0, 1, 2] = np.nan
    data.to_netcdf(path, format=kind, encoding={"T": packed})
    with pytest.raises(ValueError, match=r"row 2, column 3 .* is missing"):
        load(path)


def test_netcdf_that_was_not_all_written(load, path):
    with netCDF4.Dataset(path, "w") as file:
        dimensions = file.createDimension("y", 4), file.createDimension("x", 3)
        file.createGroup("run").createVariable("T", "f8", dimensions)[:3] = A[:3]
    with pytest.raises(ValueError, match=r"row 4, column 1 .* of run/T is missing"):
        load(path)


@pytest.mark.parametrize("kind", ["HDF5", "MAT", "netCDF"])
def test_a_large_array_stays_on_disk(kind, load, path, monkeypatch, rng):
    monkeypatch.setattr("cyarp._io.common.IN_MEMORY_BYTES", 0)
    B = rng.random((40, 30))
    if kind == "netCDF":
        xarray.Dataset({"B": (("y", "x"), B)}).to_netcdf(path)
    else:
        with h5py.File(path, "w") as file:
            file["B"] = B.T if kind == "MAT" else B
            file["B"].attrs.update({"MATLAB_class": b"double"} if kind == "MAT" else {})
    loaded = load(path)
    assert not isinstance(loaded.matrix, np.ndarray)
    assert np.array_equal(loaded, B)
    for call in (cyarp.row_id, cyarp.column_id):
        assert np.allclose(*(call(X, 4, method="projarp", rng=0).W for X in (loaded, B)))


def test_parquet(load, path):
    for frame in (FRAME, FRAME.reset_index()):
        frame.to_parquet(path)
        assert_whole(load(path))
    FRAME.astype("f").assign(kind=pd.Categorical(list("abab"))).to_parquet(path)
    with pytest.raises(ValueError, match=r"column 5 \(kind\).*`drop_text=True`"):
        load(path)
    assert_whole(load(path, drop_text=True))
    assert load(path, drop_text=True).matrix.dtype == np.float32
    FRAME.reset_index().assign(gene=[7, 9, 3, 5]).to_parquet(path)
    assert load(path).row_labels == list("7935")
    FRAME.replace(0, np.nan).to_parquet(path)
    with pytest.raises(ValueError, match=r"missing value at row 3 \(gC\), column 3 \(s2\)"):
        load(path)


def test_xlsx(load, tmp_path):
    path = tmp_path / "a.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Run 7"]}).to_excel(book, sheet_name="Notes", index=False)
        FRAME.to_excel(book, sheet_name="Data", startrow=2, startcol=1)
    assert_whole(load(path))
    book = openpyxl.load_workbook(path)
    book.copy_worksheet(book["Data"])["D5"] = "=1+1"  # a formula that was never computed
    book.save(path)
    with pytest.raises(ValueError, match="several sheets; pick one with `var`: Data, Data Copy"):
        load(path)
    assert_whole(load(path, var="Data"))
    with pytest.raises(ValueError, match=r"formula in D5 has no stored value; open .* and save"):
        load(path, var="Data Copy")


@pytest.mark.parametrize(
    ("module", "save"),
    [("pyarrow", FRAME.to_parquet), ("netCDF4", lambda x: scipy.io.netcdf_file(x, "w").close())],
)
def test_a_missing_library_is_named(module, save, load, path, monkeypatch):
    save(path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf'needs {module}.*pip install ".\[formats\]"'):
        load(path)


def mat_object():
    """A variable of MATLAB's opaque class, which has a name but no shape, and its workspace."""
    flags, text = write._element(6, struct.pack("=II", 17, 0)), (b"s", b"MCOS", b"string")
    ids = write._mat_array(13, 6, b"", write._element(6, bytes(24)))
    variable = write._element(14, flags + b"".join(write._element(1, x) for x in text) + ids)
    return variable + write._mat_array(9, 64, b"", write._element(2, bytes(64)))


def test_mat_files_with_more_than_a_matrix(load):
    def saved(variables):
        file = io.BytesIO()
        scipy.io.savemat(file, variables, do_compression=True)
        return file.getvalue()

    content = saved({"run": {"data": {"A": A, "k": 3}, "name": "x"}})
    for content_with in (content[:128] + mat_object() + content[128:], content + mat_object()):
        for options in ({}, {"var": "run.data.A"}):
            assert np.array_equal(load(content_with, **options), A)
    with pytest.raises(ValueError, match=r"no matrix.*an object"):
        load(content[:128] + mat_object())
    with pytest.raises(ValueError, match=r"X has 3 axes \(4 x 3 x 2\).*`snapshots`"):
        load(saved({"X": np.ones((4, 3, 2)), "w": np.ones(3)}))
    assert "X (4 x 3 x 2)" in load(saved({"X": np.ones((4, 3, 2)), "A": A})).doubts


@needs_octave
def test_what_octave_saves(load, tmp_path):
    octave(
        f"A = {np.array2string(A, separator=',').replace('],', '];').replace(chr(10), '')};"
        "c = {A, 'x', struct('z', 1)}; t = 'text'; f = @(x) A; s.u.Z = A * (1+2i); s.n = int8(A);"
        "S = sparse(A * 1i); F = single(A); b = A > 2; I = eye(3); P = I([2 3 1], :); r = 1:3;"
        "save all.txt c t f s S F b I P r A; save -zip one.gz A t; save -hdf5 all.h5 s S A;"
        "save -binary one.bin A; save -ascii one.asc A",
        tmp_path,
    )
    expected = {"A": A, "s.u.Z": A * (1 + 2j), "s.n": np.trunc(A + np.sign(A) / 2), "S": A * 1j}
    for name, value in expected.items():
        assert np.array_equal(load(tmp_path / "all.h5", var=name), value)
    expected |= {"F": A, "b": A > 2, "I": np.eye(3), "P": np.eye(3)[[1, 2, 0]]}
    for name, value in expected.items():
        assert np.array_equal(load(tmp_path / "all.txt", var=name), value)
    for name in ("one.gz", "one.asc"):
        assert np.array_equal(load(tmp_path / name), A)
    with pytest.raises(ValueError, match=r"pick one with `var`: s.u.Z \(4 x 3\), s.n"):
        load(tmp_path / "all.txt")
    with pytest.raises(ValueError, match=r"Octave's binary format.*-v7"):
        load(tmp_path / "one.bin")


@needs_octave
def test_labels_load_whole_in_octave(tmp_path):
    labels = ["TNF-\u03b1", "größe", "\u57fa\u56e0", "a\U0001f600", "x"]
    write.write_result(tmp_path / "out.mat", np.arange(5), lambda: np.eye(5), labels)
    assert [cell[0] for cell in scipy.io.loadmat(tmp_path / "out.mat")["labels"][0]] == labels
    octave("load out.mat; f = fopen('x', 'w'); fwrite(f, strjoin(labels)); fclose(f);", tmp_path)
    assert (tmp_path / "x").read_text("utf-8").split() == labels


@pytest.mark.parametrize("form", [np.asarray, sp.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
def test_matrix_market_from_scipy(symmetry, form, load):
    Z, file = A[:3] + 1j * A[1:], io.BytesIO()
    B = {"general": A, "symmetric": Z + Z.T, "hermitian": Z + Z.conj().T}.get(symmetry, Z - Z.T)
    scipy.io.mmwrite(file, form(B), symmetry=symmetry)
    assert np.array_equal(load(file.getvalue()), B)


@pytest.mark.parametrize(
    ("kind", "body", "expected"),
    [
        ("coordinate real general", "2 2 2|1 1 1.5D+02|+2 2 +2.5d-1", [[150, 0], [0, 0.25]]),
        ("coordinate integer general", "2 2 2|1 1 3|% note|2 2 1e+05", [[3, 0], [0, 1e5]]),
        ("coordinate real symmetric", "2 2 4|1 1 1|2 1 3|1 2 3|2 2 2", [[1, 3], [3, 2]]),
        ("coordinate real symmetric", "2 2 2|1 1 1|1 2 3", [[1, 3], [3, 0]]),
        ("coordinate pattern general", "1 2 1|1 2", [[0, 1]]),
        ("array real general", "2 2|1.000-120 2 3|4", [[1e-120, 3], [2, 4]]),
        ("array real symmetric", "2 2|1|3|3|2", [[1, 3], [3, 2]]),
        ("coordinate real symmetric", "2 2 2|2 1 3|1 2 4", "row 1, column 2 .* belies"),
        ("coordinate real general", "2 2 1|1 1 1 2", "3 numbers, but has 4"),
        ("coordinate real general", "2 2 1|0 1 1", "row 0, which must be one of 1 to 2"),
        ("coordinate real general", "2 2 1|1 1 1.2.3", "line 3 must hold only finite numbers"),
    ],
)
def test_matrix_market_as_programs_write_it(kind, body, expected, load):
    content = f"%%MatrixMarket matrix {kind}\n" + body.replace("|", "\n")
    if isinstance(expected, str):
        with pytest.raises(ValueError, match=expected):
            load(content)
    else:
        assert np.asarray(load(content)).tolist() == expected


def test_harwell_boeing(load):
    file = io.StringIO()
    scipy.io.hb_write(file, sp.csc_array(A))
    assert np.array_equal(load(file.getvalue()), A)
    touching = (
        f"{'A title':72}KEY\n{4:14}{1:14}{1:14}{1:14}{1:14}\nRSA{2:25}{2:14}{3:14}{0:14}\n"
        f"{'(3I1)':16}{'(3I1)':16}{'(1P,3D10.3)':20}(2F4.1)\nF{1:27}\n"
        "134\n122\n 1.000D+00-3.000D+00 2.000D 01\n 1.0 2.0\n"
    )
    assert np.asarray(load(touching)).tolist() == [[1, -3], [-3, 20]]


@pytest.mark.parametrize(
    ("descriptor", "fields", "expected"),
    [  # as gfortran 12 reads them
        ("(1P,2E12.4)", "      1.5000  2.5000E+00", [0.15, 2.5]),
        ("(-2P2F8.2)", "     150     2.5", [150, 250]),
        ("(2F6.3)", "  1500-12345", [1.5, -12.345]),
        ("(1P,2(D10.2))", "    150D+1    2.5-02", [15, 0.025]),
    ],
)
def test_fortran_scales_a_field_and_implies_its_decimals(descriptor, fields, expected, load):
    content = (
        f"{'A title':72}KEY\n{3:14}{1:14}{1:14}{1:14}{0:14}\nRUA{2:25}{2:14}{2:14}{0:14}\n"
        f"{'(3I4)':16}{'(2I4)':16}{descriptor}\n   1   2   3\n   1   2\n{fields}\n"
    )
    assert np.array_equal(load(content), np.diag(expected))


def test_a_range_index_in_parquet(load, path):
    pd.DataFrame(A, pd.RangeIndex(1990, 1998, 2), COLUMNS).to_parquet(path)
    assert load(path).row_labels == ["1990", "1992", "1994", "1996"]
    pd.DataFrame(A, columns=COLUMNS).to_parquet(path)
    assert load(path).row_labels is None
    FRAME.reset_index().set_axis(pd.RangeIndex(5, 9)).to_parquet(path)
    assert_whole(load(path))


def test_formulas_count_with_their_stored_values(load, tmp_path):
    path = tmp_path / "a.xlsx"
    FRAME.assign(s3=[f"=B{i}*2" for i in range(2, 6)]).to_excel(path)
    with pytest.raises(ValueError, match="formula in D2, D3, D4, D5 has no stored value") as caught:
        load(path)
    assert "drop_text" not in str(caught.value)
    assert "no stored value" in load(path, drop_text=True).doubts
    with zipfile.ZipFile(path) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    for value, doubt in (7, ""), (0, "every formula has the value 0"):
        with zipfile.ZipFile(path, "w") as book:
            for name, xml in parts.items():
                book.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % value, xml))
        assert load(path).matrix[:, 2].tolist() == [value] * 4
        assert load(path).doubts.partition(": ")[2].partition(";")[0] == doubt


def hdf5(path, contents, **options):
    with h5py.File(path, "w", **options) as file:
        file.update(contents)
    return path


def strings(names):
    return np.array([name.encode() for name in names])


def test_gctx_is_turned_and_labelled(load, path):
    names = {"0/META/ROW/id": strings(ROWS), "0/META/COL/id": strings(COLUMNS)}
    assert_whole(load(hdf5(path, {"0/DATA/0/matrix": A.T, **names})))


@pytest.mark.parametrize(("genes", "cells"), [("Gene", "CellID"), ("var_names", "obs_names")])
def test_loom(genes, cells, load, path):
    contents = {"matrix": A, "layers/spliced": 2 * A, "col_attrs/X_umap": A[:3, :2]}
    contents |= {f"row_attrs/{genes}": strings(ROWS), f"col_attrs/{cells}": strings(COLUMNS)}
    assert_whole(load(hdf5(path, contents)))
    assert load(path, var="layers/spliced").row_labels == ROWS


def test_a_categorical_index_of_anndata(load, path):
    index = {"obs/i/categories": strings(ROWS[::-1]), "obs/i/codes": [3, 2, 1, 0]}
    with h5py.File(hdf5(path, {"X": A, "var/i": strings(COLUMNS), **index}), "r+") as file:
        file["obs"].attrs["_index"] = file["var"].attrs["_index"] = "i"
    assert_whole(load(path))


def test_arrays_that_only_have_the_names_of_a_dialect(load, path):
    assert np.array_equal(load(hdf5(path, {"obs": A, "var": A[0]})), A)


@pytest.mark.parametrize("size", [512, 8192, 1 << 20])
def test_a_user_block(size, load, path):
    assert np.array_equal(load(hdf5(path, {"A": A}, userblock_size=size)), A)


def test_links_are_followed(load, path):
    outer = h5py.ExternalLink(hdf5(path.with_name("other.h5"), {"A": A}).name, "A")
    loops = {"entry/up": h5py.SoftLink("/"), "lost": h5py.SoftLink("/nowhere")}
    for contents in {"entry/A": outer}, {"entry/A": A, "a": h5py.SoftLink("/entry/A"), **loops}:
        assert np.array_equal(load(hdf5(path, contents)), A)
        assert np.array_equal(load(path, var="/entry/A"), A)
    with pytest.raises(ValueError, match=r"no matrix.*lost \(a broken link\)"):
        load(hdf5(path, loops))


@pytest.mark.parametrize(
    ("prefix", "genes", "end"), [("", "genes", ""), ("S1_", "features", ".gz")]
)
def test_a_10x_folder(prefix, genes, end, load, tmp_path):
    file = io.BytesIO()
    scipy.io.mmwrite(file, sp.coo_array(A))
    contents = {
        "matrix.mtx": file.getvalue(),
        f"{genes}.tsv": "".join(
            f"ID{i}\t{x}\tGene Expression\n" for i, x in enumerate(ROWS)
        ).encode(),
        "barcodes.tsv": "\r\n".join(COLUMNS).encode(),
    }
    for name, content in contents.items():
        (tmp_path / f"{prefix}{name}{end}").write_bytes(gzip.compress(content) if end else content)
    assert_whole(load(tmp_path))
    assert sp.issparse(load(tmp_path).matrix)
    (tmp_path / f"{prefix}barcodes.tsv{end}").unlink()
    with pytest.raises(ValueError, match=f"but no {prefix}barcodes.tsv"):
        load(tmp_path)


def test_threads_load_at_once(path):
    xarray.Dataset({"A": (("y", "x"), A)}).to_netcdf(path)
    filters = list(warnings.filters)
    with ThreadPoolExecutor(8) as pool:
        assert all(np.array_equal(loaded, A) for loaded in pool.map(cyarp.load, [path] * 40))
    assert warnings.filters == filters


def test_a_stored_matrix_comes_before_links(load, path):
    other = hdf5(path.with_name("other.h5"), {"B": A.T})
    links = {
        "a": h5py.ExternalLink(other.name, "B"),
        "group": h5py.ExternalLink(other.name, "/"),
        "gone": h5py.ExternalLink("nowhere.h5", "B"),
        "loop": h5py.SoftLink("/loop"),
        "Alias": h5py.SoftLink("/data/M"),
    }
    for name, link in links.items():
        for stored in (A, A[:, :1]) if name in ("gone", "loop") else (A,):
            assert np.array_equal(load(hdf5(path, {"data/M": stored, name: link})), stored)
    assert np.array_equal(load(hdf5(path, {"data/M": A, **links})), A)
    for name, expected in ("a", A.T), ("group/B", A.T), ("Alias", A):
        assert np.array_equal(load(path, var=name), expected)


def test_labels_lose_their_padding_and_their_entities(load, path):
    padded = {"0/META/ROW/id": strings(f"{x:9}" for x in ROWS), "0/META/COL/id": strings(COLUMNS)}
    assert_whole(load(hdf5(path, {"0/DATA/0/matrix": A.T, **padded})))
    genes = strings(["TNF&#945;", "&#x3b2;", "A&amp;B", "A&notB"])
    loom = {"matrix": A, "row_attrs/Gene": genes, "col_attrs/CellID": strings(COLUMNS)}
    assert load(hdf5(path, loom)).row_labels == ["TNF\u03b1", "\u03b2", "A&B", "A&notB"]


def test_no_advice_that_the_format_would_refuse(load, path):
    names = {"0/META/ROW/id": strings(ROWS), "0/META/COL/id": strings(COLUMNS)}
    with pytest.raises(ValueError, match=r"holds nan, not a finite number$"):
        load(hdf5(path, {"0/DATA/0/matrix": np.where(A, A, np.nan).T, **names}))


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("inner", [".", "a.zarr"])
def test_a_zipped_store_with_a_stranger_in_it(version, inner, load, tmp_path, monkeypatch):
    group = zarr.open_group(store := tmp_path / "a.zarr", mode="w", zarr_format=version)
    group["X"], group["uns/odd"] = A, np.ones(2)
    description = store / "uns/odd" / {2: ".zarray", 3: "zarr.json"}[version]
    description.write_text(re.sub("<f8|float64", "unheard of", description.read_text()))
    zipped = shutil.make_archive(tmp_path / "z", "zip", store if inner == "." else tmp_path, inner)
    for limit in (1 << 20, 0):
        monkeypatch.setattr("cyarp._io.common.IN_MEMORY_BYTES", limit)
        for loaded in load(store), load(Path(zipped)):
            assert np.array_equal(loaded, A)
            assert "uns/odd (unreadable)" in loaded.notes[0]


@pytest.mark.parametrize(("shape", "var"), [(3, None), ((2, 2), "X")])
def test_an_array_without_dimensions_leaves_the_others_their_labels(shape, var, load, path):
    group = zarr.open_group(path, mode="w")
    group.create_array("X", data=A, dimension_names=["y", "x"])
    group.create_array("y", data=np.arange(len(A)) + 10, dimension_names=["y"])
    group["added"] = np.ones(shape)
    assert load(path, var=var).row_labels == [str(10 + i) for i in range(len(A))]
    if var:
        assert np.array_equal(load(path, var="added"), np.ones(shape))


@pytest.mark.parametrize("kind", ["zarr", "hdf5", "labels", "netCDF"])
def test_millions_of_chunks_in_a_tiny_file(kind, load, path):
    if kind == "zarr":
        zarr.create_array(path, shape=(5000, 5000), chunks=(1, 1), dtype=float)
    elif kind == "netCDF":
        with netCDF4.Dataset(path, "w") as file:
            file.createVariable("A", "f8", [file.createDimension("x", 5000)] * 2, chunksizes=(1, 1))
    else:
        with h5py.File(hdf5(path, {"X": A, "var": strings(COLUMNS)}), "r+") as file:
            name, shape = ("obs", (25_000_000,)) if kind == "labels" else ("A", (5000, 5000))
            file.create_dataset(
                name, shape, "S1" if kind == "labels" else "f", chunks=(1,) * len(shape)
            )
    with pytest.raises(ValueError, match="25000000 chunks, beyond the limit of 10"):
        load(path, var="A" if kind == "hdf5" else None)


def test_strings_in_a_file_that_the_caller_has_open(path):
    xarray.Dataset({"A": (("site", "x"), A)}, {"site": np.array(ROWS, object)}).to_netcdf(path)
    script = f"""if True:
        import cyarp, xarray
        held = xarray.open_dataset({str(path)!r})
        print(*[cyarp.load({str(path)!r}).row_labels[0] for _ in range(5)])
    """
    assert succeeded(python("-c", script)).split() == ROWS[:1] * 5


@pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege there")
def test_an_array_that_is_linked_into_a_store(load, tmp_path):
    zarr.open_group(store := tmp_path / "store", mode="w")
    zarr.create_array(tmp_path / "elsewhere", data=A)
    (store / "X").symlink_to(tmp_path / "elsewhere")
    assert np.array_equal(load(store), A)
