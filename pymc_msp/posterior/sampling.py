"""`Fit.sample`: each step in turn, gathered into ArviZ's container."""

import json
from collections.abc import Mapping
from typing import Any

import joblib
import numpy as np
import pymc as pm
import xarray as xr

from ..compat import Draws, pack_draws
from ..errors import InputError, listing
from ..estimation import calibration
from ..estimation.adjustment import Adjustment
from ..estimation.estimate import Estimate
from ..estimation.resampling import as_posterior
from ..priors.hierarchical import WORKING, Pooled, Spatial, user_variable
from . import diagnostics
from .cut import dependence_draws
from .model import check_names, posterior_model
from .nuts import draw_vectors, run_nuts

_RESERVED = {"model", "step", "var_names", "return_inferencedata", "trace"}


def _checked_priors(estimate: Estimate, priors: Any, kind: str) -> Mapping[str, Any]:
    if priors is not None and not isinstance(priors, Mapping):
        raise InputError(f"priors is a dict from parameter name to prior; got {priors!r}.")
    calibration.check_request(estimate, kind)
    if not len(estimate.theta):
        raise InputError("This fit has no free parameter to sample.")
    check_names(priors or {}, estimate.positions(), "priors")
    return priors or {}


def _pools(name: str, prior: Any, estimate: Estimate) -> bool:
    """Whether a prior ties the sites together, as a user's own does if it has a hyperparameter."""
    if isinstance(prior, Pooled):
        return True
    with pm.Model(coords={"site": estimate.blocks["site"].values}, model=None) as trial:
        user_variable(prior, name)
    return len(trial.free_RVs) > 1 or any(
        v.owner.op.ndim_supp or not v.ndim for v in trial.free_RVs
    )


def _prepared(
    estimate: Estimate, step: Estimate, priors: Mapping[str, Any], kind: str
) -> tuple[Estimate, Adjustment, pm.Model]:
    site_terms = [name for name, at in step.own_positions().items() if np.size(at) > 1]
    adjusted = step.adjustment(
        [name for name in site_terms if name in priors and _pools(name, priors[name], step)]
    )
    model = posterior_model(step, adjusted, priors, kind, calibration.site_plane(estimate))
    return step, adjusted, model


def step_model(estimate: Estimate, priors: Any, kind: str, step: int) -> pm.Model:
    steps = (
        [estimate.first_step, estimate]
        if estimate.first_step and len(estimate.eta)
        else [estimate.first_step or estimate]
    )
    if step not in range(1, len(steps) + 1):
        raise InputError(f"This fit samples {len(steps)} step(s); got step={step!r}.")
    return _prepared(estimate, steps[step - 1], _checked_priors(estimate, priors, kind), kind)[2]


def _reported(posterior: xr.Dataset) -> xr.Dataset:
    working = [name for name in posterior.variables if WORKING in str(name)]
    return posterior.drop_vars(working)


def _log_likelihood(estimate: Estimate, at: np.ndarray) -> xr.Dataset:
    values = np.array([[estimate.block_logliks(theta) for theta in chain] for chain in at])
    return xr.Dataset(
        {estimate.observed: (("chain", "draw", "block"), values)},
        {"block": estimate.blocks["block"].values},
    )


def sample(
    estimate: Estimate, priors: Any, kind: str, random_seed: Any, given: dict[str, Any]
) -> Draws:
    priors, rng = _checked_priors(estimate, priors, kind), np.random.default_rng(random_seed)
    if _RESERVED & set(given):
        raise InputError(
            f"sample sets {listing(sorted(_RESERVED & set(given)))} itself. For full control, "
            "call pm.sample on fit.posterior_model(...)."
        )
    chains = given.get("chains") or 4
    # A Gaussian process makes each draw several times dearer.
    draws = 600 if any(isinstance(prior, Spatial) for prior in priors.values()) else 1000
    options = {
        "draws": draws,
        "tune": 250,
        "cores": min(chains, joblib.cpu_count()),
        "nuts_sampler": "pymc",
    }
    options |= {
        "init": "adapt_diag",
        "compute_convergence_checks": False,
        **given,
        "chains": chains,
    }
    if "nuts" not in given:
        options.setdefault("target_accept", 0.9)

    target, adjusted, model = _prepared(estimate, estimate.first_step or estimate, priors, kind)
    if estimate.first_step and set(priors) - set(target.own_positions()):
        # A faulty prior for step 2 should fail now, not after step 1 has run.
        _prepared(estimate, estimate, priors, kind)
    groups = run_nuts(target, model, adjusted.gaussian(kind), rng, options)
    posterior, stats = _reported(groups["posterior"]), groups["sample_stats"]
    theta = draw_vectors(target, posterior)
    if estimate.first_step and len(estimate.eta):
        second = dependence_draws(estimate, theta, adjusted, priors, kind, rng, options)
        posterior = posterior.assign(_reported(second["posterior"]))
        later = second["sample_stats"]
        stats = stats.assign({f"dependence_{name}": values for name, values in later.items()})
        stats["diverging"] = stats["diverging"] | later["diverging"]
    diagnostics.warn_of_poor_sampling(posterior, stats)
    if target.own_split:
        outside = diagnostics.outside_support(estimate, theta[..., : target.own_split])
        stats["outside_support"] = ("chain", "draw"), outside

    shared = {
        name: prior._settings() for name, prior in priors.items() if isinstance(prior, Pooled)
    }
    names = [*estimate.positions(), *(n for n in posterior if n not in estimate.positions())]
    posterior = as_posterior(estimate, posterior[names])
    loglik = _log_likelihood(target, adjusted.evaluated_at(theta, kind))
    return pack_draws(
        groups
        | {
            "posterior": posterior.assign_attrs(
                method="posterior", adjust=kind, priors=json.dumps(shared)
            ),
            "sample_stats": stats,
            "log_likelihood": loglik.assign_coords(
                chain=posterior["chain"], draw=posterior["draw"]
            ),
            "observed_data": estimate.blocks[["maxima"]],
        }
    )
