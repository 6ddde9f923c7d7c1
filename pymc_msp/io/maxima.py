"""Blocks for users who have only the maxima."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..data.blocks import block_attrs, enough_blocks, station_columns
from ..data.covariates import Layout, block_covariates
from ..data.history import with_history
from ..data.screening import matches, refuse_undeclared_codes, site_ids
from ..data.seasons import parse_season
from ..data.tails import tail_sign
from ..errors import InputError, listing
from .formats.records import CODED
from .formats.stations import as_coordinates, read_stations
from .history import read_history
from .maxima_tables import from_table
from .measures import units_of_maxima
from .tables.names import quantity
from .tables.options import Options


def blocks_from_maxima(
    maxima: Any,
    stations: Any = None,
    covariates: Mapping[str, Any] | None = None,
    *,
    season: str | Sequence[int] | None = None,
    largest: bool | None = None,
    min_blocks: int = 1,
    tail: str = "upper",
    history: Any = None,
    variable: str | None = None,
    units: str | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    dayfirst: bool | None = None,
    keep_flagged: bool = False,
    first_line: int | None = None,
    columns: Sequence[str] | None = None,
) -> xr.Dataset:
    """Make blocks from block maxima, for ``threshold=Largest(1)`` and `fit_pairwise`.

    Parameters
    ----------
    maxima : xarray.DataArray, Series, DataFrame or path
        An array (block, site); one site's Series by year or date; a table with a `year` or
        `block` column (or index) and one column per site; or a long table of station, year or
        date, and value. The peak files of the USGS and the NRFA (.AM) need no options, and may be
        a folder or a list.
    stations : path or DataFrame, optional
        As for `read_daily`.
    largest : bool, optional
        Whether a site has several values in a year, its largest, for ``Largest(r)``. Years may be
        short. By default it has if the columns are named r1, r2, ... and are in order.
    covariates, min_blocks, tail : optional
        As for `make_blocks`. With ``tail="lower"``, give the minima as they were measured.
    history : DataFrame or path, optional
        As for `make_blocks`, in the units of the result: rain in mm.
    season : str or list of int, optional
        The months that the maxima are taken over. Needed to average a monthly covariate. A dated
        peak goes to the block that holds its date, which is named for the year in which it starts.
    variable, units, missing, decimal, encoding, sheet, dayfirst, first_line, columns : optional
        As for `read_daily`. An intensity such as mm/h stays one.
    keep_flagged : bool
        Keep the years that the NRFA rejects, and the USGS's peaks from outside its regular record.

    Returns
    -------
    xarray.Dataset
        As from `make_blocks`, without `daily`, `observed_days` and `calendar_days`. With several
        values in a year, `daily` holds them in order.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"year": [2000, 2001], "a": [31.0, 52.5], "b": [40.0, None]})
    >>> blocks_from_maxima(table, units="mm")["maxima"].values.tolist()
    [[31.0, 40.0], [52.5, nan]]
    """
    options = Options(
        variable, units, missing, keep_flagged, dayfirst, decimal=decimal, encoding=encoding,
        sheet=sheet, first_line=first_line, columns=columns,
    )  # fmt: skip
    sign, months = tail_sign(tail), None if season is None else parse_season(season)
    array = (
        _from_array(maxima)
        if isinstance(maxima, xr.DataArray)
        else from_table(maxima, options, largest, months)
    )
    if months is None and not isinstance(maxima, xr.DataArray) and "season" in array.attrs:
        months = parse_season(array.attrs["season"])
    blocks, sites = array["block"].values, array["site"].values
    ranked = -np.sort(-sign * np.atleast_3d(_screened(array, options)))
    values = ranked[..., 0]
    valid = ~np.isnan(values)
    keep, dropped = enough_blocks(valid, sites, min_blocks)
    described: dict[str, Any] = station_columns(array, keep)
    if stations is not None:
        described = {k: v for k, v in described.items() if k not in ("lon", "lat", "x", "y")}
        described |= as_coordinates(read_stations(stations, sites[keep].tolist(), options))
        described = station_columns(
            xr.DataArray(sites[keep], described, ["site"]), np.ones(keep.sum(), dtype=bool)
        )
    attrs = block_attrs(array, str(months or ""), "standard", 0.0, tail, dropped)
    layout = Layout(blocks, sites[keep], sites, valid[:, keep], months, 0.1)
    records: dict[str, Any] = {}
    if "rank" in array.dims:
        # A short year is a whole year, of which fewer values were noted.
        depth = ranked.shape[2]
        records = {
            "daily": (("block", "site", "day"), ranked[:, keep], {"units": attrs["units"]}),
            "observed_days": (("block", "site"), np.where(valid, depth, 0)[:, keep]),
            "calendar_days": ("block", np.full(len(blocks), depth)),
        }
        attrs["ranked"] = depth
    gauged = xr.Dataset(
        {
            "maxima": (("block", "site"), values[:, keep], {"units": attrs["units"]}),
            **records,
            **block_covariates(covariates, layout, described),
        },
        {"block": blocks, "site": sites[keep], **described},
        attrs,
    )
    if isinstance(history, str | os.PathLike):
        history = read_history(history, decimal=decimal, encoding=encoding)
    return with_history(gauged, history, layout, covariates)


def _from_array(array: xr.DataArray) -> xr.DataArray:
    if "block" not in array.dims and "year" in array.dims:
        array = array.rename(year="block")
    if array.dims == ("block",):
        array = array.expand_dims(site=[str(array.name or "site")])
    if (
        set(array.dims) - {"rank"} != {"block", "site"}
        or array.dtype.kind not in "iuf"
        or not array.size
    ):
        raise InputError(
            f"The maxima must be numbers over 'block' and 'site', not {array.dtype} over "
            f"{dict(array.sizes)}. Rename the dimensions."
        )
    blocks = array["block"].values
    if blocks.dtype.kind not in "iuf" or np.any(blocks % 1) or len(set(blocks)) < len(blocks):
        raise InputError(f"Blocks must be distinct whole numbers, like years: {listing(blocks)}.")
    labels = {
        "block": blocks.astype(np.int64),
        "site": site_ids(array["site"].values, "the maxima"),
    }
    return (
        array.assign_coords(labels).transpose("block", "site", ...).sortby("block").copy(deep=False)
    )


def _screened(array: xr.DataArray, options: Options) -> np.ndarray:
    """The values without missing codes, in final units. Sets the attributes to match."""
    values, coded = np.array(array.values, dtype=float), 0
    for code in options.missing_numbers:
        found = matches(values, code)
        values[found], coded = np.nan, coded + int(found.sum())

    def place(i: int) -> str:
        block, site = np.unravel_index(i, values.shape)[:2]
        return f"site {array['site'].values[site]} in block {array['block'].values[block]}"

    refuse_undeclared_codes(values, place, options.trust_numbers)
    name = str(options.variable or array.attrs.get("variable") or array.name or "")
    rain = quantity(name) == "precipitation"
    if rain and (negative := values < 0).any():
        value = values.flat[negative.argmax()]
        raise InputError(
            f"{value:g} at {place(int(negative.argmax()))} is negative precipitation. If it is a "
            f"code, give missing={value:g}."
        )
    change = units_of_maxima(
        array.attrs.get("units"), options.units, "precipitation" if rain else name, rain
    )
    change.apply(values)
    counts = json.loads(array.attrs.get("reading", "{}"))
    array.attrs = array.attrs | {
        "units": change.units,
        "variable": "precipitation" if rain else name,
        "reading": json.dumps(counts | ({CODED: coded} if coded else {})),
    }
    return values
