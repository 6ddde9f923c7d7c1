"""Whether two sites' maxima of one block fell in one storm."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import convolve1d
from scipy.stats import rankdata

from ..arrays import Flags, Floats, Integers
from ..compat import Draws
from ..errors import InputError
from ..fits.fit import Fit, state_of
from ..fits.lookup import named_indices
from ..guards import whole
from ..likelihoods.marginal import log_frechet_of
from ..risk.labels import as_periods
from ..spatial.metrics import Distance, distances_between, metric_for
from .inputs import daily_blocks
from .pairs import distance_bins, distance_units, sharing_pairs
from .ratios import ratio_over_blocks
from .residuals import log_frechet

_MOST_SITES = 3000


def _by_chance(day: Integers, dated: Flags, days: int) -> tuple[Floats, Floats]:
    """For (site, site): near dates among all pairings of their blocks, and those pairings."""
    calendar = np.zeros((day.shape[1], day.max() + 1))
    np.add.at(calendar, (np.nonzero(dated)[1], day[dated]), 1)
    near = convolve1d(calendar, np.ones(2 * min(days, calendar.shape[1]) + 1), mode="constant")
    return near @ calendar.T, np.outer(dated.sum(0), dated.sum(0))


def maxima_timing(
    blocks: xr.Dataset | Fit,
    days: int = 2,
    *,
    draws: Draws | None = None,
    period: float = 10,
    bins: int | None = None,
    sites: Sequence[str] | None = None,
    distance: Distance = None,
) -> xr.Dataset:
    """How often two sites' maxima of one block fell within a few days of each other.

    Joint risk is about maxima in the same block. This shows how much of it is one storm. A maximum
    that was reached on several days takes the first, and a block of equal values has no date.

    Parameters
    ----------
    blocks : Dataset or Fit
        With daily records.
    days : int
        The most days between two maxima that count as together; 0 is the same day.
    draws : optional
        Of the fit. Their median return levels then say which maxima are rare, in place of ranks.
    period : float
        Maxima are rare if both passed their own levels for this period, by rank.
    bins, sites, distance
        As for `extremal_coefficients`.

    Returns
    -------
    Dataset
        For each class of distance, `bin_distance` and `bin_pairs`; the share of maxima that fell
        `together`, and its `se`, with blocks as the replicates; that share `by_chance`, between
        maxima of different blocks; and `together_when_rare`, of `rare` cases. The attribute
        `verdict` puts it in words.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> timing = msp.checks.maxima_timing(msp.demo_blocks(), bins=4)
    >>> bool(timing["together"][0] > 3 * timing["by_chance"][0])
    True
    """
    model = state_of(blocks).dependence if isinstance(blocks, Fit) else None
    data = daily_blocks(blocks.blocks if isinstance(blocks, Fit) else blocks)
    days, rarity = whole("days", days, 0), as_periods(period)
    if rarity.ndim:
        raise InputError(f"period must be one number; got {period!r}.")
    chosen = pd.unique(named_indices(data.get_index("site"), sites, "sites of these blocks"))
    if len(chosen) > _MOST_SITES:
        raise InputError(f"This takes at most {_MOST_SITES:,} sites. Choose some with sites=.")
    daily, maxima = data["daily"].values[:, chosen], data["maxima"].values[:, chosen]
    day, dated = np.nan_to_num(daily, nan=-np.inf).argmax(2), maxima > np.fmin.reduce(daily, 2)
    ranks = rankdata(maxima, axis=0, nan_policy="omit")
    rare = dated & (ranks > (1 - 1 / float(rarity)) * (np.isfinite(maxima).sum(0) + 1) + 1e-9)
    if draws is not None:
        if not isinstance(blocks, Fit):
            raise InputError("draws= needs the fit that they came from, in place of its blocks.")
        rare = dated & (log_frechet(blocks, draws)[:, chosen] > log_frechet_of(1 / rarity))
    metric = model.metric if model and distance is None else metric_for(data, distance)
    places, (i, j, _) = metric.located(data, set())[chosen], sharing_pairs(dated)
    length = distances_between(places[i], places[j])
    label = distance_bins(length, bins)

    rows = []
    for when, known, high in zip(day, dated, rare, strict=True):
        near, both, severe = abs(when[i] - when[j]) <= days, known[i] & known[j], high[i] & high[j]
        rows.append([np.bincount(label, v) for v in (near & both, both, near & severe, severe)])
    near, both, near_rare, both_rare = np.transpose(rows, (1, 0, 2))
    together, se = ratio_over_blocks(near, both)
    any_near, pairings = (np.bincount(label, v[i, j]) for v in _by_chance(day, dated, days))
    columns = {
        "bin_distance": np.bincount(label, length) / np.bincount(label),
        "bin_pairs": np.bincount(label),
        "together": together,
        "se": se,
        "by_chance": (any_near - near.sum(0)) / (pairings - both.sum(0)),
        "together_when_rare": ratio_over_blocks(near_rare, both_rare)[0],
        "rare": both_rare.sum(0).astype(int),
    }
    verdict = (
        f"Two sites' maxima fell {f'at most {days} d apart' if days else 'on the same day'} in "
        f"{together[0]:.0%} of blocks for the nearest pairs and {together[-1]:.0%} for the "
        f"farthest, against {columns['by_chance'].mean():.0%} by chance."
    )
    if both_rare.any():
        verdict += (
            f" When both passed their {period:g}-year levels, they did so in "
            f"{near_rare.sum() / both_rare.sum():.0%} of cases."
        )
    attrs = {"days": days, "period": period, "distance_units": distance_units(data, metric)}
    return xr.Dataset(
        {k: ("bin", v) for k, v in columns.items()}, attrs=attrs | {"verdict": verdict}
    )
