"""The geometric Gaussian family."""

from dataclasses import dataclass
from typing import Any, ClassVar

from ..likelihoods.pairwise import Law
from .base import CorrelationFamily, Setting
from .parameters import RANGE, Positive, Real, Values


@dataclass(frozen=True, kw_only=True, repr=False)
class GeometricGaussian(CorrelationFamily):
    """The geometric Gaussian process: Hüsler–Reiss pairs with a² = 2·variance·(1 − ρ).

    Parameters
    ----------
    correlation, range, geometry, angle, ratio, elevation_weight
        As for `Schlather`.
    variance : optional
        The paper's δ², which sets the extremal coefficient far away. It is hard to tell apart
        from the range, so the paper fixes it at 9.

    Examples
    --------
    >>> GeometricGaussian("exponential", variance=9)
    GeometricGaussian('exponential', variance=9)
    """

    _law = Law.HUSLER_REISS
    _own: ClassVar[dict[str, Real]] = {"range": RANGE, "variance": Positive((4, 1.5, 10))}

    variance: Setting = None

    def _pair_parameter(self, xp: Any, lags: Any, values: Values) -> Any:
        return xp.sqrt(2 * values["variance"] * super()._pair_parameter(xp, lags, values))
