"""PyMC transforms that give a sampler variables of about unit size."""

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from ..arrays import Tensor, Value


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
