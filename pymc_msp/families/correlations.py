"""Correlation functions of h = distance / range.

Each gives 1 − ρ, which is what the families need, and stays accurate as ρ nears 1.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from ..arrays import Array, Backend, Value

_STEP = 0.3
_NODES = np.arange(-45, 5, _STEP)


def _is_one(smoothness: Value) -> bool:
    value = getattr(smoothness, "data", smoothness) if hasattr(smoothness, "owner") else smoothness
    return not hasattr(value, "owner") and bool(np.all(np.asarray(value) == 1))


def exponential(xp: Backend, h: Array, smoothness: Value = 1.0) -> Array:
    """ρ = exp(−h^smoothness): the powered exponential."""
    return -xp.expm1(-(h if _is_one(smoothness) else h**smoothness))


def gaussian(xp: Backend, h: Array, smoothness: Value = 1.0) -> Array:
    """ρ = exp(−h²)."""
    return -xp.expm1(-(h**2))


def cauchy(xp: Backend, h: Array, smoothness: Value = 1.0) -> Array:
    """ρ = (1 + h²)^(−smoothness)."""
    if _is_one(smoothness):
        return h**2 / (1 + h**2)
    return -xp.expm1(-smoothness * xp.log1p(h**2))


def _matern_by_quadrature(xp: Backend, h: Array, nu: Array) -> Array:
    """The mean of 1 − exp(−h²/4s) over s ~ Gamma(ν), which has a derivative in ν."""
    nu, s = (nu + 0 * h)[..., None], np.exp(_NODES)
    weight = xp.exp(nu * _NODES - s)
    below = weight[..., 0] / xp.expm1(nu[..., 0] * _STEP)
    total = (weight * -xp.expm1(-(h**2)[..., None] / (4 * s))).sum(-1)
    return (total + below) / (weight.sum(-1) + below)


def matern(xp: Backend, h: Array, smoothness: Value = 1.0) -> Array:
    """ρ = 2(h/2)^ν K_ν(h)/Γ(ν), with ν the smoothness. The difference from 1 cancels near 0."""
    if _is_one(smoothness):
        small, large = xp.where(h < 0.03, h, 0.03), xp.where(h < 0.03, 0.03, h)
        log, q = xp.log(small / 2) + np.euler_gamma, small**2 / 4
        series = q * (1 - 2 * log + q * (5 / 4 - log + q * (5 / 18 - log / 6)))
        bessel = special.k1(large) if xp is np else xp.kv(np.float64(1), large)
        return xp.where(h < 0.03, series, 1 - large * bessel)
    if xp is not np:
        return _matern_by_quadrature(xp, h, smoothness)
    h, nu = np.broadcast_arrays(h, smoothness)
    out = np.array(1 - 2 * (h / 2) ** nu * special.kv(nu, h) / special.gamma(nu))
    near = ~(out > 1e-4)
    out[near] = _matern_by_quadrature(np, h[near], nu[near])
    return out


CORRELATIONS: dict[str, Callable[..., Array]] = {
    function.__name__: function for function in (exponential, gaussian, cauchy, matern)
}
