"""The estimator's normal law. Each part of it has a test that fails without that part."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import pymc_msp as msp
from pymc_msp.estimation import normal_law, quiet, structure

pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
# Student's 97.5% point for 50 / 5 degrees of freedom, over the normal one.
STUDENT = 2.228 / 1.960


def maxima_fit(values, **formulas):
    table = pd.DataFrame(values, 1950 + np.arange(len(values))).add_prefix("s")
    return msp.fit_margins(msp.blocks_from_maxima(table), **formulas)


def gumbel(seed, blocks, sites, shared=0.0):
    rng = np.random.default_rng(seed)
    normal = shared**0.5 * rng.normal(size=(blocks, 1))
    normal = normal + (1 - shared) ** 0.5 * rng.normal(size=(blocks, sites))
    return stats.gumbel_r.ppf(stats.norm.cdf(normal), 50, 10)


def test_the_spatial_form_recovers_a_known_covariance():
    rng = np.random.default_rng(0)
    xy, scale = rng.uniform(0, 10, (12, 2)), rng.uniform(1, 5, (12, 2))
    curves = [0.6 * np.exp(-cdist(xy, xy) / 3) + 0.2, np.full((12, 12), 0.1)]
    truth = np.zeros((12, 2, 12, 2))
    for c, curve in enumerate(curves):
        truth[:, c, :, c] = np.where(np.eye(12), 1, curve) * (1 + c)
    unit = np.outer(scale, scale)
    influence = rng.multivariate_normal(np.zeros(24), truth.reshape(24, 24) * unit / 4000, 4000)
    information = np.eye(2) / scale[:, None] ** 2
    got = structure.site_covariance(
        influence.reshape(-1, 12, 2), information, xy, np.ones((4000, 12))
    )
    assert got / unit == pytest.approx(truth.reshape(24, 24), abs=0.06)


def test_sites_share_errors_only_for_the_blocks_that_they_share():
    rng = np.random.default_rng(0)
    seen = (np.arange(4000)[:, None] < 2000) == (np.arange(6) < 3)
    influence = seen * (rng.normal(size=(4000, 1)) + rng.normal(size=(4000, 6))) / 4000**0.5
    got = structure.site_covariance(
        influence[..., None], np.ones((6, 1, 1)), np.zeros((6, 2)), seen
    )
    assert [got[0, 1], got[4, 5], got[0, 5]] == pytest.approx([0.5, 0.5, 0], abs=0.04)


def test_the_design_effect_counts_the_sites_that_move_as_one():
    # Spearman's correlation for normal scores whose own is 0.5.
    wanted = 1 + 9 * 6 / np.pi * np.arcsin(0.25)
    assert quiet.design_effect(gumbel(0, 4000, 10, 0.5)) == pytest.approx(wanted, rel=0.04)


def test_a_quiet_record_gets_the_error_of_the_shape_that_the_model_expects():
    # Twins, so that the network knows no more than one site; and no value in either far tail.
    one = stats.gumbel_r.ppf((np.arange(50) + 3) / 55, 50, 10)
    fit = maxima_fit(np.column_stack([one, one + 5, one + 9]), xi="1").with_correction("jackknife")
    shape = fit.params["xi_Intercept"].item()
    peak = [-shape, fit.params["mu_Intercept"][0], np.exp(fit.params["log_sigma_Intercept"][0])]
    steps = np.diag([1e-3, 1e-2, 1e-2])

    def loglik(at):
        return stats.genextreme.logpdf(one, *at).sum()

    corners = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    hessian = [
        [sum(s * loglik(np.array(peak) + a * i + b * j) for a, b, s in corners) for j in steps]
        for i in steps
    ] / np.outer(2 * steps.diagonal(), 2 * steps.diagonal())
    expected = np.linalg.inv(-hessian)[0, 0] ** 0.5
    assert fit.se["xi_Intercept"] < 0.9 * expected
    ends = msp.interval(fit.normal_draws(20_000, 1).posterior["xi_Intercept"])
    assert (ends["upper"] - ends["lower"]) / 2 == pytest.approx(2.228 * expected, rel=0.03)
    variance = normal_law.margin_law(fit._estimate).covariance[-1, -1]
    assert variance**0.5 == pytest.approx(STUDENT * expected, rel=0.01)


def test_regional_errors_are_the_jackknifes_widened_by_students_law():
    fit = maxima_fit(gumbel(1, 50, 1), xi=0.0)
    exact = fit.with_correction("jackknife")
    law = normal_law.margin_law(normal_law.with_errors(fit._estimate))
    assert law.covariance == pytest.approx(STUDENT**2 * exact.cov.values, rel=1e-3)
    assert (np.diag(exact.cov) > 1.03 * np.diag(fit.cov)).all()


def test_a_site_with_a_low_shape_weighs_no_more_than_the_others():
    estimate = maxima_fit(gumbel(2, 40, 30))._estimate
    at, law = estimate.positions()["xi_Intercept"], normal_law.margin_law(estimate)
    assert estimate.theta[at].std() > 0.1
    assert law.regional[2, at] == pytest.approx(np.full(30, 1 / 30), rel=0.08)


def test_pooling_removes_the_bias_that_all_sites_share():
    # A Gumbel σ from n values is too small by 0.7716 σ / n, and has the variance 0.6079 σ² / n
    # (Hosking 1985). Flat priors leave the estimates where they are.
    fit, name = maxima_fit(gumbel(3, 20, 120), xi=0.0), "log_sigma_Intercept"
    flat, pooled = (
        float(fit.sample(priors, method="laplace", random_seed=1).posterior[name].mean())
        - float(fit.params[name].mean())
        for priors in ({}, {name: msp.Pooled()})
    )
    assert flat == pytest.approx(0, abs=0.003)
    assert pooled == pytest.approx((0.7716 + 0.6079 / 2) / 20, rel=0.2)


def test_a_saved_jackknife_pools_as_it_did(tmp_path):
    fit = maxima_fit(gumbel(4, 30, 6)).with_correction("jackknife")
    fit.save(tmp_path / "fit.nc")
    before, after = (
        each.sample({"xi_Intercept": msp.Pooled()}, method="laplace", draws=50, random_seed=1)
        .posterior["xi_Intercept"]
        .values
        for each in (fit, msp.load(tmp_path / "fit.nc"))
    )
    assert after == pytest.approx(before, abs=1e-5)


def test_the_dependence_follows_the_margins_when_their_bias_is_removed(demo_fit):
    estimate = normal_law.with_errors(demo_fit._estimate)
    law = normal_law.margin_law(estimate.first_step)
    slope = normal_law.dependence_given_margins(estimate, law)[1]
    priors = dict.fromkeys(["log_sigma_Intercept", "xi_Intercept"], msp.Pooled())
    draws = demo_fit.sample(priors, method="laplace", draws=2000, random_seed=1).posterior
    beta = np.empty(estimate.split)
    for name, at in estimate.first_step.positions().items():
        beta[at] = draws[name].mean(("chain", "draw"))
    wanted = (slope @ (estimate.margins.design.inner(beta) - estimate.beta)).item()
    assert float(np.log(draws["range"]).mean()) - estimate.eta.item() == pytest.approx(
        wanted, rel=0.25
    )


def test_contrasts_say_nothing_of_the_regional_errors(demo_fit):
    estimate = demo_fit.margins._estimate
    law = normal_law.margin_law(estimate)
    slopes = np.linalg.solve(
        law.regional @ law.covariance @ law.regional.T, law.regional @ law.covariance
    )
    for k, name in enumerate(["mu_Intercept", "mu_soi", "log_sigma_Intercept", "xi_Intercept"]):
        wanted = np.zeros(len(law.centre))
        wanted[estimate.positions()[name]] = law.size if name.startswith("mu") else 1
        assert slopes[k] == pytest.approx(wanted, abs=1e-8)


def test_california_has_full_rank_and_the_jackknifes_errors(california_fit):
    estimate = normal_law.with_errors(california_fit._estimate)
    law = normal_law.margin_law(estimate.first_step)
    assert np.linalg.matrix_rank(law.covariance) == 164 > np.linalg.matrix_rank(california_fit.cov)
    influence = quiet.guarded_influence(estimate)
    for at in estimate.first_step.positions().values():
        regional = np.linalg.norm(influence[:, at].mean(1))
        assert np.sqrt(law.covariance[at][:, at].mean()) == pytest.approx(1.12 * regional, rel=0.2)
    rest, slope = normal_law.dependence_given_margins(estimate, law)
    total = slope @ law.covariance @ slope.T + rest.covariance
    assert total == pytest.approx(normal_law.dependence_law(estimate).covariance)


def test_mixed_formulas_keep_the_jackknifes_errors(demo_blocks):
    options, blocks = {"mu": "soi + (1 | site)", "xi": "1"}, demo_blocks.isel(site=slice(8))
    for fit in (
        msp.fit_margins(blocks, **options),
        msp.fit_pairwise(blocks, msp.Smith(), **options),
    ):
        estimate = normal_law.with_errors(fit._estimate)
        errors = np.sqrt(np.diag(normal_law.margin_law(estimate).covariance))
        influence = quiet.guarded_influence(estimate)
        ratio = errors / np.linalg.norm(influence, axis=0)
        student = stats.t.ppf(0.975, len(influence) / 5) / 1.96
        assert np.median(ratio[:16]) == pytest.approx((1 + student) / 2, abs=0.1)
        assert ratio[16:] == pytest.approx(student, rel=1e-3)


def test_too_few_blocks_are_refused():
    with pytest.raises(msp.InputError, match="more than 3 blocks; there are 3"):
        estimate = maxima_fit(gumbel(0, 30, 2), xi=0.0)._estimate
        normal_law.margin_law(replace(estimate, blocks=estimate.blocks.isel(block=slice(3))))
