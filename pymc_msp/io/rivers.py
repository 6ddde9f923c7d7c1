"""From a table of gauges to the distances along their river."""

from os import PathLike
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Floats, Integers
from ..errors import InputError, listing
from ..spatial.distances import Plane, Sites
from ..spatial.matrix import Matrix
from ..spatial.rivers import Catchments, Tree, check_label_count
from .formats.stations import as_coordinates, read_stations
from .tables.cells import BLANKS
from .tables.files import one_file
from .tables.headers import Wanted
from .tables.names import bare_id, find_roles, key
from .tables.options import Options
from .tables.table import read_table

Stations: TypeAlias = str | PathLike[str] | pd.DataFrame | Sites
_IDS = Wanted("a column of ids, such as 'station'", lambda row: find_roles(row).get("site"), True)


def _gauges(stations: Stations) -> xr.Dataset:
    """The table as coordinates along `site`."""
    if isinstance(stations, xr.Dataset | xr.DataArray):
        if "site" not in stations.dims:
            raise InputError("river_distance takes a station table, or records with a dim site.")
        own = stations.variables if isinstance(stations, xr.Dataset) else stations.coords
        return xr.Dataset(
            coords={n: ("site", v.values) for n, v in own.items() if v.dims == ("site",)}
        )
    if isinstance(stations, pd.DataFrame):
        named = "site" in find_roles([str(name) for name in stations.columns])
        source = stations if named else stations.rename_axis("station").reset_index()
    else:
        source = one_file(stations, None)
    table = read_table(source, _IDS, Options())
    ids = [bare_id(name) for name in table.strings(find_roles(table.names)["site"]) if name]
    frame = read_stations(source, list(dict.fromkeys(ids)), Options())
    return xr.Dataset(coords={"site": frame.index.to_numpy(dtype=str), **as_coordinates(frame)})


def _column(gauges: xr.Dataset, name: str, argument: str) -> np.ndarray:
    found = [column for column in gauges.coords if key(str(column)) == key(name)]
    if not found:
        raise InputError(
            f"The station table has no column {name!r}; it has {listing(gauges.coords, 20)}. Add "
            f"it, or name another with {argument}=."
        )
    return gauges[name if name in found else found[0]].values


def _positive(gauges: xr.Dataset, name: str, argument: str, needed: np.ndarray | bool) -> Floats:
    values = np.array(pd.to_numeric(_column(gauges, name, argument), errors="coerce"), float)
    if (faulty := needed & ~(np.isfinite(values) & (values > 0))).any():
        raise InputError(
            f"The column {name!r} needs a positive number for "
            f"{listing(gauges['site'].values[faulty])}. Fill it in, or pass {argument}=None."
        )
    return values


def _next_gauges(names: np.ndarray, cells: np.ndarray) -> Integers:
    """A column of numeric ids with a gap at the outlet is read as floats, so those match too."""
    known: dict[object, int] = {name: k for k, name in enumerate(names)}
    numbers = pd.Series(pd.to_numeric(names, errors="coerce")).drop_duplicates(keep=False).dropna()
    known |= {number: k for k, number in numbers.items()}
    below, unknown = np.full(len(names), -1), []
    for k, cell in enumerate(cells):
        label = cell.strip() if isinstance(cell, str) else cell
        if not pd.isna(label) and label in known:
            below[k] = known[label]
        elif not (pd.isna(label) or str(label).lower() in BLANKS):
            unknown.append(f"{names[k]} flows to {label}")
    if unknown:
        raise InputError(
            f"{listing(unknown)}, which the station table does not have. Give the whole table, "
            "with the gauges that you do not fit, and leave the cell empty at an outlet."
        )
    return below


def _centres(gauges: xr.Dataset, plane: Plane) -> Floats:
    axes = ("x", "y") if plane.unit == "given" else ("lon", "lat")
    if not all(f"catchment_{axis}" in gauges.coords for axis in axes):
        return plane.project(gauges)
    moved = gauges.assign_coords({axis: gauges[f"catchment_{axis}"] for axis in axes})
    if (lacking := moved[axes[0]].isnull() | moved[axes[1]].isnull()).any():
        raise InputError(
            f"{listing(gauges['site'].values[lacking.values])} have no catchment_{axes[0]} or "
            f"catchment_{axes[1]}. Fill these in, or drop both columns."
        )
    return plane.project(moved)


def _area_column(gauges: xr.Dataset) -> str | None:
    """The one complete column of numbers with "area" in its name, if there is just one."""
    found = [
        str(name)
        for name, column in gauges.coords.items()
        if "area" in key(str(name)) and column.dtype.kind in "iuf"
    ]
    return found[0] if len(found) == 1 and (gauges[found[0]] > 0).all() else None


def river_distance(
    stations: Stations,
    *,
    downstream: str = "downstream",
    length: str | None = None,
    area: str | None = "auto",
) -> xr.DataArray:
    """Distances between gauges along their river, for `distance=`.

    The way from one gauge to another runs down to the first gauge that both flow to, and up
    again. Separate rivers are joined by a straight line between their outlets.

    Parameters
    ----------
    stations : path, DataFrame, or records or blocks that were read with a station table
        A row for each gauge, with its id and `lon` and `lat`, or `x` and `y`. Add rows for
        ungauged places that you will ask about. `catchment_lon` and `catchment_lat` (or
        `catchment_x` and `catchment_y`) are the catchments' centres; without them, the gauges'
        own positions stand in.
    downstream : str
        The column that names the next gauge down the river. It is empty at an outlet.
    length : str, optional
        A column with the length of the channel to that gauge, in km or the units of x and y.
        By default each such reach is a straight line.
    area : str, optional
        The column of catchment areas, which `geometry="catchment"` needs. By default it is the
        one column of positive numbers with "area" in its name, if there is one.

    Returns
    -------
    DataArray
        Over (site, other), in km or the units of x and y. The coordinate `connected` says whether
        the water of one gauge passes the other. `catchment_x`, `catchment_y` and `area` serve
        the river geometries.

    Examples
    --------
    >>> import pandas as pd, pymc_msp as msp
    >>> gauges = pd.DataFrame(
    ...     {"x": [0, -3, 3], "y": [0, 4, 4], "downstream": [None, "mouth", "mouth"]},
    ...     index=["mouth", "west", "east"],
    ... )
    >>> msp.river_distance(gauges).loc["west", "east"].item()
    10.0
    """
    gauges = _gauges(stations)
    names = gauges["site"].values.astype(str)
    check_label_count(len(names))
    tree = Tree(names, _next_gauges(names, _column(gauges, downstream, "downstream")))
    plane = Plane.around(gauges)
    xy = plane.project(gauges)
    if length is None:
        reach = np.linalg.norm(xy - xy[tree.below], axis=1)
    else:
        reach = _positive(gauges, length, "length", tree.below >= 0)
    distance, connected = tree.distances(xy, reach)
    area = _area_column(gauges) if area == "auto" else area
    sizes = None if area is None else tree.nested(_positive(gauges, area, "area", True))
    unit = "units of x and y" if plane.unit == "given" else plane.unit
    catchments = Catchments(_centres(gauges, plane), connected, sizes)
    return Matrix(pd.Index(names), distance, unit, catchments).as_array().rename("river_distance")
