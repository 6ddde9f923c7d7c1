"""No answer depends on a covariate's origin or unit, whatever the kind of draws."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import pymc_msp as msp

pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
MODELS = {
    "site slopes": {"mu": "(1 + t | site)", "sigma": "soi + (1 | site)"},
    "quadratic": {"mu": "t + I(t**2) + (1 | site)"},
    "scaling": {"scaling": "t"},
    "log link": {"mu": "(1 + t | site)", "mu_link": "log"},
}
NAMES = "t", "soi", "elevation_m"
# A year is 66 times a record's length from zero, and t spans 1.
SHIFTS = st.tuples(st.sampled_from([66.0, -30.0]), *[st.sampled_from([288.0, 14.0, -5e4])] * 2)
UNITS = st.tuples(*[st.sampled_from([30.0, 0.01, -3.0])] * len(NAMES))
CHAIN = {"chains": 1, "tune": 150, "draws": 600}


def pooled(fit):
    prior = msp.Pooled("1 + elevation_m")
    return {name: prior for name, values in fit.params.items() if values.ndim}


DRAWS = {
    "normal": lambda fit: fit.normal_draws(200, 1),
    "jackknife": lambda fit: fit.with_correction("jackknife").normal_draws(200, 1),
    "bootstrap": lambda fit: fit.bootstrap(12, 1, n_jobs=1),
    "laplace": lambda fit: fit.sample(pooled(fit), random_seed=1, method="laplace", chains=1),
    "nuts": lambda fit: fit.sample(pooled(fit), random_seed=1, **CHAIN),
    "vertical": lambda fit: fit.sample({}, "vertical", 1, **CHAIN),
}


def levels(blocks, model, kind, shifts=(0, 0, 0), units=(1, 1, 1)):
    """Draws (draw, place) of a 50-year level: at the stations, and where possible at a point."""

    def moved(name, value):
        return units[NAMES.index(name)] * (value + shifts[NAMES.index(name)])

    blocks = blocks.assign({name: moved(name, blocks[name]) for name in NAMES[:2]})
    blocks = blocks.assign_coords(elevation_m=moved("elevation_m", blocks["elevation_m"]))
    fit = msp.fit_margins(blocks, xi="1", threshold=msp.Largest(1), **MODELS[model])
    used = fit._estimate.margins.design.variables
    at, draws = {name: moved(name, 1.0) for name in used}, DRAWS[kind](fit)
    found = [msp.return_level(fit, 50, at, draws).values]
    if kind in ("laplace", "nuts"):
        point = pd.DataFrame({"x": [50.0], "y": [50.0], "elevation_m": [moved("elevation_m", 400)]})
        found.append(msp.return_level(fit, 50, at, draws, points=point, random_seed=1).values)
    return np.hstack([values.reshape(-1, values.shape[-1]) for values in found])


@pytest.fixture(scope="module")
def blocks(demo_blocks):
    some = demo_blocks.isel(site=slice(0, 16, 3), block=slice(30))
    return some.assign(t=xr.DataArray(np.linspace(0, 1, 30), dims="block"))


def assert_same(one, other, effective):
    """Within four Monte Carlo errors of a difference, for the median and for a quartile."""
    (low, middle, high), (a, b, c) = (
        np.quantile(v, [0.25, 0.5, 0.75], axis=0) for v in (one, other)
    )
    error = (high - low) / 1.35 * np.sqrt(2 / effective)
    assert (abs(b - middle) < 4 * 1.25 * error).all()
    assert (abs((c - a) - (high - low)) < 4 * 1.6 * error).all()


@pytest.mark.parametrize("kind", ["normal", "jackknife", "bootstrap", "laplace"])
@pytest.mark.parametrize("model", MODELS)
def test_shifts_and_units_move_no_level(blocks, model, kind):
    wanted = levels(blocks, model, kind)

    @settings(max_examples=2)
    @given(SHIFTS, UNITS)
    def check(shifts, units):
        found = levels(blocks, model, kind, shifts, units)
        if kind == "laplace":
            assert_same(wanted, found, 500)
        else:
            assert found == pytest.approx(wanted, rel=2e-3)

    check()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["nuts", "vertical"])
@pytest.mark.parametrize("model", ["site slopes", "quadratic", "scaling"])
def test_nor_do_they_under_nuts(blocks, model, kind):
    far = levels(blocks, model, kind, (60, 288, -300), (40, -3, 0.01))
    assert_same(levels(blocks, model, kind), far, 200)


def test_a_scaling_too_far_from_zero_to_be_written_down_is_refused(blocks):
    with pytest.raises(msp.InputError, match="Subtract"):
        levels(blocks, "scaling", "normal", (1e4, 0, 0))
