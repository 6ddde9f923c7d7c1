"""`read_index`: climate indices and global temperature, by day, month or year."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.screening import MISSING_CODES, matches
from ..data.seasons import dates_of, month_number
from ..errors import InputError, listing
from ..guards import whole
from .formats.index_providers import USUAL_COLUMNS, IndexTable, middle_months, provider_index
from .tables import cells
from .tables.columns import column_roles, months
from .tables.dates import day_numbers, parse_dates, year_and_month
from .tables.files import Source, one_file
from .tables.headers import Wanted
from .tables.names import choose_variable, find_roles, key, role
from .tables.options import Options
from .tables.table import Table, read_table

_SMALL_CODES = (-9.9, -9.99, -9.999, -10.0)


def read_index(
    path: Any,
    *,
    variable: str | None = None,
    smooth: int | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    first_line: int | None = None,
    columns: Sequence[str] | None = None,
) -> pd.Series:
    """Read a climate index or a global temperature, to use as a covariate.

    Parameters
    ----------
    path : path or DataFrame
        A file of NOAA PSL, CPC or GML, CRU, GISTEMP, HadCRUT5 or the Climate Explorer; or CSV or
        Excel with a date, a year and month, years by months, or a year alone.
    variable : str, optional
        The column, such as GISTEMP's annual ``"J-D"``, or a word from the title of the table if
        the file has several. For CPC's SOI file the default is ``"standardized"``, with a warning.
    smooth : int, optional
        Take a centred running mean over this many years: 4 averages the two years before, the
        year itself and the year after. Each calendar month is smoothed by itself. At the ends
        and beside gaps the mean is of the years that exist; what was missing stays missing.
    missing : number, str or list, optional
        Codes for a missing value. The providers' own need not be given.
    dayfirst : bool, optional
        Whether 01/02/2000 is 1 February. Needed only if the dates leave it open.
    decimal : {".", ","}, optional
        The decimal mark. Needed only if numbers like 1,234 leave it open.
    encoding : str, optional
        The text encoding, if it is not UTF-8, UTF-16 or Windows-1252.
    sheet : str, optional
        The Excel sheet, if several hold an index.
    first_line : int, optional
        The line of the first row of data, counted from 1, in a table that is not recognised.
    columns : list of str, optional
        Names for the columns of such a table, like ``["year", "month", "soi"]``; ``""`` skips one.

    Returns
    -------
    pandas.Series
        Indexed by day, by the first day of each month, or by integer year; NaN where missing.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"year": [2000, 2001, 2002], "gmst": [0.25, 0.75, 0.5]})
    >>> read_index(table, smooth=3).to_dict()
    {2000: 0.5, 2001: 0.5, 2002: 0.625}
    """
    options = Options(
        missing=missing, dayfirst=dayfirst, decimal=decimal, encoding=encoding, sheet=sheet,
        variable=variable, first_line=first_line, columns=columns,
    )  # fmt: skip
    source = path if isinstance(path, pd.DataFrame) else one_file(path, encoding)
    known = isinstance(source, Source) and not (first_line or columns)
    found = provider_index(source, variable) if known else None
    wanted = Wanted("a date, a year and a month, or a year", _when, by_dates=True)
    read = found or IndexTable(read_table(source, wanted, options), variable)
    name, days, values, annual = _from_columns(middle_months(read.table), read.variable, options)
    values = _without_codes(values / read.divisor, list(read.codes), options, read.table.what)
    series = _series(days, values, annual, read.table.what)
    if smooth is not None:
        window = min(whole("smooth", smooth), 2 * len(series))
        dates = np.zeros(len(series)) if annual else series.index.strftime("%m%d")
        means = series.groupby(dates).transform(lambda s: s.rolling(window, 1, center=True).mean())
        series = means.where(series.notna())
    return series.rename(name or (source.stem if found else "index"))


def _when(row: list[str]) -> int | None:
    roles = find_roles(row)
    return next((roles[r] for r in ("year", "date", "month") if r in roles), None)


def _from_columns(
    table: Table, variable: str | None, options: Options
) -> tuple[str, np.ndarray, np.ndarray, bool]:
    """The name, day numbers and values of the index, and whether it is annual."""
    roles, keys = column_roles(table, options), [key(name) for name in table.names]
    columns = [i for i, name in enumerate(table.names) if name and not role(name)]
    by_month = {month_number(table.names[i]): i for i in columns}
    if "year" in roles and by_month.keys() >= set(range(1, 13)) and variable is None:
        values = cells.numbers(table, [by_month[m] for m in range(1, 13)], options).values
        year = np.repeat(cells.whole_numbers(table, roles["year"]), 12)
        parts = np.array([year, np.arange(len(year)) % 12 + 1, np.ones_like(year)])
        days = day_numbers(parts, "standard", lambda i: table.place(i // 12))
        return "", days, values.ravel(), False

    column, annual = roles.get("date", roles.get("month", roles.get("year"))), False
    if "year" in roles and "month" in roles:
        year = cells.whole_numbers(table, roles["year"])
        month = months(table, roles["month"])
        day = cells.whole_numbers(table, roles["day"]) if "day" in roles else 1
        days = day_numbers(np.array(np.broadcast_arrays(year, month, day)), "standard", table.place)
    elif column is None:
        raise InputError(f"{table.what} has {listing(table.names)}. An index needs a date or year.")
    elif annual := column == roles.get("year") or all(table.where(column, _is_year)):
        parts = np.array(np.broadcast_arrays(cells.whole_numbers(table, column), 1, 1))
        days = day_numbers(parts, "proleptic_gregorian", table.place)
    else:
        codes, labels = table.text(column)
        place = cells.first_place(table, column, codes)
        full = [f"{m[0]:04}-{m[1]:02}-01" if (m := year_and_month(t)) else t for t in labels]
        parts = parse_dates(np.array(full, dtype=object), options.dayfirst, place, monthly=True)[0]
        days = day_numbers(parts, "standard", place)[codes]
    columns = [i for i in columns if i != roles.get("date")]
    if not columns and "index" in keys:
        columns = [keys.index("index")]
    names = [table.names[i] for i in columns]
    variable = variable or next((name for name in names if key(name) in USUAL_COLUMNS), None)
    if variable is None and len(names) > 1:
        raise InputError(f"{table.what} has {listing(names, 20)}. Choose one with variable=.")
    column = columns[choose_variable(names, variable, table.what)]
    return table.names[column], days, cells.numbers(table, [column], options).values[:, 0], annual


def _is_year(text: str) -> bool:
    return bool(re.fullmatch(r"\d{4}(\.0)?", text))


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


def _series(days: np.ndarray, values: np.ndarray, annual: bool, what: str) -> pd.Series:
    if np.isnan(values).all():
        raise InputError(f"Every value in {what} is missing.")
    stamps = dates_of(days.astype(np.int64), "proleptic_gregorian")
    monthly = len(np.unique(stamps.astype("M8[M]"))) == len(np.unique(stamps))
    labels = stamps.astype("M8[M]").astype("M8[s]") if monthly else stamps
    grouped = pd.Series(values, labels).groupby(level=0)
    low, high = grouped.min(), grouped.max()
    if len(twice := low.index[low < high]):
        date = str(twice[0])[: 4 if annual else 7 if monthly else 10]
        raise InputError(
            f"{what} has both {low[twice[0]]:g} and {high[twice[0]]:g} for {date}. Keep one."
        )
    if annual:
        low = low.asfreq("YS")
        return low.set_axis(low.index.year.to_numpy(np.int64))
    return low.asfreq("MS" if monthly else "D").rename_axis("time")
