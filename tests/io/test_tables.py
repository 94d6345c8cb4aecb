"""Tables as people save them give the clean file's matrix, or a message that names the cause."""

import gzip
from contextlib import ExitStack

import numpy as np
import pytest

from cyarp._io.common import UserError
from cyarp._io.layout import TableOptions
from cyarp._io.read import read_matrix

CLEAN = "gene,s1,s2,größe\ncafé,1.5,-2.25,3000.125\nb,4.5,0.5,6e-3\nc d,7.25,8.5,-9.5\n"
MATRIX = [[1.5, -2.25, 3000.125], [4.5, 0.5, 6e-3], [7.25, 8.5, -9.5]]
ROWS, COLUMNS = ["café", "b", "c d"], ["s1", "s2", "größe"]
BARE = "1.5,-2.25,3000.125\n4.5,0.5,6e-3\n7.25,8.5,-9.5\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
GEO = '!Series_title\t"x"\n\n!series_matrix_table_begin\n{}!series_matrix_table_end\n'


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_matrix(path, None, TableOptions(**options), ExitStack())

    return read


def each_line(template):
    return "".join(template.format(line) + "\n" for line in CLEAN.splitlines())


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "decimal commas": EUROPEAN,
    "grouped thousands": EUROPEAN.replace("3000", "3.000"),
    "quoted thousands": CLEAN.replace("3000.125", '"3,000.125"'),
    "excel's hint": "sep=;\n" + EUROPEAN,
    "title": "Expression, run 7\n\n" + CLEAN,
    "padded title": "Expression;;;\n;;;\n" + EUROPEAN,
    "title with a year": "Report,2024\n" + CLEAN,
    "blank rows": "\n" + CLEAN.replace("\nb", "\n\n,,,\n  \nb") + "\n\n",
    "comments": "# made by hand, on Monday\n" + CLEAN.replace("\nb", "\n# checked\nb"),
    "footnote": CLEAN + "\nSource: the lab\n",
    "totals": CLEAN + "Total,13.25,6.75,2990.631\n",
    "trailing delimiters": each_line("{},"),
    "empty first column": each_line(",{}"),
    "padding": CLEAN.replace(",", " , "),
    "all quoted": each_line('"{}"').replace(",", '","'),
    "empty corner": CLEAN.replace("gene", ""),
    "no corner": CLEAN.replace("gene,", ""),
    "unicode minus": CLEAN.replace(",-", ",\u2212"),
    "spaces": CLEAN.replace("c d", '"c d"').replace(",", "   "),
    "labels last": "".join("{2},{0}\n".format(*line.partition(",")) for line in CLEAN.splitlines()),
    "geo": GEO.format(CLEAN.replace(",", "\t")),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_the_same_table(read, content):
    loaded = read(content)
    assert loaded.matrix.tolist() == MATRIX
    assert (loaded.row_labels, loaded.column_labels) == (ROWS, COLUMNS)


@pytest.mark.parametrize(
    ("content", "rows", "columns", "note"),
    [
        (BARE, None, None, "found no header"),
        ("A title\n" + BARE, None, None, "skipped the text above line 2"),
        ("a,b,c\n" + BARE, None, ["a", "b", "c"], ""),
        ("0,1,2\n" + BARE, None, ["0", "1", "2"], "numbers on line 1 for a header"),
        (CLEAN.partition("\n")[2], ROWS, None, "found no header"),
        (CLEAN.replace("s1,s2,größe", "1990,2000,2010"), ROWS, ["1990", "2000", "2010"], "header"),
        (
            ",0,1,2\n" + "".join(f"{i},{line}\n" for i, line in enumerate(BARE.split())),
            ["0", "1", "2"],
            ["0", "1", "2"],
            "first column for labels",
        ),
        (CLEAN.replace("café", "NA").replace("\nb", "\n#2"), ["NA", "#2", "c d"], COLUMNS, ""),
        (CLEAN.encode("cp1252"), ROWS, COLUMNS, "assumed to be cp1252"),
    ],
)
def test_headers_and_labels_are_optional(read, content, rows, columns, note):
    loaded = read(content)
    assert loaded.matrix.tolist() == MATRIX
    assert (loaded.row_labels, loaded.column_labels) == (rows, columns)
    assert note in " ".join(loaded.notes)


