import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_msp as msp

PATH = pd.Series(np.linspace(1, 2.5, 10), range(2030, 2040))
AT = {"gmst": PATH}


def test_a_steady_climate_gives_the_return_level(rain_blocks):
    fit = msp.fit_margins(rain_blocks)
    draws = fit.normal_draws(30, random_seed=1)
    found = msp.design_level(fit, [0.1, 0.5], {"block": range(50)}, draws=draws)
    periods = 1 / (1 - np.array([0.9, 0.5]) ** (1 / 50))
    assert found.dims == ("chain", "draw", "probability", "site")
    np.testing.assert_allclose(found, msp.return_level(fit, periods, draws=draws))


def test_a_trend_in_the_block_follows_the_labels(rain_blocks):
    fit, years = msp.fit_margins(rain_blocks, mu="block + (1 | site)"), list(range(2030, 2035))
    yearly = msp.exceedance_probability(fit, None, 90, {"block": years}, event="each")
    found = msp.design_probability(fit, 90, {"block": years})
    np.testing.assert_allclose(found, 1 - (1 - yearly).prod("block"))


@pytest.mark.parametrize(
    ("sites", "extent", "needed"),
    [
        ("ab", "all", 2),
        ("ab", "any", 1),
        ("abc", "all", 3),
        ("abc", "any", 1),
        pytest.param("abc", 2, 2, marks=pytest.mark.slow),
    ],
)
def test_simulated_lives_pass_the_level_as_often_as_asked(heat_fit, sites, extent, needed):
    options = {"extent": extent, "simulations": 6000, "random_seed": 1}
    level = msp.design_level(heat_fit, 0.3, AT, list(sites), **options).item()
    lives = {"gmst": xr.DataArray(np.tile(PATH, 10_000), dims="block")}
    passed = msp.simulate(heat_fit, at=lives, sites=list(sites), random_seed=2).values > level
    assert (passed.sum(1) >= needed).reshape(-1, 10).any(1).mean() == pytest.approx(0.3, abs=0.02)
    back = msp.design_probability(heat_fit, level, AT, list(sites), **options)
    assert back == pytest.approx(0.3, abs=0.005)


@pytest.mark.parametrize("extent", ["each", "any"])
def test_minima_mirror_maxima(heat_fit, cold_fit, extent):
    hot, cold = (
        msp.design_level(f, 0.1, AT, ["a", "b"], extent=extent) for f in (heat_fit, cold_fit)
    )
    np.testing.assert_allclose(cold, -hot)
    np.testing.assert_allclose(
        msp.design_probability(cold_fit, cold, AT, ["a", "b"], extent=extent), 0.1
    )


def test_several_paths_and_a_grid(rain_blocks):
    fit = msp.fit_margins(rain_blocks, "1 + x", "1", "1", scaling="gmst")
    paths = xr.DataArray([PATH, 2 * PATH], {"ssp": ["low", "high"], "year": PATH.index})
    grid = xr.Dataset(coords={"x": [0.0, 60], "y": [0.0, 1, 2]})
    found = msp.design_level(fit, 0.1, {"gmst": paths}, points=grid)
    assert found.dims == ("ssp", "x", "y")
    np.testing.assert_allclose(
        found.sel(ssp="low", y=0), msp.design_level(fit, 0.1, AT, ["a", "c"])
    )


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ({"gmst": PATH.drop(2034)}, "gaps: it jumps from 2033 to 2035.*interpolate"),
        ({"gmst": PATH.mask(PATH.index == 2034)}, "gaps, at blocks 2034.*interpolate"),
        ({"gmst": PATH, "block": range(2031, 2041)}, "different blocks"),
        ({"gmst": pd.concat([PATH, PATH])}, "several values"),
        ({"gmst": [1, 2]}, "Series indexed by year"),
        ({"gsmt": PATH}, "gsmt.*they use gmst"),
    ],
)
def test_refused_paths(rain_fit, at, message):
    with pytest.raises(msp.InputError, match=message):
        msp.design_level(rain_fit, 0.1, at)


def test_a_percentage_is_not_a_probability(rain_fit):
    with pytest.raises(msp.InputError, match="between 0 and 1"):
        msp.design_level(rain_fit, 10, AT)
