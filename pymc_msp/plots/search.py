"""The plot of a model search."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from ..errors import InputError
from ..fits.search import Search
from .canvas import BLUE, GREY, INK, RED, axes_for, plain


def search_ranking(search: Search, *, ax: Axes | None = None) -> Axes:
    """Each model's CLIC above the best one's, with a marker for each family.

    Parameters
    ----------
    search : Search
        From `search_dependence`.
    ax : Axes, optional
        The axes to draw on.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> margins = msp.fit_margins(msp.demo_blocks())
    >>> ax = msp.plots.search_ranking(msp.search_dependence(margins, [msp.Smith, msp.Schlather]))
    """
    if not isinstance(search, Search):
        raise InputError(
            f"This plot takes the result of search_dependence; got a {type(search).__name__}."
        )
    table = search.table.assign(row=np.arange(len(search.table)))
    ax = axes_for(ax, (7.5, 1.2 + 0.22 * len(table)))
    ax.hlines(table["row"], 0, table["delta"].fillna(0), color=GREY, lw=0.8)
    for (_, rows), marker, colour in zip(
        table.groupby("family"), cycle("osD^v"), cycle((BLUE, RED, INK))
    ):
        ax.plot(rows["delta"], rows["row"], marker, color=colour, ms=5)
    for row, delta in zip(table["row"], table["delta"], strict=True):
        text, x = (f"{delta:,.1f}", delta) if np.isfinite(delta) else ("not fitted", 0)
        ax.annotate(text, (x, row), (6, 0), textcoords="offset points", va="center", size="small")
    names = [plain(name.replace("'", "").replace("geometry=", "")) for name in table.index]
    ax.set_yticks(table["row"], names, fontsize="small")
    reach = max(table["delta"].fillna(0).max(), 1)
    ax.set(xlim=(-0.03 * reach, 1.2 * reach), ylim=(len(table) - 0.4, -0.6))
    ax.set_xlabel("CLIC above the best model's, given the margins")
    return ax
