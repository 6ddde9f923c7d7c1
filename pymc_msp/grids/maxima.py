"""From a grid's daily values to its block maxima, a block or a chunk at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby, product
from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Floats, Integers
from ..data.blocks import block_years, steps_of
from ..data.screening import MISSING_CODES
from ..data.seasons import Season
from ..data.windows import Duration, Window
from ..errors import InputError
from ..progress import progress_bar
from .cells import in_tiles, tile

_NEGATIVE_CODES = np.array([code for code in MISSING_CODES if code < 0], np.float32)
_POSITIVE_CODES = np.array([code for code in MISSING_CODES if code > 0], np.float32)
# NetCDF's fill values lie above this, and no measurement does.
_HUGE = 1e19
# A piece that holds whole blocks is cut across space if it would have more values than this.
_MOST_VALUES = 16_000_000


def is_code(values: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """Which values stand for "missing". Among pressures near 1,000 hPa, 999.9 is one more."""
    found = np.abs(values) >= _HUGE
    with np.errstate(over="ignore"):
        if (far := np.abs(values) > np.maximum(2 * np.abs(typical), 90)).any():
            single = values[far].astype(np.float32)
            found[far] |= np.isin(single, _NEGATIVE_CODES) | np.isin(single, _POSITIVE_CODES)
    return found


@dataclass(frozen=True)
class _Block:
    """The time steps from `first` on stand at `positions` among the block's `length` steps."""

    first: int
    positions: Integers
    length: int

    @property
    def stop(self) -> int:
        return self.first + len(self.positions)


@dataclass(frozen=True)
class _Rule:
    window: Window
    sign: int
    max_missing: float

    def windows(self, block: _Block) -> int:
        return block.length - self.window.steps + 1

    def enough(self, count: Any, block: _Block) -> Any:
        return (count / self.windows(block) >= 1 - self.max_missing - 1e-12) & (count > 0)

    def extreme(self, values: np.ndarray, block: _Block) -> Floats:
        """Over the first axis: NaN if too much is missing, and infinite if a value is a code."""
        shape, values = values.shape[1:], values.reshape(len(values), -1)
        ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)], float)
        # A positive code is a block's highest value, and is known by the other blocks' maxima.
        coded = is_code(np.minimum(ends[0], 0), np.zeros(1)) | (ends[1] >= _HUGE)
        found = ends[int(self.sign > 0)]
        if self.window.steps > 1 or self.sign < 0:
            coded |= (ends[1] > 8000) & np.isin(ends[1].astype(np.float32), _POSITIVE_CODES)
        if self.window.steps > 1:
            values = self._running(values, block)
            found = (np.fmax if self.sign > 0 else np.fmin).reduce(values)
        valid = self.enough(len(values) - np.isnan(values).sum(0), block)
        return np.where(coded, np.inf, np.where(valid, found, np.nan)).reshape(shape)

    def _running(self, values: np.ndarray, block: _Block) -> Floats:
        """Added in one fixed order, where NumPy's own sums depend on the shape of the chunk."""
        if len(values) < block.length:
            values, given = np.full((block.length, values.shape[1]), np.nan), values
            values[block.positions] = given
        count = self.windows(block)
        totals = values[:count].astype(float)
        with np.errstate(invalid="ignore"):
            for k in range(1, self.window.steps):
                totals += values[k : k + count]
        return totals if self.window.aggregate == "sum" else totals / self.window.steps


def _extremes(values: np.ndarray, blocks: Sequence[_Block], rule: _Rule) -> Floats:
    """`values` run from the first step of the first block."""
    start = blocks[0].first
    with np.errstate(over="ignore"):
        return np.array([rule.extreme(values[b.first - start : b.stop - start], b) for b in blocks])


