"""NUTS on the adjusted Potentials, one step after the other."""

import json
from collections.abc import Mapping
from typing import Any

import joblib
import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.traversal import ancestors
from threadpoolctl import threadpool_limits

from ..compat import Draws, pack_draws, unpack_draws
from ..errors import InputError, listing
from . import adjustment, diagnostics
from .adjustment import Adjustment, inverse
from .estimate import MARGINS, PAIRWISE, Estimate
from .posterior import STANDARDISED, Target, check_names, posterior_model
from .priors import WORKING, Pooled
from .resampling import with_held

Groups = dict[str, xr.Dataset]
_RESERVED = {"model", "step", "var_names", "return_inferencedata", "trace"}


def _checked_priors(estimate: Estimate, priors: Any, kind: str) -> Mapping[str, Any]:
    if priors is not None and not isinstance(priors, Mapping):
        raise InputError(f"priors is a dict from parameter name to prior; got {priors!r}.")
    adjustment.check_request(estimate, kind)
    if not len(estimate.theta):
        raise InputError("This fit has no free parameter to sample.")
    check_names(priors or {}, estimate.positions(), "priors")
    return priors or {}


def _prepared(
    estimate: Estimate, step: Estimate, priors: Mapping[str, Any], kind: str
) -> tuple[Target, Adjustment, pm.Model]:
    target = Target(step)
    site_terms = [name for name, at in target.positions().items() if np.size(at) > 1]
    adjusted = target.adjustment(
        name for name in site_terms if isinstance(priors.get(name), Pooled)
    )
    model = posterior_model(target, adjusted, priors, kind, adjustment.site_plane(estimate))
    return target, adjusted, model


def step_model(estimate: Estimate, priors: Any, kind: str, step: int) -> pm.Model:
    steps = (
        [estimate.first_step, estimate]
        if estimate.first_step and len(estimate.eta)
        else [estimate.first_step or estimate]
    )
    if step not in range(1, len(steps) + 1):
        raise InputError(f"This fit samples {len(steps)} step(s); got step={step!r}.")
    return _prepared(estimate, steps[step - 1], _checked_priors(estimate, priors, kind), kind)[2]


def _start(
    target: Target, model: pm.Model, gaussian: tuple[np.ndarray, np.ndarray], rng: Any
) -> dict[str, Any]:
    """A dispersed starting point. PyMC's own jitter is too wide for a parameter such as ξ."""
    estimate, (centre, covariance) = target.estimate, gaussian
    theta = centre + np.linalg.cholesky(covariance) @ rng.uniform(-0.5, 0.5, len(centre))
    values = estimate.natural(np.append(estimate.theta[: target.start], theta))[target.start :]
    start = {n: values[at] for n, at in target.positions().items() if model[n] in model.free_RVs}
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


