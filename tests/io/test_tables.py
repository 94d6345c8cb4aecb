"""Tables as people save them give the clean file's matrix, or a message that names the cause."""

import bz2
import gzip
import io
import lzma
import re
from ast import literal_eval

import numpy as np
import pandas as pd
import pyarrow
import pytest

CLEAN = "gene,s1,s2,größe\ncafé,1.5,-2.25,3000.125\nb,4.5,0.5,6e-3\nc d,7.25,8.5,-9.5\n"
MATRIX = [[1.5, -2.25, 3000.125], [4.5, 0.5, 6e-3], [7.25, 8.5, -9.5]]
ROWS, COLUMNS = ["café", "b", "c d"], ["s1", "s2", "größe"]
BARE = "1.5,-2.25,3000.125\n4.5,0.5,6e-3\n7.25,8.5,-9.5\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
GEO = '!Series_title\t"x"\n\n!series_matrix_table_begin\n{}!series_matrix_table_end\n'


pytestmark = pytest.mark.usefixtures("both_parsers")


def each_line(template):
    return "".join(template.format(line) + "\n" for line in CLEAN.splitlines())


def zstd(text):
    return pyarrow.compress(text.encode(), "zstd", asbytes=True)


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd in two frames": b"".join(zstd(part) for part in CLEAN.partition("\n")),
    "a commented header": "#" + CLEAN,
    "numbered by R": '"",' + CLEAN.replace("\n", '\n"{}",', 3).format(1, 2, 5),
    "gct": "#1.2\n3\t3\n" + re.sub(r"(?m)^(.*?),", r"\1,7,", CLEAN).replace(",", "\t"),
    "gct 1.3": "#1.3\n3\t3\t0\t1\n" + CLEAN.replace("\n", "\ndose,1,2,3\n", 1).replace(",", "\t"),
    "featureCounts": "# Program:featureCounts v2\n"
    + re.sub(r"(?m)^(.*?),", r"\1,{},", CLEAN).format(
        "Chr,Start,End,Strand,Length", *["1;1,5;9,7;11,+;+,6"] * 3
    ),
    "htseq": CLEAN + "__no_feature,9,9,9\n__ambiguous,1,1,1\n",
    "star": CLEAN.replace("\n", "\nN_unmapped,9,9,9\n", 1),
    "fortran": CLEAN.replace("6e-3", "6.0D-03"),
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
def test_the_same_table(load, content):
    loaded = load(content)
    assert loaded.matrix.tolist() == MATRIX
    assert (loaded.row_labels, loaded.column_labels) == (ROWS, COLUMNS)
    assert not loaded.doubts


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
def test_headers_and_labels_are_optional(load, content, rows, columns, note):
    loaded = load(content)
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
def test_flags_and_small_tables(load, content, options, matrix):
    assert np.array_equal(load(content, **options).matrix, matrix)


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
        (BARE.replace("1.5", "x", 1), "line 1 has 'x'.* row 1, column 1; .*`labels=True`"),
        (BARE.replace("1.5", "", 1), "line 1 has a missing value at row 1, column 1"),
        (EUROPEAN.replace("8,5", "8.5"), "line 4 has '8.5'"),
        (each_line("{},fine"), "`drop_text=True`"),
        ("1,234\t5\n6\t7\n", "may be a decimal mark or set off thousands.*`decimal=','`"),
        (zstd(CLEAN)[:-5], "cannot be read"),
        ("1.5,oops\n2.5,3\n4,5\n", "line 1 has 'oops'"),
        (BARE.replace("1.5", "#DIV/0!"), "line 1 has '#DIV/0!'"),
        (CLEAN.replace("b", "b\0"), "NUL character on line 3"),
        ("x,2.5\n2.5,3\n", "line 1 has 'x'"),
        ("gene,s\ng1,oops\ng2,1\ng3,2\n", "line 2 has 'oops'"),
        ("g1,oops\ng2,1\ng3,2\n", "line 1 has 'oops'"),
        (CLEAN.replace("1.5,-2.25,3000.125", ",,"), "line 2 has a missing value"),
        (CLEAN + "\nd,NA,NA,NA\n", "line 6 has a missing value"),
        (CLEAN.replace("\nb", '\n"b').replace("c d", 'c d"'), "line 3 opens a quote"),
        (SAME["gct"].replace("3\t3", "4\t3", 1), "declares 4 x 3 values, but has 3 x 3"),
        ("", "it is empty"),
        ("a,b\n", "no numbers"),
        (b"\x00\x01\x02\xff" * 50, "not in a format that cyarp reads"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cannot be read"),
        (GEO.format('"ID_REF"\t"GSM1"\n'), "its table is empty"),
        (GEO.format(CLEAN)[:-10], "cut short"),
    ],
)
def test_what_is_wrong_is_named(load, content, message):
    with pytest.raises(ValueError, match=message):
        load(content)


