"""What a user brings, as maxima over (block, the grid's dims) and covariates over blocks."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Integers
from ..data.blocks import year_range
from ..data.covariates import Layout, block_covariates
from ..data.ensembles import member_names, of_member
from ..data.seasons import Season, parse_season, timeline
from ..data.tails import tail_sign
from ..data.windows import Duration
from ..errors import InputError, listing
from .cells import in_tiles
from .layout import grid_of
from .maxima import block_maxima

# Enough cells to keep a task's overhead small, and few enough to share a grid among workers.
_CELLS_PER_CHUNK = 32_768
_YEARS = ("time", "year", "block")


def _is_dated(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | xr.CFTimeIndex)


def _along_time(array: xr.DataArray) -> xr.DataArray:
    """The array with its dates or years in order, on a dim "time"."""
    indexes = {dim: array.indexes[dim] for dim in array.dims if dim in array.indexes}
    found: list[Hashable] = [dim for dim in _YEARS if dim in indexes]
    found = found or [dim for dim, index in indexes.items() if _is_dated(index)]
    if len(found) != 1 or any(dim in array.dims and dim != found[0] for dim in _YEARS):
        raise InputError(
            "fit_grid needs one dimension 'time' with dates, or 'year' with years; the array has "
            f"{listing(array.dims) or 'none'}. Rename it, and label it with assign_coords."
        )
    if array.dtype.kind not in "iuf":
        raise InputError(f"The grid holds {array.dtype}, not numbers. Use astype(float).")
    if empty := [dim for dim, size in array.sizes.items() if not size]:
        raise InputError(
            f"The grid is empty along {listing(empty)}. If it was cut with a slice, give the ends "
            "in the order of that coordinate."
        )
    if found[0] != "time":
        array = array.drop_vars("time", errors="ignore").rename({found[0]: "time"})
    if " since " in str(array["time"].attrs.get("units")):
        raise InputError("The grid's times are not decoded. Open it without decode_times=False.")
    index = array.indexes["time"]
    return array if index.is_monotonic_increasing else array.isel(time=index.argsort())


def _years_of(index: pd.Index, season: Season, what: str) -> Integers | None:
    """The block of each step, if there is one step a year."""
    if index.dtype.kind in "iuf":
        values = index.to_numpy()
        if not ((values == values.round()) & (values >= 0) & (values < 100_000)).all():
            raise InputError(f"The times of {what} are neither dates nor whole years. Label them.")
        years = values.astype(int)
    else:
        line = timeline(index, what)
        if len(index) < 2 or np.median(np.diff(np.sort(line.days))) < 300:
            return None
        # A stamp outside the season, such as 1 January for a summer, names only the year.
        since = line.months - season.first + 1
        years = np.where(since % 12 < season.length, since // 12, line.months // 12)
    labels, counts = np.unique(years, return_counts=True)
    if (counts > 1).any():
        raise InputError(
            f"There are several values for {listing(labels[counts > 1])} in {what}, which is "
            "otherwise yearly. Keep one, or give the season= in which the blocks lie. Several runs "
            "go along a dimension 'member'."
        )
    return years


def _refuse_coarse_steps(index: pd.Index) -> None:
    steps = np.diff(timeline(index, "the grid").days)
    if len(steps) and steps.min() >= 28:
        raise InputError(
            "The grid's values are monthly or seasonal. Extremes need daily values, or one maximum "
            "a year. If these are maxima already, pass array.resample(time='YS').max()."
        )


def _by_block(name: str, value: Any, season: Season, yearly_grid: bool) -> Any:
    """A yearly series by its blocks. A year's mean spans two winters, and is left to be refused."""
    if isinstance(value, xr.DataArray):
        value = value.squeeze([d for d in value.dims if value.sizes[d] == 1 and d != "member"])
        if others := [dim for dim in value.dims if dim not in (*_YEARS, "member")]:
            raise InputError(
                f"Covariate {name!r} varies along {listing(others)}, but all cells share their "
                f"covariates. Average it, as with .mean({others}); each cell has its own slope."
            )
    if np.ndim(value) > 1 and not isinstance(value, xr.DataArray):
        raise InputError(f"Covariate {name!r} must be one series, which all cells share.")
    index = (
        value.index if isinstance(value, pd.Series) else getattr(value, "indexes", {}).get("time")
    )
    if index is None or not (_is_dated(index) or index.dtype.kind in "iuf"):
        return value
    if _is_dated(index) and not yearly_grid and season.first + season.length > 13:
        return value
    if (years := _years_of(index, season, f"covariate {name!r}")) is None:
        return value
    if isinstance(value, pd.Series):
        return value.set_axis(years)
    return value.assign_coords(time=years).rename(time="block")


