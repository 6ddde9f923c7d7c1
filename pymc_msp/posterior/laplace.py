"""The posterior under a normal approximation of the adjusted likelihood.

Given the hyperparameters everything else is normal. So they are importance-sampled with the
coefficients integrated out, and the coefficients are then drawn exactly.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pymc as pm
from scipy import linalg, special

from ..arrays import Floats, Integers
from ..errors import InputError
from ..priors.field import batches
from ..progress import progress_bar
from .importance import Weighted, effective_size, importance_sample, resample
from .normal import Belief, NormalModel, joined, log_hyperprior, log_normal
from .problem import Problem

#: Each term's hyperparameters as scores, one row for each draw.
Scores = dict[str, Floats]
# Up to this many pooled coefficients, the terms' hyperparameters are reweighted together.
_JOINTLY_UP_TO = 300


class Drawn(NamedTuple):
    theta: Floats
    scores: Scores
    effective_size: float  # of the hyperparameters' draws


def normal_beliefs(problem: Problem) -> dict[str, Belief]:
    """The user's priors, which must be normal."""
    beliefs = {}
    for name in problem.users:
        model, at = problem.user_model(name), problem.positions[name]
        variable = model[name]
        plain = model.free_RVs == [variable] and isinstance(variable.owner.op, pm.Normal)
        if not plain or model.potentials or np.max(at) >= problem.step.own_split:
            raise InputError(
                f"method='laplace' cannot take the prior for {name}. It takes Pooled, Spatial, and "
                "for a marginal coefficient a Normal with fixed parameters. Use method='nuts'."
            )
        mean, sd = (
            np.broadcast_to(v.eval(mode="FAST_COMPILE"), np.size(at)).astype(float)
            for v in variable.owner.op.dist_params(variable.owner)
        )
        beliefs[name] = Belief(np.ravel(at), mean, np.diag(sd**2))
    return beliefs


class _Joint:
    """All the parameters that have priors, together."""

    def __init__(self, normal: NormalModel) -> None:
        self.normal = normal
        self.at = joined(
            [*(b.at for b in normal.beliefs), *(normal.places[n] for n in normal.fields)]
        )
        self._noise = normal.covariance[np.ix_(self.at, self.at)]

    def beliefs(self, scores: Scores, rows: Integers) -> Iterator[list[Belief]]:
        """All the priors, at each of these rows of the scores."""
        normal = self.normal
        side = max((len(field.size) for field in normal.fields.values()), default=1)
        for some in batches(len(rows), side):
            laws = {n: f.law(f.hyper(scores[n][rows[some]])) for n, f in normal.fields.items()}
            for k in range(len(rows[some])):
                fields = (Belief(normal.places[n], m[k], c[k]) for n, (m, c) in laws.items())
                yield [*normal.beliefs, *fields]

    def log_evidence(self, beliefs: list[Belief]) -> float:
        return log_normal(*self.normal.with_beliefs(self._noise.copy(), beliefs))

    def pulls(self, beliefs: list[Belief], errors: Floats, rng: np.random.Generator) -> Floats:
        """How far the estimates are from those simulated from the prior, times its precision."""
        gap, total = self.normal.with_beliefs(self._noise.copy(), beliefs)
        drawn = [
            rng.standard_normal((len(errors), len(b.at))) @ np.linalg.cholesky(b.covariance).T
            for b in beliefs
        ]
        misses = (gap - errors - np.hstack(drawn)).T
        *_, pulls, failed = linalg.lapack.dposv(total.T, misses, lower=1, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("The priors' covariance is not positive definite.")
        return pulls.T


def _hyperparameters(
    joint: _Joint, count: int, rng: np.random.Generator, progressbar: bool
) -> tuple[Scores, Floats, float]:
    """Rows of scores, their weights, and the least effective size of any stage."""
    normal = joint.normal.guessed()
    samples: dict[str, Weighted] = {}
    for name in progress_bar(list(normal.fields), "Hyperparameters", disable=not progressbar):
        proposals = int(np.clip(120_000 / len(normal.places[name]), 60, max(count, 1000)))
        normal, density, _ = normal.improved(name)
        samples[name] = importance_sample(density, normal.peaks[name], proposals, rng)
    sizes = [effective_size(s.weights) for s in samples.values() if s.points.size]
    if not sizes:
        return {name: s.points for name, s in samples.items()}, np.ones(1), float(count)
    # Each distinct row costs a factorisation over all the pooled coefficients.
    rows = min(int(np.clip(2e8 / len(joint.at) ** 2, 20, 1000)), count)
    picks = {name: resample(s.weights, rows, rng) for name, s in samples.items()}
    scores = {name: samples[name].points[picked] for name, picked in picks.items()}
    weights = np.full(rows, 1 / rows)
    if len(samples) > 1 and len(joint.at) <= _JOINTLY_UP_TO:
        together = list(map(joint.log_evidence, joint.beliefs(scores, np.arange(rows))))
        apart = sum(
            samples[name].log_density[picked] - log_hyperprior(normal.fields[name], scores[name])
            for name, picked in picks.items()
        )
        weights = special.softmax(np.array(together) - apart)
    return scores, weights, min(*sizes, effective_size(weights))


def _coefficients(
    joint: _Joint, scores: Scores, chosen: Integers, rng: np.random.Generator, progressbar: bool
) -> Floats:
    """By Matheron's rule: draws of the estimation error, corrected for what the priors say."""
    normal = joint.normal
    noise = rng.standard_normal((len(chosen), len(normal.centre)))
    errors = noise @ linalg.cholesky(normal.covariance)
    if not len(joint.at):
        return normal.centre - errors
    pulls = np.zeros_like(errors)
    rows = np.unique(chosen)
    shown = progress_bar(rows, "Coefficients", disable=not progressbar)
    for row, beliefs in zip(shown, joint.beliefs(scores, rows), strict=True):
        cells = np.ix_(chosen == row, joint.at)
        pulls[cells] = joint.pulls(beliefs, errors[cells], rng)
    return normal.centre - errors - pulls @ normal.covariance


def draws_at(normal: NormalModel, count: int, rng: np.random.Generator) -> Floats:
    """θ with the hyperparameters at their peaks."""
    scores = {name: peak.centre[None] for name, peak in normal.peaks.items()}
    return _coefficients(_Joint(normal), scores, np.zeros(count, int), rng, progressbar=False)


def laplace_draws(
    normal: NormalModel, count: int, rng: np.random.Generator, progressbar: bool
) -> Drawn:
    joint = _Joint(normal)
    scores, weights, size = _hyperparameters(joint, count, rng, progressbar)
    chosen = resample(weights, count, rng)
    theta = _coefficients(joint, scores, chosen, rng, progressbar)
    return Drawn(theta, {name: values[chosen] for name, values in scores.items()}, size)
