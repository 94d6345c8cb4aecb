"""Tables whose cells have types: Excel workbooks and Parquet files."""

import csv
import io
import zipfile
from collections.abc import Collection
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._base.loaded import LoadedMatrix
from ..._base.validate import size_text
from .. import common
from ..common import Doubt, ReadOptions, UserError, counted, extra, listed, quietly, shape_text
from .delimited import read_table
from .extract import extract
from .grid import from_arrow
from .labels import find_labels
from .layout import Layout
from .records import SEEN_COLUMNS
from .survey import SAMPLE_RECORDS

MAX_WORKBOOK_BYTES = 1 << 30  # of XML, unpacked: some 25 million cells, which take minutes


def _cell_text(value: Any) -> str:
    return "" if value is None else " ".join(str(value).splitlines())


class Sheet(NamedTuple):
    text: str  # with a line for each row
    has_numbers: bool
    formulas: dict[str, Any]  # what is stored for each, by its cell


def _sheet(sheet: Any, formulas: Collection[str] = ()) -> Sheet:
    out, has_numbers, found = io.StringIO(), False, {}
    writer = csv.writer(out, delimiter="\t", lineterminator="\n")
    sheet.reset_dimensions()  # some programs declare them wrongly
    for count, row in enumerate(sheet.iter_rows()):
        writer.writerow(_cell_text(cell.value) for cell in row)
        has_numbers = has_numbers or any(type(cell.value) in (int, float) for cell in row)
        for cell in row:
            if cell.data_type == "f" or (formulas and getattr(cell, "coordinate", 0) in formulas):
                found[cell.coordinate] = cell.value if cell.data_type == "n" else ""
        if count > 1 << 20 or out.tell() > MAX_WORKBOOK_BYTES // 8:
            raise UserError(
                f"the sheet {sheet.title} passes the limit of 2^20 rows or 134 MB of text"
            )
    return Sheet(out.getvalue(), has_numbers, found)


def _sheets(path: Path, wanted: str | None) -> dict[str, Sheet]:
    """openpyxl shows either formulas or their values, so a sheet with formulas is read twice."""
    load = partial(extra("openpyxl", "reading .xlsx files").load_workbook, read_only=True)
    with path.open("rb") as file, quietly(), closing(load(file)) as book:  # about styles
        names = [sheet.title for sheet in book.worksheets]
        if wanted is not None and wanted not in names:
            raise UserError(f"no sheet is named {wanted!r}; `var` can be {listed(names)}")
        sheets = {name: _sheet(book[name]) for name in names if wanted in (None, name)}
        if again := [name for name in sheets if sheets[name].formulas]:
            with closing(load(file, data_only=True)) as values:
                sheets |= {name: _sheet(values[name], sheets[name].formulas) for name in again}
    return sheets


def _read_sheet(sheet: Sheet, options: ReadOptions) -> LoadedMatrix:
    """Programs that write formulas cannot compute them, and store nothing for them, or zero."""
    advice = "open the workbook in a spreadsheet program and save it"
    lacking = [place for place, value in sheet.formulas.items() if value is None]
    problem = f"the formula in {listed(lacking)} has no stored value; {advice}"
    try:
        loaded = read_table(sheet.text.encode(), options._replace(delimiter="\t"))
    except UserError:
        if lacking:
            raise UserError(problem) from None
        raise
    if lacking or set(sheet.formulas.values()) == {0}:
        zeros = f"every formula has the value 0; {advice}"
        loaded.notes.append(Doubt(problem if lacking else zeros))
    return loaded


def read_xlsx(path: Path, options: ReadOptions) -> LoadedMatrix:
    """Formulas count with the values that were saved. Lines in messages are the sheet's rows."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > MAX_WORKBOOK_BYTES:
        raise UserError(
            f"it unpacks to {size_text(size)}, beyond the limit of {size_text(MAX_WORKBOOK_BYTES)} "
            "for a workbook; save the sheet as CSV"
        )
    common.require_memory(size, "reading the workbook")
    sheets = _sheets(path, options.var)
    filled = [name for name, sheet in sheets.items() if sheet.text.strip() or sheet.formulas]
    found = [name for name in filled if sheets[name].has_numbers] or filled
    if len(found) != 1:
        several = f"the file holds several sheets; pick one with `var`: {listed(found)}"
        raise UserError(several if found else "it is empty")
    loaded = _read_sheet(sheets[found[0]], options)
    if others := [name for name in filled if name != found[0]]:
        loaded.notes.insert(0, f"read the sheet {found[0]}, and not {listed(others)} (see `var`)")
    return loaded


def _range_labels(stored: list[Any], count: int) -> list[str] | None:
    """pandas stores a range index as its three numbers. The default one says nothing."""
    for index in (x for x in stored if isinstance(x, dict) and x.get("kind") == "range"):
        labels = range(index["start"], index["stop"], index["step"])
        if len(labels) == count and (index["name"] is not None or labels != range(count)):
            return list(map(str, labels))
    return None


def read_parquet(path: Path, options: ReadOptions) -> LoadedMatrix:
    """A pandas index gives the labels. Without one, they are found as in any table."""
    arrow = extra("pyarrow", "reading Parquet files")
    with extra("pyarrow.parquet", "reading Parquet files").ParquetFile(path) as file:
        shape = file.metadata.num_rows, file.metadata.num_columns
        common.require_memory(24 * shape[0] * shape[1], f"a table of {shape_text(shape)}")
        table = file.read()
    if not all(shape):
        raise UserError("it is empty")
    stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
    index = [name for name in stored if name in table.column_names]
    names = index + [name for name in table.column_names if name not in index]
    kinds = [getattr(arrow.types, f"is_{x}") for x in ("integer", "floating", "boolean", "decimal")]
    columns = [table[name] for name in names]
    wordy = [j for j, x in enumerate(columns) if not any(is_kind(x.type) for is_kind in kinds)]
    layout = Layout(len(names), wordy, header=names)

    def texts(column: Any) -> list[str]:
        return list(map(_cell_text, column.to_pylist()))

    if index and options.labels is not False:
        layout.label, layout.ignored = 0, list(range(1, len(index)))
        if layout.ignored:
            layout.notes.append(f"left out {counted(len(index) - 1, 'further level')} of the index")
    else:
        first = (texts(column[:SAMPLE_RECORDS]) for column in columns[:SEEN_COLUMNS])
        find_labels(layout, list(map(list, zip(*first, strict=True))), options)
    as_text = {*wordy, layout.label}
    types = {x.type for j, x in enumerate(columns) if j not in as_text}
    for j, x in enumerate(columns):
        columns[j] = arrow.array(texts(x), "string") if j in as_text else x.cast("f8", safe=False)
    loaded = extract(from_arrow(arrow.table(columns, names), layout, None), layout, options)
    if types == {arrow.float32()} and loaded.shape[1] == len(names) - len(as_text - {None}):
        loaded.matrix = loaded.matrix.astype(np.float32)
    if loaded.row_labels is None and options.labels is not False:
        loaded.row_labels = _range_labels(stored, loaded.shape[0])
    return loaded
