"""Which column of a table, if any, names its rows."""

from itertools import chain

from .. import cells
from ..common import Doubt, ReadOptions
from . import guesses
from .layout import Layout, Verdict
from .records import SEEN_COLUMNS


def _column(rows: list[list[str]], j: int) -> list[str]:
    return [row[j] if j < len(row) else "" for row in rows]


def _by_heading(layout: Layout, heading: str, column: list[str]) -> Verdict | None:
    """By a word such as "id" above the first column, or by no word at all."""
    fits = guesses.are_ids(column) or any(map(cells.is_text, column))
    if layout.header is None or (heading and not guesses.heads_labels(heading)):
        return None
    if fits or not layout.name(0):
        return Verdict.NAMES
    return Verdict.LIKELY_NAMES if not heading or guesses.surely_heads_labels(heading) else None


def _by_numbers(layout: Layout, heading: str, rows: list[list[str]]) -> Verdict:
    column, *others = (_column(rows, j) for j in range(min(layout.width, SEEN_COLUMNS)))
    has_fractions = guesses.has_fractions(others)
    if has_fractions and guesses.count_up(column, by_one=True):
        return Verdict.LIKELY_NAMES
    stands_out = (
        has_fractions,
        min(map(len, column)) > max(map(len, chain(*others))),
        guesses.is_one_of(heading, [layout.name(j + 1) for j in range(len(others))]) is False,
    )
    are_whole = len(rows) > 2 and guesses.are_ids(column) and not guesses.has_fractions([column])
    signs = (
        guesses.heads_labels(heading),
        are_whole and any(stands_out),
        guesses.is_axis(column, others),
    )
    return Verdict.LIKELY_DATA if any(signs) else Verdict.DATA


def _first_holds_labels(layout: Layout, rows: list[list[str]]) -> bool:
    column = _column(rows, 0)
    texts, numbers = sum(map(cells.is_text, column)), sum(map(cells.is_number, column))
    if texts >= max(numbers, 1 + (numbers > 0)):
        if guesses.has_fractions([column]) or 2 * sum(map(cells.is_dressed, column)) > texts:
            note = f"took {layout.title(0)} for labels, though it seems to hold data"
            layout.notes.append(Doubt(note))
        return True
    heading = "" if len(layout.header or ()) == layout.width - 1 else layout.name(0)
    verdict = _by_heading(layout, heading, column) or _by_numbers(layout, heading, rows)
    subject = f"column 1{heading and f' ({heading})'} holds"
    return verdict.noted(layout, "in the first column", subject, "labels", "labels")


def _doubt_further_ids(layout: Layout, rows: list[list[str]]) -> None:
    for j in range(1, min(layout.width, SEEN_COLUMNS)):
        is_index = j == 1 and layout.name(2) and not layout.name(1)  # its second level, from pandas
        is_named = guesses.heads_labels(layout.name(j)) and guesses.are_ids(_column(rows, j))
        if is_named or (is_index and all(map(cells.is_whole, _column(rows, j)))):
            layout.notes.insert(0, Doubt(f"kept {layout.title(j)} as data, though it may hold ids"))


def _take_later_labels(layout: Layout, rows: list[list[str]], options: ReadOptions) -> None:
    """A column of words, in place of none or of a first one that only numbers the rows."""
    for j in layout.wordy:
        column = _column(rows, j)
        is_dropped = layout.label == 0 and options.drop_text and len(set(column)) < len(column)
        if is_dropped or not any(map(cells.is_word, column)) or guesses.has_fractions([column]):
            continue
        if layout.label == 0:
            layout.ignored.append(0)
            if not isinstance(layout.notes[-1], Doubt):
                layout.notes[-1] = "left out column 1, which only numbers the rows"
        layout.label, note = j, f"took the labels from {layout.title(j)}"
        is_truth = set(map(str.lower, column)) <= {"true", "false", "yes", "no"}
        layout.notes.append(Doubt(note) if is_truth else note)
        return


def find_labels(layout: Layout, rows: list[list[str]], options: ReadOptions) -> None:
    is_open = options.labels is None
    if options.labels or (is_open and layout.width > 1 and _first_holds_labels(layout, rows)):
        layout.label = 0
        if layout.header is not None and len(layout.header) == layout.width - 1:
            layout.header = ["", *layout.header]  # R leaves out the corner cell
    _doubt_further_ids(layout, rows)
    is_numbered = not layout.name(0) and guesses.are_ids(_column(rows, 0))
    if is_open and (layout.label is None or is_numbered):
        _take_later_labels(layout, rows, options)
