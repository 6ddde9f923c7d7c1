"""The log-likelihood of maxima that are known only by their bounds (Stedinger and Cohn 1986).

Each adds log[G(upper) − G(lower) + a], where G = exp(−t) is the GEV. If zero lies between the
bounds, a is the odds that a block is zero; otherwise it is 0.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from ..arrays import Floats, Integers, Tensor
from ..data.exceedances import Intervals
from ..jit import inlined, kernel
from .gev import JET_HESSIAN, JET_SIZE, MU, VALUE, flat, log_t_graph, log_t_jet, softened_log_t

# Beyond this rate G is zero to the last digit, and products of it are still finite.
_LOG_MOST_RATE = 200.0


@inlined
def _at_bound(
    jet: np.ndarray, y: float, mu: float, sigma: float, xi: float, softened: bool
) -> float:
    """t(y), with the jet of its log left in `jet`."""
    jet[:] = 0.0
    if math.isinf(y):
        return 0.0 if y > 0 else math.inf
    if softened:
        jet[0], jet[1], jet[2], jet[3] = softened_log_t(y, mu, sigma, xi)
    else:
        found = log_t_jet(y, mu, sigma, xi)
        for k in range(JET_SIZE):
            jet[k] = found[k]
    return math.inf if jet[VALUE] > _LOG_MOST_RATE else math.exp(jet[VALUE])


@inlined
def _add_bound(out: np.ndarray, jet: np.ndarray, rate: float, weight: float) -> None:
    """Add `weight` times the derivatives of G at a bound, over G."""
    if weight == 0 or rate == 0:
        return
    for i in range(3):
        out[MU + i] -= weight * rate * jet[MU + i]
        for j in range(i, 3):
            k = JET_HESSIAN[i, j]
            out[k] -= weight * rate * (jet[k] + (1.0 - rate) * jet[MU + i] * jet[MU + j])


@kernel
def _interval_jets(
    mu: np.ndarray,
    sigma: np.ndarray,
    xi: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    odds: np.ndarray,
    softened: bool,
) -> np.ndarray:
    jets, low, high = np.zeros((mu.size, JET_SIZE)), np.empty(JET_SIZE), np.empty(JET_SIZE)
    for c in range(mu.size):
        out = jets[c]
        t_low = _at_bound(low, lower[c], mu[c], sigma[c], xi[c], softened)
        t_high = _at_bound(high, upper[c], mu[c], sigma[c], xi[c], softened)
        value = -t_high + math.log(-math.expm1(t_high - t_low)) if t_low > t_high else -math.inf
        if odds[c] > 0:
            value = math.log(math.exp(value) + odds[c])
        if not (sigma[c] > 0 and math.isfinite(value)):
            out[VALUE] = -math.inf
            continue
        out[VALUE] = value
        _add_bound(out, high, t_high, math.exp(-t_high - value))
        _add_bound(out, low, t_low, -math.exp(-t_low - value))
        for i in range(3):
            for j in range(i, 3):
                out[JET_HESSIAN[i, j]] -= out[MU + i] * out[MU + j]
    return jets


@dataclass(frozen=True)
class IntervalLikelihood:
    """As a function of (block, site) arrays μ, σ and ξ. Jets are those of `cells` alone."""

    data: Intervals

    @cached_property
    def cells(self) -> tuple[Integers, ...]:
        return np.nonzero(self.data.known)

    @cached_property
    def _records(self) -> list[Floats]:
        return flat(*(a[self.cells] for a in (self.data.lower, self.data.upper, self.data.odds)))

    def jets(self, mu: Floats, sigma: Floats, xi: Floats, softened: bool = False) -> Floats:
        gev = flat(*(a[self.cells] for a in (mu, sigma, xi)))
        return _interval_jets(*gev, *self._records, softened)

    def expected_jets(self, mu: Floats, sigma: Floats, xi: Floats) -> Floats:
        """The mean of `jets` over whether each maximum lies below, between or above its bounds."""
        gev, (lower, upper, _) = flat(*(a[self.cells] for a in (mu, sigma, xi))), self._records
        total, far = np.zeros((len(lower), JET_SIZE)), np.full(len(lower), np.inf)
        for ends in (-far, lower), (lower, upper), (upper, far):
            jets = _interval_jets(*gev, *ends, np.zeros(len(far)), False)
            possible = np.isfinite(jets[:, VALUE])
            total[possible] += np.exp(jets[possible, :1]) * jets[possible]
        return total / (1 + self.data.zero_odds[self.cells[1], None])

    def graph(self, mu: Tensor, sigma: Tensor, xi: Tensor) -> Tensor:
        """The total in plain PyTensor."""
        (lower, upper, odds), gev = self._records, [a[self.cells] for a in (mu, sigma, xi)]

        def below(y: Floats) -> Tensor:
            log_t, inside = log_t_graph(np.where(np.isinf(y), 0, y), *gev)
            return pt.switch(inside & np.isfinite(y), pt.exp(-pt.exp(log_t)), pt.gt(y, gev[0]))

        chance = below(upper) - below(lower) + odds
        possible = (chance > 0) & (gev[1] > 0)
        return pt.switch(possible.all(), pt.log(pt.switch(possible, chance, 1.0)).sum(), -np.inf)
