"""`read_index`: monthly climate indices in the layouts of NOAA PSL, NOAA CPC, CRU and CSV."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..data.screening import MISSING_CODES, matches
from ..data.seasons import dates_of, month_number
from ..errors import InputError, listing, warn
from .tables import cells
from .tables.columns import column_roles, months
from .tables.dates import day_numbers, parse_dates, year_and_month
from .tables.files import Source, one_file
from .tables.headers import Header, Wanted
from .tables.names import choose_variable, find_roles, key, role
from .tables.options import Options
from .tables.table import Table, parse, read_table

# CPC's columns are so narrow that -999.9 touches its neighbours.
_FIELD = re.compile(r"(?<![eE])(?=-)|\s+")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|NA|NaN|nan", re.ASCII)
_MIDDLE_MONTH = {("DJFMAMJJASONDJ")[i : i + 3]: i + 1 for i in range(12)}
_SMALL_CODES = (-9.9, -9.99, -9.999, -10.0)


@dataclass
class _YearTable:
    title: str
    rows: dict[int, list[float]] = field(default_factory=dict)
    code: float | None = None


def read_index(
    path: Any,
    *,
    variable: str | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.Series:
    """Read a monthly climate index, to use as a covariate.

    Parameters
    ----------
    path : path or DataFrame
        A table of years by months (NOAA PSL, NOAA CPC, CRU), CPC's three-month seasons (each is
        given to its middle month), or CSV or Excel with a date, or a year and month.
    variable : str, optional
        The column, or a word from the title of the table if the file has several. For CPC's SOI
        file the default is ``"standardized"``, with a warning; the other is ``"anomaly"``.
    missing, dayfirst, decimal, encoding, sheet : optional
        As for `read_daily`. The providers' missing codes need not be given.

    Returns
    -------
    pandas.Series
        Indexed by the first day of each month, NaN where missing. A daily index stays daily.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"year": 1950, "month": [1, 2, 3], "soi": [0.5, -99.99, 1.8]})
    >>> read_index(table).tolist()
    [0.5, nan, 1.8]
    """
    options = Options(
        variable,
        missing=missing,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    source = path if isinstance(path, pd.DataFrame) else one_file(path, encoding)
    what, declared = str(source) if isinstance(source, Source) else "the DataFrame", []
    if isinstance(source, Source) and source.head and (tables := _year_tables(source)):
        table = _choose_table(tables, variable, source)
        name, values = source.stem, np.array(list(table.rows.values())).ravel()
        days = _every_month(np.array(list(table.rows)), lambda _: what)
        declared = [] if table.code is None else [table.code]
    else:
        name, days, values = _from_columns(_table(source, options), options)
    values = _without_codes(values, declared, options, what)
    return _series(days, values, what).rename(name)


def _year_tables(source: Source) -> list[_YearTable]:
    """The runs of lines that hold a year and twelve values, perhaps with an annual mean."""
    lines = [
        (n, line.replace("−", "-")) for n, line in enumerate(source.lines(), 1) if line.strip()
    ]
    split = [[f for f in _FIELD.split(line.strip()) if f] for _, line in lines]
    yearly = [bool(re.fullmatch(r"[0-9]{4}", fields[0])) for fields in split]
    if not any(
        y and len(f) >= 13 and _NUMBER.fullmatch(f[1]) for y, f in zip(yearly, split, strict=True)
    ):
        return []
    tables: list[_YearTable] = []
    title, span, is_open = "", None, False
    for k, ((number, line), fields) in enumerate(zip(lines, split, strict=True)):
        numeric = all(map(_NUMBER.fullmatch, fields))
        more = k + 1 < len(lines) and yearly[k + 1]
        if not tables and len(fields) == 2 and all(re.fullmatch("[0-9]{4}", f) for f in fields):
            span = int(fields[0]), int(fields[1])
        elif yearly[k] and (is_open or (numeric and len(fields) >= 13) or (more and not tables)):
            # Only the last year may be unfinished: other short rows hide which month they lack.
            if not numeric or len(fields) > 14 or (len(fields) < 13 and more):
                raise InputError(f"{source}, line {number} is not a year and twelve numbers.")
            if not is_open:
                tables.append(_YearTable(title))
            if int(fields[0]) in tables[-1].rows:
                raise InputError(f"{source}, line {number} repeats year {fields[0]}. Keep one.")
            row = [np.nan if f == "NA" else float(f) for f in fields[1:13]]
            tables[-1].rows[int(fields[0])] = row + [np.nan] * (12 - len(row))
            title, is_open = "", True
        elif is_open and numeric and len(fields) == 1:
            tables[-1].code, is_open = float(fields[0].replace("NA", "nan")), False
            if span:
                break  # PSL: all that follows the missing code is notes
        elif is_open and numeric:
            raise InputError(f"{source}, line {number} does not begin with a year.")
        else:
            heading = [month_number(f) for f in fields[1:13]]
            if len(heading) == 12 and all(heading) and heading != list(range(1, 13)):
                raise InputError(f"{source}, line {number}: the months must run from January.")
            title, is_open = title if heading[:2] == [1, 2] else " ".join(line.split()), False
    if span and tables and (tables[0].code is None or max(tables[0].rows) < span[1] - 1):
        raise InputError(
            f"{source} announces {span[0]} to {span[1]} and a line with the missing code, but "
            f"stops at {max(tables[0].rows)}: it was cut short. Download it again."
        )
    return tables


def _choose_table(tables: list[_YearTable], variable: str | None, source: Source) -> _YearTable:
    if len(tables) == 1:
        return tables[0]
    word = key(variable or "standardized").replace("standardised", "standardized")
    found = [table for table in tables if word in key(table.title)]
    titles = listing(repr(table.title) for table in tables)
    if len(found) != 1:
        raise InputError(f"{source} has tables titled {titles}. Choose one with variable=.")
    if variable is None:
        warn(f"{source} has tables titled {titles}. Read {found[0].title!r}; variable= chooses.")
    return found[0]


def _table(source: Any, options: Options) -> Table:
    if isinstance(source, Source):
        # Some of CPC's indices are bare lines of year, month and value.
        rows = [line.split() for line in source.head]
        filled = [" ".join(row) for row in rows if row]
        if filled and all(re.fullmatch(r"\d{4} \d\d? \S+", row) for row in filled):
            header = Header("", ["year", "month", source.stem], 3, 0, rows)
            return parse(str(source), source.text, header, options)

    def when(row: list[str]) -> int | None:
        roles = find_roles(row)
        return next((roles[r] for r in ("year", "date", "month") if r in roles), None)

    return read_table(source, Wanted("a date, or a year and a month", when, True), options)


def _from_columns(table: Table, options: Options) -> tuple[str, np.ndarray, np.ndarray]:
    roles, keys = column_roles(table, options), [key(name) for name in table.names]
    columns = [i for i, name in enumerate(table.names) if name and not role(name)]
    by_month = {month_number(table.names[i]): i for i in columns}
    if "year" in roles and by_month.keys() >= set(range(1, 13)):
        values = cells.numbers(table, [by_month[m] for m in range(1, 13)], options).values
        years = cells.whole_numbers(table, roles["year"])
        return "index", _every_month(years, lambda i: table.place(i // 12)), values.ravel()

    season = next((i for i in columns if keys[i] in ("seas", "season")), None)
    if "year" in roles and ("month" in roles or season is not None):
        year = cells.whole_numbers(table, roles["year"])
        month = months(table, roles["month"]) if "month" in roles else _middle_months(table, season)
        day = cells.whole_numbers(table, roles["day"]) if "day" in roles else 1
        days = day_numbers(np.array(np.broadcast_arrays(year, month, day)), "standard", table.place)
    elif (column := roles.get("date", roles.get("month"))) is not None:
        codes, labels = table.text(column)
        place = cells.first_place(table, column, codes)
        full = [f"{m[0]:04}-{m[1]:02}-01" if (m := year_and_month(t)) else t for t in labels]
        parts = parse_dates(np.array(full, dtype=object), options.dayfirst, place)[0]
        days = day_numbers(parts, "standard", place)[codes]
    else:
        raise InputError(
            f"{table.what} has no months: its columns are {listing(table.names)}. An index needs "
            "a date, or a year and a month. Give yearly values to make_blocks as a Series."
        )
    columns = [i for i in columns if i not in (season, roles.get("date"))]
    if not columns and "index" in keys:
        columns = [keys.index("index")]
    names = [table.names[i] for i in columns]
    variable = options.variable or ("anom" if season is not None and "anom" in keys else None)
    if variable is None and len(names) > 1:
        raise InputError(f"{table.what} has {listing(names)}. Choose one with variable=.")
    column = columns[choose_variable(names, variable, table.what)]
    return table.names[column], days, cells.numbers(table, [column], options).values[:, 0]


def _middle_months(table: Table, column: Any) -> np.ndarray:
    found = [_MIDDLE_MONTH.get(text.upper(), 0) for text in table.strings(column)]
    if 0 in found:
        raise InputError(f"{table.place(found.index(0), column)} is not three months, like DJF.")
    return np.array(found)


def _every_month(years: np.ndarray, place: Any) -> np.ndarray:
    year, month = np.repeat(years, 12), np.tile(np.arange(1, 13), len(years))
    return day_numbers(np.array([year, month, np.ones_like(year)]), "standard", place)


def _without_codes(values: np.ndarray, declared: list, options: Options, what: str) -> np.ndarray:
    for code in declared + options.missing_numbers:
        values = np.where(matches(values, code), np.nan, values)
    if np.isinf(values).any():
        raise InputError(f"{what} holds an infinite value. Correct it, or leave the cell empty.")
    if options.trust_numbers:
        return values
    large = np.isin(values, [*MISSING_CODES, 99.9, 99.99, 999.0]) | (np.abs(values) > 1e19)
    small = np.isin(values, _SMALL_CODES)
    # A code stands far from the index itself: 999.9 may be a pressure, and -9.9 a Troup SOI.
    reach = 2 * np.nanmax(np.abs(values[~large & ~small]), initial=0)
    if not declared and (doubtful := values[small & (np.abs(values) > reach)]).size:
        raise InputError(
            f"In {what}, {doubtful[0]:g} lies far from every other value and looks like a missing "
            f"code. Give missing={doubtful[0]:g}, or missing=[] if it is real."
        )
    return np.where(large & ((np.abs(values) > reach) | (values <= -99.9)), np.nan, values)


def _series(days: np.ndarray, values: np.ndarray, what: str) -> pd.Series:
    if np.isnan(values).all():
        raise InputError(f"Every value in {what} is missing.")
    stamps = dates_of(days.astype(np.int64), "proleptic_gregorian")
    month = stamps.astype("M8[M]")
    monthly = len(np.unique(month)) == len(np.unique(stamps))
    grouped = pd.Series(values, month.astype("M8[s]") if monthly else stamps).groupby(level=0)
    low, high = grouped.min(), grouped.max()
    if len(twice := low.index[low < high]):
        date = str(twice[0])[: 7 if monthly else 10]
        raise InputError(
            f"{what} has both {low[twice[0]]:g} and {high[twice[0]]:g} for {date}. Keep one."
        )
    return low.asfreq("MS" if monthly else "D").rename_axis("time")
