"""Where the numbers of a table start, and what stands above them."""

from .. import cells
from ..common import Doubt, ReadOptions, UserError, counted
from . import guesses
from .layout import TYPICAL_RECORDS, Layout, Verdict
from .records import COMMENT_MARKS, SEEN_COLUMNS, WHITESPACE, Record


class Top:
    """The records down to the first row of numbers: comments, titles and a header."""

    def __init__(self, records: list[Record], layout: Layout, options: ReadOptions) -> None:
        self.records, self.layout, self.options = records, layout, options
        self.rows = [record.cells[layout.margin :] or [""] for record in records]
        self.numeric = [j for j in range(min(layout.width, SEEN_COLUMNS)) if j not in layout.wordy]
        self.labelled = 0 in layout.wordy

    def line(self, i: int) -> int:
        return self.records[i].line + 1

    def values(self, i: int) -> list[str]:
        return [self.rows[i][j] for j in self.numeric if j < len(self.rows[i])]

    def below(self, i: int) -> list[int]:
        later = range(i + 1, min(i + 1 + TYPICAL_RECORDS, len(self.rows)))
        later_ones = (j for j in later if not self.is_comment(j))
        return [j for j in later_ones if any(map(cells.is_number, self.values(j)))]

    def is_like_the_labels(self, i: int) -> bool | None:
        others = [self.rows[j][0] for j in self.below(i)]
        return guesses.is_one_of(self.rows[i][0], others) if self.labelled else None

    def is_comment(self, i: int) -> bool:
        given = self.records[i].cells
        return self.layout.is_comment(given if given[0] else self.rows[i])

    def is_heading(self, i: int) -> bool:
        """Text where the other rows have numbers, unless it reads as bad cells among them: one
        word, however often it stands, or limits such as <0.01."""
        row = self.values(i)
        texts, numbers = set(filter(cells.is_text, row)), sum(map(cells.is_number, row))
        if numbers or len(set(row)) < len(row):
            texts = {cell for cell in texts if not cells.is_censored(cell)}
        is_whole = len(self.rows[i]) >= self.layout.width
        is_one_bad_cell = sum(map(cells.is_text, row)) == 1 and is_whole
        return len(texts) > numbers and not (is_one_bad_cell and self.is_like_the_labels(i))

    def is_full(self, i: int) -> bool:
        length, width = len(self.rows[i]), self.layout.width
        if self.layout.delimiter == WHITESPACE:  # a title, too, falls into cells
            column = [self.rows[j][0] for j in self.below(i)]
            may_lack_corner = self.labelled or guesses.are_ids(column) or self.options.labels
            if length > width or (length < width and not may_lack_corner):
                return False
        return length >= min(max(width - 1, 2), width)

    def is_title(self, i: int) -> bool:
        first = next(filter(None, self.records[i].cells))
        is_short = 2 * len(self.rows[i]) <= self.layout.width or not self.values(i)
        return is_short and cells.is_text(first)

    def start(self) -> tuple[int, int | None]:
        """The first record of numbers, and the heading above it."""
        tests = self.is_comment, self.is_heading, self.is_title
        count = len(self.rows)
        start = next((i for i in range(count) if not any(test(i) for test in tests)), count)
        plain = [i for i in range(start) if not self.is_comment(i)]
        heading = next((i for i in plain[::-1] if self.is_heading(i) and self.is_full(i)), None)
        # A short record with a label is a title if a header follows. Otherwise it lacks values.
        for i in plain[::-1]:
            lacks = len(self.rows[i]) > 1 or (self.labelled and heading is not None)
            if self.is_heading(i) or not (lacks or self.is_like_the_labels(i)):
                break
            start = i
        return start, heading

    def commented_header(self, start: int) -> list[str] | None:
        """As `np.savetxt` writes one. It must name exactly the columns that there are."""
        if not (start and self.is_comment(start - 1)):
            return None
        first, *rest = self.rows[start - 1]
        if first in COMMENT_MARKS:
            names = rest if self.layout.delimiter == WHITESPACE else [first, *rest]
        else:
            names = [first[1:].strip(), *rest]
        fits = len(names) in (self.layout.width, self.layout.width - self.labelled)
        return names if fits and len(names) > 1 else None

    def corner_shows_header(self, i: int, column: list[str]) -> Verdict | None:
        """By a word such as "gene" above the labels, or by no word at all."""
        row, corner = self.rows[i], self.rows[i][0]
        if guesses.heads_labels(corner) and not guesses.heads_labels(column[0]):
            return Verdict.NAMES
        is_short = len(row) == self.layout.width - 1 and not cells.is_text(corner)
        lacks_corner = not corner or (is_short and len(column) > 1)
        if not (lacks_corner and (self.labelled or guesses.are_ids(column))):
            return None
        is_sure = self.labelled or guesses.count_up(row[1:20])
        return Verdict.NAMES if is_sure else Verdict.LIKELY_NAMES

    def numbers_show_header(self, i: int, later: list[int]) -> Verdict:
        values, others = self.values(i), [self.values(j) for j in later]
        is_like = self.is_like_the_labels(i)
        named = values[1:] if values and cells.is_text(values[0]) else values
        if guesses.count_up(named) and guesses.has_fractions(others) and not is_like:
            return Verdict.LIKELY_NAMES
        is_odd = is_like is False and len(later) > 2
        is_axis = guesses.is_axis(values, others, by_scale_alone=bool(is_like))
        return Verdict.LIKELY_DATA if is_odd or is_axis else Verdict.DATA

    def is_numeric_header(self, i: int) -> bool:
        """Also leaves a note either way, if there are signs of one."""
        later = self.below(i)
        if not later or any(map(cells.is_missing, self.rows[i][1:SEEN_COLUMNS])):
            return False
        verdict = self.corner_shows_header(i, [self.rows[j][0] for j in later])
        verdict = verdict or self.numbers_show_header(i, later)
        where = f"on line {self.line(i)}"
        return verdict.noted(self.layout, where, "they are", "a header", "header")

    def check_second_header(self, i: int) -> None:
        later, header = self.below(i), self.layout.header or []
        if not (later and self.labelled) or self.is_like_the_labels(i):
            return
        is_plain = all(map(cells.is_whole, self.values(i)))
        signs = [
            is_plain and all(guesses.has_fractions([self.values(j)]) for j in later),
            is_plain and self.is_like_the_labels(i) is False,
            len(set(header)) < len(header),
            not self.rows[i][0],
        ]
        label = self.rows[i][0]
        is_named = guesses.describes_columns(label) or guesses.heads_labels(label)
        lines = [self.values(j) for j in (i, *later)]
        if sum(signs) > 1 or is_named or guesses.is_axis(lines[0], lines[1:], by_scale_alone=True):
            advice = f"if it is a second header, pass `skip={self.line(i) - 1}` and `header=True`"
            note = f"took line {self.line(i)} ({label}) for data; {advice}"
            self.layout.notes.append(Doubt(note))

    def find_header(self, start: int, heading: int | None) -> tuple[int, int | None]:
        """Put the header into the layout. Returns the first record of data, and the header's."""
        layout, wanted, has_numbers = self.layout, self.options.header, start < len(self.rows)
        # Text that is set off from a header of numbers, by a mark or a blank line, is a title.
        follows_gap = has_numbers and self.line(start) > self.line(start - 1) + 1
        is_set_off = follows_gap or (has_numbers and heading is None)
        is_numeric = is_set_off and not wanted and self.is_numeric_header(start)
        if heading is not None and not is_numeric:
            layout.header = self.rows[heading]
            is_mixed = any(map(cells.is_number, self.values(heading)))
            if not wanted and is_mixed and not guesses.heads_labels(layout.header[0]):
                note = f"took line {self.line(heading)} for a header, numbers and all"
                layout.notes.append(Doubt(note))
            return start, heading
        if not is_numeric and (names := self.commented_header(start)):
            layout.header, line = names, self.line(start - 1)
            layout.notes.append(f"took the names of the columns from the comment on line {line}")
            return start, start - 1
        if is_numeric or (wanted and has_numbers):
            layout.header = self.rows[start]
            return start + 1, start
        layout.notes.append("found no header row (see `header`)")
        return start, None

    def settle(self) -> list[list[str]]:
        """Put the header and the first line into the layout, and return the rows from there on."""
        layout, (start, heading) = self.layout, self.start()
        if self.options.header is False:
            start -= heading == start - 1 and len(self.rows[start - 1]) == layout.width
            heading = None
        else:
            start, heading = self.find_header(start, heading)
        if start == len(self.rows):
            raise UserError("it has a header, but no rows of numbers")
        if layout.header is not None:
            self.check_second_header(start)
        self.note_skipped([i for i in range(start) if i != heading], heading)
        layout.first_line = self.records[start].line
        rows = [row[:SEEN_COLUMNS] for row in self.rows[start:] if not layout.is_comment(row)]
        return [row for row in rows if any(map(cells.is_number, row))] or rows

    def note_skipped(self, skipped: list[int], heading: int | None) -> None:
        notes = self.layout.notes
        if skipped:
            line, count = self.line(skipped[-1] + 1), counted(len(skipped), "line")
            note = f"skipped the text above line {line} ({count})"
            wide = [i for i in skipped if len(self.rows[i]) >= max(self.layout.width - 1, 2)]
            notes.append(note if all(map(self.is_comment, wide)) else Doubt(note))
        if heading is not None and any(names := self.records[heading].cells[: self.layout.margin]):
            title = " ".join(names).strip()
            notes.append(Doubt(f"left out {title!r}, which heads an empty column"))
