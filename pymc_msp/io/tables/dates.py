"""Dates as people write them."""

import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from ...data.seasons import first_days, month_number
from ...errors import InputError

_FLAGS = re.ASCII | re.IGNORECASE
_TIME = r"\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?"
_ZONE = r"Z|[A-Z]{3,4}|(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?"
_CLOCK = rf"(?:[T ,]+({_TIME} ?(?:{_ZONE})?))?"
CLOCK = re.compile(rf"({_TIME}) ?({_ZONE})?", _FLAGS)
# Hours ahead of UTC. Where countries share an abbreviation, it is North America's or Britain's.
_ZONES = {
    -11: "SST", -10: "HST", -9: "AKST HDT", -8: "PST AKDT", -7: "MST PDT", -6: "CST MDT",
    -5: "EST CDT", -4: "AST EDT", -3.5: "NST", -3: "ADT", -2.5: "NDT", 0: "Z UTC GMT WET",
    1: "CET MEZ BST WEST", 2: "CEST MESZ EET", 3: "EEST", 8: "AWST", 9: "JST", 9.5: "ACST",
    10: "AEST CHST", 10.5: "ACDT", 11: "AEDT", 12: "NZST", 13: "NZDT",
}  # fmt: skip
_HOURS_AHEAD = {name: hours for hours, names in _ZONES.items() for name in names.split()}
_YEAR_FIRST = re.compile(r"(\d{4})[-/. ](\d\d?|[a-z]{3,9})[-/. ](\d\d?)" + _CLOCK, _FLAGS)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:\.0)?" + _CLOCK, _FLAGS)
_YEAR_LAST = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(\d\d?|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]{1,2}(\d\d?|[a-z]{3,9})(?:st|nd|rd|th)?"
    r"[-/., ]{1,2}(\d{4}|\d\d)" + _CLOCK,
    _FLAGS,
)
_MONTH_FIRST = re.compile(r"(\d\d?|[a-z]{3,9})[-/. ](\d{4})", _FLAGS)
_MONTH_LAST = re.compile(r"(\d{4})(?:[-/m ](\d\d?|[a-z]{3,9})|(\d\d))", _FLAGS)

Place = Callable[[int], str]


def looks_like_date(text: str) -> bool:
    """Whether text is a date with separators, which no site id or number would be."""
    return len(text) >= 6 and bool(_YEAR_FIRST.fullmatch(text) or _YEAR_LAST.fullmatch(text))


def year_and_month(text: str) -> tuple[int, int] | None:
    """The year and month of text that names no day: "1950-01", "195001", "Jan 1950"."""
    if match := _MONTH_LAST.fullmatch(text):
        year, month = match[1], month_number(match[2] or match[3])
    elif match := _MONTH_FIRST.fullmatch(text):
        year, month = match[2], month_number(match[1])
    else:
        return None
    return (int(year), month) if month else None


def parse_dates(
    texts: np.ndarray, dayfirst: bool | None, place: Place, monthly: bool = False
) -> tuple[np.ndarray, list[str]]:
    """Year, month and day (3, text) of each text, and its time of day if any text has one.

    A date is taken as written, whatever its time zone. `place` locates a text for a message.
    With `monthly`, dates that would all be in January one way round are the firsts of months.
    """
    if (parts := _fixed_width(texts)) is not None:
        return parts, []
    rows, clocks, unordered = [], [], []
    for i, raw in enumerate(texts):
        text = raw if raw.isascii() else unicodedata.normalize("NFKC", raw)
        if match := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
            year, month, day, clock = match.groups()
        elif (match := _YEAR_LAST.fullmatch(text)) and len(match[3]) == 4:
            month, day, year, clock = match.groups()
            if not day.isdigit():
                month, day = day, month
            elif month.isdigit():
                unordered.append(i)
        else:
            raise _not_a_date(text, place(i))
        number = int(month) if month.isdigit() else month_number(month)
        if number is None or not day.isdigit():
            raise _not_a_date(text, place(i))
        rows.append((int(year), number, int(day)))
        clocks.append(clock or "")
    parts = np.array(rows).T
    if monthly and dayfirst is None and parts[1:].max() <= 12:
        firsts = (parts[1:] == 1).all(axis=1)
        dayfirst = bool(firsts[0]) if firsts.any() else None
    if unordered and _day_is_first(parts, np.array(unordered), texts, dayfirst, place):
        parts[1:, unordered] = parts[:0:-1, unordered]
    return parts, clocks if any(clocks) else []


def day_numbers(parts: np.ndarray, calendar: str, place: Place, ticks: int = 1) -> np.ndarray:
    """The day number, times `ticks`, of each (year, month, day), which must be in `calendar`."""
    year, month, day = parts
    bad = (year < 1) | (year > 9999) | (month < 1) | (month > 12) | (day < 1)
    if not bad.any():
        months = 12 * year + month - 1
        starts = first_days(np.arange(months.min(), months.max() + 2), calendar)
        days = starts[months - months.min()] + day - 1
        bad = days >= starts[months - months.min() + 1]
    if bad.any():
        i = bad.argmax()
        hint = "; for a climate model's days, give calendar=" if month[i] == 2 else ""
        raise InputError(
            f"{place(i)}: year {year[i]}, month {month[i]}, day {day[i]} is not a date in the "
            f"{calendar} calendar. Correct it{hint}."
        )
    return days.astype(np.int32) if ticks == 1 else days * ticks


