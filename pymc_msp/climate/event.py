"""The event of an attribution, in the ways that a user may name it."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..errors import InputError, listing, warn
from ..risk import labels
from ..risk.labels import DRAW_DIMS, Levels
from ..risk.places import Places


class Event(NamedTuple):
    """It has either `levels`, in the data's units, or `periods` in the factual climate."""

    places: Places
    about: str
    levels: xr.DataArray | None = None
    periods: xr.DataArray | None = None
    block: Hashable = None


def _observed(places: Places, block: object, named: bool) -> xr.DataArray:
    """A block's maxima in the data's units, at those of the places that have one."""
    if places.points is not None:
        raise InputError("Nothing was observed at points. Give the event as a level or a period.")
    record = places.maxima()
    known = record["block"].values.tolist()
    if not isinstance(block, Hashable) or block not in known:
        raise InputError(
            f"The fit has no block {block!r}: its blocks run from {known[0]!r} to {known[-1]!r}. "
            "Name one of them, or give the event's levels."
        )
    maxima = record.sel(block=block, drop=True)
    lacking = maxima["site"].values[maxima.isnull().values]
    if len(lacking):
        problem = f"Block {block} is not valid at {listing(lacking)}"
        if named:
            raise InputError(f"{problem}. Leave those out of sites, or give the event's levels.")
        warn(f"{problem}, and nothing is attributed there.")
    return maxima.dropna("site")


def _given_as(kind: str, event: Levels, places: Places) -> Any:
    """The block or the period that names the event, or None if it is not named so."""
    if isinstance(event, Mapping) and set(event) == {kind} and kind not in places.names:
        return event[kind]
    return None


def _observed_period(found: xr.Dataset) -> float:
    """The return period that another attribution gave its event."""
    periods = found.get("factual_period")
    if periods is None or any(n > 1 for dim, n in periods.sizes.items() if dim not in DRAW_DIMS):
        raise InputError(
            "As event=, give one result of attribution, for one site and climate: choose it with "
            ".sel(...), or give {'period': 50}."
        )
    period = float(np.nanmedian(periods))
    if not 1 < period < np.inf:
        raise InputError(
            f"The observed event has a return period of {period:g}, which no model has a level "
            "for. Attribute it with its own block included, or with fit.with_tail('open')."
        )
    return period


def event_of(event: Levels | xr.Dataset | None, places: Places, named: bool) -> Event:
    """A block's event is at those of the places that saw it, unless the user `named` them."""
    if event is None:
        raise InputError("Give event=: a level, {'period': 50} or {'block': 2003}.")
    if isinstance(event, xr.Dataset):
        event = {"period": _observed_period(event)}
    if (period := _given_as("period", event, places)) is not None:
        periods = labels.as_periods(period)
        years = listing((f"{value:.4g}" for value in np.ravel(periods)), 4)
        return Event(places, f"the return level of {years} years", periods=periods)
    if (block := _given_as("block", event, places)) is None:
        return Event(places, "the given levels", labels.as_levels(event, places.names))
    seen = _observed(places, block, named)
    places = places.only(seen["site"].values.tolist())
    return Event(places, f"block {block}", labels.as_levels(seen, places.names), block=block)
