"""What attribution and design life share: how many sites make an event, and a root finder."""

from collections.abc import Callable
from numbers import Integral
from typing import Literal, TypeAlias

import numpy as np
from scipy.optimize.elementwise import find_root

from ..arrays import Floats, Integers
from ..errors import InputError
from ..risk.laws import Chance, JointLaw
from ..risk.places import Places

#: Each site apart; or all, any, or at least so many of them in one block.
Extent: TypeAlias = Literal["each", "all", "any"] | int


def sites_needed(extent: Extent, places: Places) -> int | None:
    """How many of the sites must pass their levels; None if each is a question of its own."""
    sites = len((places if extent == "each" else places.jointly()).names)
    named = {"each": None, "all": sites, "any": 1}
    if isinstance(extent, str) and extent in named:
        return named[extent]
    if isinstance(extent, Integral) and not isinstance(extent, bool) and 1 <= int(extent) <= sites:
        return int(extent)
    raise InputError(
        f"extent must be 'each', 'all', 'any', or a number of sites from 1 to {sites}; got "
        f"{extent!r}."
    )


def in_words(needed: int | None, sites: int) -> str:
    if needed is None:
        return "each site"
    if needed == sites:
        return f"all {sites} sites" if sites > 1 else "the site"
    return f"at least {needed} of {sites} sites"


def chance_of_at_least(needed: int, law: JointLaw, rates: Floats) -> Chance:
    """For each row of rates, the chance that `needed` sites or more pass their levels."""
    if needed == 1:
        return law.any(rates)
    if needed == rates.shape[1]:
        return law.all(rates)
    value, parts = law.count(rates)
    return Chance(value[:, needed - 1], parts[:, needed - 1])


def tolerance_of(needed: int, law: JointLaw, rates: Floats) -> float:
    """How closely to solve for a level. A simulated count is slow, and too rough to go further."""
    return 5e-3 if 1 < needed < rates.shape[-1] else law.tolerance


def where_equal(
    chance: Callable[[Floats, Integers], Floats],
    target: Floats,
    low: Floats,
    high: Floats,
    tolerance: float,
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
        # Rounding or simulation noise can put a root that lies at an end just outside it.
        nearer = np.where(np.abs(root.f_bracket[0]) < np.abs(root.f_bracket[1]), *root.bracket)
        share = np.where(root.success, root.x, nearer)
        found[open_rows] = low[open_rows] + share * (high - low)[open_rows]
    return found
