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
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import linalg

from ..likelihoods.fused import datum
from ..matrices import inverse

ADJUSTMENTS = ("curvature", "vertical", "magnitude", "none")


def curvature_map(information: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """C = (VH)^(−1/2): CᵀHC = V⁻¹, whatever the parameters' units and order."""
    root = np.linalg.cholesky(information)
    values, vectors = np.linalg.eigh(root.T @ covariance @ root)
    return linalg.solve_triangular(root.T, (vectors * values**-0.5) @ vectors.T @ root.T)


@dataclass(frozen=True)
class Adjustment:
    """What the three adjustments need. The result is close to N(centre, covariance)."""

    mode: np.ndarray
    peak: float
    information: np.ndarray  # observed, at the mode
    covariance: np.ndarray
    centre: np.ndarray
    matrix: np.ndarray  # C
    offset: np.ndarray  # a − Cc
    skew: np.ndarray | float = 0.0  # the posterior's mean less its mode
    # With pooling: rows that give the whitened regional means, which C leaves to a normal term.
    means: np.ndarray | None = None

    @classmethod
    def at_mode(
        cls, mode: np.ndarray, peak: float, information: np.ndarray, covariance: np.ndarray
    ) -> "Adjustment":
        """The usual form, with a = c = θ̂."""
        matrix = curvature_map(information, covariance)
        return cls(mode, peak, information, covariance, mode, matrix, mode - matrix @ mode)

    @property
    def pooled(self) -> bool:
        return self.means is not None

    @property
    def _magnitude(self) -> float:
        return len(self.mode) / float((self.covariance * self.information).sum())

    def gaussian(self, kind: str) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of the normal law that the adjusted likelihood resembles."""
        if kind in ("curvature", "vertical"):
            return self.centre if kind == "curvature" else self.mode, self.covariance
        return self.mode, inverse(self.information) / (self._magnitude if kind != "none" else 1)

    def evaluated_at(self, theta: Any, kind: str) -> Any:
        """Where the plain log-likelihood is evaluated for θ, an array (..., p) or a tensor."""
        if kind != "curvature":
            return theta
        if isinstance(theta, np.ndarray):
            return self.offset + theta @ self.matrix.T
        return datum(self.offset) + pt.dot(datum(self.matrix), theta)

    def expression(self, loglik: Callable[[Any], Any], theta: Any, kind: str) -> Any:
        plain = loglik(self.evaluated_at(theta, kind))
        if kind == "curvature" and self.pooled:
            return plain - pt.sum(pt.dot(datum(self.means), theta - datum(self.centre)) ** 2) / 2
        if kind == "magnitude":
            return datum(self._magnitude) * plain
        if kind != "vertical":
            return plain
        d, peak = theta - datum(self.mode), datum(self.peak)
        wanted, have = (
            d @ pt.dot(datum(m), d) for m in (inverse(self.covariance), self.information)
        )
        # At the mode itself the ratio is 0/0, and multiplies zero.
        return peak + (wanted + 1e-30) / (have + 1e-30) * (plain - peak)
