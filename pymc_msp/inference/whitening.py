"""PyMC transforms that put what is known of the posterior's shape into the sampler's coordinates.

A hierarchical prior keeps its plain, centred form in the model. Given its hyperparameters, the
prior times the likelihood's normal approximation is normal, and the sampler sees the site terms
standardised by that law. So there is no funnel, whether the data or the prior dominate.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from .matrices import inverse


class Standardised(Transform):
    """x = centre + scale·z."""

    name = "standardised"

    def __init__(self, centre: Any, scale: Any) -> None:
        self.centre, self.scale = np.asarray(centre), np.asarray(scale)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return (value - self.centre) / self.scale

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.centre + self.scale * value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value) + pt.log(self.scale)


class WideNormal(Transform):
    """For a Normal prior some fifty times wider than its posterior: x = μ + σ·z/50."""

    name = "scaled"

    def forward(self, value: Any, *inputs: Any) -> Any:
        return 50 * (value - inputs[-2]) / inputs[-1]

    def backward(self, value: Any, *inputs: Any) -> Any:
        return inputs[-2] + inputs[-1] * value / 50

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value) + pt.log(inputs[-1] / 50)


class PooledWhitening(Transform):
    """For a Normal of σ = sd·size. Both laws are diagonal in one basis, whatever sd is."""

    name = "whitened"

    def __init__(self, centre: np.ndarray, covariance: np.ndarray, size: np.ndarray) -> None:
        self.noise, vectors = np.linalg.eigh(covariance / np.outer(size, size))
        self.into, self.back = vectors / size[:, None], vectors * size[:, None]
        self.data, self.size = centre @ self.into, size

    def _law(self, inputs: Any) -> tuple[Any, Any]:
        mean, sd = inputs[-2], (inputs[-1] / self.size)[:1]
        prior = pt.dot(pt.broadcast_to(mean, self.noise.shape), self.into)
        trust = sd**2 / (sd**2 + self.noise)
        return prior + trust * (self.data - prior), pt.sqrt(trust * self.noise)

    def forward(self, value: Any, *inputs: Any) -> Any:
        mean, sd = self._law(inputs)
        return (pt.dot(value, self.into) - mean) / sd

    def backward(self, value: Any, *inputs: Any) -> Any:
        mean, sd = self._law(inputs)
        return pt.dot(self.back, mean + sd * value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(self._law(inputs)[1] * self.size)


class SpatialWhitening(Transform):
    """For an MvNormal of covariance LLᵀ. With RRᵀ = I + LᵀV⁻¹L, the posterior's root is LR⁻ᵀ."""

    name = "whitened"
    ndim_supp = 1

    def __init__(self, centre: np.ndarray, covariance: np.ndarray) -> None:
        self.centre, self.whiten = centre, np.linalg.cholesky(inverse(covariance)).T.copy()

    def _law(self, inputs: Any) -> tuple[Any, ...]:
        mean, covariance = inputs[-2:]
        prior = pt.linalg.cholesky(covariance)
        seen = pt.dot(self.whiten, prior)
        root = pt.linalg.cholesky(np.eye(len(self.centre)) + pt.dot(seen.T, seen))
        pull = pt.dot(pt.dot(self.whiten, self.centre - mean), seen)
        return mean, prior, root, pt.linalg.solve_triangular(root, pull, lower=True)

    def forward(self, value: Any, *inputs: Any) -> Any:
        mean, prior, root, shift = self._law(inputs)
        return pt.dot(pt.linalg.solve_triangular(prior, value - mean, lower=True), root) - shift

    def backward(self, value: Any, *inputs: Any) -> Any:
        mean, prior, root, shift = self._law(inputs)
        return mean + pt.dot(prior, pt.linalg.solve_triangular(root.T, value + shift, lower=False))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        _, prior, root, _ = self._law(inputs)
        return (pt.log(pt.diagonal(prior)) - pt.log(pt.diagonal(root))).sum()
