"""Step 1: the margins, by the point-process likelihood (4.1)."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..arrays import Floats
from ..errors import listing
from ..likelihoods.gev import VALUE
from ..models.margins import MarginModel
from ..models.specification import MarginSpecification
from ..solvers import optimise
from . import sandwich
from .estimate import MARGINS, MarginalEstimate
from .jackknife import Refit


@dataclass(frozen=True, eq=False, kw_only=True)
class MarginsEstimate(MarginalEstimate):
    """The margins alone."""

    method = MARGINS
    title = "GEV margins by the point-process likelihood (step 1)"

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
