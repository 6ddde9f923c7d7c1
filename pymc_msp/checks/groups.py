"""Dependence beyond pairs: the maxima over groups of sites, against simulation (section 6.2)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from ..compat import Draws
from ..errors import ConvergenceError, InputError
from ..estimation.estimate import Estimate
from ..families import Family
from ..fits.fit import Fit, state_of
from ..fits.lookup import estimate_of, site_indices
from ..guards import fraction, whole
from ..parallel import run_tasks
from .replicates import Replicator, account_for_failures
from .residuals import family_under, log_frechet

# Maxima outside a fitted support are put at these values of log z, of probability below 1e-8.
_LOWEST, _HIGHEST = -3.0, 20.0


def latitude_bands(northing: np.ndarray, count: int | None) -> dict[str, np.ndarray]:
    """Indices of about equal numbers of sites, by name, from north to south."""
    count = int(np.clip(len(northing) // 3, 1, 4)) if count is None else whole("groups", count)
    if 2 * count > len(northing):
        raise InputError(f"{len(northing)} sites are too few for {count} groups of two or more.")
    names = {
        1: ["all sites"],
        2: ["north", "south"],
        3: ["north", "centre", "south"],
        4: ["north", "north-centre", "south-centre", "south"],
    }.get(count) or [f"band {k + 1} from the north" for k in range(count)]
    bands = np.array_split(np.argsort(-northing, kind="stable"), count)
    return dict(zip(names, bands, strict=True))


def _members(fit: Fit, groups: Any) -> dict[str, np.ndarray]:
    if groups is None or isinstance(groups, Integral):
        northing = state_of(fit).dependence_model.metric.project(fit.blocks)[:, 1]
        return latitude_bands(northing, None if groups is None else int(groups))
    if not isinstance(groups, Mapping) or not groups:
        raise InputError(
            f"groups must be a number of latitude bands, or like {{'coast': [sites]}}; got "
            f"{groups!r:.80}."
        )
    return {str(name): np.unique(site_indices(fit, sites)) for name, sites in groups.items()}


def _ordered_maxima(x: np.ndarray, members: list[np.ndarray]) -> np.ndarray:
    """From (..., block, site) to (..., group, rank). Blocks that a group lacks are NaN, last."""
    x = np.clip(x, _LOWEST, _HIGHEST)
    return np.sort(np.stack([np.fmax.reduce(x[..., m], axis=-1) for m in members], -2))


def _as_known(
    estimate: Estimate, family: Family, members: list[np.ndarray], n: int, seed: int
) -> np.ndarray:
    used = np.unique(np.concatenate(members))
    seen = np.isfinite(estimate.maxima[:, used])
    z = family.simulate(estimate.dependence_model.positions[used], n * len(seen), seed)
    x = np.where(seen, np.log(z).reshape(n, *seen.shape), np.nan)
    return _ordered_maxima(x, [np.searchsorted(used, m) for m in members])


def _as_refitted(
    replicator: Replicator, members: list[np.ndarray], n: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The curves of the replicates that converged, and their step-2 scores at the estimate."""
    estimate = replicator.estimate
    x = replicator.networks(n, seed)
    x = np.clip(x[~(np.isnan(x) & np.isfinite(estimate.maxima)).any((1, 2))], _LOWEST, _HIGHEST)
    scores = [estimate.dependence_model.slopes(row, estimate.eta).scores.sum(0) for row in x]
    return _ordered_maxima(x, members), np.reshape(scores, (len(x), len(estimate.eta)))


