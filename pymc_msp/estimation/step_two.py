"""Step 2: the dependence, by the pairwise likelihood (4.2), after step 1 or with known margins."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import xarray as xr

from ..arrays import Floats
from ..errors import InputError, listing
from ..models.dependence import DependenceModel
from ..models.margins import MarginModel
from ..models.specification import MarginSpecification
from ..solvers import optimise
from ..solvers.mixtures import best_dependence
from . import sandwich
from .bias import bias_notes, is_bias_note
from .cautions import pair_cautions, unidentified_notes
from .estimate import FEW_BLOCKS, KNOWN_MARGINS, TWO_STEP, Estimate, Method
from .independence import independence_notes
from .jackknife import Refit
from .step_one import MarginsEstimate


@dataclass(frozen=True, eq=False, kw_only=True)
class DependenceEstimate(Estimate):
    """Step 2 on unit Fréchet maxima. `TwoStepEstimate` gets those from step 1."""

    method: ClassVar[Method] = KNOWN_MARGINS
    title = "Max-stable dependence with known margins"

    spatial_model: DependenceModel

    @property
    def dependence(self) -> DependenceModel:
        return self.spatial_model

    def refit(self, counts: Floats | None = None, exact: bool = False) -> Refit:
        return self._refit_to(np.log(self.maxima), counts, exact)

    def _refit_to(self, x: Floats, counts: Floats | None, exact: bool) -> Refit:
        counts = np.ones(len(x)) if counts is None else counts
        used = counts > 0
        presence = (self.dependence.presence * np.sqrt(counts)[:, None])[used]
        inside = np.isfinite(x[used])
        model = replace(self.dependence, presence=presence * inside)
        start = self.eta
        if len(start) == 1 or exact:
            # The influence is the linear guess at the answer, and saves a Newton step.
            start = start + (counts - 1) @ self.influence[:, self.split :]
        model, found, _ = optimise.solve_dependence(
            model, x[used], start, replicate=True, exact=exact
        )
        values = model.natural(found.x)
        natural = np.array([values[name] for name in self.dependence.kinds], float)
        return Refit(natural, found.converged, trimmed=bool(presence[~inside].any()))

    def influence_under(self, power: float) -> Floats:
        scores = self.dependence.slopes(self._x, self.eta).scores
        hessians, _ = self.dependence.curvature(self._x, self.eta)
        return sandwich.dependence_influence(scores, hessians, power)

    @cached_property
    def _x(self) -> Floats:
        return self.log_frechet()


@dataclass(frozen=True, eq=False, kw_only=True)
class TwoStepEstimate(DependenceEstimate):
    """Both steps. The margins' error reaches the dependence, and never the other way."""

    method = TWO_STEP
    title = "Two-step max-stable fit"

    first: MarginsEstimate

    @property
    def first_step(self) -> MarginsEstimate:
        return self.first

    @property
    def marginal(self) -> MarginsEstimate:
        return self.first

    @property
    def specification(self) -> MarginSpecification:
        return self.first.specification

    @property
    def margins(self) -> MarginModel:
        return self.first.margins

    def for_workers(self) -> Self:
        return replace(super().for_workers(), first=self.first.for_workers())

    def refit(self, counts: Floats | None = None, exact: bool = False) -> Refit:
        first = self.first.refit(counts, exact)
        if exact and self.first.sitewise:
            # The jackknife needs every block, so a site with no maximum takes its linear guess.
            guess = self.beta if counts is None else self.beta + (counts - 1) @ self.first.influence
            kept = np.repeat(first.converged, self.margins.design.per_site)
            first = first._replace(values=np.where(kept, first.values, guess))
        elif not first.converged.all():
            return Refit(np.full_like(self.theta, np.nan), np.zeros(1, bool))
        second = self._refit_to(self.margins.log_frechet(first.values, self.maxima), counts, exact)
        return second._replace(values=np.append(first.values, second.values))

    def corrected(self, correction: str) -> Self:
        self.require_converged(errors=True)
        same = self.first.correction == correction
        follows = self if same else replace(self, first=self.first.corrected(correction))
        notes = tuple(note for note in self.notes if not is_bias_note(note))
        result = Estimate.corrected(follows, correction)
        if np.any(result.bias):
            return replace(result, notes=notes)
        if self.correction == "jackknife":
            hessians, _ = self.dependence.curvature(self._x, self.eta)
            return replace(result, notes=notes + bias_notes(result, hessians.sum(0)))
        return result

    def influence_under(self, power: float) -> Floats:
        scores = self.dependence.slopes(self._x, self.eta).scores
        hessians, across = self.dependence.curvature(self._x, self.eta)
        return _stacked_influence(self.first, scores, hessians, across, power)

    def on_data_scale(self) -> tuple[float, float]:
        if not self.converged:
            return self.peak, self.clic
        value, scores, _ = self.joint_model.evaluate(self.theta, hessian=False)
        return value.sum(), sandwich.clic(value.sum(), scores, self.corrected("none").influence)


