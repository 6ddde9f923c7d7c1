"""Heffernan and Tawn's (2004) model of all sites, given that one of them is extreme.

On Laplace margins, in the spells in which site j passes its threshold, site k has

    Y_k = α Y_j + Y_j^β Z_k,

with α in [0, 1], β in [0, 0.9], and Z independent of Y_j. α and β maximise a working likelihood
in which Z_k is normal. Simulation then takes whole rows of the observed Z.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from .spells import Spells

#: At β = 1 the model's two terms cannot be told apart.
MOST_BETA = 0.9
_BETAS = np.linspace(0, MOST_BETA, 19)
# A site or a pair with fewer extreme spells on record is fitted to the filled values too.
_LEAST_SEEN = 15
#: Keeps the likelihood finite where one site copies another.
LEAST_VARIANCE = 1e-8
VALUES_AT_ONCE = 1_000_000


class Regression(NamedTuple):
    """Arrays (given, site). `mean` and `sd` are those of Z."""

    alpha: Floats
    beta: Floats
    mean: Floats
    sd: Floats
    loglik: Floats


@dataclass(frozen=True)
class Extremes:
    """For each `given` site, the spells in which it passes its threshold, padded to one number."""

    spells: Spells
    given: Integers
    rows: Integers  # (given, row)
    weights: Floats  # (given, row); zero for the padding

    @classmethod
    def of(cls, spells: Spells, given: Integers, counts: Floats | None = None) -> "Extremes":
        """With each block taken `counts` times."""
        high = (spells.scores[:, given] > spells.threshold).T
        above = high & spells.seen[:, given].T
        above = np.where(above.sum(1, keepdims=True) >= _LEAST_SEEN, above, high)
        rows = np.argsort(~above, axis=1, kind="stable")[:, : above.sum(1).max()]
        real = np.take_along_axis(above, rows, 1)
        rows, weights = np.where(real, rows, rows[:, :1]), real.astype(float)
        if counts is not None:
            resampled = weights * counts[spells.block[rows]]
            # A resample may miss a short record altogether.
            weights = np.where((resampled > 0).sum(1, keepdims=True) > 2, resampled, weights)
        return cls(spells, given, rows, weights)

    @property
    def x(self) -> Floats:
        """The given site's own scores, as (given, row)."""
        return self.spells.scores[self.rows, self.given[:, None]]

    def parts(self, depth: int = 1) -> list["Extremes"]:
        """A few given sites at a time, so that (given, row, depth, site) stays small."""
        step = max(VALUES_AT_ONCE // (self.rows.shape[1] * depth * self.spells.sites), 1)
        cuts = (slice(at, at + step) for at in range(0, len(self.given), step))
        return [Extremes(self.spells, self.given[c], self.rows[c], self.weights[c]) for c in cuts]

    def terms(self, partners: Integers | None = None) -> tuple[Floats, Floats]:
        """The scores (given, row, site) that the working likelihood describes, and their weights.

        With `partners`, each given site has that one site alone.
        """
        at: Any = self.rows if partners is None else (self.rows[..., None], partners[:, None, None])
        real = (self.weights > 0)[..., None]
        seen = self.spells.seen[at] & real
        used = np.where(seen.sum(1, keepdims=True) >= _LEAST_SEEN, seen, real)
        return self.spells.scores[at], used * self.weights[..., None]


def regress_on(part: Extremes, partners: Integers | None = None) -> Regression:
    """For each β the rest is a weighted regression of Y_k / Y_j^β on Y_j^(1 − β)."""
    x, (y, w) = part.x, part.terms(partners)
    w_y, n = w * y, w.sum(1, keepdims=True)
    shrink = x[:, None] ** -_BETAS[:, None]
    slope = shrink * x[:, None]
    mean_a, mean_t = slope @ w / n, shrink @ w_y / n
    var_a = slope**2 @ w / n - mean_a**2
    var_t = shrink**2 @ (w_y * y) / n - mean_t**2
    cov = (shrink * slope) @ w_y / n - mean_a * mean_t
    alpha = np.clip(cov / np.maximum(var_a, 1e-12), 0, 1)
    variance = np.maximum(var_t - 2 * alpha * cov + alpha**2 * var_a, 0) + LEAST_VARIANCE
    jacobian = _BETAS[:, None] * (np.log(x)[:, None] @ w)
    loglik = -n / 2 * (np.log(2 * np.pi * variance) + 1) - jacobian
    beta = np.broadcast_to(_BETAS[:, None], alpha.shape)
    best = loglik.argmax(1)[:, None]
    found = alpha, beta, mean_t - alpha * mean_a, np.sqrt(variance), loglik
    return Regression(*(np.take_along_axis(array, best, 1)[:, 0] for array in found))


def regress(extremes: Extremes) -> Regression:
    """The estimates for every pair, with β to the nearest 0.05. A site is itself: α = 1, β = 0."""
    found = Regression(*map(np.concatenate, zip(*map(regress_on, extremes.parts()), strict=True)))
    own = np.arange(len(extremes.given)), extremes.given
    for array, value in zip(found, (1, 0, 0, 0, 0), strict=True):
        array[own] = value
    return found