@pytest.mark.parametrize(
    ("content", "options", "matrix"),
    [
        ("1,2\n3,4\n", {}, [[1, 2], [3, 4]]),
        ("1,2\n3,4\n", {"header": True}, [[3, 4]]),
        ("1,2\n3,4\n", {"labels": True}, [[2], [4]]),
        ("1,2\n3,4\n", {"delimiter": ";", "decimal": ","}, [[1.2], [3.4]]),
        ("0,1\n2.5,3.5\n", {"header": False}, [[0, 1], [2.5, 3.5]]),
        ("1,0.5\n2,3.5\n", {"labels": False}, [[1, 0.5], [2, 3.5]]),
        ("7\n1,2\n3,4\n", {"skip": 1}, [[1, 2], [3, 4]]),
        ("1,234\t5\n6\t7\n", {"decimal": "."}, [[1234, 5], [6, 7]]),
        ("1,234;5\n6;7\n", {}, [[1.234, 5], [6, 7]]),
        ("a,1,ok\nb,2,ok\n", {"drop_text": True}, [[1], [2]]),
        ("x\n1\n2\n", {}, [[1], [2]]),
        ("1,2,3\n", {}, [[1, 2, 3]]),
        ("1+2i,3\n4,-5j\n", {}, [[1 + 2j, 3], [4, -5j]]),
        ("0.000000000000000000012345678,0.1\n", {}, [[1.2345678e-20, 0.1]]),
    ],
)
def test_flags_and_small_tables(read, content, options, matrix):
    assert np.array_equal(read(content, **options).matrix, matrix)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("0.5", ""), r"line 3 has a missing value at row 2 \(b\), column 3 \(s2\)"),
        (CLEAN.replace("\nb,4.5", "\n\nb,null"), r"line 4 has a missing value \('null'\) at row 2"),
        (CLEAN.replace("-2.25", "oops"), r"line 2 has 'oops'.* row 1 \(café\), column 3"),
        (CLEAN.replace("1.5,-2.25,3000.125", "NA,NA,NA"), "line 2 has a missing value"),
        (CLEAN.replace(",-2.25,3000.125", ""), "line 2 has a missing value"),
        (CLEAN.replace(",-9.5", ""), "line 4 has a missing value at row 3"),
        (CLEAN.replace("6e-3", "6e-3,1"), "line 3 has a value .* column 5"),
        (CLEAN.replace("8.5", "1e999"), "line 4 has .* not a finite number"),
        (CLEAN.replace("8.5", "1_0"), "line 4 has '1_0'"),
        (BARE.replace("1.5", "x", 1), "line 1 has 'x'.* row 1, column 1; .* --labels"),
        (BARE.replace("1.5", "", 1), "line 1 has a missing value at row 1, column 1"),
        (EUROPEAN.replace("8,5", "8.5"), "line 4 has '8.5'"),
        (each_line("{},fine"), "--drop-text"),
        ("1,234\t5\n6\t7\n", "may be a decimal mark or set off thousands.*--decimal"),
        ("", "it is empty"),
        ("a,b\n", "no numbers"),
        (b"\x00\x01\x02\xff" * 50, "not in a format that cyarp reads"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cannot be read"),
        (GEO.format('"ID_REF"\t"GSM1"\n'), "its table is empty"),
        (GEO.format(CLEAN)[:-10], "cut short"),
    ],
)
def test_what_is_wrong_is_named(read, content, message):
    with pytest.raises(UserError, match=message):
        read(content)
