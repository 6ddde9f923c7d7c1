import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_msp as msp
from pymc_msp.compat import PYMC6, unpack_draws

AT, SOME = {"soi": 0.5}, ["SIM09", "SIM02", "SIM05"]


def uniform(maxima, gev):
    return xr.apply_ufunc(stats.genextreme.cdf, maxima, -gev["xi"], gev["mu"], gev["sigma"])


def assert_law(u, coefficient):
    """`u` (block, site) is uniform, and its first two sites have this extremal coefficient."""
    assert stats.kstest(u, "uniform").pvalue.min() > 1e-4
    assert abs(-np.log(u[:, :2].max(1)).mean() * coefficient - 1) * np.sqrt(len(u)) < 4


def coefficient(fit, sites):
    xy = fit.blocks[["x", "y"]].sel(site=sites).to_dataframe()[["x", "y"]].values
    return fit.family.extremal_coefficient(xy[1:2] - xy[:1]).item()


def test_maxima_repeat_the_observed_covariates(demo_fit):
    maxima = msp.simulate(demo_fit, 10_000, sites=SOME, random_seed=1)
    np.testing.assert_array_equal(maxima["soi"], np.tile(demo_fit.blocks["soi"], 200))
    gev = msp.predict_margins(demo_fit, {"soi": maxima["soi"].reset_coords(drop=True)}, sites=SOME)
    assert_law(uniform(maxima, gev).values, coefficient(demo_fit, SOME))
    assert maxima.attrs["units"] == "mm"


def test_scenarios_and_paths(demo_fit):
    at = {"soi": [-3, 3]}
    maxima = msp.simulate(demo_fit, 3000, at, sites=SOME, random_seed=1)
    assert maxima.dims == ("soi", "block", "site")
    for u in uniform(maxima, msp.predict_margins(demo_fit, at, sites=SOME)).values:
        assert_law(u, coefficient(demo_fit, SOME))
    path = xr.DataArray([0.0, 1, 2], {"block": [2050, 2051, 2052]})
    found = msp.simulate(demo_fit, at={"soi": path}, daily=True)
    assert found["soi"].sel(time="2052-01-15") == 1


def test_daily_records_go_back_through_the_whole_analysis(demo_fit):
    days = msp.simulate(demo_fit, 600, daily=True, sites=SOME, random_seed=1)
    blocks = msp.make_blocks(days, days.attrs["season"], covariates={"soi": days["soi"]})
    assert (blocks["observed_days"] == blocks["calendar_days"]).all()
    gev = msp.predict_margins(demo_fit, {"soi": blocks["soi"]}, sites=SOME)
    assert_law(uniform(blocks["maxima"], gev).values, coefficient(demo_fit, SOME))
    margins = msp.fit_margins(blocks, mu="(1 + soi | site)")
    again = msp.fit_dependence(margins, msp.GeometricGaussian(variance=9))
    scores = (again.params - demo_fit.params.sel(site=SOME)) / again.se
    assert abs(scores.to_dataarray()).max() < 4


def test_a_masked_grid_in_the_climate_geometry(regional_fit):
    heights = [[100, 700, np.nan], [300, 400, 500]]
    grid = xr.Dataset({"elevation_m": (("y", "x"), heights)}, {"y": [0, 90], "x": [0, 40, 80]})
    maxima = msp.simulate(regional_fit, 10_000, AT, points=grid, random_seed=1)
    assert maxima.dims == ("block", "y", "x")
    u = uniform(maxima, msp.predict_margins(regional_fit, AT, points=grid)).values.reshape(-1, 6)
    assert np.isnan(u[:, 2]).all()
    assert_law(np.delete(u, 2, 1), regional_fit.family.extremal_coefficient([[40, 0, 600]]).item())


def test_points_at_one_place_share_their_values(regional_fit):
    points = pd.DataFrame({"x": [5, 5, 90], "y": 0, "elevation_m": 100}, index=["a", "b", "c"])
    days = msp.simulate(regional_fit, 3, points=points, daily=True, random_seed=1)
    assert (days.sel(site="a") == days.sel(site="b")).all()
    assert msp.make_blocks(days, "Dec-Mar")["maxima"].shape == (3, 3)


def test_known_margins_give_unit_frechet(demo_fit):
    fit = msp.fit_dependence(demo_fit.frechet, msp.Schlather())
    z = msp.simulate(fit, 10_000, sites=SOME, random_seed=1)
    assert_law(np.exp(-1 / z.values), coefficient(fit, SOME))
    found = msp.simulate(fit, draws=fit.normal_draws(4)).posterior_predictive["maxima"]
    assert found.shape == (1, 4, 50, 16)


