"""`method="laplace"` against closed forms and NUTS, and the workflow that both feed."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_msp as msp
from pymc_msp.compat import PYMC6, unpack_draws
from pymc_msp.estimation.normal_law import dependence_law, margin_law, with_errors
from pymc_msp.fits.lookup import posterior_of
from pymc_msp.posterior.importance import find_peak, importance_sample

DRAWS = ("chain", "draw")
QUIET = {"random_seed": 1, "progressbar": False}
PRIORS = {
    "mu_Intercept": msp.Spatial("1 + elevation_m"),
    "mu_soi": msp.Pooled(sd=lambda name: pm.Exponential(name, 1)),
    "log_sigma_Intercept": lambda name: pm.Normal(name, 2.5, 0.3, dims="site"),
    "xi_Intercept": msp.Pooled(),
}
pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")


@pytest.fixture(scope="module")
def fit(demo_blocks):
    margins = msp.fit_margins(demo_blocks.isel(site=slice(0, 16, 2)), mu="(1 + soi | site)")
    return msp.fit_dependence(margins, msp.GeometricGaussian(variance=9))


@pytest.fixture(scope="module")
def quick(fit):
    return fit.sample(PRIORS, method="laplace", **QUIET)


def test_importance_sampling_finds_a_skewed_law():
    def density(x):
        return stats.loggamma.logpdf(x[:, 0], 2) + stats.norm.logpdf(x[:, 1], x[:, 0], 0.1)

    peak = find_peak(density, np.zeros(2))
    mean, covariance = importance_sample(density, peak, 8000, np.random.default_rng(0)).moments()
    assert mean == pytest.approx(stats.loggamma.mean(2), abs=0.03)
    assert covariance[0] == pytest.approx(stats.loggamma.var(2), rel=0.1)


def test_draws_under_a_normal_prior_have_the_conjugate_law(demo_blocks):
    blocks = demo_blocks.assign(soi=demo_blocks["soi"] + 2)
    fit = msp.fit_margins(blocks, mu="1 + soi", sigma="1", xi="1", threshold=msp.Largest(1))
    estimate, centre = fit._estimate, fit.summary()["estimate"].values
    slopes = estimate.margins.design.given_moves(estimate.beta, np.eye(4)).T
    noise = slopes @ margin_law(with_errors(estimate)).covariance @ slopes.T
    priors = {"mu_Intercept": lambda name: pm.Normal(name, centre[0] + 3, 0.5**0.5)}
    draws = fit.sample(priors, method="laplace", draws=1000, **QUIET).posterior
    theta = np.column_stack([draws[name].values.ravel() for name in fit.params])
    covariance = np.linalg.inv(np.linalg.inv(noise) + np.diag([2, 0, 0, 0]))
    errors = np.sqrt(covariance.diagonal())
    assert (theta.mean(0) - centre - 6 * covariance[0]) / errors == pytest.approx(0, abs=0.06)
    assert (np.cov(theta.T) - covariance) / np.outer(errors, errors) == pytest.approx(0, abs=0.08)


def test_the_summary_shows_what_one_would_report(quick):
    ends = {name.removeprefix("mu_soi") for name in quick.posterior.data_vars if "mu_soi" in name}
    assert ends == {"", "_mean", "_sd", "_size_correlation"}
    assert set(quick.auxiliary.data_vars) == {"mu_Intercept_tilt", "mu_soi_tilt"}


def test_draws_stacked_by_arviz_give_the_same_levels(fit, quick):
    stacked = az.extract(quick, num_samples=20)
    wanted = msp.predict_margins(fit, {"soi": 0}, quick)["mu"].stack(sample=DRAWS)
    found = msp.predict_margins(fit, {"soi": 0}, stacked)["mu"].squeeze()
    assert found.values == pytest.approx(wanted.sel(sample=stacked["sample"]).values.squeeze().T)


@pytest.mark.slow
def test_it_has_the_law_of_nuts(fit, quick):
    full = fit.sample(PRIORS, chains=1, draws=700, tune=150, **QUIET)
    for name, wanted in posterior_of(full).items():
        (low, middle, high), (a, b, c) = (
            v.quantile([0.16, 0.5, 0.84], DRAWS).values for v in (wanted, quick.posterior[name])
        )
        assert np.max(abs(b - middle) / (high - low)) < 0.2, name
        assert (c - a) / (high - low) == pytest.approx(1, abs=0.3), name


@pytest.mark.nuts
def test_short_runs_of_both_methods_have_the_same_names(fit, quick):
    full = unpack_draws(fit.sample(PRIORS, chains=1, draws=10, tune=10, **QUIET))
    assert set(unpack_draws(quick)) == set(full)
    for group in ("posterior", "log_prior", "log_likelihood"):
        assert set(unpack_draws(quick)[group]) == set(full[group])


def test_pymc_computes_the_same_log_prior(fit, quick):
    model, few = fit.posterior_model(PRIORS), quick.isel(draw=slice(3))
    options = {"extend_inferencedata": False, "progressbar": False}
    found = pm.stats.compute_log_prior(
        few, model=model, compile_kwargs={"mode": "FAST_COMPILE"}, **options
    )
    assert np.isfinite(found["mu_Intercept"]).all()
    for name in set(few.log_prior.data_vars) - {"range"}:
        assert few.log_prior[name].values == pytest.approx(found[name].values), name


def test_arviz_compares_priors_and_measures_their_pull(fit, quick):
    wrong = {"mu_Intercept": lambda name: pm.Normal(name, 25, 2, dims="site")}
    forced = fit.sample(PRIORS | wrong, method="laplace", **QUIET)
    assert az.compare({"forced": forced, "free": quick}).index[0] == "free"
    if PYMC6:
        pulls = [az.psense(d, var_names=["mu_Intercept"], group="prior") for d in (forced, quick)]
    else:
        pulls = [
            az.psens(d, var_names=["mu_Intercept"], component="prior") for d in (forced, quick)
        ]
    strong, weak = (pull["mu_Intercept"] if PYMC6 else pull for pull in pulls)
    assert strong.mean() > 0.05 > weak.median()


def test_prior_and_posterior_predictive_draws_from_margins_alone(fit, quick):
    margins = fit.margins
    prior = margins.sample_prior(PRIORS, 200, random_seed=0)
    assert set(prior.prior.data_vars) == set(quick.posterior.data_vars) - {"range"}
    assert float(prior.prior["mu_soi_sd"].mean()) == pytest.approx(1, abs=0.25)
    before, after = (
        msp.simulate(margins, 1, at={"soi": 0}, draws=d, random_seed=0).posterior_predictive[
            "maxima"
        ]
        for d in (prior, quick)
    )
    seen = margins.blocks["maxima"].median()
    assert float(after.median()) == pytest.approx(float(seen), rel=0.1)
    assert abs(before - seen).median() > 2 * abs(after - seen).median()
    with pytest.raises(msp.InputError, match="give range a prior"):
        fit.sample_prior(PRIORS)


@pytest.mark.nuts
def test_the_declared_model_can_be_sampled_directly(fit):
    model = fit.posterior_model(step=2)
    options = {"tune": 100, "draws": 400, "chains": 1, "nuts_sampler": "pymc", "init": "adapt_diag"}
    reach = pm.sample(model=model, **options, **QUIET).posterior["range"]
    wanted = dependence_law(with_errors(fit._estimate)).covariance.item() ** 0.5
    assert float(np.log(reach).std()) == pytest.approx(wanted, rel=0.2)


@pytest.mark.nuts
def test_a_dependence_prior_sends_step_two_to_nuts(fit):
    priors = {"range": lambda name: pm.Uniform(name, 100, 120)}
    draws = fit.sample(priors, method="laplace", chains=1, draws=160, **QUIET)
    assert 100 < draws.posterior["range"].min() < draws.posterior["range"].max() < 120


def test_a_short_record_is_said_to_be_far_from_normal(demo_blocks, quick):
    short = msp.fit_margins(demo_blocks.isel(site=slice(4), block=slice(16)))
    with pytest.warns(msp.MspWarning, match="far from normal at SIM"):
        short.sample(method="laplace", **QUIET)
    assert quick.posterior.attrs["hyperparameter_ess"] > 100


def test_draws_of_another_fit_are_refused(fit, quick):
    others = [
        msp.fit_margins(fit.blocks.isel(block=slice(1, None)), mu="(1 + soi | site)"),
        msp.fit_margins(fit.blocks, mu="(1 + soi | site)", threshold=0.97),
    ]
    for other in others:
        with pytest.raises(msp.InputError, match="not this fit's"):
            msp.predict_margins(other, {"soi": 0}, quick)
    for own in (quick, posterior_of(quick).drop_attrs()):
        assert msp.predict_margins(fit.margins, {"soi": 0}, own)["mu"].sizes["draw"] == 500


def test_pooled_hyperparameters_are_those_of_a_regression(california_blocks):
    fit = msp.fit_margins(california_blocks)
    draws = fit.sample({"mu_Intercept": msp.Pooled("1 + elevation_m")}, method="laplace", **QUIET)
    height, mu = fit.blocks["elevation_m"].values, fit.params["mu_Intercept"].values
    line, found = stats.linregress(height - height.mean(), mu), posterior_of(draws)
    slope = found["mu_Intercept_mean_elevation_m"]
    assert float(slope.mean()) == pytest.approx(line.slope, abs=0.3 * line.stderr)
    assert float(slope.std()) == pytest.approx(line.stderr, rel=0.25)
    assert float(found["mu_Intercept_sd"].median()) == pytest.approx(20.3, rel=0.15)
