"""The two questions of `exceedance_count`, and its estimator on many sites."""

import numpy as np
import pytest

import pymc_msp as msp
from pymc_msp.risk.storms import StormLaw

AT = {"soi": 0}


def test_fixed_levels_carry_the_error_of_the_margins(demo_fit, demo_draws):
    options = {"sites": ["SIM01", "SIM02"], "draws": demo_draws}
    own = msp.exceedance_count(demo_fit, 50, **options)
    fixed = msp.exceedance_count(demo_fit, 50, AT, **options, fixed_levels=True)
    by_hand = msp.exceedance_count(
        demo_fit, at=AT, level=msp.return_level(demo_fit, 50, AT), **options
    )
    np.testing.assert_allclose(fixed, by_hand)
    assert (own.attrs["levels"], fixed.attrs["levels"], fixed["period"]) == ("own", "fixed", 50)
    assert (fixed.std("draw") > 4 * own.std("draw")).all()
    assert "fixed levels" in msp.interval(fixed).attrs["question"]


def test_fixed_levels_of_minima(demo_fit, minima_fit):
    low, high = (
        msp.exceedance_count(fit, [10, 50], AT, fixed_levels=True, simulations=2000, random_seed=1)
        for fit in (minima_fit, demo_fit)
    )
    np.testing.assert_allclose(low, high, rtol=1e-3)
    np.testing.assert_allclose(low.sum("count"), [1.6, 0.32], rtol=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.02, 0.3, 0.7])
def test_sixty_sites_match_counting(rate):
    """Up to a mean rate of one half, backgrounds are built from the sample's own storms."""
    rng, family, n = np.random.default_rng(1), msp.BrownResnick(range=0.2, smoothness=1), 40_000
    coords, rates = rng.random((60, 2)), rate * rng.uniform(0.5, 1.5, 60)
    passed = (family.simulate(coords, n, rng) * rates > 1).sum(1)
    found = StormLaw(family.field(coords), 20_000, 2).count(rates[None])
    p, counted = found.value[0], (passed[:, None] > np.arange(60)).mean(0)
    assert (abs(p - counted) < 4.5 * np.sqrt(found.error[0] ** 2 + p * (1 - p) / n) + 2 / n).all()


def test_near_levels_share_their_noise():
    field = msp.BrownResnick(range=0.5, smoothness=1).field(np.random.default_rng(1).random((9, 2)))
    found = StormLaw(field, 1000, 1).count(np.outer([0.05, 0.05005], np.ones(9)))
    assert (found.error > 0.005 * found.value).all()
    np.testing.assert_allclose(found.value[1] / found.value[0], 1.001, atol=0.0005)
