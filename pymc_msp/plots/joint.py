"""Plots of how sites' rare maxima go together."""

from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ..fits.fit import Fit
from ..prediction.points import Points
from ..risk.concurrence import concurrence_probability
from .canvas import BAND, BLUE, GREY, INK, LEGEND, RED, axes_for, chosen, plain, require, with_units
from .maps import site_map


def _shown(result: xr.Dataset) -> xr.Dataset:
    return result.dropna("period", subset=["observed"], how="all")


def joint_exceedances(
    result: xr.Dataset, period: float | None = None, *, ax: Axes | None = None
) -> Axes:
    """Observed over expected joint exceedances by distance, with the model's band around each.

    Parameters
    ----------
    result : Dataset
        From `checks.joint_exceedances`.
    period : float, optional
        All of them by default.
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
    >>> ax = msp.plots.joint_exceedances(msp.checks.joint_exceedances(fit, n=99))
    """
    require(result, ["sites_passed"], "joint_exceedances")
    result, ax = _shown(result), axes_for(ax)
    periods = result["period"].values.tolist() if period is None else [period]
    place, width = np.arange(result.sizes["bin"]), 0.7 / max(len(periods), 2)
    ax.axhline(1, color=GREY, lw=1, zorder=1.5)
    band: str | None = f"{100 * result.attrs['level']:g}% of simulated records"
    for k, (years, marker) in enumerate(zip(periods, cycle("osD^v"))):
        one, x = chosen(result, "period", years), place + width * (k - (len(periods) - 1) / 2)
        expected = one["expected"].where(one["expected"] > 0)
        seen, low, high = (one[name] / expected for name in ("observed", "lower", "upper"))
        ax.bar(x, high - low, 0.8 * width, low, color=BAND, label=band)
        ax.plot(x, seen, marker, color=INK, ms=5, label=f"{years:g}-year levels")
        outside, band = ((seen < low - 1e-9) | (seen > high + 1e-9)).values, None
        ax.plot(x[outside], seen[outside], "o", mfc="none", mec=RED, ms=12)
    ends = [float(f"{far:.3g}") for far in result["bin_farthest"].values]
    classes = zip(ends, result["bin_pairs"].values, strict=True)
    ax.set_xticks(place, [f"to {far:,g}\n{pairs:,} pairs" for far, pairs in classes])
    ax.set_xlabel(with_units("Distance", result.attrs["distance_units"]))
    ax.set(ylabel="Joint exceedances: seen / expected", ylim=(0, 1.25 * ax.get_ylim()[1]))
    title = f"p = {float(result['p_value']):.2g}, with the extremal coefficients"
    ax.set_title(title, loc="left", fontsize="medium")
    ax.legend(loc="upper left", ncols=2, **LEGEND)
    return ax


def draw_river_pairs(result: xr.Dataset, ax: Axes) -> None:
    """The classes of `checks.extremal_coefficients`, connected by the flow and not."""
    kinds = (True, "o", INK, "-", "Connected"), (False, "^", BLUE, "--", "Not connected")
    for connected, marker, colour, dashes, label in kinds:
        own = result.isel(bin=(result["bin_connected"] == connected).values)
        if own.sizes["bin"]:
            x, y, bars = own["bin_distance"], own["bin_estimate"], 1.96 * own["bin_se"]
            ax.errorbar(
                x, y, bars, fmt=marker, c=colour, ms=4, lw=1, label=f"{label}, 95% interval"
            )
            if "bin_fitted" in own:
                ax.plot(x, own["bin_fitted"], dashes, color=RED, lw=2, label=f"{label}, fitted")


def sites_per_season(
    result: xr.Dataset, period: float | None = None, *, ax: Axes | None = None
) -> Axes:
    """How many sites passed their levels in each block, worst first, beside simulated records.

    Parameters
    ----------
    result : Dataset
        From `checks.joint_exceedances`.
    period : float, optional
        By default the one nearest to 10.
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
    >>> ax = msp.plots.sites_per_season(msp.checks.joint_exceedances(fit, n=99))
    """
    require(result, ["sites_passed"], "joint_exceedances")
    result = _shown(result)
    period = abs(result["period"] - 10).idxmin().item() if period is None else period
    one, ax = chosen(result, "period", period), axes_for(ax)
    one = one.isel(block=np.lexsort((one["sites_expected"], one["sites_passed"]))[::-1])
    rank, label = 1 + np.arange(one.sizes["block"]), f"{100 * result.attrs['level']:g}%"
    ends = one["sites_lower"].values, one["sites_upper"].values
    ax.fill_between(
        rank, ends[0], ends[1], step="mid", color=BAND, lw=0, label=f"{label} of simulated records"
    )
    ax.plot(rank, one["sites_expected"], color=BLUE, lw=1, label="Expected")
    ax.plot(rank, one["sites_passed"], "o", color=INK, ms=3.5, label="Observed")
    worst = ", ".join(str(block) for block in one["block"].values[:3])
    ax.set_title(plain(f"Worst blocks: {worst}"), loc="left", fontsize="medium")
    ax.set(xlabel="Blocks, worst first", ylabel=f"Sites past their own {period:g}-year level")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(**LEGEND)
    return ax


def maxima_timing(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The share of two sites' maxima that fell within a few days, against distance.

    Parameters
    ----------
    result : Dataset
        From `checks.maxima_timing`.
    ax : Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> ax = msp.plots.maxima_timing(msp.checks.maxima_timing(msp.demo_blocks()))
    """
    require(result, ["together"], "maxima_timing")
    ax, x, days = axes_for(ax), result["bin_distance"], result.attrs["days"]
    bars = 1.96 * result["se"]
    ax.errorbar(x, result["together"], bars, fmt="o-", c=INK, ms=4, lw=1, label="All, 95% interval")
    rare = f"Both past their {result.attrs['period']:g}-year levels"
    ax.plot(x, result["together_when_rare"], "^", color=RED, ms=5, label=rare)
    ax.plot(x, result["by_chance"], "--", color=BLUE, lw=1, label="By chance")
    ax.set_xlabel(with_units("Distance", result.attrs["distance_units"]))
    ax.set_ylabel(f"Maxima at most {days} d apart" if days else "Maxima on the same day")
    ax.set(xlim=(0, None), ylim=(-0.02, 1.02))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), columnspacing=1, **LEGEND)
    return ax


def concurrence_map(
    fit: Fit, site: str, *, points: Points | None = None, ax: Axes | None = None
) -> Axes:
    """A map of the chance that one storm sets the maximum both at `site` and at each place.

    Parameters
    ----------
    fit, site, points
        As for `concurrence_probability`.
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
    >>> ax = msp.plots.concurrence_map(fit, "SIM01")
    """
    found = concurrence_probability(fit, site, points=points)
    return site_map(found, label=f"Chance of one storm with {found.attrs['origin']}", ax=ax)
