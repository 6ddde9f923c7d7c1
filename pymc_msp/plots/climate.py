"""Plots of attribution, design life and durations."""

from __future__ import annotations

from collections.abc import Collection
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator

from ..data.tails import of_minima
from ..data.titles import site_titles
from ..errors import InputError, listing
from ..risk.intervals import interval
from ..risk.labels import DRAW_DIMS
from .canvas import BLUE, GREY, INK, LEGEND, RED, axes_for, chosen, plain, with_units

_MARKERS, _LINES = "osD^v", ("-", "--", ":", "-.")
QUANTITIES = {
    "probability_ratio": "Probability ratio",
    "intensity_change": "Change in intensity",
    "intensity_change_percent": "Change in intensity",
}
# A ratio's axis ends here, and anything beyond is an arrow.
_MOST_RATIO = 1e6


def _summary(values: xr.DataArray, dims: Collection[str]) -> xr.Dataset:
    """`median` over `dims`, with `lower` and `upper` if there are draws."""
    others = [dim for dim in values.dims if dim not in {*dims, *DRAW_DIMS}]
    if several := [dim for dim in others if values.sizes[dim] > 1]:
        raise InputError(f"Choose one value of {listing(several)} with .sel(...).")
    values = values.squeeze(others)
    return interval(values) if "draw" in values.dims else values.to_dataset(name="median")


def _variable(result: object, name: str, names: Collection[str], source: str) -> xr.DataArray:
    if not isinstance(result, xr.Dataset) or not any(known in result for known in names):
        raise InputError(f"This plot takes the result of {source}; got a {type(result).__name__}.")
    if name not in names or name not in result:
        known = listing(known for known in names if known in result)
        raise InputError(f"quantity must be one of {known}; got {name!r}.")
    return result[name]


def _at_site(values: xr.DataArray, site: str | None) -> tuple[xr.DataArray, str]:
    """One site's values, and its name."""
    if "site" not in values.dims:
        return values, values.attrs.get("extent", "")
    if site is None and values.sizes["site"] > 1:
        raise InputError(f"Choose one of {listing(values['site'].values)} with site=.")
    table = values.to_dataset(name="values")
    site = values["site"].values[0] if site is None else site
    return chosen(table, "site", site)["values"], str(site_titles(table)[site])


def _round_ticks(axis: Axis, span: float) -> None:
    """Plain numbers on a log axis whose ends differ by the factor `span`."""
    axis.set_major_locator(
        LogLocator(100 if span > 1e6 else 10, (1, 2, 5) if span < 1000 else (1,))
    )
    axis.set_major_formatter("{x:,.7g}")
    axis.set_minor_formatter("")


def _curve(ax: Axes, x: np.ndarray, line: xr.Dataset, colour: str, **style: str) -> None:
    if "lower" in line:
        ax.fill_between(x, line["lower"], line["upper"], color=colour, alpha=0.15, lw=0)
    ax.plot(x, line["median"], color=colour, ms=4, **style)  # type: ignore[arg-type]


def cut_axis(ax: Axes, ends: np.ndarray, rows: np.ndarray, ratio: bool) -> np.ndarray:
    """Set the x axis for (estimate, lower, upper), mark what runs off it, and cut them to it."""
    with np.errstate(divide="ignore"):
        reach = np.log(ends) if ratio else ends
    shown = np.append(reach[np.abs(reach) < (np.log(_MOST_RATIO) if ratio else np.inf)], 0)
    room = 0.1 * (np.ptp(shown) or 10)
    limits = np.array([shown.min() - room, shown.max() + room])
    left, right = np.exp(limits) if ratio else limits
    ax.axvline(1 if ratio else 0, color=GREY, lw=1)
    for edge, beyond, marker in (left, ends[1] < left, "<"), (right, ends[2] > right, ">"):
        look: dict[str, Any] = {"color": RED, "ms": 5, "clip_on": False, "in_layout": False}
        ax.plot(np.full(beyond.sum(), edge), rows[beyond], marker, **look)
    if ratio:
        ax.set_xscale("log")
        _round_ticks(ax.xaxis, right / left)
    ax.set_xlim(left, right)
    return ends.clip(left, right)