def _covariates(
    given: Mapping[str, Any],
    years: Integers,
    members: list[str],
    season: Season,
    max_missing: float,
) -> xr.Dataset:
    """The blocks of one member after another, named as `make_blocks` names them."""
    site = np.array(["cell"])
    layout = Layout(years, site, site, np.ones((len(years), 1), bool), season, max_missing)
    parts = []
    for member in [*members] or (None,):
        found = block_covariates(
            {"year": pd.Series(years, years), **of_member(given, member)}, layout, {}
        )
        parts.append(xr.Dataset(found, {"block": years}))
    if not members:
        return parts[0]
    labels = [f"{year} {member}" for member in members for year in years]
    joined = xr.concat(parts, "block").assign_coords(block=labels)
    return joined.assign_coords(member=("block", np.repeat(members, len(years))))


def _as_rows(maxima: xr.Variable) -> xr.Variable:
    """Members as further blocks, and each cell's blocks in one chunk."""
    if "member" in maxima.dims:
        runs = [maxima.isel(member=k) for k in range(maxima.sizes["member"])]
        maxima = xr.Variable.concat(runs, "block")
    maxima = maxima.transpose("block", ...)
    if not maxima.chunks:
        return maxima.compute()
    return maxima.copy(data=in_tiles(maxima.data, _CELLS_PER_CHUNK))


def read_records(
    source: xr.Dataset,
    season: str | Sequence[int] | None,
    years: tuple[int, int] | None,
    max_missing: float,
    covariates: Mapping[str, Any] | None,
    tail: str,
    duration: Duration | None,
    aggregate: str | None,
) -> tuple[xr.Dataset, xr.Dataset]:
    """The maxima of the Dataset's one variable, with the grid's coordinates; and the blocks."""
    months, sign = parse_season(season), tail_sign(tail)
    if not isinstance(max_missing, Real) or not 0 <= float(max_missing) <= 1:
        raise InputError(f"max_missing={max_missing!r} must be a fraction from 0 to 1, like 0.1.")
    if not isinstance(covariates, Mapping | pd.DataFrame | None):
        raise InputError("covariates must map names to values, like covariates={'gmst': gmst}.")
    (given,) = source.data_vars.values()
    array = _along_time(given)
    labels, attrs = _years_of(array.indexes["time"], months, "the grid"), dict[str, Any]()
    if yearly := labels is not None:
        if duration is not None or aggregate is not None:
            raise InputError(
                "The grid has one step a year, so it holds maxima already. Leave out duration= and "
                "aggregate=, or give the daily values."
            )
        maxima = array.variable.to_base_variable()
        maxima.dims = tuple("block" if dim == "time" else dim for dim in array.dims)
        if years is not None:
            wanted = np.isin(labels, year_range(years))
            if not wanted.any():
                raise InputError(
                    f"years={years} lie outside the grid's, {labels[0]} to {labels[-1]}."
                )
            maxima, labels = maxima.isel(block=np.flatnonzero(wanted)), labels[wanted]
    else:
        _refuse_coarse_steps(array.indexes["time"])
        rule = sign, max_missing, duration, aggregate
        maxima, labels, attrs = block_maxima(array, months, years, *rule)
    series = {} if covariates is None else dict(covariates.items())
    series = {name: _by_block(name, value, months, yearly) for name, value in series.items()}
    blocks = _covariates(series, labels, member_names(array), months, max_missing)
    maxima = _as_rows(maxima)
    grid, mapping = grid_of(source, maxima.dims[1:])
    maxima.attrs, maxima.encoding = {"units": str(array.attrs.get("units") or ""), **mapping}, {}
    attrs |= {"variable": str(array.attrs.get("variable") or array.name or ""), "tail": tail}
    if season is not None or not yearly:
        attrs["season"] = str(months)
    return grid.assign(maxima=maxima).assign_attrs(attrs), blocks
