"""Covariates, from whatever the user holds to one value per block, site or both."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError, listing
from .screening import refuse_missing_codes, site_ids
from .seasons import Season, parse_season, timeline

_RECORDS: tuple[str, ...] = ("day", "maxima", "daily", "observed_days", "calendar_days")
_RECORDS += ("zero", "history_lower", "history_upper")
_CALENDAR = ("day", "year_angle")
RESERVED = ("block", "site", *_RECORDS)


@dataclass(frozen=True)
class Layout:
    """The blocks and sites that covariates must cover.

    `given_sites` are the sites before any were dropped, which an array without labels may
    follow. `season` is None when the months of a block are unknown.
    """

    blocks: np.ndarray
    sites: np.ndarray
    given_sites: np.ndarray
    valid: np.ndarray
    season: Season | None
    max_missing: float


def formula_variables(blocks: xr.Dataset) -> list[str]:
    """The names in the blocks that a formula may use."""
    names = [str(name) for name in blocks.variables if name not in _RECORDS]
    dated = "daily" in blocks and "ranked" not in blocks.attrs
    return names + [name for name in _CALENDAR if dated and name not in names]


def formula_variable(blocks: xr.Dataset, name: str) -> xr.Variable:
    """A covariate or station column; `day`, from 0 in each block; or `year_angle`, in radians."""
    if name == "block" and "member" in blocks.coords and "year" in blocks.coords:
        raise InputError("An ensemble's blocks are labels, not times. Use 'year' in the formula.")
    if name in blocks.variables and name != "day":
        return blocks.variables[name].to_base_variable()
    days = np.arange(blocks.sizes["day"], dtype=float)
    if name == "day":
        return xr.Variable("day", days)
    year = 360 if blocks.attrs.get("calendar") == "360_day" else 365.25
    start = (parse_season(blocks.attrs.get("season") or None).first - 1) / 12
    return xr.Variable("day", 2 * np.pi * (start + (days + 0.5) / year))


def require_free_name(name: object, taken: Collection[str]) -> None:
    """Refuse a covariate's name that the blocks already use."""
    if not isinstance(name, str) or not name:
        raise InputError(f"A covariate's name must be a string, not {name!r}.")
    if name in RESERVED or name in taken:
        owner = "the blocks" if name in RESERVED else "a station column or another covariate"
        raise InputError(f"The covariate name {name!r} is taken by {owner}. Choose another.")


def block_covariates(
    covariates: Mapping[str, Any] | None, layout: Layout, station_columns: Mapping[str, Any]
) -> dict[str, xr.Variable]:
    """Each covariate as a variable over (block), (site) or (block, site)."""
    if covariates is None:
        return {}
    if not isinstance(covariates, Mapping | pd.DataFrame):
        raise InputError("covariates must map names to values, like covariates={'soi': soi}.")
    result = {}
    for name, value in covariates.items():
        require_free_name(name, station_columns)
        array = _labelled(name, value, layout)
        if "time" in array.dims:
            array = _block_means(name, array, layout)
        result[name] = _aligned(name, array, layout)
    return result


def covariates_over(
    covariates: Mapping[str, Any] | None, layout: Layout, longer: Layout
) -> dict[str, xr.Variable]:
    """Those covariates of `layout` that have dates or years, over the blocks of a `longer` one."""
    given = {} if covariates is None else covariates
    arrays = {name: _labelled(name, value, layout) for name, value in given.items()}
    dated = {name: a for name, a in arrays.items() if {"time", "block"} & set(a.indexes)}
    return block_covariates(dated, longer, {})


def _labelled(name: str, value: Any, layout: Layout) -> xr.DataArray:
    if isinstance(value, Mapping):
        value = pd.Series(value)
    if isinstance(value, pd.Series | pd.DataFrame):
        if isinstance(value.index, pd.MultiIndex):
            raise InputError(f"Covariate {name!r} has a MultiIndex. Unstack it to blocks by sites.")
        dims = [_dimension(value.index)] + ["site"] * (value.ndim - 1)
        if dims == ["site", "site"]:
            dims[1] = "block"
        unnamed = [axis.rename(None) for axis in value.axes]
        value = xr.DataArray(value.to_numpy(), dict(zip(dims, unnamed, strict=True)), dims)
    elif not isinstance(value, xr.DataArray):
        value = _by_shape(name, value, layout)
    if "year" in value.dims and "block" not in value.dims:
        value = value.rename(year="block")
    if set(value.dims) not in ({"time"}, {"block"}, {"site"}, {"time", "site"}, {"block", "site"}):
        raise InputError(
            f"Covariate {name!r} has dimensions {value.dims}. It may vary over 'time' or 'block', "
            "over 'site', or over both: rename or average the others."
        )
    return value.transpose(..., "site", missing_dims="ignore")


def _dimension(index: pd.Index) -> str:
    if str(index.name).lower() in ("site", "station") or index.inferred_type == "string":
        return "site"
    return "block" if index.dtype.kind in "iuf" else "time"


def _by_shape(name: str, value: Any, layout: Layout) -> xr.DataArray:
    blocks, sites = len(layout.blocks), {len(layout.sites), len(layout.given_sites)}
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"Covariate {name!r} has rows of unequal length.") from error
    shapes: dict[tuple[str, ...], list[tuple[int, ...]]] = {
        ("block",): [(blocks,)],
        ("site",): [(n,) for n in sites],
        ("block", "site"): [(blocks, n) for n in sites],
    }
    fitting = [dims for dims, allowed in shapes.items() if array.shape in allowed]
    if len(fitting) != 1:
        problem = "could be over blocks or sites" if fitting else "fits neither blocks nor sites"
        raise InputError(
            f"Covariate {name!r} has no labels, and its shape {array.shape} {problem}: there are "
            f"{blocks} blocks ({layout.blocks[0]} to {layout.blocks[-1]}) and {max(sites)} sites. "
            "Give a pandas Series indexed by date, by starting year or by site id."
        )
    return xr.DataArray(array, dims=fitting[0])