def _nuts(
    target: Target, model: pm.Model, gaussian: Any, rng: Any, options: dict[str, Any]
) -> Groups:
    given = options.get("initvals") or {}
    starts = [
        _start(target, model, gaussian, rng)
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


def _vectors(target: Target, posterior: xr.Dataset) -> np.ndarray:
    """Draws as (chain, draw, θ), with dependence on its unconstrained scale."""
    positions, model = target.positions(), target.estimate.dependence
    size = len(target.estimate.theta) - target.start
    theta = np.empty((posterior.sizes["chain"], posterior.sizes["draw"], size))
    for name, at in positions.items():
        theta[..., at] = posterior[name].values
    if model and model.kinds:
        theta[..., target.split :] = model.unconstrained(
            {n: posterior[n].values for n in model.kinds}
        )
    return theta


def _dependence_draws(
    estimate: Estimate,
    beta: np.ndarray,
    margins: Adjustment,
    priors: Mapping[str, Any],
    kind: str,
    rng: Any,
    options: dict[str, Any],
) -> Groups:
    """Step 2 given each marginal draw.

    A draw of β moves step 2's likelihood along η. NUTS runs once, at the mean of those moves,
    and each draw then follows its own move by the posterior's linear response. That is exact
    for a flat prior; it acts on the sampler's scale, so it respects a prior's bounds.
    """
    target = Target(estimate)
    slope, origin, rest = adjustment.dependence_given_margins(estimate, margins)
    moves = (beta - origin) @ slope.T * (kind != "none")
    adjusted, mean = adjustment.dependence_adjustment(estimate, rest), moves.mean((0, 1))
    model = posterior_model(target, adjusted, priors, kind, shift=mean)
    kept = {**options.get("idata_kwargs", {}), "include_transformed": True}
    centre, variance = adjusted.gaussian(kind)
    options = options | {"nuts_sampler": "pymc", "idata_kwargs": kept}
    groups = _nuts(target, model, (centre + mean, variance), rng, options)
    posterior = groups["posterior"]

    eta = _vectors(target, posterior).reshape(-1, len(mean))
    pull = (moves - mean).reshape(eta.shape) @ inverse(variance)
    points = {}
    for variable in model.value_vars:
        values = posterior[variable.name].values
        rows = values.reshape(len(eta), -1)
        if variable in model.continuous_value_vars:
            rows = rows + pull @ ((eta - eta.mean(0)).T @ (rows - rows.mean(0))) / len(eta)
        points[variable.name] = rows.reshape(-1, *values.shape[2:])
    wanted = model.unobserved_RVs
    outputs = model.replace_rvs_by_values(wanted)
    natural = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore")
    results = [natural({name: rows[i] for name, rows in points.items()}) for i in range(len(eta))]
    moved = {
        v.name: posterior[v.name].copy(data=np.reshape(column, posterior[v.name].shape))
        for v, column in zip(wanted, zip(*results, strict=True), strict=True)
    }
    return groups | {"posterior": xr.Dataset(moved)}


def _reported(posterior: xr.Dataset) -> xr.Dataset:
    working = [name for name in posterior.variables if WORKING in str(name)]
    return posterior.drop_vars(working)


def _log_likelihood(target: Target, at: np.ndarray) -> xr.Dataset:
    terms, estimate = target.block_logliks, target.estimate
    values = np.array([[terms(theta) for theta in chain] for chain in at])
    name = {MARGINS: "margins", PAIRWISE: "maxima"}.get(estimate.method, "dependence")
    return xr.Dataset(
        {name: (("chain", "draw", "block"), values)}, {"block": estimate.blocks["block"].values}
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
    options = {"tune": 500, "cores": min(chains, joblib.cpu_count()), "nuts_sampler": "pymc"}
    options |= {
        "init": "adapt_diag",
        "compute_convergence_checks": False,
        **given,
        "chains": chains,
    }
    if "nuts" not in given:
        options.setdefault("target_accept", 0.9)

    target, adjusted, model = _prepared(estimate, estimate.first_step or estimate, priors, kind)
    if estimate.first_step and set(priors) - set(target.positions()):
        # A faulty prior for step 2 should fail now, not after step 1 has run.
        _prepared(estimate, estimate, priors, kind)
    groups = _nuts(target, model, adjusted.gaussian(kind), rng, options)
    posterior, stats = (
        _reported(groups["posterior"]),
        groups["sample_stats"],
    )
    theta = _vectors(target, posterior)
    if estimate.first_step and len(estimate.eta):
        second = _dependence_draws(estimate, theta, adjusted, priors, kind, rng, options)
        posterior = posterior.assign(_reported(second["posterior"]))
        later = second["sample_stats"]
        stats = stats.assign({f"dependence_{name}": values for name, values in later.items()})
        stats["diverging"] = stats["diverging"] | later["diverging"]
    diagnostics.warn_of_poor_sampling(posterior, stats)
    if target.split:
        outside = diagnostics.outside_support(estimate, theta[..., : target.split])
        stats["outside_support"] = ("chain", "draw"), outside

    shared = {
        name: prior._settings() for name, prior in priors.items() if isinstance(prior, Pooled)
    }
    names = [*estimate.positions(), *(n for n in posterior if n not in estimate.positions())]
    posterior = with_held(estimate, posterior[names]).assign_coords(estimate.site_coords())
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
