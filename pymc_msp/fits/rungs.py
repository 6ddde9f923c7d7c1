"""The rules that threshold="auto" tries, from the most of the daily records to the least."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..arrays import Floats
from ..data.peaks import level_for_rate
from ..data.tails import sign_of
from ..data.thresholds import Level, Peaks, Quantile, Threshold


class Rung(NamedTuple):
    rule: Threshold
    words: str
    #: Whether it keeps nearly every event. Such a rule has no reason to lower ξ much, so only a
    #: difference beyond chance counts against it.
    whole: bool


# Peaks a block, at each site. Six begin to lower the ξ of heat, which is the unsafe side.
_RATES = 4, 3
_APART = 2
_ALL_DAYS = 0.98
# Quantiles and run lengths. The last keeps the fewest days, but it alone cannot pull ξ down.
_RUNS = (0.95, 2), (0.9, 3), (0.9, 5), (0.85, 10), (0.98, 1)
_FOLLOWS = ", following μ"


def rungs(blocks: xr.Dataset, drift: Floats | None = None) -> Iterator[Rung]:
    """With `drift` (block, site), each threshold moves by that much.

    Totals over several days overlap, and are one event in any weather.
    """
    if "daily" not in blocks or "ranked" in blocks.attrs:
        return
    daily, moving = blocks["daily"].values, drift is not None
    least, suffix = int(np.ceil(blocks.attrs.get("duration_days", 1))), _FOLLOWS * moving
    labels = {dim: blocks[dim].values for dim in ("block", "site")}

    def level(rate: float, within: int, meaning: str) -> Level:
        values = level_for_rate(daily, rate, within, 0.0 if drift is None else drift)
        levels = xr.DataArray(sign_of(blocks) * values, labels, list(labels))
        return Level(levels if moving else levels.isel(block=0, drop=True), meaning + suffix)

    def quantile(q: float) -> Level:
        days = np.isfinite(daily).sum() / np.isfinite(blocks["maxima"].values).sum()
        return level((1 - q) * days, 0, f"the {q} quantile")

    apart = max(_APART, least)
    for rate in _RATES:
        over = level(rate, apart, f"a level that gives {rate} a block")
        yield Rung(Peaks(over, apart, local=True), f"{rate} peaks a block{suffix}", True)
    if least <= 1:
        every = quantile(_ALL_DAYS) if moving else Quantile(_ALL_DAYS)
        yield Rung(every, f"All days over {_ALL_DAYS}{suffix}", True)
    for q, run in dict.fromkeys((q, max(run, least)) for q, run in _RUNS):
        rule = Peaks(quantile(q) if moving else q, run)
        yield Rung(rule, f"Peaks over {q}, run {run}{suffix}", False)
