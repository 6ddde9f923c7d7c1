"""What all families share, and the names under which saved fits find them."""

from collections.abc import Mapping
from dataclasses import Field as DataclassField
from dataclasses import dataclass, fields, replace
from numbers import Real as Number
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pytensor.graph.basic import Variable

from ..arrays import Backend, Floats, Seed, Value
from ..errors import InputError, listing
from ..fields.laws import Field, field_of
from ..fields.simulation import check_site_count
from ..guards import check_size, whole
from ..likelihoods.max_stable import ExtremalTLaw, HuslerReissLaw, MaxStable
from ..likelihoods.pairwise import Law, for_pairs
from . import geometry
from .parameters import RANGE, Bounded, Positive, Real, Values, parameter
from .summaries import madogram_coefficient

#: Every subclass of `Family`, by the name under which it is saved.
REGISTERED: dict[str, type["Family"]] = {}
_GEOMETRY_FIELDS = "elevation_weight", "angle", "ratio"


@dataclass(frozen=True, kw_only=True, repr=False)
class Family:
    """A spatial process with unit Fréchet margins (3.2), and the base of your own.

    A subclass is a frozen dataclass. It declares parameters with `length`, `positive` and
    `bounded`, and gives the bivariate `law` at each distance. It then fits, simulates, samples and
    saves like the others, in all three geometries. `load` finds it by its class name, or by
    `class Mine(Family, name="lab.mine")`, once its module has been imported.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True, kw_only=True, repr=False)
    ... class Logarithmic(Family):
    ...     range: float | None = Family.length()
    ...
    ...     def law(self, xp, distance, values):
    ...         return self.husler_reiss(a=xp.sqrt(2 * xp.log1p(distance / values["range"])))
    >>> Logarithmic(range=10).extremal_coefficient([10]).round(3)
    array([1.444])
    """

    saved_as: ClassVar[str]

    geometry: str = "isotropic"
    elevation_weight: Value = None
    angle: Value = None
    ratio: Value = None

    def __init_subclass__(cls, name: str | None = None) -> None:
        cls.saved_as = name or cls.__name__
        taken = REGISTERED.get(cls.saved_as)
        if taken and taken.__module__.startswith(f"{__package__}.") and name is None:
            # A user's class may share a name with ours, but must not open our files.
            cls.saved_as = f"{cls.__module__}.{cls.__name__}"
        elif taken and taken.__module__.startswith(f"{__package__}."):
            raise InputError(f"The name {name!r} is taken by a family of pymc-msp.")
        REGISTERED[cls.saved_as] = cls

    @staticmethod
    def length() -> Any:
        """Declare a parameter that is a distance, such as a range."""
        return parameter(RANGE)

    @staticmethod
    def positive(start: float = 1.0) -> Any:
        """Declare a positive parameter without units. The search begins near `start`."""
        return parameter(Positive((start, start / 3, start * 3)))

    @staticmethod
    def bounded(upper: float) -> Any:
        """Declare a parameter between 0 and `upper`."""
        return parameter(Bounded((upper / 2, upper / 4, upper * 0.75), upper=upper))

    @staticmethod
    def husler_reiss(a: Value) -> MaxStable:
        """The law of a log-Gaussian process whose difference between the sites has variance a²."""
        return HuslerReissLaw(a)

    @staticmethod
    def extremal_t(correlation: Value, df: Value) -> MaxStable:
        """The extremal-t law. `df` is the same for all pairs, and below 200."""
        return ExtremalTLaw(1 - correlation, df)

    def law(self, xp: Backend, distance: Value, values: Values) -> MaxStable:
        """The law of two sites at each `distance`, from `husler_reiss` or `extremal_t`.

        `values` has the parameters by name. `xp` is `numpy` or `pytensor.tensor`: use its
        functions, so that one formula serves the optimiser and the PyMC model.
        """
        raise InputError(f"{type(self).__name__} needs a method law(self, xp, distance, values).")

    def law_of_lags(self, xp: Backend, lags: Value, values: Values) -> Law:
        law = self.law(xp, geometry.distance(xp, lags, values), values)
        if not isinstance(law, MaxStable):
            raise InputError(
                f"{type(self).__name__}.law must return self.husler_reiss(...) or "
                f"self.extremal_t(...); got a {type(law).__name__}."
            )
        return law

    def kinds(self) -> dict[str, Real]:
        """Every parameter of this family in this geometry."""
        own = {f.name: f.metadata["kind"] for f in fields(self) if "kind" in f.metadata}
        return own | geometry.GEOMETRIES[self.geometry]

    def settings(self) -> dict[str, Value]:
        """Each parameter as it was given: None, a number or a tensor."""
        return {name: getattr(self, name) for name in self.kinds()}

    def given(self) -> dict[str, Value]:
        return {name: value for name, value in self.settings().items() if value is not None}

    def free(self) -> dict[str, Real]:
        settings = self.settings()
        return {name: kind for name, kind in self.kinds().items() if settings[name] is None}

    def with_settings(self, settings: Mapping[str, Value]) -> Self:
        """A copy with other parameters, correlation or geometry."""
        return replace(self, **settings)

    def canonical(self, values: dict[str, float], free: set[str]) -> dict[str, float]:
        """The usual one among the values that give the same process."""
        return geometry.canonical(values, free, self.kinds())

    def idle(self, held: Mapping[str, float]) -> list[str]:
        """The parameters that have no effect once others are `held` at these bounds."""
        return []

    @property
    def parts(self) -> tuple["Family", ...]:
        """The max-stable families that this one is made of."""
        return (self,)

    @property
    def max_stable(self) -> bool:
        """False if dependence fades as events grow rarer."""
        return True

    @property
    def dimensions(self) -> int:
        """The length of a lag: 3 if elevation counts."""
        return 3 if any(part.geometry == "climate" for part in self.parts) else 2

    def __post_init__(self) -> None:
        if any(isinstance(value, DataclassField) for value in vars(type(self)).values()):
            raise InputError(
                f"Put @dataclass(frozen=True, kw_only=True) above class {type(self).__name__}."
            )
        if not isinstance(self.geometry, str) or self.geometry not in geometry.GEOMETRIES:
            raise InputError(
                f"Unknown geometry {self.geometry!r}; choose from {listing(geometry.GEOMETRIES)}."
            )
        kinds = self.kinds()
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if value is None or not ("kind" in field.metadata or name in _GEOMETRY_FIELDS):
                continue
            if name not in kinds:
                raise InputError(
                    f"{name} is not a parameter of the {self.geometry} geometry, which has "
                    f"{listing(kinds)}. Leave it out, or change geometry=."
                )
            if isinstance(value, Variable):
                continue
            kind = kinds[name]
            number = np.asarray(value if isinstance(value, Number | np.ndarray) else None)
            if number.ndim or number.dtype.kind not in "iuf" or not kind.allows(float(number)):
                raise InputError(
                    f"{name} must be None (estimated), a tensor, or a number between "
                    f"{kind.lower:g} and {kind.upper:g}; got {value!r}."
                )
            object.__setattr__(self, name, float(number))

    def __repr__(self) -> str:
        defaults = {field.name: field.default for field in fields(self)}
        parts = [repr(self.correlation)] if hasattr(self, "correlation") else []
        for name, value in self.settings().items():
            if isinstance(value, Variable) or value != defaults[name]:
                parts.append(
                    f"{name}={value:g}" if isinstance(value, Number) else f"{name}={value}"
                )
        if self.geometry != "isotropic":
            parts.append(f"geometry={self.geometry!r}")
        return f"{type(self).__name__}({', '.join(parts)})"

    def numbers(self) -> dict[str, float]:
        """Every parameter's value."""
        settings = self.settings()
        unknown = [name for name, value in settings.items() if not isinstance(value, float)]
        if unknown:
            raise InputError(
                f"{self!r} needs a number for {listing(unknown)}. Give one, or use the `family` "
                "of a fit, which holds the estimates."
            )
        return settings

    def pair_law(self, lags: Floats, values: Values) -> Law:
        """The law at lags (pair, dimension), some of which may be zero."""
        with np.errstate(all="ignore"):
            law = self.law_of_lags(np, lags, values)
        return for_pairs(law, lambda argument: np.where(lags.any(-1), argument, 0.0))

    def _checked(self, points: ArrayLike, what: str) -> Floats:
        array = np.asarray(points, float)
        if array.ndim != 2 or array.shape[1] != self.dimensions or not np.isfinite(array).all():
            raise InputError(
                f"{what} must be finite and of shape (n, {self.dimensions}) in the "
                f"{self.parts[0].geometry} geometry; got shape {array.shape}."
            )
        return array

    def extremal_coefficient(self, lags: ArrayLike) -> Floats:
        """The pairwise extremal coefficient: 1 for complete dependence, 2 for none.

        Where dependence fades it changes with the level, and this is the value that the
        F-madogram estimates.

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
        values, vectors = self.numbers(), np.asarray(lags, float)
        shape = vectors.shape[:1]
        if vectors.ndim < 2:
            vectors = vectors.reshape(-1, 1) * np.eye(self.dimensions)[0]
        law = self.pair_law(self._checked(vectors, "lags"), values)
        return madogram_coefficient(law).reshape(shape)

    def simulate(self, coords: ArrayLike, n: int, random_seed: Seed = None) -> Floats:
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
        positions = self._checked(coords, "coords")
        check_size(whole("n", n), len(positions), advice="Simulate in parts.")
        return self.field(positions).simulate(n, np.random.default_rng(random_seed))

    def field(self, coords: ArrayLike, values: Values | None = None) -> Field:
        """The process at some positions, with these `values` or else its own numbers."""
        values = self.numbers() if values is None else values
        positions = self._checked(coords, "coords")
        sites = len(positions)
        check_site_count(sites)
        matrices: list[Value] = []
        for rows in np.array_split(np.arange(sites), 1 + sites**2 // 10**6):
            law = self.pair_law(
                (positions[rows, None] - positions).reshape(-1, self.dimensions), values
            )
            matrices = matrices or [
                np.empty((sites, sites)) if by_pair else value
                for value, by_pair in zip(law.arguments, law.by_pair, strict=True)
            ]
            for k in np.flatnonzero(law.by_pair):
                matrices[k][rows] = law.arguments[k].reshape(-1, sites)
        return field_of(law.with_arguments(matrices))
