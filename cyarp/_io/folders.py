"""Matrices that are folders: Zarr stores, and the three files of 10x Genomics."""

from pathlib import Path
from typing import Any

from .._base.loaded import LoadedMatrix
from . import text
from .arrays import Stored, as_matrix
from .common import ReadOptions, UserError, extra, listed, quietly
from .conventions import Variable, read_variables
from .dialects import TENX_NOTE
from .exchange import read_matrix_market
from .hdf5 import CODING, Tree

ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")


def _dimensions(array: Any) -> Any:
    """Their names, in version 3 of Zarr or as xarray writes them to version 2."""
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return names if names and all(names) else ()


def _decoded(path: Path) -> dict[str, Variable]:
    """xarray unpacks values and masks missing ones."""
    groups = extra("xarray", "reading Zarr stores with named dimensions").open_groups(
        path, engine="zarr", decode_times=False, decode_coords=False, cache=False
    )
    return {
        f"{group}/{name}".lstrip("/"): Variable(x, x.dims, x.encoding | x.attrs)
        for group, dataset in groups.items()
        for name, x in dataset.variables.items()
    }


def read_zarr(path: Path, options: ReadOptions) -> LoadedMatrix:
    size = sum(file.stat().st_size for file in path.rglob("*"))
    with quietly():  # about metadata that is not consolidated
        root = extra("zarr", "reading Zarr stores").open(path.resolve(), mode="r")
        if hasattr(root, "shape"):
            if options.var is not None or any(key in root.attrs for key in CODING):
                raise UserError(
                    "it is a single array, which takes no `var` and cannot be unpacked or masked; "
                    "give the folder of its group, and its name as `var`"
                )
            return as_matrix(Stored("the array", root, dimensions=_dimensions(root)), options, size)
        tree = Tree(root)
        arrays = [node for node in tree.nodes.values() if getattr(node, "shape", ())]
        if all(map(_dimensions, arrays)) or tree.is_coded():
            return read_variables(_decoded(path.resolve()), options, size)
        return tree.read(options, size)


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
