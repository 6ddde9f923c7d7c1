"""The block jackknife: every step refitted without each block in turn.

The spread of the refits replaces the influence. Their mean shows the bias that falls as one over
the number of blocks, which is removed from the dependence: see `bias` for why it matters there.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ..arrays import Floats
from ..errors import listing, warn
from ..parallel import run_tasks

if TYPE_CHECKING:
    from .estimate import Estimate

E = TypeVar("E", bound="Estimate")

_BLOCKS_PER_TASK = 10


def freedom_of(blocks: int) -> float:
    """The degrees of freedom of the jackknife's variance.

    Satterthwaite's are 2n/(κ − 1), for n blocks whose influence has kurtosis κ. A few great storms
    hold most of it, and κ is typically 11 for a shared ξ and for the range. A record's own κ would
    not serve: it is lowest in the quiet records whose errors are too small.
    """
    return max(blocks / 5, 4.0)


def _left_out(estimate: "Estimate", blocks: range) -> list[Floats]:
    """θ without each block, NaN where no maximum was found. Block −1 leaves out none."""
    rows, model = [], estimate.dependence
    for block in blocks:
        counts = np.where(np.arange(len(estimate.influence)) == block, 0.0, 1.0)
        values, converged, _ = estimate.refit(counts, exact=True)
        theta = np.where(np.repeat(converged, len(values) // len(converged)), values, np.nan)
        if model:
            with np.errstate(all="ignore"):
                natural = dict(zip(model.kinds, theta[estimate.split :], strict=True))
                theta[estimate.split :] = model.unconstrained(natural)
        rows.append(theta)
    return rows


def jackknifed(estimate: E) -> E:
    """From an estimate with the Mancl–DeRouen influence, which stands in for refits that fail."""
    n, light = len(estimate.influence), estimate.for_workers()
    tasks = [(light, range(n)[b : b + _BLOCKS_PER_TASK]) for b in range(0, n, _BLOCKS_PER_TASK)]
    # The bias multiplies any slack in the optimum by n, so that is found as exactly as the rest.
    (centre,) = _left_out(light, range(-1, 0))
    centre = np.where(np.isfinite(centre), centre, estimate.theta)
    moves = centre - np.concatenate(run_tasks(_left_out, tasks, "Jackknife"))
    failed = ~np.isfinite(moves)
    if failed.any():
        warn(
            f"Without block {listing(estimate.blocks['block'].values[failed.any(1)])}, the fit "
            "has no maximum, or one at a bound. The jackknife uses a linear approximation there, "
            "so its errors may be too small. A simpler model may mend that."
        )
    moves = np.where(failed, estimate.influence, moves)
    mean = moves.mean(0)
    # Failed refits tend to be the far ones, and without them the mean says nothing of the bias.
    bias = np.where(failed.any(0), 0.0, -(n - 1) * mean)[estimate.split :]
    return replace(estimate, influence=np.sqrt((n - 1) / n) * (moves - mean), bias=bias)
