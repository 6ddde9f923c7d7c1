"""CF NetCDF, Zarr and xarray objects: station series, ragged arrays and grids."""

import io
import math
import re
import warnings
from dataclasses import replace
from importlib.util import find_spec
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
    "projection_x_coordinate": "x", "projection_y_coordinate": "y",
    "surface_altitude": "elevation", "platform_name": "name",
}  # fmt: skip
_PRECIPITATION = re.compile(
    r"(lwe_)?(thickness_of_)?(precipitation|rainfall)_(flux|amount|rate)|(total )?precipitation"
)
_WATER = re.compile("precip|rain|snow|runoff|evapo|transpir|water_flux|^lwe_|^unknown$|^$")
# What the NetCDF library leaves in cells that were never written.
_DEFAULT_FILLS = {"i2": -32767, "i4": -2147483647, "u2": 65535, "u4": 4294967295}
_FLOAT_FILL = 9.969209968386869e36
_ENGINES = {"netcdf4": "h5netcdf", "netcdf3": "scipy", "zarr": "zarr"}


def read_netcdf(source: Source, options: Options) -> Records:
    """Read a NetCDF file or a Zarr store. Only the chosen cells are loaded."""
    target: Any = source.path
    if source.kind != "zarr":
        with source.binary() as stream:
            target = target if isinstance(stream, io.BufferedReader) else io.BytesIO(stream.read())
    elif not find_spec("zarr"):
        raise InputError(f"{source} is a Zarr store, for which xarray needs `pip install zarr`.")
    try:
        engine = _ENGINES[source.kind]
        with xr.open_dataset(target, engine=engine, decode_cf=False, cache=False) as raw:
            return read_dataset(raw, str(source), source.stem, options)
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:  # HDF5 and SciPy report damage in many types
        reason = " ".join(str(error).split())[:200]
        raise InputError(f"{source} is damaged, or not CF NetCDF ({reason}).") from error


def read_dataset(dataset: xr.Dataset, what: str, stem: str, options: Options) -> Records:
    """Read one variable of a Dataset. `stem` names the site if there is only one and no id."""
    dataset = _decoded(dataset, what, decode_times=False)
    time = _time_name(dataset, what)
    require_size(dataset[time].size, 1, f"The times of {what}")
    if dataset[time].ndim == 2:
        dataset = _as_ragged(dataset, time)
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

    stations, picks = _stations(dataset, roles, dims, len(day), what, options)
    stations = _labelled(stations, stem, what, gridded=len(dims) == 2)
    if ragged:
        values = np.array(array.values, dtype=float)
    else:
        if len(dims) == 1 and options.sites is not None:
            wanted = stations.index.isin([str(site) for site in as_list(options.sites)])
            stations, picks = stations[wanted], {dims[0]: np.flatnonzero(wanted)}
        require_size(len(day), len(stations), f"The values of {what}")
        loaded = array.variable.isel(picks).compute().transpose(along, *dims).values
        values = np.array(loaded, dtype=float, order="C").reshape(len(day), len(stations))
        site = np.arange(len(stations))[None, :]
        day, several_days = day[:, None], several_days[:, None]

    label = "precipitation" if _is_precipitation(array) else name
    units = str(array.attrs.get("units", "")).strip() or None
    ids = stations.index.to_numpy(dtype=object)
    water = bool(_WATER.search(str(array.attrs.get("standard_name", ""))))
    records = Records(what, ids, site, day, values, label, units, calendar, water=water)
    records.discard(CODED, _invalid(array, values, what))
    if several_days.any():
        records.discard(MULTI_DAY, several_days)
    if flags := sorted({*str(array.attrs.get("ancillary_variables")).split()} & {*dataset}):
        warn(f"{what}: {listing(flags)} may flag values of {name}, and was not applied. To use it, "
             "mask the Dataset with xarray's where, and pass the result.")  # fmt: skip
    return replace(records, stations=stations, gridded=len(dims) == 2)


