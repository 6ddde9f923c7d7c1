"""Covariates that change within a block, as one value for each of its days."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Flags, Floats, Integers
from ..errors import InputError, listing
from .covariates import Layout, require_free_name
from .screening import refuse_missing_codes, site_ids
from .seasons import Season, Timeline, dates_of, first_days, timeline
from .windows import Window

_REAL_WORLD = {"standard", "proleptic_gregorian"}


def covariates_by_day(
    covariates: Mapping[str, object],
    layout: Layout,
    calendar: str,
    window: Window,
    seen: Flags,
    taken: Collection[str],
) -> dict[str, xr.Variable]:
    """Each as a variable over (block, day) or (block, site, day), known on all `seen` days.

    With a duration, a day has the covariate's mean over the window that begins on it.
    """
    assert layout.season is not None
    start, stop = layout.season.bounds(layout.blocks, calendar)
    days = start[:, None] + np.arange((stop - start).max())
    mean = Window(max(window.steps // window.per_day, 1), aggregate="mean")
    result = {}
    for name, value in covariates.items():
        require_free_name(name, taken)
        what = f"daily covariate {name!r}"
        array = _series(value, layout, what)
        line = timeline(array.indexes["time"], what)
        rows = _rows(line, days, layout.season, layout.blocks, calendar, what)
        # Row -1, a date that is not there, picks the padding.
        padded = np.pad(_numbers(array, what), ((0, 1), (0, 0)), constant_values=np.nan)
        cube = padded[np.where(days < stop[:, None], rows, -1)].transpose(0, 2, 1)
        cube = mean.running(cube)[..., : seen.shape[2]]
        lacking = (np.isnan(cube) & seen).any(1)
        if lacking.any():
            first = dates_of(days[:, : seen.shape[2]][lacking][:4], calendar)
            raise InputError(
                f"The {what} is missing for {lacking.sum():,} observed days, such as "
                f"{listing(str(day)[:10] for day in first)}. Fill the gaps, as with "
                "series.asfreq('D').interpolate(), or choose blocks with years=(first, last)."
            )
        if "site" in array.dims:
            result[name] = xr.Variable(("block", "site", "day"), cube)
        else:
            result[name] = xr.Variable(("block", "day"), cube[:, 0])
    return result


def _series(value: object, layout: Layout, what: str) -> xr.DataArray:
    if isinstance(value, pd.Series | pd.DataFrame):
        dims = ("time", "site")[: value.ndim]
        axes = {dim: axis.rename(dim) for dim, axis in zip(dims, value.axes, strict=True)}
        value = xr.DataArray(value.to_numpy(), axes, dims)
    if not (
        isinstance(value, xr.DataArray)
        and "time" in value.indexes
        and set(value.dims) <= {"time", "site"}
    ):
        raise InputError(
            f"The {what} must be a Series or DataFrame indexed by date, or a DataArray over time "
            "and perhaps site. Values by block go in covariates=."
        )
    if "site" not in value.dims:
        return value
    rows = pd.Index(site_ids(value["site"].values, what)).get_indexer(pd.Index(layout.sites))
    if (rows < 0).any():
        raise InputError(f"The {what} lacks sites {listing(layout.sites[rows < 0])}. Supply them.")
    return value.isel(site=rows).transpose("time", "site")


def _numbers(array: xr.DataArray, what: str) -> Floats:
    try:
        values = np.asarray(array.values, float).reshape(len(array), -1)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {what} must hold numbers. Code categories as 0 and 1.") from error
    refuse_missing_codes(values, lambda i: f"position {i} of {what}", "Set it to NaN.")
    return values


def _rows(
    line: Timeline, days: Integers, season: Season, blocks: Integers, calendar: str, what: str
) -> Integers:
    """Where each of `days` stands in a daily series, or its month in a monthly one."""
    if len(np.unique(line.days)) < len(line.days):
        raise InputError(f"The {what} has several values for one day. Keep one, or average them.")
    if len(np.unique(line.months)) == len(line.months):
        months = season.months(blocks).ravel()
        within = np.searchsorted(first_days(months, calendar), days.ravel(), side="right") - 1
        return pd.Index(line.months).get_indexer(pd.Index(months[within])).reshape(days.shape)
    if line.calendar != calendar and {line.calendar, calendar} != _REAL_WORLD:
        raise InputError(
            f"The {what} has the {line.calendar} calendar, and the records {calendar}. Convert it "
            f"with DataArray.convert_calendar({calendar!r})."
        )
    return pd.Index(line.days).get_indexer(pd.Index(days.ravel())).reshape(days.shape)
