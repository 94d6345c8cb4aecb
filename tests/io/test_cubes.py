"""Arrays of three or more axes become points by snapshots, without the points that a mask hides."""

import shutil
import subprocess
import tracemalloc

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray
import zarr

import cyarp

CUBE = np.random.default_rng(0).integers(-99, 99, (7, 4, 5)) / 8
LAND = np.isin(np.arange(20), [0, 7, 8, 19]).reshape(4, 5)
CUBE[:, LAND] = np.nan
MATRIX = CUBE[:, ~LAND].T
LAT, LON = np.array([-10.5, 0, 10.5, 21], "f"), np.arange(5) * 30.0
DAYS = pd.date_range("2000-01-30", periods=7)

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.fixture(params=["in memory", "on disk"])
def stays(request, monkeypatch):
    if request.param == "on disk":
        monkeypatch.setattr("cyarp._io.common.IN_MEMORY_BYTES", 200)
        monkeypatch.setattr("cyarp._sources.tiled.TILE_BYTES", 300)
    return request.param == "on disk"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


def ocean(cube=CUBE):
    return xarray.Dataset(
        {"sst": (("time", "lat", "lon"), cube)}, {"time": DAYS, "lat": LAT, "lon": LON}
    )


def assert_same_decomposition(loaded):
    for call in (cyarp.row_id, cyarp.column_id):
        assert np.allclose(*(call(X, 3, method="projarp", rng=0).W for X in (loaded, MATRIX)))


def save_hdf5(path, cube, *, matlab=False):
    with h5py.File(path, "w") as file:
        file.create_dataset("X", data=cube.T if matlab else cube, chunks=(2, 3, 2))
        file["X"].attrs.update({"MATLAB_class": b"double"} if matlab else {})


def save_with(function):
    def save(path, cube):
        with path.open("wb") as file:
            function(file, cube)

    return save


WRITERS = {
    "npy": save_with(np.save),
    "npy by columns": save_with(lambda file, cube: np.save(file, np.asfortranarray(cube))),
    "npz": save_with(np.savez),
    "mat": save_with(lambda file, cube: scipy.io.savemat(file, {"X": cube, "dt": 0.1})),
    "mat 7.3": lambda path, cube: save_hdf5(path, cube, matlab=True),
    "hdf5": save_hdf5,
    "zarr": lambda path, cube: zarr.create_array(path, data=cube, chunks=(2, 3, 2)),
    "zarr 2 group": lambda path, cube: zarr.save_group(path, X=cube, zarr_format=2),
}


@pytest.mark.parametrize("axis", [0, 1, -1])
@pytest.mark.parametrize("save", WRITERS.values(), ids=WRITERS)
def test_the_user_names_the_axis(save, axis, load, path, stays):
    save(path, np.ascontiguousarray(np.moveaxis(CUBE, 0, axis)))
    with pytest.raises(ValueError, match=r"has 3 axes .*`snapshots`: a number from 0 to 2$"):
        load(path)
    loaded = load(path, snapshots=axis)
    assert np.array_equal(loaded, MATRIX)
    assert loaded.row_labels == [f"i={i} j={j}" for i, j in np.argwhere(~LAND)]
    assert "left out 4 points missing in every snapshot" in loaded.notes
    assert_same_decomposition(loaded)


PACKED = {"dtype": "i2", "scale_factor": 0.125, "add_offset": 2.0, "_FillValue": -9999}
STORES = {
    "netCDF 4": lambda data, path: data.to_netcdf(path),
    "classic": lambda data, path: data.to_netcdf(
        path, format="NETCDF3_CLASSIC", encoding={"sst": PACKED}
    ),
    "zarr 2": lambda data, path: data.to_zarr(path, zarr_format=2, encoding={"sst": PACKED}),
    "zarr 3": lambda data, path: data.to_zarr(path, zarr_format=3),
}


@pytest.mark.parametrize("order", [("time", "lat", "lon"), ("lat", "time", "lon")])
@pytest.mark.parametrize("save", STORES.values(), ids=STORES)
def test_time_gives_the_columns_and_places_the_rows(save, order, load, path, stays):
    save(ocean().transpose(*order), path)
    loaded = load(path)
    assert isinstance(loaded.matrix, np.ndarray) != stays
    assert np.array_equal(loaded, MATRIX)
    assert loaded.row_labels[:2] == ["lat=-10.5 lon=30.0", "lat=-10.5 lon=60.0"]
    assert loaded.row_coordinates["lon"].tolist() == LON[np.nonzero(~LAND)[1]].tolist()
    assert loaded.column_labels == list(DAYS.strftime("%Y-%m-%d"))
    assert not loaded.doubts
    assert_same_decomposition(loaded)
    with pytest.raises(ValueError, match=r"or one of .*lon, but not 'depth'"):
        load(path, snapshots="depth")


