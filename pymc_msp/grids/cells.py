"""A function of a batch of cells, applied over a grid: at once, or lazily if the grid is lazy."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Floats
from ..jit import thread_count, thread_map
from ..progress import progress_bar

# Large enough to hide Python's share of the time, and small enough to stay in the cache.
_BATCH = 2048


def tile(shape: Sequence[int], most: int, steps: Sequence[int]) -> list[int]:
    """The largest piece of `shape` with at most `most` cells, in one or more whole `steps`."""
    sizes = list(shape)
    for axis, step in enumerate(steps):
        if math.prod(sizes) > most:
            room = most // (math.prod(sizes) // sizes[axis])
            sizes[axis] = min(max(room // step, 1) * step, sizes[axis])
    return sizes


def in_tiles(array: Any, most: int) -> Any:
    """A dask array in one chunk along its first axis, and with at most `most` cells in a chunk."""
    sizes = tile(array.chunksize[1:], most, [1] * (array.ndim - 1))
    across = [
        tuple(min(size, length - k) for length in lengths for k in range(0, length, size))
        for lengths, size in zip(array.chunks[1:], sizes, strict=True)
    ]
    return array.rechunk((-1, *across))


def _in_batches(
    *arrays: np.ndarray, function: Callable[..., Floats], width: int, label: str | None
) -> Floats:
    """With no `label` this is one of dask's tasks, and dask has the threads and the progress."""
    shape = np.broadcast_shapes((1,), *(array.shape[:-1] for array in arrays))
    whole = [np.broadcast_to(array, (*shape, array.shape[-1])) for array in arrays]
    out = np.empty((math.prod(shape), width))

    def run(start: int) -> None:
        cells = np.unravel_index(np.arange(start, min(start + _BATCH, len(out))), shape)
        # A cell that fails is NaN, and the fit's status says why.
        with np.errstate(all="ignore"):
            out[start : start + _BATCH] = function(
                *(np.ascontiguousarray(array[cells], float) for array in whole)
            )

    starts = range(0, len(out), _BATCH)
    if label is None:
        for start in starts:
            run(start)
    else:
        size = 2 * thread_count()
        for k in progress_bar(range(0, len(starts), size), label, leave=False, delay=1):
            thread_map(run, starts[k : k + size])
    return out.reshape(*np.broadcast_shapes(*(array.shape[:-1] for array in arrays)), width)


def over_cells(
    function: Callable[..., Floats], arrays: Sequence[xr.Variable], width: int, label: str = "Cells"
) -> xr.Variable:
    """`function` takes each array as (cell, values) and returns (cell, width).

    The first array is over (its own dim, *grid). The others may lack any of those dims.
    The result is over ("field", *grid).
    """
    first, grid = arrays[0], arrays[0].dims[1:]
    inputs = []
    for k, array in enumerate(arrays):
        # Each array's own dim has a name to itself, as their lengths differ.
        across = [dim for dim in array.dims if dim in grid]
        array = array.set_dims(["_", *across]) if array.ndim == len(across) else array
        array = array.transpose(..., *across).to_base_variable()
        array.dims = (f"_{k}", *across)
        if first.chunks:
            inputs.append(array.chunk({d: first.chunksizes.get(d, -1) for d in array.dims}))
        else:
            inputs.append(array.compute())
    found = xr.apply_ufunc(
        partial(_in_batches, function=function, width=width, label=None if first.chunks else label),
        *inputs,
        input_core_dims=[[f"_{k}"] for k in range(len(inputs))],
        output_core_dims=[["field"]],
        dask="parallelized",
        keep_attrs=False,
        dask_gufunc_kwargs={"output_sizes": {"field": width}, "meta": np.empty((0,) * first.ndim)},
    )
    return found.transpose("field", *grid)
