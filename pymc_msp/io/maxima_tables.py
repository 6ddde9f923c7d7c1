"""Tables of block maxima, or of each block's largest values, as labelled arrays."""

import json
import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Floats, Integers
from ..data.screening import warn_of_alike_ids
from ..data.seasons import Season
from ..errors import InputError, listing
from ..guards import check_size
from .formats.peaks import WATER_YEAR, Peaks, is_nrfa_file, is_usgs_table, nrfa_peaks, usgs_peaks
from .tables import cells
from .tables.columns import column_roles, wide_sites, with_millimetres
from .tables.dates import day_numbers, looks_like_date, parse_dates
from .tables.files import Source, find_files
from .tables.headers import Wanted
from .tables.names import choose_variable, find_roles, key, quantity, role
from .tables.options import Options, as_list
from .tables.table import Table, read_table
from .tables.units import split_units

_YEAR = re.compile(r"(water|hydro|hydrologic|hydrological|season|calendar)(year|yr)|wy")
_SITE = re.compile(r"(site|station|gauge|gage|stn|monitoringlocation)(no|nr|num|number|id|code)")
_DATE = re.compile(r"peakdt|peakdate|dateofpeak")
_RANK = re.compile(r"(?:r|rank|top|max|largest)(\d+)|(\d+)(?:st|nd|rd|th)")


def _find(names: list[str], roles: tuple[str, ...], pattern: re.Pattern[str]) -> int | None:
    """The column with the first of `roles`, or else with a name like `pattern`."""
    known = find_roles(names)
    alike = (i for i, name in enumerate(names) if pattern.fullmatch(key(name)))
    return next((known[r] for r in roles if r in known), next(alike, None))


def block_column(names: list[str]) -> int | None:
    return _find(names, ("block", "year"), _YEAR)


def site_column(names: list[str]) -> int | None:
    return _find(names, ("site", "name"), _SITE)


def _when_column(names: list[str]) -> int | None:
    column = block_column(names)
    return _find(names, ("date",), _DATE) if column is None else column


def _with_years(source: pd.DataFrame) -> pd.DataFrame:
    """The frame with its index as the column of dates or years, if it has no other."""
    names = [str(name) for name in [*source.columns, *source.index.names]]
    if block_column(names) is not None or source.index.nlevels > 1:
        return source
    if isinstance(source.index, pd.PeriodIndex):
        return source.set_axis(source.index.year).rename_axis("block")
    if source.index.inferred_type in ("datetime64", "datetime", "date"):
        return source.rename_axis("date")
    return source if _when_column(names) is not None else source.rename_axis("block")


def _blocks(table: Table, options: Options, season: Season | None) -> tuple[np.ndarray, set]:
    """Each row's block, named for its first year, and the columns that say when."""
    years = block_column(table.names)
    dates = column_roles(table, options).get("date", _find(table.names, (), _DATE))
    if years is None and dates is None:
        raise InputError(f"{table.what} needs a column named year or block, or one of dates.")
    # A column of years may be the calendar's, or name a water year for its end. Dates cannot err.
    crosses = season is not None and season.first + season.length > 13
    if years is not None and not (
        crosses and dates is not None and table.where(dates, looks_like_date).all()
    ):
        return cells.whole_numbers(table, years), {years, dates}
    assert dates is not None
    if table.where(dates, re.compile(r"\d{4}").fullmatch).all():
        return cells.whole_numbers(table, dates), {dates}
    texts = table.strings(dates)
    if season is None:
        return parse_dates(texts, False, table.place)[0][0], {years, dates}
    year, month, day = parts = parse_dates(texts, options.dayfirst, table.place)[0]
    day_numbers(parts, "proleptic_gregorian", table.place)
    outside = (month - season.first) % 12 >= season.length
    one_day = len(set(zip(month, day, strict=True))) == 1 < len(set(year))
    if one_day and (outside[0] or (month[0], day[0]) == (1, 1)):
        return year, {years, dates}  # the dates label years, as pandas' resample makes them
    if outside.any():
        raise InputError(
            f"{table.place(outside.argmax())}: {texts[outside.argmax()]} is not in {season}. Give "
            "the season= that the maxima were taken over, or years in place of the dates."
        )
    return year - (month < season.first), {years, dates}


def _named_by_rank(names: list[str]) -> bool:
    found = [_RANK.fullmatch(key(split_units(name)[0])) for name in names]
    ranks = [int(match[1] or match[2]) for match in found if match]
    return len(names) > 1 and ranks == list(range(1, len(names) + 1))


def _in_order(values: Floats) -> bool:
    """Whether the rows fall, or for minima rise. A few may be mistyped."""
    steps = np.diff(values, axis=1)
    return min((steps > 0).any(1).mean(), (steps < 0).any(1).mean()) <= 0.1


def _refuse_years_as_sites(table: Table, columns: list[int], values: Floats) -> None:
    counting = (np.diff(values, axis=0) == 1).mean(0) > 0.8 if len(values) > 5 else []
    for k in np.flatnonzero(counting):
        raise InputError(
            f"{table.what}: the column {table.names[columns[k]]!r} counts up like years or row "
            "numbers, and is no gauge. Name it year, or leave it out."
        )


def _stacked(cell: Integers, values: Floats, cells_in_all: int) -> Floats:
    """(cell, rank): each cell's values in the order given."""
    kept = ~np.isnan(values)
    cell, values = cell[kept], values[kept]
    rank = pd.Series(cell).groupby(cell).cumcount().to_numpy()
    depth = int(rank.max(initial=0)) + 1
    check_size(cells_in_all, depth, advice="Read daily records with read_daily.")
    out = np.full((cells_in_all, depth), np.nan)
    out[cell, rank] = values
    return out


