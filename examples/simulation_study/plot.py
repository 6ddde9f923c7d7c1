"""Our relative efficiencies against the paper's."""

import pandas as pd
from matplotlib.figure import Figure

from .design import PARAMETERS

_TITLES = {"smith": "Smith", "schlather": "Schlather", "geometric_gaussian": "Geometric Gaussian"}
_SYMBOLS = ["θ", "μ₀", "μ₁", "μ₂", "σ₀", "σ₁", "σ₂", "ξ"]
_MARKERS = "osD^v<>X"


def plot_beside_paper(both: pd.DataFrame) -> Figure:
    """One panel a family and one point a table entry, from `tables.beside_paper`."""
    figure = Figure(figsize=(11, 4.3), layout="constrained")
    axes = figure.subplots(1, len(_TITLES), sharex=True, sharey=True)
    limits = 10, max(120, both["relative_efficiency_percent"].max() + 5)
    for ax, (family, title) in zip(axes, _TITLES.items(), strict=True):
        panel = both[both["family"] == family]
        ax.axline((0, 0), slope=1, color="0.3", linewidth=0.8)
        for parameter, symbol, marker in zip(PARAMETERS, _SYMBOLS, _MARKERS, strict=True):
            rows = panel[panel["parameter"] == parameter]
            ax.errorbar(
                rows["paper"],
                rows["relative_efficiency_percent"],
                rows["monte_carlo_se"],
                fmt=marker,
                markersize=4,
                ecolor="0.8",
                elinewidth=0.8,
                label=symbol,
            )
        gap = panel["difference"].abs().median()
        ax.set(xlim=limits, ylim=limits, aspect="equal", xlabel="Paper's Table 1 (%)")
        ax.set_title(f"{title}\nmedian absolute difference {gap:.1f} points", fontsize=10)
    axes[0].set_ylabel("pymc-msp (%), ± 1 Monte Carlo error")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.suptitle("Efficiency of M1 relative to the two-step fit")
    return figure
