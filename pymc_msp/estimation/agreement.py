"""Does a law fitted to daily values describe the block maxima?

Step 1 takes each exceedance for an event. Where extreme days come in runs it counts too many, and
the maxima then fall low in the fitted law.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..likelihoods.gev import rates_of
from .step_one import MarginalEstimate

#: How far the maxima's mean probability may be from one half. At this gap the 2-year level is
#: passed about 8% too often or too seldom.
WIDEST_GAP = 0.025


@dataclass(frozen=True)
class Agreement:
    """The maxima on the uniform scale of their fitted laws, at the sites that converged."""

    estimate: MarginalEstimate

    @cached_property
    def scores(self) -> Floats:
        """Below the threshold the law says nothing, so a maximum there gets that range's mean."""
        estimate, model = self.estimate, self.estimate.margins
        design, data = model.design, model.data
        with np.errstate(all="ignore"):
            rates = design.by_block(data.exposure) * np.exp(
                -estimate.log_frechet(keep_outside=True)
            )
            passing = data.exposure * rates_of(data.level, *model.gev(estimate.beta))
        below = np.exp(-design.by_block(np.where(data.exposure > 0, passing, 0))) / 2
        return np.where((design.by_block(data.count) > 0) | np.isnan(rates), np.exp(-rates), below)

    @cached_property
    def gap(self) -> float:
        """The mean probability, less the one half that it should be."""
        return float(np.nanmean(self.scores) - 0.5) if np.isfinite(self.scores).any() else np.nan

    @cached_property
    def error(self) -> float:
        """The standard error of `gap`, over blocks, given that the law was fitted to them."""
        estimate, model, scores = self.estimate, self.estimate.margins, self.scores
        density = np.where(scores > 0, -scores * np.log(np.maximum(scores, 1e-300)), 0.0)
        dx = model.log_frechet_slopes(estimate.beta, estimate.maxima)
        slope = model.design.flatten((density[..., None] * dx).sum(0))
        own = np.nansum(scores - 0.5 - self.gap, axis=1)
        carried = np.nan_to_num(estimate.influence[:, : len(slope)]) @ slope
        return float(np.linalg.norm(own + carried) / max(np.isfinite(scores).sum(), 1))

    def passed(self, period: float) -> float:
        """How often the maxima pass their level for this period, over how often they should."""
        scores = self.scores[np.isfinite(self.scores)]
        return float(period * (scores > 1 - 1 / period).mean()) if len(scores) else np.nan
