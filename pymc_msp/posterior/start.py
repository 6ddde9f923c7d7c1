"""Where the chains start: near the posterior's mode, and inside its support."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from scipy import optimize

from ..arrays import Floats, Tensor, Value
from ..errors import InputError
from .working import INPUTS, VECTOR, Working

#: By value variable, on PyMC's unconstrained scales.
Point = dict[str, Floats]
_SEARCH_STEPS = 200


def has_random_parents(model: pm.Model, variable: Tensor) -> bool:
    return any(parent in model.free_RVs for parent in ancestors(variable.owner.inputs))


def _near_the_estimate(
    working: Working, model: pm.Model, rng: np.random.Generator
) -> dict[str, Floats]:
    """The user's variables at the estimate, or at the nearest of some draws from their prior."""
    start, estimate = {}, working.problem.step
    for name, value in working.problem.natural(estimate.theta[estimate.start :]).items():
        if name not in working.problem.users or model[name] not in model.free_RVs:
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


class _Surface:
    """A model's log-density, to be climbed in all but the user's hierarchical priors.

    Those have their mode in the neck of a funnel.
    """

    def __init__(self, model: pm.Model) -> None:
        linked = [v for v in model.free_RVs if has_random_parents(model, v)]
        held = set(ancestors(linked))
        moving = [model.rvs_to_values[v] for v in model.free_RVs if v not in held]
        self._names = [v.name for v in moving if v in model.continuous_value_vars]
        free = [v for v in model.free_RVs if model.rvs_to_values[v].name in self._names]
        inputs = [model[INPUTS]] if INPUTS in model.named_vars else []
        outputs = [model.logp(), model.dlogp(free) if free else model.logp()]
        self._evaluate = model.compile_fn(
            outputs + model.replace_rvs_by_values(inputs),
            inputs=model.value_vars,
            on_unused_input="ignore",
        )

    def allows(self, point: Point) -> bool:
        return bool(np.isfinite(self._evaluate(point)[0]))

    def inputs(self, point: Point) -> Floats:
        return np.concatenate([np.zeros(0), *self._evaluate(point)[2:]])

    def climbed(self, point: Point) -> Point:
        if not (self._names and self.allows(point)):
            return point
        ends = np.cumsum([point[name].size for name in self._names])[:-1]

        def at(x: Floats) -> Point:
            parts = zip(self._names, np.split(x, ends), strict=True)
            return point | {n: v.reshape(point[n].shape).astype(point[n].dtype) for n, v in parts}

        def cost(x: Floats) -> tuple[float, Floats]:
            value, gradient, *_ = self._evaluate(at(x))
            return -max(float(value), -1e12), -np.nan_to_num(gradient).astype(float)

        start = np.concatenate([point[name].ravel() for name in self._names]).astype(float)
        limits = {"maxiter": _SEARCH_STEPS, "gtol": 0.05}
        found = at(optimize.minimize(cost, start, jac=True, method="L-BFGS-B", options=limits).x)
        return found if self.allows(found) else point

    def scattered(self, point: Point, rng: np.random.Generator) -> Point:
        if VECTOR not in point:
            return point
        step = rng.uniform(-1, 1, point[VECTOR].shape)
        for halving in range(8):
            moved = point | {
                VECTOR: (point[VECTOR] + step / 2**halving).astype(point[VECTOR].dtype)
            }
            if self.allows(moved):
                return moved
        return point


def _moved(working: Working, surface: _Surface, point: Point, wanted: Mapping[str, Value]) -> Point:
    """`point`, with these parameters and default hyperparameters at these natural values."""
    if VECTOR not in point or not wanted:
        return point
    problem, inputs = working.problem, surface.inputs(point)
    vector, theta = point[VECTOR].astype(float), np.full(len(working.centre), np.nan)
    natural = problem.natural(working.target.state(vector, inputs).theta) | dict(wanted)
    for name in set(wanted) & set(problem.positions):
        at, model = problem.positions[name], problem.step.dependence
        free = model.kinds.get(name) if model else None
        values = (model.family.given() if model else {}) | natural
        theta[at] = free.unconstrained(np, wanted[name], values) if free else wanted[name]
    vector = working.target.moved_to(vector, inputs, theta, wanted)
    return point | {VECTOR: vector.astype(point[VECTOR].dtype)}


def starting_points(
    working: Working,
    model: pm.Model,
    initvals: Sequence[Mapping[str, Value]],
    rng: np.random.Generator,
) -> list[Point]:
    """One point for each of `initvals`, which may name variables of the other step too."""
    problem, surface, seed = working.problem, _Surface(model), int(rng.integers(2**31))

    def initial(overrides: Mapping[str, Value]) -> Point:
        make = pm.initial_point.make_initial_point_fn(model=model, overrides=dict(overrides))
        return make(seed)

    first = initial(_near_the_estimate(working, model, rng))
    mode = surface.climbed(first)
    if not surface.allows(mode):
        # The softened likelihood leads towards the support from outside; the estimate is inside.
        mode = _Surface(working.model(softened=True)).climbed(first)
    if not surface.allows(mode):
        estimate = problem.natural(problem.step.theta[problem.step.start :])
        mode = surface.climbed(_moved(working, surface, first, estimate))
    if not surface.allows(mode):
        mode = first
    points = []
    for given in initvals:
        point = surface.scattered(mode, rng)
        own = {
            n: v for n, v in given.items() if n in model.named_vars and model[n] in model.free_RVs
        }
        if own:
            chosen = initial(own)
            names = (model.rvs_to_values[model[name]].name for name in own)
            point = point | {name: chosen[name] for name in names}
        points.append(_moved(working, surface, point, given))
        if not surface.allows(points[-1]):
            blamed = "initvals or the priors" if given else "the priors"
            raise InputError(
                f"No starting point was found at which the posterior is above zero, so {blamed} "
                "seem to rule out these data. Check their bounds and units, or give initvals=."
            )
    return points
