"""When the values of a CF dataset are: their stamps, their bounds and their cell methods."""

import re
import warnings
from dataclasses import dataclass

import cftime
import numpy as np
import xarray as xr

from ...data.seasons import timeline
from ...errors import InputError, warn
from ..tables.units import parse
from .records import Method

_ZONE = re.compile(r"(.*\d:[\d:.]+|.* \d+-\d+-\d+(?= )) ?(?:UTC|GMT)? ?([-+])(\d\d?):?(\d\d)?\s*")
_METHOD = re.compile(
    r"((?:\w+: *)+)(\w+)((?: +(?:where|over|within) +\w+)*)(?: *\((?:interval: *)?([^)]*)\))?"
)
# A day of 25 hours ends summer time, and the mean of four readings may be bounded by 00 and 18.
_LONGEST_DAY, _PART_OF_A_STEP = 26 * 60, 0.75


@dataclass(frozen=True)
class Times:
    """Stamps and bounds in minutes of UTC. Without bounds, `first` and `last` are the stamps.

    `offset` is the minutes by which the zone of the file's units is ahead of UTC.
    """

    first: np.ndarray
    last: np.ndarray
    offset: int
    calendar: str

    def days(self) -> np.ndarray:
        """The local day that holds the middle of each value's interval."""
        return ((self.first + self.last) // 2 + self.offset) // 1440

    def starts(self) -> np.ndarray:
        """When each step begins. A running total's own step begins where the last one ended."""
        return np.where(self.continued(), np.roll(self.last, 1), self.first)

    def continued(self) -> np.ndarray:
        """Which values are gathered from the same moment as the one before, for longer."""
        return np.append(False, (np.diff(self.first) == 0) & (np.diff(self.last) > 0))

    def too_long(self, subdaily: bool, what: str) -> np.ndarray:
        """Which values cover more than their step. Warns of those that cover much less."""
        starts = self.starts() if subdaily else self.first
        length, step, noun = self.last - starts, np.array(1440), "day"
        if subdaily and len(distinct := np.unique(starts)) > 1:
            gaps, at = np.diff(distinct), np.searchsorted(distinct, starts)
            after, before = np.append(gaps, gaps[-1])[at], np.append(gaps[0], gaps)[at]
            step, noun = np.minimum(after, before), "step"
            long = (length > after + 1) & ((at < len(gaps)) | (length > length[at.argmin()]))
        else:
            long = length > _LONGEST_DAY
        if long.mean() > 0.5:
            raise InputError(
                f"By the time bounds of {what}, each value covers {np.median(length) / 60:g} h, "
                f"which is more than its {noun}. Get records of single {noun}s; or, if the bounds "
                "are wrong, drop them with xarray's drop_vars and pass the Dataset."
            )
        if (short := (length > 0) & (length < _PART_OF_A_STEP * step)).any():
            warn(
                f"By the time bounds of {what}, {short.sum()} values cover only part of a {noun} "
                f"({length[short].min() / 60:g} h). Extremes need whole {noun}s."
            )
        return long


def decoded(dataset: xr.Dataset, what: str, decode_times: bool = False) -> xr.Dataset:
    """The dataset unpacked, with its fill values masked."""
    try:
        with warnings.catch_warnings():
            # These tell of several fill values, and of dates that need cftime. Both are fine.
            warnings.simplefilter("ignore", xr.SerializationWarning)
            result = xr.decode_cf(dataset, decode_times=decode_times, decode_timedelta=False)
            return result.load() if decode_times else result
    except (ValueError, OverflowError, TypeError) as error:
        reason = str(error).split(". Try")[0]
        raise InputError(f"{what} breaks the CF conventions: {reason}. Correct it.") from error


def time_name(dataset: xr.Dataset, what: str) -> str:
    """The variable that holds the times."""
    ranks = {
        str(name): (name == "time", -v.ndim, v.size, name in dataset.dims)
        for name, v in dataset.variables.items()
        if v.ndim in (1, 2) and v.size and not re.search("bo?u?nds$", str(name))
        if v.dtype.kind == "M" or " since " in str(v.attrs.get("units"))
        or (v.dtype.kind == "O" and isinstance(v.values.flat[0], cftime.datetime))
    }  # fmt: skip
    if not ranks:
        raise InputError(f"{what} has no time axis: no dates, and no units like 'days since …'.")
    return max(ranks, key=ranks.__getitem__)


def read_times(dataset: xr.Dataset, time: str, what: str) -> Times:
    """The times of a dataset, whether or not xarray has decoded them."""
    attrs, encoding = dict(dataset[time].attrs), dataset[time].encoding
    if str(attrs.get("units", "")).lower().startswith(("month", "year")):
        raise InputError(f"{what} counts {attrs['units']}: it is monthly or yearly, not daily.")
    zone, offset = _ZONE.fullmatch(str(attrs.get("units") or encoding.get("units"))), 0
    if zone:
        offset = int(f"{zone[2]}1") * (60 * int(zone[3]) + int(zone[4] or 0))
        if "units" in attrs:
            attrs["units"] = zone[1]  # pandas and cftime each miss some spellings of a zone
    name = attrs.pop("bounds", None) or encoding.get("bounds")
    bounded = name in dataset.variables and dataset[name].shape == (dataset[time].size, 2)
    raw = dataset[name].values if bounded else dataset[time].values[:, None]
    if dataset[time].isnull().any() or xr.DataArray(raw).isnull().any():
        raise InputError(f"Some times of {what} are missing. Remove those steps.")
    counted = raw.dtype.kind in "iuf"
    if counted and "units" not in attrs:
        attrs = {k: v for k, v in encoding.items() if k in ("units", "calendar")}
        attrs |= {"units": zone[1]} if zone else {}
    ends = xr.Dataset({"ends": ("end", raw.ravel(), attrs if counted else {})})
    times = decoded(ends, what, decode_times=True)["ends"]
    line = timeline(times.values, what)
    if times.dtype.kind == "M":
        clock = ((times.values - times.values.astype("M8[D]")) / np.timedelta64(1, "m")).round()
    else:
        clock = np.round([60 * t.hour + t.minute + t.second / 60 for t in times.values])
    minutes = (1440 * line.days + clock.astype(np.int64) - offset * counted).reshape(raw.shape)
    modern = line.calendar == "proleptic_gregorian" and line.months.min() >= 12 * 1583
    return Times(minutes.min(1), minutes.max(1), offset, "standard" if modern else line.calendar)


def time_method(array: xr.DataArray, time: str) -> Method:
    """What `cell_methods` says was done over time to get each value (CF, section 7.3)."""
    found = [
        entry
        for entry in _METHOD.findall(str(array.attrs.get("cell_methods", "")))
        if {"time", time} & set(re.findall(r"\w+", entry[0]))
    ]
    # What is done over days or years leaves each value a day's.
    found = [entry for entry in found if not re.search("over +(days|years)", entry[2])]
    if not found:
        return Method()
    kinds = [kind.lower() for _, kind, _, _ in found]
    kind = next((k for k in kinds if k.startswith(("max", "min", "range"))), kinds[-1])
    spacing = " ".join(found[-1][3].split()[:2]) or "".join(re.findall("over +(.*)", found[-1][2]))
    unit = parse(f"mm/{spacing}")[1]
    return Method(kind, unit.period if unit else 0)
