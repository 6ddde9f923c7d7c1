"""Ungauged points, from a table or a grid to one dim and back."""

from collections.abc import Hashable
from typing import TypeAlias

import pandas as pd
import xarray as xr

from ..errors import InputError

Points: TypeAlias = pd.DataFrame | xr.Dataset


_PLANES = (("x", "y"), ("lon", "lat"))
_LONG_NAMES = {"longitude": "lon", "latitude": "lat"}


def _cells(points: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """A grid without what else a model's file holds: times, levels, bounds and fields over them."""
    grid = (
        points.to_dataset(name=points.name or "values")
        if isinstance(points, xr.DataArray)
        else points
    )
    short = {
        n: grid[long].variable for long, n in _LONG_NAMES.items() if long in grid and n not in grid
    }
    grid = grid.assign({name: variable.to_base_variable() for name, variable in short.items()})
    planar = {
        d
        for pair in _PLANES
        if set(pair) <= set(grid.variables)
        for n in pair
        for d in grid[n].dims
    }
    if not planar:
        return grid
    used = {dim for name, v in grid.variables.items() if name not in grid.dims for dim in v.dims}
    # A numeric axis that nothing varies along, such as a list of elevations, is asked for.
    extra = [d for d in grid.dims if d not in planar and (d in used or grid[d].dtype.kind in "MmO")]
    grid = grid.squeeze([dim for dim in extra if grid.sizes[dim] == 1], drop=True)
    grid = grid.drop_dims([dim for dim in extra if dim in grid.dims])
    labels = [n for n, v in grid.variables.items() if not v.ndim and v.dtype.kind in "MmO"]
    return grid.drop_vars(labels)


def _order(grid: xr.Dataset, points: xr.Dataset | xr.DataArray) -> list[Hashable]:
    return [dim for dim in points.sizes if dim in grid.dims]


def as_sites(points: Points) -> xr.Dataset:
    """A table or a grid of points as coordinates along one dim `site`, a grid in C order."""
    if isinstance(points, xr.Dataset | xr.DataArray):
        grid = _cells(points)
        table = grid.to_dataframe(_order(grid, points))
        table = table.reset_index().set_axis(
            table.index if table.index.nlevels == 1 else range(len(table))
        )
    else:
        table = pd.DataFrame(points)
    if table.empty:
        raise InputError("points is empty. Give a DataFrame of points, or a Dataset of a grid.")
    columns = {str(name): ("site", table[name].to_numpy()) for name in table if name != "site"}
    return xr.Dataset(coords={"site": table.index.to_numpy(), **columns})


def on_grid(values: xr.Dataset, points: Points) -> xr.Dataset:
    """Undo `as_sites` for a grid."""
    if not isinstance(points, xr.Dataset | xr.DataArray):
        return values
    grid = _cells(points)
    if set(grid.sizes) == {"site"}:
        return values
    values = values.drop_vars([name for name, c in values.coords.items() if "site" in c.dims])
    sizes = {dim: grid.sizes[dim] for dim in _order(grid, points)}
    variables = {
        name: ((*v.dims[:-1], *sizes), v.values.reshape(*v.shape[:-1], *sizes.values()))
        for name, v in values.transpose(..., "site").items()
    }
    return xr.Dataset(variables, {**values.coords, **grid.coords})
