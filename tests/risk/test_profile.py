import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import pymc_msp as msp


@pytest.fixture(scope="module")
def textbook(shared):
    return shared / "data" / "textbook"


def gev(fit):
    p = fit.params
    return [
        p["mu_Intercept"].item(),
        np.exp(p["log_sigma_Intercept"].item()),
        p["xi_Intercept"].item(),
    ]


def test_port_pirie(textbook):
    series = pd.read_csv(textbook / "port_pirie.csv", index_col=0)["sea_level"]
    fit = msp.fit_margins(msp.blocks_from_maxima(series))
    assert gev(fit) == pytest.approx([3.87, 0.198, -0.050], abs=0.005)
    for adjust, wanted in (("none", [4.69, 4.50, 5.27]), ("vertical", [4.69, 4.52, 5.07])):
        ends = msp.profile_interval(fit, 100, adjust=adjust)
        assert ends.to_array().values.ravel() == pytest.approx(wanted, abs=0.011)


def test_venice(textbook):
    blocks = msp.blocks_from_maxima(textbook / "venice.csv")
    assert blocks["daily"].sel(block=1935).count() == 6
    five = msp.fit_margins(blocks, threshold=msp.Largest(5))
    assert gev(five) == pytest.approx([118.569, 13.662, -0.088], abs=0.005)
    assert msp.fit_margins(blocks, mu="(1 + block | site)").loglik == pytest.approx(
        -1084.059, abs=0.002
    )


def test_a_shared_shape_is_profiled_as_by_brute_force(demo_blocks):
    blocks = demo_blocks.isel(site=[0, 5, 10, 15])
    fit = msp.fit_margins(blocks, xi="1", threshold=msp.Largest(1))
    start, y = fit._estimate.beta, blocks["maxima"].values

    def deviance(level):
        def cost(rest):
            mu, sigma, xi = np.append(0, rest[1:-1:2]), np.exp(rest[:-1:2]), rest[-1]
            mu[0] = level - stats.genextreme.isf(0.02, -xi, 0, sigma[0])
            return -stats.genextreme.logpdf(y, -xi, mu, sigma).clip(-1e3).sum()

        return 2 * (fit.loglik + optimize.minimize(cost, start[1:]).fun)

    ends = msp.profile_interval(fit, 50, sites="SIM01", adjust="none")
    assert [deviance(ends[end].item()) for end in ("lower", "upper")] == pytest.approx(
        [3.84] * 2, abs=0.15
    )


def test_scenarios_periods_and_minima(demo_fit):
    at, sites = {"soi": [-1, 1]}, ["SIM03", "SIM01"]
    ends = msp.profile_interval(demo_fit, [2, 50], at, 0.5, sites=sites)
    draws = demo_fit.normal_draws(20_000, 1)
    normal = msp.interval(msp.return_level(demo_fit, [2, 50], at, draws, sites=sites), 0.5)
    assert ends["lower"].dims == normal["lower"].dims
    for end in ("lower", "upper"):
        assert (abs(ends[end] - normal[end]) < 0.1 * (normal["upper"] - normal["lower"])).all()
    maxima = demo_fit.blocks["maxima"][:, :2]
    high = msp.profile_interval(msp.fit_margins(msp.blocks_from_maxima(maxima)), 20)
    low = msp.profile_interval(
        msp.fit_margins(msp.blocks_from_maxima(1000 - maxima, tail="lower")), 20
    )
    assert low["lower"].values == pytest.approx(1000 - high["upper"].values, rel=1e-5)
