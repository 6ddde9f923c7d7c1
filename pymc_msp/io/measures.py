"""What the values are: their variable and units, and whether they are possible."""

import re
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ..data.screening import matches, refuse_undeclared_codes
from ..data.windows import DAY, HOUR, in_words
from ..errors import InputError, listing, warn
from .formats.records import CODED, TRACES, Label, Records
from .tables.names import TEMPERATURES, key, quantity
from .tables.options import Options
from .tables.units import Conversion, conversion, is_understood, parse, split_scale, split_units

# The greatest rainfall on record for 24 hours is 1,825 mm.
_MOST_RAIN = 2000.0
# Reanalyses and packed files hold dry days as tiny negative numbers.
ROUNDING = 0.01
_MOTION = re.compile("wind|speed|gust|velocity|current")
_PEAK = re.compile("max|peak")


@dataclass(frozen=True)
class Measure:
    """What the merged values are. `rain` says that they are, or are taken for, precipitation."""

    variable: str
    units: str
    rain: bool

    @property
    def named(self) -> bool:
        """Whether the name or the units, and not only the default, say that this is rain."""
        return self.rain and (self.variable == "precipitation" or self.units == "mm")


def standardise(parts: list[Records], seconds: int, options: Options) -> tuple[Measure, bool]:
    """Clear missing codes, convert units and refuse impossible values, in place.

    The values are `seconds` apart. Rates of rain become the amounts of such a step, or of the one
    that the options ask for. The flag returned says whether the values are amounts of their own
    steps, which add up; all others are averaged.
    """
    silent = any(part.label.units is None for part in parts)
    found: dict[Measure, Records] = {}
    amounts = set()
    for part in parts:
        for code in options.missing_numbers:
            part.discard(CODED, matches(part.values, code))
        given = None if silent and part.label.units else options.units
        measure, change = _interpret(part, given, seconds, options)
        if TRACES in part.counts and (
            change.is_temperature or quantity(measure.variable) in TEMPERATURES
        ):
            raise InputError(
                f"{part.what} has traces (T), which no temperature can be. Give missing='T'."
            )
        refuse_undeclared_codes(part.values, part.place, options.trust_numbers or part.trusted)
        change.apply(part.values)
        if measure.rain:
            _check_rain(part, change, options)
        found.setdefault(measure, part)
        amounts.add(measure.rain and not change.period)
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
    if len(amounts) > 1 and options.step is not None:
        raise InputError("step= cannot combine amounts with rates. Read the files separately.")
    return next(iter(named.values()), next(iter(found))), amounts.pop()


def _interpret(
    part: Records, given: str | None, seconds: int, options: Options
) -> tuple[Measure, Conversion]:
    """What a file's units, cell methods and step say together."""
    label = part.label
    water = label.water and not _MOTION.search(key(label.variable + (options.variable or "")))
    variable, rain = _variable(label, water, options)
    if not given and not label.units and label.question:
        raise InputError(label.question)
    peak = label.method.kind.startswith(("max", "min", "range"))
    peak |= quantity(variable) is None and bool(_PEAK.search(variable.lower()))
    # An option that settles what the metadata leave in doubt contradicts nothing.
    own = conversion(label.units or "", rain, water)
    settles = given and rain and own and label.method.kind == ("sum" if own.period else "mean")
    change = resolve_units(None if settles else label.units, given, variable, rain, water)
    rain = variable == "precipitation" or (rain and change.units in ("mm", ""))
    if peak and (rain or change.period):
        name = f"peak {variable}" if variable == "precipitation" else variable
        change = _as_intensity(change) if change.period else change
        return Measure(name, change.units, False), change
    if rain and change.units == "mm" and not given:
        change = by_method(change, label, seconds, part.what, part.values)
    if change.period:
        step = seconds if options.step is None else 60 * options.minutes
        change = replace(change, factor=change.factor * Fraction(step, DAY))
    return Measure(variable, change.units, rain), change


