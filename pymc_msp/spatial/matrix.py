"""Distances that are looked up in a labelled matrix, such as those along a river."""

import zlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Floats, Integers
from ..errors import InputError, listing
from . import definite
from .distances import Plane, Sites, has_coordinates
from .rivers import Catchments, check_label_count

#: The geometries that have a part along the river and a part between catchments.
RIVER_GEOMETRIES = "river", "catchment"


@dataclass(frozen=True, eq=False)
class Matrix:
    """A metric for the places that it has labels for. `plane` serves only to draw maps."""

    labels: pd.Index
    values: Floats = field(repr=False)
    unit: str
    catchments: Catchments | None = None
    plane: Plane | None = None

    @classmethod
    def of(cls, given: Any, sites: Sites | None = None) -> "Matrix":
        """A user's matrix, checked. One without labels follows the order of `sites`."""
        table = _labelled(given, sites)
        unit = str(getattr(given, "attrs", {}).get("units", "")) or "units of the matrix"
        catchments = Catchments.of(given) if isinstance(given, xr.DataArray) else None
        matrix = cls(table.index, _distances(table), unit, catchments)
        if sites is not None:
            matrix = replace(matrix, plane=_plane_if_any(sites))
            matrix.rows(sites)
        matrix._refuse_if_invalid()
        return matrix

    @cached_property
    def highest_power(self) -> float:
        return definite.highest_power(self.values)

    @property
    def description(self) -> str:
        return f"{self.unit}, " + ("along the river" if self.catchments else "as given")

    @cached_property
    def fingerprint(self) -> str:
        return f"{zlib.crc32(self.values.astype('<f4', order='C').tobytes()):08x}"

    def _refuse_if_invalid(self) -> None:
        if self.highest_power >= 1:
            return
        cause = "no points in any space lie at these distances from each other, even along paths"
        if (detour := definite.worst_detour(self.values)) is not None:
            i, k, j = detour
            cause = (
                f"{self.labels[i]} to {self.labels[j]} is {self.values[i, j]:.4g}, but only "
                f"{self.values[i, k] + self.values[k, j]:.4g} by way of {self.labels[k]}"
            )
        other = f", or pass distance ** {self.highest_power:g}" if self.highest_power else ""
        raise InputError(
            f"The distance matrix gives no valid process: {cause}. Correct the matrix{other}."
        )

    def require_power(self, power: float, what: str) -> None:
        if power > self.highest_power:
            raise InputError(
                f"{what} gives no valid process with this distance matrix. It needs the distances "
                f"to the power {power:g} to be a variogram, and they are one only up to "
                f"{self.highest_power:g}. Use the exponential correlation or BrownResnick, with a "
                f"smoothness of at most {self.highest_power:g}."
            )

    def rows(self, sites: Sites) -> Integers:
        names = pd.Index([str(name) for name in np.atleast_1d(sites["site"].values)])
        rows = self.labels.get_indexer(names)
        if (rows < 0).any():
            raise InputError(
                f"The distance matrix has no row for {listing(names[rows < 0])}; it has "
                f"{listing(self.labels, 3)}. Every site, and every point that is asked about, "
                "needs a row and a column under its own label in the matrix that is fitted."
            )
        return rows

    def between(self, first: Sites, second: Sites) -> Floats:
        return self.values[np.ix_(self.rows(first), self.rows(second))]

    def located(self, sites: Sites, geometries: set[str]) -> "Entries":
        if directed := geometries - {"isotropic", *RIVER_GEOMETRIES}:
            raise InputError(
                f"The {listing(sorted(directed))} geometry needs directions, which a distance "
                "matrix does not have. Use geometry='isotropic', or leave out distance=."
            )
        along = not geometries.isdisjoint(RIVER_GEOMETRIES)
        if along and self.catchments is None:
            raise InputError(
                "This geometry needs to know the catchments. Pass the result of "
                "river_distance(stations) as distance=, without converting it."
            )
        if "catchment" in geometries and "catchment" not in self.geometries:
            raise InputError(
                "geometry='catchment' needs the catchments' areas. Name their column, as in "
                "river_distance(stations, area='area_km2'), or use geometry='river'."
            )
        return Entries(self, self.rows(sites), along)

    @property
    def geometries(self) -> tuple[str, ...]:
        if self.catchments is None:
            return ("isotropic",)
        return "isotropic", *RIVER_GEOMETRIES[: 1 if self.catchments.area is None else 2]

    def project(self, sites: Sites) -> Floats:
        """The sites on their own map or, if they have none, on the flat one that fits best."""
        if self.plane is not None:
            return self.plane.project(sites)
        sizes, axes = np.linalg.eigh(definite.centred(self.values**2))
        return (axes[:, -2:] * np.sqrt(np.abs(sizes[-2:])))[self.rows(sites), ::-1]

    def as_array(self) -> xr.DataArray:
        """What `of` turns back into this matrix."""
        names = self.labels.to_numpy(dtype=str)
        coords = {"site": names, "other": names}
        coords |= self.catchments.coords() if self.catchments else {}
        return xr.DataArray(self.values, coords, ("site", "other"), attrs={"units": self.unit})


