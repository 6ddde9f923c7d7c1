"""PyMC transforms that put what is known of the posterior's shape into the sampler's coordinates.

A hierarchical prior keeps its plain, centred form in the model. Given its hyperparameters, the
prior times the likelihood's normal approximation is normal, and the sampler sees the site terms
standardised by that law. So there is no funnel, whether the data or the prior dominate.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from ..likelihoods.fused import FusedLoglik, FusedMap
from .multinormal import log_density, root_and_inverse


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
    """For an MvNormal (m, K) and a likelihood near N(c, V): x = m + K·a + Cz.

    Here A = K + V, a = A⁻¹(c − m), and CCᵀ = VA⁻¹K is the covariance given both.
    """

    name = "whitened"
    ndim_supp = 1

    def __init__(self, centre: np.ndarray, covariance: np.ndarray) -> None:
        self.centre, self.noise = centre, covariance
        self._map = FusedMap(self._values, FusedLoglik(self._weighted, self._weighted_graph))

    def _parts(self, mean: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, ...]:
        """a, G = VA⁻¹, C and C⁻¹."""
        whiten = root_and_inverse(prior + self.noise)[1]
        precision = whiten.T @ whiten
        gain = self.noise @ precision
        return precision @ (self.centre - mean), gain, *root_and_inverse(gain @ prior)

    def _values(self, z: np.ndarray, mean: np.ndarray, prior: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            a, _, root, _ = self._parts(mean, prior)
            return mean + prior @ a + root @ z

    def _weighted(self, z: Any, mean: Any, prior: Any, w: Any) -> tuple[Any, ...]:
        """w·x and its gradients, from d(m + Ka) = G(dm + dK·a) and d(CCᵀ) = G·dK·Gᵀ."""
        with np.errstate(all="ignore"):
            a, gain, root, whiten = self._parts(mean, prior)
            x, by_z, by_mean, seen = mean + prior @ a + root @ z, w @ root, w @ gain, whiten @ gain
            # A Cholesky factor moves by C times the lower half of C⁻¹·d(CCᵀ)·C⁻ᵀ.
            half = np.tril(np.outer(by_z, z)) - np.diag(by_z * z / 2)
            by_prior = seen.T @ half @ seen + np.outer(by_mean, a)
            return w @ x, by_z, by_mean, (by_prior + by_prior.T) / 2, x

    def _law(self, mean: Any, prior: Any) -> tuple[Any, Any]:
        """m + Ka and C, in plain PyTensor."""
        trust = pt.linalg.solve(prior + self.noise, prior).T
        spread = pt.dot(trust, self.noise)
        return mean + pt.dot(trust, self.centre - mean), pt.linalg.cholesky((spread + spread.T) / 2)

    def _weighted_graph(self, z: Any, mean: Any, prior: Any, w: Any) -> Any:
        middle, root = self._law(mean, prior)
        return pt.dot(w, middle + pt.dot(root, z))

    def forward(self, value: Any, *inputs: Any) -> Any:
        middle, root = self._law(*inputs[-2:])
        return pt.linalg.solve_triangular(root, value - middle, lower=True)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self._map(value, *inputs[-2:])

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """log |C| = (log |V| + log |K| − log |A|) / 2."""
        zero, prior = np.zeros(len(self.centre)), inputs[-1]
        ratio = log_density(zero, prior + self.noise) - log_density(zero, prior)
        return ratio + np.linalg.slogdet(self.noise)[1] / 2
