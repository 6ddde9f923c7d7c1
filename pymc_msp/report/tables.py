"""A table as CSV, and laid out so that it fits a sheet of paper and a phone."""

import csv
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .content import number

MOST_ROWS_SHOWN = 400
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_INTERVAL = re.compile(r"(\S+) \((\S+ to \S+|at least \S+)\)")
_AS_GIVEN = {"lon", "lat", "x", "y", "Longitude", "Latitude", "Year of record"}
# In characters, each column's padding included: what fits across A4, and across a phone.
_PAPER, _PHONE, _PADDING = 98, 46, 3
# Text may break anywhere past this length, and a column of sentences needs this much.
_WORD = 16


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; after an apostrophe it shows it."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def as_csv(table: pd.DataFrame) -> bytes:
    """UTF-8 with a byte-order mark, without which Excel garbles names such as Île-Nord."""
    flat = table.reset_index(allow_duplicates=True)
    for place, dtype in enumerate(flat.dtypes):
        if dtype.kind not in "iufb":
            flat.isetitem(place, flat.iloc[:, place].astype(object).map(_as_text))
    text = flat.rename(columns=_as_text).to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC)
    return text.encode("utf-8-sig")


@dataclass(frozen=True)
class Cell:
    """`below` goes on a line of its own: an interval, or a station's id."""

    text: str
    below: str = ""
    site: str | None = None


@dataclass(frozen=True)
class Column:
    """A `key` names its row. Figures never break across lines, where text may."""

    heading: str
    cells: list[Cell]
    key: bool
    figures: bool

    @cached_property
    def long(self) -> bool:
        """Whether it has text that must be allowed to break within a word."""
        return not self.figures and self.width >= _PADDING + _WORD

    @cached_property
    def width(self) -> int:
        """The characters that it needs."""
        longest = max((max(len(cell.text), len(cell.below)) for cell in self.cells), default=0)
        word = max(map(len, self.heading.split()), default=0)
        return _PADDING + max(longest if self.figures else min(longest, _WORD), min(word, _WORD))


@dataclass(frozen=True)
class Part:
    """Some of a table's columns. On a phone, each row of a wide part becomes a block."""

    columns: list[Column]

    @property
    def wide(self) -> bool:
        return sum(column.width for column in self.columns) > _PHONE

    @property
    def roomy(self) -> bool:
        """Whether a page has room for each cell on one line."""
        lines = ([len(cell.text) + len(cell.below) for cell in c.cells] for c in self.columns)
        return sum(max(line, default=0) + 2 * _PADDING for line in lines) <= _PAPER + 2 * _PADDING

    @property
    def rows(self) -> list[list[tuple[Column, Cell]]]:
        cells = zip(*(column.cells for column in self.columns), strict=True)
        return [list(zip(self.columns, row, strict=True)) for row in cells]


def _cell(value: Any, as_given: bool) -> Cell:
    if isinstance(value, bool | np.bool_):
        return Cell("yes" if value else "no")
    if value is None or value is pd.NA:
        return Cell("–")
    if isinstance(value, float | np.floating):
        exact = as_given and np.isfinite(value)
        return Cell(f"{value:.7g}".replace("-", "−") if exact else number(float(value)))
    if isinstance(value, int | np.integer):
        return Cell(f"{value:,}" if not as_given else str(value))
    found = _INTERVAL.fullmatch(str(value))
    return Cell(found[1], found[2]) if found else Cell(str(value))


def _column(heading: str, values: pd.Series, key: bool, names: Mapping[str, str]) -> Column:
    if key and heading == "site":
        titles = [(names.get(site, site), site) for site in values]
        cells = [Cell(title, "" if title == site else site, site) for title, site in titles]
        return Column("Station", cells, key, False)
    cells = [_cell(value, key or heading in _AS_GIVEN) for value in values]
    intervals = all(cell.below for cell in cells)
    return Column(heading, cells, key, not key and (values.dtype.kind in "iuf" or intervals))


def parts_of(table: pd.DataFrame, names: Mapping[str, str]) -> list[Part]:
    """The table in as few parts as fit across a page, each with the columns that name its rows."""
    flat = table.head(MOST_ROWS_SHOWN).reset_index(allow_duplicates=True)
    columns = [
        _column(str(heading), flat.iloc[:, k], k < table.index.nlevels, names)
        for k, heading in enumerate(flat)
    ]
    keys, rest = columns[: table.index.nlevels], columns[table.index.nlevels :]
    room = _PAPER - sum(key.width for key in keys)
    for count in range(1, len(rest) + 1):
        groups = [[rest[k] for k in some] for some in np.array_split(np.arange(len(rest)), count)]
        if all(sum(column.width for column in group) <= room for group in groups):
            break
    return [Part(keys + group) for group in groups] if rest else [Part(keys)]
