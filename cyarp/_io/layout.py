"""Work out how a table is laid out from its first records, and say what was assumed."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, pairwise
from typing import NamedTuple

from . import cells
from .common import UserError

SAMPLE_CELLS = 100_000
WHITESPACE = " "
DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", WHITESPACE: "spaces"}
LABEL_HEADING = re.compile(r"(?i)(.*[ _.])?(id|id_ref|index|name|label)|unnamed: 0|#|no\.?")


class TableOptions(NamedTuple):
    """The user's flags. None leaves a matter to be worked out."""

    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    labels: bool | None = None
    skip: int = 0
    encoding: str | None = None
    drop_text: bool = False


class Record(NamedTuple):
    line: int  # where it starts, counting from 0
    cells: list[str]  # without trailing empty ones


@dataclass
class Layout:
    delimiter: str
    first_line: int  # of the numbers, counting from 0
    margin: int  # empty columns on the left
    header: list[str] | None = None
    has_labels: bool = False
    decimal: str = "."
    notes: list[str] = field(default_factory=list)


def _records(text: str, delimiter: str, skip: int, most: int) -> list[Record]:
    lines: Iterator[str] = (line[0] for line in islice(re.finditer(".*\n|.+", text), skip, None))
    if delimiter == WHITESPACE:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    records: list[Record] = []
    start, total = 0, 0
    for row in reader:
        row = [cell.strip() for cell in row]
        while row and not cells.clean(row[-1]):
            row.pop()
        if row:
            records.append(Record(skip + start, row))
        start, total = reader.line_num, total + len(row)
        if len(records) >= most or (total > SAMPLE_CELLS and len(records) > 20):
            break
    return records


