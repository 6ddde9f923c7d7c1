"""From the records of several files to one array, with no value read twice."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.screening import require_size
from ..errors import InputError
from .formats.records import Records
from .tables.options import Options

_CHUNK = 1_000_000
# Single precision holds a longitude to 1.5e-5 degrees.
_SAME_CELL = 4e-5


def align_grids(parts: list[Records]) -> list[Records]:
    """Give a cell one id in every file, whatever the precision or the longitudes' convention."""
    grids = {
        i: part.stations[["lon", "lat"]].to_numpy(float) + np.array([720, 90])
        for i, part in enumerate(parts)
        if part.gridded and part.stations is not None and {"lon", "lat"} <= set(part.stations)
    }
    if len({tuple(parts[i].ids) for i in grids}) < 2:
        return parts
    from scipy.spatial import KDTree  # slow to import, and few reads need it

    places, ids, aligned = np.empty((0, 2)), np.empty(0, dtype=object), list(parts)
    for i, own in grids.items():
        own, labels = np.nan_to_num(own % 360, nan=270), parts[i].ids.copy()
        distance, nearest = KDTree(places, boxsize=360).query(own)
        same = distance < _SAME_CELL
        labels[same] = ids[nearest[same]]
        places, ids = np.vstack([places, own[~same]]), np.append(ids, labels[~same])
        stations = pd.DataFrame(parts[i].stations).set_axis(labels)[~same]
        aligned[i] = replace(parts[i], ids=labels, stations=stations)
    return aligned


def merge(
    parts: list[Records], sites: list[str], step: int, options: Options, counts: Counter
) -> tuple[np.ndarray, np.ndarray]:
    """The values (time, site) at every step from the first to the last, and those stamps."""
    first, last = min(int(p.day.min()) for p in parts), max(int(p.day.max()) for p in parts)
    require_size((last - first) // step + 1, len(sites), "The records")
    days = np.arange(first, last + 1, step)
    merged = np.full(len(days) * len(sites), np.nan)
    position = {site: i for i, site in enumerate(sites)}
    columns = [np.array([position[site] for site in part.ids]) for part in parts]

    def cells(k: int, rows: slice) -> np.ndarray:
        site = parts[k].site if parts[k].values.ndim == 2 else parts[k].site[rows]
        row = parts[k].day[rows].astype(np.int64) - first
        return (row if step == 1 else row // step) * len(sites) + columns[k][site]

    def conflict(cell: int) -> InputError:
        seen: dict[float, str] = {}
        for k, part in enumerate(parts):
            for i in np.flatnonzero((cells(k, slice(None)) == cell) & ~np.isnan(part.values))[:50]:
                seen.setdefault(float(part.values.flat[i]), part.place(int(i)))
        both = " and ".join(f"{value:.10g} for {place}" for value, place in list(seen.items())[:2])
        return InputError(
            f"One site and date has different values: {both}. Remove the wrong one. If they are "
            "from different sites, name the column of ids with site_column=; if they are "
            + (
                "local times where the clocks go back, add a column tz with each row's time zone."
                if options.subdaily
                else "sub-daily, give subdaily=True."
            )
        )

    read = 0
    for k, part in enumerate(parts):
        size = max(1, _CHUNK // part.values[0].size)
        for start in range(0, len(part.values), size):
            rows = slice(start, start + size)
            filled = ~np.isnan(part.values[rows])
            where, values = cells(k, rows)[filled], part.values[rows][filled]
            before = merged[where]
            merged[where] = values
            differs = (merged[where] != values) | (~np.isnan(before) & (before != values))
            if differs.any():
                raise conflict(int(where[differs.argmax()]))
            read += len(values)
    kept = len(merged) - int(np.isnan(merged).sum())
    counts.update({"values read": kept, "equal duplicates merged": read - kept})
    table = merged.reshape(len(days), len(sites))
    if options.absent == "dry":
        seen = ~np.isnan(table)
        dry = ~seen & np.logical_or.accumulate(seen) & np.logical_or.accumulate(seen[::-1])[::-1]
        for k, part in enumerate(parts):
            dry.flat[cells(k, slice(None))[part.rejected()]] = False
        table[dry], counts["absent values read as dry"] = 0, int(dry.sum())
    return table, days
