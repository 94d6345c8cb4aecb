"""Parse the cells below the header: by Arrow if they are many and clean, or else one by one."""

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any

import numpy as np

from ..._base.types import Array
from .. import cells
from ..common import IN_MEMORY_BYTES, Doubt, UserError, counted, require_memory, shape_text
from .layout import Layout
from .records import is_marked, offset_of, split
from .survey import ambiguous_comma

ARROW_FROM = 1 << 18  # bytes; fewer are parsed before Arrow could be imported


@dataclass
class Grid:
    values: Array  # NaN where there is no finite number, and zero in columns that are not read
    labels: list[str] | None
    lines: Sequence[int] | None  # counting from 0, if the rows are lines of text
    texts: dict[int, dict[int, str]] = field(default_factory=dict)  # other cells, by column and row
    gaps: set[int] = field(default_factory=set)  # the rows that follow a blank one


def from_arrow(table: Any, layout: Layout, lines: Sequence[int] | None) -> Grid:
    """For columns that hold floating-point numbers or strings."""
    values, unread = np.zeros((table.num_rows, layout.width), order="F"), set(layout.unread)
    grid, wordy = Grid(values, None, lines), set(layout.wordy) - unread
    for j, column in enumerate(table.itercolumns()):
        if j == layout.label:
            grid.labels = list(map(str.strip, column.to_numpy().tolist()))
        elif j in wordy:
            texts = [cell or "" for cell in column.to_pylist()]
            parsed = [cells.parse(cell, layout.decimal or ".") for cell in texts]
            values[:, j] = [value if isinstance(value, float) else math.nan for value in parsed]
            rows = np.flatnonzero(np.isnan(values[:, j])).tolist()
            grid.texts[j] = {i: texts[i].strip() for i in rows if cells.clean(texts[i])}
        elif j not in unread:
            parts = [x.to_numpy(zero_copy_only=False) for x in column.chunks]
            np.concatenate(parts, out=values[:, j])
    return grid


def _by_arrow(text: bytes, layout: Layout) -> Grid | None:
    """None unless all rows have one length, and finite numbers where the first ones do."""
    import pyarrow
    import pyarrow.csv

    start, stop = offset_of(text, layout.first_line), len(text)
    while text.endswith(b"\n", start, stop):
        stop -= 1
    names = list(map(str, range(layout.width)))
    strings = {*layout.wordy, *layout.unread}
    types = {x: "string" if j in strings else "float64" for j, x in enumerate(names)}
    line = text.find(b"\n", start) - start
    block = min(max(1 << 20, 256 * line), 1 << 30)  # each costs time in every column
    try:
        table = pyarrow.csv.read_csv(
            pyarrow.py_buffer(text)[start:stop],
            pyarrow.csv.ReadOptions(use_threads=False, block_size=block, column_names=names),
            pyarrow.csv.ParseOptions(delimiter=layout.delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=types, null_values=[], decimal_point=layout.decimal or "."
            ),
            pyarrow.system_memory_pool(),
        )
    except (ValueError, pyarrow.ArrowException):
        return None
    grid = from_arrow(table, layout, range(layout.first_line, layout.first_line + table.num_rows))
    finite = np.maximum(grid.values.max(axis=0), -grid.values.min(axis=0)) < cells.LARGEST
    finite[list(grid.texts)] = True
    for column in (grid.labels or [], *(column.values() for column in grid.texts.values())):
        joined = "\0".join(["", *column])
        if "\n" in joined or re.search(r'\0[#%!"]', joined):  # a comment, or a quote after a space
            return None
    return grid if finite.all() else None


