"""Write results. A file appears whole or not at all."""

import os
import re
import secrets
import struct
import sys
from collections.abc import Callable, Collection
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io

from .._base.types import Array, Indices
from .._base.validate import size_text
from .common import UserError

RESULT_SUFFIXES = (".npz", ".mat", ".csv")
OWN_NAMES = ("idx", "W", "labels", "index", "label", "file", "allow_pickle")  # and np.savez's
MAT_LIMIT = 2**31 - 256  # bytes in a variable of a version 5 MAT file
MI_INT8, MI_INT32, MI_UINT32, MI_MATRIX, MI_UTF16, MI_UTF32 = 1, 5, 6, 14, 17, 18  # its data types
MX_CELL, MX_CHAR = 1, 4  # and its classes

# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_MONTH = (
    "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|t?ember|o?ber)?"
)
_NOT_TEXT = re.compile(
    rf"""\s*([-=+@'\t\r#].*|true|false|[$(.\u20ac\u00a3]?\d[-+\d.,:/%)et ]*([ap]m)?
    |[-\d./ ]*\d[-./ ]*{_MONTH}[-\d./, ]*|{_MONTH}[-./, ]*\d[-\d./, ]*)""",
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)


def check_target(path: Path, flag: str, suffixes: Collection[str], source: Path) -> None:
    """Refuse before the work is done, not after."""
    if path.exists() and source.exists() and path.samefile(source):
        raise UserError(f"{flag} {path} is the input file, which is never overwritten")
    if path.suffix.lower() not in suffixes:
        raise UserError(f"{flag} must end in {' or '.join(suffixes)}, got {path}")
    if path.is_dir():
        raise UserError(f"{flag} {path} is a folder")
    folder = path.resolve().parent
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise UserError(f"{flag} {path}: {folder} is not a folder that can be written to")


def atomically(path: Path, write: Callable[[IO[bytes]], object]) -> None:
    target = path.resolve()
    temporary = target.with_name(f".cyarp-{secrets.token_hex(6)}.tmp")
    try:
        with temporary.open("xb") as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    except (OSError, UserError) as error:
        reason = getattr(error, "strerror", None) or error
        raise UserError(f"{path}: cannot be written: {reason}") from error
    finally:
        temporary.unlink(missing_ok=True)


def as_text(label: str) -> str:
    """The label, behind an apostrophe if a spreadsheet would take it for anything but text.

    One that splits on semicolons or tabs sees no quotes, so a formula after those gets one too.
    """
    label = re.sub(r"""([;\t\r\n])(?=[ "]*[-=+@])""", r"\1'", label)
    return f"'{label}" if _NOT_TEXT.fullmatch(label) else label


def one_based(indices: Indices) -> Array:
    return (indices + 1.0).reshape(1, -1)


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)


def _mat_array(kind: int, columns: int, name: bytes, content: bytes) -> bytes:
    flags, shape = struct.pack("=II", kind, 0), struct.pack("=ii", 1, columns)
    parts = _element(MI_UINT32, flags), _element(MI_INT32, shape), _element(MI_INT8, name), content
    return _element(MI_MATRIX, b"".join(parts))


def _mat_labels(labels: list[str]) -> bytes:
    """A cell array. SciPy would write UTF-8, of which Octave reads one byte for each character."""

    def cell(label: str) -> bytes:
        kind, bits = (MI_UTF32, 32) if max(label, default="") > "\uffff" else (MI_UTF16, 16)
        data = label.encode(f"utf-{bits}-{sys.byteorder[0]}e", "replace")
        return _mat_array(MX_CHAR, len(label), b"", _element(kind, data))

    return _mat_array(MX_CELL, len(labels), b"labels", b"".join(map(cell, labels)))


def save_mat(file: Any, variables: dict[str, Any], labels: list[str] | None) -> None:
    for name, value in variables.items():
        if getattr(value, "nbytes", 0) > MAT_LIMIT:
            raise UserError(
                f"{name} takes {size_text(value.nbytes)}, but a MAT file holds at most "
                f"{size_text(MAT_LIMIT)} in a variable; use the cyarp command with -o OUT.npz"
            )
    scipy.io.savemat(file, variables)
    if labels is not None:
        file.write(_mat_labels(labels))


def _selection_csv(indices: Indices, labels: list[str] | None, places: dict[str, Array]) -> bytes:
    columns = {"index": indices.tolist()} | ({"label": [*map(as_text, labels)]} if labels else {})
    for name, values in places.items():
        texts = map(str, values[indices])
        columns[name] = list(map(as_text, texts) if values.dtype.kind == "U" else texts)
    lines = (",".join(map(_quoted, row)) for row in (columns, *zip(*columns.values(), strict=True)))
    text = "".join(line + "\r\n" for line in lines)
    # Excel takes UTF-8 for a legacy code page unless there is a byte-order mark.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _quoted(value: object) -> str:
    """Also for the delimiters that a spreadsheet of another country splits on."""
    text = str(value)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def _variable_name(name: str) -> str:
    """One that MATLAB takes, and that none of our own has."""
    name = re.sub(r"\W", "_", name, flags=re.ASCII)
    return f"x{name}" if name in OWN_NAMES or not name[:1].isalpha() else name


def write_result(
    path: Path,
    indices: Indices,
    W: Callable[[], Array],
    labels: list[str] | None,
    coordinates: dict[str, Array] | None = None,
) -> None:
    """`coordinates` are those of all rows, if these are the points of a grid."""
    suffix = path.suffix.lower()
    places = {_variable_name(name): values for name, values in (coordinates or {}).items()}
    if suffix == ".csv":
        atomically(path, lambda file: file.write(_selection_csv(indices, labels, places)))
        return
    variables: Any = {"idx": one_based(indices) if suffix == ".mat" else indices, "W": W()}
    for name, values in places.items():
        variables |= {name: values[indices], f"grid_{name}": values}
    if suffix == ".mat":
        atomically(path, lambda file: save_mat(file, variables, labels))
        return
    if labels is not None:
        variables["labels"] = np.array(labels, str)
    atomically(path, lambda file: np.savez(file, **variables))
