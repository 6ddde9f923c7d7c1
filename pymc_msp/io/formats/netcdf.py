"""CF NetCDF and xarray objects: station series, ragged arrays and grids."""

import io
import math
from dataclasses import replace
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from ...data.screening import SUBDAILY, require_daily, require_size, site_ids
from ...data.seasons import timeline
from ...errors import InputError, listing, warn
from ..tables.files import Source
from ..tables.names import choose_variable, quantity, role
from ..tables.options import Options, as_list
from .records import CODED, MULTI_DAY, Records
from .stations import inside

_STANDARD_NAMES = {
    "longitude": "lon", "latitude": "lat", "projection_x_coordinate": "x",
    "projection_y_coordinate": "y", "surface_altitude": "elevation", "platform_name": "name",
}  # fmt: skip
_PRECIPITATION = (
    "precipitation_flux", "precipitation_amount", "lwe_precipitation_rate", "rainfall_amount",
    "lwe_thickness_of_precipitation_amount", "thickness_of_rainfall_amount",
)  # fmt: skip
# What the NetCDF library leaves in cells that were never written.
_DEFAULT_FILL = 9.969209968386869e36


def read_netcdf(source: Source, options: Options) -> Records:
    """Read a NetCDF file. Only the chosen cells are loaded."""
    with source.binary() as stream:
        compressed = not isinstance(stream, io.BufferedReader)
        target: Any = io.BytesIO(stream.read()) if compressed else source.path
    engine = "h5netcdf" if source.kind == "netcdf4" else "scipy"
    try:
        with xr.open_dataset(target, engine=engine, decode_times=False, cache=False) as dataset:
            return read_dataset(dataset, str(source), source.stem, options)
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:  # HDF5 and SciPy report damage in many types
        reason = " ".join(str(error).split())[:200]
        raise InputError(f"{source} is damaged, or not CF NetCDF ({reason}).") from error


