"""A full-rank covariance of the estimator, from fewer blocks than coefficients.

The plain sandwich is singular then. Adjusting each site alone would mend that, but a prior that
pools sites would count one storm at ten stations as ten storms. So the site terms' covariance
is given a spatial form, and the few other parameters are tied to them by regression.
"""

import numpy as np
import pandas as pd
from scipy.optimize import nnls
from scipy.spatial.distance import pdist, squareform

from ..arrays import Floats, Value
from ..errors import InputError
from ..matrices import transposed

# Leaves each site some noise of its own, so that the result can be inverted.
_MOST_SHARED = 0.99
# The curve is fitted to at most about this many pairs, evenly spread over all.
_MOST_PAIRS = 50_000


def _correlation_curve(products: Floats, distance: Floats) -> Floats:
    """a·exp(−d/r) + c, with a, c ≥ 0, fitted to the pairs' products by least squares."""
    if not distance.any():
        return np.full_like(products, np.clip(products.mean(), 0, _MOST_SHARED))
    every, fits = len(products) // _MOST_PAIRS + 1, []
    some, lengths = products[::every], distance[::every]
    for reach in np.median(distance[distance > 0]) * np.geomspace(0.03, 10, 25):
        basis = np.column_stack([np.exp(-lengths / reach), np.ones_like(lengths)])
        weights = nnls(basis, some)[0]
        if weights.sum() > _MOST_SHARED:
            # On the edge a + c = most, one unknown is left.
            gap = basis[:, 0] - 1
            a = np.clip(gap @ (some - _MOST_SHARED) / (gap @ gap), 0, _MOST_SHARED)
            weights = np.array([a, _MOST_SHARED - a])
        fits.append((np.square(basis @ weights - some).sum(), reach, *weights))
    _, reach, near, far = min(fits)
    return near * np.exp(-distance / reach) + far


def madogram_coefficient(nu: Value) -> Value:
    """The extremal coefficient θ of a pair whose uniform scores differ by 2ν on average."""
    return (1 + 2 * nu) / (1 - 2 * nu)


def mean_tail_dependence(z: Floats) -> float:
    """χ = 2 − θ averaged over the (site, site) matrix, by the madogram of maxima (block, site)."""
    ranks = pd.DataFrame(z).rank()
    uniform = (ranks / (ranks.count() + 1)).to_numpy()
    gaps = np.array(
        [np.ma.masked_invalid(abs(uniform - u[:, None])).mean(0).filled(np.nan) for u in uniform.T]
    )
    return float(np.clip(2 - np.nanmean(madogram_coefficient(gaps / 2)), 0, 1))


def site_covariance(
    influence: Floats, information: Floats, xy: Floats, floor: Floats | None
) -> Floats:
    """The covariance of site terms, from influence (block, site, k) and each site's H (k, k).

    Each site is whitened by its H. What covariance remains within a site is pooled over sites,
    and each whitened component gets its own curve of correlation against distance.

    Under max-stable dependence every component's correlation between two sites is their χ. The
    heavy-tailed scores of σ and ξ show that only if the record holds a great storm, and without
    one both ξ and its error come out too low. So for a pooled posterior, common noise is added
    until each component's regional mean has at least the variance in `floor`.
    """
    _, sites, k = influence.shape
    root = np.linalg.cholesky(information)
    white = np.einsum("sij,bsi->bsj", root, influence)
    pooled = np.linalg.cholesky(np.einsum("bsi,bsj->ij", white, white) / sites)
    components = white @ np.linalg.inv(pooled).T
    correlation = np.tile(np.eye(sites), (k, 1, 1))
    for c in range(k if sites > 1 else 0):
        products = (components[..., c].T @ components[..., c])[np.triu_indices(sites, 1)]
        correlation[c] += squareform(_correlation_curve(products, pdist(xy)))
        if floor is not None:
            correlation[c] += max(floor[c] / pooled[c, c] ** 2 - correlation[c].mean(), 0)
    back = np.linalg.solve(transposed(root), pooled)
    if floor is not None:
        # Sites keep their own errors but share one correlation between terms. Its changes from
        # site to site follow the estimates, and pooling would read them as evidence.
        errors = np.linalg.norm(back, axis=2, keepdims=True)
        typical = (back / errors).mean(0)
        back = errors * typical / np.linalg.norm(typical, axis=1, keepdims=True)
    covariance = np.empty((sites, k, sites, k))
    for s in range(sites):
        covariance[s] = np.tensordot(
            back[s], correlation[:, s, :, None] * back.transpose(2, 0, 1), 1
        )
    return covariance.reshape(sites * k, -1)


