"""The edge of every risk measure: periods and levels in, labelled results out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError, listing, warn
from ..fits.fit import Fit
from ..guards import whole

Sites = str | Sequence[str] | None
GEV = ("mu", "sigma", "xi")
DRAW_DIMS = ("chain", "draw")


def data_attrs(fit: Fit) -> dict[str, str]:
    """What a result in the data's units needs to be read without its fit."""
    defaults = {"units": "", "variable": "", "tail": "upper"}
    return {name: fit.blocks.attrs.get(name, default) for name, default in defaults.items()}


def checked_count(value: Any, name: str) -> int:
    """A count. True is more likely a misplaced `daily=` than a 1, and is refused."""
    return whole(name, str(value) if isinstance(value, bool) else value)


def _numbers(value: Any, name: str) -> xr.DataArray:
    """A number as a scalar coordinate, a list as a dim, and a DataArray as it is."""
    if not isinstance(value, xr.DataArray):
        values = np.asarray(value)
        if values.ndim > 1 or not values.size or values.dtype.kind not in "iuf":
            raise InputError(f"{name} must be a number or a list of numbers; got {value!r}.")
        value = xr.DataArray(values, {name: values}, [name] * values.ndim)
    if value.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold numbers; got {value.dtype}.")
    return value.astype(float)


def as_periods(period: Any) -> xr.DataArray:
    periods = _numbers(period, "period")
    if not ((periods > 1) & np.isfinite(periods)).all():
        raise InputError(
            f"A return period is a finite number of blocks above 1; got {periods.values}. "
            "For a yearly probability p, give 1 / p."
        )
    return periods


def as_levels(level: Any, sites: list[str]) -> xr.DataArray:
    """Levels that are common to `sites`, or along a dim `site` in their order."""
    if isinstance(level, Mapping | pd.Series):
        series = pd.Series(level)
        level = xr.DataArray(series.to_numpy(), {"site": series.index.to_numpy(str)}, ["site"])
    levels = _numbers(level, "level")
    if "site" in levels.dims:
        levels = levels.assign_coords(site=[str(site) for site in levels["site"].values])
        absent = [site for site in sites if site not in levels.get_index("site")]
        if absent:
            raise InputError(f"level has no value for {listing(absent)}. Give one for each site.")
        levels = levels.sel(site=sites)
    if levels.isnull().any():
        raise InputError("level has missing values. Fill them, or leave those sites out.")
    return levels.reset_coords(drop=True) if isinstance(level, xr.DataArray) else levels


def broadcast(gev: xr.Dataset, other: xr.DataArray, name: str) -> xr.Dataset:
    """`gev` with `other` as one more variable, all over ([chain, draw,] ..., site)."""
    if name in other.dims and name in gev.dims:
        raise InputError(f"A scenario dim is named {name!r}. Give it as a DataArray over another.")
    scalars = [n for n in other.coords if n in gev.coords and n not in other.dims]
    other = other.drop_vars(scalars)
    gev = gev.drop_vars([n for n in other.dims if n in gev.coords and n not in gev.dims])
    try:
        gev, other = xr.align(gev, other, join="exact")
    except ValueError:
        raise InputError(
            f"{name} shares dims with the scenarios or draws, but not their labels: it has "
            f"{dict(other.sizes)}, they have {dict(gev.sizes)}. Make them equal, or rename its dim."
        ) from None
    (both,) = xr.broadcast(gev.assign(_other=other))
    lead = [dim for dim in DRAW_DIMS if dim in both.dims]
    return both.transpose(*lead, *(d for d in gev["mu"].dims[:-1] if d not in lead), ..., "site")


def warn_of_missing(result: xr.DataArray, maskable: bool = False) -> None:
    """Say how many values are NaN. If `maskable`, a cell that is NaN in every draw is no fault."""
    missing = result.isnull()
    if maskable and not missing.all():
        missing = missing & ~missing.all([dim for dim in DRAW_DIMS if dim in result.dims])
    count = int(missing.sum())
    if count:
        warn(
            f"{count:,} of {result.size:,} values of {result.name} are NaN, because their "
            "parameters are missing or invalid. An interval from the rest may be too narrow."
        )
