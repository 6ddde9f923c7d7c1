"""Single numbers that describe the dependence of a bivariate law."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats, Value
from ..likelihoods.inverted import InvertedLaw
from ..likelihoods.max_stable import MaxStable
from ..likelihoods.mixture import MixtureLaw
from ..likelihoods.pairwise import Law, site_chance

_STEP = 0.25
_LOG_LEVELS = np.arange(-3.5, 18, _STEP)
_GAPS = 1e-3 * np.sinh(np.linspace(-10.5, 10.5, 161))


def half_gap(law: Law, scale_slope: Callable[[float], float]) -> Floats:
    """Half the mean absolute difference of two sites, on a scale of x = log z with this slope."""
    total: Value = 0.0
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


def _far_exponent(law: Law, e1: float, e2: float) -> Floats:
    """V of the max-stable law to which the maxima over many blocks tend."""
    if isinstance(law, MixtureLaw):
        first, second = _far_exponent(law.first, e1, e2), _far_exponent(law.second, e1, e2)
        return law.weight * first + (1 - law.weight) * second
    if isinstance(law, InvertedLaw):
        return np.where(law.arguments[0] == 0, max(e1, e2), e1 + e2)
    assert isinstance(law, MaxStable)
    return law.exponent(e1, e2)


def concurrence_probability(law: Law) -> Floats:
    """The chance that one storm sets both sites' records, as the records grow long.

    It equals Kendall's τ of the max-stable limit (Dombry, Ribatet and Stoev 2018), which is
    1 − ∫ s(1 − s) dg, where s is the slope of log V in g = log(e₁/e₂). The error of the sum falls
    as the square of its step, so two steps are extrapolated.
    """
    sums: list[Value] = [0.0, 0.0]
    last: list[Value] = [0.0, 0.0]
    for k, gap in enumerate(_GAPS):
        now = np.log(_far_exponent(law, np.exp(gap), 1.0))
        for coarse in (0,) if k % 2 else (0, 1):
            if k:
                rise, width = now - last[coarse], gap - _GAPS[k - 1 - coarse]
                sums[coarse] += rise * (1 - rise / width)
            last[coarse] = now
    return np.clip(1 - (4 * sums[0] - sums[1]) / 3, 0, 1)
