"""From a grid to the matrix: leave out what is no data, and point at any cell that is wrong."""

import re

import numpy as np

from ..._base.loaded import LoadedMatrix
from ..._base.types import Indices
from .. import cells
from ..common import Doubt, ReadOptions, UserError, counted, listed
from .grid import Grid
from .layout import Layout
from .records import DELIMITERS

# HTSeq and STAR list these among the genes. They count the reads that no gene got.
UNASSIGNED = re.compile(
    "(__)?(no_feature|too_low_aQual|not_aligned|alignment_not_unique)|__ambiguous|"
    "N_(unmapped|multimapping|noFeature|ambiguous)"
)
TOTAL = re.compile(r"(?i)(grand )?(totals?|sum):?")
SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|all|mean|average|median):?")


class _Extraction:
    def __init__(self, grid: Grid, layout: Layout, options: ReadOptions) -> None:
        self.grid, self.layout, self.options, self.notes = grid, layout, options, layout.notes
        self.is_number = np.isfinite(grid.values)
        self.is_number[:, layout.unread] = False

    def first_cell(self, i: int) -> str:
        labels = self.grid.labels
        return self.grid.texts.get(0, {}).get(i, "") if labels is None else labels[i]

    def _above_remarks(self) -> int:
        """How many rows there are without the text that follows a blank line at the end."""
        grid, count = self.grid, len(self.is_number)
        last = max(np.flatnonzero(self.is_number.any(axis=1))[-1:], default=count)
        stop = min((gap for gap in grid.gaps if gap > last), default=count)
        rest = (cell for column in grid.texts.values() for i, cell in column.items() if i >= stop)
        if stop == count or any(map(cells.is_missing, rest)):
            return count
        assert grid.lines is not None
        lines = counted(count - stop, "line")
        self.notes.append(f"skipped the text from line {grid.lines[stop] + 1} on ({lines})")
        return stop

    def rows(self) -> Indices:
        """All but remarks, counts of unassigned reads, and a last row of totals."""
        rows, values = np.arange(self._above_remarks()), self.grid.values
        if len(rows) > 1 and SUMMARY.fullmatch(name := self.first_cell(rows[-1])):
            with np.errstate(all="ignore"):
                sums, last = np.nansum(values[rows[:-1]], axis=0), np.nan_to_num(values[rows[-1]])
                is_total = TOTAL.fullmatch(name) and np.allclose(last, sums, rtol=1e-3)
            if is_total:
                self.notes.append(f"skipped the last row, {name!r}, which sums the others")
                rows = rows[:-1]
            else:
                self.notes.append(Doubt(f"kept the last row, {name!r}, as data"))
        ends = np.union1d(rows[:5], rows[-6:]).tolist()
        unassigned = [i for i in ends if UNASSIGNED.fullmatch(self.first_cell(i))]
        if unassigned and len(rows) > 1:
            unassigned += [i for i in ends if self.first_cell(i) == "ambiguous"]
            names = listed([self.first_cell(i) for i in unassigned])
            count = counted(len(unassigned), "row")
            self.notes.append(f"left out {count} of unassigned reads: {names}")
            rows = np.delete(rows, unassigned)
        return rows

    def columns(self, rows: Indices) -> Indices:
        """Those that are full of numbers. Any other must be empty, or text that may be dropped."""
        grid, layout, is_row = self.grid, self.layout, np.zeros(len(self.is_number), bool)
        is_row[rows] = True
        counts = self.is_number.sum(axis=0, where=is_row[:, None])
        short = np.setdiff1d(np.flatnonzero(counts < len(rows)), layout.unread).tolist()
        wrong: list[tuple[int, int, bool, int]] = []  # a column's first, and how many it has
        dropped, empty = [], []
        for j in short + sorted(j for j in grid.texts if j >= layout.width):
            texts = {i: cell for i, cell in grid.texts.get(j, {}).items() if is_row[i]}
            is_inside = j < layout.width
            numbers = int(counts[j]) if is_inside else sum(map(cells.is_number, texts.values()))
            is_text = sum(map(cells.is_text, texts.values())) > numbers or not (numbers or texts)
            if not (texts or numbers or layout.name(j)):
                empty += [layout.title(j)] * is_inside
            elif is_text and self.options.drop_text:
                dropped.append(layout.title(j))
                note = f"{layout.title(j)} had {counted(numbers, 'number')} in its text"
                self.notes += [Doubt(note)] * (numbers > 0)
            else:
                bad = rows[~self.is_number[rows, j]].tolist() if is_inside else list(texts)
                wrong.append((min(bad), j, is_text, len(bad)))
        if wrong:
            (i, j, is_text, _), total = min(wrong), sum(count for *_, count in wrong)
            rest = f" ({total} cells are wrong in all)" * (total > 1)
            raise UserError(self.complaint(i, j, int(rows.searchsorted(i)), is_text, rest))
        if dropped:
            count = counted(len(dropped), "column")
            self.notes.append(f"left out {count} of text: {listed(dropped)}")
        if empty:
            note = f"left out {counted(len(empty), 'empty column')}: {listed(empty)}"
            self.notes.append(Doubt(note) if layout.header is None else note)
        return np.flatnonzero(counts == len(rows))

    def matrix(self) -> LoadedMatrix:
        grid, layout, rows = self.grid, self.layout, self.rows()
        columns, everything = self.columns(rows), len(rows) == len(grid.values)
        if not (len(columns) and len(rows)):
            raise UserError("it has no column of numbers")
        if len(columns) > 2 and SUMMARY.fullmatch(layout.name(columns[-1])):
            self.notes.append(Doubt(f"kept the last column, {layout.name(columns[-1])!r}, as data"))
        matrix = grid.values[:, columns[0] : columns[-1] + 1]
        if not (everything and matrix.flags.forc and matrix.shape[1] == len(columns)):
            matrix = grid.values[np.ix_(rows, columns)]
        labels = grid.labels if everything or not grid.labels else [grid.labels[i] for i in rows]
        names = None if layout.header is None else list(map(layout.name, columns.tolist()))
        return LoadedMatrix(matrix, labels, names, self.notes)

    def _advice(self, i: int, j: int, cell: str, is_text: bool) -> str:
        """Each option that is named here makes this complaint go away."""
        layout, lines = self.layout, self.grid.lines
        for delimiter, name in DELIMITERS.items():
            later = cell.split(delimiter)[1:]
            if is_text and later and all(map(cells.is_number, later)) and delimiter != " ":
                return f"; if that is the delimiter, pass `delimiter={name!r}`"
        if is_text and layout.width > 1:
            advice = "; to leave out columns without numbers, pass `drop_text=True`"
            return advice + ", or `labels=True` if these are labels" * (j == 0)
        advice = ""
        if j == 0 and layout.width > 1 and cells.is_text(cell):
            advice = "; if this column holds labels, pass `labels=True`"
        if i == 0 and lines is not None and layout.header is None and len(self.is_number) > 1:
            is_short = not (cell or self.is_number[0, j:].any()) or j >= layout.width
            title, header = f"a title, pass `skip={lines[0] + 1}`", "a header, pass `header=True`"
            advice += f"; if this line is {title if is_short else header}"
        return advice

    def complaint(self, i: int, j: int, row: int, is_text: bool, others: str) -> str:
        """What is wrong with a cell, and where it is."""
        grid = self.grid
        cell = grid.texts.get(j, {}).get(i, "")
        if j >= self.layout.width and cells.is_number(cell):
            problem = f"a value ({cell[:40]}) in a column that most rows leave empty,"
        elif cells.is_missing(cell) and not np.isinf(grid.values[i, j : j + 1]).any():
            problem = "a missing value" + (cell and f" ({cell!r})")
        else:
            problem = f"{cell[:40] or 'inf'!r}, which is not a finite number,"
        label = grid.labels[i][:40] if grid.labels else ""
        name = f"row {row + 1}" + (label and f" ({label})")
        subject = "it" if grid.lines is None else f"line {grid.lines[i] + 1}"
        place = f"{name}, {self.layout.title(j)}"
        return f"{subject} has {problem} at {place}{others}{self._advice(i, j, cell, is_text)}"


def extract(grid: Grid, layout: Layout, options: ReadOptions) -> LoadedMatrix:
    return _Extraction(grid, layout, options).matrix()
