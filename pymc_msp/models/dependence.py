"""Step 2: the pairwise log-likelihood as a function of the dependence parameters.

η is the vector of a family's free parameters on their unconstrained scales.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..families import Family
from ..families.parameters import Positive, Real
from ..likelihoods.pairwise import Pairwise
from ..spatial.distances import Plane, Sites
from ..spatial.pairs import Pairs

_STEP = 1e-4


def central_differences(function: Callable[[np.ndarray], Any], at: np.ndarray) -> list[Any]:
    """The derivative of a smooth array function along each unconstrained parameter."""
    return [(function(at + h) - function(at - h)) / (2 * _STEP) for h in _STEP * np.eye(len(at))]


class Slopes(NamedTuple):
    """Each block's log-likelihood, and its gradients in η and in x = log z."""

    value: np.ndarray
    scores: np.ndarray
    by_x: np.ndarray


def flat_variable(name: str, kind: Real, start: float | None = None) -> Any:
    """A PyMC variable whose density is flat between the parameter's bounds."""
    start = start if start is None or np.isfinite(start) else None
    if isinstance(kind, Positive):
        return pm.HalfFlat(name, initval=start)
    if np.isfinite(kind.upper):
        bounds = pm.distributions.transforms.Interval(kind.lower, kind.upper)
        return pm.Flat(name, default_transform=bounds, initval=start or kind.grid[0])
    return pm.Flat(name, initval=start)


@dataclass(frozen=True)
class DependenceModel:
    """`slopes` and `expression` run the same kernel: one for Newton's method, one for PyMC."""

    family: Family
    plane: Plane
    positions: np.ndarray
    pairs: Pairs
    presence: np.ndarray

    @classmethod
    def build(
        cls, family: Family, sites: Sites, plane: Plane, pairs: Pairs, observed: np.ndarray
    ) -> "DependenceModel":
        positions = plane.positions(sites, elevation=family.geometry == "climate")
        return cls(family, plane, positions, pairs, 1.0 * observed)

    @cached_property
    def kinds(self) -> dict[str, Real]:
        return self.family._free()

    @cached_property
    def lags(self) -> np.ndarray:
        return np.asfortranarray(self.pairs.lags(self.positions))

    @cached_property
    def likelihood(self) -> Pairwise:
        return Pairwise(self.family._law, self.pairs, self.presence)

    @cached_property
    def _given(self) -> dict[str, Any]:
        return self.family._given()

    def positions_of(self, points: Sites) -> np.ndarray:
        """`positions` for other places."""
        return self.plane.positions(points, elevation=self.positions.shape[1] > 2)

    def fixing(self, values: Mapping[str, float]) -> "DependenceModel":
        """This model with more parameters fixed."""
        return replace(self, family=replace(self.family, **dict[str, Any](values)))

    def family_at(self, eta: np.ndarray) -> Family:
        """The family with a number for every parameter."""
        return replace(self.family, **self.natural(eta))

    def natural(self, eta: Any, xp: Any = np) -> dict[str, Any]:
        """All the family's parameters, fixed ones too, from η with its entries on the last axis."""
        values = dict(self._given)
        for k, (name, kind) in enumerate(self.kinds.items()):
            values[name] = kind.natural(xp, eta[..., k], values)
        return values

    def unconstrained(self, free: Mapping[str, Any], xp: Any = np) -> Any:
        """η from the free parameters."""
        values = {**self._given, **free}
        entries = [kind.unconstrained(xp, values[n], values) for n, kind in self.kinds.items()]
        return xp.stack(entries, axis=-1) if entries else np.zeros(0)

    def _kernel_arguments(self, eta: np.ndarray) -> np.ndarray:
        """Each pair's parameter, then ν."""
        with np.errstate(all="ignore"):
            values = self.natural(eta)
            by_pair = self.family._pair_parameter(np, self.lags, values)
        return np.append(by_pair, values.get("df", 1.0))

    def value(self, x: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """Each block's log-likelihood."""
        arguments = self._kernel_arguments(eta)
        return self.likelihood.sums(x, arguments[:-1], arguments[-1]).value

    def slopes(self, x: np.ndarray, eta: np.ndarray) -> Slopes:
        arguments = self._kernel_arguments(eta)
        along = np.reshape(central_differences(self._kernel_arguments, eta), (-1, len(arguments))).T
        sums = self.likelihood.sums(x, arguments[:-1], arguments[-1], along[:-1])
        return Slopes(sums.value, sums.scores + np.outer(sums.by_df, along[-1]), sums.by_x)

    def curvature(self, x: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each block's ∂²/∂η² (block, η, η), and ∂²/∂η∂x (η, block, site)."""
        size = len(eta)
        rows = central_differences(lambda at: np.hstack(self.slopes(x, at)[1:]), eta)
        stacked = np.reshape(rows, (size, len(x), size + x.shape[1]))
        hessian = stacked[..., :size].transpose(1, 0, 2)
        return (hessian + hessian.transpose(0, 2, 1)) / 2, stacked[..., size:]

    def curvatures_in_x(self, x: np.ndarray, eta: np.ndarray) -> Any:
        """See `Pairwise.curvatures`."""
        arguments = self._kernel_arguments(eta)
        return self.likelihood.curvatures(x, arguments[:-1], arguments[-1])

    def expression(self, x: Any, free: Mapping[str, Any]) -> Any:
        """The log-likelihood (4.2) on the unit Fréchet scale, from natural-scale tensors."""
        values = {**self._given, **free}
        tensors = {name: pt.as_tensor(v).astype("float64") for name, v in values.items()}
        by_pair = self.family._pair_parameter(pt, pt.as_tensor(self.lags.copy()), tensors)
        if isinstance(x, np.ndarray):
            x = np.where(self.presence > 0, x, 0.0)
        return self.likelihood.expression(x, by_pair, values.get("df", 1.0))

    def flat_variables(self, eta: np.ndarray) -> dict[str, Any]:
        """Add the free parameters to the current model with flat priors, starting at `eta`."""
        start = self.natural(eta)
        return {name: flat_variable(name, k, float(start[name])) for name, k in self.kinds.items()}
