"""The conditional model's working likelihood, as a PyMC model."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..guards import check_size
from .conditional import LEAST_VARIANCE, MOST_BETA
from .state import EventState

# A start on a bound has no value on the sampler's scale.
_INSIDE = 1e-4


def working_model(state: EventState) -> pm.Model:
    """With the mean and variance of each pair's residuals profiled out."""
    extremes, names, found = state.extremes, np.array(state.names), state.regression
    check_size(*extremes.rows.shape, len(names), 10, advice="Fit events to fewer sites.")
    given, site = np.nonzero(~np.eye(len(names), dtype=bool))
    y, weights = (array[given, :, site] for array in extremes.terms())
    x, n = extremes.x[given], weights.sum(1)
    pairs = [f"{names[k]} | {names[j]}" for j, k in zip(given, site, strict=True)]
    with pm.Model(coords={"pair": pairs}, model=None) as model:
        alpha, beta = (
            pm.Uniform(name, 0, top, dims="pair", initval=start.clip(_INSIDE, top - _INSIDE))
            for name, top, start in (
                ("alpha", 1.0, found.alpha[given, site]),
                ("beta", MOST_BETA, found.beta[given, site]),
            )
        )
        z = (y - alpha[:, None] * x) * pt.exp(-beta[:, None] * np.log(x))
        centred = z - ((weights * z).sum(1) / n)[:, None]
        variance = (weights * centred**2).sum(1) / n + LEAST_VARIANCE
        jacobian = beta * (weights * np.log(x)).sum(1)
        pm.Potential("loglik", (-n / 2 * (pt.log(2 * np.pi * variance) + 1) - jacobian).sum())
    return model
