"""The kinds of dependence parameter: bounds, unconstrained scale, and where a search starts.

Formulas take `xp`, either `numpy` or `pytensor.tensor`, so that each is written once for the
optimiser and for the PyMC model. `values` holds the family's other parameters.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Array, Backend, Value

Values = Mapping[str, Value]


@dataclass(frozen=True)
class Extent:
    """A network's typical distance and difference in elevation between two sites."""

    distance: float
    height: float


@dataclass(frozen=True)
class Real:
    """A parameter on the whole line, such as an angle."""

    grid: tuple[float, ...] = (0.0,)
    lower: float = -np.inf
    upper: float = np.inf
    #: Bounds that are themselves valid models, at which the estimate may come to rest.
    attainable: tuple[float, ...] = ()
    #: What a mixture puts before the names of this parameter's family.
    prefix: str = ""

    def candidates(self, extent: Extent) -> np.ndarray:
        """Starting values to try, the most likely first."""
        return np.array(self.grid)

    def natural(self, xp: Backend, free: Value, values: Values) -> Array:
        return free

    def unconstrained(self, xp: Backend, value: Value, values: Values) -> Array:
        return value

    def allows(self, value: float) -> bool:
        return self.lower < value < self.upper or value in self.attainable


@dataclass(frozen=True)
class Positive(Real):
    """A positive parameter in units of distance**`length` * elevation**`height`."""

    lower: float = 0.0
    length: int = 0
    height: int = 0

    def candidates(self, extent: Extent) -> np.ndarray:
        return np.array(self.grid) * extent.distance**self.length * extent.height**self.height

    def natural(self, xp: Backend, free: Value, values: Values) -> Array:
        return xp.exp(free)

    def unconstrained(self, xp: Backend, value: Value, values: Values) -> Array:
        return xp.log(value)


@dataclass(frozen=True)
class Bounded(Real):
    """A parameter between `lower` and `upper`."""

    lower: float = 0.0

    def natural(self, xp: Backend, free: Value, values: Values) -> Array:
        return self.lower + (self.upper - self.lower) / (1 + xp.exp(-free))

    def unconstrained(self, xp: Backend, value: Value, values: Values) -> Array:
        return xp.log((value - self.lower) / (self.upper - value))


@dataclass(frozen=True)
class Power(Bounded):
    """The power of a distance, in a variogram or a powered exponential."""

    def up_to(self, highest: float) -> "Power":
        """For a metric whose higher powers give no valid process."""
        grid = tuple(value * highest / self.upper for value in self.grid)
        return replace(self, grid=grid, upper=highest, attainable=(highest,))


@dataclass(frozen=True)
class Covariance(Real):
    """The off-diagonal entry of a matrix with diagonal `cov11` and `cov22`."""

    def _scale(self, xp: Backend, values: Values) -> Array:
        return xp.sqrt(values[f"{self.prefix}cov11"] * values[f"{self.prefix}cov22"])

    def natural(self, xp: Backend, free: Value, values: Values) -> Array:
        return xp.tanh(free) * self._scale(xp, values)

    def unconstrained(self, xp: Backend, value: Value, values: Values) -> Array:
        return xp.arctanh(value / self._scale(xp, values))


_SCALES = (1, 1 / 27, 1 / 9, 1 / 3, 3, 9, 27, 81)
RANGE = Positive(_SCALES, length=1)
POWER = Power((1, 0.5, 1.5), upper=2.0, attainable=(2.0,))
SQUARED_RANGE = Positive(tuple(s * s for s in _SCALES[:6]), length=2)


def parameter(kind: Real, default: float | None = None) -> Any:
    """A family's dataclass field: None is estimated, a number fixed, a tensor used as given."""
    return field(default=default, metadata={"kind": kind})
