"""What the plots share. Marks differ in shape or lightness, so that all read in grey scale."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from ..errors import InputError, listing
from .lettering import plain

INK, BLUE, RED, GREY = "#1b1f24", "#1f5f9e", "#b3401e", "#a8adb4"
BAND, OUTER_BAND = "#b9cfe6", "#e4edf6"
LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small"}


def axes_for(ax: Axes | None, size: tuple[float, float] = (6, 4)) -> Axes:
    """The axes given, or those of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def written_units(units: object) -> str:
    """Units as a reader writes them: °C for degC, and m³/s for m3 s-1."""
    text = re.sub(r"\bdeg(?=[CF]\b)", "°", str(units or ""))
    text = re.sub(r" (s|h|d|day)-1\b", r"/\1", text)
    return re.sub(r"\b(m|km|ft)([23])\b", lambda m: m[1] + "²³"[int(m[2]) - 2], text)


def with_units(label: str, units: object) -> str:
    return plain(f"{label} ({written_units(units)})" if units else label)


def require(result: Any, names: Iterable[str], source: str) -> None:
    """Refuse anything but the result of the check `source`."""
    if not isinstance(result, pd.DataFrame | xr.Dataset) or any(n not in result for n in names):
        raise InputError(
            f"This plot takes the result of checks.{source}; got a {type(result).__name__}."
        )


def chosen(result: xr.Dataset, dim: str, label: object) -> xr.Dataset:
    """One label along a dim."""
    if label not in result[dim].values.tolist():
        raise InputError(f"There is no {dim} {label!r}; choose from {listing(result[dim].values)}.")
    return result.sel({dim: label})


def band(ax: Axes, x: Any, middle: Any, se: Any, label: str) -> None:
    """A line with its 95% Wald interval."""
    middle, reach = np.asarray(middle), 1.96 * np.asarray(se)
    ax.fill_between(x, middle - reach, middle + reach, color=BAND, lw=0, label="95% interval")
    ax.plot(x, middle, "o-", color=INK, ms=3.5, label=plain(label), zorder=3)


def coefficient_label(name: str, units: str = "") -> str:
    """A coefficient in words, with its units."""
    for prefix, words, unit in (
        ("mu_", "Location μ", units),
        ("log_mu_", "Log location, log μ", ""),
        ("log_sigma_", "Log scale, log σ", ""),
        ("sigma_", "Scale σ", units),
        ("xi_", "Shape ξ", ""),
    ):
        if name.startswith(prefix):
            term = name.removeprefix(prefix)
            if term == "Intercept":
                return with_units(words, unit)
            symbol = words.split(", ")[-1] if "," in words else words[-1]
            return with_units(f"Effect of {term} on {symbol}", unit and f"{unit} per unit")
    if name.startswith("scaling_"):
        return f"Effect of {plain(name.removeprefix('scaling_'))} on log μ and log σ"
    return plain(name)
