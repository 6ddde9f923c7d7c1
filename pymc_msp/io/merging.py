"""From the records of several files to one array, in one unit, with no value read twice."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data.screening import matches, refuse_undeclared_codes, require_size
from ..data.seasons import dates_of
from ..errors import InputError, listing
from .formats.records import CODED, TRACES, Records
from .tables.names import TEMPERATURES, key, quantity
from .tables.options import Options
from .tables.units import Conversion, conversion, split_units

# The greatest rainfall on record for 24 hours is 1,825 mm.
_MOST_RAIN = 2000.0
# Reanalyses and packed files hold dry days as tiny negative numbers.
_ROUNDING = 0.01
_CHUNK = 1_000_000


@dataclass(frozen=True)
class Measure:
    """What the merged values are."""

    variable: str
    units: str


def time_step(parts: list[Records], options: Options) -> int:
    """The ticks between values: one day, or the minutes of a regular sub-daily record."""
    if not options.subdaily:
        return 1
    stamps = np.unique(np.concatenate([pd.unique(part.day.ravel()) for part in parts]))
    steps = np.diff(stamps)
    step = int(pd.Series(steps).mode()[0]) if len(steps) else 1440
    if step >= 1440:
        raise InputError(f"{parts[0].what} has no two times within a day. Leave subdaily= out.")
    if (odd := steps % step > 0).any():
        time = _times(stamps[1:][odd][:1], parts[0].calendar, options)[0]
        raise InputError(
            f"The records are {step} minutes apart, but {time} falls between their times. Round "
            "the times to one step, or read the sites with other times separately."
        )
    return step


def _times(stamps: np.ndarray, calendar: str, options: Options) -> np.ndarray:
    dates = dates_of(stamps // options.ticks, calendar)
    clock = (stamps % options.ticks).astype("m8[m]")
    return dates + (clock.astype(object) if dates.dtype == object else clock)


def standardise(parts: list[Records], step: int, options: Options) -> Measure:
    """Clear missing codes, convert units and refuse impossible values, in place."""
    silent = any(part.units is None for part in parts)
    found: dict[Measure, Records] = {}
    for part in parts:
        variable, rain = _variable(part, options)
        change = _conversion(part, variable, rain, silent, options)
        if change.rate:
            change = Conversion(change.units, change.times * step, change.over * options.ticks)
        rain = variable == "precipitation" or (rain and change.units in ("mm", ""))
        if TRACES in part.counts and (change.is_temperature or quantity(variable) in TEMPERATURES):
            raise InputError(
                f"{part.what} has traces (T), which no temperature can be. Give missing='T'."
            )
        for code in options.missing_numbers:
            part.discard(CODED, matches(part.values, code))
        refuse_undeclared_codes(part.values, part.place, options.trust_numbers)
        if change.changes_values:
            change.apply(part.values)
        if rain:
            _check_rain(part, change, options)
        found.setdefault(Measure(variable, change.units), part)
    named = {quantity(m.variable) or key(m.variable): m for m in found if m.variable}
    if len(named) > 1:
        which = listing(f"{m.variable} in {found[m].what}" for m in named.values())
        raise InputError(f"The files hold different variables: {which}. Choose with variable=.")
    if len(units := {m.units: part for m, part in found.items()}) > 1:
        which = listing(f"{u or 'none stated'} in {part.what}" for u, part in units.items())
        raise InputError(
            f"The files have different units: {which}. Give units= for those that state none; "
            "convert the others to one unit."
        )
    return next(iter(named.values()), next(iter(found)))


def _variable(part: Records, options: Options) -> tuple[str, bool]:
    """The variable's name, and whether to treat it as precipitation."""
    name = split_units(part.variable)[0] or part.variable
    if quantity(name) == "value":
        name = options.variable or ""
    if quantity(name) == "precipitation":
        return "precipitation", True
    if quantity(name) or options.variable:
        return name, False
    # Nothing says what this is. Precipitation is the default, unless the units rule it out.
    units = part.units or options.units
    known = conversion(units, not name) if units else None
    return name, not units or (known is not None and known.units in ("mm", "in"))


