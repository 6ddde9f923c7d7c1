"""Composite log-likelihoods, calibrated so that their posterior has the sandwich's spread.

H is the information and V = H⁻¹JH⁻¹ the covariance of the estimator.

curvature
    ℓ(a + C(θ − c)) with C = (H⁻¹J)^(−1/2) (Ribatet, Cooley and Davison 2012).
vertical
    ℓ − ℓ(θ̂), scaled along each ray from θ̂ by dᵀV⁻¹d / dᵀHd (Chandler and Bate 2007).
magnitude
    ℓ·p / tr(H⁻¹J): right on average over directions, and in no one of them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from scipy import linalg

from ..arrays import Floats, Tensor, Value
from ..likelihoods.fused import datum
from ..matrices import inverse

ADJUSTMENTS = ("curvature", "vertical", "magnitude", "none")


def curvature_map(information: Floats, covariance: Floats) -> Floats:
    """C = (VH)^(−1/2): CᵀHC = V⁻¹, whatever the parameters' units and order."""
    root = np.linalg.cholesky(information)
    values, vectors = np.linalg.eigh(root.T @ covariance @ root)
    return linalg.solve_triangular(root.T, (vectors * values**-0.5) @ vectors.T @ root.T)


@dataclass(frozen=True)
class Normal:
    """The normal law that a curvature-adjusted likelihood resembles."""

    centre: Floats
    covariance: Floats
    skew: Floats | float = 0.0  # the posterior's mean less its mode
    pooled: bool = False


@dataclass(frozen=True)
class Adjustment:
    """What the three adjustments need."""

    normal: Normal
    mode: Floats
    peak: float
    information: Floats  # observed, at the mode
    matrix: Floats  # C
    offset: Floats  # a − Cc
    # With pooling: rows that give the whitened regional means, which C leaves to a normal term.
    means: Floats | None = None
    shift: Floats | float = 0.0  # moves the whole likelihood

    @classmethod
    def at_mode(
        cls, mode: Floats, peak: float, information: Floats, covariance: Floats
    ) -> "Adjustment":
        """The usual form, with a = c = θ̂."""
        matrix = curvature_map(information, covariance)
        return cls(Normal(mode, covariance), mode, peak, information, matrix, mode - matrix @ mode)

    def moved(self, by: Floats | float) -> "Adjustment":
        return replace(self, shift=self.shift + by)

    @cached_property
    def _magnitude(self) -> float:
        return len(self.mode) / float((self.normal.covariance * self.information).sum())

    @cached_property
    def _precision(self) -> Floats:
        return inverse(self.normal.covariance)

    def gaussian(self, kind: str) -> tuple[Floats, Floats]:
        """The mean and covariance of the normal law that the adjusted likelihood resembles."""
        centre = (self.normal.centre if kind == "curvature" else self.mode) + self.shift
        if kind in ("curvature", "vertical"):
            return centre, self.normal.covariance
        return centre, inverse(self.information) / (self._magnitude if kind != "none" else 1)

    def _ray(self, d: Value, precision: Value, information: Value) -> tuple[Value, Value]:
        """dᵀV⁻¹d and dᵀHd. At the mode their ratio would be 0/0, and multiplies zero."""
        return d @ (precision @ d) + 1e-30, d @ (information @ d) + 1e-30

    def expression(self, loglik: Callable[[Tensor], Tensor], theta: Tensor, kind: str) -> Tensor:
        theta = theta - datum(self.shift)
        if kind == "curvature":
            mapped = loglik(datum(self.offset) + pt.dot(datum(self.matrix), theta))
            if self.means is None:
                return mapped
            regional = pt.dot(datum(self.means), theta - datum(self.normal.centre))
            return mapped - pt.sum(regional**2) / 2
        if kind == "magnitude":
            return datum(self._magnitude) * loglik(theta)
        if kind == "none":
            return loglik(theta)
        d, peak = theta - datum(self.mode), datum(self.peak)
        wanted, have = self._ray(d, datum(self._precision), datum(self.information))
        return peak + wanted / have * (loglik(theta) - peak)

    def value_and_gradient(
        self, loglik: Callable[[Floats], tuple[float, Floats]], kind: str, theta: Floats
    ) -> tuple[float, Floats]:
        """`expression` on arrays, from the plain value and gradient."""
        theta = theta - self.shift
        if kind == "curvature":
            value, gradient = loglik(self.offset + self.matrix @ theta)
            if self.means is None:
                return value, gradient @ self.matrix
            regional = self.means @ (theta - self.normal.centre)
            return value - float(
                regional @ regional
            ) / 2, gradient @ self.matrix - regional @ self.means
        value, gradient = loglik(theta)
        if kind != "vertical":
            factor = self._magnitude if kind == "magnitude" else 1.0
            return factor * value, factor * gradient
        d, drop = theta - self.mode, value - self.peak
        wanted, have = self._ray(d, self._precision, self.information)
        ratio = wanted / have
        turn = 2 * (self._precision @ d - ratio * (self.information @ d)) / have
        return self.peak + ratio * drop, ratio * gradient + drop * turn
