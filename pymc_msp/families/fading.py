"""Dependence that fades as events grow rarer (Wadsworth and Tawn 2012)."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self, cast

import numpy as np
from pytensor.graph.basic import Constant, Variable

from ..arrays import Array, Backend, Setting, Value
from ..errors import InputError
from ..likelihoods.inverted import InvertedLaw
from ..likelihoods.max_stable import MaxStable
from ..likelihoods.mixture import MixtureLaw, Part
from ..likelihoods.pairwise import Law
from .base import Family
from .parameters import Bounded, Real, Values, parameter

_WEIGHT = Bounded((0.5, 0.2, 0.8), upper=1.0, attainable=(0.0, 1.0))


def _refuse_own_geometry(family: Family) -> None:
    for field in fields(Family):
        if getattr(family, field.name) != field.default:
            raise InputError(f"Give {field.name}= to the family inside {type(family).__name__}.")


def _is_text(family: Family, name: str) -> bool:
    return isinstance(getattr(family, name, None), str)


def _with_known(family: Family, settings: Mapping[str, Any], prefix: str = "") -> Family:
    """`family` with its own among `settings`. A geometry or a correlation serves every part."""
    own = {n: settings[prefix + n] for n in family.kinds() if prefix + n in settings}
    shared = [n for n in ("geometry", "correlation") if _is_text(family.parts[0], n)]
    return family.with_settings(own | {n: settings[n] for n in shared if n in settings})


@dataclass(frozen=True, repr=False)
class Inverted(Family):
    """A max-stable family turned upside down: sites go together, but less so the rarer the event.

    Two sites both pass their T-year levels with probability T^(−θ), where θ is `family`'s extremal
    coefficient. The parameters keep that family's names.

    Parameters
    ----------
    family : Family
        A max-stable one.
    geometry, angle, ratio, elevation_weight, river_weight
        Not taken here: give them to the family inside.

    Examples
    --------
    >>> from pymc_msp import BrownResnick
    >>> Inverted(BrownResnick(smoothness=1))
    Inverted(BrownResnick(smoothness=1))
    """

    family: Family

    def __post_init__(self) -> None:
        if not isinstance(self.family, Family) or isinstance(self.family, Inverted | MaxMixture):
            raise InputError(
                f"Inverted takes a max-stable family, like BrownResnick(); got {self.family!r}."
            )
        _refuse_own_geometry(self)

    def __repr__(self) -> str:
        return f"Inverted({self.family!r})"

    @property
    def parts(self) -> tuple[Family, ...]:
        return (self.family,)

    @property
    def max_stable(self) -> bool:
        return False

    def kinds(self) -> dict[str, Real]:
        return self.family.kinds()

    def settings(self) -> dict[str, Setting]:
        return self.family.settings()

    def with_settings(self, settings: Mapping[str, Any]) -> Self:
        return replace(self, family=self.family.with_settings(settings))

    def canonical(self, values: dict[str, float], free: set[str]) -> dict[str, float]:
        return self.family.canonical(values, free)

    def law_of_lags(self, xp: Backend, lags: Array, values: Values) -> Law:
        return InvertedLaw(cast(MaxStable, self.family.law_of_lags(xp, lags, values)))


@dataclass(frozen=True, repr=False)
class MaxMixture(Family):
    """The larger of weight·X and (1 − weight)·Y, for independent fields from `a` and `b`.

    With one part max-stable and one inverted, the data say how much dependence is left in the
    far tail. An inverted part's parameters start with `inverted_`. Of two parts of one kind, the
    second's start with `second_`.

    Parameters
    ----------
    a, b : Family
        Max-stable or `Inverted`.
    weight : optional
        a's share, from 0 to 1. None is estimated; one that runs to 0 or 1 is held there.
    geometry, angle, ratio, elevation_weight, river_weight
        Not taken here: give them to the families inside.

    Examples
    --------
    >>> from pymc_msp import BrownResnick
    >>> list(MaxMixture(BrownResnick(smoothness=1), Inverted(BrownResnick())).free())
    ['range', 'inverted_range', 'inverted_smoothness', 'weight']
    """

    a: Family
    b: Family
    weight: Setting = parameter(_WEIGHT)

    def __post_init__(self) -> None:
        for part in (self.a, self.b):
            if not isinstance(part, Family) or isinstance(part, MaxMixture):
                raise InputError(
                    "MaxMixture takes two families, such as BrownResnick() and "
                    f"Inverted(BrownResnick()), and no other mixture; got {part!r}."
                )
        _refuse_own_geometry(self)
        if len(self.kinds()) <= len(self.a.kinds()) + len(self.b.kinds()):
            raise InputError("The parts of this MaxMixture have clashing names. Rename one.")
        super().__post_init__()

    def __repr__(self) -> str:
        weight = f"{self.weight:g}" if isinstance(self.weight, float) else self.weight
        return f"MaxMixture({self.a!r}, {self.b!r}{'' if weight is None else f', weight={weight}'})"

    @property
    def prefixed(self) -> tuple[tuple[str, Family], ...]:
        """Each part, with what its parameters' names start with."""
        first, second = ("" if part.max_stable else "inverted_" for part in (self.a, self.b))
        return (first, self.a), (f"second_{second}" if first == second else second, self.b)

    @property
    def parts(self) -> tuple[Family, ...]:
        return *self.a.parts, *self.b.parts

    @property
    def max_stable(self) -> bool:
        return all(part.max_stable for _, part in self._active(self.weight))

    def _active(self, weight: Value) -> tuple[tuple[str, Family], ...]:
        weight = weight.data if isinstance(weight, Constant) else weight
        for bound, part in zip((1, 0), self.prefixed, strict=True):
            if not isinstance(weight, Variable) and np.all(weight == bound):
                return (part,)
        return self.prefixed

    def kinds(self) -> dict[str, Real]:
        return {
            prefix + name: replace(kind, prefix=prefix)
            for prefix, part in self.prefixed
            for name, kind in part.kinds().items()
        } | {"weight": _WEIGHT}

    def settings(self) -> dict[str, Setting]:
        own = {p + name: v for p, part in self.prefixed for name, v in part.settings().items()}
        return own | {"weight": self.weight}

    def with_settings(self, settings: Mapping[str, Any]) -> Self:
        a, b = (_with_known(part, settings, prefix) for prefix, part in self.prefixed)
        return replace(self, a=a, b=b, weight=settings.get("weight", self.weight))

    def canonical(self, values: dict[str, float], free: set[str]) -> dict[str, float]:
        out = dict(values)
        for prefix, part in self.prefixed:
            own = {name: values[prefix + name] for name in part.kinds()}
            tidy = part.canonical(own, {name for name in own if prefix + name in free})
            out |= {prefix + name: value for name, value in tidy.items()}
        return out

    def idle(self, held: Mapping[str, float]) -> list[str]:
        active = dict(self._active(held.get("weight", self.weight)))
        return [p + name for p, part in self.prefixed if p not in active for name in part.free()]

    def law_of_lags(self, xp: Backend, lags: Array, values: Values) -> Law:
        laws = [
            part.law_of_lags(xp, lags, {name: values[prefix + name] for name in part.kinds()})
            for prefix, part in self._active(values["weight"])
        ]
        if len(laws) == 1:
            return laws[0]
        return MixtureLaw(cast(Part, laws[0]), cast(Part, laws[1]), values["weight"])