def _conversion(
    part: Records, variable: str, rain: bool, others_silent: bool, options: Options
) -> Conversion:
    given = None
    if options.units:
        given = conversion(options.units, rain)
        heat = quantity(variable) in TEMPERATURES
        if (variable == "precipitation" and (given is None or given.units != "mm")) or (
            heat and (given is None or not given.is_temperature)
        ):
            usual = "'degC', 'degF', 'K', '0.1 degC'" if heat else "'mm', 'in', '0.1 mm', 'mm s-1'"
            raise InputError(f"units={options.units!r} does not suit {variable}. Use {usual}.")
        given = given or Conversion(options.units)
    if part.units is None:
        if given is None and part.units_question:
            raise InputError(part.units_question)
        return given or Conversion("")
    stated = conversion(part.units, rain)
    if stated is None:
        return given or Conversion(part.units)
    if given and not others_silent:
        same = given.times * stated.over == stated.times * given.over
        if given.units != stated.units or (given.changes_values and not same):
            raise InputError(
                f"units={options.units!r}, but {part.what} states {part.units!r}. The option is "
                "for files that do not say: leave it out."
            )
    return stated


def _check_rain(part: Records, change: Conversion, options: Options) -> None:
    values = part.values
    if change.units == "mm":
        tiny = (values < 0) & (values > -_ROUNDING)
        part.count(f"rounding errors above -{_ROUNDING} mm set to zero", tiny)
        values[tiny] = 0
    too_much = change.units == "mm" and not options.trust_numbers
    for bad, problem, cause in (
        (values < 0, "negative precipitation", ""),
        (
            values > (_MOST_RAIN if too_much else np.inf),
            "more than has ever fallen in a day",
            "Check the units. ",
        ),
    ):
        if bad.any():
            value = values.flat[bad.argmax()]
            raise InputError(
                f"{value:g} {change.units}".strip()
                + f" at {part.place(int(bad.argmax()))} is {problem} ({bad.sum()} such values). "
                f"{cause}If it is a code, give missing={value * change.over / change.times:.8g}; "
                "if this is not precipitation, say what it is with variable=."
            )


def merge(
    parts: list[Records], sites: list[str], step: int, options: Options, counts: Counter
) -> tuple[np.ndarray, np.ndarray]:
    """The values (time, site) at every step from the first to the last, and those times."""
    first, last = min(int(p.day.min()) for p in parts), max(int(p.day.max()) for p in parts)
    require_size((last - first) // step + 1, len(sites), "The records")
    days = np.arange(first, last + 1, step)
    merged = np.full(len(days) * len(sites), np.nan)
    position = {site: i for i, site in enumerate(sites)}
    columns = [np.array([position[site] for site in part.ids]) for part in parts]

    def cells(k: int, rows: slice) -> np.ndarray:
        site = parts[k].site if parts[k].values.ndim == 2 else parts[k].site[rows]
        return (parts[k].day[rows].astype(np.int64) - first) // step * len(sites) + columns[k][site]

    def conflict(cell: int) -> InputError:
        seen: dict[float, str] = {}
        for k, part in enumerate(parts):
            for i in np.flatnonzero((cells(k, slice(None)) == cell) & ~np.isnan(part.values))[:50]:
                seen.setdefault(float(part.values.flat[i]), part.place(int(i)))
        both = " and ".join(f"{value:.10g} for {place}" for value, place in list(seen.items())[:2])
        return InputError(
            f"One site and date has different values: {both}. Remove the wrong one. If they are "
            "from different sites, name the column of ids with site_column=; if they are "
            "sub-daily, give subdaily=True."
        )

    read = 0
    for k, part in enumerate(parts):
        size = max(1, _CHUNK // part.values[0].size)
        for start in range(0, len(part.values), size):
            rows = slice(start, start + size)
            filled = ~np.isnan(part.values[rows])
            where, values = cells(k, rows)[filled], part.values[rows][filled]
            before = merged[where]
            merged[where] = values
            differs = (merged[where] != values) | (~np.isnan(before) & (before != values))
            if differs.any():
                raise conflict(int(where[differs.argmax()]))
            read += len(values)
    kept = len(merged) - int(np.isnan(merged).sum())
    counts.update({"values read": kept, "equal duplicates merged": read - kept})
    return merged.reshape(len(days), len(sites)), _times(days, parts[0].calendar, options)
