"""The plot of a validation."""

from __future__ import annotations

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from ..errors import InputError
from ..fits.scores import is_validation
from .canvas import BAND, BLUE, GREY, INK, LEGEND, RED, axes_for

_UNSEEN = {"later": "Later years", "block": "Years left out", "site": "Sites left out"}


def validation(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """How often each predictive level was passed in unseen data, beside what chance allows.

    Parameters
    ----------
    result : Dataset
        From `validate`.
    ax : Axes, optional
        The axes to draw on.

    Returns
    -------
    Axes
        Each mark has its count beside it. Above the band, the levels were too mild.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks(), xi="1")
    >>> ax = msp.plots.validation(msp.validate(fit, train=45, random_seed=1))
    """
    if not is_validation(result):
        raise InputError(f"This plot takes the result of validate; got a {type(result).__name__}.")
    ax, period, ratio = axes_for(ax), result["period"].values, result["ratio"].values
    lower, upper = (result[end].values / result["expected"].values for end in ("lower", "upper"))
    ax.fill_between(period, lower, upper, color=BAND, lw=0, label="What chance allows (95%)")
    ax.axhline(1, color=GREY, label="As predicted")
    outside = (ratio < lower) | (ratio > upper)
    ax.plot(period[~outside], ratio[~outside], "o", color=BLUE, label="Seen", clip_on=False)
    if outside.any():
        marks, label = (period[outside], ratio[outside]), "Seen, outside the band"
        ax.plot(*marks, "X", color=RED, ms=8, clip_on=False, label=label)
    for x, y, count in zip(period, ratio, result["observed"].values, strict=True):
        ax.annotate(
            f"{count:d}", (x, y), (0, 7), textcoords="offset points", ha="center", color=INK
        )
    ax.set(xscale="log", xlabel="Return period (years)", ylabel="Times passed, over expected")
    ax.set_ylim(0, 1.25 * max(upper.max(), ratio.max(), 1.2))
    ax.set_xticks(period, [f"{p:g}" for p in period])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set_title(f"{_UNSEEN[result.attrs['by']]}: {result.attrs['predicted']:,} predictions")
    ax.legend(loc="upper left", **LEGEND)
    return ax
