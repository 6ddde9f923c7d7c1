"""The L-moments of the distributions of regional frequency analysis (Hosking and Wallis 1997)."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import optimize, special, stats
from scipy.interpolate import CubicSpline

from ..arrays import Floats

# The trapezoidal rule in the logit of the probability, which reaches far into a heavy tail.
_LOGITS = np.arange(-150, 150, 0.25)
_LOG_CHANCES, _LOG_BEYOND = special.log_expit(_LOGITS), special.log_expit(-_LOGITS)
_WEIGHTS = (
    np.exp(_LOG_CHANCES + _LOG_BEYOND)
    * np.array([special.eval_sh_legendre(order, special.expit(_LOGITS)) for order in range(4)])
    / 4
)
_NORMAL = -np.sign(_LOGITS) * special.ndtri_exp(np.minimum(_LOG_CHANCES, _LOG_BEYOND))


def kappa_quantile(log_chance: Floats, k: float, h: float) -> Floats:
    """The standard kappa distribution: h is −1 for the logistic, 0 for GEV and 1 for Pareto."""
    with np.errstate(over="ignore"):
        return -special.boxcox(-log_chance * special.exprel(h * log_chance), k)


def moments_of(quantiles: Floats) -> Floats:
    """λ₁, λ₂, τ₃ and τ₄ of a distribution, from its quantiles at the points of the rule."""
    first, second, third, fourth = _WEIGHTS @ quantiles
    return np.array([first, second, third / second, fourth / second])


def kappa_moments(k: float, h: float) -> Floats:
    return moments_of(kappa_quantile(_LOG_CHANCES, k, h))


def _pearson(skew: float) -> Floats:
    lower, upper = np.exp(_LOG_CHANCES), np.exp(_LOG_BEYOND)
    shape = 4 / skew**2
    gamma = np.where(_LOGITS < 0, stats.gamma.ppf(lower, shape), stats.gamma.isf(upper, shape))
    return gamma if skew > 0 else -gamma[::-1]


#: Each distribution's name, its quantiles for a shape, and shapes that span the usual L-skewness.
DISTRIBUTIONS: dict[str, tuple[str, Callable[[float], Floats], tuple[float, float]]] = {
    "glo": ("generalised logistic", lambda k: kappa_quantile(_LOG_CHANCES, k, -1), (0.8, -0.8)),
    "gev": ("GEV", lambda k: kappa_quantile(_LOG_CHANCES, k, 0), (3, -0.8)),
    "gno": ("lognormal", lambda s: _NORMAL * special.exprel(s * _NORMAL), (-2, 2)),
    "pe3": ("Pearson III", _pearson, (-6, 6)),
    "gpa": ("generalised Pareto", lambda k: kappa_quantile(_LOG_CHANCES, k, 1), (4, -0.8)),
}


@cache
def _curve(name: str) -> Callable[[Floats], Floats]:
    _, quantiles, shapes = DISTRIBUTIONS[name]
    ratios = np.array([moments_of(quantiles(shape))[2:] for shape in np.linspace(*shapes, 40)])
    return CubicSpline(*ratios.T, extrapolate=False)


def kurtosis_of(name: str, skewness: Floats) -> Floats:
    """A distribution's τ₄ at each τ₃; NaN where that is too skewed to be tabulated."""
    return _curve(name)(skewness)


def fit_kappa(variation: float, skewness: float, kurtosis: float) -> Floats:
    """Location, scale, k and h of the kappa distribution with mean 1 and these L-moment ratios.

    None has more kurtosis than the generalised logistic, which is then taken.
    """
    k, h = -skewness, -1.0
    if kurtosis < (1 + 5 * skewness**2) / 6:

        def misses(shapes: Floats) -> Floats:
            with np.errstate(all="ignore"):
                found = kappa_moments(*shapes)[2:] - (skewness, kurtosis)
            return np.nan_to_num(found, nan=10.0)

        start = np.clip(0.28 - 1.6 * skewness, -0.9, 0.9), 0.0
        k, h = optimize.least_squares(misses, start, bounds=([-0.95, -1], [30, 30])).x
    mean, spread = kappa_moments(k, h)[:2]
    return np.array([1 - mean * variation / spread, variation / spread, k, h])
