"""What a user must be told about posterior draws."""

from collections.abc import Mapping

import arviz
import numpy as np
import xarray as xr

from ..arrays import Floats
from ..errors import listing, warn
from ..models.parametrisation import SHAPE
from .problem import Problem

WORST_RHAT, LEAST_ESS = 1.01, 400
LEAST_HYPERPARAMETER_ESS = 100
# Past this, a 95% interval spans every ξ that weather is known to have.
_WIDEST_SHAPE_ERROR = 0.2


def warn_of_poor_sampling(posterior: xr.Dataset, stats: xr.Dataset) -> None:
    divergent = int(stats["diverging"].sum())
    if divergent:
        warn(
            f"{divergent} of {stats['diverging'].size} draws diverged, so the sampler may have "
            "missed part of the posterior. Raise target_accept, or use firmer priors."
        )
    if posterior.sizes["chain"] > 1:
        rhat = {name: float(v.max()) for name, v in arviz.rhat(posterior).data_vars.items()}
        unmixed = [f"{name} ({v:.3f})" for name, v in rhat.items() if not v <= WORST_RHAT]
        if unmixed:
            warn(
                f"R-hat is above {WORST_RHAT} for {listing(unmixed)}: the chains disagree, and "
                "intervals cannot be trusted. Raise tune and draws."
            )
    ess = {name: float(v.min()) for name, v in arviz.ess(posterior).data_vars.items()}
    few = [f"{name} ({v:.0f})" for name, v in ess.items() if not v >= LEAST_ESS]
    if few:
        warn(f"The effective sample size is below {LEAST_ESS} for {listing(few)}. Raise draws.")


def warn_of_few_draws(figures: Mapping[str, float], count: int) -> None:
    """For `method="laplace"`."""
    if (size := figures["hyperparameter_ess"]) < min(LEAST_HYPERPARAMETER_ESS, count / 2):
        warn(
            f"The hyperparameters rest on about {size:.0f} effective draws, so their own intervals "
            "are rough. The coefficients depend on that far less. Up to 4,000 parameters, "
            "method='nuts' has no such limit."
        )
    if (size := figures.get("weighted_ess", np.inf)) < LEAST_ESS:
        warn(f"These draws are worth only {size:.0f} independent ones. Use method='nuts'.")


def warn_of_vague_shapes(problem: Problem, beta: Floats) -> None:
    """The normal law is poor where one short record is all that is known of a site's ξ."""
    design, sites = problem.step.margin_model.design, problem.step.blocks["site"].values
    shapes = np.flatnonzero(design.targets[: design.per_site] == SHAPE)
    flat = [k for k in shapes if design.names[k] in problem.flat]
    means = design.columns.sum(0) / design.columns.any(-1).sum(0)[:, None]
    errors = (beta[:, design.index[:, flat]] * means[:, flat]).sum(-1).std(0)
    if (vague := errors > _WIDEST_SHAPE_ERROR).any():
        warn(
            f"The likelihood is far from normal at {listing(sites[vague])}, where ξ has an error "
            f"above {_WIDEST_SHAPE_ERROR}. Long-period intervals are rough there. Give ξ a prior, "
            "such as Pooled(), or share it with xi='1'."
        )
