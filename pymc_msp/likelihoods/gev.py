"""The generalised extreme-value distribution (3.1), through t(y) = (1 + ξ(y − μ)/σ)^(−1/ξ).

The distribution function is exp(−t), and 1/t is unit Fréchet. ξ > 0 is a heavy tail.
"""

import math

import numpy as np
import pytensor.tensor as pt
from scipy.special import exprel

from ..arrays import Floats, Tensor, Value
from ..jit import inlined, kernel
from .vector_math import log, polynomial

# Below this |w|, g(w) = log1p(w)/w and its derivatives come from the series: the closed form
# of g'' loses a factor 1/w² of its accuracy.
_SERIES_BELOW = 0.03
# At ξ = −0.3, a value this near the end point has a return period of 2,000 years.
_SOFT_EDGE = 0.1
_G = tuple((-1.0) ** k / (k + 1) for k in range(13))
_G1 = tuple(k * c for k, c in enumerate(_G))[1:]
_G2 = tuple(k * c for k, c in enumerate(_G1))[1:]

#: A jet lists a value, its gradient in (μ, σ, ξ), then the upper triangle of its Hessian.
VALUE, MU, SIGMA, XI, MU_MU, MU_SIGMA, MU_XI, SIGMA_SIGMA, SIGMA_XI, XI_XI = range(JET_SIZE := 10)
#: Where the derivatives stand. A jet in a fourth predictor, the scaling, has five more slots.
JET_GRADIENT = np.array([MU, SIGMA, XI, 10])
JET_HESSIAN = np.array(
    [
        [MU_MU, MU_SIGMA, MU_XI, 11],
        [MU_SIGMA, SIGMA_SIGMA, SIGMA_XI, 12],
        [MU_XI, SIGMA_XI, XI_XI, 13],
        [11, 12, 13, 14],
    ]
)


@inlined
def log_t_jet(y: float, mu: float, sigma: float, xi: float) -> tuple[float, ...]:
    """The jet of log t(y). The value is +inf below the support and −inf above it."""
    per_sigma = 1.0 / sigma
    z = (y - mu) * per_sigma
    w = xi * z
    if not w > -1.0:
        return (-math.inf if z > 0 else math.inf, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    r = 1.0 / (1.0 + w)
    if abs(w) < _SERIES_BELOW:
        g, g1, g2 = polynomial(w, _G), polynomial(w, _G1), polynomial(w, _G2)
    else:
        per_w = 1.0 / w
        g = math.log(1.0 + w) * per_w
        g1 = (r - g) * per_w
        g2 = (-r * r - 2.0 * g1) * per_w
    d_mu = r * per_sigma
    return (
        -z * g,
        d_mu,
        z * d_mu,
        -z * z * g1,
        xi * d_mu * d_mu,
        -d_mu * d_mu,
        -z * r * d_mu,
        -z * (2.0 + w) * d_mu * d_mu,
        -z * z * r * d_mu,
        -z * z * z * g2,
    )


@inlined
def softened_log_t(y: float, mu: float, sigma: float, xi: float) -> tuple[float, ...]:
    """log t(y) and its gradient, continued smoothly past the ends of the support.

    Below `_SOFT_EDGE`, log(1 + w) is replaced by its Taylor polynomial of second order.
    """
    z = (y - mu) / sigma
    w = xi * z
    if abs(w) < _SERIES_BELOW:
        r, log_t, d_xi = 1.0 / (1.0 + w), -z * polynomial(w, _G), -z * z * polynomial(w, _G1)
    else:
        edge = max(1.0 + w, _SOFT_EDGE)
        past = (1.0 + w) / edge - 1.0
        r = (1.0 - past) / edge
        log_t = -(log(edge) + past - 0.5 * past * past) / xi
        d_xi = -(log_t + z * r) / xi
    return log_t, r / sigma, z * r / sigma, d_xi


@kernel
def _log_t_jets(y: np.ndarray, mu: np.ndarray, sigma: np.ndarray, xi: np.ndarray) -> np.ndarray:
    out = np.empty((y.size, JET_SIZE))
    for i in range(y.size):
        jet = log_t_jet(y[i], mu[i], sigma[i], xi[i])
        for k in range(JET_SIZE):
            out[i, k] = jet[k] if sigma[i] > 0 and y[i] == y[i] and xi[i] == xi[i] else math.nan
    return out


def flat(*arrays: Value) -> list[np.ndarray]:
    """Broadcast to fresh one-dimensional doubles: the one signature that kernels compile for."""
    return [np.array(a, dtype=np.float64, order="C").ravel() for a in np.broadcast_arrays(*arrays)]


def log_t_jets(y: Value, mu: Value, sigma: Value, xi: Value) -> np.ndarray:
    """Jets of log t along a new last axis; NaN where `y` is missing or σ is not positive."""
    shape = np.broadcast(y, mu, sigma, xi).shape
    return _log_t_jets(*flat(y, mu, sigma, xi)).reshape(*shape, JET_SIZE)


def log_frechet(y: Value, mu: Value, sigma: Value, xi: Value) -> np.ndarray:
    """−log t(y): NaN at a gap, −inf below the support and +inf above it."""
    return -log_t_jets(y, mu, sigma, xi)[..., VALUE]


def rates_of(y: Value, mu: Value, sigma: Value, xi: Value) -> np.ndarray:
    """t(y), the mean number of a block's values above y: infinite below the support."""
    with np.errstate(over="ignore"):
        return np.exp(-log_frechet(y, mu, sigma, xi))


def from_frechet(z: Value, mu: Value, sigma: Value, xi: Value) -> Floats:
    """The value whose unit Fréchet transform is `z`."""
    log_z = np.log(z)
    return mu + sigma * log_z * exprel(xi * log_z)


def frechet_level(period: float | Floats) -> Floats:
    """The unit Fréchet value exceeded once in `period` blocks."""
    return -1 / np.log1p(-1 / period)


def log_t_graph(y: Value, mu: Value, sigma: Value, xi: Value) -> tuple[Tensor, Tensor]:
    """log t(y) in plain PyTensor, and whether y is in the support. It is finite either way."""
    z = (y - mu) / pt.switch(sigma > 0, sigma, 1.0)
    inside = (xi * z > -1) & (sigma > 0)
    w = pt.switch(inside, xi * z, 0.0)
    # With log1p the closed form holds closer to zero, and a shorter series keeps the graph small.
    near = pt.abs(w) < 0.004
    small, large = pt.switch(near, w, 0.0), pt.switch(near, 1.0, w)
    series = np.float64(_G[6])
    for coefficient in _G[5::-1]:
        series = series * small + np.float64(coefficient)
    return -pt.switch(inside, z, 0.0) * pt.switch(near, series, pt.log1p(large) / large), inside
