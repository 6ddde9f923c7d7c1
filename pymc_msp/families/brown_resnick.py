"""The Brown–Resnick family."""

from dataclasses import dataclass
from typing import Any, ClassVar

from ..likelihoods.pairwise import Law
from .base import RangeFamily, Setting
from .parameters import RANGE, Bounded, Real, Values


@dataclass(frozen=True, kw_only=True, repr=False)
class BrownResnick(RangeFamily):
    """The Brown–Resnick process: Hüsler–Reiss pairs with a² = 2·(distance / range)^smoothness.

    Parameters
    ----------
    range, geometry, angle, ratio, elevation_weight
        As for `Schlather`.
    smoothness : optional
        Above 0 and at most 2, where the process is Smith's.

    Examples
    --------
    >>> BrownResnick(smoothness=1, geometry="anisotropic")
    BrownResnick(smoothness=1, geometry='anisotropic')
    """

    _law = Law.HUSLER_REISS
    _own: ClassVar[dict[str, Real]] = {
        "range": RANGE,
        "smoothness": Bounded((1, 0.5, 1.5), upper=2.0, attainable=2.0),
    }

    smoothness: Setting = None

    def _pair_parameter(self, xp: Any, lags: Any, values: Values) -> Any:
        return xp.sqrt(2 * self._scaled_distance(xp, lags, values) ** values["smoothness"])
