"""Plots of return levels and joint risk."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from scipy.stats import binom

from ..arrays import Seed
from ..compat import Draws
from ..data.covariates import formula_variable
from ..data.tails import of_minima, sign_of
from ..data.titles import site_titles
from ..errors import InputError, listing
from ..fits.fit import Fit, state_of
from ..fits.lookup import site_indices
from ..likelihoods.marginal import Marginal
from ..prediction.margins import Scenario
from ..risk import labels
from ..risk.extent import Extent, either_name, sites_needed
from ..risk.intervals import interval
from ..risk.joint import MOST_NOISE
from ..risk.levels import joint_return_level
from ..risk.places import Places, places_of
from .canvas import BAND, BLUE, GREY, INK, LEGEND, RED, axes_for, plain, with_units
from .history import draw_history
from .lettering import letter

_LINES = ("-", "--", ":", "-.")
_CURVE_POINTS = 25
_LEVELS = {"own": ", levels moving with each draw", "fixed": ", levels fixed"}


def _require(result: Any, dims: set[str], source: str) -> None:
    if not isinstance(result, xr.DataArray) or not dims <= set(result.dims):
        raise InputError(f"This plot takes the result of {source}; got a {type(result).__name__}.")
    others = [dim for dim in result.dims if dim not in {*dims, *labels.DRAW_DIMS}]
    if others:
        raise InputError(f"Choose one value of {listing(others)} with .sel(...).")


def _scenario(result: xr.DataArray) -> str:
    """The scalar coordinates in words."""
    values = {name: c.item() for name, c in result.coords.items() if not c.ndim}
    shown = {n: f"{v:.4g}" if isinstance(v, float) else v for n, v in values.items()}
    return plain(", ".join(f"{n} = {v}" for n, v in shown.items() if n != "period"))


def _plain_log_ticks(axis: Any, subs: Sequence[float]) -> None:
    axis.set_major_locator(LogLocator(subs=subs))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def _observed(places: Places, law: Marginal | None, needed: int) -> np.ndarray:
    """The level that `needed` sites reached in each complete block, most extreme first.

    With `law`, each maximum keeps its place in its own block's law, and moves to this one.
    """
    fit = places.fit
    columns = site_indices(fit, places.names)
    values = fit.blocks["maxima"].values[:, columns]
    if law is not None:
        z = fit.frechet.values[:, columns]
        # A maximum outside the fitted support cannot be moved, but must be seen.
        values = np.where(np.isnan(z), values, law.from_frechet(z))
    if "zero" in fit.blocks:
        values = np.where(fit.blocks["zero"].values[:, columns], 0.0, values)
    values = values[np.isfinite(values).all(1)]
    return sign_of(fit.blocks) * np.sort(np.sort(values, axis=1)[:, -needed])[::-1]


def return_level_curve(
    fit: Fit | Any,
    sites: str | Sequence[str] | None = None,
    at: Scenario | None = None,
    draws: Draws | None = None,
    *,
    extent: Extent = "all",
    max_period: float = 200,
    random_seed: Seed = None,
    ax: Axes | None = None,
    event: Extent | None = None,
) -> Axes:
    """Return level against period, with a 95% band if there are draws, and the observed maxima.

    With one scenario, each maximum is moved to it from its own block's covariates, so that the
    points should follow the curve. With several, the maxima are shown as they were.

    Parameters
    ----------
    sites : str or list of str, optional
        One site, or several for their joint return level; all by default.
    fit, at, draws, extent, random_seed, event
        As for `joint_return_level`. Each scenario has a curve.
    max_period : float
        Where the curve ends.
    ax : Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks(), mu="(1 + soi | site)")
    >>> ax = msp.plots.return_level_curve(fit, "SIM01", {"soi": -1}, fit.normal_draws(500))
    """
    places, longest = places_of(fit, sites), labels.as_periods(max_period)
    names, extent = places.names, either_name(extent, event)
    if longest.ndim or longest <= 2:
        raise InputError(f"max_period must be one number above 2; got {max_period!r}.")
    periods = 1 + np.geomspace(0.02, float(longest) - 1, _CURVE_POINTS)
    found = joint_return_level(
        fit, names, periods, at, draws, extent=extent, random_seed=random_seed
    )
    lines = found.to_dataset(name="median") if draws is None else interval(found)
    dims = [dim for dim in lines["median"].dims if dim != "period"]
    cases = list(np.ndindex(*(lines.sizes[dim] for dim in dims)))

    ax = axes_for(ax)
    for case, style, colour in zip(cases, cycle(_LINES), cycle((BLUE, RED, INK))):
        line = lines.isel(dict(zip(dims, case, strict=True)))
        name = _scenario(line["median"])
        if draws is not None:
            band: dict[str, Any] = {"label": "95% interval"} if case == cases[0] else {}
            ax.fill_between(periods, line["lower"], line["upper"], fc=colour, alpha=0.15, **band)
            if len(cases) > 1:
                ax.plot(
                    periods, line["lower"], style, periods, line["upper"], style, c=colour, lw=0.6
                )
        middle = "Estimate" if draws is None else "Median"
        ax.plot(periods, line["median"], style, color=colour, label=f"{middle}, {name}".strip(", "))

    blocks, needed = places.fit.blocks, sites_needed(extent, places) or 1
    # Maxima of one season say nothing of whether several sites passed a level in one event.
    if places.within == "season" or needed == 1:
        variables = state_of(places.fit).margin_model.design.variables
        moved = len(cases) == 1 and any(
            "block" in formula_variable(blocks, name).dims for name in variables
        )
        law = None
        if moved:
            # The fit's own transform is by the GEV, whatever its tail.
            law = places.law(places.margins(at, None, None))
            law = replace(law, open_from=None, zero=None).reshape(-1)
        observed = _observed(places, law, needed)
        # Gringorten's plotting positions are nearly unbiased for a GEV.
        spacing = (len(observed) + 0.12) / (np.arange(len(observed)) + 0.56)
        if len(names) == 1:
            spacing = draw_history(ax, places.fit, names[0], observed, law)
        label = "Observed, moved to this scenario" if moved else "Observed"
        ax.plot(spacing, observed, "o", ms=4, mfc="white", mec=INK, mew=0.8, label=label)

    verb = "fall below" if of_minima(found) else "exceed"
    many = extent.capitalize() if isinstance(extent, str) else f"At least {extent}"
    titles = [f"{many} of {len(names)} sites {verb}"]
    if len(names) <= 2:
        numbers = [f"Site {place + 1}" for place in site_indices(places.fit, names)]
        joined = (" and " if needed == 2 else " or ").join
        titles = [joined(site_titles(blocks)[names]), joined(names), joined(numbers)]
    if places.within == "event" and needed > 1:
        titles = [f"{title}, in one event" for title in titles]
    ax.set(xscale="log", xlabel="Return period (years)")
    ax.set_ylabel(with_units("Return level", found.attrs["units"]))
    letter(ax.set_title("", loc="left", fontsize="medium", wrap=True), *titles)
    _plain_log_ticks(ax.xaxis, (1, 2, 5))
    ax.legend(**LEGEND)
    return ax


def return_level_contours(
    result: xr.DataArray,
    *,
    coverage: Sequence[float] = (0.5, 0.75, 0.9, 0.95),
    ax: Axes | None = None,
) -> Axes:
    """The paper's figure 3. Draw a second fit's contours on the same axes to compare them.

    Parameters
    ----------
    result : DataArray
        From `return_level_contours`.
    coverage : list of float
        The probability inside each contour, at most 0.99.
    ax : Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_dependence(msp.fit_margins(msp.demo_blocks()), msp.BrownResnick())
    >>> regions = msp.return_level_contours(fit, ["SIM01", "SIM02"], 50, random_seed=1)
    >>> ax = msp.plots.return_level_contours(regions)
    """
    _require(result, {"first", "second"}, "return_level_contours")
    levels = np.unique(coverage)
    if not (levels.size and levels.dtype.kind == "f" and 0 < levels[0] <= levels[-1] <= 0.99):
        raise InputError(f"coverage must be probabilities up to 0.99; got {coverage!r}.")
    ax, x, y = axes_for(ax, (5, 4.6)), result["first"], result["second"]
    earlier = sum(c.get_gid() == "coverage" for c in ax.collections)
    look: dict[str, Any] = {
        "colors": (BLUE, RED, INK)[earlier % 3],
        "linestyles": _LINES[earlier % 4],
    }
    drawn = ax.contour(x, y, result.transpose("second", "first"), levels, linewidths=1.2, **look)
    drawn.set_gid("coverage")
    ax.set(xscale=result.attrs["scale"], yscale=result.attrs["scale"])
    what = "Lowest" if of_minima(result) else "Highest"
    for axis, values in ((ax.xaxis, x), (ax.yaxis, y)):
        site, units = values.attrs["site"], values.attrs["units"]
        places = values.attrs.get("name", site), site, f"the {values.name} site"
        words = f"{what} in {result['period'].item():g} years at"
        ending = f" ({units})" if units else ""
        letter(axis.label, *(f"{words} {place}{ending}" for place in places))
        if result.attrs["scale"] == "log":
            _plain_log_ticks(axis, (1, 1.5, 2, 3, 5, 7))
    ax.clabel(drawn, fmt=lambda p: f"{100 * p:g}%", fontsize="small")
    ax.set_title(_scenario(result), loc="left", fontsize="medium")
    return ax


def sites_exceeding(result: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """The chance that so many sites exceed, beside that for independent sites.

    Parameters
    ----------
    result : DataArray
        From `exceedance_count`, for one period or set of levels. With draws it gets a 95% band,
        and without, bars of two Monte Carlo errors.
    ax : Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_dependence(msp.fit_margins(msp.demo_blocks()), msp.BrownResnick())
    >>> ax = msp.plots.sites_exceeding(msp.exceedance_count(fit, 50, simulations=5000))
    """
    _require(result, {"count"}, "exceedance_count")
    ax, counts, middle = axes_for(ax), result["count"].values, result
    at_least = result.attrs["at_least"]
    if "draw" in result.dims:
        ends = interval(result)
        middle, noisy = ends["median"], result.attrs.get("mc_share", 0) > MOST_NOISE
        label = "95% interval" + _LEVELS.get(result.attrs.get("levels", ""), "")
        if noisy:
            label += ", with Monte Carlo noise"
        ax.fill_between(counts, ends["lower"], ends["upper"], color=BAND, lw=0, label=label)
    elif "mc_error" in result.coords:
        ax.errorbar(counts, result, 2 * result["mc_error"], fmt="none", ecolor=GREY)
    ax.plot(counts, middle, "o-", color=BLUE, ms=3.5, label="Fitted dependence")
    ax.set_yscale("log")
    what = "their levels"
    if "period" in result.coords:
        what = f"their own {result['period'].item():g}-year level"
    if result.attrs.get("within") == "event":
        what += ", in one event"
    elif "period" in result.coords:
        period, bottom = result["period"].item(), ax.get_ylim()[0]
        law = binom(len(result.attrs["sites"]), 1 / period)
        alone = law.sf(counts - 1) if at_least else law.pmf(counts)
        ax.plot(counts, alone, "s--", color=INK, ms=3, lw=1, label="If sites were independent")
        ax.set_ylim(bottom, min(1.5 * max(alone.max(), float(middle.max())), 1.05))
    side = "below" if of_minima(result) else "above"
    ax.set_xlabel(f"Number of sites {side} {what}")
    ax.set_ylabel(f"Yearly probability of {'at least' if at_least else 'exactly'} so many")
    ax.locator_params(axis="x", integer=True)
    ax.legend(**LEGEND)
    return ax
