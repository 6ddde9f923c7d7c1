import numpy as np
import pytest

import pymc_msp as msp


def test_mean_excess_is_that_of_the_days(california_blocks):
    found = msp.checks.mean_excess(california_blocks, [0.95]).isel(quantile=0, site=3)
    days = california_blocks["daily"].values[:, 3]
    level = np.nanquantile(days, 0.95)
    excess = days[days > level] - level
    assert found["threshold"] == pytest.approx(level)
    assert found["mean_excess"] == pytest.approx(excess.mean())
    assert found["se"] == pytest.approx(excess.std() / len(excess) ** 0.5, rel=0.35)


def test_stability_holds_the_fit_at_each_threshold(demo_fit):
    scan = msp.checks.stability(demo_fit.blocks, [0.98, 0.95], mu="(1 + soi | site)")
    at = scan.sel(quantile=0.98, parameter="mu_soi")
    np.testing.assert_allclose(at["estimate"], demo_fit.params["mu_soi"])
    np.testing.assert_allclose(at["se"], demo_fit.se["mu_soi"])
    slopes = [name for name in demo_fit.cov if name.startswith("mu_soi")]
    assert at["network_se"] ** 2 == pytest.approx(demo_fit.cov.loc[slopes, slopes].values.mean())


def test_sites_and_thresholds_without_a_fit_are_named(network):
    blocks = network(0, sites=3)
    # Capped at its 97th percentile, this site has nothing above its 98th.
    blocks["daily"][:, 1] = blocks["daily"][:, 1].clip(
        max=blocks["daily"][:, 1].quantile(0.97).item()
    )
    with pytest.warns(msp.MspWarning) as caught:
        scan = msp.checks.stability(blocks, [0.9, 0.98, 0.9999], xi="0")
    assert ["0.9999" in str(caught[0].message), "s1 cannot" in str(caught[1].message)] == [True] * 2
    first = scan.isel(quantile=0, parameter=0)
    assert first["network"] == pytest.approx(first["estimate"][[0, 2]].mean())
    assert scan["network_se"].sel(quantile=0.9999).isnull().all()


def test_the_suggestion_rises_above_days_that_the_model_does_not_describe(network):
    suggestion = msp.checks.suggest_threshold(network(0, shift=0.8))
    assert suggestion.stable and suggestion.threshold.q >= 0.95
    assert suggestion.table["p_value"].iloc[0] < 0.001
    assert "Wald" in repr(suggestion)
    with pytest.warns(msp.MspWarning, match="still change"):
        never = msp.checks.suggest_threshold(network(0, shift=0.8), [0.7, 0.85, 0.97])
    assert not never.stable and never.threshold == msp.Quantile(0.97)


def test_bad_input(network):
    with pytest.raises(msp.InputError, match="too few for 50"):
        msp.checks.stability(network(0, years=4))
    with pytest.raises(msp.InputError, match="2 or more"):
        msp.checks.suggest_threshold(network(0), [0.95])
    with pytest.raises(msp.InputError, match="between 0 and 1"):
        msp.checks.mean_excess(network(0), [95])
    with pytest.raises(msp.InputError, match="'nao'"):
        msp.checks.stability(network(0), mu="nao")
