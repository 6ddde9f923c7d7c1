"""Answers that cannot be right are not given in silence, and ordinary ones bring no warning."""

import numpy as np
import pandas as pd
import pytest

import pymc_msp as msp
from pymc_msp.errors import quietly

pytestmark = pytest.mark.filterwarnings("error::pymc_msp.MspWarning")


@pytest.fixture(scope="module")
def regional(demo_blocks):
    return msp.fit_margins(demo_blocks, mu="1 + soi + elevation_m", sigma="1", xi="1")


def test_a_covariate_far_outside_its_range(regional, demo_blocks):
    low, high = demo_blocks["soi"].min().item(), demo_blocks["soi"].max().item()
    msp.return_period(regional, "SIM01", 80, {"soi": high + 3 * (high - low)})
    told = rf"soi = 2050 is far outside the {low:.4g} to {high:.4g}.*same units"
    for ask in (
        lambda: msp.predict_margins(regional, {"soi": [0, 2050]}),
        lambda: msp.design_probability(regional, 80, {"soi": pd.Series([0, 2050], [1, 2])}),
    ):
        with pytest.warns(msp.MspWarning, match=told):
            ask()
    with pytest.warns(msp.MspWarning, match="elevation_m = 2e.04 is far outside"):
        msp.predict_margins(regional, {"soi": 0}, points=pd.DataFrame({"elevation_m": [20_000]}))


def test_an_amount_below_zero(regional):
    assert regional.params["mu_soi"] < -2
    dry, draws = {"soi": 18}, regional.normal_draws(100, random_seed=1)
    for ask in (
        lambda: msp.return_level(regional, 1.1, dry),
        lambda: msp.return_level(regional, 1.1, dry, draws),
        lambda: msp.predictive_level(regional, 1.1, dry, draws),
        lambda: msp.joint_return_level(regional, "SIM01", 1.1, dry),
        lambda: msp.design_level(regional, 0.99, dry | {"block": range(2)}),
    ):
        with pytest.warns(msp.MspWarning, match="below zero.*mu_link='log'"):
            ask()
    with pytest.warns(msp.MspWarning) as seen:
        msp.simulate(regional, 20, dry, random_seed=1)
    assert any("simulated values are below zero, at SIM" in str(w.message) for w in seen)


def test_a_temperature_may_be_negative():
    summers = pd.Series(np.random.default_rng(1).gumbel(4, 2, 40).clip(0.1), range(1970, 2010))
    fit = msp.fit_margins(msp.blocks_from_maxima(summers, units="degC"), xi=0.0)
    assert msp.return_level(fit, 1 + 1e-12).item() < 0


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_every_question_follows_a_chance_of_zero(tail):
    flow = np.where(np.arange(60) % 4, np.random.default_rng(1).normal(40, 8, 60), 0.0)
    fit = msp.fit_margins(msp.blocks_from_maxima(pd.Series(flow, range(1950, 2010)), tail=tail))
    values, sign = msp.simulate(fit, 20_000, random_seed=1).values, 1 if tail == "upper" else -1
    assert (values == 0).mean() == pytest.approx(0.25, abs=0.015)
    level = msp.return_level(fit, 2).item()
    assert (sign * values > sign * level).mean() == pytest.approx(0.5, abs=0.015)
    assert msp.joint_return_level(fit, period=2).item() == pytest.approx(level)
    assert msp.design_level(fit, 0.75, {"block": range(2)}).item() == pytest.approx(level)
    assert msp.return_period(fit, level=level).item() == pytest.approx(2)
    dry = 1.1 if tail == "upper" else 10
    assert msp.return_level(fit, dry) == msp.joint_return_level(fit, period=dry) == 0
    with quietly():
        assert msp.predictive_level(fit, dry) == 0
