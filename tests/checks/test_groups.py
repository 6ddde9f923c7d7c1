import numpy as np
import pytest
from scipy import stats

import pymc_msp as msp
from pymc_msp.checks.groups import envelope


def test_the_envelope_is_an_exact_test_and_the_band_is_that_test():
    curves = np.sort(np.random.default_rng(0).gumbel(size=(100, 1, 30)))
    found = [envelope(curves[k], np.delete(curves, k, 0), 0.95) for k in range(100)]
    assert sum(bands["rejected"].item() for bands in found) == 5
    for b in found:
        out = (b["observed"] < b["simultaneous_lower"]) | (b["observed"] > b["simultaneous_upper"])
        assert out.any() == b["rejected"].item() == (b["p_value"].item() <= 0.05)


def test_the_band_of_a_pair_is_that_of_gumbel_order_statistics(demo_fit):
    pair = {"pair": ["SIM01", "SIM02"]}
    found = msp.checks.group_maxima(demo_fit, pair, refit=False, n=4000, random_seed=0).squeeze()
    theta = msp.checks.extremal_coefficients(demo_fit, sites=pair["pair"])["fitted"].item()
    rank = np.arange(1, 51)
    for name, p in {"lower": 0.025, "expected": 0.5, "upper": 0.975}.items():
        exact = stats.gumbel_r.ppf(stats.beta.ppf(p, rank, 51 - rank), np.log(theta))
        np.testing.assert_allclose(found[name][:-2], exact[:-2], atol=0.08)
    z = demo_fit.frechet.sel(site=pair["pair"]).max("site")
    np.testing.assert_allclose(found["observed"], np.sort(np.log(z)))


def test_refitting_narrows_the_band(network):
    fit = msp.fit_dependence(msp.fit_margins(network(0)), msp.BrownResnick(smoothness=1))
    bands = [msp.checks.group_maxima(fit, refit=r, n=99, random_seed=0) for r in (True, False)]
    refitted, as_known = ((b["upper"] - b["lower"]).mean() for b in bands)
    assert refitted < 0.9 * as_known
    assert bands[0]["member"].sel(group="north").values.tolist() == [False] * 4 + [True] * 4


def test_a_wrong_family_leaves_the_band(network):
    margins = msp.fit_margins(network(0, sites=12, reach=0.1))
    fit = msp.fit_dependence(margins, msp.Schlather("exponential", range=0.1))
    assert msp.checks.group_maxima(fit, 1, n=39, random_seed=0)["rejected"].item()


@pytest.mark.parametrize("refit", [True, False])
def test_blocks_that_a_group_lacks_are_left_out(demo_fit, refit):
    z = demo_fit.frechet.copy()
    z[:10, :2] = np.nan
    fit = msp.fit_dependence(z, msp.BrownResnick(smoothness=1))
    groups = {"gappy": ["SIM01", "SIM02"], "whole": ["SIM02", "SIM03"]}
    found = msp.checks.group_maxima(fit, groups, refit=refit, n=39, random_seed=0)
    for name in ("observed", "simultaneous_upper"):
        assert found[name].count("rank").values.tolist() == [40, 50]
    assert (found["p_value"] > 0).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"groups": 9}, "too few for 9"),
        ({"groups": ["SIM01"]}, "groups must"),
        ({"groups": {"a": ["SIM99"]}}, "SIM99"),
        ({"n": 50, "level": 0.99}, "99 or more"),
    ],
)
def test_bad_input(demo_fit, options, words):
    with pytest.raises(msp.InputError, match=words):
        msp.checks.group_maxima(demo_fit, **options)
    with pytest.raises(msp.InputError, match="fit_dependence"):
        msp.checks.group_maxima(demo_fit.margins)
