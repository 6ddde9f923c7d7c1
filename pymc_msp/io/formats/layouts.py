"""Daily records in tables: long, wide, one station a file, Climate Data Online and ECA&D."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import InputError, listing, warn
from ..tables import cells
from ..tables.columns import column_roles, row_days, wide_sites
from ..tables.names import choose_variable, key, quantity, role
from ..tables.options import Options
from ..tables.table import Table
from ..tables.units import split_units
from . import ghcn
from .records import CODED, TRACES, Records, leave_out_totals
from .stations import embedded_stations

_ID_HINT = " If this column holds the site ids, name it with site_column=."
_NOAA_UNITS = (
    "{what} comes from NOAA's Climate Data Online or GHCN-Daily and does not state the units of "
    "{name}, which depend on how it was ordered. Give units='{standard}' (standard), "
    "units='{metric}' (metric) or units='0.1 {metric}' (tenths, as in the archive's own files)."
)


class _Rows(NamedTuple):
    """A long table, with the site (a position in `ids`) and day of each row."""

    table: Table
    roles: dict[str, int]
    site: np.ndarray
    ids: np.ndarray
    day: np.ndarray


def read_records(table: Table, stem: str, options: Options) -> Records:
    """The records in a table. `stem` names the site if the table has only one and no ids."""
    roles = column_roles(table, options)
    if options.wide:
        return _wide(table, roles, options)
    columns = [i for i, n in enumerate(table.names) if n and (n == options.variable or not role(n))]
    roles = {r: i for r, i in roles.items() if table.names[i] != options.variable}
    columns = [i for i in columns if i not in roles.values()]
    names = [table.names[i] for i in columns]
    if "site" in roles:
        site, ids = cells.site_codes(table, roles["site"])
    elif "element" in roles or "souid" in map(key, table.names) or _one_site(table, names, options):
        stated = re.search(r"STAID: *(\d+)", table.preamble)
        site = np.zeros(len(table.frame), dtype=np.int32)
        ids = np.array([stated[1] if stated else stem], dtype=object)
    else:
        return _wide(table, roles, options)
    day = row_days(table, roles, options, site)
    rows = _Rows(table, roles, site, ids, day)
    if "element" in roles and {quantity(name) for name in names} & {"value"}:
        column = columns[choose_variable(names, "value", table.what)]
        records = _by_element(rows, column, options)
    else:
        data = [i for i in columns if not _describes_values(table.names[i], names)]
        column = data[choose_variable([table.names[i] for i in data], options.variable, table.what)]
        records = _by_column(rows, column, options)
    noaa = all(map(ghcn.STATION_ID.fullmatch, ids))
    return replace(records, stations=embedded_stations(table, roles, site, ids, day, noaa, options))


def _one_site(table: Table, names: list[str], options: Options) -> bool:
    """Whether the columns are variables of one station, and not stations."""
    keys = {key(text) for name in names for text in (name, split_units(name)[0])}
    if options.wide is False or (options.variable and key(options.variable) in keys):
        return True
    known = [name for name in names if quantity(name)]
    unknown = [n for n in names if known and n not in known and not _describes_values(n, names)]
    if known and len(unknown) > len(known):
        warn(
            f"Took the columns of {table.what} for variables of one station, because of "
            f"{listing(known)}. Give wide=True if they are sites, or wide=False to confirm."
        )
    return bool(known)


def _describes_values(name: str, names: list[str]) -> bool:
    own = key(name)
    stem = re.sub(r"^q|(attributes|q?flag|qc|quality)$", "", own)
    return stem != own and stem in {key(split_units(other)[0]) for other in names}


def _stated_units(table: Table, column: int, roles: dict[str, int]) -> str | None:
    if "units" in roles:
        found = sorted(set(table.text(roles["units"])[1]) - {""})
        if len(found) > 1:
            raise InputError(f"{table.what} mixes units: {listing(found)}. Convert them to one.")
        if found:
            return str(found[0])
    name, units = split_units(table.names[column])
    # ECA&D describes each column above the table: "17-21 RR   : precipitation amount in 0.1 mm".
    legend = rf"^[\d -]+ {re.escape(name)} *:.* in (.+?)[ ,;]*$"
    if described := re.search(legend, table.preamble, re.MULTILINE | re.IGNORECASE):
        return described[1]
    return units or (table.units_row[column] if column < len(table.units_row) else "") or None


def _wide(table: Table, roles: dict[str, int], options: Options) -> Records:
    day = row_days(table, roles, options, None)
    ids, columns, units = wide_sites(table, roles)
    read = cells.numbers(table, columns, options, traces=True, hint=_ID_HINT)
    site, variable = np.arange(len(ids))[None, :], options.variable or ""
    records = Records(table.what, ids, site, day[:, None], read.values, variable, units)
    records.count(TRACES, read.traces)
    records.count(CODED, read.coded)
    return replace(records, calendar=options.calendar, row_place=table.placer())


def _by_element(rows: _Rows, column: int, options: Options) -> Records:
    """One row per site, day and variable, as in GHCN-Daily's by-station files."""
    table, roles, site, ids, day = rows
    codes, labels = table.text(roles["element"])
    present = sorted(set(labels) - {""})
    native = key(table.names[column]) == "datavalue"
    for i in (i for i, label in enumerate(labels) if native and not ghcn.ELEMENT.fullmatch(label)):
        raise InputError(
            f"{cells.first_place(table, roles['element'], codes)(i)}: {labels[i]!r} is not a "
            "GHCN-Daily element, like PRCP. Correct it, or download the file again."
        )
    sole = len(present) == 1 and not native and not options.variable
    name = present[0] if sole else ghcn.choose_element(present, options.variable, table.what)
    keys = [key(name) for name in table.names]
    flags = roles | ({"attributes": keys.index("attributes")} if "attributes" in keys else {})

    def read(element: str) -> ghcn.Element | None:
        own = (labels == element)[codes]
        if not own.any():
            return None
        return ghcn.table_element(table.rows(own), site[own], day[own], column, flags, options)

    records = ghcn.assemble(table.what, ids, name, read, options)
    if native:
        if (fractional := records.values % 1 > 0).any():
            raise InputError(
                f"The value at {records.place(int(fractional.argmax()))} has decimals, but "
                "GHCN-Daily stores whole tenths. If the file was converted, give it a header "
                "that ends in element,value, and give units=."
            )
        return records
    own = table.rows((labels == name)[codes])
    _warn_of_unread_flags(own, roles, column)
    units = _stated_units(own, column, roles) or split_units(name)[1]
    return replace(records, units=units, units_question=_units_question(table, name, ids))


