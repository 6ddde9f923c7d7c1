"""Where pairs of sites get their distance: from a flat map, or from a matrix."""

from dataclasses import asdict, replace
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Flags, Floats
from .distances import Plane, Sites
from .matrix import Entries, Matrix

_SAVED = "distance_"
#: Places that are selected with [], and whose differences are the lags that a family takes.
Positions: TypeAlias = Floats | Entries


def lags_between(first: Any, second: Any) -> Floats:
    """The lags from each of the `Positions` in `first` to its own in `second`."""
    return second - first


def joined(first: Any, second: Any) -> Positions:
    """The `Positions` in `first`, followed by those in `second`."""
    if isinstance(first, Entries):
        return replace(first, rows=np.append(first.rows, second.rows))
    return np.vstack([first, second])


def distances_between(first: Positions, second: Positions) -> Floats:
    """The metric's own distances, before any geometry stretches them."""
    lags = lags_between(first, second)
    return np.hypot(lags[..., 0], lags[..., 1])


def connections(first: Positions, second: Positions) -> Flags | None:
    """Whether the flow connects each pair; None unless the places lie on a river."""
    if isinstance(first, Entries) and isinstance(second, Entries) and first.matrix.catchments:
        return first.matrix.catchments.connected[first.rows, second.rows]
    return None


class Metric(Protocol):
    @property
    def unit(self) -> str: ...

    @property
    def description(self) -> str:
        """What follows "distance in"."""

    @property
    def fingerprint(self) -> str:
        """Tells this metric from others for the same sites."""

    @property
    def geometries(self) -> tuple[str, ...]:
        """Those that its lags can serve."""

    @property
    def highest_power(self) -> float:
        """The highest power of its distances that is a variogram."""

    def require_power(self, power: float, what: str) -> None:
        """Refuse `what`, if it needs more than `highest_power`."""

    def between(self, first: Sites, second: Sites) -> Floats:
        """The distances (first, second)."""

    def located(self, sites: Sites, geometries: set[str]) -> Positions:
        """The sites, with all that these geometries need to know of them."""

    def project(self, sites: Sites) -> Floats:
        """The sites on a flat map, as (site, 2), whatever their distances are."""


#: What `distance=` takes.
Distance: TypeAlias = str | pd.DataFrame | xr.DataArray | np.ndarray | Metric | None


def metric_for(sites: Sites, distance: Distance = None) -> Metric:
    """The metric of a network, for a user's `distance=` option."""
    if isinstance(distance, Plane | Matrix):
        return distance
    if isinstance(distance, pd.DataFrame | xr.DataArray | np.ndarray):
        return Matrix.of(distance, sites)
    return Plane.around(sites, distance)


def to_saved(metric: Metric) -> tuple[dict[str, Any], dict[str, Any]]:
    """A metric as entries of a fit's specification, and as arrays of numbers by name."""
    if isinstance(metric, Plane):
        return {"plane": asdict(metric)}, {}
    assert isinstance(metric, Matrix)
    matrix = metric.as_array().drop_vars(["site", "other"]).rename(site="place").rename("values")
    arrays = matrix.reset_coords().astype(float).items()
    spec = {"matrix": {"labels": metric.labels.tolist(), "unit": metric.unit}}
    return spec, {f"{_SAVED}{name}": (array.dims, array.values) for name, array in arrays}


def from_saved(spec: dict[str, Any], arrays: xr.Dataset, sites: Sites) -> Metric:
    """Undo `to_saved`."""
    if "matrix" not in spec:
        lon, lat = map(float, spec["plane"]["centre"])
        return Plane(str(spec["plane"]["unit"]), (lon, lat))
    labels = [str(label) for label in spec["matrix"]["labels"]]
    own = {str(n).removeprefix(_SAVED): a for n, a in arrays.items() if str(n).startswith(_SAVED)}
    matrix = own.pop("values").assign_coords(own | {"place": labels, "other": labels})
    return Matrix.of(matrix.assign_attrs(units=spec["matrix"]["unit"]), sites)
