"""What the readers share: their error, their doubts, their limits, and the choice of an array.

Messages name the keywords of `load` between backticks, so that a front end can respell them.
"""

import math
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from .._base import machine
from .._base.loaded import LoadedMatrix
from .._base.validate import optional_module, size_text

Shapes = Mapping[str, tuple[int, ...]]

IN_MEMORY_BYTES = 256 << 20  # an array that can stay on disk does so from this size
MAX_EXPANSION = 5000  # of a file to its content. Deflate reaches 1032 on nothing but zeros.
FREE_CHUNKS = 100_000  # that an array may have, beside one for each 4 bytes of its file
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


def as_text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:LISTED]) + f" and {len(names) - LISTED} more" * (len(names) > LISTED)


def require_memory(count: float, purpose: str, cure: str = "") -> None:
    if count > (limit := machine.memory_limit()):
        sizes = f"{size_text(count)} of memory, but only {size_text(limit)}"
        raise UserError(f"{purpose} needs {sizes} can be had{cure}")


def require_room(name: str, shape: tuple[int, ...], item_bytes: int) -> None:
    require_memory(math.prod(shape) * item_bytes, f"loading {name} ({shape_text(shape)})")


def require_substance(declared: int, stored: int, name: str) -> None:
    """A small file can declare an array that it would take days to pass over."""
    if declared > MAX_EXPANSION * stored:
        excess = f"over {MAX_EXPANSION} times as large as its file of {size_text(stored)}"
        require_memory(declared, f"{name} is {excess}, so it must fit in memory. It")


def require_few_chunks(array: Any, stored: int | None, name: str) -> None:
    """Each takes time to read, even if it was never written."""
    sides = getattr(array, "shards", None) or chunk_shape(array) or ()
    count = math.prod(-(-int(size) // side) for size, side in zip(array.shape, sides, strict=False))
    if stored and count > (limit := FREE_CHUNKS + stored // 4):
        sizes = f"beyond the limit of {limit} for a file of {size_text(stored)}"
        raise UserError(f"{name} has {count} chunks, {sizes}; store it in larger chunks")


def chunk_shape(array: Any) -> Sequence[int] | None:
    sides = array.chunking() if hasattr(type(array), "chunking") else getattr(array, "chunks", None)
    return sides if isinstance(sides, (tuple, list)) else None


def kept_open(loaded: LoadedMatrix, files: ExitStack) -> LoadedMatrix:
    """A file in which the matrix has stayed closes with the last reference to that."""
    if hasattr(loaded.matrix, "chunks"):
        files.pop_all()
    return loaded


def shape_text(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape)) or "scalar"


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
