"""One verdict on the dependence, from rare maxima and typical ones, against simulated records.

Joint exceedances show where a max-stable model and one whose dependence fades part ways. The
madogram is far more precise, and shows a fault that the few rare years cannot.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import rankdata

from ..arrays import Floats, Integers, Seed
from ..compat import Draws
from ..errors import InputError
from ..fits.fit import Fit
from ..fits.lookup import estimate_of, site_indices
from ..guards import check_size, fraction, whole
from ..risk.labels import Numbers, as_periods
from ..spatial.metrics import Positions, distances_between
from .joint_tally import Measures, Tally, among
from .joint_verdict import Steps, verdict
from .pairs import distance_units, judged, madogram_coefficient, sharing_pairs

_MOST_SITES = 1000
# Exact fields take time as the cube of the sites, so a large network is judged by a sample of it.
_CLUSTERS, _IN_A_CLUSTER = 30, 5
# Each class of pairs ends at this multiple of the pairs before it.
_GROWTH = 3
# The weight of the records' own regression, against about 4 for a move of the parameters.
_STEADYING = 0.25


def _sample(places: Positions) -> Integers:
    """Clusters of neighbours, spread over the network, so that there are near pairs and far."""
    if len(places) <= _CLUSTERS * _IN_A_CLUSTER:
        return np.arange(len(places))
    taken, nearest = np.zeros(len(places), bool), np.full(len(places), np.inf)
    for _ in range(_CLUSTERS):
        centre = [np.where(taken, -1, nearest).argmax()]
        distance = distances_between(places[centre], places)
        taken[np.argsort(np.where(taken, np.inf, distance), kind="stable")[:_IN_A_CLUSTER]] = True
        nearest = np.minimum(nearest, distance)
    return np.flatnonzero(taken)


def _classes(distance: Floats, closest: int) -> Integers:
    """Each pair's class. Near pairs say most about dependence, so their classes are small."""
    rank = rankdata(np.round(distance / (distance.max() or 1), 9), "min") - 1
    ends = min(closest, max(len(distance) // 4, 1)) * _GROWTH ** np.arange(15)
    label = np.searchsorted(ends[ends < 0.75 * len(distance)], rank, side="right")
    return np.unique(label, return_inverse=True)[1]


def _given_the_fit(values: Floats, scores: Floats, moves: Floats, moved_scores: Floats) -> Floats:
    """Each record's values as they would be with the first record's score, to first order.

    The model was fitted to the data, so they differ from it less than a fresh record does. A refit
    would change the parameters, so the slopes come from how the values and the scores move with
    those. The records' own regression would take away too much. It only steadies the slopes along
    a parameter that hardly moves the score.
    """
    kept = np.isfinite(scores).all(0) & np.isfinite(moved_scores).all(0)
    scale = np.where(scores.std(0) > 0, scores.std(0), 1)[kept]
    scores, flat = scores[:, kept] / scale, values.reshape(len(values), -1)
    weight = np.sqrt(_STEADYING / len(flat))
    causes = np.vstack([weight * (scores - scores.mean(0)), moved_scores[:, kept] / scale])
    effects = np.vstack([weight * (flat - flat.mean(0)), moves.reshape(-1, flat.shape[1])])
    slopes = np.linalg.lstsq(causes, effects)[0]
    return values - ((scores - scores[0]) @ slopes).reshape(values.shape)


def _steps(values: Floats) -> Floats:
    """Each record's departure from the mean of all, in standard deviations."""
    return np.nan_to_num((values - values.mean(0)) / np.maximum(values.std(0), 1e-6))


def _band(plain: Floats, conditioned: Floats, ends: list[float]) -> tuple[Floats, Floats]:
    """The ranks may call for other parameters than the fit has. The band spans both."""
    low, high = np.quantile(conditioned[1:], ends, axis=0)
    shift = plain[1:].mean(0) - conditioned[1:].mean(0)
    return np.maximum(low + np.minimum(shift, 0), 0), np.maximum(high + np.maximum(shift, 0), 0)


def _by_block(passed: Floats, ends: list[float]) -> dict[str, Floats]:
    """The sites that passed in each block, and in a simulated record's block of the same rank."""
    ordered, rank = np.sort(passed[1:]), passed[0].argsort(kind="stable").argsort()
    fewest, most = np.quantile(ordered, ends, axis=0, method="inverted_cdf")
    by_rank = {"sites_expected": ordered.mean(0), "sites_lower": fewest, "sites_upper": most}
    by_block = {name: np.take_along_axis(values, rank, 1) for name, values in by_rank.items()}
    return {"sites_passed": passed[0]} | by_block


def _compared(
    records: list[Measures], responses: list[Measures], level: float
) -> tuple[dict[str, Any], Steps]:
    """The variables of the result, and the data's steps. The data are one record among the rest."""
    joint, passed, madogram, scores = map(np.array, zip(*records, strict=True))
    by_joint, _, by_madogram, by_score = (
        np.reshape([response[k] for response in responses], (len(responses), *np.shape(part)))
        for k, part in enumerate(records[0])
    )
    # Counts are skewed, and their roots much less so.
    by_root = by_joint / (2 * np.sqrt(joint.mean(0) + 1))
    roots = _given_the_fit(np.sqrt(joint), scores, by_root, by_score)
    gaps = _given_the_fit(madogram, scores, by_madogram, by_score)
    # The score shows parameters that are not the ranks' own, as under wrong margins or priors.
    steps = _steps(roots), _steps(gaps), _steps(scores)
    deviation = np.abs(np.hstack([part.reshape(len(records), -1) for part in steps])).max(1)
    p_value = (deviation >= deviation[0] - 1e-6).mean()
    ends = [(1 - level) / 2, (1 + level) / 2]
    lower, upper = np.square(_band(np.sqrt(joint), roots, ends))
    counts = {"observed": joint[0], "expected": joint[1:].mean(0), "lower": lower, "upper": upper}
    typical = madogram[0], madogram[1:].mean(0), *_band(madogram, gaps, ends)
    variables: dict[str, Any] = {name: (("period", "bin"), v) for name, v in counts.items()}
    for name, values in zip(counts, typical, strict=True):
        variables[f"coefficient_{name}"] = "bin", madogram_coefficient(values)
    variables |= {name: (("period", "block"), v) for name, v in _by_block(passed, ends).items()}
    variables |= {"p_value": p_value, "rejected": p_value <= 1 - level + 1e-9}
    return variables, Steps(*(part[0] for part in steps))


def joint_exceedances(
    fit: Fit,
    periods: Numbers = (5, 10, 20),
    *,
    draws: Draws | None = None,
    closest: int = 60,
    sites: Sequence[str] | None = None,
    level: float = 0.95,
    n: int = 499,
    random_seed: Seed = None,
    n_jobs: int | None = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """How often pairs of sites passed their own T-year levels together, against the model.

    The one test covers the extremal coefficients too, by the F-madogram, and so typical years.
    Levels are each site's ranks, after the fit has removed its covariates, so that a fault of the
    margins does not pass for one of dependence. Pairs share storms, so the band and the test come
    from simulated records with the same gaps. They allow for the model having been fitted.

    Parameters
    ----------
    fit : Fit
        A fit with dependence.
    periods : list of float
        Those that no record is long enough to show are NaN.
    draws : optional
        Of this fit. The model is then judged at their medians, in place of the estimates.
    closest : int
        The pairs in the nearest class of distance, up to a quarter of all. Later classes grow.
    sites : list of str, optional
        The sites to judge, at most 1,000. By default all, or 150 from all over a larger network.
    level : float
        The probability of each band. The test rejects at one less this.
    n : int
        Simulated records.
    random_seed, n_jobs, progressbar
        As for `Fit.bootstrap`.

    Returns
    -------
    Dataset
        Along (period, bin), summed over pairs and blocks: `observed`, `expected`, `lower` and
        `upper`, with `bin_pairs`, `bin_distance` and `bin_farthest`. Along `bin`, the extremal
        coefficient: `coefficient_observed`, `_expected`, `_lower` and `_upper`. Along (period,
        block): `sites_passed`, beside `sites_expected`, `sites_lower` and `sites_upper` for the
        block of that rank in a simulated record. `p_value` and `rejected` are of one test of the
        counts and the coefficients, and the attribute `verdict` puts it in words.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_dependence(msp.fit_margins(msp.demo_blocks()), msp.BrownResnick())
    >>> msp.checks.joint_exceedances(fit, n=99, random_seed=1)["observed"].dims
    ('period', 'bin')
    """
    estimate, level = estimate_of(fit, dependence=True), fraction("level", level)
    chosen, asked = pd.unique(site_indices(fit, sites)), np.unique(as_periods(periods))
    n = whole("n", n, max(int(np.ceil(1 / (1 - level) - 1e-9)) - 1, 39))
    if sites is None:
        chosen = _sample(estimate.dependence_model.positions)
    if len(chosen) > _MOST_SITES:
        raise InputError(f"This takes at most {_MOST_SITES:,} sites. Choose some with sites=.")
    x, eta = judged(fit, draws)
    x = np.clip(x[:, chosen], -1e300, 1e300)
    seen, model = ~np.isnan(x), among(estimate.dependence_model, chosen)
    check_size(n, len(asked), len(x), advice="Lower n.")
    i, j, _ = sharing_pairs(seen)
    longest = np.minimum(seen.sum(0)[i], seen.sum(0)[j]).max()
    shown = asked[asked < longest + 1]
    if not len(shown):
        raise InputError(
            f"Records of {longest} blocks cannot show these periods. Give shorter ones."
        )
    distance = distances_between(model.positions[chosen[i]], model.positions[chosen[j]])
    label = _classes(distance, whole("closest", closest))
    tally = Tally.of(model, eta, chosen, seen, np.array([i, j]), distance, label, shown)
    family, rng = model.family_at(eta), np.random.default_rng(random_seed)
    records = [tally(x), *tally.simulated(family, n, rng, n_jobs, progressbar)]

    responses = tally.responses(estimate.influence[:, estimate.split :], rng)
    variables, steps = _compared(records, responses, level)
    classes = pd.Series(distance).groupby(label)
    bins = {"pairs": classes.size(), "distance": classes.mean(), "farthest": classes.max()}
    result = xr.Dataset(
        variables | {f"bin_{name}": ("bin", values.to_numpy()) for name, values in bins.items()},
        {"period": shown, "block": fit.blocks["block"].values},
        {
            "level": level,
            "replicates": n,
            "sites": len(chosen),
            "distance_units": distance_units(fit.blocks, model.metric),
        },
    )
    words = verdict(result, steps, family.max_stable, drawn=draws is not None)
    if sites is None and len(chosen) < (total := fit.blocks.sizes["site"]):
        words += f" This rests on {len(chosen)} of the {total:,} sites, in clusters of neighbours."
    return result.assign_attrs(verdict=words).reindex(period=asked)
