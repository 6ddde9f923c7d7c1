"""The paper's M1: margins and dependence together, by the pairwise likelihood of the maxima."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ..arrays import Floats
from ..errors import listing
from ..likelihoods.gev import log_frechet
from ..models.dependence import DependenceModel
from ..models.joint import JointModel
from ..models.margins import MarginModel
from ..models.specification import MarginSpecification
from ..solvers import optimise
from ..solvers.mixtures import best_dependence
from . import sandwich
from .cautions import margin_cautions, pair_cautions, unidentified_notes
from .estimate import PAIRWISE, MarginalEstimate
from .independence import independence_notes
from .jackknife import Refit
from .step_two import pairwise_notes, require_terms


@dataclass(frozen=True, eq=False, kw_only=True)
class JointEstimate(MarginalEstimate):
    """M1."""

    method = PAIRWISE
    title = "Max-stable fit to block maxima by the pairwise likelihood (M1)"
    simultaneous = True

    spatial_model: DependenceModel

    @property
    def dependence(self) -> DependenceModel:
        return self.spatial_model

    def refit(self, counts: Floats | None = None, exact: bool = False) -> Refit:
        counts = np.ones(len(self.maxima)) if counts is None else counts
        used = counts > 0
        presence = (self.dependence.presence * np.sqrt(counts)[:, None])[used]
        joint = JointModel(
            self.margins.design.of_blocks(used),
            replace(self.dependence, presence=presence),
            self.maxima[used],
        )
        model, found, _ = optimise.solve_joint(joint, self.theta, replicate=True, exact=exact)
        values = model.natural(found.x[self.split :])
        natural = [float(values[name]) for name in self.dependence.kinds]
        return Refit(np.append(found.x[: self.split], natural), found.converged)

    def influence_under(self, power: float) -> Floats:
        return sandwich.joint_influence(self.joint_model, self.theta, power)

    def label(self) -> str:
        return f"{self.dependence.family!r} by M1"


def estimate_joint(
    blocks: xr.Dataset, asked: MarginSpecification, margins: MarginModel, model: DependenceModel
) -> JointEstimate:
    """M1, started from the independence fit to the maxima and step 2."""
    require_terms(model)
    maxima, design = blocks["maxima"].values, margins.design
    gumbel = optimise.margin_start(margins)
    beta, _, converged = optimise.solve_margins(margins, gumbel)
    beta = np.where(np.repeat(converged, len(beta) // len(converged)), beta, gumbel)
    x = log_frechet(maxima, *margins.gev(beta))
    eta = optimise.dependence_start(model, x)
    alone = best_dependence(model, x)
    if alone.optimum.converged.all() and not alone.held:
        eta = alone.optimum.x

    solution = optimise.solve_joint(JointModel(design, model, maxima), np.append(beta, eta))
    theta, point, converged = solution.optimum
    influence, loglik = point.information.solve(point.detail)[0], float(point.value[0])
    unidentified = unidentified_notes(model)
    notes = unidentified or independence_notes(model, x) + pairwise_notes(solution)
    if unidentified or not converged.all():
        unbounded = (margins.gev(theta[: design.size])[2] < -0.9).any(0)
        if unbounded.any():
            sites = listing(blocks["site"].values[unbounded])
            notes += (f"ξ ran to −1 or below at {sites}; share it between sites with xi='1'.",)
        theta, influence, loglik = np.nan * theta, np.nan * influence, np.nan
    clic = sandwich.clic(loglik, point.detail, influence)
    estimate = JointEstimate(
        blocks=blocks,
        asked=asked,
        marginal_model=margins,
        spatial_model=solution.model,
        theta=theta,
        influence=influence,
        peak=loglik,
        clic=clic,
        notes=notes,
        held=solution.held,
    )
    return margin_cautions(pair_cautions(estimate) if estimate.converged else estimate)