def _stations(
    dataset: xr.Dataset, roles: dict[str, str], dims: tuple, days: int, what: str, options: Options
) -> tuple[pd.DataFrame, dict]:
    """What describes each chosen site, and the indexers that choose them."""
    grid, variables = len(dims) == 2, dataset.variables
    picks: dict = {d: slice(None, None, options.stride if grid else 1) for d in dims}
    columns = {r: variables[v] for r, v in roles.items() if set(variables[v].dims) <= set(dims)}
    for r in {"lon", "lat"} & columns.keys():
        require_size(columns[r].size, 1, f"The coordinates of {what}")
        if str(columns[r].attrs.get("units")).startswith("rad"):
            columns[r] = (columns[r].astype(float) * (180 / np.pi)).round(10)
    if options.bbox is not None and grid:
        across, within = inside(options.bbox, columns)
        # The axes of a regular grid are cut one by one, which needs no mask as large as the grid.
        for mask in (across, within) if across.ndim == within.ndim == 1 else (across & within,):
            if not mask.any():
                raise InputError(
                    f"No cell of {what} lies in bbox={options.bbox} (west, south, east, north)."
                )
            picks |= {d: np.flatnonzero(mask.any({*mask.dims} - {d}))[picks[d]] for d in mask.dims}
    sizes = {d: len(pd.RangeIndex(dataset.sizes[d])[picks[d]]) for d in dims}
    require_size(days if grid else 1, count := math.prod(sizes.values()), f"The values of {what}")
    spread = {r: v.isel(picks, missing_dims="ignore").set_dims(sizes) for r, v in columns.items()}
    return pd.DataFrame({r: v.values.ravel() for r, v in spread.items()}, range(count)), picks


def _decoded(dataset: xr.Dataset, what: str, decode_times: bool) -> xr.Dataset:
    try:
        with warnings.catch_warnings():
            # These tell of several fill values, and of dates that need cftime. Both are fine.
            warnings.simplefilter("ignore", xr.SerializationWarning)
            decoded = xr.decode_cf(dataset, decode_times=decode_times, decode_timedelta=False)
            return decoded.load() if decode_times else decoded
    except (ValueError, OverflowError, TypeError) as error:
        reason = str(error).split(". Try")[0]
        raise InputError(f"{what} breaks the CF conventions: {reason}. Correct it.") from error


def _as_ragged(dataset: xr.Dataset, time: str) -> xr.Dataset:
    """Series padded to one length, with time(station, obs), as an indexed ragged array."""
    dims = dataset[time].dims
    used = dict(zip(dims, np.nonzero(dataset[time].notnull().values), strict=True))
    variables = dataset.variables
    station = max(dims, key=[v.dims[0] for v in variables.values() if v.ndim == 1].count)
    picks = {d: xr.Variable("sample", i) for d, i in used.items()}
    flat = {k: v.compute().isel(picks) for k, v in variables.items() if set(dims) <= set(v.dims)}
    flat["instance"] = xr.Variable("sample", used[station], {"instance_dimension": station})
    return dataset.drop_vars(flat, errors="ignore").assign(flat)


def _time_name(dataset: xr.Dataset, what: str) -> str:
    ranks = {
        str(name): (name == "time", -v.ndim, v.size, name in dataset.dims)
        for name, v in dataset.variables.items()
        if v.ndim in (1, 2) and v.size and not re.search("bo?u?nds$", str(name))
        if v.dtype.kind == "M" or " since " in str(v.attrs.get("units"))
        or (v.dtype.kind == "O" and isinstance(v.values.flat[0], cftime.datetime))
    }  # fmt: skip
    if not ranks:
        raise InputError(f"{what} has no time axis: no dates, and no units like 'days since …'.")
    return max(ranks, key=ranks.__getitem__)


def _days(
    dataset: xr.Dataset, time: str, what: str, options: Options
) -> tuple[np.ndarray, str, np.ndarray]:
    """Day numbers, the calendar, and which values the time bounds spread over several days."""
    attrs = dataset[time].attrs
    if str(attrs.get("units", "")).lower().startswith(("month", "year")):
        raise InputError(f"{what} counts {attrs['units']}: it is monthly or yearly, not daily.")
    bounds = attrs.get("bounds") or dataset[time].encoding.get("bounds")
    bounded = bounds in dataset.variables and dataset[bounds].shape == (dataset[time].size, 2)
    times = xr.Dataset({"stamps": dataset.variables[time].to_base_variable()})
    if bounded:
        times["ends"] = dataset[bounds].dims, dataset[bounds].values, attrs
    if any(v.isnull().any() for v in times.values()):
        raise InputError(f"Some times of {what} are missing. Remove those steps.")
    times = _decoded(times, what, decode_times=True)
    line = timeline(times["stamps"].values, what)
    stamps, several = _minutes(times["stamps"], what), np.zeros(len(line.days), dtype=bool)
    if bounded:
        first, last = np.sort([_minutes(times["ends"][:, k], what) for k in (0, 1)], axis=0)
        several = last - first >= 1.5 * 1440
        # A total stamped at the midnight that ends its day belongs to the day before.
        stamps = first if options.subdaily else stamps - ((stamps == last) & (last > first))
        short = (last > first) & (last - first < 18 * 60)
        if short.any() and not options.subdaily and len(set(line.days)) > 0.75 * len(short):
            warn(
                f"By the time bounds of {what}, {short.sum()} values cover only part of a day "
                f"({(last - first)[short].min() / 60:g} h). Daily extremes need whole days."
            )
    days = stamps if options.subdaily else stamps // 1440
    modern = line.calendar == "proleptic_gregorian" and line.months.min() >= 12 * 1583
    return days, "standard" if modern else line.calendar, several


