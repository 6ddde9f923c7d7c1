"""Plots that help to choose a threshold."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from ..checks.inputs import daily_blocks
from ..checks.suggestion import Suggestion
from ..data.exceedances import select_exceedances
from ..data.tails import sign_of
from ..data.thresholds import Threshold, as_threshold
from ..data.titles import site_titles
from ..errors import InputError
from ..estimation.agreement import WIDEST_GAP
from ..fits.fit import Fit
from .canvas import (
    BLUE,
    GREY,
    INK,
    LEGEND,
    OUTER_BAND,
    RED,
    axes_for,
    band,
    chosen,
    coefficient_label,
    plain,
    require,
    with_units,
)

_MOST_LINES, _MOST_NAMED = 100, 20


def _site_lines(ax: Axes, x: np.ndarray, y: np.ndarray) -> None:
    step = -(-y.shape[1] // _MOST_LINES)
    lines = ax.plot(x[:, ::step], y[:, ::step], color=GREY, lw=0.6, alpha=0.7, zorder=0.5)
    lines[0].set_label("Sites" if step == 1 else f"One site in {step}")


def stability(
    result: xr.Dataset,
    parameter: str | None = None,
    *,
    site: str | None = None,
    suggestion: Suggestion | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A coefficient against the threshold, for the network or for one site.

    Parameters
    ----------
    result : Dataset
        From `checks.stability`.
    parameter : str, optional
        The default is the shape, "xi_Intercept".
    site : str, optional
        One site, in place of the whole network.
    suggestion : optional
        From `checks.suggest_threshold`, to be marked.
    ax : Axes, optional
        The axes to draw on.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> ax = msp.plots.stability(msp.checks.stability(msp.demo_blocks()), site="SIM01")
    """
    require(result, ["network"], "stability")
    names = result["parameter"].values.tolist()
    parameter = parameter or ("xi_Intercept" if "xi_Intercept" in names else names[-1])
    one, q = chosen(result, "parameter", parameter), result["quantile"].values
    one = one if site is None else chosen(one, "site", site)
    ax = axes_for(ax)
    if site is None:
        _site_lines(ax, np.tile(q[:, None], one.sizes["site"]), one["estimate"].values)
        band(ax, q, one["network"], one["network_se"], "Mean over sites")
    else:
        band(ax, q, one["estimate"], one["se"], site)
    if suggestion is not None:
        ax.axvline(suggestion.threshold.q, color=RED, ls="--", label="Suggested")
    ax.set(xscale="logit", xlabel="Threshold, as a quantile of the days")
    ax.set_ylabel(coefficient_label(parameter, result.attrs.get("units", "")))
    ticks = q[:: -(-len(q) // 8)]
    ax.set_xticks(ticks, [f"{tick:.4g}" for tick in ticks], fontsize="small")
    ax.xaxis.set_minor_locator(NullLocator())
    ax.legend(ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1), columnspacing=1, **LEGEND)
    return ax


def mean_excess(result: xr.Dataset, *, site: str | None = None, ax: Axes | None = None) -> Axes:
    """The mean excess against the threshold: a line for each site, or one site with its interval.

    Parameters
    ----------
    result : Dataset
        From `checks.mean_excess`.
    site : str, optional
        One site, in place of the whole network.
    ax : Axes, optional
        The axes to draw on.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> ax = msp.plots.mean_excess(msp.checks.mean_excess(msp.demo_blocks()), site="SIM01")
    """
    require(result, ["mean_excess"], "mean_excess")
    result, units = result if site is None else chosen(result, "site", site), result.attrs["units"]
    ax = axes_for(ax)
    if site is None:
        _site_lines(ax, result["threshold"].values, result["mean_excess"].values)
        mean = result.dropna("site").mean("site")
        ax.plot(mean["threshold"], mean["mean_excess"], color=INK, lw=2, label="Mean over sites")
    else:
        band(ax, result["threshold"], result["mean_excess"], result["se"], site)
    ax.set(xlabel=with_units("Threshold", units), ylabel=with_units("Mean excess", units))
    ax.legend(**LEGEND)
    return ax


def extremal_index(result: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Both estimates of each site's extremal index.

    Parameters
    ----------
    result : DataFrame
        From `checks.extremal_index`.
    ax : Axes, optional
        The axes to draw on.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> ax = msp.plots.extremal_index(msp.checks.extremal_index(msp.demo_blocks()))
    """
    require(result, ["runs", "intervals"], "extremal_index")
    ax, ordered = axes_for(ax), result.sort_values("runs")
    rank, reach = np.arange(1, len(ordered) + 1), 1.96 * ordered["runs_se"]
    ax.axhline(1, color=GREY, label="No clustering")
    bars = [reach, np.minimum(reach, 1 - ordered["runs"])]
    ax.errorbar(rank, ordered["runs"], bars, fmt="o", color=BLUE, ms=4, label="Runs, 95% interval")
    ax.plot(rank, ordered["intervals"], "^", mfc="white", mec=INK, ms=5, label="Intervals method")
    if len(rank) <= _MOST_NAMED:
        ax.set_xticks(rank, map(plain, ordered.index), rotation=90, fontsize="small")
    ax.set(xlabel="Sites, in order of the runs estimate", ylabel="Extremal index", ylim=(0, 1.05))
    ax.legend(loc="lower right", **LEGEND)
    return ax


def exceedances(
    blocks: xr.Dataset,
    threshold: Threshold | float,
    site: str,
    *,
    against: str = "block",
    ax: Axes | None = None,
) -> Axes:
    """One site's threshold and the days beyond it, against time or a covariate.

    Parameters
    ----------
    blocks : Dataset
        From `make_blocks`.
    threshold : float, Quantile, Level or Largest
        Any rule, such as the result of `checks.regression_threshold`.
    site : str
        The site to draw.
    against : str
        "block", or the name of a covariate that changes between blocks.
    ax : Axes, optional
        The axes to draw on.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> blocks = msp.demo_blocks()
    >>> level = msp.checks.regression_threshold(blocks, "(1 + soi | site)")
    >>> ax = msp.plots.exceedances(blocks, level, "SIM01", against="soi")
    """
    blocks = daily_blocks(blocks)
    one, data = chosen(blocks, "site", site), select_exceedances(blocks, as_threshold(threshold))
    if against not in one.variables or one[against].dims != ("block",):
        raise InputError(f"against must be 'block' or a covariate over blocks; got {against!r}.")
    if data.days > 1:
        raise InputError("This plot takes a threshold that is constant within each block.")
    s, x, sign = blocks.get_index("site").get_loc(site), one[against].values, sign_of(blocks)
    ax, order = axes_for(ax), np.argsort(x)
    order = order[np.isfinite(data.level[order, s])]
    days = np.repeat(x, data.count[:, s]), sign * data.values[data.value_sites() == s]
    ax.plot(*days, "o", mfc="none", mec=BLUE, ms=4, label="Exceedances")
    ax.plot(x[order], sign * data.level[order, s], color=INK, label="Threshold")
    variable = blocks.attrs.get("variable") or "Daily value"
    title = plain(site_titles(blocks)[site])
    ax.set(xlabel="Year" if against == "block" else plain(against), title=title)
    ax.set_ylabel(with_units(variable, blocks.attrs.get("units")))
    ax.legend(**LEGEND)
    return ax


def threshold_choice(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The rules that `threshold="auto"` tried: how well each agrees with the block maxima.

    Parameters
    ----------
    fit : Fit
        Fitted with `threshold="auto"`.
    ax : Axes, optional
        The axes to draw on.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> ax = msp.plots.threshold_choice(msp.fit_margins(msp.demo_blocks(), threshold="auto"))
    """
    if not isinstance(fit, Fit):
        raise InputError(f"This plot takes a fit; got a {type(fit).__name__}.")
    table, ax = fit.threshold_choice, axes_for(ax, (6.5, 4))
    row, middle = np.arange(len(table)), 0.5 + table["gap"].to_numpy()
    ax.axvspan(0.5 - WIDEST_GAP, 0.5 + WIDEST_GAP, color=OUTER_BAND, lw=0, label="Close enough")
    ax.axvline(0.5, color=GREY, lw=0.8)
    taken, agrees = table["chosen"].to_numpy(), (table["agrees"] & table["converged"]).to_numpy()
    close = np.abs(middle - 0.5) <= WIDEST_GAP
    for shown, marker, colour, label in (
        (~close & ~taken, "X", RED, "Disagrees"),
        (close & ~agrees & ~taken, "v", RED, "Its tail disagrees"),
        (agrees & ~taken, "o", "white", "Agrees"),
        (taken, "D", BLUE, "Chosen"),
    ):
        if shown.any():
            ax.plot(middle[shown], row[shown], marker, mfc=colour, mec=INK, mew=0.7, label=label)
    ax.set_yticks(row, table["words"], fontsize="small")
    shapes = ax.secondary_yaxis("right")
    texts = [
        f"ξ = {xi:.2f}".replace("-", "−") if np.isfinite(xi) else "no fit" for xi in table["xi"]
    ]
    shapes.set_yticks(row, texts, fontsize="small")
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.margins(x=0.1)
    ax.locator_params(axis="x", nbins=5)
    ax.set_xlabel(
        "Mean probability of the yearly extremes\n(below 0.5, the fitted levels are too severe)"
    )
    ax.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), columnspacing=1, **LEGEND)
    return ax