def test_minima_mirror_maxima(demo_fit, minima_fit):
    low, high = (msp.simulate(f, 2, daily=True, random_seed=1) for f in (minima_fit, demo_fit))
    np.testing.assert_allclose(low, -high, atol=1e-6)
    groups = msp.simulate(minima_fit, draws=minima_fit.normal_draws(2))
    np.testing.assert_array_equal(groups.observed_data["maxima"], -demo_fit.blocks["maxima"])


def test_each_draw_simulates_from_its_own_parameters(demo_fit, posterior):
    posterior["range"][1, 4], posterior["mu_Intercept"][1, 4] = 1e15, 1000
    found = msp.simulate(demo_fit, 20, AT, posterior, sites=SOME, random_seed=1)
    maxima = found.posterior_predictive["maxima"]
    u = uniform(maxima, msp.predict_margins(demo_fit, AT, posterior, sites=SOME))
    assert np.argwhere(np.ptp(u.values, axis=-1).max(-1) < 1e-3).tolist() == [[1, 4]]
    assert stats.kstest(u.values[..., 0].ravel(), "uniform").pvalue > 1e-4
    assert "observed_data" not in unpack_draws(found)


@pytest.fixture(scope="module")
def gappy_fit(demo_blocks):
    """Maxima with a gap, at which a covariate over blocks and sites is unknown too."""
    maxima = demo_blocks["maxima"].isel(site=slice(4)).copy()
    maxima[3, 1] = np.nan
    local = (demo_blocks["soi"] + 0 * maxima).reset_coords(drop=True)
    blocks = msp.blocks_from_maxima(maxima, covariates={"local": local})
    return msp.fit_pairwise(blocks, msp.Schlather(), mu="local + (1 | site)", xi="1")


@pytest.mark.filterwarnings("ignore:20 of 4,000 values")
def test_predictive_draws_have_the_gaps_and_work_in_arviz(gappy_fit):
    draws = gappy_fit.normal_draws(20, random_seed=1)
    with pytest.warns(msp.MspWarning, match="local is unknown"):
        found = msp.simulate(gappy_fit, draws=draws, random_seed=2)
    assert type(found) is type(draws) and "posterior_predictive" not in unpack_draws(draws)
    gaps = found.posterior_predictive["maxima"].isnull()
    assert (gaps == found.observed_data["maxima"].isnull()).all() and gaps.sum() == 20
    plt.switch_backend("agg")
    if PYMC6:
        az.plot_ppc_dist(found, num_samples=5, backend="matplotlib")
    else:
        az.plot_ppc(found, num_pp_samples=5)
    lines = plt.gcf().axes[0].lines
    assert len(lines) > 5 and all(np.isfinite(line.get_ydata()).all() for line in lines)
    plt.close("all")


def test_a_trend_in_the_block_itself(demo_blocks):
    margins = msp.fit_margins(demo_blocks, mu="block + (1 | site)", xi="1")
    fit = msp.fit_dependence(margins, msp.Schlather())
    assert msp.simulate(fit, 60).shape == (60, 16)
    assert msp.simulate(fit, 7, {"block": 2030}).shape == (7, 16)
    assert msp.simulate(fit, at={"block": [2030, 2040]})["block"].values.tolist() == [2030, 2040]


def test_a_nan_draw_is_named(demo_fit, posterior):
    posterior["range"][0, 0] = np.nan
    with pytest.warns(msp.MspWarning, match="800 of 48,000 values of maxima are NaN"):
        msp.simulate(demo_fit, draws=posterior)


def test_refusals(demo_fit, demo_draws, gappy_fit):
    for call, message in (
        (lambda: msp.simulate(demo_fit.margins, given={"SIM01": 50}), "fit_dependence"),
        (lambda: msp.simulate(demo_fit, 0), "whole number"),
        (lambda: msp.simulate(demo_fit, 1000, draws=demo_draws, daily=True), "Thin the draws"),
        (lambda: msp.simulate(demo_fit, sites=SOME, points=pd.DataFrame({"x": [1]})), "not both"),
        (lambda: msp.simulate(gappy_fit, at={"local": 0}, daily=True), "need a season"),
        (lambda: msp.simulate(demo_fit, 5, {"soi": demo_fit.blocks["soi"]}), "Omit n"),
    ):
        with pytest.raises(msp.InputError, match=message):
            call()


def test_margins_alone_give_independent_sites_and_say_so(demo_fit):
    with pytest.warns(msp.MspWarning, match="simulated as independent"):
        maxima = msp.simulate(demo_fit.margins, 5000, AT, sites=SOME, random_seed=1)
    assert_law(uniform(maxima, msp.predict_margins(demo_fit, AT, sites=SOME)).values, 2)
    assert "independent" in maxima.attrs["dependence"]
