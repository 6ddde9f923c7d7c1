"""The Smith family."""

from dataclasses import dataclass

from ..arrays import Array, Backend, Setting
from ..errors import InputError
from ..likelihoods.pairwise import Law
from .base import Family
from .geometry import ELEVATION, GEOMETRIES, distance
from .parameters import SQUARED_RANGE, Covariance, Real, Values, parameter


@dataclass(frozen=True, kw_only=True, repr=False)
class Smith(Family):
    """Smith's storm-profile process: Hüsler–Reiss pairs with a² = hᵀΣ⁻¹h.

    For each parameter, None is estimated, a number is fixed, and a tensor is used as given.

    Parameters
    ----------
    cov : optional
        In the isotropic geometry, and on a river, Σ = cov·I.
    cov11, cov12, cov22 : optional
        In the others, the entries of Σ. Giving one implies "anisotropic".
    geometry : {"isotropic", "anisotropic", "climate", "river", "catchment"}
        As for `Schlather`.
    angle, ratio
        Not taken here: Σ holds the ellipse.
    elevation_weight : optional
        In the climate geometry, a² gains (elevation_weight · Δelevation)² / √det Σ.
    river_weight : optional
        As for `Schlather`.

    Examples
    --------
    >>> Smith(cov12=0)
    Smith(cov12=0, geometry='anisotropic')
    """

    cov: Setting = parameter(SQUARED_RANGE)
    cov11: Setting = parameter(SQUARED_RANGE)
    cov12: Setting = parameter(Covariance())
    cov22: Setting = parameter(SQUARED_RANGE)

    def __post_init__(self) -> None:
        entries = [self.cov11, self.cov12, self.cov22]
        if self.geometry == "isotropic" and any(entry is not None for entry in entries):
            object.__setattr__(self, "geometry", "anisotropic")
        super().__post_init__()
        numbers = [v for v in (self.cov11, self.cov12, self.cov22) if isinstance(v, float)]
        if len(numbers) == 3 and numbers[1] ** 2 >= numbers[0] * numbers[2]:
            raise InputError("Smith's Σ must be positive definite: cov12² below cov11·cov22.")

    def kinds(self) -> dict[str, Real]:
        if self.geometry not in ("anisotropic", "climate"):
            return {"cov": SQUARED_RANGE} | GEOMETRIES[self.geometry]
        matrix = {"cov11": SQUARED_RANGE, "cov22": SQUARED_RANGE, "cov12": Covariance()}
        return {**matrix, **(ELEVATION if self.geometry == "climate" else {})}

    def _power_needed(self) -> float:
        return 2.0

    def law_of_lags(self, xp: Backend, lags: Array, values: Values) -> Law:
        east, north = lags[:, 0], lags[:, 1]
        if "river_weight" in values:
            apart = distance(xp, self.geometry, lags, values)
            return self.husler_reiss(a=apart / xp.sqrt(values["cov"]))
        if "cov" in values:
            return self.husler_reiss(a=xp.sqrt((east**2 + north**2) / values["cov"]))
        cov11, cov12 = values["cov11"], values["cov12"]
        root = xp.sqrt(cov11 * values["cov22"] - cov12**2)
        squared = (east**2 + ((cov11 * north - cov12 * east) / root) ** 2) / cov11
        if "elevation_weight" in values:
            squared = squared + (values["elevation_weight"] * lags[:, 2]) ** 2 / root
        return self.husler_reiss(a=xp.sqrt(squared))