def _delimiter(text: str, skip: int) -> str:
    """The first that splits the later records into cells, of which some are numbers."""
    for delimiter in DELIMITERS:
        try:
            records = _records(text, delimiter, skip, 200)
        except csv.Error:  # a whole line made one enormous cell
            continue
        later = records[len(records) // 2 :]
        split = sum(any(map(cells.is_number, record.cells[1:20])) for record in later)
        if later and 2 * split >= len(later):
            return delimiter
    return "\t" if "\t" in text else ","


def _is_heading(row: list[str]) -> bool:
    """Whether text outweighs numbers, leaving aside a first cell that may be a row label."""
    rest = row[1:] or row
    return sum(map(cells.is_text, rest)) > sum(map(cells.is_number, rest))


def _is_comment(row: list[str]) -> bool:
    return row[0][:1] in ("#", "%", "!") and not (row[1:] and all(map(cells.is_number, row[1:])))


def _count_up(row: list[str], *, by_one: bool) -> bool:
    """Whether these are increasing whole numbers, as years or running indices are."""
    if len(row) < 2 or not all(cell.isdecimal() for cell in row):
        return False
    return all(b - a == 1 if by_one else b > a for a, b in pairwise(map(int, row)))


def _has_fractions(rows: list[list[str]]) -> bool:
    return any("." in cell or "," in cell for row in rows for cell in row[1:])


def _is_numeric_header(first: list[str], rest: list[list[str]], width: int) -> bool:
    labelled = 2 * sum(cells.is_text(row[0]) for row in rest) > len(rest)
    if not first[0] or len(first) == width - 1:
        indexed = _count_up([row[0] for row in rest], by_one=False)
        complete = not any(map(cells.is_missing, first[1:]))
        if complete and (labelled or indexed) and not (first[0] and cells.is_text(first[0])):
            return True
    if labelled and LABEL_HEADING.fullmatch(first[0]) and not LABEL_HEADING.fullmatch(rest[0][0]):
        return True
    named = first if first[0].isdecimal() else first[1:]
    return _count_up(named, by_one=False) and _has_fractions(rest) and not _has_fractions([first])


def _decimal(rows: list[list[str]], delimiter: str, notes: list[str]) -> str:
    points, commas, either = cells.decimal_evidence(cell for row in rows for cell in row)
    if either is not None and not (points or commas) and "," in either and delimiter != ";":
        raise UserError(
            f"the comma in {either!r} may be a decimal mark or set off thousands; "
            "say which with --decimal , or --decimal ."
        )
    decimal = "," if commas > points or (not points and "," in (either or "")) else "."
    if decimal == "," or (either is not None and ("," in either or delimiter == ";")):
        example = f", so that {either} is {cells.parse(either, decimal):g}" if either else ""
        notes.append(f"took {decimal!r} for the decimal mark{example} (see --decimal)")
    return decimal


def find_layout(text: str, options: TableOptions) -> Layout:
    skip, delimiter = options.skip, options.delimiter
    if hint := re.match(r'"?sep=(.)"?\n', text):  # Excel's way to name the delimiter
        skip, delimiter = max(skip, 1), delimiter or hint[1]
    delimiter = delimiter or _delimiter(text, skip)
    records = _records(text, delimiter, skip, 2000)
    numeric = [record.cells for record in records if any(map(cells.is_number, record.cells))]
    if not numeric:
        raise UserError("it holds no numbers" if records else "it is empty")
    width = Counter(map(len, numeric[::-1])).most_common(1)[0][0]
    margin = min(next(i for i, cell in enumerate(row) if cell) for row in numeric[-20:])

    def is_preamble(row: list[str]) -> bool:
        is_title = cells.is_text(next(filter(None, row))) and 2 * len(row) <= width
        return _is_comment(row) or _is_heading(row[margin:] or row) or is_title

    start = next((i for i, record in enumerate(records) if not is_preamble(record.cells)), None)
    if start is None:
        start = min(1, len(records) - 1)  # mostly text: the reader will point at it
    # A short record with a label is a title only if a header follows; otherwise it lacks values.
    while start and len(row := records[start - 1].cells[margin:]) > 1:
        if _is_heading(row) or _is_comment(records[start - 1].cells):
            break
        start -= 1
    rows = [record.cells[margin:] or [""] for record in records]
    width -= margin
    layout = Layout(delimiter, 0, margin)

    above = rows[start - 1] if start else []
    if options.header is False:
        start -= len(above) == width and not _is_comment(above)
    elif len(above) >= max(width - 1, 1) and not (width > 1 and len(above) == 1):
        layout.header = above
    elif options.header or (
        rows[start + 1 :] and _is_numeric_header(rows[start], rows[start + 1 :], width)
    ):
        layout.header, start = rows[start], start + 1
        if not options.header:
            line = records[start - 1].line + 1
            layout.notes.append(f"took the numbers on line {line} for a header (see --no-header)")
    elif options.header is None:
        layout.notes.append("found no header row (see --header)")
    if start == len(records):
        raise UserError("it has a header, but no rows of numbers")
    if titles := start - (layout.header is not None):
        layout.notes.append(f"skipped the text above line {records[titles].line + 1}")
    layout.first_line, rows = records[start].line, rows[start:]

    layout.has_labels = (
        _has_labels(layout, rows, width) if options.labels is None else options.labels
    )
    if layout.header is not None and layout.has_labels and len(layout.header) == width - 1:
        layout.header = ["", *layout.header]  # R leaves out the corner cell
    body = [row[layout.has_labels :] for row in rows]
    layout.decimal = options.decimal or _decimal(body, delimiter, layout.notes)
    return layout


def _has_labels(layout: Layout, rows: list[list[str]], width: int) -> bool:
    column, header = [row[0] for row in rows], layout.header
    if width == 1:
        return False
    if sum(map(cells.is_text, column)) >= max(1, sum(map(cells.is_number, column))):
        return True
    unnamed = header is not None and (not header[0] or len(header) == width - 1)
    named = header is not None and LABEL_HEADING.fullmatch(header[0]) is not None
    if unnamed or named or (_count_up(column, by_one=True) and _has_fractions(rows)):
        layout.notes.append("took the numbers in the first column for labels (see --no-labels)")
        return True
    if all(cell.isdecimal() for cell in column) and _has_fractions(rows):
        layout.notes.append("took the whole numbers in the first column for data (see --labels)")
    return False
