"""A family's parameters: which there are, which are given, and whether those are allowed."""

from collections.abc import Mapping
from dataclasses import Field as DataclassField
from dataclasses import dataclass, fields, replace
from numbers import Real as Number
from typing import Any, Self

import numpy as np
from pytensor.graph.basic import Variable

from ..arrays import Setting, Value
from ..errors import InputError, listing
from . import geometry
from .parameters import Real

GEOMETRY_FIELDS = "elevation_weight", "angle", "ratio", "river_weight"


@dataclass(frozen=True, kw_only=True, repr=False)
class Settings:
    geometry: str = "isotropic"
    elevation_weight: Setting = None
    angle: Setting = None
    ratio: Setting = None
    river_weight: Setting = None

    def kinds(self) -> dict[str, Real]:
        """Every parameter of this family in this geometry.

        Returns
        -------
        dict
            Each one's bounds, scale and starting values.
        """
        own = {f.name: f.metadata["kind"] for f in fields(self) if "kind" in f.metadata}
        return own | geometry.GEOMETRIES[self.geometry]

    def settings(self) -> dict[str, Setting]:
        """Every parameter as it was given.

        Returns
        -------
        dict
            None, a number or a tensor, by name.
        """
        return {name: getattr(self, name) for name in self.kinds()}

    def given(self) -> dict[str, Value]:
        """The parameters that are not estimated.

        Returns
        -------
        dict
            A number or a tensor, by name.
        """
        return {name: value for name, value in self.settings().items() if value is not None}

    def free(self) -> dict[str, Real]:
        """The parameters that are estimated.

        Returns
        -------
        dict
            Their part of `kinds`.
        """
        settings = self.settings()
        return {name: kind for name, kind in self.kinds().items() if settings[name] is None}

    def with_settings(self, settings: Mapping[str, Any]) -> Self:
        """Change parameters, the correlation or the geometry.

        Parameters
        ----------
        settings : dict
            The new values, by name.

        Returns
        -------
        Family
            A copy that has them.
        """
        return replace(self, **settings)

    def canonical(self, values: dict[str, float], free: set[str]) -> dict[str, float]:
        """Choose the usual one among the values that give the same process.

        Parameters
        ----------
        values : dict
            Every parameter's value, by name.
        free : set of str
            The parameters that may change.

        Returns
        -------
        dict
            The values, with any ellipse turned to its usual angle and ratio.
        """
        return geometry.canonical(values, free, self.kinds())

    def idle(self, held: Mapping[str, float]) -> list[str]:
        """Find the parameters that have no effect once others are at their bounds.

        Parameters
        ----------
        held : dict
            Those bounds, by name.

        Returns
        -------
        list of str
            Their names.
        """
        return []

    def __post_init__(self) -> None:
        if any(isinstance(value, DataclassField) for value in vars(type(self)).values()):
            raise InputError(
                f"Put @dataclass(frozen=True, kw_only=True) above class {type(self).__name__}."
            )
        if not isinstance(self.geometry, str) or self.geometry not in geometry.GEOMETRIES:
            raise InputError(
                f"Unknown geometry {self.geometry!r}; choose from {listing(geometry.GEOMETRIES)}."
            )
        kinds = self.kinds()
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if "kind" in field.metadata and name in geometry.GEOMETRIES[self.geometry]:
                raise InputError(
                    f"The {self.geometry} geometry has a parameter named {name!r}, and so has "
                    f"{type(self).__name__}. Rename that of the family."
                )
            if value is None or not ("kind" in field.metadata or name in GEOMETRY_FIELDS):
                continue
            if name not in kinds:
                raise InputError(
                    f"{name} is not a parameter of the {self.geometry} geometry, which has "
                    f"{listing(kinds)}. Leave it out, or change geometry=."
                )
            if isinstance(value, Variable):
                continue
            kind = kinds[name]
            number = np.asarray(value if isinstance(value, Number | np.ndarray) else None)
            if number.ndim or number.dtype.kind not in "iuf" or not kind.allows(float(number)):
                raise InputError(
                    f"{name} must be None (estimated), a tensor, or a number between "
                    f"{kind.lower:g} and {kind.upper:g}; got {value!r}."
                )
            object.__setattr__(self, name, float(number))

    def __repr__(self) -> str:
        defaults = {field.name: field.default for field in fields(self)}
        correlation = getattr(self, "correlation", None)
        parts = [repr(correlation)] if isinstance(correlation, str) else []
        for name, value in self.settings().items():
            if isinstance(value, Variable) or value != defaults[name]:
                parts.append(
                    f"{name}={value:g}" if isinstance(value, Number) else f"{name}={value}"
                )
        if self.geometry != "isotropic":
            parts.append(f"geometry={self.geometry!r}")
        return f"{type(self).__name__}({', '.join(parts)})"

    def numbers(self) -> dict[str, float]:
        """Every parameter's value. A family with a free parameter is refused.

        Returns
        -------
        dict
            A number for each name.
        """
        settings = self.settings()
        numbers = {name: value for name, value in settings.items() if isinstance(value, float)}
        unknown = [name for name in settings if name not in numbers]
        if unknown:
            raise InputError(
                f"{self!r} needs a number for {listing(unknown)}. Give one, or use the `family` "
                "of a fit, which holds the estimates."
            )
        return numbers
