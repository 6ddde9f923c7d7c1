import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_msp as msp


def noise(time, gaps=0.0):
    rng = np.random.default_rng(0)
    values = rng.exponential(5, (len(time), 2)).round(1)
    values[rng.random(values.shape) < gaps] = np.nan
    return xr.DataArray(values, {"time": time, "site": ["a", "b"]})


@pytest.mark.parametrize(
    ("step", "duration", "steps", "aggregate", "tail", "touched"),
    [
        ("D", 3, 3, "sum", "upper", 3),
        ("D", "120h", 5, "mean", "lower", 5),
        ("h", "1h", 1, "sum", "upper", 1),
        ("h", "6h", 6, "sum", "lower", 2),
        ("3h", 2, 16, "mean", "upper", 3),
    ],
)
def test_windows_match_pandas_within_each_season(step, duration, steps, aggregate, tail, touched):
    records = noise(pd.date_range("2002-10-01", "2005-04-30", freq=step), gaps=0.005)
    blocks = msp.make_blocks(
        records, "DJF", max_missing=0.5, duration=duration, aggregate=aggregate, tail=tail
    )
    assert blocks.attrs["duration_days"] == touched
    for year in (2002, 2003, 2004):
        winter = records.to_pandas().loc[f"{year}-12" : f"{year + 1}-02"]
        windows = (
            winter.rolling(steps).agg(aggregate).shift(1 - steps).iloc[: len(winter) - steps + 1]
        )
        days = (windows if tail == "upper" else -windows).resample("D").max()
        block = blocks.sel(block=year)
        assert block["calendar_days"] == len(days)
        np.testing.assert_allclose(block["daily"].values[:, : len(days)], days.T)
        np.testing.assert_allclose(block["maxima"], days.max())
        np.testing.assert_allclose(
            block["observed_days"], windows.notna().mean() * len(days), atol=0.5
        )


def test_an_absent_hour_is_a_gap_in_any_calendar():
    time = xr.date_range("2001-02-01", periods=720, freq="h", calendar="360_day", use_cftime=True)
    records = xr.ones_like(noise(time))
    records[[99, 101]] = 50
    assert msp.make_blocks(records.drop_isel(time=100), "Feb", duration="3h")["maxima"].max() == 52


def test_a_change_of_the_clocks_is_no_gap():
    time = pd.date_range("2001-01-01", periods=8760, freq="h", tz="Europe/Rome")
    assert msp.make_blocks(noise(time), max_missing=0, duration="2h")["maxima"].notnull().all()


def test_equal_totals_tie(record):
    records = record("2001-06-01", "2001-06-30", value=0.0)
    records[[3, 4, 10], 0] = [0.1, 0.2, 0.3]
    assert (msp.make_blocks(records, "Jun", duration=2)["daily"] == 0.3).sum() == 3


@pytest.mark.slow
def test_totals_are_fitted_as_peaks_unless_told_otherwise():
    blocks = msp.make_blocks(noise(pd.date_range("1950", "1999-12-31")), duration=3)
    tried = msp.fit_margins(blocks).threshold_choice.index
    assert str(tried[0]).startswith("Peaks(") and "run=3" in str(tried[0])
    assert msp.fit_margins(blocks, threshold=0.98).threshold == msp.Quantile(0.98)


def test_a_sum_of_temperatures_is_questioned(record):
    with pytest.warns(msp.MspWarning, match="aggregate='mean'"):
        msp.make_blocks(record("2001", "2001-12-31").assign_attrs(units="degC"), duration=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"duration": 31}, "31 days, is longer than a block of 30 days. Choose a shorter"),
        ({"duration": 10**30}, "longer than a block"),
        ({"duration": "6h"}, "steps, which are 1 day long"),
        ({"duration": 2, "aggregate": "max"}, "'sum' or 'mean'"),
        ({"aggregate": "mean"}, "Give duration="),
        *(({"duration": d}, "whole number of days") for d in (0, -1, 1.5, True, "3", "1M", "x")),
    ],
)
def test_refusals(record, options, message):
    with pytest.raises(msp.InputError, match=message):
        msp.make_blocks(record("2001", "2002"), "Jun", **options)


def test_hours_need_a_duration_and_a_regular_step():
    time = pd.date_range("2001-06-01", periods=720, freq="h")
    with pytest.raises(msp.InputError, match="duration='1h'"):
        msp.make_blocks(noise(time), "Jun")
    with pytest.raises(msp.InputError, match="1 hour apart, but on 2001-06-03"):
        msp.make_blocks(noise(time.union([pd.Timestamp("2001-06-03 04:20")])), "Jun", duration="2h")
