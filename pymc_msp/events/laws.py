"""The chance that a block holds an event in which sites pass their levels together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..errors import InputError
from ..risk.laws import Chance
from .generator import Generator, Sample
from .spells import Spells

# By default, so many spells; or for many sites fewer, to make so many values.
_FOR_THE_ESTIMATE, _FOR_A_DRAW, _FEW = (100_000, 4_000_000), (16_000, 60_000), 4000
_LEAST, _MOST_CELLS = 100, 50_000_000
_ROUNDS = 8


def in_rounds(sample: Sample, chosen: Integers, values: Integers, size: int) -> Floats:
    """(size, round): the rates of the `chosen` spells by their `values`, from parts of the sample.

    The rounds' mean is the whole sample's sum, and their spread tells its Monte Carlo error.
    """
    rate, drawn = sample.rate[chosen], chosen < sample.drawn
    cell = values[drawn] * _ROUNDS + chosen[drawn] % _ROUNDS
    rounds = np.bincount(cell, rate[drawn], size * _ROUNDS).reshape(size, _ROUNDS)
    return float(_ROUNDS) * rounds + np.bincount(values[~drawn], rate[~drawn], size)[:, None]


@dataclass(frozen=True)
class EventLaw:
    """A `JointLaw`, by counting the spells of one weighted sample."""

    spells: Spells
    sample: Sample
    tolerance = 1e-3

    def rows(self, rows: Integers) -> "EventLaw":
        return self

    def _bars(self, rates: Floats) -> Floats:
        """The severities to pass. A level below all values is passed by every event."""
        bars = self.spells.frequency.severity(rates)
        return np.where(bars > 1e-9, bars, -1).astype(np.float32)

    def _passing(self, bar: Floats) -> Flags:
        return bar[:, None] < self.sample.severity.T

    def _most_together(self, chosen: Integers, bar: Floats) -> Integers:
        """For each of these spells, the most sites that pass in one of its events."""
        source, count = self.sample.source[chosen], np.zeros((1, 1), np.int16)
        for site, profiles in enumerate(self._profiles):
            count = count + (
                self.sample.severity[chosen, site, None] * profiles[source] > bar[site]
            )
        return count.max(1).astype(int)

    @cached_property
    def _profiles(self) -> Floats:
        return np.ascontiguousarray(np.moveaxis(self.spells.profiles, 2, 0))

    def _at_least(self, bar: Floats, everywhere: bool) -> Chance:
        """For 1, 2, ... sites together; only the last is right if they must pass `everywhere`."""
        passing, frequency = self._passing(bar), self.spells.frequency
        chosen = np.flatnonzero(passing.all(0) if everywhere else passing.any(0))
        exactly = in_rounds(self.sample, chosen, self._most_together(chosen, bar), len(bar) + 1)
        rounds = exactly[:0:-1].cumsum(0)[::-1]
        # Ranks make each site's own rate exact, so what a round has too much of that is no error.
        chosen = np.nonzero(passing[bar > frequency.extreme])[1]
        own = in_rounds(self.sample, chosen, np.zeros_like(chosen), 1)[0]
        spells = rounds.mean(1)
        parts = Chance.mean_of(rounds * (own.mean() / own if own.all() else 1)).parts
        rate = frequency.rate(spells)
        slope = np.exp(-rate) / (1 + frequency.dispersion * spells)
        return Chance(-np.expm1(-rate), parts * slope[:, None])

    def count(self, rates: Floats) -> Chance:
        return Chance.stacked([self._at_least(bar, False) for bar in self._bars(rates)])

    def any(self, rates: Floats) -> Chance:
        return Chance(*(array[:, 0] for array in self.count(rates)))

    def all(self, rates: Floats) -> Chance:
        found = Chance.stacked([self._at_least(bar, True) for bar in self._bars(rates)])
        return Chance(*(array[:, -1] for array in found))


@dataclass(frozen=True)
class EventSampler:
    """A `Sampler`: the model at some places, refitted under each draw's `weights` (draw, block)."""

    spells: Spells
    weights: Floats | None
    given: Integers | None = None

    @property
    def valid(self) -> Flags:
        return np.ones(1, bool) if self.weights is None else np.isfinite(self.weights.sum(1))

    def size(self, simulations: int | None) -> int:
        sites = self.spells.sites
        if simulations is None:
            spells, values = _FOR_THE_ESTIMATE if self.weights is None else _FOR_A_DRAW
            return max(min(spells, values // sites), _FEW)
        if not _LEAST <= simulations <= _MOST_CELLS // sites:
            raise InputError(
                f"For {sites} sites, simulations must be from {_LEAST} to "
                f"{_MOST_CELLS // sites:,}; got {simulations:,}. For more, average several seeds."
            )
        return simulations

    def generator(self, draw: int = 0) -> Generator:
        counts = None if self.weights is None else self.weights[draw]
        return Generator.of(self.spells, counts, self.given)

    def law(self, draw: int, simulations: int | None, seed: int) -> EventLaw:
        sample = self.generator(draw).weighted(self.size(simulations), np.random.default_rng(seed))
        return EventLaw(self.spells, sample)
