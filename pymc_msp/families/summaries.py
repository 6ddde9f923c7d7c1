"""Single numbers that describe the dependence of a bivariate law."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from ..likelihoods.pairwise import Law, site_chance

_STEP = 0.25
_LOG_LEVELS = np.arange(-3.5, 18, _STEP)


def half_gap(law: Law, scale_slope: Callable[[float], float]) -> Floats:
    """Half the mean absolute difference of two sites, on a scale of x = log z with this slope."""
    total = 0.0
    for x in _LOG_LEVELS:
        rate = np.exp(-x)
        total = total + _STEP * scale_slope(x) * (law.either(rate, rate) - site_chance(rate))
    return np.asarray(total)


def madogram_coefficient(law: Law) -> Floats:
    """The extremal coefficient; without max-stability, the one with the same F-madogram."""
    if law.max_stable:
        return -np.log1p(-law.either(1.0, 1.0))
    nu = half_gap(law, lambda x: np.exp(-x - np.exp(-x)))
    return (1 + 2 * nu) / (1 - 2 * nu)


def concurrence_probability(law: Law) -> Floats:
    """The chance that one storm sets both maxima of a max-stable pair.

    It equals Kendall's τ (Dombry, Ribatet and Stoev 2018): 1 − ∫ s(1 − s) dg, where s is the slope
    of log V in g = log(e₁/e₂).
    """
    gaps = 1e-3 * np.sinh(np.linspace(-10.5, 10.5, 241))
    total, last = 0.0, None
    for k, gap in enumerate(gaps):
        now = np.log(-np.log1p(-law.either(min(np.exp(gap), 1), min(np.exp(-gap), 1)))) + max(
            gap, 0
        )
        if last is not None:
            width = gap - gaps[k - 1]
            total = total + (now - last) * (1 - (now - last) / width)
        last = now
    return np.clip(1 - total, 0, 1)
