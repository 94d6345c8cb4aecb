"""Trees of arrays: HDF5 files through h5py, and Zarr stores, whose groups are used alike."""

import re
from collections import deque
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from .._base.loaded import LoadedMatrix
from .._base.types import Array
from .arrays import Stored, as_matrix, as_numbers
from .common import (
    Doubt,
    ReadOptions,
    UserError,
    checked_sparse,
    extra,
    listed,
    pick,
    require_memory,
    shape_text,
)
from .dialects import DIALECTS, PLAIN, Dialect
from .matlab import ITEM_BYTES
from .netcdf import read_netcdf

CODING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "valid_range")  # of netCDF


class Sparse(NamedTuple):
    """A group that holds a compressed sparse matrix."""

    kind: Any
    shape: tuple[int, ...]
    indices: str = "indices"
    pointers: str = "indptr"


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _is_group(node: Any) -> bool:
    return hasattr(node, "keys")


def _identity(node: Any) -> Any:
    return getattr(node, "id", node.name)


def _sparse(group: Any) -> Sparse | None:
    marks, keys = group.attrs, set(group.keys())
    if "MATLAB_sparse" in marks:
        return Sparse(csc_array, (int(marks["MATLAB_sparse"]), len(group["jc"]) - 1), "ir", "jc")
    if {"nr", "nc", "ridx", "cidx"} <= keys:  # Octave
        return Sparse(csc_array, (int(group["nr"][()]), int(group["nc"][()])), "ridx", "cidx")
    if {"data", "indices", "indptr", "barcodes", "shape"} <= keys:  # 10x
        return Sparse(csc_array, tuple(map(int, group["shape"][()])))
    for layout, shape in (("encoding-type", "shape"), ("h5sparse_format", "h5sparse_shape")):
        if layout in marks and {"data", "indices", "indptr"} <= keys:  # AnnData, new or old
            kind = csr_array if _text(marks[layout]).startswith("csr") else csc_array
            return Sparse(kind, tuple(map(int, marks[shape])))
    return None


def _whole(dataset: Any) -> Array:
    size = 2 * dataset.size * dataset.dtype.itemsize
    require_memory(size, f"loading {dataset.name} ({shape_text(dataset.shape)})")
    return as_numbers(dataset[...])


def _names(node: Any) -> list[str]:
    """A list of strings, or one of AnnData's forms of an index: a frame, or a categorical."""
    if not _is_group(node):
        values = _whole(node)
        names = values[values.dtype.names[0]] if values.dtype.names else values
        if "categories" not in node.attrs:
            return list(map(_text, names))
        categories = _names(node.file[node.attrs["categories"]])
    elif "codes" in node and "_index" not in node.attrs:
        names, categories = _whole(node["codes"]), _names(node["categories"])
    else:
        return _names(node[node.attrs.get("_index", "values")])
    return [categories[code] if code >= 0 else "" for code in names.tolist()]