class _Reader:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.unread = layout, layout.unread
        self.wordy = [j for j in layout.wordy if j not in self.unread]
        self.reals, self.imaginaries, self.places = array("d"), array("d"), array("q")
        self.texts: dict[int, dict[int, str]] = defaultdict(dict)
        self.count = 0

    def _value(self, j: int, cell: str) -> float:
        if not cell:
            return math.nan
        decimal = self.layout.decimal
        if decimal is None and "," in cell and j not in self.wordy and cells.is_number(cell):
            raise UserError(ambiguous_comma(cell))
        value = cells.parse(cell, decimal or ".")
        if value is None:
            if cells.clean(cell):
                self.texts[j][self.count] = cell.strip()
            return math.nan
        if isinstance(value, complex):
            self.places.append(len(self.reals) + j)
            self.imaginaries.append(value.imag)
        return value.real

    def _plain(self, row: list[str]) -> list[float] | None:
        """A whole row at once. Python's `float` takes some spellings that must not pass."""
        joined = "".join(row)
        if self.layout.decimal == "," or "_" in joined or not joined.isascii():
            return None
        try:
            values = list(map(float, row))
        except ValueError:
            return None
        return values if math.hypot(*values) < cells.LARGEST else None

    def add(self, row: list[str]) -> None:
        width = self.layout.width
        for j, cell in enumerate(row[width:], width):
            if cells.clean(cell):
                self.texts[j][self.count] = cell.strip()
        row = row[:width] + [""] * (width - len(row))
        words = [row[j] for j in self.wordy]
        for j in self.unread + self.wordy:
            row[j] = "0"
        values = self._plain(row) or [self._value(j, cell) for j, cell in enumerate(row)]
        for j, cell in zip(self.wordy, words, strict=True):
            values[j] = self._value(j, cell)
        self.reals.extend(values)
        self.count += 1

    def values(self) -> Array:
        values = np.frombuffer(self.reals)
        if self.places:
            values = values.astype(complex)
            values.imag[np.frombuffer(self.places, np.int64)] = self.imaginaries
        return values.reshape(self.count, self.layout.width)


def _by_cells(text: bytes, layout: Layout) -> Grid:
    reader, margin, label = _Reader(layout), layout.margin, layout.label
    labels, lines, gaps = [], array("q"), set()
    comments, empty, marked = [], [], []
    for line, given, is_padded in split(text, layout.delimiter, layout.first_line):
        if not given:
            gaps.add(reader.count)
            empty += [(line, reader.count)] * is_padded
            continue
        row = given[margin:]
        if is_marked(given[0]) or (row and is_marked(row[0])):
            if layout.is_comment(given if given[0] else row):
                comments.append((line, 2 * sum(map(cells.is_number, row)) >= len(row) > 1))
                continue
            marked.append(line)
        if margin and (outside := "".join(given[:margin]).strip()):
            if any(map(cells.is_number, given)):
                where = "in a column that others leave empty"
                raise UserError(f"line {line + 1} has {outside!r} {where}")
            row = [outside, *row[1:]]
        # A cell takes a character, so this can only be padding, which could fill any memory.
        if len(reader.reals) > len(text) + (1 << 20):
            raise UserError(f"most rows have far fewer than the {layout.width} cells of the first")
        if label is not None:
            labels.append(row[label].strip() if label < len(row) else "")
        lines.append(line)
        reader.add(row)

    grid = Grid(reader.values(), None if label is None else labels, lines, reader.texts, gaps)
    layout.notes += [*_comment_notes(comments, marked, reader.count), *_gap_notes(grid, empty)]
    return grid


def _comment_notes(comments: list[tuple[int, bool]], marked: list[int], rows: int) -> Iterator[str]:
    """A comment is a line, and whether it is mostly numbers. `marked` lines were kept as data."""
    if comments:
        yield f"skipped {counted(len(comments), 'comment line')} below the first row"
    for line in [line for line, is_numeric in comments if is_numeric][:1]:
        yield Doubt(f"took line {line + 1} for a comment, though it holds numbers")
    if 0 < 2 * len(marked) < rows:
        yield Doubt(f"took line {marked[0] + 1} for data, though it starts as a comment does")


def _gap_notes(grid: Grid, empty: list[tuple[int, int]]) -> Iterator[str]:
    """`empty` has the line of each row of empty cells, and the number of the row that follows."""
    if inside := [line for line, row in empty if row < len(grid.values)]:
        note = f"skipped {counted(len(inside), 'row')} of empty cells, from line {inside[0] + 1}"
        yield Doubt(note) if grid.labels is None else note
    elif blank := [i for i in grid.gaps if np.isfinite(grid.values[i : i + 1, -1]).any()]:
        note = f"skipped blank lines in {counted(len(blank), 'place')}"
        yield Doubt(note) if grid.values.shape[1] == 1 else note


def parse_grid(text: bytes, layout: Layout) -> Grid:
    if len(text) > IN_MEMORY_BYTES:  # or else counting is not worth its pass
        rows = min(text.count(b"\n") + 1, len(text) // layout.width)
        require_memory(16 * rows * layout.width, f"a table of {shape_text((rows, layout.width))}")
    is_indented = text.startswith(b" ", offset_of(text, layout.first_line))
    may_use_arrow = len(text) >= ARROW_FROM and not (layout.margin or is_indented)
    if may_use_arrow and find_spec("pyarrow") and (grid := _by_arrow(text, layout)):
        return grid
    return _by_cells(text, layout)
