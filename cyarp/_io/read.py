"""Open a matrix file of any supported format, which is told from its content."""

import gzip
import zipfile
import zlib
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from scipy.io.matlab import MatReadError
from scipy.sparse import issparse

from .._base.threads import spans
from . import binary, table, text
from .common import Loaded, UserError, require_memory
from .layout import TableOptions

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
TEXT_OVERHEAD = 4  # bytes of memory for each byte of a table, at the least
DAMAGE = (EOFError, IndexError, KeyError, MatReadError, OSError, OverflowError, TypeError,
          ValueError, zipfile.BadZipFile, zlib.error)  # fmt: skip


def read_matrix(
    path: Path, variable: str | None, options: TableOptions, stack: ExitStack
) -> Loaded:
    """`stack` keeps the file open while the matrix is in use."""
    if not path.is_file():
        raise UserError(f"{path}: {'not a regular file' if path.exists() else 'no such file'}")
    try:
        loaded = _read(path, variable, options, stack)
        if len(loaded.matrix.shape) != 2 or 0 in loaded.matrix.shape:
            raise UserError(f"a matrix is needed, but its array has shape {loaded.matrix.shape}")
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    except DAMAGE as error:
        raise UserError(f"{path}: cannot be read: {str(error).strip()}") from None
    return loaded


def _read(path: Path, variable: str | None, options: TableOptions, stack: ExitStack) -> Loaded:
    with path.open("rb") as file:
        head = file.read(4096 + len(HDF5_SIGNATURE))
    if any(head.startswith(HDF5_SIGNATURE, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return binary.read_hdf5(path, variable, stack)
    if head.startswith(b"PK\x03\x04"):
        return binary.read_npz(path, variable)
    if head.startswith(b"# Created by Octave"):
        raise UserError("it is in Octave's text format; write it with save('-v7', ...) instead")
    if head.startswith(b"MATLAB ") and (b"MAT-file" in head[:32] or path.suffix == ".mat"):
        return binary.read_mat(path, variable)
    if path.suffix.lower() == ".mat" and b"\0" in head[:4]:  # version 4 has no signature
        return binary.read_mat(path, variable)
    if variable is not None:
        raise UserError("--var applies only to .npz, .mat and HDF5 files, which name their arrays")
    if head.startswith(b"\x93NUMPY"):
        return binary.read_npy(path)
    if head[:1] == b"\x80" and head[1:2] <= b"\x05":
        raise UserError("it is a pickle, which is never loaded; save the matrix as .npy or .npz")

    content, notes = text.decode(_bytes(path, head.startswith(b"\x1f\x8b")), options.encoding)
    if "%%matrixmarket" in content[:256].lower() or ".mtx" in path.suffixes:
        return text.read_matrix_market(content)
    loaded = (table.read_geo if table.is_geo(content) else table.read_table)(content, options)
    loaded.notes[:0] = notes
    return loaded


def _bytes(path: Path, gzipped: bool) -> bytes:
    require_memory(TEXT_OVERHEAD * path.stat().st_size, "parsing it")
    if not gzipped:
        return path.read_bytes()
    pieces, size = [], 0
    with gzip.open(path) as file:  # its true size is known only once it has been unpacked
        while piece := file.read(1 << 26):
            pieces.append(piece)
            size += len(piece)
            require_memory(TEXT_OVERHEAD * size, "parsing even the start of it")
    return b"".join(pieces)


def first_nonfinite(loaded: Loaded) -> str | None:
    """Describe the first NaN or inf, counting rows and columns from 1."""
    matrix, found = loaded.matrix, []
    if issparse(matrix):
        entries = loaded.matrix.tocoo()
        bad = np.flatnonzero(~np.isfinite(entries.data))[:1]
        found = [(entries.row[p], entries.col[p], entries.data[p]) for p in bad]
    else:
        for rows in spans(matrix.shape[0], max(1, (1 << 22) // matrix.shape[1])):
            block = np.asarray(matrix[rows])
            found = [
                (rows.start + i, j, block[i, j]) for i, j in np.argwhere(~np.isfinite(block))[:1]
            ]
            if found:
                break
    for i, j, value in found:
        i, j = (j, i) if loaded.transposed else (i, j)
        return f"row {i + 1}, column {j + 1} (counting from 1) holds {value}, not a finite number"
    return None
