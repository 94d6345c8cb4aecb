"""Matrix Market and Harwell-Boeing files.

NumPy parses the numbers. SciPy's readers would stop at the first odd character of one, taking 1e+05
for the integer 1, and know only one of Harwell-Boeing's types.
"""

import re
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from .._base.loaded import LoadedMatrix
from .._base.types import Array
from . import cells
from .common import Doubt, UserError, counted, place_text, require_memory, shape_text

BANNER = re.compile(
    r"(?i)\s*%%?MatrixMarket\s+matrix\s+(coordinate|array)\s+(real|double|(?:unsigned-)?integer|"
    r"complex|pattern)\s+(general|symmetric|skew-symmetric|hermitian)[ \t]*$",
    re.MULTILINE,
)
HARWELL_BOEING = re.compile(
    r"(?i).*\n[ \d]+\n([rcpi])([suhzr])([ae])((?: +\d{1,18}){3,4}) *\n( *\(.*)\n"
)
FORTRAN_REAL = re.compile(r"(?<!\S)([-+]?[\d.]+)([EeDd][-+]?\d{1,4}|[-+]\d{1,4})?(?!\S)", re.ASCII)
SYMMETRIES = {"s": "symmetric", "h": "hermitian", "z": "skew-symmetric"}


def _mirrored(values: Array, symmetry: str) -> Array:
    return {"hermitian": np.conj, "skew-symmetric": np.negative}.get(symmetry, np.asarray)(values)


def _indices(given: Array, size: int, what: str) -> Array:
    if len(wrong := given[(given < 1) | (given > size) | (given % 1 != 0)]):
        raise UserError(f"it has the {what} {wrong[0]:.15g}, which must be one of 1 to {size}")
    return given.astype(np.int64) - 1


def from_entries(
    rows: Array, columns: Array, values: Array, shape: tuple[int, int], symmetry: str = "general"
) -> LoadedMatrix:
    """Indices count from 1. Under a symmetry, an entry and its mirror image count once."""
    if max(shape) >= 2**31:
        raise UserError(f"it is {shape_text(shape)}, beyond the limit of 2^31 - 1 on a side")
    i, j = _indices(rows, shape[0], "row"), _indices(columns, shape[1], "column")
    notes: list[str] = []
    keys = np.sort(i * shape[1] + j)
    if repeats := int(np.count_nonzero(keys[1:] == keys[:-1])):
        notes.append(Doubt(f"added {counted(repeats, 'value')} to others at the same place"))
    A: Any = coo_array((values, (i, j)), shape=shape)
    if symmetry == "general":
        return LoadedMatrix(A, notes=notes)
    if shape[0] != shape[1]:
        raise UserError(f"it is declared {symmetry}, but is {shape_text(shape)}")
    if repeats:
        A.sum_duplicates()
    i, j, values = A.row.astype(np.int64), A.col.astype(np.int64), A.data
    off, images = i != j, _mirrored(values, symmetry)
    if (i < j).any() and (i > j).any():
        _, own, other = np.intersect1d(i * shape[1] + j, j * shape[1] + i, True, True)
        own, other = own[off[own]], other[off[own]]
        for p in own[~np.isclose(values[own], images[other], rtol=1e-12, atol=0)][:1]:
            raise UserError(f"it is declared {symmetry}, but {place_text(i[p], j[p])} belies that")
        off[own] = False
        if len(own):
            notes.append(f"it lists both triangles, with {counted(len(own) // 2, 'pair')}")
    places, values = (np.append(i, j[off]), np.append(j, i[off])), np.append(values, images[off])
    return LoadedMatrix(coo_array((values, places), shape=shape), notes=notes)


def _counted(values: Array, count: int, width: int) -> Array:
    if len(values) != count * width:
        declared = f"{counted(count, 'value')}, or {count * width} numbers"
        raise UserError(f"it declares {declared}, but has {len(values)}")
    return values.reshape(count, width)


def _values(parts: Array) -> Array:
    """From no number for each entry, from one, or from a real and an imaginary part."""
    if parts.shape[1] == 2:
        return np.asarray(parts[:, 0] + 1j * parts[:, 1])
    return parts[:, 0].copy() if parts.shape[1] else np.ones(len(parts))


