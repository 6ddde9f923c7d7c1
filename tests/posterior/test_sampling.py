"""Short NUTS runs on a small network. The full-length ones on California are marked slow."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr

import pymc_msp as msp
from pymc_msp.estimation.normal_law import margin_law, with_errors
from pymc_msp.fits.lookup import posterior_of
from pymc_msp.posterior import diagnostics
from pymc_msp.posterior.collapsed import Collapsed
from pymc_msp.posterior.problem import Problem
from pymc_msp.posterior.start import starting_points

DRAWS = ("chain", "draw")
QUICK = {"chains": 2, "cores": 1, "tune": 200, "draws": 300, "progressbar": False}
LONGER = QUICK | {"tune": 100, "draws": 400}
TINY = {"chains": 1, "tune": 20, "draws": 20, "progressbar": False}
pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")


class Prior:
    """Stands for pymc-extras' class of this name."""

    def create_variable(self, name):
        return pm.Normal(name, 0.1, 0.01, dims="site")


@pytest.fixture(scope="module")
def fit(demo_blocks):
    margins = msp.fit_margins(demo_blocks.isel(site=slice(0, 16, 2)), mu="(1 + soi | site)")
    return msp.fit_dependence(margins, msp.GeometricGaussian(variance=9))


@pytest.fixture(scope="module")
def flat(fit):
    return fit.sample(random_seed=1, **LONGER)


@pytest.mark.nuts
def test_flat_priors_give_the_jackknifes_spread(fit, flat):
    posterior = posterior_of(flat)
    assert list(posterior) == list(fit.params)
    for name, ratio in (posterior.std(DRAWS) / fit.with_correction("jackknife").se).items():
        assert float(ratio.median()) == pytest.approx(1.1, abs=0.2), name
    # The correlation between the two steps is the stacked sandwich's.
    normal = posterior_of(fit.normal_draws(20_000, 0))
    got, wanted = (
        xr.corr(np.log(d["range"]), d["xi_Intercept"].mean("site")) for d in (posterior, normal)
    )
    assert abs(wanted) > 0.3
    assert float(got) == pytest.approx(float(wanted), abs=0.15)


@pytest.mark.nuts
def test_the_seed_sets_the_draws_and_dependence_never_reaches_the_margins(fit, flat):
    prior = {"range": lambda name: pm.Uniform(name, 100, 120)}
    forced, free = posterior_of(fit.sample(prior, random_seed=1, **LONGER)), posterior_of(flat)
    assert 100 < forced["range"].min() < forced["range"].max() < 120 < free["range"].median()
    xr.testing.assert_equal(forced.drop_vars("range"), free.drop_vars("range"))


@pytest.mark.nuts
def test_arviz_takes_the_draws_as_they_are(fit, flat):
    assert "mu_soi[SIM03]" in az.summary(flat).index
    assert az.rhat(flat)["mu_soi"].dims == az.ess(flat)["mu_soi"].dims == ("site",)
    az.plot_trace(flat, var_names=["range", "mu_soi"])
    az.plot_forest(flat, var_names=["mu_soi"], combined=True)
    plt.close("all")
    terms = flat.log_likelihood["margins"]
    assert terms["block"].values.tolist() == fit.blocks["block"].values.tolist()
    # It falls by half a unit for each of 32 parameters, and more as their errors are widened.
    assert 16 < fit.margins.loglik - terms.sum("block").median() < 48
    with pytest.warns(UserWarning, match="Pareto"):
        assert "elpd_loo" in str(az.loo(flat))


@pytest.mark.slow
def test_sites_share_through_priors_and_reach_ungauged_points(demo_blocks):
    fit = msp.fit_margins(demo_blocks, mu="1 + elevation_m + (0 + soi | site)", sigma="1")
    priors = {"mu_soi": msp.Spatial(nugget=0), "xi_Intercept": msp.Pooled("1 + x")}
    draws = fit.sample(priors, random_seed=2, **QUICK | {"chains": 1})
    posterior = posterior_of(draws)
    spread = posterior["xi_Intercept"].mean(DRAWS).std() / fit.params["xi_Intercept"].std()
    assert spread < 0.9
    assert draws.sample_stats["diverging"].mean() < 0.02

    station = demo_blocks[["x", "y", "elevation_m"]].isel(site=[3]).to_dataframe()
    points = pd.concat([station, station.assign(y=1e6)]).set_axis(["there", "far"])
    gev = msp.predict_margins(fit, {"soi": [0, 1]}, draws, points=points, random_seed=0)
    slope = gev["mu"].diff("soi").squeeze("soi")
    # Without a nugget a Gaussian process passes through its stations, and far away it forgets them.
    assert slope.sel(site="there").values == pytest.approx(
        posterior["mu_soi"].values[..., 3], abs=0.05
    )
    assert slope.sel(site="far").std() > posterior["mu_soi_sd"].mean()
    grid = xr.Dataset(
        {"elevation_m": (("y", "x"), [[100, np.nan], [200, 300]])}, {"x": [0, 50], "y": [0, 50]}
    )
    levels = msp.return_level(fit, 50, {"soi": 0}, draws, points=grid, random_seed=0)
    assert levels.notnull().all(DRAWS).values.tolist() == [[True, False], [True, True]]
    with pytest.raises(msp.InputError, match="Nothing ties mu_soi"):
        msp.predict_margins(fit, {"soi": 0}, points=points)


