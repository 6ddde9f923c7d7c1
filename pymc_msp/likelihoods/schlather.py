"""Schlather's bivariate law: the extremal-t at one degree of freedom, in closed form.

With e = 1/z, V = (e₁ + e₂ + √((e₁ − e₂)² + 2c·e₁e₂))/2. The pair's parameter is c = 1 − ρ.
"""

import math

import numpy as np
import pytensor.tensor as pt

from ..arrays import Array, Value
from ..jit import kernel
from . import layout
from .layout import BY_FIRST, BY_PAIR, BY_SECOND, RATE
from .vector_math import log


def exponent(z1: Value, z2: Value, c: Value) -> Array:
    """V(z₁, z₂), where the distribution function is exp(−V)."""
    e1, e2 = 1 / z1, 1 / z2
    return (e1 + e2 + np.sqrt((e1 - e2) ** 2 + 2 * c * e1 * e2)) / 2


def log_density_graph(x1: Value, x2: Value, c: Value) -> Array:
    """The log-density of (z₁, z₂) at x = log z, in plain PyTensor."""
    e1, e2 = pt.exp(-x1), pt.exp(-x2)
    root = pt.sqrt((e1 - e2) ** 2 + 2 * c * e1 * e2)
    apart = (root + e1 - e2 + c * e2) * (root + e2 - e1 + c * e1) / (4 * root**2)
    joint = c * (2 - c) * e1 * e2 / (2 * root**3)
    return pt.log(apart + joint) - (e1 + e2 + root) / 2 - 2 * (x1 + x2)


@kernel
def fill_row(first: np.ndarray, second: np.ndarray, c: float, out: np.ndarray) -> None:
    """One pair's log-densities and derivatives, as `layout` describes."""
    n = first.size // 3
    k = c * (2.0 - c)
    by_k = 2.0 * (1.0 - c) / k
    for b in range(n):
        x1, x2, e1, e2 = first[b], second[b], first[n + b], second[n + b]
        in_order = x2 >= x1
        e_hi, e_lo = (e1, e2) if in_order else (e2, e1)
        root = math.sqrt((e1 - e2) * (e1 - e2) + 2.0 * c * e1 * e2)
        r = 1.0 / root
        u_hi, u_lo = (e_hi - e_lo + c * e_lo) * r, (e_lo - e_hi + c * e_hi) * r
        product = e1 * e2 * r * r
        cdf_hi = 0.5 * (1.0 + u_hi)
        # (1 + u_lo)/2, rearranged: that sum cancels under strong dependence.
        cdf_lo = 0.5 * k * (e_hi * r) * (e_hi * r) / (1.0 - u_lo)
        joint = 0.5 * k * product * r
        density = cdf_hi * cdf_lo + joint
        per_density = 1.0 / density
        share = joint * per_density
        gap = e_lo * cdf_lo - e_hi * cdf_hi
        d_hi = cdf_hi * e_hi - 2.0 - share * (1.0 + gap - 3.0 * e_hi * u_hi * r)
        d_lo = cdf_lo * e_lo - 2.0 - share * (1.0 - gap - 3.0 * e_lo * u_lo * r)
        apart = cdf_lo * (e_lo * r - u_hi * product) + cdf_hi * (e_hi * r - u_lo * product)
        out[b] = log(density) - 0.5 * (e1 + e2 + root) - 2.0 * (x1 + x2)
        out[BY_FIRST * n + b] = d_hi if in_order else d_lo
        out[BY_SECOND * n + b] = d_lo if in_order else d_hi
        out[BY_PAIR * n + b] = 0.5 * (apart * per_density - product * root) + share * (
            by_k - 3.0 * product
        )


def shares_graph(y1: Value, y2: Value, c: Value) -> tuple[Array, Array, Array]:
    """A₁, A₂ and K of `layout`, in plain PyTensor."""
    t1, t2 = pt.exp(-y1), pt.exp(-y2)
    root = pt.sqrt((t1 - t2) ** 2 + 2 * c * t1 * t2)
    first, second = (
        t * (1 + (t - other + c * other) / root) / 2 for t, other in ((t1, t2), (t2, t1))
    )
    return first, second, c * (2 - c) * (t1 * t2) ** 2 / (2 * root**3)


@kernel
def fill_shares(first: np.ndarray, second: np.ndarray, c: float, n: int, out: np.ndarray) -> None:
    spread = c * (2.0 - c)
    for b in range(n):
        t1, t2 = first[RATE + b], second[RATE + b]
        r = 1.0 / math.sqrt((t1 - t2) * (t1 - t2) + 2.0 * c * t1 * t2)
        r1, r2 = t1 * r, t2 * r
        u1, u2 = r1 - r2 + c * r2, r2 - r1 + c * r1
        # The smaller of t(1 ± u)/2, rearranged: it cancels under strong dependence.
        small1 = 0.5 * t1 * spread * r2 * r2 / (1.0 + abs(u1))
        small2 = 0.5 * t2 * spread * r1 * r1 / (1.0 + abs(u2))
        k = 0.5 * spread * r1 * r2 * r1 * t2
        out[layout.A1 + b] = small1 if u1 < 0 else t1 - small1
        out[layout.A2 + b] = small2 if u2 < 0 else t2 - small2
        out[layout.B1 + b] = t1 - small1 if u1 < 0 else small1
        out[layout.B2 + b] = t2 - small2 if u2 < 0 else small2
        out[layout.K + b] = k
        out[layout.K_BY_Y2 + b] = k * (3.0 * r2 * u2 - 2.0)
        half, k_by_c = 0.5 * r1 * t2, k * (2.0 * (1.0 - c) / spread - 3.0 * r1 * r2)
        by_first, by_second = half * (1.0 - u1 * r1), half * (1.0 - u2 * r2)
        layout.store_slopes(out, layout.SHARES_BY_PAIR + b, True, by_first, by_second, k_by_c)
