"""Where the values of a CF dataset are: its sites, their coordinates and their ids."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...data.screening import require_size, site_ids
from ...errors import InputError, listing, warn
from ..tables.names import role
from ..tables.options import Options
from .stations import inside

_STANDARD_NAMES = {
    "projection_x_coordinate": "x", "projection_y_coordinate": "y",
    "grid_longitude": "x", "grid_latitude": "y",
    "surface_altitude": "elevation", "platform_name": "name",
}  # fmt: skip


def with_true_coordinates(dataset: xr.Dataset, what: str) -> xr.Dataset:
    """A grid about a rotated pole, with its cells' longitudes and latitudes (CF, appendix F)."""
    variables = dataset.variables
    poles = [v.attrs for v in variables.values() if "grid_north_pole_latitude" in v.attrs]
    axes: dict[str, Any] = {}
    for name, v in variables.items():
        kind = str(v.attrs.get("standard_name", ""))
        if poles and not kind and v.dims == (name,) and "_" not in str(v.attrs.get("units")):
            kind = "grid_" + {"lon": "longitude", "lat": "latitude"}.get(str(name)[-3:], "")
        axes |= {kind: name} if kind in ("grid_longitude", "grid_latitude") else {}
    if len(axes) < 2:
        return dataset
    dataset = dataset.assign_coords(
        {name: dataset[name].assign_attrs(standard_name=kind) for kind, name in axes.items()}
    )
    if {"lon", "lat"} <= site_roles(dataset, None, None).keys():
        return dataset
    if not poles:
        warn(
            f"The axes of {what} are rotated, and it does not say where its pole is, so they were "
            "read as x and y. For lon and lat, pass the whole Dataset, with its grid mapping."
        )
        return dataset
    pole = poles[0]
    tilt = np.radians(float(pole["grid_north_pole_latitude"]))
    east, north = (variables[axes[k]].to_base_variable().astype(float) for k in sorted(axes)[::-1])
    require_size(
        east.size * (north.size if north.dims != east.dims else 1), 1, f"The grid of {what}"
    )
    east = (east - float(pole.get("north_pole_grid_longitude", 0))) * (np.pi / 180)
    north = north * (np.pi / 180)
    x, y, z = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    lat = np.arcsin((x * np.cos(tilt) + z * np.sin(tilt)).clip(-1, 1))
    lon = np.arctan2(y, x * np.sin(tilt) - z * np.cos(tilt))
    lon = (np.degrees(lon) + float(pole["grid_north_pole_longitude"])) % 360 - 180
    true = {"lon": (lon, "degrees_east"), "lat": (np.degrees(lat), "degrees_north")}
    return dataset.assign_coords(
        {
            f"true_{name}" if name in variables else name: (v.dims, v.data.round(7), {"units": u})
            for name, (v, u) in true.items()
        }
    )


def site_roles(dataset: xr.Dataset, chosen: str | None, along: Any) -> dict[str, str]:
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
        kind = _STANDARD_NAMES.get(str(attrs.get("standard_name"))) or angles.get(name)
        kind = kind or (role(name) or ("",))[0]
        if kind == "elevation" and str(attrs.get("units")) in ("m", "meters", "metres"):
            kind = "elevation_m"
        if kind in ("site", "name", "lon", "lat", "x", "y", "elevation", "elevation_m"):
            roles[kind] = name
        elif chosen and name in dataset[chosen].coords and own[name].dims not in ((), (name,)):
            roles[name] = name
    for name in cf.cf_roles.get("timeseries_id", []):
        roles = {r: v for r, v in roles.items() if v != name} | {"site": name}
    return roles


def site_dims(
    dataset: xr.Dataset, array: xr.DataArray, along: Any, roles: dict[str, str], what: str
) -> tuple:
    """The one dimension of stations, or the two of a grid."""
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


def chosen_sites(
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


def labelled(frame: pd.DataFrame, stem: str, what: str, gridded: bool) -> Any:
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
