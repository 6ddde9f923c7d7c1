"""The edge of every risk measure: periods and levels in, labelled results out."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..data.tails import of_minima
from ..data.zeros import never_negative
from ..errors import InputError, listing, warn
from ..fits.fit import Fit
from ..guards import check_size, whole
from ..prediction.margins import FEWER_VALUES as FEWER_VALUES

Sites = str | Sequence[str] | None
Numbers: TypeAlias = ArrayLike | xr.DataArray
Levels: TypeAlias = Numbers | Mapping[str, Numbers] | pd.Series
DRAW_DIMS = ("chain", "draw")


def data_attrs(fit: Fit) -> dict[str, str]:
    """What a result in the data's units needs to be read without its fit."""
    defaults = {"units": "", "variable": "", "tail": "upper"}
    return {name: fit.blocks.attrs.get(name, default) for name, default in defaults.items()}


def checked_count(value: Any, name: str) -> int:
    """A count. True is more likely a misplaced `daily=` than a 1, and is refused."""
    return whole(name, str(value) if isinstance(value, bool) else value)


def as_numbers(value: Any, name: str) -> xr.DataArray:
    """A number as a scalar coordinate, a list as a dim, and a DataArray as it is."""
    if not isinstance(value, xr.DataArray):
        values = np.asarray(value)
        if values.ndim > 1 or not values.size or values.dtype.kind not in "iuf":
            raise InputError(f"{name} must be a number or a list of numbers; got {value!r}.")
        value = xr.DataArray(values, {name: values}, [name] * values.ndim)
    if value.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold numbers; got {value.dtype}.")
    return value.astype(float)


def as_chances(probability: Any) -> xr.DataArray:
    chances = as_numbers(probability, "probability")
    if not ((chances > 0) & (chances < 1)).all():
        raise InputError(f"probability must lie between 0 and 1, like 0.1; got {probability!r}.")
    return chances


def as_periods(period: Any) -> xr.DataArray:
    periods = as_numbers(period, "period")
    if not ((periods > 1) & np.isfinite(periods)).all():
        raise InputError(
            f"A return period is a finite number of blocks above 1; got {periods.values}. "
            "For a yearly probability p, give 1 / p."
        )
    return periods


def _by_site(level: Mapping[str, Numbers] | pd.Series) -> xr.DataArray:
    """Each site's level or levels. Lists run together, along the dim `level`."""
    sites, values = [str(site) for site, _ in level.items()], [value for _, value in level.items()]
    if not any(np.ndim(value) for value in values):
        return xr.DataArray(np.array(values), {"site": sites}, ["site"])
    arrays = [as_numbers(value, "level").reset_coords(drop=True) for value in values]
    lists = {tuple(array["level"].values) for array in arrays if "level" in array.dims}
    if len({len(one) for one in lists}) > 1:
        raise InputError(
            "The lists of levels run together, so they need one length; got "
            f"{listing(sorted({len(one) for one in lists}))}. For every combination, give "
            "DataArrays over different dims."
        )
    if len(lists) > 1:
        steps = np.arange(len(lists.pop()))
        arrays = [a.assign_coords(level=steps) if "level" in a.dims else a for a in arrays]
    own = [_at_site(array, site) for site, array in zip(sites, arrays, strict=True)]
    return xr.concat(xr.broadcast(*own), "site").assign_coords(site=sites)


def _at_site(levels: xr.DataArray, site: str) -> xr.DataArray:
    return as_levels(levels, [site]).squeeze("site", drop=True) if "site" in levels.dims else levels


def given_sites(given: Levels) -> list[str]:
    """The sites that `given=` names."""
    if isinstance(given, xr.DataArray) and "site" in given.dims:
        given = dict.fromkeys(given["site"].values, 0)
    if not isinstance(given, Mapping | pd.Series) or not len(given):
        raise InputError(f"given must be like {{'site': 120.0}}; got {given!r:.80}.")
    return [str(site) for site, _ in given.items()]


def as_levels(level: Levels | None, sites: list[str]) -> xr.DataArray:
    """Levels that are common to `sites`, or along a dim `site` in their order."""
    if isinstance(level, Mapping | pd.Series):
        level = _by_site(level)
    levels = as_numbers(level, "level")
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
    check_size(*(dict(gev.sizes) | dict(other.sizes)).values(), advice=FEWER_VALUES)
    (both,) = xr.broadcast(gev.assign(_other=other))
    lead = [dim for dim in DRAW_DIMS if dim in both.dims]
    return both.transpose(*lead, *(d for d in gev["mu"].dims[:-1] if d not in lead), ..., "site")


def warn_below_zero(levels: xr.DataArray, fit: Fit, what: str = "levels") -> xr.DataArray:
    """Levels, marked `non_negative` if some are negative though the record never is.

    A GEV knows no such floor. With draws this warns of medians, and `interval` of lower ends.
    """
    if not (levels.values < 0).any() or not never_negative(fit.blocks):
        return levels
    levels = levels.assign_attrs(non_negative=1)
    if lead := [dim for dim in DRAW_DIMS if dim in levels.dims]:
        mostly = (levels < 0).sum(lead) > levels.count(lead) / 2
        if mostly.any():
            warn_of_negatives(levels.median(lead, keep_attrs=True), f"median {what}")
    else:
        warn_of_negatives(levels, what)
    return levels


def warn_of_negatives(values: xr.DataArray, what: str) -> None:
    if count := int((values < 0).sum()):
        below = (values < 0).any([dim for dim in values.dims if dim != "site"])
        where = f", at {listing(values['site'].values[below.values])}" if below.ndim else ""
        advice = (
            "read them as zero, or fit its logarithm"
            if of_minima(values)
            else "fit with mu_link='log' or scaling='(1 | site)', or fit its logarithm"
        )
        warn(
            f"{count:,} of {values.size:,} {what} are below zero{where}, down to "
            f"{float(values.min()):.3g}, though no observed value is. If the variable cannot be "
            f"negative, {advice}."
        )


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
