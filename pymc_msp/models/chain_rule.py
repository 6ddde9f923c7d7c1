"""Compiled loops between coefficients and cells, which Newton's method runs at every step."""

import numpy as np

from ..likelihoods.gev import (
    JET_GRADIENT,
    JET_HESSIAN,
    MU_SIGMA,
    SIGMA,
    SIGMA_SIGMA,
    SIGMA_XI,
    VALUE,
)
from ..likelihoods.jit import kernel


@kernel
def linear_predictors(
    columns: np.ndarray, targets: np.ndarray, local: np.ndarray, count: int
) -> np.ndarray:
    """The predictors (count, row, site) from local coefficients (site, name)."""
    rows, sites, names = columns.shape
    out = np.zeros((count, rows, sites))
    for b in range(rows):
        for s in range(sites):
            for k in range(names):
                out[targets[k], b, s] += columns[b, s, k] * local[s, k]
    return out


@kernel
def through_log_link(jets: np.ndarray, sigma: np.ndarray) -> None:
    """Turn jets (row, site, jet) in σ into jets in log σ, in place."""
    for b in range(jets.shape[0]):
        for s in range(jets.shape[1]):
            scale = sigma[b, s]
            jets[b, s, SIGMA] *= scale
            jets[b, s, MU_SIGMA] *= scale
            jets[b, s, SIGMA_XI] *= scale
            jets[b, s, SIGMA_SIGMA] = jets[b, s, SIGMA_SIGMA] * scale * scale + jets[b, s, SIGMA]


@kernel
def site_sums(
    jets: np.ndarray, columns: np.ndarray, targets: np.ndarray, counts: np.ndarray, curvature: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each site's value, gradient and Hessian in local coefficients, with rows weighted."""
    rows, sites, names = columns.shape
    value, gradient = np.zeros(sites), np.zeros((sites, names))
    hessian = np.zeros((sites, names, names))
    for b in range(rows):
        if counts[b] == 0:
            continue
        for s in range(sites):
            value[s] += counts[b] * jets[b, s, VALUE]
            for k in range(names):
                column = counts[b] * columns[b, s, k]
                gradient[s, k] += column * jets[b, s, JET_GRADIENT[targets[k]]]
                if curvature:
                    for m in range(names):
                        second = jets[b, s, JET_HESSIAN[targets[k], targets[m]]]
                        hessian[s, k, m] += column * columns[b, s, m] * second
    return value, gradient, hessian
