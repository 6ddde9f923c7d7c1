"""Spells drawn from the conditional model, beyond those of the record.

Each site's model describes the spells in which that site is extreme, so a spell that is extreme
at several sites is described several times. It is shared among them in proportion to exp(Y): the
site at which a spell is rarest has most of the say.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..arrays import Floats, Integers
from .conditional import VALUES_AT_ONCE, Extremes, regress
from .spells import Frequency, Spells

# Strata of the given site's excess over its threshold, which is exponential.
_EDGES = np.array([0, 0.5, 1, 1.5, 2, 2.75, 3.5, 4.5, 6, 8, 10.5, np.inf])
_MASS = -np.diff(np.exp(-_EDGES))
# A weighted sample favours a stratum by exp(_TILT × excess), which spreads it over all rarities.
_TILT = 0.75
#: The correlation, in normal scores, between the excess of a simulated spell and that of the row
#: that lends it its residuals. The model says that any row would do, but rare storms are often of
#: another kind than common ones. At 0, catchments' 50-year levels are 2 to 7% too low.
LIKENESS = 0.85
# Rarer spells borrow as at this excess, some 15 years, so that more than one storm lends its shape.
_FURTHEST = 3.5


def _excess(stratum: Integers, share: Floats | float) -> Floats:
    """The excess that has this share of its stratum below it."""
    return -np.log(np.exp(-_EDGES[stratum]) - share * _MASS[stratum])


class Sample(NamedTuple):
    """Spells, each with the course in time of the record's spell `source`."""

    severity: Floats  # (spell, site)
    rate: Floats  # (spell): how often a block has it
    source: Integers
    drawn: int  # so many come first, from the model; the rest are the record's lesser spells


