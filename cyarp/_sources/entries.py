"""A matrix that is never formed: a function gives any block of it."""

from collections import defaultdict
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from .._base import validate
from .._base.progress import tracked
from .._base.threads import map_spans, spans
from .._base.types import Array, DType, Indices, MatrixLike
from .tiled import TiledSource, tile_shape

BLOCK_ENTRIES = 1 << 18  # far more than a call costs, and the function's temporaries stay in cache
LINE_ENTRIES = 1 << 16  # of a piece of some lines, whose memory the allocator will use again
PROBE_ENTRIES = 1024  # of the first row, to learn the type


class EntryMatrix:
    """A matrix given by a function of its indices. Every decomposition accepts one.

    With ``method=None``, a decomposition of rank k reads only O((m + n)k) entries. It cannot see an
    isolated spike among the others; a named method reads all entries, and does.

    Parameters
    ----------
    entries : callable
        ``entries(rows, columns)`` takes two arrays of indices, in any order, and returns the block
        ``A[np.ix_(rows, columns)]``. It is called from the calling thread alone. It may overwrite
        its arguments, and return the same buffer each time.
    shape : (int, int)
        The shape of A.
    dtype : dtype, optional
        By default, that of the first row.
    diagonal : array_like, scalar or callable, optional
        ``A[i, i]``, or a function from an array of indices to that. `nystrom` otherwise gets it
        from small blocks along the diagonal.

    Attributes
    ----------
    shape, dtype
        ``A @ X`` works too, a tile at a time.

    See Also
    --------
    kernel_matrix : One for a kernel on points.

    Examples
    --------
    >>> x = np.linspace(1, 2, 50_000)
    >>> A = cyarp.EntryMatrix(lambda i, j: 1 / (x[i, None] + x[j]), (len(x), len(x)))
    >>> cyarp.row_id(A, rtol=1e-10, rng=0).rank < 10
    True
    """

    ndim = 2
    __array_ufunc__ = None  # so that arithmetic with an ndarray never forms it
    _is_reentrant = False  # whether several threads may call the function, each for a new array
    _write_lines: Callable[[bool, Indices, Array], None] | None = None  # into a row-major array

    def __init__(
        self,
        entries: Callable[[Indices, Indices], Any],
        shape: tuple[int, int],
        *,
        dtype: DTypeLike | None = None,
        diagonal: Any = None,
    ) -> None:
        if not callable(entries):
            raise TypeError(f"entries must be a function of two index arrays, got {entries!r}")
        if np.shape(shape) != (2,):
            raise ValueError(f"shape must be a pair of integers, got {shape!r}")
        m, n = (validate.integer("each side of shape", side, 0) for side in shape)
        self.shape = validate.matrix_shape("the matrix", (m, n), at_least=(0, 0))
        self._entries, self._diagonal = entries, diagonal
        if dtype is not None:
            self.dtype = validate.working_dtype("the matrix", np.dtype(dtype))
        if not (diagonal is None or callable(diagonal)):
            self._diagonal = self._checked_diagonal(diagonal)

    @cached_property
    def dtype(self) -> DType:
        if not min(self.shape):
            return np.dtype(float)
        first = self._called(np.arange(1), np.arange(min(self.shape[1], PROBE_ENTRIES)))
        return validate.working_dtype("the result of entries", first.dtype)

    def _checked_diagonal(self, given: Any) -> Array:
        values, size = validate.finite_array("diagonal", given), min(self.shape)
        if values.shape not in ((), (size,)):
            raise ValueError(f"diagonal must have {size} entries, got shape {values.shape}")
        return np.broadcast_to(values, size)

    def _called(self, rows: Indices, columns: Indices) -> Array:
        shape = len(rows), len(columns)
        try:
            given = self._entries(rows.copy(), columns.copy())
        except Exception as error:
            error.add_note(
                f"This came from the function of an EntryMatrix, on {shape[0]} x {shape[1]} "
                f"entries that start with ({rows[0]}, {columns[0]})."
            )
            raise
        block = validate.array("the result of entries", given)
        if block.shape != shape:
            raise ValueError(
                f"entries(rows, columns) must return a block of shape (len(rows), len(columns)) = "
                f"{shape}, got {'None' if given is None else f'shape {block.shape}'}"
            )
        return block

    def _block(self, rows: Indices, columns: Indices) -> Array:
        """Checked, and for reading only, until the next call."""
        dtype = self.dtype  # first, since finding it is a call too
        if not (len(rows) and len(columns)):
            return np.empty((len(rows), len(columns)), dtype)
        block = self._called(rows, columns)
        if block.dtype != dtype:
            if not np.can_cast(block.dtype, dtype, "same_kind"):
                raise TypeError(
                    f"entries returned dtype {block.dtype} for a matrix of dtype {dtype}: give "
                    "EntryMatrix a dtype that holds every block"
                )
            with np.errstate(over="ignore"):
                block = block.astype(dtype)
        if not np.isfinite(block).all():
            i, j = np.argwhere(~np.isfinite(block))[0]
            raise ValueError(
                f"the entries must be finite, but entry ({rows[i]}, {columns[j]}) is {block[i, j]}"
            )
        return block

    def block(self, rows: Any, columns: Any) -> Array:
        """Return a new array of these rows and columns, each given by indices, a mask or slice."""
        chosen = (
            np.arange(side)[key] for side, key in zip(self.shape, (rows, columns), strict=True)
        )
        return self._block(*(np.ravel(indices) for indices in chosen)).copy()

    def toarray(self) -> Array:
        """Return all entries as a dense array."""
        source, (m, n) = EntrySource.of(self, "A", False), self.shape
        return source.rows(np.arange(m)) if m <= n else source.transposed().rows(np.arange(n)).T

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("an EntryMatrix has no array to share")
        return np.asarray(self.toarray(), dtype)

    def __matmul__(self, X: MatrixLike) -> Array:
        X = validate.operand("X", X, self.shape[1])
        out = np.zeros((self.shape[0], *X.shape[1:]), np.result_type(self.dtype, X))
        for rows, columns, tile in EntrySource.of(self, "A", False).tiles("multiplying"):
            out[rows] += tile @ X[columns]
        return out

    def __repr__(self) -> str:
        return f"EntryMatrix(shape={self.shape})"


