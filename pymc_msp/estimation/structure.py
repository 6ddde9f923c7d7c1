"""A spatial form for the covariance of site terms, from fewer blocks than coefficients."""

import numpy as np
from scipy.optimize import nnls
from scipy.spatial.distance import pdist, squareform

from ..arrays import Floats
from ..matrices import transposed

# Leaves each site some noise of its own, so that the covariance can be inverted.
_MOST_SHARED = 0.99
# The curve is fitted to at most about this many pairs, evenly spread over all.
_MOST_PAIRS = 20_000


def _correlation(products: Floats, overlap: Floats, distance: Floats) -> Floats:
    """overlap·(a·exp(−d/r) + c), with a, c ≥ 0, fitted to the pairs' products by least squares."""
    every, fits = len(products) // _MOST_PAIRS + 1, []
    some, weights, lengths = products[::every], overlap[::every], distance[::every]
    typical = np.median(distance[distance > 0]) if distance.any() else 1.0
    for reach in typical * np.geomspace(0.03, 10, 15):
        basis = np.column_stack([np.exp(-lengths / reach) * weights, weights])
        found = nnls(basis, some)[0]
        found *= _MOST_SHARED / max(found.sum(), _MOST_SHARED)
        fits.append((np.square(basis @ found - some).sum(), reach, *found))
    _, reach, near, far = min(fits)
    return overlap * (near * np.exp(-distance / reach) + far)


def site_covariance(influence: Floats, information: Floats, xy: Floats, seen: Floats) -> Floats:
    """The covariance of site terms, from influence (block, site, k) and each site's H (k, k).

    Each site is whitened by its H. What covariance remains within a site is pooled over sites.
    Each whitened component gets a curve of correlation against distance, for the blocks in which
    both sites were `seen`.
    """
    _, sites, k = influence.shape
    root = np.linalg.cholesky(information)
    white = np.einsum("sij,bsi->bsj", root, influence)
    pooled = np.linalg.cholesky(np.einsum("bsi,bsj->ij", white, white) / sites)
    components, pairs = white @ np.linalg.inv(pooled).T, np.triu_indices(sites, 1)
    seen = seen / np.linalg.norm(seen, axis=0)
    overlap, distance = (seen.T @ seen)[pairs], pdist(xy)
    correlation = np.tile(np.eye(sites), (k, 1, 1))
    for c, component in enumerate(components.transpose(2, 0, 1)):
        correlation[c] += squareform(
            _correlation((component.T @ component)[pairs], overlap, distance)
        )
    back = np.linalg.solve(transposed(root), pooled)
    covariance = np.empty((sites, k, sites, k))
    for s in range(sites):
        covariance[s] = np.tensordot(
            back[s], correlation[:, s, :, None] * back.transpose(2, 0, 1), 1
        )
    return covariance.reshape(sites * k, -1)
