"""Tables without a header that can be found: where their data start, and naming their columns."""

import re
from collections.abc import Sequence

from ...errors import InputError
from .dates import CLOCK, looks_like_date
from .headers import Header, Wanted, split
from .options import Options

# A comma may be a decimal mark, and any line has spaces, so those are tried last.
_SEPARATORS = (";", "\t", "|", ",", "")
# Notes may hold a date or two; five lines in a row that do are data.
_RUN = 5


def _when(row: list[str]) -> int | None:
    """The position of a row's date or, failing that, of its year."""
    if len(row) < 2 or row[0].startswith("#"):
        return None
    for test in (looks_like_date, re.compile(r"(1[5-9]|2[0-2])\d\d([01]\d[0-3]\d)?").fullmatch):
        for i, cell in enumerate(row[:8]):
            if test(cell):
                return i
    return None


def _begins(row: list[str], at: int) -> bool:
    """Whether a row has digits where the dates are, and no word before them."""
    return row[at][:1].isdigit() and not re.search(r"#|^\D+$", row[0])


def data_start(lines: Sequence[str]) -> tuple[int, str] | None:
    """The position of the first row of data, and the separator, by the dates in the rows."""
    filled = [i for i, line in enumerate(lines) if re.search(r"\w", line)]
    for k, i in enumerate(filled):
        for separator in _SEPARATORS:
            run = (_when(split(lines[j], separator)) for j in filled[k : k + _RUN])
            if (first := next(run)) is not None and all(other == first for other in run):
                # A mistyped date breaks the run, and must not hide itself or the rows above it.
                width, above = len(split(lines[i], separator)), filled[max(k - _RUN, 0) : k]
                rows = {j: split(lines[j], separator) for j in above}
                alike = [j for j, r in rows.items() if len(r) == width and _begins(r, first)]
                return min(alike, default=i), separator
    return None


def stated_header(lines: Sequence[str], wanted: Wanted, options: Options, what: str) -> Header:
    """The layout that `first_line` and `columns` state. What they leave out is worked out."""
    start = (options.first_line or 1) - 1
    if start >= len(lines) or not (guess := data_start(lines[start:])):
        filled = next((line for line in lines[start:] if line.strip()), "")
        if not (options.first_line and filled):
            raise InputError(
                f"No rows of data, with dates like 2000-01-31, were found in {what}. Check the "
                "dates, or say where the rows start with first_line=."
            )
        guess = 0, next(s for s in _SEPARATORS if s in filled)
    start, separator = start if options.first_line else guess[0], guess[1]
    rows = [split(line, separator) for line in lines]
    width = max(
        (i + 1 for row in rows[start : start + _RUN] for i, c in enumerate(row) if c), default=0
    )
    if not (names := options.columns):
        above = [row for row in rows[:start][::-1] if sum(map(bool, row)) >= max(width - 1, 2)]
        known = [row for row in above if wanted.key_column(row) is not None]
        if not above or (not known and _when(above[0]) is not None):
            raise InputError(f"{what} has no header above line {start + 1}. {way_out(lines)}")
        names = (known or above)[0]
    elif width > len(names) or (not separator and width < len(names)):
        raise InputError(
            f"{what}, line {start + 1} has {width} cells, and columns= names {len(names)}. "
            + way_out(lines, start)
        )
    padding = [""] * (max(map(len, rows[start:])) - len(names))
    top = "\n".join(lines[:start])
    return Header(separator, [*names, *padding], len(names), start, rows[start:], (), top)


def way_out(lines: Sequence[str], after: int = 0) -> str:
    """The options with which to read a table, as far as its rows show them."""
    if not (guess := data_start(lines[after:])):
        return (
            "Say where the data start and name the columns, like first_line=5, "
            "columns=['date', 'rain (mm)']; or add a header row."
        )
    start = after + guess[0]
    rows = [split(line, guess[1]) for line in lines[start : start + _RUN]]
    return (
        f"Its data seem to start on line {start + 1}, {lines[start].strip()[:60]!r}. Say so and "
        f"name the columns, like first_line={start + 1}, columns={_likely_names(rows)}, in which "
        "'' skips a column and 'value' may be 'flow (m3/s)'; or add a header row."
    )


def _likely_names(rows: list[list[str]]) -> list[str]:
    row, at = rows[0], _when(rows[0]) or 0
    names = ["station"] * bool(at) + [""] * (at - 1) + ["year" if len(row[at]) == 4 else "date"]
    parts = ["month", "day"] if names[-1] == "year" else []
    for i in range(at + 1, len(row)):
        column = [other[i] for other in rows if i < len(other)]
        if parts and i < len(row) - 1 and all(re.fullmatch(r"[0-3]?\d", c) for c in column):
            names.append(parts.pop(0))
        elif "value" not in names and CLOCK.fullmatch(row[i]):
            names.append("time")
        else:
            number = any(re.fullmatch(r"[-+]?[\d.,]*\d\.?", cell) for cell in column)
            names.append("value" if number and "value" not in names else "")
            parts = []
    return names + [""] * (max(map(len, rows)) - len(names))
