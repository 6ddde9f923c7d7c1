"""What stands for the composite log-likelihood ℓ in the posterior.

H is the information and V the covariance of the estimator's normal law.

curvature
    That law's log-density: ℓ's quadratic form, with the curvature V⁻¹ in place of H.
vertical
    ℓ − ℓ(θ̂), scaled along each ray from θ̂ by dᵀV⁻¹d / dᵀHd (Chandler and Bate 2007).
magnitude
    ℓ·p / tr(VH): right on average over directions, and in no one of them.
"""

from dataclasses import dataclass
from functools import cached_property

import pytensor.tensor as pt

from ..arrays import Floats, Tensor
from ..estimation.likelihood import Likelihood
from ..estimation.normal_law import NormalLaw
from ..likelihoods.fused import datum
from ..matrices import inverse

ADJUSTMENTS = ("auto", "curvature", "vertical", "magnitude", "none")


@dataclass(frozen=True)
class Adjusted:
    """Of every kind, it peaks at the law's centre."""

    likelihood: Likelihood
    law: NormalLaw
    kind: str

    @cached_property
    def _information(self) -> Floats:
        return self.likelihood.information()

    @cached_property
    def _power(self) -> float:
        if self.kind == "none":
            return 1.0
        return len(self.law.centre) / float((self.law.covariance * self._information).sum())

    @cached_property
    def covariance(self) -> Floats:
        """Of the normal law that it is, or resembles."""
        if self.kind in ("curvature", "vertical"):
            return self.law.covariance
        return inverse(self._information) / self._power

    def expression(self, theta: Tensor) -> Tensor:
        estimate, d = self.likelihood.estimate, theta - datum(self.law.centre)
        exact = self.kind == "none" and estimate.blocks.sizes["site"] == 1
        own = self.likelihood.for_sampling if exact else self.likelihood.expression
        plain = own(d + datum(estimate.theta[self.likelihood.start :]))
        if self.kind in ("magnitude", "none"):
            return datum(self._power) * plain
        peak, wanted = datum(estimate.peak), d @ pt.dot(datum(inverse(self.covariance)), d)
        if self.kind == "curvature":
            return peak - wanted / 2
        # At the peak the ratio would be 0/0, and multiplies zero.
        ratio = (wanted + 1e-30) / (d @ pt.dot(datum(self._information), d) + 1e-30)
        return peak + ratio * (plain - peak)
