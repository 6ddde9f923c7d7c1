"""One station, by a calculation that shares no code with the package."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import pymc_msp as msp


def law(p, gmst):
    growth = np.exp(p[3] * gmst)
    return stats.genextreme(-p[2], p[0] * growth, np.exp(p[1]) * growth)


def by_scipy(days, gmst, threshold):
    def minus_loglik(p):
        if threshold is None:
            return -law(p, gmst).logpdf(days.max(1)).sum()
        year, day = np.nonzero(days > threshold)
        peaks, each = days[year, day], law(p, gmst[year])
        return (
            -(each.logpdf(peaks) - each.logcdf(peaks)).sum() - law(p, gmst).logcdf(threshold).sum()
        )

    options = {"xatol": 1e-6, "fatol": 1e-9, "maxfev": 3000}
    return optimize.minimize(
        minus_loglik, [40, 2.3, 0.1, 0.1], method="Nelder-Mead", options=options
    ).x


@pytest.mark.parametrize(("site", "threshold"), [("a", None), ("c", 30.0)])
def test_scaling_ratio_change_and_design_level(rain_blocks, gmst, site, threshold):
    blocks = rain_blocks.sel(site=[site])
    rule = msp.Largest(1) if threshold is None else msp.Level(threshold)
    fit = msp.fit_margins(blocks, scaling="gmst", threshold=rule)
    p = by_scipy(blocks["daily"].values[:, 0], gmst.values, threshold)
    names = "mu_Intercept", "log_sigma_Intercept", "xi_Intercept", "scaling_gmst"
    np.testing.assert_allclose([fit.params[name].item() for name in names], p, rtol=1e-4)

    now, then = law(p, 1.2), law(p, 0.0)
    before = then.isf(now.sf(90))
    expected = {
        "probability_ratio": now.sf(90) / then.sf(90),
        "intensity_change": 90 - before,
        "intensity_change_percent": 100 * (90 / before - 1),
        "factual_period": 1 / now.sf(90),
        "counterfactual_period": 1 / then.sf(90),
        "event_level": 90,
    }
    found = msp.attribution(fit, site, 90, factual={"gmst": 1.2}, counterfactual={"gmst": 0})
    assert {name: v.item() for name, v in found.items()} == pytest.approx(expected, rel=1e-4)

    path = pd.Series(np.linspace(1.2, 3, 50), range(2025, 2075))
    life = law(p, path.values)
    level = optimize.brentq(lambda y: life.cdf(y).prod() - 0.9, 50, 5000)
    assert msp.design_level(fit, 0.1, {"gmst": path}).item() == pytest.approx(level, rel=1e-4)
    risk = msp.design_probability(fit, 150, {"gmst": path}).item()
    assert risk == pytest.approx(1 - life.cdf(150).prod(), rel=1e-4)
