"""A process at given sites, for any law: what simulation needs of it."""

from typing import Protocol

import numpy as np

from ..arrays import Floats, Integers
from ..errors import InputError
from .conditioning import MOST_GIVEN

MOST_GIVEN_IN_A_MIXTURE = 5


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