def _at_zero_score(curves: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Regress out the step-2 score, which is zero for the data because they were fitted.

    To first order this equals refitting the dependence of every replicate.
    """
    kept = np.isfinite(scores).all(1)
    curves, scores = curves[kept], scores[kept]
    scores = scores / np.where(scores.std(0) > 0, scores.std(0), 1)
    flat = np.nan_to_num(curves).reshape(len(curves), -1)
    slopes = np.linalg.lstsq(np.column_stack([np.ones(len(flat)), scores]), flat)[0][1:]
    return curves - (scores @ slopes).reshape(curves.shape)


def envelope(observed: np.ndarray, curves: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """Bands for (group, rank) curves, and the Monte Carlo test that the wider one stands for.

    A curve's deviation is its furthest step from the median, in units of the pointwise band's
    reach on that side. The observed curve is treated as one of the rest, so the test is exact.
    """
    every = np.concatenate([observed[None], curves])
    lower, middle, upper = np.quantile(every, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
    below, above = np.maximum(middle - lower, 1e-9), np.maximum(upper - middle, 1e-9)
    steps = np.maximum((every - middle) / above, (middle - every) / below)
    deviation = np.fmax.reduce(steps, axis=-1)
    allowed = int((1 - level) * len(every) + 1e-9)
    reach = np.sort(deviation[1:], axis=0)[-allowed][:, None]
    return {
        "observed": observed,
        "expected": middle,
        "lower": lower,
        "upper": upper,
        "simultaneous_lower": middle - reach * below,
        "simultaneous_upper": middle + reach * above,
        "p_value": (deviation >= deviation[0]).mean(0),
        "rejected": deviation[0] > reach[:, 0],
    }


def group_maxima(
    fit: Fit,
    groups: int | Mapping[str, Sequence[str]] | None = None,
    *,
    draws: Draws | None = None,
    refit: bool = True,
    level: float = 0.95,
    n: int = 999,
    random_seed: Any = None,
    n_jobs: int | None = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Observed against simulated quantiles of the largest unit Fréchet value in groups of sites.

    Parameters
    ----------
    fit : Fit
        A fit with dependence.
    groups : int or dict, optional
        A number of latitude bands (by default up to four, as in the paper), or names with lists
        of sites.
    draws : optional
        From `fit.sample` or the like. The check is then of their medians, with `refit=False`.
    refit : bool
        Allow for the fit having seen these data, by refitting each replicate. False gives the
        paper's bands, which take the parameters as known: quicker, and too wide.
    level : float
        The probability of each band. The simultaneous band covers all ranks of one group.
    n : int
        Simulated records, each with the gaps of the real one.
    random_seed, n_jobs, progressbar
        As for `Fit.bootstrap`.

    Returns
    -------
    Dataset
        Along (group, rank), as log z: `observed`, `expected` (the median), `lower`, `upper`,
        `simultaneous_lower` and `simultaneous_upper`. For each group: `p_value`, whether it leaves
        the simultaneous band (`rejected`), and whether each site is a `member`.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> margins = msp.fit_margins(msp.demo_blocks(), mu="(1 + soi | site)")
    >>> fit = msp.fit_dependence(margins, msp.BrownResnick(smoothness=1))
    >>> msp.checks.group_maxima(fit, 2, n=99, random_seed=1)["group"].values.tolist()
    ['north', 'south']
    """
    estimate, level = estimate_of(fit, dependence=True), fraction("level", level)
    fewest = int(np.ceil(1 / (1 - level) - 1e-9)) - 1
    n, named = whole("n", n, max(fewest, 19)), _members(fit, groups)
    members, replicator = list(named.values()), Replicator.of(estimate)
    refit, known = refit and draws is None, (replicator.estimate, family_under(fit, draws))
    width = fit.blocks.sizes["site"] if refit else len(np.unique(np.concatenate(members)))
    batches = replicator.batches(n, width, np.random.default_rng(random_seed))
    work: Any = (_as_refitted, replicator) if refit else (_as_known, *known)
    tasks = [(*work[1:], members, *batch) for batch in batches]
    results = run_tasks(work[0], tasks, "Group maxima", n_jobs, progressbar)
    if refit:
        curves, scores = map(np.concatenate, zip(*results, strict=True))
        account_for_failures(np.array(n - len(curves)), np.array(n))
        curves = _at_zero_score(curves, scores)
    else:
        curves = np.concatenate(results)
    if len(curves) < fewest:
        raise ConvergenceError(f"Only {len(curves)} refits converged. Raise n, or use refit=False.")
    # The refitted replicates have the GEV's own tail.
    x = estimate.log_frechet(keep_outside=True) if refit else log_frechet(fit, draws)
    bands = envelope(_ordered_maxima(x, members), curves, level)
    sites = fit.blocks["site"].values
    member = [np.isin(np.arange(len(sites)), m) for m in members]
    return xr.Dataset(
        {name: (("group", "rank")[: v.ndim], v) for name, v in bands.items()}
        | {"member": (("group", "site"), member)},
        {"group": list(named), "rank": np.arange(1, curves.shape[-1] + 1), "site": sites},
        {"level": level, "refit": int(refit), "replicates": len(curves), "failed": n - len(curves)},
    )
