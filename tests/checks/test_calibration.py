"""Size and power. Run with `-m slow -s`, these print the rates in the docs."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import pymc_msp as msp

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pymc_msp.MspWarning")]
QUIET = {"progressbar": False}


def rate(label, outcomes):
    """The share of (network, test) outcomes. Networks are the replicates for its error."""
    shares = np.reshape(outcomes, (len(outcomes), -1)).mean(1)
    mean, se = shares.mean(), shares.std(ddof=1) / np.sqrt(len(shares))
    print(f"\n{label}: {mean:.1%} ± {se:.1%} of {np.size(outcomes)} in {len(shares)} networks")
    return mean


def ks_tables(fits, **options):
    return [msp.checks.ks_test(f, random_seed=k, **options, **QUIET) for k, f in enumerate(fits)]


@pytest.mark.parametrize(
    ("first_seed", "options"),
    [
        (1000, {"threshold": 0.98}),
        (2000, {"threshold": msp.Quantile(0.98, per="block")}),
        (3000, {"threshold": msp.Largest(1)}),
    ],
    ids=str,
)
def test_ks_size(network, first_seed, options):
    fits = (msp.fit_margins(network(first_seed + k), **options) for k in range(80))
    tables = ks_tables(fit for fit in fits if fit.converged)
    assert 0.02 < rate(f"KS size, {options}", [t["p_value"] <= 0.05 for t in tables]) < 0.085
    assert rate("  any site rejected", [t["rejected"].any() for t in tables]) < 0.08


def test_ks_size_with_regional_terms(network):
    margins = (msp.fit_margins(network(4000 + k), mu="1", sigma="1", xi="1") for k in range(60))
    fits = (msp.fit_dependence(m, msp.BrownResnick(smoothness=1)) for m in margins)
    tables = ks_tables(fits, n=99)
    assert 0.02 < rate("KS size, regional", [t["p_value"] <= 0.05 for t in tables]) < 0.085


@pytest.mark.parametrize(
    ("truth", "formulas"),
    [({"repeat": 2}, {}), ({"spread": 10}, {"mu": "1", "sigma": "1", "xi": "1"})],
    ids=["clustered days", "one location for unlike sites"],
)
def test_ks_power(network, truth, formulas):
    tables = ks_tables(msp.fit_margins(network(5000 + k, **truth), **formulas) for k in range(12))
    assert rate(f"KS power, {truth}", [t["p_value"] <= 0.05 for t in tables]) > 0.5
    assert rate("  any site rejected", [t["rejected"].any() for t in tables]) > 0.7


def band_outcomes(network, seeds, family, **truth):
    rows = []
    for seed in seeds:
        fit = msp.fit_dependence(msp.fit_margins(network(seed, **truth)), family)
        if fit.converged:
            options = {"n": 99, "random_seed": seed, **QUIET}
            bands = [msp.checks.group_maxima(fit, 2, refit=r, **options) for r in (True, False)]
            rows.append([band["rejected"].values for band in bands])
    return map(list, zip(*rows, strict=True))


def test_band_size(network):
    family = msp.BrownResnick(smoothness=1)
    refitted, as_known = band_outcomes(network, range(6000, 6200), family)
    assert 0.02 < rate("Band size, refitted", refitted) < 0.085
    assert rate("Band size, parameters as known", as_known) < 0.085


def test_binned_extremal_coefficients(network):
    # The first of two bins holds the ten pairs at distance 1 and the six at √2.
    true = msp.BrownResnick(range=1.5, smoothness=1).extremal_coefficient([1, 2**0.5])
    theta, family = np.average(true, weights=[10, 6]), msp.BrownResnick(smoothness=1)
    fits = [msp.fit_dependence(msp.fit_margins(network(6000 + k)), family) for k in range(200)]
    shares = []
    for method, ranks in product(["madogram", "cfg"], [False, True]):
        options = {"method": method, "ranks": ranks, "bins": 2}
        found = [msp.checks.extremal_coefficients(fit, **options) for fit in fits]
        near = [abs(b["bin_estimate"][0] - theta) < 1.96 * b["bin_se"][0] for b in found]
        covered = rate(f"Intervals that cover, {options}", near)
        shares.append((covered, rate("  |z| > 1.96", [abs(b["bin_z"]) > 1.96 for b in found])))
    assert all(covered > 0.88 and off < 0.12 for covered, off in shares)


def test_band_power(network):
    """Schlather's pairs are never independent; these sites nearly are."""
    family = msp.Schlather("exponential", range=0.1)
    refitted, as_known = band_outcomes(network, range(7000, 7030), family, sites=16, reach=0.1)
    assert rate("Band power, refitted", refitted) > 0.7
    rate("Band power, parameters as known", as_known)


def test_suggested_threshold(network):
    def suggested(**truth):
        found = (msp.checks.suggest_threshold(network(8000 + k, **truth)) for k in range(60))
        return pd.Series([suggestion.threshold.q for suggestion in found])

    assert rate("Lowest candidate chosen where it is right", suggested() == 0.9) > 0.8
    assert rate("0.95 or more chosen where that is needed", suggested(shift=0.8) >= 0.95) > 0.8
