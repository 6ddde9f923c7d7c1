"""The coordinates in which NUTS sees a pooled term.

Given its hyperparameters, the prior times the likelihood's normal approximation N(centre, noise)
is normal, and z is the term standardised by that law. So there is no funnel, whether the data or
the prior dominate. Any approximation gives the same posterior; a good one makes it quick.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack
from scipy.spatial.distance import squareform

from ..arrays import Floats
from ..matrices import inverse
from ..priors.field import SiteField
from ..priors.hierarchical import spatial_correlation

_STEP = 1e-7
_RATIOS = np.array([[1.0], [1 + _STEP]])


class Slopes(NamedTuple):
    z: Floats
    centre: Floats
    hyper: dict[str, float]


class Placed(NamedTuple):
    """θ; its log prior with the map's Jacobian; and the gradient of that plus w·θ, given w."""

    theta: Floats
    log_density: float
    slopes: Callable[[Floats], Slopes]


def _tilt_and_variance(hyper: Mapping[str, float]) -> tuple[float, float]:
    return hyper["sd"] * np.sin(hyper["angle"]), (hyper["sd"] * np.cos(hyper["angle"])) ** 2


def _polar(hyper: Mapping[str, float], by_tilt: float, by_variance: float) -> dict[str, float]:
    sd, sine, cosine = hyper["sd"], np.sin(hyper["angle"]), np.cos(hyper["angle"])
    by_scatter = 2 * sd * cosine * by_variance
    return {
        "sd": by_tilt * sine + by_scatter * cosine,
        "angle": sd * (by_tilt * cosine - by_scatter * sine),
    }


def _root_and_inverse(covariance: Floats) -> tuple[Floats, Floats]:
    """The lower Cholesky factor and its inverse; NaN unless the matrix is positive definite."""
    root, failed = lapack.dpotrf(covariance.T, lower=1)
    if failed:
        root = np.full_like(root, np.nan)
    return root, lapack.dtrtri(root, lower=1)[0]


class SpatialCoordinates:
    """With K the prior's covariance and V the noise, θ = centre − V·a + Cz.

    Here A = K + V, a = A⁻¹(centre − the prior's mean), and CCᵀ = V − VA⁻¹V.
    """

    def __init__(self, field: SiteField, noise: Floats) -> None:
        self.field, self.noise, self.size = field, noise, len(noise)
        self._certainty = inverse(noise)
        self._steady = noise + field.regression_covariance
        self._tilted = field.gain_sd**2 * np.outer(field.pattern, field.pattern)
        self._kind, self._distances = str(field.kind), squareform(field.distance)
        # Each entry's place among the pairs; the diagonal's is one past the last.
        self._pair_of = squareform(np.arange(len(self._distances)))
        np.fill_diagonal(self._pair_of, len(self._distances))
        self._lower_half = np.tri(self.size) - np.eye(self.size) / 2

    def place(self, z: Floats, centre: Floats, hyper: Mapping[str, float]) -> Placed:
        field, noise = self.field, self.noise
        tilt, variance = _tilt_and_variance(hyper)
        reaches = {"range": hyper["range"] * _RATIOS, "nugget": 0.0}
        smooth, longer = spatial_correlation(np, self._distances, self._kind, reaches)
        correlation = np.append((1 - hyper["nugget"]) * smooth, 1.0)[self._pair_of]
        unit = np.vdot(correlation, field.normaliser)
        scatter = correlation * field.sizes
        outer, whiten = _root_and_inverse(
            self._steady + variance / unit * scatter + tilt**2 * self._tilted
        )
        precision = whiten.T @ whiten
        gain = noise @ precision
        root, unroot = _root_and_inverse(noise - gain @ noise)
        gap = centre - field.columns @ field.guess - tilt * field.pattern
        a = precision @ gap
        moved = root @ z - noise @ a
        pull = self._certainty @ moved
        value = (moved @ pull - gap @ a - z @ z) / 2 - np.log(outer.diagonal()).sum()

        def slopes(by_theta: Floats) -> Slopes:
            w = by_theta + pull
            by_z, passed, seen = w @ root, w @ gain, unroot @ gain
            # A Cholesky factor moves by C times the lower half of C⁻¹·d(CCᵀ)·C⁻ᵀ.
            by_prior = seen.T @ (self._lower_half * by_z[:, None] * z) @ seen
            by_prior += (passed + a / 2)[:, None] * a - precision / 2
            by_variance = np.vdot(by_prior, scatter) / unit
            by_tilt = field.pattern @ (passed + a) + 2 * tilt * np.vdot(by_prior, self._tilted)
            by_correlation = by_prior * field.sizes - by_variance * field.normaliser
            by_pair = np.bincount(self._pair_of.ravel(), by_correlation.ravel())[:-1]
            by_range = by_pair @ (longer - smooth) / (_STEP * hyper["range"])
            by_hyper = _polar(hyper, by_tilt, by_variance) | {
                "range": variance / unit * (1 - hyper["nugget"]) * by_range,
                "nugget": -variance / unit * (by_pair @ smooth),
            }
            return Slopes(by_z - z, by_theta - passed - a, by_hyper)

        return Placed(centre + moved, value, slopes)