def read_dataset(dataset: xr.Dataset, what: str, stem: str, options: Options) -> Records:
    """Read one variable of a Dataset. `stem` names the site if there is only one and no id."""
    time = _time_name(dataset, what)
    [along] = dataset[time].dims
    name = _variable_name(dataset, time, what, options)
    day, calendar, several_days = _days(dataset, time, what, options)
    array, roles = dataset[name], _roles(dataset, name, along)
    ragged = _ragged_sites(dataset, along)
    if ragged:
        dims, site = ragged
    else:
        dims = _site_dims(dataset, array, along, roles, what)
        array = array.squeeze([d for d in array.dims if d not in (along, *dims)])
        if len(twice := np.flatnonzero(np.diff(np.sort(day)) == 0)) > len(day) // 4:
            raise InputError(f"{what} has {len(twice)} times that share a day. {SUBDAILY}")
    require_daily(np.unique(day // options.ticks), what)

    picks: dict = {d: slice(None, None, options.stride if len(dims) == 2 else 1) for d in dims}
    columns = {r: dataset[v] for r, v in roles.items() if set(dataset[v].dims) <= set(dims)}
    if options.bbox is not None and len(dims) == 2:
        picks = _crop(columns, dims, picks, options, what)
    sizes = {d: len(np.arange(dataset.sizes[d])[picks[d]]) for d in dims}
    if len(dims) == 2:
        require_size(len(day), math.prod(sizes.values()), f"The values of {what}")
    stations = pd.DataFrame(
        {
            r: v.variable.isel(picks, missing_dims="ignore").set_dims(sizes).values.ravel()
            for r, v in columns.items()
        },
        index=range(math.prod(sizes.values())),
    )
    stations = _labelled(stations, stem, what, gridded=len(dims) == 2)
    if ragged:
        values = np.array(array.values, dtype=float)
    else:
        if len(dims) == 1 and options.sites is not None:
            picks[dims[0]] = np.flatnonzero(
                stations.index.isin([str(s) for s in as_list(options.sites)])
            )
            stations = stations.iloc[picks[dims[0]]]
        require_size(len(day), len(stations), f"The values of {what}")
        loaded = array.variable.isel(picks).compute().transpose(along, *dims).values
        values = np.array(loaded, dtype=float, order="C").reshape(len(day), len(stations))
        site = np.arange(len(stations))[None, :]
        day, several_days = day[:, None], several_days[:, None]

    label = "precipitation" if _is_precipitation(array) else name
    units = str(array.attrs.get("units", "")).strip() or None
    ids = stations.index.to_numpy(dtype=object)
    records = Records(what, ids, site, day, values, label, units, calendar)
    records.discard(CODED, _invalid(array, values))
    records.discard(MULTI_DAY, several_days)
    if flags := [
        v for v in str(array.attrs.get("ancillary_variables", "")).split() if v in dataset
    ]:
        warn(f"{what}: {listing(flags)} may flag values of {name}, and was not applied. To use it, "
             "mask the Dataset with xarray's where, and pass the result.")  # fmt: skip
    return replace(records, stations=stations, gridded=len(dims) == 2)


def _time_name(dataset: xr.Dataset, what: str) -> str:
    found = [
        str(name)
        for name, v in dataset.variables.items()
        if v.ndim == 1 and v.size
        if v.dtype.kind == "M" or " since " in str(v.attrs.get("units"))
        or (v.dtype.kind == "O" and isinstance(v.values[0], cftime.datetime))
    ]  # fmt: skip
    if not found:
        raise InputError(f"{what} has no time axis: no dates, and no units like 'days since …'.")
    return max(found, key=lambda name: (name == "time", dataset[name].size, name in dataset.dims))


def _days(
    dataset: xr.Dataset, time: str, what: str, options: Options
) -> tuple[np.ndarray, str, np.ndarray]:
    """Day numbers, the calendar, and which values the time bounds spread over several days."""
    attrs = dataset[time].attrs
    if str(attrs.get("units", "")).lower().startswith(("month", "year")):
        raise InputError(
            f"{what} counts {attrs['units']}: its data are monthly or yearly, not daily."
        )

    def decode(numbers: np.ndarray) -> pd.Index:
        if numbers.dtype.kind in "MO":
            return pd.Index(numbers)
        try:
            calendar = str(attrs.get("calendar", "standard")).lower()
            if not np.isfinite(numbers).all():
                raise ValueError("some are missing")
            return pd.Index(cftime.num2date(numbers, attrs["units"], calendar), dtype=object)
        except (ValueError, OverflowError, TypeError) as error:
            raise InputError(f"The times of {what} cannot be read as dates: {error}") from error

    stamps = dataset[time].values
    line = timeline(decode(stamps), what)
    days, several = line.days, np.zeros(len(stamps), dtype=bool)
    bounds = dataset.get(attrs.get("bounds") or dataset[time].encoding.get("bounds", ""))
    if options.subdaily:
        starts = decode(stamps if bounds is None else bounds.values[:, 0])
        clock = [round(60 * date.hour + date.minute + date.second / 60) for date in starts]
        days = 1440 * timeline(starts, what).days + clock
    elif bounds is not None and bounds.shape == (len(stamps), 2):
        first, last = (timeline(decode(ends), what).days for ends in bounds.values.T)
        several = last - first > 1
        # A total stamped at the midnight that ends its day belongs to the day before.
        midnight = np.array([date.hour == 0 for date in decode(stamps)])
        days = np.where((stamps == bounds.values[:, 1]) & midnight & (last > first), days - 1, days)
    modern = line.calendar == "proleptic_gregorian" and line.months.min() >= 12 * 1583
    return days, "standard" if modern else line.calendar, several


def _is_precipitation(array: xr.DataArray) -> bool:
    return str(array.attrs.get("standard_name")) in _PRECIPITATION


def _variable_name(dataset: xr.Dataset, time: str, what: str, options: Options) -> str:
    [along] = dataset[time].dims
    names = [
        str(name)
        for name, v in dataset.data_vars.items()
        if along in v.dims and v.dtype.kind in "iuf" and name != time
        if "instance_dimension" not in v.attrs and not str(name).endswith(("bnds", "bounds"))
    ]
    if options.variable not in names and quantity(options.variable or "pr") == "precipitation":
        standard = [name for name in names if _is_precipitation(dataset[name])]
        if len(standard) == 1:
            return standard[0]
    return names[choose_variable(names, options.variable, what)]


def _roles(dataset: xr.Dataset, chosen: str, along: Any) -> dict[str, str]:
    """The variables that describe sites, under the names that they get as coordinates."""
    roles: dict[str, str] = {}
    own = [name for name in dataset.variables if along not in dataset[name].dims]
    for name in sorted(map(str, own), key=lambda name: (role(name) or ("", 0))[1], reverse=True):
        attrs = dataset[name].attrs
        kind = _STANDARD_NAMES.get(str(attrs.get("standard_name"))) or (role(name) or ("",))[0]
        if kind == "elevation" and str(attrs.get("units")) in ("m", "meters", "metres"):
            kind = "elevation_m"
        if kind in ("site", "name", "lon", "lat", "x", "y", "elevation", "elevation_m"):
            roles[kind] = name
        elif name in dataset[chosen].coords and dataset[name].ndim and name not in dataset.dims:
            roles[name] = name
    for name in map(str, own):
        if dataset[name].attrs.get("cf_role") == "timeseries_id":
            roles = {r: v for r, v in roles.items() if v != name} | {"site": name}
    return roles


def _ragged_sites(dataset: xr.Dataset, along: Any) -> tuple[tuple, np.ndarray] | None:
    """The station dimension and each observation's station, in CF's two ragged layouts."""
    for v in dataset.variables.values():
        if v.attrs.get("sample_dimension") == along:
            return v.dims, np.repeat(np.arange(v.size), v.values.astype(int))
        if "instance_dimension" in v.attrs and v.dims == (along,):
            return (v.attrs["instance_dimension"],), v.values.astype(int)
    return None


def _site_dims(
    dataset: xr.Dataset, array: xr.DataArray, along: Any, roles: dict[str, str], what: str
) -> tuple:
    others = [d for d in array.dims if d != along]
    pair = ("lon", "lat") if {"lon", "lat"} <= roles.keys() else ("x", "y")
    placed = {d for r in pair if r in roles for d in dataset[roles[r]].dims}
    if not set(pair) & roles.keys():
        placed = set(sorted(others, key=lambda d: (not role(str(d)), -array.sizes[d]))[:1])
    if extra := [d for d in others if d not in placed and array.sizes[d] > 1]:
        raise InputError(
            f"In {what}, {array.name} also varies over {listing(extra)}, which has no lon and lat "
            f"(or x and y). Choose one with xarray, like dataset.isel({extra[0]}=0), and pass that."
        )
    dims = tuple(d for d in others if d in placed)
    if len(dims) == 1 and dims[0] in dataset.variables and dims[0] not in roles.values():
        roles.setdefault("site", str(dims[0]))
    return dims


def _crop(columns: dict, dims: tuple, picks: dict, options: Options, what: str) -> dict:
    """The rows and columns of a grid that reach into the box."""
    names = [r for r in ("lon", "lat", "x", "y") if r in columns]
    spread = xr.broadcast(*(columns[r].reset_coords(drop=True) for r in names))
    box = inside(options.bbox, {r: v.transpose(*dims) for r, v in zip(names, spread, strict=True)})
    if not box.any():
        raise InputError(
            f"No cell of {what} lies in bbox={options.bbox} (west, south, east, north)."
        )
    return {d: np.flatnonzero(box.any(axis=1 - k))[picks[d]] for k, d in enumerate(dims)}


def _labelled(frame: pd.DataFrame, stem: str, what: str, gridded: bool) -> Any:
    """The station columns, indexed by site id."""
    for name in frame:
        if frame[name].dtype == np.float32:
            frame[name] = frame[name].to_numpy().astype(str).astype(float)  # 44.96, not 44.959999
        elif frame[name].dtype.kind in "OS":
            frame[name] = [
                v.decode(errors="replace") if isinstance(v, bytes) else v for v in frame[name]
            ]
    pair = ["lat", "lon"] if {"lon", "lat"} <= set(frame) else ["y", "x"]
    if gridded and pair[0] == "lat":
        frame = frame.drop(columns=["x", "y"], errors="ignore")
    numbered = "site" in frame and frame["site"].tolist() == list(range(len(frame)))
    if "name" in frame and ("site" not in frame or numbered) and frame["name"].is_unique:
        ids = frame["name"].tolist()
    elif "site" in frame and not gridded:
        ids = frame["site"].tolist()
    elif set(pair) <= set(frame):
        ids = [f"{a:.8g}_{b:.8g}" for a, b in frame[pair].to_numpy().tolist()]
    else:
        ids = list(range(len(frame))) if len(frame) > 1 else [stem]
    index = site_ids(np.char.strip(site_ids(np.array(ids, dtype=object), what)), what)
    return frame.drop(columns="site", errors="ignore").set_axis(pd.Index(index, dtype=object))


def _invalid(array: xr.DataArray, values: np.ndarray) -> np.ndarray:
    """Cells that the file's own attributes rule out, beyond those that xarray has masked."""
    bad = values == _DEFAULT_FILL
    for name in ("_FillValue", "missing_value"):
        bad |= np.isin(values, np.ravel(array.attrs.get(name, [])))
    # For packed values the valid range may be in packed or in real units, so it is not used.
    if not {"scale_factor", "add_offset"} & array.encoding.keys():
        limits = np.ravel(array.attrs.get("valid_range", [-np.inf, np.inf]))
        low = array.attrs.get("valid_min", limits[0])
        high = array.attrs.get("valid_max", limits[-1])
        bad |= (values < float(low)) | (values > float(high))
    return bad
