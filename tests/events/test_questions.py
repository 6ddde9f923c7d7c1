import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_msp as msp
from pymc_msp.errors import quietly

SEED = {"random_seed": 1, "simulations": 20_000}


@pytest.fixture(scope="module")
def truth(weather):
    return weather.rain(weather.scores(2500, seed=9))


def test_the_mean_has_the_true_level_and_reduction_factor(storms, truth):
    found = msp.areal_level(storms, [2, 20], **SEED)
    level = np.quantile(truth.mean(2).max(1), [0.5, 0.95])
    own = np.quantile(truth.max(1), [0.5, 0.95])
    np.testing.assert_allclose(found["level"], level, rtol=0.08)
    np.testing.assert_allclose(found["reduction_factor"], level / own, atol=0.035)
    assert found.attrs["within"] == "event" and found["level"].attrs["units"] == "mm"


def test_joint_probabilities_are_the_true_ones(storms, truth):
    own, passed = msp.return_level(storms.margins, 5), truth > np.quantile(truth.max(1), 0.8)
    both = msp.exceedance_probability(storms, ["a", "b"], own, **SEED)
    assert both == pytest.approx(passed[..., :2].all(2).any(1).mean(), rel=0.2)
    counts = msp.exceedance_count(storms, 5, **SEED)
    true = [(passed.sum(2).max(1) >= k).mean() for k in (1, 2, 3)]
    np.testing.assert_allclose(counts[:3], true, rtol=0.2)
    assert both.attrs["within"] == counts.attrs["within"] == "event"


def test_the_questions_agree_with_the_catalogue(storms, catalogue, maxima_of):
    group = catalogue.sel(site=["a", "c", "e"])
    names, weights = list(group["site"].values), xr.DataArray([3, 1, 0], dims="site")
    mean = maxima_of(group.weighted(weights).mean("site")).quantile(0.95)
    assert msp.areal_level(storms, 20, names, [3, 1, 0], **SEED)["level"] == pytest.approx(
        mean, 0.02
    )
    least = maxima_of(group.min("site")).quantile(0.95)
    assert msp.joint_return_level(storms, names, 20, **SEED) == pytest.approx(least, 0.04)
    assert msp.return_period(storms, names, least, **SEED) == pytest.approx(20, 0.15)
    others = group.sel(site="e")[group.sel(site="a") > 50]
    given = msp.conditional_level(storms, "e", [0.9, 0.5], given={"a": 50}, **SEED)
    np.testing.assert_allclose(given, others.quantile([0.1, 0.5]), atol=2)


def test_the_same_week_is_not_the_same_day(weather):
    """One gauge copies the other two days late: their seasons agree, and their days never."""
    rain = weather.rain(weather.scores(40)[..., :1])
    margins = weather.margins(np.concatenate([rain, np.roll(rain, 2, 1)], 2))
    own = msp.return_level(margins, 10)
    day, week = (
        msp.exceedance_count(msp.fit_events(margins, window), level=own, **SEED)[-1]
        for window in (1, 9)
    )
    assert day < 0.003 and week == pytest.approx(0.1, abs=0.02)


def test_equal_sites_are_one_site(weather):
    rain = weather.rain(weather.scores(30)[..., :1])
    fit = msp.fit_events(weather.margins(rain * [1, 2]))
    assert msp.areal_level(fit, 50, **SEED)["reduction_factor"] == pytest.approx(1, abs=0.01)
    alone = msp.areal_level(fit, 50, "a")
    assert alone["level"] == pytest.approx(msp.return_level(fit.margins, 50)[0].item())


def test_spells_of_heat_count_once(weather, heat):
    truth = 25 + 3 * weather.scores(2000, seed=9, memory=0.8)
    found = msp.areal_level(heat, 2, at={"gmst": [0, 1]}, **SEED)["level"]
    own = msp.return_level(heat.margins, 2, {"gmst": [0, 1]}).mean("site")
    gap = np.median(truth.max(1)) - np.median(truth.mean(2).max(1))
    np.testing.assert_allclose(own - found, gap, atol=0.15)


def test_a_trend_is_not_dependence(weather):
    """Independent sites that warm together."""
    gmst = xr.DataArray(np.linspace(0, 3, 40), {"block": 1961 + np.arange(40)})
    values = 25 + weather.scores(40, reach=1e-3)[..., :2] + 2 * gmst.values[:, None, None]
    margins = weather.margins(
        values, "degC", "gmst + (1 | site)", msp.Largest(1), covariates={"gmst": gmst}
    )
    both = msp.exceedance_count(msp.fit_events(margins), 2, **SEED)[-1]
    assert both < 4 * np.log(2) ** 2 / 92


def test_attribution_of_a_shift(heat):
    found = msp.attribution(heat, None, {"period": 5}, {"gmst": 1}, {"gmst": 0.7}, extent=3, **SEED)
    slope = heat.margins.params["mu_gmst"].item()
    assert found["intensity_change"] == pytest.approx(0.3 * slope, rel=0.03)
    assert found["probability_ratio"] > 1.5 and found.attrs["within"] == "event"


def test_minima_mirror_maxima(weather):
    values = 3 * weather.scores(30, memory=0.5)[..., :3]
    hot = msp.fit_events(weather.margins(values, "degC"))
    cold = msp.fit_events(weather.margins(-values, "degC", tail="lower"))

    def answers(fit):
        mean = msp.areal_level(fit, 20, **SEED)["level"]
        return [
            mean,
            msp.joint_return_level(fit, None, 20, **SEED),
            *msp.simulate(fit, 5, random_seed=1)[0],
        ]

    np.testing.assert_allclose(answers(hot), np.negative(answers(cold)))