class PooledCoordinates:
    """The same for independent sites, where one basis makes both laws diagonal.

    That leaves no matrix to factorise. The gain is not integrated out: it is z's last entry.
    """

    def __init__(self, field: SiteField, noise: Floats) -> None:
        self.field, self.size = field, len(noise) + 1
        root = np.linalg.cholesky(noise)
        scaled, free = root / field.size[:, None], field.columns / field.size[:, None]
        basis = linalg.orth(free * field.width)
        off = scaled - basis @ (basis.T @ scaled)
        values, vectors = np.linalg.eigh(off.T @ off)
        self._bound = np.arange(len(noise)) >= len(field.labels)
        self._firmness = np.where(self._bound, values * np.trace(field.normaliser), 0.0)
        self._back = root @ vectors
        self._into = linalg.solve_triangular(root.T, vectors).T
        self._pattern = self._into @ field.pattern

    def place(self, z: Floats, centre: Floats, hyper: Mapping[str, float]) -> Placed:
        field, pattern, own = self.field, self._pattern, z[:-1]
        tilt, variance = _tilt_and_variance(hyper)
        total = self._firmness + variance
        shrink, spread = self._firmness / total, np.sqrt(variance / total)
        gap = self._into @ centre - tilt * pattern
        lean, weighted = tilt * field.gain_sd, shrink * pattern
        fit, strength = weighted @ gap, weighted @ pattern
        precision = 1 + lean**2 * strength
        score = lean * fit / precision + z[-1] / np.sqrt(precision)
        left = gap - lean * score * pattern
        moved = spread * own - shrink * left
        theta = centre + self._back @ moved
        slope = (field.least_squares @ theta - field.guess) / field.width
        squares = moved @ moved - shrink @ left**2 - own @ own - score**2 - slope @ slope
        value = (squares - np.log(precision) - np.log(total[self._bound]).sum()) / 2

        def slopes(by_theta: Floats) -> Slopes:
            by_theta = by_theta - (slope / field.width) @ field.least_squares
            w = by_theta @ self._back + moved
            by_left = -shrink * (w + left)
            along = by_left @ pattern
            by_score = -lean * along - score
            by_fit = by_score * lean / precision
            by_precision = -(by_score * (score + lean * fit / precision) + 1) / (2 * precision)
            by_lean = (
                by_score * fit / precision + 2 * lean * strength * by_precision - score * along
            )
            by_gap = by_left + by_fit * weighted
            by_shrink = pattern * (by_fit * gap + by_precision * lean**2 * pattern)
            by_shrink -= left * (w + left / 2) + w * own / (2 * spread)
            by_variance = -by_shrink @ (shrink / total) - (1 / total[self._bound]).sum() / 2
            return Slopes(
                np.append(w * spread - own, by_score / np.sqrt(precision)),
                by_theta + by_gap @ self._into,
                _polar(hyper, by_lean * field.gain_sd - by_gap @ pattern, by_variance),
            )

        return Placed(theta, value, slopes)
