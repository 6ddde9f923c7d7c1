"""The storms that set a max-stable field's values at given sites.

Dombry, Éyi-Minko and Ribatet (2013). The given sites split into groups, each set by one storm. A
group's weight is the intensity of a storm with its values, times the chance that this storm stays
below the other given values. That chance comes from the GHK sampler (Genz 1992), which also draws
the storm. Groups are bit masks, and all partitions are summed over.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from ..arrays import Floats, Integers
from ..errors import InputError
from .storms import Storms

#: The work doubles with each site.
MOST_GIVEN = 10
_SAMPLES = 1000


class _Group(NamedTuple):
    """The noise at the other given sites, the group's own first: `root` times standard normals."""

    members: Integers
    loading: Floats
    root: Floats
    bounds: Floats
    known: Floats  # the members' standardised noise

    @property
    def distance(self) -> float:
        """The squared Mahalanobis distance of the group's own values."""
        return float(self.known @ self.known)


@dataclass(frozen=True)
class Hitting:
    field: Storms
    sites: Integers
    z: Floats
    rng: np.random.Generator

    def _group(self, mask: int) -> _Group:
        inside = (mask >> np.arange(len(self.sites))) & 1 == 1
        members = np.flatnonzero(inside)
        order = np.append(members[1:], np.flatnonzero(~inside))
        field, anchor, others = self.field, self.sites[members[0]], self.sites[order]
        loading = field.factor[others] - field.pull(anchor)[others, None] * field.factor[anchor]
        bounds = field.working(self.z[order] / self.z[members[0]]) - field.drift[anchor, others]
        covariance = loading @ loading.T
        if len(others) and np.linalg.matrix_rank(covariance) < len(others):
            raise InputError(
                "Under this family some of the given sites fix the others: they are at one place, "
                "or Smith's storms cannot bend to so many values. Give fewer sites."
            )
        root, m = np.linalg.cholesky(covariance), len(members) - 1
        return _Group(members, loading, root, bounds, np.linalg.solve(root[:m, :m], bounds[:m]))

    def _proposals(self, group: _Group, n: int) -> tuple[Floats, Floats, Floats]:
        """Standard normals that keep a storm below the given values, divisors, and log weights."""
        m, root = len(group.known), group.root
        divisors = self.field.divisors(n, m, group.distance, self.rng)
        normals, log_weight = np.empty((n, len(root))), np.zeros(n)
        normals[:, :m] = np.outer(divisors, group.known)
        for i in range(m, len(root)):
            room = (group.bounds[i] * divisors - normals[:, :i] @ root[i, :i]) / root[i, i]
            log_weight += (log_chance := log_ndtr(room))
            normals[:, i] = ndtri_exp(log_chance - self.rng.standard_exponential(n))
        return normals, divisors, log_weight

    @cached_property
    def _log_weights(self) -> Floats:
        out = np.zeros(2 ** len(self.sites))
        for mask in range(1, len(out)):
            group = self._group(mask)
            own = self.field.log_intensity(np.log(self.z[group.members]), group.distance)
            size = np.log(group.root.diagonal()[: len(group.known)]).sum()
            below = self._proposals(group, _SAMPLES)[2]
            out[mask] = own - size + below.max() + np.log(np.exp(below - below.max()).mean())
        return out

    def _choices(self, rest: int, totals: Floats) -> tuple[Integers, Floats]:
        """The groups that may hold the first site of `rest`, with their log weights."""
        masks = np.arange(1, rest + 1)
        masks = masks[(masks & rest == masks) & (masks & rest & -rest > 0)]
        return masks, self._log_weights[masks] + totals[rest - masks]

    @cached_property
    def _totals(self) -> Floats:
        """For each set of sites, the log of its partitions' summed weights."""
        totals = np.zeros(len(self._log_weights))
        for rest in range(1, len(totals)):
            totals[rest] = np.logaddexp.reduce(self._choices(rest, totals)[1])
        return totals

    @property
    def log_density(self) -> float:
        """Of log Z at the given sites. The weights of single sites sum to the exponent V."""
        singles = self._log_weights[1 << np.arange(len(self.sites))]
        return float(self._totals[-1] - np.exp(singles).sum())

    def _storms(self, mask: int, n: int) -> Floats:
        group, field = self._group(mask), self.field
        kept: list[Floats] = []
        while n > sum(map(len, kept)):
            normals, divisors, log_weight = self._proposals(group, max(2 * n, _SAMPLES // 4))
            accepted = log_weight - log_weight.max() > -self.rng.standard_exponential(len(normals))
            kept.append(np.column_stack([divisors, normals])[accepted])
        drawn = np.concatenate(kept)[:n]
        # The process's own normals, with their components at the given sites replaced.
        latent = self.rng.standard_normal((n, field.factor.shape[1]))
        if len(group.root):
            basis = solve_triangular(group.root, group.loading, lower=True)
            latent += (drawn[:, 1:] - latent @ basis.T) @ basis
        first = group.members[0]
        return self.z[first] * field.storms_from(self.sites[first], latent, drawn[:, 0])

    def highest_storms(self, n: int) -> Floats:
        """(n, site): the maximum of the storms that set the given values."""
        rest, highest = np.full(n, len(self._totals) - 1), np.zeros((n, self.field.sites))
        while rest.any():
            chosen = np.zeros(n, int)
            for left in np.unique(rest[rest > 0]).tolist():
                masks, logs = self._choices(left, self._totals)
                rows = rest == left
                chosen[rows] = self.rng.choice(masks, rows.sum(), p=np.exp(logs - logsumexp(logs)))
            for mask in np.unique(chosen[chosen > 0]).tolist():
                rows = chosen == mask
                highest[rows] = np.maximum(highest[rows], self._storms(mask, int(rows.sum())))
            rest -= chosen
        return highest
