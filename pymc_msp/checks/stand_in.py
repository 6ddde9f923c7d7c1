"""A model without days, whose refits err as those of a model with a seasonal cycle do.

On the scale of its own fitted rates, any model's values are a unit Poisson process. So how far a
refit moves the maxima depends on how many values a block holds and on which terms are shared, and
hardly on the cycle. A refit of the stand-in costs one row for each block, and not one for each day.
"""

from dataclasses import replace

import numpy as np

from ..data.exceedances import Exceedances
from ..data.thresholds import Largest, Peaks
from ..estimation.step_one import MarginalEstimate
from ..likelihoods.gev import from_frechet
from ..models.design import Design
from ..models.equations import Formulas
from ..models.margins import MarginModel
from ..models.parametrisation import LOCATION, SCALE, SHAPE
from ..models.specification import MarginSpecification


def without_days(estimate: MarginalEstimate) -> MarginalEstimate:
    """Margins with μ = 0, σ = 1 and the fit's mean shape, and as many values in each block."""
    design, data = estimate.margins.design, estimate.margins.data
    shape = float(estimate.margins.gev(estimate.beta)[2][data.exposure > 0].mean())
    own = design.targets[: design.per_site]
    mu, sigma, xi = ("(1 | site)" if t in own else "1" for t in (LOCATION, SCALE, SHAPE))
    formulas = Formulas(mu, sigma, xi if SHAPE in design.targets else f"{shape:f}", "log")
    plain = Design.build(estimate.blocks, formulas)
    beta = np.zeros(plain.size)
    beta[plain.index[:, plain.targets == SHAPE]] = shape

    exposure, count = design.by_block(data.exposure), design.by_block(data.count).astype(int)
    rate = np.maximum(count.sum(0), 1) / np.maximum(exposure.sum(0), 1)
    level = np.where(exposure > 0, from_frechet(1 / rate, 0.0, 1.0, shape), np.nan)
    # Simulated peaks keep the levels that they are given, whatever the rule's quantile.
    rule = estimate.threshold if isinstance(estimate.threshold, Largest) else Peaks(0.5)
    model = MarginModel(plain, Exceedances(level, exposure, count, np.zeros(0)))
    asked = MarginSpecification(formulas, rule)
    return replace(estimate, asked=asked, marginal_model=model, theta=beta)
