"""Days that stand above their neighbours, and the level that a given number of them pass."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..arrays import Flags, Floats, Integers

# A peak that is seen less often than one time in three is too deep among others to be trusted.
_MOST_EVENTS = 3


def local_peaks(daily: Floats, within: int) -> Flags:
    """The days, on the last axis, with none higher `within` so many days; the first of equals."""
    peak = np.isfinite(daily)
    for lag in range(1, min(within, daily.shape[-1] - 1) + 1):
        earlier, later = daily[..., :-lag], daily[..., lag:]
        peak[..., :-lag] &= ~(later > earlier)
        peak[..., lag:] &= ~(earlier >= later)
    return peak


def level_for_rate(daily: Floats, rate: float, within: int, drift: float | Floats = 0.0) -> Floats:
    """The level (block, site) that `rate` local peaks pass in an average block.

    It is a constant for each site, plus `drift` (block, site). It never lies below a site's lowest
    value, so dry days do not pass it.
    """
    valid = np.isfinite(daily).any(2)
    drift = np.broadcast_to(drift, valid.shape)
    heights = np.where(local_peaks(daily, within), daily - drift[..., None], -np.inf)
    level = np.empty(valid.shape[1])
    for site, wanted in enumerate(np.rint(rate * valid.sum(0)).astype(int)):
        ranked = -np.sort(-heights[:, site][np.isfinite(heights[:, site])])
        last = min(wanted, len(ranked) - 1)
        level[site] = ranked[max(last - 1, 0) : last + 1].mean() if len(ranked) else np.nan
    return np.maximum(level + drift, np.fmin.reduce(daily, (0, 2)))


def peak_counts(daily: Floats, level: Floats, within: int) -> Integers:
    """How many events each day (block, site, day) stands for: none, but for peaks over `level`.

    An event is hidden if a higher day is near. Low ones are hidden most, so the peaks alone give
    too low a ξ. An event of a given height is seen on the share of days whose neighbours are all
    lower, so each peak stands for one over that share. The fractions are summed from the highest
    peak down, and a peak counts again whenever they make a whole event.
    """
    excess = daily - level
    counts = (local_peaks(daily, within) & (excess > 0)).astype(int)
    around = maximum_filter1d(np.nan_to_num(excess, nan=-np.inf), 2 * within + 1, mode="nearest")
    for site in range(daily.shape[1]):
        block, day = np.nonzero(counts[:, site])
        order = np.argsort(-excess[block, site, day], kind="stable")
        block, day = block[order], day[order]
        covers = np.sort(around[:, site][np.isfinite(excess[:, site])])
        # Of two equal days the first is the peak, so a tie hides half the time.
        ranks = (np.searchsorted(covers, excess[block, site, day], s) for s in ("left", "right"))
        events = np.minimum(2 * len(covers) / sum(ranks), _MOST_EVENTS)
        counts[block, site, day] = np.diff(np.rint(events.cumsum()), prepend=0)
    return counts
