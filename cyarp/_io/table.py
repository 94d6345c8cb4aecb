"""Readers for delimited tables and GEO series-matrix files, on pandas."""

import io
import re
import warnings
from typing import Any

import numpy as np

from .._base.types import Array, Indices
from . import cells
from .common import Loaded, UserError, extra
from .layout import WHITESPACE, Layout, TableOptions, find_layout

GEO_BEGIN, GEO_END = "!series_matrix_table_begin", "!series_matrix_table_end"


def _frame(lines: list[str], layout: Layout) -> Any:
    """One row for each record, blank ones included. Only clean columns come back as numbers."""
    pandas = extra("pandas", "reading tables")
    spaced = layout.delimiter == WHITESPACE
    # An upper bound on the width, so that a long row is kept, and can be pointed at.
    width = max(len(line.split()) if spaced else line.count(layout.delimiter) + 1 for line in lines)
    # Older versions drop digits by default, and newer ones deprecate the option.
    version = tuple(map(int, pandas.__version__.split(".")[:2]))
    exact = {"float_precision": "round_trip"} if version < (3, 1) else {}
    with warnings.catch_warnings(action="ignore", category=pandas.errors.DtypeWarning):
        return pandas.read_csv(
            io.BytesIO("\n".join(lines).encode()),
            sep=r"\s+" if spaced else layout.delimiter,
            names=range(width),
            dtype={layout.margin: str},
            decimal=layout.decimal if layout.decimal != layout.delimiter else "\x01",
            skip_blank_lines=False,
            skipinitialspace=True,
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
            **exact,
        )


def _numbers(column: Any, decimal: str) -> tuple[Array, Array]:
    """A column's values, with NaN for all that is no finite number; and which cells are empty."""
    if column.dtype.kind in "iuf":
        values = column.to_numpy(float)
        return np.where(np.isinf(values), np.nan, values), np.isnan(values)
    texts = ["" if cell != cell else cells.clean(str(cell)) for cell in column.tolist()]
    parsed = [cells.parse(text, decimal) for text in texts]
    values = np.array([np.nan if value is None else value for value in parsed])
    return values, np.array([not text for text in texts])


