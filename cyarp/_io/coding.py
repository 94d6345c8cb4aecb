"""Packed and missing values by the CF conventions, alike in netCDF, HDF5 and Zarr."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from .._base.types import Array
from .common import chunk_shape

MARKERS, PACKING = ("_FillValue", "missing_value"), ("scale_factor", "add_offset")
LIMITS = ("valid_range", "valid_min", "valid_max")


def _numbers(attributes: Mapping[str, Any], key: str) -> Array:
    """In their own type. Some programs write them as text."""
    with suppress(ValueError, TypeError):
        values = np.ravel(attributes.get(key, []))
        return values if values.dtype.kind in "iufc" else values.astype(float)
    return np.zeros(0)


def codes_values(attributes: Mapping[str, Any], keys: tuple[str, ...] = LIMITS) -> bool:
    """A marker of NaN shows anyway."""
    return any((~np.isnan(_numbers(attributes, x))).any() for x in (*MARKERS, *PACKING, *keys))


class Decoded:
    """A stored array that is unpacked as it is read, and masked where values are missing."""

    def __init__(self, array: Any, attributes: Mapping[str, Any]) -> None:
        self._array, self.shape, stored = array, array.shape, np.dtype(array.dtype)
        self.chunks, self.shards = chunk_shape(array), getattr(array, "shards", None)
        sign = str(attributes.get("_Unsigned")).lower() * (stored.kind in "iu")  # or a list of one
        kind = "u" if "true" in sign else "i" if "false" in sign else None
        self._raw = np.dtype(f"{kind}{stored.itemsize}") if kind else stored.newbyteorder("=")
        scale, offset = (_numbers(attributes, key)[:1] for key in PACKING)
        self._packing = (*(scale.tolist() or [1]), *(offset.tolist() or [0]))
        packing = [x.dtype for x in (scale, offset) if x.size]
        self.dtype = np.result_type(self._raw, *packing, "f") if packing else self._raw
        self._markers = [y for x in MARKERS for y in map(self._marker, _numbers(attributes, x))]
        both, low, high = given = [_numbers(attributes, key) for key in LIMITS]
        ends = both if len(both) == 2 else (next(iter(low), -np.inf), next(iter(high), np.inf))
        self._range = [self._stored(x) if kind or stored.kind == "f" else x for x in ends]
        self._may_be_unpacked = bool(packing) and any(x.dtype.kind == "f" for x in given if x.size)
        self.causes = "the fill value"
        if self._range[0] >= self._range[1] or not np.isfinite(self._range).any():
            self._range = []
        else:
            self.causes += " or outside the valid range, {:g} to {:g}".format(*self._range)

    def _stored(self, value: Any) -> Any:
        """What a number became in the array: rounded, or the same bits with the other sign."""
        bits = 8 * self._raw.itemsize
        if self._raw.kind in "iu" and -(1 << bits - 1) <= value < 1 << bits and value % 1 == 0:
            return np.array(int(value) % (1 << bits), "u8").astype(self._raw)[()]
        with np.errstate(over="ignore"):
            return self._raw.type(value) if self._raw.kind in "fc" else value

    def _marker(self, value: Any) -> list[Any]:
        """With a type of its own, it may also have been meant as it is printed, or as unpacked."""
        if self._raw.kind in "fc" or not np.isfinite(value):
            return [self._stored(value), self._stored(type(value.item())(str(value)))]
        if (stored := self._stored(value)) is value and self._packing != (1, 0):
            return [np.rint((value - self._packing[1]) / self._packing[0])]
        return [stored]

    def __getitem__(self, key: Any) -> Any:
        values = raw = np.asarray(self._array[key]).astype(self._raw, copy=False)
        missing, (scale, offset) = np.zeros(raw.shape, bool), self._packing
        for marker in {x for spellings in self._markers for x in spellings}:
            missing |= raw == marker
        if self.dtype != self._raw or self._packing != (1, 0):
            with np.errstate(over="ignore"):  # of markers
                values = raw.astype(self.dtype) * scale + offset
        if self._range:
            (low, high), half = self._range, abs(scale) / 2
            outside = (raw < low) | (raw > high)
            if self._may_be_unpacked:  # against the conventions, as in NCEP's files
                outside &= (values + half < low) | (values - half > high)
            missing |= outside
        return np.ma.array(values, mask=missing)


def decoded(array: Any, attributes: Mapping[str, Any]) -> Any:
    is_numeric = getattr(array.dtype, "kind", "U") in "iufc"
    is_coded = is_numeric and (codes_values(attributes) or "_Unsigned" in attributes)
    return Decoded(array, attributes) if is_coded else array
