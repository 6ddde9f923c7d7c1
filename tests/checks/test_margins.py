import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_msp as msp


def test_statistic_is_scipys(demo_fit):
    table = msp.checks.ks_test(demo_fit, sites=["SIM03", "SIM01"], random_seed=1)
    for site, found in table["statistic"].items():
        z = demo_fit.frechet.sel(site=site)
        assert found == pytest.approx(stats.kstest(z, stats.invweibull(1).cdf).statistic)
    assert list(table.index) == ["SIM03", "SIM01"]


def test_p_value_matches_scipys_refitting_bootstrap(network):
    """For Gumbel maxima this is Lilliefors' test, far from the one with known parameters."""
    blocks = network(3, sites=1)
    fit = msp.fit_margins(blocks, xi="0", threshold=msp.Largest(1))
    maxima = blocks["maxima"].values[:, 0]
    reference = stats.goodness_of_fit(
        stats.gumbel_r, maxima, statistic="ks", n_mc_samples=1500, random_state=0
    )
    p = np.mean([msp.checks.ks_test(fit, random_seed=k)["p_value"] for k in range(20)])
    assert p == pytest.approx(reference.pvalue, rel=0.15)


def test_one_bad_site_among_many_can_be_rejected(network):
    blocks, clustered = network(4, sites=20), network(5, sites=20, repeat=4)
    for name in ("maxima", "daily"):
        blocks[name].loc[{"site": "s7"}] = clustered[name].sel(site="s7")
    fit = msp.fit_margins(blocks)
    table = msp.checks.ks_test(fit, random_seed=0, progressbar=False)
    assert list(table.index[table["rejected"]]) == ["s7"]
    assert table["replicates"].median() < 200 < 1438 < table.loc["s7", "replicates"]
    with pytest.warns(msp.MspWarning, match="cannot be rejected.*1,439"):
        assert not msp.checks.ks_test(fit, n=99, random_seed=0)["rejected"].any()


def test_the_seed_alone_sets_the_result(demo_fit):
    import joblib

    alone = msp.checks.ks_test(demo_fit, sites=["SIM01", "SIM02"], random_seed=7)
    with joblib.parallel_config("threading", n_jobs=2):
        shared = msp.checks.ks_test(demo_fit, sites=["SIM01", "SIM02"], random_seed=7)
    pd.testing.assert_frame_equal(alone, shared)


def test_a_pairwise_fit_is_refitted_by_its_own_estimator(network, monkeypatch):
    from pymc_msp.solvers import optimise

    fit = msp.fit_pairwise(network(2, sites=3), msp.BrownResnick(smoothness=1), xi="1")
    monkeypatch.setattr(optimise, "solve_margins", None)
    table = msp.checks.ks_test(fit, sites="s0", n=19, random_seed=0)
    assert table["replicates"].item() == 19


def test_california_levels_are_exceeded_as_often_as_the_reference_says(california_fit):
    table = msp.checks.exceedance_counts(california_fit, [10, 50])
    assert table["observed"].tolist() == [212, 46]
    assert table["expected"].tolist() == pytest.approx([215.1, 43.02])
    # Sites exceed together, so the count varies more than a binomial one.
    assert table.loc[10, "se"] > 1.5 * np.sqrt(215.1 * 0.9)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: msp.checks.ks_test(fit.blocks), "Expected a fit"),
        (lambda fit: msp.checks.ks_test(fit, alpha=5), "alpha"),
        (lambda fit: msp.checks.ks_test(fit, n=0), "n must"),
        (lambda fit: msp.checks.ks_test(fit, sites=["nowhere"]), "nowhere"),
        (lambda fit: msp.checks.exceedance_counts(fit, [1]), "above 1"),
        (lambda fit: msp.checks.ks_test(msp.fit_dependence(fit.frechet, fit.family)), "known"),
    ],
)
def test_bad_input(demo_fit, call, words):
    with pytest.raises(msp.InputError, match=words):
        call(demo_fit)


def test_pooled_replicates_give_the_sites_own_p_values(demo_blocks):
    # Records of unequal length, whose distances differ in size.
    kept = (demo_blocks["block"] < 1995) | xr.DataArray(np.arange(16) < 8, dims="site")
    blocks = demo_blocks.assign({n: demo_blocks[n].where(kept) for n in ("daily", "maxima")})
    blocks["observed_days"] = blocks["observed_days"].where(kept, 0)
    fit = msp.fit_margins(blocks, xi="0")
    own, pooled = (
        msp.checks.ks_test(fit, pooled=shared, random_seed=1, progressbar=False)["p_value"]
        for shared in (False, True)
    )
    gaps = np.log(pooled / own).abs()
    # A site's own p-value is known to a fifth of itself.
    assert gaps.median() < 0.2 and gaps.max() < 1


def test_sites_that_share_every_storm_may_all_miss_a_long_period():
    """Twelve copies of one record of 30 years pass the 50-year level together or not at all."""
    one = np.random.default_rng(0).permutation(-np.log(-np.log(np.arange(1, 31) / 31)))
    table = pd.DataFrame({"year": range(1990, 2020)} | {f"s{k}": one + k + 9 for k in range(12)})
    fit = msp.fit_margins(msp.blocks_from_maxima(table), xi="0")
    row = msp.checks.exceedance_counts(fit, [50]).iloc[0]
    assert row["observed"] == 0
    assert row["se"] == pytest.approx(12 * np.sqrt(30 * 0.02 * 0.98), rel=0.05)
