"""The annual peaks of the USGS and of the UK's National River Flow Archive, by water year."""

import io
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data.seasons import Season, parse_season
from ...errors import InputError, listing, warn
from ..tables import cells
from ..tables.dates import day_numbers, minutes, parse_dates
from ..tables.files import Source
from ..tables.headers import Header, split
from ..tables.names import choose_variable, key, quantity
from ..tables.options import Options
from ..tables.table import Table, parse
from .records import FLAGGED, FLAGGED_KEPT
from .rivers import join_usgs_sites

WATER_YEAR = Season(10, 12)
_SECTION = re.compile(r'\W*\[(.+?)\][",;\s]*')
# The codes of peak_cd, as the notes of each file give them.
_UNSYSTEMATIC = {"7": "historic", "O": "opportunistic", "3": "dam failure"}
_BOUNDS = {"4": "an upper bound", "8": "a lower bound"}
_COUNTED = {
    "peaks that are daily means": {"1"},
    "peaks affected by regulation, diversion or land use": {"5", "6", "C"},
}


@dataclass(frozen=True)
class Peaks:
    """One file's rows of station, block and value. A block is named for its first year."""

    rows: pd.DataFrame
    variable: str
    units: str
    season: Season
    counts: Counter


def is_nrfa_file(source: Source) -> bool:
    """Whether a file has the sections of an .AM file."""
    return "[am values]" in "".join(source.head).lower()


def is_usgs_table(names: list[str]) -> bool:
    """Whether these are the columns of the USGS's peak-flow file."""
    return {"peakdt", "peakva"} <= set(map(key, names))


def is_peak_file(source: Source) -> bool:
    """Whether a text file holds either archive's annual peaks."""
    top = "\n".join(source.head)
    return is_nrfa_file(source) or ("peak_dt" in top and "peak_va" in top)


def usgs_peaks(table: Table, options: Options) -> Peaks:
    """The peaks of the systematic record, with a warning of those that are left out or bounds."""
    table = join_usgs_sites(table) if "agencycd" in map(key, table.names) else table
    column = {key(name): i for i, name in enumerate(table.names)}
    choices = {"peakva": ("discharge", "ft3 s-1"), "gageht": ("gage height", "ft")}
    choices = {name: meaning for name, meaning in choices.items() if name in column}
    names, asked = [table.names[column[name]] for name in choices], options.variable or "peak_va"
    asked = {"discharge": "peak_va", "level": "gage_ht"}.get(quantity(asked) or "", asked)
    chosen = key(names[choose_variable(names, asked, table.what)])
    values = cells.numbers(table, [column[chosen]], options).values[:, 0]

    dates = table.strings(column["peakdt"])
    # An unknown day or month is 00 or absent. A year alone is the water year, named for its end.
    vague = (re.fullmatch(r"(\d{4})(?:-00|-(\d\d))?(?:-00)?", date) for date in dates)
    full = [f"{m[1]}-{m[2] or '01'}-01" if m else d for m, d in zip(vague, dates, strict=True)]
    parts = parse_dates(np.array(full, dtype=object), options.dayfirst, table.place)[0]
    day_numbers(parts, "standard", table.place)
    block = parts[0] - (parts[1] < WATER_YEAR.first)
    site = table.strings(column["siteno"]) if "siteno" in column else np.full(len(block), "site")
    flags = table.strings(column["peakcd"]) if "peakcd" in column else [""] * len(block)
    codes = [
        set() if np.isnan(value) else set(re.findall(r"\w+", text))
        for text, value in zip(flags, values, strict=True)
    ]

    def having(meanings: dict[str, str]) -> dict[int, str]:
        return {
            i: f"{values[i]:g} at {site[i]} in block {block[i]} ({meanings[min(found)]})"
            for i, own in enumerate(codes)
            if (found := own & meanings.keys())
        }

    counts = Counter({label: sum(bool(c & own) for own in codes) for label, c in _COUNTED.items()})
    apart = having(_UNSYSTEMATIC)
    counts[FLAGGED_KEPT if options.keep_flagged else FLAGGED] = len(apart)
    if apart and not options.keep_flagged:
        warn(
            f"Left out peaks that are not from the regular record: {listing(apart.values())}. "
            "Give historic floods as history=, with the years in which none was larger. "
            "keep_flagged=True takes them for ordinary years, which makes floods seem too common."
        )
        values[list(apart)] = np.nan
    if chosen == "peakva" and (bounds := having(_BOUNDS)):
        warn(
            f"These peaks were read as exact, but are only bounds: {listing(bounds.values())}. "
            "To fit them as such, give them as history=."
        )
    rows = pd.DataFrame({"station": site, "block": block, "value": values})
    return Peaks(
        rows.drop(index=[] if options.keep_flagged else list(apart)),
        *choices[chosen],
        WATER_YEAR,
        counts,
    )


def nrfa_peaks(source: Source, options: Options) -> Peaks:
    """The flows or stages of an .AM file, without the years that the archive has rejected."""
    sections: dict[str, list[str]] = {}
    name, first_row = "", 0
    for number, line in enumerate(source.lines(), 1):
        if title := _SECTION.fullmatch(line):
            name = title[1].lower()
            first_row = number if name == "am values" else first_row
        else:
            sections.setdefault(name, []).append(line)
    lines, details = sections.get("am values", []), " ".join(sections.get("am details", []))
    separator = next((s for s in ";\t|" if s in "".join(lines)), ",")
    rows = [split(line, separator) for line in lines]
    names = ["date", "flow", "stage", *[""] * (max(map(len, rows), default=0) - 3)]
    text = "\n" * first_row + "\n".join(lines)
    header = Header(separator, names, 3, first_row, rows)
    table = parse(str(source), lambda: io.StringIO(text), header, options, as_text=True)
    chosen = choose_variable(names[1:3], options.variable or "flow", source)
    values = cells.numbers(table, [1 + chosen], options).values[:, 0]
    values[values <= -999] = np.nan

    start = re.search(r"water year\W+([a-z]{3})", details, re.IGNORECASE)
    month = 1 if "calendar" in details.lower() else parse_season(start[1] if start else 10).first
    parts, clocks = parse_dates(table.strings(0), options.dayfirst is not False, table.place)
    day_numbers(parts, "standard", table.place)
    # The archive's day, and so its year, begins at 09:00. Older files give no time.
    clock = minutes(clocks, table.place) if clocks else np.zeros(len(values))
    eve = (parts[1] == month) & (parts[2] == 1) & (clock > 0) & (clock < 9 * 60)
    block = parts[0] - ((parts[1] < month) | eve)

    rejected = np.zeros(len(block), dtype=bool)
    for line in sections.get("am rejected", []):
        years = [int(year) for year in re.findall(r"\d{4}", line)]
        for k in range(0, len(years), 2):
            rejected |= (years[k] <= block) & (block <= years[k : k + 2][-1])
    counts = Counter({FLAGGED_KEPT if options.keep_flagged else FLAGGED: int(rejected.sum())})
    values[rejected & (not options.keep_flagged)] = np.nan
    station = re.findall(r"\w+", " ".join(sections.get("station number", []))) or [source.stem]
    if len(station) > 1:
        raise InputError(f"{source} holds several stations. Give one file for each.")
    frame = pd.DataFrame({"station": station[0], "block": block, "value": values})
    meaning = [("discharge", "m3 s-1"), ("stage", "m")][chosen]
    return Peaks(frame, *meaning, Season(month, 12), counts)
