"""Daily records cut into blocks: the Dataset that every fit starts from."""

import json
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Integers
from ..errors import InputError, listing, warn
from ..guards import whole
from .covariates import RESERVED, Layout, block_covariates
from .daily_covariates import covariates_by_day
from .ensembles import as_further_blocks, member_names, of_member
from .history import with_history
from .screening import check_degrees, refuse_missing_codes, require_daily, require_size, site_ids
from .seasons import Season, Timeline, dates_of, parse_season, timeline
from .tails import tail_sign
from .windows import DAY, HOUR, Duration, Window, in_words, time_step


def make_blocks(
    daily: xr.DataArray,
    season: str | Sequence[int] | None = None,
    years: tuple[int, int] | None = None,
    max_missing: float = 0.1,
    min_blocks: int = 1,
    covariates: Mapping[str, Any] | None = None,
    *,
    tail: str = "upper",
    duration: Duration | None = None,
    aggregate: str | None = None,
    daily_covariates: Mapping[str, Any] | None = None,
    history: Any = None,
) -> xr.Dataset:
    """Cut daily records into one block per year and site.

    Parameters
    ----------
    daily : xarray.DataArray
        Dimensions `time` and `site`, in any order and calendar. NaN and absent days are missing.
        With a `duration` the records may be hourly or finer. Each label of a further dimension
        `member` adds its own blocks, named like ``"1990 r1"``, with coordinates `year` and
        `member`.
    season : str or list of int, optional
        A run of whole months: ``"Dec-Mar"``, ``"JJA"``, ``"Oct-Sep"``, ``[12, 1, 2]``.
        The default is the calendar year. A block is named for the year in which it starts.
    years : (int, int), optional
        The first and last block. The default is the first and last that are valid at some site.
    max_missing : float
        A site's block is valid if at most this fraction of its calendar days is missing.
    min_blocks : int
        Sites with fewer valid blocks are dropped, with a warning.
    covariates : dict, optional
        Name to values: a monthly or daily series, which is averaged over each block, or
        values over blocks, sites or both. A DataArray may also differ by `member`.
    tail : {"upper", "lower"}
        ``"lower"`` models minima. `maxima` and `daily` then hold the negated values.
    duration : int or str, optional
        Days, or a span such as ``"6h"``. Each day then holds the most extreme running total that
        begins on it. A window lies wholly inside its block, and is missing if any of its values
        is; `max_missing` and the counts of days then refer to windows.
    aggregate : {"sum", "mean"}, optional
        What to take over a duration; by default the sum.
    daily_covariates : dict, optional
        Name to a daily or monthly series that is kept day by day, and not averaged.
    history : DataFrame, optional
        What is known of years without a record, in the columns `site`, `first`, `last`, `lower`
        and `upper`: each block from first to last had a maximum (or minimum) between those
        bounds, in the units of `daily`. An empty bound is open, and the row with the shorter span
        wins. `read_history` reads it from a file.

    Returns
    -------
    xarray.Dataset
        `maxima` and `observed_days` (block, site), `daily` (block, site, day), `calendar_days`
        (block) and the covariates. An invalid block is NaN, with no observed days. A history
        adds its blocks, and their bounds as `history_lower` and `history_upper`.

    Examples
    --------
    >>> import numpy as np, pandas as pd, xarray as xr
    >>> time = pd.date_range("2000-12-01", "2001-02-28")
    >>> daily = xr.DataArray(np.arange(90.0)[:, None], {"time": time, "site": ["a"]})
    >>> make_blocks(daily, season="Dec-Feb")["maxima"].sel(block=2000, site="a").item()
    89.0
    >>> make_blocks(daily, season="Dec-Feb", duration=3)["maxima"].item()
    264.0
    """
    months, sign = parse_season(season), tail_sign(tail)
    if not isinstance(max_missing, Real) or not 0 <= float(max_missing) <= 1:
        raise InputError(f"max_missing={max_missing!r} must be a fraction from 0 to 1, like 0.1.")
    for name, given in ("covariates", covariates), ("daily_covariates", daily_covariates):
        if not isinstance(given, Mapping | pd.DataFrame | None):
            raise InputError(f"{name} must map names to values, like {name}={{'soi': soi}}.")
    daily = _time_by_site(daily)
    sites = site_ids(daily["site"].values, "the daily records")
    members = member_names(daily)
    line, slots, window = steps_of(daily, duration, aggregate)
    blocks = block_years(years, line, months)
    start, stop = months.bounds(blocks, line.calendar)
    windows, longest = window.count(stop - start), int((stop - start).max()) * window.per_day
    shape = max(len(members), 1), len(blocks), len(sites), longest
    require_size(shape[0] * len(blocks) * longest, len(sites), "The blocks")

    block = np.searchsorted(start, line.days, side="right") - 1
    rows = np.flatnonzero((block >= 0) & (line.days < stop[block]))
    cube = np.full(shape, np.nan)
    position = (line.days[rows] - start[block[rows]]) * window.per_day + slots[rows]
    for k in range(len(cube)):
        records = daily.isel(member=k) if members else daily
        cube[k, block[rows], :, position] = _values(records, rows, sites, line)
    if sign < 0:
        np.negative(cube, out=cube)
    cube = window.running(cube)
    share = np.isfinite(cube).sum(axis=3) / windows[:, None]
    cube, length = window.highest_by_day(cube), -(-windows // window.per_day)

    valid = (share >= 1 - max_missing - 1e-12) & (share > 0)
    if not valid.any():
        raise InputError(
            f"No site has a valid {months} block from {blocks[0]} to {blocks[-1]}: the most "
            f"complete one lacks {1 - share.max():.0%} of its "
            f"{'days' if window.steps == 1 else 'windows'}, and "
            f"max_missing={max_missing:g}. The records run from {_date(line, line.days.min())} to "
            f"{_date(line, line.days.max())}. Check season and years, or raise max_missing."
        )
    observed = np.where(valid, np.rint(share * length[:, None]).astype(int).clip(1), 0)
    keep, dropped = enough_blocks(valid.reshape(-1, len(sites)), sites, min_blocks)
    used = np.flatnonzero(valid[..., keep].any(axis=(0, 2)))
    span = slice(used[0], used[-1] + 1) if years is None else slice(None)
    blocks, length, observed = blocks[span], length[span], observed[:, span][..., keep]
    cube = cube[:, span, :, : length.max()]
    cube = np.ascontiguousarray(cube.compress(keep, axis=2) if dropped else cube)
    cube[observed == 0] = np.nan

    units = {"units": str(daily.attrs.get("units") or "")}
    columns = station_columns(daily, keep)
    attrs = block_attrs(daily, str(months), line.calendar, max_missing, tail, dropped)
    parts = []
    for member, days, counts in zip(members or [None], cube, observed, strict=True):
        layout = Layout(blocks, sites[keep], sites, counts > 0, months, max_missing)
        found = block_covariates(of_member(covariates, member), layout, columns)
        if by_day := of_member(daily_covariates, member):
            seen, taken = np.isfinite(days), [*columns, *found]
            found |= covariates_by_day(by_day, layout, line.calendar, window, seen, taken)
        variables = {
            "maxima": (("block", "site"), np.fmax.reduce(days, axis=2), units),
            "daily": (("block", "site", "day"), days, units),
            "observed_days": (("block", "site"), counts),
            "calendar_days": ("block", length),
        }
        coords = {"block": blocks, "site": sites[keep], **columns}
        parts.append(xr.Dataset({**variables, **found}, coords, attrs))
    result = as_further_blocks(parts, members) if members else parts[0]
    result = with_history(result, history, layout, covariates)
    return result if duration is None else result.assign_attrs(window.attrs)


def enough_blocks(
    valid: np.ndarray, sites: np.ndarray, min_blocks: int
) -> tuple[np.ndarray, dict[str, str]]:
    """Which sites to keep, and the reason for each that goes. Warns of those."""
    counts = valid.sum(axis=0)
    keep = counts >= whole("min_blocks", min_blocks)
    if not keep.any():
        raise InputError(
            f"No site has min_blocks={min_blocks} valid blocks: the most is {counts.max()}, at "
            f"{sites[counts.argmax()]}. Lower min_blocks, or allow more years or missing days."
        )
    short = dict(zip(sites[~keep].tolist(), counts[~keep].tolist(), strict=True))
    if short:
        names = listing((f"{site} ({count})" for site, count in short.items()), most=30)
        warn(
            f"Dropped {len(short)} of {len(sites)} sites with fewer than min_blocks={min_blocks} "
            f"valid blocks: {names}. describe_data(blocks) lists them."
        )
    reason = "{} valid blocks, fewer than min_blocks={}"
    return keep, {site: reason.format(count, min_blocks) for site, count in short.items()}


def station_columns(array: xr.DataArray, keep: np.ndarray) -> dict[str, xr.Variable]:
    """The coordinates of `array` that describe its sites, for the sites kept."""
    columns = {
        str(name): xr.Variable("site", np.asarray(variable.values)[keep], variable.attrs)
        for name, variable in array.coords.variables.items()
        if variable.dims == ("site",) and name != "site"
    }
    if taken := [name for name in columns if name in RESERVED]:
        raise InputError(f"The station column {taken[0]!r} has a name the blocks need. Rename it.")
    if all(name in columns and columns[name].dtype.kind in "iuf" for name in ("lon", "lat")):
        check_degrees(columns["lon"].values, columns["lat"].values, array["site"].values[keep])
    return columns


def block_attrs(
    source: xr.DataArray,
    season: str,
    calendar: str,
    max_missing: float,
    tail: str,
    dropped: dict[str, str],
) -> dict[str, str | float]:
    """The attributes of a blocks Dataset: only what NetCDF can store."""
    return {
        "units": str(source.attrs.get("units") or ""),
        "variable": str(source.attrs.get("variable") or source.name or ""),
        "season": season,
        "calendar": calendar,
        "max_missing": float(max_missing),
        "tail": tail,
        "dropped_sites": json.dumps(dropped, ensure_ascii=False),
        "reading": str(source.attrs.get("reading", "{}")),
    }


def year_range(years: Any) -> np.ndarray:
    """Every year from the first to the last of `years`."""
    ends = list(years) if np.iterable(years) and not isinstance(years, str) else []
    if len(ends) >= 2 and all(isinstance(y, Integral) and 0 <= int(y) <= 99_999 for y in ends):
        run = np.arange(ends[0], ends[-1] + 1)
        if len(run) and (len(ends) == 2 or np.array_equal(run, ends)):
            return run
    raise InputError(f"years={years!r} must be the first and last block, like (1948, 2002).")


def _time_by_site(daily: Any) -> xr.DataArray:
    if not isinstance(daily, xr.DataArray):
        raise InputError(
            f"make_blocks needs a DataArray(time, site), not a {type(daily).__name__}. "
            "read_daily makes one from files, DataFrames and Datasets."
        )
    if set(daily.dims) - {"member"} == {"time"}:
        scalars = {k: ("site", [v.item()]) for k, v in daily.coords.items() if v.ndim == 0}
        daily = daily.expand_dims("site").assign_coords(scalars)
    if set(daily.dims) - {"member"} != {"time", "site"} or "time" not in daily.indexes:
        raise InputError(
            f"make_blocks needs dimensions 'time' (with dates) and 'site', not {daily.dims}. "
            "Rename them, an ensemble's to 'member', or pass a grid through read_daily."
        )
    if daily.dtype.kind not in "iuf":
        raise InputError(f"The daily records hold {daily.dtype}, not numbers. Use astype(float).")
    for dim in ("site", "member"):
        if daily.sizes.get(dim) == 0:
            raise InputError(f"The daily records have no {dim}s.")
    return daily if daily.dims == ("time", "site") else daily.transpose("time", "site", ...)


def steps_of(
    daily: xr.DataArray, duration: Duration | None, aggregate: str | None
) -> tuple[Timeline, Integers, Window]:
    """Each stamp's day and its place within that day, and the window to run along them."""
    index, units = daily.indexes["time"], str(daily.attrs.get("units") or "")
    if duration is None:
        if aggregate is not None:
            raise InputError("aggregate= says what to take over a duration. Give duration= too.")
        return _daily_timeline(daily), np.zeros(len(index), int), Window()
    if getattr(index, "tz", None) is not None and len(index):
        # One offset for the whole record, as a change of the clocks is no gap and no repeat.
        index = index.tz_convert(None) + index[0].utcoffset()
    line = timeline(index, "the records")
    if not isinstance(index, xr.CFTimeIndex | pd.PeriodIndex):
        index = pd.DatetimeIndex(index)
    clock = np.asarray(HOUR * index.hour + 60 * index.minute + index.second, np.int64)
    stamps, counts = np.unique(line.days * DAY + clock, return_counts=True)
    step = time_step(stamps)
    window = Window.of(duration, aggregate, step, units)
    if step == DAY:
        return _daily_timeline(daily), np.zeros(len(index), int), window
    odd = (counts > 1) | ((stamps - stamps[0]) % step != 0)
    if DAY % step or odd.any():
        raise InputError(
            f"The records are mostly {in_words(step)} apart, but on "
            f"{_date(line, stamps[odd.argmax()] // DAY)} a time is repeated or out of step with "
            "the day. Remove it, or resample to a step that divides a day."
        )
    return line, clock // step, window


def _daily_timeline(daily: xr.DataArray) -> Timeline:
    line = timeline(daily.indexes["time"], "the daily records")
    days = np.sort(line.days, kind="stable")
    if len(twice := days[1:][days[1:] == days[:-1]]):
        rain = daily.attrs.get("units") in ("mm", "", None)
        how = "sum(min_count=24) for hours of rain" if rain else "max() for each day's peak"
        raise InputError(
            f"The records have more than one time on {_date(line, twice[0])}. For sub-daily "
            "values give a duration, like duration='1h' or '24h'; or turn them into daily ones, as "
            f"with daily.resample(time='D').{how}. Remove repeated dates."
        )
    require_daily(days, "the records")
    return line


def block_years(years: Any, line: Timeline, season: Season) -> np.ndarray:
    if years is not None:
        return year_range(years)
    first, last = (np.array([line.months.min(), line.months.max()]) - season.first + 1) // 12
    return np.arange(first, last + 1)


def _values(daily: xr.DataArray, rows: np.ndarray, sites: np.ndarray, line: Timeline) -> np.ndarray:
    every = len(rows) == len(line.days)
    values = np.asarray((daily.variable if every else daily.variable[rows]).values)
    # read_daily has settled which numbers are codes, with the user where it had to.
    if "reading" not in daily.attrs or np.isinf(values).any():
        refuse_missing_codes(
            values,
            lambda i: (
                f"site {sites[i % len(sites)]} on " + _date(line, line.days[rows[i // len(sites)]])
            ),
            "Mask it with daily.where(daily != {code}). If it is real, pass the records through "
            "read_daily(daily, missing=[]).",
        )
    return values


def _date(line: Timeline, day: int) -> str:
    return str(dates_of(np.array([day]), line.calendar)[0])[:10]