def _minutes(times: xr.DataArray, what: str) -> np.ndarray:
    clock = (60 * times.dt.hour + times.dt.minute + times.dt.second / 60).values.round()
    return 1440 * timeline(times.values, what).days + clock.astype(np.int64)


def _is_precipitation(array: xr.DataArray) -> bool:
    standard = str(array.attrs.get("standard_name", "unknown"))
    name = standard if standard != "unknown" else str(array.attrs.get("long_name")).lower()
    return bool(_PRECIPITATION.fullmatch(name))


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
    import cf_xarray  # noqa: F401 (it adds .cf to datasets, and is slow to import)

    roles: dict[str, str] = {}
    own = {str(name): v for name, v in dataset.variables.items() if along not in v.dims}
    # Cell corners have the units of coordinates too, and a dimension of their own.
    corners = {(v.encoding | v.attrs).get("bounds") for v in own.values()}
    cf = xr.Dataset(coords={name: v for name, v in own.items() if name not in corners}).cf
    angles = {name: k[:3] for k in ("longitude", "latitude") for name in cf.coordinates.get(k, [])}
    for name in sorted(own, key=lambda name: (name in angles, -(role(name) or ("", 9))[1])):
        attrs = own[name].attrs
        kind = angles.get(name) or _STANDARD_NAMES.get(str(attrs.get("standard_name")))
        kind = kind or (role(name) or ("",))[0]
        if kind == "elevation" and str(attrs.get("units")) in ("m", "meters", "metres"):
            kind = "elevation_m"
        if kind in ("site", "name", "lon", "lat", "x", "y", "elevation", "elevation_m"):
            roles[kind] = name
        elif name in dataset[chosen].coords and dataset[name].ndim and name not in dataset.dims:
            roles[name] = name
    for name in cf.cf_roles.get("timeseries_id", []):
        roles = {r: v for r, v in roles.items() if v != name} | {"site": name}
    return roles


def _ragged_sites(dataset: xr.Dataset, along: Any) -> tuple[tuple, np.ndarray] | None:
    """The station dimension and each observation's station, in CF's two ragged layouts."""
    for v in dataset.variables.values():
        if v.attrs.get("sample_dimension") == along:
            if not (v.min() >= 0 and v.sum() == dataset.sizes[along]):
                raise InputError(f"The row sizes do not add up to {along!r}. Correct the file.")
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


def _invalid(array: xr.DataArray, values: np.ndarray, what: str) -> np.ndarray:
    """Cells that CF rules out (2.5.1 and 8.1), beyond those that xarray has masked."""
    attrs, encoding = array.attrs, array.encoding
    stored = np.dtype(encoding.get("dtype", array.dtype))
    scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
    bad, fill = values == _FLOAT_FILL, _DEFAULT_FILLS.get(stored.str[1:])
    limits = [*np.ravel(attrs.get("valid_range", [-np.inf, np.inf]))]
    limits = [attrs.get("valid_min", limits[0]), attrs.get("valid_max", limits[-1])]
    if fill is None and not any(name.startswith("valid_") for name in attrs):
        return bad
    raw = (values - offset) / scale
    raw = raw.round() if stored.kind in "iu" else raw
    if fill is not None and not {"_FillValue", "_Unsigned"} & encoding.keys():
        bad |= raw == fill
    for limit, beyond in zip(map(np.asarray, limits), (np.less, np.greater), strict=True):
        if limit.dtype.kind == "i" and str(encoding.get("_Unsigned")).lower() == "true":
            limit = limit.astype(f"u{stored.itemsize}")
        # A limit is in packed units, unless its type shows that it is not.
        real = limit.dtype.kind == "f" and stored.kind != "f"
        outside = beyond(values if real else raw, limit.astype(float))
        if stored.kind != "f" or limit.dtype.kind not in "iu" or limit.itemsize > 4:
            bad |= outside
        elif outside.any():
            warn(
                f"The valid range of {what} is for packed values, whose packing is lost, and was "
                "not applied. Read the file itself, or drop the valid_ attributes."
            )
    return bad
