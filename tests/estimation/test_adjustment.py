"""The adjusted likelihoods and the structured covariance, without MCMC."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy.spatial.distance import cdist

import pymc_msp as msp
from pymc_msp.estimation import calibration, structure
from pymc_msp.estimation.structure import widen_regional
from pymc_msp.solvers.information import information_of

PYTHON = pytensor.compile.Mode(linker="py", optimizer=None)


@pytest.fixture(scope="module")
def regional(demo_blocks):
    return msp.fit_margins(demo_blocks, mu="1 + soi", sigma="1", xi="1")


def hessian(function, at, scale):
    steps = np.diag(0.02 * scale)
    corners = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    rows = [
        [sum(s * function(at + a * i + b * j) for a, b, s in corners) for j in steps] for i in steps
    ]
    return np.array(rows) / np.outer(0.04 * scale, 0.04 * scale)


def adjusted(fit, names, adjust):
    theta = pt.dvector()
    value = fit.adjusted_loglik({name: theta[k] for k, name in enumerate(names)}, adjust)
    return pytensor.function([theta], value, mode=PYTHON)


def test_curvature_is_that_of_the_sandwich(regional):
    table = regional.summary()
    at, se = table["estimate"].values, table["se"].values
    implied = np.linalg.inv(-hessian(adjusted(regional, table.index, "curvature"), at, se))
    assert implied / np.outer(se, se) == pytest.approx(
        regional.cov.values / np.outer(se, se), abs=0.03
    )


def test_vertical_magnitude_and_none(regional):
    table = regional.summary()
    at, se = table["estimate"].values, table["se"].values
    with pytest.warns(msp.MspWarning, match="too narrow"):
        plain = adjusted(regional, table.index, "none")
    vertical, magnitude = (adjusted(regional, table.index, k) for k in ("vertical", "magnitude"))
    assert [plain(at), vertical(at)] == pytest.approx([regional.loglik] * 2)
    step = 0.01 * se * [1, -2, 1, 0.5]
    drop = step @ np.linalg.solve(regional.cov, step) / 2
    assert regional.loglik - (vertical(at + step) + vertical(at - step)) / 2 == pytest.approx(
        drop, rel=1e-3
    )
    assert magnitude(at) / plain(at) == pytest.approx(4 / (regional.clic / 2 + regional.loglik))
    short_tail = at - [0, 0, 0, 1]
    assert vertical(short_tail) == plain(short_tail) == -np.inf


def test_under_pooling_the_potential_is_centred_and_curved_as_its_normal_approximation(demo_fit):
    margins, pooled = demo_fit.margins, ["mu_soi", "xi_Intercept"]
    centre, covariance = margins._estimate.adjustment(pooled).gaussian("curvature")
    theta, positions = pt.dvector(), margins._estimate.positions()
    value = margins.adjusted_loglik(
        {name: theta[at] for name, at in positions.items()}, pooled=pooled
    )
    gradient = pytensor.function([theta], pt.grad(value, theta), mode=PYTHON)
    rows = structure.site_means(covariance, 16, 4)
    for row in rows:
        # A move of one standard error in a regional mean, and in all that goes with it.
        move = covariance @ row / np.sqrt(row @ covariance @ row)
        assert [gradient(centre + k * move) @ move for k in (0, 1, -2)] == pytest.approx(
            [0, -1, 2], abs=1e-6
        )


def test_step_two_is_adjusted_to_the_stacked_error(demo_fit):
    at, se = (np.array([float(values["range"])]) for values in (demo_fit.params, demo_fit.se))
    curvature = hessian(adjusted(demo_fit, ["range"], "curvature"), at, se)
    assert (-curvature.item()) ** -0.5 == pytest.approx(se.item(), rel=1e-3)
    with pytest.raises(msp.InputError, match="params names mu_soi, but can name range"):
        demo_fit.adjusted_loglik({"mu_soi": 0.0})


def test_structured_covariance_recovers_a_known_one():
    rng = np.random.default_rng(0)
    xy, scale = rng.uniform(0, 10, (12, 2)), rng.uniform(1, 5, (12, 2))
    curves = [0.6 * np.exp(-cdist(xy, xy) / 3) + 0.2, np.full((12, 12), 0.1)]
    truth = np.zeros((12, 2, 12, 2))
    for c, curve in enumerate(curves):
        truth[:, c, :, c] = np.where(np.eye(12), 1, curve) * (1 + c)
    unit = np.outer(scale, scale)
    influence = rng.multivariate_normal(np.zeros(24), truth.reshape(24, 24) * unit / 4000, 4000)
    information = np.eye(2) / scale[:, None] ** 2
    got = structure.site_covariance(influence.reshape(-1, 12, 2), information, xy, None)
    assert got / unit == pytest.approx(truth.reshape(24, 24), abs=0.06)


def test_mean_tail_dependence_matches_theory():
    family, xy = (
        msp.BrownResnick(range=3, smoothness=1),
        np.random.default_rng(0).uniform(0, 9, (8, 2)),
    )
    z = family.simulate(xy, 4000, 0)
    z[:500, 0] = np.nan
    wanted = 2 - family.extremal_coefficient(cdist(xy, xy).ravel()).mean()
    assert structure.mean_tail_dependence(z) == pytest.approx(wanted, abs=0.02)


def test_california_covariance_has_full_rank_and_the_sandwichs_regional_errors(california_fit):
    estimate = california_fit._estimate
    margins = calibration.margin_normal(estimate.first_step)
    covariance = margins.covariance
    assert np.linalg.matrix_rank(covariance) == 164 > np.linalg.matrix_rank(california_fit.cov)
    for at in estimate.first_step.positions().values():
        sandwich = np.linalg.norm(estimate.influence[:, at].mean(1))
        assert np.sqrt(covariance[at][:, at].mean()) == pytest.approx(sandwich, rel=0.2)
    slope, _, rest = calibration.dependence_given_margins(estimate, margins)
    total = np.sqrt(slope @ covariance @ slope.T + rest).item()
    assert total == pytest.approx(np.linalg.norm(estimate.influence[:, -1]))


def test_mixed_formulas_keep_the_sandwich_errors(demo_blocks):
    options = {"mu": "soi + (1 | site)", "xi": "1"}
    for fit in (
        msp.fit_margins(demo_blocks, **options),
        msp.fit_pairwise(demo_blocks, msp.Smith(), **options),
    ):
        estimate = fit._estimate
        covariance = estimate.adjustment().normal.covariance
        ratio = np.sqrt(np.diag(covariance)) / np.linalg.norm(estimate.influence, axis=0)
        assert np.median(ratio[:32]) == pytest.approx(1, abs=0.1)
        assert ratio[32:] == pytest.approx(1)


@pytest.mark.parametrize("kind", ["curvature", "vertical", "magnitude", "none"])
def test_the_array_form_has_the_expressions_value_and_gradient(demo_fit, kind):
    estimate = demo_fit.margins._estimate
    adjustment, theta = estimate.adjustment(["mu_soi"]).moved(1e-3), pt.dvector()
    value = adjustment.expression(estimate.loglik, theta, kind)
    at = estimate.theta + 0.2 * estimate.errors()
    wanted = pytensor.function([theta], [value, pt.grad(value, theta)], mode=PYTHON)(at)
    got = adjustment.value_and_gradient(estimate.value_and_gradient, kind, at)
    assert got[0] == pytest.approx(wanted[0])
    assert got[1] == pytest.approx(wanted[1])


def test_local_blocks_are_those_of_the_dense_inverse(demo_blocks):
    estimate = msp.fit_margins(demo_blocks, mu="soi + (1 | site)", xi="1")._estimate
    model, beta = estimate.margin_model, estimate.beta
    information, index = information_of(model, beta, model.jets(beta)), model.design.index
    wanted = np.linalg.inv(information.dense())[index[:, :, None], index[:, None, :]]
    assert calibration._local_inverse(information) == pytest.approx(wanted)


def test_widening_the_regional_errors_leaves_the_contrasts_alone():
    # Five exchangeable sites, and one regional term.
    before = np.eye(6) + 0.5
    after, mean = before.copy(), np.append(np.full(5, 0.2), 0)
    contrast = np.eye(6)[0] - np.eye(6)[1]
    widen_regional(after, sites=5, k=1, factor=2)
    ratios = [(v @ after @ v) / (v @ before @ v) for v in (mean, np.eye(6)[5], contrast)]
    assert ratios == pytest.approx([4, 4, 1])
