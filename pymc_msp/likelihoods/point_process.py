"""The independence log-likelihood of daily exceedances (4.1).

A cell is one site in one block. It adds −e·t(u) + Σ[−log σ + (1 + ξ) log t(y)], where u is its
threshold, e its observed share of days, and the sum runs over its exceedances y.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import stats
from scipy.special import roots_laguerre

from ..data.thresholds import Exceedances
from .fused import FusedLoglik
from .gev import JET_SIZE, flat, from_frechet, log_t_graph, log_t_jet
from .jit import kernel


@kernel
def _cell_jets(
    mu: np.ndarray,
    sigma: np.ndarray,
    xi: np.ndarray,
    level: np.ndarray,
    exposure: np.ndarray,
    ends: np.ndarray,
    values: np.ndarray,
) -> np.ndarray:
    out = np.zeros((mu.size, JET_SIZE))
    for c in range(mu.size):
        start = ends[c - 1] if c else 0
        count = ends[c] - start
        if exposure[c] == 0 and count == 0:
            continue
        m, s, x = mu[c], sigma[c], xi[c]
        for i in range(start, ends[c]):
            jet = log_t_jet(values[i], m, s, x)
            for k in range(JET_SIZE):
                out[c, k] += jet[k]
        log_t, d_mu, d_sigma, d_xi = out[c, 0], out[c, 1], out[c, 2], out[c, 3]
        for k in range(JET_SIZE):
            out[c, k] *= 1.0 + x
        out[c, 0] -= count * math.log(s)
        out[c, 2] -= count / s
        out[c, 3] += log_t
        out[c, 6] += d_mu
        out[c, 7] += count / (s * s)
        out[c, 8] += d_sigma
        out[c, 9] += 2.0 * d_xi
        if exposure[c] > 0:
            jet = log_t_jet(level[c], m, s, x)
            rate = exposure[c] * math.exp(jet[0])
            out[c, 0] -= rate
            k = 4
            for i in range(1, 4):
                out[c, i] -= rate * jet[i]
                for j in range(i, 4):
                    out[c, k] -= rate * (jet[k] + jet[i] * jet[j])
                    k += 1
        if not (s > 0 and math.isfinite(out[c, 0] + log_t + out[c, 9])):
            for k in range(JET_SIZE):
                out[c, k] = 0.0
            out[c, 0] = -math.inf
    return out


@dataclass(frozen=True)
class PointProcess:
    """The log-likelihood of given exceedances, as a function of (block, site) arrays μ, σ, ξ."""

    data: Exceedances

    def jets(self, mu: Any, sigma: Any, xi: Any) -> np.ndarray:
        """Each cell's value, gradient and Hessian: shape (block, site, `JET_SIZE`)."""
        data = self.data
        cells = flat(mu, sigma, xi, data.level, data.exposure)
        return _cell_jets(*cells, np.cumsum(data.count), data.values).reshape(*data.shape, -1)

    def expected_jets(self, mu: np.ndarray, sigma: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """The mean of `jets` over data drawn at these parameters, by quadrature; needs ξ > −½.

        On the scale e·t, a cell's points are a Poisson process of unit rate.
        """
        data = self.data
        seen = (data.exposure > 0).ravel()
        *gev, level, exposure = (a[seen] for a in flat(mu, sigma, xi, data.level, data.exposure))
        zeros, one_each = np.zeros(len(level)), np.arange(1, len(level) + 1)

        def point(y: np.ndarray) -> np.ndarray:
            return _cell_jets(*gev, y, zeros, one_each, y)

        def void(u: np.ndarray) -> np.ndarray:
            return _cell_jets(*gev, u, exposure, 0 * one_each, u)

        if data.largest:
            total = np.zeros((len(level), JET_SIZE))
            step = 0.3
            for rate in np.exp(np.arange(-25, np.log(3 * data.largest + 30), step)):
                y = from_frechet(exposure / rate, *gev)
                total += step * rate * stats.poisson.cdf(data.largest - 1, rate) * point(y)
                total += step * rate * stats.gamma.pdf(rate, data.largest) * void(y)
        else:
            total = void(level)
            mean_count = np.maximum(-total[:, :1], 1e-12)
            for node, weight in zip(*roots_laguerre(12), strict=True):
                y = from_frechet(exposure * np.exp(node) / mean_count[:, 0], *gev)
                total += weight * mean_count * point(y)
        out = np.zeros((seen.size, JET_SIZE))
        out[seen] = total
        return out.reshape(*data.shape, -1)

    def expression(self, mu: Any, sigma: Any, xi: Any) -> Any:
        """The total as a PyTensor scalar, from anything that broadcasts to (block, site)."""
        full = [pt.broadcast_to(pt.as_tensor(x), self.data.shape) for x in (mu, sigma, xi)]
        return FusedLoglik(self._value_and_gradient, self.graph)(*full)[0]

    def _value_and_gradient(self, mu: Any, sigma: Any, xi: Any) -> tuple[Any, ...]:
        jets = self.jets(mu, sigma, xi)
        return jets[..., 0].sum(), jets[..., 1], jets[..., 2], jets[..., 3]

    def graph(self, mu: Any, sigma: Any, xi: Any) -> Any:
        """The total in plain PyTensor, from (block, site) tensors."""
        data = self.data
        mu, sigma, xi = mu.ravel(), sigma.ravel(), xi.ravel()
        at = np.repeat(np.arange(data.count.size), data.count.ravel())
        log_t, inside = log_t_graph(data.values, mu[at], sigma[at], xi[at])
        points = (1 + xi[at]) * log_t - pt.log(pt.switch(inside, sigma[at], 1.0))

        seen = np.flatnonzero(data.exposure)
        level = data.level.ravel()[seen]
        log_rate, reachable = log_t_graph(level, mu[seen], sigma[seen], xi[seen])
        rate = pt.switch(reachable, data.exposure.ravel()[seen] * pt.exp(log_rate), 0.0)
        # A threshold above the upper end point is possible: nothing exceeds it.
        allowed = reachable | ((mu[seen] < level) & (sigma[seen] > 0))
        return pt.switch(inside.all() & allowed.all(), points.sum() - rate.sum(), -np.inf)
