"""Curves from tables of maxima by duration, and their saved files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_msp as msp
from benchmarks.questions import showers

SAVED = Path(__file__).parent / "saved" / "durations-1.nc"
MINUTES = np.array([1, 60, 1440])


def long_table():
    """Depths that scale as the 0.3 power of the duration. Gauge c is read daily."""
    index = pd.MultiIndex.from_product([list("abc"), range(1980, 2020)], names=["station", "year"])
    hourly = np.random.default_rng(0).gumbel(20, 5, len(index))
    wide = pd.DataFrame(np.outer(hourly, (MINUTES / 60) ** 0.3), index, MINUTES)
    table = wide.rename_axis(columns="duration_min").stack().rename("depth_mm").reset_index()
    return table[(table["station"] != "c") | (table["duration_min"] == 1440)]


TABLE = long_table()
KEYS, HOURS = TABLE[["station", "year"]], TABLE["duration_min"] / 60


@pytest.fixture(scope="module")
def fit():
    return msp.fit_durations(TABLE)


def test_levels_are_scipys_and_follow_the_true_scaling():
    one = TABLE[TABLE["station"] == "a"].drop(columns="station")
    curves = msp.fit_durations(one, xi="0").return_level(100).squeeze()
    hourly = stats.gumbel_r(*stats.gumbel_r.fit(one["depth_mm"][one["duration_min"] == 60]))
    np.testing.assert_allclose(curves["depth"], hourly.isf(0.01) * (MINUTES / 60) ** 0.3, rtol=1e-4)
    np.testing.assert_allclose(curves["intensity"], curves["depth"] * 60 / MINUTES)
    assert curves["intensity"].attrs["units"] == "mm/h"


def test_every_layout_and_unit_gives_the_same_curves(fit, save):
    depth, rate = TABLE["depth_mm"], TABLE["depth_mm"] / HOURS
    wide = TABLE.pivot(index=["station", "year"], columns="duration_min", values="depth_mm")
    array = xr.DataArray(wide.stack().rename_axis(["site", "block", "duration"]).to_xarray())
    array["duration"].attrs["units"] = "minutes"
    german = KEYS.assign(**{"Duration (h)": HOURS.round(3), "Intensity [mm/h]": rate})
    for table, options in (
        (KEYS.assign(duration_h=HOURS, intensity_mm_h=rate), {}),
        (
            KEYS.assign(duration=TABLE["duration_min"].astype(str) + " min", inches=depth / 25.4),
            {"units": "in"},
        ),
        (KEYS.assign(duration=pd.to_timedelta(TABLE["duration_min"], "min"), depth_mm=depth), {}),
        (
            wide.set_axis(["1min", "1h", "1 day"], axis=1).fillna(-99),
            {"units": "mm", "missing": -99},
        ),
        (save(german.to_csv(index=False, sep=";", decimal=",")), {}),
        (array.assign_attrs(units="mm"), {}),
    ):
        found = msp.fit_durations(table, **options).return_level(50)
        xr.testing.assert_allclose(found, fit.return_level(50))


def test_a_daily_gauge_has_the_durations_that_it_has(fit):
    assert "1 more sites have only some" in repr(fit)
    assert fit.return_level(10)["site"].values.tolist() == ["a", "b"]
    depth = fit.return_level(10, sites=["c", "a"], draws=fit.normal_draws(5, 1))["depth"]
    assert depth.notnull().all(["chain", "draw"]).values.tolist() == [[0, 0, 1], [1, 1, 1]]
    own = msp.return_level(fit.fits["24h"], 10).sel(site="c")
    assert fit.return_level(10, sites="c")["depth"][0, -1] == pytest.approx(own.item())
    assert list(msp.fit_durations(TABLE, ["1h", 1]).fits) == ["1h", 1]


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (TABLE.rename(columns={"duration_min": "duration"}), {}, "not a duration with a unit"),
        (TABLE.rename(columns={"depth_mm": "value"}), {}, "depths or intensities"),
        (TABLE.assign(depth_mm=TABLE["depth_mm"] / HOURS), {}, "as intensities do"),
        (TABLE, {"units": "mm/h"}, "as depths do"),
        (TABLE, {"durations": [2]}, "no maxima over 2 days; it has 1min, 1h, 24h"),
        (pd.concat([TABLE, TABLE[:1].assign(depth_mm=3)]), {}, "For 1 minute: .* a in block 1980"),
        (TABLE.assign(depth_mm=TABLE["depth_mm"].mask(TABLE.index == 4, -1)), {}, "missing=-1"),
        (TABLE.drop(columns="duration_min"), {}, "column named duration"),
    ],
)
def test_ambiguous_tables_are_refused(table, options, words):
    with pytest.raises(msp.InputError, match=words):
        msp.fit_durations(table, **options)


def test_a_broken_gauge_is_named_when_read_and_when_it_bends_a_curve():
    copies = [TABLE.assign(station=TABLE["station"] + suffix) for suffix in "12"]
    table = pd.concat(copies, ignore_index=True)
    broken = (table["station"] == "b2") & (table["duration_min"] == 1440)
    table.loc[broken, "depth_mm"] *= 30
    with pytest.warns(msp.MspWarning, match="^b2 has .* mm in 1 day in"):
        msp.fit_durations(table, ["1h", "24h"])
    table.loc[broken, "depth_mm"] /= 150
    fit = msp.fit_durations(table, ["1h", "24h"])
    with pytest.warns(msp.MspWarning, match="^At b2, the fits"):
        fit.return_level(10)


def test_a_saved_fit_gives_the_same_draws(fit, tmp_path):
    named = msp.DurationFit(
        dict(zip([pd.Timedelta("1min"), "1h", 1], fit.fits.values(), strict=True))
    )
    named.save(tmp_path / "idf.nc")
    loaded = msp.load(tmp_path / "idf.nc")
    assert list(loaded.fits) == list(named.fits)
    one, two = (f.return_level(100, draws=f.normal_draws(5, 1)) for f in (named, loaded))
    assert one.identical(two)
    (tmp_path / "cut.nc").write_bytes((tmp_path / "idf.nc").read_bytes()[:20_000])
    with pytest.raises(msp.InputError, match="truncated"):
        msp.load(tmp_path / "cut.nc")


def test_the_file_of_format_1_opens(fit):
    found = msp.load(SAVED).return_level(100, sites=["a", "c"])
    expected = fit.return_level(100, sites=["a", "c"]).isel(duration=[1, 2])
    xr.testing.assert_allclose(found, expected, rtol=1e-4)


def test_fixed_days_fall_short_of_sliding_ones_as_the_manual_says():
    hours = showers("h", 40, 3).to_pandas()
    days = hours.resample("D").sum()

    def mean_maximum(values, steps):
        return values.rolling(steps).sum().resample("YS").max().to_numpy().mean()

    ratios = [mean_maximum(hours, 24 * n) / mean_maximum(days, n) for n in (1, 2, 5)]
    assert ratios == pytest.approx([1.11, 1.05, 1.02], abs=0.01)


def test_the_wupper_table(shared):
    path = shared / "data" / "wupper_maxima" / "annual_maxima.csv.gz"
    with pytest.warns(msp.MspWarning) as caught:
        fit = msp.fit_durations(path, ["1min", "1h", "24h", "120h"], min_blocks=10)
    assert len(caught) < 6 and "W085 has" in str(caught[0].message)
    depth = fit.return_level(2)["depth"]
    for k, one in enumerate(fit.fits.values()):
        maxima = one.blocks["maxima"].sel(site=depth["site"])
        assert (maxima > depth[:, k]).sum() / maxima.count() == pytest.approx(0.5, abs=0.05)


def test_jackknife_draws_are_those_of_each_fit_alone(fit):
    corrected = msp.DurationFit({"1h": fit.fits["1h"]}).with_correction("jackknife")
    joint, own = corrected.normal_draws(20, 1)["1h"], corrected.fits["1h"].normal_draws(20, 1)
    np.testing.assert_allclose(joint.posterior["xi_Intercept"], own.posterior["xi_Intercept"])
