"""A posterior of a few dimensions, by Newton's method and adaptive importance sampling."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ..arrays import Floats, Integers
from ..matrices import matrix_function
from ..solvers.information import Information
from ..solvers.newton import Point, Precision, maximise

#: A log-density at each row.
LogDensity = Callable[[Floats], Floats]
_STEP, _TAIL_FREEDOM = 1e-2, 6
# A score's prior has unit curvature, and a posterior is seldom much flatter.
_LEAST_CURVATURE = 0.5


class Peak(NamedTuple):
    centre: Floats
    covariance: Floats


class Weighted(NamedTuple):
    points: Floats
    weights: Floats  # they sum to 1
    log_density: Floats

    def moments(self) -> Peak:
        mean = self.weights @ self.points
        return Peak(mean, (self.points - mean).T * self.weights @ (self.points - mean))


def effective_size(weights: Floats) -> float:
    """Kish's, of weights that sum to 1."""
    return float(1 / (weights @ weights))


def resample(weights: Floats, count: int, rng: np.random.Generator) -> Integers:
    """Systematic resampling, in random order."""
    marks = (rng.random() + np.arange(count)) / count
    return rng.permutation(np.searchsorted(np.cumsum(weights)[:-1], marks))


def find_peak(log_density: LogDensity, start: Floats) -> Peak:
    """A point near the mode, and the covariance that the curvature there implies."""
    size = len(start)
    if not size:
        return Peak(start, np.zeros((0, 0)))
    steps, (first, second) = _STEP * np.eye(size), np.triu_indices(size, 1)
    stencil = np.vstack([np.zeros(size), steps, -steps, steps[first] + steps[second]])

    def evaluate(at: Floats) -> Point:
        value, up, down, both = np.split(log_density(at + stencil), [1, 1 + size, 1 + 2 * size])
        hessian = np.diag(up + down - 2 * value)
        hessian[first, second] = hessian[second, first] = both - up[first] - up[second] + value
        return Point(value, (up - down) / (2 * _STEP), Information.of_dense(hessian / _STEP**2))

    with np.errstate(invalid="ignore"):
        found = maximise(
            evaluate, start, lambda step: abs(step).max(keepdims=True), Precision(0.05, 1)
        )
    curvature = np.nan_to_num(found.point.information.shared, posinf=0, neginf=0)
    return Peak(found.x, matrix_function(curvature, lambda v: 1 / np.maximum(v, _LEAST_CURVATURE)))


def _proposed(
    log_density: LogDensity, peak: Peak, count: int, rng: np.random.Generator
) -> Weighted:
    law = stats.multivariate_t(peak.centre, peak.covariance, _TAIL_FREEDOM)
    points = law.rvs(count, rng).reshape(count, -1)
    values = log_density(points)
    return Weighted(points, special.softmax(values - law.logpdf(points)), values)


def importance_sample(
    log_density: LogDensity, peak: Peak, count: int, rng: np.random.Generator
) -> Weighted:
    """`count` draws from a Student law, which two smaller rounds first move to the posterior."""
    if not len(peak.centre):
        return Weighted(np.zeros((1, 0)), np.ones(1), log_density(np.zeros((1, 0))))
    for _ in range(2 if count >= 200 else 0):
        trial = _proposed(log_density, peak, count // 4, rng)
        size, found = effective_size(trial.weights), trial.moments()
        trust = size / (size + 10)
        peak = Peak(
            trust * found.centre + (1 - trust) * peak.centre,
            trust * found.covariance + (1 - trust) * peak.covariance,
        )
    return _proposed(log_density, peak, count, rng)
