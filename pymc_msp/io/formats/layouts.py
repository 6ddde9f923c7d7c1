"""Daily records in tables: long, wide, one station a file, or one row for each variable."""

import re
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from ...data.screening import require_daily
from ...errors import InputError, listing, warn
from ..tables import cells
from ..tables.columns import (
    column_roles,
    daily_header,
    row_days,
    wide_sites,
    with_millimetres,
    without_padding,
)
from ..tables.files import Source
from ..tables.headers import SEPARATORS, Header, find_header, split
from ..tables.names import STATISTICS, choose_variable, find_roles, key, quantity, role, words
from ..tables.options import Options, as_list
from ..tables.table import Table, clean, parse, read_table
from ..tables.units import conversion, split_units
from ..tables.unrecognised import data_start, stated_header, way_out
from .entry import Column, Provider, describes_values, lookup
from .peaks import is_peak_file
from .providers import PROVIDERS
from .records import CODED, TRACES, Label, Records
from .stations import embedded_stations

_ID_HINT = " If this column holds the site ids, name it with site_column=."


def read_rows(source: Source | pd.DataFrame, options: Options) -> Records:
    """The records in a text file, a workbook or a DataFrame."""
    if not isinstance(source, Source) or options.first_line or options.columns:
        return _read(source, read_table(source, daily_header(options), options), None, options)
    if is_peak_file(source):
        raise InputError(f"{source} holds annual peaks. Read it with blocks_from_maxima.")
    for provider in PROVIDERS:
        if provider.opens and (opened := provider.opens(source, options)):
            return opened if isinstance(opened, Records) else _read(source, opened, None, options)
    header, known = _layout(source, options)
    if header is None:
        return _read(source, read_table(source, daily_header(options), options), None, options)
    try:
        return _read(source, parse(str(source), source.text, header, options), known, options)
    except InputError as error:
        # A line of the notes can pass for a header, and then no other advice helps.
        start = data_start(source.head)
        if known or not start or start[0] <= header.first_row + 1 or "variable=" in str(error):
            raise
        raise InputError(f"{error} {way_out(source.head)}") from None


