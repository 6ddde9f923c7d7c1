import json
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_msp as msp
from pymc_msp.errors import quietly

SAVED = Path(__file__).parent / "saved"


def test_shifted_days_are_named(weather):
    rain = weather.rain(weather.scores(30))
    rain[..., 2] = np.roll(rain[..., 2], 1, 1)
    margins = weather.margins(rain)
    with pytest.warns(msp.MspWarning, match="At 1 site .*: c after .*window=3"):
        assert "c after" in repr(msp.fit_events(margins))
    assert not msp.fit_events(margins, window=3).notes


def test_aligned_days_are_not(storms, heat):
    assert not storms.notes and not heat.notes


def test_the_summary_has_both_steps(storms):
    table = storms.summary()
    row = table.loc["alpha[b | a]"]
    assert row["estimate"] == pytest.approx(storms.params["alpha"].sel(given="a", other="b").item())
    assert row["lower"] < row["estimate"] <= row["upper"]
    pd.testing.assert_frame_equal(table.iloc[:13], storms.margins.summary())


@pytest.mark.slow
def test_the_models_potential_is_the_working_likelihood(storms):
    model = storms.model
    (potential,) = model.replace_rvs_by_values(model.potentials)
    assert model.compile_fn(potential)(model.initial_point()) == pytest.approx(
        storms.loglik, abs=0.1
    )


@pytest.mark.slow
def test_a_two_step_fit_lends_its_margins(storms):
    fit = msp.fit_dependence(storms.margins, msp.BrownResnick(smoothness=1))
    assert msp.fit_events(fit).margins.method == "margins"


def test_bad_input_is_refused(storms, weather):
    margins, rain = storms.margins, weather.rain(weather.scores(20))
    apart = rain[..., :2].copy()
    apart[:10, :, 0] = apart[10:, :, 1] = np.nan
    with quietly():
        maxima = msp.fit_margins(msp.blocks_from_maxima(margins.blocks["maxima"]), xi="1")
    cases = {
        "Expected a fit": (margins.blocks,),
        "daily records": (maxima,),
        "whole number": (margins, 1.5),
        "at most 18": (margins, 30),
        "from 2 to 1,000 sites": (weather.margins(rain[..., :1]),),
        "8 or more blocks": (weather.margins(rain[:6]),),
        "in common": (weather.margins(apart),),
        "Name each variable": ({"a:b": margins},),
        "one season": ({"a": margins, "b": weather.margins(rain, season="MAM")},),
        "that all variables have": ({"a": margins, "b": weather.margins(rain, first=1900)},),
    }
    for words, arguments in cases.items():
        with pytest.raises(msp.InputError, match=words):
            msp.fit_events(*arguments)


def test_a_saved_fit_does_all_that_it_did(storms, storm_draws, tmp_path):
    storms.save(tmp_path / "storms.nc")
    again = msp.load(tmp_path / "storms.nc")
    assert repr(again) == repr(storms)
    xr.testing.assert_identical(again.observed, storms.observed)
    one, other = (msp.simulate(fit, 5, draws=storm_draws, random_seed=1) for fit in (again, storms))
    xr.testing.assert_identical(one, other)


def test_a_file_of_format_1_opens():
    fit, expected = (
        msp.load(SAVED / "events-1.nc"),
        json.loads((SAVED / "events-1.json").read_text()),
    )
    assert (fit.sites, fit.window) == (expected["sites"], expected["window"])
    np.testing.assert_allclose(fit.params["alpha"], expected["alpha"], atol=1e-6)
    found = msp.areal_level(fit, 10, "rain", random_seed=1)["level"]
    assert found == pytest.approx(expected["level"], rel=0.01)


def test_a_damaged_or_newer_file_is_refused(tmp_path):
    path, content = tmp_path / "storms.nc", (SAVED / "events-1.nc").read_bytes()
    path.write_bytes(content[: len(content) // 2])
    with pytest.raises(msp.InputError, match="damaged"):
        msp.load(path)
    path.write_bytes(content)
    with h5netcdf.File(path, "a") as file:
        file["scores"][0, 0] = 9.0
    with pytest.raises(msp.InputError, match="checksum"):
        msp.load(path)
    with h5netcdf.File(path, "a") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(msp.InputError, match="Upgrade"):
        msp.load(path)


@pytest.mark.slow
def test_the_danube_has_the_published_floods(shared):
    folder = shared / "data" / "danube"
    blocks = msp.make_blocks(msp.read_daily(folder / "daily.csv.gz"), "JJA", years=(1960, 2010))
    with quietly():
        fit = msp.fit_events(msp.fit_margins(blocks, xi="1", threshold=msp.Largest(1)), window=9)
    published = pd.read_csv(folder / "events.csv", index_col="year")
    largest = published.loc[:, fit.sites].to_numpy()[published["D01"].to_numpy().argsort()[-20:]]
    found = (fit.observed.values[:, None] == largest).mean(2).max(0)
    assert np.median(found) > 0.9
    levels = msp.return_level(fit.margins, 10)
    both = (published[["D01", "D13"]] > levels.sel(site=["D01", "D13"]).values).all(axis=1)
    chance = msp.exceedance_probability(fit, ["D01", "D13"], levels, random_seed=1)
    assert chance == pytest.approx(both.groupby("year").any().mean(), abs=0.03)
