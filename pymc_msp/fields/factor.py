"""The Gaussian process behind a field, and the refusal of a formula that has none."""

import numpy as np
from scipy.linalg.lapack import dpstrf

from ..arrays import Floats
from ..errors import InputError

_ROUNDING = 1e-7
# The most that a pair's variogram may be raised to make it valid, as a share of itself plus one.
# Great circles within a region need less, and it moves no extremal coefficient by 0.02.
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


def _variogram(covariance: Floats) -> Floats:
    return covariance.diagonal() + covariance.diagonal()[:, None] - 2 * covariance


def gaussian_factor(covariance: Floats) -> Floats:
    """F (site, rank) with FFᵀ the covariance, which may be singular, as Smith's always is."""
    if np.isfinite(covariance).all():
        lower, order, rank, _ = dpstrf(covariance, lower=1)
        factor = np.zeros((len(covariance), max(rank, 1)))
        factor[order - 1, :rank] = np.tril(lower)[:, :rank]
        if not _misses(factor, covariance, order[rank:] - 1):
            return factor
        sizes, axes = np.linalg.eigh(covariance)
        added = (axes * np.maximum(-sizes, 0)) @ axes.T
        if (_variogram(added) <= _HARMLESS * (1 + _variogram(covariance))).all():
            return axes[:, sizes > 0] * np.sqrt(sizes[sizes > 0])
    raise InputError(
        "This family gives no valid process at these sites: its variogram or correlation is not "
        "finite and positive definite there, so no field has these pairs. Check the formula in "
        "its law(), and its parameters: a power of distance may be at most 2, or 1 along a river."
    )
