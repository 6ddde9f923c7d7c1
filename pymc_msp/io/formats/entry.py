"""What an entry in the list of providers can say, and how that is applied to a table."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from ...errors import listing, warn
from ..tables import cells
from ..tables.files import Source
from ..tables.names import key, quantity
from ..tables.options import Options, as_list
from ..tables.table import Table
from ..tables.units import split_units
from .records import BELOW_LIMIT, CODED, TRACES, Label, Records, leave_out_totals

T = TypeVar("T")
DECIMAL = r"(-?\d+(?:[.,]\d+)?)"


@dataclass(frozen=True)
class Column:
    """One variable of a long table, with the site (a position in `ids`) and day of each row.

    `sibling` finds another variable of the same table by its name.
    """

    table: Table
    roles: dict[str, int]
    position: int
    name: str
    units: str | None
    site: np.ndarray
    ids: np.ndarray
    day: np.ndarray
    sibling: Callable[[str], "Column | None"]


@dataclass(frozen=True)
class Provider:
    """One provider's tables. Patterns are regular expressions, matched whole and in any case."""

    name: str = ""
    # Patterns between spaces. Each must match a column's `key`, or a cell of the first row.
    sign: str = "(?!)"
    # For files without a header: a row, with spaces for its separators, and the columns' names.
    bare: tuple[str, str] | None = None
    # For files with notes and then no header: a line of the notes, and the columns' names.
    noted: tuple[str, Sequence[str]] | None = None
    # Whether records that turn out to be sub-daily are read as such without being asked.
    subdaily: bool = False
    # Readers of files that need code of their own. They return None for other files.
    opens: Callable[[Source, Options], Table | Records | None] | None = None
    # Columns to rename; an empty name is not read.
    rename: Mapping[str, str] = field(default_factory=dict)
    prepare: Callable[[Table], Table] | None = None
    # Columns about the station, each from a group in the file's name or the lines above the table.
    station: Mapping[str, str] = field(default_factory=dict)
    # The column of each quantity; what to read without `variable=`, if not the only column; and
    # the units of columns, by pattern or from a `legend` line. A group of `about` names the
    # quantity, if the lines above the table do and the columns do not.
    about: str = "(?!)"
    variables: Mapping[str, str] = field(default_factory=dict)
    default: str | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    legend: str = ""
    units_question: str = ""
    # Missing codes; `trusted` says that there are no others. `special` has, by column, what
    # other codes are read as: zero for a trace, NaN for no value. `below` has the same for
    # the marks of values under a limit.
    codes: tuple[float | str, ...] = ()
    trusted: bool = False
    special: Mapping[str, Mapping[float, float]] = field(default_factory=dict)
    below: Mapping[str, float] = field(default_factory=dict)
    # The name of a column's flags, and the flags that mean each thing.
    flag: str = ""
    absent: str = "(?!)"
    rejected: str = "(?!)"
    traces: str = "(?!)"
    totals: str = "(?!)"
    # The key of the column that says over how many days a value was gathered.
    span: str = "dapr|(periodoverwhich|daysofaccumulation|accumulationdays).*"
    # Replaces `records`, for rules that the fields above cannot state.
    read: Callable[[Column, Options], Records] | None = None

    def subject(self, table: Table) -> str | None:
        """The quantity that the lines above the table name."""
        found = re.search(self.about, table.preamble, re.MULTILINE | re.IGNORECASE)
        return found and (quantity(found[1]) or found[1])

    def records(self, column: Column, options: Options) -> Records:
        """The values of a column, with this provider's units, codes and flags applied."""
        table, site, day = column.table, column.site, column.day
        bare, keys = split_units(column.name)[0], [key(name) for name in table.names]
        reading = replace(options, missing=[*as_list(options.missing), *self.below])
        found = cells.numbers(table, [column.position], reading, traces=True)
        values, traces, coded = found.values[:, 0], found.traces[:, 0], found.coded[:, 0]
        legend = self.legend and re.search(
            self.legend.format(re.escape(bare)), table.preamble, re.MULTILINE | re.IGNORECASE
        )
        units = legend[1] if legend else column.units or lookup(self.units, bare)
        question = self.units_question and f"{table.what} {self.units_question}"
        tenths = not legend and not column.units and "0.1 " in str(units)
        if tenths and (np.floor(values) < values).any():
            units, question = None, f"{table.what} has decimals, not whole tenths. Give units=."
        name = lookup({v: k for k, v in self.variables.items()}, bare) or self.subject(table)
        records = Records(
            table.what, column.ids, site, day, values,
            Label(name or column.name, units, question=question), options.calendar,
            table.placer(), trusted=self.trusted,
        )  # fmt: skip
        for text in self.below.keys() - options.missing_words:
            calm = table.where(column.position, text.__eq__)
            values[calm], coded[calm] = self.below[text], False
            records.count(BELOW_LIMIT, calm)
        records.count(CODED, coded)
        for code in options.missing_numbers:
            records.discard(CODED, values == code)
        for code, meaning in (lookup(self.special, bare) or {}).items():
            if np.isnan(meaning):
                records.discard(CODED, values == code)
            traces = traces | (values == code)
            values[traces] = 0
        spans = [i for i, own in enumerate(keys) if re.fullmatch(self.span, own)]
        span = cells.numbers(table, spans[:1], options).values[:, 0] if spans else np.ones(1)
        total = np.broadcast_to(span > 1, values.shape)
        if not self.flag:
            warn_of_unread_flags(column)
        elif (label := key(self.flag.format(bare))) in keys:
            absent, rejected, marked, summed = (
                table.where(keys.index(label), re.compile(pattern, re.IGNORECASE).fullmatch)
                for pattern in (self.absent, self.rejected, self.traces, self.totals)
            )
            records.discard(CODED, absent)
            records.flag(rejected, options.keep_flagged)
            traces = traces | (marked & (values == 0))
            total = total | (summed & ~traces & ~np.isnan(values))
        records.count(TRACES, traces)
        if total.any():
            leave_out_totals(
                records, site[total], day[total], np.broadcast_to(span, total.shape)[total]
            )
        return records


def lookup(by_pattern: Mapping[str, T], name: str) -> T | None:
    """The value of the first pattern that matches `name`."""
    return next((v for p, v in by_pattern.items() if re.fullmatch(p, name, re.IGNORECASE)), None)


def describes_values(name: str, names: list[str]) -> bool:
    """Whether a column holds the flags of one of `names`."""
    own = key(name)
    stem = re.sub(r"^q|([mq]?attributes|q?flag|qc|quality|cd)$", "", own)
    return stem != own and stem in {key(split_units(other)[0]) for other in names}


def warn_of_unread_flags(column: Column) -> None:
    """Tell of flag columns whose meaning is unknown."""
    table = column.table
    for i, name in enumerate(table.names):
        own = describes_values(name, [table.names[column.position]]) and "attributes" not in key(
            name
        )
        if (own or i == column.roles.get("flag")) and len(flags := table.text(i)[1]) > 1:
            warn(
                f"{table.what}: the flags in column {name!r} ({listing(map(repr, flags))}) were "
                "not applied, as their meaning is unknown. Blank the values that they reject, or "
                "rename the column 'qflag' if any flag at all rejects its value."
            )
