"""An attribution in a few numbers, and in words."""

import re
import warnings

import numpy as np
import xarray as xr

from ..data.tails import of_minima
from ..risk.intervals import interval

_DEGREES = {"c": "°C", "celsius": "°C", "f": "°F", "fahrenheit": "°F", "k": "°C", "kelvin": "°C"}
# Beyond this, a ratio says more of the fitted tail than of the weather.
_MOST_RATIO = 1000


def regional(found: xr.Dataset) -> xr.Dataset:
    """The `interval` of each quantity of `attribution`, for the median site in each draw."""
    if "site" in found.dims:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            found = found.median("site", keep_attrs=True)
    return interval(found.drop_vars(["share_infinite", "ratio_mc_error"], errors="ignore"))


def _round(value: float, rough: bool = False) -> str:
    """Two figures, or whole numbers from 5. A `rough` large value has one, as it is no surer."""
    figures = 1 if 5 <= value < 10 or (rough and value >= 30) else 2
    return f"{float(f'{value:.{figures}g}'):,g}"


def _likelihood(median: float, lower: float, upper: float) -> str:
    if lower <= 1 <= upper:
        if upper > _MOST_RATIO:
            return "no clear change in likelihood"
        return f"no clear change in likelihood ({_round(lower)} to {_round(upper)} times as likely)"
    word = "as likely"
    if upper < 1:
        with np.errstate(divide="ignore"):
            (median, lower), word = 1 / np.array([median, upper]), "rarer"
    if lower > _MOST_RATIO:
        return f"over {_MOST_RATIO:,} times {word}"
    size = f"over {_MOST_RATIO:,}" if median > _MOST_RATIO else f"about {_round(median, True)}"
    return f"{size} times {word} (at least {_round(lower)})"


def in_a_sentence(found: xr.Dataset) -> str:
    """Such as "about 60 times as likely (at least 7), and 4.1 °C hotter", from `attribution`."""
    table, units = regional(found), str(found.attrs.get("units", ""))
    degrees = _DEGREES.get(re.sub(r"^(deg(ree)?s?[_ ]?|°)", "", units.lower()))

    def ends(quantity: str) -> list[float]:
        return [float(table[end].sel(quantity=quantity)) for end in ("median", "lower", "upper")]

    words = _likelihood(*ends("probability_ratio"))
    median, lower, upper = ends("intensity_change" if degrees else "intensity_change_percent")
    if not (lower > 0 or upper < 0):
        return words
    if degrees:
        more = "colder" if median < 0 else "warmer" if of_minima(found) else "hotter"
        return f"{words}, and {abs(median):.1f} {degrees} {more}"
    return f"{words}, and {abs(median):.0f}% {'lower' if median < 0 else 'higher'}"
