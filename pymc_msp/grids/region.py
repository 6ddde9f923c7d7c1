"""Profile-likelihood intervals of any quantity, at many cells at once.

The coefficients whose log-likelihood is near enough to its peak form a region. An interval is the
range of the quantity over that region, so a few of the region's outermost points do the work of
thousands of draws.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import stats

from ..arrays import Floats, Integers
from ..estimation.jackknife import freedom_of
from .kernel import LOWEST_SHAPE, Terms, describe_peaks, find_edges, find_peaks

#: A smooth function of coefficients (..., cell, coefficient), given which cells those are.
Score = Callable[[Floats, Integers], Floats]

# The search ends when the next turn could gain less than this share of the half-width.
_TOLERANCE, _TURNS = 1e-4, 30
# The step of a finite difference, in standard errors.
_NUDGE = 1e-6
# A region is sliced at the sines of these angles. Between them, at most 2% of a half-width
# is lost.
_ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 9)


def allowed_drop(blocks: Integers, free: int, coverage: float) -> Floats:
    """How far the log-likelihood falls at an interval's ends.

    This is exact for a normal regression, and tends to half of χ²'s quantile in long records.
    """
    counts, which = np.unique(blocks, return_inverse=True)
    freedom = counts - free + 1
    return (counts / 2 * np.log1p(stats.t.isf((1 - coverage) / 2, freedom) ** 2 / freedom))[which]


@dataclass(frozen=True)
class Region:
    """For each cell, the coefficients around `peak` whose log-likelihood is above `floor`."""

    maxima: Floats
    terms: Terms
    peak: Floats
    covariance: Floats
    top: Floats
    floor: Floats | None  # None if the region is its peak alone

    @classmethod
    def around(cls, maxima: Floats, terms: Terms, peak: Floats, drop: Floats) -> "Region":
        values, covariance = describe_peaks(maxima, terms, peak)
        return cls(maxima, terms, peak, covariance, values, values - drop if drop.any() else None)

    def _dot(self, a: Floats, b: Floats, cells: Integers) -> Floats:
        return ((self.covariance[cells] * a[:, None]).sum(-1) * b).sum(-1)

    def _ascent(self, score: Score, theta: Floats, cells: Integers) -> tuple[Floats, Floats]:
        """The score, and the direction in which it grows, of unit length."""
        steps = _NUDGE * np.sqrt(self.covariance[cells].diagonal(0, 1, 2))
        nudged = np.repeat(theta[None], self.terms.free + 1, axis=0)
        for k in range(self.terms.free):
            nudged[k + 1, :, k] += steps[:, k]
        values = score(nudged, cells)
        slope = np.ascontiguousarray((values[1:] - values[0]).T / steps)
        return values[0], slope / np.sqrt(self._dot(slope, slope, cells))[:, None]

    def highest(self, score: Score, start: Floats | None = None) -> Floats:
        """The coefficients at which `score` is highest; NaN where they are not found.

        Go to the edge in the direction in which the score grows, look again from there, and
        repeat. A turn that does not gain is tried again at half the angle.
        """
        if self.floor is None:
            return self.peak
        cells = np.arange(len(self.peak))
        theta = (self.peak if start is None else start).copy()
        wanted = self._ascent(score, theta, cells)[1]
        heading, best, share = wanted.copy(), np.full(len(cells), -np.inf), np.ones(len(cells))
        # Where nothing moves the score, any point is the highest.
        flat = np.isnan(wanted).any(1)
        cells = cells[~flat]
        for _ in range(_TURNS):
            if not len(cells):
                break
            trial = heading[cells] + share[cells, None] * (wanted[cells] - heading[cells])
            trial /= np.sqrt(self._dot(trial, trial, cells))[:, None]
            levels = self.top[cells], self.floor[cells]
            edge = find_edges(self.maxima[cells], self.terms, theta[cells], trial, *levels)
            value, onward = self._ascent(score, edge, cells)
            gained = value > best[cells]
            moved = cells[gained]
            theta[moved], best[moved] = edge[gained], value[gained]
            heading[moved], wanted[moved] = trial[gained], onward[gained]
            share[cells[~gained]] /= 2
            turn = 1 - self._dot(heading[cells], wanted[cells], cells)
            cells = cells[share[cells] * turn > _TOLERANCE]
        return np.where((flat | (best > -np.inf))[:, None], theta, np.nan)


def _wilson(share: Floats, count: Floats, z: float) -> Floats:
    """The end of Wilson's interval for a chance, at z standard errors."""
    root = np.sqrt(share * (1 - share) / count + (z / (2 * count)) ** 2)
    return (share + z * z / (2 * count) + z * root) / (1 + z * z / count)


def regions(
    maxima: Floats, terms: Terms, theta: Floats, shape_error: Floats | None, coverage: float
) -> Iterator[Region]:
    """The confidence region, in slices across what was estimated apart from the likelihood.

    Those are a borrowed shape, and a chance of zero that stands behind the coefficients. Their
    errors are independent of the rest. So a slice that spends sin² of the allowance on one of them
    has cos² of it left.
    """
    blocks, size, tail = np.isfinite(maxima).sum(1), len(terms.targets), (1 - coverage) / 2
    drop = allowed_drop(blocks, terms.free, coverage)
    for angle in [0.0] if shape_error is None else _ANGLES:
        peak = theta.copy()
        if shape_error is not None and angle:
            reach = shape_error * stats.t.isf(tail, freedom_of(maxima.shape[1]))
            peak[:, size - 1] = np.maximum(peak[:, size - 1] + reach * np.sin(angle), LOWEST_SHAPE)
            peak[np.isnan(find_peaks(maxima, terms, peak))] = np.nan
        left = round(np.cos(angle), 12)
        for second in _ANGLES if theta.shape[1] > size and left else [0.0]:
            if theta.shape[1] > size:
                z, share = stats.norm.isf(tail) * left * np.sin(second), theta[:, size]
                peak = np.column_stack([peak[:, :size], _wilson(share, blocks / (1 - share), z)])
            yield Region.around(maxima, terms, peak, drop * (left * round(np.cos(second), 12)) ** 2)
