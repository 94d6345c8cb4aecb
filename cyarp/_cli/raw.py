"""The raw files in which the drop-in and its worker exchange arrays.

A file is a run of arrays in the machine's byte order. Each has a header of five doubles: its kind
(1 double, 2 single, 3 logical, 4 text in UTF-8), its rows, its columns, whether it is complex, and
its number of entries if it is sparse, or else -1. Dense entries follow in column-major order. A
sparse matrix has its row and column numbers first, as int32 from 1. Each part is padded to 8 bytes.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_array

from .._base.threads import spans
from .._base.types import Array

KINDS = "?df?B"  # NumPy's codes, by the kind
TEXT = 4
PIECE_ENTRIES = 1 << 20


def read_arrays(path: Path) -> list[Any]:
    """Texts, sparse arrays, and dense ones that are mapped rather than read."""
    data, at = np.asarray(np.memmap(path, np.uint8, "r")), 0

    def take(count: int, dtype: DTypeLike) -> Array:
        nonlocal at
        start, size = at, count * np.dtype(dtype).itemsize
        at += size + -size % 8
        if at > len(data):
            raise OSError(f"{path} is cut short; is its disk full? TMPDIR moves it")
        return data[start : start + size].view(dtype)

    arrays: list[Any] = []
    while at < len(data):
        kind, m, n, is_complex, entries = map(int, take(5, float))
        code = KINDS[kind].upper() if is_complex else KINDS[kind]
        if kind == TEXT:
            arrays.append(take(m * n, code).tobytes().decode(errors="replace"))
        elif entries < 0:
            arrays.append(take(m * n, code).reshape((m, n), order="F"))
        else:
            places = take(entries, np.int32) - 1, take(entries, np.int32) - 1
            arrays.append(csr_array((take(entries, code), places), shape=(m, n)))
    return arrays


def write_arrays(file: IO[bytes], arrays: Iterable[Any]) -> None:
    """Texts, numbers and dense matrices. A vector becomes a row."""
    for value in arrays:
        X = np.atleast_2d(np.frombuffer(value.encode(), "B") if isinstance(value, str) else value)
        is_complex = X.dtype.kind == "c"
        kind = KINDS.rindex(X.dtype.char.lower() if is_complex else X.dtype.char)
        file.write(np.array([kind, *X.shape, is_complex, -1], float).tobytes())
        # Of a row-major matrix, whole cache lines at a time.
        for columns in spans(X.shape[1], max(8, PIECE_ENTRIES // (len(X) or 1))):
            file.write(np.ravel(X[:, columns], "F").data)
        file.write(bytes(-X.nbytes % 8))
