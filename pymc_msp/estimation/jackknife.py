"""The block jackknife: every step refitted without each block in turn.

The spread of the refits replaces the influence. Their mean shows the bias that falls as one over
the number of blocks, which is removed from the dependence: see `bias` for why it matters there.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Flags, Floats
from ..errors import listing, warn
from ..parallel import run_tasks

_BLOCKS_PER_TASK = 10


class Refit(NamedTuple):
    """An estimate from other data. β is for centred covariates, and η on its natural scale."""

    values: Floats
    converged: Flags  # one for each site if the fit is `sitewise`, or else one for all
    trimmed: bool = False  # a maximum fell outside the refitted support, and so out of step 2


class Refittable(Protocol):
    """All that the jackknife asks of an estimator."""

    @property
    def theta(self) -> Floats: ...

    @property
    def influence(self) -> Floats: ...

    def refit(self, counts: Floats | None = None, exact: bool = False) -> Refit: ...

    def freed(self, values: Floats) -> Floats: ...


def freedom_of(blocks: int) -> float:
    """The degrees of freedom of the jackknife's variance.

    Satterthwaite's are 2n/(κ − 1), for n blocks whose influence has kurtosis κ. A few great storms
    hold most of it, and κ is typically 11 for a shared ξ and for the range. A record's own κ would
    not serve: it is lowest in the quiet records whose errors are too small.
    """
    return max(blocks / 5, 4.0)


def _left_out(estimate: Refittable, blocks: np.ndarray) -> list[Floats]:
    """θ without each block, NaN where no maximum was found. Block −1 leaves out none."""
    rows = []
    for block in blocks:
        counts = np.where(np.arange(len(estimate.influence)) == block, 0.0, 1.0)
        values, converged, _ = estimate.refit(counts, exact=True)
        theta = np.where(np.repeat(converged, len(values) // len(converged)), values, np.nan)
        rows.append(estimate.freed(theta))
    return rows


def jackknife(estimate: Refittable, blocks: np.ndarray) -> tuple[Floats, Floats]:
    """The influence and the bias. The estimate's own influence stands in for refits that fail."""
    n = len(blocks)
    # Blocks that tell the same, as a history's quiet centuries do, need one refit between them.
    _, first, alike = np.unique(estimate.influence, True, True, axis=0)
    starts = range(0, len(first), _BLOCKS_PER_TASK)
    tasks = [(estimate, first[b : b + _BLOCKS_PER_TASK]) for b in starts]
    # The bias multiplies any slack in the optimum by n, so that is found as exactly as the rest.
    (centre,) = _left_out(estimate, np.array([-1]))
    centre = np.where(np.isfinite(centre), centre, estimate.theta)
    moves = centre - np.concatenate(run_tasks(_left_out, tasks, "Jackknife"))[alike]
    failed = ~np.isfinite(moves)
    if failed.any():
        warn(
            f"Without block {listing(blocks[failed.any(1)])}, the fit "
            "has no maximum, or one at a bound. The jackknife uses a linear approximation there, "
            "so its errors may be too small. A simpler model may mend that."
        )
    moves = np.where(failed, estimate.influence, moves)
    mean = moves.mean(0)
    # Failed refits tend to be the far ones, and without them the mean says nothing of the bias.
    return np.sqrt((n - 1) / n) * (moves - mean), np.where(failed.any(0), 0.0, -(n - 1) * mean)
