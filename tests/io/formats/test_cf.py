"""What the CF conventions say of packing, coordinates and time."""

import tempfile
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import pymc_msp as msp

pytestmark = pytest.mark.filterwarnings("error::pymc_msp.MspWarning")

NAN = np.nan
DAYS = pd.date_range("2000", periods=4)
RAIN = np.arange(16.0).reshape(4, 2, 2)


def grid(values=RAIN, lat=(50.1, 50.2), lon=(4.1, 4.2), time=DAYS, **attrs):
    data = ("time", "lat", "lon"), values, {"units": "mm", **attrs}
    return xr.Dataset({"pr": data}, {"time": time, "lat": np.array(lat), "lon": np.array(lon)})


@given(
    st.sampled_from(["i2", "i4"]),
    st.sampled_from([1, 0.5, 0.1, 0.01, -0.1]),
    st.sampled_from([0, 100, -50]),
    st.sampled_from(["_FillValue", "missing_value", "default", "range", "ends", "real range"]),
    st.sampled_from(["scipy", "h5netcdf", "undecoded", "decoded"]),
)
def test_any_packing_gives_the_same_records(dtype, scale, offset, marker, route):
    packed = np.round((RAIN - offset) / scale).astype(dtype)
    low, high = packed.min(), packed.max()
    attrs = {
        "default": {},
        "range": {"valid_range": np.array([low, high])},
        "ends": {"valid_min": low, "valid_max": high},
        "real range": {"valid_range": np.array([-0.001, 15.001])},
    }.get(marker, {marker: high + np.array(7, dtype)})
    packed[1, 0, 1] = -np.iinfo(dtype).max if marker == "default" else high + 7
    data = grid(packed, scale_factor=float(scale), add_offset=float(offset), **attrs)
    with tempfile.TemporaryDirectory() as folder:
        if route in ("scipy", "h5netcdf"):
            data.to_netcdf(f"{folder}/a.nc", engine=route)
        daily = msp.read_daily(
            {"undecoded": data, "decoded": xr.decode_cf(data)}.get(route, folder)
        )
    np.testing.assert_allclose(daily, np.where(RAIN == 5, NAN, RAIN).reshape(4, 4), atol=1e-9)


def test_unsigned_bytes_and_the_fill_of_floats():
    bytes_ = (RAIN * 16).astype("u1").view("i1")
    limits = np.array([0, 230], "u1").view("i1")
    daily = msp.read_daily(grid(bytes_, _Unsigned="true", scale_factor=1 / 16, valid_range=limits))
    np.testing.assert_array_equal(daily.values.ravel(), [*range(15), NAN])
    assert msp.read_daily(grid(np.where(RAIN == 5, 9.96921e36, RAIN).astype("f4"))).count() == 15


@pytest.mark.parametrize("lose", [lambda d: d.where(d["pr"] >= 0), lambda d: d.drop_encoding()])
def test_a_range_whose_packing_is_lost_removes_nothing(lose):
    limits = np.array([-100, -85], "i2")
    data = grid((RAIN - 100).astype("i2"), add_offset=100.0, valid_range=limits)
    with pytest.warns(msp.MspWarning, match="packing is lost"):
        np.testing.assert_array_equal(msp.read_daily(lose(xr.decode_cf(data))), RAIN.reshape(4, 4))


@pytest.mark.parametrize(
    ("east", "north", "size"),
    [
        ({"units": "degree_east"}, {"units": "degree_north"}, 1),
        ({"units": "degreesE"}, {"units": "degrees_N"}, 1),
        (
            {"standard_name": "longitude", "units": "radian"},
            {"standard_name": "latitude", "units": "radians"},
            np.pi / 180,
        ),
    ],
)
def test_coordinates_are_known_by_their_attributes(east, north, size):
    data = grid().rename(lat="Y", lon="X")
    data = data.assign_coords(
        X=("X", data["X"].values * size, east | {"bounds": "edges"}),
        Y=("Y", data["Y"].values * size, north),
        edges=(("X", "nv"), np.zeros((2, 2)), east),
    )
    xr.testing.assert_identical(msp.read_daily(data), msp.read_daily(grid()))


@settings(max_examples=8)
@given(st.floats(-179, 179), st.floats(-59, 80), st.booleans(), st.sampled_from(["f4", "f8"]))
def test_either_longitude_convention_and_precision_is_one_grid(west, south, flip, dtype):
    lon, lat = west + np.array([0, 1 / 3]), south + np.array([0, 1 / 3])
    later = grid(RAIN + 16, lat.astype(dtype), (lon % 360).astype(dtype), DAYS.shift(4))
    files = [grid(lat=lat, lon=lon), later.isel(lat=[1, 0]) if flip else later]
    np.testing.assert_array_equal(msp.read_daily(files), np.arange(32).reshape(8, 4))
    for start in (west + 0.1, (west + 0.1) % 360):
        east = msp.read_daily(files, bbox=[start, -90, start + 1, 90])
        np.testing.assert_array_equal(east, np.arange(1, 32, 2).reshape(8, 2))


@pytest.mark.parametrize("hours", [1, 6])
def test_bounds_of_part_of_a_day_are_told(hours):
    data = grid()
    data["time_bnds"] = ("time", "nv"), np.c_[DAYS, DAYS + pd.Timedelta(hours=hours)]
    data["time"].attrs["bounds"] = "time_bnds"
    with pytest.warns(msp.MspWarning, match=rf"4 values cover only part of a day \({hours} h"):
        msp.read_daily(data)


@pytest.mark.parametrize("order", [("station", "obs"), ("obs", "station")])
@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_each_station_with_its_own_times(tmp_path, order, calendar):
    days = {"units": "days since 2000-01-01", "calendar": calendar}
    data = xr.Dataset(
        {
            "pr": (("station", "obs"), [[1, 2, 3], [4, 5, NAN]], {"units": "mm"}),
            "time": (("station", "obs"), [[0, 1, 2], [2, 3, NAN]], days),
            "label": ("station", ["a", "b"], {"cf_role": "timeseries_id"}),
        }
    )
    data.transpose(*order).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    daily = msp.read_daily(tmp_path / "a.nc")
    np.testing.assert_array_equal(daily.sel(site=["a", "b"]).T, [[1, 2, 3, NAN], [NAN, NAN, 4, 5]])


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("version", [2, 3])
def test_zarr_stores(tmp_path, version):
    packing = {"pr": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1}}
    grid().to_zarr(tmp_path / "rain.store", zarr_format=version, encoding=packing)
    for path in (tmp_path / "rain.store", tmp_path):
        xr.testing.assert_identical(msp.read_daily(path), msp.read_daily(grid()))


@pytest.mark.parametrize("days", [1, 4])
def test_a_vast_grid_is_refused_or_cut_in_little_memory(days):
    axis = np.arange(20_000) / 250
    world = grid(np.broadcast_to(1.0, (days, 20_000, 20_000)), axis, axis, DAYS[:days])
    msp.read_daily(grid())
    tracemalloc.start()
    try:
        for options in ({}, {"bbox": [0, 0, 70, 70]}):
            with pytest.raises(msp.InputError, match=r"the limit is .*bbox=.*stride="):
                msp.read_daily(world, **options)
        assert msp.read_daily(world, bbox=[1, 1, 1.01, 1.01]).shape == (days, 9)
        assert msp.read_daily(world, stride=2000).shape == (days, 100)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
