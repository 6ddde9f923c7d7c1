"""Tables of each year's maximum for several durations."""

import re
from dataclasses import dataclass, replace
from os import PathLike

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Floats
from ..data.screening import matches, refuse_undeclared_codes
from ..data.windows import DAY, HOUR, Duration, in_words, seconds_of
from ..errors import InputError, listing, warn
from .maxima_tables import block_column, site_column
from .tables import cells
from .tables.headers import Wanted
from .tables.names import choose_variable, role
from .tables.options import Options
from .tables.table import Table, read_table
from .tables.units import parse, split_units

_SECONDS = {
    name: seconds
    for seconds, names in (
        (1, "s sec second seconds"),
        (60, "min mins minute minutes"),
        (HOUR, "h hr hrs hour hours"),
        (DAY, "d day days"),
    )
    for name in names.split()
}
_SPAN = re.compile(r"(\d+(?:[.,]\d+)?)[ _-]?([a-z]+)")
_COLUMN = re.compile(r"dur(?:ation)?(?:[\W_]+(?:in[ _])?([a-z]+)\W*)?")
_RATE_IN_A_NAME = re.compile(r"(.+?)[ _](mm|cm|in)[ _/]?(?:per[ _])?(h|hr|hour|min|d|day)")
# In mm/s. A wind's km/h and m/s are rates of length too, and lie above this.
_LARGEST_RAIN_UNIT = 100
# Fewer steps from one duration to the next cannot show whether the values are totals.
_FEWEST_STEPS = 20
# A gauge's record, over the upper quartile of all gauges' records.
_IMPLAUSIBLE, _FEWEST_SITES = 4, 5


@dataclass(frozen=True)
class DurationTable:
    """`rows` has `station`, `block`, `seconds` and `value`, which is a total or a mean."""

    rows: pd.DataFrame
    units: str
    aggregate: str


def label_of(seconds: int) -> str:
    """A duration as a user would write it."""
    size, unit = next(p for p in ((HOUR, "h"), (60, "min"), (1, "s")) if seconds % p[0] == 0)
    return f"{seconds // size}{unit}"


def _snapped(seconds: Floats) -> Floats:
    """Minutes are often given as rounded hours, such as 0.017."""
    return np.where(seconds > 45, 60 * np.round(seconds / 60), np.round(seconds))


def _span(text: str) -> float:
    """The seconds in "6h" or "10 min"; NaN for anything else."""
    found = _SPAN.fullmatch(text.lower())
    if found is None or found[2] not in _SECONDS:
        return np.nan
    return float(found[1].replace(",", ".")) * _SECONDS[found[2]]


def _durations(table: Table, column: int, options: Options) -> Floats:
    codes, texts = table.text(column)
    named = _COLUMN.fullmatch(table.names[column].lower())
    if table.frame.dtypes.iloc[column].kind == "m":
        seconds = table.frame.iloc[:, column].dt.total_seconds().to_numpy()
    elif named and named[1] in _SECONDS and np.isnan(_span(texts[0])):
        seconds = cells.numbers(table, [column], options).values[:, 0] * _SECONDS[named[1]]
    else:
        seconds = np.array([_span(text) for text in texts])[codes]
    for row in np.flatnonzero(~(np.isfinite(seconds) & (seconds >= 1)))[:1]:
        raise InputError(
            f"{table.place(row, column)}: {texts[codes[row]]!r} is not a duration with a unit. "
            "Write it like 6h or 10min, or name the column duration_h, duration_min or "
            "duration_days."
        )
    return _snapped(seconds)


def _stated_units(name: str) -> str | None:
    rate = _RATE_IN_A_NAME.fullmatch(name.lower())
    return f"{rate[2]}/{rate[3]}" if rate else split_units(name)[1]


def _values(table: Table, others: list[int], options: Options) -> tuple[list[int], Floats]:
    """The columns of values, and the seconds of each, for a long table or a wide one."""
    named = [i for i in others if _COLUMN.fullmatch(table.names[i].lower())]
    if named:
        others = [i for i in others if i != named[0]]
        chosen = choose_variable([table.names[i] for i in others], options.variable, table.what)
        return [others[chosen]], _durations(table, named[0], options)[:, None]
    spans = np.array([_span(split_units(table.names[i])[0]) for i in others])
    if not len(others) or np.isnan(spans).any():
        odd = listing(table.names[i] for i, s in zip(others, spans, strict=True) if np.isnan(s))
        raise InputError(
            f"{table.what} needs a column named duration, or one column for each duration, named "
            f"like 10min and 6h, and no others; it has {odd or 'none'}. For daily or hourly "
            "records, pass the result of read_daily."
        )
    return others, _snapped(spans)[None]


def _to_totals(units: str | None, aggregate: str | None, what: str) -> tuple[float, float] | None:
    """Millimetres in one unit, and in one unit each second; None if these are no amounts."""
    if aggregate not in (None, "sum", "mean"):
        raise InputError(f"aggregate={aggregate!r} must be 'sum' or 'mean'.")
    if not units and aggregate is None:
        raise InputError(
            f"{what} does not say whether it holds depths or intensities. Give units='mm' or "
            "units='mm/h'; or for means of something else, aggregate='mean'."
        )
    scale, unit = parse(units or "")
    if aggregate == "mean" or unit is None:
        return None
    depth, rate = parse("mm")[1], parse("mm/s")[1]
    if depth and unit.dimensions == depth.dimensions:
        return float(scale * unit.size / depth.size), 0.0
    if rate and unit.dimensions == rate.dimensions and unit.size / rate.size < _LARGEST_RAIN_UNIT:
        return 0.0, float(scale * unit.size / rate.size)
    return None


