import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_msp as msp

MONTHLY = pd.Series(np.arange(48.0), pd.date_range("2000-01", periods=48, freq="MS"))


@pytest.fixture
def blocks_with(record):
    daily = record("2000-12-01", "2003-02-28", ["a", "b"]).assign_coords(x=("site", [0, 1]))
    return lambda **covariates: msp.make_blocks(daily, "Dec-Feb", covariates=covariates)


@pytest.mark.parametrize(
    "series",
    [
        MONTHLY,
        MONTHLY[::-1],
        MONTHLY.to_period(),
        MONTHLY.shift(14, freq="D"),
        xr.DataArray(
            MONTHLY.values,
            {"time": xr.date_range("2000", periods=48, freq="MS", calendar="360_day")},
        ),
    ],
)
def test_a_monthly_series_is_averaged_over_the_months_of_each_block(blocks_with, series):
    assert blocks_with(z=series)["z"].values.tolist() == [12, 24, 36]


def test_a_daily_series_is_averaged_over_its_observed_days(blocks_with):
    time = pd.date_range("2000", "2004")
    frame = pd.DataFrame(np.random.default_rng(0).random((len(time), 2)), time, ["b", "a"])
    frame.iloc[::20] = np.nan
    blocks = blocks_with(one=frame["a"], each=frame)
    expected = frame["2001-12":"2002-02"].mean()
    assert blocks["one"].sel(block=2001) == pytest.approx(expected["a"])
    np.testing.assert_allclose(blocks["each"].sel(block=2001), expected[["a", "b"]])


def test_labels_are_matched_and_bare_arrays_go_by_shape(blocks_with):
    blocks = blocks_with(
        year=pd.Series({2002: 3, 1999: 0, 2000: 1, 2001: 2}),
        coast={"b": 20, "c": 30, "a": 10},
        phase=["warm", "cold", "warm"],
        both=xr.DataArray(
            [[4, 5, 6], [1, 2, 3]], {"site": ["b", "a"], "block": [2000, 2001, 2002]}
        ),
        bare=np.array([7, 8]),
    )
    assert blocks["year"].values.tolist() == [1, 2, 3]
    assert blocks["coast"].values.tolist() == [10, 20]
    assert blocks["phase"].values.tolist() == ["warm", "cold", "warm"]
    assert blocks["both"].values.tolist() == [[1, 4], [2, 5], [3, 6]]
    assert blocks["bare"].dims == ("site",)


def test_a_bare_array_follows_the_sites_before_any_were_dropped(record):
    daily = record("2000-01-01", "2000-12-31", ["a", "b", "c"])
    daily[:, 0] = np.nan
    with pytest.warns(msp.MspWarning):
        assert msp.make_blocks(daily, covariates={"z": [1, 2, 3]})["z"].values.tolist() == [2, 3]


def test_a_block_without_data_needs_no_covariate(record):
    daily = record("2000-01-01", "2000-12-31")
    blocks = msp.make_blocks(daily, years=(1999, 2000), covariates={"z": MONTHLY})
    np.testing.assert_array_equal(blocks["z"], [np.nan, 5.5])


def test_a_bare_array_that_fits_blocks_and_sites_is_refused(record):
    with pytest.raises(msp.InputError, match="could be over blocks or sites"):
        msp.make_blocks(record("2000-01-01", "2001-12-31", ["a", "b"]), covariates={"z": [1, 2]})


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ({"soi": MONTHLY.mask(MONTHLY == 24)}, "'soi' is missing for block 2001"),
        ({"soi": MONTHLY[:"2002-12"]}, "'soi' is missing for block 2002"),
        ({"soi": MONTHLY.mask(MONTHLY == 24, -99.99)}, "-99.99 looks like a code"),
        ({"soi": MONTHLY[::12]}, "is yearly"),
        ({"soi": pd.concat([MONTHLY, MONTHLY])}, "several values"),
        ({"z": {"a": 1.0}}, "'z' is missing for site b"),
        ({"z": ["warm", None, "cold"]}, "'z' is missing for block 2001"),
        ({"z": [[1, 1], [1, np.nan], [1, 1]]}, "block 2001 at site b"),
        ({"z": [1, 2, 3, 4]}, "fits neither"),
        ({"maxima": [1, 2, 3]}, "'maxima' is taken by the blocks"),
        ({"x": [1, 2, 3]}, "'x' is taken by a station column"),
    ],
)
def test_bad_covariates_are_named(blocks_with, covariates, message):
    with pytest.raises(msp.InputError, match=message):
        blocks_with(**covariates)