def site_means(covariance: Floats, sites: int, k: int) -> Floats:
    """Rows that average each site term over sites, in units of its standard errors."""
    rows = np.zeros((k, len(covariance)))
    rows[:, : sites * k] = np.tile(np.eye(k), sites)
    return rows / np.sqrt(np.diag(covariance))


def widen_regional(covariance: Floats, sites: int, k: int, factor: float) -> None:
    """Multiply the errors of regional means and terms by `factor`, in place, and no others."""
    shared = np.eye(len(covariance) - sites * k, len(covariance), sites * k)
    rows = np.vstack([site_means(covariance, sites, k), shared / np.sqrt(np.diag(covariance))])
    along = rows @ covariance
    along = np.linalg.solve(np.linalg.cholesky(along @ rows.T), along)
    for row, weights in zip(covariance, along.T, strict=True):
        row += (factor**2 - 1) * weights @ along


def regression(
    outer: Floats,
    inner: Floats,
    covariance: Floats,
    summaries: Floats,
    floored: bool,
) -> tuple[Floats, Floats]:
    """Γ and R such that outer = Γ·inner + noise of covariance R, from their influence matrices.

    Only the few linear `summaries` of inner are used. Γ is scaled to inner's structured
    `covariance` V, so that ΓVΓᵀ + R is exactly outer's plain sandwich. If V is `floored`, Γ is
    never scaled down, so that what the floor added is passed on.
    """
    scale = np.sqrt(np.einsum("mi,ij,mj->m", summaries, covariance, summaries, optimize=True))
    summaries = summaries[scale > 0] / scale[scale > 0, None]
    values, vectors = np.linalg.eigh(summaries @ covariance @ summaries.T)
    kept = values > 1e-10
    summaries = (vectors[:, kept] / np.sqrt(values[kept])).T @ summaries
    require_blocks(len(outer), len(summaries) + outer.shape[1])
    left, sizes, right = np.linalg.svd(inner @ summaries.T, full_matrices=False)
    explained = outer.T @ left
    slope = (explained / (np.minimum(sizes, 1) if floored else 1)) @ right @ summaries
    return slope, outer.T @ outer - explained @ explained.T


def require_blocks(blocks: int, needed: int) -> None:
    """Raise unless the blocks can support a covariance of `needed` dimensions."""
    if blocks <= needed + 1:
        raise InputError(
            f"Calibrating this posterior needs more than {needed + 1} blocks; there are {blocks}. "
            "Use fewer regional terms, or a longer record."
        )


def bordered(
    own: Floats,
    shared: Floats,
    lean: Floats,
    information: Floats,
    xy: Floats,
    floor: Floats | None,
) -> Floats:
    """The covariance of site terms followed by shared ones.

    `shared` is the shared terms' influence, and `own` the site terms' with those held fixed; a
    change g in the shared terms moves the site terms by −`lean`·g.
    """
    sites, k, _ = information.shape
    require_blocks(len(own), k + shared.shape[1])
    if not k:
        return shared.T @ shared
    inner = site_covariance(own.reshape(len(own), sites, k), information, xy, floor)
    if not shared.shape[1]:
        return inner
    slope, rest = regression(shared, own, inner, site_means(inner, sites, k), floor is not None)
    across = inner @ slope.T
    corner = slope @ across + rest
    border = across - lean @ corner
    inner -= np.hstack([lean, border]) @ np.hstack([across, lean]).T
    return np.block([[inner, border], [border.T, corner]])
