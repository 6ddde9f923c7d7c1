"""A guard against records that happen to hold no great storm.

Such a record gives a low ξ at every site, and a small error for it too, since a few great storms
hold most of the influence. So the regional ξ is given at least the variance that the model expects
of sites as dependent as these.
"""

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..models.parametrisation import SHAPE
from ..solvers.information import information_of
from .estimate import Estimate


def design_effect(values: Floats) -> float:
    """How many sites move as one: Kish's design effect of the ranks of (block, site) values."""
    ranks = pd.DataFrame(values).rank()
    scores = np.nan_to_num((ranks / (ranks.count() + 1)).to_numpy() - 0.5)
    return float((scores.sum(1) ** 2).sum() / (scores**2).sum())


def guarded_influence(estimate: Estimate) -> Floats:
    """The influence, stretched along the regional ξ's. Whatever goes with that ξ follows it."""
    influence, model = estimate.influence, estimate.margins
    if model is None or SHAPE not in model.design.targets:
        return influence
    design, beta = model.design, estimate.beta
    mean_shape = design.flatten(design.columns.sum(0) * (design.targets == SHAPE))
    own = influence[:, : design.size] @ mean_shape
    independent = information_of(model, beta, model.jets(beta)).solve(mean_shape)[0] @ mean_shape
    ratio = independent * design_effect(estimate.log_frechet()) / (own @ own)
    if not 1 < ratio < np.inf:
        return influence
    return influence + (np.sqrt(ratio) - 1) / (own @ own) * np.outer(own, own @ influence)
