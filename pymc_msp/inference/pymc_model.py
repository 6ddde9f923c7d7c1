"""The PyMC model whose MAP, under its flat priors, is a fit's estimate."""

import pymc as pm

from ..models.joint import maxima_expression
from .estimate import MARGINS, PAIRWISE, Estimate


def flat_model(estimate: Estimate) -> pm.Model:
    """For a two-step fit this is step 2, with the margins fixed at step 1's estimate."""
    with pm.Model(coords={"site": estimate.blocks["site"].values}) as model:
        for name, value in estimate.held.items():
            pm.Data(name, value)
        if estimate.method in (MARGINS, PAIRWISE):
            margins = estimate.margin_model
            beta = margins.pack(margins.flat_variables(estimate.beta))
        if estimate.method == MARGINS:
            loglik = margins.expression(beta)
        else:
            dependence = estimate.dependence_model
            free = dependence.flat_variables(estimate.eta)
            if estimate.method == PAIRWISE:
                gev = margins.gev_tensors(beta)
                loglik = maxima_expression(dependence, estimate.maxima, gev, free)
            else:
                loglik = dependence.expression(estimate.log_frechet(), free)
        pm.Potential("loglik", loglik)
    return model
