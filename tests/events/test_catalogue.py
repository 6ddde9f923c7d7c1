import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_msp as msp
from pymc_msp.errors import quietly


def test_every_site_keeps_its_fitted_levels(storms, catalogue, maxima_of):
    maxima = maxima_of(catalogue)
    levels = msp.return_level(storms.margins, [2, 10, 100])
    assert len(maxima) == catalogue.attrs["blocks"] == 10_000
    np.testing.assert_allclose(maxima.quantile([0.5, 0.9, 0.99]), levels, rtol=0.015)


def test_values_are_like_the_records(storms, catalogue):
    seen = storms.observed
    assert catalogue.min() == 0
    assert catalogue["frequency"].sum() == pytest.approx(seen["frequency"].sum().item(), rel=0.12)
    shares = [0.1, 0.25, 0.5, 0.75]
    np.testing.assert_allclose(catalogue.quantile(shares), seen.quantile(shares), atol=1.5)


def test_observed_events_are_days_of_the_record(storms):
    seen, daily = storms.observed, storms.margins.blocks["daily"]
    day = (seen["time"] - pd.to_datetime([f"{b}-06-01" for b in seen["block"].values])).dt.days
    np.testing.assert_array_equal(
        seen, daily.sel(block=seen["block"]).isel(day=day).transpose("event", "site")
    )
    assert seen.max() == daily.max()


def test_it_saves_as_netcdf_and_as_a_table(catalogue, tmp_path):
    some = catalogue[:50]
    some.to_netcdf(tmp_path / "events.nc")
    xr.testing.assert_equal(xr.load_dataarray(tmp_path / "events.nc"), some)
    table = some.to_dataframe()
    assert {"events", "block", "frequency"} <= set(table) and (table["frequency"] == 1e-4).all()


def test_a_seed_repeats_and_a_short_run_has_its_own_luck(storms):
    xr.testing.assert_identical(*(msp.simulate(storms, 3, random_seed=1) for _ in range(2)))
    level = msp.return_level(storms.margins, 2)[0]
    runs = (msp.simulate(storms, 30, sites="a", random_seed=seed) for seed in range(8))
    assert np.std([(run > level).sum() for run in runs]) > 2


def test_scenarios_share_their_events(heat, maxima_of):
    both = msp.simulate(heat, 2000, {"gmst": [0, 2]}, random_seed=1)
    slope = heat.margins.params["mu_gmst"].item()
    assert both.dims == ("gmst", "event", "site")
    np.testing.assert_allclose(both.diff("gmst"), 2 * slope, atol=1e-6)
    levels = msp.return_level(heat.margins, 2, {"gmst": 2})
    np.testing.assert_allclose(maxima_of(both[1]).median(), levels, atol=0.1)
    assert len(np.unique(both["spell"])) < 0.6 * both.sizes["event"]


def test_blocks_take_a_path_or_the_records_covariates(heat):
    path = xr.DataArray([0.0, 20.0], {"block": [2030, 2031]})
    with quietly():
        future = msp.simulate(heat, at={"gmst": path}, random_seed=1)
    assert future[future["block"] == 2031].min() > future[future["block"] == 2030].max()
    past = msp.simulate(heat, 80, random_seed=1)
    observed = heat.margins.blocks["gmst"].values
    np.testing.assert_array_equal(past["gmst"], observed[(past["block"] - 1961) % 40])


def test_draws_widen_the_tail(storms, maxima_of):
    """Half the blocks take a draw whose μ is 100 mm higher."""
    draws = storms.normal_draws(2, random_seed=1).posterior
    draws = xr.Dataset(draws.data_vars, attrs=draws.attrs)
    draws["mu_Intercept"] = draws["mu_Intercept"] + xr.DataArray([0, 100], dims="draw")
    maxima = maxima_of(msp.simulate(storms, 400, draws=draws, random_seed=1))
    assert (maxima["a"] > 100).mean() == pytest.approx(0.5, abs=0.1)


def test_low_flows_are_never_negative(weather):
    flow = np.exp(-weather.scores(30, memory=0.8)[..., :2])
    with quietly():
        fit = msp.fit_events(weather.margins(flow, "m3/s", threshold=msp.Largest(1), tail="lower"))
    assert msp.simulate(fit, 3000, random_seed=1).min() >= 0


def test_dry_seasons_stay_dry(weather, maxima_of):
    rain = weather.rain(weather.scores(40)[..., :3])
    rain[::2, :, 2] = 0
    fit = msp.fit_events(weather.margins(rain, threshold=msp.Largest(1)))
    maxima = maxima_of(msp.simulate(fit, 2000, random_seed=1))
    assert maxima.min().min() == 0
    np.testing.assert_allclose(maxima.quantile(0.9), msp.return_level(fit.margins, 10), rtol=0.02)


@pytest.fixture(scope="module")
def regional(weather):
    blocks = weather.blocks(weather.rain(weather.scores(100))).drop_sel(site="b")
    return msp.fit_events(msp.fit_margins(blocks, mu="1", sigma="1", xi="1", threshold=0.97))


def test_a_point_goes_with_its_neighbours_as_the_gauge_there_did(regional, storms):
    points = pd.DataFrame({"x": [10, 0, 60], "y": [5, 0, 40]}, ["b", "a", "e"])
    for pair in ["b", "a"], ["b", "e"]:
        options = {"sites": pair, "simulations": 10_000, "random_seed": 1}
        found = msp.exceedance_count(regional, 2, points=points, **options)[-1]
        assert found == pytest.approx(msp.exceedance_count(storms, 2, **options)[-1].item(), 0.2)


def test_footprints_lie_on_their_grid(regional, maxima_of):
    grid = xr.Dataset(coords={"y": [0.0, 20.0], "x": [0.0, 20.0, 40.0]})
    fields = msp.simulate(regional, 1000, points=grid, random_seed=1)
    assert fields.dims == ("event", "y", "x") and fields.min() == 0
    level = msp.return_level(regional.margins, 10)[0].item()
    assert maxima_of(fields[:, 1, 1]).quantile(0.9) == pytest.approx(level, rel=0.02)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n": 10**9}, "limit"),
        ({"n": 5_000_000}, "fewer years"),
        ({"n": 0}, "whole number"),
        ({"daily": True}, "neither"),
        ({"points": pd.DataFrame({"x": range(3000), "y": 0})}, "at most 2,500 points"),
        ({"points": pd.DataFrame({"x": [1], "y": 0})}, "Spatial"),
    ],
)
def test_a_bad_request_is_refused(storms, options, words):
    with pytest.raises(msp.InputError, match=words):
        msp.simulate(storms, **options)
