"""Octave's text format, which is what its `save` writes by default."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._base.loaded import LoadedMatrix
from . import cells
from .arrays import Stored, as_matrix
from .common import ReadOptions, UserError, pick, shape_text
from .exchange import from_entries

START = re.compile(
    r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n((?:[#%] (?!name:)\w+: .*\n)*)", re.M
)


class Variable(NamedTuple):
    name: str
    kind: str
    keywords: dict[str, str]
    body: str
    line: int  # of the body

    def size(self, text: str) -> int:
        if not cells.is_whole(text.strip()):
            raise UserError(f"{self.name} has {text[:40]!r} for a size, near line {self.line}")
        return int(text)

    @property
    def shape(self) -> tuple[int, ...]:
        if "ndims" in self.keywords:
            return tuple(map(self.size, self.body.partition("\n")[0].split()))
        side = self.keywords.get("size", "1")
        return tuple(self.size(self.keywords.get(key, side)) for key in ("rows", "columns"))

    @property
    def children(self) -> int:
        """How many of the following variables are its fields or cells."""
        if self.kind == "cell":
            return math.prod(self.shape)
        if "string" in self.kind:
            return 0
        length = re.search(r"^[#%] length: (\d+)", self.body[:10_000], re.M)
        return self.size(self.keywords.get("length", length[1] if length else "0"))


def _flat(text: str) -> Iterator[Variable]:
    line, at = 1, 0
    for start, following in pairwise([*START.finditer(text), None]):
        assert start is not None
        line, at = line + text.count("\n", at, start.end()), start.end()
        keywords = dict(re.findall(r"(\w+): (.*)", start[3]))
        body = text[at : following.start() if following else None]
        yield Variable(start[1], start[2].strip(), keywords, body, line)


def _named(text: str) -> Iterator[Variable]:
    """The variables and the fields of structs, but nothing from within cells."""
    owed: list[str | None] = []  # for each variable to come, its prefix, or None if it is hidden
    for variable in _flat(text):
        prefix = owed.pop() if owed else ""
        is_open = prefix is not None and variable.kind == "scalar struct"
        inner = f"{prefix}{variable.name}." if is_open else None
        if (count := variable.children) + len(owed) > len(text) // 16:
            raise UserError(f"it is cut short: {variable.name} declares {count} parts")
        owed += [inner] * count
        if prefix is not None and not is_open:
            yield variable._replace(name=prefix + variable.name)


def _matrix(variable: Variable) -> Any:
    name, kind, keywords, body, line = variable
    (m, n, *_), is_complex = variable.shape, "complex" in kind
    if "ndims" in keywords:
        body, line = body.partition("\n")[2], line + 1
    body = body.translate(str.maketrans("(,)", "   ")) if is_complex else body
    numbers = cells.numbers(body, line)
    count = math.prod(variable.shape)
    if "diagonal" in kind or "permutation" in kind:
        count = min(m, n)
    width = 1 + is_complex
    if "sparse" in kind:
        count, width = variable.size(keywords.get("nnz", "")), width + 2
    if len(numbers) != count * width:
        what = f"{name} ({shape_text(variable.shape)})"
        raise UserError(f"{what} takes {count * width} numbers, but has {len(numbers)}")
    parts = numbers.reshape(count, width)
    values = parts[:, -2] + 1j * parts[:, -1] if is_complex else parts[:, -1]
    if "float" in kind:
        values = values.astype(np.complex64 if is_complex else np.float32)
    if "sparse" in kind:
        return from_entries(parts[:, 0], parts[:, 1], values, (m, n)).matrix
    if "diagonal" in kind:
        places = np.arange(1.0, count + 1)
        return from_entries(places, places, values, (m, n)).matrix
    if "permutation" in kind:
        by_columns = from_entries(values, np.arange(1.0, n + 1), np.ones(n), (m, n)).matrix
        return by_columns if keywords.get("orient") == "c" else by_columns.T
    return values.reshape(variable.shape, order="F" if "ndims" in keywords else "C")


def read_octave(text: str, options: ReadOptions) -> LoadedMatrix:
    variables = {variable.name: variable for variable in _named(text)}
    numeric = {x: y for x, y in variables.items() if y.kind.endswith(("matrix", "scalar", "bool"))}
    others = {name: x.kind for name, x in variables.items()}
    opaque = [f"{x} ({kind})" for x, kind in others.items() if kind in ("cell", "struct", "class")]
    name, notes = pick({x: y.shape for x, y in numeric.items()}, options, opaque=opaque)
    return as_matrix(Stored(name, _matrix(numeric[name]), notes), options)
