"""threshold="auto": the least declustering at which the fitted law agrees with the maxima."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from ..data.thresholds import Largest, Peaks, Quantile, Threshold, in_words
from ..errors import InputError
from ..estimation.agreement import Agreement
from ..estimation.step_one import MarginsEstimate
from ..models.parametrisation import SHAPE

_RUNGS = (
    Quantile(0.98),
    *(Peaks(0.95, 2), Peaks(0.9, 3), Peaks(0.9, 5), Peaks(0.85, 10)),
    # The lower thresholds can pull ξ down. This one does not, but it keeps the fewest days.
    Peaks(0.98, 1),
)
#: How far the maxima's mean probability may be from one half.
TOLERANCE = 0.02
#: How far the mean shape may be from that of the maxima alone. Declustering lowers it, which the
#: mean probability hardly shows, and which is the unsafe side.
SHAPE_TOLERANCE = 0.05
#: How much too often the 50-year level may be passed, unless the maxima alone do no better.
TAIL_TOLERANCE = 1.3


def rungs(blocks: xr.Dataset) -> list[Threshold]:
    """The rules to try before the maxima. Overlapping totals are one event in any weather."""
    if "daily" not in blocks or "ranked" in blocks.attrs:
        return []
    least = int(np.ceil(blocks.attrs.get("duration_days", 1)))
    if least <= 1:
        return list(_RUNGS)
    peaks = [Peaks(rule.q, max(rule.run, least)) for rule in _RUNGS if isinstance(rule, Peaks)]
    return list(dict.fromkeys(peaks))


def _short(rule: Threshold) -> str:
    if isinstance(rule, Peaks):
        return f"Peaks over {rule.q}, run {rule.run}"
    return f"All days over {rule.q}" if isinstance(rule, Quantile) else "Block maxima alone"


def _row(estimate: MarginsEstimate) -> dict[str, str | float]:
    agreement, model = Agreement(estimate), estimate.margins
    shapes = np.where(model.data.exposure > 0, model.gev(estimate.beta)[2], np.nan)
    return {
        "rule": repr(estimate.threshold),
        "words": _short(estimate.asked.threshold),
        "per_block": float(model.data.count.sum() / np.isfinite(estimate.maxima).sum()),
        "gap": agreement.gap,
        **{f"passed_{period}": agreement.passed(period) for period in (2, 10, 50)},
        "xi": float(np.nanmean(shapes)) if np.isfinite(shapes).any() else np.nan,
        "converged": estimate.converged,
    }


def _shape_error(one: MarginsEstimate, other: MarginsEstimate) -> float:
    """The standard error of the difference between two fits' mean shapes, over blocks."""
    moves = []
    for estimate in (one, other):
        design = estimate.margins.design
        columns = np.where(design.targets == SHAPE, design.columns.mean(0), 0.0)
        moves.append(np.nan_to_num(estimate.influence) @ design.flatten(columns) / design.sites)
    return float(np.linalg.norm(moves[0] - moves[1])) if len(moves[0]) == len(moves[1]) else 0.0


def choose(
    blocks: xr.Dataset, attempt: Callable[[Threshold], MarginsEstimate], may_drop: bool
) -> MarginsEstimate:
    """Try every rule with `attempt`, and return the chosen fit with the record of the choice."""
    tried, refusals = [], []
    for rule in [*rungs(blocks), Largest(1)]:
        try:
            tried.append(attempt(rule))
        except InputError as error:
            refusals.append(error)
    if not tried:
        raise refusals[0]
    rows = [_row(estimate) for estimate in tried]
    gaps, shapes, tails, kept = (
        np.array([row[n] for row in rows], float) for n in ("gap", "xi", "passed_50", "per_block")
    )
    alone = np.array([estimate.threshold == Largest(1) for estimate in tried])
    usable = np.isfinite(gaps) if may_drop else np.array([e.converged for e in tried])
    agrees = np.abs(gaps) <= TOLERANCE
    if np.isfinite(shapes[alone]).any():
        allowed = np.full(len(tried), SHAPE_TOLERANCE)
        if isinstance(tried[0].threshold, Quantile):
            # Nothing is declustered yet, so only more than chance counts against the first rule.
            allowed[0] = np.fmax(allowed[0], 3 * _shape_error(tried[0], tried[-1]))
        agrees &= np.abs(shapes - shapes[alone]) <= allowed
        agrees &= tails <= np.maximum(tails[alone], TAIL_TOLERANCE)
    # A rule that keeps under one value a block knows less than the maxima do.
    richer = (kept > 1) | ~(usable & alone).any()
    if (good := usable & agrees & richer & ~alone).any():
        k, why = good.argmax(), "the least declustering that agrees with the block maxima"
    elif (usable & alone).any():
        k, why = alone.argmax(), "no rule that keeps more of the days agrees with them"
        if len(tried) == 1:
            why = "no rule on daily values can be fitted to these records"
    else:
        k = np.lexsort((np.nan_to_num(np.abs(gaps), nan=1.0), ~usable))[0]
        why = "it comes closest to the block maxima, which cannot be fitted alone"
    for place, row in enumerate(rows):
        row |= {"agrees": bool(agrees[place]), "chosen": bool(place == k)}
    reason = f"threshold='auto' took {in_words(tried[k].asked.threshold)}: {why}."
    return replace(tried[k], candidates=tuple(rows), reason=reason)
