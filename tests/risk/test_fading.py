"""Every measure under dependence that fades, against counting in simulated blocks."""

import numpy as np
import pytest
from scipy import stats

import pymc_msp as msp

AT, SITES, N = {"soi": 0}, ["SIM01", "SIM02", "SIM06", "SIM03"], 200_000


@pytest.fixture(scope="module")
def maxima(fading_fit):
    return msp.simulate(fading_fit, N, AT, sites=SITES, random_seed=1).drop_vars("soi")


def assert_share(flags, p, error=0.0):
    assert abs(np.mean(flags) - p) < 4.5 * np.sqrt(p * (1 - p) / np.size(flags) + error**2)


@pytest.mark.parametrize("count", [2, 4])
@pytest.mark.parametrize("event", ["all", "any"])
def test_joint_levels(fading_fit, maxima, count, event):
    level = msp.joint_return_level(fading_fit, SITES[:count], 50, AT, event=event, random_seed=2)
    assert_share(getattr(maxima.values[:, :count] > level.item(), event)(1), 0.02, 0.0002)


def test_counts_and_conditions(fading_fit, maxima):
    own = msp.return_level(fading_fit, 10, AT, sites=SITES)
    passed = (maxima > own).values
    counts = msp.exceedance_count(fading_fit, 10, sites=SITES, random_seed=2)
    for k, (p, error) in enumerate(zip(counts.values, counts["mc_error"].values, strict=True)):
        assert_share(passed.sum(1) > k, p, error)
    p = msp.exceedance_probability(fading_fit, SITES[0], own, AT, given=SITES[1:], random_seed=2)
    assert_share(passed[passed[:, 1:].all(1), 0], p.item(), p["mc_error"].item())


def test_contours_hold_their_share(fading_fit, maxima):
    coverage = msp.return_level_contours(fading_fit, SITES[:2], 40, AT, random_seed=2)
    runs = maxima.reset_coords(drop=True).coarsen(block=40).max()
    first, second = (runs.sel(site=site, drop=True) for site in SITES[:2])
    found = coverage.interp(first=first, second=second).fillna(1)
    for p in (0.5, 0.9):
        assert_share(found.values <= p, p, 0.003)


def test_days_have_the_fitted_maxima_and_their_own_margins(fading_fit):
    days = msp.simulate(fading_fit, 2500, AT, sites=SITES[:2], daily=True, random_seed=3)
    own = msp.return_level(fading_fit, 5, AT, sites=SITES[:2])
    passed = (days > own).groupby("block").sum().values
    assert_share(
        (passed > 0).all(1), msp.exceedance_probability(fading_fit, SITES[:2], own, AT).item()
    )
    for k in (0, 1):
        assert_share(passed[:, 0] > k, stats.binom(121, 1 - 0.8 ** (1 / 121)).sf(k))


def test_draws_whose_weight_is_at_a_bound_are_the_single_parts(demo_fit):
    stable, inverted = (
        msp.BrownResnick(range=150, smoothness=1),
        msp.BrownResnick(range=900, smoothness=1),
    )
    fit = msp.fit_dependence(demo_fit.margins, msp.MaxMixture(stable, msp.Inverted(inverted)))
    draws = fit.params.reset_coords(drop=True).expand_dims(chain=[0], draw=[0, 1])
    draws["weight"] = ("chain", "draw"), [[1.0, 0.0]]
    for sites in (SITES[:2], SITES):
        options = {"simulations": 50_000, "random_seed": 1}
        found = msp.joint_return_level(fit, sites, 50, AT, draws, **options).values[0]
        for level, part in zip(found, (stable, msp.Inverted(inverted)), strict=True):
            alone = msp.fit_dependence(demo_fit.margins, part)
            assert level == pytest.approx(
                msp.joint_return_level(alone, sites, 50, AT, **options).item(), 0.01
            )
