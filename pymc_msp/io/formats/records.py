"""The values of one file, before they are screened, converted and merged with others."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...data.seasons import dates_of

FLAGGED = "quality-flagged values set to missing"
FLAGGED_KEPT = "quality-flagged values kept"
TRACES = "trace amounts read as zero"
PRESUMED_ZERO = "zeros that the provider presumed, kept"
CODED = "missing codes"
MULTI_DAY = "multi-day totals left out"
UNDER_MULTI_DAY = "daily values within a multi-day total set to missing"
BELOW_LIMIT = "values below a reporting limit, set just under it"


@dataclass(frozen=True)
class Method:
    """What was taken over a step ("mean", "sum", "maximum"), of values `interval` seconds apart."""

    kind: str = ""
    interval: float = 0


@dataclass(frozen=True)
class Label:
    """What a file says that its values are.

    `units` is None if it is silent; `question` is then the message to stop with, if they may not
    be left unknown. `water` is False if it names a quantity that is none. `accumulated` marks a
    forecast model's totals, which may run on from step to step.
    """

    variable: str
    units: str | None
    method: Method = Method()
    question: str | None = None
    water: bool = True
    accumulated: bool = False


@dataclass(frozen=True)
class Records:
    """Values with their sites and days.

    `day` holds day numbers, or minutes if `ticks`, the stamps in a day, is 1440. It and
    `site` (positions in `ids`) broadcast against `values`: all are one
    per row for a long table, and (1, site), (day, 1) and (day, site) for a wide table or a grid.
    `counts` holds one count per site under each label, and `lost` a bit for each value
    that was rejected, as opposed to absent. `trusted` says that the provider's missing codes and
    its encoding are known.
    """

    what: str
    ids: np.ndarray
    site: np.ndarray
    day: np.ndarray
    values: np.ndarray
    label: Label
    calendar: str = "standard"
    row_place: Callable[[int], str] | None = None
    stations: pd.DataFrame | None = None
    gridded: bool = False
    ticks: int = 1
    trusted: bool = False
    counts: dict[str, np.ndarray] = field(default_factory=dict)
    lost: list[np.ndarray] = field(default_factory=list)

    def count(self, label: str, where: np.ndarray) -> None:
        """Add the cells in `where` to the summary."""
        if where.any():
            sites = np.broadcast_to(self.site, where.shape)[where]
            found = np.bincount(sites, minlength=len(self.ids))
            self.counts[label] = self.counts.get(label, 0) + found
            if label in (CODED, FLAGGED, MULTI_DAY, UNDER_MULTI_DAY):
                self.lost.append(np.packbits(where))

    def rejected(self) -> np.ndarray:
        """The cells that held a code, a flagged value or part of a longer total."""
        marks = np.bitwise_or.reduce(self.lost) if self.lost else np.zeros(1, np.uint8)
        return np.unpackbits(marks, count=self.values.size).reshape(self.values.shape) > 0

    def discard(self, label: str, where: np.ndarray) -> None:
        """Set the values in `where` to missing, and count them."""
        where = where & ~np.isnan(self.values)
        self.count(label, where)
        self.values[where] = np.nan

    def flag(self, where: np.ndarray, keep: bool) -> None:
        """Deal with values that failed the provider's quality checks."""
        if keep:
            self.count(FLAGGED_KEPT, where & ~np.isnan(self.values))
        else:
            self.discard(FLAGGED, where)

    def place(self, position: int) -> str:
        """The site, date and line of a position in the flattened values."""
        cell = np.unravel_index(position, self.values.shape)
        site = self.ids[np.broadcast_to(self.site, self.values.shape)[cell]]
        day = np.broadcast_to(self.day, self.values.shape)[cell] // self.ticks
        source = self.row_place(int(cell[0])) if self.row_place else self.what
        return f"site {site} on {str(dates_of(np.array([day]), self.calendar)[0])[:10]} ({source})"

    def select(self, keep: np.ndarray) -> "Records":
        """Only the sites where `keep` is true."""
        if keep.all():
            return self
        cells = np.flatnonzero(keep[self.site.ravel()])
        long, row_place = self.values.ndim == 1, self.row_place
        return replace(
            self,
            ids=self.ids[keep],
            site=(np.cumsum(keep) - 1)[self.site[..., cells]],
            day=self.day[cells] if long else self.day,
            values=self.values[..., cells],
            row_place=(lambda row: row_place(cells[row])) if long and row_place else row_place,
            counts={label: count[keep] for label, count in self.counts.items()},
            lost=[np.packbits(self.rejected()[..., cells])] if self.lost else [],
        )


def times_of(minutes: np.ndarray, calendar: str) -> np.ndarray:
    """Minutes, counted like day numbers, as datetime64 or cftime dates."""
    dates, clock = dates_of(minutes // 1440, calendar), (minutes % 1440).astype("m8[m]")
    return dates + (clock.astype(object) if dates.dtype == object else clock)


def leave_out_totals(records: Records, site: np.ndarray, day: np.ndarray, span: np.ndarray) -> None:
    """Blank the days that totals over `span` days (NaN if unknown), ending on `day`, cover."""
    span = np.clip(np.nan_to_num(span, nan=1), 1, 366).astype(np.int64)
    if not len(site):
        return
    found = np.bincount(site, minlength=len(records.ids))
    records.counts[MULTI_DAY] = records.counts.get(MULTI_DAY, 0) + found
    back = np.arange(span.sum()) - np.repeat(np.cumsum(span) - span, span)
    covered = np.repeat(site.astype(np.int64) << 40 | day, span) - back
    own = records.site.astype(np.int64) << 40 | records.day
    records.discard(UNDER_MULTI_DAY, np.isin(own, covered))
