"""Extremal coefficients of pairs of sites, from the data and from the fit (section 6.2)."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import rankdata

from ..arrays import Flags, Floats, Integers
from ..compat import Draws
from ..errors import InputError, warn
from ..estimation.estimate import Estimate
from ..families.summaries import half_gap
from ..fits.fit import Fit
from ..fits.lookup import estimate_of, parameter_values, site_indices
from ..guards import whole
from ..models.dependence import central_differences
from ..spatial.metrics import (
    Distance,
    Metric,
    connections,
    distances_between,
    lags_between,
    metric_for,
)
from .residuals import log_frechet

_AT_A_BOUND = 60.0
_MOST_SITES, _MOST_BINS, _FEWEST_SHARED_BLOCKS, _PAIRS_PER_BIN = 3000, 200, 5, 10


class _Estimator(NamedTuple):
    """θ as a function of ν, half the mean absolute difference of a pair on some scale of log z."""

    scale: Callable[[Any], Any]
    scale_slope: Callable[[Any], Any]
    theta: Callable[[Any], Any]
    theta_slope: Callable[[Any], Any]
    nu: Callable[[Any], Any]


def madogram_coefficient(nu: Floats) -> Floats:
    """The extremal coefficient of a pair whose F-madogram is ν."""
    return (1 + 2 * nu) / (1 - 2 * nu)


# The F-madogram's scale is uniform. With its end-point correction, CFG's is log z itself.
_MADOGRAM = _Estimator(
    lambda x: np.exp(-np.exp(-x)),
    lambda x: np.exp(-x - np.exp(-x)),
    madogram_coefficient,
    lambda nu: 4 / (1 - 2 * nu) ** 2,
    lambda theta: (theta - 1) / (2 * theta + 2),
)
_ESTIMATORS = {
    "madogram": _MADOGRAM,
    "cfg": _Estimator(lambda x: x, np.ones_like, np.exp, np.exp, np.log),
}


def judged(fit: Fit, draws: Draws | None) -> tuple[Floats, Floats]:
    """The maxima's log z, and the dependence parameters η: the fit's, or the draws' medians."""
    estimate = estimate_of(fit)
    x, model = log_frechet(fit, draws), estimate.dependence
    if model is None or not model.kinds:
        return x, np.zeros(0)
    values = parameter_values(fit, draws, dependence=True)
    with np.errstate(divide="ignore"):
        eta = model.unconstrained({name: values[name].values.ravel() for name in model.kinds})
    # A bootstrap may hold most of its draws at a bound, which is infinite on this scale.
    return x, np.clip(np.nanmedian(eta, axis=0), -_AT_A_BOUND, _AT_A_BOUND)


def _margins(x: np.ndarray, ranks: bool) -> np.ndarray:
    if ranks:
        uniform = rankdata(x, axis=0, nan_policy="omit") / ((~np.isnan(x)).sum(0) + 1)
        return -np.log(-np.log(uniform))
    if outside := np.isinf(x).sum():
        warn(
            f"{outside} maxima lie outside the support of their fitted margins and are left out. "
            "ranks=True keeps them."
        )
    return np.where(np.isfinite(x), x, np.nan)


def _stretched(values: np.ndarray, independent_nu: float) -> tuple[np.ndarray, np.ndarray]:
    """Rank scores widened so that independent sites give θ = 2 on average, and the factors.

    The scores of a short record span too little of their scale, and would make θ too low.
    """
    ordered, n = np.nan_to_num(np.sort(values, axis=0)), np.maximum(np.isfinite(values).sum(0), 1)
    nu = (ordered * (2 * np.arange(len(ordered))[:, None] + 1 - n)).sum(0) / n**2
    factor, mean = independent_nu / np.where(nu > 1e-9, nu, np.inf), ordered.sum(0) / n
    return mean + factor * (values - mean), factor


