"""The extremal-t bivariate law with ν degrees of freedom. The pair's parameter is c = 1 − ρ.

V = T(b(r − ρ))/z₁ + T(b(1/r − ρ))/z₂, with r = (z₂/z₁)^(1/ν), b² = (ν + 1)/(1 − ρ²), and T the
Student distribution function with ν + 1 degrees of freedom.
"""

import math
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import pytensor.tensor as pt
from scipy.special import betaln, digamma, hyp2f1, stdtr

from ..arrays import Array, Value
from ..jit import inlined, kernel
from . import layout
from .fused import double
from .layout import BY_DF, BY_FIRST, BY_PAIR, BY_SECOND, RATE, Y
from .vector_math import exp, half_line_polynomial, log, polynomial

#: The polynomial for Student's tail is accurate up to here; the limit is Hüsler–Reiss.
#: Constants, then the coefficients of polynomials: a form that kernels take.
Table: TypeAlias = tuple[tuple[float, ...], ...]

MAX_DF = 200.0


def exponent(z1: Value, z2: Value, c: Value, df: Value) -> Array:
    """V(z₁, z₂), where the distribution function is exp(−V)."""
    b, gap = np.sqrt((df + 1) / (c * (2 - c))), np.log(z2 / z1) / df
    first, second = (stdtr(df + 1, b * (np.expm1(g) + c)) for g in (gap, -gap))
    return first / z1 + second / z2


def shares_graph(y1: Value, y2: Value, c: Value, df: Value) -> tuple[Array, Array, Array]:
    """A₁, A₂ and K of `layout`, in plain PyTensor."""
    df = double(df)
    n = df + 1
    b, gap = pt.sqrt(n / (c * (2 - c))), (y2 - y1) / df
    w, v = b * (pt.expm1(gap) + c), b * (pt.expm1(-gap) + c)

    def cdf(x: Value) -> Array:
        tail = pt.betainc(n / 2, np.float64(0.5), n / (n + x**2)) / 2
        return pt.switch(x < 0, tail, 1 - tail)

    constant = pt.gammaln((n + 1) / 2) - pt.gammaln(n / 2) - pt.log(n * np.pi) / 2
    joint = pt.exp(constant - (n + 1) / 2 * pt.log1p(w**2 / n) + gap - y1) * b / df
    return cdf(w) * pt.exp(-y1), cdf(v) * pt.exp(-y2), joint


def log_density_graph(x1: Value, x2: Value, c: Value, df: Value) -> Array:
    """The log-density of (z₁, z₂) at x = log z, in plain PyTensor."""
    first, second, joint = shares_graph(x1, x2, c, df)
    return pt.log(first * second + joint) - first - second - x1 - x2


def _log_constant(n: float) -> float:
    return float(-0.5 * math.log(n) - betaln(n / 2, 0.5))


def _mills(x: np.ndarray, n: float) -> np.ndarray:
    """T(−x)/t(x). The far tail uses the hypergeometric form, as both parts underflow there."""
    y = n / (n + x * x)
    near = np.minimum(x, math.sqrt(n))
    direct = stdtr(n, -near) / np.exp(_log_constant(n) - (n + 1) / 2 * np.log1p(near**2 / n))
    return np.where(y > 0.5, direct, x / n * hyp2f1((n + 1) / 2, 1, n / 2 + 1, np.minimum(y, 0.5)))


@lru_cache(maxsize=16)
def student_table(df: float) -> Table:
    """What `fill_row` needs of one ν: constants, and the Mills ratio and its derivative in ν."""
    n = df + 1
    pivot, step = 1.5 * n**0.35, 2e-3 * n

    def ratio(x: np.ndarray, shift: float = 0.0) -> np.ndarray:
        return _mills(x, n + shift) / (x + pivot)

    def slope(x: np.ndarray) -> np.ndarray:
        near, far = (ratio(x, h) - ratio(x, -h) for h in (step, 2 * step))
        return (8 * near - far) / (12 * step)

    d_constant = float(digamma((n + 1) / 2) - digamma(n / 2) - 1 / n) / 2
    return (
        (df, pivot, _log_constant(n), d_constant),
        half_line_polynomial(ratio, pivot, 32),
        half_line_polynomial(slope, pivot, 24),
    )


