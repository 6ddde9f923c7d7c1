"""Blocks of a grid against those that `make_blocks` cuts from the same days."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pymc_msp as msp
from pymc_msp.grids import maxima as cutting

pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")


def as_sites(daily):
    stacked = daily.stack(site=["lat", "lon"]).drop_vars(["site", "lat", "lon"])
    return stacked.assign_coords(site=list("abcdef"))


@pytest.mark.parametrize(
    ("calendar", "freq", "options"),
    [
        (None, "D", {}),
        ("360_day", "D", {"season": "DJF", "duration": 3}),
        ("noleap", "D", {"season": "Oct-Sep", "tail": "lower", "duration": 7, "aggregate": "mean"}),
        (None, "D", {"season": "JJA", "years": (2002, 2009), "max_missing": 0}),
        (None, "6h", {"season": "Feb-Apr", "duration": "18h"}),
    ],
)
def test_maxima_are_those_of_make_blocks(days, monkeypatch, calendar, freq, options):
    daily = days(calendar=calendar, freq=freq).drop_isel(time=[1100, 1101, 1300])
    blocks = msp.make_blocks(as_sites(daily), **options).dropna(
        "block", how="all", subset=["maxima"]
    )
    wanted = blocks["maxima"] * (-1 if "tail" in options else 1)
    found = msp.fit_grid(daily, **options).maxima
    assert_array_equal(found["block"], wanted["block"])
    assert_allclose(found.values.reshape(-1, 6), wanted, rtol=1e-9, atol=1e-9)
    # Backwards, in another order of dims, in odd chunks, and cut into the smallest pieces.
    monkeypatch.setattr(cutting, "_MOST_VALUES", 800)
    other = daily[::-1].transpose("lat", "time", "lon")
    for grid in (other, daily.chunk(time=len(daily) // 3 + 1, lon=2)):
        xr.testing.assert_identical(msp.fit_grid(grid, **options).maxima.compute(), found)


def test_days_and_a_monthly_index_give_the_fit_of_stations(days):
    daily, months = days(20), pd.date_range("2000", periods=240, freq="MS")
    index = {"soi": pd.Series(np.random.default_rng(1).normal(size=240), months)}
    fit = msp.fit_grid(daily, "Nov-Mar", covariates=index, mu="(1 + soi | site)", xi="0")
    blocks = msp.make_blocks(as_sites(daily), "Nov-Mar", covariates=index)
    stations = msp.fit_margins(blocks, "(1 + soi | site)", xi="0", threshold=msp.Largest(1))
    assert_allclose(fit.params["mu_soi"].values.ravel(), stations.params["mu_soi"], atol=1e-4)


@pytest.mark.parametrize(
    ("stamps", "season", "first"),
    [
        (pd.date_range("1950", periods=75, freq="YS"), None, 1950),
        (pd.date_range("1950", periods=75, freq="YE"), "JJA", 1950),
        (pd.date_range("1950", periods=75, freq="YS"), "JJA", 1950),
        (pd.date_range("1950", periods=75, freq="YS-DEC"), "DJF", 1950),
        (pd.date_range("1951", periods=75, freq="YE-FEB"), "DJF", 1950),
        (xr.date_range("1950", periods=75, freq="YS", calendar="360_day"), None, 1950),
        (np.arange(1950.0, 2025), None, 1950),
    ],
)
def test_one_step_a_year_holds_maxima(heat, gmst, stamps, season, first):
    dated = heat.rename(year="time").assign_coords(time=stamps)
    series = xr.DataArray(gmst.values, {"time": stamps})
    fit = msp.fit_grid(dated, season, covariates={"gmst": series}, mu="gmst")
    plain = msp.fit_grid(heat, covariates={"gmst": gmst}, mu="gmst")
    assert fit.maxima["block"][0] == first
    xr.testing.assert_equal(fit.params, plain.params)


def test_members_are_further_blocks(days):
    daily = days(6)
    runs = xr.concat([daily, daily[::-1].assign_coords(time=daily["time"]) * 1.1], "member")
    runs = runs.assign_coords(member=["r1", "r2"]).transpose("lat", "member", ...)
    warmth = xr.DataArray(
        np.arange(12.0).reshape(2, 6), {"member": ["r2", "r1"], "year": range(2000, 2006)}
    )
    fit = msp.fit_grid(runs, covariates={"g": warmth}, mu="g", xi="0")
    blocks = msp.make_blocks(as_sites(runs), covariates={"g": warmth})
    stations = msp.fit_margins(blocks, "(1 + g | site)", xi="0", threshold=msp.Largest(1))
    assert_array_equal(fit.maxima["block"], blocks["block"])
    assert fit.status.dims == ("lat", "lon")
    assert_allclose(fit.params["mu_g"].values.ravel(), stations.params["mu_g"], atol=1e-4)


@pytest.mark.parametrize("code", [-9999, -99.9, 9999, 1e20, np.inf])
@pytest.mark.parametrize("options", [{}, {"duration": 2}, {"tail": "lower"}])
def test_a_missing_code_among_the_days_marks_its_cell(days, code, options):
    daily = days().astype(np.float32)
    daily[2000, 1, 2] = code
    status = msp.fit_grid(daily, xi="0", **options).status
    assert status.values.tolist() == [[0, 0, 0], [0, 0, 3]]


def test_a_file_is_read_in_pieces_along_its_chunks(days, tmp_path, monkeypatch):
    daily, sizes, real = days(), [], cutting._extremes
    encoding = {"precipitation": {"chunksizes": (2000, 1, 3)}}
    daily.to_netcdf(tmp_path / "in.nc", engine="h5netcdf", encoding=encoding)
    monkeypatch.setattr(cutting, "_MOST_VALUES", 7000)
    monkeypatch.setattr(cutting, "_extremes", lambda v, *a: sizes.append(v.shape) or real(v, *a))
    with xr.open_dataarray(tmp_path / "in.nc") as stored:
        found = msp.fit_grid(stored, xi="0").maxima
    assert [size[1:] for size in sizes] == [(1, 3)] * 6
    assert_array_equal(found[2:], daily.groupby("time.year").max()[2:])
