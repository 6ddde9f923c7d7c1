import joblib
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_msp as msp

AT, N = {"soi": 0.5}, 100_000
LEVELS = {"SIM01": 60.0, "SIM02": 70.0, "SIM06": 55.0, "SIM11": 90.0}
A, B, C, D = LEVELS


@pytest.fixture(scope="module")
def exceeds(demo_fit):
    maxima = msp.simulate(demo_fit, N, AT, sites=list(LEVELS), random_seed=1).to_pandas()
    return maxima > list(LEVELS.values())


def assert_near(found, outcomes):
    p = np.asarray(outcomes.mean())
    error = np.sqrt(p * (1 - p) / len(outcomes) + getattr(found, "mc_error", 0) ** 2)
    assert (abs(found - p) < 4 * error).all()


@pytest.mark.parametrize(
    ("sites", "event", "given"),
    [
        ([A, B], "all", None),
        ([D, A], "any", None),
        ([A, B, C, D], "all", None),
        ([A, B, D], "any", None),
        ([B, A], "each", None),
        ([A], "all", [B]),
        ([C, A], "each", [B]),
        ([A, D], "each", [B, C]),
        ([A, C], "all", [D]),
    ],
)
def test_probabilities_match_counting(demo_fit, exceeds, sites, event, given):
    found = msp.exceedance_probability(
        demo_fit, sites, LEVELS, AT, event=event, given=given, simulations=20_000, random_seed=2
    )
    chosen = exceeds.loc[exceeds[given or []].all(axis=1), sites]
    assert_near(found, chosen if event == "each" else getattr(chosen, event)(axis=1))
    assert ("mc_error" in found.coords) == (found.attrs["method"] == "simulation")


@pytest.mark.parametrize("sites", [[A], [A, B], [A, B, C, D]])
def test_counts_over_fixed_levels_match_counting(demo_fit, exceeds, sites):
    options = {"at": AT, "level": LEVELS, "sites": sites, "simulations": 20_000, "random_seed": 2}
    found = msp.exceedance_count(demo_fit, **options)
    number = exceeds[sites].sum(axis=1)
    assert_near(found, pd.DataFrame({k: number >= k for k in found["count"].values}))
    exactly = msp.exceedance_count(demo_fit, at_least=False, **options)
    assert_near(exactly, pd.DataFrame({k: number == k for k in range(len(sites) + 1)}))
    assert exactly.sum() == pytest.approx(1)


def test_own_levels_need_no_margins(demo_fit):
    options = {"simulations": 5000, "random_seed": 1}
    own = msp.exceedance_count(demo_fit, [10, 50], **options)
    levels = msp.return_level(demo_fit, [10, 50], AT)
    np.testing.assert_allclose(own, msp.exceedance_count(demo_fit, at=AT, level=levels, **options))
    assert (abs(own.sum("count") - 16 / own["period"]) < 4 * own["mc_error"].sum("count")).all()
    known = msp.fit_dependence(demo_fit.frechet, demo_fit.family)
    np.testing.assert_allclose(own, msp.exceedance_count(known, [10, 50], **options))


def test_one_scenarios_levels_under_others_draw_by_draw(demo_fit, posterior):
    levels = msp.return_level(demo_fit, 50, {"soi": 0}, posterior)
    found = msp.return_period(demo_fit, None, levels, {"soi": [0, -2]}, posterior, event="each")
    assert found.dims == ("chain", "draw", "soi", "site") and found.attrs["units"] == "years"
    np.testing.assert_allclose(found.sel(soi=0), 50)
    wetter = (posterior["mu_soi"] < 0).values
    np.testing.assert_array_equal(found.sel(soi=-2) < 50, wetter)


def test_return_period_carries_the_error_of_its_probability(demo_fit):
    question, options = (demo_fit, [A, B, C], [60, 90], AT), {"simulations": 2000, "random_seed": 1}
    p, period = (
        msp.exceedance_probability(*question, **options),
        msp.return_period(*question, **options),
    )
    np.testing.assert_allclose(period * p, 1)
    np.testing.assert_allclose(period["mc_error"] / period, p["mc_error"] / p)


def test_levels_over_their_own_dims_give_a_surface(demo_fit):
    first, second = xr.DataArray([50, 60.0], dims="a"), xr.DataArray([65, 70, 80.0], dims="b")
    levels = xr.concat(xr.broadcast(first, second), "site").assign_coords(site=[A, B])
    found = msp.exceedance_probability(demo_fit, [A, B], levels, AT)
    assert found[1, 1] == pytest.approx(msp.exceedance_probability(demo_fit, [A, B], LEVELS, AT))


@pytest.mark.parametrize("sites", [[A, B], [A, B, C]])
def test_levels_outside_the_support(demo_fit, sites):
    bounded = demo_fit.params.assign(xi_Intercept=lambda p: 0 * p["xi_Intercept"] - 0.3)
    draws, options = bounded.expand_dims(chain=[0], draw=[0]), {"simulations": 100}
    period = msp.return_period(demo_fit, sites, [-1e4, 1e4], AT, draws, **options)
    assert period.values.ravel().tolist() == [1, np.inf]
    with pytest.warns(msp.MspWarning, match="NaN"):
        msp.exceedance_probability(demo_fit, sites[1:], 1e4, AT, draws, given=A, **options)


def test_an_event_too_rare_for_the_sample_is_warned_of(demo_fit):
    apart = msp.fit_dependence(demo_fit.margins, msp.Smith(cov=50))
    with pytest.warns(msp.MspWarning, match="Monte Carlo error above"):
        msp.exceedance_probability(apart, [A, B, D], 250, AT, simulations=200, random_seed=1)


def test_minima_fall_below(demo_fit, minima_fit):
    mirrored = {site: -level for site, level in LEVELS.items()}
    low = msp.exceedance_probability(minima_fit, [A, B], mirrored, AT)
    assert low == pytest.approx(msp.exceedance_probability(demo_fit, [A, B], LEVELS, AT).item())


@pytest.mark.filterwarnings("ignore:Monte Carlo noise")
def test_workers_do_not_change_the_result(demo_fit, demo_draws):
    def count():
        return msp.exceedance_count(demo_fit, 20, draws=demo_draws, sites=[A, B, C], random_seed=1)

    with joblib.parallel_config("threading", n_jobs=2):
        shared_out = count()
    xr.testing.assert_identical(shared_out, count())
    assert shared_out.dims == ("chain", "draw", "count")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"level": {A: 50}}, "no value for SIM02"),
        ({"level": np.nan}, "missing values"),
        ({"level": {A: "wet", B: "dry"}}, "must hold numbers"),
        ({"level": xr.DataArray([50, 60], {"soi": [0, 1]}), "at": {"soi": [0, 2]}}, "labels"),
        ({"given": A}, "other sites"),
        ({"given": C, "event": "any"}, "not with 'any'"),
        ({"event": "most"}, "'each'"),
    ],
)
def test_refusals(demo_fit, change, message):
    with pytest.raises(msp.InputError, match=message):
        msp.exceedance_probability(demo_fit, [A, B], **{"level": 50, "at": AT} | change)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either"),
        ({"period": 50, "level": 80}, "either"),
        ({"period": 50, "at": AT}, "omit at"),
    ],
)
def test_count_refusals(demo_fit, options, message):
    with pytest.raises(msp.InputError, match=message):
        msp.exceedance_count(demo_fit, **options)
