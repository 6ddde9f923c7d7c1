"""Step 1: the margins, by the point-process likelihood (4.1)."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np
import xarray as xr

from ..arrays import Floats, Integers, Tensor
from ..data.thresholds import Exceedances
from ..errors import listing
from ..models.margins import MarginModel
from ..models.specification import MarginSpecification
from . import calibration, optimise, sandwich
from .adjustment import Adjustment
from .estimate import FEW_BLOCKS, MARGINS, Estimate, Refit
from .information import Information


@dataclass(frozen=True, eq=False, kw_only=True)
class MarginalEstimate(Estimate):
    """An estimator that finds the margins itself: step 1, or M1."""

    asked: MarginSpecification
    marginal_model: MarginModel

    @property
    def specification(self) -> MarginSpecification:
        return self.asked

    @property
    def margins(self) -> MarginModel:
        return self.marginal_model

    @property
    def marginal(self) -> Self:
        return self

    def on_records(self, data: Exceedances, maxima: Floats, sites: Integers) -> Self:
        """This estimator, ready to `refit` other records whose column k copies `sites[k]`."""
        design = self.margins.design
        theta = self.beta[design.index[sites]].ravel() if self.sitewise else self.theta
        return replace(
            self,
            blocks=xr.Dataset({"maxima": (("block", "site"), maxima)}),
            marginal_model=replace(self.margins, design=design.of_sites(sites), data=data),
            theta=theta,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class MarginsEstimate(MarginalEstimate):
    """The margins alone."""

    method = MARGINS
    title = "GEV margins by the point-process likelihood (step 1)"
    observed = "margins"

    @property
    def sitewise(self) -> bool:
        return self.margins.design.sitewise

    def refit(self, counts: Floats | None = None) -> Refit:
        found = optimise.solve_margins(self.margins, self.beta, counts)
        return Refit(found.x, found.converged)

    def influence_under(self, power: float) -> Floats:
        design, jets = self.margins.design, self.margins.jets(self.beta)
        scores = sandwich.margin_scores(design, jets, power)
        return Information.of_jets(design, jets).solve(scores)[0]

    def loglik(self, theta: Tensor) -> Tensor:
        return self.margins.expression(theta)

    def natural_loglik(self, named: Mapping[str, Tensor]) -> Tensor:
        return self.loglik(self.margins.pack(named))

    def block_logliks(self, theta: Floats) -> Floats:
        return self.margins.jets(theta)[..., 0].sum(1)

    def adjustment(self, pooled: Collection[str] = ()) -> Adjustment:
        return calibration.margin_adjustment(self, pooled)

    def terms(self) -> list[np.ndarray]:
        data = self.margins.data
        return [data.level, data.exposure, data.count, data.values]

    def label(self) -> str:
        return self.asked.formulas.equations()


AnyMarginal = TypeVar("AnyMarginal", bound=MarginalEstimate)


def with_margin_notes(estimate: AnyMarginal) -> AnyMarginal:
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
    if records.min() < FEW_BLOCKS:
        notes.append(
            f"{listing(sites[records < FEW_BLOCKS])}: fewer than {FEW_BLOCKS} blocks. Blocks are "
            "the replicates, so errors from so few are too small, or cannot be had at all."
        )
    # Scores sum to zero, so with no spare blocks they understate the variance without limit.
    influence[:, design.index[records <= max(design.per_site, 1), : design.per_site]] = np.nan
    if len(seen) == 1:
        influence[:] = np.nan
    return replace(estimate, notes=tuple(notes), influence=influence)


def estimate_margins(
    blocks: xr.Dataset, asked: MarginSpecification, model: MarginModel
) -> MarginsEstimate:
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
    estimate = MarginsEstimate(
        blocks=blocks,
        asked=asked,
        marginal_model=model,
        theta=beta,
        influence=influence,
        peak=loglik,
        clic=clic,
        notes=notes,
    )
    return with_margin_notes(estimate)
