import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pymc_msp.data.peaks import level_for_rate, local_peaks, peak_counts


@given(st.lists(st.sampled_from([0.0, 1.0, 2.0, 3.0, np.nan]), min_size=1), st.integers(0, 5))
def test_a_peak_is_the_first_highest_of_its_neighbours(days, within):
    def is_peak(k):
        first = max(k - within, 0)
        return not np.isnan(days[k]) and first + np.nanargmax(days[first : k + within + 1]) == k

    assert local_peaks(np.array(days), within).tolist() == [is_peak(k) for k in range(len(days))]


def test_the_level_gives_each_site_its_rate_in_early_and_late_blocks():
    drift = np.linspace(-3, 3, 40)[:, None] * np.ones(2)
    daily = np.random.default_rng(0).gumbel(size=(40, 2, 90)) * [[1], [2]] + drift[..., None]
    daily[:10, 1] = np.nan
    over = local_peaks(daily, 2) & (daily > level_for_rate(daily, 4, 2, drift)[..., None])
    assert over.sum((0, 2)).tolist() == [160, 120]
    assert over[:20, 0].sum() == pytest.approx(80, abs=15)


def test_dry_days_never_pass_it():
    daily = np.zeros((5, 1, 60))
    daily[:, 0, 30] = 7
    assert (daily > level_for_rate(daily, 4, 2)[..., None]).sum() == 5


def test_hidden_events_are_restored_at_every_height():
    """A day is the highest of a Poisson number of events, so the true counts are known."""
    daily = np.random.default_rng(1).exponential(size=(400, 1, 120))
    counts = peak_counts(daily, np.full((400, 1, 1), 2.0), 2)
    for height in (2.0, 3.0, 5.0):
        events = -daily.size * np.log(np.mean(daily <= height))
        assert counts[daily > height].sum() == pytest.approx(events, rel=0.03)
    assert (counts > 0).sum() < 0.8 * (daily > 2).sum() and not counts[daily <= 2].any()
    assert peak_counts(daily, np.full((400, 1, 1), 0.0), 2).max() == 3
