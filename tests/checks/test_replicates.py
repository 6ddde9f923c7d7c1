import numpy as np
import pytest
from scipy import stats

import pymc_msp as msp
from pymc_msp.checks.replicates import Replicator, account_for_failures
from pymc_msp.data.exceedances import apply_rule, select_exceedances

RULES = [msp.Quantile(0.98), msp.Quantile(0.97, "block"), msp.Level(25.0), msp.Largest(3)]
PEAKS = msp.Peaks(0.95)


@pytest.mark.parametrize("rule", [*RULES, msp.Largest(1)], ids=str)
def test_a_rule_on_the_largest_days_equals_it_on_all_days(california_blocks, rule):
    whole = select_exceedances(california_blocks, rule)
    top = -np.sort(-california_blocks["daily"].values)[..., :60]
    days = california_blocks["observed_days"].values
    found = apply_rule(top, rule, whole, np.arange(41), days)
    np.testing.assert_allclose(found.level, whole.level)
    np.testing.assert_array_equal(found.count, whole.count)
    np.testing.assert_allclose(np.sort(found.values), np.sort(whole.values))
    assert found.largest == whole.largest


def test_dependent_arrivals_are_a_poisson_process_with_the_fitted_maxima(demo_fit):
    arrivals = Replicator.of(demo_fit._estimate)._arrivals(60, np.random.default_rng(0))
    arrivals = arrivals.reshape(-1, *arrivals.shape[2:])
    for k in (0, 1, 4):
        assert stats.kstest(arrivals[:, 3, k], stats.gamma(k + 1).cdf).pvalue > 0.001
    xy = demo_fit._estimate.dependence.positions
    theta = demo_fit.family.extremal_coefficient(xy[[1]] - xy[[0]])[0]
    assert 1 / arrivals[:, :2, 0].min(1).mean() == pytest.approx(theta, rel=0.06)


@pytest.mark.parametrize("rule", [*RULES, PEAKS], ids=str)
@pytest.mark.parametrize("xi", ["(1 | site)", "1"])
def test_replicates_are_refitted_and_keep_the_gaps(network, rule, xi):
    blocks = network(1, sites=3)
    gap = (blocks["block"] < 1955) & (blocks["site"] == "s1")
    blocks["maxima"], blocks["daily"] = blocks["maxima"].where(~gap), blocks["daily"].where(~gap)
    blocks["observed_days"] = blocks["observed_days"].where(~gap, 0)
    x = Replicator.of(msp.fit_margins(blocks, xi=xi, threshold=rule)._estimate).networks(40, 0)
    assert (np.isnan(x) == gap.values).all()
    assert np.nanmean(x) == pytest.approx(np.euler_gamma, abs=0.08)
    # Fitting takes up much of the scatter that a sample mean would otherwise have.
    assert x[..., 0].mean(1).std() < 0.8 * np.pi / np.sqrt(6 * 50)


def test_failed_refits_are_not_silent():
    with pytest.warns(msp.MspWarning, match="20% of the refits"):
        account_for_failures(np.array([0, 20]), np.array([100, 100]))
    with pytest.raises(msp.ConvergenceError, match="No refit"):
        account_for_failures(np.array([5]), np.array([5]))