@pytest.mark.parametrize("snapshot", [0, 3])
def test_a_gap_is_no_mask(snapshot, load, path, stays):
    cube = CUBE.copy()
    cube[snapshot, 3, 3] = np.nan
    ocean(cube).to_netcdf(path)
    with pytest.raises(
        ValueError, match=rf"missing at lat=21.0 lon=90.0 in snapshot {snapshot + 1}"
    ):
        cyarp.row_id(load(path), 2, method="skarp")


def test_what_describes_the_grid_is_no_candidate(load, path):
    data = ocean().rename(lat="y", lon="x").drop_vars(["y", "x"]).expand_dims(depth=[5], axis=1)
    on_grid = ("y", "x"), np.add.outer(LAT, LON)
    data = data.assign(area=on_grid, mask=on_grid, time_bnds=(("time", "two"), np.ones((7, 2))))
    data["sst"].attrs["cell_measures"] = "area: area"
    data.assign_coords(lat=on_grid).to_netcdf(path)
    loaded = load(path)
    assert np.array_equal(loaded, MATRIX)
    assert (loaded.row_labels[0], loaded.doubts) == ("y=0 x=1 lat=19.5", "")
    assert np.array_equal(load(path, var="area"), on_grid[1])
    data.drop_vars("mask").isel(time=1).fillna(0).to_netcdf(path)
    assert load(path).shape == (4, 5)
    data.assign(salt=data.sst + 1).to_netcdf(path)
    with pytest.raises(ValueError, match=r"pick one with `var`: sst \(.*\), salt \([^)]*\)$"):
        load(path)


@pytest.mark.parametrize(
    ("attributes", "second"),
    [
        ({"units": "days since 2000-02-01", "calendar": "360_day"}, "2000-02-30"),
        ({"units": "hours since 2000-02-01"}, "2000-02-02T05:00:00"),
        ({"units": "months since 2000-02-01"}, "29"),
        ({"axis": "T"}, "29"),
    ],
)
def test_times_of_any_calendar(attributes, second, load, path):
    ocean().rename(time="s").assign_coords(s=("s", np.arange(7) * 29, attributes)).to_netcdf(path)
    assert load(path).column_labels[1] == second


def test_a_valid_range_in_unpacked_units(load, path, stays):
    data = ocean()
    data["sst"].attrs["valid_range"] = np.float32([-20, 20])
    data.to_netcdf(path, encoding={"sst": PACKED})
    assert np.array_equal(load(path), MATRIX)
    data["sst"].attrs["valid_range"] = np.int16([-20, 20])
    data.to_netcdf(path := path.with_name("other"), encoding={"sst": PACKED})
    with pytest.raises(ValueError, match="is missing at"):
        np.asarray(load(path))


@pytest.mark.parametrize(("drift", "label"), [(0, "y=0 x=1 XLAT=19.5"), (1, "y=0 x=1")])
def test_coordinates_that_are_repeated_for_each_time(drift, label, load, path):
    axes, maps = ("Time", "y", "x"), np.add.outer(drift * np.arange(7), np.add.outer(LAT, LON))
    xarray.Dataset({"T2": (axes, CUBE)}, {"XLAT": (axes, maps)}).to_netcdf(path)
    assert load(path).row_labels[0] == label


