"""What the readers share: their error, their doubts, their limits, and the choice of an array.

Messages name the keywords of `load` between backticks, so that a front end can respell them.
"""

import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from .._base.machine import memory_limit
from .._base.threads import spans
from .._base.types import Array
from .._base.validate import optional_module

Shapes = Mapping[str, tuple[int, ...]]

IN_MEMORY_BYTES = 256 << 20  # an array that can stay on disk does so from this size
MAX_EXPANSION = 5000  # of a file to its content. Deflate reaches 1032 on nothing but zeros.
LISTED = 12  # names in a message
LOCK = threading.RLock()  # neither the netCDF library nor changing warning filters is thread-safe


class ReadOptions(NamedTuple):
    """The user's. None leaves a matter to be worked out."""

    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    labels: bool | None = None
    skip: int = 0
    encoding: str | None = None
    drop_text: bool = False
    var: str | None = None
    snapshots: int | str | None = None


class UserError(ValueError):
    """A problem with the user's files or options. Its message is all that they see."""


class Doubt(str):
    """A note on a guess that may well be wrong."""


@contextmanager
def quietly() -> Iterator[None]:
    with LOCK, warnings.catch_warnings(action="ignore"):
        yield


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


def _candidates(shapes: Shapes, options: ReadOptions, default: str | None) -> list[str]:
    """The first of these that there are: the format's own matrix, matrices, cubes, and vectors."""
    flat = [name for name, shape in shapes.items() if len(shape) == 2]
    cubes = [name for name, shape in shapes.items() if len(shape) > 2]
    own, matrices = [x for x in shapes if x == default], [x for x in flat if min(shapes[x]) > 1]
    return own or (cubes if options.snapshots is not None else []) or matrices or cubes or flat


def pick(
    shapes: Shapes, options: ReadOptions, default: str | None = None, opaque: Sequence[str] = ()
) -> tuple[str, list[str]]:
    """The name of the array to read from the numeric ones of a file, and notes on the choice.

    `default` is the one that the format calls its matrix. `opaque` describes what cannot be read,
    but may hold a matrix.
    """

    def listing(names: Iterable[str], *more: str) -> str:
        return listed([*(f"{name} ({shape_text(shapes[name])})" for name in names), *more])

    arrays = [name for name in shapes if len(shapes[name]) > 1]
    if not arrays:
        held = f"; it holds {listing(shapes, *opaque)}" * bool(shapes or opaque)
        raise UserError(f"the file holds no matrix, that is no two-dimensional numeric array{held}")
    if options.var in arrays:
        return options.var, []
    if options.var is not None:
        raise UserError(f"no matrix is named {options.var!r}; `var` can be {listing(arrays)}")
    name, *rivals = best = _candidates(shapes, options, default)
    cubes = [x for x in arrays if len(shapes[x]) > 2 and x not in best]
    if rivals or (opaque and min(shapes[name]) <= 1 and name != default):
        raise UserError(
            f"the file holds several arrays; pick one with `var`: {listing(best + cubes)}"
            + f". It also holds {listed(opaque)}, which cannot be read as a matrix" * bool(opaque)
        )
    skipped = listing((other for other in shapes if other != name), *opaque)
    note = f"read {name}, and not {skipped} (see `var`)"
    return name, [Doubt(note) if cubes and name != default else note] * bool(skipped)
