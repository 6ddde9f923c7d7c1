"""The cells of a table as numbers, dates and site ids."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data.screening import subdaily_advice
from ...errors import InputError
from .dates import Place, compact_parts, day_numbers, minutes, parse_dates
from .names import bare_id, is_amount
from .options import Options
from .table import Table

BLANKS = frozenset(re.split(" ", " na n/a #n/a n.a. nan <na> null none - -- --- – — . *** ****"))
_MISSING_WORDS = frozenset(["m", "missing"])
_TRACES = frozenset(["t", "tr", "trace"])
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII)
_THOUSANDS = r"[-+]?[1-9]\d{{0,2}}(?:[{} ']\d{{3}})+(?:[{}]\d*)?"
_GROUPED = {
    ".": re.compile(_THOUSANDS.format(",", ".")),
    ",": re.compile(_THOUSANDS.format(".", ",")),
}


class SubdailyError(InputError):
    """A table that was read as daily has several times in a day."""


@dataclass(frozen=True)
class Numbers:
    """Values (row, column), and which cells were traces or words for a missing value."""

    values: np.ndarray
    traces: np.ndarray
    coded: np.ndarray


def numbers(
    table: Table, columns: Sequence[int], options: Options, traces: bool = False, hint: str = ""
) -> Numbers:
    """Read columns that share one decimal mark. With `traces`, "T" is zero."""
    shape = len(table.frame), len(columns)
    result = Numbers(np.empty(shape), np.zeros(shape, bool), np.zeros(shape, bool))
    texts = {}
    for k, column in enumerate(columns):
        cells = table.frame.iloc[:, column]
        if cells.dtype.kind in "iuf":
            result.values[:, k] = cells.to_numpy(dtype=float, na_value=np.nan)
        else:
            texts[k] = table.text(column)
    readings = {text: _readings(text) for _, labels in texts.values() for text in labels}
    mark = options.decimal or _decimal_mark(readings)
    missing = _MISSING_WORDS | options.missing_words
    for k, (codes, labels) in texts.items():
        words = [label.lower() for label in labels]
        coded = np.array([word in missing for word in words])
        trace = np.array([traces and word in _TRACES for word in words]) & ~coded
        values = np.where(trace, 0.0, np.nan)
        for i in np.flatnonzero(~coded & ~trace):
            found = readings[labels[i]]
            if mark in found or (len(set(found.values())) == 1 and not options.decimal):
                values[i] = found[mark] if mark in found else next(iter(found.values()))
            elif words[i] not in BLANKS:
                place = table.place((codes == i).argmax(), columns[k])
                raise _not_a_number(place, labels[i], bool(found), hint)
        result.values[:, k] = values[codes]
        result.traces[:, k], result.coded[:, k] = trace[codes], coded[codes]
    return result


def whole_numbers(table: Table, column: int) -> np.ndarray:
    """A column of years or days."""
    codes, labels = table.text(column)
    values = [_readings(label).get(".", np.nan) for label in labels]
    for i, value in enumerate(values):
        if not (abs(value) < 1e6 and value.is_integer()):
            raise InputError(
                f"{first_place(table, column, codes)(i)}: {labels[i]!r} is not a whole number, as "
                "a year or day must be. Correct it, or remove the row if it is a note or a total."
            )
    return np.array(values, dtype=np.int64)[codes]


def site_codes(table: Table, column: int) -> tuple[np.ndarray, np.ndarray]:
    """The position of each row's site among the sorted ids, and those ids."""
    codes, labels = table.text(column)
    ids, positions = np.unique(
        np.array([bare_id(label) for label in labels], dtype=object),
        return_inverse=True,
    )
    site = positions.astype(np.int32)[codes]
    if ids[0] == "":
        raise InputError(
            f"{table.place(site.argmin(), column)}: the site id is empty. Fill it in on every "
            "row, or remove the row if it is a note or a total."
        )
    return site, ids


def days(table: Table, column: int, options: Options, site: np.ndarray | None) -> np.ndarray:
    """The time stamp of each row. In daily records, two times of a day at a site are refused."""
    if (cells := table.frame.iloc[:, column]).dtype.kind in "iuf":
        codes, number = pd.factorize(cells.to_numpy(float, na_value=np.nan), use_na_sentinel=False)
        if np.all((number >= 1e7) & (number < 1e8) & (number == np.floor(number))):
            parts = compact_parts(number.astype(np.int64))
            place = first_place(table, column, codes)
            return day_numbers(parts, options.calendar, place, options.ticks)[codes]
    codes, labels = table.text(column)
    place = first_place(table, column, codes)
    parts, clocks = parse_dates(labels, options.dayfirst, place)
    numbered = day_numbers(parts, options.calendar, place, options.ticks)
    if clocks and options.subdaily:
        numbered += minutes(clocks, place)
    elif clocks:
        clock = minutes(clocks, place)
        if len(set(zip(numbered, clock, strict=True))) > len(set(numbered)):
            refuse_second_times(table, column, numbered[codes], clock[codes], site, options)
    return numbered[codes]


def refuse_second_times(
    table: Table,
    column: int,
    day: np.ndarray,
    clock: np.ndarray,
    site: np.ndarray | None,
    options: Options,
) -> None:
    """Refuse daily records in which a site has two times on one day."""
    rows = pd.DataFrame({"site": site, "day": day, "clock": clock})
    if (again := rows.drop_duplicates().duplicated(["site", "day"])).any():
        raise SubdailyError(
            f"{table.place(again.idxmax())}: {table.strings(column)[again.idxmax()]!r} is a second "
            f"time on the same day. {subdaily_advice(is_amount(table.names, options.variable))}"
        )


def first_place(table: Table, column: int, codes: np.ndarray) -> Place:
    """A function from one of a column's distinct texts to where it first stands."""
    return lambda i: table.place((codes == i).argmax(), column)


def _readings(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark with which it is a number."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")
    found = {}
    for mark, other in (".,", ",."):
        plain = text.lower()
        if _GROUPED[mark].fullmatch(plain):
            plain = re.sub(f"[{other} ']", "", plain)
        if other not in plain and _NUMBER.fullmatch(plain := plain.replace(mark, ".")):
            found[mark] = float(plain)
    return found


def _decimal_mark(readings: dict[str, dict[str, float]]) -> str | None:
    """The mark that settles cells like 1,234, if the other cells show it."""
    shown = {next(iter(found)) for found in readings.values() if len(found) == 1}
    if "," in shown:
        # Among decimal commas, 1.234 is as likely a slip as a thousand: ask.
        slips = any("." in text and len(found) == 2 for text, found in readings.items())
        return None if slips or "." in shown else ","
    commas = any("," in text and found for text, found in readings.items())
    return "." if shown or not commas else None


def _not_a_number(place: str, text: str, readable: bool, hint: str) -> InputError:
    if readable:
        return InputError(
            f"{place}: {text!r} depends on whether the decimal mark is a point or a comma. Use "
            "one mark throughout, and name it with decimal='.' or decimal=','."
        )
    return InputError(
        f"{place}: {text[:40]!r} is not a number. Correct it, or, if it stands for a missing "
        f"value, give missing={text[:40]!r}.{hint}"
    )
