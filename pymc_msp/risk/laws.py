"""Probabilities that sites exceed their levels: closed forms for a pair, simulation for more.

A level enters as its rate e = 1/z on the unit Fréchet scale, which a site exceeds with
probability 1 − exp(−e). `rates` is (row, site), and each row is a separate question.

Simulation never counts rare events. A block's maxima come from a Poisson process of storms W/u,
and the size u of one storm is integrated out, so the relative error stays bounded as the event
gets rarer, provided that one storm can cause it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..families.simulation import Field
from ..likelihoods.jit import kernel
from ..likelihoods.pairwise import Law

# An exceedance at this rate is certain in double precision.
_CERTAIN = 40.0
_FEWEST_ROUNDS = 16


class Chance(NamedTuple):
    """Estimates, and on one more axis the independent parts of their Monte Carlo error."""

    value: np.ndarray
    parts: np.ndarray

    @property
    def error(self) -> np.ndarray:
        return np.linalg.norm(self.parts, axis=-1)

    @classmethod
    def exact(cls, value: np.ndarray) -> "Chance":
        return cls(value, np.zeros((*value.shape, 1)))

    @classmethod
    def mean_of(cls, rounds: np.ndarray) -> "Chance":
        mean, n = rounds.mean(-1), rounds.shape[-1]
        return cls(mean, (rounds - mean[..., None]) / np.sqrt(n * (n - 1)))

    def within(self, lower: np.ndarray, upper: np.ndarray) -> "Chance":
        """Held to bounds that the truth obeys. A step back inside counts as error."""
        value = np.clip(self.value, lower, upper)
        parts = np.concatenate([self.parts, (value - self.value)[..., None]], -1)
        return Chance(value, parts * (upper > lower)[..., None])


def site_chance(rates: Any) -> Any:
    return -np.expm1(-rates)


@dataclass(frozen=True)
class PairLaw:
    """One or two sites, with a dependence parameter and a ν for each row."""

    law: Law
    parameter: np.ndarray
    df: np.ndarray
    tolerance = 1e-12

    def rows(self, rows: np.ndarray) -> "PairLaw":
        return PairLaw(self.law, self.parameter[rows], self.df[rows])

    def _exponent(self, rates: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            return self.law.exponent(1 / rates[:, 0], 1 / rates[:, -1], self.parameter, self.df)

    def any(self, rates: np.ndarray) -> Chance:
        return Chance.exact(site_chance(self._exponent(rates)))

    def all(self, rates: np.ndarray) -> Chance:
        """1 − F₁ − F₂ + F₁₂, as two positive terms so that small values keep their digits."""
        rates = np.minimum(rates[:, [0, -1]], _CERTAIN)
        exponent, each = self._exponent(rates), site_chance(rates)
        shared = np.maximum(rates.sum(1) - exponent, 0)
        both = each.prod(1) + np.exp(-exponent) * site_chance(shared)
        return Chance.exact(np.minimum(both, each.min(1)))

    def count(self, rates: np.ndarray) -> Chance:
        """The chances that at least one site exceeds, and that two do."""
        both = np.column_stack([self.any(rates).value, self.all(rates).value])
        return Chance.exact(both[:, : rates.shape[1]])


@kernel
def _completions(rates: np.ndarray, storms: np.ndarray, fields: np.ndarray) -> np.ndarray:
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
def _tails(reach: np.ndarray, background: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    """For each round, the chances that at least 1, 2, ... sites exceed.

    A storm of size u lifts the sites with `reach` above u, beside those where `background` is
    above 1, which stand as infinities in `ordered`. It is credited with the share of the
    exceeding sites whose maxima it sets, so that the storms of a block share one count.
    """
    rounds, anchors, sites = reach.shape
    out, sets = np.zeros((rounds, sites)), np.empty(sites)
    for r in range(rounds):
        for a in range(anchors):
            already = 0
            for i in range(sites):
                if background[r, a, i] > 1:
                    sets[already] = reach[r, a, i] / background[r, a, i]
                    already += 1
            low = tail = 0.0
            for count in range(sites, 0, -1):
                if count >= already:
                    high = ordered[r, a, sites - count]
                    credit = (count - already) * (high - low) if count > already else 0.0
                    for j in range(already):
                        credit += min(sets[j], high) - min(sets[j], low)
                    low, tail = high, tail + credit / count
                out[r, count - 1] += tail
    return out


@dataclass(frozen=True)
class SampledLaw:
    """Any number of sites. All rows share one sample, so that levels can be solved for."""

    field: Field
    simulations: int
    seed: int
    tolerance = 1e-4

    def rows(self, rows: np.ndarray) -> "SampledLaw":
        return self

    def _stream(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, purpose])

    @cached_property
    def _storms(self) -> np.ndarray:
        rounds = max(-(-self.simulations // len(self.field.parameter)), _FEWEST_ROUNDS)
        return self.field.storms(rounds, self._stream(0))

    @cached_property
    def _fields(self) -> np.ndarray:
        shape = self._storms.shape
        return self.field.simulate(shape[0] * shape[1], self._stream(1)).reshape(shape)

    def _reaches(self, rates: np.ndarray) -> np.ndarray:
        """For one row, eᵢWᵢ, weighted towards the anchors that are likeliest to exceed."""
        reach = self._storms * rates
        weight = rates / np.maximum(self._storms @ rates, np.finfo(float).tiny)
        return np.multiply(reach, weight[..., None], out=reach)

    def any(self, rates: np.ndarray) -> Chance:
        """1 − exp(−V), with V = E max eᵢWᵢ."""
        rates = np.minimum(rates, _CERTAIN)
        rounds = np.array([self._reaches(row).max(-1).sum(-1) for row in rates])
        exponent = Chance.mean_of(rounds).within(rates.max(1), rates.sum(1))
        slope = np.exp(-exponent.value)[:, None]
        return Chance(site_chance(exponent.value), slope * exponent.parts)

    def all(self, rates: np.ndarray) -> Chance:
        """Max-stable maxima are positively associated, so independence is a lower bound."""
        each = site_chance(rates)
        rounds = _completions(np.array(rates, order="C"), self._storms, self._fields)
        return Chance.mean_of(rounds).within(each.prod(1), each.min(1))

    def count(self, rates: np.ndarray) -> Chance:
        """The chances that at least 1, 2, ... sites exceed."""
        rows = [self._count(row) for row in np.minimum(rates, _CERTAIN)]
        return Chance(*map(np.array, zip(*rows, strict=True)))

    def _count(self, rates: np.ndarray) -> Chance:
        """The count given that it is not zero, times the far better known chance of that."""
        reach, background = self._reaches(rates), self._fields * rates
        ordered = np.sort(np.where(background > 1, np.inf, reach))
        tails = Chance.mean_of(_tails(reach, background, ordered).T)
        some, total = self.any(rates[None]), max(tails.value[0], np.finfo(float).tiny)
        share = tails.value / total
        parts = (tails.parts - np.outer(share, tails.parts[0])) * (some.value / total)
        parts = np.pad(parts, ((0, 0), (0, 1))) + np.outer(share, some.parts)
        return Chance(share * some.value, parts)
