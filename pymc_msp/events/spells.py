"""A record as spells of about a week, each with its peak at every site and its course in time.

Days come in runs, and how many days a run has depends on the question: a catchment stays hot for
longer than one gauge stays at its highest. Spells are near enough independent, so the model
extrapolates whole spells, and every question counts the runs that they hold.

A value's *severity* at a site is −log of the share of that site's spells that reach it. A spell's
*profile* gives each of its events' severities as a share of the spell's highest.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.stats import rankdata

from ..arrays import Flags, Floats, Integers
from ..errors import InputError, listing
from . import filling
from .cutting import Windows, cut

#: The life of a weather system. From 3 to 11 days, results on real networks hardly differ.
SPELL_DAYS = 7
#: A block is cut into at least so many spells, so that most of them are not extreme.
LEAST_SPELLS = 8
#: A site passes its threshold in so many spells of a block: the 0.98 quantile of a season's days.
TAIL_RATE = 2.0
# Thresholds must lie well above the median, where Laplace scores are positive.
_MOST_TAIL_SHARE = 0.3
# Beyond 1, the level that step 1 puts at once a block would lie below the threshold.
_DISPERSIONS = np.linspace(0, 1, 101)


@dataclass(frozen=True)
class Frequency:
    """How spells fall into blocks.

    Hot spells come in hot summers. Each block's rates are multiplied by a gamma variable of mean
    1 and variance `dispersion`, so a block escapes what has λ spells a block with probability
    (1 + δλ)^(−1/δ). Minus the log of that is the *rate* that step 1 and the questions speak of.
    """

    per_block: float  # the mean number of spells
    dispersion: float = 0.0

    def rate(self, spells: float | Floats) -> Floats:
        if not self.dispersion:
            return np.asarray(spells)
        return np.log1p(self.dispersion * spells) / self.dispersion

    def spells(self, rate: float | Floats) -> Floats:
        """The inverse of `rate`."""
        if not self.dispersion:
            return np.asarray(rate)
        with np.errstate(over="ignore"):
            return np.expm1(self.dispersion * rate) / self.dispersion

    def severity(self, rate: float | Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            return np.log(self.per_block / self.spells(rate))

    def log_frechet(self, severity: float | Floats) -> Floats:
        return -np.log(self.rate(self.per_block * np.exp(-severity)))

    @property
    def lowest(self) -> float:
        """The log Fréchet value of the least of all spells."""
        return float(self.log_frechet(0.0))

    @property
    def tail_share(self) -> float:
        """The share of a site's spells that pass its threshold."""
        return min(TAIL_RATE / self.per_block, _MOST_TAIL_SHARE)

    @property
    def extreme(self) -> float:
        """The severity of the threshold."""
        return -np.log(self.tail_share)


@dataclass(frozen=True)
class Spells:
    """The record, free of its margins."""

    block: Integers  # (spell)
    scores: Floats  # (spell, site): the peaks on Laplace margins, with gaps filled
    seen: Flags  # (spell, site)
    profiles: Floats  # (spell, event, site); zero after a spell's end
    frequency: Frequency

    @property
    def threshold(self) -> float:
        """On Laplace margins."""
        return self.frequency.extreme - np.log(2)

    @property
    def sites(self) -> int:
        return self.seen.shape[1]

    @property
    def severity(self) -> Floats:
        """(spell, site): that of the peaks."""
        return severity_of(self.scores)

    def of_sites(self, sites: Integers) -> Self:
        arrays = {name: getattr(self, name)[..., sites] for name in ("scores", "seen", "profiles")}
        return replace(self, **arrays)

    def highest(self) -> Floats:
        """(block, site): the highest score that was seen."""
        top = np.full((self.block.max() + 1, self.sites), np.nan)
        np.fmax.at(top, self.block, np.where(self.seen, self.scores, np.nan))
        return top


def severity_of(laplace: Floats) -> Floats:
    return np.where(laplace > 0, laplace + np.log(2), -np.log1p(-np.exp(-np.abs(laplace)) / 2))


def laplace_of(severity: Floats) -> Floats:
    """The inverse of `severity_of`."""
    return np.where(severity > np.log(2), severity - np.log(2), np.log(-2 * np.expm1(-severity)))


