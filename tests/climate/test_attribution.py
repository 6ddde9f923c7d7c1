import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_msp as msp

NOW, THEN = {"gmst": 1.2}, {"gmst": 0.0}
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def end_point(fit, at):
    gev = msp.predict_margins(fit, at)
    return (gev["mu"] - gev["sigma"] / gev["xi"]).reset_coords(drop=True)


def test_a_period_and_a_block_are_levels(rain_fit):
    levels = msp.return_level(rain_fit, [10, 50], NOW)
    by_period = msp.attribution(rain_fit, None, {"period": [10, 50]}, NOW, THEN)
    by_level = msp.attribution(rain_fit, None, levels, NOW, THEN)
    np.testing.assert_allclose(by_period.to_dataarray(), by_level.to_dataarray())
    np.testing.assert_allclose(by_period["factual_period"].sel(period=50), 50)
    seen = msp.attribution(rain_fit, ["b", "a"], {"block": 2003}, NOW, THEN)["event_level"]
    np.testing.assert_array_equal(seen, rain_fit.blocks["maxima"].sel(block=2003, site=["b", "a"]))


@pytest.mark.parametrize("extent", ["all", "any", 2])
def test_joint_events_match_counts_in_simulated_blocks(heat_fit, extent):
    sites, levels = ["a", "b", "d"], xr.DataArray([32.5, 33, 32], {"site": ["a", "b", "d"]})
    found = msp.attribution(heat_fit, sites, levels, NOW, THEN, extent=extent, random_seed=1)
    needed = {"all": 3, "any": 1}.get(extent, extent)
    now, then = (
        msp.simulate(heat_fit, 100_000, at, sites=sites, random_seed=2) for at in (NOW, THEN)
    )

    def share(fields, levels):
        return float(((fields > levels).sum("site") >= needed).mean())

    chance = share(now, levels)
    assert 1 / found["factual_period"] == pytest.approx(chance, rel=0.03)
    assert found["probability_ratio"] == pytest.approx(chance / share(then, levels), rel=0.06)
    assert share(then, levels - found["intensity_change"]) == pytest.approx(chance, rel=0.02)
    factor = 1 + found["intensity_change_percent"] / 100
    assert share(then, levels / factor) == pytest.approx(chance, rel=0.02)


def test_a_common_scaling_is_the_percentage_of_any_joint_event(rain_fit):
    draws = rain_fit.normal_draws(20, random_seed=1)
    found = msp.attribution(rain_fit, None, {"period": 20}, NOW, THEN, draws, extent=3)
    growth = 100 * np.expm1(1.2 * draws.posterior["scaling_gmst"])
    np.testing.assert_allclose(found["intensity_change_percent"], growth)


def test_one_sample_serves_both_climates(rain_fit):
    for extent in ("all", "any", 2):
        same = msp.attribution(rain_fit, None, 70, NOW, NOW, extent=extent, simulations=500)
        assert same["probability_ratio"] == 1
        assert same["intensity_change"] == pytest.approx(0, abs=1e-9)


def test_impossible_draws_are_kept_and_give_a_one_sided_interval(heat_fit):
    draws, level = heat_fit.normal_draws(400, random_seed=1), end_point(heat_fit, THEN) - 0.1
    with pytest.warns(msp.MspWarning, match="only a lower bound"):
        found = msp.attribution(heat_fit, None, level, NOW, THEN, draws)
    gev = msp.predict_margins(heat_fit, THEN, draws)
    beyond = (gev["mu"] - gev["sigma"] / gev["xi"] <= level).mean(["chain", "draw"])
    np.testing.assert_allclose(found["share_infinite"], beyond)
    ends = msp.interval(found["probability_ratio"])
    assert np.isfinite(ends["lower"]).all()
    assert np.isposinf(ends["upper"]).all()
    assert not found.to_dataarray().isnull().any()


@pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
@pytest.mark.parametrize("extent", ["each", "all", "any", 2])
def test_an_event_impossible_in_both_climates_takes_its_limit(heat_fit, extent):
    def at(level, climates=(NOW, THEN)):
        return msp.attribution(heat_fit, None, level, *climates, extent=extent, simulations=4000)

    top = end_point(heat_fit, NOW)
    beyond, near = at(top + 1), at(top - 0.01)
    assert np.isposinf(beyond["probability_ratio"]).all()
    assert np.isposinf(beyond["factual_period"]).all()
    np.testing.assert_allclose(beyond["intensity_change"], near["intensity_change"], rtol=0.02)
    assert (at(top + 1, (THEN, NOW))["probability_ratio"] == 0).all()
    assert (at(top + 1, (NOW, NOW))["probability_ratio"] == 1).all()