class Tree:
    """What a file holds. Links are followed, and an object with several paths counts once."""

    def __init__(self, root: Any) -> None:
        self.root = root
        self.nodes: dict[str, Any] = {}
        self.opaque: list[str] = []
        self.paths, groups = {_identity(root): ""}, deque([("", root)])
        while groups:
            prefix, group = groups.popleft()
            for key in (key for key in group if not key.startswith("#")):  # those are MATLAB's own
                if (node := group.get(key)) is None:
                    self.opaque.append(f"{prefix}{key} (a broken link)")
                elif _identity(node) not in self.paths:
                    self.paths[_identity(node)], self.nodes[prefix + key] = prefix + key, node
                    groups += [(f"{prefix}{key}/", node)] * _is_group(node)
        self.dialect = next(filter(self._speaks, DIALECTS), PLAIN)
        self.shapes: dict[str, tuple[int, ...]] = {}
        for name in sorted(self.nodes):
            if name.rpartition("/")[0] not in self.shapes:  # a part of a sparse matrix
                self._describe(name)

    def _speaks(self, dialect: Dialect) -> bool:
        """Numeric arrays that happen to be called obs and var do not make a file AnnData."""
        marks = list(map(self.find, dialect.marks))
        is_there = all(node is not None for node in marks)
        return is_there and any(_is_group(node) or node.dtype.kind not in "biufc" for node in marks)

    def find(self, patterns: str, matrix: str = "") -> Any:
        wanted = (pattern.replace("{}", re.escape(matrix)) for pattern in patterns.split())
        return next((y for p in wanted for x, y in self.nodes.items() if re.fullmatch(p, x)), None)

    def axes(self, name: str) -> list[int]:
        """MATLAB, Octave and GCTX write the transpose."""
        node, parent = self.nodes[name], self.nodes.get(name.rpartition("/")[0], self.root)
        is_turned = "MATLAB_class" in node.attrs or "OCTAVE_NEW_FORMAT" in parent.attrs
        return list(range(node.ndim))[:: -1 if is_turned or self.dialect.is_transposed else 1]

    def _describe(self, name: str) -> None:
        node = self.nodes[name]
        kind = _text(node.attrs.get("MATLAB_class", "double"))
        if _is_group(node):
            if sparse := _sparse(node):
                self.shapes[name] = sparse.shape
        elif kind not in ITEM_BYTES:
            self.opaque += [f"{name} ({kind})"] * (kind != "char")
        elif getattr(node, "shape", None) is not None and "MATLAB_empty" not in node.attrs:
            is_numeric = node.dtype.kind in "biufc" or node.dtype.names == ("real", "imag")
            if is_numeric and (node.ndim > 1 or self.dialect is PLAIN):
                self.shapes[name] = tuple(node.shape[axis] for axis in self.axes(name))

    def spelled(self, wanted: str) -> str:
        """The path of an array that is named by a link, or as a field of a struct."""
        for path in wanted, wanted.replace(".", "/"), wanted.replace(".", "/value/") + "/value":
            node = self.root.get(path.strip("/") or "#")
            if node is not None and (name := self.paths.get(_identity(node), "")) in self.shapes:
                return name
        return wanted

    def is_coded(self) -> bool:
        """Whether attributes pack or mask values. A fill value of NaN shows anyway."""
        marks = [self.nodes[name].attrs for name in self.shapes]
        return any(np.array_equal(x[key], x[key]) for x in marks for key in CODING if key in x)

    def stored(self, name: str, notes: list[str]) -> Stored:
        node = self.nodes[name]
        if sparse := _is_group(node) and _sparse(node):
            data, indices, pointers = (
                _whole(node[key]).ravel() if key in node else np.zeros(0)
                for key in ("data", sparse.indices, sparse.pointers)
            )
            parts = data, indices.astype(np.int64), pointers.astype(np.int64)
            return Stored(name, checked_sparse(sparse.kind(parts, shape=sparse.shape)), notes)
        if hasattr(node, "id") and not (node.id.get_storage_size() or node.is_virtual):
            notes.append(Doubt(f"{name} was never written, and holds only its fill value"))
        axes, names = self.axes(name), [axis.label for axis in getattr(node, "dims", ())]
        return Stored(
            name, node, notes, axes, [names[i] for i in axes] if names and all(names) else ()
        )

    def read(self, options: ReadOptions, file_bytes: int | None) -> LoadedMatrix:
        dialect = self.dialect
        if options.var is not None:
            options = options._replace(var=self.spelled(options.var))
        elif dialect.matrix not in (None, *self.shapes):
            others = f"; `var` can be {listed(list(self.shapes))}" * bool(self.shapes)
            raise UserError(f"this {dialect.name} file has no {dialect.matrix}{others}")
        name, notes = pick(self.shapes, options, dialect.matrix, self.opaque)
        stored = self.stored(name, [*notes, dialect.note] if dialect.note else notes)
        sides = next((y for x, y in dialect.labels.items() if re.fullmatch(x, name)), None)
        if sides and len(stored.shape) == 2 and options.snapshots is not None:
            raise UserError(f"`snapshots` does not apply to the matrix of a {dialect.name} file")
        loaded = as_matrix(stored, options, file_bytes if self._holds(name) else None)
        if sides and len(stored.shape) == 2:
            nodes = (self.find(side, name) for side in sides)
            loaded.row_labels, loaded.column_labels = (x if x is None else _names(x) for x in nodes)
        return loaded

    def _holds(self, name: str) -> bool:
        """Whether the numbers of an array are in this very file."""
        node = self.nodes[name]
        is_elsewhere = getattr(node, "is_virtual", False) or getattr(node, "external", None)
        return not is_elsewhere and getattr(node, "file", None) == getattr(self.root, "file", None)


def read_hdf5(path: Path, options: ReadOptions) -> LoadedMatrix:
    h5py = extra("h5py", "reading HDF5 and version 7.3 MAT files", "cli")
    with ExitStack() as stack:
        tree = Tree(stack.enter_context(h5py.File(path, "r")))
        marks = (tree.root, *tree.nodes.values())
        is_netcdf = any({"_NCProperties", "_Netcdf4Dimid"} & node.attrs.keys() for node in marks)
        # A file that codes no value in its attributes can do without netCDF's own library.
        if not (tree.is_coded() or (is_netcdf and find_spec("netCDF4"))):
            loaded = tree.read(options, path.stat().st_size)
            if hasattr(loaded.matrix, "chunks"):
                stack.pop_all()  # the file now closes with the last reference to the dataset
            return loaded
    return read_netcdf(path, options)
