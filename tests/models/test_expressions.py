"""The PyMC models hold the very log-likelihoods that the optimiser maximises."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from pytensor.graph.traversal import ancestors

import pymc_msp as msp


@pytest.fixture(scope="module")
def few(demo_blocks):
    return demo_blocks.isel(site=[0, 1, 4, 5, 6, 10])


def assert_stationary(fit):
    """The model starts at the estimate: its density is the fit's, and its gradient zero."""
    model = fit.model
    evaluate = model.compile_fn(
        [model.logp(jacobian=False), model.dlogp(jacobian=False)],
        inputs=model.value_vars,
        mode="FAST_COMPILE",
    )
    value, gradient = evaluate(model.initial_point())
    assert value == pytest.approx(fit.loglik, abs=1e-6)
    assert np.abs(gradient).max() < 0.02
    assert [variable.name for variable in model.potentials] == ["loglik"]


@pytest.mark.parametrize(
    "family",
    [
        msp.Smith(geometry="anisotropic"),
        msp.Schlather("matern"),
        msp.BrownResnick(geometry="climate", elevation_weight=0.01),
        msp.ExtremalT("exponential", range=300),
    ],
    ids=repr,
)
def test_step_two_model(demo_fit, family):
    fit = msp.fit_dependence(demo_fit.margins, family)
    assert {v.name for v in fit.model.free_RVs} == set(fit.params) - set(fit.margins.params)
    assert_stationary(fit)


@pytest.mark.slow
def test_step_one_and_joint_models(few):
    options = {"mu": "soi + (1 | site)", "sigma": "1 + x", "xi": "1", "sigma_link": "identity"}
    assert_stationary(msp.fit_margins(few, **options))
    assert_stationary(msp.fit_pairwise(few, msp.Schlather(), **options))


@pytest.mark.slow
def test_plain_find_map_reaches_the_california_estimate(california_fit):
    fit, margins = california_fit, california_fit.margins
    start = {
        "mu_Intercept": 1.1 * margins.params["mu_Intercept"].values,
        "mu_soi": np.zeros(41),
        "log_sigma_Intercept": margins.params["log_sigma_Intercept"].values + 0.3,
        "xi_Intercept": np.full(41, 0.05),
    }
    for step, away in [(margins, start), (fit, {"range": 20.0})]:
        found = pm.find_MAP(model=step.model, start=away, progressbar=False)
        for name in away:
            error = (found[name] - fit.params[name].values) / fit.se[name].values
            assert np.abs(error).max() < 0.02


def test_public_expressions_give_the_fitted_values(demo_blocks, demo_fit):
    p = demo_fit.params
    mu = p["mu_Intercept"] + p["mu_soi"] * demo_blocks["soi"]
    gev = mu, pt.exp(p["log_sigma_Intercept"].values), p["xi_Intercept"].values

    def value(expression):
        return expression.eval(mode="FAST_COMPILE")

    assert value(msp.point_process_loglik(demo_blocks, *gev)) == pytest.approx(
        demo_fit.margins.loglik
    )
    family = msp.GeometricGaussian(range=pt.exp(np.log(float(p["range"]))), variance=9)
    assert value(msp.pairwise_loglik(demo_fit.frechet, family)) == pytest.approx(demo_fit.loglik)
    z = demo_fit.frechet
    jacobian = 15 * float(((1 - p["xi_Intercept"]) * np.log(z) - p["log_sigma_Intercept"]).sum())
    with_margins = value(msp.pairwise_loglik(demo_blocks, family, *gev))
    assert with_margins == pytest.approx(demo_fit.loglik + jacobian)

    with pm.Model() as model:
        msp.pairwise_loglik(z, msp.BrownResnick())
    assert [variable.name for variable in model.free_RVs] == ["range", "smoothness"]
    with pytest.raises(msp.InputError, match=r"mu has shape \(50,\)"):
        msp.point_process_loglik(demo_blocks, np.zeros(50), 1, 0)
    with pytest.raises(msp.InputError, match="range is a tensor"):
        msp.fit_dependence(z, family)


def test_the_graph_does_not_grow_with_the_number_of_sites():
    def nodes(sites):
        rng = np.random.default_rng(0)
        coords = {name: ("site", rng.uniform(0, 100, sites)) for name in "xy"}
        coords |= {"block": np.arange(40), "site": [f"s{i}" for i in range(sites)]}
        values = rng.gumbel(30, 8, (40, 1)) + rng.gumbel(0, 4, (40, sites))
        blocks = msp.blocks_from_maxima(xr.DataArray(values, coords, ("block", "site")))
        margins = msp.fit_margins(blocks, xi="1", threshold=msp.Largest(1))
        fit = msp.fit_dependence(margins, msp.Smith(), neighbours=3)
        return [len(list(ancestors(step.model.potentials))) for step in (margins, fit)]

    assert nodes(20) == nodes(2000)