def distance_bins(distance: np.ndarray, bins: int | None) -> np.ndarray:
    """Each pair's bin. Counts are about equal, and equal distances stay together."""
    usual = int(np.clip(len(distance) // _PAIRS_PER_BIN, 1, 20))
    count = min(usual if bins is None else whole("bins", bins), len(distance))
    if count > _MOST_BINS:
        raise InputError(f"bins can be at most {_MOST_BINS}; got {bins}.")
    rank = rankdata(np.round(distance / (distance.max() or 1), 9), "min") - 1
    return np.unique(rank * count // len(distance), return_inverse=True)[1]


def _river_bins(distance: Floats, connected: Flags, bins: int | None) -> Integers:
    """The bins of the connected pairs, then those of the others. Each kind has half of them."""
    label, start = np.zeros(len(distance), int), 0
    for kind in (connected, ~connected):
        if kind.any():
            usual = int(np.clip(kind.sum() // _PAIRS_PER_BIN, 1, 10))
            count = usual if bins is None else -(-whole("bins", bins) // 2)
            label[kind] = start + distance_bins(distance[kind], count)
            start = label.max() + 1
    return label


def sharing_pairs(seen: Flags) -> tuple[Integers, Integers, Floats]:
    """The pairs of sites with enough blocks in common, and how many each has."""
    shared = seen.T.astype(float) @ seen
    i, j = np.nonzero(np.triu(shared >= _FEWEST_SHARED_BLOCKS, 1))
    if not len(i):
        raise InputError(f"No two of these sites share {_FEWEST_SHARED_BLOCKS} valid blocks.")
    return i, j, shared[i, j]


def distance_units(blocks: xr.Dataset, metric: Metric) -> str:
    return blocks["x"].attrs.get("units", "") if metric.unit == "given" else metric.unit


def _half_gaps(
    values: np.ndarray, i: np.ndarray, j: np.ndarray, label: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Half the absolute differences of (block, site) values, summed in three ways.

    The results are each pair's total; each block's sum and count in each bin; and the derivative
    of each bin's total in each value, (block, site, bin).
    """
    sites, bins = values.shape[1], label.max() + 1
    total, rows = np.zeros(len(i)), []
    for row in values:
        half = (row[i] - row[j]) / 2
        size, sign = np.abs(np.nan_to_num(half)), np.sign(np.nan_to_num(half)) / 2
        total += size
        up, down = (np.bincount(k * bins + label, sign, sites * bins) for k in (i, j))
        sums, counts = (np.bincount(label, v) for v in (size, np.isfinite(half)))
        rows.append((sums, counts, (up - down).reshape(sites, bins)))
    return total, *map(np.array, zip(*rows, strict=True))


def _through_ranks(x: np.ndarray, by_x: np.ndarray) -> np.ndarray:
    """Each block's influence (block, bin) by way of the ranks of the other blocks' maxima."""
    influence = np.zeros((len(x), by_x.shape[2]))
    for column, slopes in zip(x.T, by_x.transpose(1, 0, 2), strict=True):
        seen = np.isfinite(column)
        own, slopes = column[seen], slopes[seen] / _MADOGRAM.scale_slope(column[seen, None])
        lifts = (own[:, None] <= own) / (len(own) + 1)
        influence[seen] += (lifts - lifts.mean(0)) @ slopes
    return influence


def _through_margins(estimate: Estimate, chosen: np.ndarray, by_x: np.ndarray) -> np.ndarray:
    """Each block's influence (block, bin) by way of the fitted margins."""
    model = estimate.margin_model
    dx = model.log_frechet_slopes(estimate.beta, estimate.maxima)[:, chosen]
    influence = estimate.influence[:, model.design.index[chosen]]
    return np.einsum("ask,skn->an", influence, np.einsum("bsn,bsk->skn", by_x, dx))


def extremal_coefficients(
    fit: Fit,
    *,
    draws: Draws | None = None,
    method: str = "madogram",
    ranks: bool = False,
    bins: int | None = None,
    sites: Sequence[str] | None = None,
    distance: Distance = None,
) -> xr.Dataset:
    """Pairwise extremal coefficients: 1 for sites whose maxima go together, 2 for independence.

    Estimates are not cut off at 2. Pairs that share fewer than five blocks are left out.

    Parameters
    ----------
    fit : Fit
        One from `fit_margins` serves to explore, before a family is chosen.
    draws : optional
        Of this fit. Its margins and dependence are then taken at their medians.
    method : {"madogram", "cfg"}
        The F-madogram (Cooley, Naveau and Poncet 2006), or the estimator of Capéraà, Fougères and
        Genest (1997) with its end-point correction.
    ranks : bool
        Use each site's ranks in place of its fitted distribution, so that a fault of the margins
        does not pass for one of dependence. Covariates still enter through the fit.
    bins : int, optional
        The number of distance classes, of about equal counts. The default is at most 20.
    sites : list of str, optional
        The sites whose pairs are taken, at most 3,000; all by default.
    distance : optional
        As for `fit_dependence`. The default is the fit's own. With `river_distance`, pairs that
        the flow connects and other pairs each have their own classes.

    Returns
    -------
    Dataset
        Along `pair`: `first`, `second`, `distance`, `direction` (degrees anticlockwise from east),
        `blocks`, `estimate` and, with dependence, `fitted`. Along `bin`: `bin_distance`,
        `bin_pairs`, `bin_estimate`, `bin_se` and, with dependence, `bin_fitted` and `bin_z`, the
        difference of the two over its own error. Errors take blocks as the replicates, and allow
        for the margins having been estimated. On a river, `connected` and `bin_connected` say
        whether the water of one gauge passes the other.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> margins = msp.fit_margins(msp.demo_blocks(), mu="(1 + soi | site)")
    >>> dict(msp.checks.extremal_coefficients(margins, method="cfg", bins=8).sizes)
    {'pair': 120, 'bin': 8}
    """
    estimate, chosen = estimate_of(fit), pd.unique(site_indices(fit, sites))
    if method not in _ESTIMATORS:
        raise InputError(f"method must be 'madogram' or 'cfg'; got {method!r}.")
    if len(chosen) > _MOST_SITES:
        raise InputError(f"This takes at most {_MOST_SITES:,} sites. Choose some with sites=.")
    rule = _ESTIMATORS[method]
    x, eta = judged(fit, draws)
    x = _margins(x[:, chosen], ranks)
    model = estimate.dependence
    i, j, blocks = sharing_pairs(np.isfinite(x))
    metric = model.metric if model and distance is None else metric_for(fit.blocks, distance)
    xy, places = metric.project(fit.blocks)[chosen], metric.located(fit.blocks, set())[chosen]
    east, north = (xy[j] - xy[i]).T
    length = distances_between(places[i], places[j])
    connected = connections(places[i], places[j])
    label = (
        distance_bins(length, bins) if connected is None else _river_bins(length, connected, bins)
    )

    with np.errstate(over="ignore"):
        values, factor = _stretched(rule.scale(x), rule.nu(2)) if ranks else (rule.scale(x), 1)
        total, sums, counts, by_value = _half_gaps(values, i, j, label)
        by_x = by_value * np.nan_to_num(factor * rule.scale_slope(x))[..., None]
    nu = sums.sum(0) / counts.sum(0)
    influence = sums - nu * counts
    if ranks:
        influence += _through_ranks(x, by_x)
    elif estimate.margins:
        influence += _through_margins(estimate, chosen, by_x)
    influence *= rule.theta_slope(nu) / counts.sum(0)

    def by_bin(values: np.ndarray) -> np.ndarray:
        return np.bincount(label, values * blocks) / np.bincount(label, blocks)

    names = fit.blocks["site"].values[chosen]
    pairs = {"first": names[i], "second": names[j], "distance": length}
    pairs["direction"] = np.degrees(np.arctan2(north, east)) % 180
    pairs |= {"blocks": blocks.astype(int), "estimate": rule.theta(total / blocks)}
    binned = {"distance": by_bin(length), "pairs": np.bincount(label), "estimate": rule.theta(nu)}
    if connected is not None:
        pairs["connected"], binned["connected"] = connected, by_bin(connected) > 0.5
    binned["se"] = np.linalg.norm(influence, axis=0)
    if model:
        lags = lags_between(model.positions[chosen[i]], model.positions[chosen[j]])

        def fitted(eta: np.ndarray) -> np.ndarray:
            family = model.family_at(eta)
            if family.max_stable:
                return family.extremal_coefficient(lags)
            # Without max-stability, each estimator has its own target.
            return rule.theta(half_gap(family.pair_law(lags, family.numbers()), rule.scale_slope))

        def fitted_bins(eta: np.ndarray) -> np.ndarray:
            return rule.theta(by_bin(rule.nu(fitted(eta))))

        pairs["fitted"], binned["fitted"] = fitted(eta), fitted_bins(eta)
        slopes = np.reshape(central_differences(fitted_bins, estimate.eta), (-1, len(nu)))
        influence -= estimate.influence[:, estimate.split :] @ slopes
        binned["z"] = (binned["estimate"] - binned["fitted"]) / np.linalg.norm(influence, axis=0)
    return xr.Dataset(
        {name: ("pair", v) for name, v in pairs.items()}
        | {f"bin_{name}": ("bin", v) for name, v in binned.items()},
        attrs={"method": method, "distance_units": distance_units(fit.blocks, metric)},
    )
