"""Old floods: blocks whose maximum is known only to lie between two bounds.

The blocks hold the bounds as `history_lower` and `history_upper` (block, site), with the sign of
`maxima`. An open bound is infinite. Both are NaN where a maximum was measured, or nothing is known.
"""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..arrays import Flags, Floats
from ..errors import InputError, listing, warn
from .covariates import Layout, covariates_over
from .screening import MAX_VALUES, site_ids
from .tails import of_minima, sign_of

BOUNDS = "history_lower", "history_upper"
COLUMNS = "site", "first", "last", "lower", "upper"
# Slack-water deposits reach back through the Holocene.
_MOST_BLOCKS = 20_000


class _Row(NamedTuple):
    """One row of the user's table, in the data's own sign."""

    site: str
    first: int
    last: int
    lower: float
    upper: float

    def __str__(self) -> str:
        years = f"{self.first}" if self.first == self.last else f"{self.first} to {self.last}"
        bounds = f"between {self.lower:g} and {self.upper:g}"
        if np.isinf([self.lower, self.upper]).any():
            bounds = f"below {self.upper:g}" if np.isinf(self.lower) else f"above {self.lower:g}"
        return f"{self.site}, {years}, {bounds}"


def bounds_of(blocks: xr.Dataset) -> tuple[Floats, Floats] | None:
    """The lower and upper bounds (block, site), if any block has them."""
    if BOUNDS[0] not in blocks or blocks[BOUNDS[0]].isnull().all():
        return None
    lower, upper = (blocks[name].transpose("block", "site").values for name in BOUNDS)
    return lower, upper


def in_history(blocks: xr.Dataset) -> Flags:
    """Which cells (block, site) are known by their bounds."""
    found = bounds_of(blocks)
    return ~np.isnan(found[0]) if found else np.zeros(blocks.variables["maxima"].shape, bool)


def without_history(blocks: xr.Dataset) -> xr.Dataset:
    """The gauged record alone."""
    if BOUNDS[0] not in blocks:
        return blocks
    gauged = blocks["maxima"].notnull() | blocks.get("zero", False)
    kept = gauged.any("site").values | ~in_history(blocks).any(1)
    return blocks.drop_vars(BOUNDS).isel(block=kept)


def _table(history: Any, sites: np.ndarray) -> pd.DataFrame:
    if isinstance(history, str | os.PathLike):
        raise InputError(f"Read the file first: history=read_history({str(history)!r}).")
    wanted = f"history must be a table with the columns {listing(COLUMNS)}"
    try:
        alone = isinstance(history, Mapping) and not any(map(np.ndim, history.values()))
        table = pd.DataFrame([history] if alone else history)
    except (TypeError, ValueError):
        raise InputError(f"{wanted}; got {history!r:.60}.") from None
    table = table.reset_index(drop=table.index.name not in COLUMNS or table.index.name in table)
    table = table.rename(columns=lambda name: str(name).strip().lower()).dropna(how="all")
    if "site" not in table and len(sites) == 1:
        table = table.assign(site=sites[0])
    if len(table) and (table.columns.has_duplicates or not set(COLUMNS) <= set(table)):
        raise InputError(f"{wanted}, once each; it has {listing(table.columns)}.")
    return table.reindex(columns=list(COLUMNS))


def _rows(history: Any, sites: np.ndarray) -> list[_Row]:
    rows = []
    for number, (site, *cells) in enumerate(_table(history, sites).itertuples(index=False), 1):
        try:
            first, last, lower, upper = (
                np.nan if pd.isna(cell) or not str(cell).strip() else float(cell) for cell in cells
            )
        except (TypeError, ValueError):
            raise InputError(
                f"Row {number} of history holds {listing(cells)}. Give years and bounds as "
                "numbers, and leave an open bound empty."
            ) from None
        last = first if np.isnan(last) else last
        if not (first % 1 == last % 1 == 0 and first <= last):
            raise InputError(
                f"Row {number} of history runs from {first:g} to {last:g}. Give its first and last "
                "block as whole years, in order."
            )
        name = str(site_ids(np.array([site], object), "history")[0]).strip()
        ends = -np.inf if np.isnan(lower) else lower, np.inf if np.isnan(upper) else upper
        row = _Row(name, int(first), int(last), *ends)
        if name not in sites:
            raise InputError(
                f"Row {number} of history is for site {name!r}, but the records have "
                f"{listing(sites)}. Spell it as they do, or leave the row out."
            )
        if np.isinf(ends).all():
            raise InputError(f"Row {number} of history, for {name}, has no bound. Give one or two.")
        if row.lower > row.upper:
            raise InputError(f"In history ({row}), lower is above upper. Swap them.")
        rows.append(row)
    return rows


def _refuse_contradictions(rows: list[_Row]) -> None:
    """A row inside a longer one is an exception to it. Any other two must be able to hold."""
    rows = sorted(rows, key=lambda row: row.first)
    for k, one in enumerate(rows):
        for other in (rows[j] for j in range(k + 1, len(rows))):
            if other.first > one.last:
                break
            nested = one.first == other.first or other.last <= one.last
            same = (one.first, one.last) == (other.first, other.last)
            low, high = max(one.lower, other.lower), min(one.upper, other.upper)
            exact = one.lower == one.upper or other.lower == other.upper
            if (same or not nested) and (low > high or (low == high and not exact)):
                raise InputError(
                    f"Two rows of history contradict each other: ({one}) and ({other}). Correct "
                    "one. Only a row that lies inside a longer one is an exception to it."
                )