COUNTS = "".join(f"{name},{i},{7 - i},2\n" for i, name in enumerate(["gA", "gB", "gC", "gD"]))
IDS = COUNTS.replace("gA", "7157").replace("gB", "672").replace("gC", "901").replace("gD", "3845")
RECIPROCALS = "1,2,3\n0.5,1,1.5\n0.25,0.5,0.75\n"


def advice(message):
    """The keywords in the first piece of advice."""
    first = message.rpartition("pass ")[2].partition(", or")[0] or message
    return {key: literal_eval(value) for key, value in re.findall(r"`(\w+)=([^`]+)`", first)}


@pytest.mark.parametrize(
    ("content", "shape"),
    [
        ("GeneID,s1,s2,s3\n" + IDS, (4, 3)),
        ("entrez,s1,s2,s3\n" + IDS, (4, 3)),
        ("GeneID,x\n7.0,1\n3.0,2\n", (2, 1)),
        ("# by us\n,2000,2001\n9,1,2\n4,3,4\n\nSource: us\n", (2, 2)),
        ("gene,0,6,12\n" + COUNTS, (4, 3)),
        ("acid,lipid,x\n" + BARE, (3, 3)),
        ("# my matrix\n" + BARE.replace(",", " "), (3, 3)),
        ("# 3 3\n" + BARE.replace(",", " "), (3, 3)),
        ("# a title with 5 words\n# a b c\n" + BARE.replace(",", " ") + "# end\n", (3, 3)),
        ("# 1,2,3\n" + BARE, (3, 3)),
        ("colour,r,g\n#ff0000,1,0\n#00ff00,0,1\n", (2, 2)),
        ("gA,1,2,3\ngB,0.5,1,2\ngC,1.5,1,0\n", (3, 3)),
        ("1.000-120 2\n-2.500+101 3\n", (2, 2)),
        (" (1.5,2) ( 3 , -4.0D0 )\n (0,1) (1.0000-120,0)\n", (2, 2)),
    ],
)
def test_what_needs_no_doubt(load, content, shape):
    loaded = load(content)
    assert (loaded.shape, loaded.doubts) == (shape, "")


@pytest.mark.parametrize(
    ("content", "place", "settled"),
    [
        (RECIPROCALS, "line 1", (3, 3)),
        ("strain,0,6,12\n" + COUNTS, "line 1", (4, 3)),
        ("400.5,401.5,402.5\n" + BARE, "line 1", (3, 3)),
        ("cond,ctl,ctl,trt\nrep,1,2,1\n" + COUNTS, "line 2", (4, 3)),
        ("cond,ctl,ctl,trt\nmouse,1,2,1\n" + COUNTS, "line 2", (4, 3)),
        ("locus,s1,s2,s3\n" + IDS, "first column", (4, 3)),
        ("1,0.5\n2,1.5\n3,0.1\n", "first column", (3, 2)),
        ("label,x,y\n1,2,3\n1,5,4\n0,1,1\n", "first column", (3, 3)),
        ("refractive index,x,y\n" + BARE, "first column", (3, 2)),
        ("a,b\n" + BARE, "first column", (3, 3)),
    ],
)
def test_a_doubtful_guess_warns_and_its_advice_settles_it(load, content, place, settled):
    loaded = load(content)
    assert place in loaded.doubts
    assert loaded.shape != settled
    loaded = load(content, **advice(loaded.doubts))
    assert (loaded.shape, loaded.doubts) == (settled, "")


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        (BARE.replace("\n", "\n,,\n", 1), "1 row of empty cells, from line 2"),
        (BARE.replace("\n", "\n#", 1), "line 2 for a comment"),
        (CLEAN.replace("\nb", "\n#b"), "line 3 for data"),
        (CLEAN + "Mean,4.4,2.2,996.9\n", "kept the last row"),
        ("x,GeneID\n1.5,7\n2.5,3\n", "column 2 (GeneID) as data"),
        ("2000,2001\n7,5\n9,1\n", "line 1 for data"),
        (",5,3\n1,2,3\n4,5,6\n", "line 1 for a header"),
        (",,a,b\nx,1,0.5,2\nx,2,1.5,3\n", "column 2 as data"),
        ("a,b,f\n1,2,True\n3,4,False\n", "labels from column 3"),
        ("12%,1\n5%,2\n", "seems to hold data"),
        ("1,,2\n3,,4\n", "1 empty column"),
    ],
)
def test_other_doubts(load, content, doubt):
    assert doubt in load(content).doubts


@pytest.mark.parametrize(
    ("content", "shape"),
    [
        (each_line("{},fine"), (3, 3)),
        ("id,x,share\na,1,12%\nb,2,7%\n", (2, 1)),
        ("id,x,unused\na,1,\nb,2,\n", (2, 1)),
        (CLEAN.replace("6e-3", "6e-3,checked"), (3, 3)),
        ("t,0.1,0.2\n" + BARE, (3, 3)),
        ("3 3\n" + BARE.replace(",", " "), (3, 3)),
        ("1,2.5\n2,3.5\nX,1\n", (3, 1)),
        ("1\t2\n" * 1001 + "1,234\t5\n", (1002, 2)),
    ],
)
def test_the_advice_in_an_error_works(load, content, shape):
    with pytest.raises(ValueError, match=" `") as caught:
        load(content)
    assert load(content, **advice(str(caught.value))).shape == shape


