"""PyMC variables that carry what the normal law knows of them, for the sampler's sake.

Each keeps its plain prior, and its name and scale as users see them. Only its transform differs
from PyMC's own: the sampler sees it standardised, given the variables before it. So it meets no
correlation between terms, and no funnel, whether the data or a pooling prior dominate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from ..arrays import Floats, Tensor
from ..likelihoods.fused import datum

#: An elementwise function of a value and its parents.
Map = Callable[..., Tensor]


@dataclass(frozen=True)
class Scale:
    """Between a parameter's entries of θ and its values as users see them."""

    natural: Map
    inner: Map
    parents: Sequence[Tensor] = ()

    @classmethod
    def affine(cls, factor: Tensor, shift: Tensor) -> "Scale":
        return cls(lambda x, a, b: (x - b) / a, lambda x, a, b: a * x + b, (factor, shift))

    def log_slope(self, value: Tensor, *parents: Tensor) -> Tensor:
        value = value.copy()
        return pt.log(pt.grad(self.inner(value, *parents).sum(), value)).sum()


SAME = Scale(lambda x: x, lambda x: x)


class _Standardised(Transform):
    """`law` gives the inner value's mean and Cholesky factor, from the first `count` parameters."""

    name = "standardised"

    def __init__(self, scale: Scale, law: Callable[..., tuple[Tensor, ...]], count: int) -> None:
        self.scale, self.law, self.count = scale, law, count

    def _parts(self, inputs: Sequence[Tensor]) -> tuple[Tensor, Tensor, Sequence[Tensor]]:
        given = inputs[-self.count - len(self.scale.parents) :]
        middle, root = self.law(*given[: self.count])
        return middle, root, given[self.count :]

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        middle, root, parents = self._parts(inputs)
        gap = self.scale.inner(value, *parents) - middle
        return pt.linalg.solve_triangular(root, gap, lower=True) if root.ndim else gap / root

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        middle, root, parents = self._parts(inputs)
        return self.scale.natural(middle + pt.dot(root, value), *parents)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        _, root, parents = self._parts(inputs)
        slope = self.scale.log_slope(self.backward(value, *inputs), *parents)
        return pt.log(pt.diagonal(root) if root.ndim else root).sum() - slope


def _variable(
    name: str, own: Sequence[Tensor], scale: Scale, law: Callable[..., Any], **ways: Any
) -> Tensor:
    """`own` begins with the likelihood's centre."""
    parameters = [*own, *scale.parents]
    shapes = [("()", "(n)", "(n,n)")[parameter.ndim] for parameter in parameters]
    return pm.CustomDist(
        name,
        *parameters,
        support_point=lambda rv, size, *given: scale.natural(given[0], *given[len(own) :]),
        signature=f"{','.join(shapes)}->{shapes[0]}",
        dtype="float64",
        dims="site" if own[0].ndim else None,
        default_transform=_Standardised(scale, law, len(own)),
        **ways,
    )


def flat(name: str, centre: Tensor, root: Floats, scale: Scale) -> Tensor:
    """Flat in θ, where the likelihood is about N(centre, root·rootᵀ)."""

    def logp(value: Tensor, centre: Tensor, root: Tensor, *parents: Tensor) -> Tensor:
        return scale.log_slope(value, *parents)

    own = centre, datum(root if centre.ndim else root.item())
    return _variable(name, own, scale, lambda *both: both, logp=logp, class_name="Flat")


def _given_both(centre: Tensor, noise: Tensor, mean: Tensor, prior: Tensor) -> tuple[Tensor, ...]:
    trust = pt.linalg.solve(prior + noise, prior).T
    spread = pt.dot(trust, noise)
    return mean + pt.dot(trust, centre - mean), pt.linalg.cholesky((spread + spread.T) / 2)


def pooled(
    name: str, prior: Sequence[Tensor], centre: Tensor, root: Floats, scale: Scale
) -> Tensor:
    """With this mean and covariance in θ, where the likelihood is about N(centre, root·rootᵀ)."""

    def logp(value: Tensor, *given: Tensor) -> Tensor:
        inner = pm.logp(pm.MvNormal.dist(*given[2:4]), scale.inner(value, *given[4:]))
        return inner + scale.log_slope(value, *given[4:])

    def random(*given: Floats, rng: np.random.Generator, size: None) -> Floats:
        inner = rng.multivariate_normal(given[2], given[3], method="eigh", check_valid="ignore")
        return scale.natural(inner, *given[4:])

    own = centre, datum(root @ root.T), *prior
    return _variable(name, own, scale, _given_both, logp=logp, random=random, class_name="MvNormal")
