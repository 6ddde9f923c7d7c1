"""One run of `pm.sample`, started near the estimate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.traversal import ancestors
from threadpoolctl import threadpool_limits

from ..compat import unpack_draws
from ..errors import InputError
from ..estimation.estimate import Estimate
from .model import STANDARDISED

Groups = dict[str, xr.Dataset]


def _start(
    estimate: Estimate, model: pm.Model, gaussian: tuple[np.ndarray, np.ndarray], rng: Any
) -> dict[str, Any]:
    """A dispersed starting point. PyMC's own jitter is too wide for a parameter such as ξ."""
    centre, covariance = gaussian
    theta = centre + np.linalg.cholesky(covariance) @ rng.uniform(-0.5, 0.5, len(centre))
    values = estimate.natural(np.append(estimate.theta[: estimate.start], theta))[estimate.start :]
    start = {
        n: values[at] for n, at in estimate.own_positions().items() if model[n] in model.free_RVs
    }
    for name, value in start.items():
        variable = model[name]
        if any(parent in model.free_RVs for parent in ancestors(variable.owner.inputs)):
            continue
        allowed = np.isfinite(pm.logp(variable, value).eval(mode="FAST_COMPILE"))
        if not allowed.all():
            start[name] = np.where(
                allowed, value, pm.draw(variable, random_seed=rng, mode="FAST_COMPILE")
            )
    if STANDARDISED in model.named_vars:
        start[STANDARDISED] = rng.uniform(-0.5, 0.5, model[STANDARDISED].type.shape)
    return start


def run_nuts(
    estimate: Estimate, model: pm.Model, gaussian: Any, rng: Any, options: dict[str, Any]
) -> Groups:
    given = options.get("initvals") or {}
    starts = [
        _start(estimate, model, gaussian, rng)
        | {name: value for name, value in (extra or {}).items() if name in model.named_vars}
        for extra in ([given] * options["chains"] if isinstance(given, Mapping) else given)
    ]
    options = options | {"initvals": starts, "random_seed": int(rng.integers(2**31))}
    try:
        # Forked chains inherit this limit. Their matrices are small, and BLAS threads only contend.
        with threadpool_limits(None if "blas_cores" in options else 1):
            return unpack_draws(pm.sample(model=model, **options))
    except pm.exceptions.SamplingError as error:
        raise InputError(
            "The posterior is zero where the chains start, so the priors rule out these data, or "
            f"are centred far from them. Check their units, or give initvals=. PyMC said: {error}"
        ) from None


def draw_vectors(estimate: Estimate, posterior: xr.Dataset) -> np.ndarray:
    """Draws as (chain, draw, θ), with dependence on its unconstrained scale."""
    positions, model = estimate.own_positions(), estimate.dependence
    size = len(estimate.theta) - estimate.start
    theta = np.empty((posterior.sizes["chain"], posterior.sizes["draw"], size))
    for name, at in positions.items():
        theta[..., at] = posterior[name].values
    if model and model.kinds:
        theta[..., estimate.own_split :] = model.unconstrained(
            {n: posterior[n].values for n in model.kinds}
        )
    return theta
