"""CF NetCDF, Zarr and xarray objects: station series, ragged arrays and grids."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
import xarray as xr

from ...data.screening import require_daily, require_size, subdaily_advice
from ...errors import InputError, listing, warn
from ..tables.files import Source
from ..tables.names import choose_variable, is_amount, quantity
from ..tables.options import Options, as_list
from ..tables.units import conversion
from .cf_space import chosen_sites, labelled, site_dims, site_roles, with_true_coordinates
from .cf_time import decoded, read_times, time_method, time_name
from .records import CODED, MULTI_DAY, Label, Records

_PRECIPITATION = re.compile(
    r"(lwe_)?(thickness_of_)?(precipitation|rainfall)_(flux|amount|rate)|(total )?precipitation"
)
_WATER = re.compile("precip|rain|snow|runoff|evapo|transpir|water_flux|^lwe_|^unknown$|^$")
# What the NetCDF library leaves in cells that were never written.
_DEFAULT_FILLS = {"i2": -32767, "i4": -2147483647, "u2": 65535, "u4": 4294967295}
_FLOAT_FILL = 9.969209968386869e36
_ENGINES = {"netcdf4": "h5netcdf", "netcdf3": "scipy", "zarr": "zarr"}


@contextmanager
def opened(source: Source) -> Iterator[xr.Dataset]:
    """A NetCDF file or a Zarr store, undecoded and unread. The caller closes it."""
    target: Any = source.path
    if source.kind != "zarr":
        with source.binary() as stream:
            target = target if isinstance(stream, io.BufferedReader) else io.BytesIO(stream.read())
    elif not find_spec("zarr"):
        raise InputError(f"{source} is a Zarr store, for which xarray needs `pip install zarr`.")
    try:
        yield xr.open_dataset(target, engine=_ENGINES[source.kind], decode_cf=False, cache=False)
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:  # HDF5 and SciPy report damage in many types
        reason = " ".join(str(error).split())[:200]
        raise InputError(f"{source} is damaged, or not CF NetCDF ({reason}).") from error


def read_netcdf(source: Source, options: Options) -> Records:
    """Read a NetCDF file or a Zarr store. Only the chosen cells are loaded."""
    with opened(source) as raw, raw:
        return read_dataset(raw, str(source), source.stem, options)


def read_dataset(dataset: xr.Dataset, what: str, stem: str, options: Options) -> Records:
    """Read one variable of a Dataset. `stem` names the site if there is only one and no id."""
    dataset = with_true_coordinates(decoded(dataset, what), what)
    time = time_name(dataset, what)
    require_size(dataset[time].size, 1, f"The times of {what}")
    if dataset[time].ndim == 2:
        dataset = _as_ragged(dataset, time)
    [along] = dataset[time].dims
    name = variable_name(dataset, time, what, options.variable)
    times = read_times(dataset, time, what)
    day = times.starts() if options.subdaily else times.days()
    array, roles = dataset[name], site_roles(dataset, name, along)
    label = label_of(array, time)
    ragged = _ragged_sites(dataset, along)
    if ragged:
        dims, site = ragged
    else:
        dims = site_dims(dataset, array, along, roles, what)
        array = array.squeeze([d for d in array.dims if d not in (along, *dims)])
        if len(twice := np.flatnonzero(np.diff(np.sort(day)) == 0)) > len(day) // 4:
            names = [label.variable, f"({label.units})", str(array.attrs.get("standard_name"))]
            advice = subdaily_advice(is_amount(names, None))
            raise InputError(f"{what} has {len(twice)} times that share a day. {advice}")
    require_daily(np.unique(day // options.ticks), what)
    too_long = times.too_long(options.subdaily, what)

    stations, picks = chosen_sites(dataset, roles, dims, len(day), what, options)
    stations = labelled(stations, stem, what, gridded=len(dims) == 2)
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
        day, too_long = day[:, None], too_long[:, None]

    ids = stations.index.to_numpy(dtype=object)
    records = Records(what, ids, site, day, values, label, times.calendar)
    records.discard(CODED, invalid(array, values, what))
    if options.subdaily and len(later := np.flatnonzero(times.continued())):
        change = conversion(options.units or label.units or "mm", True)
        if quantity(label.variable) != "precipitation" or not change or change.period:
            raise InputError(
                f"By the time bounds of {what}, each value of {name} runs from the start of a "
                "longer period. Only amounts of precipitation can be told from such running totals."
            )
        values[later] -= values[later - 1]
    if too_long.any():
        records.discard(MULTI_DAY, too_long)
    if flags := sorted({*str(array.attrs.get("ancillary_variables")).split()} & {*dataset}):
        warn(f"{what}: {listing(flags)} may flag values of {name}, and was not applied. To use it, "
             "mask the Dataset with xarray's where, and pass the result.")  # fmt: skip
    return replace(records, stations=stations, gridded=len(dims) == 2, ticks=options.ticks)


def label_of(array: xr.DataArray, time: str = "time") -> Label:
    """What the attributes of a variable say that its values are."""
    attrs, method = array.attrs, time_method(array, time)
    names = f"{attrs.get('long_name')} {array.name}".lower()
    if not method.kind and re.search(r"\bmax(imum)?\b|max$", names):
        method = replace(method, kind="maximum")
    return Label(
        "precipitation" if _is_precipitation(array) else str(array.name or ""),
        str(attrs.get("units", "")).strip() or None,
        method,
        water=bool(_WATER.search(str(attrs.get("standard_name", "")))),
        accumulated=attrs.get("GRIB_stepType") == "accum",
    )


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


def _is_precipitation(array: xr.DataArray) -> bool:
    standard = str(array.attrs.get("standard_name", "unknown"))
    name = standard if standard != "unknown" else str(array.attrs.get("long_name")).lower()
    return bool(_PRECIPITATION.fullmatch(name))


def variable_name(dataset: xr.Dataset, time: str, what: str, variable: str | None) -> str:
    """The variable that was asked for; by default precipitation, or the only one."""
    [along] = dataset[time].dims
    names = [
        str(name)
        for name, v in dataset.data_vars.items()
        if along in v.dims and v.dtype.kind in "iuf" and name != time
        if "instance_dimension" not in v.attrs and not str(name).endswith(("bnds", "bounds"))
    ]
    if variable not in names and quantity(variable or "pr") == "precipitation":
        standard = [name for name in names if _is_precipitation(dataset[name])]
        if len(standard) == 1:
            return standard[0]
    return names[choose_variable(names, variable, what)]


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


def invalid(array: xr.DataArray, values: np.ndarray, what: str) -> np.ndarray:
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