def attribution(
    result: xr.Dataset, quantity: str = "probability_ratio", *, ax: Axes | None = None
) -> Axes:
    """Each site's ratio or change, with its 95% interval. An arrow marks what runs off the axis.

    Parameters
    ----------
    result : Dataset
        From `attribution`.
    quantity : {"probability_ratio", "intensity_change", "intensity_change_percent"}
        What to draw.
    ax : Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks(), xi="1", scaling="soi")
    >>> found = msp.attribution(fit, None, 80, {"soi": -1}, {"soi": 0}, fit.normal_draws(500))
    >>> ax = msp.plots.attribution(found)
    """
    values = _variable(result, quantity, QUANTITIES, "attribution")
    found, ratio = _summary(values, ["site"]), quantity == "probability_ratio"
    names = site_titles(found) if "site" in found.dims else [result.attrs.get("extent", "")]
    ends = np.array([np.ravel(found.get(n, found["median"])) for n in ("median", "lower", "upper")])
    rows = np.arange(len(names))
    ax = axes_for(ax, (6.5, min(1.8 + 0.2 * len(rows), 16)))
    middle, lower, upper = cut_axis(ax, ends, rows, ratio)
    if "lower" in found:
        ax.hlines(rows, lower, upper, color=BLUE, lw=1.5)
    inside = middle == ends[0]
    ax.plot(middle[inside], rows[inside], "o", color=INK, ms=4)
    label = with_units(QUANTITIES[quantity], "" if ratio else values.attrs.get("units"))
    ax.set_yticks(rows, [plain(name) for name in names], fontsize="small")
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.set_xlabel(f"{label}: median and 95% interval" if "lower" in found else label)
    title = "Event: {event}\n{factual} against {counterfactual}"
    if {"event", "factual", "counterfactual"} <= set(result.attrs):
        ax.set_title(plain(title.format_map(result.attrs)), fontsize="medium")
    return ax


def design_curve(result: xr.DataArray, site: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The design level against the chance of passing it, with a 95% band if there are draws.

    Parameters
    ----------
    result : DataArray
        From `design_level`, with a list of probabilities.
    site : str, optional
        Needed if the result has several.
    ax : Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks())
    >>> levels = msp.design_level(fit, [0.05, 0.1, 0.2, 0.5], {"block": range(50)})
    >>> ax = msp.plots.design_curve(levels, "SIM01")
    """
    if not isinstance(result, xr.DataArray) or "probability" not in result.dims:
        raise InputError("This plot takes the result of design_level for a list of probabilities.")
    values, name = _at_site(result.sortby("probability"), site)
    ax, line = axes_for(ax), _summary(values, ["probability"])
    _curve(ax, 100 * line["probability"].values, line, BLUE, marker="o")
    ax.set_xscale("log")
    _round_ticks(ax.xaxis, float(line["probability"][-1] / line["probability"][0]))
    side, years = "below" if of_minima(result) else "above", result.attrs.get("blocks", "the")
    ax.set_xlabel(f"Chance of going {side} the level at least once in {years} years (%)")
    ax.set(ylabel=with_units("Design level", result.attrs.get("units")), title=plain(name))
    return ax


def duration_curves(
    result: xr.Dataset,
    site: str | None = None,
    quantity: str = "intensity",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Intensity or depth against duration: a curve for each period, with 95% bands from draws.

    Parameters
    ----------
    result : Dataset
        From `DurationFit.return_level`.
    site : str, optional
        Needed if the result has several.
    quantity : {"intensity", "depth"}
        What to draw.
    ax : Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> from pymc_msp.demo import demo_network
    >>> fit = msp.fit_durations(demo_network()[0], [1, 2, 4], "Dec-Mar", xi="1")
    >>> ax = msp.plots.duration_curves(fit.return_level([2, 10, 100]), "SIM01")
    """
    every = _variable(result, quantity, ("intensity", "depth"), "DurationFit.return_level")
    values, name = _at_site(every if "period" in every.dims else every.expand_dims("period"), site)
    lines = _summary(values.sortby("period", ascending=False), ["period", "duration"])
    ax, lengths = axes_for(ax), lines["duration"].values
    looks = zip(cycle((RED, BLUE, INK)), cycle(_MARKERS), cycle(_LINES))
    for period, (colour, marker, dashes) in zip(lines["period"].values, looks, strict=False):
        line = lines.sel(period=period)
        _curve(ax, lengths, line, colour, marker=marker, ls=dashes, label=f"{period:g} years")
    ax.set_xscale("log")
    ax.set_xticks(lengths, [f"{length:.3g}" for length in lengths])
    ax.set_xticks([], minor=True)
    least = float(lines.get("lower", lines["median"]).min())
    if least > 0 and lines["median"].max() > 4 * least:
        ax.set_yscale("log")
        _round_ticks(ax.yaxis, float(lines["median"].max()) / least)
    ax.set_xlabel(with_units("Duration", result["duration"].attrs.get("units")))
    ax.set(ylabel=with_units(quantity.title(), every.attrs.get("units")), title=plain(name))
    ax.legend(title="Return period", **LEGEND)
    return ax
