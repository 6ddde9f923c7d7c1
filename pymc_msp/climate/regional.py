"""One series for a region, from stations or from a grid."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Floats, Integers
from ..data.zeros import never_negative
from ..errors import InputError, listing, warn
from ..guards import check_size
from .areas import cell_areas, station_areas

_ROWS = ("member", "time")
_MOST_ROUNDS, _SETTLED = 200, 1e-6


def _by_place(values: object, places: xr.DataArray, what: str) -> xr.DataArray:
    """`values` on the labels of `places`, and NaN at those that it does not name."""
    if isinstance(values, Mapping | pd.Series) and places.dims == ("site",):
        values = xr.DataArray(pd.Series(values).rename(index=str).rename_axis("site"))
    if not isinstance(values, xr.DataArray) or not set(values.dims) <= set(places.dims):
        raise InputError(
            f"{what} must be a DataArray over {listing(places.dims)}, or for stations a dict by "
            f"site; got {values!r:.60}."
        )
    for dim in set(values.indexes) & set(places.indexes):
        if len(strange := values.get_index(dim).difference(places.get_index(dim))):
            raise InputError(
                f"{what} has {dim} {listing(strange, 4)}, which the records lack. Give it their "
                "own labels, as with .reindex_like(records, method='nearest') for a grid."
            )
    try:
        return values.astype(float).reindex_like(places).broadcast_like(places)
    except ValueError as error:
        raise InputError(f"{what} must hold numbers on the records' places: {error}") from None


def _weights(places: xr.DataArray, weights: object, mask: object) -> xr.DataArray:
    stations = places.dims == ("site",)
    if stations and isinstance(mask, list | tuple | pd.Index):
        mask = dict.fromkeys(mask, 1)
    inside = places > 0
    if mask is not None:
        inside = inside * _by_place(mask, places, "mask").fillna(0)
    if not (inside > 0).any():
        raise InputError("No place is inside the mask. It is True, or 1, in the region.")
    if weights is None and stations:
        found = cell_areas(places, fallback=1.0)
    elif weights is None or (isinstance(weights, str) and weights == "area"):
        found = cell_areas(places, fallback=np.nan if stations else 1.0)
        if found.isnull().any():
            found = station_areas(places.where(inside > 0, drop=True)).reindex_like(places)
    elif isinstance(weights, str):
        if weights not in places.coords:
            raise InputError(
                f"weights={weights!r} is neither 'area' nor a coordinate of the records, which "
                f"have {listing(places.coords)}."
            )
        found = _by_place(places[weights], places, "weights")
    else:
        found = _by_place(weights, places, "weights")
    found = (found * inside).where(inside > 0, 0).transpose(*places.dims)
    if not (np.isfinite(found) & (found >= 0)).all() or not found.any():
        raise InputError(
            "weights needs a number, 0 or more, for every place in the region, and one above 0. "
            "Leave places out with mask=."
        )
    return found


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def _usual_parts(values: Floats, weights: Floats, amounts: bool) -> tuple[Floats, Floats]:
    """Each row's and each place's part in `values` (row, place): factors of amounts, or terms."""
    seen, known = np.isfinite(values).astype(float), np.nan_to_num(values)
    by_row, by_place = known @ weights, known.sum(0)
    place = np.full(len(weights), float(amounts))
    for _ in range(_MOST_ROUNDS):
        before = place
        if amounts:
            row = _ratio(by_row, seen @ (weights * place))
            place = _ratio(by_place, row @ seen)
        else:
            row = _ratio(by_row - seen @ (weights * place), seen @ weights)
            place = _ratio(by_place - row @ seen, seen.sum(0))
        if np.abs(place - before).max() < _SETTLED:
            break
    return row, place


def _mean_without_gaps(values: Floats, month: Integers, weights: Floats, amounts: bool) -> Floats:
    """The weighted mean of (row, place), with each gap as that place usually is in that month."""
    mean, gaps = np.nan_to_num(values) @ weights, ~np.isfinite(values)
    for one in np.unique(month[gaps.any(1)]):
        rows = month == one
        row, place = _usual_parts(values[rows], weights, amounts)
        # A place that is never seen in this month is taken to be like the others.
        if (unseen := gaps[rows].all(0)).any() and not unseen.all():
            place[unseen] = np.average(place[~unseen], weights=weights[~unseen])
        missing = gaps[rows] @ (weights * place)
        mean[rows] += row * missing if amounts else row * (gaps[rows] @ weights) + missing
    return mean


def regional_mean(
    daily: xr.DataArray,
    weights: Literal["area"] | str | Mapping[str, float] | pd.Series | xr.DataArray | None = None,
    *,
    mask: Sequence[str] | xr.DataArray | None = None,
    min_coverage: float = 0.25,
    name: str = "region",
) -> xr.DataArray:
    """A region's mean on each day, which a gap at one station does not move.

    A plain mean jumps when a cold summit or a wet valley stops reporting. Here a gap takes the
    day's regional value, with that place's usual difference from it in that month: a factor for
    amounts such as rain, and otherwise a shift.

    Parameters
    ----------
    daily : DataArray
        Over `time` and `site`, as from `read_daily`, or over `time` and a grid's dims. A dim
        `member` is kept. Places with no value at all, such as the sea, are left out.
    weights : "area", str, dict or DataArray, optional
        By default a grid's cells count by their area, and stations equally. "area" gives each
        station the ground that is nearest to it (Thiessen's polygons). Or name a coordinate, or
        give a number for each place.
    mask : list of str or DataArray, optional
        The region: its stations, or an array that is True in it, or has each cell's share in it.
    min_coverage : float
        A day is missing unless this share of the weight was observed.
    name : str
        The label of the result's one site.

    Returns
    -------
    DataArray
        Over ([member,] time, site), in the same units, ready for `make_blocks`.

    Examples
    --------
    >>> import pymc_msp as msp
    >>> from pymc_msp.demo import demo_network
    >>> region = msp.regional_mean(demo_network()[0], "area", mask=["SIM01", "SIM02", "SIM03"])
    >>> msp.make_blocks(region, "Dec-Mar")["maxima"].shape
    (50, 1)
    """
    if not isinstance(daily, xr.DataArray) or "time" not in daily.indexes:
        raise InputError(
            "regional_mean takes a DataArray with a dim time, as from read_daily. From a Dataset, "
            "choose the variable, as in data['tasmax']."
        )
    if not hasattr(daily.indexes["time"], "month"):
        raise InputError("time must hold dates. Open the file with decode_times=True.")
    if not 0 <= min_coverage <= 1:
        raise InputError(f"min_coverage is a share, from 0 to 1; got {min_coverage!r}.")
    rows = [dim for dim in _ROWS if dim in daily.dims]
    across = [dim for dim in daily.dims if dim not in rows]
    if len([dim for dim in across if daily.sizes[dim] > 1]) > 2 or not across:
        raise InputError(
            f"The records are over {listing(daily.dims)}. Besides time and member they need site, "
            "or a grid's two dims: choose one value of any other, or rename it to member."
        )
    first = daily.isel(dict.fromkeys(rows, 0), drop=True)
    share = _weights(first.copy(data=np.ones(first.shape)), weights, mask)
    # Only the region's box is read, so the grid may be far larger than memory.
    box = {dim: (share > 0).any([d for d in across if d != dim]).values for dim in across}
    daily, share = daily.isel(box).transpose(*rows, *across), share.isel(box)
    check_size(daily.size, advice="Cut the records to the season or the region first, with .sel.")
    values = np.asarray(daily.values, float).reshape(-1, share.size)
    used = (share.values.ravel() > 0) & np.isfinite(values).any(0)
    if not used.any():
        raise InputError("The region has no values. Check the mask.")
    values, weight = values[:, used], share.values.ravel()[used] / share.values.ravel()[used].sum()
    values[np.isinf(values)] = np.nan

    amounts = never_negative(xr.Dataset({"daily": (("row", "place"), values)}, attrs=daily.attrs))
    month = np.resize(daily["time"].dt.month.values, len(values))
    mean, covered = _mean_without_gaps(values, month, weight, amounts), np.isfinite(values) @ weight
    thin = (covered > 0) & (covered < min_coverage - 1e-9)
    if thin.any():
        warn(
            f"On {thin.sum():,} of {(covered > 0).sum():,} days under {min_coverage:.0%} of the "
            "region's weight was observed, so they are missing. Lower min_coverage=, or keep the "
            "long records with mask=."
        )
    mean = np.where(thin | (covered == 0), np.nan, mean)
    coords = {n: c.variable for n, c in daily.coords.items() if c.dims and set(c.dims) <= set(rows)}
    shape = [daily.sizes[dim] for dim in rows]
    return xr.DataArray(
        mean.reshape(*shape, 1), coords | {"site": [name]}, (*rows, "site"), daily.name, daily.attrs
    )
