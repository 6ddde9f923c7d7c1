"""Finding the separator and the header row among titles, notes and units."""

import csv
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import filterfalse, islice

from .dates import looks_like_date
from .names import find_roles
from .units import conversion

# The empty separator stands for runs of spaces.
SEPARATORS = (",", ";", "\t", "|", "")


@dataclass(frozen=True)
class Wanted:
    """What marks a header row.

    `key_column` gives the position of a column with numbers or dates below it, or None. With
    `by_dates`, a column of dates under any name will do. `as_text` is passed on to the parser.
    """

    description: str
    key_column: Callable[[list[str]], int | None]
    by_dates: bool = False
    as_text: bool = False


@dataclass(frozen=True)
class Header:
    """How a text table is laid out. `names` is padded past `width` if some rows are longer."""

    separator: str
    names: list[str]
    width: int
    first_row: int
    sample: list[list[str]]
    units_row: Sequence[str] = ()
    preamble: str = ""


def split(line: str, separator: str) -> list[str]:
    """The cells of one line."""
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator or None)]
    if not separator:
        line = line.strip().replace("\t", " ")
    try:
        cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def find_header(
    lines: list[str], wanted: Wanted, separators: Sequence[str] = SEPARATORS
) -> Header | None:
    """The header among the first `lines`, or None."""
    if not separators[-1]:
        # Any title splits into words, so spaces are tried only when nothing else fits.
        delimited = find_header(lines, wanted, separators[:-1])
        if delimited:
            return delimited
        separators = [""]
    candidates = []
    for separator in separators:
        if not any(separator in line for line in lines):
            continue
        rows = [split(line, separator) for line in lines]
        for line in _candidates(rows, wanted, bool(separator)):
            rank = len(find_roles(rows[line])), sum(map(bool, rows[line])), -line
            candidates.append((rank, separator, rows, line))
    if not candidates:
        return None
    _, separator, rows, line = max(candidates, key=lambda candidate: candidate[0])
    names, first = rows[line], line + 1
    below = rows[first] if first < len(rows) else []
    units = [cell.strip("()[]") for cell in below] if _is_units_row(below) else []
    first += bool(units)
    while first < len(rows) and _is_blank(rows[first]):
        first += 1
    sample = rows[first:]
    # R writes row names without a header cell above them.
    numbered = [row[:1] for row in sample[:3]] == [["1"], ["2"], ["3"]]
    if numbered and not separator and len(sample[0]) == len(names) + 1:
        names = ["index", *names]
    padding = [""] * (max(map(len, sample), default=0) - len(names))
    preamble = "\n".join(lines[:line])
    return Header(separator, names + padding, len(names), first, sample, units, preamble)


def _candidates(rows: list[list[str]], wanted: Wanted, delimited: bool) -> list[int]:
    found: list[int] = []
    for line, row in enumerate(rows):
        if sum(bool(cell.strip("-=")) for cell in row) < 2 - (len(row) == 2):
            continue
        below = list(islice(filterfalse(_is_blank, rows[line + 1 :]), 2))
        if any(map(looks_like_date, row[:8])):
            # Two such rows in a run are data, so the header cannot come later.
            if found and below and any(map(looks_like_date, below[0][:8])):
                break
            continue
        if below and _is_units_row(below[0]):
            below = below[1:]
        if not delimited and below and len(below[0]) - len(row) not in (0, 1):
            continue
        column = wanted.key_column(row)
        if column is not None:
            cells = [other[column] for other in below if column < len(other)]
            # A comment is the header only if no other header follows it.
            if not below or re.search(r"\d", "".join(cells[: 1 if row[0][:1] == "#" else 2])):
                found.append(line)
                if cells and _are_data(row, below, cells):
                    break  # or a second header further down would hide these rows
        elif wanted.by_dates and below and not _is_units_row(row):
            dated = all(any(map(looks_like_date, other)) for other in below)
            found += [line] * dated
    return found


def _is_blank(row: list[str]) -> bool:
    """Whether a row is empty, a rule or a comment. A site may be named #12."""
    if row and re.match(r"#(?!\w)|#[^\d]*$", row[0]) and row[0].upper() != "#N/A":
        return row[0][1:2] in ("", " ") or not any(map(looks_like_date, row))
    return not any(cell.strip("-=") for cell in row)


def _are_data(header: list[str], below: list[list[str]], keys: list[str]) -> bool:
    same_width = len({len(row) for row in (header, *below)}) == 1
    return same_width and all(re.fullmatch(r"\d{4}|\d{8}", key) for key in keys)


def _is_units_row(row: list[str]) -> bool:
    cells = [cell.strip("()[]") for cell in row if cell][:50]
    if any(re.search(r"\d", cell) and not _is_unit(cell) for cell in cells):
        return False
    return not find_roles(row).keys() & {"date", "site", "year"} and any(map(_is_unit, cells))


def _is_unit(cell: str) -> bool:
    if cell in ("°", "deg", "degrees"):
        return True
    return bool(re.search("[a-zA-Z]", cell) and conversion(cell, True))
