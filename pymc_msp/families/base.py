"""What all families share."""

from dataclasses import dataclass, fields
from numbers import Real as Number
from typing import Any, ClassVar

import numpy as np
from pytensor.graph.basic import Variable

from ..errors import InputError, listing
from ..guards import whole
from ..likelihoods.pairwise import Law
from . import geometry
from .correlations import CORRELATIONS
from .parameters import Real, Values
from .simulation import Field, check_site_count

#: None is estimated, a number is fixed, a tensor is used as given.
Setting = Any


@dataclass(frozen=True, kw_only=True, repr=False)
class Family:
    """A max-stable process with unit Fréchet margins (3.2).

    A subclass declares its parameters as fields and in `_own`, names its bivariate `_law`, and
    gives that law's parameter for each lag in `_pair_parameter`.
    """

    _law: ClassVar[Law]
    _own: ClassVar[dict[str, Real]]

    geometry: str = "isotropic"
    elevation_weight: Setting = None

    def _pair_parameter(self, xp: Any, lags: Any, values: Values) -> Any:
        raise NotImplementedError

    def _kinds(self) -> dict[str, Real]:
        """Every parameter of this family in this geometry."""
        return self._own | geometry.GEOMETRIES[self.geometry]

    def _given(self) -> dict[str, Any]:
        settings = {name: getattr(self, name) for name in self._kinds()}
        return {name: value for name, value in settings.items() if value is not None}

    def _free(self) -> dict[str, Real]:
        return {name: kind for name, kind in self._kinds().items() if getattr(self, name) is None}

    def __post_init__(self) -> None:
        if self.geometry not in geometry.GEOMETRIES:
            raise InputError(
                f"Unknown geometry {self.geometry!r}; choose from {listing(geometry.GEOMETRIES)}."
            )
        kinds = self._kinds()
        for name in (field.name for field in fields(self)):
            value = getattr(self, name)
            if name in ("geometry", "correlation") or value is None:
                continue
            if name not in kinds:
                raise InputError(
                    f"{name} is not a parameter of the {self.geometry} geometry, which has "
                    f"{listing(kinds)}. Leave it out, or change geometry=."
                )
            if isinstance(value, Variable):
                continue
            kind = kinds[name]
            number = np.asarray(value)
            if number.ndim or number.dtype.kind not in "iuf" or not kind.allows(float(number)):
                raise InputError(
                    f"{name} must be None (estimated), a tensor, or a number between "
                    f"{kind.lower:g} and {kind.upper:g}; got {value!r}."
                )
            object.__setattr__(self, name, float(number))

    def __repr__(self) -> str:
        parts = [repr(self.correlation)] if hasattr(self, "correlation") else []
        parts += [
            f"{name}={value:g}" if isinstance(value, Number) else f"{name}={value}"
            for name, value in self._given().items()
        ]
        parts += [f"geometry={self.geometry!r}"] * (self.geometry != "isotropic")
        return f"{type(self).__name__}({', '.join(parts)})"

    def _numbers(self) -> dict[str, float]:
        given = self._given()
        unknown = [name for name in self._kinds() if not isinstance(given.get(name), float)]
        if unknown:
            raise InputError(
                f"{self!r} needs a number for {listing(unknown)}. Give one, or use the `family` "
                "of a fit, which holds the estimates."
            )
        return given

    def _at_lags(self, lags: np.ndarray, values: Values) -> np.ndarray:
        """The law's parameter, which is 0 at lag 0."""
        with np.errstate(all="ignore"):
            return np.where(lags.any(-1), self._pair_parameter(np, lags, values), 0.0)

    def _checked(self, points: Any, what: str) -> np.ndarray:
        points = np.asarray(points, float)
        columns = 3 if self.geometry == "climate" else 2
        if points.ndim != 2 or points.shape[1] != columns or not np.isfinite(points).all():
            raise InputError(
                f"{what} must be finite and of shape (n, {columns}) in the {self.geometry} "
                f"geometry; got shape {points.shape}."
            )
        return points

    def extremal_coefficient(self, lags: Any) -> np.ndarray:
        """The pairwise extremal coefficient: 1 for complete dependence, 2 for none.

        Parameters
        ----------
        lags : array
            Distances, taken eastward; or vectors (n, 2), or (n, 3) in the climate geometry.

        Examples
        --------
        >>> from pymc_msp import Schlather
        >>> Schlather("exponential", range=1).extremal_coefficient([0, 1000]).round(3)
        array([1.   , 1.707])
        """
        values, lags = self._numbers(), np.asarray(lags, float)
        shape = lags.shape[:1]
        if lags.ndim < 2:
            lags = lags.reshape(-1, 1) * np.eye(3 if self.geometry == "climate" else 2)[0]
        parameter = self._at_lags(self._checked(lags, "lags"), values)
        return self._law.exponent(1.0, 1.0, parameter, values.get("df")).reshape(shape)

    def simulate(self, coords: Any, n: int, random_seed: Any = None) -> np.ndarray:
        """Exact unit Fréchet fields, by extremal functions (Dombry, Engelke and Oesting 2016).

        Parameters
        ----------
        coords : array (site, 2)
            Positions, in the units of the range; (site, 3) in the climate geometry.
        n : int
            The number of independent fields.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        array (n, site)

        Examples
        --------
        >>> from pymc_msp import BrownResnick
        >>> BrownResnick(range=2, smoothness=1).simulate([[0, 0], [1, 0]], 5, random_seed=1).shape
        (5, 2)
        """
        return self._field_at(coords).simulate(whole("n", n), np.random.default_rng(random_seed))

    def _field_at(self, coords: Any) -> Field:
        """`_field` for a user's coordinates and this family's own numbers."""
        values, coords = self._numbers(), self._checked(coords, "coords")
        check_site_count(len(coords))
        return self._field(coords, values)

    def _field(self, positions: np.ndarray, values: Values) -> Field:
        sites, columns = positions.shape
        matrix = np.empty((sites, sites))
        for rows in np.array_split(np.arange(sites), 1 + sites**2 // 10**6):
            lags = (positions[rows, None] - positions).reshape(-1, columns)
            matrix[rows] = self._at_lags(lags, values).reshape(-1, sites)
        return Field(matrix, None if self._law is Law.HUSLER_REISS else values.get("df", 1.0))


@dataclass(frozen=True, kw_only=True, repr=False)
class RangeFamily(Family):
    """A family that depends on a lag through h = distance / range."""

    range: Setting = None
    angle: Setting = None
    ratio: Setting = None

    def _scaled_distance(self, xp: Any, lags: Any, values: Values) -> Any:
        return geometry.distance(xp, lags, values) / values["range"]


@dataclass(frozen=True, repr=False)
class CorrelationFamily(RangeFamily):
    """A family built on a Gaussian process with correlation ρ(h)."""

    correlation: str = "exponential"

    def __post_init__(self) -> None:
        if not isinstance(self.correlation, str) or self.correlation not in CORRELATIONS:
            raise InputError(
                f"Unknown correlation {self.correlation!r}; choose from {listing(CORRELATIONS)}."
            )
        super().__post_init__()

    def _pair_parameter(self, xp: Any, lags: Any, values: Values) -> Any:
        return CORRELATIONS[self.correlation](xp, self._scaled_distance(xp, lags, values))