def test_a_matrix_is_masked_only_if_its_snapshots_are_named(load, path):
    stations = np.array([f"buoy {i}" for i in range(20)], "S")
    data = xarray.Dataset({"h": (("time", "n"), CUBE.reshape(7, 20))}, {"name": ("n", stations)})
    data.to_netcdf(path, format="NETCDF3_CLASSIC")
    with pytest.raises(ValueError, match=r"row 1, column 1 .* is missing.*`snapshots`"):
        load(path)
    loaded = load(path, snapshots="time")
    assert np.array_equal(loaded, MATRIX)
    assert loaded.row_labels[0] == "n=1 name=buoy 1"


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_complex_netcdf(kind, load, path):
    cube = np.nan_to_num(CUBE) * (1 + 2j)
    with netCDF4.Dataset(path, "w", format=kind, auto_complex=True) as file:
        names = [
            file.createDimension(*pair).name
            for pair in zip(["time", "y", "x"], cube.shape, strict=True)
        ]
        file.createVariable("Z", complex, names)[:] = cube
        file.createVariable("last", complex, names[::2])[:] = cube[:, -1]
    assert np.array_equal(load(path, var="Z"), cube.reshape(7, 20).T)
    assert np.array_equal(load(path, var="last"), cube[:, -1])


def test_an_array_on_disk_is_indexed_as_one_in_memory(load, path, monkeypatch):
    monkeypatch.setattr("cyarp._io.common.IN_MEMORY_BYTES", 200)
    ocean().to_netcdf(path)
    matrix = load(path).matrix
    for key in np.s_[
        3, -1, 2:9, 5:5, ::-2, ..., (2, 3), ([9, 1], 2), (..., 1), (slice(1, 4), [0, 6])
    ]:
        assert np.array_equal(matrix[key], MATRIX[key])


def test_a_large_cube_is_not_read_whole(load, path, monkeypatch, rng):
    monkeypatch.setattr("cyarp._io.common.IN_MEMORY_BYTES", 1 << 20)
    monkeypatch.setattr("cyarp._sources.tiled.TILE_BYTES", 1 << 20)
    cube = rng.random((2000, 30, 40))
    xarray.Dataset({"T": (("time", "y", "x"), cube)}).to_netcdf(path)
    tracemalloc.start()
    loaded = load(path)
    cyarp.row_id(loaded, 5, rng=0)
    assert np.array_equal(loaded.matrix[[0, 1199]], cube[:, [0, -1], [0, -1]].T)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < cube.nbytes / 3


@pytest.mark.skipif(not shutil.which("octave"), reason="needs GNU Octave")
def test_the_cubes_of_octave(load, tmp_path):
    code = "X = reshape(0:23, 2, 3, 4); save a X; save -hdf5 b X; save -v7 c X"
    subprocess.run(["octave", "-fq", "--eval", code], cwd=tmp_path, check=True, timeout=120)
    expected = np.arange(24).reshape((2, 3, 4), order="F").reshape(6, 4)
    assert all(np.array_equal(load(tmp_path / name, snapshots=2), expected) for name in "abc")


@pytest.mark.parametrize(("value", "error"), [(1.0, TypeError), (True, TypeError), (0, ValueError)])
def test_a_table_has_no_snapshots(value, error, load):
    with pytest.raises(error, match="snapshots"):
        load("1,2\n", snapshots=value)


def test_rows_that_are_times_are_pointed_out(load, path):
    xarray.Dataset({"p": (("time", "cell"), MATRIX.T)}, {"time": DAYS}).to_netcdf(path)
    assert load(path).notes == ["the rows of p are times; for its places, pass `snapshots='time'`"]
    assert np.array_equal(load(path, snapshots="time"), MATRIX)


def test_one_time_step_is_doubted(load, path):
    ocean().rename(time="level").drop_vars("level").expand_dims(time=DAYS[:1]).to_netcdf(path)
    assert "time has one step, so there is one column; name another" in load(path).doubts
    loaded = load(path, snapshots="level")
    assert np.array_equal(loaded, MATRIX)
    assert not loaded.doubts


@pytest.mark.parametrize("ids", [[4711, 4730], np.array(["4711  ", "4730"], "S")])
@pytest.mark.parametrize(
    "save", [STORES["netCDF 4"], lambda data, path: data.to_zarr(path, zarr_format=2)]
)
@pytest.mark.parametrize(
    ("coordinates", "first"), [({}, "4711"), ({"n": [1, 2]}, "4711"), ({"n": [7, 9]}, "7")]
)
def test_stations_are_named_by_their_ids(ids, save, coordinates, first, load, path):
    variables = {
        "rain": (("n", "time"), MATRIX[:2]),
        "id": ("n", ids, {"cf_role": "timeseries_id"}),
    }
    save(xarray.Dataset(variables, coordinates), path)
    assert load(path).row_labels[0] == first
    assert "id=4711" in load(path, snapshots="time").row_labels[0]