@dataclass(frozen=True, eq=False)
class Entries:
    """Places of a matrix. Like rows of positions, they are selected, and subtracted to give lags.

    A lag is (distance, 0). With `catchments`, it goes on with the distance between the two
    catchments and the part of them that is not shared.
    """

    matrix: Matrix
    rows: Integers
    catchments: bool

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> "Entries":
        return replace(self, rows=self.rows[index])

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("The places of a distance matrix have no coordinates; see metric.project.")

    def __sub__(self, other: "Entries") -> Floats:
        distance = self.matrix.values[self.rows, other.rows]
        columns = [distance, np.zeros(distance.shape)]
        if self.catchments and self.matrix.catchments:
            columns += self.matrix.catchments.lags(self.rows, other.rows)
        return np.stack(columns, -1)


def _plane_if_any(sites: Sites) -> Plane | None:
    if not has_coordinates(sites):
        return None
    names = ("x", "y") if {"x", "y"} <= set(sites.coords) else ("lon", "lat")
    return Plane.around(sites) if all(sites[name].notnull().all() for name in names) else None


def _labelled(given: Any, sites: Sites | None) -> pd.DataFrame:
    """With text labels, and its columns in the order of its rows."""
    if np.ndim(given) != 2 or np.shape(given)[0] != np.shape(given)[1]:
        raise InputError(
            f"A distance matrix has a row and a column for each site; got shape {np.shape(given)}. "
            "From a file, read it with pandas.read_csv(path, index_col=0)."
        )
    check_label_count(len(given))
    table = given.to_pandas() if isinstance(given, xr.DataArray) else pd.DataFrame(given)
    numbered = all(isinstance(axis, pd.RangeIndex) for axis in table.axes)
    table = table.rename(index=lambda n: str(n).strip(), columns=lambda n: str(n).strip())
    if sites is not None:
        names = pd.Index([str(name) for name in sites["site"].values])
        if numbered and (isinstance(given, np.ndarray) or not names.isin(table.index).all()):
            if len(table) != len(names):
                raise InputError(
                    f"The distance matrix has {len(table)} rows and no labels, and there are "
                    f"{len(names)} sites. Give a DataFrame with the site ids on both axes."
                )
            table = table.set_axis(names).set_axis(names, axis=1)
    for axis in table.axes:
        if axis.has_duplicates:
            twice = listing(axis[axis.duplicated()].unique())
            raise InputError(f"The distance matrix has {twice} twice. Keep one of each.")
    if len(odd := table.index.symmetric_difference(table.columns)):
        raise InputError(
            f"The rows and columns of the distance matrix differ in {listing(odd)}. Give both "
            "axes the same site ids, read as text so that they keep their leading zeros."
        )
    return table[table.index]


def _distances(table: pd.DataFrame) -> Floats:
    try:
        values = np.array(table, float)
    except (TypeError, ValueError):
        values = np.array(table.apply(pd.to_numeric, errors="coerce"), float)

    def refuse(faulty: np.ndarray, rule: str) -> None:
        for i, j in np.argwhere(faulty)[:1]:
            back = "" if i == j else f", and {table.iat[j, i]} the other way"
            raise InputError(
                f"The distance matrix has {table.iat[i, j]} from {table.index[i]} to "
                f"{table.index[j]}{back}. {rule}"
            )

    refuse(
        ~(np.isfinite(values) & (values >= 0)),
        "Every distance must be a finite number, and not negative. For sites that nothing joins, "
        "give a long distance.",
    )
    rounding = 1e-6 * values.max(initial=0)
    refuse(np.diag(values.diagonal() > rounding), "A site's distance from itself must be 0.")
    refuse(np.abs(values - values.T) > rounding, "It must be symmetric: the same both ways.")
    np.fill_diagonal(values, 0)
    return (values + values.T) / 2
