"""Units as files spell them, and their conversion. Precipitation ends in millimetres a day."""

import re
import unicodedata
from dataclasses import dataclass, field

import numpy as np

# In thousandths of a millimetre: whole numbers keep the conversion of tenths exact.
_DEPTHS = {
    "mm": 1000, "millimetre": 1000, "millimeter": 1000, "kgm-2": 1000, "kg/m2": 1000,
    "l/m2": 1000, "cm": 10_000, "m": 1_000_000, "metre": 1_000_000, "meter": 1_000_000,
    "in": 25_400, "inch": 25_400, "inche": 25_400,
}  # fmt: skip
_PER_DAY = {"s": 86_400, "sec": 86_400, "second": 86_400, "h": 24, "hr": 24, "hour": 24}
_RATE = re.compile(r"(.+?)(?:(?:/|per)(s|sec|second|h|hr|hour|d|day)|(s|h|hr|d|day)-1|day)")
_FRACTION = re.compile(r"(0[.,]1|1/10|tenths?)|(0[.,]01|1/100|hundredths?)")
_TEMPERATURES = {
    "c": "degC", "celsius": "degC", "f": "degF", "fahrenheit": "degF", "k": "K", "kelvin": "K",
}  # fmt: skip
_SPEEDS = {"m/s": "m s-1", "ms-1": "m s-1", "km/h": "km h-1", "mph": "mph", "knots": "knots"}


@dataclass(frozen=True)
class Conversion:
    """Values times `times` over `over` are in `units`."""

    units: str
    times: int = 1
    over: int = 1
    rate: bool = field(default=False, compare=False)

    def apply(self, values: np.ndarray) -> None:
        """Convert in place."""
        common = np.gcd(self.times, self.over)
        values *= self.times // common
        values /= self.over // common

    @property
    def changes_values(self) -> bool:
        return self.times != self.over

    @property
    def is_temperature(self) -> bool:
        return self.units in _TEMPERATURES.values()


def conversion(text: str, precipitation: bool) -> Conversion | None:
    """How to convert from the units `text`; None if they are not known here.

    Lengths and speeds of other variables (snow depth, wind) keep their own units.
    """
    key = unicodedata.normalize("NFKC", text).lower().replace("−", "-").replace("&#176;", "°")
    key = re.sub(r"[\s_*^]|\bof an?\b|(?<![a-z])of(?![a-z])|(?<=[a-z0-9])\.(?=[a-z])", "", key)
    over = 1
    if fraction := _FRACTION.match(key):
        over, key = 10 if fraction[1] else 100, key[fraction.end() :]
        if not key:
            return Conversion("mm", 1, over) if precipitation else None
    if temperature := _TEMPERATURES.get(re.sub(r"^(°|degrees?|deg)", "", key)):
        return Conversion(temperature, 1, over)
    if key in _SPEEDS and not (precipitation and key in ("m/s", "ms-1")):
        return Conversion(_SPEEDS[key], 1, over)
    rate = _RATE.fullmatch(key)
    depth = _DEPTHS.get((rate[1] if rate else key).removesuffix("s"))
    if depth is None:
        return None
    if precipitation or rate:
        per_day = _PER_DAY.get(rate[2] or rate[3], 1) if rate else 1
        return Conversion("mm", depth * per_day, 1000 * over, bool(rate))
    name = {1000: "mm", 10_000: "cm", 1_000_000: "m", 25_400: "in"}[depth]
    return Conversion(name, 1, over)


def split_units(name: str) -> tuple[str, str | None]:
    """A column name without its units, and the units: "Rain (mm)", "prcp_tenths_mm"."""
    if bracket := re.fullmatch(r"(.*?)[\s_]*[(\[](?:in )?([^()\[\]]+)[)\]]", name):
        return bracket[1], bracket[2].strip()
    for gap in re.finditer(r"[\s_]+", name[:100]):
        if gap.start() and conversion(name[gap.end() :], True):
            return re.sub(r"[\s_,]+in$|,$", "", name[: gap.start()]), name[gap.end() :]
    return name, None
