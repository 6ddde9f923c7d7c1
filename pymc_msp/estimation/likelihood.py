"""Each estimator's log-likelihood, as a function of the parameters that it sets."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt

from ..arrays import Floats, Position, Tensor
from ..likelihoods.fused import FusedLoglik, double
from ..likelihoods.gev import VALUE
from ..models.joint import maxima_expression
from ..solvers.information import information_of
from .estimate import Estimate


@dataclass(frozen=True)
class Likelihood(ABC):
    """Its vector is `theta[start:]`. Step 2's takes the margins as known, and so leaves out β."""

    #: What the draws' `log_likelihood` group calls its terms.
    observed: ClassVar[str]
    estimate: Estimate

    @abstractmethod
    def by_block(self, theta: Floats) -> Floats:
        """Its terms. Step 1's fall steeply past the end of the support, but stay finite."""

    @abstractmethod
    def value_and_gradient(self, theta: Floats) -> tuple[float, Floats]:
        """Of their sum, which is −inf outside the support."""

    @abstractmethod
    def graph(self, theta: Tensor) -> Tensor:
        """The same sum in plain PyTensor, which is slow to compile."""

    @abstractmethod
    def information(self) -> Floats:
        """Minus the Hessian at the estimate."""

    @property
    def start(self) -> int:
        return 0

    @property
    def split(self) -> int:
        """Where η begins in the vector."""
        return self.estimate.split - self.start

    def positions(self) -> dict[str, Position]:
        """Where each parameter stands in the vector."""
        every = self.estimate.positions().items()
        return {name: at - self.start for name, at in every if np.min(at) >= self.start}

    def pack(self, named: Mapping[str, Tensor]) -> Tensor:
        """The vector, from tensors on their natural scales."""
        parts = [self.estimate.margin_model.pack(named)] if self.split else []
        model = self.estimate.dependence
        if model and model.kinds:
            parts.append(model.unconstrained({n: double(named[n]) for n in model.kinds}, pt))
        return pt.concatenate(parts)

    def expression(self, theta: Tensor) -> Tensor:
        """The sum as one Op."""
        return FusedLoglik(self.value_and_gradient, self.graph)(theta)[0]

    def for_sampling(self, theta: Tensor) -> Tensor:
        """`expression`, with no cliff for a sampler to step over."""
        return self.expression(theta)

    def of_named(self, named: Mapping[str, Tensor]) -> Tensor:
        """`expression`, from tensors on their natural scales."""
        return self.expression(self.pack(named))


class PointProcessLikelihood(Likelihood):
    """Step 1's, equation (4.1)."""

    observed = "margins"

    def by_block(self, theta: Floats) -> Floats:
        model = self.estimate.margin_model
        return model.design.by_block(model.jets(theta, softened=True)[..., VALUE].sum(1))

    def value_and_gradient(self, theta: Floats) -> tuple[float, Floats]:
        return self.estimate.margin_model.value_and_gradient(theta)

    def for_sampling(self, theta: Tensor) -> Tensor:
        softened = partial(self.estimate.margin_model.value_and_gradient, softened=True)
        return FusedLoglik(softened, self.graph)(theta)[0]

    def graph(self, theta: Tensor) -> Tensor:
        return self.estimate.margin_model.graph(theta)

    def information(self) -> Floats:
        model, beta = self.estimate.margin_model, self.estimate.beta
        return information_of(model, beta, model.jets(beta)).dense()


class PairwiseLikelihood(Likelihood):
    """Step 2's, equation (4.2)."""

    observed = "dependence"

    @property
    def start(self) -> int:
        return self.estimate.split

    @cached_property
    def _x(self) -> Floats:
        return self.estimate.log_frechet()

    def by_block(self, theta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.estimate.dependence_model.value(self._x, theta)

    def value_and_gradient(self, theta: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            slopes = self.estimate.dependence_model.slopes(self._x, theta)
        return slopes.value.sum(), slopes.scores.sum(0)

    def graph(self, theta: Tensor) -> Tensor:
        return self.of_named(self.estimate.dependence_model.natural(theta, pt))

    def of_named(self, named: Mapping[str, Tensor]) -> Tensor:
        return self.estimate.dependence_model.expression(self._x, named)

    def information(self) -> Floats:
        return -self.estimate.dependence_model.curvature(self._x, self.estimate.eta)[0].sum(0)


class JointLikelihood(Likelihood):
    """M1's: the pairwise likelihood of the maxima in the data's units."""

    observed = "maxima"

    def by_block(self, theta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.estimate.joint_model.evaluate(theta, hessian=False).value

    def value_and_gradient(self, theta: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            terms = self.estimate.joint_model.evaluate(theta, hessian=False)
        return terms.value.sum(), terms.scores.sum(0)

    def graph(self, theta: Tensor) -> Tensor:
        free = self.estimate.dependence_model.natural(theta[self.split :], pt)
        return self._of_parts(theta[: self.split], free)

    def of_named(self, named: Mapping[str, Tensor]) -> Tensor:
        free = {name: named[name] for name in self.estimate.dependence_model.kinds}
        return self._of_parts(self.estimate.margin_model.pack(named), free)

    def _of_parts(self, beta: Tensor, free: Mapping[str, Tensor]) -> Tensor:
        fit = self.estimate
        gev = fit.margin_model.gev_tensors(beta)
        return maxima_expression(fit.dependence_model, fit.maxima, gev, free)

    def information(self) -> Floats:
        return -self.estimate.joint_model.evaluate(self.estimate.theta).hessian


def likelihood_of(estimate: Estimate) -> Likelihood:
    """The one that the estimator's last step maximises."""
    if estimate.dependence is None:
        return PointProcessLikelihood(estimate)
    return JointLikelihood(estimate) if estimate.simultaneous else PairwiseLikelihood(estimate)
