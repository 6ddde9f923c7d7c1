import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_msp as msp
from pymc_msp.likelihoods.marginal import Marginal
from pymc_msp.risk.predictive import level_over_draws


def test_the_mean_chance_is_the_one_asked_for(demo_fit):
    at, draws = {"soi": [-1, 1]}, demo_fit.normal_draws(200, random_seed=1)
    level = msp.predictive_level(demo_fit, [10, 1000], at, draws, sites=["SIM01", "SIM02"])
    assert level.dims == ("soi", "period", "site") and level.attrs["units"] == "mm"
    gev = msp.predict_margins(demo_fit, at, draws).sel(soi=1, site="SIM02")
    law = stats.genextreme(-gev["xi"], gev["mu"], gev["sigma"])
    assert law.sf(level.sel(soi=1, period=1000, site="SIM02").item()).mean() == pytest.approx(1e-3)


def test_an_exponential_error_in_the_location_has_a_closed_form():
    # For a Gumbel law, E exp(μ) = 1 / (1 − 1/4) multiplies a small chance.
    mu = stats.expon.ppf((np.arange(20_000) + 0.5) / 20_000, scale=0.25)
    level = level_over_draws(Marginal(mu[None], 1.0, 0.0), np.array([1e-6]))
    assert level.item() == pytest.approx(np.log(1e6 * 4 / 3), abs=1e-3)


def test_wild_and_invalid_draws_and_zeros():
    law = Marginal(np.array([[0, np.nan, 0, 0]] * 2), np.array([1, 1, 1, 1e30]), 0.0)
    level = level_over_draws(law, np.array([0.3, 0.5]))
    np.testing.assert_allclose((2 * stats.gumbel_r.sf(level) + 1 - np.exp(-1)) / 3, [0.3, 0.5])
    low_flow = Marginal(np.full((1, 2), -5.0), 1.0, -0.3, None, np.array([0.001, 0.1]), True)
    assert level_over_draws(low_flow, np.array([0.02])) == 0


def test_default_draws_repeat_and_reach_points(demo_blocks):
    fit = msp.fit_margins(demo_blocks, mu="1 + elevation_m", sigma="1", xi="1")
    points = pd.DataFrame({"elevation_m": [100, 500]})
    level = msp.predictive_level(fit, 500, points=points)
    assert level.identical(msp.predictive_level(fit, 500, points=points))
    assert (level > msp.return_level(fit, 500, points=points)).all()
