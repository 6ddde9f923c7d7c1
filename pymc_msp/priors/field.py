"""`Pooled` and `Spatial` on one network: the definition that every sampler shares.

    θ = Xb + sd·(gain·sin(angle)·p + cos(angle)·e) + a part in the span of X

p is the pattern of shared error and e is noise or a Gaussian process, scaled by each site's size.
Both are projected off X, and have unit mean square over the remaining degrees of freedom. `gain`
is about 1: it varies as the length of any normal vector does. The part in the span of X is that of
plain noise, or the plain process, with the whole sd. So b is the least-squares regression of θ,
with the textbook error, and sd is the SD of θ about that regression.

The samplers integrate b and the gain out, and draw them afterwards. They take b's prior, which is
ten times as wide as the sites' spread, to swamp whatever else varies in the span of X.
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
from scipy.spatial.distance import pdist, squareform

from ..arrays import Backend, Floats, Integers, Tensor, Value
from ..errors import InputError
from ..likelihoods.fused import datum
from ..models.formulas import INTERCEPT
from ..spatial.distances import Plane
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
from .whitening import Whitened, WideNormal

#: Hyperparameters by their short names: numbers, or arrays of one shape.
Hyper = Mapping[str, Value]
_MATRIX_VALUES_AT_ONCE = 500_000


def batches(count: int, side: int) -> Iterator[slice]:
    """Slices of `count` square matrices, few enough to stay in the processor's cache."""
    step = max(_MATRIX_VALUES_AT_ONCE // side**2, 1)
    return (slice(start, start + step) for start in range(0, count, step))


def _over_matrices(hyper: Hyper) -> dict[str, Floats]:
    return {key: np.asarray(value)[..., None, None] for key, value in hyper.items()}


@dataclass(frozen=True)
class Evidence:
    """What the data alone say of one site term: about N(centre, covariance)."""

    centre: Floats
    covariance: Floats
    size: Floats  # σ over its root mean square, for a slope in the data's units; otherwise 1
    in_units: bool = True

    @property
    def spread(self) -> float:
        """The unit of the hyperpriors."""
        return max(float(self.centre.std()), float(np.sqrt(np.diag(self.covariance).mean())))

    def pattern(self, columns: Floats) -> Floats:
        """How each site's share in the error of the regional mean departs from the regression.

        A stormy winter throws all sites off together, the wettest most. True coefficients often
        follow that same pattern, and a prior with no room for it would mistake it for a known
        error, remove it, and report a biased regional mean with a small interval.
        """
        shares, basis = self.covariance.mean(1), linalg.orth(columns)
        left, freedom = shares - basis @ (basis.T @ shares), len(shares) - basis.shape[1]
        if freedom < 2 or linalg.norm(left) < 1e-8 * linalg.norm(shares):
            return np.zeros(len(shares))
        return left * np.sqrt(freedom) / linalg.norm(left)


@dataclass(frozen=True, eq=False)
class SiteField:
    """The prior of one site term."""

    name: str
    labels: tuple[str, ...]
    columns: Floats  # X
    guess: Floats  # b's prior mean
    width: Floats  # b's prior SD
    pattern: Floats
    size: Floats
    kind: str | None  # the correlation function
    distance: Floats
    fixed: dict[str, float]
    free: dict[str, Hyperprior]
    users: dict[str, Prior]  # the user's own priors, for some of `free`

    @classmethod
    def build(
        cls, name: str, prior: Pooled, data: Evidence, sites: xr.Dataset, plane: Plane | None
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
        # Sites share the error of a term without units about equally. Its pattern is then mostly
        # their own noise, which a free tilt would take for a finding.
        angle = hyperpriors.Angle(np.pi / 2 if data.in_units else np.pi / 16)
        defaults = {"sd": hyperpriors.HalfNormal(2 * data.spread), "angle": angle}
        asked = {"sd": prior.sd, "angle": None if pattern.any() else 0.0}
        kind, distance = None, np.zeros(0)
        if isinstance(prior, Spatial):
            apart = pdist((plane or Plane.around(sites)).project(sites))
            if not apart.any():
                raise InputError(f"Spatial needs sites at different places; use Pooled for {name}.")
            typical = float(np.median(apart[apart > 0]))
            defaults |= {"range": hyperpriors.LogNormal(typical / 2), "nugget": hyperpriors.Share()}
            asked |= {"range": prior.range, "nugget": prior.nugget}
            kind, distance = prior.correlation, squareform(apart)
        fixed = {key: float(value) for key, value in asked.items() if isinstance(value, Real)}
        return cls(
            name=name,
            labels=tuple(named),
            columns=columns,
            guess=guess,
            width=10 * data.spread / lengths,
            pattern=pattern,
            size=data.size,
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

    @property
    def freedom(self) -> int:
        return len(self.size) - self._basis.shape[1]

    @property
    def gain_sd(self) -> float:
        return float((2 * max(self.freedom, 1)) ** -0.5)

    @cached_property
    def _mean_square(self) -> Floats:
        """Its inner product with a covariance is the expected mean square about the regression."""
        identity = np.eye(len(self.size))
        if not self.freedom:
            return identity / len(identity)
        return (identity - self._basis @ self._basis.T) / self.freedom

    @cached_property
    def sizes(self) -> Floats:
        return np.outer(self.size, self.size)

    @cached_property
    def normaliser(self) -> Floats:
        """`_mean_square` for a correlation that is then scaled by the sites' sizes."""
        return self._mean_square * self.sizes

    @cached_property
    def regression_covariance(self) -> Floats:
        """Of Xb, under b's prior."""
        return (self.columns * self.width**2) @ self.columns.T

    @cached_property
    def least_squares(self) -> Floats:
        return self.width[:, None] * np.linalg.pinv(self.columns * self.width)

    def correlation(self, hyper: Hyper, xp: Backend = np) -> Value:
        own = np.eye(len(self.size), dtype=bool)
        if self.kind is None:
            return own.astype(float)
        return xp.where(own, 1.0, spatial_correlation(xp, self.distance, self.kind, hyper))

    def law(self, hyper: Hyper) -> tuple[Floats, Floats]:
        """θ's mean and covariance given the hyperparameters, with b and the gain integrated out."""
        values = _over_matrices(hyper)
        correlation, tilt = self.correlation(values), values["sd"] * np.sin(values["angle"])
        unit = np.tensordot(correlation, self.normaliser)[..., None, None]
        covariance = (values["sd"] * np.cos(values["angle"])) ** 2 / unit * correlation
        covariance *= self.sizes
        covariance += self.regression_covariance
        covariance += (tilt * self.gain_sd) ** 2 * self.pattern[:, None] * self.pattern
        return self.columns @ self.guess + tilt[..., 0] * self.pattern, covariance

    def reported(
        self, theta: Floats, hyper: Mapping[str, Floats], rng: np.random.Generator
    ) -> dict[str, Floats]:
        """The variables that go with draws of θ (draw, site): b and the gain are drawn here."""
        table, which = np.unique(np.column_stack(list(hyper.values())), axis=0, return_inverse=True)
        errors = np.empty((len(table), len(self.labels), len(self.labels)))
        pulls = np.empty((len(table), len(self.size)))
        for rows in batches(len(table), len(self.size)):
            distinct = dict(zip(hyper, table[rows].T, strict=True))
            values = _over_matrices(distinct)
            correlation = self.correlation(values)
            unit = np.tensordot(correlation, self._mean_square)[..., None, None]
            seen = self.least_squares @ correlation @ self.least_squares.T
            errors[rows] = values["sd"] ** 2 / unit * seen
            pulls[rows] = np.linalg.solve(self.law(distinct)[1], self.pattern[:, None])[..., 0]

        # In units of b's prior SD: a draw from the prior, moved by how far its regression misses.
        errors = errors[which] / np.outer(self.width, self.width)
        start, noise = rng.standard_normal((2, len(theta), len(self.labels), 1))
        found = ((theta @ self.least_squares.T - self.guess) / self.width)[..., None]
        miss = found - start - np.linalg.cholesky(errors) @ noise
        moved = start + np.linalg.solve(errors + np.eye(len(self.labels)), miss)
        slopes = self.guess + self.width * moved[..., 0]
        out = {mean_name(self.name, label): slopes[:, k] for k, label in enumerate(self.labels)}

        tilt, pulls = hyper["sd"] * np.sin(hyper["angle"]), pulls[which]
        residual = theta - self.columns @ self.guess - np.outer(tilt, self.pattern)
        lean = tilt * self.gain_sd
        unknown = np.sqrt(np.maximum(1 - lean**2 * (pulls @ self.pattern), 0))
        score = lean * (pulls * residual).sum(1) + unknown * rng.standard_normal(len(theta))
        gain = 1 + self.gain_sd * score
        out |= {f"{self.name}_{key}": hyper[key] for key in self.free}
        return out | {
            f"{self.name}_gain": gain,
            f"{self.name}_tilt": np.outer(tilt * gain, self.pattern),
        }

    def log_priors(self, draws: Mapping[str, Floats]) -> dict[str, Floats]:
        """The densities of the hyperparameters, but for those that `users` sets."""
        laws = {
            mean_name(self.name, label): stats.norm(guess, width).logpdf
            for label, guess, width in zip(self.labels, self.guess, self.width, strict=True)
        }
        laws |= {
            f"{self.name}_{k}": p.log_density for k, p in self.free.items() if k not in self.users
        }
        laws[f"{self.name}_gain"] = stats.norm(1, self.gain_sd).logpdf
        return {name: law(draws[name]) for name, law in laws.items()}

    def hyper_variable(self, key: str) -> Tensor:
        """A free hyperparameter in the current PyMC model, under its full name."""
        name = f"{self.name}_{key}"
        variable = user_variable(self.users.get(key, self.free[key]), name)
        if variable.ndim:
            raise InputError(f"The prior for {name} must give one number, not an array.")
        known = name in pm.modelcontext(None).named_vars
        return variable if known else pm.Deterministic(name, variable)

    def declare(self, data: Evidence) -> Tensor:
        """θ and all its hyperparameters in the current PyMC model."""
        mean = pt.zeros(len(self.size))
        for k, label in enumerate(self.labels):
            guess, width = datum(self.guess[k]), datum(self.width[k])
            slope = pm.Normal(
                mean_name(self.name, label), guess, width, default_transform=WideNormal()
            )
            mean = mean + slope * self.columns[:, k]
        hyper = {key: datum(value) for key, value in self.fixed.items()}
        hyper |= {key: self.hyper_variable(key).astype("float64") for key in self.free}
        sd, angle = hyper["sd"], hyper["angle"]
        gain = pm.Normal(f"{self.name}_gain", 1, self.gain_sd)
        tilt = pm.Deterministic(
            f"{self.name}_tilt", sd * pt.sin(angle) * gain * self.pattern, dims="site"
        )
        correlation, onto = pt.as_tensor(self.correlation(hyper, pt)), self._basis @ self._basis.T
        off = (np.eye(len(onto)) - onto) * self.size
        along = pt.dot(onto, correlation) @ onto / (correlation * self._mean_square).sum()
        across = pt.dot(off, correlation) @ off.T / (correlation * self.normaliser).sum()
        return pm.MvNormal(
            self.name,
            mean + tilt,
            sd**2 * (along + pt.cos(angle) ** 2 * across),
            dims="site",
            default_transform=Whitened(data.centre, data.covariance),
        )
