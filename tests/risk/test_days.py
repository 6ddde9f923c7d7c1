"""Simulated days of a fit with a cycle."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_msp as msp


@pytest.fixture(scope="module")
def records():
    rng, time = np.random.default_rng(0), pd.date_range("1980-01-01", "2009-12-31")
    cycle = -6 * np.cos(2 * np.pi * (time.day_of_year.values[:, None] - 1) / 365.25)
    values = 20 + cycle + stats.genextreme(0.1, 0, 2).rvs((len(time), 2), rng)
    coords = {"time": time, "site": ["A", "B"], "x": ("site", [0, 9]), "y": ("site", [0, 0])}
    return xr.DataArray(values, coords, ("time", "site"), attrs={"units": "degC"})


@pytest.fixture(scope="module")
def seasonal(records):
    blocks, mu = msp.make_blocks(records), "cos(year_angle) + (1 | site)"
    level = msp.checks.regression_threshold(blocks, mu, 0.95)
    return msp.fit_margins(blocks, mu=mu, xi="1", threshold=level)


@pytest.mark.parametrize("tail", ["gev", "open"])
def test_days_follow_the_cycle_and_keep_the_law_of_the_maxima(seasonal, records, tail):
    fit = seasonal.with_tail(tail)
    days = msp.simulate(fit, 400, daily=True, sites="A", random_seed=1)
    high, seen = (d.sel(site="A").to_series() for d in (days, records))
    high, seen = (d.groupby(d.index.month).quantile(0.95) for d in (high, seen))
    np.testing.assert_allclose(high, seen, atol=0.8)
    maxima = days.groupby("time.year").max().values.ravel()
    chances = msp.exceedance_probability(fit, "A", maxima)
    assert stats.kstest(chances, "uniform").pvalue > 0.01


def test_a_daily_covariate_comes_back_with_the_days(records):
    wave = pd.Series(np.sin(np.arange(records.sizes["time"]) / 3), records["time"].values)
    summer = records + 5 * wave.to_numpy()[:, None]
    blocks = msp.make_blocks(summer, "Jul", daily_covariates={"wave": wave})
    level = msp.checks.regression_threshold(blocks, "wave + (1 | site)", 0.8)
    margins = msp.fit_margins(blocks, mu="wave + (1 | site)", xi="1", threshold=level)
    fit = msp.fit_dependence(margins, msp.Inverted(msp.BrownResnick(range=5, smoothness=1)))
    with pytest.warns(msp.MspWarning, match="not storms.*fit_events"):
        days = msp.simulate(fit, daily=True, random_seed=1)
    np.testing.assert_allclose(days["wave"], wave[days["time"].values])
    assert np.polyfit(days["wave"], days.mean("site"), 1)[0] == pytest.approx(5, abs=0.6)
