"""Units as CF and people spell them, read by pint. Precipitation ends in millimetres a day."""

import re
import unicodedata
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

import numpy as np

# The units that are converted, or met daily. pint's own list takes 0.2 s to load, and finds a unit
# in many a column's name ("am", "pt"). Degrees are never converted, so each has its own dimension.
_DEFINITIONS = """
meter = [length] = m = metre
millimeter = 1e-3 * m = mm = millimetre
centimeter = 1e-2 * m = cm = centimetre
decimeter = 1e-1 * m = dm = decimetre
kilometer = 1e3 * m = km = kilometre
inch = 25.4 * mm = in = inches
foot = 12 * inch = ft = feet
mile = 5280 * foot = mi
liter = dm ** 3 = l = litre
kilogram = [mass] = kg
gram = 1e-3 * kg = g
second = [time] = s = sec
minute = 60 * s = min
hour = 60 * min = h = hr
day = 24 * h = d
year = 365.25 * d = yr
month = year / 12
knot = 1852 * m / h = kt = kn
degc = [celsius]
degf = [fahrenheit]
kelvin = [kelvin] = k
degree = [angle] = deg
percent = [share]
pascal = kg / m / s ** 2 = pa
hectopascal = 100 * pa = hpa = mb
joule = kg * m ** 2 / s ** 2 = j
watt = j / s = w
"""
_TIME = r"(?:s|sec(?:ond)?s?|min(?:ute)?s?|h|hrs?|hours?|d|days?)"
_SPAN = rf"(\d+(?:\.\d+)?)[ -]?({_TIME})\b"
# In order, from lower-case text to pint's grammar.
_RESPELLINGS = {
    r"(?: of)? (?:water(?: equivalent)?|h2o)\b": "",
    r"^(?:°|o|deg(?:rees?)?)? ?(?:c|celsius|centigrade)$": "degc",
    r"^(?:°|o|deg(?:rees?)?)? ?(?:f|fahrenheit)$": "degf",
    r"^(?:°|deg(?:rees?)?)? ?(?:k|kelvin)$": "k",
    r"^mph$": "mile/h",
    r"^kph$": "km/h",
    r"^(?:cfs|cusecs?)$": "ft3/s",
    r"^(?:cms|cumecs?)$": "m3/s",
    r"^cubic (\w+)": r"\g<1>3",
    r"[*^]+(?=-?\d)": "",
    r" per ": "/",
    # A length times a time is no unit of ours, so m3s, kmh, mps and mm_day are rates.
    rf"^([ckm]?m|ft|in(?= )|l)(3?) ?p?({_TIME}| \d+ ?{_TIME})$": r"\1\2/\3",
    r"(?<=m-2) (?=day$)": "/",
    r"(?<=kg)(?=m)|(?<=[m23])(?=(?:s|hr?|d|day)-1)": " ",
    r"/ ?m2[ .*]?(?=[a-z]+$)": "/m2/",
    r"(?<=[\w)])[.·*](?=[a-z(])|(?<=-\d)\.": " ",
    # UDUNITS reads 3h-1 as 3 per hour, but those who write it mean "in three hours".
    rf"(?<=[ (/]){_SPAN}": r"(\1*\2)",
}
_SCALE = re.compile(r"(?:(1/10+|1e-\d|0?[.,]\d+|1(?= ))|(tenths?)|hundredths?) ?(?:of (?:an? )?)?")
_NAMES = (
    "mm", "cm", "m", "in", "ft", "degC", "degF", "K", "m s-1", "cm s-1", "km h-1", "mph", "knots",
    "m3 s-1", "ft3 s-1", "l s-1",
)  # fmt: skip
# A centimetre a second, in millimetres a day. Nobody gives rain in so large a unit unannounced.
_SPEED = 864_000


@dataclass(frozen=True)
class Unit:
    """A unit's size in SI. `period` is the seconds that it divides by: 10,800 for mm/3h."""

    size: Fraction
    dimensions: frozenset
    period: float = field(default=0, compare=False)


@dataclass(frozen=True)
class Conversion:
    """Values times `factor` are in `units`. For a rate over `period` seconds, that is a day's."""

    units: str
    factor: Fraction = Fraction(1)
    period: float = 0

    def apply(self, values: np.ndarray) -> None:
        """Convert in place. Dividing keeps tenths exact."""
        if self.factor != 1:
            values *= float(self.factor.numerator)
            values /= float(self.factor.denominator)

    @property
    def is_temperature(self) -> bool:
        return self.units in ("degC", "degF", "K")


@cache
def _registry(whole: bool = False) -> Any:
    import pint  # slow to import, and asking for help needs none of it

    return pint.UnitRegistry("" if whole else _DEFINITIONS.splitlines())


