import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_msp as msp

NAN = np.nan
DAYS = {"units": "days since 2000-01-01"}


@pytest.fixture
def grid():
    values = np.arange(4 * 3 * 5.0).reshape(4, 3, 5)
    coords = {
        "time": pd.date_range("2000", periods=4),
        "lat": [10, 11, 12.0],
        "lon": np.arange(178, 183.0),
    }
    return xr.Dataset({"pr": (("time", "lat", "lon"), values, {"units": "mm/day"})}, coords)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_a_packed_grid_split_over_files(grid, tmp_path, engine):
    grid["pr"][:, 0, 0] = grid["pr"][:2, 0, 1] = NAN
    packing = {"pr": {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -32767}}
    for i, days in enumerate([slice(2, 4), slice(0, 2)]):
        part = grid.isel(time=days).transpose("lat", "time", "lon").expand_dims(height=[2.0])
        part.to_netcdf(tmp_path / f"{i}.nc", engine=engine, encoding=packing)
    daily = msp.read_daily(tmp_path)
    np.testing.assert_array_equal(daily, grid["pr"].values.reshape(4, -1)[:, 1:])
    assert daily["site"].values[0] == "10_179"
    assert msp.describe_data(daily)["masked grid cells dropped"] == 1


def test_a_box_across_the_date_line_and_a_stride(grid):
    daily = msp.read_daily(grid, bbox=[179, 11, -179, 12], stride=2)
    assert daily["site"].values.tolist() == ["11_179", "11_181"]
    np.testing.assert_array_equal(daily, grid["pr"].sel(lat=11, lon=[179, 181]))


def test_a_rotated_grid_gets_its_true_coordinates(grid):
    rotated = grid.rename(lat="rlat", lon="rlon")
    rotated.coords["longitude"] = (rotated["rlon"] - rotated["rlat"] / 10).T
    rotated.coords["latitude"] = rotated["rlat"] + 40 + 0 * rotated["rlon"]
    daily = msp.read_daily(rotated, bbox=[176.85, 50.5, 177, 51.5])
    assert (daily["lon"].item(), daily["lat"].item()) == (176.9, 51)
    np.testing.assert_array_equal(daily[:, 0], grid["pr"][:, 1, 0])


@pytest.mark.parametrize("layout", ["contiguous", "indexed"])
def test_ragged_station_series(tmp_path, layout):
    rain = {"standard_name": "lwe_thickness_of_precipitation_amount", "units": "m"}
    dataset = xr.Dataset(
        {
            "depth": ("obs", [0.001, 0.002, 0.004], rain),
            "t": ("obs", [0, 1, 1], DAYS),
            "label": ("station", np.array([b"007", b"b"]), {"cf_role": "timeseries_id"}),
            "lon": ("station", [1.0, 2.0]),
            "lat": ("station", [3.0, 4.0]),
            "alt": ("station", [5.0, 6.0], {"units": "m"}),
            "rows": ("station", [2, 1], {"sample_dimension": "obs"})
            if layout == "contiguous"
            else ("obs", [0, 0, 1], {"instance_dimension": "station"}),
        }
    )
    dataset.to_netcdf(tmp_path / "a.nc", engine="scipy")
    daily = msp.read_daily(tmp_path / "a.nc")
    np.testing.assert_array_equal(daily, [[1, NAN], [2, 4]])
    assert daily["site"].values.tolist() == ["007", "b"]
    assert daily["elevation_m"].values.tolist() == [5, 6]


def test_time_bounds_move_end_stamps_and_expose_multi_day_totals():
    dataset = xr.Dataset(
        {
            "pr": ("time", [1.0, 2.0, 30.0, 4.0], {"units": "mm"}),
            "time_bnds": (("time", "nv"), [[0, 1], [1, 2], [2, 5], [5, 6]]),
        },
        {"time": ("time", [1, 2, 5, 6], DAYS | {"bounds": "time_bnds"})},
    )
    daily = msp.read_daily(dataset)
    np.testing.assert_array_equal(daily[:, 0], [1, 2, NAN, NAN, NAN, 4])
    assert str(daily["time"].values[0])[:10] == "2000-01-01"
    assert msp.describe_data(daily)["multi-day totals left out"] == 1


def test_values_that_the_file_rules_out_are_missing(grid):
    grid["pr"].attrs["valid_range"] = [1, 58]
    daily = msp.read_daily(grid["pr"])
    assert (daily.min(), daily.max(), msp.describe_data(daily)["missing codes"]) == (1, 58, 2)
    assert grid["pr"].notnull().all()


def test_its_own_result_reads_back(record, tmp_path):
    original = record("2000-01-01", "2000-03-30", ["b", "007"], calendar="360_day")
    original = original.assign_coords(
        x=("site", [1.0, 2]), y=("site", [3.0, 4]), zone=("site", ["p", "q"])
    )
    msp.read_daily(original, units="mm").to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    xr.testing.assert_equal(msp.read_daily(tmp_path / "a.nc"), original)
    assert msp.read_daily(tmp_path / "a.nc", sites=["007"])["x"].item() == 2


def test_a_huge_grid_is_refused_without_loading_it():
    coords = {
        "time": pd.date_range("2000", periods=3650),
        "lat": np.arange(-90, 90, 0.25),
        "lon": np.arange(0, 360, 0.25),
    }
    world = xr.DataArray(np.broadcast_to(1.0, (3650, 720, 1440)), coords, name="pr")
    with pytest.raises(msp.InputError, match=r"1,036,800 sites .*bbox="):
        msp.read_daily(world)
    assert msp.read_daily(world, bbox=[-1, 50, 1, 51]).shape == (3650, 9 * 5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.expand_dims(member=3), "also varies over member"),
        (lambda d: d.isel(time=0, drop=True), "no time axis"),
        (lambda d: d.assign_coords(time=pd.date_range("2000", periods=4, freq="6h")), "sub-daily"),
        (lambda d: d.assign_coords(time=pd.date_range("2000", periods=4, freq="MS")), "monthly"),
        (
            lambda d: d.assign_coords(time=("time", range(4), {"units": "months since 2000-01"})),
            "monthly",
        ),
        (lambda d: d.rename(pr="a").assign(b=d["pr"]), "It has a, b"),
        (lambda d: d.assign(pr=d["pr"].copy(data=d["pr"].values - 1)), "negative precipitation"),
        (lambda d: d.assign(pr=d["pr"].assign_attrs(units="kg m-2 s-1")), "Check the units"),
        (lambda d: [d, d.convert_calendar("noleap")], "different calendars"),
    ],
)
def test_faults_are_named(grid, change, message):
    with pytest.raises(msp.InputError, match=message):
        msp.read_daily(change(grid))
