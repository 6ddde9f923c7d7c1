"""Plots of single events: their check, their footprints, and how area weakens them."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ..arrays import Seed
from ..checks.storms import CATCHMENTS, PAIRS, SITES
from ..data.tails import of_minima
from ..errors import InputError
from ..events.areal import areal_level
from ..events.fit import EventFit, state_of_events
from ..guards import whole
from ..prediction.margins import Scenario
from ..risk.labels import Numbers, Sites, as_periods
from ..risk.simulation import simulate
from .canvas import BAND, BLUE, GREY, INK, LEGEND, RED, axes_for, plain, require, with_units
from .geography import add_geography
from .maps import colours_for, map_places

_HEADINGS = {
    PAIRS: "Pairs past their 5-year levels",
    SITES: "Events, by sites past 2-year levels",
    CATCHMENTS: "Means of neighbours, past their level",
}
_CENTRES, _SIZES, _MOST_IN_A_CIRCLE, _SIMULATIONS = 6, 6, 60, 6000


def events(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Each count of the record over the model's, inside the band of simulated records.

    Parameters
    ----------
    result : Dataset
        From `checks.events`.
    ax : Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> storms = msp.fit_events(msp.fit_margins(msp.demo_blocks(), xi="1"))
    >>> ax = msp.plots.events(msp.checks.events(storms, sites=storms.sites[:3], n=19))
    """
    require(result, ["observed", "kind", "label"], "events")
    kinds, ax = result["kind"].values, axes_for(ax, (6.4, 4.4))
    first = np.append(True, kinds[1:] != kinds[:-1])
    place, expected = np.arange(len(kinds)) + first.cumsum(), result["expected"].values
    seen, low, high = (
        result[name].values / np.where(expected > 0, expected, np.nan)
        for name in ("observed", "lower", "upper")
    )
    ax.axvline(1, color=GREY, lw=1, zorder=1.5)
    band = f"{100 * result.attrs['coverage']:g}% of simulated records"
    ax.barh(place, high - low, 0.7, low, color=BAND, label=band)
    ax.plot(seen, place, "o", color=INK, ms=5, label="The record")
    outside = (seen < low - 1e-9) | (seen > high + 1e-9)
    ax.plot(seen[outside], place[outside], "o", mfc="none", mec=RED, ms=12)
    headings = [_HEADINGS[kind] for kind in kinds[first]]
    names = [*headings, *map(plain, result["label"].values)]
    ax.set_yticks([*(place[first] - 1), *place], names, fontsize="small")
    for heading in ax.get_yticklabels()[: len(headings)]:
        heading.set_fontweight("bold")
    ax.tick_params(axis="y", length=0)
    ax.set(xlabel="Seen / expected", ylim=(place[-1] + 0.8, -0.6))
    ax.set_xlim(0, 1.05 * max(np.clip(np.nanmax(high), 1.9, 4), np.nanmax(seen)))
    title = f"p = {float(result['p_value']):.2g}"
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), title=title, alignment="left", **LEGEND)
    return ax


def areal_reduction(
    events: EventFit,
    period: Numbers = (2, 100),
    at: Scenario | None = None,
    *,
    site: str | None = None,
    random_seed: Seed = None,
    ax: Axes | None = None,
) -> Axes:
    """The areal reduction factor of circles around gauges, against their area.

    A circle's factor is that of the plain mean of the gauges inside it. With few gauges in a large
    circle it is higher than that of the whole area.

    Parameters
    ----------
    events : EventFit
        With coordinates. Of several variables, `site` chooses one.
    period, at, random_seed
        As for `areal_level`, with one value of each covariate.
    site : str, optional
        The centre. By default six are spread over the network, and a line joins their medians.
    ax : Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> storms = msp.fit_events(msp.fit_margins(msp.demo_blocks(), xi="1"))
    >>> ax = msp.plots.areal_reduction(storms, site="SIM06", random_seed=1)
    """
    state, periods = state_of_events(events), np.unique(as_periods(period))
    if (found := state.network.distances()) is None:
        raise InputError("Areas need coordinates lon and lat, or x and y. Give a station table.")
    if any(np.size(value) > 1 for value in (at or {}).values()):
        raise InputError("This plot shows one scenario. Give one value of each covariate.")
    (distance, units), rng = found, np.random.default_rng(random_seed)
    centres = state.spread(_CENTRES) if site is None else state.network.indices(site)[:1]
    near = [state.neighbours(centre) for centre in centres]
    near = [order for order in near if order[0] in near[0]]
    if len(near[0]) < 2:
        raise InputError("An area needs two gauges or more of one variable.")
    sizes = np.unique(np.geomspace(2, min(len(near[0]), _MOST_IN_A_CIRCLE), _SIZES).round())
    area, factor = (
        np.empty((len(near), len(sizes))),
        np.empty((len(periods), len(near), len(sizes))),
    )
    for i, order in enumerate(near):
        for j, size in enumerate(sizes.astype(int)):
            names = [state.names[k] for k in order[:size]]
            level = areal_level(
                events, periods, names, at=at, simulations=_SIMULATIONS, random_seed=rng
            )
            area[i, j] = np.pi * distance[order[0], order[size - 1]] ** 2
            factor[:, i, j] = level["reduction_factor"].values.ravel()
    ax, area = axes_for(ax), np.where(area > 0, area, np.nan)
    looks = zip(cycle("osD^"), cycle((INK, BLUE, RED)), cycle(("-", "--", ":")), strict=False)
    for years, own, (marker, colour, line) in zip(periods, factor, looks, strict=False):
        ax.plot(area.ravel(), own.ravel(), marker, color=colour, mfc="none", ms=4, alpha=0.45)
        middle = np.median(np.nan_to_num(area), 0), np.median(own, 0)
        ax.plot(*middle, marker + line, color=colour, ms=5, label=f"{years:g}-year level")
    ax.set(xscale="log", ylabel="Areal reduction factor")
    ax.set_xlabel(with_units("Area of the circle", units and f"{units}²"))
    ax.xaxis.set_major_locator(LogLocator())
    ax.xaxis.set(major_formatter=StrMethodFormatter("{x:,.10g}"), minor_formatter=NullFormatter())
    ax.legend(**LEGEND)
    return ax


