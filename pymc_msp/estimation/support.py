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
        np.fmax.at(
            highest.reshape(-1), np.repeat(np.arange(highest.size), data.count.ravel()), data.values
        )
    if data.history:
        highest = np.fmax(
            highest, np.where(data.history.lower > -np.inf, data.history.lower, np.nan)
        )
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


def warn_of_ruled_out(estimate: Estimate, beta: Floats, advice: str) -> Flags:
    """Which draws do so. The user is told of sites where that reaches into a 95% interval."""
    by_site = ruled_out(estimate, beta)
    share, sites = by_site.reshape(-1, by_site.shape[-1]).mean(0), estimate.blocks["site"].values
    worst = [s for s in np.argsort(-share) if share[s] > 0.025]
    if worst and not (estimate.specification and estimate.specification.open_from):
        named = listing((f"{sites[s]} ({100 * share[s]:.3g}% of draws)" for s in worst), 4)
        warn(
            f"Some draws put the GEV's upper end point below an observed maximum, at {named}; "
            "sample_stats.outside_support marks them. The lower ends of 95% intervals for long "
            f"periods are too low there. Look for a faulty value; {advice}; or if the tail may "
            "have no end, use fit.with_tail('open')."
        )
    return np.asarray(by_site.any(-1))
