"""Packed and missing values, which netCDF, HDF5 and Zarr must decode alike."""

import sys

import h5py
import netCDF4
import numpy as np
import pytest
import xarray
import zarr

DIMS, SHAPE = ("time", "y", "x"), (3, 2, 4)
BASE = np.arange(24).reshape(SHAPE)
pytestmark = pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")


def to_netcdf(path, raw, given, kind="NETCDF4"):
    with netCDF4.Dataset(path, "w", format=kind) as file:
        for pair in zip(DIMS, SHAPE, strict=True):
            file.createDimension(*pair)
        variable = file.createVariable("v", raw.dtype, DIMS, fill_value=given.get("_FillValue"))
        variable.set_auto_maskandscale(False)
        variable[:] = raw
        variable.setncatts({key: given[key] for key in given.keys() - {"_FillValue"}})
    return path


def to_hdf5(path, raw, given):
    with h5py.File(path, "w") as file:
        file.create_dataset("v", data=raw.astype(raw.dtype.newbyteorder())).attrs.update(given)
    return path


def to_zarr(path, raw, given, version=3):
    given = {key: np.asarray(value).tolist() for key, value in given.items()}
    encoding = {"v": {"_FillValue": None}}
    data = xarray.Dataset({"v": (DIMS, raw, given)})
    data.to_zarr(
        path,
        zarr_format=version,
        consolidated=False,
        encoding=encoding if "_FillValue" not in given else {},
    )
    return path


def to_bare_zarr(path, raw, given):
    zarr.create_array(path, data=raw).attrs.update(
        {x: np.asarray(y).tolist() for x, y in given.items()}
    )
    return path


CONTAINERS = {
    "netCDF 4": to_netcdf,
    "classic": lambda *args: to_netcdf(*args, "NETCDF3_64BIT_DATA"),
    "HDF5": to_hdf5,
    "HDF5 by h5py": to_hdf5,
    "Zarr 2": lambda *args: to_zarr(*args, 2),
    "Zarr 3": to_zarr,
    "Zarr 2 array": lambda *args: to_zarr(*args, 2) / "v",
    "Zarr 3 array": lambda *args: to_zarr(*args) / "v",
    "bare Zarr": to_bare_zarr,
}
PACKED = {"scale_factor": np.float32(0.5), "add_offset": np.float32(3)}
UNSIGNED = {"_Unsigned": "true", **PACKED}
# The stored values, what the first point has in their place, and the attributes.
AS_IN_XARRAY = {
    "fill value": (BASE.astype("f4"), -999.9, {"_FillValue": np.float32(-999.9)}),
    "fill value of zero": (BASE.astype("i2"), 0, {"_FillValue": np.int16(0)}),
    "several markers": (BASE.astype("f8"), -2, {"missing_value": [-1.0, -2.0]}),
    "packed": (BASE.astype("i2"), -9999, {"_FillValue": np.int16(-9999), **PACKED}),
    "unsigned": ((32760 + BASE).astype("i2"), -1, {"_FillValue": np.int16(-1), **UNSIGNED}),
    "all bytes": ((232 + BASE).astype("u1"), 0, {"missing_value": np.uint8(0), **PACKED}),
    "range of one point": (BASE * 1.0, 99, {"missing_value": 99.0, "valid_range": [0.0, 0.0]}),
    "inverted range": (BASE * 1.0, 99, {"missing_value": 99.0, "valid_min": 9, "valid_max": -9}),
}
BEYOND_XARRAY = {
    "range beyond the type": (BASE.astype("u1"), 99, {"valid_min": -1, "missing_value": 99}),
    "wider marker": (BASE.astype("f4"), -999.9, {"missing_value": -999.9}),
    "marker as text": (BASE.astype("i4"), -9999, {"missing_value": "-9999"}),
    "marker of the other sign": (BASE.astype("u2"), 65535, {"missing_value": np.int16(-1)}),
    "unpacked marker": (BASE.astype("i2"), -2005, {"missing_value": -999.5, **PACKED}),
    "range": (BASE.astype("f4"), -9999, {"valid_range": [0.0, 23.0]}),
    "least": (BASE.astype("f4") + np.float32(0.7), -9999, {"valid_min": 1.7}),
    "most": (BASE.astype("i2"), 9999, {"valid_max": np.int16(23), **PACKED}),
    "unsigned range": (
        (227 + BASE).astype("i1"),
        -1,
        {"valid_range": np.int8([0, -6]), **UNSIGNED},
    ),
    "unpacked range": (100 * BASE.astype("i2"), -9999, {"valid_range": [0.0, 1153.0], **PACKED}),
}


@pytest.fixture(params=CONTAINERS)
def save(request, tmp_path, monkeypatch):
    if request.param == "HDF5 by h5py":
        monkeypatch.setattr("cyarp._io.hdf5.find_spec", lambda name: None)
        monkeypatch.setitem(sys.modules, "netCDF4", None)
    return lambda raw, given: CONTAINERS[request.param](tmp_path / "file", raw, given)


@pytest.mark.parametrize("case", AS_IN_XARRAY | BEYOND_XARRAY)
def test_one_variable_in_every_container(case, save, load):
    values, marker, given = (AS_IN_XARRAY | BEYOND_XARRAY)[case]
    raw = values.copy()
    raw[:, 0, 0] = marker
    known = given if case in AS_IN_XARRAY else {x: given[x] for x in given.keys() & UNSIGNED}
    expected = xarray.decode_cf(xarray.Dataset({"v": (DIMS, raw, known)}))["v"].to_numpy()
    assert case in BEYOND_XARRAY or np.isnan(expected[:, 0, 0]).all()
    loaded = load(save(raw, given), snapshots=0)
    assert np.array_equal(loaded, expected.reshape(3, 8).T[1:])
    assert not loaded.doubts


def test_the_error_for_a_value_out_of_range_names_the_range(save, load):
    raw = np.where(BASE == 13, 900, BASE).astype("f4")
    with pytest.raises(ValueError, match=r"snapshot 2 .* outside the valid range, 0 to 500"):
        load(save(raw, {"valid_range": np.float32([0, 500])}), snapshots=0)


@pytest.mark.parametrize("key", ["valid_min", "_Unsigned"])
@pytest.mark.parametrize("value", [[], [1, [2]], None, "none"], ids=str)
def test_an_attribute_that_means_nothing_is_passed_over(key, value, load, tmp_path):
    zarr.create_array(path := tmp_path / "a.zarr", data=BASE[0] - 3).attrs[key] = value
    assert np.array_equal(load(path), BASE[0] - 3)


@pytest.mark.parametrize("marker", [np.float32(-999.9), -999.9])
def test_a_marker_of_single_precision_among_doubles(marker, load, tmp_path):
    raw = np.where(BASE % 8, BASE, np.float64(marker))
    path = to_hdf5(tmp_path / "file", raw, {"_FillValue": np.float32(-999.9)})
    assert load(path, snapshots=0).shape == (7, 3)


@pytest.mark.parametrize("fill", [0, 1, -9999])
def test_a_fill_value_that_nothing_declares_missing_is_data(fill, load, tmp_path):
    A = np.array([[fill, 2.0], [3, 4]])
    zarr.create_array(tmp_path / "a", data=A, fill_value=fill, zarr_format=2)
    with h5py.File(tmp_path / "b", "w") as file:
        file.create_dataset("A", data=A, fillvalue=fill)
    for loaded in map(load, [tmp_path / "a", tmp_path / "b"]):
        assert np.array_equal(loaded, A)
        assert ("took -9999, the fill value" in loaded.doubts) == bool(loaded.doubts) == (fill < 0)
