"""NumPy's files. A pickle is never loaded, and sizes are checked first."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
import scipy.sparse

from .._base.loaded import LoadedMatrix
from .._base.types import DType
from .arrays import Stored, as_matrix
from .common import ReadOptions, UserError, checked_sparse, pick, require_memory, shape_text


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], DType]:
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0
    shape, _, dtype = (read if is_first_version else np.lib.format.read_array_header_2_0)(file)
    return shape, dtype


def read_npy(path: Path, options: ReadOptions) -> LoadedMatrix:
    with path.open("rb") as file:
        shape, dtype = _npy_header(file)
        present = path.stat().st_size - file.tell()
    if dtype.hasobject:
        raise UserError("it holds Python objects, and a pickle is never loaded; save plain numbers")
    needed = math.prod(shape) * dtype.itemsize
    if present < needed:
        raise UserError(
            f"it is cut short: {shape_text(shape)} numbers take {needed} bytes, not {present}"
        )
    array = np.load(path, mmap_mode="r" if needed else None, allow_pickle=False)
    return as_matrix(Stored("the array", array), options)


def read_npz(path: Path, options: ReadOptions) -> LoadedMatrix:
    headers = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    headers[member.removesuffix(".npy")] = _npy_header(file)
    if not headers:
        raise UserError(
            "it is a zip archive without NumPy arrays; unpack it, or save it as .xlsx or CSV"
        )
    sizes = {name: math.prod(shape) * dtype.itemsize for name, (shape, dtype) in headers.items()}
    if {"format", "shape", "data"} <= headers.keys() and headers["format"][1].kind in "SU":
        require_memory(sum(sizes.values()), "loading the sparse matrix")
        return as_matrix(Stored("the array", checked_sparse(scipy.sparse.load_npz(path))), options)
    numeric = {name: shape for name, (shape, dtype) in headers.items() if dtype.kind in "biufc"}
    if not numeric and any(dtype.hasobject for _, dtype in headers.values()):
        raise UserError("it holds Python objects, and a pickle is never loaded; save plain numbers")
    name, notes = pick(numeric, options)
    require_memory(sizes[name], f"loading {name} ({shape_text(numeric[name])})")
    with np.load(path, allow_pickle=False) as arrays:
        return as_matrix(Stored(name, arrays[name], notes), options)
