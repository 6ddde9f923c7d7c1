"""The PyMC model whose MAP, under its flat priors, is a fit's estimate."""

from typing import Any

import numpy as np
import pymc as pm

from ..estimation.estimate import Estimate
from ..estimation.likelihood import likelihood_of
from ..models.margins import MarginModel
from ..priors.whitening import Standardised
from ..solvers import optimise


def _coefficients(model: MarginModel, beta: np.ndarray) -> dict[str, Any]:
    """Flat variables, which PyMC's optimisers and samplers see in units of their curvature.

    In the data's units `pm.find_MAP` soon steps outside the support, and stops there in silence.
    """
    design = model.design
    beta = np.where(np.isnan(beta), optimise.margin_start(model), beta)
    hessians = design.site_sums(model.jets(beta, expected=True))[2]
    scale = design.flatten(-np.einsum("skk->sk", hessians)) ** -0.5
    beta = design.given(beta)
    return {
        name: pm.Flat(
            name,
            dims="site" if np.ndim(at) else None,
            default_transform=Standardised(beta[at], scale[at]),
            initval=beta[at],
        )
        for name, at in design.positions().items()
    }


def flat_model(estimate: Estimate) -> pm.Model:
    """For a two-step fit this is step 2, with the margins fixed at step 1's estimate."""
    likelihood = likelihood_of(estimate)
    with pm.Model(coords={"site": estimate.blocks["site"].values}, model=None) as model:
        for name, value in estimate.held.items():
            pm.Data(name, value)
        named: dict[str, Any] = {}
        if likelihood.split:
            named |= _coefficients(estimate.margin_model, estimate.beta)
        if estimate.dependence:
            named |= estimate.dependence.flat_variables(estimate.eta)
        pm.Potential("loglik", likelihood.of_named(named))
    return model