@inlined
def _student_terms(gap: float, c: float, b: float, table: Table) -> tuple[tuple[float, ...], ...]:
    """What both kernels need of T at its two arguments, for gap = |log(z₂/z₁)|/ν.

    "hi" is the site with the smaller z, whose argument of T is always positive.
    """
    (df, pivot, constant, d_constant), ratio, slope = table
    per_n = 1.0 / (df + 1.0)
    half = 0.5 * (df + 2.0) * per_n
    r = exp(gap)
    per_r = 1.0 / r
    hi, lo = b * (r - 1.0 + c), b * (per_r - 1.0 + c)
    spread = 1.0 + lo * lo * per_n
    log_spread, per_spread = log(spread), 1.0 / spread
    log_pdf, log_pdf_by_lo = constant - 0.5 * (df + 2.0) * log_spread, -2.0 * half * lo * per_spread

    # Mills ratios, and the derivatives in ν of log t and of the tail over t.
    s_hi, s_lo = hi + pivot, abs(lo) + pivot
    t_hi, t_lo = 1.0 - 2.0 * pivot / s_hi, 1.0 - 2.0 * pivot / s_lo
    mills_hi, mills_lo = s_hi * polynomial(t_hi, ratio), s_lo * polynomial(t_lo, ratio)
    pdf_lo_by_n = d_constant - 0.5 * log_spread + half * (1.0 - per_spread)
    pdf_hi_by_n = pdf_lo_by_n - gap + half * per_spread * (1.0 - per_r * per_r)
    tail_hi_by_n = s_hi * polynomial(t_hi, slope) + mills_hi * pdf_hi_by_n
    tail_lo_by_n = s_lo * polynomial(t_lo, slope) + mills_lo * pdf_lo_by_n
    arguments, density = (r, per_r, hi, lo), (log_pdf, log_pdf_by_lo, pdf_lo_by_n)
    return arguments, density, (mills_hi, mills_lo, tail_hi_by_n, tail_lo_by_n)


@kernel
def fill_shares(
    first: np.ndarray, second: np.ndarray, c: float, table: Table, n: int, out: np.ndarray
) -> None:
    df = table[0][0]
    per_df, half_per_n, spread = 1.0 / df, 0.5 / (df + 1.0), c * (2.0 - c)
    b, b_by_c = math.sqrt((df + 1.0) / spread), (c - 1.0) / spread
    for i in range(n):
        in_order = second[Y + i] >= first[Y + i]
        t1, t2 = first[RATE + i], second[RATE + i]
        t_hi, t_lo = (t1, t2) if in_order else (t2, t1)
        gap = abs(second[Y + i] - first[Y + i]) * per_df
        (r, per_r, hi, lo), (log_pdf, slope, pdf_by_n), tails = _student_terms(gap, c, b, table)
        mills_hi, mills_lo, tail_hi_by_n, tail_lo_by_n = tails
        p_lo = t_lo * exp(log_pdf)
        p_hi, k = p_lo * per_r * per_r, p_lo * b * per_r * per_df
        tail_hi, tail_lo = p_hi * mills_hi, p_lo * mills_lo
        a_lo, b_lo = (tail_lo, t_lo - tail_lo) if lo < 0 else (t_lo - tail_lo, tail_lo)
        layout.store(out, layout.A1 + i, in_order, t_hi - tail_hi, a_lo)
        layout.store(out, layout.B1 + i, in_order, tail_hi, b_lo)
        by_y_hi = per_df * (1.0 + slope * b * per_r)
        out[layout.K + i] = k
        out[layout.K_BY_Y2 + i] = k * (-1.0 - by_y_hi if in_order else by_y_hi)

        hi_by, lo_by = b + hi * b_by_c, b + lo * b_by_c
        k_by = k * (b_by_c + slope * lo_by)
        layout.store_slopes(
            out, layout.SHARES_BY_PAIR + i, in_order, p_hi * hi_by, p_lo * lo_by, k_by
        )
        hi_by = hi * half_per_n - b * r * gap * per_df - tail_hi_by_n
        lo_by = lo * half_per_n + b * per_r * gap * per_df
        k_by = k * (pdf_by_n + slope * lo_by + half_per_n + (gap - 1.0) * per_df)
        lo_by += tail_lo_by_n if lo < 0 else -tail_lo_by_n
        layout.store_slopes(
            out, layout.SHARES_BY_DF + i, in_order, p_hi * hi_by, p_lo * lo_by, k_by
        )