@dataclass(frozen=True)
class Generator:
    """The fitted model at some sites, with each block of the record taken `counts` times."""

    extremes: Extremes
    alpha: Floats
    beta: Floats
    counts: Floats | None = None

    @classmethod
    def of(
        cls, spells: Spells, counts: Floats | None = None, given: Integers | None = None
    ) -> "Generator":
        given = np.arange(spells.sites) if given is None else given
        extremes = Extremes.of(spells, given, counts)
        found = regress(extremes)
        return cls(extremes, found.alpha, found.beta, counts)

    @property
    def spells(self) -> Spells:
        return self.extremes.spells

    @cached_property
    def _single(self) -> tuple[Floats, ...]:
        """Scores, α and β in single precision, which is ample, and three times as quick."""
        return tuple(a.astype(np.float32) for a in (self.spells.scores, self.alpha, self.beta))

    def _scores(self, given: Integers, spell: Integers, excess: Floats) -> Floats:
        """The record's `spell` with its `given` site moved to an excess. The three broadcast."""
        scores, alpha, beta = self._single
        old = scores[spell, self.extremes.given[given]][..., None]
        new = (self.spells.threshold + excess).astype(np.float32)[..., None]
        alpha, beta = alpha[given], beta[given]
        out = np.exp(beta * np.log(new / old))
        out *= scores[spell] - alpha * old
        out += alpha * new
        return out

    def _row_chances(self) -> Floats:
        """(given, row, stratum): how likely each row is to lend its residuals to a stratum."""
        beyond = np.exp(self.spells.threshold - self.extremes.x).clip(1e-9, 1 - 1e-9)
        own = -LIKENESS * ndtri(beyond)[..., None]
        new = -ndtri(np.exp(-np.minimum(_excess(np.arange(len(_MASS)), 0.5), _FURTHEST)))
        closeness = np.exp((2 * new - own) * own / (2 - 2 * LIKENESS**2))
        weights = self.extremes.weights[..., None] * closeness
        return weights / weights.sum(1, keepdims=True)

    @cached_property
    def _tail_rates(self) -> Floats:
        """(given, row, stratum): how often a block has such a spell, and it is that site's."""
        extremes, middle = self.extremes, _excess(np.arange(len(_MASS)), 0.5)
        own, shares, at = (self.spells.threshold + middle).astype(np.float32), [], 0
        for part in extremes.parts(len(_MASS)):
            given = at + np.arange(len(part.given))[:, None, None]
            scores = self._scores(given, part.rows[..., None], middle)
            if len(extremes.given) < scores.shape[-1]:
                scores = scores[..., extremes.given]
            above = scores > self.spells.threshold
            scores -= own[:, None]
            np.exp(np.minimum(scores, 60, out=scores), out=scores)
            shares.append(1 / np.einsum("...k,...k", scores, above.astype(np.float32)))
            at += len(part.given)
        rate = self.spells.frequency.per_block * self.spells.frequency.tail_share
        return rate * np.concatenate(shares) * self._row_chances() * _MASS

    @cached_property
    def _lesser_rates(self) -> Floats:
        """The record's spells that are extreme nowhere take the rest of a block, as they are."""
        spells = self.spells
        weights = (spells.scores[:, self.extremes.given] <= spells.threshold).all(1).astype(float)
        weights *= 1 if self.counts is None else self.counts[spells.block]
        rest = max(spells.frequency.per_block - self._tail_rates.sum(), 0)
        return weights * rest / max(weights.sum(), 1e-12)

    def _drawn(
        self, cells: Integers, lesser: Integers, rng: np.random.Generator
    ) -> tuple[Floats, Integers]:
        """Scores and sources of spells from these cells of `_tail_rates`, then of `lesser` ones."""
        given, row, stratum = np.unravel_index(cells, self._tail_rates.shape)
        source, excess = self.extremes.rows[given, row], _excess(stratum, rng.random(len(cells)))
        sites = self.alpha.shape[1]
        scores: np.ndarray = np.empty((sites, len(cells) + len(lesser)), np.float32)
        step = VALUES_AT_ONCE // sites
        for at in range(0, len(cells), step):
            part = slice(at, min(at + step, len(cells)))
            scores[:, part] = self._scores(given[part], source[part], excess[part]).T
        scores[:, len(cells) :] = self._single[0][lesser].T
        return scores, np.append(source, lesser)

    def _ranked(self, scores: Floats, rate: Floats, within: Floats) -> Floats:
        """Severities by weighted rank, so that every site's own rates come out exactly."""
        for column, share in zip(scores, within, strict=True):
            order = np.argsort(-column)
            own = rate[order]
            above = own.cumsum() - share * own
            column[order] = np.maximum(np.log(self.spells.frequency.per_block / above), 0)
        return scores.T

    def weighted(self, n: int, rng: np.random.Generator) -> Sample:
        """`n` extreme spells, many of them very rare, and the record's lesser ones."""
        rates = self._tail_rates
        wanted = (rates * np.exp(_TILT * _EDGES[:-1])).ravel()
        cells = _systematic(wanted, n, rng)
        lesser = np.flatnonzero(self._lesser_rates)
        rate = rates.ravel()[cells] * wanted.sum() / (n * wanted[cells])
        scores, source = self._drawn(cells, lesser, rng)
        rate = np.append(rate, self._lesser_rates[lesser])
        return Sample(self._ranked(scores, rate, np.full(len(scores), 0.5)), rate, source, n)

    def blocks(self, n: int, rng: np.random.Generator) -> Sample:
        """The spells of `n` blocks, all equally likely, in no order."""
        rates = np.append(self._tail_rates, self._lesser_rates)
        cells = _systematic(rates, round(n * rates.sum()), rng)
        tail = self._tail_rates.size
        scores, source = self._drawn(cells[cells < tail], cells[cells >= tail] - tail, rng)
        rate, drawn = np.full(len(cells), 1 / n), int((cells < tail).sum())
        return Sample(self._ranked(scores, rate, rng.random(len(scores))), rate, source, drawn)


def dealt(sample: Sample, frequency: Frequency, blocks: int, rng: np.random.Generator) -> Integers:
    """A block for each spell from `Generator.blocks`. Every block gets one at least."""
    top, delta = sample.severity.max(1), frequency.dispersion
    busy = rng.gamma(1 / delta, delta, blocks) if delta else np.ones(blocks)
    block = rng.choice(blocks, len(top), p=busy / busy.sum())
    calm = np.argsort(top)[: max(int((top < frequency.extreme).sum()), blocks)]
    block[rng.permutation(calm)] = np.arange(len(calm)) % blocks
    return block


def _systematic(weights: Floats, n: int, rng: np.random.Generator) -> Integers:
    """`n` indices in proportion to `weights`: one from each of n equal slices of their sum."""
    total = weights.cumsum()
    return np.searchsorted(total, (np.arange(n) + rng.random(n)) * (total[-1] / n))