def _grouped(blocks: Sequence[_Block], edges: Integers) -> tuple[list[list[_Block]], int]:
    """The blocks that begin in each chunk, which is then read once; and the cells of a piece."""
    groups = [list(g) for _, g in groupby(blocks, lambda b: edges.searchsorted(b.first, "right"))]
    return groups, _MOST_VALUES // max(group[-1].stop - group[0].first for group in groups)


def _lazy_extremes(daily: xr.Variable, blocks: Sequence[_Block], rule: _Rule) -> Any:
    import dask.array

    values, parts = daily.transpose("time", ...).data, []
    groups, cells = _grouped(blocks, np.cumsum(values.chunks[0]))
    for group in groups:
        part = in_tiles(values[group[0].first : group[-1].stop], cells)
        reduce = partial(_extremes, blocks=group, rule=rule)
        chunks, meta = ((len(group),), *part.chunks[1:]), np.empty((0,) * values.ndim)
        parts.append(part.map_blocks(reduce, chunks=chunks, meta=meta))
    return dask.array.concatenate(parts)


def _read_extremes(daily: xr.Variable, blocks: Sequence[_Block], rule: _Rule) -> Floats:
    """`daily` may be on disk, and is read a piece at a time, along the file's own chunks."""
    stored, across = daily.encoding.get("preferred_chunks", {}), dict(daily.sizes)
    edges = np.arange(0, across.pop("time"), np.max(stored.get("time", 1)))
    groups, cells = _grouped(blocks, edges)
    steps = tile(list(across.values()), cells, [np.max(stored.get(dim, 1)) for dim in across])
    cuts = [
        [slice(k, k + s) for k in range(0, n, s)]
        for n, s in zip(across.values(), steps, strict=True)
    ]
    firsts = np.cumsum([0, *map(len, groups)])
    pieces = list(product(range(len(groups)), product(*cuts)))
    out = np.empty((len(blocks), *across.values()))
    for k, where in progress_bar(pieces, "Reading", leave=False, delay=1):
        times = slice(groups[k][0].first, groups[k][-1].stop)
        values = daily.isel({"time": times, **dict(zip(across, where, strict=True))}).values
        found = _extremes(np.moveaxis(values, daily.get_axis_num("time"), 0), groups[k], rule)
        out[firsts[k] : firsts[k + 1], *where] = found
    return out


def block_maxima(
    daily: xr.DataArray,
    season: Season,
    years: tuple[int, int] | None,
    sign: int,
    max_missing: float,
    duration: Duration | None,
    aggregate: str | None,
) -> tuple[xr.Variable, Integers, dict[str, Any]]:
    """The extremes over (block, ...), the blocks' years, and what describes the duration.

    The rules are those of `make_blocks`, but minima keep their sign.
    """
    line, slots, window = steps_of(daily, duration, aggregate)
    rule, labels = _Rule(window, sign, max_missing), block_years(years, line, season)
    start, stop = season.bounds(labels, line.calendar)
    window.count(stop - start)
    steps = line.days * window.per_day + slots
    blocks = [
        _Block(int(first), steps[first:last] - a * window.per_day, int(b - a) * window.per_day)
        for a, b, first, last in zip(
            start, stop, *line.days.searchsorted([start, stop]), strict=True
        )
    ]
    whole = [rule.enough(len(b.positions) - window.steps + 1, b) for b in blocks]
    if not any(whole):
        times = daily.indexes["time"]
        raise InputError(
            f"The grid has no {season} block from {labels[0]} to {labels[-1]} with at most "
            f"max_missing={max_missing:g} of its days missing: it has {len(times):,} times, from "
            f"{str(times[0])[:10]} to {str(times[-1])[:10]}. Check season= and years=."
        )
    blocks = [block for block, kept in zip(blocks, whole, strict=True) if kept]
    found = (_lazy_extremes if daily.chunks else _read_extremes)(daily.variable, blocks, rule)
    maxima = xr.Variable(("block", *(dim for dim in daily.dims if dim != "time")), found)
    return maxima, labels[np.array(whole)], {} if duration is None else window.attrs
