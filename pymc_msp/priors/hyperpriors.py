"""Hyperpriors, each as a function of a score that ranges over the whole line.

The defaults' scores are standard normal.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy import special, stats

from ..arrays import Floats, Tensor
from ..errors import InputError
from ..likelihoods.fused import datum
from .hierarchical import Prior, user_variable


class Hyperprior(ABC):
    @abstractmethod
    def natural(self, score: float | Floats) -> Floats:
        """The hyperparameter, which rises with its score."""

    @abstractmethod
    def log_density(self, value: Floats) -> Floats:
        """Of the hyperparameter itself."""

    @abstractmethod
    def create_variable(self, name: str) -> Tensor:
        """The same law in the current PyMC model."""

    def score_log_density(self, score: Floats) -> Floats:
        """Up to a constant."""
        return -(score**2) / 2


@dataclass(frozen=True)
class HalfNormal(Hyperprior):
    scale: float

    def natural(self, score: float | Floats) -> Floats:
        return -self.scale * special.ndtri(special.ndtr(-score) / 2)

    def log_density(self, value: Floats) -> Floats:
        return stats.halfnorm.logpdf(value, scale=self.scale)

    def create_variable(self, name: str) -> Tensor:
        return pm.HalfNormal(name, datum(self.scale))


@dataclass(frozen=True)
class Weibull(Hyperprior):
    shape: float
    scale: float

    def natural(self, score: float | Floats) -> Floats:
        return self.scale * (-special.log_ndtr(-score)) ** (1 / self.shape)

    def log_density(self, value: Floats) -> Floats:
        return stats.weibull_min.logpdf(value, self.shape, scale=self.scale)

    def create_variable(self, name: str) -> Tensor:
        return pm.Weibull(name, self.shape, datum(self.scale))


@dataclass(frozen=True)
class LogNormal(Hyperprior):
    """With a log of unit SD."""

    median: float

    def natural(self, score: float | Floats) -> Floats:
        return self.median * np.exp(score)

    def log_density(self, value: Floats) -> Floats:
        return stats.lognorm.logpdf(value, 1, scale=self.median)

    def create_variable(self, name: str) -> Tensor:
        return pm.LogNormal(name, datum(np.log(self.median)), 1)


class Share(Hyperprior):
    """Beta(1, 2)."""

    def natural(self, score: float | Floats) -> Floats:
        return 1 - np.sqrt(special.ndtr(-score))

    def log_density(self, value: Floats) -> Floats:
        return stats.beta.logpdf(value, 1, 2)

    def create_variable(self, name: str) -> Tensor:
        return pm.Beta(name, 1, 2)


class Correlation(Hyperprior):
    """Uniform between −1 and 1."""

    def natural(self, score: float | Floats) -> Floats:
        return 2 * special.ndtr(score) - 1

    def log_density(self, value: Floats) -> Floats:
        return np.full(np.shape(value), -np.log(2))

    def create_variable(self, name: str) -> Tensor:
        return pm.Uniform(name, -1, 1)


class Given(Hyperprior):
    """A user's prior that is one PyMC distribution. Its score is PyMC's unconstrained value."""

    def __init__(self, prior: Prior, name: str) -> None:
        with pm.Model(model=None) as trial:
            variable = user_variable(prior, name)
        if trial.free_RVs != [variable] or variable.ndim or trial.discrete_value_vars:
            raise InputError(
                f"With method='laplace', the prior for {name} must be one continuous "
                "distribution with fixed parameters. Use method='nuts' for any other."
            )
        score, value = pt.dvector(), pt.dvector()
        natural, jacobian = score, 0.0
        if transform := trial.rvs_to_transforms[variable]:
            natural = transform.backward(score, *variable.owner.inputs)
            jacobian = transform.log_jac_det(score, *variable.owner.inputs)
        self._prior = prior
        self._of_score = pytensor.function(
            [score], [natural, pm.logp(variable, natural) + jacobian], mode="FAST_COMPILE"
        )
        self._of_value = pytensor.function([value], pm.logp(variable, value), mode="FAST_COMPILE")

    def natural(self, score: float | Floats) -> Floats:
        return self._of_score(np.ravel(score))[0].reshape(np.shape(score))

    def score_log_density(self, score: Floats) -> Floats:
        return self._of_score(np.ravel(score))[1].reshape(np.shape(score))

    def log_density(self, value: Floats) -> Floats:
        return self._of_value(np.ravel(value)).reshape(np.shape(value))

    def create_variable(self, name: str) -> Tensor:
        return user_variable(self._prior, name)