class Grid:
    """The cells below the header, from which the rows and columns of the matrix are picked."""

    def __init__(self, text: str, layout: Layout) -> None:
        self.layout = layout
        self.frame = _frame(text.split("\n")[layout.first_line :], layout)
        parsed = [_numbers(self.frame[j], layout.decimal) for j in self.frame.columns]
        self.values, self.empty = (np.column_stack(part) for part in zip(*parsed, strict=True))
        names, width = [""] * layout.margin + (layout.header or []), len(parsed)
        if len(names) > width:
            raise UserError(f"the header names {len(names)} columns, but the rows have {width}")
        self.names = names + [""] * (width - len(names))

    def texts(self, j: int) -> list[str]:
        return [cell.strip() if isinstance(cell, str) else "" for cell in self.frame[j].tolist()]

    def title(self, j: int) -> str:
        return f"column {j + 1 - self.layout.margin}" + (self.names[j] and f" ({self.names[j]})")

    def rows(self) -> Indices:
        """All but blank rows, comments, remarks under the table, and a last row of totals."""
        first, notes = self.texts(self.layout.margin), self.layout.notes
        numberless = np.isnan(self.values).all(axis=1)
        comments = numberless & [cell[:1] in ("#", "%", "!") for cell in first]
        keep = ~(self.empty.all(axis=1) | comments)
        last = max(np.flatnonzero(~numberless), default=0)
        for gap in last + np.flatnonzero(~keep[last:])[:1]:
            if keep[gap:].any():
                keep[gap:] = False
                notes.append(f"skipped the text below line {self.layout.first_line + gap}")
        if re.fullmatch(r"(?i)(grand )?(totals?|sum):?", first[last]):
            sums = np.nansum(self.values[:last], axis=0)
            keep[last] = not np.allclose(np.nan_to_num(self.values[last]), sums, rtol=1e-3)
            notes.append(f"{'kept' if keep[last] else 'skipped'} the last row, {first[last]!r}")
        return np.flatnonzero(keep)

    def columns(
        self, rows: Indices, options: TableOptions
    ) -> tuple[list[int], int | None, list[int]]:
        """Those that hold the numbers, the one that holds labels, and those left out."""
        layout, filled = self.layout, (~self.empty[rows]).sum(axis=0)
        used = [j for j, name in enumerate(self.names) if name or 2 * filled[j] >= len(rows)]
        label = layout.margin if layout.has_labels else None
        used = [j for j in used if j >= layout.margin and j != label]
        wordy = [
            j
            for j in used
            if np.isnan(self.values[rows, j]).all() and any(map(cells.is_word, self.texts(j)))
        ]
        if wordy and label is None and options.labels is not False:
            label = wordy[0]
            layout.notes.append(f"took the labels from {self.title(label)}")
        dropped = [j for j in wordy if j != label and options.drop_text]
        numeric = [j for j in used if j != label and j not in dropped]
        if not numeric:
            raise UserError("it has no column of numbers")
        spacers = [j for j in range(numeric[0], numeric[-1]) if j not in used and not filled[j]]
        layout.notes += [
            f"left out {self.title(j)}, which has no numbers" for j in dropped + spacers
        ]
        return numeric, label, dropped

    def complaint(self, i: int, j: int, row: str, is_inside: bool) -> str:
        """What is wrong with a cell, and where it is."""
        cell = "" if self.empty[i, j] else str(self.frame.iat[i, j])
        hint = ""
        if cells.is_missing(cell) and is_inside:
            problem = "a missing value" + (cell and f" ({cell!r})")
        elif is_inside or not cells.is_number(cell):
            problem = f"{cell[:40]!r}, which is not a finite number,"
            if j == self.layout.margin:
                hint = "; if this column holds labels, pass --labels"
            elif np.isnan(self.values[:, j]).all():
                hint = "; to leave out columns of text, pass --drop-text"
        else:
            problem = f"a value ({cell}) in a column that most rows leave empty,"
        breaks = sum(text.count("\n") for text in self.texts(self.layout.margin)[:i])
        line = self.layout.first_line + i + breaks + 1
        return f"line {line} has {problem} at {row}, {self.title(j)}{hint}"


def read_table(text: str, options: TableOptions) -> Loaded:
    layout = find_layout(text, options)
    grid = Grid(text, layout)
    rows = grid.rows()
    columns, label, dropped = grid.columns(rows, options)
    labels = None if label is None else np.array(grid.texts(label), object)[rows].tolist()
    matrix = grid.values[np.ix_(rows, np.array(columns))]

    wrong = ~grid.empty[rows]  # outside the matrix any cell is wrong, and inside all but numbers
    wrong[:, columns] = np.isnan(matrix)
    wrong[:, dropped if label is None else [*dropped, label]] = False
    if wrong.any():
        row, j = np.unravel_index(wrong.argmax(), wrong.shape)
        name = f"row {row + 1}" + (f" ({labels[row]})" if labels and labels[row] else "")
        others = f" ({wrong.sum()} cells are wrong in all)" if wrong.sum() > 1 else ""
        raise UserError(grid.complaint(rows[row], int(j), name, j in columns) + others)
    names = None if layout.header is None else [grid.names[j] for j in columns]
    return Loaded(matrix, row_labels=labels, column_labels=names, notes=layout.notes)


def is_geo(text: str) -> bool:
    return re.match(r'\s*"?!(Series_|Sample_|series_matrix)', text) is not None


def read_geo(text: str, options: TableOptions) -> Loaded:
    """Probes by samples. The rest of the file is metadata."""
    begin, end = text.find(GEO_BEGIN), text.rfind(GEO_END)
    if begin < 0 or end < begin:
        raise UserError(
            f"this GEO file is cut short: {GEO_END if begin >= 0 else GEO_BEGIN} is missing"
        )
    text = text[: text.rfind("\n", 0, end)]
    if len([line for line in text[begin:].split("\n", 8) if line.strip()]) < 3:
        raise UserError(
            "this GEO series-matrix file lists its samples, but its table is empty. The series "
            "probably keeps its values in supplementary files"
        )
    skip = text.count("\n", 0, begin) + 1
    return read_table(text, options._replace(skip=skip, header=True, labels=True))
