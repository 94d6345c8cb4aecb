"""From a stored array of any number of axes to the matrix, with its labels."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import issparse

from .._base.loaded import LoadedMatrix
from .._base.types import Array, Indices
from .._sources.stores import release
from . import common
from .coding import Decoded
from .common import Doubt, ReadOptions, UserError, counted, place_text, require_memory, shape_text

LABEL_BYTES = 200  # of memory for each point of a grid: its label and its coordinates


@dataclass
class Stored:
    """An array in a file. It takes a slice for each axis, and marks missing values by NaN or mask.

    `axes` lists those of the array in the order in which its user thinks of them, and all else
    goes by that list; a matrix may leave out axes of length 1. Coordinates broadcast against it.
    """

    name: str
    array: Any
    notes: list[str] = field(default_factory=list)
    axes: Sequence[int] = ()
    dimensions: Sequence[str] = ()
    coordinates: dict[str, Array] = field(default_factory=dict)
    time: int | None = None
    ids: dict[str, Array] = field(default_factory=dict)  # labels, in place of a coordinate
    fill: Any = None  # what its unwritten parts hold, if that is odd but no declared marker
    has_snapshots: bool = True  # whether the user may name an axis for those

    def __post_init__(self) -> None:
        self.axes = self.axes or range(len(self.array.shape))
        self.shape = tuple(int(self.array.shape[axis]) for axis in self.axes)

    def labels(self, axis: int) -> list[str] | None:
        known = self.coordinates | self.ids
        values = known.get(self.dimensions[axis]) if self.dimensions else None
        if values is None or not values.size == values.shape[axis] == self.shape[axis]:
            return None
        return list(map(str, values.ravel()))


def as_numbers(values: Any) -> Array:
    """With MATLAB's pairs of real and imaginary parts made complex."""
    if values.dtype.names != ("real", "imag"):
        return np.asarray(values)
    out = np.empty(values.shape, np.complex64 if values.dtype[0] == np.float32 else np.complex128)
    out.real, out.imag = values["real"], values["imag"]
    return out


