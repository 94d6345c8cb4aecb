"""What the readers share: their error, their doubts, their limits, and the choice of an array.

Messages name the keywords of `load` between backticks, so that a front end can respell them.
"""

from collections.abc import Iterator, Mapping, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from .._base.machine import memory_limit
from .._base.threads import spans
from .._base.types import Array
from .._base.validate import optional_module

Shapes = Mapping[str, tuple[int, ...]]

IN_MEMORY_BYTES = 256 << 20  # an array that can stay on disk does so from this size
MAX_EXPANSION = 5000  # of a file to its content. Deflate reaches 1032 on nothing but zeros.
LISTED = 12  # names in a message


class UserError(ValueError):
    """A problem with the user's files or options. Its message is all that they see."""


class Doubt(str):
    """A note on a guess that may well be wrong."""


def extra(module: str, purpose: str, name: str = "formats") -> ModuleType:
    return optional_module(module, name, purpose)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:LISTED]) + f" and {len(names) - LISTED} more" * (len(names) > LISTED)


def size_text(count: float) -> str:
    power = min(max(0, (len(f"{count:.0f}") - 1) // 3), 6)
    return f"{count / 1000**power:.1f} {['B', 'kB', 'MB', 'GB', 'TB', 'PB', 'EB'][power]}"


def require_memory(count: float, purpose: str) -> None:
    limit = memory_limit()
    if count > limit:
        raise UserError(
            f"{purpose} needs {size_text(count)} of memory, but only {size_text(limit)} can be had"
        )


def require_substance(declared: int, stored: int, name: str) -> None:
    """A small file can declare an array that it would take days to pass over."""
    if declared > MAX_EXPANSION * stored:
        require_memory(
            declared,
            f"{name} is over {MAX_EXPANSION} times as large as its file of {size_text(stored)}, so "
            "it must fit in memory. It",
        )


def shape_text(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape)) or "scalar"


def row_blocks(matrix: Any) -> Iterator[tuple[int, Array]]:
    """Of an array that may be on disk, each with the number of its first row."""
    for rows in spans(matrix.shape[0], max(1, (1 << 22) // max(matrix.shape[1], 1))):
        yield rows.start, matrix[rows, :]


def place_text(i: int, j: int) -> str:
    return f"row {i + 1}, column {j + 1} (counting from 1)"


def checked_sparse(matrix: Any) -> Any:
    """SciPy's compiled code trusts the indices of a compressed format."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
        if np.any(matrix.indptr[1:] < matrix.indptr[:-1]):  # it skips this if there are no entries
            raise UserError("the index pointers of its sparse matrix decrease")
    return matrix


def pick(
    shapes: Shapes, wanted: str | None, default: str | None = None, opaque: Sequence[str] = ()
) -> tuple[str, list[str]]:
    """The name of the matrix to read from the numeric arrays of a file, and notes on the choice.

    `default` is the one that the format calls its matrix. `opaque` describes what cannot be read,
    but may hold a matrix.
    """
    matrices = [name for name, shape in shapes.items() if len(shape) == 2]
    cubes = [name for name, shape in shapes.items() if len(shape) > 2]

    def listing(names: Sequence[str], *more: str) -> str:
        return listed([*(f"{name} ({shape_text(shapes[name])})" for name in names), *more])

    if not matrices:
        held = f"; it holds {listing(list(shapes), *opaque)}" * bool(shapes or opaque)
        raise UserError(f"the file holds no matrix, that is no two-dimensional numeric array{held}")
    if wanted is not None:
        if wanted not in matrices:
            raise UserError(f"no matrix is named {wanted!r}; `var` can be {listing(matrices)}")
        return wanted, []
    proper = [default] if default in matrices else [x for x in matrices if min(shapes[x]) > 1]
    if len(proper or matrices) > 1 or (not proper and (cubes or opaque)):
        others = f". It also holds {listing(cubes, *opaque)}, which cannot be read as a matrix"
        raise UserError(
            f"the file holds several arrays; pick one with `var`: {listing(proper or matrices)}"
            + others * bool(cubes or opaque)
        )
    name = str((proper or matrices)[0])
    skipped = [other for other in shapes if other != name]
    if not (skipped or opaque):
        return name, []
    note = f"read {name}, and not {listing(skipped, *opaque)} (see `var`)"
    return name, [Doubt(note) if cubes and name != default else note]