def test_gaps_hardly_move_the_answer(weather, storms):
    rain, rng = weather.rain(weather.scores(100)), np.random.default_rng(1)
    rain[rng.random(rain.shape) < 0.02] = np.nan
    rain[:50, :, 0] = rain[50:, :, 1] = rain[::4, :, 4] = np.nan
    fit = msp.fit_events(weather.margins(rain))
    with_gaps, whole = (msp.areal_level(f, 10, **SEED)["reduction_factor"] for f in (fit, storms))
    assert with_gaps == pytest.approx(whole.item(), abs=0.025)


def test_draws_carry_both_errors(storms, storm_draws):
    found = msp.areal_level(storms, 50, draws=storm_draws, random_seed=1)
    assert found["level"].dims == ("chain", "draw")
    own = msp.return_level(storms.margins, 50, draws=storm_draws).mean("site")
    assert np.corrcoef(own[0], found["level"][0])[0, 1] > 0.7
    noise = float((found["level_mc_error"] / found["level"]).mean())
    assert found["reduction_factor"].std() > 2 * noise
    assert list(msp.interval(found)["quantity"]) == ["level", "reduction_factor"]


def test_weights_lean_towards_the_blocks_that_moved_the_margins(storms):
    draws = storms.normal_draws(60, random_seed=2).posterior
    record = storms.margins.blocks["maxima"].mean("site").argmax("block")
    weight = draws["block_weight"].isel(block=record)
    assert np.corrcoef(weight[0], draws["xi_Intercept"][0])[0, 1] > 0.15


def test_the_bootstrap_is_as_wide_as_the_jackknife(storms):
    shape = storms.bootstrap(12, random_seed=1).posterior["xi_Intercept"]
    assert shape.mean() == pytest.approx(storms.params["xi_Intercept"].item())
    assert shape.std() >= storms.margins.with_correction("jackknife").se["xi_Intercept"]


def test_draws_of_another_fit_are_refused(storm_draws, weather):
    other = msp.fit_events(weather.margins(weather.rain(weather.scores(20))))
    with pytest.raises(msp.InputError, match="not this fit's"):
        msp.areal_level(other, 10, draws=storm_draws)


@pytest.mark.parametrize(
    "weights",
    [
        {"b": 1, "a": 3},
        pd.Series({"a": 30.0, "b": 10.0}),
        xr.DataArray([3, 1], {"site": ["a", "b"]}),
    ],
)
def test_weights_name_their_sites(storms, weights):
    found = msp.areal_level(storms, 10, weights=weights, **SEED)
    listed = msp.areal_level(storms, 10, ["a", "b"], [0.75, 0.25], **SEED)
    assert found["level"] == pytest.approx(listed["level"].item(), rel=0.01)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"weights": [1, 2]}, "each of the 6 sites"),
        ({"weights": {"a": 1, "b": -1}}, "not negative"),
        ({"weights": {"a": 1, "b": np.nan}}, "finite"),
        ({"weights": {"a": 1}, "sites": ["a", "b"]}, "no value for b"),
        ({"sites": ["a", "z"]}, "got z"),
        ({"sites": ["a", "a"]}, "twice"),
        ({"simulations": 10**9}, "simulations must be"),
        ({"at": {"soi": 1}}, "do not use"),
    ],
)
def test_a_bad_question_is_refused(storms, options, words):
    with pytest.raises(msp.InputError, match=words):
        msp.areal_level(storms, 10, **options)


def test_a_fit_of_seasons_has_no_areal_level(storms):
    with pytest.raises(msp.InputError, match="fit_events"):
        msp.areal_level(storms.margins, 10)


@pytest.fixture(scope="module")
def compound(weather):
    """Rain, and cold that comes with it, in records that differ in length."""
    scores = weather.scores(40)[..., :2]
    cold = 5 - 2 * (0.9 * scores + 0.44 * weather.scores(40, seed=1)[..., :2])
    fits = (
        weather.margins(weather.rain(scores)),
        weather.margins(cold[5:], "degC", tail="lower", first=1966),
    )
    return msp.fit_events(dict(zip(("rain", "cold"), fits, strict=True)))


def test_two_variables_keep_their_own_units_and_tails(compound, maxima_of):
    assert compound.sites == ["rain:a", "rain:b", "cold:a", "cold:b"]
    catalogue = msp.simulate(compound, 4000, random_seed=1)
    assert list(catalogue["units"]) == ["mm", "mm", "degC", "degC"]
    rain, cold = (msp.return_level(compound.margins[n], 5)[0].item() for n in ("rain", "cold"))
    a, b = catalogue.sel(site="rain:a", drop=True), catalogue.sel(site="cold:a", drop=True)
    assert maxima_of(b < cold).mean() == pytest.approx(0.2, abs=0.01) and a.min() == 0
    levels = {"rain:a": rain, "cold:a": cold}
    both = msp.exceedance_probability(compound, list(levels), levels, **SEED)
    assert both == pytest.approx(maxima_of((a > rain) & (b < cold)).mean(), rel=0.2)
    assert 0.05 < both < 0.14


def test_two_variables_take_draws(compound):
    with quietly():
        draws = compound.normal_draws(5, random_seed=1)
        assert msp.exceedance_count(compound, 5, draws=draws).shape == (1, 5, 4)
    assert (msp.areal_level(compound, 10, "cold", draws=draws)["level"] < 2).all()
    assert "cold:xi_Intercept" in compound.summary().index
    with pytest.raises(msp.InputError, match="one variable"):
        msp.areal_level(compound, 10)
    with pytest.raises(msp.InputError, match="share one level"):
        msp.exceedance_probability(compound, None, 3)
