"""The simulated measures against closed forms, and against counting in exact fields."""

import mpmath
import numpy as np
import pytest
from scipy import stats

import pymc_msp as msp
from pymc_msp.likelihoods.max_stable import HuslerReissLaw
from pymc_msp.risk.importance import sampled_law
from pymc_msp.risk.laws import PairLaw
from pymc_msp.risk.process import Process

COORDS = np.array([[0, 0], [0.6, 0.2], [1, 1], [-1, 0.5], [0, 0]])
FAMILIES = [
    msp.Smith(cov11=2, cov12=0.8, cov22=1),
    msp.Schlather("cauchy", range=2),
    msp.GeometricGaussian(range=6, variance=9),
    msp.BrownResnick(range=1.5, smoothness=1.3, geometry="anisotropic", angle=0.7, ratio=0.4),
    msp.ExtremalT(range=4, df=3.5),
]
FADING = [
    msp.Inverted(FAMILIES[3]),
    msp.Inverted(FAMILIES[4]),
    msp.MaxMixture(FAMILIES[1], msp.Inverted(FAMILIES[2]), 0.4),
    msp.MaxMixture(FAMILIES[0], FAMILIES[4], 0.7),
]
each_family = pytest.mark.parametrize("family", FAMILIES + FADING, ids=lambda f: type(f).__name__)


def process(family, coords):
    return Process(family, coords, {k: np.array([v]) for k, v in family.numbers().items()}, ())


@each_family
def test_simulation_matches_the_closed_form_down_to_one_in_a_million(family):
    rates = np.array([[1e-6, 2e-6], [0.02, 0.02], [3, 0.01], [1, 2], [np.inf, 0.1], [0, 0.1]])
    pair = process(family, COORDS[:2])
    exact, sampled = PairLaw(pair.pair()), sampled_law(pair.field(0), 20_000, 1)
    for event in ("all", "any", "count"):
        found, truth = getattr(sampled, event)(rates), getattr(exact, event)(rates).value
        assert (np.abs(found.value - truth) <= 4.5 * found.error + 1e-12).all(), event
        if family in FAMILIES:
            assert (found.error[:2] < 0.02 * truth[:2]).all(), event
        else:
            assert (found.error[1] < 0.04 * truth[1]).all(), event
            assert (found.error[0] < 0.1 * truth[0]).all() or event == "count"


@each_family
def test_five_sites_match_counting(family):
    n, rates = 60_000, np.array([[0.05] * 5, [0.8] * 5, [0.1, 2, 0.3, 0.5, 0.2]])
    exceeding = (family.simulate(COORDS, n, random_seed=1) * rates[:, None] > 1).sum(-1)
    counted = (exceeding[..., None] >= np.arange(1, 6)).mean(1)
    law = sampled_law(process(family, COORDS).field(0), 20_000, 2)
    for found, p in (
        (law.count(rates), counted),
        (law.any(rates), counted[:, 0]),
        (law.all(rates), counted[:, -1]),
    ):
        assert (np.abs(found.value - p) < 4.5 * np.sqrt(found.error**2 + p * (1 - p) / n)).all()


@pytest.mark.slow
@pytest.mark.parametrize("event", ["all", "any", "count"])
@pytest.mark.parametrize("family", [FAMILIES[2], FADING[2]], ids=["max-stable", "mixture"])
def test_reported_errors_are_the_spread_between_seeds(family, event):
    field, rates = process(family, COORDS).field(0), np.array([[0.02] * 5, [0.4] * 5])
    runs = [getattr(sampled_law(field, 500, seed), event)(rates) for seed in range(300)]
    ratio = np.std([r.value for r in runs], 0) / np.sqrt(np.mean([r.error**2 for r in runs], 0))
    np.testing.assert_allclose(ratio, 1, atol=0.18)


def test_independent_sites_give_binomial_counts():
    law = sampled_law(process(msp.Smith(cov=1e-4), COORDS[:4]).field(0), 20_000, 1)
    rates, truth = np.full((1, 4), -np.log(0.8)), stats.binom(4, 0.2).sf(np.arange(4))
    found, every = law.count(rates), law.all(rates)
    assert (np.abs(found.value - truth) <= 4 * found.error + 1e-12).all()
    assert abs(every.value - truth[-1]) <= 4 * every.error


def test_a_tiny_joint_probability_keeps_its_digits():
    with mpmath.workdps(50):
        e, a = mpmath.mpf("1e-9"), 6
        truth = float(1 - 2 * mpmath.exp(-e) + mpmath.exp(-2 * e * mpmath.ncdf(a / 2)))
    law = PairLaw(HuslerReissLaw(np.array([6.0])))
    assert law.all(np.full((1, 2), 1e-9)).value.item() == pytest.approx(truth, rel=1e-9, abs=0)