def minutes(clocks: Sequence[str], place: Place) -> np.ndarray:
    """Times of day as minutes after midnight, in UTC if they state a zone."""
    codes, texts = pd.factorize(np.array(clocks, dtype=object))
    found = []
    for i, text in enumerate(texts):
        spelled = f"{text[:-2] or 0}:{text[-2:]:0>2}" if re.fullmatch(r"\d{3,4}|0?", text) else text
        match = CLOCK.fullmatch(spelled)
        numbers = [float(n) for n in re.findall(r"[\d.]+", match[1])] if match else [99]
        hour, minute, second = [*numbers, 0, 0][:3]
        if half := match and re.search("([AP])M", match[1].upper()):
            hour = hour % 12 + 12 * (half[1] == "P")
        ahead = match and minutes_ahead(match[2] or "Z")
        if ahead is None or hour > 24 or minute > 59:
            raise InputError(
                f"{place(int((codes == i).argmax()))}: {text!r} is not a time of day. Write HH:MM, "
                "and any zone like +01:00."
            )
        found.append(round(60 * hour + minute + second / 60) - ahead)
    return np.array(found)[codes]


def minutes_ahead(zone: str) -> int | None:
    """How far a zone like EDT, +01:00, UTC-5 or 5.5 is ahead of UTC; None if it is unknown."""
    if (hours := _HOURS_AHEAD.get(zone.upper())) is not None:
        return round(60 * hours)
    match = re.fullmatch(r"(?:UTC|GMT)? ?([-+]?)([01]?\d(?:\.\d*)?)(?::?(\d\d))?", zone.upper())
    return match and int(f"{match[1]}1") * (round(60 * float(match[2])) + int(match[3] or 0))


def compact_parts(number: np.ndarray) -> np.ndarray:
    """Year, month and day (3, number) of dates written as the number YYYYMMDD."""
    return np.array([number // 10_000, number // 100 % 100, number % 100])


def _fixed_width(texts: np.ndarray) -> np.ndarray | None:
    """YYYY-MM-DD and YYYYMMDD, the spellings of large files, without a loop."""
    width = len(texts[0])
    if width not in (8, 10) or set(map(len, texts)) != {width}:
        return None
    joined = "".join(texts.tolist()).encode("ascii", "replace")
    characters = np.frombuffer(joined, np.uint8).reshape(-1, width).T
    if width == 10:
        if not np.all(characters[[4, 7]] == ord("-")):
            return None
        characters = characters[[0, 1, 2, 3, 5, 6, 8, 9]]
    digits = characters - ord("0")  # what lies below "0" wraps round, to above 9
    if digits.max() > 9:
        return None
    century, year, month, day = 10 * digits[::2].astype(np.int64) + digits[1::2]
    return np.array([100 * century + year, month, day])


def _day_is_first(
    parts: np.ndarray, rows: np.ndarray, texts: np.ndarray, dayfirst: bool | None, place: Place
) -> bool:
    if dayfirst is not None:
        return dayfirst
    first, second = parts[1:, rows]
    day_first, month_first = rows[first > 12], rows[second > 12]
    if len(day_first) and len(month_first):
        raise InputError(
            f"{place(day_first[0])}: {texts[day_first[0]]!r} has the day first, but "
            f"{texts[month_first[0]]!r} has the month first. Write all dates as YYYY-MM-DD."
        )
    if not len(day_first) and not len(month_first) and len(unclear := rows[first != second]):
        raise InputError(
            f"{place(unclear[0])}: day and month are ambiguous in {texts[unclear[0]]!r}, and no "
            "other date settles it. Give dayfirst=True (day/month/year) or dayfirst=False."
        )
    return bool(len(day_first))


def _not_a_date(text: str, place: str) -> InputError:
    if not text:
        problem = "the date is empty. Fill it in, or remove the row if it is a note or a total"
    elif year_and_month(text):
        problem = (
            f"{text!r} is a month: the data are monthly, not daily. Extremes need daily records: "
            "get the provider's daily product"
        )
    elif re.fullmatch(r"\d{4}", text):
        problem = f"{text!r} is a year, not a day. For block maxima, use blocks_from_maxima"
    elif re.fullmatch(r"\d{5}(\.\d+)?", text):
        problem = (
            f"{text!r} looks like a spreadsheet's serial number for a date, which has two "
            "possible origins. Format the column as dates (YYYY-MM-DD) and save it again"
        )
    elif (match := _YEAR_LAST.fullmatch(text)) and len(match[3]) == 2:
        problem = f"{text!r} does not say its century. Write the dates as YYYY-MM-DD"
    else:
        problem = (
            f"{text[:40]!r} is not a date. Write it as YYYY-MM-DD, or remove the row if it is a "
            "note or a total"
        )
    return InputError(f"{place}: {problem}.")
