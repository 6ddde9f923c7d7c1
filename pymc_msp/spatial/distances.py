"""Site positions in the plane in which distances are taken."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from ..errors import InputError, listing, warn

EARTH_RADIUS_KM = 6371.0088
_ELEVATION_NAMES = ("elevation_m", "elevation")

Sites = xr.Dataset | xr.DataArray


def _columns(sites: Sites, names: tuple[str, ...]) -> np.ndarray:
    absent = [name for name in names if name not in sites.coords]
    if absent:
        raise InputError(f"These sites have no {' or '.join(absent)}. Give {' and '.join(names)}.")
    values = np.column_stack([np.asarray(sites[name], float) for name in names])
    lacking = ~np.isfinite(values).all(1)
    if lacking.any():
        raise InputError(
            f"Sites {listing(sites['site'].values[lacking])} have no {' or '.join(names)}. "
            "Add it to the station table, or leave these sites out."
        )
    return values


def _unit_vectors(lon_lat: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(lon_lat).T
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)


def has_coordinates(sites: Sites) -> bool:
    """Whether the sites have `x` and `y`, or `lon` and `lat`."""
    return {"x", "y"} <= set(sites.coords) or {"lon", "lat"} <= set(sites.coords)


def near_longitude(lon: np.ndarray, stations: np.ndarray) -> np.ndarray:
    """`lon` within 180° of the stations' centre, in the convention of the one nearest to it."""
    known = np.asarray(stations, float)[np.isfinite(stations)]
    mean = np.angle(np.exp(1j * np.radians(known)).sum(), deg=True)
    centre = known[np.abs((known - mean + 180) % 360 - 180).argmin()]
    return lon - 360 * np.round((lon - centre) / 360)


@dataclass(frozen=True)
class Plane:
    """A map from site coordinates to the plane in which distances are taken.

    `unit` is "km" (azimuthal equidistant about `centre`), "degrees", or "given" for x and y.
    """

    unit: str
    centre: tuple[float, float] = (0.0, 0.0)

    geometries = "isotropic", "anisotropic", "climate"
    highest_power = 2.0

    @classmethod
    def around(cls, sites: Sites, distance: object = None) -> "Plane":
        """The plane of a network, for a user's `distance=` option."""
        if not (distance is None or (isinstance(distance, str) and distance in ("km", "degrees"))):
            raise InputError(
                "distance must be 'km', 'degrees', None, or a matrix with the site ids on both "
                f"axes, as from river_distance(stations); got {distance!r:.80}."
            )
        if not has_coordinates(sites):
            raise InputError(
                f"Sites {listing(sites['site'].values, 3)} have no coordinates. Give a station "
                "table with lon and lat, or x and y: read_daily(..., stations=...)."
            )
        if distance is None and {"x", "y"} <= set(sites.coords):
            return cls("given")
        x, y, z = _unit_vectors(_columns(sites, ("lon", "lat"))).mean(0)
        lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        plane = cls(distance or "km", (float(lon), float(lat)))
        if plane.unit == "km" and np.hypot(*plane.project(sites).T).max() > 5000:
            warn(
                "Some sites lie over 5,000 km from the network's centre, where a flat map "
                "stretches distances by over 10%. Fit regions apart, or give your own x and y."
            )
        return plane

    @property
    def description(self) -> str:
        return "the units of x and y" if self.unit == "given" else self.unit

    @property
    def fingerprint(self) -> str:
        return self.unit

    def require_power(self, power: float, what: str) -> None:
        """Every family is valid for straight lines."""

    def between(self, first: Sites, second: Sites) -> np.ndarray:
        return cdist(self.project(first), self.project(second))

    def project(self, sites: Sites) -> np.ndarray:
        """Positions as (site, 2), east then north."""
        if self.unit == "given":
            return _columns(sites, ("x", "y"))
        lon, lat = _columns(sites, ("lon", "lat")).T
        east = (lon - self.centre[0] + 180) % 360 - 180
        if self.unit == "degrees":
            return np.column_stack([east, lat - self.centre[1]])
        x, y, z = _unit_vectors(np.column_stack([east, lat])).T
        tilt = np.radians(self.centre[1])
        north, up = z * np.cos(tilt) - x * np.sin(tilt), x * np.cos(tilt) + z * np.sin(tilt)
        arc = np.arctan2(np.hypot(y, north), up)
        return EARTH_RADIUS_KM * np.column_stack([y, north]) / np.sinc(arc / np.pi)[:, None]

    def located(self, sites: Sites, geometries: set[str]) -> np.ndarray:
        """`project`, with elevation as a third column for the climate geometry."""
        if other := geometries - set(self.geometries):
            raise InputError(
                f"The {listing(sorted(other))} geometry needs distance=river_distance(stations)."
            )
        if "climate" not in geometries:
            return self.project(sites)
        name = next((n for n in _ELEVATION_NAMES if n in sites.coords), _ELEVATION_NAMES[0])
        return np.column_stack([self.project(sites), _columns(sites, (name,))])