def _refuse_the_wrong_trend(rows: pd.DataFrame, units: str | None, what: str) -> None:
    """Within a year, a longer duration's total is larger, and its intensity smaller."""
    ordered = rows.sort_values("seconds")
    ordered = ordered.assign(rate=ordered["value"] / ordered["seconds"])
    steps = ordered.groupby(["station", "block"])[["value", "rate"]].diff().dropna()
    for wrong, words, right in (
        (steps["value"] < 0, "fall as the duration grows, as intensities do", "mm/h"),
        (steps["rate"] > 0, "rise as the duration grows, as depths do", "mm"),
    ):
        if len(steps) >= _FEWEST_STEPS and wrong.mean() > 0.5:
            raise InputError(
                f"The values of {what} were read in {units!r}, but they {words}. Give their "
                f"units, as in units={right!r}."
            )


def _warn_of_giants(rows: pd.DataFrame) -> None:
    """A broken gauge is wrong in many years, so its own record does not show it up."""
    records = rows.loc[rows.groupby(["seconds", "station"])["value"].idxmax()]
    others = records.groupby("seconds")["value"]
    usual = others.transform("quantile", 0.75).where(others.transform("size") >= _FEWEST_SITES)
    records = records.assign(excess=records["value"] / usual.where(usual > 0))
    giants = records[records["excess"] > _IMPLAUSIBLE].sort_values("excess", ascending=False)
    found = [
        f"{row.station} has {row.value:,.0f} mm in {in_words(row.seconds)} in {row.block}"
        for row in giants.drop_duplicates("station").itertuples()
    ]
    if found:
        warn(
            f"{listing(found)}. That is over {_IMPLAUSIBLE} times the record of most other gauges, "
            "and raises every site's levels through a shared shape. Check these gauges, and drop "
            "the rows that are wrong."
        )


def _frame(array: xr.DataArray) -> pd.DataFrame:
    unit = array["duration"].attrs.get("units") if "duration" in array.coords else None
    stated = array.attrs.get("units")
    frame = array.reset_coords(drop=True).to_dataframe(f"value ({stated})" if stated else "value")
    return frame.reset_index().rename(columns={"duration": f"duration_{unit}"} if unit else {})


def read_durations(
    source: pd.DataFrame | xr.DataArray | str | PathLike[str],
    options: Options,
    aggregate: str | None,
) -> DurationTable:
    """A long or a wide table, with rain as depths in mm."""
    source = _frame(source) if isinstance(source, xr.DataArray) else source
    table = read_table(source, Wanted("a column named year or block", block_column), options)
    years, sites = block_column(table.names), site_column(table.names)
    if years is None:
        raise InputError(f"{table.what} needs a column named year or block.")
    others = [i for i, name in enumerate(table.names) if name and not role(name)]
    columns, seconds = _values(table, [i for i in others if i not in (years, sites)], options)
    values = cells.numbers(table, columns, options).values
    for code in options.missing_numbers:
        values[matches(values, code)] = np.nan

    def place(cell: int) -> str:
        return table.place(cell // len(columns), columns[cell % len(columns)])

    refuse_undeclared_codes(values, place, options.trust_numbers)
    stated = {_stated_units(table.names[i]) for i in columns}
    if len(stated) > 1 and options.units is None:
        raise InputError(f"The columns of {table.what} differ in their units. Convert them to one.")
    units = options.units or stated.pop()
    if factors := _to_totals(units, aggregate, table.what):
        for cell in np.flatnonzero(values < 0)[:1]:
            raise InputError(
                f"{place(int(cell))}: {values.flat[cell]:g} is a negative amount. If it is a code, "
                f"give missing={values.flat[cell]:g}."
            )
        # Equal depths must tie, though they were stored as intensities.
        values = (values * (factors[0] + factors[1] * seconds)).round(9)
    site, ids = (0, np.array(["site"])) if sites is None else cells.site_codes(table, sites)
    parts = np.reshape(ids[site], (-1, 1)), cells.whole_numbers(table, years)[:, None]
    flat = (part.ravel() for part in np.broadcast_arrays(*parts, seconds.astype(int), values))
    rows = pd.DataFrame(dict(zip(("station", "block", "seconds", "value"), flat, strict=True)))
    if (rows := rows.dropna()).empty:
        raise InputError(f"{table.what} has no values.")
    if factors:
        _refuse_the_wrong_trend(rows, units, table.what)
        _warn_of_giants(rows)
        return DurationTable(rows, "mm", "sum")
    return DurationTable(rows, units or "", aggregate or "mean")


def only(table: DurationTable, duration: Duration) -> DurationTable:
    """The rows of one duration."""
    rows = table.rows[table.rows["seconds"] == seconds_of(duration)]
    if rows.empty:
        known = listing(map(label_of, np.unique(table.rows["seconds"])), 20)
        raise InputError(
            f"The table has no maxima over {in_words(seconds_of(duration))}; it has {known}. A "
            "plain number counts days."
        )
    return replace(table, rows=rows)
