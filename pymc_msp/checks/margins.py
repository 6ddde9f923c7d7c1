"""Do the fitted GEV margins describe the block maxima? (Section 6.1.)"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control, kstwo

from ..arrays import Floats, Integers, Seed
from ..compat import Draws
from ..errors import InputError, warn
from ..fits.fit import Fit
from ..fits.lookup import estimate_of, site_indices
from ..guards import fraction, whole
from ..parallel import run_tasks
from .later_counts import storm_sharing
from .replicates import Replicator, account_for_failures
from .residuals import log_frechet, passing

# A site's bootstrap stops once this many replicates fit as badly as its data: p is then known
# to about a fifth of itself, and is still a valid p-value (Besag and Clifford 1991).
_ENOUGH_AS_BAD = 30
_FEWEST_FOR_A_MEAN = 100


def ks_distance(x: np.ndarray) -> np.ndarray:
    """The largest gap between the empirical and Gumbel distributions, over (..., block, site)."""
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        u = np.sort(np.exp(-np.exp(-x)), axis=-2)
        n, rank = np.isfinite(u).sum(-2, keepdims=True), np.arange(u.shape[-2])[:, None]
        return np.fmax.reduce(np.maximum((rank + 1) / n - u, u - rank / n), axis=-2)


def _distances(replicator: Replicator, sites: np.ndarray, n: int, seed: int) -> np.ndarray:
    if replicator.sitewise:
        return ks_distance(replicator.sites_alone(sites, n, seed))
    return ks_distance(replicator.networks(n, seed)[..., sites])


@dataclass(frozen=True)
class _Replicates:
    replicator: Replicator
    rng: np.random.Generator
    n_jobs: int | None
    progressbar: bool

    def distances(self, sites: Integers, count: int, label: str) -> Floats:
        """(replicate, site), NaN where a refit failed."""
        replicator = self.replicator
        width = len(sites) if replicator.sitewise else replicator.days.shape[1]
        tasks = [(replicator, sites, *b) for b in replicator.batches(count, width, self.rng)]
        return np.concatenate(run_tasks(_distances, tasks, label, self.n_jobs, self.progressbar))


def _site_by_site(
    replicates: _Replicates, sites: Integers, observed: Floats, n: int
) -> tuple[Floats, Integers, Integers]:
    """Each site's p-value, and its replicates that were used and that failed."""
    as_bad, used, failed = np.zeros((3, len(sites)), int)
    done = 0
    while done < n and len(active := np.flatnonzero(as_bad < _ENOUGH_AS_BAD)):
        count = min(max(done, 2 * _ENOUGH_AS_BAD), n - done)
        done += count
        label = f"KS tests: {len(active)} sites, to replicate {done:,} of at most {n:,}"
        drawn = replicates.distances(sites[active], count, label)
        hits = drawn >= observed[active]
        counted = as_bad[active] + hits.cumsum(0) - hits < _ENOUGH_AS_BAD
        as_bad[active] += (hits & counted).sum(0)
        used[active] += (np.isfinite(drawn) & counted).sum(0)
        failed[active] += (np.isnan(drawn) & counted).sum(0)
    finished = as_bad < _ENOUGH_AS_BAD
    return (as_bad + finished) / np.maximum(used + finished, 1), used, failed


