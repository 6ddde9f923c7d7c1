"""Distance between sites: plain, stretched, in climate space (section 6.2), or on a river."""

import numpy as np

from ..arrays import Array, Backend
from .parameters import Positive, Real, Values

_ANISOTROPY = {
    "angle": Real(tuple(np.pi * k / 6 for k in (0, 1, 2, -3, -2, -1))),
    "ratio": Positive((0.75,)),
}
ELEVATION = {
    "elevation_weight": Positive((0.2, 0.05, 1.0), length=1, height=-1, attainable=(0.0,)),
}
_RIVER = {"river_weight": Positive((0.3, 0.03, 1.0), length=1, attainable=(0.0,))}
GEOMETRIES: dict[str, dict[str, Real]] = {
    "isotropic": {},
    "anisotropic": {**_ANISOTROPY},
    "climate": {**_ANISOTROPY, **ELEVATION},
    "river": {**_RIVER},
    "catchment": {**_RIVER},
}
#: The length of a lag in each geometry.
DIMENSIONS = {"isotropic": 2, "anisotropic": 2, "climate": 3, "river": 4, "catchment": 4}


def distance(xp: Backend, geometry: str, lags: Array, values: Values) -> Array:
    """‖Vh‖ for lags h = (east, north, elevation), with φ `angle`, r `ratio`, q `elevation_weight`.

    V turns by φ from east, divides the minor axis by r, and multiplies elevation by q.

    On a river, with w `river_weight`, it is √(c² + w·d) or √(c² + w²·u). Catchments lie c apart,
    the way along the river is d, and u is one less their overlap. Both d and u are squared
    distances between points of some space, so every family is valid at either root.
    """
    if geometry == "river":
        return xp.sqrt(lags[:, 2] ** 2 + values["river_weight"] * lags[:, 0])
    if geometry == "catchment":
        return xp.sqrt(lags[:, 2] ** 2 + values["river_weight"] ** 2 * lags[:, 3])
    east, north = lags[:, 0], lags[:, 1]
    if geometry != "isotropic":
        cos, sin = xp.cos(values["angle"]), xp.sin(values["angle"])
        east, north = cos * east + sin * north, (cos * north - sin * east) / values["ratio"]
    squared = east**2 + north**2
    if geometry == "climate":
        squared = squared + (values["elevation_weight"] * lags[:, 2]) ** 2
    return xp.sqrt(squared)


def canonical(values: dict[str, float], free: set[str], kinds: dict[str, Real]) -> dict[str, float]:
    """The same ellipse with −π/2 ≤ φ < π/2, and with r ≤ 1 where the free parameters allow it."""
    if "angle" not in free or kinds["angle"] is not _ANISOTROPY["angle"]:
        return values
    out = dict(values)
    powers = {name: getattr(kind, "length", 0) for name, kind in kinds.items()}
    scaled = {name for name, power in powers.items() if power and out[name] != 0}
    if out["ratio"] > 1 and scaled - {"elevation_weight"} and scaled | {"ratio"} <= free:
        out.update({name: out[name] * out["ratio"] ** powers[name] for name in scaled})
        out.update(ratio=1 / out["ratio"], angle=out["angle"] + np.pi / 2)
    out["angle"] = (out["angle"] + np.pi / 2) % np.pi - np.pi / 2
    return out
