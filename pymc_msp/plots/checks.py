"""Plots of the checks of a fit."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from ..checks.margins import least_rejected
from .canvas import (
    BAND,
    BLUE,
    GREY,
    INK,
    LEGEND,
    OUTER_BAND,
    RED,
    axes_for,
    chosen,
    plain,
    require,
    with_units,
)
from .joint import draw_river_pairs

_MOST_DOTS = 20_000


def ks_test(result: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The sites' p-values in order, beside those due to chance and the line of rejection.

    Parameters
    ----------
    result : DataFrame
        From `checks.ks_test`.
    ax : Axes, optional
        The axes to draw on.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks(), mu="(1 + soi | site)")
    >>> ax = msp.plots.ks_test(msp.checks.ks_test(fit, sites=["SIM01", "SIM02"], random_seed=1))
    """
    require(result, ["p_value", "rejected"], "ks_test")
    ax, ordered, alpha = axes_for(ax), result.sort_values("p_value"), result.attrs.get("alpha")
    rank = np.arange(1, len(ordered) + 1)
    ax.plot(rank, rank / (len(rank) + 1), color=GREY, label="Expected under the model")
    if alpha:
        limit = rank * least_rejected(len(rank), alpha)
        ax.plot(rank, limit, "--", color=INK, lw=1, label=f"False discovery rate {100 * alpha:g}%")
    p, rejected = ordered["p_value"].to_numpy(), ordered["rejected"].to_numpy()
    ax.plot(rank[~rejected], p[~rejected], "o", mfc="white", mec=BLUE, ms=5, label="Not rejected")
    if rejected.any():
        ax.plot(rank[rejected], p[rejected], "X", color=RED, ms=7, label="Rejected")
    ax.set(yscale="log", xlabel="Sites, in order of p-value", ylabel="Kolmogorov–Smirnov p-value")
    ax.locator_params(axis="x", integer=True)
    ax.legend(**LEGEND)
    return ax


def exceedance_counts(result: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Observed over expected exceedances of each fitted return level.

    Parameters
    ----------
    result : DataFrame
        From `checks.exceedance_counts`.
    ax : Axes, optional
        The axes to draw on.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> counts = msp.checks.exceedance_counts(msp.fit_margins(msp.demo_blocks()))
    >>> ax = msp.plots.exceedance_counts(counts)
    """
    require(result, ["ratio", "se", "expected"], "exceedance_counts")
    ax, period, reach = axes_for(ax), result.index, 2 * result["se"] / result["expected"]
    ax.axhline(1, color=GREY, label="As expected")
    bars = [np.minimum(reach, result["ratio"]), reach]
    ax.errorbar(period, result["ratio"], bars, fmt="o", color=BLUE, label="± 2 standard errors")
    ax.set(xscale="log", xlabel="Return period (years)", ylabel="Observed / expected exceedances")
    ax.set_xticks(period, [f"{p:g}" for p in period])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.legend(loc="upper left", **LEGEND)
    return ax


def extremal_coefficients(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Pairs and distance classes against distance, with the fitted curve.

    Where the fit depends on direction or elevation too, its mean in each class is drawn.

    Parameters
    ----------
    result : Dataset
        From `checks.extremal_coefficients`.
    ax : Axes, optional
        The axes to draw on.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> pairs = msp.checks.extremal_coefficients(msp.fit_margins(msp.demo_blocks()))
    >>> ax = msp.plots.extremal_coefficients(pairs)
    """
    require(result, ["bin_estimate"], "extremal_coefficients")
    ax = axes_for(ax)
    step = -(-result.sizes["pair"] // _MOST_DOTS)
    pairs = result.isel(pair=np.argsort(result["distance"].values)[::step])
    label = "Pairs of sites" if step == 1 else f"One pair in {step}"
    ax.plot(pairs["distance"], pairs["estimate"], ".", color=GREY, ms=3, label=label, zorder=1)
    ax.axhline(2, color=INK, ls=":", lw=1, label="Independence")
    river = "bin_connected" in result
    if river:
        draw_river_pairs(result, ax)
    elif "fitted" in result:
        if (np.diff(pairs["fitted"]) > -1e-9).all():
            ax.plot(pairs["distance"], pairs["fitted"], color=RED, lw=2, label="Fitted")
        else:
            curve = result["bin_distance"], result["bin_fitted"]
            ax.plot(*curve, "s-", color=RED, ms=3, label="Fitted, mean of each class")
    classes = result["bin_distance"], result["bin_estimate"], 1.96 * result["bin_se"]
    if not river:
        ax.errorbar(
            *classes, fmt="o", color=INK, ms=4, lw=1, label="Distance classes, 95% interval"
        )
    method = {"cfg": "CFG", "madogram": "F-madogram"}[result.attrs["method"]]
    ax.set_xlabel(with_units("Distance", result.attrs["distance_units"]))
    ax.set_ylabel(f"Extremal coefficient, by {method}")
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=min(1, float(pairs["estimate"].min())))
    ax.legend(loc="upper center" if river else "lower right", ncols=2 if river else 1, **LEGEND)
    if river:
        ax.set_ylim(top=ax.get_ylim()[1] + 0.25)
    return ax


def group_maxima(result: xr.Dataset, group: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The quantile plot of one group's maxima, with pointwise and simultaneous bands.

    Parameters
    ----------
    result : Dataset
        From `checks.group_maxima`.
    group : str, optional
        The default is the group that fits worst.
    ax : Axes, optional
        The axes to draw on.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_dependence(msp.fit_margins(msp.demo_blocks()), msp.BrownResnick())
    >>> ax = msp.plots.group_maxima(msp.checks.group_maxima(fit, refit=False), "north")
    """
    require(result, ["simultaneous_lower"], "group_maxima")
    group = result["p_value"].idxmin().item() if group is None else group
    one, level = chosen(result, "group", group), f"{100 * result.attrs['level']:g}%"
    ax, x, observed = axes_for(ax, (4.5, 4.5)), one["expected"].values, one["observed"].values
    low, high = one["simultaneous_lower"].values, one["simultaneous_upper"].values
    ax.fill_between(x, low, high, fc=OUTER_BAND, ec=GREY, lw=0.6, label=f"Simultaneous {level}")
    ax.fill_between(x, one["lower"], one["upper"], color=BAND, lw=0, label=f"Pointwise {level}")
    ax.plot(x, x, color=BLUE, lw=1)
    outside = (observed < low) | (observed > high)
    ax.plot(x[~outside], observed[~outside], "o", color=INK, ms=3)
    if outside.any():
        ax.plot(x[outside], observed[outside], "X", color=RED, ms=6, label="Outside both")
    ax.set(xlabel="Model quantile (log unit Fréchet)", ylabel="Observed (log unit Fréchet)")
    ax.set_title(f"{plain(group)}: {int(one['member'].sum())} sites, p = {one['p_value']:.2g}")
    ax.legend(loc="upper left", **LEGEND)
    return ax
