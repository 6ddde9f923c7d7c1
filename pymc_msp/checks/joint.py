"""How often sites passed high levels in the same block, against simulated records.

The other checks of dependence look at typical maxima. This one looks at rare ones, where a
max-stable model and one whose dependence fades part ways.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import rankdata

from ..arrays import Flags, Floats, Integers, Seed
from ..errors import InputError
from ..estimation.estimate import Estimate
from ..families import Family
from ..fits.fit import Fit
from ..fits.lookup import estimate_of, site_indices
from ..guards import check_size, fraction, whole
from ..models.dependence import DependenceModel
from ..parallel import run_tasks
from ..risk.labels import Numbers, as_periods
from ..spatial.metrics import distances_between
from .pairs import distance_units, sharing_pairs

_MOST_SITES, _CELLS_PER_TASK = 1000, 200_000
# Each class of pairs ends at this multiple of the pairs before it.
_GROWTH = 3


def _classes(distance: Floats, closest: int) -> Integers:
    """Each pair's class. Near pairs say most about dependence, so their classes are small."""
    rank = rankdata(np.round(distance / (distance.max() or 1), 9), "min") - 1
    ends = min(closest, max(len(distance) // 4, 1)) * _GROWTH ** np.arange(15)
    label = np.searchsorted(ends[ends < 0.75 * len(distance)], rank, side="right")
    return np.unique(label, return_inverse=True)[1]


@dataclass(frozen=True)
class _Tally:
    """Treats the data and each simulated record alike."""

    model: DependenceModel
    eta: Floats
    chosen: Integers
    seen: Flags  # (block, chosen site)
    pairs: tuple[Integers, Integers]
    label: Integers
    periods: Floats

    def __call__(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Joint exceedances (period, class), sites passing (period, block), and step 2's score."""
        ranks = rankdata(np.where(self.seen, x, np.inf), axis=0)
        uniform = np.where(self.seen, ranks / (self.seen.sum(0) + 1), 0.0)
        passed = (uniform > 1 - 1 / self.periods[:, None, None] + 1e-12).astype(float)
        joint = [np.bincount(self.label, (one.T @ one)[self.pairs]) for one in passed]
        network = np.zeros(self.model.presence.shape)
        network[:, self.chosen] = -np.log(-np.log(np.where(self.seen, uniform, 0.5)))
        return np.array(joint), passed.sum(2), self.model.slopes(network, self.eta).scores.sum(0)

    def simulated(self, family: Family, n: int, seed: int) -> list[tuple[Floats, Floats, Floats]]:
        z = family.simulate(self.model.positions[self.chosen], n * len(self.seen), seed)
        return [self(record) for record in z.reshape(n, *self.seen.shape)]


def _among(model: DependenceModel, chosen: Integers) -> DependenceModel:
    inside = np.isin(model.pairs.first, chosen) & np.isin(model.pairs.second, chosen)
    if not inside.any():
        raise InputError("None of the fit's pairs lies among these sites. Choose more of them.")
    return replace(model, pairs=model.pairs[inside])


def _given_the_fit(values: Floats, scores: Floats) -> Floats:
    """Each record's values as they would be with the first record's score, to first order.

    The model was fitted to the data, so they differ from it less than a fresh record does.
    """
    scores = scores[:, np.isfinite(scores).all(0)]
    scores = (scores - scores[0]) / np.where(scores.std(0) > 0, scores.std(0), 1)
    flat = values.reshape(len(values), -1)
    slopes = np.linalg.lstsq(np.column_stack([np.ones(len(flat)), scores]), flat)[0][1:]
    return values - (scores @ slopes).reshape(values.shape)


def _verdict(result: xr.Dataset, worst: tuple[int, int], estimate: Estimate) -> str:
    cell, p = result.isel(period=worst[0], bin=worst[1]), float(result["p_value"])
    pairs, units = int(cell["bin_pairs"]), result.attrs["distance_units"]
    distance = float(f"{float(cell['bin_distance']):.3g}")
    apart = f"{distance:,g} {units}".strip()
    which = (
        f"the {pairs:,} closest pairs" if worst[1] == 0 else f"{pairs:,} pairs about {apart} apart"
    )
    counts = (
        f"among {which}, both sites passed their {float(cell['period']):g}-year levels "
        f"{int(cell['observed']):,} times, where the model expects {float(cell['expected']):,.0f}"
    )
    if not result["rejected"]:
        return f"Joint exceedances agree with the model (p = {p:.2g}). At the worst, {counts}."
    if cell["observed"] > (cell["lower"] + cell["upper"]) / 2:
        return f"The model understates joint risk (p = {p:.2g}): {counts}. Try another family."
    advice = (
        "an Inverted family or a MaxMixture" if estimate.family.max_stable else "another family"
    )
    return f"The model overstates joint risk (p = {p:.2g}): {counts}. Try {advice}."


def joint_exceedances(
    fit: Fit,
    periods: Numbers = (5, 10, 20),
    *,
    closest: int = 60,
    sites: Sequence[str] | None = None,
    level: float = 0.95,
    n: int = 499,
    random_seed: Seed = None,
    n_jobs: int | None = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """How often pairs of sites passed their own T-year levels together, against the model.

    Levels are each site's ranks, after the fit has removed its covariates, so that a fault of the
    margins does not pass for one of dependence. Pairs share storms, so the band and the test come
    from simulated records with the same gaps. They allow for the model having been fitted.

    Parameters
    ----------
    fit : Fit
        A fit with dependence.
    periods : list of float
        Those that no record is long enough to show are NaN.
    closest : int
        The pairs in the nearest class of distance, up to a quarter of all. Later classes grow.
    sites : list of str, optional
        At most 1,000.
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
        `upper`, with `bin_pairs`, `bin_distance` and `bin_farthest`. Along (period, block):
        `sites_passed`, beside `sites_expected`, `sites_lower` and `sites_upper` for the block of
        that rank in a simulated record. `p_value` and `rejected` are of one test of all periods
        and classes, and the attribute `verdict` puts it in words.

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
    if len(chosen) > _MOST_SITES:
        raise InputError(f"This takes at most {_MOST_SITES:,} sites. Choose some with sites=.")
    x = np.clip(estimate.log_frechet(keep_outside=True)[:, chosen], -1e300, 1e300)
    seen, model = ~np.isnan(x), _among(estimate.dependence_model, chosen)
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
    tally = _Tally(model, estimate.eta, chosen, seen, (i, j), label, shown)

    rng, step = np.random.default_rng(random_seed), max(_CELLS_PER_TASK // x.size, 1)
    tasks = [
        (estimate.family, min(step, n - k), int(rng.integers(2**63))) for k in range(0, n, step)
    ]
    batches = run_tasks(tally.simulated, tasks, "Joint exceedances", n_jobs, progressbar)
    records = [tally(x), *(record for batch in batches for record in batch)]
    joint, passed, scores = map(np.array, zip(*records, strict=True))

    # Counts are skewed, and their roots much less so. The data are one record among the rest.
    roots = _given_the_fit(np.sqrt(joint), scores)
    steps = np.abs(roots - roots.mean(0)) / np.maximum(roots.std(0), 1e-6)
    deviation = steps.max((1, 2))
    p_value = (deviation >= deviation[0] - 1e-6).mean()
    ends = [(1 - level) / 2, (1 + level) / 2]
    low, high = np.quantile(roots[1:], ends, axis=0)
    # The ranks may call for other parameters than the fitted margins did. The band spans both.
    shift = np.sqrt(joint[1:]).mean(0) - roots[1:].mean(0)
    lower = np.maximum(low + np.minimum(shift, 0), 0) ** 2
    upper = np.maximum(high + np.maximum(shift, 0), 0) ** 2
    ordered, rank = np.sort(passed[1:]), passed[0].argsort(kind="stable").argsort()
    fewest, most = np.quantile(ordered, ends, axis=0, method="inverted_cdf")

    by_class = {"observed": joint[0], "expected": joint[1:].mean(0), "lower": lower, "upper": upper}
    by_rank = {"sites_expected": ordered.mean(0), "sites_lower": fewest, "sites_upper": most}
    by_block = {name: np.take_along_axis(values, rank, 1) for name, values in by_rank.items()}
    classes = pd.Series(distance).groupby(label)
    result = xr.Dataset(
        {name: (("period", "bin"), values) for name, values in by_class.items()}
        | {"bin_pairs": ("bin", classes.size().to_numpy())}
        | {"bin_distance": ("bin", classes.mean().to_numpy())}
        | {"bin_farthest": ("bin", classes.max().to_numpy())}
        | {
            name: (("period", "block"), v)
            for name, v in ({"sites_passed": passed[0]} | by_block).items()
        }
        | {"p_value": p_value, "rejected": p_value <= 1 - level + 1e-9},
        {"period": shown, "block": fit.blocks["block"].values},
        {
            "level": level,
            "replicates": n,
            "distance_units": distance_units(fit.blocks, model.metric),
        },
    )
    worst = divmod(int(steps[0].argmax()), steps.shape[2])
    verdict = _verdict(result, worst, estimate)
    if (np.abs(shift) > (high - low) / 2 + 1e-6).any():
        verdict += (
            f" The fit's dependence is {'stronger' if shift.sum() > 0 else 'weaker'} than the same "
            "family's would be on ranks, so check the margins too."
        )
    return result.assign_attrs(verdict=verdict).reindex(period=asked)
