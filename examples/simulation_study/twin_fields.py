"""Geometric Gaussian fields as SpatialExtremes draws them, each beside its exact twin.

That package follows Schlather (2002). It takes storms W/Γ in order of their arrival Γ, treats W as
bounded by its value at 3.5 standard deviations, and stops once a storm at that bound could not
raise the field. At variance 8 a quarter of W's mean lies above the bound, so storms are lost.

Here the storms are drawn in order of their sum over the sites (Dieker and Mikosch 2015), which
finds all that matter to either field. The stopping rule is then applied to the same storms, so
the two fields differ by the truncation alone.
"""

import numba
import numpy as np
from scipy.spatial.distance import cdist

BOUND = 3.5
_STOCK = 1000


@numba.njit(cache=True)
def _stop_early(storms: np.ndarray, arrivals: np.ndarray, bound: float, field: np.ndarray) -> float:
    """Fill in Schlather's field, and return the height under which no storm could change it."""
    field[:], lowest, last = 0.0, 0.0, 0.0
    for k in np.argsort(arrivals):
        if bound / arrivals[k] <= lowest:
            break
        lowest, last = np.inf, arrivals[k]
        for i in range(len(field)):
            field[i] = max(field[i], storms[k, i])
            lowest = min(lowest, field[i])
    return min(lowest, bound / last)


@numba.njit(cache=True)
def _spectral_functions(rng: np.random.Generator, covariance: np.ndarray, n: int) -> np.ndarray:
    """W weighted by its sum. Weighted by one site's value, log W only has its mean shifted."""
    noise = rng.standard_normal((n, len(covariance))) @ np.linalg.cholesky(covariance).T
    return np.exp(noise + covariance[rng.integers(0, len(covariance), n)] - covariance[0, 0] / 2)


@numba.njit(cache=True)
def _twins(rng: np.random.Generator, covariance: np.ndarray, bound: float, n: int) -> np.ndarray:
    sites, out = len(covariance), np.zeros((2, n, len(covariance)))
    storms, arrivals = np.empty((1, sites)), np.empty(1)
    stock = _spectral_functions(rng, covariance, _STOCK)
    for f in range(n):
        count, clock, needed = 0, rng.standard_exponential(), 0.0
        # No storm still to come is higher than sites / clock anywhere.
        while sites / clock > needed:
            if count == len(arrivals):
                storms, arrivals = np.vstack((storms, storms)), np.hstack((arrivals, arrivals))
            stock = stock[1:] if len(stock) > 1 else _spectral_functions(rng, covariance, _STOCK)
            arrivals[count], lowest = stock[0].mean() * clock, np.inf
            for i in range(sites):
                storms[count, i] = stock[0, i] / arrivals[count]
                out[0, f, i] = max(out[0, f, i], storms[count, i])
                lowest = min(lowest, out[0, f, i])
            count, clock = count + 1, clock + rng.standard_exponential()
            if sites / clock <= lowest:
                needed = _stop_early(storms[:count], arrivals[:count], bound, out[1, f])
    return out


def twin_fields(
    xy: np.ndarray, scale: float, variance: float, n: int, rng: np.random.Generator
) -> np.ndarray:
    """Exact, then truncated, fields (2, n, site); `scale` is the exponential range."""
    covariance = variance * np.exp(-cdist(xy, xy) / scale)
    return _twins(rng, covariance, np.exp(BOUND * np.sqrt(variance) - variance / 2), n)
