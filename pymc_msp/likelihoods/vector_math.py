"""exp, log and polynomials without branches or library calls, so that loops use SIMD."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.polynomial import chebyshev

from ..jit import inlined

# Adding 1.5 * 2**52 rounds a double to an integer and leaves that integer in the low bits.
_ROUNDER = 1.5 * 2.0**52
_LN2_HEAD = round(math.log(2) * 2**32) / 2**32
_LN2_TAIL = math.log1p(2 * math.exp(-_LN2_HEAD) - 1)
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(14))
_EXPM1_SERIES = _EXP_SERIES[1:8]
_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(10))


def _bitcast(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(args[0], context.get_value_type(signature.return_type))


@intrinsic
def _reinterpret(typing_context: Any, value: Any) -> Any:
    """The bits of a double as an integer, or the reverse."""
    return (types.int64 if value == types.float64 else types.float64)(value), _bitcast


@intrinsic
def polynomial(typing_context: Any, x: Any, coefficients: Any) -> Any:
    """A tuple of coefficients, lowest power first, evaluated at `x` with no loop.

    Even and odd powers run as two Horner chains, which halves the latency.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = ("contract",)
        terms = [builder.extract_value(args[1], k) for k in range(coefficients.count)]
        square = builder.fmul(args[0], args[0])

        def multiply_add(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(builder.fmul(a, b, flags=flags), c, flags=flags)

        def horner(chain: list[Any]) -> Any:
            total = chain[-1]
            for term in chain[-2::-1]:
                total = multiply_add(total, square, term)
            return total

        return multiply_add(horner(terms[1::2]), args[0], horner(terms[::2]))

    return types.float64(types.float64, coefficients), generate


@inlined
def exp(x: float) -> float:
    """e**x with x clipped to ±300, which keeps products clear of slow subnormal numbers."""
    x = -300.0 if x < -300.0 else x
    x = 300.0 if x > 300.0 else x
    shifted = x * (1 / math.log(2)) + _ROUNDER
    k = shifted - _ROUNDER
    scale = _reinterpret((_reinterpret(shifted) + 1023) << 52)
    return scale * polynomial(x - k * _LN2_HEAD - k * _LN2_TAIL, _EXP_SERIES)


@inlined
def expm1(x: float) -> float:
    """e**x − 1."""
    return x * polynomial(x, _EXPM1_SERIES) if abs(x) < 0.02 else exp(x) - 1.0


@inlined
def log(x: float) -> float:
    """The logarithm of a positive, finite, normal number; NaN for any other."""
    bits = _reinterpret(x)
    k = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = _reinterpret(bits - (k << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    power = _reinterpret(k + _ROUNDER_BITS) - _ROUNDER
    result = power * math.log(2) + s * polynomial(s * s, _ATANH_SERIES)
    return result if (x > 1e-307) & (x < 1e308) else math.nan


@cache
def _interpolator(terms: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    nodes = chebyshev.chebpts1(terms)
    to_powers = np.zeros((terms, terms))
    for k in range(terms):
        to_powers[: k + 1, k] = chebyshev.cheb2poly(np.eye(k + 1)[k])
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, terms - 1)), to_powers


def half_line_polynomial(
    function: Callable[[np.ndarray], np.ndarray], pivot: float, terms: int
) -> tuple[float, ...]:
    """Interpolate a function on x >= 0 by a polynomial in (x − pivot) / (x + pivot)."""
    nodes, to_chebyshev, to_powers = _interpolator(terms)
    values = function(pivot * (1 + nodes) / (1 - nodes))
    return tuple((to_powers @ (to_chebyshev @ values)).tolist())
