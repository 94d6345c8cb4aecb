"""What the readers share: their result, their error and their memory check."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from .._base.validate import optional_module

Shapes = Mapping[str, tuple[int, ...]]


class UserError(Exception):
    """A problem with the user's files or flags. Its message is all that they see."""


@dataclass
class Loaded:
    matrix: Any
    transposed: bool = False  # `matrix` stays on disk, where it is stored as the transpose
    row_labels: list[str] | None = None
    column_labels: list[str] | None = None
    notes: list[str] = field(default_factory=list)  # what was assumed in reading it

    @property
    def shape(self) -> tuple[int, int]:
        m, n = map(int, self.matrix.shape)
        return (n, m) if self.transposed else (m, n)


def extra(module: str, purpose: str) -> ModuleType:
    return optional_module(module, "cli", purpose)


def _memory_limits() -> Iterator[int]:
    with contextlib.suppress(AttributeError, ValueError, OSError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with contextlib.suppress(ImportError):
        import resource

        yield from (resource.getrlimit(x)[0] for x in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    with contextlib.suppress(OSError):
        group = Path(
            "/sys/fs/cgroup" + Path("/proc/self/cgroup").read_text().split("::")[-1].strip()
        )
        for folder in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):
                yield int((folder / "memory.max").read_text())


def size_text(count: float) -> str:
    power = min(max(0, (len(f"{count:.0f}") - 1) // 3), 6)
    return f"{count / 1000**power:.1f} {['B', 'kB', 'MB', 'GB', 'TB', 'PB', 'EB'][power]}"


def require_memory(count: float, purpose: str) -> None:
    limit = min((limit for limit in _memory_limits() if limit > 0), default=float("inf"))
    if count > limit:
        raise UserError(
            f"{purpose} needs {size_text(count)} of memory, but only {size_text(limit)} can be had"
        )


def shape_text(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape)) or "scalar"


def pick(shapes: Shapes, wanted: str | None) -> tuple[str, list[str]]:
    """The name of the matrix to read from the numeric arrays of a file, and notes on the choice."""
    matrices = [name for name, shape in shapes.items() if len(shape) == 2]

    def listing(names: list[str]) -> str:
        return ", ".join(f"{name} ({shape_text(shapes[name])})" for name in names)

    if not matrices:
        others = f"; it holds {listing(list(shapes))}" if shapes else ""
        raise UserError(f"the file holds no two-dimensional numeric array{others}")
    if wanted is not None:
        if wanted not in matrices:
            raise UserError(f"no matrix is named {wanted!r}; --var can be {listing(matrices)}")
        return wanted, []
    proper = [name for name in matrices if min(shapes[name]) > 1] or matrices
    if len(proper) > 1:
        raise UserError(
            f"the file holds several matrices; pick one with --var: {listing(matrices)}"
        )
    skipped = [name for name in matrices if name != proper[0]]
    note = f"read {proper[0]}, and not {listing(skipped)} (see --var)"
    return proper[0], [note] if skipped else []
