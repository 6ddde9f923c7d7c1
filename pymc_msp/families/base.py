"""What all families share, and the names under which saved fits find them."""

from dataclasses import Field as DataclassField
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..arrays import Array, Backend, Floats, Seed, Value
from ..errors import InputError
from ..fields.laws import Field
from ..fields.simulation import check_site_count
from ..guards import check_size, whole
from ..likelihoods.max_stable import ExtremalTLaw, HuslerReissLaw, MaxStable
from ..likelihoods.pairwise import Law, for_pairs
from ..spatial.distances import Sites
from ..spatial.matrix import RIVER_GEOMETRIES, Entries, Matrix
from ..spatial.metrics import Metric, Positions, lags_between
from . import geometry
from .parameters import RANGE, Bounded, Positive, Power, Real, Values, parameter
from .settings import GEOMETRY_FIELDS, Settings
from .summaries import madogram_coefficient

#: Every subclass of `Family`, by the name under which it is saved.
REGISTERED: dict[str, type["Family"]] = {}
# These are called on `Family` itself, so a parameter may take their names.
_DECLARERS = "length", "positive", "bounded", "real"


@dataclass(frozen=True, kw_only=True, repr=False)
class Family(Settings):
    """A spatial process with unit Fréchet margins (3.2), and the base of your own.

    A subclass is a frozen dataclass. It declares parameters with `length`, `positive`, `bounded`
    and `real`, and gives the bivariate `law` at each distance. It then fits, simulates, samples
    and saves like the others, in every geometry. `load` finds it by its class name, or by
    `class Mine(Family, name="lab.mine")`, once its module has been imported.

    Parameters
    ----------
    geometry, angle, ratio, elevation_weight, river_weight
        As for `Schlather`. Every family takes these.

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

    def __init_subclass__(cls, name: str | None = None) -> None:
        for label, value in vars(cls).items():
            declared = isinstance(value, DataclassField) and "kind" in value.metadata
            if declared and hasattr(Family, label) and label not in GEOMETRY_FIELDS + _DECLARERS:
                raise InputError(
                    f"{cls.__name__} cannot have a parameter named {label!r}, which every family "
                    "uses for something else. Rename it."
                )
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
        """Declare a parameter that is a distance, such as a range.

        Returns
        -------
        dataclasses.Field
            The default of the parameter's attribute.
        """
        return parameter(RANGE)

    @staticmethod
    def positive(start: float = 1.0, *, or_zero: bool = False) -> Any:
        """Declare a positive parameter without units.

        Parameters
        ----------
        start : float
            The search begins near this.
        or_zero : bool
            Whether 0 is a valid model too, as for a nugget. An estimate may then rest there.

        Returns
        -------
        dataclasses.Field
            The default of the parameter's attribute.
        """
        if not 0 < start < np.inf:
            raise InputError(f"start must be positive; got {start!r}. Family.real() takes any.")
        bounds = (0.0,) if or_zero else ()
        return parameter(Positive((start, start / 3, start * 3), attainable=bounds))

    @staticmethod
    def bounded(upper: float, *, lower: float = 0.0) -> Any:
        """Declare a parameter between two bounds. An estimate that runs to one is held there.

        Parameters
        ----------
        upper, lower : float
            The bounds, which may be negative.

        Returns
        -------
        dataclasses.Field
            The default of the parameter's attribute.
        """
        if not -np.inf < lower < upper < np.inf:
            raise InputError(f"Give finite bounds, with lower below upper; got {lower}, {upper}.")
        grid = tuple(lower + share * (upper - lower) for share in (0.5, 0.25, 0.75))
        return parameter(Bounded(grid, lower, upper, (float(lower), float(upper))))

    @staticmethod
    def real(start: float = 0.0) -> Any:
        """Declare a parameter of either sign, without units.

        Parameters
        ----------
        start : float
            The search begins near this.

        Returns
        -------
        dataclasses.Field
            The default of the parameter's attribute.
        """
        return parameter(Real((start, start - 1, start + 1)))

    @staticmethod
    def husler_reiss(a: Value) -> MaxStable:
        """The law of two sites of a log-Gaussian process.

        Parameters
        ----------
        a : array or tensor
            For each pair, the standard deviation of the process's difference between its sites.

        Returns
        -------
        MaxStable
            What `law` returns.
        """
        return HuslerReissLaw(a)

    @staticmethod
    def extremal_t(correlation: Value, df: Value) -> MaxStable:
        """The extremal-t law.

        Parameters
        ----------
        correlation : array or tensor
            For each pair, that of the underlying Gaussian process.
        df : float or tensor
            Degrees of freedom, the same for all pairs, and below 200.

        Returns
        -------
        MaxStable
            What `law` returns.
        """
        return ExtremalTLaw(1 - correlation, df)

    def law(self, xp: Backend, distance: Array, values: Values) -> MaxStable:
        """The law of two sites at each distance. This is the one method that a family must have.

        Parameters
        ----------
        xp : module
            `numpy` or `pytensor.tensor`. Use its functions, so that one formula serves the
            optimiser and the PyMC model.
        distance : array or tensor
            Of each pair, after the geometry has stretched it.
        values : dict
            Every parameter's value, by name.

        Returns
        -------
        MaxStable
            From `husler_reiss` or `extremal_t`.
        """
        raise InputError(f"{type(self).__name__} needs a method law(self, xp, distance, values).")

    def law_of_lags(self, xp: Backend, lags: Array, values: Values) -> Law:
        """`law`, after the geometry has turned lags into distances.

        Parameters
        ----------
        xp, values
            As for `law`.
        lags : array or tensor
            Over (pair, dimension). None is zero.

        Returns
        -------
        Law
            The law of each pair.
        """
        # At a bound, a plain float would raise on a division that NumPy marks as impossible.
        values = {n: np.float64(v) if type(v) is float else v for n, v in values.items()}
        law = self.law(xp, geometry.distance(xp, self.geometry, lags, values), values)
        if not isinstance(law, MaxStable):
            raise InputError(
                f"{type(self).__name__}.law must return self.husler_reiss(...) or "
                f"self.extremal_t(...); got a {type(law).__name__}."
            )
        return law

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
        """The length of a lag: 3 if elevation counts, and 4 if catchments do."""
        return max(geometry.DIMENSIONS[part.geometry] for part in self.parts)

    def located(self, sites: Sites, metric: Metric) -> Positions:
        """Place sites, unless the metric gives this family no valid process.

        Parameters
        ----------
        sites : Dataset
            With the sites' ids and coordinates.
        metric : Metric
            Where distances come from.

        Returns
        -------
        Positions
            What `simulate` and `field` take.
        """
        positions = metric.located(sites, {part.geometry for part in self.parts})
        for part in self.parts:
            if part.geometry not in RIVER_GEOMETRIES:
                metric.require_power(part._power_needed(), repr(part))
        return positions

    def _power_needed(self) -> float:
        """The power of distance that must be a variogram, as far as it is known before a fit."""
        settings = self.settings()
        powers = [settings[n] for n, kind in self.kinds().items() if isinstance(kind, Power)]
        return max((power for power in powers if isinstance(power, float)), default=0.0)

    def kinds_under(self, metric: Metric) -> dict[str, Real]:
        """Hold each power of distance to what a metric allows.

        Parameters
        ----------
        metric : Metric
            Where distances come from.

        Returns
        -------
        dict
            `kinds`, with those bounds.
        """
        if all(part.geometry in RIVER_GEOMETRIES for part in self.parts):
            return self.kinds()
        return {
            name: kind.up_to(metric.highest_power) if isinstance(kind, Power) else kind
            for name, kind in self.kinds().items()
        }

    def pair_law(self, lags: Floats, values: Values) -> Law:
        """`law_of_lags` for arrays, in which a lag of zero means complete dependence.

        Parameters
        ----------
        lags : array
            Over (pair, dimension).
        values : dict
            Every parameter's value, by name.

        Returns
        -------
        Law
            The law of each pair.
        """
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

    def _positions(self, coords: ArrayLike | Positions) -> Positions:
        if isinstance(coords, Entries):
            return coords
        table = coords.to_pandas() if isinstance(coords, xr.DataArray) else coords
        if isinstance(table, pd.DataFrame) and not isinstance(table.columns, pd.RangeIndex):
            names = table.index.astype(str)
            if set(names) == set(table.columns.astype(str)):
                return self.located(xr.Dataset(coords={"site": list(names)}), Matrix.of(coords))
        if any(part.geometry in RIVER_GEOMETRIES for part in self.parts):
            raise InputError(f"{self!r} takes river_distance(stations) in place of coordinates.")
        return self._checked(coords, "coords")

    def extremal_coefficient(self, lags: ArrayLike) -> Floats:
        """The pairwise extremal coefficient: 1 for complete dependence, 2 for none.

        Where dependence fades it changes with the level, and this is the value that the
        F-madogram estimates.

        Parameters
        ----------
        lags : array
            Distances, taken eastward; or vectors (n, 2), or (n, 3) in the climate geometry.

        Returns
        -------
        array
            One value for each lag.

        Examples
        --------
        >>> from pymc_msp import Schlather
        >>> Schlather("exponential", range=1).extremal_coefficient([0, 1000]).round(3)
        array([1.   , 1.707])
        """
        values, vectors = self.numbers(), np.asarray(lags, float)
        shape = vectors.shape[:1]
        if vectors.ndim < 2 and any(part.geometry in RIVER_GEOMETRIES for part in self.parts):
            raise InputError(
                "On a river, one distance does not settle the dependence of two gauges. "
                "checks.extremal_coefficients(fit) gives it for each pair."
            )
        if vectors.ndim < 2:
            vectors = vectors.reshape(-1, 1) * np.eye(self.dimensions)[0]
        law = self.pair_law(self._checked(vectors, "lags"), values)
        return madogram_coefficient(law).reshape(shape)

    def simulate(self, coords: ArrayLike | Positions, n: int, random_seed: Seed = None) -> Floats:
        """Exact unit Fréchet fields, by extremal functions (Dombry, Engelke and Oesting 2016).

        Parameters
        ----------
        coords : array (site, 2), or a labelled matrix
            Positions, in the units of the range; (site, 3) in the climate geometry. Or the
            distances between the sites, as from `river_distance`.
        n : int
            The number of independent fields.
        random_seed : int or numpy.random.Generator, optional
            The same seed gives the same fields.

        Returns
        -------
        array (n, site)
            A field in each row.

        Examples
        --------
        >>> from pymc_msp import BrownResnick
        >>> BrownResnick(range=2, smoothness=1).simulate([[0, 0], [1, 0]], 5, random_seed=1).shape
        (5, 2)
        """
        positions = self._positions(coords)
        check_size(whole("n", n), len(positions), advice="Simulate in parts.")
        return self.field(positions).simulate(n, np.random.default_rng(random_seed))

    def field(self, coords: ArrayLike | Positions, values: Values | None = None) -> Field:
        """The process at some places, to simulate from many times.

        Parameters
        ----------
        coords
            As for `simulate`.
        values : dict, optional
            Every parameter's value; by default the family's own.

        Returns
        -------
        Field
            It simulates with and without given values.
        """
        values = self.numbers() if values is None else values
        positions = self._positions(coords)
        sites = len(positions)
        check_site_count(sites)
        matrices: list[Array] = []
        for rows in np.array_split(np.arange(sites), 1 + sites**2 // 10**6):
            lags = lags_between(positions, positions[rows[:, None]])
            law = self.pair_law(lags.reshape(-1, self.dimensions), values)
            matrices = matrices or [
                np.empty((sites, sites)) if by_pair else value
                for value, by_pair in zip(law.arguments, law.by_pair, strict=True)
            ]
            for k in np.flatnonzero(law.by_pair):
                matrices[k][rows] = law.arguments[k].reshape(-1, sites)
        return law.with_arguments(matrices).field()