def _largest(catalogue: xr.DataArray, count: int, usual: xr.DataArray) -> xr.DataArray:
    """The events of different spells with the highest means, where a gap counts as `usual`."""
    mean = catalogue.fillna(usual).mean("site").values
    order = np.argsort(mean if of_minima(catalogue) else -mean)
    firsts = np.sort(np.unique(catalogue["spell"].values[order], return_index=True)[1])
    return catalogue.isel(event=order[firsts[:count]])


def largest_events(
    events: EventFit,
    count: int = 3,
    *,
    sites: Sites = None,
    random_seed: Seed = None,
    ax: Axes | None = None,
) -> Axes:
    """Maps of the record's largest events, above those of a simulated record of the same length.

    Events are ranked by their mean over the sites. The two rows should look alike in kind.

    Parameters
    ----------
    events : EventFit
        With coordinates.
    count : int
        The maps in each row, at most 6.
    sites : list of str, optional
        All by default; of several variables, the first one's.
    random_seed : int or numpy.random.Generator, optional
        For the simulated record.
    ax : Axes, optional
        The maps are drawn inside it; a new figure by default.

    Returns
    -------
    Axes
        The frame. The maps are its `child_axes`.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> storms = msp.fit_events(msp.fit_margins(msp.demo_blocks(), xi="1"))
    >>> ax = msp.plots.largest_events(storms, 2, random_seed=1)
    """
    network = state_of_events(events).network
    if whole("count", count) > 6:
        raise InputError(f"count can be at most 6; got {count}.")
    chosen = network.indices(next(iter(network.fits)) if network.named and sites is None else sites)
    names = list(network.columns.index[chosen])
    if len(network.fits_of(names)) > 1:
        raise InputError("A map shows one variable. Name it, or some of its sites, with sites=.")
    simulated = simulate(events, sites=names, random_seed=random_seed)
    observed = events.observed.isel(site=chosen).assign_attrs(simulated.attrs)
    east, north = map_places(observed.isel(event=0))
    rows = [_largest(one, count, simulated.mean("event")) for one in (observed, simulated)]
    every = np.concatenate([row.values.ravel() for row in rows])
    norm, degrees = Normalize(np.nanmin(every), np.nanmax(every)), "lat" in observed.coords
    look: dict[str, Any] = {
        "cmap": colours_for(simulated.attrs),
        "norm": norm,
        "ec": INK,
        "lw": 0.4,
        "zorder": 2,
    }
    ax, width = axes_for(ax, (2.5 * count + 1, 5.6)), 0.88 / count
    ax.set_axis_off()
    for row, bottom in zip(rows, (0.5, 0.0), strict=True):
        for k, values in enumerate(row.values):
            panel = ax.inset_axes((k * width, bottom, 0.96 * width, 0.43), xticks=[], yticks=[])
            drawn = panel.scatter(east, north, np.clip(1800 / len(east), 6, 60), values, **look)
            panel.plot(east[np.isnan(values)], north[np.isnan(values)], "x", color=GREY, ms=3)
            panel.margins(0.08)
            stretch = 1 / np.cos(np.radians(np.nanmean(north))) if degrees else 1
            panel.set_aspect(stretch, adjustable="datalim")
            if degrees:
                add_geography(panel, np.column_stack([east, north]))
            when = str(row["time"].values[k])[:10] if "time" in row.coords else "Simulated"
            panel.set_title(f"{when}: mean {np.nanmean(values):.3g}", fontsize="small")
    label = with_units(
        simulated.attrs["variable"].capitalize() or "Value", simulated.attrs["units"]
    )
    ax.figure.colorbar(drawn, cax=ax.inset_axes((0.9, 0.1, 0.025, 0.73)), label=label)
    return ax
