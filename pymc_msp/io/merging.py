"""From the records of several files to one array, with no value read twice."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.screening import require_size
from ..data.seasons import dates_of
from ..errors import InputError, listing
from .formats.records import Records
from .tables.options import Options

_CHUNK = 1_000_000
# Single precision holds a longitude to 1.5e-5 degrees.
_SAME_CELL = 4e-5


def time_step(parts: list[Records], options: Options) -> int:
    """The ticks between values: one day, or the minutes of a regular sub-daily record."""
    if not options.subdaily:
        return 1
    own = [np.sort(pd.unique(part.day.ravel())) for part in parts]
    usual = {
        int(pd.Series(np.diff(s)).mode()[0]): p
        for s, p in zip(own, parts, strict=True)
        if len(s) > 1
    }
    if (step := max(usual, default=1440)) >= 1440:
        raise InputError(f"{usual.get(step, parts[0]).what} is not sub-daily. Leave subdaily= out.")
    if len(usual) > 1:
        which = listing(f"{minutes} minutes in {part.what}" for minutes, part in usual.items())
        raise InputError(f"The files have different steps: {which}. Read them separately.")
    stamps = np.unique(np.concatenate(own))
    if (odd := np.diff(stamps) % step > 0).any():
        time = _times(stamps[1:][odd][:1], parts[0].calendar, options)[0]
        raise InputError(
            f"The records are {step} minutes apart, but {time} falls between their times. Round "
            "the times to one step, or read the sites with other times separately."
        )
    return step


def _times(stamps: np.ndarray, calendar: str, options: Options) -> np.ndarray:
    dates = dates_of(stamps // options.ticks, calendar)
    clock = (stamps % options.ticks).astype("m8[m]")
    return dates + (clock.astype(object) if dates.dtype == object else clock)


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
    """The values (time, site) at every step from the first to the last, and those times."""
    first, last = min(int(p.day.min()) for p in parts), max(int(p.day.max()) for p in parts)
    require_size((last - first) // step + 1, len(sites), "The records")
    days = np.arange(first, last + 1, step)
    merged = np.full(len(days) * len(sites), np.nan)
    position = {site: i for i, site in enumerate(sites)}
    columns = [np.array([position[site] for site in part.ids]) for part in parts]

    def cells(k: int, rows: slice) -> np.ndarray:
        site = parts[k].site if parts[k].values.ndim == 2 else parts[k].site[rows]
        return (parts[k].day[rows].astype(np.int64) - first) // step * len(sites) + columns[k][site]

    def conflict(cell: int) -> InputError:
        seen: dict[float, str] = {}
        for k, part in enumerate(parts):
            for i in np.flatnonzero((cells(k, slice(None)) == cell) & ~np.isnan(part.values))[:50]:
                seen.setdefault(float(part.values.flat[i]), part.place(int(i)))
        both = " and ".join(f"{value:.10g} for {place}" for value, place in list(seen.items())[:2])
        return InputError(
            f"One site and date has different values: {both}. Remove the wrong one. If they are "
            "from different sites, name the column of ids with site_column=; if they are "
            "sub-daily, give subdaily=True."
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
    return merged.reshape(len(days), len(sites)), _times(days, parts[0].calendar, options)
