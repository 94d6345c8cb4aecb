"""Trees of arrays: HDF5 files through h5py, and Zarr stores, whose groups are used alike."""

import re
from collections import deque
from contextlib import ExitStack, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from .._base.loaded import LoadedMatrix
from .._base.types import Array
from . import common
from .arrays import Stored, as_matrix, as_numbers
from .coding import codes_values, decoded
from .common import Doubt, ReadOptions, UserError, as_text, extra, listed
from .dialects import DIALECTS, PLAIN, Dialect
from .matlab import ITEM_BYTES
from .netcdf import read_netcdf


class Sparse(NamedTuple):
    """A group that holds a compressed sparse matrix."""

    kind: Any
    shape: tuple[int, ...]
    indices: str = "indices"
    pointers: str = "indptr"


def _is_link(group: Any, key: str) -> bool:
    return hasattr(group, "id") and hasattr(group.get(key, getlink=True), "path")


def _is_group(node: Any) -> bool:
    return hasattr(node, "keys")


def _identity(node: Any) -> Any:
    return getattr(node, "id", node.name)


def _sparse(group: Any, keys: set[str]) -> Sparse | None:
    marks = group.attrs
    if "MATLAB_sparse" in marks:
        return Sparse(csc_array, (int(marks["MATLAB_sparse"]), len(group["jc"]) - 1), "ir", "jc")
    if {"nr", "nc", "ridx", "cidx"} <= keys:  # Octave
        return Sparse(csc_array, (int(group["nr"][()]), int(group["nc"][()])), "ridx", "cidx")
    if {"data", "indices", "indptr", "barcodes", "shape"} <= keys:  # 10x
        return Sparse(csc_array, tuple(map(int, group["shape"][()])))
    for layout, shape in (("encoding-type", "shape"), ("h5sparse_format", "h5sparse_shape")):
        if layout in marks and {"data", "indices", "indptr"} <= keys:  # AnnData, new or old
            kind = csr_array if as_text(marks[layout]).startswith("csr") else csc_array
            return Sparse(kind, tuple(map(int, marks[shape])))
    return None