def _stacked_influence(
    first: MarginsEstimate, scores: Floats, hessians: Floats, across: Floats, power: float
) -> Floats:
    dx = first.margins.log_frechet_slopes(first.beta, first.maxima)
    carried = sandwich.carried_scores(first.margins.design, across, dx, first.influence, power)
    second = sandwich.dependence_influence(scores + carried, hessians, power)
    return np.hstack([first.influence, second])


def pairwise_notes(solution: optimise.Solution) -> tuple[str, ...]:
    model, (theta, _, converged), held = solution
    idle = [n for n, v in held.items() if v not in model.all_kinds[n].attainable]
    notes = [
        f"{name} came to its bound, {value:g}, and is held there. It has no standard error, and "
        "the other errors take it as known."
        for name, value in held.items()
        if name not in idle
    ]
    if idle:
        notes.append(
            f"One part of the mixture fits as well as any mixture with a maximum of its own, so "
            f"{listing(idle)} have no effect and are not estimates."
        )
    if not converged.all():
        last = model.natural(theta[len(theta) - len(model.kinds) :])
        stopped = listing(f"{name}={last[name]:.3g}" for name in model.kinds)
        notes.append(
            f"The pairwise fit of {model.family!r} did not converge: no maximum was found, and the "
            f"search stopped at {stopped}. A parameter that runs to zero or infinity is not "
            "identified by these data; fix it at a number, or choose another family."
        )
    return tuple(notes)


def require_terms(model: DependenceModel) -> None:
    informative = model.likelihood.partners.any(1).sum()
    if informative < 2:
        raise InputError(
            f"Dependence needs pairs of sites observed in the same block, in two blocks or more; "
            f"there are {informative}. Use records that overlap, or keep more pairs."
        )


def _solve(
    blocks: xr.Dataset, model: DependenceModel, x: Floats
) -> tuple[DependenceEstimate, tuple[Floats, Floats, Floats]]:
    """Step 2 as if `x` were known; and its block scores, block Hessians and ∂²/∂η∂x."""
    require_terms(model)
    solution = best_dependence(model, x)
    eta, point, converged = solution.optimum
    unidentified = unidentified_notes(model)
    if converged.all() and not unidentified:
        peak, (scores, hessians, _) = float(point.value[0]), point.detail
        influence = sandwich.dependence_influence(scores, hessians)
        clic = sandwich.clic(peak, scores, influence)
    else:
        eta, peak, clic = np.full_like(eta, np.nan), np.nan, np.nan
        influence = np.tile(eta, (len(x), 1))
    estimate = DependenceEstimate(
        blocks=blocks,
        spatial_model=solution.model,
        theta=eta,
        influence=influence,
        peak=peak,
        clic=clic,
        notes=unidentified or independence_notes(model, x) + pairwise_notes(solution),
        held=solution.held,
    )
    return estimate, point.detail


def _after_margins(
    blocks: xr.Dataset, model: DependenceModel, first: MarginsEstimate
) -> TwoStepEstimate:
    x, notes = first.log_frechet(keep_outside=True), first.notes
    outside = np.argwhere(np.isinf(x))
    if len(outside):
        sites, years = blocks["site"].values, blocks["block"].values
        notes += (
            "These maxima lie outside the support of their fitted margins and are left out of "
            f"step 2: {listing(f'{sites[s]} in {years[b]}' for b, s in outside)}. Check the "
            "margins there.",
        )
        model = replace(model, presence=np.isfinite(x).astype(float))
    alone, (scores, hessians, across) = _solve(blocks, model, x)
    estimate = TwoStepEstimate(
        blocks=blocks,
        first=first,
        spatial_model=alone.dependence,
        theta=np.append(first.beta, alone.eta),
        influence=np.hstack([first.influence, alone.influence]),
        peak=alone.peak,
        clic=alone.clic,
        notes=notes + alone.notes,
        held=alone.held,
        correction=first.correction,
    )
    if not alone.converged:
        return estimate
    influence = _stacked_influence(first, scores, hessians, across, first.power)
    estimate = pair_cautions(replace(estimate, influence=influence))
    estimate = replace(estimate, notes=estimate.notes + bias_notes(estimate, hessians.sum(0)))
    if first.correction == "jackknife" and np.isfinite(estimate.influence).all():
        return replace(estimate, correction="none").corrected("jackknife")
    return estimate


def estimate_dependence(
    blocks: xr.Dataset, model: DependenceModel, first: MarginsEstimate | None
) -> DependenceEstimate:
    """Step 2, after step 1 or with known margins."""
    if first is not None:
        return _after_margins(blocks, model, first)
    estimate, _ = _solve(blocks, model, np.log(blocks["maxima"].values))
    if estimate.converged:
        estimate = pair_cautions(estimate)
    if blocks.sizes["block"] >= FEW_BLOCKS:
        return estimate
    short = f"With fewer than {FEW_BLOCKS} blocks the standard errors are too small."
    return replace(estimate, notes=(short, *estimate.notes))
