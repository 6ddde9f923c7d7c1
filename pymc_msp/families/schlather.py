"""The Schlather family."""

from dataclasses import dataclass
from typing import ClassVar

from ..likelihoods.pairwise import Law
from .base import CorrelationFamily
from .parameters import RANGE, Real


@dataclass(frozen=True, kw_only=True, repr=False)
class Schlather(CorrelationFamily):
    """The extremal Gaussian process (Schlather 2002): the extremal-t at one degree of freedom.

    Its extremal coefficient, 1 + √((1 − ρ)/2), stays below 1.71: distant sites never become
    independent. For each parameter, None is estimated, a number is fixed, and a tensor is used
    as given.

    Parameters
    ----------
    correlation : {"exponential", "gaussian", "cauchy", "matern"}
    range : optional
        The distance that scales the correlation.
    geometry : {"isotropic", "anisotropic", "climate"}
    angle, ratio : optional
        In the last two: the major axis in radians from east, and the minor axis over the major.
    elevation_weight : optional
        In the climate geometry: the distance that one unit of elevation counts for.

    Examples
    --------
    >>> Schlather("cauchy", range=20)
    Schlather('cauchy', range=20)
    """

    _law = Law.SCHLATHER
    _own: ClassVar[dict[str, Real]] = {"range": RANGE}