@pytest.mark.parametrize("extent", ["each", "any"])
def test_a_certain_event_is_no_likelier(rain_fit, extent):
    found = msp.attribution(rain_fit, ["a", "b"], -1e6, NOW, THEN, extent=extent)
    assert (found["probability_ratio"] == 1).all()
    # With a heavy tail the support has a floor, whose move is the limit of the change.
    moves = end_point(rain_fit, NOW) - end_point(rain_fit, THEN)
    assert (abs(found["intensity_change"]) <= 1.001 * abs(moves).max()).all()


@pytest.mark.parametrize("extent", ["each", "all"])
@pytest.mark.parametrize("event", [33.0, {"period": 5}, {"block": 1980}])
def test_minima_mirror_maxima(heat_fit, cold_fit, event, extent):
    mirrored = -event if isinstance(event, float) else event
    hot = msp.attribution(heat_fit, ["a", "b"], event, NOW, THEN, extent=extent)
    cold = msp.attribution(cold_fit, ["a", "b"], mirrored, NOW, THEN, extent=extent)
    np.testing.assert_allclose(cold["probability_ratio"], hot["probability_ratio"], rtol=1e-6)
    for name in ("intensity_change", "intensity_change_percent"):
        np.testing.assert_allclose(cold[name], -hot[name], rtol=1e-6)


def test_lists_of_climates_become_dims(rain_fit):
    found = msp.attribution(rain_fit, "a", [60, 80], {"gmst": [1.2, 2]}, {"gmst": [0, 1.2]})
    ratio = found["probability_ratio"]
    assert set(ratio.dims) == {"gmst", "counterfactual_gmst", "level", "site"}
    np.testing.assert_allclose(ratio.sel(gmst=1.2, counterfactual_gmst=1.2), 1)


@pytest.mark.slow
def test_points_and_grids_share_their_coefficients_between_climates(rain_blocks):
    fit = msp.fit_margins(rain_blocks, sigma="1", xi="1", scaling="gmst", threshold=0.97)
    priors = {"mu_Intercept": msp.Pooled()}
    draws = fit.sample(priors, method="laplace", draws=50, chains=1, random_seed=1)
    grid = xr.Dataset(coords={"x": [0.0, 10, 20], "y": [0.0, 5]})
    found = msp.attribution(fit, None, 70, NOW, THEN, draws, points=grid)
    assert found["probability_ratio"].dims == ("chain", "draw", "x", "y")
    growth = 100 * np.expm1(1.2 * draws.posterior["scaling_gmst"])
    assert abs(found["intensity_change_percent"] - growth).max() < 1e-8


def test_points_under_regional_formulas_are_like_stations(rain_blocks):
    margins = msp.fit_margins(rain_blocks, "1 + x", "1", "1", scaling="gmst")
    fit = msp.fit_dependence(margins, msp.BrownResnick(smoothness=1))
    points = pd.DataFrame({"x": [0.0, 60], "y": 0.0})
    for extent in ("each", "all"):
        there = msp.attribution(fit, None, 70, NOW, THEN, points=points, extent=extent)
        here = msp.attribution(fit, ["a", "c"], 70, NOW, THEN, extent=extent)
        np.testing.assert_allclose(there.to_dataarray(), here.to_dataarray())


def test_sites_without_the_block_are_named(rain, gmst):
    gappy = rain.where((rain["time"].dt.year != 2003) | (rain["site"] != "b"))
    fit = msp.fit_margins(msp.make_blocks(gappy, "JJA", covariates={"gmst": gmst}), scaling="gmst")
    with pytest.warns(msp.MspWarning, match="2003 is not valid at b"):
        assert msp.attribution(fit, None, {"block": 2003}, NOW, THEN).sizes["site"] == 3
    with pytest.raises(msp.InputError, match="2003 is not valid at b"):
        msp.attribution(fit, ["a", "b"], {"block": 2003}, NOW, THEN)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"factual": {"gsmt": 1}}, "factual= names gsmt.*they use gmst. Correct the name"),
        ({"counterfactual": "preindustrial"}, "counterfactual= must give a climate.*gmst"),
        ({"counterfactual": {"gmst": np.nan}}, "counterfactual.*missing"),
        ({"event": {"block": 1800}}, "no block 1800.*1950 to 2019"),
        ({"event": {"block": 2003}, "points": pd.DataFrame({"x": [1]}), "sites": None}, "points"),
        ({"event": np.inf}, "infinite"),
        ({"extent": 5}, "from 1 to 2"),
        ({"extent": "both"}, "'each', 'all', 'any'"),
    ],
)
def test_refusals(rain_fit, changes, message):
    arguments = {"sites": ["a", "b"], "event": 70, "factual": NOW, "counterfactual": THEN}
    with pytest.raises(msp.InputError, match=message):
        msp.attribution(rain_fit, **arguments | changes)


def test_values_that_can_be_negative_are_not_scaled(heat, gmst):
    blocks = msp.make_blocks(heat - 31, "JJA", covariates={"gmst": gmst})
    with pytest.raises(msp.InputError, match=r"cannot be negative.*Shift them"):
        msp.fit_margins(blocks, scaling="gmst")
