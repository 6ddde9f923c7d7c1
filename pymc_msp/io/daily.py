"""`read_daily`: from a provider's files to one array of days by sites."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.screening import require_size, warn_of_alike_ids
from ..data.seasons import dates_of
from ..data.windows import DAY
from ..errors import InputError, listing, warn
from .formats.layouts import read_rows
from .formats.netcdf import read_dataset, read_netcdf
from .formats.providers import COMPANIONS
from .formats.records import TRACES, Records, times_of
from .formats.stations import as_coordinates, inside, is_station_table, read_stations
from .measures import Measure, standardise
from .merging import align_grids, merge
from .rainfall import refuse_running_totals, running_sites, to_amounts, warn_of_impossible_rain
from .steps import combined, finest_step, warn_of_changing_steps
from .tables.columns import daily_header
from .tables.files import Source, find_files
from .tables.names import VariableAbsentError
from .tables.options import Options, as_list
from .tables.table import clean, sheet_tables


def read_daily(
    path: Any,
    stations: Any = None,
    *,
    variable: str | None = None,
    units: str | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    keep_flagged: bool = False,
    sites: Sequence[str] | None = None,
    bbox: Sequence[float] | None = None,
    stride: int = 1,
    dayfirst: bool | None = None,
    calendar: str = "standard",
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    wide: bool | None = None,
    site_column: str | None = None,
    date_column: str | None = None,
    subdaily: bool = False,
    step: str | None = None,
    running_totals: bool | None = None,
    absent: str = "missing",
    first_line: int | None = None,
    columns: Sequence[str] | None = None,
) -> xr.DataArray:
    """Read daily records from a national archive's files, CSV, Excel, NetCDF or Zarr.

    The format is told from the content. Precipitation is converted to millimetres when its units
    are known. `describe_data` shows what was flagged, merged or left out.

    Parameters
    ----------
    path : path, DataFrame, xarray object, or a list of them
        A path may be a file (also compressed), a folder or a glob.
    stations : path or DataFrame, optional
        Site ids with `lon` and `lat`, or `x` and `y`, and any other columns. By default, such a
        table among the files of `path`, if it has "station" in its name.
    variable : str, optional
        The column, element or NetCDF variable. The default is precipitation, or the only one.
        For a table with one column per site, it says what the values are.
    units : str, optional
        The units that the values are in, whatever the file says: ``"in"``, ``"0.1 mm"``, ``"m/h"``.
        If only some of the files state units, it applies to the others.
    missing : number, str or list, optional
        Codes for a missing value, as the file writes them. ``[]`` says that numbers which look
        like codes are measurements.
    keep_flagged : bool
        Keep values that failed the provider's quality checks.
    sites : list of str, optional
        Keep only these sites.
    bbox : list of float, optional
        Keep only the sites in [west, south, east, north].
    stride : int
        Keep every n-th row and column of a grid.
    dayfirst : bool, optional
        Whether 01/02/2000 is 1 February. Needed only if no date in the file settles it.
    calendar : str
        The calendar of dates in a table, such as ``"360_day"``. NetCDF states its own.
    decimal : {".", ","}, optional
        The decimal mark. Needed only if numbers like 1,234 leave it open.
    encoding : str, optional
        The text encoding, if it is not UTF-8, UTF-16 or Windows-1252.
    sheet : str, optional
        The Excel sheet, if several hold daily records.
    wide : bool, optional
        Whether a table has one column per site. The default tells from the column names.
    site_column : str, optional
        The column of site ids, if its name is not recognised.
    date_column : str, optional
        The column of dates, if its name is not recognised.
    subdaily : bool
        Read hourly or other regular sub-daily records, with NaN in every step that is absent.
        Precipitation is in millimetres a step. Times that state a zone become UTC. The files of
        the USGS, GKD and GESLA do not need it.
    step : str, optional
        Combine sub-daily values into steps like ``"1h"`` or ``"1D"``: totals of precipitation,
        and means of anything else. It serves records whose step changes.
    running_totals : bool, optional
        Whether each value of precipitation includes those before it, since the start of the day
        or longer; the differences are then taken. Needed only if the values look so.
    absent : {"missing", "dry"}
        What a day without an entry is, between a site's first and last. ``"dry"`` reads it as
        zero, for records that list only wet days. Codes and flagged values stay missing.
    first_line : int, optional
        The line of the first row of data, counted from 1, in a table that is not recognised.
    columns : list of str, optional
        Names for the columns of such a table, like ``["date", "time", "flow (m3/s)", ""]``.
        An empty name skips its column.

    Returns
    -------
    xarray.DataArray
        Dimensions (time, site), with every day from the first to the last and NaN for missing
        values. Site ids are strings; station columns are coordinates on `site`. The attributes
        are `variable`, `units` and `reading`, which holds the counts for `describe_data`.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame(
    ...     {"station": "007", "date": ["2000-01-01", "2000-01-02"], "rain (in)": ["T", "0.5"]}
    ... )
    >>> daily = read_daily(table)
    >>> daily.sel(site="007").values.tolist(), daily.attrs["units"]
    ([0.0, 12.7], 'mm')
    """
    options = Options(
        variable, units, missing, keep_flagged, dayfirst, calendar, decimal, encoding, sheet,
        wide, site_column, date_column, sites, bbox, stride, subdaily,
        first_line, columns, step, running_totals, absent,
    )  # fmt: skip
    counts: Counter[str] = Counter()
    inputs, stations = _inputs(path, stations, options, counts)
    parts = align_grids(_read_all(inputs, options, counts))
    table = _choose_sites(parts, stations, options)
    parts = [part.select(pd.Index(part.ids).isin(table.index)) for part in parts]
    parts = [part for part in parts if part.values.size]
    if not parts:
        raise InputError(f"There are no values for site {listing(table.index)}.")
    values, times, measure = _joined(parts, table.index, options, counts)
    for part in parts:
        counts.update({label: int(count.sum()) for label, count in part.counts.items()})
    cells = table.index.isin([site for part in parts if part.gridded for site in part.ids])
    if cells.any() and (masked := cells & np.isnan(values).all(axis=0)).any():
        counts["masked grid cells dropped"] = int(masked.sum())
        values, table = values[:, ~masked], table[~masked]
    coords = {"time": times, "site": table.index.to_numpy(dtype=str), **as_coordinates(table)}
    reading = json.dumps({label: n for label, n in counts.items() if n})
    attrs = {"units": measure.units, "variable": measure.variable, "reading": reading}
    return xr.DataArray(values, coords, ("time", "site"), measure.variable or None, attrs)


def _joined(
    parts: list[Records], sites: pd.Index, options: Options, counts: Counter
) -> tuple[np.ndarray, np.ndarray, Measure]:
    """The values (time, site) in their final units and steps, their times, and what they are."""
    options = replace(options, subdaily=options.subdaily or any(p.ticks > 1 for p in parts))
    fine, ids = finest_step(parts, options), sites.to_numpy()
    step = options.minutes if options.step is not None else fine
    measure, amounts = standardise(parts, DAY * fine // options.ticks, options)
    values, stamps = merge(parts, sites.tolist(), fine, options, counts)
    if not counts["values read"]:
        raise InputError(f"Every value in {listing(part.what for part in parts)} is missing.")
    known = measure.named or (measure.rain and options.subdaily)
    running, per_day = options.running_totals, max(options.ticks // fine, 1)
    if running is None and known and amounts and (found := running_sites(values, per_day)):
        if not all(part.label.accumulated for part in parts):
            refuse_running_totals(ids[found])
        running = True
    if running:
        to_amounts(values, per_day)
        counts["running totals turned into amounts"] = counts["values read"]
    if options.step is not None:
        values, stamps = combined(values, stamps, fine, step, amounts)
        if np.isnan(values).all():
            raise InputError(
                f"No step={options.step!r} is without a gap. Choose a shorter one; or, if only wet "
                "steps are listed, give absent='dry'."
            )
    # A longer step leaves gaps too, which must not be taken for dry ones.
    uneven = options.subdaily and warn_of_changing_steps(values, ids, step)
    if measure.rain and not uneven:
        traces = np.zeros(len(ids))
        for part in (part for part in parts if TRACES in part.counts):
            traces[sites.get_indexer(part.ids)] += part.counts[TRACES]
        warn_of_impossible_rain(values, ids, max(options.ticks // step, 1), measure, traces)
    calendar = parts[0].calendar
    return values, (times_of if options.subdaily else dates_of)(stamps, calendar), measure


def _inputs(path: Any, stations: Any, options: Options, counts: Counter) -> tuple[list, Any]:
    """The files and objects that hold records, and the station table."""
    in_memory = pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray
    single = isinstance(path, in_memory | bytes) or hasattr(path, "read")
    inputs: list[Any] = []
    files: dict[Path, Path] = {}
    for item in [path] if single else as_list(path):
        if isinstance(item, in_memory):
            inputs.append(item)
            continue
        found = find_files(item)
        notes = [f for f in found if len(found) > 1 and COMPANIONS.fullmatch(f.name)]
        counts["notes and other files without records skipped"] += len(notes)
        files |= {f.resolve(): f for f in found if f not in notes}
    tables = []
    if len(files) > 1:
        if stations is not None and not isinstance(stations, pd.DataFrame):
            given = find_files(stations)[0]
            if not _holds_records(Source(given, options.encoding), options):
                files.pop(given.resolve(), None)
        for real, file in list(files.items()):
            source = Source(file, options.encoding)
            if "station" in file.name.lower() and is_station_table(source):
                tables.append(files.pop(real))
    if stations is None and len(tables) > 1:
        raise InputError(f"There are several station tables: {listing(tables)}. Give stations=.")
    if stations is None and tables:
        stations = tables[0]
    inputs += [Source(file, options.encoding) for file in files.values()]
    if not inputs:
        raise InputError(f"There are no files of daily records in {path!r:.200}.")
    return inputs, stations


def _holds_records(source: Source, options: Options) -> bool:
    """Whether a station table is a workbook with daily records on another sheet."""
    return source.kind == "excel" and bool(sheet_tables(source, daily_header(options), options))


def _read_all(inputs: list, options: Options, counts: Counter) -> list[Records]:
    parts, lacking = [], []
    for item in inputs:
        try:
            parts.append(_read(item, options))
        except VariableAbsentError as error:
            lacking.append((item if isinstance(item, Source) else type(item).__name__, error))
        if options.sites is None and parts and parts[-1].gridded:
            cells = len(parts[-1].ids)
            require_size(sum(part.values.size for part in parts) // cells, cells, "The grids")
    if not parts:
        raise lacking[0][1]
    if lacking:
        counts["files without the variable skipped"] = len(lacking)
        wanted = options.variable or "precipitation"
        warn(f"Skipped what has no {wanted}: {listing(item for item, _ in lacking)}.")
    if len(calendars := {part.calendar: part.what for part in parts}) > 1:
        which = listing(f"{calendar} in {what}" for calendar, what in calendars.items())
        raise InputError(f"The files have different calendars: {which}. Read them separately.")
    if options.stride > 1 and not any(part.gridded for part in parts):
        raise InputError("stride= thins a grid, and these are stations. Choose with sites=.")
    return parts


def _read(item: Any, options: Options) -> Records:
    if isinstance(item, xr.DataArray):
        name = item.name or item.attrs.get("variable") or "value"
        return read_dataset(item.to_dataset(name=str(name)), "the DataArray", "site", options)
    if isinstance(item, xr.Dataset):
        return read_dataset(item, "the Dataset", "site", options)
    if isinstance(item, pd.Series):
        item = item.to_frame("value" if item.name is None else item.name)
    if not isinstance(item, Source):
        return read_rows(item, options)
    records = (read_rows if item.kind in ("text", "excel") else read_netcdf)(item, options)
    names = [] if records.stations is None else records.stations.get("name", [])
    if not records.trusted:
        item.warn_of_guessed({*records.ids, *names} - {item.stem})
    return records


def _choose_sites(parts: list[Records], stations: Any, options: Options) -> pd.DataFrame:
    """What is known of each site that is kept, indexed by id."""
    ids = list(dict.fromkeys(site for part in parts for site in part.ids))
    if any(part.values.ndim == 1 for part in parts):
        ids.sort()  # so that the order of rows and files does not matter
    if not all(part.gridded for part in parts):
        warn_of_alike_ids(ids)
    if options.sites is not None:
        wanted, known = list(dict.fromkeys(map(clean, as_list(options.sites)))), set(ids)
        if (absent := [site for site in wanted if site not in known]) or not wanted:
            raise InputError(
                f"sites= asks for {listing(absent) or 'none'}, which the records lack."
            )
        ids = wanted
    table = pd.DataFrame(index=pd.Index(ids, dtype=object))
    if own := [part.stations for part in parts if part.stations is not None]:
        table = pd.concat(own).groupby(level=0).last().reindex(table.index)
    if stations is not None:
        given = read_stations(stations, ids, options)
        _compare_positions(table, given)
        replaced = [*given, "lon", "lat", "x", "y"]
        table = given.join(table.drop(columns=replaced, errors="ignore"))
    if options.bbox is not None:
        across, within = inside(options.bbox, table)
        table = table[across & within]
        if not len(table):
            raise InputError(f"No site lies in bbox={options.bbox} (west, south, east, north).")
    return table


def _compare_positions(own: pd.DataFrame, given: pd.DataFrame) -> None:
    if {"lon", "lat"} <= set(own) & set(given):
        a, b = own[["lon", "lat"]].to_numpy(float), given[["lon", "lat"]].to_numpy(float)
        swapped = (np.abs(a - b[:, ::-1]).max(axis=1) < 0.1) & (np.abs(a - b).max(axis=1) > 0.2)
        if swapped.any():
            raise InputError(
                "The station table and the records have lon and lat swapped for site "
                f"{listing(own.index[swapped])}. Exchange the column names where they are wrong."
            )
