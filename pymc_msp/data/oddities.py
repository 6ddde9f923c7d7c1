"""Faults of real records that a fit would swallow: typing errors, outages, absent dry days."""

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Flags, Floats
from ..errors import listing
from .exceedances import Exceedances
from .seasons import block_dates
from .tails import of_minima, sign_of
from .thresholds import Peaks, Threshold

# A value is suspect if it lies this many times as far above the site's upper decile of maxima as
# that lies above the lower one. In a network of bounded tails, as of heat, the limit falls.
_FAR_OUT, _FAR_OUT_AT_LEAST = 5.0, 1.5
# Several wrong values would raise the upper decile, so it is held to this many times as far above
# the sixth as that lies above the first. A Gumbel law has 1.05, and one with ξ = 0.3 has 1.7.
_DECILE_CAP = 3.0
# So are the values beyond a gap this many times as wide as the rest lie above their lower decile.
_ALONE = 2.5
# And one that leaps from the days on both sides this many times as far as all but two others do.
_SPIKE = 3.0
# A storm is real if it also set this many other sites' records, one of them at least this share.
_WITNESSES, _WITNESSED_SHARE = 2, 0.4
# A river has run dry, and its gauge is not out, if it first fell to this share of its usual flow.
_TRICKLE = 0.15
# Only a spell of so many days shows how a site comes to its zeros.
_DRY_SPELL = 10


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


def _far_out(maxima: Floats) -> tuple[Flags, Flags]:
    """The maxima (block, site) that lie far beyond the rest, and the records that nearly do."""
    ordered, count = np.sort(maxima, axis=0), np.isfinite(maxima).sum(0)
    low, middle, high = (
        np.take_along_axis(ordered, (share * np.maximum(count - 1, 0)).astype(int)[None], 0)[0]
        for share in (0.1, 0.6, 0.9)
    )
    high = np.where(middle > low, np.minimum(high, middle + _DECILE_CAP * (middle - low)), high)
    spread = np.where((count >= 10) & (high > low), high - low, np.inf)
    reach = (np.fmax.reduce(maxima - high, axis=0) / spread)[np.isfinite(spread)]
    limit = (
        np.clip(13 * np.median(reach) ** 2, _FAR_OUT_AT_LEAST, _FAR_OUT)
        if len(reach) > 4
        else _FAR_OUT
    )
    # The deciles of a short record are themselves uncertain.
    limit = limit * np.maximum(1, (40 / np.maximum(count, 1)) ** 0.6)
    rest, gap, below = (
        ordered[:-1] - low,
        np.diff(ordered, axis=0),
        np.arange(1, len(maxima))[:, None],
    )
    apart = (below >= np.maximum(10, 0.6 * count)) & (rest > 0)
    apart &= gap > _ALONE * np.maximum(1, 25 / below) ** 1.5 * rest
    beyond = np.min(ordered[:-1], axis=0, where=apart, initial=np.inf)
    second = np.take_along_axis(ordered, np.maximum(count - 2, 0)[None], 0)[0]
    found = (maxima > beyond) | (maxima - high > limit * spread)
    if maxima.shape[1] > 1:
        # Where most seasons are nearly dry, any storm lies far out. Other sites show what can fall.
        arid = (ordered[0] >= 0) & (low < 0.1 * high)
        records = np.nan_to_num(np.fmax.reduce(maxima, axis=0))
        found &= ~arid | (_WITNESSED_SHARE * maxima > np.quantile(records, 0.75, method="lower"))
    return found, (count >= 15) & (second > low) & (maxima - second > second - low)


def suspects(maxima: Floats) -> tuple[Flags, Flags]:
    """`_far_out`, and again at the sites that it names, as the worst values hide the next."""
    found, doubtful = _far_out(maxima)
    more = found
    while more.any():
        more = _far_out(np.where(found, np.nan, maxima))[0] & more.any(0)
        found = found | more
    return found, doubtful


def _witnessed(daily: Floats, records: Floats, b: int, s: int) -> bool:
    """Whether other sites set comparable records within a day of this block's maximum."""
    day = int(np.nanargmax(daily[b, s]))
    near = np.fmax.reduce(daily[b, :, max(day - 1, 0) : day + 2], axis=1)
    others = np.delete(np.where(near == records, near, np.nan), s)
    enough = np.isfinite(others).sum() >= _WITNESSES
    return bool(enough and np.nanmax(others) >= _WITNESSED_SHARE * near[s] > 0)


