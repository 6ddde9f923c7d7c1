"""The adjusted likelihoods and the structured covariance, without MCMC."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import pymc_msp as msp
from pymc_msp.estimation import calibration, structure
from pymc_msp.posterior import sampling
from pymc_msp.priors import whitening
from pymc_msp.priors.multinormal import FusedMvNormal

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
    margins = calibration.margin_adjustment(estimate.first_step)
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
        covariance = (estimate).adjustment().covariance
        ratio = np.sqrt(np.diag(covariance)) / np.linalg.norm(estimate.influence, axis=0)
        assert np.median(ratio[:32]) == pytest.approx(1, abs=0.1)
        assert ratio[32:] == pytest.approx(1)


@pytest.mark.parametrize("spatial", [False, True])
def test_whitening_makes_prior_times_normal_likelihood_standard(spatial):
    rng = np.random.default_rng(0)
    root, centre, size = rng.normal(size=(5, 5)), rng.normal(size=5), rng.uniform(0.5, 2, 5)
    noise, mean, sd = root @ root.T + np.eye(5), np.arange(5.0), 0.7 * size
    prior = np.outer(sd, sd) * (
        0.5 ** cdist(mean[:, None], mean[:, None]) if spatial else np.eye(5)
    )
    if spatial:
        transform, inputs = whitening.SpatialWhitening(centre, noise), (mean, prior)
    else:
        transform, inputs = whitening.PooledWhitening(centre, noise, size), (mean, sd)
    inputs = [pt.as_tensor(value) for value in inputs]
    for z in rng.normal(size=(2, 5)):
        x = transform.backward(pt.as_tensor(z), *inputs)
        outputs = [x, transform.forward(x, *inputs), transform.log_jac_det(z, *inputs).sum()]
        x, back, jacobian = pytensor.function([], outputs, mode=PYTHON)()
        normal = stats.multivariate_normal.logpdf
        density = (
            normal(x, mean, prior) + normal(centre, x, noise) - normal(centre, mean, prior + noise)
        )
        assert back == pytest.approx(z)
        assert density + jacobian == pytest.approx(stats.norm.logpdf(z).sum())


def test_the_spatial_prior_has_the_normal_density_and_its_derivatives():
    rng = np.random.default_rng(0)
    root, centre, lags = (
        rng.normal(size=(4, 4)),
        rng.normal(size=4),
        cdist(*[np.eye(4).cumsum(0)] * 2),
    )
    transform = whitening.SpatialWhitening(centre, root @ root.T + np.eye(4))
    free, at = pt.tensor(shape=(7,)), rng.normal(size=7) / 2
    z, mean, prior = free[:4], free[4] * np.arange(4), pt.exp(free[5] - lags * pt.exp(free[6]))
    x = transform.backward(z, mean, prior)
    density = pm.logp(FusedMvNormal.dist(mean, prior), x)
    total = density + transform.log_jac_det(z, mean, prior) + pt.sin(x).sum()
    gradient = pt.grad(total, free)
    value = pytensor.function([free], total, mode=PYTHON)
    outputs = [x, mean, prior, density, gradient, pt.grad(gradient @ at, free)]
    *arguments, density, slope, curvature = pytensor.function([free], outputs, mode=PYTHON)(at)

    assert density == pytest.approx(stats.multivariate_normal.logpdf(*arguments))
    assert slope == pytest.approx(
        [(value(at + h) - value(at - h)) / 2e-6 for h in 1e-6 * np.eye(7)]
    )
    assert curvature == pytest.approx(hessian(value, at, np.full(7, 0.01)) @ at, rel=1e-4)
    assert not np.isfinite(value(at + 800 * np.eye(7)[5]))


def test_a_prior_with_a_hyperparameter_counts_as_pooling(demo_fit):
    priors = [
        lambda name: pm.Normal(name, pm.Normal("mean"), 1, dims="site"),
        lambda name: pm.MvNormal(name, np.zeros(16), np.eye(16) + 1),
        lambda name: pm.Normal(name, 0, 1, dims="site"),
    ]
    assert [sampling._pools("mu_soi", p, demo_fit._estimate) for p in priors] == [True, True, False]


def test_the_prior_predictive_is_the_documented_prior(demo_fit):
    model = demo_fit.posterior_model({"xi_Intercept": msp.Pooled("1 + x", sd=0.05)})
    variables = [model[f"xi_Intercept{end}"] for end in ("", "_mean", "_mean_x", "_tilt")]
    xi, mean, slope, tilt = pm.draw(variables, 500, random_seed=0, mode="FAST_COMPILE")
    x = demo_fit.blocks["x"].values
    residual = xi - mean[:, None] - np.outer(slope, x - x.mean()) - tilt
    assert [residual.mean(), residual.std()] == pytest.approx([0, 0.05], abs=0.002)
    assert tilt.sum(1) == pytest.approx(0, abs=1e-9)
    assert "range" in demo_fit.posterior_model(step=2).named_vars


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"mu_enso": msp.Pooled()}}, "mu_enso, but can name mu_Intercept"),
        ({"priors": {"mu_soi": msp.Pooled("1 + height")}}, "uses height"),
        ({"priors": {"mu_soi": msp.Pooled("x + I(2 * x)")}}, "collinear"),
        ({"priors": {"mu_soi": lambda name: pm.Normal(name)}}, "dims='site'"),
        ({"priors": {"mu_soi": 3}}, "create_variable"),
        ({"priors": {"mu_soi": msp.Pooled}}, "create_variable"),
        ({"priors": {"range": msp.Spatial()}}, "range is one number"),
        ({"adjust": "sandwich"}, "Unknown adjustment"),
        ({"var_names": ["range"]}, "posterior_model"),
    ],
)
def test_bad_requests_are_named_before_any_sampling(demo_fit, monkeypatch, options, message):
    monkeypatch.delattr(pm, "sample")
    with pytest.raises(msp.InputError, match=message):
        demo_fit.sample(**options)
