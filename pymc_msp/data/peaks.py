"""Days that stand above their neighbours, and the level that a given number of them pass."""

import numpy as np

from ..arrays import Flags, Floats, Value


def local_peaks(daily: Floats, within: int) -> Flags:
    """The days, on the last axis, with none higher `within` so many days; the first of equals."""
    peak = np.isfinite(daily)
    for lag in range(1, min(within, daily.shape[-1] - 1) + 1):
        earlier, later = daily[..., :-lag], daily[..., lag:]
        peak[..., :-lag] &= ~(later > earlier)
        peak[..., lag:] &= ~(earlier >= later)
    return peak


def level_for_rate(daily: Floats, rate: float, within: int, drift: Value = 0.0) -> Floats:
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
