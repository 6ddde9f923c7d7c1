"""NOAA's GHCN-Daily: fixed-width .dly files, by-station CSV and Climate Data Online.

The layouts, units and flags are those of the archive's readme.txt and readme-by_station.txt.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...data.seasons import first_days
from ...errors import InputError
from ..tables import cells
from ..tables.dates import day_numbers
from ..tables.files import Source
from ..tables.headers import Header, split
from ..tables.names import VariableAbsentError, bare_id, choose_variable, find_roles, key
from ..tables.options import Options
from ..tables.table import Table, parse
from .entry import Column, warn_of_unread_flags
from .records import CODED, PRESUMED_ZERO, TRACES, Label, Records, leave_out_totals

STATION_ID = re.compile(r"[A-Z]{2}[A-Z0-9][A-Za-z0-9_-]{8}")
# For each daily element, the element of its multi-day totals and that of their lengths.
MULTI_DAY = {
    "PRCP": ("MDPR", "DAPR"), "SNOW": ("MDSF", "DASF"), "EVAP": ("MDEV", "DAEV"),
    "TMAX": ("MDTX", "DATX"), "TMIN": ("MDTN", "DATN"), "WDMV": ("MDWM", "DAWM"),
}  # fmt: skip
_UNITS = {
    "PRCP|EVAP|THIC|WESD|WESF": "0.1 mm",
    "SNOW|SNWD": "mm",
    r"TMAX|TMIN|TAVG|TAXN|TOBS|ADPT|AWBT|MNPN|MXPN|S[NX]\d\d": "0.1 degC",
    "AWND|WSF[125GIM]": "0.1 m s-1",
    "ASLP|ASTP": "0.1 hPa",
    "RHAV|RHMN|RHMX|PSUN|AC[MS][CH]": "%",
    "AWDR|WDF[125GIM]": "degree",
    "FRGB|FRGT|FRTH|GAHT": "cm",
    "WDMV": "km",
    "TSUN": "minutes",
}
ELEMENT = re.compile(r"[A-Z]{2}[A-Z0-9]{2}")
_DLY_LINE = re.compile(r"[A-Za-z0-9_-]{11}[0-9]{6}[A-Z0-9]{4}[ 0-9-]{4}[0-9]")
_COLUMNS = ["id", "date", "element", "data_value", "m_flag", "q_flag", "s_flag", "obs_time"]
_DLY_DAY = [("value", "S5"), ("m", "S1"), ("q", "S1"), ("s", "S1")]
_DLY_ROW = np.dtype(
    [("id", "S11"), ("year", "S4"), ("month", "S2"), ("element", "S4"), ("days", _DLY_DAY, 31)]
)
_DLY_WIDTH = _DLY_ROW.itemsize


@dataclass(frozen=True)
class Element:
    """The rows of one element, with their measurement and quality flags."""

    site: np.ndarray
    day: np.ndarray
    values: np.ndarray
    trace: np.ndarray
    presumed: np.ndarray
    flagged: np.ndarray
    place: Callable[[int], str]


def native_units(element: str) -> str | None:
    """The units in which the archive stores an element."""
    return next((units for codes, units in _UNITS.items() if re.fullmatch(codes, element)), None)


def choose_element(present: list[str], variable: str | None, what: object) -> str:
    """The element to read. It is precipitation unless `variable` says otherwise."""
    element = present[choose_variable(present, variable or "precipitation", what)]
    refuse_totals(element)
    return element


def refuse_totals(element: str) -> None:
    """Refuse an element whose values are not those of one day."""
    for daily, (total, _) in MULTI_DAY.items():
        if element.upper() == total:
            raise InputError(f"{total} holds totals over several days. Use variable={daily!r}.")


def assemble(
    what: str, ids: np.ndarray, name: str, read: Callable[[str], Element | None], options: Options
) -> Records:
    """The records of element `name`, cleared of flagged values and multi-day totals."""
    rows = read(name)
    if rows is None:
        raise VariableAbsentError(f"{what} has no values of {name}. Choose another variable=.")
    label, calendar = Label(name, native_units(name.upper())), options.calendar
    records = Records(
        what, ids, rows.site, rows.day, rows.values, label, calendar, rows.place, trusted=True
    )
    records.discard(CODED, records.values == -9999)
    records.flag(rows.flagged, options.keep_flagged)
    total_name, span_name = MULTI_DAY.get(name.upper(), (None, None))
    if total_name and span_name and (totals := read(total_name)):
        lengths = {}
        if spans := read(span_name):
            good = ~spans.flagged & (spans.values > 0)
            lengths = dict(zip(_keys(spans, good), spans.values[good], strict=True))
        real = ~np.isnan(totals.values) & (totals.values != -9999)
        # The length of a flagged total is in doubt, so it blanks only the day it is booked on.
        span = np.array([lengths.get(key, np.nan) for key in _keys(totals, real)])
        span[totals.flagged[real]] = np.nan
        leave_out_totals(records, totals.site[real], totals.day[real], span)
    records.count(TRACES, rows.trace & (records.values == 0))
    records.count(PRESUMED_ZERO, rows.presumed & (records.values == 0))
    return records


def _keys(rows: Element, keep: np.ndarray) -> list[tuple[int, int]]:
    return list(zip(rows.site[keep].tolist(), rows.day[keep].tolist(), strict=True))


def is_dly(source: Source) -> bool:
    """Whether the file has a month of one element on each line."""
    return any(_DLY_LINE.match(line) for line in source.head[:5])


def read_dly(source: Source, options: Options) -> Records:
    """Read a .dly file, of one station or several."""
    by_element: dict[str, list[tuple[int, str]]] = {}
    for number, line in enumerate(source.lines(), 1):
        # Editors strip the blank flags at the end of a line, but the last value must be whole.
        if _DLY_LINE.match(line) and _DLY_WIDTH - 3 <= len(line.rstrip()) <= _DLY_WIDTH:
            by_element.setdefault(line[17:21], []).append((number, line))
        elif line.strip():
            raise InputError(
                f"{source}, line {number} is not a GHCN-Daily line of {_DLY_WIDTH} characters: "
                "the file was cut short or edited. Download it again."
            )
    name = choose_element(sorted(by_element), options.variable, source)
    wanted = [name, *MULTI_DAY.get(name, ())]
    ids = np.array(sorted({line[:11] for e in wanted for _, line in by_element.get(e, [])}))

    def read(element: str) -> Element | None:
        return _dly_element(source, by_element[element], ids) if element in by_element else None

    records = assemble(str(source), ids.astype(object), name, read, options)
    return records


def _dly_element(source: Source, lines: list[tuple[int, str]], ids: np.ndarray) -> Element:
    numbers = [number for number, _ in lines]
    text = "".join(line[:_DLY_WIDTH].ljust(_DLY_WIDTH) for _, line in lines)
    table = np.frombuffer(text.encode("ascii", "replace"), _DLY_ROW)
    year, month = table["year"].astype(int), table["month"].astype(int)
    parts = np.array([year, month, np.ones_like(year)])
    start = day_numbers(parts, "standard", lambda i: f"{source}, line {numbers[i]}")
    length = first_days(12 * year + month, "standard") - start
    line, day = np.nonzero(np.arange(31) < length[:, None])
    fields = table["days"][line, day]
    codes, packed = pd.factorize(fields["value"].astype("S8").view(np.uint64))
    distinct = packed.view("S8")
    for i, value in enumerate(distinct):
        if not re.fullmatch(rb" *-?[0-9]+", value) or len(value) != 5:
            raise InputError(
                f"{source}, line {numbers[line[(codes == i).argmax()]]}: {value.decode()!r} is not "
                "a whole number, so the line was edited or damaged. Download the file again."
            )
    return Element(
        np.searchsorted(ids, table["id"].astype(str)).astype(np.int32)[line],
        (start[line] + day).astype(np.int32),
        distinct.astype(float)[codes],
        fields["m"] == b"T",
        fields["m"] == b"P",
        fields["q"] != b" ",
        _line_finder(str(source), np.array(numbers, dtype=np.int32)[line]),
    )


def _line_finder(what: str, lines: np.ndarray) -> Callable[[int], str]:
    return lambda row: f"{what}, line {lines[row]}"


def by_station_table(source: Source, options: Options) -> Table | None:
    """The rows of a by-station or by-year CSV file, which has no header; None for other files."""
    for start, line in enumerate(source.head[:10]):
        for separator in ",;\t":
            row = split(line, separator)
            if len(row) >= 4 and STATION_ID.fullmatch(row[0]) and _has_elements(source, separator):
                sample = [split(line, separator) for line in source.head[start:]]
                names = _COLUMNS + [""] * (max(map(len, sample)) - len(_COLUMNS))
                header = Header(separator, names, len(_COLUMNS), start, sample)
                return parse(str(source), source.text, header, options)
            if len(row) >= 4 and find_roles(row).keys() & {"date", "day"}:
                return None  # a header, which says what the columns are
    return None


def _has_elements(source: Source, separator: str) -> bool:
    rows = (split(line, separator) for line in source.head[:20])
    return any(len(row) >= 4 and ELEMENT.fullmatch(row[2]) for row in rows)


def table_element(
    table: Table, site: np.ndarray, day: np.ndarray, column: int, flags: dict, options: Options
) -> Element:
    """One column of values. `flags` may give the position of "mflag", "qflag" and of
    "attributes", which packs the measurement, quality and source flags into one cell."""

    def marked(kind: str, position: int, test: Callable[[str], object]) -> np.ndarray:
        if kind in flags:
            return table.where(flags[kind], lambda f: f.lower() not in cells.BLANKS and test(f))
        if "attributes" in flags:
            return table.where(
                flags["attributes"], lambda f: test(f"{f},".split(",")[position].strip())
            )
        return np.zeros(len(site), dtype=bool)

    read = cells.numbers(table, [column], options, traces=True)
    values = np.where(read.coded, -9999, read.values)[:, 0]
    trace = marked("mflag", 0, "T".__eq__) | read.traces[:, 0]
    presumed, flagged = marked("mflag", 0, "P".__eq__), marked("qflag", 1, bool)
    return Element(site, day, values, trace, presumed, flagged, table.placer())


def prepare_order(table: Table) -> Table:
    """Mark NOAA's elevations as metres, and name an old order's flags after their elements."""
    names, roles = list(table.names), find_roles(table.names)
    if {"site", "elevation"} <= roles.keys() and "elevation_m" not in roles:
        ids = table.text(roles["site"])[1]
        if all(STATION_ID.fullmatch(bare_id(site)) for site in ids):
            names[roles["elevation"]] = "elevation_m"
    for i, name in enumerate(table.names[:-2]):
        if [key(n) for n in table.names[i + 1 : i + 3]] == ["measurementflag", "qualityflag"]:
            names[i + 1 : i + 3] = f"{name} M attributes", f"{name} Q attributes"
    return replace(table, names=names)


def read_column(column: Column, options: Options) -> Records:
    """One variable of a table with GHCN-Daily's flags, from the archive or Climate Data Online."""
    table, name = column.table, column.name
    refuse_totals(name)
    keys = [key(name) for name in table.names]

    def read(element: str) -> Element | None:
        if (own := column if element == name else column.sibling(element)) is None:
            return None
        stem = keys[own.position]
        flags = dict(own.roles) if own.position == column.position else {}
        names = {"attributes": "attributes", "mflag": "mattributes", "qflag": "qattributes"}
        for kind, ending in names.items():
            for label in (ending, stem + ending) if "element" in own.roles else (stem + ending,):
                flags |= {kind: keys.index(label)} if label in keys else {}
        return table_element(own.table, own.site, own.day, own.position, flags, options)

    records = assemble(table.what, column.ids, name, read, options)
    if keys[column.position] != "datavalue":
        warn_of_unread_flags(column)
        label = Label(name, column.units, question=_units_question(column, keys))
        return replace(records, label=label, trusted=False)
    if (fractional := np.floor(records.values) < records.values).any():
        raise InputError(
            f"The value at {records.place(int(fractional.argmax()))} has decimals, but "
            "GHCN-Daily stores whole tenths. If the file was converted, give it a header "
            "that ends in element,value, and give units=."
        )
    return records


