"""One density: the Potential, the model around it, and what NUTS is left with."""

import pickle

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_msp as msp
from pymc_msp.estimation.likelihood import likelihood_of
from pymc_msp.estimation.normal_law import dependence_law, margin_law, with_errors
from pymc_msp.posterior.collapsed import Collapsed
from pymc_msp.posterior.problem import Problem

PYTHON = pytensor.compile.Mode(linker="py", optimizer=None)
pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")


@pytest.fixture(scope="module")
def regional(demo_blocks):
    blocks = demo_blocks.assign(soi=demo_blocks["soi"] - demo_blocks["soi"].mean())
    return msp.fit_margins(blocks, mu="1 + soi", sigma="1", xi="1")


def adjusted(fit, names, adjust):
    theta = pt.dvector()
    value = fit.adjusted_loglik({name: theta[k] for k, name in enumerate(names)}, adjust)
    return pytensor.function([theta], value, mode=PYTHON)


def test_each_adjustment_has_the_curvature_that_it_claims(regional):
    table, estimate = regional.summary(), regional._estimate
    at, se = table["estimate"].values, table["se"].values
    with pytest.warns(msp.MspWarning, match="too narrow"):
        plain = adjusted(regional, table.index, "none")
    normal, vertical, magnitude = (
        adjusted(regional, table.index, kind) for kind in ("curvature", "vertical", "magnitude")
    )
    assert [plain(at), vertical(at), normal(at)] == pytest.approx([regional.loglik] * 3)
    step, covariance = 0.01 * se * [1, -2, 1, 0.5], margin_law(with_errors(estimate)).covariance
    inner = estimate.margins.design.inner(at + step) - estimate.theta
    drop = inner @ np.linalg.solve(covariance, inner) / 2
    for form in (normal, vertical):
        found = regional.loglik - (form(at + step) + form(at - step)) / 2
        assert found == pytest.approx(drop, rel=1e-3)
    # Its mean fall, over draws from the normal law, is half a unit for each parameter.
    steps = 0.01 * estimate.margins.design.given_moves(at, np.linalg.cholesky(covariance).T)
    falls = [magnitude(at) - (magnitude(at + s) + magnitude(at - s)) / 2 for s in steps]
    assert sum(falls) == pytest.approx(2e-4, rel=1e-3)
    short_tail = at - [0, 0, 0, 1]
    assert vertical(short_tail) == plain(short_tail) == -np.inf


def test_step_two_is_adjusted_to_the_stacked_error(demo_fit):
    reach, error = (
        demo_fit.params["range"].item(),
        dependence_law(with_errors(demo_fit._estimate)).covariance ** 0.5,
    )
    value = adjusted(demo_fit, ["range"], "curvature")
    assert value([reach]) - value(reach * np.exp(error[0])) == pytest.approx(0.5)
    assert 1 < error.item() / (demo_fit.se["range"].item() / reach) < 1.6
    with pytest.raises(msp.InputError, match="params names mu_soi, but can name range"):
        demo_fit.adjusted_loglik({"mu_soi": 0.0})


def test_the_potential_peaks_at_the_estimate_but_for_the_bias_of_what_is_pooled(demo_fit):
    margins, name = demo_fit.margins, "xi_Intercept"
    params = {name: values.values for name, values in margins.params.items()}
    estimate = with_errors(margins._estimate)
    unbiased = params | {name: params[name] - margin_law(estimate).bias[estimate.positions()[name]]}

    def value(at, pooled):
        return margins.adjusted_loglik(at, pooled=pooled).eval(mode=PYTHON) - margins.loglik

    assert [value(params, []), value(unbiased, name)] == pytest.approx([0, 0], abs=1e-6)
    assert max(value(unbiased, []), value(params, name)) < -0.01


def test_one_site_has_nothing_to_pool(demo_blocks):
    fit = msp.fit_margins(demo_blocks.isel(site=[0]))
    params = {name: values.values for name, values in fit.params.items()}
    value = fit.adjusted_loglik(params, pooled="xi_Intercept").eval(mode=PYTHON)
    assert value == pytest.approx(fit.loglik)


