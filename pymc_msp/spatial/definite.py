"""Which powers of a matrix of distances are variograms.

By Schoenberg's theorem, D**p is a variogram, and exp(−(D / range)**p) a correlation at every
range, exactly if −D**p is positive semidefinite once its rows and columns are centred. If that
holds for one p, it holds for all lower ones. Straight lines allow 2, and a river at least 1.
"""

from bisect import bisect_left

import numpy as np

from ..arrays import Floats

# As shares of the trace. The second admits great circles within a region, which are all but flat.
_ROUNDING, _NEARLY_FLAT = 1e-10, 2e-4
_POWERS = np.arange(200, 0, -1) / 100


def centred(squares: Floats) -> Floats:
    """The inner products, about their centre, of points with these squared distances."""
    return (squares.mean(0) + squares.mean(1)[:, None] - squares.mean() - squares) / 2


def _is_variogram(values: Floats, slack: float) -> bool:
    products = centred(values)
    products[np.diag_indices_from(products)] += slack * np.trace(products)
    try:
        np.linalg.cholesky(products)
    except np.linalg.LinAlgError:
        return False
    return True


def highest_power(distance: Floats) -> float:
    """The highest p, in hundredths up to 2, for which distance**p is a variogram; else 0."""
    if not distance.any():
        return 2.0
    scaled = distance / distance.max()
    if _is_variogram(scaled**2, _NEARLY_FLAT):
        return 2.0
    at = bisect_left(_POWERS, True, key=lambda power: _is_variogram(scaled**power, _ROUNDING))
    return float(_POWERS[at]) if at < len(_POWERS) else 0.0


def worst_detour(distance: Floats) -> tuple[int, int, int] | None:
    """Sites i, k and j such that going by way of k saves most on the distance from i to j."""
    worst, found = 1e-9 * distance.max(), None
    # The sites that weigh most in the offending direction are enough to search by way of.
    weight = np.abs(np.linalg.eigh(centred(distance))[1][:, 0])
    for k in np.argsort(-weight)[:50]:
        saved = distance - distance[k] - distance[k, :, None]
        if saved.max() > worst:
            i, j = divmod(int(saved.argmax()), len(distance))
            worst, found = saved.max(), (i, int(k), j)
    return found
