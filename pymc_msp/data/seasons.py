"""Seasons, and where their blocks lie in any calendar."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cftime
import numpy as np
import pandas as pd

from ..errors import InputError

MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_INITIALS = "jfmamjjasond" * 2
_CALENDAR_NAMES = {"gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}
# Day numbers are Julian day numbers in the real-world calendars, as in cftime.
_DAY_OF_1970 = 2440588


@dataclass(frozen=True)
class Season:
    """A run of `length` whole months that begins in month `first` (1 is January)."""

    first: int
    length: int

    def __str__(self) -> str:
        first = MONTHS[self.first - 1][:3].title()
        last = MONTHS[(self.first + self.length - 2) % 12][:3].title()
        return first if self.length == 1 else f"{first}-{last}"

    def months(self, blocks: np.ndarray) -> np.ndarray:
        """The months of each block, (block, month), counted from January of year 0."""
        return 12 * np.asarray(blocks)[:, None] + self.first - 1 + np.arange(self.length)

    def bounds(self, blocks: np.ndarray, calendar: str) -> tuple[np.ndarray, np.ndarray]:
        """The day number of each block's first day, and of the day after its last."""
        first = self.months(blocks)[:, 0]
        return first_days(first, calendar), first_days(first + self.length, calendar)


@dataclass(frozen=True)
class Timeline:
    """Time stamps as day numbers and as months since January of year 0."""

    days: np.ndarray
    months: np.ndarray
    calendar: str


def calendar_name(calendar: str) -> str:
    """The usual name of a CF calendar."""
    name = _CALENDAR_NAMES.get(str(calendar).lower(), str(calendar).lower())
    known = ("standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day")
    if name not in known:
        raise InputError(f"calendar={calendar!r} must be one of {', '.join(known)}.")
    return name


def month_number(word: str) -> int | None:
    """The month that a number, an English name or the start of a name stands for."""
    word = word.strip().lower().rstrip(".")
    if re.fullmatch(r"[0-9]{1,2}", word):
        return int(word) if 1 <= int(word) <= 12 else None
    matches = [i + 1 for i, name in enumerate(MONTHS) if name.startswith(word)]
    return matches[0] if len(word) >= 3 and matches else None


def parse_season(season: str | int | Sequence[int] | Season | None) -> Season:
    """Read "Dec-Mar", "DJFM", "Jul", "12-3", [12, 1, 2, 3] or None (the calendar year)."""
    if isinstance(season, Season):
        return season
    if season is None:
        return Season(1, 12)
    if isinstance(season, str | int | np.integer):
        text = str(season).strip().lower()
        ends = [month_number(word) for word in re.split(r"\s*(?:[-–—:]|\bto\b)\s*", text)]
        if len(ends) <= 2 and ends[0] and ends[-1]:
            return Season(ends[0], (ends[-1] - ends[0]) % 12 + 1)
        if 2 <= len(text) <= 12 and text in _INITIALS:
            return Season(_INITIALS.index(text) + 1, len(text))
    elif np.iterable(season):
        months = [month_number(str(month)) for month in season]
        if 1 <= len(months) <= 12 and (first := months[0]):
            run = [(first - 1 + i) % 12 + 1 for i in range(len(months))]
            if months == run:
                return Season(first, len(months))
    raise InputError(
        f"season={season!r} is not a run of whole months. Write it like 'Dec-Mar', 'JJA', 'Jul' "
        "or [12, 1, 2, 3]; a whole year is 'Oct-Sep', or None for January to December."
    )


def timeline(times: Any, what: str) -> Timeline:
    """Number the dates of a pandas or cftime index. The time of day is ignored."""
    index = pd.Index(times) if not isinstance(times, pd.Index) else times
    if len(index) == 0:
        raise InputError(f"There are no dates in {what}.")
    if isinstance(index[0], cftime.datetime):
        dates = index.to_numpy()
        calendar = _CALENDAR_NAMES.get(dates[0].calendar, dates[0].calendar)
        days = np.array([date.toordinal() for date in dates])
        return Timeline(days, np.array([12 * d.year + d.month - 1 for d in dates]), calendar)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.inferred_type in ("date", "datetime"):
        index = pd.DatetimeIndex(index)
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError(
            f"The times of {what} are not dates (the first is {index[0]!r}). Convert them with "
            "pandas.to_datetime or xarray.decode_cf."
        )
    if index.hasnans:
        raise InputError(f"Some times of {what} are missing (NaT). Remove those rows.")
    stamps = (index if index.tz is None else index.tz_localize(None)).to_numpy()
    return Timeline(
        stamps.astype("M8[D]").astype(np.int64) + _DAY_OF_1970,
        stamps.astype("M8[M]").astype(np.int64) + 12 * 1970,
        "proleptic_gregorian" if index.min().year <= 1582 else "standard",
    )


def dates_of(days: np.ndarray, calendar: str) -> np.ndarray:
    """Day numbers as datetime64 where NumPy has the calendar, otherwise as cftime dates."""
    if calendar == "proleptic_gregorian" or (calendar == "standard" and np.all(days > 2299238)):
        return (days - _DAY_OF_1970).astype("M8[D]").astype("M8[s]")
    origin = cftime.datetime(1970, 1, 1, calendar=calendar).toordinal()
    return np.asarray(cftime.num2date(days - origin, "days since 1970-01-01", calendar))


def block_dates(blocks: Any, season: str | None, calendar: str = "standard") -> list[np.ndarray]:
    """The dates of each block's days, in the order of the `day` dimension.

    `numpy.concatenate` of the result is a time axis that `make_blocks` cuts into the same blocks.
    """
    calendar = calendar_name(calendar)
    start, stop = parse_season(season).bounds(np.asarray(blocks, dtype=np.int64), calendar)
    days = np.concatenate([np.arange(a, b) for a, b in zip(start, stop, strict=True)])
    return np.split(dates_of(days, calendar), np.cumsum(stop - start)[:-1])


def first_days(months: np.ndarray, calendar: str) -> np.ndarray:
    """The day number on which each month, counted from January of year 0, begins."""
    if calendar == "proleptic_gregorian" or (calendar == "standard" and months.min() >= 12 * 1583):
        return (months - 12 * 1970).astype("M8[M]").astype("M8[D]").astype(np.int64) + _DAY_OF_1970
    with warnings.catch_warnings():
        # A model run that starts in January of year 1 has a partial winter in year 0.
        warnings.simplefilter("ignore", cftime.CFWarning)
        dates = [
            cftime.datetime(m // 12, m % 12 + 1, 1, calendar=calendar, has_year_zero=True)
            for m in months.tolist()
        ]
        return np.array([date.toordinal() for date in dates])
