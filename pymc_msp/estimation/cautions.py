"""What a user must be told about an estimate, and errors withdrawn because they mean nothing."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..arrays import Flags, Floats
from ..data import oddities
from ..data.tails import of_minima
from ..data.thresholds import Peaks
from ..data.zeros import with_zeros
from ..errors import listing
from ..likelihoods import marginal
from ..models.dependence import DependenceModel
from ..models.design import Design
from ..solvers.mixtures import best_dependence
from .agreement import WIDEST_GAP, Agreement
from .estimate import FEW_BLOCKS, Estimate
from .misfit import misfit_in_words, site_misfit
from .step_one import MarginalEstimate

Marginal = TypeVar("Marginal", bound=MarginalEstimate)
Spatial = TypeVar("Spatial", bound=Estimate)

# A fit is said to disagree with its maxima past `WIDEST_GAP`, and this many of its standard errors.
_SIGNIFICANT = 2.5
# One block's share of a covariate's variation: past the first the error is doubtful, then void.
_LEANS_ON, _RESTS_ON = 0.45, 0.85
_SITES_DISAGREE = "Some sites disagree with the fit. "
_TWINS_WITHIN, _FEWEST_SHARED = 0.05, 6


def _disagreement(estimate: MarginalEstimate) -> list[str]:
    agreement = Agreement(estimate)
    if estimate.margins.data.largest == 1 or not abs(agreement.gap) > WIDEST_GAP:
        return []
    if not abs(agreement.gap) > _SIGNIFICANT * agreement.error:
        return []
    extremes = "minima" if of_minima(estimate.blocks) else "maxima"
    if agreement.gap > 0:
        cause = "too mild: the threshold may be too low, or events merged"
    elif isinstance(estimate.threshold, Peaks):
        cause = "too severe: the peaks still come in groups"
    else:
        cause = "too severe: extreme days come in runs, and each was counted as an event"
    chosen = getattr(estimate, "reason", "")
    return [
        f"This fit disagrees with the yearly {extremes}, which pass its 2-year level "
        f"{agreement.passed(2):.2f} times as often as they should, and its 10-year level "
        f"{agreement.passed(10):.2f} times. Its return levels are {cause}. "
        + ("No rule did better." if chosen else 'Refit with threshold="auto".')
    ]


def _single_sites(estimate: MarginalEstimate) -> list[str]:
    model, opened = estimate.margins, estimate.asked.open_from
    if opened and model.design.days == 1:
        mu, sigma, xi = model.gev(estimate.beta)
        x = marginal.Marginal(mu, sigma, xi, opened).log_frechet(estimate.maxima)
    else:
        x = estimate.log_frechet(keep_outside=True)
    words = misfit_in_words(site_misfit(x), estimate.blocks["site"].values)
    return [_SITES_DISAGREE + words] if words else []


def with_site_note(estimate: Estimate) -> Estimate:
    """Step 1 with any note on single sites judged again, under the tail that it has now."""
    others = [note for note in estimate.notes if not note.startswith(_SITES_DISAGREE)]
    if len(others) == len(estimate.notes) or estimate.marginal is None:
        return estimate
    return replace(estimate, notes=(*others, *_single_sites(estimate.marginal)))


def _variation(design: Design, seen: Flags) -> Floats:
    """(block, site, name): each cell's squared departure from its site's mean of a column."""
    count = np.maximum(seen.sum(0), 1)[:, None]
    departures = np.where(seen[..., None], design.columns - design.columns.sum(0) / count, 0.0)
    squares = design.by_block(departures**2)
    return np.where(squares.sum(0) > 1e-18 * (design.columns**2).sum(0), squares, 0.0)


def _few_identify(estimate: MarginalEstimate, influence: Floats) -> list[str]:
    """Terms that rest on a block or two. Such a block fits itself, and so shows no scatter."""
    design, notes = estimate.margins.design, list[str]()
    if not design.variables or design.blocks < FEW_BLOCKS:
        return notes
    squares = _variation(design, estimate.margins.data.exposure > 0)
    for k, name in enumerate(design.names):
        own = squares[..., k] if k < design.per_site else squares[..., k].sum(1, keepdims=True)
        share = own / np.maximum(own.sum(0), 1e-300)
        worst = share.max(0)
        # The numbered columns of a spline are local by design.
        if worst.max() <= _LEANS_ON or (name.endswith("]") and "[T." not in name):
            continue
        blocks = listing(estimate.blocks["block"].values[(share > _LEANS_ON).any(1)])
        void = np.broadcast_to(worst > _RESTS_ON, design.sites)
        influence[:, design.index[void, k]] = np.nan
        fate = "it has no standard error" if void.any() else "its standard error is too small"
        where, remedy = "", "Leave the term out, or those blocks."
        if worst.min() <= _LEANS_ON:
            where = f" at {listing(estimate.blocks['site'].values[worst > _LEANS_ON])}"
            remedy = "Share the term between sites, or leave those sites out."
        notes.append(
            f"{name} rests on block {blocks} alone{where}. Blocks are the replicates, so {fate}. "
            + remedy
        )
    return notes


def margin_cautions(estimate: Marginal) -> Marginal:
    model, sites = estimate.margin_model, estimate.blocks["site"].values
    design, seen = model.design, model.design.by_block(model.data.exposure) > 0
    notes, influence = list(estimate.notes), estimate.influence.copy()
    irregular = ((model.gev(estimate.beta)[2] < -0.5) & (model.data.exposure > 0)).any(0)
    if irregular.any():
        notes.append(
            f"The shape ξ is below −0.5 at {listing(sites[irregular])}. The likelihood is not "
            "regular there, so standard errors and intervals are not valid."
        )
    records = seen.sum(0) if design.per_site else np.full(len(sites), len(seen))
    if records.min() < FEW_BLOCKS:
        notes.append(
            f"{listing(sites[records < FEW_BLOCKS])}: fewer than {FEW_BLOCKS} blocks. Blocks are "
            "the replicates, so errors from so few are too small, or cannot be had at all."
        )
    # Scores sum to zero, so with no spare blocks they understate the variance without limit.
    influence[:, design.index[records <= max(design.per_site, 1), : design.per_site]] = np.nan
    if len(seen) == 1:
        influence[:] = np.nan
    notes += [caution for terms in design.formulas.terms for caution in terms.cautions]
    notes += _few_identify(estimate, influence)
    notes += oddities.notes_on(with_zeros(estimate.blocks), model.data, estimate.asked.threshold)
    notes += _disagreement(estimate) or _single_sites(estimate)
    return replace(estimate, notes=tuple(notes), influence=influence)


def unidentified_notes(model: DependenceModel) -> tuple[str, ...]:
    """A note if the pairs lie at too few different lags to tell the parameters apart."""
    if len(model.pairs) > 100:
        return ()
    isotropic = all(part.geometry == "isotropic" for part in model.family.parts)
    lags = np.hypot(*model.lags.T) if isotropic else model.lags
    distinct = len(np.unique(np.round(lags / np.abs(lags).max(), 6), axis=0))
    by_pair = model.law(np.zeros(len(model.kinds))).by_pair
    if distinct * by_pair.count(True) + by_pair.count(False) >= len(model.kinds):
        return ()
    return (
        f"The pairs of sites lie at only {distinct} different distance(s), which cannot identify "
        f"{listing(model.kinds)} together. Fix some of them at numbers, or add sites.",
    )


def _twin_notes(estimate: Estimate) -> list[str]:
    """Gauges far closer than any others differ by measurement error, which passes for weather."""
    model = estimate.dependence_model
    distance, pairs = np.hypot(*model.lags[:, :2].T), model.pairs
    nearest = np.full(len(model.positions), np.inf)
    for ends in (pairs.first, pairs.second):
        np.minimum.at(nearest, ends, distance)
    # The upper quartile, since many gauges may have a twin.
    twins = distance < _TWINS_WITHIN * np.quantile(nearest[np.isfinite(nearest)], 0.75)
    if not (twins.any() and len(estimate.eta)) or "nugget" in model.kinds:
        return []
    rest = best_dependence(replace(model, pairs=pairs[~twins]), estimate.log_frechet())
    errors = np.linalg.norm(estimate.influence[:, estimate.split :], axis=0)
    if not rest.held and (np.abs(rest.optimum.x - estimate.eta) < errors / 2).all():
        return []
    names = estimate.blocks["site"].values
    both = zip(pairs.first[twins], pairs.second[twins], strict=True)
    return [
        f"The gauges {listing(f'{names[i]} and {names[j]}' for i, j in both)} are almost at one "
        "place, and their small differences distort the dependence at all distances. Keep one of "
        "each, or estimate a nugget, as with BrownResnick(nugget=None)."
    ]


def pair_cautions(estimate: Spatial) -> Spatial:
    """For a step 2 that converged."""
    notes, influence = _twin_notes(estimate), estimate.influence
    shared = int(estimate.dependence_model.likelihood.partners.any(1).sum())
    if shared < min(FEW_BLOCKS, len(influence)) and len(estimate.eta):
        fate = "its errors are too small"
        if shared < _FEWEST_SHARED:
            fate, influence = "it has no standard errors", influence.copy()
            influence[:, estimate.split :] = np.nan
        notes.append(
            f"The records overlap in only {shared} blocks, from which all the dependence is "
            f"learnt, so {fate}. Use records that overlap in {FEW_BLOCKS} blocks or more."
        )
    return replace(estimate, notes=(*estimate.notes, *notes), influence=influence)
