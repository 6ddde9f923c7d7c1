"""PyMC transforms that put what is known of the posterior's shape into the sampler's coordinates.

A hierarchical prior keeps its plain, centred form in the model. Given its hyperparameters, the
prior times the likelihood's normal approximation is normal, and the sampler sees the site terms
standardised by that law. So there is no funnel, whether the data or the prior dominate.
"""

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from ..arrays import Floats, Tensor, Value


class Standardised(Transform):
    """x = centre + scale·z."""

    name = "standardised"

    def __init__(self, centre: Value, scale: Value) -> None:
        self.centre, self.scale = np.asarray(centre), np.asarray(scale)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return ((value - self.centre) / self.scale).astype(value.dtype)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return (self.centre + self.scale * value).astype(value.dtype)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.zeros_like(value) + pt.log(self.scale)


class WideNormal(Transform):
    """For a Normal prior some fifty times wider than its posterior: x = μ + σ·z/50."""

    name = "scaled"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return (50 * (value - inputs[-2]) / inputs[-1]).astype(value.dtype)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return (inputs[-2] + inputs[-1] * value / 50).astype(value.dtype)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.zeros_like(value) + pt.log(inputs[-1] / 50)


class Whitened(Transform):
    """For an MvNormal (m, K) and a likelihood near N(c, V): x is standardised given both."""

    name = "whitened"
    ndim_supp = 1

    def __init__(self, centre: Floats, covariance: Floats) -> None:
        self.centre, self.noise = centre, covariance

    def _law(self, mean: Tensor, prior: Tensor) -> tuple[Tensor, Tensor]:
        trust = pt.linalg.solve(prior + self.noise, prior).T
        spread = pt.dot(trust, self.noise)
        return mean + pt.dot(trust, self.centre - mean), pt.linalg.cholesky((spread + spread.T) / 2)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        middle, root = self._law(*inputs[-2:])
        return pt.linalg.solve_triangular(root, value - middle, lower=True).astype(value.dtype)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        middle, root = self._law(*inputs[-2:])
        return (middle + pt.dot(root, value)).astype(value.dtype)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(pt.diagonal(self._law(*inputs[-2:])[1])).sum()
