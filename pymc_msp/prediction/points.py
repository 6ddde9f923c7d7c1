"""Ungauged points, from a table or a grid to one dim and back."""

from typing import TypeAlias

import pandas as pd
import xarray as xr

from ..errors import InputError

Points: TypeAlias = pd.DataFrame | xr.Dataset


def as_sites(points: Points) -> xr.Dataset:
    """A table or a grid of points as coordinates along one dim `site`, a grid in C order."""
    if isinstance(points, xr.DataArray):
        points = points.to_dataset(name=points.name or "values")
    if isinstance(points, xr.Dataset):
        table = points.to_dataframe()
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
    if not isinstance(points, xr.Dataset | xr.DataArray) or set(points.sizes) == {"site"}:
        return values
    values = values.drop_vars([name for name, c in values.coords.items() if "site" in c.dims])
    sizes = dict(points.sizes)
    variables = {
        name: ((*v.dims[:-1], *sizes), v.values.reshape(*v.shape[:-1], *sizes.values()))
        for name, v in values.transpose(..., "site").items()
    }
    return xr.Dataset(variables, {**values.coords, **points.coords})
