"""Correlation functions of h = distance / range.

Each gives 1 − ρ, which is what the families need, and stays accurate as ρ nears 1.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import k1


def exponential(xp: Any, h: Any) -> Any:
    """ρ = exp(−h)."""
    return -xp.expm1(-h)


def gaussian(xp: Any, h: Any) -> Any:
    """ρ = exp(−h²)."""
    return -xp.expm1(-(h**2))


def cauchy(xp: Any, h: Any) -> Any:
    """ρ = 1/(1 + h²)."""
    return h**2 / (1 + h**2)


def matern(xp: Any, h: Any) -> Any:
    """ρ = h·K₁(h): Whittle–Matérn with shape 1. The difference cancels near 0, hence the series."""
    small, large = xp.where(h < 0.03, h, 0.03), xp.where(h < 0.03, 0.03, h)
    log, q = xp.log(small / 2) + np.euler_gamma, small**2 / 4
    series = q * (1 - 2 * log + q * (5 / 4 - log + q * (5 / 18 - log / 6)))
    bessel = k1(large) if xp is np else xp.kv(np.float64(1), large)
    return xp.where(h < 0.03, series, 1 - large * bessel)


CORRELATIONS: dict[str, Callable[[Any, Any], Any]] = {
    function.__name__: function for function in (exponential, gaussian, cauchy, matern)
}