def _read(
    source: Source | pd.DataFrame, table: Table, provider: Provider | None, options: Options
) -> Records:
    stem = clean(source.stem) if isinstance(source, Source) else "site"
    if provider is None:
        # Cell by cell: to take a whole row, pandas hashes every category of every column.
        first = (str(table.frame.iat[0, i]) for i in range(min(8, table.frame.shape[1])))
        top = "\n".join([*map(key, table.names), *first])
        signs = (all(re.search(f"(?m)^({s})$", top) for s in p.sign.split()) for p in PROVIDERS)
        provider = next(compress(PROVIDERS, signs), Provider())
    if provider.codes:
        options = replace(options, missing=[*as_list(options.missing), *provider.codes])
    table = table if options.variable in table.names else with_millimetres(table)
    table = _prepared(table, provider, stem)
    try:
        records = _records(table, provider, stem, options)
    except cells.SubdailyError:
        if not provider.subdaily:
            raise
        records = _records(table, provider, stem, options := replace(options, subdaily=True))
    require_daily(np.sort(pd.unique(records.day.ravel() // options.ticks)), records.what)
    return replace(records, ticks=options.ticks)


def _layout(source: Source, options: Options) -> tuple[Header | None, Provider | None]:
    """Where the table of a text file is, and its provider if no header shows that."""
    notes = "\n".join(source.head[:40])
    for provider in PROVIDERS:
        if provider.noted and re.search(provider.noted[0], notes, re.MULTILINE | re.IGNORECASE):
            named = replace(options, columns=provider.noted[1])
            return stated_header(source.head, daily_header(options), named, str(source)), provider
    if header := find_header(source.head, daily_header(options)):
        _doubt_header(source, header, options)
        return header, None
    # Titles may stand above the rows, but nothing that could be a header.
    first = next((i for i, line in enumerate(source.head) if re.match(r"\W*\d{4}", line)), 0)
    for separator in SEPARATORS if source.head else ():
        rows = [split(line, separator) for line in source.head]
        widths, row = [sum(map(bool, cells)) for cells in rows], " ".join(rows[first]).strip()
        for provider in (
            PROVIDERS if widths[first] > 1 and widths[first] not in widths[:first] else ()
        ):
            if provider.bare and re.fullmatch(provider.bare[0], row):
                names = provider.bare[1].split()
                return Header(separator, names, len(names), first, rows[first:]), provider
    return None, None


def _doubt_header(source: Source, header: Header, options: Options) -> None:
    """The last of several lines like "units,mm" may be a note above rows without a header."""
    names, notes = header.names, header.preamble.split("\n")[-1:]
    if daily_header(options).key_column(names) is not None or any(map(quantity, names[1:])):
        return
    if names[0] and sum(map(bool, names)) == 2 == sum(map(bool, split(notes[0], header.separator))):
        warn(
            f"Took {listing(map(repr, names[:2]))} for the header of {source}; date_column="
            f"{names[0]!r} confirms it. But it may be a note. {way_out(source.head)}"
        )


def _prepared(table: Table, provider: Provider, stem: str) -> Table:
    """The table with its columns renamed, and with what the file's top says of the station."""
    table = provider.prepare(table) if provider.prepare else table
    names = [n if (new := lookup(provider.rename, n)) is None else new for n in table.names]
    frame = table.frame
    for name, pattern in provider.station.items():
        found = re.search(pattern, clean(f"{stem}\n{table.preamble}"), re.MULTILINE | re.IGNORECASE)
        if found and (role(name) or (name,))[0] not in find_roles(names):
            cell = pd.Categorical.from_codes(np.zeros(len(frame), dtype=int), [found[1]])
            frame = pd.concat([frame, pd.Series(cell, frame.index)], axis=1)
            names.append(name)
    return replace(table, names=names, frame=frame)


def _records(table: Table, provider: Provider, stem: str, options: Options) -> Records:
    roles = column_roles(table, options)
    table = without_padding(table, roles, options)
    if options.wide:
        return _wide(table, roles, options)
    # A column is data, whatever its name, if the user chose it or it has flags: DD beside Q_DD.
    flagged = {n for n in table.names if provider.flag.format(n) in table.names and provider.flag}
    flagged |= {options.variable} if options.variable else set()
    roles = {r: i for r, i in roles.items() if table.names[i] not in flagged}
    columns = [i for i, n in enumerate(table.names) if n and (n in flagged or not role(n))]
    columns = [i for i in columns if i not in roles.values()]
    names = [table.names[i] for i in columns]
    if "site" in roles:
        site, ids = cells.site_codes(table, roles["site"])
    elif (
        "element" in roles
        or provider.variables
        or provider.station
        or _one_site(table, names, options)
    ):
        site, ids = np.zeros(len(table.frame), dtype=np.int32), np.array([stem], dtype=object)
    else:
        return _wide(table, roles, options)
    day = row_days(table, roles, options, site)
    if by_element := "element" in roles and "value" in map(quantity, names):
        position = columns[choose_variable(names, "value", table.what)]
        codes, labels = table.text(roles["element"])
        names = sorted(set(labels) - {""})
    else:
        names = [name for name in names if not describes_values(name, names)]

    def find(name: str) -> Column | None:
        name = name if name in names else next((n for n in names if key(n) == key(name)), "")
        if not name:
            return None
        if not by_element:
            i = table.names.index(name)
            return Column(table, roles, i, name, _units(table, i, roles), site, ids, day, find)
        own = (labels == name)[codes]
        units = _units(rows := table.rows(own), position, roles) or split_units(name)[1]
        return Column(rows, roles, position, name, units, site[own], ids, day[own], find)

    column = find(
        names[choose_variable(names, _wanted(table, names, provider, options), table.what)]
    )
    assert column is not None
    records = (provider.read or provider.records)(column, options)
    return replace(records, stations=embedded_stations(table, roles, site, ids, day, options))


def _wanted(table: Table, names: list[str], provider: Provider, options: Options) -> str | None:
    """The provider's own name for the quantity that was asked for, unless that is a column."""
    bare, asked = [split_units(name)[0] for name in names], options.variable
    if asked and key(asked) in map(key, [*names, *bare]):
        return asked
    if asked and quantity(asked) and quantity(asked) == provider.subject(table):
        asked = None
    for kind in [asked] if asked else ["precipitation", provider.default or ""]:
        patterns = [p for k, p in provider.variables.items() if quantity(k) == quantity(kind)]
        found = [
            n
            for n, own in zip(names, bare, strict=True)
            if lookup(dict.fromkeys(patterns, True), own)
        ]
        if len(found) == 1:
            return found[0]
    if asked or (provider.default and key(provider.default) in (*map(key, bare), "precipitation")):
        return asked or provider.default
    if sum(key(name) in STATISTICS for name in bare) > 1 and "precipitation" not in map(
        quantity, names
    ):
        raise InputError(f"{table.what} has {listing(names, 30)}: choose one with variable=.")
    return None


def _one_site(table: Table, names: list[str], options: Options) -> bool:
    """Whether the columns are variables of one station, and not stations."""
    keys = {key(text) for name in names for text in (name, split_units(name)[0])}
    if options.wide is False or (options.variable and key(options.variable) in keys):
        return True
    # Columns like q_m3s and h_cm are one gauge's, as are a mean and a maximum, or a flag.
    suffixes = {split_units(name)[1] if name[-1] not in ")]" else None for name in names}
    units = {change and change.units for change in (conversion(s or "", False) for s in suffixes)}
    if None not in units and len(units) == len(names) and any(" " in str(u) for u in units):
        return True
    stems = {tuple(w for w in words(split_units(n)[0]) if w not in STATISTICS) for n in names}
    summaries = len(stems) == 1 < len(set(map(key, names)))
    flagged = {"flag", "qcflag", "qualityflag", "qflag"} & set(map(key, table.names))
    if summaries or (flagged and len(names) <= 3) or keys & STATISTICS - {"max", "min"}:
        return True
    known = [name for name in names if quantity(name)]
    unknown = [n for n in names if known and n not in known and not describes_values(n, names)]
    if known and len(unknown) > len(known):
        warn(
            f"Took the columns of {table.what} for variables of one station, because of "
            f"{listing(known)}. Give wide=True if they are sites, or wide=False to confirm."
        )
    return bool(known)


def _units(table: Table, column: int, roles: dict[str, int]) -> str | None:
    if "units" in roles and (found := sorted(set(table.text(roles["units"])[1]) - {""})):
        if len(found) > 1:
            raise InputError(f"{table.what} mixes units: {listing(found)}. Convert them to one.")
        return str(found[0])
    below = table.units_row[column] if column < len(table.units_row) else ""
    return split_units(table.names[column])[1] or below or None


def _wide(table: Table, roles: dict[str, int], options: Options) -> Records:
    day = row_days(table, roles, options, None)
    # In daily records, HR or HH may be a site.
    roles = {r: i for r, i in roles.items() if options.subdaily or r not in ("hour", "zone")}
    ids, columns, units = wide_sites(table, roles)
    read = cells.numbers(table, columns, options, traces=True, hint=_ID_HINT)
    site, variable = np.arange(len(ids))[None, :], options.variable or ""
    records = Records(table.what, ids, site, day[:, None], read.values, Label(variable, units))
    records.count(TRACES, read.traces)
    records.count(CODED, read.coded)
    return replace(records, calendar=options.calendar, row_place=table.placer())
