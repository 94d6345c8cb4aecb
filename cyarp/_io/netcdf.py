"""netCDF files, classic and version 4. Their own library unpacks values and masks missing ones."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from .._base.loaded import LoadedMatrix
from .common import ReadOptions, UserError, extra, quietly
from .conventions import Variable, read_variables


class _Unranged:
    """A packed variable whose valid range is in unpacked units, as in NCEP's files. The library
    would hold the packed values against it, so here only the fill values are missing."""

    def __init__(self, variable: Any) -> None:
        self._variable = variable
        self.shape, self.dtype, self.size = variable.shape, variable.dtype, variable.size
        self.chunks = variable.chunking()

    @staticmethod
    def fits(variable: Any) -> bool:
        given = variable.__dict__
        kinds = {np.asarray(given[key]).dtype.kind for key in given if key.startswith("valid_")}
        return "scale_factor" in given and "f" in kinds and variable.dtype.kind == "i"

    def __getitem__(self, key: Any) -> Any:
        self._variable.set_auto_maskandscale(False)
        packed, given = self._variable[key], self._variable.__dict__
        fills = np.append(given.get("missing_value", []), self._variable.get_fill_value())
        values = packed * given["scale_factor"] + given.get("add_offset", 0)
        return np.ma.array(values, mask=np.isin(packed, fills))


def _variables(group: Any, prefix: str = "") -> Iterator[tuple[str, Variable]]:
    for name, x in group.variables.items():
        yield (
            prefix + name,
            Variable(_Unranged(x) if _Unranged.fits(x) else x, x.dimensions, x.__dict__),
        )
    for name, inner in group.groups.items():
        yield from _variables(inner, f"{prefix}{name}/")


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
        raise UserError(
            f"it is cut short, at {size} bytes for {needed} bytes of values and a header"
        )


def read_netcdf(path: Path, options: ReadOptions) -> LoadedMatrix:
    netCDF4, size = extra("netCDF4", "reading netCDF files"), path.stat().st_size
    with quietly(), ExitStack() as stack:
        file = stack.enter_context(netCDF4.Dataset(path.resolve(), auto_complex=True))
        if file.data_model.startswith("NETCDF3"):
            _require_whole(path, file, size)
        loaded = read_variables(dict(_variables(file)), options, size)
        if hasattr(loaded.matrix, "chunks"):
            stack.pop_all()  # the variable keeps its file open
        return loaded
