"""Numbers as they are spelled in the cells of a table."""

import math
import re
from collections.abc import Iterable

MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?", "."])
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([, '\u2019]\d{3})+(\.\d*)?", re.ASCII)
_SPELLING = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None})
_SWAP_MARKS = str.maketrans(",.", ".,")


def clean(cell: str) -> str:
    return cell.translate(_SPELLING).strip()


def parse(cell: str, decimal: str) -> complex | None:
    """The cell's value, or None. Groups of three digits may be set off by the other mark."""
    cell = clean(cell)
    if decimal == ",":
        cell = cell.translate(_SWAP_MARKS)
    if _GROUPED.fullmatch(cell):
        cell = re.sub(r"[^-+.\d]", "", cell)
    if _PLAIN.fullmatch(cell):
        value = float(cell.lower().replace("d", "e"))
        return value if math.isfinite(value) else None
    if re.fullmatch(r"\(?[-+.\deE ]*[\d.][ij]\)?", cell, re.ASCII):
        try:
            return complex(cell.replace(" ", "").replace("i", "j"))
        except ValueError:
            return None
    return None


def is_missing(cell: str) -> bool:
    return clean(cell).lower() in MISSING


def is_number(cell: str) -> bool:
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def is_text(cell: str) -> bool:
    return not (is_missing(cell) or is_number(cell) or clean(cell).lower().lstrip("+-") == "inf")


def is_word(cell: str) -> bool:
    """Text that is not a number in some unknown dress, such as 12% or $5."""
    return clean(cell)[:1].isalpha() and is_text(cell)


def decimal_evidence(cells: Iterable[str]) -> tuple[int, int, str | None]:
    """How many cells need a decimal point, how many a decimal comma, and one that suits both."""
    points, commas, either = 0, 0, None
    for cell in cells:
        if "," in cell or "." in cell:
            with_point, with_comma = parse(cell, ".") is not None, parse(cell, ",") is not None
            points += with_point and not with_comma
            commas += with_comma and not with_point
            if with_point and with_comma and (either is None or "," in cell):
                either = cell
    return points, commas, either