def test_no_row_is_lost_among_columns_of_text(load):
    frame = pd.DataFrame(
        {
            "code": ["00M", "0E0", "0E8", "ABE", "ABQ", "ZZV"],
            "name": ["Thigpen", "Moriarty", 'W. H. "Bud"', "Lehigh, Valley", "747", "Zane"],
            "city": ["Bay", None, "NA", "Allen", "Alb", "Zane"],
            "lat": np.arange(6) + 0.5,
            "lon": np.arange(6) - 0.25,
        }
    )
    loaded = load(frame.to_csv(index=False), drop_text=True)
    assert np.array_equal(loaded.matrix, frame[["lat", "lon"]])
    assert loaded.row_labels == list(frame.code)
    assert "left out 2 columns of text: column 2 (name), column 3 (city)" in loaded.notes


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize("dtype", [float, complex])
def test_savetxt_with_a_header(load, delimiter, dtype):
    A, file = np.array(MATRIX, dtype), io.StringIO()
    header = "run 7\n" + delimiter.join("abc")
    np.savetxt(file, A, delimiter=delimiter, header=header, footer="the end")
    loaded = load(file.getvalue())
    assert np.array_equal(loaded.matrix, A)
    assert (loaded.column_labels, loaded.row_labels, loaded.doubts) == (list("abc"), None, "")


AXES = {
    "falling wavenumbers": np.linspace(4000.1234, 3957.6975, 12),
    "uneven and small": 1e-4 * np.array([1.5, 2.1, 9.3]),
    "in scale, but even": np.linspace(0.05, 0.95, 4),
    "in scale, but long": np.sqrt(np.linspace(0.9, 0.1, 9)),
    "after a corner": np.append(0, np.linspace(900.5, 400.5, 11)),
}


@pytest.mark.parametrize("axis", AXES.values(), ids=AXES)
@pytest.mark.parametrize("marks", [",.", ";,"])
def test_an_axis_is_never_taken_for_data_in_silence(axis, marks, load, rng):
    def text(table):
        return pd.DataFrame(table).to_csv(sep=marks[0], decimal=marks[1], header=False, index=False)

    spectra = rng.random((6, len(axis)))
    table = np.vstack([axis, spectra])
    for content, place, data in (
        (text(table), "line 1", spectra),
        (text(table.T), "column 1", spectra.T),
    ):
        doubts = load(content).doubts
        assert place in doubts
        assert np.array_equal(load(content, **advice(doubts)).matrix, data)


def test_an_axis_beside_curves_that_rise_too(load):
    x = np.linspace(400.5, 700.5, 8)
    table = pd.DataFrame({"nm": x, "a": np.log(x), "b": np.cbrt(x)})
    assert "column 1 (nm)" in load(table.to_csv(index=False)).doubts


def test_a_smooth_matrix_is_no_axis(load):
    hilbert = pd.DataFrame(1 / np.add.outer(np.arange(1, 9), np.arange(8)))
    assert not load(hilbert.to_csv(header=False, index=False)).doubts


@pytest.mark.parametrize("row", ["<0.01,<0.01,2.5", "<0.01,>9,2.5", "<0.01,<0.01,<0.01", "ND,ND,2"])
def test_a_first_row_with_limits_is_no_header(row, load):
    with pytest.raises(ValueError, match=f"line 1 has '{row.partition(',')[0]}'"):
        load(f"first,{row}\n" + COUNTS)
    assert load("size,<10,<20,<30\n" + COUNTS).column_labels == ["<10", "<20", "<30"]


@pytest.mark.parametrize(
    "marker", ["1.797693134862316e+308", "-1.7976931348623157E308", "1.797e308"]
)
def test_the_largest_double_marks_a_missing_value(marker, load):
    with pytest.raises(ValueError, match=r"line 2 has .* column 3 \(y\)") as caught:
        load(f"id,x,y\na,1,{marker}\nb,2,{marker}\nc,3,4\n")
    assert "a missing value" in str(caught.value)
    assert "drop_text" not in str(caught.value)


@pytest.mark.parametrize(
    ("types", "roles", "last"),
    [
        ("string,continuous,continuous,continuous,discrete", "meta,,,,class", "a"),
        ("s,c,c,c,c", "m,,,,c", "1.5"),
        ("s,c,c,c,0 1", ",,,,", "1"),
    ],
)
def test_the_three_header_lines_of_orange(types, roles, last, load):
    names, *rows = CLEAN.splitlines()
    lines = [names + ",kind", types, roles, *(f"{row},{last}" for row in rows)]
    loaded = load("\n".join(lines).replace(",", "\t"))
    assert loaded.matrix.tolist() == MATRIX
    assert (loaded.row_labels, loaded.column_labels) == (ROWS, COLUMNS)
    assert "column 5 (kind)" in loaded.notes[0]
