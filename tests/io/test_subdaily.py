import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_msp as msp

HOURS = pd.date_range("2000-01-01", periods=72, freq="h")
RAIN = pd.Series(np.arange(72.0), HOURS).drop(HOURS[30:33])


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("time", "%Y-%m-%d %H:%M"),
        ("date", "%Y-%m-%dT%H:%M:%SZ"),
        ("date", "%d %b %Y %I:%M %p"),
        ("date,time", "%Y%m%d,%H:%M"),
        ("year,month,day,hour", "%Y,%m,%d,%H"),
    ],
)
@pytest.mark.parametrize("column", ["rain_mm", "rain (mm/h)", "a (mm)"])
def test_hours_keep_their_gaps(save, header, spelling, column):
    rows = "".join(f"{time.strftime(spelling)},{value}\n" for time, value in RAIN.items())
    hourly = msp.read_daily(save(f"{header},{column}\n{rows}"), subdaily=True)
    assert list(hourly.indexes["time"]) == list(HOURS)
    np.testing.assert_array_equal(hourly[:, 0], RAIN.reindex(HOURS))


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_a_flux_becomes_millimetres_a_step(calendar):
    time = xr.date_range("2000", periods=16, freq="3h", calendar=calendar)
    flux = xr.DataArray(np.full(16, 1e-3), {"time": time}, name="pr", attrs={"units": "kg m-2 s-1"})
    read = msp.read_daily(flux, subdaily=True)
    np.testing.assert_allclose(read, 10.8)
    assert list(read.indexes["time"]) == list(time)


def test_a_change_to_summer_time_leaves_no_gap():
    time = pd.date_range("2021-03-28", periods=6, freq="h", tz="Europe/Rome")
    read = msp.read_daily(pd.DataFrame({"rain": 1.0}, time), subdaily=True)
    assert list(read.indexes["time"]) == list(time.tz_convert(None))


@pytest.mark.parametrize("data", [RAIN.rename("pr"), RAIN.rename_axis("time").to_xarray()])
def test_the_advice_for_hours_keeps_gaps(data):
    with pytest.raises(msp.InputError, match=r"subdaily=True.*sum\(skipna=False\)"):
        msp.read_daily(data)
    daily = msp.read_daily(data, subdaily=True).resample(time="D").sum(skipna=False)
    np.testing.assert_array_equal(daily[:, 0], [sum(range(24)), np.nan, sum(range(48, 72))])


def test_files_with_other_steps_are_refused(save, dly_line):
    with pytest.raises(msp.InputError, match=r"60 minutes in .*, 180 minutes in"):
        msp.read_daily([RAIN, RAIN[::3]], subdaily=True)
    with pytest.raises(msp.InputError, match="csv is not sub-daily"):
        msp.read_daily([RAIN, save(dly_line("PRCP", {1: (1, "   ")}))], subdaily=True)


def test_irregular_and_daily_times_are_refused():
    late = RAIN.rename({HOURS[5]: HOURS[5] + pd.Timedelta("7min")})
    with pytest.raises(msp.InputError, match=r"60 minutes apart, but 2000-01-01.05:07"):
        msp.read_daily(late, subdaily=True)
    with pytest.raises(msp.InputError, match="Leave subdaily= out"):
        msp.read_daily(RAIN[:25:24], subdaily=True)