def _site_bounds(rows: list[_Row], years: np.ndarray, measured: Floats) -> Floats:
    """(2, block) for one site. The row with the shorter span wins, and equal ones both hold."""
    _refuse_contradictions(rows)
    bounds, span = np.full((2, len(years)), np.nan), np.full(len(years), np.inf)
    for row in sorted(rows, key=lambda row: row.last - row.first):
        at = np.arange(*np.searchsorted(years, [row.first, row.last + 1]))
        at = at[span[at] >= row.last - row.first]
        span[at] = row.last - row.first
        bounds[:, at] = np.fmax(bounds[0, at], row.lower), np.fmin(bounds[1, at], row.upper)
        for b in at[(measured[at] < row.lower) | (measured[at] > row.upper)][:1]:
            raise InputError(
                f"A row of history ({row}) contradicts the record, which has {measured[b]:g} in "
                f"block {years[b]}. Correct its bounds, or leave that block out of its span."
            )
    return np.where(np.isnan(measured), bounds, np.nan)


def _warn_of_floods_alone(blocks: xr.Dataset) -> None:
    """Old floods are remembered because they were great, so alone they are a biased sample."""
    lower, gauged = blocks[BOUNDS[0]], blocks["maxima"].notnull()
    known, years = gauged | lower.notnull(), blocks["block"].values
    beside = [known.reindex(block=years + k, fill_value=False).values for k in (-1, 1)]
    alone = (np.isfinite(lower.values) & ~beside[0] & ~beside[1]).any(0)
    if alone.any():
        bound, verb = ("lower", "fell below") if of_minima(blocks) else ("upper", "passed")
        warn(
            f"The history of {listing(blocks['site'].values[alone])} has events, but says nothing "
            "of the years around them, so levels will be too severe. Add a row for the whole "
            f"span, with only `{bound}`: the mark that no other year {verb}."
        )


def with_history(
    blocks: xr.Dataset, history: Any, layout: Layout, covariates: Mapping[str, Any] | None
) -> xr.Dataset:
    """The blocks, with one more for each year that only `history` knows of."""
    if history is None:
        return blocks
    if "member" in blocks.coords:
        raise InputError("An ensemble's members have no history. Leave history= out.")
    rows = [row for row in _rows(history, layout.given_sites) if row.site in layout.sites]
    if not rows:
        return blocks
    first, last = min(row.first for row in rows), max(row.last for row in rows)
    cells = len(layout.sites) * blocks.sizes.get("day", 1)
    if last - first >= (most := min(_MOST_BLOCKS, MAX_VALUES // cells)):
        raise InputError(
            f"The history runs from {first} to {last}; with these records the limit is {most:,} "
            "blocks. Look for a mistyped year, or use blocks_from_maxima."
        )
    spans = {(row.first, row.last) for row in rows}
    years = np.array(sorted(set(layout.blocks).union(*(range(a, b + 1) for a, b in spans))))
    fills: dict[Any, Any] = {
        name: "" for name, v in blocks.data_vars.items() if v.dtype.kind == "U"
    }
    if "daily" in blocks:
        fills |= {
            "observed_days": 0,
            "calendar_days": blocks.variables["calendar_days"].values.min(),
        }
    longer = blocks.reindex(block=years, fill_value=fills)

    sign, bounds = sign_of(blocks), np.full((2, *longer["maxima"].shape), np.nan)
    for s, site in enumerate(layout.sites):
        if own := [row for row in rows if row.site == site]:
            bounds[..., s] = _site_bounds(own, years, sign * longer["maxima"].values[:, s])
    valid = np.isfinite(longer["maxima"].values)
    longer = longer.assign(
        covariates_over(covariates, layout, replace(layout, blocks=years, valid=valid))
        | {
            name: xr.Variable(("block", "site"), values, blocks["maxima"].attrs)
            for name, values in zip(BOUNDS, sign * bounds[::sign], strict=True)
        }
    )
    _warn_of_floods_alone(longer)
    return longer


def plotting_positions(values: Floats, marks: Floats) -> Floats:
    """The chance of passing each value, among years known only to have stayed below `marks`.

    This is Hirsch and Stedinger's (1987) estimate, with Gringorten's spacing between the marks.
    With no marks it is Gringorten's own, which is nearly unbiased for a GEV.
    """
    chances, above, ceiling = np.empty(len(values)), 0.0, np.inf
    for floor in [*np.unique(marks)[::-1], -np.inf]:
        inside = np.flatnonzero((values >= floor) & (values < ceiling))
        below = int(np.sum(values < floor) + np.sum(marks <= floor))
        share = (1 - above) * len(inside) / max(len(inside) + below, 1)
        rank = np.argsort(np.argsort(-values[inside], kind="stable"))
        chances[inside] = above + share * (rank + 0.56) / (len(inside) + 0.12)
        above, ceiling = above + share, floor
    return chances
