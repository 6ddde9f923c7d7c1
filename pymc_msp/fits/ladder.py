"""threshold="auto": the most of the daily records whose fit agrees with the block maxima."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from ..arrays import Floats
from ..data.thresholds import Largest, Threshold, in_words
from ..errors import InputError
from ..estimation.agreement import WIDEST_GAP, Agreement
from ..estimation.step_one import MarginsEstimate
from ..models.parametrisation import SHAPE
from .rungs import Rung, rungs

#: How far the mean shape may be from that of the maxima alone. Declustering lowers it, which the
#: mean probability hardly shows, and which is the unsafe side.
SHAPE_TOLERANCE = 0.05
#: For a shared shape and a rule that keeps every event, in standard errors. A tighter bound would
#: refuse the daily records just when the maxima's own shape is furthest out, and lose their gain.
SHAPE_BY_CHANCE = 3.0
#: How much too often the 50-year level may be passed, unless the maxima alone do no better.
TAIL_TOLERANCE = 1.3
#: The same, for a rule that keeps every event: one storm can add this much by chance.
TAIL_BY_CHANCE = 2.0
#: The maxima show a trend past this many standard errors. A rule must then match it to this share.
CLEAR_TREND, TREND_TOLERANCE = 2.0, 0.1

_ALONE = Rung(Largest(1), "Block maxima alone", False)


@dataclass(frozen=True)
class _Trial:
    rung: Rung
    estimate: MarginsEstimate

    @cached_property
    def agreement(self) -> Agreement:
        return Agreement(self.estimate)

    @cached_property
    def gev(self) -> list[xr.DataArray]:
        """μ, σ and ξ of each valid block and site, as means over its days."""
        model, like = self.estimate.margins, self.estimate.blocks["maxima"].reset_coords(drop=True)
        weight, total = model.data.exposure, model.design.by_block
        with np.errstate(invalid="ignore", divide="ignore"):
            parts = [total(weight * part) / total(weight) for part in model.gev(self.estimate.beta)]
        return [like.copy(data=part) for part in parts]

    @cached_property
    def shape(self) -> float:
        """ξ, as a mean over sites."""
        return float(self.gev[2].mean("block").mean())

    @cached_property
    def drift(self) -> xr.DataArray:
        """μ, less its mean at each site."""
        return self.gev[0] - self.gev[0].mean("block")

    @cached_property
    def row(self) -> dict[str, str | float]:
        estimate = self.estimate
        return {
            "rule": repr(estimate.threshold),
            "words": self.rung.words,
            "per_block": estimate.margins.data.count.sum() / np.isfinite(estimate.maxima).sum(),
            "gap": self.agreement.gap,
            **{f"passed_{period}": self.agreement.passed(period) for period in (2, 10, 50)},
            "xi": self.shape,
            "converged": estimate.converged,
        }


def _over_time(values: xr.DataArray, blocks: xr.Dataset) -> tuple[float, float]:
    """The slope in time of values (block, site), and its error with blocks as the replicates."""
    years = blocks["year"].values if "member" in blocks.coords else np.arange(len(values))
    time = np.where(np.isfinite(values.values), years[:, None], 0.0)
    seen, values_seen = np.isfinite(values.values), np.nan_to_num(values.values)
    time = seen * (time - time.sum(0) / np.maximum(seen.sum(0), 1))
    terms, total = (time * values_seen).sum(1), max((time**2).sum(), 1e-300)
    return terms.sum() / total, np.linalg.norm(terms) / total


def _trend(trial: _Trial, alone: _Trial) -> float:
    """The slope of μ in time, in units of the σ of the maxima alone."""
    drift = trial.drift.reindex_like(alone.drift) / alone.gev[1]
    return _over_time(drift, alone.estimate.blocks)[0]


def _clear_trend(alone: _Trial) -> float:
    """The maxima's trend if it is beyond chance, or else zero."""
    blocks, (mu, sigma, _) = alone.estimate.blocks, alone.gev
    scatter = (blocks["maxima"] - mu) / sigma
    trend, error = _trend(alone, alone), _over_time(scatter - scatter.mean("block"), blocks)[1]
    return trend if abs(trend) > CLEAR_TREND * error else 0.0


