"""The Hüsler–Reiss bivariate law, of the Smith, geometric Gaussian and Brown–Resnick families.

V(z₁, z₂) = Φ(w)/z₁ + Φ(a − w)/z₂ with w = a/2 + log(z₂/z₁)/a. The pair's parameter is a > 0.
"""

import math

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from scipy.special import erfcx, ndtr

from ..arrays import Array, Value
from ..jit import inlined, kernel
from . import layout
from .layout import BY_FIRST, BY_PAIR, BY_SECOND, RATE, Y
from .vector_math import exp, half_line_polynomial, log, polynomial

_LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
_PIVOT = 5.0
_MILLS = half_line_polynomial(
    lambda x: (x + _PIVOT) * math.sqrt(math.pi / 2) * erfcx(x / math.sqrt(2)), _PIVOT, 22
)


def exponent(z1: Value, z2: Value, a: Value) -> Array:
    """V(z₁, z₂), where the distribution function is exp(−V)."""
    w = a / 2 + np.log(z2 / z1) / a
    return ndtr(w) / z1 + ndtr(a - w) / z2


def _log_ndtr(x: Value) -> Array:
    # PyMC's Normal logcdf has a NaN gradient far in the right tail, where strong dependence goes.
    left, right = (pt.switch(side, x, 0.0) * math.sqrt(0.5) for side in (x < 0, x >= 0))
    return pt.switch(x < 0, pt.log(pt.erfcx(-left) / 2) - left**2, pt.log1p(-pt.erfc(right) / 2))


def log_density_graph(x1: Value, x2: Value, a: Value) -> Array:
    """The log-density of (z₁, z₂) at x = log z, in plain PyTensor."""
    w = a / 2 + (x2 - x1) / a
    first, second = _log_ndtr(w), _log_ndtr(a - w)
    joint = x2 - w**2 / 2 - _LOG_SQRT_2PI - pt.log(a)
    measure = pt.exp(first - x1) + pt.exp(second - x2)
    top = disconnected_grad(pt.maximum(first + second, joint))
    density = top + pt.log(pt.exp(first + second - top) + pt.exp(joint - top))
    return density - measure - 2 * (x1 + x2)


@inlined
def _mills(x: float) -> float:
    """Φ(−x)/φ(x) for x >= 0."""
    r = 1.0 / (x + _PIVOT)
    return r * polynomial((x - _PIVOT) * r, _MILLS)


@kernel
def fill_row(first: np.ndarray, second: np.ndarray, a: float, out: np.ndarray) -> None:
    """One pair's log-densities and derivatives, as `layout` describes."""
    n = first.size // 3
    per_a = 1.0 / a
    for b in range(n):
        x1, x2, e1, e2 = first[b], second[b], first[n + b], second[n + b]
        # "hi" is the site with the smaller z, whose argument of Φ is always positive.
        in_order = x2 >= x1
        e_hi, e_lo = (e1, e2) if in_order else (e2, e1)
        hi = 0.5 * a + abs(x2 - x1) * per_a
        lo = a - hi
        z_hi = 1.0 / e_hi
        log_pdf = -0.5 * lo * lo - _LOG_SQRT_2PI
        pdf_lo = exp(log_pdf)
        pdf_hi = pdf_lo * e_lo * z_hi
        cdf_hi = 1.0 - pdf_hi * _mills(hi)
        mills = _mills(abs(lo))
        # Far in the tail Φ(lo) underflows, so φ(lo) is factored out of the density there.
        tail = lo < 0
        cdf_lo = pdf_lo * mills if tail else 1.0 - pdf_lo * mills
        scaled_cdf, scaled_pdf = (mills, 1.0) if tail else (cdf_lo, pdf_lo)
        joint = scaled_pdf * per_a * z_hi
        density = cdf_hi * scaled_cdf + joint
        per_density = 1.0 / density
        share = joint * per_density
        by_hi = pdf_hi * scaled_cdf * per_density
        by_lo = cdf_hi * scaled_pdf * per_density - lo * share
        by_gap = (by_hi - by_lo) * per_a
        d_hi = cdf_hi * e_hi - 2.0 + share - by_gap
        d_lo = cdf_lo * e_lo - 2.0 + by_gap
        measure = cdf_hi * e_hi + cdf_lo * e_lo
        out[b] = log(density) + (log_pdf if tail else 0.0) - measure - 2.0 * (x1 + x2)
        out[BY_FIRST * n + b] = d_hi if in_order else d_lo
        out[BY_SECOND * n + b] = d_lo if in_order else d_hi
        out[BY_PAIR * n + b] = (by_hi * lo + by_lo * hi - share) * per_a - pdf_lo * e_lo


def shares_graph(y1: Value, y2: Value, a: Value) -> tuple[Array, Array, Array]:
    """A₁, A₂ and K of `layout`, in plain PyTensor."""
    w = a / 2 + (y2 - y1) / a
    joint = pt.exp(-y1 - w**2 / 2 - _LOG_SQRT_2PI) / a
    return pt.exp(_log_ndtr(w) - y1), pt.exp(_log_ndtr(a - w) - y2), joint


@kernel
def fill_shares(first: np.ndarray, second: np.ndarray, a: float, n: int, out: np.ndarray) -> None:
    per_a = 1.0 / a
    for b in range(n):
        gap = second[Y + b] - first[Y + b]
        in_order = gap >= 0
        t1, t2 = first[RATE + b], second[RATE + b]
        t_hi, t_lo = (t1, t2) if in_order else (t2, t1)
        hi = 0.5 * a + abs(gap) * per_a
        lo = a - hi
        common = t_lo * exp(-0.5 * lo * lo - _LOG_SQRT_2PI)
        tail_hi, tail_lo = common * _mills(hi), common * _mills(abs(lo))
        a_lo, b_lo = (tail_lo, t_lo - tail_lo) if lo < 0 else (t_lo - tail_lo, tail_lo)
        k = common * per_a
        layout.store(out, layout.A1 + b, in_order, t_hi - tail_hi, a_lo)
        layout.store(out, layout.B1 + b, in_order, tail_hi, b_lo)
        out[layout.K + b] = k
        out[layout.K_BY_Y2 + b] = -k * per_a * (hi if in_order else lo)
        k_by_a = -k * per_a * (hi * lo + 1.0)
        layout.store_slopes(out, layout.SHARES_BY_PAIR + b, in_order, k * lo, k * hi, k_by_a)
