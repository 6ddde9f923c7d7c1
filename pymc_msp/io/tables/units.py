"""Units, read by UDUNITS. Precipitation ends in millimetres a day."""

import re
import unicodedata
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
from cf_units import Unit, suppress_errors

# What people write, and UDUNITS would refuse or misread: to it, C is a coulomb and mph a milliphot.
_RESPELLINGS = {
    r"(?: of)? (?:water(?: equivalent)?|h2o)\b": "",
    r"^(?:°|o|deg(?:rees?)?)? ?(?:c|celsius|centigrade)$": "degC",
    r"^(?:°|o|deg(?:rees?)?)? ?(?:f|fahrenheit)$": "degF",
    r"^(?:°|deg(?:rees?)?)? ?(?:k|kelvin)$": "K",
    r"^mph$": "mile/h",
    r"^km?ph$": "km/h",
    r"^(?:cfs|cubic feet per second)$": "ft3/s",
    r"^hpa$|^mb$": "hPa",
    r"^deg$": "degree",
    r"[*^]+(?=-?\d)": "",
    r"(?<=kg)(?=m)|(?<=[m2])(?=(?:s|hr?|d|day)-1)": " ",
    r"/ ?m2[ .*]?(?=[a-z]+$)|(?<!per) (?=day$)": lambda m: "/m2/" if "/" in m[0] else "/",
    r"/ ?(\d+) ?([a-z]+)$": r"/(\1 \2)",
}
_SCALE = re.compile(r"(?:(1/10+|1e-\d|0?[.,]\d+|1(?= ))|(tenths?)|hundredths?) ?(?:of (?:an? )?)?")
_NAMES = (
    "mm", "cm", "m", "in", "ft", "degC", "degF", "K", "m s-1", "cm s-1", "km h-1", "mph", "knots",
    "m3 s-1", "ft3 s-1",
)  # fmt: skip
# A centimetre a second, in millimetres a day. Nobody gives rain in so large a unit unannounced.
_SPEED = 864_000


@dataclass(frozen=True)
class Conversion:
    """Values times `factor` are in `units`. For a `rate`, that is the amount in a day."""

    units: str
    factor: Fraction = Fraction(1)
    rate: bool = False

    def apply(self, values: np.ndarray) -> None:
        """Convert in place. Dividing keeps tenths exact."""
        if self.factor != 1:
            values *= float(self.factor.numerator)
            values /= float(self.factor.denominator)

    @property
    def is_temperature(self) -> bool:
        return self.units in ("degC", "degF", "K")


@lru_cache(maxsize=4096)
def parse(text: str) -> tuple[Fraction, Unit | None]:
    """The number that a unit begins with, and the rest; None if that is not understood."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("&#176;", "°").strip()
    plain, scale = " ".join(text.lower().replace("_", " ").split()), Fraction(1)
    if (number := _SCALE.match(plain)) and (plain[number.end() :] or not number[1]):
        scale = Fraction((number[1] or ("0.1" if number[2] else "0.01")).replace(",", "."))
        plain, text = plain[number.end() :], text[number.end() :]
    for pattern, replacement in _RESPELLINGS.items():
        plain = re.sub(pattern, replacement, plain)  # type: ignore[call-overload]
    for spelling in (plain, text):
        if scale and re.fullmatch(r"[\w /*^.()%°+·-]{1,60}", spelling):
            try:
                with suppress_errors():
                    unit = Unit(spelling)
            except ValueError:
                continue
            if unit.is_udunits() and not unit.is_time_reference():
                return scale, unit
    return scale, None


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
        # UDUNITS also calls a unit convertible to its reciprocal.
        if (unit / target).is_dimensionless():
            size, rate = Fraction(f"{unit.convert(1.0, target):.12g}"), target.endswith("d-1")
            # Outside these sizes, "am" or "MI" after a name is no attometre or mile.
            if not 1e-3 <= size <= (1e8 if rate else 1000):
                return None
            if precipitation or (water and (size < _SPEED if rate else target != "mm")):
                return Conversion("mm", scale * size, rate)
    name = next((name for name in _NAMES if parse(name)[1] == unit), None)
    return Conversion(name, scale) if name else None


def split_units(name: str) -> tuple[str, str | None]:
    """A column name without its units, and the units: "Rain (mm)", "prcp_tenths_mm"."""
    if bracket := re.fullmatch(r"(.*?)[\s_]*[(\[](?:in )?([^()\[\]]+)[)\]]", name):
        return bracket[1], bracket[2].strip()
    for gap in re.finditer(r"[\s_]+", name[:100]):
        if gap.start() and conversion(name[gap.end() :], True):
            return re.sub(r"[\s_,]+in$|,$", "", name[: gap.start()]), name[gap.end() :]
    return name, None