def by_method(
    change: Conversion, label: Label, seconds: int, what: str, values: np.ndarray | None = None
) -> Conversion:
    """Mend the conversion of rain whose units do not suit its cell methods, or tell of them."""
    kind, interval, step = label.method.kind, int(label.method.interval), in_words(seconds)
    start = f"{what} gives rain in {label.units!r}, but its cell_methods say"
    if kind == "sum" and change.period and change.period != seconds:
        if interval:
            return Conversion("mm", change.factor * Fraction(interval, DAY))
        warn(
            f"{start} that each value is a sum over {step}. It was read as a mean rate, which "
            f"units={label.units!r} confirms. A sum of hourly rates in mm/h is units='mm'."
        )
    elif kind == "mean" and not change.period:
        if interval:
            return Conversion("mm", change.factor * Fraction(DAY, interval), interval)
        # Some archives say "mean" of totals. Large values show that.
        most = 0 if values is None else np.fmax.reduce(values, axis=None) * float(change.factor)
        if seconds > HOUR and not most * seconds / HOUR > _MOST_RAIN:
            warn(
                f"{start} that each value is a mean. It was read as the total of {step}, which "
                f"units={label.units!r} confirms. A mean of hourly amounts, as of ERA5's, is "
                f"units='{label.units}/h'."
            )
    elif kind == "point" and change.period and seconds > HOUR:
        warn(
            f"{start} that each value is one moment's rate. It was taken to last for {step}, which "
            "overstates the extremes. Get the means or totals instead."
        )
    elif change.period not in (0, 1, 60, HOUR, DAY, seconds) and max(change.period, seconds) < DAY:
        warn(
            f"{what} gives rain in {label.units!r}, but its values are {step} apart. They were "
            f"read as rates, which units={label.units!r} confirms. If each is its own step's "
            "total, give units='mm'; totals over windows that overlap cannot be read."
        )
    return change


def _as_intensity(change: Conversion) -> Conversion:
    """A rate that lasted for an unknown time is no amount, and stays a rate."""
    if change.period >= DAY:
        return Conversion("mm d-1", change.factor)
    return Conversion("mm h-1", change.factor / 24)


def _variable(label: Label, water: bool, options: Options) -> tuple[str, bool]:
    """The variable's name, and whether to treat it as precipitation."""
    name = split_units(label.variable)[0] or label.variable
    if quantity(name) == "value":
        name = options.variable or ""
    if quantity(name) == "precipitation":
        return "precipitation", True
    if quantity(name) or options.variable or not water:
        return name, False
    # Nothing says what this is. Precipitation is the default, unless the units rule it out.
    units = label.units or options.units
    known = conversion(units, False) if units else None
    depths = ("mm", "in") if name else ("mm", "in", "cm", "m")
    bare = bool(units and not name and not parse(units)[1] and conversion(units, True))
    return name, not units or bare or (known is not None and known.units in depths)


def units_of_maxima(stated: str | None, given: str | None, variable: str, rain: bool) -> Conversion:
    """`resolve_units` for maxima, whose duration is unknown: mm/h is an intensity, and stays one.

    A model's flux, which is by the second, is a day's mean.
    """
    change = resolve_units(stated, given, variable, rain, not _MOTION.search(key(variable)))
    return _as_intensity(change) if 1 < change.period < DAY else change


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
    if unsuited or not (known or is_understood(text)):
        warn(
            f"The units {text!r} of {variable or 'the values'} are not understood, so nothing was "
            f"converted. Give units= in CF's spelling, like {usual}."
        )
        return Conversion(text)
    scale, rest = split_scale(text)
    change = known or (Conversion(text) if scale == 1 else Conversion(rest, scale))
    if given and stated and (own := conversion(stated, rain, water)):
        # An archive's tenths of a millimetre are its way to store millimetres.
        if parse(text)[1] == parse(stated)[1] and scale == 1 and not given.startswith("1 "):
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
        tiny = (values < 0) & (values > -ROUNDING)
        part.count(f"rounding errors above -{ROUNDING} mm set to zero", tiny)
        values[tiny] = 0
    too_much = change.units == "mm" and not (options.trust_numbers or options.running_totals)
    for bad, problem, cause, last in (
        (values < 0, "negative precipitation", "", ""),
        (
            values > (_MOST_RAIN if too_much else np.inf),
            "more than has ever fallen in a day",
            "Check the units. ",
            "; if each value includes those before it, give running_totals=True",
        ),
    ):
        if bad.any():
            value = values.flat[bad.argmax()]
            raise InputError(
                f"{value:g} {change.units}".strip()
                + f" at {part.place(int(bad.argmax()))} is {problem} ({bad.sum()} such values). "
                f"{cause}If it is a code, give missing={value / change.factor:.8g}; "
                f"if this is not precipitation, say what it is with variable={last}."
            )
