"""Priors around a likelihood that is normal, so that the coefficients can be integrated out."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..arrays import Floats, Integers
from ..priors.field import SiteField, batches
from .importance import LogDensity, Peak, find_peak

#: Each term's hyperparameters, with a row for each draw.
Hypers = Mapping[str, Mapping[str, Floats]]
# A first guess at the hyperparameters looks at no more sites than this.
_SITES_FOR_A_GUESS = 150


class Belief(NamedTuple):
    """A normal prior for the parameters `at` these places."""

    at: Integers
    mean: Floats
    covariance: Floats


def joined(places: Iterable[Integers | int]) -> Integers:
    return np.concatenate([np.zeros(0, int), *map(np.ravel, places)])


def log_normal(gap: Floats, covariance: Floats) -> float:
    """The log-density up to a constant, or −inf. `covariance` is overwritten."""
    root, failed = linalg.lapack.dpotrf(covariance.T, lower=1, clean=0, overwrite_a=1)
    if failed:
        return -np.inf
    white = linalg.lapack.dtrtrs(root, gap, lower=1)[0]
    value = float(-white @ white / 2 - np.log(root.diagonal()).sum())
    return value if np.isfinite(value) else -np.inf


def _root(covariance: Floats, overwrite: bool = False) -> Floats:
    """The upper Cholesky factor. LAPACK takes the transpose as it lies, with no copy."""
    return linalg.cholesky(covariance.T, True, overwrite, check_finite=False).T


def log_evidence(field: SiteField, centre: Floats, noise: Floats, scores: Floats) -> Floats:
    """The log-density of one term's estimates, given each row of its hyperparameters' scores."""
    values: list[float] = []
    with np.errstate(all="ignore"):
        for rows in batches(len(scores), len(centre)):
            means, covariances = field.law(field.hyper(scores[rows]))
            covariances += noise
            values += map(log_normal, centre - means, covariances)
    return np.array(values)


def log_hyperprior(field: SiteField, scores: Floats) -> Floats:
    laws = enumerate(field.free.values())
    return sum((law.score_log_density(scores[:, k]) for k, law in laws), np.zeros(len(scores)))


def _log_posterior(field: SiteField, centre: Floats, noise: Floats, scores: Floats) -> Floats:
    return log_evidence(field, centre, noise, scores) + log_hyperprior(field, scores)


@dataclass(frozen=True)
class NormalModel:
    """Estimates N(θ, covariance) seen at `centre`, with `fields` as θ's priors."""

    centre: Floats
    covariance: Floats
    fields: Mapping[str, SiteField]
    places: Mapping[str, Integers]
    # Each field's likeliest hyperparameters, as scores.
    peaks: Mapping[str, Peak] = dataclasses.field(default_factory=dict)

    def belief(self, name: str, scores: Floats) -> Belief:
        field = self.fields[name]
        mean, covariance = field.law(field.hyper(scores))
        return Belief(self.places[name], mean, covariance)

    def with_beliefs(self, noise: Floats, beliefs: Sequence[Belief]) -> tuple[Floats, Floats]:
        """The estimates' gaps from the priors' means, and their covariance given their `noise`.

        `noise` is overwritten.
        """
        start = 0
        for belief in beliefs:
            rows = slice(start, start := start + len(belief.at))
            noise[rows, rows] += belief.covariance
        return np.concatenate([self.centre[b.at] - b.mean for b in beliefs]), noise

    def cavity(self, name: str) -> tuple[Floats, Floats]:
        """What the data and the other priors say of one term: a centre and its covariance."""
        beliefs = [self.belief(n, peak.centre) for n, peak in self.peaks.items() if n != name]
        at, others = self.places[name], joined(belief.at for belief in beliefs)
        centre, noise = self.centre[at], self.covariance[np.ix_(at, at)]
        if not beliefs:
            return centre, noise
        gap, total = self.with_beliefs(self.covariance[np.ix_(others, others)], beliefs)
        across = self.covariance[np.ix_(others, at)]
        weights = linalg.cho_solve(linalg.cho_factor(total.T, overwrite_a=True), across).T
        return centre - weights @ gap, noise - weights @ across

    def _guess(self, name: str) -> Peak:
        """From the term's own estimates, at some of the sites."""
        field, at = self.fields[name], self.places[name]
        some = np.unique(np.linspace(0, len(at) - 1, _SITES_FOR_A_GUESS).astype(int))
        field, at = field.of_sites(some), at[some]
        alone = partial(_log_posterior, field, self.centre[at], self.covariance[np.ix_(at, at)])
        return find_peak(alone, np.zeros(len(field.free)))

    def guessed(self) -> "NormalModel":
        """With `peaks`, if only rough ones."""
        return replace(self, peaks={name: self._guess(name) for name in self.fields})

    def improved(self, name: str) -> tuple["NormalModel", LogDensity]:
        """With one term's peak found again; and its scores' log posterior."""
        density = partial(_log_posterior, self.fields[name], *self.cavity(name))
        peak = find_peak(density, self.peaks[name].centre)
        return replace(self, peaks={**self.peaks, name: peak}), density

    @cached_property
    def pooled(self) -> Integers:
        return joined(self.places[name] for name in self.fields)

    @cached_property
    def noise(self) -> Floats:
        """The covariance of the pooled terms' estimates."""
        return self.covariance[np.ix_(self.pooled, self.pooled)]

    def beliefs(self, hypers: Hypers, rows: Integers) -> Iterator[list[Belief]]:
        """All the priors, at each of these rows of the hyperparameters."""
        for some in batches(len(rows), len(self.pooled) // len(self.fields)):
            laws = {
                name: field.law({key: values[rows[some]] for key, values in hypers[name].items()})
                for name, field in self.fields.items()
            }
            for k in range(len(rows[some])):
                yield [Belief(self.places[name], m[k], c[k]) for name, (m, c) in laws.items()]

    def draws(
        self, hypers: Hypers, chosen: Integers, moves: Floats | float, rng: np.random.Generator
    ) -> Floats:
        """θ given each `chosen` row of the hyperparameters, with the centre moved for each.

        By Matheron's rule: draws under flat priors, corrected by how far they are from the prior's.
        """
        theta = rng.standard_normal((len(chosen), len(self.centre)))
        theta = self.centre + moves + theta @ _root(self.covariance)
        if not self.fields:
            return theta
        rows, misses = np.unique(chosen), theta[:, self.pooled]
        for row, beliefs in zip(rows, self.beliefs(hypers, rows), strict=True):
            which = np.flatnonzero(chosen == row)
            priors = [
                b.mean + rng.standard_normal((len(which), len(b.at))) @ _root(b.covariance)
                for b in beliefs
            ]
            total = _root(self.with_beliefs(self.noise.copy(), beliefs)[1], overwrite=True)
            misses[which] = linalg.lapack.dpotrs(total.T, (misses[which] - np.hstack(priors)).T, 1)[
                0
            ].T
        return theta - misses @ self.covariance[self.pooled]
