"""Index files whose columns are named badly or not at all, by provider."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...data.seasons import MONTHS, month_number
from ...errors import InputError, listing, warn
from ..tables.files import Source
from ..tables.names import find_roles, key
from ..tables.table import Table

# CPC's columns are so narrow that -999.9 touches its neighbours.
_FIELD = re.compile(r"(?<![eE])(?=-)|\s+")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|NA|NaN|nan", re.ASCII)
_MIDDLE_MONTH = {"DJFMAMJJASONDJ"[i : i + 3]: i + 1 for i in range(12)}
_STARS = re.compile(r"\*{3,5}")
# The column that is read from a provider's file with several, unless variable= names another.
USUAL_COLUMNS = ("anom", "anomalydegc", "average", "mean")


@dataclass(frozen=True)
class IndexLayout:
    """Lines of numbers between spaces.

    `sign` is searched for in the top of the file. `columns` are their names, with ``{0}`` for
    the file's name, ``{1}`` for the sign's first group, and ``_`` for a column that is not read.
    Lines that match `notes` hold no data, and values are divided by `divisor`.
    """

    provider: str
    sign: str
    columns: str
    notes: str = "#"
    divisor: int = 1


def _only(row: str) -> str:
    """The sign of a file that holds nothing but comments and such rows."""
    return rf"\A(?:#.*\n)*(?:{row}\n)+(?:#.*\n)*\Z"


_VALUE = r"[^\s,;]+"
_MAUNA_LOA = r"(?s)\A#.*(?:CO2|co2).*\n\d{4} "
LAYOUTS = (
    IndexLayout(
        "GISTEMP",
        r"(?s)in 0\.01 degrees Celsius.*\nYear Jan .* J-D D-N DJF MAM JJA SON",
        f"year {' '.join(MONTHS)} J-D D-N DJF MAM JJA SON _",
        notes=r"(?!\d{4} )",
        divisor=100,
    ),
    IndexLayout(
        "NOAA GML, monthly",
        _MAUNA_LOA + r"\d\d? \d{4}\.\d+(?: \S+){5}\n",
        "year month _ average deseasonalized _ _ _",
    ),
    IndexLayout("NOAA GML, annual", r"(?m)^# year mean unc$", "year mean _"),
    IndexLayout(
        "CPC teleconnections",
        r"(?m)^yyyy mm (NAO .*?)(?:\. Var\.)?$",
        "year month {1}",
        notes=r"(?!\d{4} )",
    ),
    IndexLayout("Climate Explorer, annual", _only(rf"\d{{4}} {_VALUE}"), "year {0}"),
    IndexLayout("Climate Explorer, daily", _only(rf"\d{{8}} {_VALUE}"), "date {0}"),
    IndexLayout("CPC, monthly", _only(rf"\d{{4}} \d\d? {_VALUE}"), "year month {0}"),
    IndexLayout(
        "CPC, daily", _only(rf"\d{{4}} \d\d? \d\d?(?: |(?=-)){_VALUE}"), "year month day {0}"
    ),
)


@dataclass(frozen=True)
class IndexTable:
    """A provider's table, with its declared missing codes and what is left of `variable=`."""

    table: Table
    variable: str | None
    codes: tuple[float, ...] = ()
    divisor: int = 1


def provider_index(source: Source, variable: str | None) -> IndexTable | None:
    """The table in a provider's file; None for other files."""
    top = "".join(" ".join(line.split()) + "\n" for line in source.head if line.strip())
    for layout in LAYOUTS:
        if sign := re.search(layout.sign, top):
            names = [n.format(source.stem, "{1}") for n in layout.columns.split()]
            if names[-1] == "{1}":
                names[-1:] = sign[1].split()
            return IndexTable(_rows(source, layout, names), variable, divisor=layout.divisor)
    if not source.head or not (tables := _year_tables(source)):
        return None
    chosen = _choose_table(tables, variable, source)
    frame = pd.DataFrame([[year, *row] for year, row in chosen.rows.items()])
    names = ["year", *MONTHS, "annual"]
    if variable and key(variable) in key(chosen.title + source.stem) and key(variable) != "annual":
        variable = None
    return IndexTable(
        Table(str(source), names, frame.set_axis(frame.index + 1), row_word="row"),
        variable if len(tables) == 1 else None,
        () if chosen.code is None else (chosen.code,),
    )


def middle_months(table: Table) -> Table:
    """The table with CPC's three-month seasons, if it has them, as their middle months."""
    keys, roles = [key(name) for name in table.names], find_roles(table.names)
    column = next((i for i, own in enumerate(keys) if own in ("seas", "season")), None)
    if column is None or "year" not in roles:
        return table
    names, frame = list(table.names), table.frame.copy()
    names[column] = "" if "month" in roles else "month"
    found = [_MIDDLE_MONTH.get(text.upper(), 0) for text in table.strings(column)]
    if 0 in found and names[column]:
        raise InputError(f"{table.place(found.index(0), column)} is not three months, like DJF.")
    frame.isetitem(column, np.array(found))
    return replace(table, names=names, frame=frame)


def _rows(source: Source, layout: IndexLayout, names: list[str]) -> Table:
    rows = {}
    for number, raw in enumerate(source.lines(), 1):
        line = " ".join(raw.replace("−", "-").split())
        if line and not re.match(layout.notes, line):
            rows[number] = [f for f in _FIELD.split(_STARS.sub(" NA ", line)) if f]
            if len(rows[number]) != len(names):
                raise InputError(
                    f"{source}, line {number} has {len(rows[number])} fields, not {len(names)}. "
                    "Correct it, or download the file again."
                )
    if not rows:
        raise InputError(f"{source} has no rows of data. Download it again.")
    frame = pd.DataFrame(list(rows.values()), list(rows), dtype=object)
    return Table(str(source), ["" if name == "_" else name for name in names], frame)


@dataclass
class _YearTable:
    """Years by months, as NOAA PSL, NOAA CPC, CRU and the Climate Explorer write them."""

    title: str
    rows: dict[int, list[float]] = field(default_factory=dict)
    code: float | None = None


def _year_tables(source: Source) -> list[_YearTable]:
    """The runs of lines that hold a year and twelve values, perhaps with an annual mean."""
    lines = [
        (n, line.replace("−", "-")) for n, line in enumerate(source.lines(), 1) if line.strip()
    ]
    split = [[f for f in _FIELD.split(line.strip()) if f] for _, line in lines]
    yearly = [bool(re.fullmatch(r"[0-9]{4}", fields[0])) for fields in split]
    if not any(
        y and len(f) in (13, 14) and _NUMBER.fullmatch(f[1])
        for y, f in zip(yearly, split, strict=True)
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
            row = [np.nan if f == "NA" else float(f) for f in fields[1:]]
            tables[-1].rows[int(fields[0])] = row + [np.nan] * (13 - len(row))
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
