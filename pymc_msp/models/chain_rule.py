"""Compiled loops between coefficients and cells, which Newton's method runs at every step."""

import numpy as np

from ..jit import kernel
from ..likelihoods.gev import JET_GRADIENT, JET_HESSIAN, VALUE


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
def through_log_link(jets: np.ndarray, value: np.ndarray, target: int, predictors: int) -> None:
    """Turn jets (row, site, jet) in one predictor's `value` into jets in its log, in place."""
    first, second = JET_GRADIENT[target], JET_HESSIAN[target, target]
    for b in range(jets.shape[0]):
        for s in range(jets.shape[1]):
            factor = value[b, s]
            jets[b, s, first] *= factor
            for other in range(predictors):
                jets[b, s, JET_HESSIAN[target, other]] *= factor
            jets[b, s, second] = jets[b, s, second] * factor + jets[b, s, first]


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
