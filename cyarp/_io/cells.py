"""Numbers as they are spelled in the cells of a table."""

import io
import re
from collections.abc import Iterable

import numpy as np

from .._base.types import Array
from .common import UserError, quietly

MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "-nan", "<na>", "null", "none", "-", "?", "."])
# Programs in C and Java write the largest double for a missing value, to any number of digits.
LARGEST = 1.797e308
_MARKER = re.compile(r"[-+]?1[.,]79[78]\d*[ed]\+?308")
_REAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
_PLAIN = re.compile(rf"[-+]?{_REAL}", re.ASCII)
_FORTRAN = re.compile(r"([-+]?\d?\.\d{2,})([-+][1-3]\d\d)", re.ASCII)  # a third digit ousts the E
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([, '\u2019]\d{3})+(\.\d*)?", re.ASCII)
_COMPLEX = re.compile(rf"\(? *([-+]?{_REAL} *(?=[-+]))?[-+]{{0,2}} *{_REAL}[ij]\)?", re.ASCII)
_PAIR = re.compile(r"\( *([-+]?[\d.][-+.\w]*) *, *([-+]?[\d.][-+.\w]*) *\)", re.ASCII)
_SPELLING = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None})
_SWAP_MARKS = str.maketrans(",.", ".,")


def clean(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_SPELLING)).strip()


def parse(cell: str, decimal: str) -> complex | None:
    """The cell's value, or None. Groups of three digits may be set off by the other mark."""
    cell = clean(cell)
    if cell[:1] not in "0123456789+-.,(":
        return None
    if decimal == ",":
        cell = cell.translate(_SWAP_MARKS)
    value: complex
    if _PLAIN.fullmatch(cell):
        value = float(cell.lower().replace("d", "e"))
    elif _GROUPED.fullmatch(cell):
        value = float(re.sub(r"[^-+.\d]", "", cell))
    elif parts := _FORTRAN.fullmatch(cell):
        value = float("e".join(parts.groups()))
    elif _COMPLEX.fullmatch(cell):
        try:
            value = complex(cell.replace(" ", "").replace("+-", "-").replace("i", "j"))
        except ValueError:
            return None
    else:
        return None
    return value if max(abs(value.real), abs(value.imag)) < LARGEST else None


def without_pairs(text: bytes) -> bytes:
    """Respell Fortran's complex numbers, ``(re, im)``, if one of the first lines has only those."""
    first = text[:100_000].decode(errors="ignore").split("\n", 20)[:20]
    if not any("(" in line and not _PAIR.sub("", line).strip(" \t,;") for line in first):
        return text

    def respelled(pair: re.Match[str]) -> str:
        real, imaginary = parse(pair[1], "."), parse(pair[2], ".")
        return pair[0] if real is None or imaginary is None else f" {real!r}{imaginary:+}j "

    return _PAIR.sub(respelled, text.decode()).encode()


def numbers(text: str, first_line: int) -> Array:
    """All numbers of a text that has spaces between them. Its lines count from `first_line`."""
    try:
        with quietly():  # that there are none
            lines = io.BytesIO(text.replace("D", "e").encode())
            values = np.loadtxt(lines, comments="%").ravel()
        if np.isfinite(values).all():
            return values
    except ValueError:
        pass
    found: list[float] = []
    for number, line in enumerate(text.split("\n"), first_line):
        for cell in line.partition("%")[0].split():
            if "," in cell or not isinstance(value := parse(cell, "."), float):
                start = line.strip()[:60]
                raise UserError(f"line {number} must hold only finite numbers, got {start!r}")
            found.append(value)
    return np.array(found)


def is_missing(cell: str) -> bool:
    cell = clean(cell).lower()
    return cell in MISSING or _MARKER.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def is_text(cell: str) -> bool:
    is_infinite = clean(cell).lower().lstrip("+-") == "inf" or _PLAIN.fullmatch(clean(cell))
    return not (is_missing(cell) or is_number(cell) or is_infinite)


def is_word(cell: str) -> bool:
    return clean(cell)[:1].isalpha() and is_text(cell)


def is_dressed(cell: str) -> bool:
    """Text that is most likely a number all the same, such as 12%, $5, <0.1 or 1.5 kg."""
    pattern = r"[$\u20ac\u00a3<>~(] ?-?[\d.,]+\)?|-?[\d.,]+ ?[%$\u20ac\u00a3*]|-?\d*\.\d+[^.]*"
    return re.fullmatch(pattern, clean(cell)) is not None and is_text(cell)


def is_censored(cell: str) -> bool:
    return cell[:1] in ("<", ">", "\u2264", "\u2265") and is_number(cell[1:].removeprefix("="))


def is_whole(cell: str) -> bool:
    return cell.isascii() and cell.isdecimal() and len(cell) < 30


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
