"""Which columns of a table say where and when."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ...data.seasons import dates_of, first_days, month_number
from ...errors import InputError, listing
from . import cells
from .dates import CLOCK, looks_like_date, minutes, minutes_ahead
from .headers import Wanted
from .names import find_roles, key, role
from .options import Options
from .table import Table
from .units import conversion, split_units

_NOT_SITES = (
    "date", "time", "year", "month", "day", "doy", "dayofyear", "weekday", "index", "units",
    "hour", "minute", "note", "notes", "comment", "comments", "remarks",
)  # fmt: skip
# Times written as 13 or 1330 show only by their name that they are times.
_CLOCK_NAMES = ("hhmm", "heure", "hora", "ora", "stunde", "uhrzeit", "zeit")


def daily_header(options: Options) -> Wanted:
    """What marks the header of a table of daily values."""

    def date_column(row: list[str]) -> int | None:
        names = [name.lower() for name in row]
        if options.date_column and options.date_column.lower() in names:
            return names.index(options.date_column.lower())
        roles = find_roles(row)
        return next((roles[r] for r in ("year", "date", "day", "block") if r in roles), None)

    description = "a date (or year, month and day) above rows of data"
    return Wanted(description, date_column, by_dates=True)


def column_roles(table: Table, options: Options) -> dict[str, int]:
    """The columns that say where and when, by the user's word, by name, or by content."""
    roles = find_roles(table.names)
    if options.site_column:
        roles["site"] = table.column(options.site_column, "site_column")
    elif "site" not in roles and "name" in roles:
        roles["site"] = roles.pop("name")
    # Cell by cell: to take a whole row, pandas hashes every category of every column.
    first = [str(table.frame.iat[0, i]).strip() for i in range(min(8, len(table.names)))]
    if clocks := [i for i, cell in enumerate(first) if CLOCK.fullmatch(cell) and table.names[i]]:
        clock = next((i for i in clocks if i in roles.values()), clocks[0])
        roles = {r: i for r, i in roles.items() if i != clock} | {"clock": clock}
    for i, cell in enumerate(first if options.subdaily else ()):
        if re.fullmatch("[A-Z]{3,4}", cell) and minutes_ahead(cell) is not None:
            roles |= {} if i in roles.values() else {"zone": i}
    named = (i for i, name in enumerate(table.names) if key(name) in _CLOCK_NAMES)
    if (
        options.subdaily
        and (i := next(named, -1)) >= 0
        and not looks_like_date(str(table.frame.iat[0, i]))
    ):
        roles.setdefault("clock", i)
    if options.date_column:
        roles["date"] = table.column(options.date_column, "date_column")
    elif {"year", "month", "day"} <= roles.keys() and "date" in roles:
        if key(table.names[roles["date"]]) == "time":
            roles.setdefault("clock", roles.pop("date"))
    elif "date" not in roles and not {"year", "month", "day"} <= roles.keys():
        top = replace(table, frame=table.frame.iloc[:3])
        for i, name in enumerate(table.names):
            likely = not name or i == roles.get("day")
            if top.where(i, looks_like_date).all() or (likely and top.where(i, _is_compact).all()):
                return roles | {"date": i}
    return roles


def _is_compact(text: str) -> bool:
    return bool(re.fullmatch(r"\d{8}|\d{4}-\d\d", text))


def row_days(
    table: Table, roles: dict[str, int], options: Options, site: np.ndarray | None
) -> np.ndarray:
    """The time stamp of each row: its day number, or its minute in sub-daily records."""
    stamps = _dates(table, roles, options, site)
    named = (i for i, n in enumerate(table.names) if key(n) == "time")
    clock = roles.get("clock", next((i for i in named if i != roles.get("date")), None))
    if not options.subdaily:
        if clock is not None and "element" not in roles:
            cells.refuse_second_times(table, clock, stamps, table.text(clock)[0], site, options)
        return stamps
    if not (stamps % 1440).any():
        stamps = stamps + _time_of_day(table, roles, clock)
    written = (str(table.frame.iat[0, i]) for i in (roles.get("date"), clock) if i is not None)
    if "zone" in roles and not any((m := CLOCK.search(text)) and m[2] for text in written):
        return _in_utc(table, roles["zone"], stamps, site)
    return stamps


