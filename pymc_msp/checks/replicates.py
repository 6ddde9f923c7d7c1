"""The parametric bootstrap: records drawn from a fit, then thresholded and fitted as it was.

On the scale e·t(y), a cell's values are the arrivals of a unit Poisson process, the first being
its maximum. Only the first few can pass a threshold, so only those are drawn.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..data.exceedances import apply_rule
from ..data.thresholds import Largest, Quantile
from ..errors import ConvergenceError, warn
from ..estimation.estimate import Estimate
from ..estimation.step_one import MarginalEstimate
from ..likelihoods.gev import from_frechet, rates_of
from .stand_in import without_days

# Newton's method waits for the slowest problem of a batch, so larger batches gain nothing.
_CELLS_PER_TASK = 30_000
_FIELDS_PER_EXCEEDANCE, _MOST_FIELDS = 4, 24
_TOLERATED_FAILURES = 0.05


@dataclass(frozen=True)
class Replicator:
    """Draws the maxima of replicates, on the log Fréchet scale of their own refitted margins."""

    estimate: Estimate
    days: np.ndarray
    marginal: MarginalEstimate | None  # what is refitted

    @classmethod
    def of(cls, estimate: Estimate) -> "Replicator":
        blocks = estimate.blocks
        days = blocks["observed_days"].values if "daily" in blocks else 0 * estimate.maxima
        marginal = estimate.marginal
        if marginal and marginal.margins.design.days > 1:
            marginal = without_days(marginal)
        return cls(estimate.for_workers(), days, marginal and marginal.for_workers())

    @property
    def sitewise(self) -> bool:
        """Whether each site's estimate depends on that site's data alone."""
        return bool(self.marginal and self.marginal.sitewise)

    def batches(self, n: int, sites: int, rng: np.random.Generator) -> list[tuple[int, int]]:
        """`n` replicates of so many sites as tasks, each a count and a seed."""
        step = max(_CELLS_PER_TASK // (len(self.days) * sites), 1)
        step = 1 if self.estimate.simultaneous else step
        return [(min(step, n - done), int(rng.integers(2**63))) for done in range(0, n, step)]

    def fields(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Unit Fréchet fields (n, site) from the fitted dependence."""
        positions = self.estimate.dependence_model.positions
        return self.estimate.family.simulate(positions, n, rng)

    def sites_alone(self, sites: np.ndarray, n: int, seed: int) -> np.ndarray:
        """(n, block, sites), for a `sitewise` fit. A failed refit is NaN."""
        columns = np.tile(sites, n)
        shape = len(self.days), len(columns), self._depth()
        arrivals = np.random.default_rng(seed).standard_exponential(shape).cumsum(-1)
        return self._unstacked(self._refitted(arrivals, columns), n)

    def networks(self, n: int, seed: int) -> np.ndarray:
        """(n, block, site), with the fit's spatial dependence if it has any."""
        rng, (blocks, sites) = np.random.default_rng(seed), self.days.shape
        if self.estimate.margins is None:
            x = np.log(self.fields(n * blocks, rng)).reshape(n, blocks, sites)
            return np.where(np.isfinite(self.estimate.maxima), x, np.nan)
        arrivals, every = self._arrivals(n, rng), np.arange(sites)
        if self.sitewise:
            stacked = arrivals.reshape(blocks, n * sites, -1)
            return self._unstacked(self._refitted(stacked, np.tile(every, n)), n)
        return np.stack([self._refitted(arrivals[:, k], every) for k in range(n)])

    def _unstacked(self, x: np.ndarray, n: int) -> np.ndarray:
        return x.reshape(len(x), n, -1).transpose(1, 0, 2)

    def _depth(self) -> int:
        """Enough arrivals that the last lies below any threshold the rule can give."""
        assert self.marginal is not None
        estimate, rule = self.marginal, self.marginal.threshold
        if isinstance(rule, Largest):
            needed = float(rule.r)
        elif isinstance(rule, Quantile) and rule.per == "block":
            needed = (1 - rule.q) * self.days.max() + 2
        else:
            model = estimate.margin_model
            rates = rates_of(model.data.level, *model.gev(estimate.beta))
            needed = np.nanmax(model.data.exposure * rates)
        return 1 if rule == Largest(1) else int(needed + 5 * np.sqrt(needed) + 4)

    def _arrivals(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """(block, n, site, depth).

        Sites share their storms, so their estimates err together. To show that, a block is cut
        into parts whose maxima are fields of the fitted process. Most exceedances are then such
        maxima, and the few that are second in their part are drawn site by site.
        """
        (blocks, sites), depth = self.days.shape, self._depth()
        later = rng.standard_exponential((blocks, n, sites, depth)).cumsum(-1)
        if self.estimate.dependence is None:
            return later
        assert self.marginal is not None
        data = self.marginal.margins.data
        wanted = _FIELDS_PER_EXCEEDANCE * data.count.sum() / (data.exposure > 0).sum()
        # Without max-stability, the maximum of several fields would follow another law.
        whole = depth == 1 or not self.estimate.family.max_stable
        parts = 1 if whole else int(min(np.ceil(wanted), _MOST_FIELDS))
        fields = self.fields(blocks * n * parts, rng).reshape(blocks, n, parts, sites)
        first = parts / fields.swapaxes(-1, -2)
        if depth == 1:
            return first
        own_first = np.take_along_axis(first, rng.integers(parts, size=later.shape), -1)
        # An arrival that would precede its part's first is moved to where no threshold reaches.
        later = np.where(later > own_first, later, later + 10 * depth)
        return np.sort(np.concatenate([first, later], -1))[..., :depth]

    def _refitted(self, arrivals: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """One fit, in which column k is a copy of site `columns[k]`."""
        estimate = self.marginal
        assert estimate is not None
        model = estimate.margins
        exposure = model.data.exposure[:, columns]
        share = np.where(exposure > 0, exposure, np.nan)[..., None]
        gev = [a[:, columns, None] for a in model.gev(estimate.beta)]
        top = from_frechet(share / arrivals, *gev)
        if np.any(model.data.step):
            level, step = (
                np.asarray(a)[:, columns, None] for a in (model.data.level, model.data.step)
            )
            with np.errstate(invalid="ignore", divide="ignore"):
                top = np.where(step > 0, level + step * (np.floor((top - level) / step) + 0.5), top)
        rule = estimate.specification.threshold
        data = apply_rule(top, rule, model.data, columns, self.days[:, columns])
        if old := model.data.history:
            maxima = from_frechet(1 / arrivals[..., :1], *gev)[..., 0]
            data = replace(data, history=old.of_sites(columns).observing(maxima))
        again = estimate.on_records(data, top[..., 0], columns)
        found = again.refit()
        x = again.margins.log_frechet(found.values[: again.split], top[..., 0])
        return np.where(found.converged, x, np.nan)


def account_for_failures(failed: np.ndarray, drawn: np.ndarray) -> None:
    """Failed refits are left out, as the fit under test would have been. Say if they are many."""
    worst = np.max(failed / drawn)
    if worst == 1:
        raise ConvergenceError("No refit of a simulated record converged. Simplify the model.")
    if worst > _TOLERATED_FAILURES:
        warn(
            f"Up to {worst:.0%} of the refits to simulated records did not converge and are left "
            "out. The model is barely identified by records of this length."
        )
