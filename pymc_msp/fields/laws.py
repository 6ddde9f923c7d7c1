"""A process at given sites, for any law: what simulation needs of it."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import softmax

from ..arrays import Floats, Integers
from ..errors import ConvergenceError, InputError
from ..likelihoods.inverted import InvertedLaw, Reflection, reflected_rate
from ..likelihoods.max_stable import ExtremalTLaw, HuslerReissLaw, SchlatherLaw
from ..likelihoods.mixture import MixtureLaw
from ..likelihoods.pairwise import Law
from .conditioning import MOST_GIVEN
from .spectral import ExtremalTField, HuslerReissField

MOST_GIVEN_IN_A_MIXTURE = 5
_MOST_ROUNDS, _MOST_CELLS = 200, 5_000_000


def check_given_count(sites: int, most: int = MOST_GIVEN) -> None:
    if sites > most:
        raise InputError(
            f"Fields can be given at most {MOST_GIVEN} sites, or {MOST_GIVEN_IN_A_MIXTURE} in a "
            f"mixture; got {sites}. Keep those nearest to the places of interest."
        )


class Field(Protocol):
    """Fields are (n, site), with unit Fréchet margins."""

    @property
    def sites(self) -> int: ...

    def simulate(self, n: int, rng: np.random.Generator) -> Floats: ...

    def anchored(self, anchors: Integers, z: Floats, rng: np.random.Generator) -> Floats:
        """One field for each anchor, given that it equals `z` there."""

    def conditional(self, sites: Integers, z: Floats, n: int, rng: np.random.Generator) -> Floats:
        """Fields given that they equal `z` at `sites`."""


class Part(Field, Protocol):
    def log_density(self, sites: Integers, z: Floats, rng: np.random.Generator) -> float:
        """Of log Z at `sites`."""


def _reflected(z: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return 1 / reflected_rate(1 / z)


@dataclass(frozen=True)
class InvertedField:
    base: Part

    @property
    def sites(self) -> int:
        return self.base.sites

    def simulate(self, n: int, rng: np.random.Generator) -> Floats:
        return _reflected(self.base.simulate(n, rng))

    def anchored(self, anchors: Integers, z: Floats, rng: np.random.Generator) -> Floats:
        return _reflected(self.base.anchored(anchors, 1 / Reflection.of(np.log(z)).rate, rng))

    def conditional(self, sites: Integers, z: Floats, n: int, rng: np.random.Generator) -> Floats:
        return _reflected(self.base.conditional(sites, 1 / Reflection.of(np.log(z)).rate, n, rng))

    def log_density(self, sites: Integers, z: Floats, rng: np.random.Generator) -> float:
        seen = Reflection.of(np.log(z))
        return self.base.log_density(sites, 1 / seen.rate, rng) + np.log(seen.stretch).sum()


@dataclass(frozen=True)
class MixtureField:
    parts: tuple[Part, Part]
    weights: tuple[float, float]

    @property
    def sites(self) -> int:
        return self.parts[0].sites

    def simulate(self, n: int, rng: np.random.Generator) -> Floats:
        first, second = (part.simulate(n, rng) for part in self.parts)
        return np.maximum(self.weights[0] * first, self.weights[1] * second)

    def anchored(self, anchors: Integers, z: Floats, rng: np.random.Generator) -> Floats:
        """A part sets the anchor as often as its weight says, and the other stays below."""
        by_first, fields = rng.random(len(z)) < self.weights[0], []
        for part, weight, sets in zip(self.parts, self.weights, (by_first, ~by_first), strict=True):
            rate = weight / z + np.where(sets, 0.0, rng.standard_exponential(len(z)))
            fields.append(weight * part.anchored(anchors, 1 / rate, rng))
        return np.maximum(fields[0], fields[1])

    def conditional(self, sites: Integers, z: Floats, n: int, rng: np.random.Generator) -> Floats:
        """Propose which part sets each site, and keep the fields in which the other stays below."""
        check_given_count(len(sites), MOST_GIVEN_IN_A_MIXTURE)
        splits = (np.arange(2 ** len(sites))[:, None] >> np.arange(len(sites))) & 1
        shares = [
            [(self.parts[k], self.weights[k], split == k) for k in (0, 1)] for split in splits
        ]
        logs = [sum(p.log_density(sites[at], z[at] / w, rng) for p, w, at in s) for s in shares]
        kept, tried = np.zeros((0, self.sites)), 0
        for _ in range(_MOST_ROUNDS):
            wanted = int(1.3 * (n - len(kept)) * (tried + 3) / (len(kept) + 1)) + 10
            size = min(wanted, _MOST_CELLS // self.sites)
            batch = [kept]
            for share, count in zip(shares, rng.multinomial(size, softmax(logs)), strict=True):
                if count:
                    both = [
                        w * p.conditional(sites[at], z[at] / w, count, rng) for p, w, at in share
                    ]
                    fields = np.maximum(both[0], both[1])
                    batch.append(fields[(fields[:, sites] <= z * (1 + 1e-9)).all(1)])
            kept, tried = np.concatenate(batch), tried + size
            if len(kept) >= n:
                return kept[rng.permutation(len(kept))[:n]]
        raise ConvergenceError(
            f"Only {len(kept)} of {tried:,} proposed fields agreed with the given values, which "
            "are very unlikely under this mixture. Check them, or give fewer sites."
        )


def _part_of(law: Law) -> Part:
    match law:
        case HuslerReissLaw():
            return HuslerReissField(law.a)
        case SchlatherLaw():
            return ExtremalTField(law.decorrelation, 1.0)
        case ExtremalTLaw():
            return ExtremalTField(law.decorrelation, float(law.df))
    assert isinstance(law, InvertedLaw)
    return InvertedField(_part_of(law.base))


def field_of(law: Law) -> Field:
    """The process whose pairs have this law, with its arguments as (site, site) matrices."""
    if isinstance(law, MixtureLaw):
        parts = _part_of(law.first), _part_of(law.second)
        return MixtureField(parts, (float(law.weight), 1 - float(law.weight)))
    return _part_of(law)