@pytest.mark.slow
def test_nuts_samples_the_model_with_its_normal_variables_integrated_out(demo_blocks):
    blocks = demo_blocks.isel(site=slice(0, 16, 3))
    fit = msp.fit_margins(blocks.assign(soi=blocks["soi"] + 3), mu="(1 + soi | site)", xi="1")
    priors = {
        "mu_Intercept": msp.Spatial("1 + x", correlation="matern"),
        "mu_soi": msp.Pooled(sd=lambda name: pm.HalfNormal(name, 1)),
        "xi_Intercept": lambda name: pm.Laplace(name, 0, 1),
    }
    whole = fit.posterior_model(priors)
    small = Collapsed(Problem(fit._estimate, with_errors(fit._estimate), priors, "curvature")).model
    full, marginal = (m.compile_logp(mode=PYTHON) for m in (whole, small))
    start, rng, gaps = whole.initial_point(), np.random.default_rng(0), []
    kept = {v.name for v in small.value_vars}
    rest = [v for v in whole.value_vars if v.name not in kept]
    slopes = whole.compile_dlogp([whole.values_to_rvs[v] for v in rest], mode="FAST_COMPILE")
    ends = np.cumsum([start[v.name].size for v in rest])
    for _ in range(3):
        hyper = {name: start[name] + 0.2 * rng.normal(size=start[name].shape) for name in kept}

        def point(x, hyper=hyper):
            parts = zip(rest, np.split(x, ends[:-1]), strict=True)
            return hyper | {v.name: part.reshape(start[v.name].shape) for v, part in parts}

        # The density is normal in the rest, so three derivatives give its integral.
        gradient = slopes(point(np.zeros(ends[-1])))
        precision = np.array([gradient - slopes(point(step)) for step in np.eye(ends[-1])])
        peak = full(point(np.linalg.solve(precision, gradient)))
        gaps.append(peak - np.linalg.slogdet(precision)[1] / 2 - marginal(hyper))
    assert np.ptp(gaps) < 1e-4


def test_the_model_gives_every_draw_the_density_of_the_manual(demo_blocks):
    fit = msp.fit_margins(
        demo_blocks.isel(site=slice(4), block=slice(20)), threshold=msp.Largest(1)
    )
    draws = fit.sample(method="laplace", draws=30, chains=1, random_seed=0)
    assert draws.sample_stats["outside_support"].any()
    model, law = fit.posterior_model(), margin_law(with_errors(fit._estimate))
    potential = pytensor.function(model.free_RVs, model["loglik"], mode=PYTHON)
    values = [draws.posterior[v.name].values[0] for v in model.free_RVs]
    found = [potential(*row) for row in zip(*values, strict=True)]
    wanted = stats.multivariate_normal.logpdf(
        np.stack(values, -1).reshape(30, -1), law.centre, law.covariance
    )
    assert np.ptp(found - wanted) < 1e-8
    options = {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    priors = pm.stats.compute_log_prior(draws, model=model, extend_inferencedata=False, **options)
    assert not priors["xi_Intercept"].any()


def test_log_likelihood_is_the_plain_one_at_each_draw(demo_blocks, tmp_path):
    fit = msp.fit_margins(
        demo_blocks.isel(site=slice(3)), threshold=msp.Largest(1), resolution=0, xi=0.0
    )
    draws = fit.sample(method="laplace", draws=5, chains=1, random_seed=0)
    gev = msp.predict_margins(fit, draws=draws)
    z = (fit.blocks["maxima"] - gev["mu"]) / gev["sigma"]
    wanted = (
        (-z - np.exp(-z) - np.log(gev["sigma"])).sum("site").transpose("chain", "draw", "block")
    )
    # It is computed when first read, which a copy, a selection or a file must not notice.
    path = tmp_path / "terms.nc"
    draws.log_likelihood.to_netcdf(path)
    for found in (draws, pickle.loads(pickle.dumps(draws))):
        assert found.log_likelihood["margins"].values == pytest.approx(wanted.values)
    assert path.stat().st_size > wanted.nbytes
    assert draws.log_likelihood["margins"][0, [3, 1]].values == pytest.approx(
        wanted.values[0, [3, 1]]
    )


@pytest.mark.slow
@pytest.mark.parametrize("family", [None, msp.BrownResnick(), msp.Schlather()], ids=repr)
def test_under_jax_the_twins_give_the_kernels_values(demo_blocks, family):
    fit = msp.fit_margins(demo_blocks.isel(site=slice(0, 16, 4)), threshold=msp.Largest(1))
    estimate = (msp.fit_dependence(fit, family) if family else fit)._estimate
    likelihood = likelihood_of(estimate)
    at = estimate.theta[likelihood.start :] + 0.01
    value = likelihood.expression(theta := pt.tensor(dtype="float64", shape=at.shape))
    found = pytensor.function([theta], [value, pt.grad(value, theta)], mode="JAX")(at)
    for one, other in zip(found, likelihood.value_and_gradient(at), strict=True):
        assert np.asarray(one) == pytest.approx(other, rel=1e-5)
