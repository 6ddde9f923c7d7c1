"""Priors around a likelihood that is normal, so that the coefficients can be integrated out."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..arrays import Floats, Integers
from ..priors.field import SiteField, batches
from .importance import LogDensity, Peak, find_peak

# A first guess at the hyperparameters looks at no more sites than this.
_SITES_FOR_A_GUESS = 300


class Belief(NamedTuple):
    """A normal prior for the parameters `at` these places."""

    at: Integers
    mean: Floats
    covariance: Floats


class Conditional(NamedTuple):
    """The evidence on some parameters: N(centre + lean·(the known ones − their centre), noise)."""

    centre: Floats
    lean: Floats
    noise: Floats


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
    """Estimates N(θ, covariance) seen at `centre`, with `fields` and `beliefs` as θ's priors."""

    centre: Floats
    covariance: Floats
    fields: Mapping[str, SiteField]
    places: Mapping[str, Integers]
    beliefs: Sequence[Belief] = ()
    # Each field's likeliest hyperparameters, as scores.
    peaks: Mapping[str, Peak] = dataclasses.field(default_factory=dict)

    def belief(self, name: str, scores: Floats) -> Belief:
        field = self.fields[name]
        mean, covariance = field.law(field.hyper(scores))
        return Belief(self.places[name], mean, covariance)

    def with_beliefs(self, noise: Floats, beliefs: Sequence[Belief]) -> tuple[Floats, Floats]:
        """The estimates' gaps from the priors' means, and their covariance given its `noise`.

        The beliefs take the last rows of `noise`, in order, which is overwritten.
        """
        end = len(noise)
        for belief in reversed(beliefs):
            rows = slice(end - len(belief.at), end)
            noise[rows, rows] += belief.covariance
            end = rows.start
        return np.concatenate([np.zeros(0), *(self.centre[b.at] - b.mean for b in beliefs)]), noise

    def conditional(self, at: Integers, known: Integers, beliefs: Sequence[Belief]) -> Conditional:
        """What is learnt of `at`, once some parameters are known and others have priors."""
        others = joined([known, *(belief.at for belief in beliefs)])
        noise = self.covariance[np.ix_(at, at)]
        if not (len(others) and len(at)):
            return Conditional(self.centre[at], np.zeros((len(at), len(known))), noise)
        gap, total = self.with_beliefs(self.covariance[np.ix_(others, others)], beliefs)
        across = self.covariance[np.ix_(others, at)]
        weights = linalg.cho_solve(linalg.cho_factor(total.T, overwrite_a=True), across).T
        lean, vague = np.split(weights, [len(known)], axis=1)
        return Conditional(self.centre[at] - vague @ gap, lean.copy(), noise - weights @ across)

    def cavity(self, name: str) -> Conditional:
        """What the data and all the other priors say of one term."""
        others = [self.belief(n, peak.centre) for n, peak in self.peaks.items() if n != name]
        return self.conditional(self.places[name], joined([]), [*self.beliefs, *others])

    def _guess(self, name: str) -> Peak:
        """From the term's own estimates, at some of the sites."""
        field, at = self.fields[name], self.places[name]
        some = np.unique(np.linspace(0, len(at) - 1, _SITES_FOR_A_GUESS).astype(int))
        field, at = field.of_sites(some), at[some]
        alone = partial(_log_posterior, field, self.centre[at], self.covariance[np.ix_(at, at)])
        return find_peak(alone, np.zeros(len(field.free)))

    def guessed(self) -> "NormalModel":
        """With `peaks`, if only rough ones."""
        return self if self.peaks else replace(self, peaks={n: self._guess(n) for n in self.fields})

    def improved(self, name: str) -> tuple["NormalModel", LogDensity, Conditional]:
        """With one term's peak found again; its scores' log posterior; and its cavity."""
        cavity = self.cavity(name)
        density = partial(_log_posterior, self.fields[name], cavity.centre, cavity.noise)
        peak = find_peak(density, self.peaks[name].centre)
        return replace(self, peaks={**self.peaks, name: peak}), density, cavity

    def located(self) -> "NormalModel":
        """With every term's peak found again."""
        model = self.guessed()
        for name in self.fields:
            model = model.improved(name)[0]
        return model
