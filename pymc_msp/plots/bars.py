"""The bar chart of an attribution study."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..climate.evidence import ENDS
from ..compat import unpack_draws
from ..errors import InputError
from ..risk.intervals import interval
from .canvas import BLUE, GREY, INK, RED, axes_for, plain, with_units
from .climate import QUANTITIES, cut_axis

_COLOURS = {"observations": BLUE, "models": RED, "synthesis": "#5b2a86"}


def _rows(result: Any) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Each bar from the top, with its `group` and whether it is a `total`; and what they show."""
    try:
        if isinstance(result, pd.DataFrame):
            about, totals = result.attrs, result[ENDS]
            lines = pd.DataFrame(about["lines"]).set_index("line")
        else:
            groups = unpack_draws(result)
            about, lines = groups["posterior"].attrs, groups["constant_data"].to_dataframe()
            ends = interval(groups["posterior"]["change"])
            row = [float(ends[name]) for name in ("median", "lower", "upper")]
            totals = pd.DataFrame([row], ["synthesis"], ENDS)
    except (KeyError, AttributeError, TypeError):
        raise InputError("This plot takes the result of synthesis, as it was returned.") from None
    totals = totals.assign(group=totals.index, total=True).rename(index=str.capitalize)
    rows = pd.concat([lines.assign(total=False), totals])
    order = rows["group"].map(list(_COLOURS).index).to_numpy()
    return rows.iloc[np.argsort(order, kind="stable")], about


def synthesis(result: Any, *, ax: Axes | None = None) -> Axes:
    """A bar for the 95% interval of each data set and model, and solid ones for their syntheses.

    A tick marks each estimate, and an arrow what runs off the axis.

    Parameters
    ----------
    result : DataFrame, or ArviZ's container
        From `synthesis`, by either method.
    ax : Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pandas as pd, pymc_msp as msp
    >>> ends = ["estimate", "lower", "upper"]
    >>> seen = pd.DataFrame([[30, 4, 900]], ["stations"], ends)
    >>> models = pd.DataFrame([[9, 3, 40], [20, 8, 70]], ["A", "B"], ends)
    >>> ax = msp.plots.synthesis(msp.synthesis(seen, models))
    """
    rows, about = _rows(result)
    ratio, total = about["scale"] == "log", rows["total"].to_numpy(bool)
    # Half a row of space parts the groups.
    y = np.arange(len(rows)) + 0.6 * (rows["group"] != rows["group"].shift()).cumsum().to_numpy()
    ax = axes_for(ax, (6.5, min(1.5 + 0.22 * len(rows), 24)))
    middle, lower, upper = cut_axis(ax, rows[ENDS].to_numpy().T, y, ratio)
    colours = rows["group"].map(_COLOURS).to_numpy()
    for which, alpha in (~total, 0.35), (total, 1.0):
        look: dict[str, Any] = {"color": colours[which], "alpha": alpha, "height": 0.7}
        ax.barh(y[which], (upper - lower)[which], left=lower[which], **look)
    shown = middle == rows["estimate"].to_numpy()
    ticks = np.where(total, "white", INK)[shown]
    ax.vlines(middle[shown], y[shown] - 0.35, y[shown] + 0.35, colors=ticks, lw=2)
    ax.set_yticks(y, [plain(name) for name in rows.index], fontsize="small")
    for label, bold in zip(ax.get_yticklabels(), total, strict=True):
        label.set_fontweight("bold" if bold else "normal")
    for edge in y[1:][np.diff(y) > 1.5] - 0.8:
        ax.axhline(edge, color=GREY, lw=0.5)
    name = QUANTITIES.get(about["quantity"], about["quantity"])
    ax.set_xlabel(f"{with_units(name, '' if ratio else about['units'])}: estimate and 95% interval")
    ax.set_ylim(y[-1] + 0.7, y[0] - 0.7)
    return ax
