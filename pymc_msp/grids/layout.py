"""A grid's coordinates, as CF describes them, and which of its cells are neighbours."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from ..errors import InputError, listing

_EAST = {"lon", "longitude", "rlon", "x", "grid_longitude", "projection_x_coordinate"}
_NORTH = {"lat", "latitude", "rlat", "y", "grid_latitude", "projection_y_coordinate"}
_DEGREES = {"degrees_east": "lon", "degrees_north": "lat"}


def _linked(variable: xr.Variable, link: str) -> str:
    """xarray keeps a link to another variable among the attributes, or in the encoding."""
    return str(variable.attrs.get(link) or variable.encoding.get(link) or "")


def described(dataset: xr.Dataset) -> xr.Dataset:
    """The Dataset with its projection, its cells' bounds and their places among its coordinates."""
    links = {_linked(v, k) for v in dataset.variables.values() for k in ("grid_mapping", "bounds")}
    return dataset.set_coords([n for n, v in dataset.items() if n in links or direction(n, v)])


def grid_of(source: xr.Dataset, dims: Sequence[Hashable]) -> tuple[xr.Dataset, dict[str, str]]:
    """The coordinates that describe these dims, and the attribute that names their projection.

    A link to a variable that is not at hand is left out, as it would break the saved file.
    """
    known = source.variables
    names = [name for name in source.coords if set(known[name].dims) <= set(dims)]
    names = [name for name in names if name not in ("time", "member", "block", "year")]
    names += [n for name in names if (n := _linked(known[name], "bounds")) in known]
    grid = source.set_coords(names).drop_vars([n for n in known if n not in names]).compute().copy()
    for name, variable in grid.variables.items():
        bounds = _linked(known[name], "bounds")
        variable.attrs = {key: value for key, value in variable.attrs.items() if key != "bounds"}
        variable.attrs |= {"bounds": bounds} if bounds in known else {}
        variable.encoding = {"_FillValue": None} if variable.dtype.kind == "f" else {}
    mappings = [_linked(array.variable, "grid_mapping") for array in source.data_vars.values()]
    mappings = [name for name in mappings if name in names]
    return grid.drop_attrs(deep=False), {"grid_mapping": mappings[0]} if mappings else {}


def direction(name: Hashable, coordinate: xr.DataArray) -> str:
    attrs = coordinate.attrs
    words = {str(name).lower(), str(attrs.get("standard_name")), str(attrs.get("axis")).lower()}
    words.add(_DEGREES.get(str(attrs.get("units")), ""))
    return "east" if words & _EAST else "north" if words & _NORTH else ""


def plane_of(array: xr.DataArray, dims: Sequence[Hashable]) -> dict[Hashable, bool]:
    """The two dims along which cells adjoin, and whether each goes round the globe."""
    placed = {name: c for name, c in array.coords.items() if direction(name, c)}
    plane = [dim for dim in dims if any(dim in c.dims for c in placed.values())] or list(dims)
    if len(plane) != 2:
        raise InputError(
            "borrow= needs a grid's rows and columns, but the cells lie along "
            f"{listing(plane) or 'no dimension'}. Give a grid with lon and lat, or x and y. For "
            "stations, share the shape with fit_margins(blocks, xi='1')."
        )
    return {dim: dim in placed and _goes_round(dim, placed[dim]) for dim in plane}


def _goes_round(name: Hashable, axis: xr.DataArray) -> bool:
    if direction(name, axis) != "east" or axis.size < 3 or axis.dtype.kind not in "iuf":
        return False
    if "lon" not in str(name).lower() and not str(axis.attrs.get("units")).startswith("degree"):
        return False
    values = axis.values.astype(float)
    steps = (np.diff(values, append=values[0]) + 180) % 360 - 180
    return bool(np.allclose(steps, steps[0], rtol=0.05))
