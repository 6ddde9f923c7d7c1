"""What the families that are built on a Gaussian process's correlation share."""

from dataclasses import KW_ONLY, dataclass

from ..arrays import Array, Backend, Setting
from ..errors import InputError, listing
from .base import Family
from .correlations import CORRELATIONS
from .parameters import POWER, RANGE, Bounded, Positive, Real, Values, parameter

_SHAPE = Positive((1, 0.3, 3), upper=50.0)


@dataclass(frozen=True, repr=False)
class CorrelationFamily(Family):
    """A family with correlation (1 − nugget)·ρ(distance / range) between different sites."""

    correlation: str = "exponential"
    _: KW_ONLY
    range: Setting = parameter(RANGE)
    nugget: Setting = parameter(Bounded((0.05, 0.01, 0.3), upper=1.0, attainable=(0.0,)), 0.0)
    smoothness: Setting = parameter(_SHAPE, 1.0)

    def __post_init__(self) -> None:
        if not isinstance(self.correlation, str) or self.correlation not in CORRELATIONS:
            raise InputError(
                f"Unknown correlation {self.correlation!r}; choose from {listing(CORRELATIONS)}."
            )
        if self.correlation == "gaussian" and self.smoothness != 1:
            raise InputError(
                "The gaussian correlation has no smoothness: it is the exponential one with "
                "smoothness=2. Use correlation='exponential' to set or estimate it."
            )
        super().__post_init__()

    def kinds(self) -> dict[str, Real]:
        return super().kinds() | (
            {"smoothness": POWER} if self.correlation == "exponential" else {}
        )

    def _power_needed(self) -> float:
        return super()._power_needed() if self.correlation == "exponential" else 2.0

    def decorrelation(self, xp: Backend, distance: Array, values: Values) -> Array:
        """One less the correlation."""
        rest = CORRELATIONS[self.correlation](xp, distance / values["range"], values["smoothness"])
        return values["nugget"] + (1 - values["nugget"]) * rest
