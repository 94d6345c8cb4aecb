"""Signs that numbers are names: the years in a header, or the ids in a first column."""

import re
from itertools import chain, pairwise

import numpy as np

from .. import cells

LONG_RUN = 5  # one line of noise in 60 is monotone over so many numbers
SCALE_GAP = 4  # a ratio of typical sizes that neighbouring lines of data seldom show

# These head a column of labels whatever it holds.
_SURE = re.compile(r"(?i)(.*[ _.])?(id|id_ref)|index|name|label|unnamed: 0|#|no\.?")
# These do so if it holds distinct whole numbers, or text.
_LIKELY = re.compile(
    r".*[a-z]I[Dd]|(?i:.*[ _.](index|name|label)|(entrez[ _.]?)?(entrez|gene|probe|probeset|sample|"
    r"patient|subject|participant|feature|transcript|protein|otu|taxon|tax|cell|row|user|item|"
    r"code|key|station|barcode|accession|symbol|species|country|fips|zip)"
    r"[ _.]?(ids?|no|number|code|name)?)"
)
# These start a row that describes the columns.
_DESIGN = re.compile(r"(?i)rep(licate)?s?|batch|time(point)?|dose|days?|hours?|years?|units?|group")


def surely_heads_labels(heading: str) -> bool:
    return len(heading) < 100 and _SURE.fullmatch(heading) is not None


def heads_labels(heading: str) -> bool:
    return surely_heads_labels(heading) or (len(heading) < 100 and bool(_LIKELY.fullmatch(heading)))


def describes_columns(label: str) -> bool:
    return _DESIGN.fullmatch(label) is not None


def _pattern(name: str) -> str:
    return re.sub(r"\d+", "0", name)


def is_one_of(name: str, others: list[str]) -> bool | None:
    """Whether it continues a series such as g1, g2 or gA, gB. None if the others form none."""
    if len(others) < 2:
        return None
    if len({_pattern(other) for other in others}) == 1 and _pattern(others[0]) != others[0]:
        return _pattern(name) == _pattern(others[0])
    if len({(other[:1], len(other)) for other in others}) == 1 and others[0]:
        return (name[:1], len(name)) == (others[0][:1], len(others[0]))
    return None


def are_ids(column: list[str]) -> bool:
    are_whole = all(cells.is_whole(cell.removesuffix(".0")) for cell in column)
    return are_whole and len(set(column)) == len(column)


def count_up(row: list[str], *, by_one: bool = False) -> bool:
    """Whether these are increasing whole numbers, as years or running indices are."""
    if len(row) < 2 or not all(map(cells.is_whole, row)):
        return False
    return all(b - a == 1 if by_one else b > a for a, b in pairwise(map(int, row)))


def _values(line: list[str], decimal: str) -> list[float]:
    values = (cells.parse(cell, decimal) for cell in line)
    return [value.real for value in values if value is not None and not value.imag]


def _regularities(values: list[float]) -> set[str]:
    """What a strictly monotone line shows that data seldom do by chance."""
    steps = np.diff(values)
    if len(values) < 2 or not ((steps > 0).all() or (steps < 0).all()):
        return set()
    shown = {
        "monotone": True,
        "long": len(values) >= LONG_RUN,
        "even": len(values) > 2 and np.allclose(steps, steps[0], 1e-3, 0),
        "from zero": len(values) > 2 and values[0] == 0,
    }
    return {name for name in shown if shown[name]}


def _size(values: list[float]) -> float:
    return float(np.median([abs(value) for value in values if value] or [0]))


def is_axis(line: list[str], others: list[list[str]], *, by_scale_alone: bool = False) -> bool:
    """Whether a first row or column may hold times or wavelengths: it is strictly monotone, and out
    of scale with the others or more regular than the next. A long one may start with a corner."""
    points, commas, _ = cells.decimal_evidence(chain(line, *others))
    own, *rest = (_values(x, "," if commas > points else ".") for x in (line, *others))
    if not rest or len(own) < len(line) - 1 or not (len(own) > 2 or are_ids(line)):
        return False
    with np.errstate(all="ignore"):
        shown = _regularities(own) or _regularities(own[1:] if len(own) > LONG_RUN + 2 else [])
        ratios = np.divide(_size(own), [_size(rest[0]), _size(list(chain(*rest)))])
        is_regular = not by_scale_alone and shown - {"monotone"} - _regularities(rest[0])
        return bool(shown and (is_regular or (np.maximum(ratios, 1 / ratios) > SCALE_GAP).all()))


def has_fractions(rows: list[list[str]]) -> bool:
    return any(("." in x or "," in x) and cells.is_number(x) for row in rows for x in row)
