"""The geometric Gaussian family."""

from dataclasses import dataclass

from ..arrays import Array, Backend, Setting
from ..likelihoods.max_stable import MaxStable
from .gaussian_based import CorrelationFamily
from .parameters import Positive, Values, parameter


@dataclass(frozen=True, kw_only=True, repr=False)
class GeometricGaussian(CorrelationFamily):
    """The geometric Gaussian process: Hüsler–Reiss pairs with a² = 2·variance·(1 − ρ).

    Parameters
    ----------
    correlation, range, nugget, smoothness, geometry, angle, ratio, elevation_weight, river_weight
        As for `Schlather`.
    variance : optional
        The paper's δ², which sets the extremal coefficient far away. It is hard to tell apart
        from the range, so the paper fixes it at 9.

    Examples
    --------
    >>> GeometricGaussian("exponential", variance=9)
    GeometricGaussian('exponential', variance=9)
    """

    variance: Setting = parameter(Positive((4, 1.5, 10)))

    def law(self, xp: Backend, distance: Array, values: Values) -> MaxStable:
        variogram = values["variance"] * self.decorrelation(xp, distance, values)
        return self.husler_reiss(a=xp.sqrt(2 * variogram))
