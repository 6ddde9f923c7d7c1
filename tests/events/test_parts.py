"""The model's parts, on plain arrays."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from pymc_msp.events import filling, generator
from pymc_msp.events.conditional import Extremes, regress
from pymc_msp.events.cutting import cut
from pymc_msp.events.generator import Generator, dealt
from pymc_msp.events.spells import Frequency, Spells, dispersions, laplace_of, severity_of
from pymc_msp.events.values import body_of, stationary
from pymc_msp.likelihoods.marginal import Marginal


def spells_from(scores, per_block=20):
    n, sites = scores.shape
    block = np.arange(n) // per_block
    profiles = np.ones((n, 1, sites), np.float32)
    return Spells(block, scores, np.ones(scores.shape, bool), profiles, Frequency(per_block))


def test_windows_are_centred_on_peaks_and_stop_at_each_other():
    windows = cut(np.array([[1, 2, 9, 3, 8, 0, 0, 5, np.nan]]), 3)
    assert windows.peak.tolist() == [0, 2, 4, 7]
    assert windows.first.tolist() == [0, 1, 4, 6]
    assert windows.length.tolist() == [1, 3, 2, 3]


@given(st.integers(0, 1000), st.integers(1, 12))
def test_every_recorded_step_is_in_one_window(seed, length):
    rng = np.random.default_rng(seed)
    height = np.where(rng.random((3, 30)) < 0.2, np.nan, rng.integers(0, 9, (3, 30)))
    windows, cover = cut(height, length), np.zeros(height.shape)
    for block, first, size in zip(windows.block, windows.first, windows.length, strict=True):
        cover[block, first : first + size] += 1
    assert (cover[np.isfinite(height)] == 1).all() and cover.max() == 1
    assert windows.length.max() <= length
    peaks = height[windows.block, windows.peak]
    assert (windows.maxima(height[..., None])[:, 0] == peaks).all()


def test_the_regression_finds_the_truth_and_the_likelihoods_maximum():
    rng = np.random.default_rng(1)
    x = rng.laplace(size=60_000)
    y = 0.6 * x + np.abs(x) ** 0.3 * rng.normal(0.2, 0.5, len(x))
    spells = spells_from(np.column_stack([x, y]))
    found = regress(Extremes.of(spells, np.array([0])))
    assert found.alpha[0, 1] == pytest.approx(0.6, abs=0.04)
    assert found.beta[0, 1] == pytest.approx(0.3, abs=0.06)
    x, y = x[x > spells.threshold], y[x > spells.threshold]

    def loss(p):
        return -stats.norm.logpdf(y, p[0] * x + p[2] * x ** p[1], p[3] * x ** p[1]).sum()

    best = optimize.minimize(loss, [0.6, 0.3, 0.2, 0.5], method="Nelder-Mead")
    assert -best.fun - 0.5 < found.loglik[0, 1] <= -best.fun + 1e-3


def test_a_block_taken_twice_is_a_block_that_came_twice():
    scores = np.random.default_rng(2).laplace(size=(1000, 3))
    counts = np.where(np.arange(50) < 10, 2.0, 1.0)
    weighted = regress(Extremes.of(spells_from(scores), np.arange(3), counts))
    repeated = regress(Extremes.of(spells_from(np.vstack([scores, scores[:200]])), np.arange(3)))
    np.testing.assert_allclose(weighted, repeated, atol=1e-8)


def test_gaps_are_drawn_from_the_conditional_normal_law():
    rng, correlation = np.random.default_rng(3), 0.8 ** np.abs(np.subtract(*np.indices((3, 3))))
    scores = np.tile([2.0, np.nan, 1.0], (5000, 1))
    filled = filling.fill_scores(scores, correlation, rng)[:, 1]
    assert filled.mean() == pytest.approx(3 * 0.8 / 1.64, abs=0.03)
    assert filled.var() == pytest.approx(0.36 / 1.64, abs=0.02)


def test_sites_that_never_overlap_are_linked_through_a_third():
    found = filling.completed(np.array([[1, 0.9, np.nan], [0.9, 1, 0.8], [np.nan, 0.8, 1]]))
    assert found[0, 2] == pytest.approx(0.72)


def test_severity_is_the_exponential_twin_of_a_laplace_score():
    scores = np.linspace(-6, 6, 25)
    np.testing.assert_allclose(severity_of(scores), -stats.laplace.logsf(scores))
    np.testing.assert_allclose(laplace_of(severity_of(scores)), scores, atol=1e-12)


def test_busy_blocks_are_found_and_simulated():
    """Exceedances that come in some blocks have the negative binomial's share of quiet ones."""
    rng = np.random.default_rng(4)
    severity = rng.exponential(size=(2000, 40, 2)) + np.log(rng.gamma(2, 0.5, (2000, 1, 1)))
    spells = spells_from(laplace_of(severity.reshape(-1, 2).clip(1e-3)), 40)
    assert dispersions(spells, np.ones((1, 2000)))[0] == pytest.approx(0.5, abs=0.12)
    frequency = Frequency(40, 0.5)
    sample = Generator.of(replace(spells, frequency=frequency)).blocks(4000, rng)
    struck = dealt(sample, frequency, 4000, rng)[sample.severity[:, 0] > np.log(40 / 1.5)]
    assert 1 - len(set(struck)) / 4000 == pytest.approx(stats.nbinom.pmf(0, 2, 2 / 3.5), abs=0.02)


def test_rare_spells_take_the_shape_of_rare_ones(monkeypatch):
    """Common storms strike one of two sites, and those above a level strike both alike."""
    rng = np.random.default_rng(5)
    x, noise = rng.laplace(size=(2, 8000))
    y = np.where(x > 4, x, np.where(noise > 4, 3.9, noise))

    def share_together():
        sample = Generator.of(spells_from(np.column_stack([x, y]))).weighted(20_000, rng)
        rare = sample.severity > np.log(20 * 20)
        return sample.rate[rare.all(1)].sum() / sample.rate[rare[:, 0]].sum()

    found = share_together()
    monkeypatch.setattr(generator, "LIKENESS", 0.0)
    assert 1 - found < 0.7 * (1 - share_together())


def test_a_trend_is_taken_out_and_dry_days_stay_dry():
    size = np.array([[0.5], [1.0], [1.5]])
    law, days = Marginal(40 * size, 10 * size, np.array(0.1)), np.array([0, 5, 80.0])[:, None]
    scaled, join = stationary(size[:, None] * days, law, np.array([True]))
    np.testing.assert_allclose(scaled, np.broadcast_to(days, scaled.shape))
    warm = Marginal(30 + size, np.ones((3, 1)), np.array(-0.2))
    shifted, _ = stationary(size[:, None] + days, warm, np.array([False]))
    np.testing.assert_allclose(shifted, np.broadcast_to(days + 1, shifted.shape))
    assert join == pytest.approx(40)


def test_ordinary_values_are_the_records_even_where_step_one_misses_the_join():
    peaks, frequency = np.random.default_rng(6).exponential(10, (20_000, 1)), Frequency(20)
    join = np.array([1.15 * 10 * np.log(20)])
    body = join * body_of(peaks, join, np.array([True]), frequency)[0]
    assert body[-1] == pytest.approx(join)
    assert body[len(body) // 2] == pytest.approx(5 * np.log(20), rel=0.03)
