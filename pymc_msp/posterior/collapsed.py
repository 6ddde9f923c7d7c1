"""`posterior_model`, with the pooled and flat parameters integrated out.

Under the normal law that is exact. NUTS is left with the hyperparameters and whatever has a prior
of the user's own, and the rest is drawn given those.
"""

from collections.abc import Collection, Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg

from ..arrays import Floats, Tensor
from ..likelihoods.fused import FusedLoglik, datum, double
from ..matrices import inverse
from .problem import Problem, coefficient_variable, empty_model


def _log_normal(gap: Floats, covariance: Floats) -> tuple[float, Floats, Floats]:
    """With its gradients, in a third of the work that PyTensor's would take."""
    root, failed = linalg.lapack.dpotrf(covariance.T, lower=1)
    if failed:
        return -np.inf, gap, covariance
    half = linalg.lapack.dpotri(root, lower=1)[0]
    precision = half + half.T
    np.fill_diagonal(precision, half.diagonal())
    pull = precision @ gap
    value = -gap @ pull / 2 - np.log(root.diagonal()).sum()
    return value, -pull, (np.outer(pull, pull) - precision) / 2


def _log_normal_graph(gap: Tensor, covariance: Tensor) -> Tensor:
    root = pt.linalg.cholesky(covariance)
    white = pt.linalg.solve_triangular(root, gap, lower=True)
    return -white @ white / 2 - pt.log(pt.diagonal(root)).sum()


class Collapsed:
    @classmethod
    def of(cls, problem: Problem, started: Collection[str]) -> "Collapsed | None":
        """None if it is not exact, leaves NUTS nothing, or lacks a variable that is `started`."""
        if problem.kind != "curvature" or problem.levels or not problem.likelihood.split:
            return None
        if (problem.places(problem.users) >= problem.likelihood.split).any():
            return None
        means = tuple(f"{name}_mean" for name in problem.shared)
        if any(n in problem.flat + problem.shared or n.startswith(means) for n in started):
            return None
        something = problem.users or any(field.free for field in problem.fields.values())
        return cls(problem) if something and not problem.curvature_of_users else None

    def __init__(self, problem: Problem) -> None:
        self.problem, at = problem, problem.places(problem.users)
        self.normal, self.gain, total = problem.normal_model(np.zeros(len(at)))
        self.seen = problem.step.as_given(self.normal.centre)[at]
        normal = self.normal
        with empty_model(problem.step) as self.model:
            centre = datum(normal.centre[normal.pooled])
            if problem.users:
                values = (
                    double(
                        coefficient_variable(name, problem.priors[name], problem.positions[name])
                    )
                    for name in problem.users
                )
                gap = pt.concatenate([value.ravel() for value in values]) - datum(self.seen)
                pm.Potential("loglik", -gap @ pt.dot(datum(inverse(total)), gap) / 2)
                centre += pt.dot(gap, datum(self.gain[:, normal.pooled]))
            if problem.fields:
                laws = [field.law(field.declare_hyper(), pt) for field in problem.fields.values()]
                covariance, sites = datum(normal.noise), problem.step.blocks.sizes["site"]
                for k, (_, prior) in enumerate(laws):
                    rows = slice(k * sites, (k + 1) * sites)
                    covariance = covariance[rows, rows].inc(prior)
                gap = centre - pt.concatenate([mean for mean, _ in laws])
                density = FusedLoglik(_log_normal, _log_normal_graph)
                pm.Potential("evidence", density(gap, covariance)[0])

    def completed(
        self, draws: Mapping[str, Floats], count: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """What was integrated out, for `count` rows of the model's draws."""
        problem = self.problem
        given = np.column_stack([np.zeros((count, 0)), *(draws[name] for name in problem.users)])
        hypers = {name: field.hyper_of(draws, count) for name, field in problem.fields.items()}
        theta = self.normal.draws(hypers, np.arange(count), (given - self.seen) @ self.gain, rng)
        values = problem.natural(theta)
        for name, field in problem.fields.items():
            values |= field.reported(theta[:, problem.positions[name]], hypers[name], rng)
        return {name: value for name, value in values.items() if name not in draws}
