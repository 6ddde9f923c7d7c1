import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import pymc_msp as msp
from pymc_msp.data import screening
from pymc_msp.data.seasons import block_dates


def test_california_has_the_reference_counts(california_blocks, shared):
    reference = json.loads((shared / "reference/california/summary.json").read_text())
    blocks = california_blocks
    assert blocks["maxima"].shape == (reference["blocks"], reference["sites"])
    assert blocks["maxima"].count() == reference["valid_site_blocks"]
    assert len(json.loads(blocks.attrs["dropped_sites"])) == 54 - 41
    assert blocks.attrs["units"] == blocks["maxima"].attrs["units"] == "mm"
    soi = pd.read_csv(shared / "data/soi/cru.csv").set_index(["year", "month"])["soi"]
    assert blocks["soi"].sel(block=1982) == pytest.approx(soi[(1982, 12) : (1983, 3)].mean())


def test_a_season_across_new_year_is_one_block(record):
    daily = record("2000-12-01", "2001-02-28")
    daily.loc["2000-12-31"], daily.loc["2001-01-01"] = 50, 40
    blocks = msp.make_blocks(daily, "Dec-Feb")
    assert blocks["block"].values.tolist() == [2000]
    assert blocks["maxima"].item() == 50


@pytest.mark.parametrize("padded", [False, True])
def test_a_winter_that_the_record_starts_in_is_invalid(record, padded):
    daily = record("2001-02-01", "2002-03-31")
    if padded:
        daily = daily.reindex(time=pd.date_range("2000-12-01", "2002-03-31"))
    assert msp.make_blocks(daily, "Dec-Mar")["block"].values.tolist() == [2001]
    blocks = msp.make_blocks(daily, "Dec-Mar", years=(2000, 2001))
    np.testing.assert_array_equal(blocks["maxima"][:, 0], [np.nan, 1])
    np.testing.assert_array_equal(blocks["observed_days"][:, 0], [0, 121])
    assert blocks["daily"].sel(block=2000).isnull().all()


def test_an_unobserved_block_is_missing_not_zero(record):
    daily = record("2000-01-01", "2002-12-31", ["a", "b"], value=0.0)
    daily.loc["2001", "b"] = np.nan
    np.testing.assert_array_equal(msp.make_blocks(daily)["maxima"], [[0, 0], [0, np.nan], [0, 0]])


@pytest.mark.parametrize(
    ("calendar", "days"),
    [("360_day", [120, 120]), ("noleap", [121, 121]), ("all_leap", [122, 122]),
     ("julian", [122, 121]), ("standard", [121, 121])],
)  # fmt: skip
def test_calendars_have_their_own_days_and_none_missing(record, calendar, days):
    daily = record("1899-12-01", "1901-04-30", calendar=calendar)
    blocks = msp.make_blocks(daily, "Dec-Mar", max_missing=0)
    assert blocks["calendar_days"].values.tolist() == days
    assert blocks["observed_days"].values[:, 0].tolist() == days
    assert blocks.attrs["calendar"] == calendar


def test_a_model_run_may_start_in_year_one(record):
    blocks = msp.make_blocks(record("0001-01-01", "0003-12-30", calendar="noleap"), "Dec-Mar")
    assert blocks["block"].values.tolist() == [1, 2]


@given(st.integers(1, 12), st.integers(1, 12), st.sampled_from([0.05, 0.1]), st.integers(0, 99))
def test_blocks_agree_with_slicing_by_date(first, length, max_missing, seed):
    rng = np.random.default_rng(seed)
    time = pd.date_range("1998-03-17", "2003-08-05")
    frame = pd.DataFrame(rng.gamma(1, 9, (len(time), 3)), time, ["c", "a", "b"])
    frame[["a", "b"]] = frame[["a", "b"]].mask(rng.random((len(time), 2)) < 0.05)
    frame.loc["1999":"2000"] = frame.loc["1999":"2000"].fillna(1.0)
    shuffled = xr.DataArray(frame.sample(frac=1, random_state=seed), dims=("time", "site")).T
    season = [(first - 1 + i) % 12 + 1 for i in range(length)]
    blocks = msp.make_blocks(shuffled, season, (1997, 2003), max_missing)
    for year in range(1997, 2004):
        start = pd.Timestamp(year, first, 1)
        part = frame.reindex(pd.date_range(start, start + pd.DateOffset(months=length))[:-1])
        part.loc[:, part.isna().mean() > max_missing + 1e-12] = np.nan
        block = blocks.sel(block=year)
        assert block["calendar_days"] == len(part)
        np.testing.assert_array_equal(block["maxima"], part.max())
        np.testing.assert_array_equal(block["observed_days"], part.count())
        np.testing.assert_array_equal(block["daily"][:, : len(part)], part.T)


def test_a_stacked_grid_and_a_single_site(record):
    daily = record("2000-01-01", "2000-12-31", ["a", "b"]).assign_coords(x=("site", [3.0, 4.0]))
    one = msp.make_blocks(daily.sel(site="b"))
    assert (one["site"].item(), one["x"].item()) == ("b", 4)
    grid = daily.isel(site=0, drop=True).expand_dims(lat=[1.0, 2.0], lon=[5.0])
    blocks = msp.make_blocks(grid.stack(site=["lat", "lon"]))
    assert (blocks["lat"].values.tolist(), blocks["site"].dtype.kind) == ([1, 2], "U")


