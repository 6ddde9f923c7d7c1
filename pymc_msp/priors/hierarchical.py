"""Priors that share information between sites, as the user states them."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.basic import Variable

from ..arrays import Array, Backend, Floats, Tensor, Value
from ..errors import InputError, listing
from ..families.correlations import CORRELATIONS
from ..models.formulas import INTERCEPT, Terms
from ..spatial.matrix import Matrix

#: `Pooled`, `Spatial`, an object with `create_variable(name)`, or a function of the name.
Prior: TypeAlias = Any
#: Keeps the covariance invertible for smooth correlations and for sites at one place.
LEAST_NUGGET = 1e-6
# Keeps the Matérn's log h finite. It is fixed, so that no point's prediction depends on the others.
_LEAST_DISTANCE = 1e-12


def user_variable(prior: Prior, name: str) -> Tensor:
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
) -> dict[str, Floats]:
    """The columns of a prior's mean at the sites, or at `points`; NaN where a point lacks data.

    With an intercept the others are centred over the sites, so that it is the regional mean.
    """

    def table(where: xr.Dataset) -> dict[str, Floats]:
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
    centres = {
        name: column.mean() if INTERCEPT in columns and name != INTERCEPT else 0.0
        for name, column in columns.items()
    }
    if points is not None:
        columns = terms.evaluate_with_gaps(table(points), points.sizes["site"])
    return {name: column - centres[name] for name, column in columns.items()}


def mean_name(name: str, column: str) -> str:
    return f"{name}_mean" if column == INTERCEPT else f"{name}_mean_{column}".replace("/", "÷")


def spatial_correlation(
    xp: Backend, distance: Floats, kind: str, hyper: Mapping[str, Value]
) -> Array:
    """The correlation between the coefficients of two different sites."""
    if kind == "exponential":
        # The families need its complement to full precision, which takes five times as long.
        smooth = xp.exp(distance * (-1 / hyper["range"]))
    else:
        smooth = 1 - CORRELATIONS[kind](xp, np.maximum(distance, _LEAST_DISTANCE) / hyper["range"])
    return (1 - hyper["nugget"]) * (1 - LEAST_NUGGET) * smooth


@dataclass(frozen=True)
class Pooled:
    """Partial pooling: the sites' coefficients scatter about a regression, by an estimated SD.

    For `mu_soi`, `mu_soi_mean` is the regression's intercept, `mu_soi_mean_<term>` its slope on
    each centred covariate, and `mu_soi_sd` the SD of the sites about it.

    A term in the data's units often grows with a site's σ, as a slope in mm does with how wet the
    site is. `mu_soi_size_correlation` is the correlation of the two about the regression; without
    it, pooling would bias the regional mean. The rest is independent between sites.

    With s the larger of the site estimates' standard deviation and their typical error, the mean
    has prior SD 10·s and the correlation is uniform. The SD is Weibull(3, 3·s) for a slope with
    such a correlation, and otherwise HalfNormal(2·s). An intercept is pooled at the covariates'
    means, so their origins do not matter. A pooled term loses the small bias that all sites'
    estimates share, so its regional mean differs a little from theirs.

    Where near sites are alike, single sites' intervals can be too narrow: use `Spatial`.

    Parameters
    ----------
    mean : str
        A formula in station columns, such as "1 + elevation_m".
    sd : float or prior, optional
        Fixes the SD between sites, or replaces its prior.
    size_correlation : float or prior, optional
        The same for the correlation with σ. At 0 the sites' SD has no part that follows σ.
    mean_sd : float, optional
        The prior SD of the mean, and of each slope times its covariate's SD.

    Examples
    --------
    >>> Pooled("1 + elevation_m")
    Pooled(mean='1 + elevation_m', sd=None)
    """

    mean: str = "1"
    _: KW_ONLY
    sd: Prior = None
    size_correlation: Prior = field(default=None, repr=False)
    mean_sd: float | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.mean, str):
            raise InputError(f"mean is a formula such as '1 + elevation_m'; got {self.mean!r}.")
        Terms.parse(self.mean)
        if not isinstance(self.mean_sd, Real | None):
            raise InputError(f"mean_sd is a positive number; got {self.mean_sd!r}.")
        settings = self._settings()
        if isinstance(tied := settings.pop("size_correlation", 0.0), str) or not -1 < tied < 1:
            raise InputError(f"size_correlation must be between −1 and 1; got {tied}.")
        for name, value in settings.items():
            if isinstance(value, float) and not (
                0 <= value <= 1 if name == "nugget" else 0 < value < np.inf
            ):
                raise InputError(f"{name} must be positive, and a nugget at most 1; got {value}.")

    def _settings(self) -> dict[str, str | float]:
        """The formula and the fixed hyperparameters: what prediction needs besides the draws."""
        given = {k: float(v) if isinstance(v, Real) else v for k, v in vars(self).items()}
        return {name: value for name, value in given.items() if isinstance(value, str | float)}

    def _saved(self, sites: xr.Dataset) -> dict[str, object]:
        """`_settings`, and any matrix of distances, as JSON takes them."""
        saved: dict[str, object] = dict(self._settings())
        if (distance := getattr(self, "distance", None)) is not None:
            matrix = Matrix.of(distance, sites)
            labels = matrix.labels.tolist()
            saved["distance"] = {"index": labels, "columns": labels, "data": matrix.values.tolist()}
        return saved


@dataclass(frozen=True, kw_only=True)
class Spatial(Pooled):
    """A Gaussian process over the sites, so that near sites have like coefficients.

    It adds the variables of `Pooled`, and for `mu_soi` also `mu_soi_range` (log-normal about half
    the median distance between sites, within a factor 7) and `mu_soi_nugget` (Beta(1, 2)).
    The mean, slopes and SD describe the network's own sites, as they do for `Pooled`.

    Parameters
    ----------
    mean, sd, size_correlation, mean_sd
        As for `Pooled`.
    correlation : {"exponential", "gaussian", "cauchy", "matern"}
        How it falls with distance.
    range : float or prior, optional
        In the fit's unit of distance; for step 1 alone, km or the units of `x` and `y`.
    nugget : float or prior, optional
        The share of the variance that is a site's own.
    distance : DataFrame or DataArray, optional
        Distances labelled by site, as from `river_distance`, in place of straight lines. `range`
        is then in their unit. To predict at an ungauged place, give it a row and a column.

    Examples
    --------
    >>> Spatial(correlation="matern", nugget=0).correlation
    'matern'
    """

    correlation: str = "exponential"
    range: Prior = None
    nugget: Prior = None
    distance: pd.DataFrame | xr.DataArray | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.correlation not in CORRELATIONS:
            raise InputError(
                f"Unknown correlation {self.correlation!r}; choose from {listing(CORRELATIONS)}."
            )
        if not isinstance(self.distance, pd.DataFrame | xr.DataArray | np.ndarray | None):
            raise InputError(f"distance is a matrix labelled by site; got {self.distance!r}.")
        super().__post_init__()
