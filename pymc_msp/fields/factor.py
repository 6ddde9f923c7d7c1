"""The Gaussian process behind a field, and the refusal of a formula that has none."""

import numpy as np
from scipy.linalg.lapack import dpstrf

from ..arrays import Floats
from ..errors import InputError

_ROUNDING = 1e-7
# A variance that is this much too large moves no extremal coefficient by 0.02, and few by 0.001.
_HARMLESS = 1e-3
_ROWS_AT_ONCE = 500


def _misses(factor: Floats, covariance: Floats, rest: np.ndarray) -> bool:
    """Whether the factor fails among the sites at which the factorisation stopped."""
    allowed = _ROUNDING * max(covariance.diagonal().max(), 1)
    return any(
        np.abs(covariance[np.ix_(rows, rest)] - factor[rows] @ factor[rest].T).max() > allowed
        for rows in np.split(rest, range(_ROWS_AT_ONCE, len(rest), _ROWS_AT_ONCE))
        if len(rows)
    )


def gaussian_factor(covariance: Floats) -> Floats:
    """F (site, rank) with FFᵀ the covariance, which may be singular, as Smith's always is."""
    if np.isfinite(covariance).all():
        lower, order, rank, _ = dpstrf(covariance, lower=1)
        factor = np.zeros((len(covariance), max(rank, 1)))
        factor[order - 1, :rank] = np.tril(lower)[:, :rank]
        if not _misses(factor, covariance, order[rank:] - 1):
            return factor
        sizes, axes = np.linalg.eigh(covariance)
        if (axes**2 @ np.maximum(-sizes, 0)).max() <= _HARMLESS:
            return axes[:, sizes > 0] * np.sqrt(sizes[sizes > 0])
    raise InputError(
        "This family gives no valid process at these sites: its variogram or correlation is not "
        "finite and positive definite there, so no field has these pairs. Check the formula in "
        "its law(), and its parameters: a power of distance may be at most 2, or 1 along a river."
    )
