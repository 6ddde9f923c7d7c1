"""Conditional fields: against the closed form of a pair, and averaged over what they are given."""

import numpy as np
import pytest
from scipy import stats

import pymc_msp as msp

COORDS = np.array([[0, 0], [1, 0.2], [0.3, 1.2], [0.5, 0.4], [2, 1.5]])
BROWN, STUDENT = msp.BrownResnick(range=1.5, smoothness=1.3), msp.ExtremalT(range=4, df=3.5)
FAMILIES = [
    BROWN,
    STUDENT,
    msp.Schlather("cauchy", range=1),
    msp.Inverted(BROWN),
    msp.MaxMixture(STUDENT, msp.Inverted(BROWN), 0.4),
]
each_family = pytest.mark.parametrize("family", FAMILIES, ids=lambda f: type(f).__name__)


@pytest.mark.parametrize("family", [*FAMILIES, msp.Smith(cov=1)], ids=lambda f: type(f).__name__)
@pytest.mark.parametrize("given", [0.6, 30.0])
def test_given_one_site_another_follows_the_slope_of_their_distribution_function(family, given):
    rng, field, n = np.random.default_rng(1), family.field(COORDS), 4000
    law, rate = family.pair_law(COORDS[3:4] - COORDS[1:2], family.numbers()), 1 / given
    for z in (
        field.conditional(np.array([1]), np.array([given]), n, rng),
        field.anchored(np.full(n, 1), np.full(n, given), rng),
    ):
        np.testing.assert_allclose(z[:, 1], given)
        low, high = (law.either(rate * (1 + h), 1 / z[:, 3]) for h in (-1e-5, 1e-5))
        assert stats.kstest((high - low) / (2e-5 * rate) * np.exp(rate), "uniform").pvalue > 1e-4


def ranks_of_the_truth(family, fields, given_by=None):
    """Where an unconditional field's own values fall among fields given three of its sites."""
    rng, sites, each = np.random.default_rng(2), np.arange(3), 19
    field, ranks = (given_by or family).field(COORDS), []
    for truth in family.simulate(COORDS, fields, rng):
        z = np.vstack([truth, field.conditional(sites, truth[:3], each, rng)])
        np.testing.assert_allclose(z[:, :3], np.tile(truth[:3], (each + 1, 1)))
        summaries = np.column_stack([z[:, 3:], z[:, 3] / z[:, 4]])
        ranks.append((summaries[1:] < summaries[0]).sum(0))
    return min(
        stats.chisquare(np.bincount(r // 2, minlength=10)).pvalue for r in np.transpose(ranks)
    )


@each_family
@pytest.mark.parametrize("fields", [40, pytest.param(3000, marks=pytest.mark.slow)])
def test_averaged_over_the_given_values_fields_have_the_unconditional_law(family, fields):
    assert ranks_of_the_truth(family, fields) > 1e-4


def test_those_ranks_catch_a_wrong_range():
    assert ranks_of_the_truth(BROWN, 100, msp.BrownResnick(range=5, smoothness=1.3)) < 1e-4


@each_family
def test_given_two_sites_fields_match_those_that_happened_to_come_near(family):
    z, given = family.simulate(COORDS[[0, 1, 3]], 600_000, 3), np.array([1.0, 2.0])
    near = z[(abs(np.log(z[:, :2] / given)) < 0.08).all(1), 2]
    field = family.field(COORDS[[0, 1, 3]])
    drawn = field.conditional(np.arange(2), given, 4000, np.random.default_rng(4))[:, 2]
    assert len(near) > 1000 and stats.ks_2samp(near, drawn).pvalue > 1e-4


def test_smiths_storms_cannot_pass_through_many_values():
    with pytest.raises(msp.InputError, match="fix the others"):
        msp.Smith(cov=1).field(COORDS).conditional(
            np.arange(4), np.ones(4), 1, np.random.default_rng(1)
        )
