"""MAT files of versions 4 to 7, through SciPy."""

import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from scipy.io.matlab import MatlabOpaque, matfile_version

from .._base.loaded import LoadedMatrix
from .arrays import Stored, as_matrix
from .common import ReadOptions, UserError, checked_sparse, pick, quietly, require_room

ITEM_BYTES = {"double": 8, "single": 4, "logical": 1, "sparse": 0} | {
    f"{sign}int{bits}": bits // 8 for sign in ("", "u") for bits in (8, 16, 32, 64)
}
OBJECT = "an object such as a string or table"
HEAD_BYTES = 4096  # of a variable: enough for its name and shape, compressed or not


def _variables(path: Path) -> Iterator[tuple[str, tuple[int, ...], str]]:
    """SciPy's `whosmat`, on one variable at a time, since it fails at the first object."""
    file: Any
    with path.open("rb") as file:
        if matfile_version(file)[0] == 0:
            yield from scipy.io.whosmat(file)
            return
        header, size = file.read(128), path.stat().st_size
        tag = struct.Struct("<II" if header[126:] == b"IM" else ">II")
        while (start := file.tell()) + tag.size <= size:
            head = file.read(HEAD_BYTES)
            length = tag.size + tag.unpack_from(head)[1]
            if file.seek(start + length) > size:
                raise UserError(f"it is cut short, at {size} of at least {start + length} bytes")
            alone: Any = io.BytesIO(header + head[:length])
            try:
                yield from scipy.io.whosmat(alone)
            except TypeError:
                yield "", (), OBJECT


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """All that a struct holds, at any depth."""
    names = getattr(getattr(value, "dtype", None), "names", None)
    if names and value.size == 1 and not isinstance(value, MatlabOpaque):
        for key in names:
            yield from _fields(f"{name}.{key}", value.flat[0][key])
    else:
        yield name, value


def read_mat(path: Path, options: ReadOptions) -> LoadedMatrix:
    """Fields of structs count too, as in SuiteSparse's ``Problem.A``."""

    def load(name: str) -> Any:
        with quietly():  # that all objects have the same name
            found = scipy.io.loadmat(path, variable_names=[name], appendmat=False, spmatrix=False)
        return found[name]

    shapes, item_bytes, fields, opaque = {}, {}, {}, []
    for name, shape, kind in _variables(path):
        if name.startswith("__") or kind in ("char", "function"):  # the first is the objects' data
            continue
        if kind in ITEM_BYTES:
            # A sparse logical matrix is listed as logical, so that class's size proves nothing.
            shapes[name], item_bytes[name] = shape, ITEM_BYTES[kind] * (kind != "logical")
        elif kind != "struct" or shape != (1, 1):
            opaque.append(f"{name} ({kind})" if name else kind)
        elif options.var is None or options.var.startswith(f"{name}."):
            for key, value in _fields(name, load(name)):
                dtype = np.dtype(getattr(value, "dtype", object))
                if dtype.kind in "biufc":
                    fields[key], shapes[key] = value, value.shape
                elif dtype.kind in "OV":
                    opaque.append(f"{key} (a cell, struct array or object)")
    name, notes = pick(shapes, options, opaque=list(dict.fromkeys(opaque)))
    if name not in fields:
        require_room(name, shapes[name], item_bytes[name])
        fields[name] = load(name)
    return as_matrix(Stored(name, checked_sparse(fields[name]), notes), options)
