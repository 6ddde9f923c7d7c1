"""The level at which a chance is the one that was asked for, for many questions at once."""

from collections.abc import Callable

import numpy as np
from scipy.optimize.elementwise import find_root

from ..arrays import Floats, Integers

#: Single events are not asked about below the level that a site passes this often in a block.
COMMONEST_RATE = 30.0


def where_equal(
    chance: Callable[[Floats, Integers], Floats],
    target: Floats,
    low: Floats,
    high: Floats,
    tolerance: float = 1e-12,
) -> Floats:
    """Each row's x, from `low` to `high`, at which a monotone `chance(x, rows)` is `target`."""
    found = (low + high) / 2
    open_rows = np.flatnonzero((high - low > 1e-9 * (np.abs(low) + np.abs(high))) & (target > 0))

    def gap(share: Floats, rows: Floats) -> Floats:
        at = rows.astype(int)
        value = chance(low[at] + share * (high - low)[at], at)
        return np.log(np.maximum(value / target[at], 1e-300))

    if len(open_rows):
        tolerances = dict.fromkeys(("fatol", "xatol"), tolerance)
        root = find_root(gap, (0.0, 1.0), args=(open_rows,), tolerances=tolerances)
        # Rounding, simulation noise or a chance of zero can put a root just outside an end.
        nearer = np.where(np.abs(root.f_bracket[0]) < np.abs(root.f_bracket[1]), *root.bracket)
        share = np.where(root.success, root.x, nearer)
        found[open_rows] = low[open_rows] + share * (high - low)[open_rows]
    return found


def solved_level(
    chance: Callable[[Floats, Integers], tuple[Floats, Floats]],
    target: Floats,
    bracket: tuple[Floats, Floats],
    tolerance: float,
    floor: Floats | None = None,
) -> tuple[Floats, Floats]:
    """The level and its Monte Carlo error, from `chance(levels, rows)` and that chance's error.

    With a `floor`, the root may lie below `bracket`. It is NaN if it lies below the floor too.
    """
    (low, high), every = bracket, np.arange(len(target))
    start = low if floor is None else np.minimum(floor, low)
    level = where_equal(lambda y, rows: chance(y, rows)[0], target, start, high, tolerance)
    value, error = chance(level, every)
    if error.any():
        # Wide enough to span the small steps of a simulated probability.
        step = 0.05 * (high - low)
        with np.errstate(divide="ignore", invalid="ignore"):
            fall = np.log(chance(level - step, every)[0] / chance(level + step, every)[0])
            error = np.where(error == 0, 0, error / target * 2 * step / np.minimum(fall, 700))
    if floor is not None:
        level = np.where((level <= start) & (value < target) & (level != 0), np.nan, level)
    return level, error
