"""A max-stable process turned upside down: its uniform scores are taken from one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Backend, Floats, Integers
from .spectral import SpectralField

# Products of two probabilities exp(−rate) must not underflow.
_HIGHEST_RATE = 150.0


def reflected_rate(rate: Array, xp: Backend = np) -> Array:
    """−log(1 − exp(−rate)): the rate of the reflected level. It is its own inverse."""
    small, large = xp.minimum(rate, 0.7), xp.maximum(rate, 0.7)
    with np.errstate(divide="ignore"):
        return xp.where(rate < 0.7, -xp.log(-xp.expm1(-small)), -xp.log1p(-xp.exp(-large)))


class Reflection(NamedTuple):
    """A site's x = log z, seen from the max-stable law."""

    y: Array
    rate: Array  # exp(−y)
    below: Array  # the uniform score u of x
    above: Array  # 1 − u
    stretch: Array  # −dy/dx
    density_slope: Array  # d log(du/dx)/dx
    stretch_slope: Array  # d log(stretch)/dx

    @classmethod
    def of(cls, x: Array, xp: Backend = np) -> "Reflection":
        own = xp.minimum(xp.exp(-x), _HIGHEST_RATE)
        below, above, rate = xp.exp(-own), -xp.expm1(-own), reflected_rate(own, xp)
        hazard = below * own / above
        stretch = hazard / rate
        return cls(-xp.log(rate), rate, below, above, stretch, own - 1, own - 1 + hazard - stretch)


def _reflected(z: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return 1 / reflected_rate(1 / z)


@dataclass(frozen=True)
class InvertedField:
    base: SpectralField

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
