"""Delimited tables, and the formats that wrap one: GEO series matrices and GCT."""

import re

from ..._base.loaded import LoadedMatrix
from .. import cells
from ..common import ReadOptions, UserError, counted, shape_text
from .extract import extract
from .grid import parse_grid
from .layout import Layout
from .records import sample
from .survey import find_layout

GEO_BEGIN, GEO_END = "!series_matrix_table_begin", "!series_matrix_table_end"
GCT = re.compile(r"#1\.[23]\s*\n(\d{1,18})\t(\d{1,18})(?:\t(\d{1,9})\t(\d{1,9}))?[ \t]*\n")


def read_table(text: bytes, options: ReadOptions) -> LoadedMatrix:
    if not options.skip and (sizes := GCT.match(text[:200].decode(errors="ignore"))):
        return _read_gct(text, sizes, options)
    text = cells.without_pairs(text)
    layout = find_layout(text, options)
    return extract(parse_grid(text, layout), layout, options)


def _read_gct(text: bytes, sizes: re.Match[str], options: ReadOptions) -> LoadedMatrix:
    """Its second line counts the rows and columns of data, and then those of annotations."""
    m, n = int(sizes[1]), int(sizes[2])
    beside, below = int(sizes[3] or 1), int(sizes[4] or 0)
    header = next(iter(sample(text, "\t", sizes[0].count("\n"), 1)), None)
    if header is None or len(header.cells) != 1 + beside + n:
        raise UserError(f"this GCT file declares {n} samples, but its header does not name as many")
    layout = Layout(1 + beside + n, [0], "\t", 0, header.line + 1 + below, header.cells, 0)
    layout.ignored, layout.decimal = list(range(1, 1 + beside)), options.decimal or "."
    sides = f"{counted(beside, 'column')} and {counted(below, 'row')}"
    layout.notes.append(f"left out the annotations of GCT: {sides}")
    loaded = extract(parse_grid(text, layout), layout, options)
    if loaded.shape != (m, n):
        found = shape_text(loaded.shape)
        raise UserError(f"this GCT file declares {m} x {n} values, but has {found}")
    return loaded


def read_geo(text: bytes, options: ReadOptions) -> LoadedMatrix:
    """Probes by samples. The rest of the file is metadata."""
    begin, end = text.find(GEO_BEGIN.encode()), text.rfind(GEO_END.encode())
    if begin < 0 or end < begin:
        missing = GEO_END if begin >= 0 else GEO_BEGIN
        raise UserError(f"this GEO file is cut short: {missing} is missing")
    text = text[: text.rfind(b"\n", 0, end)]
    if len([line for line in text[begin:].split(b"\n", 8) if line.strip()]) < 3:
        raise UserError(
            "this GEO series-matrix file lists its samples, but its table is empty. The series "
            "probably keeps its values in supplementary files"
        )
    skip = text.count(b"\n", 0, begin) + 1
    return read_table(text, options._replace(skip=skip, header=True, labels=True))
