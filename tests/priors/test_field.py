"""The one definition of `Pooled` and `Spatial`, against simulation and the textbook."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_msp as msp
from pymc_msp.priors import hyperpriors
from pymc_msp.priors.field import Evidence, SiteField

SITES = 12


def built(prior, name="a"):
    rng = np.random.default_rng(0)
    x, y, height = rng.uniform(0, 100, (3, SITES))
    sites = xr.Dataset(coords={"x": ("site", x), "y": ("site", y), "height": ("site", height)})
    size = rng.lognormal(0, 0.3, SITES)
    data = Evidence(rng.normal(5, 3, SITES), 2 * size**2, size)
    return SiteField.build(name, prior, data, sites, None), data


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (hyperpriors.HalfNormal(3), stats.halfnorm(scale=3)),
        (hyperpriors.LogNormal(40), stats.lognorm(1, scale=40)),
        (hyperpriors.Share(), stats.beta(1, 2)),
        (hyperpriors.Correlation(), stats.uniform(-1, 2)),
        (hyperpriors.Weibull(3, 2), stats.weibull_min(3, scale=2)),
    ],
)
def test_a_default_hyperpriors_three_forms_agree(law, reference):
    scores = np.linspace(-4, 4, 9)
    values = law.natural(scores)
    assert values == pytest.approx(reference.ppf(stats.norm.cdf(scores)))
    given = hyperpriors.Given(law, "a")
    assert given.log_density(values) == pytest.approx(reference.logpdf(values))
    assert law.log_density(values) == pytest.approx(reference.logpdf(values))
    grid = np.linspace(-25, 25, 5001)
    assert np.exp(given.score_log_density(grid)).sum() * 0.01 == pytest.approx(1)


@pytest.mark.parametrize("prior", [msp.Pooled("1 + height"), msp.Spatial("1 + height")], ids=repr)
@pytest.mark.slow
def test_the_declared_prior_is_the_samplers_and_sd_is_the_whole_sd(prior):
    field, _ = built(prior)
    hyper = {"sd": 2.0, "size_correlation": 0.7, "range": 30.0, "nugget": 0.2}
    with pm.Model(coords={"site": range(SITES)}) as model:
        pm.MvNormal("a", *field.declare())
    model = pm.do(model, {f"a_{key}": hyper[key] for key in field.free})
    theta = pm.draw(model["a"], 4000, random_seed=0, mode="FAST_COMPILE")
    off = np.eye(SITES) - field.columns @ np.linalg.pinv(field.columns)
    assert ((theta @ off) ** 2).sum(1).mean() / (SITES - 2) == pytest.approx(4, rel=0.05)
    mean, covariance = field.law({key: np.array(value) for key, value in hyper.items()})
    white = np.linalg.solve(np.linalg.cholesky(covariance), (theta - mean).T)
    assert white.mean(1) == pytest.approx(0, abs=0.06)
    assert np.cov(white) == pytest.approx(np.eye(SITES), abs=0.08)


def test_given_the_sites_the_mean_and_slope_are_least_squares_with_its_error():
    field, data = built(msp.Pooled("1 + height"), "a_Intercept")
    hyper = {"sd": np.full(20_000, 2.0), "size_correlation": np.full(20_000, 0.9)}
    found = field.reported(np.tile(data.centre, (20_000, 1)), hyper, np.random.default_rng(0))
    line, unscaled = np.polyfit(field.columns[:, 1], data.centre, 1, cov="unscaled")
    for name, value, variance in zip(
        ("a_Intercept_mean_height", "a_Intercept_mean"), line, unscaled.diagonal(), strict=True
    ):
        error = 2 * np.sqrt(variance)
        assert found[name].mean() == pytest.approx(value, abs=0.03 * error)
        assert found[name].std() == pytest.approx(error, rel=0.03)
    assert field.pattern @ field.columns == pytest.approx(0, abs=1e-8)


def test_a_slope_that_grows_with_the_sites_size_keeps_its_regional_mean():
    """Fails without the size correlation, or with a half-normal prior on the SD."""
    rng, size = np.random.default_rng(0), np.geomspace(1, 100, 20)
    x = rng.normal(size=50)
    storms = rng.gumbel(size=(50, 1))
    # The regional slope is left one and a half standard errors from zero.
    storms -= np.polyfit(x, storms[:, 0], 1)[0] * x[:, None]
    values = size * (5 + 0.3 * x[:, None] + storms + 0.3 * rng.normal(size=(50, 20)))
    table = pd.DataFrame(values, 1950 + np.arange(50)).add_prefix("s")
    blocks = msp.blocks_from_maxima(table, covariates={"t": pd.Series(x, table.index)})
    fit = msp.fit_margins(blocks, mu="(1 + t | site)", xi=0.0)
    flat, tied, untied = (
        fit.sample(priors, method="laplace", random_seed=1).posterior["mu_t"].mean("site")
        for priors in ({}, {"mu_t": msp.Pooled()}, {"mu_t": msp.Pooled(size_correlation=0)})
    )
    assert abs(tied.mean() - flat.mean()) < 0.4 * flat.std() < abs(untied.mean() - flat.mean())
    assert tied.std() > 0.8 * flat.std() > 3 * untied.std()


def test_sites_that_are_alike_get_an_sd_near_zero():
    """Fails if an intercept has a slope's Weibull prior."""
    values = np.random.default_rng(0).gumbel(50, 10, (50, 9))
    table = pd.DataFrame(values, 1950 + np.arange(50)).add_prefix("s")
    fit = msp.fit_margins(msp.blocks_from_maxima(table), xi=0.0)
    draws = fit.sample({"mu_Intercept": msp.Pooled()}, method="laplace", random_seed=1)
    lower = msp.interval(draws.posterior["mu_Intercept_sd"])["lower"]
    assert lower < 0.1 * fit.se["mu_Intercept"].mean()


def test_the_prior_on_the_mean_can_be_replaced():
    field, _ = built(msp.Pooled("1 + height", mean_sd=0.5))
    assert field.width == pytest.approx([0.5, 0.5 / field.columns[:, 1].std()])


@pytest.mark.parametrize("given", [{"size_correlation": 1}, {"mean_sd": 0}, {"distance": "km"}])
def test_bad_settings_are_named(given):
    with pytest.raises(msp.InputError, match=next(iter(given))):
        msp.Spatial(**given)
