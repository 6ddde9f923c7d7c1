"""Whether a history and its gauge can describe one river."""

from dataclasses import replace

import numpy as np
from scipy import stats

from ..arrays import Floats
from ..errors import listing
from ..models.margins import MarginModel
from ..solvers.optimise import solve_margins

# Twice what a history takes from its gauge's log-likelihood is less than a χ² on the GEV's three
# parameters, if both come from one law.
_MOST_LOSS = stats.chi2.isf(0.001, 3)


def conflict_notes(model: MarginModel, beta: Floats, sites: np.ndarray) -> tuple[str, ...]:
    """A note on the sites whose history pulls the fit far from where their gauge would put it."""
    if model.data.history is None or not np.isfinite(beta).all():
        return ()
    gauged = replace(model, data=replace(model.data, history=None))
    alone = solve_margins(gauged, beta)
    best, now = (model.design.site_sums(j)[0] for j in (alone.point.detail, gauged.jets(beta)))
    torn = model.data.history.known.any(0) & alone.converged & (2 * (best - now) > _MOST_LOSS)
    if not torn.any():
        return ()
    return (
        f"At {listing(sites[torn])} the history and the gauge disagree by far more than chance, so "
        "the fit describes neither. Check the history's units and years, and that it is of the "
        "same season and of the same quantity, such as daily means. If the river has changed, "
        "leave the history out.",
    )
