"""What no metadata reveal about rain: running totals, absent dry days and impossible sizes."""

import numpy as np

from ..arrays import Flags, Floats
from ..errors import InputError, listing, warn
from .measures import ROUNDING, Measure

# Amounts fall about as often as they rise. Ten rises with at most one fall in ten are no chance.
_RISES, _STRAY_FALLS = 10, 0.1
# Nor, in a long record, are three in ten, as of a total that starts again each month.
_MANY_RISES, _MORE_FALLS = 30, 0.3
# A total that starts again each day, or twice a day, does so at the steps with this share of falls.
_RESETS = 0.2
# The wettest places, in Meghalaya and Colombia, average about 12,000 mm a year.
_WETTEST_YEARS = 13_000
# Where it rains on one day in seven, a year brings a day of 10 mm; except on the ice caps.
_WET_SHARE, _HEAVY_DAY = 0.15, 10.0
# Gauges read to a tenth of a millimetre, and even a model's drizzle often falls below that.
_LEAST_READING = 0.1
# Without its dry days a record is in pieces, and almost no value is zero.
_PIECES, _FEW_ZEROS, _ENOUGH_VALUES = 0.05, 0.05, 30
# Running totals show at once, so the start of a few sites' records is enough.
_SAMPLE_DAYS, _SAMPLE_SITES = 1000, 50


def _resets(series: Floats, per_day: int) -> tuple[Flags, Flags]:
    """The steps at which a total often falls, and those at which it always starts again."""
    slot, change = np.arange(1, len(series)) % per_day, np.diff(series)
    falls = np.bincount(slot[change < -ROUNDING], minlength=per_day)
    held = np.bincount(slot[(change == 0) & (series[1:] > ROUNDING)], minlength=per_day)
    often = (falls > _RESETS * falls.sum()) & (falls >= np.sort(falls)[-min(2, per_day)])
    often &= often.sum() <= per_day // 4
    return often[slot], (often & (held <= _STRAY_FALLS * falls))[slot]


def _runs_on(series: Floats, per_day: int) -> bool:
    start = int(np.argmax(series > 0))
    series = series[start : start + _SAMPLE_DAYS * per_day]
    change = np.diff(series)
    resets = _resets(series, per_day)[0] if per_day > 1 else np.zeros(len(change), bool)
    rises, falls = (np.sum(sign * change[~resets] > ROUNDING) for sign in (1, -1))
    # A ramp made up for a test neither rests nor starts again.
    rests = np.any((change == 0) & (series[1:] > 0)) or resets.any()
    few = falls <= max(_STRAY_FALLS * rises, _MORE_FALLS * (rises - _MANY_RISES))
    return bool(rises >= _RISES and few and rests)


def running_sites(values: Floats, per_day: int) -> list[int]:
    """The columns of (time, site), among some, whose values never fall but to start again."""
    sample = range(0, values.shape[1], -(-values.shape[1] // _SAMPLE_SITES))
    return [s for s in sample if _runs_on(values[:, s], per_day)]


def to_amounts(values: Floats, per_day: int) -> None:
    """Running totals (time, site) as each step's amount, in place.

    A step is missing if the one before is, or if the total fell at no regular time.
    """
    for series in values.T:
        amounts = np.where(_resets(series, per_day)[1], series[1:], np.diff(series))
        amounts[amounts < -ROUNDING] = np.nan
        series[0], series[1:] = 0 if series[0] == 0 else np.nan, amounts.clip(0).round(10)


def refuse_running_totals(sites: np.ndarray) -> None:
    """Stop at sites whose rain runs on from step to step."""
    raise InputError(
        f"The rain at {listing(sites)} never falls back, except to start again: each value seems "
        "to be a running total, accumulated since the start of the day or longer. Give "
        "running_totals=True to take the differences, or False if the values are amounts."
    )


def warn_of_impossible_rain(
    values: Floats, sites: np.ndarray, per_day: int, measure: Measure, traces: np.ndarray
) -> None:
    """Tell of records (time, site) that no rain gauge could give. Traces are not dry steps."""
    gap = np.isnan(values)
    count = len(values) - gap.sum(0)
    zeros = np.count_nonzero(values == 0, axis=0)
    pieces = np.count_nonzero(gap[1:] > gap[:-1], axis=0)
    enough = count >= _ENOUGH_VALUES
    wet_only = enough & (pieces > _PIECES * count) & (zeros - traces <= _FEW_ZEROS * count)
    if not measure.named and wet_only.any():
        # These may be a river's flows, which are never dry, and whose gaps are fewer.
        span = len(values) - gap.argmin(0) - gap[::-1].argmin(0)
        wet_only &= count < span / 2
    if wet_only.any():
        step = "day" if per_day == 1 else "step"
        warn(
            f"The records of {listing(sites[wet_only])} have many gaps and hardly a dry {step}, as "
            f"if only wet {step}s were listed. Taking the rest for missing makes return levels too "
            f"high. Give absent='dry' to read the {step}s without an entry as zero."
        )
    long = (count >= 365 * per_day) & ~wet_only
    if measure.units != "mm" or not long.any():
        return
    yearly = 365.25 * per_day * np.sum(values, axis=0, where=~gap) / np.maximum(count, 1)
    least, most = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    long &= most > least  # a fit says more of a constant record
    if (flooded := long & (yearly > _WETTEST_YEARS)).any():
        warn(
            f"The rain at {listing(sites[flooded])} comes to up to {yearly[flooded].max():,.0f} mm "
            "a year, more than falls anywhere. Check the units: tenths are units='0.1 mm'."
        )
    elif (never_dry := long & (least * per_day >= _LEAST_READING)).any():
        warn(
            f"The records of {listing(sites[never_dry])} have no dry day. If they are not rain, "
            "say what they are with variable=; if dry days were left out, put them back."
        )
    elif long.any() and np.nanmax(most) < _HEAVY_DAY:
        whole = values[: len(values) // per_day * per_day]
        days = whole.reshape(-1, per_day, len(sites)).sum(1)
        _warn_of_drizzle(days[:, long], sites[long], yearly[long])


def _warn_of_drizzle(days: Floats, sites: np.ndarray, yearly: Floats) -> None:
    wet = (days > 0).sum(0) / np.maximum(np.isfinite(days).sum(0), 1)
    if np.median(wet) > _WET_SHARE and np.nanmax(days) < _HEAVY_DAY:
        warn(
            f"It rains often at {listing(sites)}, yet no day brings {_HEAVY_DAY:g} mm, and a year "
            f"only {np.median(yearly):.3g} mm. Check the units: they may be inches or metres, and "
            "ERA5's daily mean of hourly amounts is units='m/h'."
        )
