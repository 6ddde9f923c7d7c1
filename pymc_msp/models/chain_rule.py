"""Compiled loops between coefficients and cells, which Newton's method runs at every step."""

import numpy as np

from ..likelihoods.gev import JET_HESSIAN
from ..likelihoods.jit import kernel


@kernel
def linear_predictors(columns: np.ndarray, targets: np.ndarray, local: np.ndarray) -> np.ndarray:
    """The three predictors (3, block, site) from local coefficients (site, name)."""
    blocks, sites, names = columns.shape
    out = np.zeros((3, blocks, sites))
    for b in range(blocks):
        for s in range(sites):
            for k in range(names):
                out[targets[k], b, s] += columns[b, s, k] * local[s, k]
    return out


@kernel
def through_log_link(jets: np.ndarray, sigma: np.ndarray) -> None:
    """Turn jets (block, site, jet) in σ into jets in log σ, in place."""
    for b in range(jets.shape[0]):
        for s in range(jets.shape[1]):
            for k in (2, 5, 7, 7, 8):
                jets[b, s, k] *= sigma[b, s]
            jets[b, s, 7] += jets[b, s, 2]


@kernel
def site_sums(
    jets: np.ndarray, columns: np.ndarray, targets: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each site's value, gradient and Hessian in local coefficients, with blocks weighted."""
    blocks, sites, names = columns.shape
    value, gradient = np.zeros(sites), np.zeros((sites, names))
    hessian = np.zeros((sites, names, names))
    for b in range(blocks):
        for s in range(sites if counts[b] else 0):
            value[s] += counts[b] * jets[b, s, 0]
            for k in range(names):
                column = counts[b] * columns[b, s, k]
                gradient[s, k] += column * jets[b, s, 1 + targets[k]]
                for m in range(names):
                    second = jets[b, s, JET_HESSIAN[targets[k], targets[m]]]
                    hessian[s, k, m] += column * columns[b, s, m] * second
    return value, gradient, hessian
