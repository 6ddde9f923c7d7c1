import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_msp as msp

AT, PAIR, TRIO = {"soi": 0.5}, ["SIM01", "SIM02"], ["SIM01", "SIM02", "SIM11"]


def gev_fit(maxima):
    table = xr.DataArray(maxima[:, None], {"block": np.arange(len(maxima)), "site": ["a"]})
    return msp.fit_margins(msp.blocks_from_maxima(table), threshold=msp.Largest(1))


@pytest.fixture(scope="module")
def textbook_maxima():
    return 30 + 100 * ((-np.log((np.arange(40) + 0.5) / 40)) ** -0.1 - 1)


@pytest.mark.parametrize("scale", [1, 1e-5, 1e4])
def test_fitted_hundred_block_level_in_any_units(textbook_maxima, scale):
    level = msp.return_level(gev_fit(scale * textbook_maxima), 100)
    assert level.item() / scale == pytest.approx(86.902, abs=1e-3)


@pytest.mark.parametrize(("xi", "expected"), [(0.2, 105.468), (0.0, 76.0015), (-0.2, 60.0746)])
def test_a_positive_shape_is_a_heavy_tail(textbook_maxima, xi, expected):
    values = {"mu_Intercept": 30.0, "log_sigma_Intercept": np.log(10), "xi_Intercept": xi}
    draws = xr.Dataset(values).expand_dims(chain=[0], draw=[0], site=["a"])
    level = msp.return_level(gev_fit(textbook_maxima), 100, draws=draws)
    assert level.item() == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("rule", "threshold"),
    [("site_threshold", 0.98), ("site_block_threshold", msp.Quantile(0.98, per="block"))],
)
def test_napa_davis_matches_the_reference(shared, california_blocks, rule, threshold):
    reference = json.loads((shared / "reference/california/summary.json").read_text())
    expected = reference[rule]["napa_davis_joint_50_mm"]
    margins = msp.fit_margins(california_blocks, mu="(1 + soi | site)", threshold=threshold)
    fit = msp.fit_dependence(margins, msp.GeometricGaussian(variance=9), distance="degrees")
    question = fit, ["USC00046074", "USC00042294"], 50, {"soi": [float(s) for s in expected]}
    found = msp.joint_return_level(*question)
    ends = msp.interval(msp.joint_return_level(*question, fit.normal_draws(20_000, random_seed=1)))
    assert found.attrs["units"] == "mm"
    np.testing.assert_allclose(found, [e["estimate"] for e in expected.values()], atol=0.1)
    np.testing.assert_allclose(
        np.transpose([ends["lower"], ends["upper"]]),
        [e["interval_95"] for e in expected.values()],
        atol=1.5,
    )


def test_levels_match_scipy_over_draws_scenarios_and_periods(demo_fit, posterior):
    at = {"soi": [-1, 1]}
    found = msp.return_level(demo_fit, [2, 50, 1000], at, posterior, sites=TRIO[::-1])
    gev = msp.predict_margins(demo_fit, at, posterior, sites=TRIO[::-1])
    assert found.dims == ("chain", "draw", "soi", "period", "site")
    expected = stats.genextreme(-gev["xi"], gev["mu"], gev["sigma"]).isf(1 / 50)
    np.testing.assert_allclose(found.sel(period=50), expected)


def test_levels_on_a_masked_grid(regional_fit):
    heights = [[100, 200, np.nan], [300, 400, 500]]
    grid = xr.Dataset({"elevation_m": (("y", "x"), heights)}, {"y": [0, 1], "x": [0, 1, 2]})
    found = msp.return_level(regional_fit, [10, 50], AT, points=grid)
    one = msp.return_level(regional_fit, 50, AT, points=pd.DataFrame({"elevation_m": [400]}))
    assert found.dims == ("period", "y", "x") and found.attrs["units"] == "mm"
    assert found.sel(period=50, y=1, x=1).item() == pytest.approx(one.item())
    assert found.isnull().sum() == 2


@pytest.mark.parametrize("sites", [PAIR, TRIO, None])
def test_joint_levels_are_exceeded_as_often_as_they_say(demo_fit, sites):
    n = 40_000
    maxima = msp.simulate(demo_fit, n, AT, sites=sites, random_seed=1)
    for event, extreme in (("all", maxima.min("site")), ("any", maxima.max("site"))):
        options = {"event": event, "simulations": 10_000, "random_seed": 2}
        level = msp.joint_return_level(demo_fit, sites, [2, 20], AT, **options)
        p, reach = 1 / level["period"], 4 * getattr(level, "mc_error", 0)
        counting = 4 * np.sqrt(p * (1 - p) / n)
        assert ((extreme > level + reach).mean("block") < p + counting).all()
        assert ((extreme > level - reach).mean("block") > p - counting).all()


