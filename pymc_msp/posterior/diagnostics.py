"""What a user must be told about posterior draws."""

import arviz
import numpy as np
import xarray as xr

from ..errors import listing, warn
from ..estimation.estimate import Estimate

_WORST_RHAT, _LEAST_ESS, _MOST_OUTSIDE = 1.01, 400, 0.05


def warn_of_poor_sampling(posterior: xr.Dataset, stats: xr.Dataset) -> None:
    divergent = int(stats["diverging"].sum())
    if divergent:
        warn(
            f"{divergent} of {stats['diverging'].size} draws diverged, so the sampler may have "
            "missed part of the posterior. Raise target_accept, or use firmer priors."
        )
    if posterior.sizes["chain"] > 1:
        rhat = {name: float(v.max()) for name, v in arviz.rhat(posterior).data_vars.items()}
        unmixed = [f"{name} ({v:.3f})" for name, v in rhat.items() if not v <= _WORST_RHAT]
        if unmixed:
            warn(
                f"R-hat is above {_WORST_RHAT} for {listing(unmixed)}: the chains disagree, and "
                "intervals cannot be trusted. Raise tune and draws."
            )
    ess = {name: float(v.min()) for name, v in arviz.ess(posterior).data_vars.items()}
    few = [f"{name} ({v:.0f})" for name, v in ess.items() if not v >= _LEAST_ESS]
    if few:
        warn(f"The effective sample size is below {_LEAST_ESS} for {listing(few)}. Raise draws.")


def outside_support(estimate: Estimate, beta: np.ndarray) -> np.ndarray:
    """Which draws (chain, draw) put some observed maximum above its upper end point.

    The curvature adjustment moves the support along with the likelihood, so such draws occur.
    """
    model = estimate.margin_model
    by_site = np.empty((*beta.shape[:2], model.design.sites), bool)
    for at in np.ndindex(beta.shape[:2]):
        mu, sigma, xi = model.gev(beta[at])
        by_site[at] = ((xi < 0) & (sigma + xi * (estimate.maxima - mu) <= 0)).any(0)
    share = by_site.mean((0, 1))
    if share.max() > _MOST_OUTSIDE:
        sites = estimate.blocks["site"].values
        named = (f"{sites[s]} ({share[s]:.0%})" for s in np.flatnonzero(share > _MOST_OUTSIDE))
        warn(
            f"Some draws put the GEV's upper end point below an observed maximum, at "
            f"{listing(named)}. The lower ends of long-period intervals are too low there. Pool "
            "the shape, or use adjust='vertical', which keeps the support."
        )
    return np.asarray(by_site.any(-1))
