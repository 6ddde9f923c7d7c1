"""The PyMC model that NUTS runs on: the user's own priors, and one Op for everything else."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import NoReturn

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..arrays import Floats, Tensor
from ..errors import ConvergenceError, InputError
from ..estimation.adjustment import Adjustment
from ..estimation.estimate import MARGINS, Estimate
from ..likelihoods.fused import FusedLoglik, datum, double
from .normal import NormalModel, joined
from .problem import Problem, coefficient_variable, empty_model
from .refinement import refined
from .softened import Softened
from .target import Likelihood, Target

#: Ends the name of a variable that serves the sampler alone, and is left out of the draws.
WORKING = "_standardised"
VECTOR, INPUTS = f"vector{WORKING}", f"inputs{WORKING}"


def _no_graph(*inputs: Tensor) -> NoReturn:
    raise InputError("This option needs second derivatives. Use fit.posterior_model(...) for it.")


class Working:
    """One step, ready for NUTS."""

    def __init__(
        self, whole: Estimate, problem: Problem, adjusted: Adjustment, rng: np.random.Generator
    ) -> None:
        self.problem, self.adjusted = problem, adjusted
        centre, covariance = adjusted.gaussian(problem.kind)
        self.centre, self._errors = centre, np.sqrt(np.diag(covariance))
        self.fields = problem.fields(whole, centre, covariance)
        kinds = problem.step.dependence.kinds if problem.step.dependence else {}
        # One dependence parameter's scale may depend on the others, so they stay together.
        self._dependence = list(kinds) if set(kinds) & set(problem.users) else []
        self._margins = [name for name in problem.users if name not in kinds]
        given = joined(problem.positions[name] for name in self._margins + self._dependence)
        normal = NormalModel(centre, covariance, self.fields, problem.positions)
        if problem.refinable and not problem.users:
            # NUTS is right with any approximation, and only quicker with a better one.
            with suppress(ConvergenceError):
                normal = refined(normal, adjusted, Softened(problem.step), rng)
        self.target = Target(normal, given, rng)

    def _dependence_inputs(self) -> list[Tensor]:
        problem, model = self.problem, self.problem.step.dependence_model
        values = dict(model.family.given())
        for name in self._dependence:
            at = problem.positions[name]
            if name in problem.users:
                values[name] = double(coefficient_variable(name, problem.priors[name], at))
            else:
                free = datum(self.centre[at]) + datum(self._errors[at]) * pm.Flat(name + WORKING)
                values[name] = model.kinds[name].natural(pt, free, values)
        return [model.unconstrained(values, pt)]

    def model(self, softened: bool) -> pm.Model:
        """`softened` takes away the cliff at the end of the GEV's support."""
        problem, target = self.problem, self.target
        plain: Likelihood = problem.step.value_and_gradient
        if softened and problem.step.method == MARGINS:
            plain = Softened(problem.step).value_and_gradient
        likelihood = partial(self.adjusted.value_and_gradient, plain, problem.kind)
        with empty_model(problem.step) as model:
            parts = [
                coefficient_variable(name, problem.priors[name], problem.positions[name])
                for name in self._margins
            ]
            parts += self._dependence_inputs() if self._dependence else []
            parts += [self.fields[name].hyper_variable(key) for name, key in target.users]
            inputs = vector = pt.constant(np.zeros(0))
            if parts:
                inputs = pm.Deterministic(
                    INPUTS, pt.concatenate([double(p).ravel() for p in parts])
                )
            if target.size:
                vector = pm.Flat(VECTOR, shape=target.size)
            density = FusedLoglik(partial(target.log_density, likelihood), _no_graph)
            pm.Potential("posterior", density(vector, inputs)[0])
        return model

    def unpack(
        self, draws: Mapping[str, Floats], count: int, rng: np.random.Generator
    ) -> tuple[Floats, dict[str, Floats]]:
        """θ and the reported variables, from `count` rows of the model's own."""
        vectors, inputs = (draws.get(name, np.zeros((count, 0))) for name in (VECTOR, INPUTS))
        theta, hypers = np.empty((count, len(self.centre))), []
        for row in range(count):
            state = self.target.state(vectors[row], inputs[row])
            theta[row] = state.theta
            hypers.append(state.hyper)
        values = self.problem.natural(theta)
        for name, field in self.fields.items():
            hyper = {key: np.array([h[name][key] for h in hypers]) for key in hypers[0][name]}
            values |= field.reported(values[name], hyper, rng)
        return theta, values
