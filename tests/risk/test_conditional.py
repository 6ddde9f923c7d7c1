"""Conditional levels, conditional simulation and concurrence, as a user asks for them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_msp as msp

AT, GIVEN = {"soi": 0}, {"SIM02": 70, "SIM06": 60}


@pytest.mark.parametrize("given", [{"SIM02": 70}, GIVEN], ids=["closed", "simulated"])
def test_conditional_levels_match_counting(demo_fit, fading_fit, given):
    for fit in (demo_fit, fading_fit):
        found = msp.conditional_level(fit, "SIM01", [0.5, 0.1], AT, given=given, random_seed=1)
        y = msp.simulate(fit, 200_000, AT, sites=["SIM01", *given], random_seed=2).values
        kept = y[(y[:, 1:] > list(given.values())).all(1), 0]
        for p, level in zip((0.5, 0.1), found.values, strict=True):
            assert (kept > level).mean() == pytest.approx(p, abs=5 * np.sqrt(p / len(kept)))


@pytest.mark.slow
def test_the_error_of_a_conditional_level_is_its_spread(fading_fit):
    options = {"given": GIVEN, "simulations": 2000}
    runs = [
        msp.conditional_level(fading_fit, "SIM01", 0.2, AT, **options, random_seed=s)
        for s in range(40)
    ]
    assert np.std(runs) / np.mean([run["mc_error"] for run in runs]) == pytest.approx(1, abs=0.4)


def test_lists_of_levels_draws_and_minima(demo_fit, demo_draws, minima_fit):
    found = msp.conditional_level(demo_fit, "SIM01", 0.1, AT, demo_draws, given={"SIM02": [50, 90]})
    assert found.dims == ("chain", "draw", "level") and found["level"].values.tolist() == [50, 90]
    level = {"SIM01": found.sel(level=90), "SIM02": 90}
    back = msp.exceedance_probability(demo_fit, "SIM01", level, AT, demo_draws, given="SIM02")
    np.testing.assert_allclose(back, 0.1)
    low = msp.conditional_level(minima_fit, "SIM01", 0.1, AT, given={"SIM02": -90})
    assert low == pytest.approx(
        -msp.conditional_level(demo_fit, "SIM01", 0.1, AT, given={"SIM02": 90})
    )


def test_a_dict_of_lists_gives_a_result_for_each_level(demo_fit):
    def chance(first, second):
        level = {"SIM01": first, "SIM02": second}
        return msp.exceedance_probability(demo_fit, list(level), level, AT)

    found = chance(67, [50, 75, 100])
    assert found.sel(level=75).item() == chance(67, 75).item() and found.shape == (3,)
    assert chance([60, 70], [50, 75]).values.tolist() == [chance(60, 50), chance(70, 75)]
    with pytest.raises(msp.InputError, match="need one length; got 2, 3"):
        chance([60, 70], [50, 75, 100])


def test_fields_given_a_station_follow_the_law_of_the_pair(demo_fit, minima_fit):
    at = {"soi": [-2, 2]}
    found = msp.simulate(demo_fit, 3000, at, given={"SIM02": 90}, random_seed=1)
    assert (found.sel(site="SIM02") == 90).all()
    for soi in at["soi"]:
        y = found.sel(site="SIM01", soi=soi).reset_coords(drop=True).rename(block="field")
        pair, levels = ["SIM01", "SIM02"], [{"SIM01": y, "SIM02": v} for v in (89.99, 90.01)]
        both, one = (
            np.subtract(*(msp.exceedance_probability(demo_fit, s, v, {"soi": soi}) for v in levels))
            for s in (pair, "SIM02")
        )
        assert stats.kstest(both / one, "uniform").pvalue > 1e-4
    low = msp.simulate(minima_fit, 3000, at, given={"SIM02": -90}, random_seed=1)
    np.testing.assert_allclose(low, -found, rtol=1e-4)


def test_given_values_hold_for_days_draws_and_unlisted_sites(fading_fit):
    days = msp.simulate(fading_fit, 3, given=GIVEN, daily=True, random_seed=1)
    np.testing.assert_allclose(days.sel(site=list(GIVEN)).groupby("block").max(), [[70, 60]] * 3)
    draws = fading_fit.normal_draws(3, random_seed=1)
    found = msp.simulate(fading_fit, 4, AT, draws, given=pd.Series(GIVEN), random_seed=1)
    assert (found.posterior_predictive["maxima"].sel(site="SIM06") == 60).all()
    assert msp.simulate(fading_fit, 4, AT, given=GIVEN, sites=["SIM01"]).shape == (4, 1)


def test_a_grid_passes_through_a_given_station(regional_fit):
    station = regional_fit.blocks.sel(site="SIM02")
    x, y, height = (station[name].item() for name in ("x", "y", "elevation_m"))
    grid = xr.Dataset({"elevation_m": height}, {"y": [y, y + 1], "x": x + np.array([0, 1, 5000])})
    found = msp.simulate(regional_fit, 2000, AT, given={"SIM02": 150}, points=grid, random_seed=1)
    np.testing.assert_allclose(found[:, 0, 0], 150)
    assert abs(found[:, 1, 1].median() - 150) < 5
    free = msp.simulate(regional_fit, 2000, AT, points=grid, random_seed=2)
    assert stats.ks_2samp(found[:, 0, 2], free[:, 0, 2]).pvalue > 1e-4


def test_refusals(demo_fit):
    many = dict.fromkeys(demo_fit.blocks["site"].values[:11], 50)
    for call, message in (
        (lambda: msp.simulate(demo_fit, given=many), "at most 10 sites"),
        (lambda: msp.simulate(demo_fit, given={"SIM01": -500}), "SIM01 is outside the range"),
        (lambda: msp.simulate(demo_fit, given={"SIM01": [50, 60]}), "one value for each"),
        (lambda: msp.simulate(demo_fit, given={"SIM01": np.nan}), "missing values"),
        (lambda: msp.simulate(demo_fit, given={"nowhere": 50}), "got nowhere"),
        (lambda: msp.simulate(demo_fit, given=["SIM01"]), "given must be like"),
        (lambda: msp.conditional_level(demo_fit, "SIM02", 0.1, given=GIVEN), "not among given"),
        (lambda: msp.conditional_level(demo_fit, "SIM01", 10, given=GIVEN), "between 0 and 1"),
    ):
        with pytest.raises(msp.InputError, match=message):
            call()


def test_an_impossible_condition_is_nan(demo_fit):
    with pytest.warns(msp.MspWarning, match="1 of 2 values"):
        found = msp.conditional_level(demo_fit, "SIM01", 0.1, AT, given={"SIM02": [70, np.inf]})
    assert np.isnan(found).values.tolist() == [False, True]


def test_concurrence_meets_its_closed_forms(demo_fit):
    """Dombry, Ribatet and Stoev (2018): it is Kendall's τ, and has an integral for Hüsler–Reiss."""
    found = msp.concurrence_probability(demo_fit, "SIM01")
    z = msp.simulate(demo_fit, 20_000, AT, random_seed=1).values
    taus = [stats.kendalltau(z[:, 0], column).statistic for column in z.T]
    np.testing.assert_allclose(found, taus, atol=0.02)
    xy = np.column_stack([demo_fit.blocks["x"], demo_fit.blocks["y"]])
    a = 2 * stats.norm.ppf(demo_fit.family.extremal_coefficient(xy[1:2] - xy[:1]).item() / 2)
    cdf = stats.norm.cdf
    exact = stats.norm.expect(
        lambda n: 1 / (cdf(n) + np.exp(a * a / 2 - a * n) * cdf(a - n)), lb=-9, ub=9
    )
    assert found[1] == pytest.approx(exact, abs=1e-5)


