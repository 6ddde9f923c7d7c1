"""`Pooled` and `Spatial` on one network: the definition that every sampler shares.

    θ = Xb + sd·(ρ·p + √(1 − ρ²)·e) + sd·ρ·u

p is the sites' size, and e is noise or a Gaussian process. Each has unit mean square about its
regression on X, so that sd is the SD of θ about that regression. ρ is the size correlation. u gives
b and sd the errors that they would have if all the scatter were e. See docs/posterior.md.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy import linalg, stats
from scipy.spatial.distance import cdist, squareform

from ..arrays import Array, Backend, Floats, Integers, Tensor
from ..errors import InputError
from ..likelihoods.fused import datum, double
from ..matrices import transposed
from ..models.formulas import INTERCEPT
from ..spatial.distances import Plane
from ..spatial.metrics import Metric, metric_for
from . import hyperpriors
from .hierarchical import (
    Pooled,
    Prior,
    Spatial,
    mean_columns,
    mean_name,
    spatial_correlation,
    user_variable,
)
from .hyperpriors import Hyperprior
from .whitening import WideNormal

#: Hyperparameters by their short names: numbers, or arrays of one shape.
Hyper = Mapping[str, Array]
TIED = "size_correlation"
_MATRIX_VALUES_AT_ONCE = 500_000


def batches(count: int, side: int) -> Iterator[slice]:
    """Slices of `count` square matrices, few enough to stay in the processor's cache."""
    step = max(_MATRIX_VALUES_AT_ONCE // side**2, 1)
    return (slice(start, start + step) for start in range(0, count, step))


@dataclass(frozen=True)
class Evidence:
    """What the data alone say of one site term."""

    centre: Floats
    variance: Floats
    size: Floats  # σ over its root mean square, for a term in the data's units; otherwise 1

    @property
    def spread(self) -> float:
        """The unit of the hyperpriors."""
        return max(float(self.centre.std()), float(np.sqrt(self.variance.mean())))

    def pattern(self, columns: Floats) -> Floats:
        """How the sites' sizes depart from their regression on the columns.

        A stormy winter throws all sites off together, the wettest most. True coefficients often
        follow that same pattern, and a prior with no room for it would mistake it for a known
        error, remove it, and report a biased regional mean with a small interval.
        """
        basis = linalg.orth(columns)
        left, freedom = self.size - basis @ (basis.T @ self.size), len(self.size) - basis.shape[1]
        if freedom < 2 or not np.ptp(self.size) or linalg.norm(left) < 1e-8:
            return np.zeros(len(left))
        return left * np.sqrt(freedom) / linalg.norm(left)


def _distances(name: str, prior: Spatial, sites: xr.Dataset, plane: Metric | None) -> Floats:
    if prior.distance is None:
        xy = (plane or Plane.around(sites)).project(sites)
        apart = cdist(xy, xy)
    else:
        metric = metric_for(sites, prior.distance)
        power = 1 if prior.correlation == "exponential" else 2
        metric.require_power(power, f"Spatial(correlation={prior.correlation!r})")
        apart = metric.between(sites, sites)
    if not apart.any():
        raise InputError(f"Spatial needs sites at different places; use Pooled for {name}.")
    return apart


@dataclass(frozen=True, eq=False)
class SiteField:
    """The prior of one site term."""

    name: str
    labels: tuple[str, ...]
    columns: Floats  # X
    guess: Floats  # b's prior mean
    width: Floats  # b's prior SD
    pattern: Floats  # p
    size: Floats  # multiplies e
    kind: str | None  # the correlation function
    distance: Floats
    fixed: dict[str, float]
    free: dict[str, Hyperprior]
    users: dict[str, Prior]  # the user's own priors, for some of `free`

    @classmethod
    def build(
        cls, name: str, prior: Pooled, data: Evidence, sites: xr.Dataset, plane: Metric | None
    ) -> "SiteField":
        named = mean_columns(prior.mean, sites)
        columns = np.reshape(list(named.values()), (len(named), len(data.centre))).T
        lengths = np.sqrt((columns**2).mean(0))
        if not lengths.all() or (named and np.linalg.matrix_rank(columns / lengths) < len(named)):
            raise InputError(f"The terms of {prior.mean!r}, the mean of {name}, are collinear.")
        guess = np.linalg.lstsq(columns / lengths, data.centre)[0] / lengths
        if INTERCEPT in named:
            guess = np.where([label == INTERCEPT for label in named], guess, 0.0)
        pattern = data.pattern(columns / lengths)
        defaults = {"sd": hyperpriors.HalfNormal(2 * data.spread), TIED: hyperpriors.Correlation()}
        asked = {"sd": prior.sd, TIED: prior.size_correlation if pattern.any() else 0.0}
        intercept = name.endswith(f"_{INTERCEPT}")
        if asked[TIED] is None and not intercept:
            # sd is the length of two parts. A half-normal would pull the part that follows size
            # towards zero, and a slope's regional mean with it. An intercept's is better known.
            defaults["sd"] = hyperpriors.Weibull(3, 3 * data.spread)
        kind, distance = None, np.zeros(0)
        if isinstance(prior, Spatial):
            kind, distance = prior.correlation, _distances(name, prior, sites, plane)
            typical = float(np.median(distance[distance > 0]))
            defaults |= {"range": hyperpriors.LogNormal(typical / 2), "nugget": hyperpriors.Share()}
            asked |= {"range": prior.range, "nugget": prior.nugget}
        fixed = {key: float(value) for key, value in asked.items() if isinstance(value, Real)}
        return cls(
            name=name,
            labels=tuple(named),
            columns=columns,
            guess=guess,
            width=(prior.mean_sd or 10 * data.spread) / lengths,
            pattern=pattern,
            # σ follows an intercept's own value, so scaling that by σ would inflate its SD.
            size=np.ones(len(columns)) if intercept else data.size,
            kind=kind,
            distance=distance,
            fixed=fixed,
            free={key: default for key, default in defaults.items() if key not in fixed},
            users={k: v for k, v in asked.items() if v is not None and k not in fixed},
        )

    def with_users_priors(self) -> "SiteField":
        """With the user's hyperpriors in `free`, where the defaults stood in for them."""
        given = {k: hyperpriors.Given(p, f"{self.name}_{k}") for k, p in self.users.items()}
        return replace(self, free=self.free | given, users={})

    def of_sites(self, sites: Integers) -> "SiteField":
        distance = self.distance[np.ix_(sites, sites)] if self.kind else self.distance
        columns, pattern, size = self.columns[sites], self.pattern[sites], self.size[sites]
        return replace(self, columns=columns, pattern=pattern, size=size, distance=distance)

    def hyper(self, scores: Floats) -> dict[str, Floats]:
        """Every hyperparameter, from the free ones' scores on the last axis."""
        fixed = {key: np.full(scores.shape[:-1], value) for key, value in self.fixed.items()}
        return fixed | {
            key: self.free[key].natural(scores[..., k]) for k, key in enumerate(self.free)
        }

    @cached_property
    def _basis(self) -> Floats:
        return linalg.orth(self.columns * self.width)

    @cached_property
    def _freedom(self) -> int:
        return len(self.size) - self._basis.shape[1]

    @cached_property
    def _pairs(self) -> tuple[Floats, Integers]:
        """Each distance once, and each entry's place among them. The first is the diagonal's."""
        apart = np.append(0.0, squareform(self.distance, checks=False))
        return apart, squareform(np.arange(1, len(apart)))

    @cached_property
    def _sizes(self) -> Floats:
        return np.outer(self.size, self.size)

    @cached_property
    def _mean_square(self) -> Floats:
        """Its inner product with a covariance is the expected mean square about the regression."""
        identity = np.eye(len(self.size))
        if not self._freedom:
            return identity / len(identity)
        return (identity - self._basis @ self._basis.T) / self._freedom

    @cached_property
    def _of_regression(self) -> Floats:
        """The covariance of Xb under b's prior. The trace of noise serves Cholesky at tiny SDs."""
        covariance = (self.columns * self.width**2) @ self.columns.T
        return covariance + 1e-12 * np.diag(covariance.diagonal())

    def departures(self, hyper: Hyper, xp: Backend = np) -> tuple[Array, Array]:
        """The mean and covariance of θ − Xb, given the hyperparameters."""
        values = {key: value[..., None, None] for key, value in hyper.items()}
        sd, tied, shape = values["sd"], values[TIED], np.eye(len(self.size))
        if self.kind:
            apart, pair_of = self._pairs
            between = spatial_correlation(xp, apart, self.kind, values)[..., 0, :]
            shape = xp.take(xp.where(np.arange(len(apart)) > 0, between, 1.0), pair_of, axis=-1)
        shape = shape * self._sizes if np.ptp(self.size) else shape
        variance = sd**2 / xp.tensordot(shape, self._mean_square, 2)[..., None, None]
        covariance = variance * (1 - tied**2) * shape
        if self.pattern.any():
            basis = self._basis
            covariance += basis @ (variance * tied**2 * (basis.T @ shape @ basis)) @ basis.T
            covariance += (
                (sd * tied) ** 2 / (2 * self._freedom) * self.pattern * self.pattern[:, None]
            )
        return (sd * tied)[..., 0] * self.pattern, covariance

    def law(self, hyper: Hyper, xp: Backend = np) -> tuple[Array, Array]:
        """θ's mean and covariance given the hyperparameters, with b integrated out."""
        tilt, covariance = self.departures(hyper, xp)
        covariance += self._of_regression
        return tilt + self.columns @ self.guess, covariance

    def reported(
        self, theta: Floats, hyper: Mapping[str, Floats], rng: np.random.Generator
    ) -> dict[str, Floats]:
        """The hyperparameters that go with draws of θ (draw, site), among them draws of b."""
        table, which = np.unique(np.column_stack(list(hyper.values())), axis=0, return_inverse=True)
        # In units of b's prior SD.
        columns = self.columns * self.width
        tilts, weighted = np.empty((len(table), len(columns))), []
        for rows in batches(len(table), len(self.size)):
            tilts[rows], covariance = self.departures(dict(zip(hyper, table[rows].T, strict=True)))
            weighted.append(transposed(np.linalg.solve(covariance, columns)))
        weights = np.concatenate(weighted)
        errors = np.linalg.inv(weights @ columns + np.eye(len(self.labels)))
        gaps = (theta - tilts[which] - self.columns @ self.guess)[..., None]
        noise = rng.standard_normal((len(theta), len(self.labels), 1))
        moved = (errors @ weights)[which] @ gaps + np.linalg.cholesky(errors)[which] @ noise
        slopes = self.guess + self.width * moved[..., 0]
        out = {mean_name(self.name, label): slopes[:, k] for k, label in enumerate(self.labels)}
        return out | {f"{self.name}_{key}": hyper[key] for key in self.free}

    def hyper_of(self, draws: Mapping[str, Floats], count: int) -> dict[str, Floats]:
        """Every hyperparameter, from `count` draws of the free ones under their full names."""
        fixed = {key: np.full(count, value) for key, value in self.fixed.items()}
        return fixed | {key: draws[f"{self.name}_{key}"].astype(float) for key in self.free}

    def log_priors(self, draws: Mapping[str, Floats]) -> dict[str, Floats]:
        """The densities of the hyperparameters, but for those that `users` sets."""
        laws = {
            mean_name(self.name, label): stats.norm(guess, width).logpdf
            for label, guess, width in zip(self.labels, self.guess, self.width, strict=True)
        }
        laws |= {
            f"{self.name}_{k}": p.log_density for k, p in self.free.items() if k not in self.users
        }
        return {name: law(draws[name]) for name, law in laws.items()}

    def declare_hyper(self) -> dict[str, Tensor]:
        """The hyperparameters in the current PyMC model, the free ones under their full names."""
        hyper = {key: datum(value) for key, value in self.fixed.items()}
        for key, default in self.free.items():
            name = f"{self.name}_{key}"
            variable = user_variable(self.users.get(key, default), name)
            if variable.ndim:
                raise InputError(f"The prior for {name} must give one number, not an array.")
            known = name in pm.modelcontext(None).named_vars
            hyper[key] = double(variable if known else pm.Deterministic(name, variable))
        return hyper

    def declare(self) -> tuple[Tensor, Tensor]:
        """b and the other hyperparameters in the current model; θ's mean and covariance."""
        mean = pt.zeros(len(self.size))
        for k, label in enumerate(self.labels):
            guess, width = datum(self.guess[k]), datum(self.width[k])
            slope = pm.Normal(
                mean_name(self.name, label), guess, width, default_transform=WideNormal()
            )
            mean = mean + slope * self.columns[:, k]
        tilt, covariance = self.departures(self.declare_hyper(), pt)
        return mean + tilt, covariance
