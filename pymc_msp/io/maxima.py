"""Blocks for users who have only the maxima."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.blocks import block_attrs, enough_blocks, station_columns
from ..data.covariates import Layout, block_covariates
from ..data.screening import matches, refuse_undeclared_codes, site_ids
from ..data.seasons import parse_season
from ..data.tails import tail_sign
from ..errors import InputError, listing
from .formats.records import CODED
from .formats.stations import as_coordinates, read_stations
from .tables import cells
from .tables.columns import wide_sites
from .tables.headers import Wanted
from .tables.names import choose_variable, find_roles, quantity, role
from .tables.options import Options
from .tables.table import read_table
from .tables.units import Conversion, conversion, split_units


def blocks_from_maxima(
    maxima: Any,
    stations: Any = None,
    covariates: Mapping[str, Any] | None = None,
    *,
    season: str | Sequence[int] | None = None,
    min_blocks: int = 1,
    tail: str = "upper",
    variable: str | None = None,
    units: str | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> xr.Dataset:
    """Make blocks from block maxima, for ``threshold=Largest(1)`` and `fit_pairwise`.

    Parameters
    ----------
    maxima : xarray.DataArray, DataFrame or path
        An array (block, site); a table with a `year` or `block` column (or index) and one column
        per site; or a long table of station, year and value.
    stations : path or DataFrame, optional
        As for `read_daily`.
    covariates, min_blocks, tail : optional
        As for `make_blocks`. With ``tail="lower"``, give the minima as they were measured.
    season : str or list of int, optional
        The months that the maxima are taken over. Needed to average a monthly covariate.
    variable, units, missing, decimal, encoding, sheet : optional
        As for `read_daily`.

    Returns
    -------
    xarray.Dataset
        As from `make_blocks`, without `daily`, `observed_days` and `calendar_days`.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"year": [2000, 2001], "a": [31.0, 52.5], "b": [40.0, None]})
    >>> blocks_from_maxima(table, units="mm")["maxima"].values.tolist()
    [[31.0, 40.0], [52.5, nan]]
    """
    options = Options(variable, units, missing, decimal=decimal, encoding=encoding, sheet=sheet)
    sign, months = tail_sign(tail), None if season is None else parse_season(season)
    array = (
        _from_array(maxima) if isinstance(maxima, xr.DataArray) else _from_table(maxima, options)
    )
    blocks, sites = array["block"].values, array["site"].values
    values = _screened(array, options)
    valid = ~np.isnan(values)
    keep, dropped = enough_blocks(valid, sites, min_blocks)
    columns: dict[str, Any] = station_columns(array, keep)
    if stations is not None:
        columns = {k: v for k, v in columns.items() if k not in ("lon", "lat", "x", "y")}
        columns |= as_coordinates(read_stations(stations, sites[keep].tolist(), options))
        columns = station_columns(
            xr.DataArray(sites[keep], columns, ["site"]), np.ones(keep.sum(), dtype=bool)
        )
    attrs = block_attrs(array, str(months or ""), "standard", 0.0, tail, dropped)
    layout = Layout(blocks, sites[keep], sites, valid[:, keep], months, 0.1)
    return xr.Dataset(
        {
            "maxima": (("block", "site"), sign * values[:, keep], {"units": attrs["units"]}),
            **block_covariates(covariates, layout, columns),
        },
        {"block": blocks, "site": sites[keep], **columns},
        attrs,
    )


def _from_array(array: xr.DataArray) -> xr.DataArray:
    if "block" not in array.dims and "year" in array.dims:
        array = array.rename(year="block")
    if set(array.dims) != {"block", "site"} or array.dtype.kind not in "iuf" or not array.size:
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
    return array.assign_coords(labels).transpose("block", "site").sortby("block").copy(deep=False)


def _block_column(names: list[str]) -> int | None:
    roles = find_roles(names)
    return roles.get("block", roles.get("year"))


def _from_table(source: Any, options: Options) -> xr.DataArray:
    if isinstance(source, pd.DataFrame):
        names = [str(name) for name in [*source.columns, *source.index.names]]
        if _block_column(names) is None and source.index.nlevels == 1:
            dated = isinstance(source.index, pd.DatetimeIndex | pd.PeriodIndex)
            source = source.set_axis(source.index.year if dated else source.index)
            source = source.rename_axis("block")
    table = read_table(source, Wanted("a column named year or block", _block_column), options)
    column, roles = _block_column(table.names), find_roles(table.names)
    if column is None:
        raise InputError(f"{table.what} needs a column named year or block.")
    blocks, block = np.unique(cells.whole_numbers(table, column), return_inverse=True)
    if (ids_column := roles.get("site", roles.get("name"))) is not None:
        site, ids = cells.site_codes(table, ids_column)
        others = [i for i, name in enumerate(table.names) if name and not role(name)]
        chosen = choose_variable([table.names[i] for i in others], options.variable, table.what)
        columns, site = [others[chosen]], site[:, None]
        name, units = split_units(table.names[columns[0]])
    else:
        ids, columns, units = wide_sites(table, {"block": column})
        site, name = np.arange(len(ids))[None, :], ""
    values = cells.numbers(table, columns, options).values
    low, high = np.full((2, len(blocks), len(ids)), np.nan)
    np.fmin.at(low, (block[:, None], site), values)
    np.fmax.at(high, (block[:, None], site), values)
    for b, s in np.argwhere(low < high)[:1]:
        raise InputError(
            f"{table.what} has both {low[b, s]:g} and {high[b, s]:g} for site {ids[s]} in block "
            f"{blocks[b]}. Keep one maximum each; read daily records with read_daily."
        )
    attrs = {"units": units or "", "variable": "" if quantity(name) == "value" else name}
    return xr.DataArray(
        low, {"block": blocks, "site": ids.astype(str)}, ("block", "site"), attrs=attrs
    )


def _screened(array: xr.DataArray, options: Options) -> np.ndarray:
    """The values without missing codes, in final units. Sets the attributes to match."""
    values, coded = np.array(array.values, dtype=float), 0
    for code in options.missing_numbers:
        found = matches(values, code)
        values[found], coded = np.nan, coded + int(found.sum())

    def place(i: int) -> str:
        block, site = divmod(i, values.shape[1])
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
    texts = [str(text) for text in (array.attrs.get("units"), options.units) if text]
    changes = [conversion(text, rain) or Conversion(text) for text in texts] or [Conversion("")]
    if changes[0] != changes[-1]:
        raise InputError(f"units={texts[1]!r}, but the maxima state {texts[0]!r}. Leave it out.")
    if changes[0].changes_values:
        changes[0].apply(values)
    array.attrs = array.attrs | {
        "units": changes[0].units,
        "variable": "precipitation" if rain else name,
        "reading": json.dumps({CODED: coded} if coded else {}),
    }
    return values
