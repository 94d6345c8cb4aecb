"""The CF conventions of netCDF files and xarray's stores: data, times and coordinates."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.loaded import LoadedMatrix
from .._base.types import Array
from .arrays import Stored, as_matrix
from .coding import PACKING
from .common import ReadOptions, as_text, extra, listed, pick, require_few_chunks, require_memory

# These attributes name variables that describe the grid, and are no data.
GRID_KEYS = ("bounds", "climatology", "coordinates", "cell_measures", "formula_terms")
BOUNDS = re.compile(r".*_(bnds|bounds)")  # by custom, also where no attribute names them


class Variable(NamedTuple):
    array: Any  # which unpacks and masks what is read
    dimensions: Sequence[str]
    attributes: Mapping[str, Any]

    def text(self, key: str) -> str:
        return str(self.attributes.get(key, ""))


def _nearest(variables: dict[str, Variable], path: str, name: str) -> Variable | None:
    """What a name means to the variable at this path: one of its own group, or of one above."""
    groups = path.split("/")[:-1]
    paths = ("/".join([*groups[:depth], name]) for depth in range(len(groups), -1, -1))
    return next((variables[x] for x in paths if x in variables), None)


def _time_axis(variables: dict[str, Variable], path: str) -> int | None:
    """The one axis that its attributes, or else its name, show to be the time."""
    names = variables[path].dimensions
    axes = [_nearest(variables, path, name) or Variable(None, (), {}) for name in names]
    for signs in (
        [axis.text("axis") == "T" or axis.text("standard_name") == "time" for axis in axes],
        [" since " in axis.text("units") for axis in axes],
        [re.fullmatch(r"(?i)(.*_)?times?(_.*|\d*)", name) is not None for name in names],
    ):
        if sum(signs) == 1:
            return signs.index(True)
    return None


def _axes(variable: Variable, options: ReadOptions) -> list[int]:
    """A single time step or level does not make a matrix a cube."""
    long = [axis for axis, size in enumerate(variable.array.shape) if size != 1]
    is_matrix = len(long) == 2 and options.snapshots is None
    return long if is_matrix else list(range(len(variable.dimensions)))


def _grid(variables: dict[str, Variable], shapes: dict[str, tuple[int, ...]]) -> list[str]:
    """What is named as a part of the grid; and what, like a mask, is a map beside snapshots."""
    named = {x for y in variables.values() for key in GRID_KEYS for x in y.text(key).split()}
    grid = [x for x in shapes if x.rpartition("/")[2] in named or BOUNDS.fullmatch(x)]
    for cube in (x for x in shapes if len(shapes[x]) > 2 and x not in grid):
        if (time := _time_axis(variables, cube)) is not None:
            space = set(variables[cube].dimensions) - {variables[cube].dimensions[time]}
            grid += [x for x in shapes if set(variables[x].dimensions) <= space and x not in grid]
    return grid if any(len(shapes[x]) > 1 and x not in grid for x in shapes) else []


def _dates(values: Array, variable: Variable) -> Array:
    """As text, or unchanged if the units are not those of a calendar, such as "months since"."""
    cftime = extra("cftime", "decoding times")
    with suppress(ValueError, OverflowError, TypeError, AttributeError):
        calendar = variable.text("calendar") or "standard"
        dates = cftime.num2date(values, variable.text("units"), calendar)
        texts = [date.isoformat() for date in dates.ravel()]
        days = [text.removesuffix("T00:00:00") for text in texts]
        return np.reshape(texts if any("T" in day for day in days) else days, values.shape)
    return values


def _coordinate(variable: Variable, dimensions: list[str], *, decodes: bool) -> Array | None:
    """Its values, with an axis for each of these dimensions. None if it has others."""
    names = list(variable.dimensions)
    is_spelled = variable.array.dtype == "S1" and len(names) > 1  # a character at a time
    if not set(names[: len(names) - is_spelled]) <= set(dimensions):
        return None
    require_memory(64 * math.prod(variable.array.shape), "loading the coordinates")
    values = np.asarray(variable.array[...])
    if values.dtype == "S1" and is_spelled:
        values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
    if values.dtype.kind in "SOT":
        values = np.reshape([as_text(x) for x in values.flat], values.shape)
    elif decodes and " since " in variable.text("units"):
        values = _dates(values, variable)
    places = [dimensions.index(name) for name in names[: values.ndim]]
    missing = [axis for axis in range(len(dimensions)) if axis not in places]
    return np.expand_dims(values.transpose(np.argsort(places)), missing)


def _steady(variable: Variable | None, time: str | None) -> Variable | None:
    """Of coordinates that are repeated for each time, as by WRF: the first, unless they move."""
    if variable is None or variable.dimensions[0:1] != (time,) or len(variable.dimensions) < 3:
        return variable
    first, last = (np.asarray(variable.array[step]) for step in (0, -1))
    is_steady = np.array_equal(first, last)
    return Variable(first, variable.dimensions[1:], variable.attributes) if is_steady else None


def _only_counts(values: Array) -> bool:
    return any(np.array_equal(values.ravel(), np.arange(values.size) + first) for first in (0, 1))


def _stored(variables: dict[str, Variable], path: str, options: ReadOptions, size: int) -> Stored:
    variable, time = variables[path], _time_axis(variables, path)
    axes = _axes(variable, options)
    names = [variable.dimensions[axis] for axis in axes]
    stored = Stored(path, variable.array, [], axes, names)
    stored.time = axes.index(time) if time in axes else None
    decodes = len(axes) > 2 or options.snapshots is not None
    ids = [x.rpartition("/")[2] for x, y in variables.items() if y.text("cf_role").endswith("_id")]
    for name in (*names, *variable.text("coordinates").split() * decodes, *ids):
        if given := _nearest(variables, path, name):
            require_few_chunks(given.array, size, name)
        given = _steady(given, names[0] if stored.time == 0 else None)
        if given and (values := _coordinate(given, names, decodes=decodes)) is not None:
            stored.coordinates[name] = values
            for axis in given.dimensions[: name in ids]:  # unless it has a telling coordinate
                if axis not in stored.coordinates or _only_counts(stored.coordinates[axis]):
                    stored.ids[axis] = np.char.strip(values.astype(str))
    return stored


def read_variables(
    variables: dict[str, Variable], options: ReadOptions, size: int, opaque: Sequence[str] = ()
) -> LoadedMatrix:
    shapes = {
        path: tuple(variable.array.shape[axis] for axis in _axes(variable, options))
        for path, variable in variables.items()
        if getattr(variable.array.dtype, "kind", "U") in "biufc"
        and tuple(variable.dimensions) != (path.rpartition("/")[2],)
    }
    grid = [] if options.var is not None else _grid(variables, shapes)
    options = options._replace(var=options.var and options.var.lstrip("/"))
    data = {name: shape for name, shape in shapes.items() if name not in grid}
    path, notes = pick(data, options, opaque=opaque)
    if maps := [name for name in grid if len(shapes[name]) > 1]:
        notes.append(f"left out {listed(maps)}, as describing the grid (see `var`)")
    if coding := [key for key in PACKING if key in variables[path].attributes]:
        notes.append(f"unpacked {path} by its {' and '.join(coding)}")
    return as_matrix(replace(_stored(variables, path, options, size), notes=notes), options, size)
