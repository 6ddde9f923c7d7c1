import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, stats

import pymc_msp as msp
from pymc_msp.checks.l_moments import fit_kappa, kappa_moments, kurtosis_of


def region(spread, correlation=0.0, blocks=60, seed=0):
    """Gumbel maxima of sites that differ a hundredfold in size, with these σ/μ."""
    rng, sites = np.random.default_rng(seed), len(spread)
    own, common = rng.standard_normal((blocks, sites)), rng.standard_normal((blocks, 1))
    uniform = stats.norm.cdf(np.sqrt(1 - correlation) * own + np.sqrt(correlation) * common)
    values = np.geomspace(1, 100, sites) * stats.gumbel_r.ppf(uniform, 1, spread)
    coords = {"site": [f"s{k}" for k in range(sites)]}
    return msp.blocks_from_maxima(xr.DataArray(values, coords, ("block", "site")))


def test_the_cascades_match_hosking_and_wallis(shared):
    folder = shared / "data" / "textbook"
    expected = json.loads((folder / "cascades_expected.json").read_text())
    found = msp.checks.homogeneity(pd.read_csv(folder / "cascades.csv"), n=1000, random_seed=1)
    assert found["discordancy"].to_series().to_dict() == pytest.approx(
        expected["discordancy"], abs=0.01
    )
    assert found.attrs["kappa"] == pytest.approx(expected["kappa_xi_alpha_k_h"], abs=2e-4)
    assert found["V"].values == pytest.approx(expected["V_observed"], abs=1e-4)
    # Both runs are Monte Carlo. A standardised value z from n regions has variance (1 + z²/2)/n.
    for name, published in (("H", expected["H"]), ("Z", list(expected["Z"].values()))):
        error = np.sqrt((1 + np.square(published) / 2) * (1 / 500 + 1 / 1000))
        assert (abs(found[name] - published) < 2.5 * error).all()
    for name, kurtosis in expected["tau4_fit"].items():
        assert kurtosis_of(name, found.attrs["regional"][1]) == pytest.approx(kurtosis, abs=6e-4)


@pytest.mark.parametrize(("k", "h"), [(-0.4, 0.3), (0.0, 0.0), (0.3, -0.6), (0.1, 1.5)])
def test_kappa_moments_are_scipys_integrals_and_are_inverted(k, h):
    weights = (lambda u: 1, lambda u: 2 * u - 1, lambda u: 6 * u * u - 6 * u + 1)
    quantile = stats.kappa4(h, k).ppf
    one, two, three = (
        integrate.tanhsinh(lambda u, w=w: quantile(u) * w(u), 0, 1, maxlevel=4).integral
        for w in weights
    )
    found = kappa_moments(k, h)
    assert found[:3] == pytest.approx([one, two, three / two], abs=1e-5)
    assert fit_kappa(0.2, *found[2:])[2:] == pytest.approx([k, h], abs=1e-4)


def test_curves_have_their_known_points():
    assert kurtosis_of("gev", np.log2(9 / 8)) == pytest.approx(16 - 10 * np.log2(3), abs=1e-5)
    for name, skewness, kurtosis in (("gno", 0, 0.1226), ("pe3", 1 / 3, 1 / 6), ("gpa", 0, 0)):
        assert kurtosis_of(name, skewness) == pytest.approx(kurtosis, abs=1e-4)
    assert fit_kappa(0.2, 0.1, 0.4)[2:].tolist() == [-0.1, -1]


def test_sample_moments_with_gaps_are_half_the_mean_difference():
    blocks = region([0.3] * 6)
    blocks["maxima"][:17, 2] = np.nan
    own, found = blocks["maxima"].values[17:, 2], msp.checks.homogeneity(blocks, n=20)
    spread = np.abs(own[:, None] - own).sum() / (43 * 42) / 2
    assert found["l_cv"][2] == pytest.approx(spread / own.mean()) and found["blocks"][2] == 43


def test_an_odd_site_is_named_and_drawn():
    found = msp.checks.homogeneity(region([0.3] * 15 + [0.05]), n=100, random_seed=1)
    assert found["rejected"] and found["discordant"].values.nonzero()[0].tolist() == [15]
    assert "differ" in found.attrs["verdict"] and "s15" in found.attrs["verdict"]
    ax = msp.plots.l_moments(found)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), found["l_kurtosis"])
    assert [text.get_text() for text in ax.texts] == ["s15"]


def test_shared_storms_lower_h_and_are_allowed_for():
    found = xr.concat(
        [
            msp.checks.homogeneity(region([0.3] * 12, 0.7, seed=k), n=50, random_seed=k)
            for k in range(12)
        ],
        "region",
    ).isel(measure=0)
    assert found["H"].mean() < -1 and abs(found["H_dependent"].mean()) < 0.6


def test_bad_input():
    blocks = region([0.3] * 3)
    blocks["maxima"][4:, 0] = np.nan
    with pytest.warns(msp.MspWarning, match="Left out s0"):
        assert msp.checks.homogeneity(blocks, n=20)["discordancy"].isnull().all()
    table = pd.DataFrame({"n": [30, 30], "t": [0.2, 20], "t_3": 0.1, "t_4": 0.1}, ["a", "b"])
    for given, words in (
        (region([3.0] * 3), "below zero"),
        (region([0.3]), "two sites"),
        (table, "L-moments of b cannot"),
        (table[["n"]], "blocks_from_maxima"),
    ):
        with pytest.raises(msp.InputError, match=words):
            msp.checks.homogeneity(given)
