"""Tables of block maxima, or of each block's largest values, as labelled arrays."""

import re
from os import PathLike

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Floats, Integers
from ..errors import InputError
from ..guards import check_size
from .tables import cells
from .tables.columns import wide_sites
from .tables.headers import Wanted
from .tables.names import choose_variable, find_roles, key, quantity, role
from .tables.options import Options
from .tables.table import Table, read_table
from .tables.units import split_units

_YEAR = re.compile(r"(water|hydro|hydrologic|hydrological|season|calendar)(year|yr)|wy")
_SITE = re.compile(r"(site|station|gauge|gage|stn|monitoringlocation)(no|nr|num|number|id|code)")
_RANK = re.compile(r"(?:r|rank|top|max|largest)(\d+)|(\d+)(?:st|nd|rd|th)")


def _find(names: list[str], roles: tuple[str, ...], pattern: re.Pattern[str]) -> int | None:
    """The column with the first of `roles`, or else with a name like `pattern`."""
    known = find_roles(names)
    alike = (i for i, name in enumerate(names) if pattern.fullmatch(key(name)))
    return next((known[r] for r in roles if r in known), next(alike, None))


def _block_column(names: list[str]) -> int | None:
    return _find(names, ("block", "year"), _YEAR)


def _with_years(source: pd.DataFrame) -> pd.DataFrame:
    names = [str(name) for name in [*source.columns, *source.index.names]]
    if _block_column(names) is not None or source.index.nlevels > 1:
        return source
    dated = isinstance(source.index, pd.DatetimeIndex | pd.PeriodIndex)
    return source.set_axis(source.index.year if dated else source.index).rename_axis("block")


def _named_by_rank(names: list[str]) -> bool:
    found = [_RANK.fullmatch(key(split_units(name)[0])) for name in names]
    ranks = [int(match[1] or match[2]) for match in found if match]
    return len(names) > 1 and ranks == list(range(1, len(names) + 1))


def _in_order(values: Floats) -> bool:
    """Whether the rows fall, or for minima rise. A few may be mistyped."""
    steps = np.diff(values, axis=1)
    return min((steps > 0).any(1).mean(), (steps < 0).any(1).mean()) <= 0.1


def _refuse_years_as_sites(table: Table, columns: list[int], values: Floats) -> None:
    counting = (np.diff(values, axis=0) == 1).mean(0) > 0.8 if len(values) > 5 else []
    for k in np.flatnonzero(counting):
        raise InputError(
            f"{table.what}: the column {table.names[columns[k]]!r} counts up like years or row "
            "numbers, and is no gauge. Name it year, or leave it out."
        )


def _stacked(cell: Integers, values: Floats, cells_in_all: int) -> Floats:
    """(cell, rank): each cell's values in the order given."""
    kept = ~np.isnan(values)
    cell, values = cell[kept], values[kept]
    rank = pd.Series(cell).groupby(cell).cumcount().to_numpy()
    depth = int(rank.max(initial=0)) + 1
    check_size(cells_in_all, depth, advice="Read daily records with read_daily.")
    out = np.full((cells_in_all, depth), np.nan)
    out[cell, rank] = values
    return out


def from_table(
    source: pd.DataFrame | pd.Series | str | PathLike[str], options: Options, largest: bool | None
) -> xr.DataArray:
    """(block, site), and `rank` too if a site has several values in a block."""
    if isinstance(source, pd.Series) and source.index.nlevels == 1:
        one = from_table(source.to_frame("value"), options, largest)
        return one.assign_coords(site=["site" if source.name is None else str(source.name)])
    if isinstance(source, pd.Series):
        source = source.to_frame("value")
    if isinstance(source, pd.DataFrame):
        source = _with_years(source)
    table = read_table(source, Wanted("a column named year or block", _block_column), options)
    column, labels = _block_column(table.names), _find(table.names, ("site", "name"), _SITE)
    if column is None:
        raise InputError(f"{table.what} needs a column named year or block.")
    blocks, block = np.unique(cells.whole_numbers(table, column), return_inverse=True)
    others = [i for i, name in enumerate(table.names) if name and not role(name)]
    others = [i for i in others if i not in (column, labels) and key(table.names[i]) != "rank"]
    if largest is None:
        named = _named_by_rank([table.names[i] for i in others])
        largest = named and _in_order(cells.numbers(table, others, options).values)

    name = ""
    if labels is None and not largest:
        ids, columns, units = wide_sites(table, {"block": column})
        site = np.arange(len(ids))[None, :]
    else:
        site, ids = (
            (0 * block, np.array(["site"])) if labels is None else cells.site_codes(table, labels)
        )
        site, columns = site[:, None], others
        if not largest or options.variable in table.names or not others:
            names = [table.names[i] for i in others]
            peak = "peak_va" if "peak_va" in names else None
            columns = [others[choose_variable(names, options.variable or peak, table.what)]]
        name, units = split_units(table.names[columns[0]])
    values = cells.numbers(table, columns, options).values
    if labels is None and not largest:
        _refuse_years_as_sites(table, columns, values)

    cell = np.broadcast_to(block[:, None] * len(ids) + site, values.shape)
    found = _stacked(cell.ravel(), values.ravel(), len(blocks) * len(ids))
    found = found.reshape(len(blocks), len(ids), -1)
    attrs = {
        "units": units or "",
        "variable": "" if len(columns) > 1 or quantity(name) == "value" else name,
    }
    coords = {"block": blocks, "site": ids.astype(str)}
    if largest:
        return xr.DataArray(found, coords, ("block", "site", "rank"), attrs=attrs)
    low, high = np.fmin.reduce(found, 2), np.fmax.reduce(found, 2)
    for b, s in np.argwhere(low < high)[:1]:
        raise InputError(
            f"{table.what} has both {low[b, s]:g} and {high[b, s]:g} for site {ids[s]} in block "
            f"{blocks[b]}. Keep one maximum each, or pass largest=True if these are each year's "
            "largest values; read daily records with read_daily."
        )
    return xr.DataArray(low, coords, ("block", "site"), attrs=attrs)
