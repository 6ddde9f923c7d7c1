"""An array that xarray computes when it is first read, as it would load one from a file."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from ..arrays import Floats


class _Deferred(xr.backends.BackendArray):
    def __init__(self, source: Callable[[], Floats] | Floats, shape: tuple[int, ...]) -> None:
        self.source, self.shape, self.dtype = source, shape, np.dtype(float)

    def _values(self) -> Floats:
        if callable(self.source):
            self.source = np.reshape(self.source(), self.shape)
        return self.source

    def __getitem__(self, key: Any) -> Floats:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(
            key, self.shape, basic, self._values().__getitem__
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy holds the values, and not the fit that makes them."""
        return _Deferred, (self._values(), self.shape)


def deferred(compute: Callable[[], Floats], sizes: dict[str, int]) -> xr.Variable:
    lazy: Any = indexing.LazilyIndexedArray(_Deferred(compute, tuple(sizes.values())))
    return xr.Variable(list(sizes), indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy)))
