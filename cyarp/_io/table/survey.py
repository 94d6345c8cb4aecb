"""Work out how a table is laid out from its first records, and say what was assumed."""

import re
from collections import Counter
from itertools import zip_longest

from .. import cells
from ..common import Doubt, ReadOptions, UserError, listed
from .header import Top
from .labels import find_labels
from .layout import TYPICAL_RECORDS, Layout
from .records import SEEN_COLUMNS, Record, find_delimiter, is_marked, sample

SAMPLE_RECORDS = 200
ORANGE_TYPES = {"c", "continuous", "d", "discrete", "s", "string", "text", "t", "time"}
ORANGE_ROLES = re.compile(r"(c|class|m|meta|i|ignore|w|weight)?( .*)?|\S+=.*")


def _outline(records: list[Record], delimiter: str) -> Layout:
    """From the last records that hold numbers, which are the least likely to be titles."""
    numeric = [x.cells for x in records if any(map(cells.is_number, x.cells[:SEEN_COLUMNS]))]
    if not numeric:
        raise UserError("it holds no numbers" if records else "it is empty")
    numeric = [row for row in numeric if not is_marked(row[0])] or numeric
    width = Counter(map(len, numeric[::-1])).most_common(1)[0][0]
    typical = [row for row in numeric if len(row) >= width][-TYPICAL_RECORDS:]
    margin = min(next(i for i, x in enumerate(row) if x) for row in numeric[-TYPICAL_RECORDS:])
    seen = slice(margin, min(width, margin + SEEN_COLUMNS))
    wordy = [
        j
        for j, column in enumerate(zip(*(row[seen] for row in typical), strict=True))
        if sum(map(cells.is_text, column)) > sum(map(cells.is_number, column))
    ]
    return Layout(width - margin, wordy, delimiter, margin)


def _decimal(layout: Layout, rows: list[list[str]]) -> str | None:
    unread, delimiter = {layout.label, *layout.ignored, *layout.wordy}, layout.delimiter
    values = [cell for row in rows for j, cell in enumerate(row) if j not in unread]
    if delimiter != ";" and "," not in (joined := "".join(values)):
        return "." if "." in joined else None
    points, commas, either = cells.decimal_evidence(values)
    if points or commas:
        decimal = "," if commas > points else "."
    elif either is None:
        return None
    elif "," in either and delimiter != ";":
        raise UserError(ambiguous_comma(either))
    else:
        decimal = "," if "," in either else "."
    if decimal == "," or (either and ("," in either or delimiter == ";")):
        example = f", so that {either} is {cells.parse(either, decimal):g}" if either else ""
        note = f"took {decimal!r} for the decimal mark{example} (see `decimal`)"
        layout.notes.append(note if points or commas else Doubt(note))
    return decimal


def ambiguous_comma(cell: str) -> str:
    return (
        f"the comma in {cell!r} may be a decimal mark or set off thousands; say which with "
        "`decimal=','` or `decimal='.'`"
    )


def _orange_header(records: list[Record]) -> tuple[list[list[str]], int] | None:
    """Orange's lines of names, types and roles, of which the last may be blank; and the next."""
    first = records[:TYPICAL_RECORDS]
    for names, types, after in zip(first, records[1:], records[2:], strict=False):
        kinds = {kind for kind in types.cells if kind and " " not in kind}  # or it lists values
        if kinds and kinds <= ORANGE_TYPES:
            if all(map(ORANGE_ROLES.fullmatch, after.cells)):
                return [names.cells, types.cells, after.cells], after.line + 1
            if after.line > types.line + 1:
                return [names.cells, types.cells, []], after.line
    return None


def _orange(records: list[Record], delimiter: str, options: ReadOptions) -> Layout | None:
    if not (found := _orange_header(records)):
        return None
    (names, types, roles), first_line = found
    layout = Layout(len(names), [], delimiter, 0, first_line, names)
    for j, (_, kind, role) in enumerate(zip_longest(names, types, roles, fillvalue="")):
        if kind in ("s", "string", "text") and layout.label is None and options.labels is not False:
            layout.label, layout.wordy = j, [j]
        elif kind not in ("c", "continuous", "") or any("=" not in word for word in role.split()):
            layout.ignored.append(j)
    if layout.ignored:
        titles = listed(list(map(layout.title, layout.ignored)))
        kinds = "a class, meta or not continuous"
        layout.notes.append(f"left out what Orange marks as {kinds}: {titles}")
    rows = [record.cells for record in records if record.line >= layout.first_line]
    layout.decimal = options.decimal or _decimal(layout, rows)
    return layout


def find_layout(text: bytes, options: ReadOptions) -> Layout:
    skip, delimiter = options.skip, options.delimiter
    if hint := re.match(rb'"?sep=([\t !#-~])"?\n', text):  # Excel's way to name the delimiter
        skip, delimiter = max(skip, 1), delimiter or hint[1].decode()
    delimiter = delimiter or find_delimiter(text, skip)
    records = sample(text, delimiter, skip, SAMPLE_RECORDS)
    if options.header is not False and (layout := _orange(records, delimiter, options)):
        return layout
    layout = _outline(records, delimiter)
    rows = Top(records, layout, options).settle()
    if not rows:
        raise UserError("it has no rows of numbers")
    find_labels(layout, rows, options)
    if [layout.name(j).lower() for j in range(1, 6)] == ["chr", "start", "end", "strand", "length"]:
        layout.ignored += range(1, 6)
        layout.notes.append("left out the 5 columns from Chr to Length, as featureCounts has them")
    layout.width = max(layout.width, len(layout.header or ()))
    layout.decimal = options.decimal or _decimal(layout, rows)
    return layout
