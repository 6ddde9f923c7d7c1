"""From a model to an `Estimate`: the optimum, its sandwich, and what a user must be told."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..data.thresholds import Largest, Threshold
from ..errors import InputError, listing
from ..likelihoods.gev import log_frechet
from ..models.dependence import DependenceModel
from ..models.joint import JointModel
from ..models.margins import MarginModel
from . import optimise, sandwich
from .bias import bias_notes
from .estimate import KNOWN_MARGINS, MARGINS, PAIRWISE, TWO_STEP, Estimate
from .information import Information

_FEW_BLOCKS = 15


def _with_margin_notes(estimate: Estimate) -> Estimate:
    """Add the cautions on ξ and on short records, and withdraw errors that mean nothing."""
    model, sites = estimate.margin_model, estimate.blocks["site"].values
    design, seen = model.design, model.data.exposure > 0
    notes, influence = list(estimate.notes), estimate.influence.copy()
    irregular = ((model.gev(estimate.beta)[2] < -0.5) & seen).any(0)
    if irregular.any():
        notes.append(
            f"The shape ξ is below −0.5 at {listing(sites[irregular])}. The likelihood is not "
            "regular there, so standard errors and intervals are not valid."
        )
    records = seen.sum(0) if design.per_site else np.full(len(sites), len(seen))
    if records.min() < _FEW_BLOCKS:
        notes.append(
            f"{listing(sites[records < _FEW_BLOCKS])}: fewer than {_FEW_BLOCKS} blocks. Blocks are "
            "the replicates, so errors from so few are too small, or cannot be had at all."
        )
    # Scores sum to zero, so with no spare blocks they understate the variance without limit.
    influence[:, design.index[records <= max(design.per_site, 1), : design.per_site]] = np.nan
    if len(seen) == 1:
        influence[:] = np.nan
    return replace(estimate, notes=tuple(notes), influence=influence)


def estimate_margins(blocks: xr.Dataset, threshold: Threshold, model: MarginModel) -> Estimate:
    """Step 1. A site that found no maximum has NaN coefficients."""
    beta, point, converged = optimise.solve_margins(model, optimise.margin_start(model))
    scores = sandwich.margin_scores(model.design, point.detail)
    influence, loglik = point.information.solve(scores)[0], float(point.value.sum())
    notes: tuple[str, ...] = ()
    if not converged.all():
        failed = np.broadcast_to(~converged, model.design.sites)
        shapes = np.where(model.data.exposure > 0, model.gev(beta)[2], np.inf).min(0)
        blamed = failed & (shapes < -0.9) if len(converged) == 1 and shapes.min() < -0.9 else failed
        cause = (
            "ξ ran to −1 or below, where the likelihood has no maximum"
            if (shapes[blamed] < -0.9).all()
            else "no point with zero gradient and negative curvature was found"
        )
        notes = (
            f"Step 1 did not converge at {listing(blocks['site'].values[blamed])}: {cause}. Lower "
            "the threshold, share the shape with xi='1', or pass bad_sites='drop'.",
        )
        lost = model.design.index[failed]
        beta[lost], influence[:, lost], loglik = np.nan, np.nan, np.nan
    clic = sandwich.clic(loglik, scores, influence)
    return _with_margin_notes(
        Estimate(MARGINS, blocks, threshold, model, None, beta, influence, loglik, clic, notes)
    )


def _pairwise_notes(solution: optimise.Solution) -> tuple[str, ...]:
    model, (theta, _, converged), held = solution
    notes = [
        f"{name} came to its bound, {value:g}, and is held there. It has no standard error, and "
        "the other errors take it as known."
        for name, value in held.items()
    ]
    if not converged.all():
        last = model.natural(theta[len(theta) - len(model.kinds) :])
        stopped = listing(f"{name}={last[name]:.3g}" for name in model.kinds)
        notes.append(
            f"The pairwise fit of {model.family!r} did not converge: no maximum was found, and the "
            f"search stopped at {stopped}. A parameter that runs to zero or infinity is not "
            "identified by these data; fix it at a number, or choose another family."
        )
    return tuple(notes)


def _require_terms(model: DependenceModel) -> None:
    informative = model.likelihood.partners.any(1).sum()
    if informative < 2:
        raise InputError(
            f"Dependence needs pairs of sites observed in the same block, in two blocks or more; "
            f"there are {informative}. Use records that overlap, or keep more pairs."
        )


def _stacked_influence(
    first: Estimate | None, detail: Any, dx: np.ndarray | None, power: float
) -> np.ndarray:
    scores, hessians, across = detail
    if first is None or dx is None:
        return sandwich.dependence_influence(scores, hessians, power)
    design = first.margin_model.design
    scores = scores + sandwich.carried_scores(design, across, dx, first.influence, power)
    return np.hstack([first.influence, sandwich.dependence_influence(scores, hessians, power)])


def estimate_dependence(
    blocks: xr.Dataset, model: DependenceModel, first: Estimate | None
) -> Estimate:
    """Step 2, after step 1 or with known margins."""
    maxima, notes = blocks["maxima"].values, first.notes if first else ()
    x, dx = first.margin_model.log_frechet(first.beta, maxima) if first else (np.log(maxima), None)
    outside = np.argwhere(np.isinf(x))
    if len(outside):
        sites, years = blocks["site"].values, blocks["block"].values
        notes += (
            "These maxima lie outside the support of their fitted margins and are left out of "
            f"step 2: {listing(f'{sites[s]} in {years[b]}' for b, s in outside)}. Check the "
            "margins there.",
        )
        model = replace(model, presence=1.0 * np.isfinite(x))
    _require_terms(model)
    if first is None and len(x) < _FEW_BLOCKS:
        notes += (f"With fewer than {_FEW_BLOCKS} blocks the standard errors are too small.",)

    solution = optimise.solve_dependence(model, x, optimise.dependence_start(model, x))
    eta, point, converged = solution.optimum
    correction = first.correction if first else "none"
    if converged.all():
        loglik, (scores, hessians, _) = float(point.value[0]), point.detail
        clic = sandwich.clic(loglik, scores, sandwich.dependence_influence(scores, hessians))
        influence = _stacked_influence(first, point.detail, dx, sandwich.CORRECTIONS[correction])
    else:
        eta, loglik, clic = np.nan * eta, np.nan, np.nan
        influence = np.hstack([*([first.influence] if first else []), np.tile(eta, (len(x), 1))])
    estimate = Estimate(
        TWO_STEP if first else KNOWN_MARGINS,
        blocks,
        first.threshold if first else None,
        first.margins if first else None,
        solution.model,
        np.append(first.beta if first else [], eta),
        influence,
        loglik,
        clic,
        notes + _pairwise_notes(solution),
        solution.held,
        correction,
        first,
    )
    if first is None or not converged.all():
        return estimate
    return replace(estimate, notes=estimate.notes + bias_notes(estimate, hessians.sum(0)))


def estimate_joint(blocks: xr.Dataset, margins: MarginModel, model: DependenceModel) -> Estimate:
    """M1, started from the independence fit to the maxima and step 2."""
    _require_terms(model)
    maxima, design = blocks["maxima"].values, margins.design
    gumbel = optimise.margin_start(margins)
    beta, _, converged = optimise.solve_margins(margins, gumbel)
    beta = np.where(np.repeat(converged, len(beta) // len(converged)), beta, gumbel)
    x = log_frechet(maxima, *margins.gev(beta))
    eta = optimise.dependence_start(model, x)
    alone = optimise.solve_dependence(model, x, eta)
    if alone.optimum.converged.all() and not alone.held:
        eta = alone.optimum.x

    solution = optimise.solve_joint(JointModel(design, model, maxima), np.append(beta, eta))
    theta, point, converged = solution.optimum
    influence, loglik = point.information.solve(point.detail)[0], float(point.value[0])
    notes = _pairwise_notes(solution)
    if not converged.all():
        unbounded = (margins.gev(theta[: design.size])[2] < -0.9).any(0)
        if unbounded.any():
            sites = listing(blocks["site"].values[unbounded])
            notes += (f"ξ ran to −1 or below at {sites}; share it between sites with xi='1'.",)
        theta, influence, loglik = np.nan * theta, np.nan * influence, np.nan
    clic = sandwich.clic(loglik, point.detail, influence)
    state = blocks, Largest(1), margins, solution.model, theta, influence
    return _with_margin_notes(Estimate(PAIRWISE, *state, loglik, clic, notes, solution.held))


def corrected(estimate: Estimate, correction: str) -> Estimate:
    """The same estimate with its influence under a small-sample correction."""
    if correction not in sandwich.CORRECTIONS:
        raise InputError(
            f"Unknown correction {correction!r}; choose from {listing(sandwich.CORRECTIONS)}."
        )
    estimate.require_converged(errors=True)
    power, first = sandwich.CORRECTIONS[correction], None
    if estimate.method == PAIRWISE:
        influence = sandwich.joint_influence(estimate.joint_model, estimate.theta, power)
    elif estimate.method == MARGINS:
        design, jets = estimate.margin_model.design, estimate.margin_model.jets(estimate.beta)
        information = Information.of_jets(design, jets)
        influence = information.solve(sandwich.margin_scores(design, jets, power))[0]
    else:
        first = corrected(estimate.first_step, correction) if estimate.first_step else None
        dx = first.margin_model.log_frechet(first.beta, first.maxima)[1] if first else None
        model, x = estimate.dependence_model, estimate.log_frechet()
        detail = model.slopes(x, estimate.eta).scores, *model.curvature(x, estimate.eta)
        influence = _stacked_influence(first, detail, dx, power)
    return replace(estimate, influence=influence, correction=correction, first_step=first)