def _evaluate(text: str, whole: bool = False) -> Unit | None:
    # Powers are of one digit and are written here, so no text makes pint compute for long.
    text = re.sub(r"[*^]+(?=-?\d)", "", text).replace("%", "percent")
    if not re.fullmatch(r"(?:[\w /*.()°]|(?<=[^\W\d]|\))-(?=\d)){1,60}", text) or "**" in text:
        return None
    text = re.sub(r"(?<=[^\W\d]|\))(-?\d)(?!\d)", r"**(\1)", text)
    # Versions of pint differ in how tightly a product without a sign binds.
    text = re.sub(r"(?<=[\w)]) (?=[\w(])|(?<=[\w)])(?=\()", "*", text)
    registry = _registry(whole)
    try:
        found = registry.Quantity(registry.parse_expression(text))
        root = found.to_base_units() if whole else found.to_root_units()
        times = [
            registry.Quantity(1 / found.magnitude, name).m_as("s")
            for name, power in found.unit_items()
            if power == -1 and name in ("second", "minute", "hour", "day")
        ]
        dimensions = frozenset(root.dimensionality.items())
        return Unit(Fraction(f"{root.magnitude:.15g}"), dimensions, round(sum(times), 6))
    except Exception:  # pint passes on whatever Python's tokenizer and arithmetic raise
        return None


def split_scale(text: str) -> tuple[Fraction, str]:
    """The number that a unit begins with, as in "0.1 mm" or "tenths of mm", and the rest."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("&#176;", "°")
    text = " ".join(text.replace("_", " ").split())
    if (number := _SCALE.match(text.lower())) and (text[number.end() :] or not number[1]):
        scale = Fraction((number[1] or ("0.1" if number[2] else "0.01")).replace(",", "."))
        return scale, text[number.end() :]
    return Fraction(1), text


@lru_cache(maxsize=4096)
def parse(text: str) -> tuple[Fraction, Unit | None]:
    """The number that a unit begins with, and the rest; None if that is no common unit."""
    scale, plain = split_scale(text)
    # In capitals, MS and MD are states.
    if not scale or len(plain) > 60 or re.fullmatch(r"[\d\s.,*/()-]*|[ML][SDH]", plain):
        return scale, None
    plain = plain.lower()
    for pattern, replacement in _RESPELLINGS.items():
        plain = re.sub(pattern, replacement, plain)
    return scale, _evaluate(plain)


def is_understood(text: str) -> bool:
    """Whether text is a unit of any kind."""
    if parse(text)[1] or re.match(r"[\d.e-]+$|degrees?[_ ]?(north|east|true)", text):
        return True
    return _evaluate(split_scale(text)[1], whole=True) is not None


@lru_cache(maxsize=4096)
def conversion(text: str, precipitation: bool, water: bool = True) -> Conversion | None:
    """How to convert from `text`; None unless it is a depth, a speed, a flow or a temperature.

    Only precipitation, and slow rates of what may be `water`, become millimetres.
    """
    scale, unit = parse(text)
    if unit is None:
        bare = precipitation and re.fullmatch(r"(tenth|hundredth)s?", text.lower())
        return Conversion("mm", scale) if bare else None
    for target in ("mm", "kg m-2", "mm d-1", "kg m-2 d-1"):
        if (wanted := parse(target)[1]) and unit.dimensions == wanted.dimensions:
            size, rate = Fraction(f"{float(unit.size / wanted.size):.12g}"), "d-1" in target
            # Outside these sizes, "MI" after a name is no mile.
            if not 1e-3 <= size <= (1e8 if rate else 1000):
                return None
            if precipitation or (water and (size < _SPEED if rate else target != "mm")):
                return Conversion("mm", scale * size, (unit.period or 3600) if rate else 0)
    name = next((name for name in _NAMES if parse(name)[1] == unit), None)
    return Conversion(name, scale) if name else None


@lru_cache(maxsize=4096)
def split_units(name: str) -> tuple[str, str | None]:
    """A column name without its units, and the units: "Rain (mm)", "prcp_tenths_mm"."""
    if bracket := re.fullmatch(r"(.*?)[\s_]*[(\[]((?:[^()\[\]]|\([^()]*\))+)[)\]]", name):
        # "in mm" is a preposition, and "in h-1" an inch.
        units = bracket[2].strip()
        return bracket[1], units if conversion(units, True) else units.removeprefix("in ")
    for gap in re.finditer(r"[\s_]+", name[:100]):
        if gap.start() and conversion(name[gap.end() :], True):
            return re.sub(r"[\s_,]+in$|,$", "", name[: gap.start()]), name[gap.end() :]
    return name, None
