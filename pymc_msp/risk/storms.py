"""Joint probabilities of a max-stable process at any number of sites.

Simulation never counts rare events. A block's maxima come from a Poisson process of storms W/u,
and the size u of one storm is integrated out, so the relative error stays bounded as the event
gets rarer, provided that one storm can cause it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Integers
from ..fields.spectral import SpectralField
from ..jit import kernel
from ..likelihoods.max_stable import CERTAIN
from ..likelihoods.pairwise import site_chance
from .laws import Chance

FEWEST_ROUNDS = 16
_STORMS_PER_ROUND = 64
_TINY = np.finfo(float).tiny


@kernel
def _completions(rates: Floats, storms: Floats, fields: Floats) -> Floats:
    """For each row and round, the mean of min(eₖWₖ, Wₖ/Zₖ, eᵢWᵢ for each i with Zᵢeᵢ ≤ 1).

    Site k has the rarest level. Just one storm W/u sets its maximum, and the rest of the block is
    an independent field Z (Mecke's formula). The minimum is the largest u at which that storm
    exceeds at k, beats Z there, and lifts every site that Z leaves below its level.
    """
    rounds, anchors, sites = storms.shape
    out = np.zeros((len(rates), rounds))
    for row in range(len(rates)):
        k = np.argmin(rates[row])
        for r in range(rounds):
            for a in range(anchors):
                least = storms[r, a, k] * min(rates[row, k], 1.0 / fields[r, a, k])
                for i in range(sites):
                    if fields[r, a, i] * rates[row, i] <= 1.0:
                        least = min(least, rates[row, i] * storms[r, a, i])
                out[row, r] += least / anchors
    return out


@kernel
def _backgrounds(shapes: Floats, sizes: Floats) -> Floats:
    """For each of a round's storms, eZ of an independent field, exact wherever it is above 1.

    A shape sums to 1, so only storms shape/u with u below 1 matter. Their u are in `sizes` (step,
    storm), and their shapes are the round's next ones. That costs far less than a whole field.
    """
    storms, sites = shapes.shape
    out, peaks = np.zeros((storms, sites)), np.empty(storms)
    for a in range(storms):
        peaks[a] = shapes[a].max()
    for a in range(storms):
        for step in range(len(sizes)):
            other, u = (a + step + 1) % storms, sizes[step, a]
            if u < peaks[other]:
                for i in range(sites):
                    out[a, i] = max(out[a, i], shapes[other, i] / u)
    return out


@kernel
def _tails(reach: Floats, background: Floats, ordered: Floats) -> Floats:
    """The chances that at least 1, 2, ... sites exceed, as a mean over storms.

    A storm of size u lifts the sites with `reach` above u, beside those where `background` is
    above 1, which stand as infinities in `ordered`. It is credited with the share of the
    exceeding sites whose maxima it sets, so that the storms of a block share one count.
    """
    storms, sites = reach.shape
    out, sets = np.zeros(sites), np.empty(sites)
    for a in range(storms):
        already = 0
        for i in range(sites):
            if background[a, i] > 1:
                sets[already] = reach[a, i] / background[a, i]
                already += 1
        if already > 1:
            sets[:already].sort()
        low, tail, lost = 0.0, 0.0, 0
        for count in range(sites, 0, -1):
            if count >= already:
                high, credit = ordered[a, sites - count], 0.0
                while lost < already and sets[lost] <= high:
                    credit += sets[lost] - low
                    lost += 1
                if count > lost:
                    credit += (count - lost) * (high - low)
                low, tail = high, tail + credit / count
            out[count - 1] += tail / storms
    return out


def _some(exponent: Chance) -> Chance:
    """1 − exp(−V)."""
    return Chance(site_chance(exponent.value), np.exp(-exponent.value)[..., None] * exponent.parts)


@dataclass(frozen=True)
class StormLaw:
    field: SpectralField
    simulations: int
    seed: int
    tolerance = 1e-4

    def rows(self, rows: Integers) -> "StormLaw":
        return self

    def _stream(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *purpose])

    @cached_property
    def _storms(self) -> Floats:
        """(round, anchor, site), each scaled to a mean of 1, which makes it a spectral function."""
        sites = self.field.sites
        rounds = max(-(-self.simulations // sites), FEWEST_ROUNDS)
        storms = self.field.storms(np.tile(np.arange(sites), rounds), self._stream(0))
        storms /= storms.mean(1, keepdims=True)
        return storms.reshape(rounds, sites, sites)

    @cached_property
    def _fields(self) -> Floats:
        shape = self._storms.shape
        fields = self.field.simulate(shape[0] * shape[1], self._stream(1))
        return np.ascontiguousarray(fields).reshape(shape)

    def exponent(self, rates: Floats) -> Chance:
        """V = E max eᵢWᵢ, weighted towards the anchors that are likeliest to exceed."""
        storms = self._storms
        rounds = [((storms * e).max(-1) / np.maximum(storms @ e, _TINY)) @ e for e in rates]
        return Chance.mean_of(np.array(rounds)).within(rates.max(1), rates.sum(1))

    def any(self, rates: Floats) -> Chance:
        return _some(self.exponent(np.minimum(rates, CERTAIN)))

    def all(self, rates: Floats) -> Chance:
        """Max-stable maxima are positively associated, so independence is a lower bound."""
        each = site_chance(rates)
        rounds = _completions(np.array(rates, order="C"), self._storms, self._fields)
        return Chance.mean_of(rounds).within(each.prod(1), each.min(1))

    def count(self, rates: Floats) -> Chance:
        return Chance.stacked([self._count(row) for row in np.minimum(rates, CERTAIN)])

    def _count(self, rates: Floats) -> Chance:
        """The count given that it is not zero, times the far better known chance of that."""
        sites, total = len(rates), rates.sum()
        rounds = min(max(self.simulations // _STORMS_PER_ROUND, FEWEST_ROUNDS), 4 * FEWEST_ROUNDS)
        size = max(-(-self.simulations // rounds), _STORMS_PER_ROUND // 2)
        # A background has Poisson(total) storms, which a round must outnumber.
        borrowed, most = total <= sites / 2, int(total + 6 * np.sqrt(total)) + 6
        if borrowed:
            size = max(size, most + 1)
        tails, exponents = np.zeros((sites, rounds)), np.zeros(rounds)
        for r in range(rounds if total else 0):
            # Rows with near rates share their noise, since each round starts its streams anew.
            rng, other = self._stream(2, r), self._stream(3, r)
            shapes = self.field.storms(rng.choice(sites, size, p=rates / total), rng) * rates
            shapes /= shapes.sum(1, keepdims=True)
            if borrowed:
                arrivals = other.standard_exponential((most, size)).cumsum(0)
                background = _backgrounds(shapes, arrivals / total)
            else:
                background = np.ascontiguousarray(self.field.simulate(size, other) * rates)
            ordered = np.sort(np.where(background > 1, np.inf, shapes))
            tails[:, r] = _tails(shapes, background, ordered)
            exponents[r] = total * shapes.max(1).mean()
        some = _some(Chance.mean_of(exponents).within(rates.max(), total))
        return Chance.mean_of(tails).scaled_to(some)
