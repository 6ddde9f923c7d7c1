import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_msp as msp
from pymc_msp.fits.fit import state_of
from pymc_msp.likelihoods.gev import from_frechet, rates_of
from pymc_msp.prediction.margins import gev_of_coefficients
from pymc_msp.prediction.whole_block import gev_of_mixture

CYCLE = "(1 + cos(year_angle) + sin(year_angle) | site)"


@pytest.fixture(scope="module")
def fit():
    rng, time = np.random.default_rng(0), pd.date_range("1980", "2019-12-31")
    nao = pd.DataFrame(rng.normal(size=(len(time), 2)), time, ["a", "b"])
    mu = 30 + 8 * np.cos(2 * np.pi * time.day_of_year.values / 365.25)[:, None] + 3 * nao.values
    values = from_frechet(1 / rng.exponential(size=mu.shape) / 365.25, mu, 8, 0.05)
    daily = xr.DataArray(values, {"time": time, "site": ["a", "b"]})
    blocks = msp.make_blocks(daily, daily_covariates={"nao": nao})
    level = msp.checks.regression_threshold(blocks, f"nao + {CYCLE}", 0.97)
    return msp.fit_margins(blocks, f"nao + {CYCLE}", xi="1", threshold=level)


def test_a_daily_index_is_recovered_under_a_threshold_that_follows_it(fit):
    assert abs(fit.params["mu_nao"] - 3) < 3 * fit.se["mu_nao"] < 1
    above = fit.blocks["daily"] > fit.threshold.values
    for half in (fit.blocks["nao"] > 0, fit.blocks["day"] > 250):
        assert above.where(half).mean() == pytest.approx(0.03, abs=0.004)


def test_covariates_left_out_give_the_whole_block(fit):
    nao = xr.DataArray(fit.blocks["nao"].sel(site="b").values[:, :365], dims=("year", "time"))
    angle = xr.DataArray(2 * np.pi * (np.arange(365) + 0.5) / 365, dims="time")
    days = msp.predict_margins(fit, {"nao": nao, "year_angle": angle}, sites="b")
    periods = np.array([2, 10, 100, 1000])
    for period, level in zip(
        periods, msp.return_level(fit, periods, sites="b")[:, 0].values, strict=True
    ):
        rate = rates_of(level, days["mu"], days["sigma"], days["xi"]).mean()
        assert -1 / np.expm1(-rate) == pytest.approx(period, rel=0.02)
    passed = fit.blocks["maxima"] > msp.return_level(fit, 2)
    assert passed.mean() == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize("xi", [-0.3, 0.0, 0.1, 0.3])
@pytest.mark.parametrize(("swing", "log_swing"), [(0, 0), (1, 0), (5, 0), (1, 0.5), (2, -0.3)])
def test_the_error_of_one_gev_for_a_seasonal_cycle(xi, swing, log_swing):
    wave = np.cos(np.linspace(0, 2 * np.pi, 64, endpoint=False))
    days = np.array(np.broadcast_arrays(swing * wave, np.exp(log_swing * wave), xi))
    mu, sigma, shape = gev_of_mixture(days[:, None], np.full(64, 1 / 64))[:, 0]
    periods = np.array([2, 5, 20, 50, 200, 1000])
    levels = stats.genextreme(-shape, mu, sigma).isf(1 / periods)
    exact = -1 / np.expm1(stats.genextreme(-xi, days[0], days[1]).logcdf(levels[:, None]).mean(1))
    assert (np.abs(exact / periods - 1) < [1e-8, 0.035, 0.035, 0.035, 0.035, 0.35]).all()


def test_one_station_as_a_function_of_its_coefficients(fit):
    estimate, at = state_of(fit), {"nao": [0, 1]}
    local = estimate.beta[estimate.margins.design.index[1]]
    found = gev_of_coefficients(estimate, at, "b")(np.tile(local, (5, 1)))
    np.testing.assert_allclose(
        np.array(found)[:, 4], msp.predict_margins(fit, at).sel(site="b").to_dataarray()
    )


@pytest.mark.parametrize("west", [-122, 238])
def test_one_place_has_one_level_in_either_convention(demo_blocks, west):
    blocks = demo_blocks.assign_coords(lon=west + demo_blocks["x"] / 100)
    fit = msp.fit_margins(blocks, "1 + lon", "1", "1")
    expected = fit.params["mu_Intercept"] + (west + 2) * fit.params["mu_lon"]
    at_points = msp.predict_margins(fit, points=pd.DataFrame({"lon": [-120.0, 240.0]}))
    assert at_points["lon"].values.tolist() == [-120, 240]
    np.testing.assert_allclose(at_points["mu"], expected.item())
    np.testing.assert_allclose(
        msp.predict_margins(fit, {"lon": [-120, 240]})["mu"], expected.item()
    )
