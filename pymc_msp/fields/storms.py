"""The storms whose pointwise maximum is a max-stable process.

A storm seen from an anchor site is a drift plus Gaussian noise, on a *working* scale: log Z for
Hüsler–Reiss, and Z^(1/ν) for the extremal-t, whose noise is divided by a χ variate.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Integers, Position


@dataclass(frozen=True)
class Storms(ABC):
    parameter: Floats  # (site, site): the law's argument for each pair
    df: float = 0.0

    @property
    def sites(self) -> int:
        return len(self.parameter)

    @cached_property
    @abstractmethod
    def drift(self) -> Floats:
        """(anchor, site)."""

    @cached_property
    @abstractmethod
    def factor(self) -> Floats:
        """(site, rank), of the Gaussian process."""

    @abstractmethod
    def working(self, z: Floats) -> Floats: ...

    @abstractmethod
    def frechet(self, working: Floats) -> Floats: ...

    @abstractmethod
    def pull(self, anchors: Position) -> Floats:
        """How much of the Gaussian process at the anchor is taken off each site's noise."""

    @abstractmethod
    def divisors(self, n: int, known: int, distance: float, rng: np.random.Generator) -> Floats:
        """What divides a storm's noise, given `known` other sites at this Mahalanobis distance²."""

    @abstractmethod
    def log_intensity(self, log_z: Floats, distance: float) -> float:
        """Of a storm with these values of log Z, the anchor's first, less log |noise root|."""

    def storms_from(self, anchors: Position, normals: Floats, divisors: Floats) -> Floats:
        """Storms (n, site) that are 1 at their anchors, from standard normals (n, rank)."""
        gauss = normals @ self.factor.T
        noise = gauss - self.pull(anchors) * gauss[np.arange(len(gauss)), anchors, None]
        return self.frechet(self.drift[anchors] + noise / divisors[:, None])

    def storms(self, anchors: Integers, rng: np.random.Generator) -> Floats:
        """One storm from the law seen from each anchor (Dombry, Engelke and Oesting 2016)."""
        normals = rng.standard_normal((len(anchors), self.factor.shape[1]))
        return self.storms_from(anchors, normals, self.divisors(len(anchors), 0, 0.0, rng))
