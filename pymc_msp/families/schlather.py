"""The Schlather family."""

from dataclasses import dataclass

from ..arrays import Array, Backend
from ..likelihoods.max_stable import MaxStable, SchlatherLaw
from .gaussian_based import CorrelationFamily
from .parameters import Values


@dataclass(frozen=True, kw_only=True, repr=False)
class Schlather(CorrelationFamily):
    """The extremal Gaussian process (Schlather 2002): the extremal-t at one degree of freedom.

    Its extremal coefficient, 1 + √((1 − ρ)/2), stays below 1.71: distant sites never become
    independent. For each parameter, None is estimated, a number is fixed, and a tensor is used
    as given.

    Parameters
    ----------
    correlation : {"exponential", "gaussian", "cauchy", "matern"}
        How the Gaussian process's correlation falls with distance.
    range : optional
        The distance that scales the correlation.
    nugget : optional
        The share of the variance that is a site's own. It is 0 unless you give a number, or None.
    smoothness : optional
        The power of the exponential, or the shape of the Cauchy or Matérn. It is 1 unless you
        give a number, or None.
    geometry : {"isotropic", "anisotropic", "climate", "river", "catchment"}
        The last two need `distance=river_distance(...)`. Each joins the distance between two
        catchments with a part for the river: the way along it, or the land that is not shared.
    angle, ratio : optional
        In the anisotropic and climate geometries: the major axis in radians from east, and the
        minor axis over the major.
    elevation_weight : optional
        In the climate geometry: the distance that one unit of elevation counts for.
    river_weight : optional
        In the river and catchment geometries: the weight of the river's part, as a distance.

    Examples
    --------
    >>> Schlather("cauchy", range=20)
    Schlather('cauchy', range=20)
    """

    def law(self, xp: Backend, distance: Array, values: Values) -> MaxStable:
        return SchlatherLaw(self.decorrelation(xp, distance, values))