class _Remembered:
    """The entries of a matrix, of which at most 1.25 times as many are evaluated as there are.

    After the first quarter, each is kept. Whoever reads that much can afford to hold them all.
    """

    def __init__(self, A: EntryMatrix) -> None:
        self._A, self._left = A, A.shape[0] * A.shape[1] // 4

    @cached_property
    def _kept(self) -> tuple[Array, Array]:
        return np.empty(self._A.shape, self._A.dtype), np.zeros(self._A.shape, bool)

    def __call__(self, rows: Indices, columns: Indices) -> Array:
        self._left -= len(rows) * len(columns)
        if self._left >= 0:
            return self._A._block(rows, columns)
        values, is_known = self._kept
        patterns, alike = is_known[np.ix_(rows, columns)], defaultdict(list)
        for i, pattern in enumerate(patterns):
            alike[pattern.tobytes()].append(i)
        for group in alike.values():  # the rows that lack the same columns
            some, lacking = rows[group], columns[~patterns[group[0]]]
            values[np.ix_(some, lacking)] = self._A._block(some, lacking)
            is_known[np.ix_(some, lacking)] = True
        return np.asarray(values[np.ix_(rows, columns)])


@dataclass(frozen=True, eq=False)
class EntrySource(TiledSource):
    """Rows and blocks cost only their own entries."""

    _array: EntryMatrix

    @classmethod
    def of(cls, a: Any, name: str, progress: bool) -> Self:
        return cls(a, a.dtype, progress, name=name)

    def thrifty(self) -> Self:
        """For one decomposition. A named kernel's entries cost less than keeping them would."""
        if self._array._is_reentrant:
            return self
        remembering = copy(self._array)
        vars(remembering)["_block"] = _Remembered(self._array)
        return replace(self, _array=remembering)

    @cached_property
    def _spans(self) -> list[tuple[slice, slice]]:
        shape, side = self._array.shape, int(BLOCK_ENTRIES**0.5)
        if not min(shape):
            return []
        down, across = map(spans, shape, tile_shape(shape, (side, 1), 4 * BLOCK_ENTRIES))
        return list(product(down, across))

    def _read(self, rows: slice, columns: slice, buffers: list[Array]) -> Array:
        indices = (np.arange(span.start, span.stop) for span in (rows, columns))
        return self._array._block(*indices).copy(order="K")

    def _lent(self, rows: Indices, columns: Indices) -> Array:
        if self._flipped:
            return self._array._block(columns, rows).T
        return self._array._block(rows, columns)

    def block(self, rows: Indices, columns: Indices) -> Array:
        return self._lent(rows, columns).copy()

    def rows(self, indices: Indices) -> Array:
        return self.rows_into(indices, np.empty((len(indices), self.shape[1]), self.dtype))

    def rows_into(self, indices: Indices, out: Array) -> Array:
        n, write = self.shape[1], self._array._write_lines
        if write and out.flags.c_contiguous and not self._progress:
            write(self._flipped, indices, out)
            return out
        pieces = spans(n, max(LINE_ENTRIES // max(len(indices), 1), 64))

        def read(some: slice) -> None:
            for columns in tracked(pieces[some], "reading entries", self._progress):
                out[:, columns] = self._lent(indices, np.arange(columns.start, columns.stop))

        if self._array._is_reentrant and not self._progress:
            map_spans(read, len(pieces), len(indices) * n)
        else:
            read(slice(None))
        return out

    def diagonal(self, side: int) -> Array:
        given = self._array._diagonal
        if given is None:
            return super().diagonal(side)
        if callable(given):
            return self._array._checked_diagonal(given(np.arange(min(self.shape))))
        return np.asarray(given)
