"""Step 1: the margins, by the point-process likelihood (4.1)."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from ..arrays import Floats, Integers, Tensor
from ..data.exceedances import Exceedances
from ..errors import listing
from ..likelihoods.gev import VALUE
from ..models.margins import MarginModel
from ..models.specification import MarginSpecification
from ..solvers import optimise
from . import calibration, sandwich
from .adjustment import Adjustment
from .estimate import MARGINS, Estimate, Refit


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

    #: With threshold="auto": a row for each rule that was tried, and why this one was taken.
    candidates: tuple[dict[str, str | float], ...] = ()
    reason: str = ""

    @property
    def sitewise(self) -> bool:
        return self.margins.design.sitewise

    def refit(self, counts: Floats | None = None, exact: bool = False) -> Refit:
        found = optimise.solve_margins(self.margins, self.beta, counts, exact=exact)
        return Refit(found.x, found.converged)

    def influence_under(self, power: float) -> Floats:
        return sandwich.margin_influence(
            self.margins, self.beta, self.margins.jets(self.beta), power
        )

    def loglik(self, theta: Tensor) -> Tensor:
        return self.margins.expression(theta)

    def natural_loglik(self, named: Mapping[str, Tensor]) -> Tensor:
        return self.loglik(self.margins.pack(named))

    def value_and_gradient(self, theta: Floats, softened: bool = False) -> tuple[float, Floats]:
        return self.margins.value_and_gradient(theta, softened)

    def block_logliks(self, theta: Floats, softened: bool = False) -> Floats:
        return self.margins.design.by_block(
            self.margins.jets(theta, softened=softened)[..., VALUE].sum(1)
        )

    def adjustment(self, pooled: Collection[str] = ()) -> Adjustment:
        return calibration.margin_adjustment(self, pooled)

    def terms(self) -> list[np.ndarray]:
        return self.margins.data.signature()

    def label(self) -> str:
        return self.asked.formulas.equations()


def estimate_margins(
    blocks: xr.Dataset, asked: MarginSpecification, model: MarginModel, start: Floats | None = None
) -> MarginsEstimate:
    """Step 1. A site that found no maximum has NaN coefficients."""
    beta, point, converged = optimise.solve_margins(
        model, optimise.margin_start(model) if start is None else start
    )
    scores = sandwich.margin_scores(model, beta, point.detail)
    influence, loglik = point.information.solve(scores)[0], float(point.detail[..., VALUE].sum())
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
    if model.penalty is not None and converged.all():
        influence = sandwich.margin_influence(model, beta, point.detail)
    return MarginsEstimate(
        blocks=blocks,
        asked=asked,
        marginal_model=model,
        theta=beta,
        influence=influence,
        peak=loglik,
        clic=clic,
        notes=notes,
    )
