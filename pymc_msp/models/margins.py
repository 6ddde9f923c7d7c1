"""Step 1: the point-process log-likelihood as a function of the marginal coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from ..arrays import Floats, Tensor, Value
from ..data.exceedances import Exceedances
from ..likelihoods.fused import FusedLoglik
from ..likelihoods.gev import VALUE, log_t_jets
from ..likelihoods.point_process import PointProcess
from .design import Design


@dataclass(frozen=True)
class MarginModel:
    """`jets` and `expression` run the same kernel: one for Newton's method, one for PyMC.

    With smooths, half of `penalty` times each squared local coefficient is subtracted.
    """

    design: Design
    data: Exceedances
    penalty: Floats | None = None

    @cached_property
    def _process(self) -> PointProcess:
        return PointProcess(self.data)

    def gev(self, beta: Floats) -> tuple[Floats, ...]:
        """μ, σ and ξ as (row, site) arrays."""
        return self.design.gev(beta)

    def jets(self, beta: Floats, expected: bool = False, softened: bool = False) -> Floats:
        """Each cell's jet in the predictors; with `expected`, its mean under the model."""
        predictors, (mu, sigma, xi) = self.design.linearised(beta)
        if expected:
            # The expected information grows without bound as ξ falls to −½.
            jets = self._process.expected_jets(mu, sigma, np.maximum(xi, -0.35))
        else:
            jets = self._process.jets(mu, sigma, xi, softened)
        return self.design.link.pulled_back(jets, predictors, (mu, sigma, xi))

    def sums(
        self, beta: Floats, jets: Floats, counts: Floats | None = None, curvature: bool = True
    ) -> tuple[Floats, Floats, Floats]:
        """`Design.site_sums`, with an equal share of the penalty at each site."""
        value, gradient, hessian = self.design.site_sums(jets, counts, curvature)
        if self.penalty is None:
            return value, gradient, hessian
        share, local = self.penalty / self.design.sites, beta[self.design.index]
        return value - local**2 @ share / 2, gradient - share * local, hessian - np.diag(share)

    def log_frechet(self, beta: Floats, maxima: Floats) -> Floats:
        """x = log z of the maxima: NaN at gaps, and infinite outside the support."""
        return self._log_rates(beta, maxima, slopes=False)[0]

    def log_frechet_slopes(self, beta: Floats, maxima: Floats) -> Floats:
        """The gradient of x in local coefficients; zero where x is not finite."""
        return self._log_rates(beta, maxima, slopes=True)[1]

    def _log_rates(self, beta: Floats, maxima: Floats, slopes: bool) -> tuple[Floats, Floats]:
        """−log of t averaged over a block's days, and over both ends of a rounded maximum."""
        design, data = self.design, self.data
        predictors, gev = design.linearised(beta)
        y = np.repeat(maxima, design.days, axis=0)
        shifts = (-data.step / 2, data.step / 2) if np.any(data.step) else (0.0,)
        jets = np.stack([log_t_jets(y + shift, *gev) for shift in shifts])
        with np.errstate(all="ignore"):
            if len(shifts) == design.days == 1:
                x, jets = -jets[0, ..., VALUE], jets[0]
            else:
                weight = data.exposure / np.repeat(design.by_block(data.exposure), design.days, 0)
                rates = np.where(weight == 0, 0.0, weight * np.exp(jets[..., VALUE])) / len(shifts)
                total = design.by_block(rates.sum(0))
                share = rates / np.repeat(total, design.days, axis=0)
                x, jets = -np.log(total), (share[..., None] * jets).sum(0)
        if not slopes:
            return x, np.zeros(0)
        inside = np.where(np.isfinite(jets).all(-1, keepdims=True), -jets, 0.0)
        return x, design.cell_gradients(design.link.pulled_back(inside, predictors, gev))

    def gev_tensors(self, beta: Tensor) -> tuple[Tensor, ...]:
        """`gev` for a flat tensor."""
        design = self.design
        own = design.sites * design.per_site
        parts = [beta[:own].reshape((design.sites, design.per_site))] if own else []
        if design.size > own:
            parts.append(pt.broadcast_to(beta[own:], (design.sites, design.size - own)))
        return design.gev_at(pt.concatenate(parts, axis=1), design.columns, pt)

    def expression(self, beta: Tensor) -> Tensor:
        """The log-likelihood (4.1) of a flat tensor of coefficients."""
        return FusedLoglik(self.value_and_gradient, self.graph)(beta)[0]

    def value_and_gradient(self, beta: Floats, softened: bool = False) -> tuple[float, Floats]:
        value, gradient, _ = self.sums(beta, self.jets(beta, softened=softened), curvature=False)
        return value.sum(), self.design.flatten(gradient)

    def graph(self, beta: Tensor) -> Tensor:
        """`expression` in plain PyTensor."""
        gev = (pt.broadcast_to(v, self.data.shape) for v in self.gev_tensors(beta))
        if self.penalty is None:
            return self._process.graph(*gev)
        return (
            self._process.graph(*gev) - (self.penalty * beta[self.design.index[0]] ** 2).sum() / 2
        )

    def pack(self, named: Mapping[str, Value]) -> Tensor:
        """Named tensors as a flat inner one. A scalar given for a site term serves every site."""
        design = self.design
        tensors = [pt.as_tensor(named[name]).astype("float64") for name in design.names]
        own = [pt.broadcast_to(t, (design.sites,)) for t in tensors[: design.per_site]]
        parts = [pt.stack(own, axis=1).ravel()] if own else []
        parts += [t.reshape((1,)) for t in tensors[design.per_site :]]
        return design.inner(pt.concatenate(parts), pt)