class Tree:
    """What an HDF5 file holds. An object with several paths counts once, by its own first."""

    def __init__(self, root: Any, size: int = 0) -> None:
        self.root, self.size, self.paths = root, size, {_identity(root): ""}
        self.nodes: dict[str, Any] = {} if _is_group(root) else {"the array": root}
        self.opaque: list[str] = []
        self.linked: list[str] = []  # the paths that lead through a link
        waiting, links = deque(self._members("", root)), deque[Any]()
        while waiting or links:
            is_linked, (name, group, key) = not waiting, (waiting or links).popleft()
            try:
                if not is_linked and _is_link(group, key):
                    links.append((name, group, key))
                elif _identity(node := group[key]) not in self.paths:
                    (links if is_linked else waiting).extend(self._members(f"{name}/", node))
                    self.paths[_identity(node)], self.nodes[name] = name, node
                    self.linked += [name] * is_linked
            except Exception:  # each library has its own
                self.opaque.append(f"{name} ({'a broken link' if is_linked else 'unreadable'})")
                self.linked += [self.opaque[-1]] * is_linked
        self.dialect = next(filter(self._speaks, DIALECTS), PLAIN)
        self.shapes: dict[str, tuple[int, ...]] = {}
        for name in sorted(self.nodes):
            if name.rpartition("/")[0] not in self.shapes:  # a part of a sparse matrix
                self._describe(name)

    def keys(self, group: Any) -> Any:
        return group

    def dimensions(self, node: Any) -> Any:
        return names if all(names := [axis.label for axis in node.dims]) else ()

    def attributes(self, node: Any) -> Any:
        return node.attrs

    def _members(self, prefix: str, node: Any) -> list[tuple[str, Any, str]]:
        """But for MATLAB's own. An array has none, and raises here if its type is unknown."""
        keys = self.keys(node) if _is_group(node) or node.dtype is None else ()
        return [(prefix + key, node, key) for key in keys if not key.startswith("#")]

    def _file_size(self, node: Any) -> int | None:
        """Of the file that holds its numbers, if one does."""
        if _is_group(node) or not hasattr(node, "id"):
            return self.size
        return None if node.is_virtual or node.external else int(node.file.id.get_filesize())

    def _whole(self, node: Any) -> Array:
        common.require_room(node.name, node.shape, 2 * node.dtype.itemsize)
        common.require_few_chunks(node, self._file_size(node), node.name)
        return as_numbers(node[...])

    def _names(self, node: Any) -> list[str]:
        """A list of strings, or one of AnnData's forms of an index: a frame, or a categorical."""
        if not _is_group(node):
            values = self._whole(node)
            names = values[values.dtype.names[0]] if values.dtype.names else values
            if "categories" not in node.attrs:
                return [self.dialect.tidy(as_text(name)) for name in names]
            categories = self._names(node.file[node.attrs["categories"]])
        elif "codes" in node and "_index" not in node.attrs:
            names, categories = self._whole(node["codes"]), self._names(node["categories"])
        else:
            return self._names(node[node.attrs.get("_index", "values")])
        return [categories[code] if code >= 0 else "" for code in names.tolist()]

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
        kind = as_text(node.attrs.get("MATLAB_class", "double"))
        if _is_group(node):
            if sparse := _sparse(node, set(self.keys(node))):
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
            with suppress(Exception):  # there is none, or it cannot be read
                if (name := self.paths[_identity(self.root[path.strip("/")])]) in self.shapes:
                    return name
        return wanted

    def stored(self, name: str, notes: list[str]) -> Stored:
        node = self.nodes[name]
        if sparse := _is_group(node) and _sparse(node, set(self.keys(node))):
            data, indices, pointers = (
                self._whole(node[key]).ravel() if key in node else np.zeros(0)
                for key in ("data", sparse.indices, sparse.pointers)
            )
            parts = data, indices.astype(np.int64), pointers.astype(np.int64)
            matrix = sparse.kind(parts, shape=sparse.shape)
            return Stored(name, common.checked_sparse(matrix), notes)
        if hasattr(node, "id") and not (node.id.get_storage_size() or node.is_virtual):
            notes.append(Doubt(f"{name} was never written, and holds only its fill value"))
        axes, names = self.axes(name), self.dimensions(node)
        array, names = decoded(node, self.attributes(node)), names and [names[i] for i in axes]
        fill = getattr(node, "fillvalue", getattr(node, "fill_value", None))
        is_odd = array is node and node.dtype.kind in "iuf" and fill and abs(fill - 1.0) > 0
        return Stored(name, array, notes, axes, names, fill=fill if is_odd else None)

    def _picked(self, options: ReadOptions) -> tuple[str, list[str]]:
        """A link counts if it is named, or if no matrix is stored."""
        default, shapes = self.dialect.matrix, self.shapes
        own = {x: y for x, y in shapes.items() if x not in self.linked or x == default}
        fitting = [x for x in own.values() if len(x) == 2 or options.snapshots is not None]
        if options.var is not None:
            options = options._replace(var=self.spelled(options.var))
        elif default not in (None, *shapes):
            others = f"; `var` can be {listed(list(shapes))}" * bool(shapes)
            raise UserError(f"this {self.dialect.name} file has no {default}{others}")
        elif self.linked and (any(x[1:] and min(x) > 1 for x in fitting) or own == shapes != {}):
            opaque = [x for x in self.opaque if x not in self.linked]
            name, notes = common.pick(own, options, default, opaque)
            return name, [*notes, f"passed over the links {listed(self.linked)} (see `var`)"]
        return common.pick(shapes, options, default, self.opaque)

    def read(self, options: ReadOptions) -> LoadedMatrix:
        dialect, (name, notes) = self.dialect, self._picked(options)
        stored = self.stored(name, [*notes, dialect.note] if dialect.note else notes)
        sides = next((y for x, y in dialect.labels.items() if re.fullmatch(x, name)), None)
        stored.has_snapshots = not (sides and len(stored.shape) == 2)
        if not stored.has_snapshots and options.snapshots is not None:
            raise UserError(f"`snapshots` does not apply to the matrix of a {dialect.name} file")
        loaded = as_matrix(stored, options, self._file_size(self.nodes[name]))
        if sides and not stored.has_snapshots:
            nodes = (self.find(side, name) for side in sides)
            labels = (x if x is None else self._names(x) for x in nodes)
            loaded.row_labels, loaded.column_labels = labels
        return loaded


def read_hdf5(path: Path, options: ReadOptions) -> LoadedMatrix:
    """One that is packed or masked as netCDF is, is read as that if the library is at hand."""
    h5py = extra("h5py", "reading HDF5 and version 7.3 MAT files", "cli")
    with ExitStack() as stack:
        tree = Tree(stack.enter_context(h5py.File(path, "r")))
        own = [tree.root, *(x for name, x in tree.nodes.items() if name not in tree.linked)]
        is_netcdf = any({"_NCProperties", "_Netcdf4Dimid"} & x.attrs.keys() for x in own)
        is_plain = tree.dialect is PLAIN and not tree.linked
        is_netcdf |= is_plain and any(codes_values(x.attrs, ("valid_range",)) for x in own)
        if not (is_netcdf and find_spec("netCDF4")):
            return common.kept_open(tree.read(options), stack)
        has_strings = any(not _is_group(x) and x.dtype.hasobject for x in own)
    return read_netcdf(path, options, has_strings=has_strings)