def _pooled(
    replicates: _Replicates, sites: Integers, observed: Floats, n: int
) -> tuple[Floats, Integers, Integers]:
    """As `_site_by_site`. Over its own mean, the distance has about one law at every site."""
    drawn = replicates.distances(sites, max(-(-n // len(sites)), _FEWEST_FOR_A_MEAN), "KS tests")
    used = np.isfinite(drawn).sum(0)
    mean = np.nansum(drawn, axis=0) / np.maximum(used, 1)
    null = np.sort((drawn / mean)[np.isfinite(drawn)])
    as_bad = len(null) - np.searchsorted(null, observed / np.where(used, mean, np.nan))
    return (as_bad + 1) / (len(null) + 1), used, len(drawn) - used


def least_rejected(sites: int, alpha: float) -> float:
    """The p-value that rejects one site alone; the k-th lowest may be k times this."""
    return alpha / (sites * (1 / np.arange(1, sites + 1)).sum())


def _replicates_for(n: int | None, sites: int, alpha: float) -> int:
    needed = int(np.ceil(1 / least_rejected(sites, alpha))) - 1
    if n is None:
        # The spare tenth stands in for refits that fail.
        return 1000 * (int(1.1 * needed) // 1000 + 1) - 1
    if whole("n", n) < needed:
        warn(
            f"With n={n} replicates, one badly fitted site among {sites} cannot be rejected at "
            f"alpha={alpha:g}: that takes {needed:,}. Leave n at None."
        )
    return n


def ks_test(
    fit: Fit,
    *,
    draws: Draws | None = None,
    sites: str | Sequence[str] | None = None,
    alpha: float = 0.05,
    n: int | None = None,
    pooled: bool = False,
    random_seed: Seed = None,
    n_jobs: int | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Kolmogorov–Smirnov tests of each site's block maxima, by parametric bootstrap.

    Each replicate is drawn from the fit with the same gaps and covariates, thresholded by the
    same rule and refitted by the same estimator. Days are drawn without clustering, so a site
    whose extremes come in runs can fail for that reason: see `extremal_index`.

    Parameters
    ----------
    fit : Fit
        The fit to judge.
    draws : optional
        From `fit.sample` or the like. The test is then of their median return levels. Those cannot
        be refitted, so it takes them as known, and rejects less readily.
    sites : list of str, optional
        The sites to test; all by default.
    alpha : float
        The false discovery rate, controlled under any dependence between the sites' tests
        (Benjamini and Yekutieli 2001).
    n : int, optional
        The most replicates for a site. The default is enough to reject a single site. A site
        stops early once 30 replicates have fitted as badly as its data.
    pooled : bool
        Share the `n` replicates between the sites, each scaled by its own mean. That is nearly
        the same test, and far quicker where many sites fit badly.
    random_seed, n_jobs, progressbar
        As for `Fit.bootstrap`.

    Returns
    -------
    DataFrame
        For each site: `statistic`, `p_value`, `p_adjusted`, `rejected`, and the numbers of
        `replicates` used and of refits that `failed`.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks(), mu="(1 + soi | site)")
    >>> msp.checks.ks_test(fit, sites=["SIM01", "SIM02"], random_seed=1)["rejected"].tolist()
    [False, False]
    """
    estimate, alpha = estimate_of(fit, margins=True), fraction("alpha", alpha)
    chosen = pd.unique(site_indices(fit, sites))
    n = _replicates_for(n, len(chosen), alpha)
    # The refitted replicates have the GEV's own tail.
    x = estimate.log_frechet(keep_outside=True) if draws is None else log_frechet(fit, draws)
    observed = ks_distance(x)[chosen]
    if draws is None:
        rng, test = np.random.default_rng(random_seed), _pooled if pooled else _site_by_site
        replicates = _Replicates(Replicator.of(estimate), rng, n_jobs, progressbar)
        p, used, failed = test(replicates, chosen, observed, n)
        account_for_failures(failed, used + failed)
    else:
        p, used, failed = kstwo.sf(observed, (~np.isnan(x)).sum(0)[chosen]), 0 * chosen, 0 * chosen
    adjusted = np.atleast_1d(false_discovery_control(p, method="by"))
    table = pd.DataFrame(
        {
            "statistic": observed,
            "p_value": p,
            "p_adjusted": adjusted,
            "rejected": adjusted <= alpha,
            "replicates": used,
            "failed": failed,
        },
        fit.blocks.get_index("site")[chosen],
    )
    table.attrs["alpha"] = alpha
    return table


def exceedance_counts(
    fit: Fit,
    periods: Sequence[float] = (2, 5, 10, 20, 50, 100),
    *,
    draws: Draws | None = None,
    sites: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """How often the block maxima pass their fitted return levels, and how often they should.

    Each maximum is compared with the level for its own site and its own block's covariates.

    Parameters
    ----------
    fit : Fit
        The fit to judge.
    periods : list of float
        Return periods, in blocks.
    draws : optional
        From `fit.sample` or the like. The levels are then their medians, as `interval` gives.
    sites : list of str, optional
        The sites to count; all by default.

    Returns
    -------
    DataFrame
        For each period: `observed`, `expected`, their `ratio`, and `se`, the standard error of
        the count. Sites exceed together, so `se` comes from the spread between blocks, and is at
        least the binomial one, or for a short count that of sites which share storms as in usual
        years. It takes the levels as known, which makes it err on the wide side.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> fit = msp.fit_margins(msp.demo_blocks(), mu="(1 + soi | site)")
    >>> msp.checks.exceedance_counts(fit, [10, 50])["expected"].tolist()
    [80.0, 16.0]
    """
    estimate_of(fit, margins=True)
    chosen, period = site_indices(fit, sites), np.ravel(periods)
    if period.dtype.kind not in "iuf" or not len(period) or not (period > 1).all():
        raise InputError(f"periods must be numbers of blocks, each above 1; got {periods!r}.")
    passed = passing(fit, period, draws)[:, chosen]
    over, cells = (passed == 1).sum(1), (~np.isnan(passed)).sum(1)
    due, observed, expected = cells / period, over.sum(0), cells.sum(0) / period
    between = ((over - due * observed / expected) ** 2).sum(0)
    # Few exceedances cannot show how they cluster, so a short count takes that from all the years.
    quiet, extremal = 1 - 1 / period, 2 ** storm_sharing(log_frechet(fit)[:, chosen])
    shared = (cells * (cells - 1)).sum(0) * (quiet**extremal - quiet**2) * (observed < expected)
    se = np.sqrt(np.maximum(between, expected * quiet + shared))
    columns = {"observed": observed, "expected": expected, "ratio": observed / expected, "se": se}
    return pd.DataFrame(columns, pd.Index(period, name="period"))