@kernel
def fill_row(
    first: np.ndarray, second: np.ndarray, c: float, table: Table, out: np.ndarray
) -> None:
    """One pair's log-densities and derivatives, as `layout` describes."""
    df, size = table[0][0], first.size // 3
    per_n, per_df = 1.0 / (df + 1.0), 1.0 / df
    k = c * (2.0 - c)
    b, b_by_c = math.sqrt((df + 1.0) / k), (c - 1.0) / k
    for i in range(size):
        x1, x2, e1, e2 = first[i], second[i], first[size + i], second[size + i]
        in_order = x2 >= x1
        e_hi, e_lo = (e1, e2) if in_order else (e2, e1)
        gap, z_hi = abs(x2 - x1) * per_df, 1.0 / e_hi
        (r, per_r, hi, lo), (log_pdf, slope, pdf_lo_by_n), tails = _student_terms(gap, c, b, table)
        mills_hi, mills_lo, tail_hi_by_n, tail_lo_by_n = tails
        pdf_lo = exp(log_pdf)
        pdf_hi = pdf_lo * e_lo * z_hi * per_r * per_r

        # Far in the tail T(lo) underflows, so t(lo) is factored out of the density there.
        tail = lo < 0
        cdf_hi = 1.0 - pdf_hi * mills_hi
        cdf_lo = pdf_lo * mills_lo if tail else 1.0 - pdf_lo * mills_lo
        scaled_cdf, scaled_pdf = (mills_lo, 1.0) if tail else (cdf_lo, pdf_lo)
        joint = scaled_pdf * b * per_r * per_df * z_hi
        density = cdf_hi * scaled_cdf + joint
        per_density = 1.0 / density
        share = joint * per_density
        by_hi = pdf_hi * scaled_cdf * per_density
        by_cdf_lo = cdf_hi * scaled_pdf * per_density
        by_lo = by_cdf_lo + slope * share
        by_gap = (b * (by_hi * r - by_lo * per_r) - share) * per_df
        all_hi, all_lo = by_hi - e_hi * pdf_hi, by_lo - e_lo * pdf_lo
        by_log_b = all_hi * hi + all_lo * lo + share
        d_hi = cdf_hi * e_hi - 2.0 + share - by_gap
        d_lo = cdf_lo * e_lo - 2.0 + by_gap
        measure = cdf_hi * e_hi + cdf_lo * e_lo
        out[i] = log(density) + (log_pdf if tail else 0.0) - measure - 2.0 * (x1 + x2)
        out[BY_FIRST * size + i] = d_hi if in_order else d_lo
        out[BY_SECOND * size + i] = d_lo if in_order else d_hi
        out[BY_PAIR * size + i] = (all_hi + all_lo) * b + by_log_b * b_by_c
        out[BY_DF * size + i] = (
            0.5 * by_log_b * per_n
            - by_gap * gap
            + share * (pdf_lo_by_n - per_df)
            - all_hi * tail_hi_by_n
            + (by_cdf_lo - e_lo * pdf_lo) * (tail_lo_by_n if tail else -tail_lo_by_n)
        )
