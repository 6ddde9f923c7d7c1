"""A CF grid with the meaning that `read_daily` gives it, but with its values left unread."""

from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from ..errors import InputError
from .formats.cf_space import chosen_sites, labelled, site_dims, site_roles, with_true_coordinates
from .formats.cf_time import Times, decoded, read_times, time_name
from .formats.netcdf import invalid, label_of, opened, variable_name
from .formats.records import times_of
from .measures import by_method
from .rainfall import running_sites
from .tables.files import one_file
from .tables.names import quantity
from .tables.options import Options
from .tables.units import conversion

# The corner of a grid in which to look for running totals: its steps, and its cells each way.
_SAMPLE_STEPS, _SAMPLE_CELLS = 500, 7


class _Masked(BackendArray):
    """A variable whose invalid values become NaN as they are read."""

    def __init__(self, array: xr.DataArray, what: str) -> None:
        self.array, self.what = array, what
        self.shape, self.dtype = array.shape, np.result_type(array.dtype, np.float32)

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple) -> np.ndarray:
        return self.mask(self.array.variable[key].values)

    def mask(self, values: np.ndarray) -> np.ndarray:
        bad = invalid(self.array, values.astype(float), self.what)
        return np.where(bad, np.nan, values).astype(self.dtype, copy=False)


def open_field(source: Any, variable: str | None = None, chunks: Any = None) -> xr.Dataset:
    """One variable of a file or a Dataset, in its own units, over a dimension "time".

    Each step is stamped inside the interval that it describes. A dimension `year` or `block`,
    or a `time` of whole years, is left as it is. The file stays open.
    """
    if isinstance(source, xr.Dataset):
        return _field(source, "the Dataset", variable, chunks)
    file = one_file(source, None)
    if file.kind in ("text", "excel"):
        raise InputError(f"{file} is a table, not a grid. Read it with read_daily.")
    with opened(file) as raw:
        return _field(raw, str(file), variable, chunks)


def _field(dataset: xr.Dataset, what: str, variable: str | None, chunks: Any) -> xr.Dataset:
    dataset = with_true_coordinates(decoded(dataset, what), what)
    years = [d for d in ("year", "block") if d in dataset.dims and "time" not in dataset.dims]
    if "time" in dataset.coords and " since " not in str(dataset["time"].attrs.get("units")):
        stamps = dataset["time"].values
        years += ["time"] * (
            stamps.dtype.kind in "iuf" and not np.any(stamps % 1 + (stamps > 9999))
        )
    time = years[0] if years else time_name(dataset, what)
    if dataset[time].ndim != 1:
        raise InputError(f"{what} holds stations with their own times. Read it with read_daily.")
    [along] = dataset[time].dims
    name = variable_name(dataset, time, what, variable)
    masked = _Masked(array := dataset[name], what)
    if array.chunks:
        data = array.data.map_blocks(masked.mask, dtype=masked.dtype)
    else:
        data = indexing.LazilyIndexedArray(masked)
    attrs = {k: v for k, v in array.attrs.items() if not k.startswith("valid_")}
    linked = {k: v for k, v in array.encoding.items() if k in ("grid_mapping", "preferred_chunks")}
    fixed = {k: v for k, v in dataset.variables.items() if along not in v.dims}
    field = xr.Dataset({name: xr.Variable(array.dims, data, attrs, linked)}, fixed, dataset.attrs)
    if years:
        field = field.assign_coords({time: dataset[time].variable})
    else:
        times = read_times(dataset, time, what)
        days = times.days()
        subdaily = len(np.unique(days)) < 0.75 * len(days)
        stamps = times.starts() if subdaily else 1440 * days
        if len(days) > 1 and np.diff(np.sort(days)).min() < 28:
            _check_rain(field[name].transpose(along, ...), times, subdaily, what)
            if (too_long := times.too_long(subdaily, what)).any():
                field, stamps = field.isel({along: np.flatnonzero(~too_long)}), stamps[~too_long]
        if along != "time":
            field = field.drop_vars("time", errors="ignore").rename_dims({along: "time"})
        field = field.assign_coords(time=times_of(stamps, times.calendar))
    return field if chunks is None else field.chunk(chunks)


def _check_rain(array: xr.DataArray, times: Times, subdaily: bool, what: str) -> None:
    """Tell of rain whose values are not those of their steps. Daily values are not read for it."""
    label = label_of(array)
    change = conversion(label.units or "", True)
    if quantity(label.variable) != "precipitation" or not change or change.units != "mm":
        return
    minutes = int(np.median(np.diff(np.unique(times.starts())))) if subdaily else 1440
    if not label.method.interval:
        by_method(change, label, 60 * minutes, what)
    if subdaily and not change.period:
        cells = (slice(None, None, -(-size // _SAMPLE_CELLS)) for size in array.shape[1:])
        sample = array[(slice(_SAMPLE_STEPS), *cells)].values * float(change.factor)
        if times.continued().any() or running_sites(
            sample.reshape(len(sample), -1), 1440 // minutes
        ):
            raise InputError(
                f"{what} holds running totals, accumulated since the start of each day or longer. "
                "Read it with read_daily(..., subdaily=True, running_totals=True)."
            )


def cell_ids(like: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """The site id that `read_daily` gives each cell of a grid."""
    what = "the grid"
    dataset = like.to_dataset(name="values") if isinstance(like, xr.DataArray) else like
    dataset = with_true_coordinates(decoded(dataset, what), what)
    roles = site_roles(dataset, None, "time")
    pair = ("lon", "lat") if {"lon", "lat"} <= roles.keys() else ("x", "y")
    if not set(pair) <= roles.keys():
        raise InputError("The grid needs coordinates: lon and lat, or x and y.")
    cells, _ = xr.broadcast(dataset[roles[pair[1]]], dataset[roles[pair[0]]])
    # A variable's own order of dimensions comes first.
    order = [d for v in dataset.data_vars.values() if v.ndim > 1 for d in v.dims if d in cells.dims]
    cells = cells.transpose(*dict.fromkeys(order), ...)
    dims = site_dims(dataset, cells, None, roles, what)
    stations, _ = chosen_sites(dataset, roles, dims, 1, what, Options())
    ids = labelled(stations, "site", what, gridded=len(dims) == 2).index.to_numpy(dtype=str)
    return xr.DataArray(ids.reshape(cells.shape), cells.coords, cells.dims, "site")
