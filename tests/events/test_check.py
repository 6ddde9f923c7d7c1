import numpy as np
import pytest
from matplotlib import pyplot

import pymc_msp as msp
from pymc_msp.checks.storms import _gaps


@pytest.fixture(scope="module")
def small(weather):
    return msp.fit_events(weather.margins(weather.rain(weather.scores(30))))


@pytest.fixture(scope="module")
def check(small):
    return msp.checks.events(small, n=19, random_seed=1)


def test_the_counts_are_those_of_the_record(small, check):
    daily = small.margins.blocks["daily"].transpose("block", "day", "site").values.reshape(-1, 6)
    # A 5-year level is passed by 6 of 30 years' spells.
    high = daily >= np.sort(daily, 0)[-6]
    pairs = (high.sum(1) * (high.sum(1) - 1) / 2).sum()
    assert check["observed"][check["kind"] == "pairs"].sum() == pytest.approx(pairs, rel=0.15)
    assert set(check["kind"].values) == {"pairs", "sites in one event", "catchments"}


def test_the_verdict_follows_the_band(check):
    outside = (check["observed"] < check["lower"] - 1e-9) | (check["observed"] > check["upper"])
    assert not outside.any() and not check["rejected"] and "agree" in check.attrs["verdict"]


def test_storms_that_no_such_model_gives_are_rejected(weather):
    """Sites go together up to their 3-year levels, and rarer rain is local."""
    scores, rng = weather.scores(200, reach=5000), np.random.default_rng(1)
    for site in range(6):
        own = scores[..., site].reshape(-1)
        rare = np.flatnonzero(own > 2.75)
        elsewhere = rng.choice(own.size, len(rare), replace=False)
        own[elsewhere], own[rare] = own[rare], own[elsewhere]
        scores[..., site] = own.reshape(scores.shape[:2])
    result = msp.checks.events(
        msp.fit_events(weather.margins(weather.rain(scores))), n=19, random_seed=1
    )
    assert result["rejected"] and "differ" in result.attrs["verdict"]


def test_the_real_record_and_the_simulated_ones_lie_equally_far_from_their_fits():
    """Each fit is within 1 of its own record's root, and its other records spread by 1.5."""
    rng = np.random.default_rng(1)
    fits = rng.normal(30, 1, (2000, 1, 3))
    counts = (fits + rng.normal(0, np.array([1, *[1.5] * 4])[:, None], (2000, 5, 3))) ** 2
    np.testing.assert_allclose(_gaps(np.ones(3), counts)[1:].std(0), 1, atol=0.06)


def test_too_few_records_or_sites_are_refused(small):
    with pytest.raises(msp.InputError, match="19 or more"):
        msp.checks.events(small, n=5)
    with pytest.raises(msp.InputError, match="from 2 to 100"):
        msp.checks.events(small, sites="a")


def test_the_plots_show_the_numbers(small, check):
    _, (first, second, third) = pyplot.subplots(1, 3)
    assert msp.plots.events(check, ax=first) is first
    np.testing.assert_allclose(first.lines[1].get_xdata(), check["observed"] / check["expected"])
    msp.plots.areal_reduction(small, 10, site="a", random_seed=1, ax=second)
    area, factor = second.lines[1].get_data()
    assert area[0] == pytest.approx(np.pi * 125) and factor[0] > factor[-1]
    assert "km²" in second.get_xlabel()
    assert msp.plots.largest_events(small, 2, random_seed=1, ax=third) is third
    shown = third.child_axes[0].collections[0].get_array()
    assert shown.mean() == pytest.approx(small.margins.blocks["daily"].mean("site").max().item())
    pyplot.close()
