"""The extremal-t family."""

from dataclasses import dataclass
from typing import ClassVar

from ..likelihoods.extremal_t import MAX_DF
from ..likelihoods.pairwise import Law
from .base import CorrelationFamily, Setting
from .parameters import RANGE, Positive, Real


@dataclass(frozen=True, kw_only=True, repr=False)
class ExtremalT(CorrelationFamily):
    """The extremal-t process (Opitz 2013), the limit of the maxima of t processes.

    Parameters
    ----------
    correlation, range, geometry, angle, ratio, elevation_weight
        As for `Schlather`.
    df : optional
        Degrees of freedom, below 200. More of them weaken the dependence at a given correlation.

    Examples
    --------
    >>> ExtremalT("exponential", df=3)
    ExtremalT('exponential', df=3)
    """

    _law = Law.EXTREMAL_T
    _own: ClassVar[dict[str, Real]] = {"range": RANGE, "df": Positive((3, 1, 8), upper=MAX_DF)}

    df: Setting = None
