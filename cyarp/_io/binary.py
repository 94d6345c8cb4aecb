"""Readers for NumPy, MATLAB and HDF5 files. None loads a pickle, and each checks sizes first."""

import math
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse

from .._base.types import Array, DType
from .common import Loaded, UserError, extra, pick, require_memory, shape_text

MATLAB_ITEM_BYTES = {"double": 8, "single": 4, "logical": 1, "sparse": 0} | {
    f"{sign}int{bits}": bits // 8 for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], DType]:
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0
    shape, _, dtype = (read if is_first_version else np.lib.format.read_array_header_2_0)(file)
    return shape, dtype


def read_npy(path: Path) -> Loaded:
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
    return Loaded(np.load(path, mmap_mode="r" if needed else None, allow_pickle=False))


def read_npz(path: Path, variable: str | None) -> Loaded:
    headers = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    headers[member.removesuffix(".npy")] = _npy_header(file)
    if not headers:
        raise UserError("it is a zip archive without NumPy arrays; save a spreadsheet as CSV first")
    sizes = {name: math.prod(shape) * dtype.itemsize for name, (shape, dtype) in headers.items()}
    if {"format", "shape", "data"} <= headers.keys() and headers["format"][1].kind in "SU":
        require_memory(sum(sizes.values()), "loading the sparse matrix")
        return Loaded(scipy.sparse.load_npz(path))
    numeric = {name: shape for name, (shape, dtype) in headers.items() if dtype.kind in "biufc"}
    if not numeric and any(dtype.hasobject for _, dtype in headers.values()):
        raise UserError("it holds Python objects, and a pickle is never loaded; save plain numbers")
    name, notes = pick(numeric, variable)
    require_memory(sizes[name], f"loading {name} ({shape_text(numeric[name])})")
    with np.load(path, allow_pickle=False) as arrays:
        return Loaded(arrays[name], notes=notes)


def read_mat(path: Path, variable: str | None) -> Loaded:
    """Versions 4 to 7. Fields of a struct count too, as in SuiteSparse's ``Problem.A``."""

    def load(name: str) -> Any:
        return scipy.io.loadmat(path, variable_names=[name], appendmat=False, spmatrix=False)[name]

    shapes, item_bytes, fields = {}, {}, {}
    for name, shape, kind in scipy.io.whosmat(path, appendmat=False):
        if kind in MATLAB_ITEM_BYTES:
            # A sparse logical matrix is listed as logical, so that class's size proves nothing.
            shapes[name], item_bytes[name] = shape, MATLAB_ITEM_BYTES[kind] * (kind != "logical")
        elif kind == "struct" and shape == (1, 1) and variable not in shapes:
            record = load(name)[0, 0]
            for key in getattr(getattr(record, "dtype", None), "names", None) or ():
                if record[key].dtype.kind in "biufc":
                    fields[f"{name}.{key}"] = record[key]
    name, notes = pick(shapes | {key: value.shape for key, value in fields.items()}, variable)
    if name in fields:
        return Loaded(fields[name], notes=notes)
    size = math.prod(shapes[name]) * item_bytes[name]
    require_memory(size, f"loading {name} ({shape_text(shapes[name])})")
    return Loaded(load(name), notes=notes)


def _is_column_major(node: Any) -> bool:
    """MATLAB and Octave write their arrays to HDF5 as the transpose."""
    return "MATLAB_class" in node.attrs or "OCTAVE_NEW_FORMAT" in node.parent.attrs


def _load(dataset: Any) -> Array:
    """A whole dataset, with MATLAB's pairs of real and imaginary parts made complex."""
    is_pair = dataset.dtype.names == ("real", "imag")
    size = dataset.size * dataset.dtype.itemsize * (1 + is_pair)
    require_memory(size, f"loading {dataset.name} ({shape_text(dataset.shape[::-1])})")
    values: Array = dataset[()]
    if not is_pair:
        return values
    out = np.empty(values.shape, np.complex64 if values.dtype[0] == np.float32 else np.complex128)
    out.real, out.imag = values["real"], values["imag"]
    return out


def read_hdf5(path: Path, variable: str | None, stack: ExitStack) -> Loaded:
    """Plain HDF5 and MAT version 7.3. A real or natively complex dataset stays on disk."""
    h5py = extra("h5py", "reading HDF5 and version 7.3 MAT files")
    file = stack.enter_context(h5py.File(path, "r"))
    shapes = {}

    def visit(name: str, node: Any) -> None:
        if name.startswith("#") or "MATLAB_sparse" in node.parent.attrs:
            return
        if "MATLAB_sparse" in node.attrs:
            shapes[name] = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
        elif isinstance(node, h5py.Dataset) and node.shape is not None:
            kind = np.bytes_(node.attrs.get("MATLAB_class", b"double")).decode()
            numeric = node.dtype.kind in "biufc" or node.dtype.names == ("real", "imag")
            if numeric and kind in MATLAB_ITEM_BYTES and "MATLAB_empty" not in node.attrs:
                shapes[name] = node.shape[::-1] if _is_column_major(node) else node.shape

    file.visititems(visit)
    if variable is not None and variable not in shapes:
        spellings = (variable.lstrip("/"), variable.replace(".", "/"), f"{variable}/value")
        variable = next((name for name in spellings if name in shapes), variable)
    name, notes = pick(shapes, variable)
    node = file[name]
    if "MATLAB_sparse" in node.attrs:
        data, rows = (_load(node[key]) if key in node else np.zeros(0) for key in ("data", "ir"))
        parts = data, rows.astype(np.int64), _load(node["jc"]).astype(np.int64)
        return Loaded(scipy.sparse.csc_array(parts, shape=shapes[name]), notes=notes)
    matrix = _load(node) if node.dtype.names else node
    return Loaded(matrix, transposed=_is_column_major(node), notes=notes)