def _dense(numbers: Array, m: int, n: int, width: int, symmetry: str) -> Array:
    if symmetry == "general" or m != n or len(numbers) == m * n * width:
        A = _values(_counted(numbers, m * n, width)).reshape((m, n), order="F")
        if symmetry != "general" and not np.array_equal(A.T, _mirrored(A, symmetry)):
            raise UserError(f"it is declared {symmetry}, but its values are not")
        return A
    skip = int(symmetry == "skew-symmetric")
    values = _values(_counted(numbers, (n - skip) * (n - skip + 1) // 2, width))
    A, (j, i) = np.zeros((n, n), values.dtype), np.triu_indices(n, skip)
    A[j, i] = _mirrored(values, symmetry)
    A[i, j] = values
    return A


def read_matrix_market(text: str) -> LoadedMatrix:
    if not (banner := BANNER.match(text)):
        example = "%%MatrixMarket matrix coordinate real general"
        raise UserError(f"a Matrix Market file must begin with a line such as {example!r}")
    layout, field, symmetry = (word.lower() for word in banner.groups())
    line = re.search(r"^[ \t]*[^%\s].*", text, re.MULTILINE)
    sizes = [size.removeprefix("+") for size in line[0].split()] if line else []
    is_sized = len(sizes) == 2 + (layout == "coordinate") and all(map(cells.is_whole, sizes))
    if line is None or not is_sized:
        raise UserError("it has no line that gives the size of the matrix")
    m, n, *count = map(int, sizes)
    width = {"pattern": 0, "complex": 2}.get(field, 1)
    size = 8 * (count[0] * (2 + width) if count else m * n * max(width, 1))
    require_memory(size, f"loading a {shape_text((m, n))} matrix")
    numbers = cells.numbers(text[line.end() :], text.count("\n", 0, line.end()) + 1)
    if not count:
        return LoadedMatrix(_dense(numbers, m, n, max(width, 1), symmetry))
    entries = _counted(numbers, count[0], 2 + width)
    return from_entries(entries[:, 0], entries[:, 1], _values(entries[:, 2:]), (m, n), symmetry)


def _as_fortran_reads(text: str, decimals: int, scale: int) -> str:
    """A field with no point has `decimals` implied ones, and one with no exponent is scaled."""

    def respelled(field: re.Match[str]) -> str:
        digits, exponent = field.groups()
        power = -scale if exponent is None else int(exponent.lstrip("EeDd"))
        return f"{digits}e{power - decimals * ('.' not in digits)}"

    # Most files spell everything out, and are spared a call for each number.
    if text.count(".") == len(text.split()) == sum(map(text.count, "EeDd")):
        return text
    return FORTRAN_REAL.sub(respelled, text)


def _fields(lines: list[str], first: int, descriptor: str, count: int) -> Array:
    """Fortran's fields may touch. SciPy writes them narrower than it declares, but apart."""
    lines = [re.sub(r"(?<=[EeDd]) (?=\d)", "+", line) for line in lines]
    text = "\n".join(lines)
    width = re.search(r"(?i)[iedfg][sn]?([1-9]\d?)", descriptor)
    if width and len(text.split()) != count:
        text = "\n".join(" ".join(re.findall(f".{{1,{width[1]}}}", line[:80])) for line in lines)
    if real := re.search(r"(?i)[edfg][sn]?\d+\.(\d\d?)", descriptor):
        scale = re.search(r"(?i)([-+]?\d\d?) *p", descriptor)
        text = _as_fortran_reads(text, int(real[1]), int(scale[1]) if scale else 0)
    return _counted(cells.numbers(text, first), count, 1)[:, 0]


def read_harwell_boeing(text: str) -> LoadedMatrix:
    header = HARWELL_BOEING.match(text)
    assert header is not None
    field, symmetry, storage = (letter.lower() for letter in header.groups()[:3])
    if storage == "e":
        raise UserError("it holds finite elements, and not an assembled matrix")
    (m, n, count, *_), lines = map(int, header[4].split()), text.split("\n")
    cards = [*map(int, lines[1].split()), 0, 0, 0, 0][1:5]
    descriptors = [*re.findall(r"\((?:[^()]|\([^()]*\))+\)", header[5]), "", "", ""]
    width, at, parts = {"p": 0, "c": 2}.get(field, 1), 4 + (cards[3] > 0), []
    sizes = n + 1, count, count * width
    for length, descriptor, size in zip(cards, descriptors, sizes, strict=False):
        parts.append(_fields(lines[at : at + length], at + 1, descriptor, size))
        at += length
    pointers = _indices(parts[0], count + 1, "column pointer")
    if pointers[0] or pointers[-1] != count or (np.diff(pointers) < 0).any():
        raise UserError(f"its column pointers must rise from 1 to {count + 1}")
    columns = np.repeat(np.arange(1.0, n + 1), np.diff(pointers))
    values = _values(parts[2].reshape(count, width))
    loaded = from_entries(parts[1], columns, values, (m, n), SYMMETRIES.get(symmetry, "general"))
    loaded.notes += ["left out its right-hand sides"] * (cards[3] > 0)
    return loaded
