"""The event's own year: included, left out, or allowed for as the trigger."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import pymc_msp as msp
from pymc_msp.climate.summary import in_a_sentence

YEARS = range(1950, 2020)
GMST = pd.Series(np.linspace(0, 1, 70), YEARS)
NOW, THEN, EVENT = {"gmst": 1.0}, {"gmst": 0.0}, {"block": 2019}
pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")


def fitted(maxima, **options):
    covariates = {"gmst": GMST[maxima.index]}
    blocks = msp.blocks_from_maxima(maxima, units="degC", covariates=covariates, **options)
    return msp.fit_margins(blocks, mu="1 + gmst")


@pytest.fixture(scope="module")
def maxima():
    values = 30 + 2 * GMST + stats.genextreme(0.1).rvs(70, np.random.default_rng(1))
    return values.where(values.index < 2019, values.max() + 1.5)


def test_leaving_out_is_a_fit_to_the_other_years(maxima):
    fit, other = (fitted(m).with_correction().with_tail("open") for m in (maxima, maxima[:-1]))
    found = msp.attribution(fit, None, EVENT, NOW, THEN, 50, own_block="exclude", random_seed=1)
    draws = other.normal_draws(50, random_seed=1)
    same = msp.attribution(other, None, maxima[2019], NOW, THEN, draws)
    np.testing.assert_allclose(found["probability_ratio"], same["probability_ratio"], rtol=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_trigger_maximises_the_conditional_likelihood(maxima, sign):
    level = maxima[2019] - 1

    def misfit(p):
        law = stats.genextreme(p[3], p[0] + p[1] * GMST.values, np.exp(p[2]))
        return law.logcdf(level)[:-1].sum() + law.logsf(level)[-1] - law.logpdf(maxima).sum()

    best = optimize.minimize(misfit, [30, 2, 0, 0.05], method="Nelder-Mead").x
    period = 1 / stats.genextreme(best[3], best[0] + best[1], np.exp(best[2])).sf(maxima[2019])
    fit = fitted(sign * maxima, tail="upper" if sign > 0 else "lower")
    options = {"own_block": "trigger", "trigger": sign * level, "random_seed": 1}
    found = msp.attribution(fit, None, EVENT, NOW, THEN, **options)
    assert found["factual_period"].dims == ("site",)
    assert found["factual_period"].item() == pytest.approx(period, rel=0.01)
    assert found["intensity_change"].item() == pytest.approx(sign * best[1], abs=0.01)


def test_draws_given_the_trigger(maxima):
    fit = fitted(maxima)
    found = msp.attribution(fit, None, EVENT, NOW, THEN, 1000, own_block="trigger", random_seed=1)
    best = msp.attribution(fit, None, EVENT, NOW, THEN, own_block="trigger")["factual_period"]
    assert found["factual_period"].median() == pytest.approx(best.item(), rel=0.3)
    assert found["intensity_change"].std() == pytest.approx(fit.se["mu_gmst"].item(), rel=0.35)
    assert found.attrs["own_block"] == "trigger"


@pytest.mark.parametrize(
    ("event", "options", "message"),
    [
        ({"block": 2018}, {"own_block": "trigger"}, "broke no record, so give trigger="),
        (EVENT, {"own_block": "trigger", "trigger": 99}, "was not passed in 2019"),
        (EVENT, {"trigger": 30}, "goes with own_block"),
        (EVENT, {"own_block": "drop"}, "must be 'include'"),
        (35, {"own_block": "exclude"}, "name the block"),
        (EVENT, {"own_block": "exclude", "extent": "all"}, "margins alone"),
    ],
)
def test_refusals(maxima, event, options, message):
    with pytest.raises(msp.InputError, match=message):
        msp.attribution(fitted(maxima), None, event, NOW, THEN, **options)


def test_a_trigger_needs_one_series(heat_fit):
    with pytest.raises(msp.InputError, match="regional_mean"):
        msp.attribution(heat_fit, "a", EVENT, NOW, THEN, own_block="trigger")


def test_a_model_takes_the_observed_return_period(maxima, heat_fit):
    seen = msp.attribution(fitted(maxima), None, EVENT, NOW, THEN)
    model = msp.attribution(heat_fit, "a", seen, NOW, THEN)
    assert model["factual_period"].item() == pytest.approx(seen["factual_period"].item())
    with pytest.raises(msp.InputError, match="for one site"):
        msp.attribution(heat_fit, "a", msp.attribution(heat_fit, None, 33, NOW, THEN), NOW, THEN)


@pytest.mark.parametrize(
    ("ratios", "units", "words"),
    [
        ([6.6, 63, np.inf], "degC", "about 60 times as likely (at least 7), and 4.1 °C hotter"),
        ([12, np.inf, np.inf], "K", "over 1,000 times as likely (at least 12), and 4.1 °C hotter"),
        ([0.01, 0.1, 0.4], "mm", "about 10 times rarer (at least 2.5), and 4% higher"),
        (
            [0.3, 1, 4.8],
            "mm",
            "no clear change in likelihood (0.3 to 4.8 times as likely), and 4% higher",
        ),
    ],
)
def test_the_answer_in_words(heat_fit, ratios, units, words):
    found = msp.attribution(heat_fit, None, 33, NOW, THEN, 30, random_seed=1)
    found["probability_ratio"][:] = np.repeat(ratios, 10)[:, None]
    found["intensity_change"][:] = found["intensity_change_percent"][:] = 4.1
    assert in_a_sentence(found.assign_attrs(units=units)) == words


def test_the_trigger_does_not_depend_on_the_covariates_origin(maxima):
    def period(origin):
        blocks = msp.blocks_from_maxima(maxima, covariates={"gmst": GMST + origin})
        climates = {"gmst": 1 + origin}, {"gmst": origin}
        fit = msp.fit_margins(blocks, scaling="gmst")
        return msp.attribution(fit, None, EVENT, *climates, own_block="trigger")["factual_period"]

    assert period(287).item() == pytest.approx(period(0).item(), rel=0.03)
