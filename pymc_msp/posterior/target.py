"""The density that NUTS samples: one array function of a vector that is about standard normal.

The vector holds the default hyperparameters' scores, then the pooled terms, then the flat
parameters. Each part is standardised given those before it. Whatever has a prior of the user's
own comes first of all, and is a second input.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..arrays import Floats, Integers
from ..matrices import inverse
from .coordinates import Placed, PooledCoordinates, SpatialCoordinates
from .importance import importance_sample
from .normal import Conditional, NormalModel, joined

#: θ's log-likelihood and its gradient.
Likelihood = Callable[[Floats], tuple[float, Floats]]
_AROUND = np.array([0.0, 1e-5, -1e-5])
_PROPOSALS = 600


@dataclass(frozen=True)
class _Term:
    name: str
    at: Integers
    known: Integers
    evidence: Conditional
    coordinates: PooledCoordinates | SpatialCoordinates
    own: slice  # of the vector


class _Score(NamedTuple):
    term: str
    key: str


class State(NamedTuple):
    theta: Floats
    hyper: dict[str, dict[str, float]]
    scores: Floats
    rates: Floats  # of each hyperparameter, in its score
    placed: list[Placed]


class Target:
    """`given` is the parameters with users' priors; `inputs` holds those, then `users`."""

    def __init__(self, normal: NormalModel, given: Integers, rng: np.random.Generator) -> None:
        self.fields, self.given, self.centre = normal.fields, given, normal.centre
        self.users = [_Score(n, key) for n, f in self.fields.items() for key in f.users]
        every = [_Score(n, key) for n, field in self.fields.items() for key in field.free]
        self.scored = [score for score in every if score not in self.users]
        normal = normal.guessed()
        origin, covariance, trust = np.zeros(len(every)), np.zeros((len(every),) * 2), {}
        for name in self.fields:
            normal, density, cavity = normal.improved(name)
            peak, rows = normal.peaks[name], np.array([s.term == name for s in every], bool)
            found = importance_sample(density, peak, _PROPOSALS, rng).moments()
            origin[rows] = found.centre
            covariance[np.ix_(rows, rows)] = 0.8 * found.covariance + 0.2 * peak.covariance
            prior = normal.belief(name, found.centre).covariance
            trust[name] = np.trace(inverse(prior + cavity.noise) @ prior)
        kept = np.array([score in self.scored for score in every], bool)
        self._origin, self._root = origin[kept], np.linalg.cholesky(covariance[np.ix_(kept, kept)])

        # The terms that their priors move most go first, so that the others can follow them.
        order = sorted(trust, key=trust.__getitem__)
        self._terms, known, end = [], given, len(self.scored)
        for k, name in enumerate(order):
            field, at = self.fields[name], normal.places[name]
            later = [normal.belief(other, normal.peaks[other].centre) for other in order[k + 1 :]]
            evidence = normal.conditional(at, known, later)
            kind = SpatialCoordinates if field.kind else PooledCoordinates
            coordinates = kind(field, evidence.noise)
            own = slice(end, end := end + coordinates.size)
            self._terms.append(_Term(name, at, known, evidence, coordinates, own))
            known = joined([known, at])
        self._known, self._flat = known, np.setdiff1d(np.arange(len(self.centre)), known)
        self._rest = normal.conditional(self._flat, known, [])
        self._flat_root = np.linalg.cholesky(self._rest.noise)
        self._tail, self.size = slice(end, None), end + len(self._flat)

    def state(self, vector: Floats, inputs: Floats) -> State:
        hyper = {name: dict(field.fixed) for name, field in self.fields.items()}
        for (name, key), value in zip(self.users, inputs[len(self.given) :], strict=True):
            hyper[name][key] = value
        scores = self._origin + self._root @ vector[: len(self.scored)]
        rates = np.empty(len(scores))
        for k, (name, key) in enumerate(self.scored):
            hyper[name][key], up, down = self.fields[name].free[key].natural(scores[k] + _AROUND)
            rates[k] = (up - down) / (2 * _AROUND[1])
        theta, placed = np.empty(len(self.centre)), []
        theta[self.given] = inputs[: len(self.given)]
        for term in self._terms:
            centre = self._centre_of(term.evidence, term.known, theta)
            placed.append(term.coordinates.place(vector[term.own], centre, hyper[term.name]))
            theta[term.at] = placed[-1].theta
        theta[self._flat] = self._centre_of(self._rest, self._known, theta)
        theta[self._flat] += self._flat_root @ vector[self._tail]
        return State(theta, hyper, scores, rates, placed)

    def _centre_of(self, evidence: Conditional, known: Integers, theta: Floats) -> Floats:
        return evidence.centre + evidence.lean @ (theta[known] - self.centre[known])

    def log_density(
        self, likelihood: Likelihood, vector: Floats, inputs: Floats
    ) -> tuple[float, Floats, Floats]:
        """The log posterior, without users' priors, and its gradients in both inputs."""
        with np.errstate(all="ignore"):
            state = self.state(vector, inputs)
            if not np.isfinite(state.theta).all():
                return -np.inf, vector, inputs
            value, by_theta = likelihood(state.theta)
            by_vector, by_hyper = np.empty(self.size), {}
            by_vector[self._tail] = by_theta[self._flat] @ self._flat_root
            by_theta[self._known] += by_theta[self._flat] @ self._rest.lean
            for term, placed in zip(self._terms[::-1], state.placed[::-1], strict=True):
                slopes = placed.slopes(by_theta[term.at])
                by_vector[term.own], by_hyper[term.name] = slopes.z, slopes.hyper
                by_theta[term.known] += slopes.centre @ term.evidence.lean
                value += placed.log_density
            by_scores = state.rates * [by_hyper[name][key] for name, key in self.scored]
            by_vector[: len(self.scored)] = (by_scores - state.scores) @ self._root
            by_inputs = np.append(by_theta[self.given], [by_hyper[n][k] for n, k in self.users])
            return value - float(state.scores @ state.scores) / 2, by_vector, by_inputs

    def moved_to(
        self, vector: Floats, inputs: Floats, theta: Floats, hyper: Mapping[str, float]
    ) -> Floats:
        """`vector`, changed to give θ where that is not NaN, and hyperparameters by full name."""
        vector, count = vector.copy(), len(self.scored)
        scores = self.state(vector, inputs).scores
        for k, (name, key) in enumerate(self.scored):
            if f"{name}_{key}" in hyper:
                grid = np.linspace(-6, 6, 2001)
                natural = self.fields[name].free[key].natural(grid)
                scores[k] = np.interp(hyper[f"{name}_{key}"], natural, grid)
        vector[:count] = np.linalg.solve(self._root, scores - self._origin)
        wanted = np.isfinite(theta)
        wanted[self.given] = False

        def miss(rest: Floats) -> Floats:
            return (self.state(np.append(vector[:count], rest), inputs).theta - theta)[wanted]

        if wanted.any():
            # θ is linear in the rest of the vector.
            jacobian = optimize.approx_fprime(vector[count:], miss, 1.0).reshape(wanted.sum(), -1)
            vector[count:] -= np.linalg.lstsq(jacobian, miss(vector[count:]))[0]
        return vector
