"""Step 2's best maximum. A max-mixture has several, and may be best with one part alone."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..families import MaxMixture
from ..models.dependence import DependenceModel
from .optimise import Solution, dependence_start, solve_dependence

Named = dict[str, float]


def _starts(model: DependenceModel, family: MaxMixture, x: Floats) -> list[Named]:
    """Either part weak but reaching further than it does alone; then both as they fit alone."""
    alone: Named = {}
    for prefix, part in family.prefixed:
        single = replace(model, family=part)
        start = dependence_start(single, x)
        found = solve_dependence(single, x, start, replicate=True)
        eta = found.optimum.x if found.optimum.converged.all() and not found.held else start
        alone |= {prefix + name: float(v) for name, v in single.natural(eta).items()}
    starts = []
    for (prefix, part), weight in zip(family.prefixed, (0.25, 0.75), strict=True):
        wider = {
            prefix + name: alone[prefix + name] * 4.0 ** getattr(kind, "length", 0)
            for name, kind in part.free().items()
            if name != "elevation_weight"
        }
        starts.append(alone | wider | {"weight": weight})
    return [*starts, alone | {"weight": 0.5}]


def _merit(solution: Solution) -> float:
    return solution.optimum.point.value[0] if solution.optimum.converged.all() else -np.inf


def best_dependence(model: DependenceModel, x: Floats) -> Solution:
    """Maximise step 2 from starting values of its own."""
    family = model.family
    if not isinstance(family, MaxMixture):
        return solve_dependence(model, x, dependence_start(model, x))

    def solved(values: Named, held: Named) -> Solution:
        held = held | {name: values[name] for name in family.idle(held)}
        rest = model.fixing(held)
        found = solve_dependence(rest, x, rest.unconstrained({n: values[n] for n in rest.kinds}))
        return found._replace(held=held | found.held)

    *apart, even = _starts(model, family, x)
    found = [solved(start, {}) for start in apart]
    if not any(s.optimum.converged.all() and "weight" not in s.held for s in found):
        found.append(solved(even, {}))
    if "weight" in model.kinds:
        found += [solved(even, {"weight": bound}) for bound in (0.0, 1.0)]
    return max(found, key=_merit)
