"""The one definition of `Pooled` and `Spatial`, against simulation and the textbook."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_msp as msp
from pymc_msp.priors import hyperpriors
from pymc_msp.priors.field import Evidence, SiteField

SITES = 12


def built(prior):
    rng = np.random.default_rng(0)
    x, y, height = rng.uniform(0, 100, (3, SITES))
    sites = xr.Dataset(coords={"x": ("site", x), "y": ("site", y), "height": ("site", height)})
    size = rng.lognormal(0, 0.3, SITES)
    data = Evidence(rng.normal(5, 3, SITES), np.outer(size, size) * (1 + np.eye(SITES)), size)
    return SiteField.build("a", prior, data, sites, None), data


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (hyperpriors.HalfNormal(3), stats.halfnorm(scale=3)),
        (hyperpriors.LogNormal(40), stats.lognorm(1, scale=40)),
        (hyperpriors.Share(), stats.beta(1, 2)),
        (hyperpriors.Angle(np.pi / 2), stats.uniform(-np.pi / 2, np.pi)),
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
def test_the_declared_prior_is_the_samplers_and_sd_is_the_whole_sd(prior):
    field, data = built(prior)
    hyper = {"sd": 2.0, "angle": 0.7, "range": 30.0, "nugget": 0.2}
    with pm.Model(coords={"site": range(SITES)}) as model:
        field.declare(data)
    model = pm.do(model, {f"a_{key}": hyper[key] for key in field.free})
    theta = pm.draw(model["a"], 4000, random_seed=0, mode="FAST_COMPILE")
    off = np.eye(SITES) - field.columns @ np.linalg.pinv(field.columns)
    assert ((theta @ off) ** 2).sum(1).mean() / (SITES - 2) == pytest.approx(4, rel=0.05)
    mean, covariance = field.law(hyper)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (theta - mean).T)
    assert white.mean(1) == pytest.approx(0, abs=0.06)
    assert np.cov(white) == pytest.approx(np.eye(SITES), abs=0.08)


def test_given_the_sites_the_mean_and_slope_are_least_squares_with_its_error():
    field, data = built(msp.Pooled("1 + height"))
    hyper = {"sd": np.full(20_000, 2.0), "angle": np.full(20_000, 1.2)}
    found = field.reported(np.tile(data.centre, (20_000, 1)), hyper, np.random.default_rng(0))
    line, unscaled = np.polyfit(field.columns[:, 1], data.centre, 1, cov="unscaled")
    for name, value, variance in zip(
        ("a_mean_height", "a_mean"), line, unscaled.diagonal(), strict=True
    ):
        error = 2 * np.sqrt(variance)
        assert found[name].mean() == pytest.approx(value, abs=0.03 * error)
        assert found[name].std() == pytest.approx(error, rel=0.03)
    assert found["a_tilt"] @ field.columns == pytest.approx(0, abs=1e-8)
