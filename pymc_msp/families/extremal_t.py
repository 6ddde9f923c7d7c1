"""The extremal-t family."""

from dataclasses import dataclass

from ..arrays import Array, Backend, Setting
from ..likelihoods.extremal_t import MAX_DF
from ..likelihoods.max_stable import ExtremalTLaw, MaxStable
from .gaussian_based import CorrelationFamily
from .parameters import Positive, Values, parameter


@dataclass(frozen=True, kw_only=True, repr=False)
class ExtremalT(CorrelationFamily):
    """The extremal-t process (Opitz 2013), the limit of the maxima of t processes.

    Parameters
    ----------
    correlation, range, nugget, smoothness, geometry, angle, ratio, elevation_weight, river_weight
        As for `Schlather`.
    df : optional
        Degrees of freedom, below 200. More of them weaken the dependence at a given correlation.

    Examples
    --------
    >>> ExtremalT("exponential", df=3)
    ExtremalT('exponential', df=3)
    """

    df: Setting = parameter(Positive((3, 1, 8), upper=MAX_DF))

    def law(self, xp: Backend, distance: Array, values: Values) -> MaxStable:
        return ExtremalTLaw(self.decorrelation(xp, distance, values), values["df"])
