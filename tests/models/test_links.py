import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_msp as msp
from pymc_msp.fits.fit import state_of
from pymc_msp.solvers.information import information_of

pytestmark = pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")
SIZES = np.geomspace(3, 3000, 6)


@pytest.fixture(scope="module")
def blocks():
    values = SIZES * stats.genextreme(-0.1, 1, 0.3).rvs((150, 6), random_state=0)
    coords = {"block": np.arange(1870, 2020), "site": [*"abcdef"], "area": ("site", SIZES**1.25)}
    return msp.blocks_from_maxima(xr.DataArray(values, coords, ("block", "site")))


def test_the_log_link_changes_no_level_of_a_sitewise_fit(blocks):
    plain, logged = (msp.fit_margins(blocks, mu_link=link) for link in ("identity", "log"))
    np.testing.assert_allclose(
        np.exp(logged.params["log_mu_Intercept"]), plain.params["mu_Intercept"], rtol=1e-6
    )
    ends = (msp.profile_interval(fit, 50, sites="a") for fit in (plain, logged))
    xr.testing.assert_allclose(*ends, rtol=1e-3)


def test_a_power_law_in_area_is_recovered(blocks):
    fit = msp.fit_margins(blocks, "log(area)", "log(area)", "1", mu_link="log")
    assert fit.params["log_mu_log(area)"] == pytest.approx(0.8, abs=0.01)
    level = msp.return_level(fit, 100, points=pd.DataFrame({"area": [0.1**1.25]})).item()
    assert level == pytest.approx(0.1 * stats.genextreme(-0.1, 1, 0.3).isf(0.01), rel=0.15)


@pytest.mark.parametrize("more", [{}, {"mu": "1", "sigma": "1", "xi": "1"}, {"mu_link": "log"}])
def test_the_index_flood_is_one_growth_curve(blocks, more):
    fit = msp.fit_margins(blocks, scaling="(1 | site)", **more)
    assert list(fit.params) == ["scaling_Intercept", "log_sigma_Intercept", "xi_Intercept"]
    index = np.exp(fit.params["scaling_Intercept"])
    np.testing.assert_allclose(index, SIZES, rtol=0.06)
    shape, mu, sigma = stats.genextreme.fit((blocks["maxima"] / index).values.ravel(), 0, loc=1)
    growth = msp.return_level(fit, 100) / index
    np.testing.assert_allclose(growth, stats.genextreme(shape, mu, sigma).isf(0.01), rtol=1e-3)


def test_low_flows_take_the_log_link_and_the_index():
    lows = SIZES * stats.weibull_min(3).rvs((200, 6), random_state=0)
    blocks = msp.blocks_from_maxima(xr.DataArray(lows, dims=("block", "site")), tail="lower")
    for model in ({"mu_link": "log", "xi": "1"}, {"scaling": "(1 | site)"}):
        levels = msp.return_level(msp.fit_margins(blocks, **model), 5)
        np.testing.assert_allclose(levels, SIZES * stats.weibull_min(3).ppf(0.2), rtol=0.12)


@pytest.mark.parametrize(
    "model",
    [
        {"mu": "block + (1 | site)", "mu_link": "log", "sigma_link": "identity"},
        {"mu": "block", "sigma": "(1 | site)", "scaling": "(1 | site)", "xi": 0.2},
    ],
)
def test_derivatives_pass_through_the_links(blocks, model):
    estimate = state_of(msp.fit_margins(blocks, **model))
    model, errors = estimate.margins, np.linalg.norm(estimate.influence, axis=0)
    beta, step = estimate.beta + errors / 10, 1e-6 * errors * np.cos(np.arange(len(errors)))
    (up, rise), (down, fall) = (model.value_and_gradient(beta + h) for h in (step, -step))
    assert (up - down) / 2 == pytest.approx(model.value_and_gradient(beta)[1] @ step, rel=1e-3)
    information = information_of(model, beta, model.jets(beta)).dense()
    np.testing.assert_allclose((fall - rise) / 2, information @ step, rtol=1e-4)


@pytest.mark.parametrize("xi", [0.114, -0.4, 0.7, 0, "0.114", np.float32(0.25)])
def test_a_number_fixes_the_shape(blocks, xi):
    one = blocks.isel(site=[1])
    fit = msp.fit_margins(one, xi=xi)
    assert list(fit.params) == ["mu_Intercept", "log_sigma_Intercept"]
    gev = msp.predict_margins(fit).to_array().values.ravel()
    wanted = stats.genextreme.fit(one["maxima"], fc=-float(xi), loc=gev[0], scale=1.1 * gev[1])
    np.testing.assert_allclose(gev, [*wanted[1:], float(xi)], rtol=1e-3)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"xi": 1}, "xi='1'"),
        ({"xi": np.nan}, "between"),
        ({"mu_link": "exp"}, "mu_link must be"),
        ({"scaling": "log(area)"}, r"scaling_log\(area\) cannot be estimated"),
        ({"scaling": "(0 + area | site)"}, "scaling_area cannot be estimated"),
        ({"scaling": "C(site)"}, "cannot be estimated"),
        (
            {"scaling": "block", "mu": "block", "sigma": "block", "mu_link": "log"},
            "scaling_block cannot be estimated",
        ),
    ],
)
def test_refusals(blocks, model, message):
    with pytest.raises(msp.InputError, match=message):
        msp.fit_margins(blocks, **model)


def test_a_log_link_needs_values_that_cannot_be_negative(blocks):
    with pytest.raises(msp.InputError, match=r"mu_link='log'.*go down to"):
        msp.fit_margins(blocks.assign(maxima=blocks["maxima"] - 10), mu_link="log")
