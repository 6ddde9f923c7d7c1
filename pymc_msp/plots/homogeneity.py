"""The L-moment ratio diagram."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..checks.l_moments import DISTRIBUTIONS, kurtosis_of
from ..errors import InputError
from .canvas import BLUE, GREY, INK, LEGEND, RED, axes_for, plain, require

_LINES = "--", "-", "-.", ":", (0, (8, 3))
_LABELS = {"l_kurtosis": "L-kurtosis", "l_cv": "L-CV"}
_MOST_NAMED = 8


def l_moments(result: xr.Dataset, y: str = "l_kurtosis", *, ax: Axes | None = None) -> Axes:
    """The sites' L-moment ratios and their regional mean, with discordant sites named.

    Parameters
    ----------
    result : Dataset
        From `checks.homogeneity`.
    y : {"l_kurtosis", "l_cv"}
        What is drawn against L-skewness. The first has the curves of five distributions, and the
        second shows the scatter that H measures.
    ax : Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> ax = msp.plots.l_moments(msp.checks.homogeneity(msp.demo_blocks(), n=50))
    """
    require(result, ["discordancy"], "homogeneity")
    if y not in _LABELS:
        raise InputError(f"y must be 'l_kurtosis' or 'l_cv'; got {y!r}.")
    ax, (variation, skewness, kurtosis) = axes_for(ax, (7, 4)), result.attrs["regional"]
    ax.plot(result["l_skewness"], result[y], "o", color=GREY, mec=INK, mew=0.5, ms=4, label="Sites")
    middle = variation if y == "l_cv" else kurtosis
    ax.plot(skewness, middle, "P", color=RED, mec="white", ms=12, label="Regional mean", zorder=4)
    odd = result.isel(site=result["discordant"].values).sortby("discordancy", ascending=False)
    if odd.sizes["site"]:
        ax.plot(odd["l_skewness"], odd[y], "o", mfc="none", mec=RED, ms=11, label="Discordant")
    for site in odd["site"].values[:_MOST_NAMED]:
        point = float(odd["l_skewness"].loc[site]), float(odd[y].loc[site])
        ax.annotate(plain(str(site)), point, (7, 5), textcoords="offset points", fontsize="small")
    ax.margins(0.12)
    if y == "l_kurtosis":
        grid = np.linspace(*ax.set_xlim(ax.get_xlim()), 100)
        for (name, (words, *_)), dashes in zip(DISTRIBUTIONS.items(), _LINES, strict=True):
            colour, label = INK if name == "gev" else BLUE, words[0].upper() + words[1:]
            ax.plot(grid, kurtosis_of(name, grid), ls=dashes, color=colour, lw=1, label=label)
    ax.set(xlabel="L-skewness", ylabel=_LABELS[y])
    title = f"H = {float(result['H'][0]):.1f}"
    if np.isfinite(shared := float(result["H_dependent"][0])):
        title += f"; {shared:.1f} allowing for shared storms"
    ax.set_title(title, loc="left", fontsize="medium")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), **LEGEND)
    return ax
