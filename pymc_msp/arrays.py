"""Names for the kinds of array and seed that signatures take."""

from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.integer]
Flags: TypeAlias = NDArray[np.bool_]
Tensor: TypeAlias = "TensorVariable"
#: A number, an array or a tensor: what a formula written against `Backend` takes and gives.
Value: TypeAlias = Any
#: `numpy` or `pytensor.tensor`.
Backend: TypeAlias = ModuleType
Seed: TypeAlias = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None
