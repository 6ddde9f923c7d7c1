"""What the values are: their variable and units, and whether they are possible."""

import re
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ..data.screening import matches, refuse_undeclared_codes
from ..errors import InputError, listing, warn
from .formats.records import CODED, TRACES, Records
from .tables.names import TEMPERATURES, key, quantity
from .tables.options import Options
from .tables.units import Conversion, conversion, parse, split_units

# The greatest rainfall on record for 24 hours is 1,825 mm.
_MOST_RAIN = 2000.0
# Reanalyses and packed files hold dry days as tiny negative numbers.
_ROUNDING = 0.01
_MOTION = re.compile("wind|speed|gust|velocity|current")


@dataclass(frozen=True)
class Measure:
    """What the merged values are."""

    variable: str
    units: str


def standardise(parts: list[Records], step: int, options: Options) -> Measure:
    """Clear missing codes, convert units and refuse impossible values, in place."""
    silent = any(part.units is None for part in parts)
    found: dict[Measure, Records] = {}
    for part in parts:
        water = part.water and not _MOTION.search(key(part.variable + (options.variable or "")))
        variable, rain = _variable(part, water, options)
        given = None if silent and part.units else options.units
        if not given and not part.units and part.units_question:
            raise InputError(part.units_question)
        change = resolve_units(part.units, given, variable, rain, water)
        if change.rate:
            change = replace(change, factor=change.factor * Fraction(step, options.ticks))
        if TRACES in part.counts and (change.is_temperature or quantity(variable) in TEMPERATURES):
            raise InputError(
                f"{part.what} has traces (T), which no temperature can be. Give missing='T'."
            )
        for code in options.missing_numbers:
            part.discard(CODED, matches(part.values, code))
        refuse_undeclared_codes(part.values, part.place, options.trust_numbers or part.trusted)
        change.apply(part.values)
        if variable == "precipitation" or (rain and change.units in ("mm", "")):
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


def _variable(part: Records, water: bool, options: Options) -> tuple[str, bool]:
    """The variable's name, and whether to treat it as precipitation."""
    name = split_units(part.variable)[0] or part.variable
    if quantity(name) == "value":
        name = options.variable or ""
    if quantity(name) == "precipitation":
        return "precipitation", True
    if quantity(name) or options.variable or not water:
        return name, False
    # Nothing says what this is. Precipitation is the default, unless the units rule it out.
    units = part.units or options.units
    known = conversion(units, False) if units else None
    depths = ("mm", "in") if name else ("mm", "in", "cm", "m")
    bare = bool(units and not name and not parse(units)[1] and conversion(units, True))
    return name, not units or bare or (known is not None and known.units in depths)


def resolve_units(
    stated: str | None, given: str | None, variable: str, rain: bool, water: bool = True
) -> Conversion:
    """The conversion from the units that the user has `given`, or else from those `stated`."""
    if not (text := given or stated):
        return Conversion("")
    known, heat = conversion(text, rain, water), quantity(variable) in TEMPERATURES
    unsuited = (variable == "precipitation" and not (known and known.units == "mm")) or (
        heat and not (known and known.is_temperature)
    )
    usual = "'degC', 'degF', 'K', '0.1 degC'" if heat else "'mm', 'in', '0.1 mm', 'mm s-1'"
    if given and unsuited:
        raise InputError(f"units={given!r} does not suit {variable}. Use {usual}.")
    scale, unit = parse(text)
    if unsuited or not (known or unit):
        warn(
            f"The units {text!r} of {variable or 'the values'} are not understood, so nothing was "
            f"converted. Give units= in CF's spelling, like {usual}."
        )
        return Conversion(text)
    change = known or (Conversion(text) if scale == 1 else Conversion(str(unit), scale))
    if given and stated and (own := conversion(stated, rain, water)):
        # An archive's tenths of a millimetre are its way to store millimetres.
        if unit == parse(stated)[1] and scale == 1 and not given.startswith("1 "):
            return own
        if (own.units, own.factor) != (change.units, change.factor):
            warn(
                f"The values of {variable or 'the file'} are said to be in {stated!r}, but were "
                f"read as units={given!r}. That option relabels: leave it out if the file is right."
            )
    return change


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
                f"{cause}If it is a code, give missing={value / change.factor:.8g}; "
                "if this is not precipitation, say what it is with variable=."
            )
