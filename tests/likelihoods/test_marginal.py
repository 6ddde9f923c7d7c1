"""The marginal law, against SciPy's distributions and its own integral."""

import numpy as np
import pytest
from scipy import integrate, stats

from pymc_msp.likelihoods.marginal import Marginal

SHAPES = [-0.3, -1e-12, 0.0, 0.2]
KINDS = [
    {},
    {"open_from": 3.0},
    {"zero": 0.25},
    {"zero": 0.0},
    {"zero": 0.25, "open_from": 3.0},
    {"zero": 0.25, "negated": True, "open_from": 3.0},
]


def law_of(xi, **kind):
    return Marginal(-5.0 if kind.get("negated") else 5.0, 2.0, xi, **kind)


@pytest.mark.parametrize("xi", SHAPES)
def test_the_plain_law_is_the_gev(xi):
    law, gev, y = law_of(xi), stats.genextreme(-xi, 5, 2), np.linspace(-6, 30, 37)
    np.testing.assert_allclose(law.survival(y), gev.sf(y), rtol=1e-9)
    np.testing.assert_allclose(law.log_density(y), gev.logpdf(y), rtol=1e-9)
    np.testing.assert_allclose(law.level([0.9, 0.01, 1e-9]), gev.isf([0.9, 0.01, 1e-9]))


def test_infinite_arguments_give_the_ends_of_the_support():
    law = law_of(np.array([[-0.25], [0.0], [0.25]]))
    ends = [[-np.inf, 13], [-np.inf, np.inf], [-3, np.inf]]
    np.testing.assert_allclose(law.from_log_frechet([-np.inf, np.inf]), ends)
    np.testing.assert_array_equal(law.survival([-np.inf, np.inf]), [[1, 0]] * 3)


def test_an_open_tail_is_the_gumbel_with_the_same_value_and_density():
    law, gev = law_of(-0.3, open_from=3.0), stats.genextreme(0.3, 5, 2)
    joint = gev.isf(1 / 3)
    scale = stats.gumbel_r.pdf(stats.gumbel_r.isf(1 / 3)) / gev.pdf(joint)
    gumbel = stats.gumbel_r(joint - scale * stats.gumbel_r.isf(1 / 3), scale)
    above, below = joint + np.array([0.1, 3, 40]), joint - np.array([0.1, 3])
    np.testing.assert_allclose(law.survival(above), gumbel.sf(above))
    np.testing.assert_allclose(law.log_density(above), gumbel.logpdf(above))
    np.testing.assert_allclose(law.survival(below), gev.sf(below))


def test_opening_leaves_a_heavy_tail_alone_and_no_value_impossible():
    chances = [0.99, 0.5, 1e-4]
    np.testing.assert_array_equal(
        law_of(0.2, open_from=3.0).level(chances), law_of(0.2).level(chances)
    )
    law = law_of(np.array([[-0.3], [0.2]]), open_from=3.0)
    assert np.isfinite(law.log_density([-8.0, 50.0])).all()


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("xi", [-0.3, 0.2])
def test_level_survival_and_density_agree(xi, kind):
    law, chances = law_of(xi, **kind), np.array([0.7, 0.6, 0.5] if "zero" in kind else [0.9, 1e-4])
    levels = law.level(chances)
    np.testing.assert_allclose(law.survival(levels), chances)
    mass = integrate.quad(lambda y: np.exp(law.log_density(y)), levels[0], levels[-1])[0]
    assert mass == pytest.approx(chances[0] - chances[-1], rel=1e-6)


def test_years_without_flow_make_a_mixture():
    law, gev = law_of(0.1, zero=0.25), stats.genextreme(-0.1, 5, 2)
    assert law.level(0.01) == pytest.approx(gev.isf(0.01 / 0.75))
    assert law.level(0.8) == 0
    assert law.survival([-1, 0]) == pytest.approx([1, 0.75 * gev.sf(0)])
    assert np.exp(law.log_density([-1, 0])) == pytest.approx([0, 0.25 + 0.75 * gev.cdf(0)])


def test_low_flows_stop_at_zero():
    law, gev = law_of(-0.1, zero=0.25, negated=True), stats.genextreme(0.1, -5, 2)
    assert law.level(0.5) == pytest.approx(gev.isf(0.25 / 0.75))
    assert law.level(0.1) == 0
    assert law_of(-0.8, zero=0.25, negated=True).level(0.1) == 0  # whose GEV ends short of zero
    dry = 0.25 + 0.75 * gev.sf(0)
    assert law.survival([0, 1]) == pytest.approx([dry, 0])
    assert np.exp(law.log_density([0, 1])) == pytest.approx([dry, 0])


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_unknown_parameters_give_nan(kind):
    law = Marginal(np.array([np.nan, 1, 1]), np.array([1, -1, 1]), np.array([0, 0, np.nan]), **kind)
    for y in (-1.0, 0.0, 1.0):
        assert np.isnan([law.survival(y), law.log_density(y), law.level(0.9), law.level(0.1)]).all()


def test_a_law_is_indexed_like_an_array():
    law = Marginal(np.arange(6.0).reshape(2, 3), 1.0, np.array([-0.1, 0, 0.1]), 3.0, 0.2)
    np.testing.assert_array_equal(law[1, ::2].level(0.1), law.level(0.1)[1, ::2])
    assert law.reshape(-1).shape == (6,)
