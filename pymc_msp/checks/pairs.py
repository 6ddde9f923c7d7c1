"""Extremal coefficients of pairs of sites, from the data and from the fit (section 6.2)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import rankdata

from ..data.distances import Plane
from ..errors import InputError, warn
from ..inference.fit import Fit
from ..inference.prediction import site_indices
from .inputs import estimate_of, observed_log_frechet, ratio_over_blocks, whole
from .replicates import fitted_family

_MOST_SITES, _FEWEST_SHARED_BLOCKS, _PAIRS_PER_BIN = 3000, 5, 10

# Both estimators are a function of ν, half the mean absolute difference of a pair: on the uniform
# scale for the F-madogram, and on the Gumbel scale for CFG with its end-point correction.
# Each entry is the scale from log z, θ(ν), θ'(ν) and ν(θ).
_ESTIMATORS: dict[str, tuple[Any, ...]] = {
    "madogram": (
        lambda x: np.exp(-np.exp(-x)),
        lambda nu: (1 + 2 * nu) / (1 - 2 * nu),
        lambda nu: 4 / (1 - 2 * nu) ** 2,
        lambda theta: (theta - 1) / (2 * theta + 2),
    ),
    "cfg": (lambda x: x, np.exp, np.exp, np.log),
}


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


def _distance_bins(distance: np.ndarray, bins: int | None) -> np.ndarray:
    """Each pair's bin. Counts are about equal, and equal distances stay together."""
    usual = int(np.clip(len(distance) // _PAIRS_PER_BIN, 1, 20))
    count = min(usual if bins is None else whole("bins", bins), len(distance))
    rank = rankdata(np.round(distance / (distance.max() or 1), 9), "min") - 1
    return np.unique(rank * count // len(distance), return_inverse=True)[1]


def extremal_coefficients(
    fit: Fit,
    *,
    method: str = "madogram",
    ranks: bool = False,
    bins: int | None = None,
    sites: Sequence[str] | None = None,
    distance: str | None = None,
) -> xr.Dataset:
    """Pairwise extremal coefficients: 1 for sites whose maxima go together, 2 for independence.

    Estimates are not cut off at 2. Pairs that share fewer than five blocks are left out.

    Parameters
    ----------
    fit : Fit
        One from `fit_margins` serves to explore, before a family is chosen.
    method : {"madogram", "cfg"}
        The F-madogram (Cooley, Naveau and Poncet 2006), or the estimator of Capéraà, Fougères and
        Genest (1997) with its end-point correction.
    ranks : bool
        Use each site's ranks in place of its fitted distribution, so that a fault of the margins
        does not pass for one of dependence. Covariates still enter through the fit.
    bins : int, optional
        The number of distance classes, of about equal counts. The default is at most 20.
    sites : list of str, optional
    distance : {None, "km", "degrees"}
        As for `fit_dependence`. The default is the fit's own.

    Returns
    -------
    Dataset
        Along `pair`: `first`, `second`, `distance`, `direction` (degrees anticlockwise from east),
        `blocks`, `estimate` and, with dependence, `fitted`. Along `bin`: `bin_distance`,
        `bin_pairs`, `bin_estimate`, `bin_fitted`, and `bin_se` from the spread between blocks.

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
    scale, theta, slope, nu_of = _ESTIMATORS[method]
    x, model = _margins(observed_log_frechet(estimate)[:, chosen], ranks), estimate.dependence
    seen = 1.0 * np.isfinite(x)
    shared = seen.T @ seen
    i, j = np.nonzero(np.triu(shared >= _FEWEST_SHARED_BLOCKS, 1))
    if not len(i):
        raise InputError(f"No two of these sites share {_FEWEST_SHARED_BLOCKS} valid blocks.")
    plane = model.plane if model and distance is None else Plane.around(fit.blocks, distance)
    xy = plane.project(fit.blocks)[chosen]
    east, north = (xy[j] - xy[i]).T
    length, blocks = np.hypot(east, north), shared[i, j]
    label = _distance_bins(length, bins)

    total, sums, counts = np.zeros(len(i)), [], []
    with np.errstate(over="ignore"):
        for row in scale(x):
            half_gap = np.abs(row[i] - row[j]) / 2
            total += np.nan_to_num(half_gap)
            sums.append(np.bincount(label, np.nan_to_num(half_gap)))
            counts.append(np.bincount(label, np.isfinite(half_gap)))
    nu, nu_se = ratio_over_blocks(np.array(sums), np.array(counts))

    def by_bin(values: np.ndarray) -> np.ndarray:
        return np.bincount(label, values * blocks) / np.bincount(label, blocks)

    names = fit.blocks["site"].values[chosen]
    pairs = {"first": names[i], "second": names[j], "distance": length}
    pairs["direction"] = np.degrees(np.arctan2(north, east)) % 180
    pairs |= {"blocks": blocks.astype(int), "estimate": theta(total / blocks)}
    binned = {"distance": by_bin(length), "pairs": np.bincount(label), "estimate": theta(nu)}
    binned["se"] = slope(nu) * nu_se
    if model:
        lags = model.positions[chosen[j]] - model.positions[chosen[i]]
        pairs["fitted"] = fitted_family(estimate).extremal_coefficient(lags)
        binned["fitted"] = theta(by_bin(nu_of(pairs["fitted"])))
    unit = fit.blocks["x"].attrs.get("units", "") if plane.unit == "given" else plane.unit
    return xr.Dataset(
        {name: ("pair", v) for name, v in pairs.items()}
        | {f"bin_{name}": ("bin", v) for name, v in binned.items()},
        attrs={"method": method, "distance_units": unit},
    )