def _by_column(rows: _Rows, column: int, options: Options) -> Records:
    """One row per site and day, and one column per variable."""
    table, roles, site, ids, day = rows
    name, keys = table.names[column], [key(name) for name in table.names]
    ghcn.refuse_totals(name)
    units, question = _stated_units(table, column, roles), _units_question(table, name, ids)
    noaa = {f"{keys[column]}attributes", "mdpr", "qflag", "mflag"} & set(keys)
    if question or noaa:

        def read(element: str) -> ghcn.Element | None:
            if key(element) not in keys:
                return None
            i = column if element == name else keys.index(key(element))
            flags = dict(roles) if i == column else {}
            if (attributes := f"{keys[i]}attributes") in keys:
                flags["attributes"] = keys.index(attributes)
            return ghcn.table_element(table, site, day, i, flags, options)

        records = ghcn.assemble(table.what, ids, name, read, options)
        _warn_of_unread_flags(table, roles, column)
        return replace(records, units=units, units_question=question)

    found = cells.numbers(table, [column], options, traces=True)
    values, calendar = found.values[:, 0], options.calendar
    records = Records(table.what, ids, site, day, values, name, units, calendar, table.placer())
    records.count(TRACES, found.traces[:, 0])
    records.count(CODED, found.coded[:, 0])
    if f"q{keys[column]}" in keys and {"staid", "souid"} & set(keys):
        # ECA&D's quality code is 0 for valid, 1 for suspect and 9 for missing.
        quality = cells.numbers(table, [keys.index(f"q{keys[column]}")], options).values[:, 0]
        records.discard(CODED, (values == -9999) | (quality == 9))
        records.flag(quality != 0, options.keep_flagged)
        ask = f"{table.what} has lost the lines in which ECA&D states its units (mostly tenths). "
        return replace(records, units_question=ask + "Give them, like units='0.1 mm'.")
    for i, own in enumerate(keys):
        if re.match("dapr$|periodoverwhich|daysofaccumulation|accumulationdays", own):
            span = cells.numbers(table, [i], options).values[:, 0]
            leave_out_totals(records, site[span > 1], day[span > 1], span[span > 1])
    _warn_of_unread_flags(table, roles, column)
    return records


def _units_question(table: Table, name: str, ids: np.ndarray) -> str | None:
    native = ghcn.native_units(name.upper())
    packed = f"{key(name)}attributes" in map(key, table.names)
    if not native or not (packed or all(map(ghcn.STATION_ID.fullmatch, ids))):
        return None
    metric = native.removeprefix("0.1 ")
    standard = {"degC": "degF", "m s-1": "mph"}.get(metric, "in")
    return _NOAA_UNITS.format(what=table.what, name=name, standard=standard, metric=metric)


def _warn_of_unread_flags(table: Table, roles: dict[str, int], column: int) -> None:
    for i, name in enumerate(table.names):
        own = _describes_values(name, [table.names[column]]) and "attributes" not in key(name)
        if (own or i == roles.get("flag")) and len(flags := table.text(i)[1]) > 1:
            warn(
                f"{table.what}: the flags in column {name!r} ({listing(map(repr, flags))}) were "
                "not applied, as their meaning is unknown. Blank the values that they reject, or "
                "rename the column 'qflag' if any flag at all rejects its value."
            )
