"""Step 2: the pairwise log-likelihood as a function of the dependence parameters.

η is the vector of a family's free parameters on their unconstrained scales.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..arrays import Array, Backend, Floats, Tensor, Value
from ..families import Family
from ..families.parameters import Positive, Real
from ..likelihoods.fused import double
from ..likelihoods.pairwise import Law, Pairwise
from ..spatial.distances import Sites
from ..spatial.metrics import Metric, Positions
from ..spatial.pairs import Pairs

_STEP = 1e-4


def central_differences(function: Callable[[Floats], Array], at: Floats) -> list[Floats]:
    """The derivative of a smooth array function along each unconstrained parameter."""
    return [(function(at + h) - function(at - h)) / (2 * _STEP) for h in _STEP * np.eye(len(at))]


class Slopes(NamedTuple):
    """Each block's log-likelihood, and its gradients in η and in x = log z."""

    value: np.ndarray
    scores: np.ndarray
    by_x: np.ndarray


def flat_variable(name: str, kind: Real, start: float | None = None) -> Tensor:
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
    metric: Metric
    positions: Positions
    pairs: Pairs
    presence: np.ndarray

    @classmethod
    def build(
        cls, family: Family, sites: Sites, metric: Metric, pairs: Pairs, observed: np.ndarray
    ) -> "DependenceModel":
        return cls(family, metric, family.located(sites, metric), pairs, 1.0 * observed)

    @property
    def plane(self) -> Metric:
        """The metric, for those who want only its map."""
        return self.metric

    @cached_property
    def all_kinds(self) -> dict[str, Real]:
        """The fixed parameters too, with the bounds that the metric sets."""
        return self.family.kinds_under(self.metric)

    @cached_property
    def kinds(self) -> dict[str, Real]:
        return {name: self.all_kinds[name] for name in self.family.free()}

    @cached_property
    def lags(self) -> Floats:
        return np.asfortranarray(self.pairs.lags(self.positions))

    @cached_property
    def likelihood(self) -> Pairwise:
        return Pairwise(self.pairs, self.presence)

    @cached_property
    def _given(self) -> dict[str, Value]:
        return self.family.given()

    def positions_of(self, points: Sites) -> Positions:
        """`positions` for other places."""
        return self.family.located(points, self.metric)

    def fixing(self, values: Mapping[str, float]) -> "DependenceModel":
        """This model with more parameters fixed."""
        return replace(self, family=self.family.with_settings(values))

    def family_at(self, eta: Floats) -> Family:
        """The family with a number for every parameter."""
        return self.family.with_settings(self.natural(eta))

    def natural(self, eta: Array, xp: Backend = np) -> dict[str, Value]:
        """All the family's parameters, fixed ones too, from η with its entries on the last axis."""
        values = dict(self._given)
        for k, (name, kind) in enumerate(self.kinds.items()):
            values[name] = kind.natural(xp, eta[..., k], values)
        return values

    def unconstrained(self, free: Mapping[str, Value], xp: Backend = np) -> Array:
        """η from the free parameters."""
        values = {**self._given, **free}
        entries = [kind.unconstrained(xp, values[n], values) for n, kind in self.kinds.items()]
        return xp.stack(entries, axis=-1) if entries else np.zeros(0)

    def law(self, eta: Floats) -> Law:
        """The law of each pair."""
        with np.errstate(all="ignore"):
            return self.family.law_of_lags(np, self.lags, self.natural(eta))

    def directions(self, eta: Floats) -> list[Floats] | None:
        """Each of the law's arguments differentiated in η, along a last axis."""
        steps = _STEP * np.eye(len(eta))
        ends = [self.law(eta + h).arguments for h in (*steps, *-steps)]
        columns = (np.array(argument, float).T for argument in zip(*ends, strict=True))
        with np.errstate(invalid="ignore"):
            return [
                (c[..., : len(eta)] - c[..., len(eta) :]) / (2 * _STEP) for c in columns
            ] or None

    def value(self, x: Floats, eta: Floats) -> Floats:
        """Each block's log-likelihood."""
        return self.likelihood.sums(self.law(eta), x).value

    def slopes(self, x: Floats, eta: Floats) -> Slopes:
        sums = self.likelihood.sums(self.law(eta), x, self.directions(eta))
        return Slopes(sums.value, sums.scores, sums.by_x)

    def curvature(self, x: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each block's ∂²/∂η² (block, η, η), and ∂²/∂η∂x (η, block, site)."""
        size = len(eta)

        def gradients(slopes: Slopes) -> Floats:
            return np.hstack([slopes.scores, slopes.by_x])

        rows = central_differences(lambda at: gradients(self.slopes(x, at)), eta)
        stacked = np.reshape(rows, (size, len(x), size + x.shape[1]))
        hessian = stacked[..., :size].transpose(1, 0, 2)
        return (hessian + hessian.transpose(0, 2, 1)) / 2, stacked[..., size:]

    def curvatures_in_x(self, x: Floats, eta: Floats) -> Iterator[tuple[Pairs, Floats, Floats]]:
        """See `Pairwise.curvatures`."""
        return self.likelihood.curvatures(self.law(eta), x)

    def expression(self, x: Array, free: Mapping[str, Value]) -> Tensor:
        """The log-likelihood (4.2) on the unit Fréchet scale, from natural-scale tensors."""
        values = {name: double(value) for name, value in {**self._given, **free}.items()}
        law = self.family.law_of_lags(pt, pt.as_tensor(self.lags.copy()), values)
        if isinstance(x, np.ndarray):
            x = self.likelihood.filled(x)
        return self.likelihood.expression(law, x)

    def flat_variables(self, eta: np.ndarray) -> dict[str, Tensor]:
        """Add the free parameters to the current model with flat priors, starting at `eta`."""
        start = self.natural(eta)
        return {name: flat_variable(name, k, float(start[name])) for name, k in self.kinds.items()}
