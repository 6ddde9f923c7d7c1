"""Joint probabilities without max-stability, at any number of sites, by importance sampling.

Each field is drawn given its value at one site, whose tail probability is spread about evenly on
a log scale. The weights are Veach and Guibas's (1995) balance heuristic over the sites. They do
not depend on the levels, so one sample serves common and rare events alike.
"""

from dataclasses import dataclass
from functools import cached_property, singledispatch

import numpy as np

from ..arrays import Floats, Integers
from ..fields.inverted import InvertedField, reflected_rate
from ..fields.laws import Field
from ..fields.spectral import SpectralField
from ..likelihoods.pairwise import site_chance
from .laws import Chance, JointLaw
from .storms import FEWEST_ROUNDS, StormLaw

# An anchor's tail probability p has a mixture of the densities ∝ 1 / (p + floor).
_FLOORS, _SHARES = np.array([1e-3, 1e-9]), np.array([0.7, 0.3])
_SPANS = np.log1p(1 / _FLOORS)
_ROUNDS = 4 * FEWEST_ROUNDS
# exp(−rate) underflows soon after this.
_IMPOSSIBLE = 800.0


@dataclass(frozen=True)
class WeightedLaw:
    field: Field
    simulations: int
    seed: int
    tolerance = 1e-4

    def rows(self, rows: Integers) -> "WeightedLaw":
        return self

    @cached_property
    def _sample(self) -> tuple[Floats, Floats]:
        """The fields as rates 1/z (field, site), and their weights."""
        rng, size = np.random.default_rng(self.seed), -(-self.simulations // _ROUNDS)
        # Stratified within each round, so that the rounds stay independent.
        spread = ((np.arange(size) + rng.random((_ROUNDS, size))) / size).ravel()
        kind = rng.choice(len(_SHARES), len(spread), p=_SHARES)
        tail = np.clip(_FLOORS[kind] * np.expm1(spread * _SPANS[kind]), 1e-300, 1 - 1e-16)
        anchors = rng.integers(self.field.sites, size=len(tail))
        with np.errstate(divide="ignore"):
            rates = 1 / self.field.anchored(anchors, -1 / np.log1p(-tail), rng)
        each, density = site_chance(rates), np.zeros(len(rates))
        for share, floor, span in zip(_SHARES, _FLOORS, _SPANS, strict=True):
            density += share / span * (1 / (each + floor)).mean(1)
        return rates, 1 / density

    def _mean(self, values: np.ndarray) -> Floats:
        """Each round's estimate."""
        return (values * self._sample[1]).reshape(_ROUNDS, -1).mean(1)

    def _passed(self, rates: Floats) -> Integers:
        return (self._sample[0] < rates).sum(1)

    def _some(self, rates: Floats, passed: Integers) -> Chance:
        """The mean count is known, so only the mean count given any exceedance is estimated."""
        each, upper = site_chance(rates), site_chance(rates.sum())
        if not passed.any():
            blind = Chance(upper, np.zeros(_ROUNDS + 1))
            blind.parts[-1] = upper - each.max()
            return blind
        means = Chance.mean_of(np.array([self._mean(passed), self._mean(passed > 0)]))
        value, parts = means.scaled_to(Chance(each.sum(), np.zeros(_ROUNDS)))
        return Chance(value[1], parts[1]).within(each.max(), upper)

    def any(self, rates: Floats) -> Chance:
        return Chance.stacked([self._some(row, self._passed(row)) for row in rates])

    def all(self, rates: Floats) -> Chance:
        """These maxima are positively associated, so independence is a lower bound."""
        each = site_chance(rates)
        rounds = [self._mean(self._passed(row) == len(row)) for row in rates]
        return Chance.mean_of(np.array(rounds)).within(each.prod(1), each.min(1))

    def count(self, rates: Floats) -> Chance:
        return Chance.stacked([self._count(row) for row in rates])

    def _count(self, rates: Floats) -> Chance:
        passed, weights, width = self._passed(rates), self._sample[1], len(rates) + 1
        cell = np.repeat(np.arange(_ROUNDS), len(passed) // _ROUNDS) * width + passed
        exactly = np.bincount(cell, weights, _ROUNDS * width).reshape(_ROUNDS, width)
        tails = Chance.mean_of(exactly[:, :0:-1].cumsum(1)[:, ::-1].T)
        found = tails.scaled_to(self._some(rates, passed))
        # A possible count that no field reached is 0, to within the rarest one that was reached.
        unseen = (found.value == 0) & (np.arange(len(rates)) < np.count_nonzero(rates))
        least = found.value[found.value > 0].min(initial=float(site_chance(rates.sum())))
        return found.with_part(np.where(unseen, least, 0.0))


@dataclass(frozen=True)
class ReflectedLaw(WeightedLaw):
    """All sites of an inverted process exceed when none of its max-stable process does."""

    field: InvertedField

    @cached_property
    def _storms(self) -> StormLaw:
        return StormLaw(self.field.base, self.simulations, self.seed)

    def all(self, rates: Floats) -> Chance:
        exponent = self._storms.exponent(np.minimum(reflected_rate(rates), _IMPOSSIBLE))
        value = np.exp(-exponent.value)
        return Chance(value, -value[:, None] * exponent.parts)


@singledispatch
def sampled_law(field: Field, simulations: int, seed: int) -> JointLaw:
    """The estimator for a process. This one serves any; a more precise one can be registered."""
    return WeightedLaw(field, simulations, seed)


sampled_law.register(SpectralField, StormLaw)
sampled_law.register(InvertedField, ReflectedLaw)
