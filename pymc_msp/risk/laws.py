"""Probabilities that sites exceed their levels: their common form, and closed forms for a pair.

A level enters as its rate e = 1/z on the unit Fréchet scale, which a site exceeds with
probability 1 − exp(−e). `rates` is (row, site), and each row is a separate question.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Floats, Integers
from ..likelihoods.pairwise import Law

# Stands for infinity, which a mixture's weight of zero would turn into NaN.
_HIGHEST_RATE = 1e12


class Chance(NamedTuple):
    """Estimates, and on one more axis the independent parts of their Monte Carlo error."""

    value: Floats
    parts: Floats

    @property
    def error(self) -> Floats:
        return np.linalg.norm(self.parts, axis=-1)

    @classmethod
    def exact(cls, value: Floats) -> "Chance":
        return cls(value, np.zeros((*value.shape, 1)))

    @classmethod
    def mean_of(cls, rounds: Floats) -> "Chance":
        mean, n = rounds.mean(-1), rounds.shape[-1]
        return cls(mean, (rounds - mean[..., None]) / np.sqrt(n * (n - 1)))

    @classmethod
    def stacked(cls, rows: list["Chance"]) -> "Chance":
        return cls(np.array([row.value for row in rows]), np.array([row.parts for row in rows]))

    def with_part(self, error: Floats) -> "Chance":
        return Chance(self.value, np.concatenate([self.parts, error[..., None]], -1))

    def within(self, lower: Floats, upper: Floats) -> "Chance":
        """Held to bounds that the truth obeys. A step back inside counts as error."""
        value = np.clip(self.value, lower, upper)
        parts = self.with_part(value - self.value).parts
        return Chance(value, parts * np.asarray(upper > lower)[..., None])

    def scaled_to(self, first: "Chance") -> "Chance":
        """These chances in proportion to a better estimate of the first, from the same rounds."""
        total = max(self.value[0], np.finfo(float).tiny)
        share = self.value / total
        parts = (self.parts - np.outer(share, self.parts[0])) / total * first.value
        parts = np.pad(parts, ((0, 0), (0, first.parts.shape[-1] - parts.shape[-1])))
        return Chance(share * first.value, parts + np.outer(share, first.parts))


class JointLaw(Protocol):
    """Every call uses the same random numbers, so that levels can be solved for."""

    @property
    def tolerance(self) -> float: ...

    def rows(self, rows: Integers) -> "JointLaw":
        """The law of some of the rows."""

    def any(self, rates: Floats) -> Chance: ...

    def all(self, rates: Floats) -> Chance: ...

    def count(self, rates: Floats) -> Chance:
        """(row, site): the chances that at least 1, 2, ... sites exceed."""


@dataclass(frozen=True)
class PairLaw:
    """One or two sites. Each of the law's arguments has a value for each row."""

    law: Law
    tolerance = 1e-12

    def rows(self, rows: Integers) -> "PairLaw":
        return PairLaw(self.law.with_arguments([values[rows] for values in self.law.arguments]))

    def any(self, rates: Floats) -> Chance:
        rates = np.minimum(rates, _HIGHEST_RATE)
        return Chance.exact(self.law.either(rates[:, 0], rates[:, -1]))

    def all(self, rates: Floats) -> Chance:
        rates = np.minimum(rates, _HIGHEST_RATE)
        return Chance.exact(self.law.both(rates[:, 0], rates[:, -1]))

    def count(self, rates: Floats) -> Chance:
        both = np.column_stack([self.any(rates).value, self.all(rates).value])
        return Chance.exact(both[:, : rates.shape[1]])