def from_table(
    source: Any, options: Options, largest: bool | None, season: Season | None = None
) -> xr.DataArray:
    """(block, site), and `rank` too if a site has several values in a block.

    `source` is a Series, a DataFrame, a file, or several files of an archive's peaks. Those state
    their water year, which is then the attribute `season`.
    """
    if isinstance(source, pd.Series) and source.index.nlevels == 1:
        one = from_table(source.to_frame("value"), options, largest, season)
        return one.assign_coords(site=["site" if source.name is None else str(source.name)])
    if isinstance(source, pd.Series):
        source = source.to_frame("value")
    if isinstance(source, pd.DataFrame):
        found = [_read(_with_years(source), options)]
    else:
        files = [file for item in as_list(source) or [source] for file in find_files(item)]
        found = [_read(Source(file, options.encoding), options) for file in files]
    if len(found) == len(peaks := [part for part in found if isinstance(part, Peaks)]):
        return _from_peaks(peaks, season)
    if len(found) > 1 or not isinstance(table := found[0], Table):
        raise InputError(
            f"{listing(files)} are {len(found)} files. Name one table; only the peak files of the "
            "USGS and the NRFA are read together."
        )
    if season is None and "peakva" in map(key, table.names) and block_column(table.names) is None:
        return _as_array(table, options, largest, WATER_YEAR).assign_attrs(season=str(WATER_YEAR))
    return _as_array(table, options, largest, season)


def _read(source: pd.DataFrame | Source, options: Options) -> Table | Peaks:
    if isinstance(source, Source) and is_nrfa_file(source):
        return nrfa_peaks(source, options)
    wanted = Wanted("a column named year or block, or one of dates", _when_column, by_dates=True)
    table = with_millimetres(read_table(source, wanted, options))
    is_usgs = is_usgs_table(table.names) and block_column(table.names) is None
    return usgs_peaks(table, options) if is_usgs else table


def _from_peaks(files: list[Peaks], season: Season | None) -> xr.DataArray:
    for kinds in ({str(p.season) for p in files}, {p.units for p in files}):
        if len(kinds) > 1:
            raise InputError(f"The files differ ({listing(sorted(kinds))}). Read them separately.")
    first = files[0]
    if season not in (None, first.season):
        raise InputError(f"These are the peaks of {first.season}, not {season}. Leave season= out.")
    rows = pd.concat([p.rows for p in files], ignore_index=True)
    if rows["value"].isna().all():
        raise InputError(f"The files hold no peak of {first.variable}. Choose another variable=.")
    table = Table("The list of peaks", list(rows), rows)
    counts = sum((p.counts for p in files), Counter())
    return _as_array(table, Options(), False, None).assign_attrs(
        variable=first.variable,
        units=first.units,
        season=str(first.season),
        reading=json.dumps(counts),
    )


def _as_array(
    table: Table, options: Options, largest: bool | None, season: Season | None
) -> xr.DataArray:
    years, when = _blocks(table, options, season)
    blocks, block = np.unique(years, return_inverse=True)
    labels = site_column(table.names)
    others = [i for i, name in enumerate(table.names) if name and not role(name)]
    others = [i for i in others if i not in (*when, labels) and key(table.names[i]) != "rank"]
    if largest is None:
        named = _named_by_rank([table.names[i] for i in others])
        largest = named and _in_order(cells.numbers(table, others, options).values)

    name = ""
    if labels is None and not largest:
        roles = {role: i for role, i in zip(("block", "date"), when, strict=False) if i is not None}
        ids, columns, units = wide_sites(table, roles)
        # Lake_M is a site, but flow_m3s and rain_mm are one site's values.
        own = split_units(table.names[columns[0]])
        if len(ids) == 1 and own[1] and (quantity(own[0]) or len(own[1]) > 1):
            name, units = own
        site = np.arange(len(ids))[None, :]
    else:
        site, ids = (
            (0 * block, np.array(["site"])) if labels is None else cells.site_codes(table, labels)
        )
        site, columns = site[:, None], others
        if not largest or options.variable in table.names or not others:
            names = [table.names[i] for i in others]
            peak = "peak_va" if "peak_va" in names else None
            columns = [others[choose_variable(names, options.variable or peak, table.what)]]
        name, units = split_units(table.names[columns[0]])
    values = cells.numbers(table, columns, options).values
    if labels is None and not largest:
        _refuse_years_as_sites(table, columns, values)

    warn_of_alike_ids(ids)
    cell = np.broadcast_to(block[:, None] * len(ids) + site, values.shape)
    found = _stacked(cell.ravel(), values.ravel(), len(blocks) * len(ids))
    found = found.reshape(len(blocks), len(ids), -1)
    attrs = {
        "units": units or "",
        "variable": "" if len(columns) > 1 or quantity(name) == "value" else name,
    }
    coords = {"block": blocks, "site": ids.astype(str)}
    if largest:
        return xr.DataArray(found, coords, ("block", "site", "rank"), attrs=attrs)
    low, high = np.fmin.reduce(found, 2), np.fmax.reduce(found, 2)
    for b, s in np.argwhere(low < high)[:1]:
        raise InputError(
            f"{table.what} has both {low[b, s]:g} and {high[b, s]:g} for site {ids[s]} in block "
            f"{blocks[b]}. Keep one maximum each, or pass largest=True if these are each year's "
            "largest values. Give season= if they are dated peaks of water years, like 'Oct-Sep'; "
            "read daily records with read_daily."
        )
    return xr.DataArray(low, coords, ("block", "site"), attrs=attrs)
