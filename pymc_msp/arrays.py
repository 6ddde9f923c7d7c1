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
#: What a formula written against `Backend` gives: it has axes, though perhaps none.
Array: TypeAlias = "NDArray[Any] | Tensor"
#: What such a formula takes.
Value: TypeAlias = "float | Array"
#: None leaves it to be estimated.
Setting: TypeAlias = "Value | None"
#: Where a parameter stands in a flat vector: an index, or an array with one for each site.
Position: TypeAlias = int | Integers
#: `numpy` or `pytensor.tensor`.
Backend: TypeAlias = ModuleType
Seed: TypeAlias = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None
