"""Draws that call an observed maximum impossible."""

import numpy as np

from ..arrays import Flags, Floats
from ..errors import listing, warn
from .estimate import Estimate

# Only a site's most surprising values can be ruled out before the others are.
_ROWS = 6


def ruled_out(estimate: Estimate, beta: Floats) -> Flags:
    """For draws (..., β): at which sites a block's maximum lies above the upper end point."""
    design, data = estimate.margin_model.design, estimate.margin_model.data
    highest = estimate.maxima
    if design.days > 1:
        highest = np.full(data.shape, np.nan)
        highest[data.count > 0] = data.values
    values, (mu, sigma, _) = highest - data.step / 2, design.gev(estimate.beta)
    rows = np.argsort(-np.nan_to_num((values - mu) / sigma, nan=-np.inf), axis=0)
    rows, sites = rows[: _ROWS if design.variables else 1], np.arange(design.sites)
    flat, step = beta.reshape(-1, beta.shape[-1]), 1 + 10**5 // design.index.size
    parts = []
    for start in range(0, len(flat), step):
        local = flat[start : start + step][:, None, design.index]
        mu, sigma, xi = design.gev_at(local, design.columns[rows, sites])
        parts.append(((xi < 0) & (sigma + xi * (values[rows, sites] - mu) <= 0)).any(1))
    return np.concatenate(parts).reshape(*beta.shape[:-1], -1)


def warn_of_ruled_out(estimate: Estimate, beta: Floats, advice: str = "") -> Flags:
    """Tell the user of any such draw, and return which they are."""
    by_site = ruled_out(estimate, beta)
    share = by_site.reshape(-1, by_site.shape[-1]).mean(0)
    if share.any():
        sites, order = estimate.blocks["site"].values, np.argsort(-share)[: np.count_nonzero(share)]
        if share.max() > 0.025:
            named = listing((f"{sites[s]} ({100 * share[s]:.3g}% of draws)" for s in order), 4)
            effect = f"The lower ends of 95% intervals for long periods are too low there. {advice}"
        else:
            named = f"{listing(sites[order], 3)} (at most {100 * share.max():.2g}% of draws)"
            effect = "This hardly affects 95% intervals."
        warn(
            f"Some draws put the GEV's upper end point below an observed maximum, at {named}; "
            f"sample_stats.outside_support marks them. {effect}".strip()
        )
    return np.asarray(by_site.any(-1))
