"""Max-stable processes at given sites, as Poisson processes of storms."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import gammaln

from ..arrays import Floats, Integers, Position
from .conditioning import Hitting
from .factor import gaussian_factor
from .simulation import Simulator
from .storms import Storms


@dataclass(frozen=True)
class SpectralField(Storms):
    def _twins(self) -> tuple[Self, Integers, Integers]:
        """Sites at one place share one value: the distinct ones, and which each site is."""
        distinct, twin = np.unique((self.parameter == 0).argmax(1), return_inverse=True)
        if len(distinct) == self.sites:
            return self, distinct, twin
        return replace(self, parameter=self.parameter[np.ix_(distinct, distinct)]), distinct, twin

    @cached_property
    def _simulator(self) -> tuple[Simulator, Integers, Integers]:
        field, distinct, twin = self._twins()
        return Simulator.of(self.df, field.parameter, field.drift, field.factor), distinct, twin

    def _completed(self, z: Floats, settled: Integers, rng: np.random.Generator) -> Floats:
        simulator, distinct, twin = self._simulator
        with np.errstate(divide="ignore"):
            fields = np.ascontiguousarray(self.working(z[:, distinct]))
        simulator.complete(fields, twin[settled], rng)
        return self.frechet(fields)[:, twin]

    def simulate(self, n: int, rng: np.random.Generator) -> Floats:
        return self._completed(np.broadcast_to(0.0, (n, self.sites)), np.zeros((n, 0), int), rng)

    def anchored(self, anchors: Integers, z: Floats, rng: np.random.Generator) -> Floats:
        return self._completed(z[:, None] * self.storms(anchors, rng), anchors[:, None], rng)

    def log_density(self, sites: Integers, z: Floats, rng: np.random.Generator) -> float:
        return Hitting(self, sites, z, rng).log_density if len(sites) else 0.0

    def conditional(self, sites: Integers, z: Floats, n: int, rng: np.random.Generator) -> Floats:
        if not len(sites):
            return self.simulate(n, rng)
        highest = Hitting(self, sites, z, rng).highest_storms(n)
        highest[:, sites] = z
        return self._completed(highest, np.tile(sites, (n, 1)), rng)


@dataclass(frozen=True)
class HuslerReissField(SpectralField):
    @cached_property
    def drift(self) -> Floats:
        return -(self.parameter**2) / 2

    @cached_property
    def factor(self) -> Floats:
        return gaussian_factor(self.drift - self.drift[0] - self.drift[:, :1])

    def working(self, z: Floats) -> Floats:
        return np.log(z)

    def frechet(self, working: Floats) -> Floats:
        return np.exp(working)

    def pull(self, anchors: Position) -> Floats:
        return np.ones(self.sites)

    def divisors(self, n: int, known: int, distance: float, rng: np.random.Generator) -> Floats:
        return np.ones(n)

    def log_intensity(self, log_z: Floats, distance: float) -> float:
        return float(-log_z[0] - (distance + (len(log_z) - 1) * np.log(2 * np.pi)) / 2)


@dataclass(frozen=True)
class ExtremalTField(SpectralField):
    @cached_property
    def drift(self) -> Floats:
        return 1 - self.parameter

    @cached_property
    def factor(self) -> Floats:
        return gaussian_factor(self.drift)

    def working(self, z: Floats) -> Floats:
        return z ** (1 / self.df)

    def frechet(self, working: Floats) -> Floats:
        return np.maximum(working, 0) ** self.df

    def pull(self, anchors: Position) -> Floats:
        return self.drift[anchors]

    def divisors(self, n: int, known: int, distance: float, rng: np.random.Generator) -> Floats:
        return np.sqrt(rng.chisquare(self.df + 1 + known, n) / (1 + distance))

    def log_intensity(self, log_z: Floats, distance: float) -> float:
        df, others = self.df, len(log_z) - 1
        student = (
            gammaln((df + 1 + others) / 2) - gammaln((df + 1) / 2) - others * np.log(np.pi) / 2
        )
        stretch = (log_z - log_z[0]).sum() / df - others * np.log(df)
        return float(student - (df + 1 + others) / 2 * np.log1p(distance) + stretch - log_z[0])
