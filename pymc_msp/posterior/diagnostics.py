"""What a user must be told about posterior draws."""

import arviz
import numpy as np
import xarray as xr

from ..errors import listing, warn
from .laplace import Drawn
from .problem import Problem
from .refinement import draws_needed, misfit
from .softened import Softened

WORST_RHAT, LEAST_ESS = 1.01, 400
LEAST_HYPERPARAMETER_ESS, WORST_MISFIT = 100, 0.5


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


def check_approximation(problem: Problem, drawn: Drawn) -> dict[str, float]:
    """Warn where `method="laplace"` is not to be trusted; return the figures, for the attrs."""
    step, size = problem.step, drawn.effective_size
    if size < min(LEAST_HYPERPARAMETER_ESS, len(drawn.theta) / 2):
        warn(
            f"The hyperparameters rest on about {size:.0f} effective draws, so their own intervals "
            "are rough. The coefficients depend on that far less. Up to 4,000 parameters, "
            "method='nuts' has no such limit."
        )
    figures = {"hyperparameter_ess": size}
    if not step.own_split:
        return figures
    needed = draws_needed(step.margin_model.design)
    if step.simultaneous or len(drawn.theta) < needed:
        why = "for fit_pairwise" if step.simultaneous else f"with fewer than {needed} draws"
        warn(f"The normal approximation is not checked {why}. Compare it with method='nuts'.")
        return figures
    found = misfit(Softened(step), drawn.theta[: 2 * needed])
    if (found > WORST_MISFIT).any():
        sites, worst = step.blocks["site"].values, np.argsort(-found)
        named = listing(f"{sites[s]} ({found[s]:.2f})" for s in worst if found[s] > WORST_MISFIT)
        warn(
            f"The likelihood is far from normal at {named}, where the misfit is above "
            f"{WORST_MISFIT}. Long-period intervals may be too narrow there; use method='nuts'."
        )
    return figures | {"misfit": float(found.max())}
