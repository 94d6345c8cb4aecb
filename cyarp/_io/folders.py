"""Matrices that are folders: Zarr stores, also zipped, and the three files of 10x Genomics."""

import base64
import zipfile
from contextlib import ExitStack, closing, suppress
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from .._base.loaded import LoadedMatrix
from . import text
from .coding import decoded
from .common import ReadOptions, UserError, extra, kept_open, listed, quietly
from .conventions import Variable, read_variables
from .dialects import TENX_NOTE
from .exchange import read_matrix_market
from .hdf5 import Tree

ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")


def zarr_nodes(path: Path) -> list[PurePath]:
    """The folders of a store's groups and arrays, with the root first."""
    if path.is_file():
        with zipfile.ZipFile(path) as archive:
            files = map(PurePath, archive.namelist())
        return sorted({file.parent for file in files if file.name in ZARR_MARKS})
    nodes = [PurePath()]
    for node in nodes:  # level by level, which follows links and passes over the folders of chunks
        marks = (file for mark in ZARR_MARKS for file in (path / node).glob(f"*/{mark}"))
        nodes += sorted({node / file.parent.name for file in marks})
    return nodes


class _ZarrTree(Tree):
    """It lists a group by its files, since zarr gives up at the first array that it cannot read."""

    def __init__(self, root: Any, size: int, nodes: list[PurePath]) -> None:
        self._children: dict[PurePath, list[str]] = {}
        for node in nodes[1:]:
            self._children.setdefault(node.parent, []).append(node.name)
        super().__init__(root, size)

    def keys(self, group: Any) -> Any:
        return self._children.get(PurePath(group.path), [])

    def dimensions(self, node: Any) -> Any:
        """In version 3 of Zarr, or as xarray writes them to version 2."""
        names = getattr(node.metadata, "dimension_names", ()) or node.attrs.get("_ARRAY_DIMENSIONS")
        return names if names and all(names) else ()

    def attributes(self, node: Any) -> dict[str, Any]:
        """xarray keeps its marker as the fill value in version 2, and as base 64 in version 3."""
        given = dict(node.attrs)
        if "_ARRAY_DIMENSIONS" in given and node.fill_value is not None:
            return {"_FillValue": node.fill_value} | given
        with suppress(KeyError, TypeError, ValueError):
            texts = np.ravel(given["_FillValue"]).tolist()
            parts = b"".join(base64.b64decode(text, validate=True) for text in texts)
            given["_FillValue"] = np.frombuffer(parts, "<c16" if node.dtype.kind == "c" else "<f8")
        return given


def read_zarr(path: Path, options: ReadOptions) -> LoadedMatrix:
    zarr, nodes = extra("zarr", "reading Zarr stores"), zarr_nodes(path)
    size = sum(file.stat().st_size for file in (path, *path.rglob("*")))
    with quietly(), ExitStack() as stack:  # about types that have no specification yet
        store = path.resolve()
        if store.is_file():
            store = stack.enter_context(closing(zarr.storage.ZipStore(store, mode="r")))
        where = {"store": store, "path": "/".join(nodes[0].parts), "mode": "r"}
        is_array = hasattr(root := zarr.open(**where), "shape")
        root = root if is_array else zarr.open_group(**where, use_consolidated=False)
        tree = _ZarrTree(root, size, nodes)
        arrays = {name: x for name, x in tree.nodes.items() if getattr(x, "shape", ())}
        named = {name: x for name, x in arrays.items() if tree.dimensions(x)}
        matrices = {name for name, shape in tree.shapes.items() if len(shape) > 1} or set(arrays)
        wanted = {tree.spelled(options.var)} if options.var else matrices
        if is_array or (len(named) < len(arrays) and (tree.dialect.marks or wanted - set(named))):
            return kept_open(tree.read(options), stack)
        variables = {
            name: Variable(decoded(x, given := tree.attributes(x)), tree.dimensions(x), given)
            for name, x in named.items()
        }
        return kept_open(read_variables(variables, options, size, tree.opaque), stack)


def _content(path: Path, options: ReadOptions) -> str:
    return text.as_utf8(text.unpacked(path), options.encoding)[0].decode()


def read_10x(path: Path, options: ReadOptions) -> LoadedMatrix:
    """GEO puts the name of a sample before those of its three files."""
    files = {file.name: file for file in sorted(path.iterdir()) if not file.name.startswith(".")}
    matrices = {x.partition("matrix.mtx")[0]: x for x in files if "matrix.mtx" in x}
    wanted = {x: name for x, name in matrices.items() if options.var in (None, name)}
    if len(wanted) != 1:
        raise UserError(f"pick one of its matrices with `var`: {listed(list(matrices.values()))}")
    prefix, name = wanted.popitem()

    def lines(*kinds: str) -> list[list[str]]:
        starts = tuple(f"{prefix}{kind}.tsv" for kind in kinds)
        if not (found := [file for name, file in files.items() if name.startswith(starts)]):
            raise UserError(f"it has {name}, but no {' or '.join(starts)}; give that file itself")
        return [line.split("\t") for line in _content(found[0], options).split("\n") if line]

    features, barcodes = lines("features", "genes"), lines("barcodes")
    loaded = read_matrix_market(_content(files[name], options))
    loaded.row_labels = [line[:2][-1] for line in features]  # an id, and then the name
    loaded.column_labels = [line[0] for line in barcodes]
    loaded.notes.append(TENX_NOTE)
    return loaded
