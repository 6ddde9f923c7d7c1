"""A fit's own log-likelihood as a function of one vector, for the sampler."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..estimation.estimate import MARGINS, PAIRWISE, Estimate
from ..likelihoods.fused import FusedLoglik
from ..models.joint import maxima_expression
from . import calibration
from .adjustment import Adjustment


@dataclass(frozen=True)
class Target:
    """The log-likelihood of a fit's own model: step 1's, step 2's or M1's."""

    estimate: Estimate

    @property
    def start(self) -> int:
        """Where its parameters begin in the estimate's vector."""
        return 0 if self.estimate.method in (MARGINS, PAIRWISE) else self.estimate.split

    @property
    def split(self) -> int:
        return self.estimate.split - self.start

    def positions(self) -> dict[str, Any]:
        positions = self.estimate.positions()
        return {n: at - self.start for n, at in positions.items() if np.min(at) >= self.start}

    def adjustment(self, pooled: Iterable[str] = ()) -> Adjustment:
        if self.estimate.method == MARGINS:
            return calibration.margin_adjustment(self.estimate, list(pooled))
        if self.estimate.method == PAIRWISE:
            return calibration.joint_adjustment(self.estimate)
        return calibration.dependence_adjustment(self.estimate)

    def pack(self, named: Mapping[str, Any]) -> Any:
        """The vector of natural-scale tensors, with dependence on its unconstrained scale."""
        parts = [self.estimate.margin_model.pack(named)] if self.split else []
        model = self.estimate.dependence
        if model and model.kinds:
            free = {name: pt.as_tensor(named[name]).astype("float64") for name in model.kinds}
            parts.append(model.unconstrained(free, pt))
        return pt.concatenate(parts)

    def loglik(self, theta: Any) -> Any:
        """One Op for the whole way from θ: the full graph would take far longer to compile."""
        if self.estimate.dependence is None:
            return self.estimate.margin_model.expression(theta)
        return FusedLoglik(self._value_and_gradient, self._graph)(theta)[0]

    @cached_property
    def _x(self) -> np.ndarray:
        return self.estimate.log_frechet()

    def _pairwise(self, theta: np.ndarray) -> Any:
        with np.errstate(all="ignore"):
            if self.split:
                return self.estimate.joint_model.evaluate(theta, hessian=False)
            return self.estimate.dependence_model.slopes(self._x, theta)

    def _value_and_gradient(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        terms = self._pairwise(theta)
        return terms.value.sum(), terms.scores.sum(0)

    def _graph(self, theta: Any) -> Any:
        estimate, dependence = self.estimate, self.estimate.dependence_model
        free = dependence.natural(theta[self.split :], pt)
        if not self.split:
            return dependence.expression(self._x, free)
        gev = estimate.margin_model.gev_tensors(theta[: self.split])
        return maxima_expression(dependence, estimate.maxima, gev, free)

    def block_logliks(self, theta: np.ndarray) -> np.ndarray:
        """The terms of `loglik`, block by block."""
        if self.estimate.dependence is None:
            return self.estimate.margin_model.jets(theta)[..., 0].sum(1)
        return self._pairwise(theta).value
