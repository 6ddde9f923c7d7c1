"""Gauges whose days are shifted against each other, as when some are read in the morning."""

import numpy as np

from ..arrays import Floats, Integers
from ..errors import listing

_HIGH_DAYS, _PARTNERS = 0.95, 5
# In standard errors. A network has hundreds of pairs, and none should be named by chance.
_CLEAR = 4.0


def shifted_pairs(daily: Floats, likeness: Floats) -> Integers:
    """Rows (late, early): sites of which the first is high on the day after the second is.

    Each site is compared with those that it is most like. `daily` is (block, day, site).
    """
    high = daily > np.nanquantile(daily.reshape(-1, daily.shape[2]), _HIGH_DAYS, axis=0)
    today, before = (
        a.reshape(-1, daily.shape[2]).astype("f4") for a in (high[:, 1:], high[:, :-1])
    )
    same, lagged = today.T @ today, today.T @ before
    near = np.zeros(likeness.shape, bool)
    np.put_along_axis(near, np.argsort(-likeness, axis=1)[:, : _PARTNERS + 1], True, 1)
    excess = (lagged - same) / np.sqrt(np.maximum(lagged + same, 1))
    late, early = np.nonzero((near | near.T) & (likeness > 0) & (excess > _CLEAR))
    return np.column_stack([late, early])[np.argsort(-excess[late, early])]


def shift_note(pairs: Integers, names: list[str]) -> str:
    late = dict.fromkeys(pairs[:, 0].tolist())
    words = (f"{names[site]} after {names[pairs[pairs[:, 0] == site][0, 1]]}" for site in late)
    sites = "1 site" if len(late) == 1 else f"{len(late)} sites"
    return (
        f"At {sites} the high days come a day after a neighbour's more often than with them: "
        f"{listing(words, 4)}. The gauges may be read at different hours, or a flood takes a day "
        "to travel, and one day then holds too little of an event. Shift those records, or use "
        "window=3 or more."
    )
