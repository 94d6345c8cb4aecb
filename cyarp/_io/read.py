"""Open a matrix file of any supported format, which is told from its content."""

import errno
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base import validate
from .._base.loaded import LoadedMatrix
from .._base.threads import spans
from . import exchange, folders, npy, octave, text
from .common import IN_MEMORY_BYTES, ReadOptions, UserError, place_text
from .hdf5 import read_hdf5
from .matlab import read_mat
from .netcdf import read_netcdf
from .table import delimited, sheets

HDF5_SIGNATURE, LEAST_USER_BLOCK, ZIP = b"\x89HDF\r\n\x1a\n", 512, b"PK\3\4"
FOREIGN = {
    rb"\x80[\x00-\x05]": "a pickle, which is never loaded; save the matrix as .npy or .npz",
    rb"Octave-1-[LB]": "in Octave's binary format; write it with save('-v7', ...) instead",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as .xlsx or CSV",
}


class Format(NamedTuple):
    fits: Callable[[Path, bytes], object]  # given the path, and how its content starts
    read: Callable[[Any, ReadOptions], LoadedMatrix]
    takes: tuple[str, ...] = ("var", "snapshots")


def _starts(pattern: bytes) -> Callable[[Path, bytes], object]:
    return lambda _, head: re.match(pattern, head)


def _is_hdf5(path: Path, _: bytes) -> bool:
    """The signature follows a user block, whose size is zero or a power of two."""
    with path.open("rb") as file:
        offset = 0
        while (found := file.read(len(HDF5_SIGNATURE))) and found != HDF5_SIGNATURE:
            offset = file.seek(max(LEAST_USER_BLOCK, 2 * offset))
    return bool(found)


def _is_workbook(path: Path, head: bytes) -> bool:
    if not head.startswith(ZIP):
        return False
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def _is_mat(path: Path, head: bytes) -> bool:
    """Version 4 has no signature, but a small number at its start."""
    if path.suffix.lower() != ".mat" or head.startswith(tuple(text.OPENERS)):
        return head.startswith(b"MATLAB ") and b"MAT-file" in head[:32]
    return head.startswith(b"MATLAB ") or (b"\0" in head[:4] and b"#" not in head[:4])


def _is_octave(_: Path, head: bytes) -> object:
    sign = rb"[#%] (Created by Octave|type: .*matrix|type: .*struct)"
    return re.search(sign, head) and octave.START.search(head.decode(errors="ignore"))


def _read_text(path: Path, options: ReadOptions) -> LoadedMatrix:
    head = text.head_of(path)
    for signature, what in FOREIGN.items():
        if re.match(signature, head):
            raise UserError(f"it is {what}")
    content, notes = text.as_utf8(text.unpacked(path), options.encoding)
    if not content or content.isspace():
        raise UserError("it is empty")
    loaded = _format(TEXTS, path, content[: text.HEAD_BYTES], options).read(content, options)
    loaded.notes[:0] = notes
    return loaded


# The first that fits is taken. The readers of texts get the content, unpacked and as UTF-8.
FOLDERS = (
    Format(lambda path, _: any((path / x).exists() for x in folders.ZARR_MARKS), folders.read_zarr),
    Format(lambda path, _: any(path.glob("*matrix.mtx*")), folders.read_10x, ("var",)),
)
FILES = (
    Format(_is_hdf5, read_hdf5),
    Format(_starts(rb"CDF[\x01\x02\x05]"), read_netcdf),
    Format(_is_workbook, sheets.read_xlsx, ("var",)),
    Format(lambda path, head: head[:4] == ZIP and folders.zarr_nodes(path), folders.read_zarr),
    Format(_starts(ZIP), npy.read_npz),
    Format(_is_mat, read_mat),
    Format(_starts(rb"\x93NUMPY"), npy.read_npy, ("snapshots",)),
    Format(_starts(rb"PAR1\x15"), sheets.read_parquet, ()),
    Format(_starts(b""), _read_text),
)
TEXTS = (
    Format(_is_octave, lambda content, options: octave.read_octave(content.decode(), options)),
    Format(
        lambda path, head: ".mtx" in path.suffixes or b"%matrixmarket" in head[:256].lower(),
        lambda content, _: exchange.read_matrix_market(content.decode()),
        (),
    ),
    Format(
        lambda _, head: exchange.HARWELL_BOEING.match(head.decode(errors="ignore")),
        lambda content, _: exchange.read_harwell_boeing(content.decode()),
        (),
    ),
    Format(_starts(rb'\s*"?!(Series_|Sample_|series_matrix)'), delimited.read_geo, ()),
    Format(_starts(b""), delimited.read_table, ()),
)


def _format(formats: tuple[Format, ...], path: Path, head: bytes, options: ReadOptions) -> Format:
    found = next((kind for kind in formats if kind.fits(path, head)), None)
    if found is None:
        raise UserError("not a regular file, nor a Zarr store or a folder with 10x's matrix.mtx")
    if options.var is not None and "var" not in found.takes:
        raise UserError("`var` applies only to files that name their arrays or sheets")
    if options.snapshots is not None and "snapshots" not in found.takes:
        raise UserError("`snapshots` applies only to files that can hold arrays of more axes")
    return found


def read_matrix(path: Path, options: ReadOptions) -> LoadedMatrix:
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, "no such file", str(path))
    formats = FILES if path.is_file() else FOLDERS if path.is_dir() else ()
    head = text.head_of(path) if path.is_file() else b""
    try:
        loaded = _format(formats, path, head, options).read(path, options)
        _check(loaded)
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    except MemoryError:
        raise UserError(f"{path}: it takes more memory than can be had") from None
    except ImportError:
        raise
    except Exception as error:  # each library has its own for a damaged file
        raise UserError(f"{path}: cannot be read: {str(error).strip() or repr(error)}") from error
    return loaded


def _check(loaded: LoadedMatrix) -> None:
    matrix, shape = loaded.matrix, loaded.shape
    if 0 in shape:
        raise UserError(f"a matrix is needed, but its array has shape {shape}")
    for labels, size in zip((loaded.row_labels, loaded.column_labels), shape, strict=True):
        if labels is not None and len(labels) != size:
            raise UserError(f"it has {len(labels)} names for a side of length {size}")
    # What stays on disk is checked by the first pass of a decomposition, at no further cost.
    is_held = type(matrix) is np.ndarray or validate.is_sparse(matrix)
    is_small = isinstance(matrix, np.memmap) and matrix.nbytes <= IN_MEMORY_BYTES
    if (is_held or is_small) and (place := first_nonfinite(loaded)):
        raise UserError(place)


def first_nonfinite(loaded: LoadedMatrix) -> str | None:
    """Describe the first NaN or inf."""
    text = "{} holds {}, not a finite number"
    if validate.is_sparse(matrix := loaded.matrix):
        entries = matrix if np.isfinite(matrix.data).all() else matrix.tocoo()
        for p in np.flatnonzero(~np.isfinite(entries.data))[:1]:
            return text.format(place_text(entries.row[p], entries.col[p]), entries.data[p])
        return None
    for rows in spans(loaded.shape[0], max(1, (1 << 22) // max(loaded.shape[1], 1))):
        if not np.isfinite(block := matrix[rows, :]).all():
            i, j = np.argwhere(~np.isfinite(block))[0]
            return text.format(place_text(rows.start + i, j), block[i, j])
    return None
