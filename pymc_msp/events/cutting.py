"""A record cut into windows around its peaks, as Asadi, Davison and Engelke (2015) cut floods."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers


class Windows(NamedTuple):
    """Runs of steps that do not overlap, in the order of time. A step is a day, or an event."""

    block: Integers
    first: Integers
    peak: Integers
    length: Integers

    def members(self, values: Floats) -> Floats:
        """(window, step, site) from `values` (block, step, site); NaN past a window's end."""
        lag = np.arange(self.length.max())
        inside = lag < self.length[:, None]
        found = values[self.block[:, None], np.where(inside, self.first[:, None] + lag, 0)]
        found[~inside] = np.nan
        return found

    def maxima(self, values: Floats) -> Floats:
        """(window, site). A site that has no value at the window's peak has a gap."""
        highest = np.fmax.reduce(self.members(values), axis=1)
        return np.where(np.isnan(values[self.block, self.peak]), np.nan, highest)

    @property
    def position(self) -> Integers:
        """Each window's number within its block."""
        return np.arange(len(self.block)) - np.searchsorted(self.block, self.block)

    def as_steps(self, values: Floats, blocks: int) -> Floats:
        """`values` (window, site) as (block, step, site), to be cut again."""
        out = np.full((blocks, self.position.max() + 1, values.shape[1]), np.nan)
        out[self.block, self.position] = values
        return out


def cut(height: Floats, length: int) -> Windows:
    """Centre a window on the highest step of each block, take it out, and repeat.

    `height` is (block, step), and NaN where there is no record. A window ends at one that was
    taken before it, so it may be shorter than `length`.
    """
    left, lag = np.nan_to_num(height, nan=-np.inf), np.arange(height.shape[1])
    free, found = np.ones(height.shape, bool), []
    while len(rows := np.flatnonzero(left.max(1) > -np.inf)):
        peak = left[rows].argmax(1)
        gap = lag - peak[:, None]
        taken = free[rows] & (gap >= -((length - 1) // 2)) & (gap <= length // 2)
        found.append((rows, taken.argmax(1), peak, taken.sum(1)))
        free[rows] &= ~taken
        left[rows] = np.where(taken, -np.inf, left[rows])
    block, first, peak, size = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((first, block))
    return Windows(block[order], first[order], peak[order], size[order])
