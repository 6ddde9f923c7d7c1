"""Priors that share information between sites."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.basic import Variable
from scipy.spatial.distance import pdist, squareform

from ..errors import InputError, listing
from ..families.correlations import CORRELATIONS
from ..likelihoods.fused import datum
from ..models.formulas import INTERCEPT, Terms
from ..spatial.distances import Plane
from .multinormal import FusedMvNormal
from .whitening import PooledWhitening, SpatialWhitening, WideNormal

#: Ends the name of a variable that serves the sampler alone, and is left out of the draws.
WORKING = "_standardised"
# Keeps the covariance invertible for smooth correlations and for sites at one place.
_LEAST_NUGGET = 1e-6
# Keeps the Matérn's log h finite. It is fixed, so that no point's prediction depends on the others.
_LEAST_DISTANCE = 1e-12


def user_variable(prior: Any, name: str) -> Any:
    """The tensor that an object with `create_variable`, or a function, builds for `name`."""
    build = getattr(prior, "create_variable", prior)
    if not callable(build) or isinstance(build, Variable | type):
        raise InputError(
            f"The prior for {name} must be Pooled(), Spatial(), an object with "
            f"create_variable(name), or a function such as lambda name: pm.Normal(name, 0, 1); "
            f"got {prior!r}."
        )
    variable = build(name)
    if not isinstance(variable, Variable):
        raise InputError(f"The prior for {name} must return a PyMC variable; got {variable!r}.")
    return variable if isinstance(variable, pt.TensorVariable) else variable.values


def mean_columns(
    formula: str, sites: xr.Dataset, points: xr.Dataset | None = None
) -> dict[str, np.ndarray]:
    """The columns of a prior's mean at the sites, or at `points`; NaN where a point lacks data.

    With an intercept the others are centred over the sites, so that it is the regional mean.
    """

    def table(where: xr.Dataset) -> dict[str, np.ndarray]:
        have = [str(n) for n, v in where.variables.items() if v.dims == ("site",) and n != "site"]
        absent = [name for name in terms.variables if name not in have]
        if absent:
            raise InputError(
                f"The prior's mean {formula!r} uses {listing(absent)}, which these sites or points "
                f"lack. They have: {listing(have, 20) or 'no columns'}."
            )
        return {name: where[name].values for name in terms.variables}

    terms = Terms.parse(formula)
    columns, terms = terms.evaluate(table(sites), sites.sizes["site"])
    centred = INTERCEPT in columns
    centres = {name: c.mean() * (centred and name != INTERCEPT) for name, c in columns.items()}
    if points is not None:
        columns = terms.evaluate_with_gaps(table(points), points.sizes["site"])
    return {name: column - centres[name] for name, column in columns.items()}


def mean_name(name: str, column: str) -> str:
    return f"{name}_mean" if column == INTERCEPT else f"{name}_mean_{column}".replace("/", "÷")


@dataclass(frozen=True)
class Evidence:
    """What the data alone say of one site term: about N(centre, covariance), at these sites."""

    centre: np.ndarray
    covariance: np.ndarray
    size: np.ndarray  # σ over its root mean square, for a term in the data's units; otherwise 1
    sites: xr.Dataset
    plane: Plane | None

    @property
    def noise(self) -> float:
        return float(np.sqrt(np.diag(self.covariance).mean()))

    @property
    def spread(self) -> float:
        """The unit of the hyperpriors."""
        return max(float(self.centre.std()), self.noise)

    @property
    def pattern(self) -> np.ndarray:
        """How each site's share in the error of the regional mean departs from the average.

        A stormy winter throws all sites off together, the wettest most. True coefficients often
        follow that same pattern, and a prior with no room for it would mistake it for a known
        error, remove it, and report a biased regional mean with a small interval.
        """
        shares = self.covariance.mean(1)
        return 2 * self.spread * (shares / shares.mean() - 1)


@dataclass(frozen=True)
class Pooled:
    """Partial pooling: the sites' coefficients are normal about a mean, with an estimated spread.

    For `mu_soi`, site s has mean `mu_soi_mean` + `mu_soi_tilt`[s], plus `mu_soi_mean_<term>` times
    each centred covariate, and spread `mu_soi_sd`. The tilt sums to zero, and follows the pattern
    of the sites' shared error (for a slope in mm, mostly how wet a site is); without it, pooling
    biases the regional mean. For a term in the data's units the spread is also scaled by the
    site's σ over the network's: one spread in mm would not suit both desert and mountain.

    With s the larger of the site estimates' standard deviation and their typical error, the mean
    has prior SD 10·s, the spread is HalfNormal(2·s), and the tilt at a site with twice the average
    share of the error has prior SD 2·s.

    Where near sites are alike, single sites' intervals can be too narrow: use `Spatial`.

    Parameters
    ----------
    mean : str
        A formula in station columns, such as "1 + elevation_m".
    sd : float or prior, optional
        Fixes the spread between sites, or replaces its prior. The tilt then scales with it.

    Examples
    --------
    >>> Pooled("1 + elevation_m")
    Pooled(mean='1 + elevation_m', sd=None)
    """

    mean: str = "1"
    _: KW_ONLY
    sd: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.mean, str):
            raise InputError(f"mean is a formula such as '1 + elevation_m'; got {self.mean!r}.")
        Terms.parse(self.mean)
        for name, value in self._settings().items():
            valid = name == "mean" or not isinstance(value, Real)
            if not (valid or (0 <= value <= 1 if name == "nugget" else 0 < value < np.inf)):
                raise InputError(f"{name} must be positive, and a nugget at most 1; got {value}.")

    def _settings(self) -> dict[str, Any]:
        """The formula and the fixed hyperparameters: what prediction needs besides the draws."""
        given = {k: float(v) if isinstance(v, Real) else v for k, v in vars(self).items()}
        return {name: value for name, value in given.items() if isinstance(value, str | float)}

    def _hyper(self, name: str, setting: str, default: Any) -> Any:
        value, full = getattr(self, setting), f"{name}_{setting}"
        if isinstance(value, Real):
            return np.float64(value)
        variable = user_variable(default if value is None else value, full)
        return (
            variable
            if full in pm.modelcontext(None).named_vars
            else pm.Deterministic(full, variable)
        )

    def _mean_and_sd(self, name: str, data: Evidence) -> tuple[Any, Any]:
        columns = mean_columns(self.mean, data.sites)
        mean = pt.zeros(len(data.centre))
        matrix = np.reshape(list(columns.values()), (len(columns), len(data.centre))).T
        sizes = np.sqrt((matrix**2).mean(0))
        if not sizes.all() or (columns and np.linalg.matrix_rank(matrix / sizes) < len(columns)):
            raise InputError(f"The terms of {self.mean!r}, the mean of {name}, are collinear.")
        guesses = np.linalg.lstsq(matrix / sizes, data.centre)[0] / sizes
        for (label, column), size, guess in zip(columns.items(), sizes, guesses, strict=True):
            plain = label == INTERCEPT or INTERCEPT not in columns
            coefficient = pm.Normal(
                mean_name(name, label),
                datum(guess * plain),
                datum(10 * data.spread / size),
                default_transform=WideNormal(),
            )
            mean = mean + coefficient * column
        sd = self._hyper(name, "sd", lambda n: pm.HalfNormal(n, datum(2 * data.spread)))
        weight = pm.Normal(f"{name}_tilt{WORKING}")
        room = 1 if self.sd is None else sd / datum(data.spread)
        tilt = pm.Deterministic(f"{name}_tilt", room * weight * data.pattern, dims="site")
        return mean + tilt, sd

    def _create(self, name: str, data: Evidence) -> Any:
        mean, sd = self._mean_and_sd(name, data)
        whitening = PooledWhitening(data.centre, data.covariance, data.size)
        return pm.Normal(name, mean, sd * data.size, dims="site", default_transform=whitening)


def spatial_correlation(xp: Any, distance: np.ndarray, kind: str, hyper: Mapping[str, Any]) -> Any:
    """The correlation between the coefficients of two different sites."""
    h = np.maximum(distance, _LEAST_DISTANCE) / hyper["range"]
    return (1 - hyper["nugget"]) * (1 - _LEAST_NUGGET) * (1 - CORRELATIONS[kind](xp, h))


@dataclass(frozen=True, kw_only=True)
class Spatial(Pooled):
    """A Gaussian process over the sites, so that near sites have like coefficients.

    It adds the variables of `Pooled`, and for `mu_soi` also `mu_soi_range` (log-normal about half
    the median distance between sites, within a factor 7) and `mu_soi_nugget` (Beta(1, 2)).

    Parameters
    ----------
    mean, sd
        As for `Pooled`.
    correlation : {"exponential", "gaussian", "cauchy", "matern"}
    range : float or prior, optional
        In the fit's unit of distance; for step 1 alone, km or the units of `x` and `y`.
    nugget : float or prior, optional
        The share of the variance that is a site's own.

    Examples
    --------
    >>> Spatial(correlation="matern", nugget=0).correlation
    'matern'
    """

    correlation: str = "exponential"
    range: Any = None
    nugget: Any = None

    def __post_init__(self) -> None:
        if self.correlation not in CORRELATIONS:
            raise InputError(
                f"Unknown correlation {self.correlation!r}; choose from {listing(CORRELATIONS)}."
            )
        super().__post_init__()

    def _create(self, name: str, data: Evidence) -> Any:
        apart = pdist((data.plane or Plane.around(data.sites)).project(data.sites))
        if not apart.any():
            raise InputError(f"Spatial needs sites at different places; use Pooled for {name}.")
        mean, sd = self._mean_and_sd(name, data)
        typical = datum(np.log(np.median(apart[apart > 0]) / 2))
        hyper = {
            "range": self._hyper(name, "range", lambda n: pm.LogNormal(n, typical, 1)),
            "nugget": self._hyper(name, "nugget", lambda n: pm.Beta(n, 1, 2)),
        }
        hyper = {key: pt.as_tensor(value) for key, value in hyper.items()}
        own = np.eye(len(data.centre))
        correlation = own + (1 - own) * spatial_correlation(
            pt, squareform(apart), self.correlation, hyper
        )
        whitening = SpatialWhitening(data.centre, data.covariance)
        return FusedMvNormal(
            name,
            mean,
            sd**2 * np.outer(data.size, data.size) * correlation,
            dims="site",
            default_transform=whitening,
        )
