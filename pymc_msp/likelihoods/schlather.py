"""Schlather's bivariate law: the extremal-t at one degree of freedom, in closed form.

With e = 1/z, V = (e₁ + e₂ + √((e₁ − e₂)² + 2c·e₁e₂))/2. The pair's parameter is c = 1 − ρ.
"""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt

from .jit import kernel
from .vector_math import log


def exponent(z1: Any, z2: Any, c: Any, df: Any = None) -> Any:
    """V(z₁, z₂), where the distribution function is exp(−V)."""
    e1, e2 = 1 / z1, 1 / z2
    return (e1 + e2 + np.sqrt((e1 - e2) ** 2 + 2 * c * e1 * e2)) / 2


def log_density_graph(x1: Any, x2: Any, c: Any, df: Any = None) -> Any:
    """The log-density of (z₁, z₂) at x = log z, in plain PyTensor."""
    e1, e2 = pt.exp(-x1), pt.exp(-x2)
    root = pt.sqrt((e1 - e2) ** 2 + 2 * c * e1 * e2)
    apart = (root + e1 - e2 + c * e2) * (root + e2 - e1 + c * e1) / (4 * root**2)
    joint = c * (2 - c) * e1 * e2 / (2 * root**3)
    return pt.log(apart + joint) - (e1 + e2 + root) / 2 - 2 * (x1 + x2)


@kernel
def fill_row(first: np.ndarray, second: np.ndarray, c: float, out: np.ndarray) -> None:
    """One pair's log-densities and derivatives, in the layout that `pairwise` describes."""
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
        out[n + b] = d_hi if in_order else d_lo
        out[2 * n + b] = d_lo if in_order else d_hi
        out[3 * n + b] = 0.5 * (apart * per_density - product * root) + share * (
            by_k - 3.0 * product
        )