@pytest.mark.slow
def test_m1_with_a_prior_object(fit):
    m1 = msp.fit_pairwise(fit.blocks.isel(site=slice(4)), msp.Schlather(), sigma="1")
    options = QUICK | {"chains": 1, "draws": 2000, "tune": 150, "target_accept": 0.8}
    posterior = posterior_of(m1.sample({"xi_Intercept": Prior()}, "vertical", 3, **options))
    assert posterior["xi_Intercept"].mean(DRAWS).values == pytest.approx(0.1, abs=0.01)
    assert 0.5 < (posterior["mu_Intercept"].std(DRAWS) / m1.se["mu_Intercept"]).median() < 1.3


def test_poor_sampling_warns():
    values = np.random.default_rng(0).normal(size=(2, 100)) + np.array([[0], [3]])
    stats = xr.Dataset({"diverging": (DRAWS, values > 4)})
    with pytest.warns(msp.MspWarning) as caught:
        diagnostics.warn_of_poor_sampling(xr.Dataset({"a": (DRAWS, values)}), stats)
    for word, warning in zip(["diverged", "R-hat", "effective"], caught, strict=True):
        assert word in str(warning.message)


def test_draws_that_rule_out_a_maximum_are_marked_and_told(demo_blocks):
    fit = msp.fit_margins(demo_blocks.isel(site=slice(3)))
    priors = {"xi_Intercept": lambda name: pm.Normal(name, -0.4, 0.01, dims="site")}
    with pytest.warns(msp.MspWarning, match="upper end point"):
        draws = fit.sample(priors, method="laplace", random_seed=0, progressbar=False)
    found = posterior_of(draws)
    end = found["mu_Intercept"] - np.exp(found["log_sigma_Intercept"]) / found["xi_Intercept"]
    outside = (end < fit.blocks["maxima"].max("block")).any("site")
    assert draws.sample_stats["outside_support"].values.tolist() == outside.values.tolist()


@pytest.mark.parametrize("adjust", ["curvature", pytest.param("vertical", marks=pytest.mark.slow)])
@pytest.mark.nuts
def test_chains_start_under_a_prior_that_excludes_the_estimate(demo_blocks, adjust):
    fit = msp.fit_margins(demo_blocks.isel(site=slice(3)))
    priors = {"xi_Intercept": lambda name: pm.Uniform(name, -0.3, -0.2, dims="site")}
    draws = fit.sample(priors, adjust, 1, **TINY)
    assert np.isfinite(draws.sample_stats["lp"]).all()
    assert -0.3 < draws.posterior["xi_Intercept"].mean() < -0.2
    assert draws.log_prior["xi_Intercept"].values == pytest.approx(np.log(10))
    if adjust == "vertical":
        assert not draws.sample_stats["outside_support"].any()


@pytest.mark.slow
def test_the_classic_model_starts_on_colorado(shared):
    folder = shared / "data" / "colorado_rain"
    daily = msp.read_daily(folder / "daily.csv.gz", folder / "stations.csv")
    fit = msp.fit_margins(msp.make_blocks(daily, "Apr-Oct"))
    draws = fit.sample(dict.fromkeys(fit.params, msp.Pooled()), random_seed=1, **TINY)
    assert np.isfinite(draws.sample_stats["lp"]).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("error:.*diverged")
def test_port_pirie_gets_the_interval_of_its_exact_likelihood(shared):
    table = pd.read_csv(shared / "data" / "textbook" / "port_pirie.csv", index_col=0)
    fit = msp.fit_margins(msp.blocks_from_maxima(table))
    draws = fit.sample(random_seed=1, **QUICK | {"draws": 1000, "tune": 250})
    assert not draws.sample_stats["diverging"].any()
    # Coles's profile interval; normal draws end near 5.05.
    ends = np.quantile(msp.return_level(fit, 100, draws=draws), [0.025, 0.975])
    assert ends == pytest.approx([4.50, 5.27], abs=0.12)


@pytest.mark.nuts
def test_warm_up_holds_both_steps(fit):
    draws = fit.sample(random_seed=1, discard_tuned_samples=False, **TINY)
    assert list(draws.warmup_posterior.data_vars) == list(fit.params)
    assert draws.warmup_sample_stats["dependence_step_size"].shape == (1, 20)


@pytest.mark.parametrize("at", [5, 35])
@pytest.mark.nuts
def test_an_interrupt_gives_the_draws_so_far_or_interrupts(fit, at):
    def interrupt(trace, draw):
        if draw.draw_idx == at:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit.sample(callback=interrupt, **TINY)
    if at > TINY["tune"]:
        draws = fit.margins.sample(callback=interrupt, **TINY)
        assert 10 <= draws.log_likelihood.sizes["draw"] == draws.posterior.sizes["draw"] < 20