def test_exactly_max_missing_is_still_valid(record):
    daily = record("2000-06-01", "2000-06-30", ["a", "b"])
    daily[:3, 0] = daily[:4, 1] = np.nan
    with pytest.warns(msp.MspWarning, match=r"min_blocks=1 valid blocks: b \(0\)"):
        blocks = msp.make_blocks(daily, "Jun")
    assert blocks["observed_days"].values.tolist() == [[27]]
    assert msp.describe_data(blocks)["dropped site b"] == "0 valid blocks, fewer than min_blocks=1"


@pytest.mark.parametrize(
    ("season", "name"),
    [("dec–mar", "Dec-Mar"), ("DJFM", "Dec-Mar"), ((12, 1, 2, 3), "Dec-Mar"), ("12-3", "Dec-Mar"),
     ("October to September", "Oct-Sep"), (None, "Jan-Dec"), ("MAR", "Mar"), ("MAM", "Mar-May")],
)  # fmt: skip
def test_spellings_of_a_season(record, season, name):
    assert msp.make_blocks(record("2000", "2003"), season).attrs["season"] == name


def test_minima_are_negated_and_the_input_is_untouched(record):
    daily = record("2000-01-01", "2000-12-31", value=5.0)
    daily[40] = -12.0
    blocks = msp.make_blocks(daily, tail="lower")
    assert (blocks["maxima"].item(), blocks["daily"].min(), daily.min()) == (12, -5, -12)


def test_blocks_survive_netcdf(save, tmp_path):
    days = pd.date_range("2000-06-01", "2000-06-30")
    rows = "".join(f"{s},{d:%F},{d.day}\n" for s in ("007", "Île-Nord") for d in days)
    stations = save("station,name,x,y\n007,Ås,0,1\nÎle-Nord,,2,3\n", "sites.csv")
    blocks = msp.make_blocks(msp.read_daily(save("station,date,rain\n" + rows), stations), "Jun")
    blocks.to_netcdf(tmp_path / "blocks.nc", engine="h5netcdf")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "blocks.nc"), blocks)
    assert blocks["site"].values.tolist() == ["007", "Île-Nord"]
    assert json.loads(blocks.attrs["reading"]) == {"values read": 60}


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_block_dates_are_the_days_of_the_blocks(calendar):
    every = xr.date_range("2003-12-01", "2005-03-01", calendar=calendar, inclusive="left")
    expected = [str(d)[:10] for d in every if d.month in (12, 1, 2)]
    dates = block_dates([2003, 2004], "Dec-Feb", calendar)
    assert [str(d)[:10] for d in np.concatenate(dates)] == expected
    assert str(dates[1][0])[:10] == "2004-12-01"


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d, {"season": "winter"}, "run of whole months"),
        (lambda d: d, {"season": (12, 3)}, "run of whole months"),
        (lambda d: d, {"years": (2002, 2000)}, "first and last block"),
        (lambda d: d, {"years": (1950, 1960)}, "records run from 2000-01-01 to 2002-12-31"),
        (lambda d: d, {"max_missing": 10}, "fraction"),
        (lambda d: d, {"min_blocks": 4}, "the most is 3"),
        (lambda d: d, {"tail": "min"}, "'lower'"),
        (lambda d: d.to_pandas(), {}, "read_daily makes one"),
        (lambda d: d.rename(site="cell"), {}, "dimensions 'time'"),
        (lambda d: d.resample(time="MS").sum(), {}, "monthly, not daily"),
        (lambda d: d.resample(time="12h").ffill(), {}, "more than one time on 2000-01-01"),
        (lambda d: d.assign_coords(site=["a", "a"]), {}, "more than once: a"),
        (lambda d: d.assign_coords(time=np.arange(1096)), {}, "not dates"),
        (lambda d: d.where(d.time.dt.day != 9, -999), {}, "-999 .* site a on 2000-01-09"),
        (lambda d: d.where(d.time.dt.day != 9, np.inf), {}, "inf looks like a code"),
        (
            lambda d: d.assign_coords(lon=("site", [37, 38]), lat=("site", [-122, -121])),
            {},
            "swapped",
        ),
    ],
)
def test_bad_input_is_named(record, change, options, message):
    with pytest.raises(msp.InputError, match=message):
        msp.make_blocks(change(record("2000-01-01", "2002-12-31", ["a", "b"])), **options)


def test_too_many_values_are_refused_before_they_are_made(record):
    daily = record("2000-01-01", "2000-01-05", range(2000))
    assert screening.MAX_VALUES < 1000 * 365 * 2000
    with pytest.raises(msp.InputError, match=r"2,000 sites .* stride="):
        msp.make_blocks(daily, years=(1001, 2000))


def test_the_data_layer_does_not_import_pymc():
    code = "import sys, pymc_msp.data; print({'pymc', 'pytensor'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
