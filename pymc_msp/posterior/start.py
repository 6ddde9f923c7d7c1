"""Where the chains start: about the estimate, and inside the posterior's support."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

from ..arrays import Floats, Tensor, Value
from ..errors import InputError
from ..models.formulas import INTERCEPT
from .problem import Problem

#: By free variable, on its natural scale.
Point = dict[str, Floats]


def has_random_parents(model: pm.Model, variable: Tensor) -> bool:
    return any(parent in model.free_RVs for parent in ancestors(variable.owner.inputs))


def _near_the_estimate(
    problem: Problem, model: pm.Model, rng: np.random.Generator
) -> dict[str, Floats]:
    """The user's variables at the estimate, or at the nearest of some draws from their prior."""
    start = {}
    for name, value in problem.natural(problem.adjusted.law.centre).items():
        if name not in problem.users or model[name] not in model.free_RVs:
            continue
        start[name] = value
        if has_random_parents(model, model[name]):
            continue
        allowed = np.isfinite(pm.logp(model[name], value).eval(mode="FAST_COMPILE"))
        if not allowed.all():
            drawn = pm.draw(model[name], 20, random_seed=rng, mode="FAST_COMPILE")
            nearest = np.take_along_axis(drawn, abs(drawn - value).argmin(0)[None], 0)[0]
            start[name] = np.where(allowed, value, nearest)
    return start


def _fallbacks(problem: Problem, model: pm.Model) -> list[dict[str, Floats]]:
    """Starts to try in turn: the model's own, the estimate, and that with ever larger σ.

    A prior may hold ξ so low that the estimate's σ leaves a maximum outside the support.
    """
    estimate = problem.natural(problem.adjusted.law.centre)
    ours = {n: estimate[n] for n in problem.flat + problem.shared if n in model.named_vars}
    wider = [
        ours | {name: value + np.log(2**k) if name.startswith("log") else value * 2**k}
        for name, value in ours.items()
        for k in range(1, 5)
        if name.endswith(f"sigma_{INTERCEPT}")
    ]
    return [{}, ours, *wider]


def starting_points(
    problem: Problem,
    model: pm.Model,
    initvals: Sequence[Mapping[str, Value]],
    rng: np.random.Generator,
) -> list[Point]:
    """One point for each of `initvals`, which may name variables of the other step too."""
    # Term by term, since this quick mode cannot add more than 32 at once.
    outputs = [*model.replace_rvs_by_values(model.free_RVs), *model.logp(sum=False)]
    evaluate = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")
    seed = int(rng.integers(2**31))
    users, fallbacks = _near_the_estimate(problem, model, rng), _fallbacks(problem, model)
    free = {v.name: model.rvs_to_values[v] for v in model.free_RVs}
    # The user's coefficients are in their own units, where a step of one may be vast.
    theirs = {n for name in problem.users for n in problem.user_model(name).named_vars}

    def start(given: Mapping[str, Value]) -> Point:
        own = {name: value for name, value in given.items() if name in free}
        loose = [
            value.name
            for name, value in free.items()
            if name not in {*own, *theirs} and value in model.continuous_value_vars
        ]
        for fallback in fallbacks:
            chosen = users | fallback | own
            point = pm.initial_point.make_initial_point_fn(model=model, overrides=chosen)(seed)
            # A variable's transform depends on those before it, so one that is given holds them.
            for reach in (0,) if own else (1, 0.25, 0):
                steps = {n: rng.uniform(-reach, reach, point[n].shape) for n in loose}
                moved = {n: np.asarray(v + steps.get(n, 0), v.dtype) for n, v in point.items()}
                values = evaluate(moved)
                if all(np.isfinite(term).all() for term in values):
                    return dict(zip(free, values, strict=False))
        blamed = "initvals or the priors" if given else "the priors"
        raise InputError(
            f"No starting point was found at which the posterior is above zero, so {blamed} "
            "seem to rule out these data. Check their bounds and units, or give initvals=."
        )

    return [start(given) for given in initvals]
