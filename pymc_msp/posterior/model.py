"""PyMC models with priors around an adjusted Potential."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..errors import InputError, listing
from ..estimation import calibration
from ..estimation.adjustment import Adjustment
from ..estimation.estimate import Estimate
from ..likelihoods.fused import datum
from ..matrices import inverse
from ..priors.hierarchical import WORKING, Evidence, Pooled, user_variable

#: The flat parameters, standardised: what the sampler moves in their place.
STANDARDISED = f"flat{WORKING}"


def check_names(given: Iterable[str], known: Iterable[str], what: str) -> None:
    unknown = [name for name in given if name not in known]
    if unknown:
        raise InputError(f"{what} names {listing(unknown)}, but can name {listing(known, 30)}.")


def _check_shape(name: str, value: Any, at: Any, scalar_serves: bool) -> None:
    shape = pt.as_tensor(value).type.shape
    if not (shape in (np.shape(at), (None,) * np.ndim(at)) or (scalar_serves and shape == ())):
        wanted = f"one value for each of {np.size(at)} sites: use dims='site'"
        raise InputError(
            f"{name} has shape {shape}, but needs {wanted if np.ndim(at) else 'a scalar'}."
        )


def adjusted_expression(
    estimate: Estimate, params: Mapping[str, Any], kind: str, pooled: Iterable[str]
) -> Any:
    calibration.check_request(estimate, kind)
    pooled = [pooled] if isinstance(pooled, str) else list(pooled)
    positions = estimate.own_positions()
    check_names(params, positions, "params")
    check_names(pooled, [name for name, at in positions.items() if np.ndim(at)], "pooled")
    absent = [name for name in positions if name not in params]
    if absent or not positions:
        raise InputError(
            f"params needs a tensor for each free parameter; it lacks {listing(absent)}."
        )
    for name, at in positions.items():
        _check_shape(name, params[name], at, scalar_serves=True)
    return estimate.adjustment(pooled).expression(estimate.loglik, estimate.pack(params), kind)


def _prior_variable(name: str, prior: Any, at: Any, data: Callable[[Any], Evidence]) -> Any:
    if isinstance(prior, Pooled):
        if np.size(at) < 2:
            raise InputError(
                f"{type(prior).__name__} shares a term between sites, but {name} is one number. "
                "Write it as a site term, (... | site), or give it another prior."
            )
        return prior._create(name, data(at))
    model, variable = pm.modelcontext(None), user_variable(prior, name)
    _check_shape(name, variable, at, scalar_serves=False)
    if name not in model.named_vars:
        return pm.Deterministic(name, variable, dims="site" if np.ndim(at) else None)
    if getattr(variable, "name", name) not in (name, None) or model[name].ndim != np.ndim(at):
        raise InputError(f"The prior for {name} must return the variable that has this name.")
    if np.ndim(at):
        model.named_vars_to_dims[name] = ("site",)
    return variable


def evidence(
    adjusted: Adjustment, kind: str, at: Any, estimate: Estimate, plane: Any = None
) -> Evidence:
    """What the adjusted likelihood says of the site term at these positions."""
    centre, covariance = adjusted.gaussian(kind)
    model, size = estimate.margin_model, np.ones(len(at))
    design = model.design
    if design.formulas.prefixes[design.targets[at[0]]] in ("mu", "sigma"):
        size = np.average(model.gev(estimate.beta)[1], 0, model.data.exposure)
        size /= np.sqrt(np.mean(size**2))
    return Evidence(centre[at], covariance[np.ix_(at, at)], size, estimate.blocks, plane)


def posterior_model(
    estimate: Estimate,
    adjusted: Adjustment,
    priors: Mapping[str, Any],
    kind: str,
    plane: Any = None,
    shift: Any = 0.0,
) -> pm.Model:
    """The priors, and the adjusted Potential moved by `shift`.

    Flat parameters are a linear function of the marginal coefficients that have priors and of
    `STANDARDISED`, chosen so that the latter is about standard normal. The Jacobian is constant.
    """
    positions = estimate.own_positions()
    centre, covariance = adjusted.gaussian(kind)
    centre = centre + shift

    data = partial(evidence, adjusted, kind, estimate=estimate, plane=plane)

    def indices(names: Iterable[str]) -> np.ndarray:
        return np.array([i for name in names for i in np.ravel(positions[name])], int)

    with pm.Model(coords={"site": estimate.blocks["site"].values}, model=None) as model:
        named = {
            n: _prior_variable(n, priors[n], at, data) for n, at in positions.items() if n in priors
        }
        leading = [name for name in named if np.max(positions[name]) < estimate.own_split]
        flat = [name for name in positions if name not in named]
        given, rest = indices(leading), indices(flat)
        if flat:
            precision = inverse(covariance[np.ix_(*[np.append(rest, given)] * 2)])[: len(rest)]
            conditional = inverse(precision[:, : len(rest)])
            z = pm.Flat(STANDARDISED, shape=len(rest))
            values = datum(centre[rest]) + pt.dot(datum(np.linalg.cholesky(conditional)), z)
            if leading:
                moved = pt.concatenate([named[name].ravel() for name in leading]) - datum(
                    centre[given]
                )
                values -= pt.dot(conditional @ precision[:, len(rest) :], moved)
        known, done = dict(estimate.dependence.family.given() if estimate.dependence else {}), 0
        for name in flat:
            size = np.size(positions[name])
            value, done = (
                values[done : done + size] if np.ndim(positions[name]) else values[done],
                done + size,
            )
            if np.min(positions[name]) >= estimate.own_split:
                value = estimate.dependence_model.kinds[name].natural(pt, value, known | named)
            named[name] = pm.Deterministic(name, value, dims="site" if value.ndim else None)
        pm.Potential(
            "loglik",
            adjusted.expression(estimate.loglik, estimate.pack(named) - datum(shift), kind),
        )
    return model
