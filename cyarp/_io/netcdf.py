"""netCDF files, classic and version 4."""

import mmap
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import scipy.io

from .._base.loaded import LoadedMatrix
from .coding import decoded
from .common import ReadOptions, UserError, extra, kept_open, quietly
from .conventions import Variable, read_variables


def _variables(group: Any, defaults: dict[str, Any]) -> Iterator[tuple[str, Variable]]:
    """What was never written holds a default. Bytes, and borrowed signs, have no value to spare."""
    for name, x in group.variables.items():
        x.set_auto_maskandscale(False)
        given, code = x.__dict__, getattr(x.dtype, "str", "")[1:]
        has_default = code in defaults and code[1:] != "1" and "_Unsigned" not in given
        given = {"_FillValue": defaults[code]} | given if has_default else given
        yield f"{group.path}/{name}".lstrip("/"), Variable(decoded(x, given), x.dimensions, given)
    for inner in group.groups.values():
        yield from _variables(inner, defaults)


def _require_whole(path: Path, file: Any, size: int) -> None:
    """The library reads zeros beyond the end of a classic file. SciPy's reader notices."""
    needed = sum(int(x.size) * x.dtype.itemsize for x in file.variables.values())
    is_whole = needed < size
    if is_whole and file.data_model != "NETCDF3_64BIT_DATA":
        with path.open("rb") as stream:
            try:
                scipy.io.netcdf_file(stream, mmap=True).close()
            except ValueError:
                is_whole = False
    if not is_whole:
        raise UserError(f"it is cut short, at {size} bytes for {needed} of values and a header")


def read_netcdf(path: Path, options: ReadOptions, *, has_strings: bool = False) -> LoadedMatrix:
    """HDF5 shares a file among all who have it open, and can crash on its strings once one of
    them has closed it. A mapped image of the file is shared with none."""
    netCDF4, size = extra("netCDF4", "reading netCDF files"), path.stat().st_size
    with quietly(), path.open("rb") as raw, ExitStack() as stack:
        image = mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ) if has_strings else None
        file = stack.enter_context(netCDF4.Dataset(path.resolve(), memory=image, auto_complex=True))
        if file.data_model.startswith("NETCDF3"):
            _require_whole(path, file, size)
        variables = dict(_variables(file, netCDF4.default_fillvals))
        return kept_open(read_variables(variables, options, size), stack)
