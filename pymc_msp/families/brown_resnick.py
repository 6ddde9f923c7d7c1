"""The Brown–Resnick family."""

from dataclasses import dataclass

from ..arrays import Array, Backend, Setting
from ..likelihoods.max_stable import MaxStable
from .base import Family
from .parameters import POWER, RANGE, Positive, Values, parameter


@dataclass(frozen=True, kw_only=True, repr=False)
class BrownResnick(Family):
    """The Brown–Resnick process: Hüsler–Reiss pairs with a² = 2·(distance / range)^smoothness.

    Parameters
    ----------
    range, geometry, angle, ratio, elevation_weight, river_weight
        As for `Schlather`.
    smoothness : optional
        Above 0 and at most 2, where the process is Smith's.
    nugget : optional
        Added to a²/2 between different sites. It is 0 unless you give a number, or None.

    Examples
    --------
    >>> BrownResnick(smoothness=1, geometry="anisotropic")
    BrownResnick(smoothness=1, geometry='anisotropic')
    """

    range: Setting = parameter(RANGE)
    smoothness: Setting = parameter(POWER)
    nugget: Setting = parameter(Positive((0.1, 0.02, 0.5), attainable=(0.0,)), 0.0)

    def law(self, xp: Backend, distance: Array, values: Values) -> MaxStable:
        variogram = values["nugget"] + (distance / values["range"]) ** values["smoothness"]
        return self.husler_reiss(a=xp.sqrt(2 * variogram))
