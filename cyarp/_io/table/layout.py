"""What is known of the layout of a table."""

from dataclasses import dataclass, field
from enum import Enum, auto

from .. import cells
from ..common import Doubt
from .records import COMMENT_MARKS, SEEN_COLUMNS, is_marked

TYPICAL_RECORDS = 20  # enough to tell what a column holds


@dataclass
class Layout:
    """Columns count from the end of the margin."""

    width: int
    wordy: list[int]  # the columns that start with more text than numbers
    delimiter: str = ","
    margin: int = 0  # empty columns on the left
    first_line: int = 0  # of the numbers, counting from 0
    header: list[str] | None = None
    label: int | None = None  # the column of the row labels
    ignored: list[int] = field(default_factory=list)
    decimal: str | None = "."  # None if the first records have no mark
    notes: list[str] = field(default_factory=list)

    def name(self, j: int) -> str:
        return self.header[j] if self.header and j < len(self.header) else ""

    @property
    def unread(self) -> list[int]:
        return [j for j in (self.label, *self.ignored) if j is not None and j < self.width]

    def title(self, j: int) -> str:
        return f"column {j + 1}" + (self.name(j) and f" ({self.name(j)})")

    def is_comment(self, row: list[str]) -> bool:
        """A full row of numbers is none, if its first cell can be a label with a mark."""
        if not is_marked(row[0]):
            return False
        if 0 not in self.wordy or len(row) < self.width or row[0] in COMMENT_MARKS:
            return True
        rest = [cell for j, cell in enumerate(row[:SEEN_COLUMNS]) if j not in self.wordy]
        return any(map(cells.is_text, rest)) or not any(map(cells.is_number, rest))


class Verdict(Enum):
    """On the numbers of a first row or column. What is only likely is a warning."""

    DATA = auto()
    LIKELY_DATA = auto()
    LIKELY_NAMES = auto()
    NAMES = auto()

    def noted(self, layout: Layout, where: str, subject: str, names: str, option: str) -> bool:
        """Whether they are taken for names."""
        are_names = self in (Verdict.LIKELY_NAMES, Verdict.NAMES)
        taken, other = (names, "data") if are_names else ("data", names)
        note = (
            f"took the numbers {where} for {taken}; if {subject} {other}, pass "
            f"`{option}={not are_names}`"
        )
        if self is not Verdict.DATA:
            layout.notes.append(note if self is Verdict.NAMES else Doubt(note))
        return are_names