def _outliers(blocks: xr.Dataset) -> list[str]:
    maxima = blocks["maxima"].values
    suspect, doubtful = suspects(maxima)
    if "daily" in blocks and "ranked" not in blocks.attrs:
        daily = blocks["daily"].values
        for b, s in np.argwhere(doubtful & ~suspect):
            suspect[b, s] = _is_spike(daily[:, s])
        # A suspect bears witness to no other: a slip may have hit a whole day's row.
        records = np.where(suspect.any(0), np.nan, np.fmax.reduce(maxima, axis=0))
        for b, s in np.argwhere(suspect):
            suspect[b, s] = not _witnessed(daily, records, b, s)
    if not suspect.any():
        return []
    places = (
        f"{sign_of(blocks) * maxima[b, s]:g} at {blocks['site'].values[s]} {_day(blocks, b, s)}"
        for b, s in np.argwhere(suspect)[np.argsort(-maxima[suspect], kind="stable")]
    )
    return [
        f"These values lie far beyond the rest of their records, and weigh heavily on long return "
        f"periods: {listing(places)}. Check them for a typing error, and mask any that is wrong."
    ]


def _cells(blocks: xr.Dataset, marked: Flags) -> str:
    sites, years = blocks["site"].values, blocks["block"].values
    return listing(f"{sites[s]} in {years[b]}" for s, b in np.argwhere(marked.T))


def _runs_dry(days: Floats, block: int) -> bool:
    """Whether a site's days (block, day) dwindle to the zeros of `block`, as a river's do."""
    size = np.abs(days)
    if days.shape[1] <= _DRY_SPELL:
        return False
    dry = np.asarray(sliding_window_view(size == 0, _DRY_SPELL, axis=1).all(2))
    before, after = size[:, :-_DRY_SPELL], size[:, _DRY_SPELL:]
    starts, ends = (before > 0) & dry[:, 1:], (after > 0) & dry[:, :-1]
    # A block that begins dry shows no start, and the site's other spells speak for it, if any is
    # half as long. A flood may end a spell at once, so an end is the last resort.
    day = np.arange(days.shape[1])
    longest = (day - np.maximum.accumulate(np.where(size == 0, -1, day), axis=1)).max(1)
    alike = (np.delete(longest, block) >= longest[block] / 2).any()
    edges = before[block][starts[block]], before[starts & alike], after[block][ends[block]]
    seen = next((edge for edge in edges if edge.size), None)
    return seen is not None and bool(np.median(seen) <= _TRICKLE * np.median(size[size > 0]))


def _outages(blocks: xr.Dataset) -> list[str]:
    daily = blocks["daily"].values
    zeros = np.count_nonzero(daily == 0, axis=2)
    if not zeros.any():
        return []
    days = blocks["observed_days"].values
    valid = days > 0

    def usual(count: np.ndarray, share: float) -> Floats:
        ordered = np.sort(np.where(valid & (zeros < days), count, np.inf), axis=0)
        last = np.maximum(np.isfinite(ordered).sum(0) - 1, 0)
        return np.take_along_axis(ordered, (share * last).astype(int)[None], 0)

    # A desert's year may be wholly dry, but then its other dry years have few wet days too.
    blank = (zeros == days) & (usual(days - zeros, 0.1) >= 10) & (zeros < days).any(0)
    blank &= blank.sum(0) < valid.sum(0) / 2
    stuck = (usual(zeros, 0.5) == 0) & (zeros >= np.maximum(0.1 * days, 10))
    for b, s in np.argwhere(stuck):
        # Whole degrees give many zeros in a cold winter, but not ten in a row.
        others = np.flatnonzero(daily[b, s] != 0)
        stuck[b, s] = np.diff(others, prepend=-1, append=blocks.sizes["day"]).max() > 10
    for b, s in np.argwhere(valid & (blank | stuck)):
        if _runs_dry(daily[:, s], b):
            blank[b, s] = stuck[b, s] = False
    if not (suspect := valid & (blank | stuck)).any():
        return []
    return [
        f"These blocks hold far more zeros than their sites' other years: {_cells(blocks, suspect)}"
        ". If the gauge was out and the gap was stored as zeros, set those days to NaN."
    ]


def _without_dry_days(blocks: xr.Dataset) -> list[str]:
    rain = blocks.attrs.get("variable") == "precipitation" and "duration" not in blocks.attrs
    if not rain or of_minima(blocks):
        return []
    days = blocks["observed_days"].values
    possible = ((days > 0) * blocks["calendar_days"].values[:, None]).sum(0)
    sparse = np.flatnonzero(days.sum(0) < 0.8 * possible)
    wet = [s for s in sparse if not (blocks["daily"].values[:, s] == 0).any()]
    if not wet:
        return []
    return [
        f"{listing(blocks['site'].values[wet])} have many missing days and no dry one. If only wet "
        "days were listed, the levels are too high: read the records with absent='dry'."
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
        notes += _outages(blocks) + _without_dry_days(blocks)
        if not data.largest and not isinstance(rule, Peaks):
            notes += _low_threshold(blocks, data)
    return notes
