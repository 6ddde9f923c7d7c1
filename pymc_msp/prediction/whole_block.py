"""The maximum over days, or over blocks, that differ in their margins.

Their rates t(y) add, so the maximum stays below y with probability exp(−Σ wₖ tₖ(y)).
"""

import math

import numpy as np
import xarray as xr
from scipy.special import exprel

from ..arrays import Floats
from ..data.covariates import formula_variable
from ..jit import kernel
from ..likelihoods.gev import from_frechet

_KINDS_FOR_A_VARIABLE, _MOST_KINDS = 64, 192
# The GEV is exact at the median and at 10 and 100 times its unit Fréchet value: at return periods
# of 2, 15 and 145 blocks.
_MEDIAN, _FACTOR = 1 / math.log(2), 10.0


@kernel
def _levels(gev: Floats, weights: Floats, rate: Floats, low: Floats, high: Floats) -> Floats:
    """Newton's method on the log of the summed rate, with bisection where it leaves the bracket."""
    out = np.full(len(rate), np.nan)
    for i in range(len(rate)):
        below, above = low[i], high[i]
        if not below <= above:
            continue
        y, tolerance = above, 1e-11 * gev[1, i, 0]
        for _ in range(200):
            total = slope = 0.0
            for k in range(weights.shape[1]):
                sigma, xi = gev[1, i, k], gev[2, i, k]
                z = (y - gev[0, i, k]) / sigma
                if xi * z > -1:
                    t = weights[i, k] * math.exp(-z if xi == 0 else -math.log1p(xi * z) / xi)
                    total, slope = total + t, slope + t / (sigma * (1 + xi * z))
                elif z < 0:
                    total = math.inf
            if total > rate[i]:
                below = y
            else:
                above = y
            step = math.inf
            if 0 < total < math.inf and slope > 0:
                step = math.log(total / rate[i]) * total / slope
            if abs(step) < tolerance or above - below < tolerance:
                break
            y = y + step if below < y + step < above else (below + above) / 2
        out[i] = y
    return out


def level_of_rate(gev: Floats, weights: float | Floats, rate: float | Floats) -> Floats:
    """The y at which Σ wₖ tₖ(y) is `rate`, for (μ, σ, ξ) stacked over (3, ..., k)."""
    shape, kinds = gev.shape[1:-1], gev.shape[-1]
    weights = np.broadcast_to(weights, gev.shape[1:]).reshape(-1, kinds)
    gev, rate = gev.reshape(3, -1, kinds), np.broadcast_to(rate, shape).ravel()
    mu, sigma, xi = gev
    alone = from_frechet(
        (weights.sum(1) / rate)[:, None], mu, np.where(sigma > 0, sigma, np.nan), xi
    )
    gev, weights, rate = (np.array(a, float, order="C") for a in (gev, weights, rate))
    return _levels(gev, weights, rate, alone.min(1), alone.max(1)).reshape(shape)


def gev_of_mixture(gev: Floats, shares: Floats) -> Floats:
    """The GEV (3, ...) through three exact levels of a block whose days are `gev` (3, ..., k)."""
    low, middle, high = (level_of_rate(gev, shares, _FACTOR**-k / _MEDIAN) for k in range(3))
    xi = np.log((high - middle) / (middle - low)) / math.log(_FACTOR)
    sigma = (middle - low) / (_MEDIAN**xi * math.log(_FACTOR) * exprel(xi * math.log(_FACTOR)))
    least = gev[1].min(-1)
    return np.array([from_frechet(_MEDIAN, low, -sigma, xi), np.where(least > 0, sigma, least), xi])


def _grouped(rows: Floats, count: int) -> tuple[Floats, Floats]:
    """The means and shares of `count` tight groups of rows, by splitting the loosest in turn."""
    spread = rows.std(0)
    scale = np.where(spread > 0, spread, 1.0)

    def looseness(group: Floats) -> Floats:
        return (
            np.where(np.ptp(group, axis=0) > 1e-9 * scale, len(group) * group.var(0), 0) / scale**2
        )

    groups, loose = [rows], [looseness(rows)]
    while len(groups) < count and np.max(loose) > 0:
        which, column = divmod(int(np.argmax(loose)), rows.shape[1])
        group = groups.pop(which)
        del loose[which]
        lower = group[:, column] <= group[:, column].mean()
        groups += [group[lower], group[~lower]]
        loose += [looseness(group) for group in groups[-2:]]
    # Taken about a member, the mean of equal values is exact, as a category's code must be.
    means = np.array([group[0] + (group - group[0]).mean(0) for group in groups])
    shares = np.array([len(group) for group in groups]) / len(rows)
    spare = count - len(groups)
    return np.pad(means, ((0, spare), (0, 0)), "edge"), np.pad(shares, (0, spare))


def typical_days(
    blocks: xr.Dataset, names: list[str], sites: np.ndarray
) -> tuple[dict[str, Floats], Floats]:
    """Kinds of day that stand for all the blocks' days: the values of `names`, and their shares.

    All are (site, kind), with one row if no variable differs between sites.
    """
    if not names:
        return {}, np.ones((1, 1))
    variables = [formula_variable(blocks, name) for name in names]
    sizes = {dim: blocks.sizes[dim] for dim in ("site", "block", "day")}
    cubes = [variable.set_dims(sizes).values for variable in variables]
    by_site = any("site" in variable.dims for variable in variables)
    inside = np.arange(sizes["day"]) < blocks["calendar_days"].values[:, None]
    count, found = min(_KINDS_FOR_A_VARIABLE * len(names), _MOST_KINDS), []
    for site in blocks.get_index("site").get_indexer(sites) if by_site else [0]:
        rows = np.column_stack([cube[site][inside] for cube in cubes]).astype(float)
        found.append(_grouped(rows[np.isfinite(rows).all(1)], count))
    means, shares = map(np.array, zip(*found, strict=True))
    return {name: means[..., k] for k, name in enumerate(names)}, shares
