"""Daily records in tables: long, wide, one station a file, or one row for each variable."""

import re
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from ...data.screening import require_daily
from ...errors import InputError, listing, warn
from ..tables import cells
from ..tables.columns import column_roles, daily_header, row_days, wide_sites, without_padding
from ..tables.files import Source
from ..tables.headers import SEPARATORS, Header, find_header, split
from ..tables.names import choose_variable, find_roles, key, quantity, role
from ..tables.options import Options, as_list
from ..tables.table import Table, clean, parse, read_table
from ..tables.units import split_units
from .entry import Column, Provider, describes_values, lookup
from .providers import PROVIDERS
from .records import CODED, TRACES, Records
from .stations import embedded_stations

_ID_HINT = " If this column holds the site ids, name it with site_column=."


def read_rows(source: Source | pd.DataFrame, options: Options) -> Records:
    """The records in a text file, a workbook or a DataFrame."""
    stem = clean(source.stem) if isinstance(source, Source) else "site"
    table, provider = _open(source, options) if isinstance(source, Source) else (None, None)
    if isinstance(table, Records):
        return table
    table = table or read_table(source, daily_header(options), options)
    if provider is None:
        # Cell by cell: to take a whole row, pandas hashes every category of every column.
        first = (str(table.frame.iat[0, i]) for i in range(min(8, table.frame.shape[1])))
        top = "\n".join([*map(key, table.names), *first])
        signs = (all(re.search(f"(?m)^({s})$", top) for s in p.sign.split()) for p in PROVIDERS)
        provider = next(compress(PROVIDERS, signs), Provider())
    if provider.codes:
        options = replace(options, missing=[*as_list(options.missing), *provider.codes])
    records = _records(_prepared(table, provider, stem), provider, stem, options)
    require_daily(np.sort(pd.unique(records.day.ravel() // options.ticks)), records.what)
    return records


def _open(source: Source, options: Options) -> tuple[Table | Records | None, Provider | None]:
    """What a text file holds, and its provider if no header shows that."""
    for provider in PROVIDERS:
        if provider.opens and (opened := provider.opens(source, options)):
            return opened, None
    if header := find_header(source.head, daily_header(options)):
        return parse(str(source), source.text, header, options), None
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
                header = Header(separator, names, len(names), first, rows[first:])
                return parse(str(source), source.text, header, options), provider
    return None, None


def _prepared(table: Table, provider: Provider, stem: str) -> Table:
    """The table with its columns renamed, and with what the file's top says of the station."""
    table = provider.prepare(table) if provider.prepare else table
    names = [n if (new := lookup(provider.rename, n)) is None else new for n in table.names]
    frame = table.frame
    for name, pattern in provider.station.items():
        found = re.search(pattern, clean(f"{stem}\n{table.preamble}"), re.MULTILINE | re.IGNORECASE)
        if found and name not in find_roles(names):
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
    elif "element" in roles or provider.variables or _one_site(table, names, options):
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

    column = find(names[choose_variable(names, _wanted(names, provider, options), table.what)])
    assert column is not None
    records = (provider.read or provider.records)(column, options)
    return replace(records, stations=embedded_stations(table, roles, site, ids, day, options))


def _wanted(names: list[str], provider: Provider, options: Options) -> str | None:
    """The provider's own name for the quantity that was asked for, unless that is a column."""
    bare = [split_units(name)[0] for name in names]
    if options.variable and key(options.variable) in map(key, [*names, *bare]):
        return options.variable
    pattern = provider.variables.get(quantity(options.variable or "precipitation") or "", "(?!)")
    found = [name for name, own in zip(names, bare, strict=True) if lookup({pattern: True}, own)]
    return found[0] if len(found) == 1 else options.variable or provider.default


def _one_site(table: Table, names: list[str], options: Options) -> bool:
    """Whether the columns are variables of one station, and not stations."""
    keys = {key(text) for name in names for text in (name, split_units(name)[0])}
    if options.wide is False or (options.variable and key(options.variable) in keys):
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
    roles = {r: i for r, i in roles.items() if options.subdaily or r != "hour"}
    ids, columns, units = wide_sites(table, roles)
    read = cells.numbers(table, columns, options, traces=True, hint=_ID_HINT)
    site, variable = np.arange(len(ids))[None, :], options.variable or ""
    records = Records(table.what, ids, site, day[:, None], read.values, variable, units)
    records.count(TRACES, read.traces)
    records.count(CODED, read.coded)
    return replace(records, calendar=options.calendar, row_place=table.placer())
