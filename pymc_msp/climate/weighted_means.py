"""World Weather Attribution's synthesis (Otto and others 2024), as weighted means.

Arrays are (line of evidence, 3): an estimate, and the lower and upper ends of its interval.
"""

import numpy as np
from scipy.optimize import brentq

from ..arrays import Floats
from .evidence import REACH


def _half_widths(rows: Floats) -> Floats:
    return np.abs(rows[..., 1:] - rows[..., :1])


def _with_ends(estimate: float, half_widths: Floats) -> Floats:
    return estimate + np.array([0, -half_widths[0], half_widths[1]])


def _weighted(rows: Floats, spread: float = 0.0) -> Floats:
    """The mean by inverse variance. Each side's variance is a mean too, so it never shrinks."""
    extra = (REACH * spread) ** 2
    weights = 1 / (_half_widths(rows).mean(1) ** 2 + extra)
    sides = np.average(_half_widths(rows) ** 2 + extra, axis=0, weights=weights)
    return _with_ends(np.average(rows[:, 0], weights=weights), np.sqrt(sides))


def of_observations(rows: Floats) -> Floats:
    """They share their weather, so their intervals are averaged, and widened by their spread."""
    mean, spread = rows.mean(0), rows[:, 0].std(ddof=1) if len(rows) > 1 else 0.0
    return _with_ends(mean[0], np.hypot(_half_widths(mean), REACH * spread))


def of_models(rows: Floats) -> Floats:
    """With the least spread between models that makes χ² no more than its degrees of freedom."""

    def excess(spread: float) -> float:
        misses = rows[:, 0] - _weighted(rows, spread)[0]
        below, above = _half_widths(rows).T / REACH
        facing = np.where(misses > 0, below, above)
        return float((misses**2 / np.maximum(facing**2 + spread**2, 1e-300)).sum()) - len(rows) + 1

    if len(rows) == 1 or excess(0) <= 0:
        return _weighted(rows)
    return _weighted(rows, brentq(excess, 0, 2 * np.ptp(rows[:, 0])))


def of_both(observations: Floats, models: Floats) -> Floats:
    return _weighted(np.array([observations, models]))
