"""Results over `site`, back on the grid that the sites were read from."""

from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError, listing
from ..guards import check_size
from ..io.formats.cf_time import decoded
from ..io.formats.netcdf import opened
from ..io.gridded import cell_ids
from ..io.tables.files import one_file
from .asking import RESULT_ATTRS
from .layout import described, grid_of
from .sources import Source, as_dataset


def _as_xarray(result: Any) -> xr.DataArray | xr.Dataset:
    if isinstance(result, pd.Series | pd.DataFrame):
        result = (result.rename_axis("site") if result.index.nlevels == 1 else result).to_xarray()
    if not isinstance(result, xr.DataArray | xr.Dataset) or "site" not in result.indexes:
        raise InputError(
            "to_grid takes a result with a dim 'site', such as return_level(fit, 100) or "
            f"fit.params; got a {type(result).__name__} without one."
        )
    return result


def to_grid(result: Any, like: Source) -> Any:
    """Put a result over `site` back on the grid that `read_daily` read its sites from.

    Parameters
    ----------
    result : DataArray, Dataset, Series or DataFrame
        Any result with a dim, or an index, of sites.
    like : DataArray, Dataset or path
        The grid. Its values are not read.

    Returns
    -------
    DataArray or Dataset
        With the grid's dims in place of `site`, and its coordinates and projection. A cell that is
        no site is NaN: one that was masked, dropped, or left out by `bbox` or `stride`.

    Examples
    --------
    >>> import numpy as np, pandas as pd, xarray as xr, pymc_msp as msp
    >>> axes = {"time": pd.date_range("2000", periods=9), "lat": [50.0, 51.0], "lon": [4.0, 5.0]}
    >>> grid = xr.DataArray(np.arange(36.0).reshape(9, 2, 2), axes, name="precipitation")
    >>> msp.to_grid(msp.read_daily(grid).max("time"), like=grid).values
    array([[32., 33.],
           [34., 35.]])
    """
    result = _as_xarray(result)
    source = _grid(like)
    ids = cell_ids(source)
    sites = pd.Index(result["site"].values.astype(str))
    if sites.has_duplicates:
        raise InputError(f"The result has {listing(sites[sites.duplicated()])} twice. Keep one.")
    if len(strangers := sites.difference(pd.Index(ids.values.ravel()))):
        raise InputError(
            f"{len(strangers):,} of the sites are no cells of like=, which has ids such as "
            f"{ids.values.flat[0]}: {listing(strangers, 4)}. Give the grid that was read."
        )
    if taken := [dim for dim in ids.dims if dim in result.dims]:
        raise InputError(
            f"The result has a dim {listing(taken)} already, as the grid does. Rename it."
        )
    arrays = [result] if isinstance(result, xr.DataArray) else list(result.values())
    largest = max((array.size for array in arrays if "site" in array.dims), default=0)
    check_size(
        largest / max(len(sites), 1), ids.size, advice="Summarise draws with interval first."
    )
    grid, mapping = grid_of(source, ids.dims)
    if isinstance(result, xr.DataArray):
        # A DataArray has no room for the cells' bounds.
        grid, mapping = grid_of(source.drop_dims(set(grid.dims) - set(ids.dims)), ids.dims)
    # The sites' own coordinates give way to the grid's. What else describes a site comes along.
    own = [n for n, c in result.coords.items() if c.dims == ("site",) and n != "site"]
    placed = [n for n in own if n in grid.coords or n in ("lon", "lat", "x", "y")]
    cells = result.drop_vars(placed).assign_coords(site=sites).reindex(site=ids.values.ravel())
    places = xr.Variable(ids.dims, np.arange(ids.size).reshape(ids.shape))
    found = cells.drop_vars("site").isel(site=places).assign_coords(grid.coords).copy()
    for array in [found] if isinstance(found, xr.DataArray) else found.values():
        array.attrs.update(mapping if set(ids.dims) <= set(array.dims) else {})
    return found.assign_attrs(RESULT_ATTRS) if isinstance(found, xr.Dataset) else found


def _grid(like: Source) -> xr.Dataset:
    if isinstance(like, str | PathLike):
        file = one_file(like, None)
        if file.kind in ("text", "excel"):
            raise InputError(
                f"{file} is a table, not a grid. Give like= a NetCDF file or a Zarr store."
            )
        with opened(file) as raw, raw:
            dataset = described(decoded(raw, str(file)))
            fixed = {
                n: c.variable.compute() for n, c in dataset.coords.items() if "time" not in c.dims
            }
            return dataset.assign_coords(fixed)
    return described(like) if isinstance(like, xr.Dataset) else as_dataset(like, None)
