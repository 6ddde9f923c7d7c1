"""The independence log-likelihood of daily exceedances (4.1).

A cell is one site in one block. It adds −e·t(u) + Σ[−log σ + (1 + ξ) log t(y)], where u is its
threshold, e its observed share of days, and the sum runs over its exceedances y. A value
that was rounded to a step h adds log[(t(y − h/2) − t(y + h/2))/h] instead. A cell of the
history adds the term in `intervals`.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from scipy import stats
from scipy.special import roots_laguerre

from ..arrays import Array, Floats, Tensor, Value
from ..data.exceedances import Exceedances
from ..jit import inlined, kernel
from .fused import FusedLoglik
from .gev import (
    JET_HESSIAN,
    JET_SIZE,
    MU,
    MU_XI,
    SIGMA,
    SIGMA_SIGMA,
    SIGMA_XI,
    VALUE,
    XI,
    XI_XI,
    flat,
    from_frechet,
    log_t_graph,
    log_t_jet,
    softened_log_t,
)
from .intervals import IntervalLikelihood


@inlined
def _add_exact(out: np.ndarray, values: np.ndarray, mu: float, sigma: float, xi: float) -> None:
    for y in values:
        jet = log_t_jet(y, mu, sigma, xi)
        for k in range(JET_SIZE):
            out[k] += jet[k]
    log_t, d_mu, d_sigma, d_xi = out[VALUE], out[MU], out[SIGMA], out[XI]
    for k in range(JET_SIZE):
        out[k] *= 1.0 + xi
    count = len(values)
    out[VALUE] -= count * math.log(sigma)
    out[SIGMA] -= count / sigma
    out[XI] += log_t
    out[MU_XI] += d_mu
    out[SIGMA_SIGMA] += count / (sigma * sigma)
    out[SIGMA_XI] += d_sigma
    out[XI_XI] += 2.0 * d_xi


@inlined
def _add_rounded(
    out: np.ndarray, values: np.ndarray, step: float, mu: float, sigma: float, xi: float
) -> None:
    for y in values:
        low, high = log_t_jet(y - step / 2, mu, sigma, xi), log_t_jet(y + step / 2, mu, sigma, xi)
        of_low = -1.0 / math.expm1(high[VALUE] - low[VALUE])
        of_high = of_low - 1.0
        out[VALUE] += low[VALUE] - math.log(of_low * step)
        for k in range(MU, JET_SIZE):
            out[k] += of_low * low[k] - of_high * high[k]
        for i in range(3):
            for j in range(i, 3):
                apart = (low[MU + i] - high[MU + i]) * (low[MU + j] - high[MU + j])
                out[JET_HESSIAN[i, j]] -= of_low * of_high * apart


@kernel
def _cell_jets(
    mu: np.ndarray,
    sigma: np.ndarray,
    xi: np.ndarray,
    level: np.ndarray,
    exposure: np.ndarray,
    step: np.ndarray,
    ends: np.ndarray,
    values: np.ndarray,
) -> np.ndarray:
    jets = np.zeros((mu.size, JET_SIZE))
    for c in range(mu.size):
        start = ends[c - 1] if c else 0
        if exposure[c] == 0 and start == ends[c]:
            continue
        out, m, s, x = jets[c], mu[c], sigma[c], xi[c]
        if step[c] > 0:
            _add_rounded(out, values[start : ends[c]], step[c], m, s, x)
        else:
            _add_exact(out, values[start : ends[c]], m, s, x)
        if exposure[c] > 0:
            jet = log_t_jet(level[c], m, s, x)
            rate = exposure[c] * math.exp(jet[VALUE])
            out[VALUE] -= rate
            for i in range(3):
                out[MU + i] -= rate * jet[MU + i]
                for j in range(i, 3):
                    k = JET_HESSIAN[i, j]
                    out[k] -= rate * (jet[k] + jet[MU + i] * jet[MU + j])
        if not (s > 0 and math.isfinite(out[VALUE] + out[XI] + out[XI_XI])):
            for k in range(JET_SIZE):
                out[k] = 0.0
            out[VALUE] = -math.inf
    return jets


@kernel
def _softened_jets(
    mu: np.ndarray,
    sigma: np.ndarray,
    xi: np.ndarray,
    level: np.ndarray,
    exposure: np.ndarray,
    step: np.ndarray,
    ends: np.ndarray,
    values: np.ndarray,
) -> np.ndarray:
    """`_cell_jets` with `softened_log_t`, and without the Hessian."""
    jets = np.zeros((mu.size, JET_SIZE))
    for c in range(mu.size):
        if exposure[c] == 0:
            continue
        start, m, s, x = ends[c - 1] if c else 0, mu[c], sigma[c], xi[c]
        value = d_mu = d_sigma = d_xi = 0.0
        for y in values[start : ends[c]]:
            low = softened_log_t(y - step[c] / 2, m, s, x)
            high, of_low = low, 1.0
            if step[c] > 0:
                high = softened_log_t(y + step[c] / 2, m, s, x)
                of_low = -1.0 / math.expm1(high[VALUE] - low[VALUE])
                value -= math.log(of_low * step[c])
            value += low[VALUE]
            d_mu += high[MU] + of_low * (low[MU] - high[MU])
            d_sigma += high[SIGMA] + of_low * (low[SIGMA] - high[SIGMA])
            d_xi += high[XI] + of_low * (low[XI] - high[XI])
        if step[c] == 0:
            count = ends[c] - start
            d_mu, d_sigma = (1.0 + x) * d_mu, (1.0 + x) * d_sigma - count / s
            d_xi, value = (1.0 + x) * d_xi + value, (1.0 + x) * value - count * math.log(s)
        jet = softened_log_t(level[c], m, s, x)
        rate = exposure[c] * math.exp(jet[VALUE])
        jets[c, VALUE] = value - rate if s > 0 else -math.inf
        jets[c, MU] = d_mu - rate * jet[MU]
        jets[c, SIGMA] = d_sigma - rate * jet[SIGMA]
        jets[c, XI] = d_xi - rate * jet[XI]
    return jets


def _filled(shape: tuple[int, ...], *arrays: Value) -> list[Floats]:
    return [np.asarray(a) if np.shape(a) == shape else np.broadcast_to(a, shape) for a in arrays]


@dataclass(frozen=True)
class PointProcess:
    """The log-likelihood of given exceedances, as a function of (block, site) arrays μ, σ, ξ."""

    data: Exceedances

    @cached_property
    def _records(self) -> tuple[np.ndarray, ...]:
        data = self.data
        return *flat(data.level, data.exposure, data.step), np.cumsum(data.count), data.values

    @cached_property
    def _history(self) -> IntervalLikelihood | None:
        return IntervalLikelihood(self.data.history) if self.data.history else None

    def jets(self, mu: Value, sigma: Value, xi: Value, softened: bool = False) -> Floats:
        """Each cell's value, gradient and Hessian: shape (block, site, `JET_SIZE`).

        `softened` is for samplers: there is no cliff at the end of the support, and no Hessian.
        """
        shape = self.data.shape
        mu, sigma, xi = _filled(shape, mu, sigma, xi)
        gev = (np.array(a, float, order="C").ravel() for a in (mu, sigma, xi))
        jets = (_softened_jets if softened else _cell_jets)(*gev, *self._records)
        jets = jets.reshape(*shape, -1)
        if old := self._history:
            jets[old.cells] = old.jets(mu, sigma, xi, softened)
        return jets

    def expected_jets(self, mu: np.ndarray, sigma: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """The mean of `jets` over data drawn at these parameters, by quadrature; needs ξ > −½.

        On the scale e·t, a cell's points are a Poisson process of unit rate.
        """
        data = self.data
        seen = (data.exposure > 0).ravel()
        *gev, level, exposure = (a[seen] for a in flat(mu, sigma, xi, data.level, data.exposure))
        zeros, one_each = np.zeros(len(level)), np.arange(1, len(level) + 1)

        def point(y: np.ndarray) -> np.ndarray:
            return _cell_jets(*gev, y, zeros, zeros, one_each, y)

        def void(u: np.ndarray) -> np.ndarray:
            return _cell_jets(*gev, u, exposure, zeros, 0 * one_each, u)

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
        out = out.reshape(*data.shape, -1)
        if old := self._history:
            out[old.cells] = old.expected_jets(*_filled(data.shape, mu, sigma, xi))
        return out

    def expression(self, mu: Value, sigma: Value, xi: Value) -> Tensor:
        """The total as a PyTensor scalar, from anything that broadcasts to (block, site)."""
        full = [pt.broadcast_to(pt.as_tensor(x), self.data.shape) for x in (mu, sigma, xi)]
        return FusedLoglik(self._value_and_gradient, self.graph)(*full)[0]

    def _value_and_gradient(self, mu: Floats, sigma: Floats, xi: Floats) -> tuple[Array, ...]:
        jets = self.jets(mu, sigma, xi)
        return jets[..., VALUE].sum(), jets[..., MU], jets[..., SIGMA], jets[..., XI]

    def graph(self, mu: Tensor, sigma: Tensor, xi: Tensor) -> Tensor:
        """The total in plain PyTensor, from (block, site) tensors."""
        data = self.data
        old = self._history.graph(mu, sigma, xi) if self._history else 0.0
        mu, sigma, xi = mu.ravel(), sigma.ravel(), xi.ravel()
        at = np.repeat(np.arange(data.count.size), data.count.ravel())
        step = np.broadcast_to(data.step, data.shape).ravel()[at]
        log_t, inside = log_t_graph(data.values - step / 2, mu[at], sigma[at], xi[at])
        points = (1 + xi[at]) * log_t - pt.log(pt.switch(inside, sigma[at], 1.0))
        if step.any():
            upper, below_end = log_t_graph(data.values + step / 2, mu[at], sigma[at], xi[at])
            ratio = pt.switch(below_end & (step > 0), pt.exp(upper - log_t), 0.0)
            rounded = log_t + pt.log1p(-ratio) - np.log(np.where(step > 0, step, 1))
            points = pt.switch(step > 0, rounded, points)

        seen = np.flatnonzero(data.exposure)
        level = data.level.ravel()[seen]
        log_rate, reachable = log_t_graph(level, mu[seen], sigma[seen], xi[seen])
        rate = pt.switch(reachable, data.exposure.ravel()[seen] * pt.exp(log_rate), 0.0)
        # A threshold above the upper end point is possible: nothing exceeds it.
        allowed = reachable | ((mu[seen] < level) & (sigma[seen] > 0))
        return pt.switch(inside.all() & allowed.all(), points.sum() - rate.sum() + old, -np.inf)