def test_concurrence_on_a_masked_grid_and_for_draws(regional_fit):
    grid = xr.Dataset(
        {"elevation_m": (("y", "x"), [[100, np.nan, 100]])}, {"y": [0], "x": [0, 40, 900]}
    )
    draws = regional_fit.normal_draws(5, random_seed=1)
    found = msp.concurrence_probability(regional_fit, "SIM01", draws, points=grid)
    assert found.dims == ("chain", "draw", "y", "x") and found[..., 1].isnull().all()
    order = np.argsort(draws.posterior["range"].values[0])
    assert (np.diff(found.values[0, order, 0, 0]) > 0).all()


def test_concurrence_of_long_records_where_dependence_fades(fading_fit):
    found = msp.concurrence_probability(fading_fit, "SIM01")
    assert found[0] == pytest.approx(1)
    if isinstance(fading_fit.family, msp.Inverted):
        np.testing.assert_allclose(found[1:], 0, atol=1e-4)
        return
    # The limit of a mixture has independent sites in place of its inverted part.
    xy = np.column_stack([fading_fit.blocks["x"], fading_fit.blocks["y"]])[:2]
    limit = msp.MaxMixture(fading_fit.family.a, msp.Smith(cov=1e-6), 0.4).simulate(xy, 40_000, 1)
    assert found[1] == pytest.approx(
        stats.kendalltau(limit[:, 0], limit[:, 1]).statistic, abs=0.015
    )
