import numpy as np
import pytest
import xarray as xr

import pymc_msp as msp

TRUE = msp.BrownResnick(range=2, smoothness=1)
XY = np.array([[0, 0], [0.2, 0], [0, 1.5], [6, 6.0]])


def known_margins(z):
    coords = {"x": ("site", XY[:, 0]), "y": ("site", XY[:, 1])}
    return msp.fit_dependence(xr.DataArray(z, coords, ("block", "site")), TRUE)


@pytest.mark.parametrize("ranks", [False, True])
@pytest.mark.parametrize("method", ["madogram", "cfg"])
def test_estimates_approach_the_true_coefficients(method, ranks):
    z = TRUE.simulate(XY, 3000, 0)
    z[:500, 1] = np.nan
    found = msp.checks.extremal_coefficients(known_margins(z), method=method, ranks=ranks, bins=6)
    true = TRUE.extremal_coefficient(found["distance"].values)
    np.testing.assert_allclose(found["fitted"], true)
    np.testing.assert_allclose(found["estimate"], true, atol=0.05)
    assert (abs(found["bin_z"]) < 3.5).all()
    assert found["blocks"].values.tolist() == [2500, 3000, 3000, 2500, 2500, 3000]
    assert found["direction"].values[:2].tolist() == [0, 90]


def test_cfg_is_the_published_formula():
    z = TRUE.simulate(XY, 40, 1)
    s, t = 1 / z[:, 0], 1 / z[:, 1]
    log_a = -np.log(2 * np.minimum(s, t)).mean() + (np.log(s).mean() + np.log(t).mean()) / 2
    found = msp.checks.extremal_coefficients(known_margins(z), method="cfg")
    assert found["estimate"][0] == pytest.approx(2 * np.exp(log_a))


@pytest.mark.parametrize("ranks", [False, True])
@pytest.mark.slow
def test_errors_are_close_to_a_jackknife_that_refits(network, ranks):
    blocks = network(0, sites=4, years=80)

    def binned(blocks):
        return msp.checks.extremal_coefficients(msp.fit_margins(blocks), ranks=ranks, bins=1)

    left_out = [binned(blocks.drop_isel(block=b))["bin_estimate"].item() for b in range(80)]
    assert binned(blocks)["bin_se"].item() == pytest.approx(np.std(left_out) * 79**0.5, rel=0.2)


def test_a_wrong_family_shows(network):
    margins = msp.fit_margins(network(1, reach=0.1))
    fit = msp.fit_dependence(margins, msp.Schlather("exponential", range=0.1))
    assert (msp.checks.extremal_coefficients(fit)["bin_z"] > 3).all()
    assert "fitted" not in msp.checks.extremal_coefficients(margins)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"method": "pickands"}, "method"), ({"bins": 0}, "bins"), ({"sites": ["SIM01"]}, "No two")],
)
def test_bad_input(demo_fit, options, words):
    with pytest.raises(msp.InputError, match=words):
        msp.checks.extremal_coefficients(demo_fit, **options)