def _boxes(shape: Sequence[int], start: int, stop: int) -> Iterator[tuple[slice, ...]]:
    """The few boxes that hold the points from start to stop of a flattened grid, in order."""
    inner = math.prod(shape[1:])
    while start < stop:
        i, offset = divmod(start, inner)
        if not offset and (count := (stop - start) // inner):
            yield slice(i, i + count), *(slice(0, size) for size in shape[1:])
            start += count * inner
        else:
            end = min(stop, (i + 1) * inner)
            for box in _boxes(shape[1:], offset, end - i * inner):
                yield slice(i, i + 1), *box
            start = end


def _runs(key: Any, size: int) -> list[slice]:
    """The runs of an axis that a key selects. A few scattered rows must not read all between."""
    if key is ... or (isinstance(key, slice) and key.step in (None, 1)):
        start, stop, _ = (slice(None) if key is ... else key).indices(size)
        return [slice(start, max(start, stop))]
    return [slice(i, i + 1) for i in np.arange(size)[key].ravel().tolist()] or [slice(0, 0)]


class Flattened:
    """A stored array as a matrix: one axis gives the columns, and the grid of the others the rows.

    A mask leaves out the points that the first column lacks. Each read checks that the other
    columns lack just those, so that a large array needs no pass of its own.
    """

    ndim = 2

    def __init__(self, stored: Stored, axis: int, *, has_mask: bool) -> None:
        self._stored, self._has_mask = stored, has_mask
        single = [side for side in range(len(stored.array.shape)) if side not in stored.axes]
        self._order = [*np.delete(stored.axes, axis).tolist(), *single, stored.axes[axis]]
        *self.grid, columns = (int(stored.array.shape[side]) for side in self._order)
        self._size = math.prod(self.grid)
        first, missing = self._read(0, self._size if has_mask else 1, slice(0, 1))
        self.points: Indices = np.flatnonzero(~missing) if has_mask else np.arange(self._size)
        self.shape, self.dtype = (len(self.points), columns), first.dtype
        if not len(self.points):
            raise UserError(f"the first snapshot of {stored.name} is missing at every point")

    @property
    def strides(self) -> tuple[int, int]:
        """Only to tell a reader which way the array is stored."""
        steps = getattr(self._stored.array, "strides", None) or range(len(self._order), 0, -1)
        return steps[self._order[-2]], steps[self._order[-1]]

    @property
    def chunks(self) -> tuple[list[int], int] | None:
        """Bands of rows that hold whole chunks of the store, unless those are too large."""
        if not (sides := common.chunk_shape(self._stored.array)):
            return None
        band, width = sides[self._order[0]] * math.prod(self.grid[1:]), sides[self._order[-1]]
        band = min(band, max(1, common.IN_MEMORY_BYTES // (width * self.dtype.itemsize)))
        edges = self.points.searchsorted(np.arange(0, self._size + band, band))
        return np.diff(edges).tolist(), width

    def _read(self, start: int, stop: int, columns: slice) -> tuple[Array, Array]:
        """The values at these points of the grid, and which of them are missing."""
        array, values, missing, places = self._stored.array, [], [], np.argsort(self._order)
        keys = [tuple((*box, columns)[i] for i in places) for box in _boxes(self.grid, start, stop)]
        for key in keys:
            with common.LOCK:
                block = array[key].transpose(self._order)
            block = block.reshape(-1, block.shape[-1])
            values.append(as_numbers(block))
            missing.append(np.isnan(values[-1]) | np.ma.getmask(block))
        joined = np.concatenate(values), np.concatenate(missing)
        for key in keys:
            release(array, *key)
        return joined

    def _block(self, rows: slice, columns: slice) -> Array:
        points = self.points[rows]
        if not len(points) or columns.start == columns.stop:
            return np.empty((len(points), columns.stop - columns.start), self.dtype)
        # From just after the row before, so that a pass over the rows sees every point of the grid.
        start = int(self.points[rows.start - 1]) + 1 if rows.start else 0
        stop = self._size if rows.stop == self.shape[0] else int(points[-1]) + 1
        values, is_wrong = self._read(start, stop, columns)
        is_masked = np.ones(stop - start, bool)
        is_masked[points - start] = False
        is_wrong ^= is_masked[:, None]
        if is_wrong.any():
            i, j = np.unravel_index(is_wrong.argmax(), is_wrong.shape)
            column = 0 if is_masked[i] else columns.start + int(j)
            raise UserError(self._gap(start + int(i), column))
        return values[~is_masked] if is_masked.any() else values

    def _gap(self, point: int, column: int) -> str:
        name, causes = self._stored.name, getattr(self._stored.array, "causes", "nan")
        if self._has_mask:
            place = _place_labels(self.coordinates(np.array([point])))[0]
            return (
                f"{name} is missing at {place} in snapshot {column + 1} (counting from 1), but not "
                f"in every snapshot, so that is no mask. It is {causes}; fill the gap first"
            )
        what = "holds nan, not a finite number"
        if causes != "nan" or self._stored.dimensions:
            what = f"of {name} is missing: it is {causes}"
        advice = (
            ". To leave out points that are missing in every snapshot, name the axis of the "
            "snapshots with `snapshots`"
        )
        return f"{place_text(point, column)} {what}{advice * self._stored.has_snapshots}"

    def coordinates(self, points: Indices) -> dict[str, Array]:
        """Of these points of the grid. An axis that has none gives its index."""
        stored, found = self._stored, {}
        sides = [list(stored.axes).index(side) for side in self._order[:-1]]
        at: list[Any] = [0] * len(stored.axes)
        indices = np.unravel_index(points, self.grid)
        for number, (side, index) in enumerate(zip(sides, indices, strict=True)):
            at[side] = index
            name = stored.dimensions[side] if stored.dimensions else chr(ord("i") + number)
            if stored.shape[side] > 1 or self._size == 1:
                found[name] = index
        for name, values in stored.coordinates.items():
            varies = {side for side, size in enumerate(values.shape) if size > 1}
            if name in found or (varies and varies <= set(sides)):
                found[name] = np.broadcast_to(values, stored.shape)[tuple(at)]
        return found

    def __getitem__(self, key: Any) -> Array:
        parts = [*(key if isinstance(key, tuple) else (key,)), ...][:2]
        down, across = map(_runs, parts, self.shape)
        blocks = [[self._block(rows, columns) for columns in across] for rows in down]
        whole = np.block(blocks) if len(down) + len(across) > 2 else blocks[0][0]
        squeeze = tuple(0 if isinstance(x, Integral) else slice(None) for x in parts)
        return np.asarray(whole[squeeze])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)


def _place_labels(coordinates: dict[str, Array]) -> list[str]:
    """Such as ``lat=10.5 lon=20.0``. A grid has few distinct values, which are spelled once."""
    parts = []
    for name, values in coordinates.items():
        distinct, which = np.unique(values, return_inverse=True)
        parts.append(np.array([f"{name}={value!s}" for value in distinct], object)[which])
    return list(map(" ".join, zip(*parts, strict=True)))


def _snapshot_axis(stored: Stored, wanted: int | str | None) -> int | None:
    """None for a matrix that is taken as it stands."""
    count, names = len(stored.shape), list(stored.dimensions)
    if wanted in names:
        return names.index(str(wanted))
    if isinstance(wanted, int) and -count <= wanted < count:
        return wanted % count
    if wanted is None and (count <= 2 or stored.time is not None):
        return stored.time if count > 2 else None
    raise UserError(
        f"{stored.name} has {count} axes ({shape_text(stored.shape)}); say which one runs over the "
        f"snapshots, and so gives the columns, with `snapshots`: a number from 0 to {count - 1}"
        + f", or one of {', '.join(names)}" * bool(names)
        + f", but not {wanted!r}" * (wanted is not None)
    )


def as_matrix(stored: Stored, options: ReadOptions, file_bytes: int | None = None) -> LoadedMatrix:
    """A large array stays on disk. `file_bytes` is the size of a file that may have packed it."""
    array, name, shape = stored.array, stored.name, stored.shape
    if len(shape) < 2 or 0 in shape:
        raise UserError(f"a matrix is needed, but its array has shape {shape}")
    if array.dtype.kind not in "biufc" and (isinstance(array, np.ndarray) or not array.dtype.names):
        raise UserError(f"a matrix of numbers is needed, but its array holds {array.dtype}")
    axis = _snapshot_axis(stored, options.snapshots)
    size = math.prod(shape) * array.dtype.itemsize
    stays = size > common.IN_MEMORY_BYTES and type(array) is not np.ndarray
    if stays and file_bytes and not issparse(array):
        common.require_substance(size, file_bytes, name)
    common.require_few_chunks(array, file_bytes, name)
    if axis is None:
        matrix = array
        if isinstance(array, np.ndarray) or issparse(array):
            return LoadedMatrix(array, notes=stored.notes)
        is_coded = stored.dimensions or isinstance(array, Decoded) or array.dtype.names
        if is_coded or list(stored.axes) != [0, 1]:
            matrix = Flattened(stored, 1, has_mask=False)
        if stored.time == 0:
            option = f"`snapshots={stored.dimensions[0]!r}`"
            stored.notes.append(f"the rows of {name} are times; for its places, pass {option}")
        loaded = LoadedMatrix(matrix, stored.labels(0), stored.labels(1), stored.notes)
    else:
        loaded = _snapshots(stored, axis, options)
    if not stays:
        common.require_room(name, shape, 2 * array.dtype.itemsize)
        loaded.matrix = np.asarray(loaded.matrix[:, :])
    if stored.fill is not None and (stays or (loaded.matrix == stored.fill).any()):
        note = f"took {stored.fill:g}, the fill value of {name}, for data"
        loaded.notes.append(Doubt(f"{note}; if it is none, declare it as the attribute _FillValue"))
    return loaded


def _snapshots(stored: Stored, axis: int, options: ReadOptions) -> LoadedMatrix:
    if issparse(stored.array):
        raise UserError("`snapshots` does not apply to a sparse matrix")
    size = math.prod(stored.shape) // stored.shape[axis]
    require_memory(LABEL_BYTES * size, f"labelling the {size} points of {stored.name}")
    matrix = Flattened(stored, axis, has_mask=True)
    along = stored.dimensions[axis] if stored.dimensions else f"axis {axis}"
    stored.notes.append(
        f"took {along} of {stored.name} for the columns, and its {shape_text(tuple(matrix.grid))} "
        "points for the rows, with the last axis running fastest"
    )
    if stored.shape[axis] == 1 and options.snapshots is None:
        note = f"{along} has one step, so there is one column; name another axis with `snapshots`"
        stored.notes.append(Doubt(note))
    if masked := size - matrix.shape[0]:
        stored.notes.append(f"left out {counted(masked, 'point')} missing in every snapshot")
    places = matrix.coordinates(matrix.points)
    return LoadedMatrix(matrix, _place_labels(places), stored.labels(axis), stored.notes, places)
