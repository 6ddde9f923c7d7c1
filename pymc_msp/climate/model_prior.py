"""Climate models as a prior for the observed change (after Ribes, Thao and Cattiaux 2020).

    spread   ~ HalfCauchy(s)                        how far models differ; s is the observed error
    mean     ~ flat                                 what they agree on
    model j  ~ Normal(mean, spread² + its error²)
    trend    ~ Cauchy(mean, √(2 spread² + shared²))
    observed ~ Normal(trend, its error²)            for one of the data sets, which share a weather

The real world is one more model, and all the models may be off together: by as much as they
differ, and by `shared` more. Cauchy's tails let the observations win where the two conflict.
"""

from dataclasses import dataclass

import numpy as np
import pymc as pm
from scipy import stats
from scipy.special import boxcox, inv_boxcox, softmax

from ..arrays import Floats, Integers
from .evidence import REACH

_CANDIDATES = 50_000
_POWERS = np.arange(-50, 51) / 100
# Nearer to zero than this, a power would put an infinite ratio absurdly far out.
_LEAST_POWER = 0.1


@dataclass(frozen=True)
class Synthesis:
    """Arrays are (line of evidence, 2): an estimate of the trend, and its standard error."""

    observed: Floats
    models: Floats
    shared: float | None

    @property
    def _error(self) -> float:
        """Of the observations together."""
        return float(np.sqrt((self.observed[:, 1] ** 2).mean() + self.observed[:, 0].var()))

    @property
    def _shared(self) -> float:
        return self._error if self.shared is None else self.shared

    def pymc_model(self) -> pm.Model:
        (estimates, errors), (seen, noise) = self.models.T, self.observed.T
        with pm.Model() as model:
            spread = pm.HalfCauchy("model_spread", self._error)
            mean = pm.Flat("model_mean", initval=estimates.mean())
            pm.Normal("models", mean, (spread**2 + errors**2) ** 0.5, observed=estimates)
            scale = (2 * spread**2 + self._shared**2) ** 0.5
            trend = pm.Cauchy("trend", mean, scale, initval=seen.mean())
            each = pm.logp(pm.Normal.dist(trend, noise), seen)
            pm.Potential("observations", pm.math.logsumexp(each).sum() - np.log(len(seen)))
        return model

    def candidates(self, rng: np.random.Generator) -> Floats:
        """Trends as the observations alone give them."""
        return rng.normal(*rng.choice(self.observed, _CANDIDATES).T)

    def sample(
        self, trends: Floats, n: int, rng: np.random.Generator
    ) -> tuple[Integers, dict[str, Floats]]:
        """The posterior, as `n` places among the observations' own draws, and the other variables.

        Given the spread, the models' mean is normal. So both are drawn exactly, by way of a fine
        grid, and each pair weights one of `trends`.
        """
        estimates, errors = self.models.T
        spreads = self._error * np.geomspace(1e-3, 1e4, 2000)
        precisions = 1 / (spreads[:, None] ** 2 + errors**2)
        total = precisions.sum(1)
        means = precisions @ estimates / total
        misfit = (precisions * (estimates - means[:, None]) ** 2 - np.log(precisions)).sum(1)
        prior = stats.halfcauchy.logpdf(spreads, scale=self._error) + np.log(spreads)
        at = rng.choice(len(spreads), _CANDIDATES, p=softmax(prior - (misfit + np.log(total)) / 2))
        mean, spread = rng.normal(means[at], total[at] ** -0.5), spreads[at]
        places = rng.choice(np.flatnonzero(np.isfinite(trends)), _CANDIDATES)
        scale = np.sqrt(2 * spread**2 + self._shared**2)
        weights = softmax(stats.cauchy.logpdf(trends[places], mean, scale))
        kept = rng.choice(_CANDIDATES, n, p=weights)
        return places[kept], {"model_mean": mean[kept], "model_spread": spread[kept]}


def symmetric_power(ratios: Floats) -> float:
    """The Box–Cox power that makes intervals (line, 3) of ratios most nearly symmetric.

    For a GEV that shifts, ratio^ξ is about linear in the shift. So where ξ < 0, an infinite ratio
    is an ordinary trend, beyond a finite point of this scale.
    """
    endless = np.isinf(ratios[:, 0]).sum() + np.isinf(ratios[:, 2]).sum()
    vanishing = (ratios[:, :2] == 0).sum()
    powers = _POWERS
    if endless or vanishing:
        powers = powers[(powers if vanishing > endless else -powers) >= _LEAST_POWER]
    with np.errstate(all="ignore"):
        estimate, lower, upper = boxcox(ratios.T[..., None], powers)
        skew = np.log((upper - estimate) / (estimate - lower))
    # An end at 0 or ∞ says only that the interval reaches at least so far.
    skew = np.where(np.isinf(ratios[:, 2:]), np.maximum(skew, 0), skew)
    skew = np.where(ratios[:, 1:2] == 0, np.minimum(skew, 0), skew)
    cost = (np.where(np.isfinite(skew), skew, 0) ** 2).sum(0) + 1e-6 * powers**2
    return float(powers[np.argmin(cost)])


def trends_of_ratios(ratios: Floats, power: float) -> Floats:
    """(line, 2): estimates and errors on the Box–Cox scale; NaN for a line that bounds nothing.

    The interval is taken to be symmetric there, so a side that runs to 0 or ∞ mirrors the other.
    """
    if power > 0:
        with np.errstate(divide="ignore"):
            return trends_of_ratios(1 / ratios[:, [0, 2, 1]], -power) * [-1, 1]
    with np.errstate(all="ignore"):
        estimate, lower, upper = boxcox(ratios.T, power)
        below, above = (estimate - lower) / REACH, (upper - estimate) / REACH
        below = np.where(np.isfinite(below), below, above)
        error = (below + np.where(np.isinf(ratios[:, 2]), np.maximum(above, below), above)) / 2
    if (beyond := np.isinf(ratios[:, 0])).any():
        # Only the lower end is known, so the error is the others' usual one, or more if it must be.
        usual = np.median(error[~beyond]) if not beyond.all() else 0.0
        error = np.where(beyond, np.maximum(error, usual), error)
        estimate = np.where(beyond, lower + REACH * error, estimate)
    found = np.column_stack([estimate, error])
    return np.where((np.isfinite(found).all(1) & (error > 0))[:, None], found, np.nan)


def ratios_of_trends(trends: Floats, power: float) -> Floats:
    with np.errstate(all="ignore"):
        return np.where(power * trends > -1, inv_boxcox(trends, power), np.inf if power < 0 else 0)