def check_elements(table: Table) -> Table:
    """Refuse a by-station file in which some element is not one of the archive's."""
    column = [key(name) for name in table.names].index("element")
    if (bad := ~table.where(column, ELEMENT.fullmatch)).any():
        raise InputError(
            f"{table.place(bad.argmax(), column)}: {table.strings(column)[bad.argmax()]!r} is not "
            "a GHCN-Daily element, like PRCP. Correct it, or download the file again."
        )
    return table


def _units_question(column: Column, keys: list[str]) -> str | None:
    native = native_units(column.name.upper())
    packed = f"{key(column.name)}attributes" in keys
    if not native or native in ("%", "degree"):
        return None
    if not (packed or all(map(STATION_ID.fullmatch, column.ids))):
        return None
    metric = native.removeprefix("0.1 ")
    standard = {"degC": "degF", "m s-1": "mph", "km": "mile", "mm": "in", "cm": "in"}
    archive = f", or units={native!r} (as in the archive's own files)" if native != metric else ""
    return (
        f"{column.table.what} comes from NOAA's Climate Data Online or GHCN-Daily and does not "
        f"state the units of {column.name}, which depend on how it was ordered. Give "
        f"units={standard.get(metric, metric)!r} (standard) or units={metric!r} (metric)"
        f"{archive}."
    )
