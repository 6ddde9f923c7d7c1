"""From the linear predictors to μ, σ and ξ, and derivatives the other way."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Backend, Flags, Floats
from ..likelihoods.gev import JET_GRADIENT, JET_HESSIAN, JET_SIZE, MU, SIGMA, VALUE
from . import chain_rule

#: The predictors, in order.
LOCATION, SCALE, SHAPE, SCALING = range(4)


@dataclass(frozen=True)
class Parametrisation:
    """μ and σ have links. If `scaled`, both are multiplied by exp(a fourth predictor)."""

    sigma_link: str
    scaled: bool
    mu_link: str = "identity"
    sign: int = 1  # minima are negated, so on a log link their μ is −exp(predictor)
    shape: float = 0.0  # added to ξ's predictor

    @property
    def predictors(self) -> int:
        return 4 if self.scaled else 3

    def gev(self, xp: Backend, predictors: Sequence[Array], unobserved: Flags) -> tuple[Array, ...]:
        mu, linked = predictors[LOCATION], predictors[SCALE]
        if self.mu_link == "log":
            mu = self.sign * xp.exp(mu)
        # An invalid block has no columns, but needs a harmless σ.
        sigma = xp.exp(linked) if self.sigma_link == "log" else xp.where(unobserved, 1.0, linked)
        if self.scaled:
            growth = xp.exp(predictors[SCALING])
            mu, sigma = mu * growth, sigma * growth
        return mu, sigma, predictors[SHAPE] + np.float64(self.shape)

    def pulled_back(self, jets: Floats, predictors: Floats, gev: Sequence[Floats]) -> Floats:
        """Jets in (μ, σ, ξ) as jets in the predictors. `jets` may be overwritten."""
        mu, sigma, _ = gev
        if not self.scaled:
            return self._through_links(jets, mu, sigma)
        # First to the unscaled μ and σ, of which the scaling is a common factor.
        growth = np.exp(predictors[SCALING])
        out = np.zeros((*jets.shape[:-1], JET_HESSIAN.max() + 1))
        out[..., VALUE] = jets[..., VALUE]
        factors = growth, growth, 1.0
        for i in range(3):
            out[..., JET_GRADIENT[i]] = factors[i] * jets[..., JET_GRADIENT[i]]
            for j in range(i, 3):
                out[..., JET_HESSIAN[i, j]] = factors[i] * factors[j] * jets[..., JET_HESSIAN[i, j]]
        mu, sigma = mu / growth, sigma / growth
        out[..., JET_GRADIENT[SCALING]] = mu * out[..., MU] + sigma * out[..., SIGMA]
        for i in range(4):
            across = (
                mu * out[..., JET_HESSIAN[i, LOCATION]] + sigma * out[..., JET_HESSIAN[i, SCALE]]
            )
            own = out[..., JET_GRADIENT[i]] if i in (LOCATION, SCALE) else 0.0
            out[..., JET_SIZE + 1 + i] = across + own
        return self._through_links(out, mu, sigma)

    def _through_links(self, jets: Floats, mu: Floats, sigma: Floats) -> Floats:
        for target, link, value in ((LOCATION, self.mu_link, mu), (SCALE, self.sigma_link, sigma)):
            if link == "log":
                chain_rule.through_log_link(jets, value, target, self.predictors)
        return jets
