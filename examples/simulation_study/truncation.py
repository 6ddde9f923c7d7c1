"""An approximate geometric Gaussian simulator, to measure what its error does to Table 1.

The paper's fields came from SpatialExtremes, whose direct method follows Schlather (2002): it
treats the spectral functions as bounded, by their value at 3.5 standard deviations, and stops
once no such function could raise the field. At variance 8 a quarter of their mean lies above that
bound, so large values are lost.
"""

import numba
import numpy as np
from scipy.spatial.distance import cdist

BOUND = 3.5


@numba.njit
def _log_fields(
    rng: np.random.Generator, factor: np.ndarray, variance: float, bound: float, n: int
) -> np.ndarray:
    sites = len(factor)
    common, rest = factor[:, -1].copy(), factor[:, :-1].copy()
    # Most functions are too low to matter, which the leading component alone shows, to 5 sd.
    slack, most, least = 5 * np.sqrt((rest**2).sum(1).max()), common.max(), common.min()
    out = np.full((n, sites), -np.inf)
    for field in out:
        arrival, size, lowest = 0.0, np.inf, -np.inf
        while size + bound * np.sqrt(variance) > lowest:
            arrival += rng.standard_exponential()
            size, first = -np.log(arrival) - variance / 2, rng.standard_normal()
            if size + max(first * most, first * least) + slack > lowest:
                gauss = first * common + rest @ rng.standard_normal(sites - 1)
                field[:] = np.maximum(field, size + gauss)
                lowest = field.min()
    return out


def truncated_fields(
    xy: np.ndarray,
    scale: float,
    variance: float,
    n: int,
    rng: np.random.Generator,
    bound: float = BOUND,
) -> np.ndarray:
    """Nearly unit Fréchet fields (n, site), for an exponential correlation of range `scale`."""
    values, vectors = np.linalg.eigh(variance * np.exp(-cdist(xy, xy) / scale))
    return np.exp(_log_fields(rng, vectors * np.sqrt(values.clip(0)), variance, bound, n))
