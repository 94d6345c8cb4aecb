"""Split a table into records, with the csv module, and find its delimiter."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from .. import cells
from ..common import UserError

WHITESPACE = " "
DELIMITERS = {"\t": "tab", ";": ";", "|": "|", ",": ",", WHITESPACE: "space"}
COMMENT_MARKS = ("#", "%", "!")
SAMPLE_CELLS = 2000
SEEN_COLUMNS = 100  # guesses rest on no more than these


class Record(NamedTuple):
    line: int  # where it starts, counting from 0
    cells: list[str]  # without trailing empty ones
    is_padded: bool  # whether it had any


def is_marked(cell: str) -> bool:
    """Whether it starts as a comment does, and is not a spreadsheet's error such as #N/A."""
    return cell.startswith(COMMENT_MARKS) and not re.fullmatch(r"#([A-Z/0]+[!?]|N/A)", cell)


def offset_of(text: bytes, line: int) -> int:
    at = 0
    for _ in range(line):
        if not (at := text.find(b"\n", at) + 1):
            return len(text)
    return at


def _lines(text: bytes, at: int) -> Iterator[str]:
    while at < len(text):
        stop = text.find(b"\n", at) + 1 or len(text)
        yield text[at:stop].decode()
        at = stop


def _hides_rows(cell: str, delimiter: str) -> bool:
    first, *rest = cell.split("\n")
    parts = first.split(delimiter)
    return bool(rest) and len(parts) > 1 and cells.is_number(parts[-1])


def split(text: bytes, delimiter: str, skip: int) -> Iterator[Record]:
    """Blank records too. Cells may still have spaces around them."""
    lines = _lines(text, offset_of(text, skip))
    if delimiter == WHITESPACE:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader, start = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for row in reader:
            if reader.line_num > start + 1 and any(_hides_rows(cell, delimiter) for cell in row):
                line = skip + start + 1
                raise UserError(f"line {line} opens a quote that swallows rows of numbers")
            length = len(row)
            while row and not cells.clean(row[-1]):
                row.pop()
            yield Record(skip + start, row, length > max(len(row), 1))
            start = reader.line_num
    except csv.Error as error:
        problem = "has an open quote, or another `delimiter`"
        raise UserError(f"line {skip + start + 1} {problem}: {error}") from None


def sample(text: bytes, delimiter: str, skip: int, most: int) -> list[Record]:
    """The first records that are not blank. Comments may come on top."""
    records: list[Record] = []
    count = total = 0
    for record in islice(split(text, delimiter, skip), 100 * most):
        if record.cells:
            records.append(record._replace(cells=[cell.strip() for cell in record.cells]))
            count += not record.cells[0].startswith(COMMENT_MARKS)
            total += len(record.cells)
        if count >= most or (total > SAMPLE_CELLS and (count >= 12 or total > 2000 * SAMPLE_CELLS)):
            break
    return records


def find_delimiter(text: bytes, skip: int) -> str:
    """The one that leaves most digits in numbers. Spaces come last, since labels hold them too."""
    lines = islice(_lines(text, offset_of(text, skip)), 100_000)
    plain = list(islice((x for x in lines if x.strip() and not x.startswith(COMMENT_MARKS)), 100))
    if not plain[1:]:
        plain[:0] = [*islice(_lines(text, offset_of(text, skip)), 100)][-2:]
    head = "".join(line[:20_000].rstrip("\n") + "\n" for line in plain).encode()
    best, most = "\t" if b"\t" in head else ",", 0
    for delimiter in DELIMITERS:
        if delimiter.encode() not in head or (delimiter == WHITESPACE and most):
            continue
        try:
            rows = [record.cells for record in sample(head, delimiter, 0, 100)]
        except UserError:
            continue
        later = rows[len(rows) // 2 :][-20:]
        found = [[*filter(cells.is_number, row[:SEEN_COLUMNS])] * (len(row) > 1) for row in later]
        digits = len(re.sub(r"\D+", "", "".join(map("".join, found))))
        if digits > most and 2 * sum(map(bool, found)) >= len(later):
            best, most = delimiter, digits
    return best
