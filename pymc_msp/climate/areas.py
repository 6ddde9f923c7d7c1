"""How much ground each cell of a grid, or each station, stands for. Only ratios matter."""

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from ..arrays import Floats
from ..errors import InputError
from ..spatial.distances import Plane, has_coordinates

# A rotated grid is regular in its own latitude, so that comes first.
_AXES = (
    ("rlat", "rlon"),
    ("grid_latitude", "grid_longitude"),
    ("lat", "lon"),
    ("latitude", "longitude"),
)
_LATTICE = 400


def _widths(degrees: Floats) -> Floats:
    """The width of each value's step along its axis, whatever meridian the axis is cut at."""
    axis, place = np.unique(degrees, return_inverse=True)
    if len(axis) == 1:
        return np.ones(degrees.shape)
    steps = np.diff(axis)
    steps = np.where(steps > 3 * np.median(steps), np.median(steps), steps)
    return ((np.append(steps[0], steps) + np.append(steps, steps[-1])) / 2)[place]


def _on_a_lattice(lat: Floats, lon: Floats) -> bool:
    """Whether sites are a grid's cells: those share their latitudes and their longitudes."""
    return len(lat) >= 4 and max(len(np.unique(lat)), len(np.unique(lon))) <= len(lat) / 2


def cell_areas(places: xr.DataArray, fallback: float) -> xr.DataArray:
    """The areas of a grid's cells, also as sites; `fallback` where they are no cells in degrees."""
    for lat, lon in ((places[a], places[b]) for a, b in _AXES if {a, b} <= set(places.coords)):
        if lat.ndim > 1 or (lat.dims == lon.dims and not _on_a_lattice(*map(np.ravel, (lat, lon)))):
            continue
        along = lat.copy(data=np.cos(np.radians(lat.values)) * _widths(lat.values))
        return places * along.variable * lon.copy(data=_widths(lon.values)).variable
    return places * fallback


def station_areas(places: xr.DataArray) -> xr.DataArray:
    """Thiessen's polygons, out to twice the mean distance between nearest neighbours."""
    if not has_coordinates(places):
        raise InputError("weights='area' needs lon and lat, or x and y: read the stations= too.")
    xy, place, twins = np.unique(
        Plane.around(places).project(places), axis=0, return_inverse=True, return_counts=True
    )
    if len(xy) == 1:
        return places
    tree = KDTree(xy)
    spacing = tree.query(xy, k=2)[0][:, 1]
    reach = 2 * spacing.mean()
    axes = np.linspace(xy.min(0) - reach, xy.max(0) + reach, _LATTICE).T
    lattice = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)
    nearest = tree.query(lattice, distance_upper_bound=reach)[1]
    return places.copy(data=(np.bincount(nearest, minlength=len(xy) + 1)[:-1] / twins)[place])
