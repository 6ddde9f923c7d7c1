"""The posterior as a plain PyMC model: priors around an adjusted Potential."""

from collections.abc import Iterable, Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..arrays import Tensor
from ..errors import InputError, listing
from ..estimation import calibration
from ..estimation.estimate import Estimate
from ..likelihoods.fused import double
from ..models.dependence import flat_variable
from ..priors.whitening import Standardised
from .problem import Problem, check_names, check_shape, coefficient_variable, empty_model


def adjusted_expression(
    estimate: Estimate, params: Mapping[str, Tensor], kind: str, pooled: Iterable[str]
) -> Tensor:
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
        check_shape(name, params[name], at, scalar_serves=True)
    return estimate.adjustment(pooled).expression(estimate.loglik, estimate.pack(params), kind)


def _flat_when_unconstrained(step: Estimate, name: str, named: Mapping[str, Tensor]) -> None:
    """Add the Jacobian that makes a dependence parameter flat on its unconstrained scale."""
    model = step.dependence_model
    values = {key: double(value) for key, value in (model.family.given() | dict(named)).items()}
    free = model.kinds[name].unconstrained(pt, values[name], values)
    pm.Potential(f"{name}_jacobian", pt.log(pt.grad(free, values[name])))


def posterior_model(whole: Estimate, problem: Problem) -> pm.Model:
    """Its free variables are all in `sample`'s draws, under the same names."""
    step, adjusted = problem.step, problem.adjustment()
    centre, covariance = adjusted.gaussian(problem.kind)
    fields, start = problem.fields(whole, centre, covariance), problem.natural(centre)
    named, flat_dependence = {}, []
    with empty_model(step) as model:
        for name, at in problem.positions.items():
            if name in fields:
                named[name] = fields[name].declare(problem.evidence(name, centre, covariance))
            elif name in problem.users:
                named[name] = coefficient_variable(name, problem.priors[name], at)
            elif np.min(at) < step.own_split:
                # PyMC starts its chains up to one unit away, which here is a third of an error.
                scale = Standardised(centre[at], np.sqrt(np.diag(covariance)[at]) / 3)
                dims = "site" if np.ndim(at) else None
                named[name] = pm.Flat(name, dims=dims, default_transform=scale, initval=centre[at])
            else:
                kind = step.dependence_model.kinds[name]
                named[name] = flat_variable(name, kind, float(start[name]))
                flat_dependence.append(name)
        for name in flat_dependence:
            _flat_when_unconstrained(step, name, named)
        pm.Potential("loglik", adjusted.expression(step.loglik, step.pack(named), problem.kind))
    return model
