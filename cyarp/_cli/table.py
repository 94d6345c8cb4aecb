"""Readers for delimited tables and GEO series-matrix files, on pandas."""

import io
import re
import warnings
from typing import Any

import numpy as np

from .._types import Array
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
    with warnings.catch_warnings(action="ignore", category=pandas.errors.DtypeWarning):
        return pandas.read_csv(
            io.StringIO("\n".join(lines)),
            sep=r"\s+" if spaced else layout.delimiter,
            names=range(width),
            dtype={layout.margin: str},
            decimal=layout.decimal if layout.decimal != layout.delimiter else "\x01",
            float_precision="round_trip",
            skip_blank_lines=False,
            skipinitialspace=True,
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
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


def _read(text: str, layout: Layout) -> Loaded:
    lines = text.split("\n")[layout.first_line :]
    frame = _frame(lines, layout)
    parsed = [_numbers(frame[j], layout.decimal) for j in frame.columns]
    values, empty = (np.column_stack(part) for part in zip(*parsed, strict=True))
    del parsed
    first = [cell.strip() if isinstance(cell, str) else "" for cell in frame[layout.margin]]

    numberless = np.isnan(values).all(axis=1)
    keep = ~(empty.all(axis=1) | (numberless & [cell[:1] in ("#", "%", "!") for cell in first]))
    # Remarks under the table are set off from it by a blank line, and hold no numbers.
    last = max(np.flatnonzero(~numberless), default=0)
    gaps = np.flatnonzero(~keep[last:])
    if len(gaps) and keep[last + gaps[0] :].any():
        keep[last + gaps[0] :] = False
        layout.notes.append(f"skipped the text below line {layout.first_line + last + gaps[0]}")
    rows = np.flatnonzero(keep)

    names = [""] * layout.margin + (layout.header or [])
    filled = (~empty[rows]).sum(axis=0)
    named = [j < len(names) and bool(names[j]) for j in range(len(filled))]
    columns = np.flatnonzero((2 * filled >= len(rows)) | named)
    columns = columns[columns >= layout.margin + layout.has_labels]
    if not len(columns):
        raise UserError("it has no column of numbers")
    wrong = ~empty[rows]  # a value is wrong outside the table, and anything else is inside it
    wrong[:, columns] = np.isnan(values[np.ix_(rows, columns)])
    wrong[:, layout.margin] &= not layout.has_labels
    names += [""] * (max(len(filled), len(names)) - len(names))
    if any(names[len(filled) :]):
        raise UserError(f"the header names {len(names)} columns, but the rows have {len(filled)}")
    if wrong.any():
        row, j = np.argwhere(wrong)[0]
        i = rows[row]
        breaks = sum(str(cell).count("\n") for cell in frame[layout.margin][:i])
        place = f"row {row + 1}" + (f" ({first[i]})" if layout.has_labels else "")
        place += f", column {j + 1 - layout.margin}" + (f" ({names[j]})" if names[j] else "")
        cell = "" if empty[i, j] else str(frame.iat[i, j])
        if cells.is_missing(cell) and j in columns:
            problem = "a missing value" + (f" ({cell!r})" if cell else "")
        elif j in columns or not cells.is_number(cell):
            problem = f"{cell[:40]!r}, which is not a finite number,"
        else:
            problem = f"a value ({cell}) in a column that most rows leave empty,"
        more = f"; {wrong.sum() - 1} more cells are wrong" if wrong.sum() > 1 else ""
        hint = "; if this column holds labels, pass --labels" if j == layout.margin else ""
        line = layout.first_line + i + breaks + 1
        raise UserError(f"line {line} has {problem} at {place}{more}{hint}")

    return Loaded(
        values[np.ix_(rows, columns)],
        row_labels=[first[i] for i in rows] if layout.has_labels else None,
        column_labels=None if layout.header is None else [names[j] for j in columns],
        notes=layout.notes,
    )


def read_table(text: str, options: TableOptions) -> Loaded:
    return _read(text, find_layout(text, options))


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