def _shape_error(one: MarginsEstimate, other: MarginsEstimate) -> float:
    """The standard error of the difference between two fits' mean shapes, over blocks."""
    moves = []
    for estimate in (one, other):
        design = estimate.margins.design
        columns = np.where(design.targets == SHAPE, design.columns.mean(0), 0.0)
        moves.append(np.nan_to_num(estimate.influence) @ design.flatten(columns) / design.sites)
    return float(np.linalg.norm(moves[0] - moves[1])) if len(moves[0]) == len(moves[1]) else 0.0


def _agrees(trial: _Trial, alone: _Trial | None, trend: float) -> bool:
    if not abs(trial.agreement.gap) <= WIDEST_GAP:
        return False
    if alone is None or not np.isfinite(alone.agreement.gap):
        return True
    shape, tail = SHAPE_TOLERANCE, TAIL_TOLERANCE
    if trial.rung.whole:
        tail, design = TAIL_BY_CHANCE, trial.estimate.margins.design
        if SHAPE not in design.targets[: design.per_site]:
            shape = np.fmax(shape, SHAPE_BY_CHANCE * _shape_error(trial.estimate, alone.estimate))
    return bool(
        abs(trial.shape - alone.shape) <= shape
        and trial.agreement.passed(50) <= max(alone.agreement.passed(50), tail)
        and (not trend or abs(_trend(trial, alone) / trend - 1) <= TREND_TOLERANCE)
    )


def _drift(alone: _Trial, blocks: xr.Dataset) -> Floats:
    return alone.drift.reindex_like(blocks["maxima"]).fillna(0.0).values


def choose(
    blocks: xr.Dataset, attempt: Callable[[Threshold], MarginsEstimate], may_drop: bool
) -> MarginsEstimate:
    """Try rules with `attempt` until one agrees, and return its fit with the record of them all."""
    refusals: list[InputError] = []

    def fitted(rung: Rung) -> _Trial | None:
        try:
            return _Trial(rung, attempt(rung.rule))
        except InputError as error:
            refusals.append(error)
            return None

    def usable(trial: _Trial | None) -> bool:
        return trial is not None and (
            bool(np.isfinite(trial.agreement.gap)) if may_drop else trial.estimate.converged
        )

    alone = fitted(_ALONE)
    trend = _clear_trend(alone) if alone and usable(alone) else 0.0
    tried, chosen = list[_Trial](), None
    # Under a constant threshold, events in runs shrink the effect of any covariate.
    moves = alone and usable(alone) and bool((abs(alone.drift) > 1e-6 * alone.gev[1]).any())
    for rung in rungs(blocks, _drift(alone, blocks) if alone and moves else None):
        if trial := fitted(rung):
            tried.append(trial)
            # A rule that keeps under one value a block knows less than the maxima do.
            richer = float(trial.row["per_block"]) > 1 or not usable(alone)
            if usable(trial) and richer and _agrees(trial, alone, trend):
                chosen, why = trial, "the first rule that agrees with the block maxima"
                break
    if not (tried or alone):
        raise refusals[0]
    if chosen is None and alone and usable(alone):
        chosen, why = alone, "no rule that keeps more of the days agrees with them"
        if not tried:
            why = "no rule on daily values can be fitted to these records"
    tried += [alone] if alone else []
    if chosen is None:
        chosen = min(
            tried, key=lambda t: (not usable(t), np.nan_to_num(abs(t.agreement.gap), nan=1))
        )
        why = "it comes closest to the block maxima, which cannot be fitted alone"
    rows = (t.row | {"agrees": _agrees(t, alone, trend), "chosen": t is chosen} for t in tried)
    reason = f"threshold='auto' took {in_words(chosen.rung.rule)}: {why}."
    return replace(chosen.estimate, candidates=tuple(rows), reason=reason)