@pytest.mark.parametrize("event", ["all", "any"])
def test_one_site_is_its_own_joint_level(demo_fit, event):
    alone = msp.joint_return_level(demo_fit.margins, "SIM03", [1.01, 50, 1e8], AT, event=event)
    own = msp.return_level(demo_fit, [1.01, 50, 1e8], AT, sites="SIM03")
    np.testing.assert_allclose(alone, own.squeeze(), rtol=1e-9)


@pytest.mark.parametrize("sites", [PAIR, TRIO])
def test_each_draw_uses_its_own_parameters(demo_fit, posterior, sites):
    posterior["range"][1, 7] = 30.0
    found = msp.joint_return_level(
        demo_fit, sites, [20, 50], {"soi": [0, 1]}, posterior, random_seed=1
    )
    one = posterior.isel(chain=[1], draw=[7])
    alone = msp.joint_return_level(
        demo_fit, sites, 50, {"soi": 1}, one, simulations=50_000, random_seed=2
    )
    cell = found.sel(chain=1, draw=7, soi=1, period=50)
    assert cell.item() == pytest.approx(
        alone.item(), abs=1e-8 + 4 * float(getattr(cell, "mc_error", 0))
    )


@pytest.mark.parametrize("event", ["all", "any"])
def test_pure_noise_is_measured_and_warned_of(demo_fit, event):
    same = demo_fit.params.expand_dims(chain=[0], draw=np.arange(100))
    with pytest.warns(msp.MspWarning, match="Monte Carlo noise"):
        found = msp.joint_return_level(demo_fit, TRIO, 50, AT, same, event=event, random_seed=1)
    assert found.std() / np.sqrt((found["mc_error"] ** 2).mean()) == pytest.approx(1, abs=0.28)
    assert msp.interval(found)["mc_share"] > 0.6


def test_minima_mirror_maxima(demo_fit, minima_fit):
    found = msp.return_level(minima_fit, 50, AT)
    np.testing.assert_allclose(found, -msp.return_level(demo_fit, 50, AT))
    assert found.attrs["tail"] == "lower"
    low, high = (
        msp.joint_return_level(f, TRIO, 50, AT, random_seed=1) for f in (minima_fit, demo_fit)
    )
    assert low.item() == pytest.approx(-high.item()) and low["mc_error"] > 0


@pytest.mark.parametrize("sites", [PAIR, TRIO])
@pytest.mark.parametrize("name", ["range", "xi_Intercept"])
def test_a_nan_draw_is_kept_and_named(demo_fit, posterior, sites, name):
    posterior[name][0, 3] = np.nan
    with pytest.warns(msp.MspWarning, match="1 of 60 values of joint_return_level are NaN"):
        found = msp.joint_return_level(demo_fit, sites, 50, AT, posterior, random_seed=1)
    assert np.isnan(found[0, 3])


def test_a_site_that_is_nan_in_every_draw_is_named(demo_fit, posterior):
    posterior["xi_Intercept"][..., 2] = np.nan
    with pytest.warns(msp.MspWarning, match="60 of 960 values of return_level are NaN"):
        msp.return_level(demo_fit, 50, AT, posterior)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"period": 1}, "above 1"),
        ({"period": [10, np.nan]}, "above 1"),
        ({"period": "50"}, "must be a number"),
        ({"period": []}, "must be a number"),
        ({"sites": ["SIM01", "SIM01"]}, "SIM01 twice"),
        ({"sites": ["SIM01", "Davis"]}, "got Davis"),
        ({"event": "both"}, "'all', 'any', or a number"),
        ({"simulations": 0}, "whole number"),
        ({"sites": TRIO, "simulations": 10**9}, "at most"),
        ({"fit": "fit"}, "Expected a fit"),
    ],
)
def test_refusals(demo_fit, change, message):
    with pytest.raises(msp.InputError, match=message):
        msp.joint_return_level(**{"fit": demo_fit, "sites": PAIR, "period": 50, "at": AT} | change)


def test_a_pair_needs_dependence(demo_fit):
    with pytest.raises(msp.InputError, match="fit_dependence"):
        msp.joint_return_level(demo_fit.margins, PAIR, 50, AT)
