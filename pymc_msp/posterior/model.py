"""The posterior as a plain PyMC model: priors around one Potential. Every sampler follows it."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg

from ..arrays import Tensor
from ..likelihoods.fused import datum, double
from . import variables
from .problem import Problem, coefficient_variable, empty_model
from .variables import SAME, Scale


def _in_order(problem: Problem) -> list[str]:
    """Each parameter after those on which its scale depends; otherwise the flat ones last."""
    names = [*problem.users, *problem.shared, *problem.flat]
    depth = {name: (1, k) for k, name in enumerate(problem.positions)}
    if problem.likelihood.split:
        design = problem.step.margin_model.design
        linked = design.centring.jacobian(problem.step.beta[design.index[0]]) != 0
        counts = np.linalg.matrix_power(linked, len(linked)).sum(1)
        depth |= {name: (0, count) for name, count in zip(design.names, counts, strict=True)}
    return sorted(names, key=depth.__getitem__)


def _scale(problem: Problem, name: str, known: Mapping[str, Tensor]) -> Scale:
    """Of one parameter, given the values of those before it."""
    step = problem.step
    if step.dependence and name in step.dependence.kinds:
        kind, fixed = step.dependence.kinds[name], step.dependence.family.given()
        earlier = {n: value for n, value in known.items() if n in step.dependence.kinds}
        return Scale(
            lambda x, *v: kind.natural(pt, x, fixed | dict(zip(earlier, v, strict=True))),
            lambda x, *v: kind.unconstrained(pt, x, fixed | dict(zip(earlier, v, strict=True))),
            list(earlier.values()),
        )
    model, at = step.margin_model, problem.positions[name]
    if not model.design.centring.moved[model.design.names.index(name)]:
        return SAME
    others = dict.fromkeys(model.design.names, 0.0) | dict(known)
    zero, one = (
        pt.specify_shape(model.pack(others | {name: value})[at], np.shape(at))
        for value in (0.0, 1.0)
    )
    return Scale.affine(one - zero, zero)


def posterior_model(problem: Problem) -> pm.Model:
    """Its free variables are all in `sample`'s draws, under the same names."""
    names, centre = _in_order(problem), problem.adjusted.law.centre
    order = problem.places(names)
    root = np.linalg.cholesky(problem.adjusted.covariance[np.ix_(order, order)])
    named: dict[str, Tensor] = {}
    entries, start = [pt.zeros(0, "float64")], 0
    with empty_model(problem.step) as model:
        for name in names:
            at, scale = problem.positions[name], _scale(problem, name, named)
            own, before = slice(start, start + np.size(at)), slice(start)
            # What the normal law says of this parameter, given those before it.
            middle = datum(centre[at])
            if start:
                lean = linalg.solve_triangular(root[before, before].T, root[own, before].T).T
                moves = pt.concatenate(entries) - datum(centre[order[before]])
                middle += pt.dot(datum(lean), moves).reshape(np.shape(at))
            if name in problem.users:
                value = double(coefficient_variable(name, problem.priors[name], at))
            elif name in problem.fields:
                prior = problem.fields[name].declare()
                value = variables.pooled(name, prior, middle, root[own, own], scale)
            else:
                value = variables.flat(name, middle, root[own, own], scale)
            named[name], start = value, own.stop
            entries.append(scale.inner(value, *scale.parents).ravel())
        theta = pt.concatenate(entries)[np.argsort(order)]
        pm.Potential("loglik", problem.adjusted.expression(theta))
        for level in problem.levels:
            pm.Potential(level.name, level.log_density(theta))
    return model