def _block_means(name: str, array: xr.DataArray, layout: Layout) -> xr.DataArray:
    what = f"covariate {name!r}"
    if layout.season is None:
        raise InputError(f"The {what} is a series over time: give season= to say what to average.")
    if "time" not in array.indexes:
        raise InputError(f"The {what} has no dates on its 'time' dimension.")
    line = timeline(array.indexes["time"], what)
    try:
        values = np.asarray(array.values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {what} must hold numbers, to be averaged over a block.") from error
    refuse_missing_codes(values, lambda i: f"position {i} of {what}", "Set it to NaN.")
    if len(np.unique(line.days)) < len(line.days):
        raise InputError(f"The {what} has several values for one day. Keep one, or average them.")
    months = np.unique(line.months)
    if len(months) > 1 and np.diff(months).min() >= 12 and layout.season.length > 1:
        raise InputError(f"The {what} is yearly. Index it by each block's starting year, as ints.")
    if len(months) == len(line.months):
        # One absent month can move a seasonal mean far, so every month is needed.
        stamps, allowed = line.months, 0.0
        start = layout.season.months(layout.blocks)[:, 0]
        stop = start + layout.season.length
    else:
        stamps, allowed = line.days, layout.max_missing
        start, stop = layout.season.bounds(layout.blocks, line.calendar)
    block = np.searchsorted(start, stamps, side="right") - 1
    inside = (block >= 0) & (stamps < stop[block])
    total, count = np.zeros((2, len(start), *values.shape[1:]))
    np.add.at(total, block[inside], np.nan_to_num(values[inside]))
    np.add.at(count, block[inside], ~np.isnan(values[inside]))
    needed = np.maximum((1 - allowed) * (stop - start) - 1e-9, 1)
    enough = count >= needed.reshape(-1, *[1] * (values.ndim - 1))
    means = np.where(enough, total / np.maximum(count, 1), np.nan)
    coords = {"site": array["site"].values} if "site" in array.indexes else {}
    return xr.DataArray(means, {"block": layout.blocks, **coords}, ("block", *array.dims[1:]))


def _aligned(name: str, array: xr.DataArray, layout: Layout) -> xr.Variable:
    values, what = np.asarray(array.values), f"covariate {name!r}"
    absent = np.zeros(values.shape, dtype=bool) | pd.isna(values)
    if values.dtype.kind == "O" and pd.api.types.infer_dtype(values.ravel()) != "string":
        values = np.where(absent, np.nan, values)
    if values.dtype.kind in "biuf" or not any(isinstance(v, str) for v in values.flat):
        try:
            values = values.astype(float)
        except (TypeError, ValueError) as error:
            raise InputError(f"The {what} must hold numbers or strings.") from error
        absent |= ~np.isfinite(values)
    for axis, dim in enumerate(array.dims):
        wanted = layout.blocks if dim == "block" else layout.sites
        labels = _labels(array, str(dim), layout, what)
        rows = pd.Index(labels).get_indexer(pd.Index(wanted))
        # Position -1, a label that is not there, picks the padding.
        padding = [(0, int(k == axis)) for k in range(values.ndim)]
        absent = np.pad(absent, padding, constant_values=True).take(rows, axis)
        values = np.pad(values, padding).take(rows, axis)
    _refuse_gaps(name, tuple(array.dims), absent, layout)
    if values.dtype.kind == "f":
        return xr.Variable(array.dims, np.where(absent, np.nan, values))
    return xr.Variable(array.dims, np.where(absent, "", values.astype(object).astype(str)))


def _labels(array: xr.DataArray, dim: str, layout: Layout, what: str) -> np.ndarray:
    if dim not in array.indexes:
        for labels in [layout.blocks] if dim == "block" else [layout.given_sites, layout.sites]:
            if len(labels) == array.sizes[dim]:
                return labels
        raise InputError(
            f"The {what} has {array.sizes[dim]} values over {dim!r}, not {len(labels)}. "
            f"Label them with a {dim!r} coordinate."
        )
    labels = np.asarray(array.indexes[dim])
    if dim == "site":
        return site_ids(labels, what)
    if len(set(labels.tolist())) < len(labels):
        raise InputError(f"The {what} has several values for one block. Keep one.")
    return labels


def _refuse_gaps(name: str, dims: tuple, absent: np.ndarray, layout: Layout) -> None:
    if dims == ("block",):
        places = [f"block {b}" for b in layout.blocks[absent & layout.valid.any(axis=1)]]
        fix = "Supply every month of each block, or choose blocks with years=(first, last)."
    elif dims == ("site",):
        places = [f"site {s}" for s in layout.sites[absent]]
        fix = "Supply a value, or leave the site out."
    else:
        gaps = np.argwhere(absent & layout.valid)
        places = [f"block {layout.blocks[b]} at site {layout.sites[s]}" for b, s in gaps]
        fix = "Supply those values, or leave the blocks or sites out."
    if places:
        raise InputError(f"Covariate {name!r} is missing for {listing(places)}. {fix}")
