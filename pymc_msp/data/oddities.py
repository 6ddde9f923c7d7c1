"""Faults of real records that a fit would swallow: typing errors, outages, dry seasons."""

import numpy as np
import xarray as xr

from ..arrays import Flags, Floats
from ..errors import listing
from .exceedances import Exceedances
from .seasons import block_dates
from .tails import of_minima, sign_of
from .thresholds import Peaks, Threshold

# A value is suspect if it lies this many times as far above the site's upper decile of maxima as
# that lies above the lower one. In a network of bounded tails, as of heat, the limit falls.
_FAR_OUT, _FAR_OUT_AT_LEAST = 5.0, 1.5
# So is a record that lies this many times as far above the second as that does above the decile.
_ALONE = 2.5
# And one that leaps from the days on both sides this many times as far as all but two others do.
_SPIKE = 3.0


def _day(blocks: xr.Dataset, b: int, s: int) -> str:
    block = blocks["block"].values[b]
    if "daily" not in blocks or "ranked" in blocks.attrs:
        return f"in {block}"
    day = int(np.nanargmax(blocks["daily"].values[b, s]))
    if not (blocks.attrs.get("season") and blocks["block"].dtype.kind in "iu"):
        return f"on day {day + 1} of {block}"
    calendar = blocks.attrs.get("calendar", "standard")
    return f"on {str(block_dates([block], blocks.attrs['season'], calendar)[0][day])[:10]}"


def _is_spike(days: Floats) -> bool:
    """Whether a site's highest day (block, day) leaps from its neighbours as no other does."""
    if (days == np.nanmin(days)).mean() > 0.05:
        # Rain does leap from a dry day.
        return False
    padded = np.pad(days, ((0, 0), (1, 1)), constant_values=np.nan)
    leaps = np.nan_to_num(days - np.fmax(padded[:, :-2], padded[:, 2:])).ravel()
    record = np.nanargmax(days)
    return bool(leaps[record] > _SPIKE * np.sort(np.delete(leaps, record))[-3] > 0)


def _outliers(blocks: xr.Dataset) -> list[str]:
    maxima = blocks["maxima"].values
    ordered, count = np.sort(maxima, axis=0), np.isfinite(maxima).sum(0)
    low, high = (
        np.take_along_axis(ordered, (share * np.maximum(count - 1, 0)).astype(int)[None], 0)[0]
        for share in (0.1, 0.9)
    )
    spread = np.where((count >= 10) & (high > low), high - low, np.inf)
    reach = (np.fmax.reduce(maxima - high, axis=0) / spread)[np.isfinite(spread)]
    limit = (
        np.clip(13 * np.median(reach) ** 2, _FAR_OUT_AT_LEAST, _FAR_OUT)
        if len(reach) > 4
        else _FAR_OUT
    )
    # The deciles of a short record are themselves uncertain.
    limit = limit * np.maximum(1, (40 / np.maximum(count, 1)) ** 0.6)
    second = np.take_along_axis(ordered, np.maximum(count - 2, 0)[None], 0)[0]
    alone = (count >= 25) & (second > low) & (maxima - second > _ALONE * (second - low))
    if "daily" in blocks and "ranked" not in blocks.attrs:
        doubtful = (count >= 15) & (second > low) & (maxima - second > second - low)
        for b, s in np.argwhere(doubtful & ~alone):
            alone[b, s] = _is_spike(blocks["daily"].values[:, s])
    found = np.argwhere(alone | (maxima - high > limit * spread))
    if not len(found):
        return []
    places = (
        f"{sign_of(blocks) * maxima[b, s]:g} at {blocks['site'].values[s]} {_day(blocks, b, s)}"
        for b, s in found
    )
    return [
        f"These values lie far beyond the rest of their records, and weigh heavily on long return "
        f"periods: {listing(places)}. Check them for a typing error, and mask any that is wrong."
    ]


def _cells(blocks: xr.Dataset, marked: Flags) -> str:
    sites, years = blocks["site"].values, blocks["block"].values
    return listing(f"{sites[s]} in {years[b]}" for s, b in np.argwhere(marked.T))


def _outages(blocks: xr.Dataset) -> list[str]:
    zeros = np.count_nonzero(blocks["daily"].values == 0, axis=2)
    if not zeros.any():
        return []
    days, valid = blocks["observed_days"].values, np.isfinite(blocks["maxima"].values)
    middle = np.maximum(valid.sum(0) - 1, 0)[None] // 2
    usual_zeros, usual_others = (
        np.take_along_axis(np.sort(np.where(valid, count, np.inf), axis=0), middle, 0)
        for count in (zeros, days - zeros)
    )
    blank = (zeros == days) & (usual_others >= 10)
    stuck = (usual_zeros == 0) & (zeros >= np.maximum(0.1 * days, 10))
    for b, s in np.argwhere(stuck):
        # Whole degrees give many zeros in a cold winter, but not ten in a row.
        others = np.flatnonzero(blocks["daily"].values[b, s] != 0)
        stuck[b, s] = np.diff(others, prepend=-1, append=blocks.sizes["day"]).max() > 10
    if not (suspect := valid & (blank | stuck)).any():
        return []
    return [
        f"These blocks hold far more zeros than their sites' other years: {_cells(blocks, suspect)}"
        ". If the gauge was out and the gap was stored as zeros, set those days to NaN."
    ]


def _low_threshold(blocks: xr.Dataset, data: Exceedances) -> list[str]:
    days = np.maximum(blocks["observed_days"].values.sum(0), 1)
    count, level = data.count.sum(0), np.fmin.reduce(data.level, axis=0)
    low = count > 0.25 * days
    if not of_minima(blocks):
        wet = np.count_nonzero(blocks["daily"].values > 0, axis=2).sum(0)
        low |= (count > 0.6 * wet) & (level >= 0) & ~(blocks["daily"].values[0] < 0).any(1)
    if not low.any():
        return []
    hint = " For minima too, 0.98 leaves 2% of days beyond it." if of_minima(blocks) else ""
    return [
        f"At {listing(blocks['site'].values[low])} the threshold is passed by over a quarter of "
        "all days, or by most wet days. Those are not extremes, and they will set the fitted "
        f"tail. Raise the threshold, or use a longer season.{hint}"
    ]


def notes_on(blocks: xr.Dataset, data: Exceedances, rule: Threshold) -> list[str]:
    """What step 1 should say of its records."""
    notes = _outliers(blocks)
    if "daily" in blocks and "ranked" not in blocks.attrs:
        notes += _outages(blocks)
        if not data.largest and not isinstance(rule, Peaks):
            notes += _low_threshold(blocks, data)
    return notes


def tied_maxima_notes(blocks: xr.Dataset) -> list[str]:
    """Step 2 takes a dry season's zero for a measured maximum, and ties for dependence."""
    maxima = blocks["maxima"].values
    dry = np.count_nonzero(maxima == 0, axis=0)
    tied = (dry > 0.05 * np.isfinite(maxima).sum(0)) & (dry > 1)
    tied &= ~(sign_of(blocks) * maxima < 0).any(0)
    if not tied.any():
        return []
    named = (
        f"{site} ({n})" for site, n in zip(blocks["site"].values[tied], dry[tied], strict=True)
    )
    return [
        f"Whole seasons are dry at {listing(named)}. Their tied zeros make sites look more "
        "dependent than their storms are, so joint risk is too high, and levels for short periods "
        "mean little. Use a longer season, or leave these sites out."
    ]