@pytest.mark.nuts
def test_single_precision(fit):
    priors = {"mu_soi": msp.Spatial(), "range": lambda name: pm.LogNormal(name, 5, 1)}
    with pytensor.config.change_flags(floatX="float32", cxx=""):
        draws = fit.sample(priors, random_seed=1, **TINY)
    assert draws.posterior["mu_soi"].std() > 0 < draws.posterior["range"].std()


@pytest.mark.slow
def test_nutpie_samples_both_steps(fit, flat):
    priors = {"mu_soi": msp.Pooled(), "range": lambda name: pm.LogNormal(name, 5, 2)}
    draws = fit.sample(priors, random_seed=1, nuts_sampler="nutpie", **QUICK)
    assert {"maxdepth_reached", "dependence_maxdepth_reached"} <= set(draws.sample_stats.data_vars)
    for name in ("range", "mu_Intercept"):
        gap = (draws.posterior[name].mean(DRAWS) - fit.params[name]) / fit.se[name]
        assert abs(gap).max() < 1


@pytest.mark.slow
def test_numpyro_samples_both_steps(demo_blocks):
    margins = msp.fit_margins(demo_blocks.isel(site=slice(4)), threshold=msp.Largest(1))
    fit = msp.fit_dependence(margins, msp.BrownResnick(smoothness=1))
    priors = {"xi_Intercept": msp.Pooled()}
    options = {"chains": 1, "tune": 150, "draws": 400, "max_treedepth": 6}
    draws = fit.sample(priors, random_seed=1, nuts_sampler="numpyro", **options)
    wanted = fit.sample(priors, random_seed=1, method="laplace").posterior
    assert draws.sample_stats["dependence_n_steps"].max() < 2**6
    for name in fit.params:
        gap = draws.posterior[name].median(DRAWS) - wanted[name].median(DRAWS)
        assert abs(gap / wanted[name].std(DRAWS)).max() < 0.6, name


@pytest.mark.parametrize("method", [pytest.param("nuts", marks=pytest.mark.slow), "laplace"])
@pytest.mark.parametrize(
    ("formulas", "family"),
    [
        ({"scaling": "soi"}, msp.Inverted(msp.BrownResnick(smoothness=1))),
        ({"mu": "s(soi) + (1 | site)"}, None),
        ({}, msp.MaxMixture(*[f := msp.BrownResnick(smoothness=1), msp.Inverted(f)], weight=0.7)),
    ],
)
def test_scaling_smooths_and_fading_models(demo_blocks, formulas, family, method):
    fit = msp.fit_margins(demo_blocks.isel(site=slice(6)), **formulas)
    fit = msp.fit_dependence(fit, family) if family else fit
    options = TINY | {"tune": 40, "draws": 60} if method == "nuts" else {"progressbar": False}
    draws = fit.sample({"xi_Intercept": msp.Pooled()}, random_seed=1, method=method, **options)
    for name, estimate in fit.params.items():
        assert abs((draws.posterior[name].median(DRAWS) - estimate) / fit.se[name]).max() < 3, name


@pytest.mark.slow
@pytest.mark.parametrize("prior", [None, msp.Pooled(), msp.Spatial()], ids=repr)
def test_california(california_fit, prior):
    priors = prior and {"mu_soi": prior, "xi_Intercept": prior}
    draws = california_fit.sample(priors, random_seed=1, progressbar=False)
    posterior = posterior_of(draws)
    assert max(float(v.max()) for v in az.rhat(posterior).data_vars.values()) <= 1.01
    assert min(float(v.min()) for v in az.ess(posterior).data_vars.values()) >= 400
    if prior:
        assert draws.sample_stats["diverging"].mean() < 0.005
        assert posterior["mu_soi"].mean("site").std() >= 0.75 * 0.87
    else:
        for name, ratio in (
            posterior.std(DRAWS) / california_fit.with_correction("jackknife").se
        ).items():
            if name != "xi_Intercept":
                assert float(ratio.median()) == pytest.approx(1.1, abs=0.15), name
        # The law gives ξ the error that the model expects, where the jackknife finds less.
        first = california_fit.margins._estimate
        wanted = np.sqrt(margin_law(with_errors(first)).covariance.diagonal())
        found = posterior["xi_Intercept"].std(DRAWS).values
        assert found == pytest.approx(wanted[first.positions()["xi_Intercept"]], rel=0.06)


def test_chains_start_with_a_spatial_prior_on_every_term(fit):
    estimate, priors = fit.margins._estimate, dict.fromkeys(fit.margins.params, msp.Spatial())
    problem = Problem(estimate, estimate, priors, "curvature")
    one, other = starting_points(
        problem, Collapsed(problem).model, [{}, {}], np.random.default_rng(0)
    )
    assert len(one) == 14 and all(one[name] != other[name] for name in one)
