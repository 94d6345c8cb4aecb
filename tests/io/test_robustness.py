"""Random tables come back as they were written; damaged and huge files get a ValueError."""

import bz2
import csv
import gzip
import io
import os
import sys
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from cyarp._io.table import grid
from helpers import python, succeeded

WORDS = ["TP53", "c d", "größe", 'say "x"', "a,b", "p;q", "café", "1007_s_at", "x|y", "IL-1"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]


@pytest.mark.usefixtures("both_parsers")
def test_random_tables_make_the_round_trip(load, rng):
    for case in range(300):
        m, n = rng.integers(2, 7, 2)
        A = rng.standard_normal((m, n)) * 10.0 ** rng.integers(-30, 30, (m, n))
        delimiter, has_header, has_labels = rng.choice(list(",;\t| ")), *(rng.random(2) < 0.6)
        mark = rng.choice(list(".,")) if delimiter in ";\t" else "."
        words = [word for word in WORDS if delimiter != " " or not set(word) & set(",;|")]
        rows, columns = (rng.choice(words, size, replace=False).tolist() for size in (m, n))
        table = [[repr(x).replace(".", mark) for x in row] for row in A.tolist()]
        if has_labels:
            table = [[label, *row] for label, row in zip(rows, table, strict=True)]
        if has_header:
            table.insert(0, [["gene"], [""], []][rng.integers(3)] * int(has_labels) + columns)
        file = io.StringIO()
        csv.writer(
            file,
            delimiter=delimiter,
            lineterminator=rng.choice(["\n", "\r\n", "\r"]),
            quoting=csv.QUOTE_ALL if rng.random() < 0.3 else csv.QUOTE_MINIMAL,
        ).writerows(table)
        loaded = load(file.getvalue().encode(rng.choice(ENCODINGS)))
        assert np.array_equal(loaded.matrix, A), (case, file.getvalue())
        assert loaded.row_labels == (rows if has_labels else None), case
        assert loaded.column_labels == (columns if has_header else None), case


def _written(write):
    file = io.BytesIO() if write is scipy.io.mmwrite else io.StringIO()
    write(file, sp.csc_array([[1.5, 2], [2, 0]]))
    return file.getvalue() if write is scipy.io.hb_write else file.getvalue().decode()


SEEDS = {
    "table": '# note\nRun 7\n"",gene,s1,s2\n1,a,1.5,2\n\n2,"b,c",3,4e1\n3,Total,4.5,42\n\nBy us\n',
    "numbers": " (1,2) (3,4)\n (5,6) (7,8)\n",
    "european": ";a;b\n;1,5;2\n;3;4\n",
    "gct": "#1.3\n2\t2\t1\t1\nid\tx\ta\tb\nk\t\t1\t2\ng\tu\t1\t2\nh\tv\t3\t4\n",
    "geo": "!Series_a\n!series_matrix_table_begin\nID\ta\np\t1\nq\t2\n!series_matrix_table_end\n",
    "market": _written(scipy.io.mmwrite),
    "array": "%%MatrixMarket matrix array complex hermitian\n2 2\n1 0\n2 1\n3 0\n",
    "boeing": _written(scipy.io.hb_write),
    "octave": "# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 1\n# name: A\n"
    "# type: sparse matrix\n# nnz: 2\n# rows: 2\n# columns: 2\n1 1 3\n2 2 4\n",
}
PIECES = [
    *'\n\t ,;"#%()-+.0129eDx\u00b2\u0663',
    "",
    "",
    "nan",
    "inf",
    "1e999",
    "9" * 25,
    "\n\n",
    "1j",
]


@pytest.mark.usefixtures("both_parsers")
@pytest.mark.parametrize("name", SEEDS)
def test_damage_gives_a_result_or_a_message_of_our_own(name, load, rng):
    assert load(SEEDS[name]).shape[0] == 2
    for _ in range(int(os.environ.get("CYARP_FUZZ", 150))):
        text = SEEDS[name]
        for at in rng.integers(len(text), size=rng.integers(1, 4)):
            text = text[:at] + rng.choice(PIECES) + text[at + rng.choice([0, 1, 1, 5, 400]) :]
        choices = {"header": [True, False], "labels": [True, False], "drop_text": [True]}
        options = {key: bool(rng.choice(x)) for key, x in choices.items() if rng.random() < 0.2}
        try:
            matrix, cause = load(text, **options).matrix, None
        except ValueError as error:
            matrix, cause = np.ones((1, 1)), error.__cause__
        assert cause is None, (text, options)  # or else only the last resort caught it
        assert np.isfinite(matrix.data if sp.issparse(matrix) else matrix).all()


@pytest.mark.parametrize("shape", [(20_000, 4), (4, 20_000)])
@pytest.mark.parametrize("by_arrow", [True, pytest.param(False, marks=pytest.mark.thorough)])
def test_tall_and_wide_tables_take_linear_memory(shape, by_arrow, load, rng, spy):
    A, file, parsed = rng.standard_normal(shape), io.StringIO(), spy(grid, "_by_arrow")
    np.savetxt(file, A, delimiter=",", footer="" if by_arrow else "the end")
    content = file.getvalue().encode()
    load(content)  # for the imports
    tracemalloc.start()
    loaded = load(content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(loaded.matrix, A)
    assert (parsed[0] is not None) == by_arrow
    assert peak < 12 * len(content)


CAPPED = """
import resource, sys, cyarp
held = int(open("/proc/self/status").read().split("VmData:")[1].split()[0]) << 10
resource.setrlimit(resource.RLIMIT_DATA, (held + (3 << 28),) * 2)  # 3.14t starts with a gigabyte
resource.setrlimit(resource.RLIMIT_CPU, (60,) * 2)
for path in sys.argv[1:]:
    try:
        print(cyarp.load(path))
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")
def test_what_is_too_large_is_refused_under_a_cap(tmp_path):
    rows = b"0,0,0,0\n" * (1 << 20)
    octave = "# name: A\n# type: matrix\n# rows: 1000000\n# columns: 1000000\n 1\n"
    files = {
        "a.gz": (gzip.compress(rows) * 2000, "parsing even the first"),
        "zeros.bz2": (bz2.compress(bytes(1 << 23)) * 2000, "not in a format"),
        "ragged.csv": (b"1," * 99_999 + b"1\n" + b"1\n" * 10**4, "most rows leave empty"),
        "padded.csv": ((b"1," * 99_999 + b"1\n") * 9 + b"1\n" * 10**5, "far fewer"),
        "a.mtx": (b"%%MatrixMarket matrix coordinate real general\n9 9 99999999999\n", "2.4 TB"),
        "a.txt": (octave.encode(), "but has 1"),
        "a.h5": (b"", "times as large as its file"),
        "a.xlsx": (b"", "beyond the limit of 1.1 GB"),
    }
    for name, (content, _) in files.items():
        (tmp_path / name).write_bytes(content)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("A", (10**6, 10**6), float, chunks=(100, 100))
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "x")
        archive.filelist[0].file_size = 2 << 30
    lines = succeeded(python("-c", CAPPED, *files, cwd=tmp_path)).splitlines()
    for line, (_, message) in zip(lines, files.values(), strict=True):
        assert message in line


def test_the_limit_on_unpacking(load, monkeypatch):
    monkeypatch.setattr("cyarp._io.text.ANY_RATIO_BYTES", 10**6)
    with pytest.raises(ValueError, match=r"limit of 250 times.*unpack it first"):
        load(gzip.compress(b"0,0\n" * 10**6))