def _time_of_day(table: Table, roles: dict[str, int], clock: int | None) -> np.ndarray:
    if clock is not None:
        codes, texts = table.text(clock)
        if not all(re.fullmatch(r"[01]?\d|2[0-4]", text) for text in texts):
            padded = [text.zfill(3) if text.isdigit() else text for text in texts]
            return minutes(padded, cells.first_place(table, clock, codes))[codes]
        roles = roles | {"hour": clock}
    total = np.zeros(1, int)
    for name, size, most in (("hour", 60, 24), ("minute", 1, 59)):
        count = cells.whole_numbers(table, roles[name]) if name in roles else np.zeros(1, int)
        if (bad := (count < 0) | (count > most)).any():
            raise InputError(f"{table.place(bad.argmax())}: the {name} must be 0 to {most}.")
        total = total + size * count
    return total


def _in_utc(table: Table, column: int, stamps: np.ndarray, site: np.ndarray | None) -> np.ndarray:
    """Local stamps less the offset of each row's zone: EDT, -04:00 or America/New_York."""
    codes, zones = table.text(column)
    result = stamps.copy()
    for i, zone in enumerate(zones):
        rows = np.flatnonzero(codes == i)
        if (ahead := minutes_ahead(zone)) is not None:
            result[rows] -= ahead
            continue
        days, clock = np.divmod(stamps[rows], 1440)
        local = pd.DatetimeIndex(dates_of(days, "proleptic_gregorian") + clock.astype("m8[m]"))
        try:
            both = [
                local.tz_localize(zone or "?", ambiguous=np.full(len(rows), s))
                for s in (True, False)
            ]
        except Exception:  # zoneinfo, pytz and dateutil each have their own errors
            if len(zones) == 1 and "/" not in zone:
                break  # one zone throughout, so the times are regular as they are written
            raise InputError(
                f"{table.place(rows[0], column)}: the time zone {zone!r} is unknown, or its clocks "
                "skip some of these times. Write each row's offset from UTC, like -05:00."
            ) from None
        offsets = ((local - aware.tz_convert(None)) // pd.Timedelta("1min") for aware in both)
        summer, winter = (stamps[rows] - offset.to_numpy() for offset in offsets)
        # An hour that comes twice is summer time, unless it is the second or that breaks the step.
        seen = pd.DataFrame({"time": local, "site": 0 if site is None else site[rows]}).duplicated()
        sure = summer[summer == winter] if (summer == winter).any() else summer
        step = max(np.gcd.reduce(sure - sure[0]), 1)
        result[rows] = np.where(seen | ((summer - sure[0]) % step > 0), winter, summer)
    return result


def _dates(
    table: Table, roles: dict[str, int], options: Options, site: np.ndarray | None
) -> np.ndarray:
    if "date" in roles:
        return cells.days(table, roles["date"], options, site)
    if (counted := _counted_days(table, roles, options)) is None:
        found = "no column of dates"
        if "year" in roles or "block" in roles:
            found = "monthly values, not daily" if "month" in roles else "years but no days"
        raise InputError(
            f"{table.what} has {found}: its columns are {listing(table.names)}. Daily records "
            "need a row for each day, with a date (name it with date_column=) or a year, month "
            "and day (name them with columns=). For block maxima, use blocks_from_maxima."
        )
    first, day, length = counted
    if (bad := (day < 1) | (day > length)).any():
        raise InputError(
            f"{table.place(bad.argmax())}: there is no day {day[bad][0]} among the "
            f"{length[bad][0]} of the {options.calendar} calendar. For a climate model's days, "
            "give calendar=; if the row pads its month, give its code as missing=."
        )
    return (first + day - 1) * options.ticks if options.subdaily else (first + day - 1).astype("i4")


def _counted_days(table: Table, roles: dict[str, int], options: Options) -> np.ndarray | None:
    """The first day of each row's month or year, the row's day in it, and its length."""
    by_month = {"month", "day"} <= roles.keys()
    if "date" in roles or "year" not in roles or not (by_month or "doy" in roles):
        return None
    year = cells.whole_numbers(table, roles["year"])
    if (bad := (year < (100 if options.calendar == "standard" else 1)) | (year > 9999)).any():
        place = table.place(bad.argmax(), roles["year"])
        raise InputError(f"{place}: {year[bad][0]} is not a year with its century, like 1999.")
    row, starts = pd.factorize(12 * year + (months(table, roles["month"]) - 1 if by_month else 0))
    first, after = (first_days(starts + n, options.calendar) for n in (0, 1 if by_month else 12))
    day = cells.whole_numbers(table, roles["day" if by_month else "doy"])
    return np.array([first[row], day, (after - first)[row]])


def without_padding(table: Table, roles: dict[str, int], options: Options) -> Table:
    """Drop the rows without values that pad a month to 31 days, or a year to 366."""
    counted = _counted_days(table, roles, options)
    if counted is None or not (padding := counted[1] > counted[2]).any():
        return table
    columns = [i for i, name in enumerate(table.names) if name and i not in roles.values()]
    values = cells.numbers(table.rows(padding), columns, options).values
    padding[padding] = (np.isnan(values) | np.isin(values, options.missing_numbers)).all(axis=1)
    return table if padding.all() else table.rows(~padding)


def with_millimetres(table: Table) -> Table:
    """Rename a column `mm` that holds no months: it is the values, under the name of their unit."""
    for i, name in enumerate(table.names):
        if name.lower() == "mm" and "day" not in find_roles(table.names):
            alone = all(role(other) for other in table.names if other)
            if name != "mm" and not alone:
                continue  # MM may be a site
            if (
                alone
                or not table.where(i, lambda text: month_number(text.removesuffix(".0"))).all()
            ):
                return replace(table, names=[*table.names[:i], "value (mm)", *table.names[i + 1 :]])
    return table


def months(table: Table, column: int) -> np.ndarray:
    """A column of months, as numbers or names."""
    codes, labels = table.text(column)
    found = [month_number(label.removesuffix(".0")) for label in labels]
    if None in found:
        place = cells.first_place(table, column, codes)(found.index(None))
        raise InputError(f"{place}: {labels[found.index(None)]!r} is not a month. Use 1 to 12.")
    return np.array(found)[codes]


def wide_sites(table: Table, roles: dict[str, int]) -> tuple[np.ndarray, list[int], str | None]:
    """The ids and columns of a table with one column per site, and their common units."""
    when = {roles.get("block"), roles.get("date")}
    if not when - {None} or {"year", "month", "day"} <= roles.keys():
        when |= {roles.get(r) for r in ("year", "month", "day", "doy")}
    when |= {roles.get(r) for r in ("clock", "zone", "hour", "minute")}
    # Abbreviations are left alone: MO or ID may be a site.
    columns = [
        i
        for i, name in enumerate(table.names)
        if name and i not in when and key(name) not in _NOT_SITES
    ]
    for i, name in enumerate(table.names):
        nameless = not name and i > 0 and i not in when
        if nameless and table.where(i, bool).any():
            raise InputError(f"{table.what}: column {i + 1} has values but no site id above it.")
    if not columns:
        raise InputError(f"{table.what} has no column of values: only {listing(table.names)}.")
    ids, found = [], set()
    for i in columns:
        name, units = split_units(table.names[i])
        # Only brackets mark units here: "Lake_M" and "Portland (ME)" are sites.
        if not (table.names[i][-1] in ")]" and name and units and conversion(units, True)):
            name, units = table.names[i], table.units_row[i] if i < len(table.units_row) else None
        ids.append(name)
        found.add(units or None)
    if len(found) > 1:
        mixed = listing(sorted(units or "none stated" for units in found))
        raise InputError(
            f"The columns of {table.what} have different units ({mixed}). If they are variables "
            "of one station, choose one with variable=; if they are sites, convert them."
        )
    if twice := sorted(set(pd.Index(ids)[pd.Index(ids).duplicated()])):
        raise InputError(f"{table.what} has several columns for {listing(twice)}. Keep one each.")
    return np.array(ids, dtype=object), columns, found.pop()