def dispersions(spells: Spells, counts: Floats) -> Floats:
    """For each row of `counts` (draw, block), the δ that best gives the share of quiet blocks."""
    top, frequency = spells.highest(), spells.frequency
    shares = frequency.tail_share * np.array([0.25, 0.5, 0.75, 1])
    quiet = (top[..., None] < -np.log(2 * shares)).sum(1)
    counts = counts[:, : len(top)]
    seen = counts @ quiet / (counts @ np.isfinite(top).sum(1))[:, None]
    rates = [Frequency(1, delta).rate(frequency.per_block * shares) for delta in _DISPERSIONS]
    return _DISPERSIONS[((seen[:, None] - np.exp(-np.array(rates))) ** 2).sum(2).argmin(1)]


def laplace_by_rank(values: Floats, rng: np.random.Generator) -> Floats:
    """Each column on Laplace margins, with ties in random order. NaN stays."""
    order = np.lexsort((rng.random(values.shape), values), axis=0)
    share = (order.argsort(0) + 1) / (np.isfinite(values).sum(0) + 1)
    share = np.where(np.isnan(values), np.nan, share)
    return np.where(share < 0.5, 1, -1) * np.log(2 * np.minimum(share, 1 - share))


def severity(values: Floats, peaks: Floats) -> Floats:
    """Of `values` (..., site), among each site's `peaks` (spell, site)."""
    out = np.empty(values.shape, np.float32)
    for site, own in enumerate(peaks.T):
        levels, counts = np.unique(own[np.isfinite(own)], return_counts=True)
        reaching = counts[::-1].cumsum()[::-1] / counts.sum()
        out[..., site] = np.interp(values[..., site], levels, -np.log(reaching))
    return np.where(np.isnan(values), np.nan, out)


def heights(values: Floats) -> Floats:
    """(block, step): the highest rank at any site, with ties decided by the mean rank."""
    top, total = np.full(values.shape[:2], np.nan), np.zeros(values.shape[:2])
    for own in np.moveaxis(values, 2, 0):
        seen = np.isfinite(own)
        rank = rankdata(own[seen]) / (seen.sum() + 1)
        top[seen] = np.fmax(top[seen], rank)
        total[seen] += rank
    return top + 1e-9 * total / values.shape[2]


def events_of(daily: Floats, window: int) -> Windows:
    """The events of a record (block, day, site). With a window of one day, those are its days."""
    if window > 1:
        return cut(heights(daily), window)
    block, day = np.nonzero(np.isfinite(daily).any(2))
    return Windows(block, day, day, np.ones_like(day))


def cut_spells(daily: Floats, events: Windows, window: int) -> tuple[Windows, Floats]:
    """The spells, and the events (block, event, site) that they are runs of."""
    steps = events.as_steps(events.maxima(daily), len(daily))
    days = min(SPELL_DAYS, daily.shape[1] // LEAST_SPELLS)
    return cut(heights(steps), max(days // window, 1)), steps


def spells_of(
    windows: Windows, steps: Floats, names: Sequence[str], rng: np.random.Generator
) -> Spells:
    """From a record that no longer moves with its covariates."""
    peaks = windows.maxima(steps)
    normal = filling.normal_scores(laplace_by_rank(peaks, rng))
    pairwise = filling.pairwise_correlation(normal)
    if (alone := np.isfinite(pairwise).sum(1) < min(len(names), 2)).any():
        raise InputError(
            f"{listing(np.array(names)[alone])} have under {filling.LEAST_OVERLAP} weeks or events "
            "in common with any other site, too few to tell how they go together. Leave them out, "
            "as with make_blocks(..., min_blocks=10)."
        )
    correlation = filling.completed(pairwise)
    course = severity(windows.members(steps), peaks)
    course[np.isnan(peaks)[:, None].repeat(course.shape[1], 1)] = np.nan
    with np.errstate(invalid="ignore"):
        profiles = course / np.fmax.reduce(course, 1, keepdims=True)
    profiles[np.arange(course.shape[1]) >= windows.length[:, None]] = 0
    spells = Spells(
        block=windows.block,
        scores=filling.laplace_scores(filling.fill_scores(normal, correlation, rng)),
        seen=np.isfinite(peaks),
        profiles=filling.fill_profiles(profiles, correlation),
        frequency=Frequency(len(peaks) / len(np.unique(windows.block))),
    )
    (dispersion,) = dispersions(spells, np.ones((1, len(steps))))
    return replace(spells, frequency=Frequency(spells.frequency.per_block, float(dispersion)))
