"""Records in which zero means none: no flow, or no rain."""

import re

import numpy as np
import xarray as xr

from .tails import of_minima

_TEMPERATURE = re.compile(r"(?i)^(deg(ree)?s?[_ ]?|°)?(c|f|celsius|fahrenheit)$")


def why_signed(blocks: xr.Dataset) -> str:
    """What shows that the values can be negative, to follow "these"; empty if nothing does."""
    records = blocks["daily" if "daily" in blocks else "maxima"].values
    lowest = -np.fmax.reduce(records, None) if of_minima(blocks) else np.fmin.reduce(records, None)
    units = str(blocks.attrs.get("units", ""))
    if lowest < 0:
        return f"go down to {lowest:g}"
    return f"are in {units}" if _TEMPERATURE.search(units) else ""


def never_negative(blocks: xr.Dataset) -> bool:
    """Whether zero is a floor for these values."""
    return not why_signed(blocks)
