"""Step 1: the point-process log-likelihood as a function of the marginal coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..data.thresholds import Exceedances
from ..likelihoods.fused import FusedLoglik
from ..likelihoods.gev import log_t_jets
from ..likelihoods.point_process import PointProcess
from .design import Design


@dataclass(frozen=True)
class MarginModel:
    """`jets` and `expression` run the same kernel: one for Newton's method, one for PyMC."""

    design: Design
    data: Exceedances

    def gev(self, beta: np.ndarray) -> tuple[np.ndarray, ...]:
        """μ, σ and ξ as (block, site) arrays."""
        return self.design.gev(beta)

    def jets(self, beta: np.ndarray, expected: bool = False) -> np.ndarray:
        """Each cell's jet in the predictors; with `expected`, its mean under the model."""
        mu, sigma, xi = self.gev(beta)
        process = PointProcess(self.data)
        if expected:
            # The expected information grows without bound as ξ falls to −½.
            jets = process.expected_jets(mu, sigma, np.maximum(xi, -0.35))
        else:
            jets = process.jets(mu, sigma, xi)
        return self.design.linked(jets, sigma)

    def log_frechet(self, beta: np.ndarray, maxima: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x = log z of the maxima, not finite at gaps, and its gradient in local coefficients."""
        mu, sigma, xi = self.gev(beta)
        jets = -log_t_jets(maxima, mu, sigma, xi)
        x = jets[..., 0]
        inside = np.where(np.isfinite(x)[..., None], jets, 0.0)
        return x, self.design.cell_gradients(self.design.linked(inside, sigma))

    def gev_tensors(self, beta: Any) -> tuple[Any, ...]:
        """`gev` for a flat tensor."""
        design = self.design
        own = design.sites * design.per_site
        parts = [beta[:own].reshape((design.sites, design.per_site))] if own else []
        if design.size > own:
            parts.append(pt.broadcast_to(beta[own:], (design.sites, design.size - own)))
        return design.gev_at(pt.concatenate(parts, axis=1), design.columns, pt)

    def expression(self, beta: Any) -> Any:
        """The log-likelihood (4.1) of a flat tensor of coefficients."""
        return FusedLoglik(self._value_and_gradient, self._graph)(beta)[0]

    def _value_and_gradient(self, beta: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient, _ = self.design.site_sums(self.jets(beta))
        return value.sum(), self.design.flatten(gradient)

    def _graph(self, beta: Any) -> Any:
        gev = (pt.broadcast_to(v, self.data.shape) for v in self.gev_tensors(beta))
        return PointProcess(self.data).graph(*gev)

    def pack(self, named: Mapping[str, Any]) -> Any:
        """Named tensors as a flat one. A scalar given for a site term serves every site."""
        design = self.design
        tensors = [pt.as_tensor(named[name]).astype("float64") for name in design.names]
        own = [pt.broadcast_to(t, (design.sites,)) for t in tensors[: design.per_site]]
        parts = [pt.stack(own, axis=1).ravel()] if own else []
        return pt.concatenate(parts + [t.reshape((1,)) for t in tensors[design.per_site :]])
