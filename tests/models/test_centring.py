import numpy as np
import pytensor.tensor as pt
import pytest

import pymc_msp as msp
from pymc_msp.models.centring import Centring
from pymc_msp.models.design import Design
from pymc_msp.models.equations import Formulas

MODELS = {
    "site slope": {"mu": "(1 + t | site)"},
    "square": {"mu": "I(t**2) + t + (1 | site)", "sigma": "t + (1 | site)"},
    "site square": {"mu": "(1 + t + I(t**2) | site)", "xi": "1 + t"},
    "product": {"mu": "t * elevation_m", "sigma": "1"},
    "levels": {"mu": "0 + zone + zone:t"},
    "scaling": {"mu": "soi + (1 | site)", "scaling": "t + I(t**2)"},
    "site scaling": {"scaling": "(t | site)", "sigma_link": "identity"},
    "log link": {"mu": "t + (1 | site)", "mu_link": "log", "scaling": "soi"},
    "index flood": {"mu": "t", "scaling": "soi + (1 | site)"},
}


@pytest.fixture(scope="module")
def blocks(demo_blocks):
    blocks = demo_blocks.isel(site=range(4)).assign_coords(zone=("site", list("abab")))
    return blocks.assign(t=blocks["soi"].roll(block=7) + np.arange(blocks.sizes["block"]) / 9)


def coefficients(design):
    beta = np.random.default_rng(0).uniform(0.5, 1, design.size)
    beta[design.index] /= np.abs(design.columns).max((0, 1))
    return beta


@pytest.mark.parametrize("model", MODELS)
def test_inner_and_given_coefficients_are_one_model(blocks, model):
    formulas, blocks = Formulas.asked(**MODELS[model]), blocks.assign(t=blocks["t"] + 5)
    design = Design.build(blocks, formulas)
    plain = Design.build(blocks, formulas, centring=Centring.none(len(design.names)))
    beta = coefficients(design)
    given = design.given(beta)
    assert design.centring.moved.any()
    np.testing.assert_allclose(design.gev(beta), plain.gev(given), rtol=1e-9)
    np.testing.assert_allclose(design.inner(given), beta, rtol=1e-9)
    moves = 1e-7 * np.diag(beta)
    differences = (design.given(beta + moves) - design.given(beta - moves)) / 2
    found = design.given_moves(beta, moves)
    np.testing.assert_allclose(found, differences, rtol=1e-5, atol=1e-13)
    np.testing.assert_allclose(design.given_moves(beta, found, inverse=True), moves, atol=1e-15)


@pytest.mark.parametrize("model", MODELS)
def test_inner_columns_do_not_depend_on_the_origin(blocks, model):
    formulas = Formulas.asked(**MODELS[model])
    near, far = (Design.build(blocks.assign(t=blocks["t"] + c), formulas) for c in (0, 2000))
    np.testing.assert_allclose(far.columns, near.columns, atol=1e-6)


@pytest.mark.parametrize(
    "model", [{"mu": "1 + (0 + t | site)"}, {"mu": "1", "scaling": "(t | site)"}]
)
def test_a_model_that_depends_on_the_origin_is_left_as_given(blocks, model):
    assert not Design.build(blocks, Formulas.asked(**model)).centring.moved.any()


def test_tensors_convert_as_arrays_do(blocks):
    design = Design.build(blocks, Formulas.asked(**MODELS["scaling"]))
    beta, tensor = coefficients(design), pt.dvector()
    for convert in (design.given, design.inner):
        found = convert(tensor, pt).eval({tensor: beta}, mode="FAST_COMPILE")
        np.testing.assert_allclose(found, convert(beta))


FITS = {
    "scaling": {"scaling": "t", "xi": "1"},
    "square": {"mu": "t + I(t**2) + (1 | site)", "xi": "1"},
    "site slopes": {"mu": "(1 + t | site)", "scaling": "soi", "xi": "1"},
    "index flood": {"mu": "t", "scaling": "(1 | site)"},
}


def pooled(fit):
    return {name: msp.Pooled() for name, value in fit.params.items() if value.ndim}


QUIET = {"random_seed": 1, "progressbar": False}
DRAWS = {
    "normal": lambda fit: fit.normal_draws(200, 1),
    "jackknife": lambda fit: fit.with_correction("jackknife").normal_draws(200, 1),
    "bootstrap": lambda fit: fit.bootstrap(20, **QUIET),
    "laplace": lambda fit: fit.sample(pooled(fit), method="laplace", **QUIET),
    "nuts": lambda fit: fit.sample(pooled(fit), draws=500, tune=300, chains=1, **QUIET),
}


def interval_at_one(blocks, model, kind, origin, unit):
    """The 50-year level at t = 1, with t counted from another origin and in another unit."""
    fit = msp.fit_margins(blocks.assign(t=origin + unit * blocks["t"]), **FITS[model])
    at = {"t": origin + unit} | ({"soi": 0} if model == "site slopes" else {})
    if kind == "profile":
        return msp.profile_interval(fit, 50, at, sites="SIM01").to_array()
    return msp.interval(msp.return_level(fit, 50, at, DRAWS[kind](fit))).to_array()


@pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
@pytest.mark.parametrize("model", FITS)
@pytest.mark.parametrize(
    "kind",
    [
        "normal",
        "bootstrap",
        "profile",
        *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("jackknife", "laplace")),
    ],
)
def test_no_answer_depends_on_origin_or_units(blocks, model, kind):
    centred = interval_at_one(blocks, model, kind, -3, 1)
    # Years, and metres on a map.
    for origin, unit in (1980, 9), (5e6, 1e4):
        moved = interval_at_one(blocks, model, kind, origin, unit)
        np.testing.assert_allclose(moved, centred, rtol=0.02 if kind == "laplace" else 1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
def test_nuts_does_not_depend_on_the_origin(blocks):
    near, far = (interval_at_one(blocks, "scaling", "nuts", origin, 9) for origin in (0, 1980))
    np.testing.assert_allclose(far, near, rtol=0.05)


@pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
def test_coefficients_and_errors_are_reported_as_given(blocks):
    near, far = (
        msp.fit_margins(blocks.assign(t=blocks["t"] + origin), "1 + t", "1", "1")
        for origin in (0, 2000)
    )
    change = np.eye(4)
    change[0, 1] = -2000
    np.testing.assert_allclose(far.summary()["estimate"], change @ near.summary()["estimate"])
    np.testing.assert_allclose(far.cov, change @ near.cov @ change.T, rtol=1e-6)
    table = far.summary()
    np.testing.assert_allclose(table["upper"] - table["estimate"], 1.959964 * table["se"])
