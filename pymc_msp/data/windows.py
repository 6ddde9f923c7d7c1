"""Running totals and means over a duration, from daily or finer records."""

import math
import re
from dataclasses import dataclass
from datetime import timedelta
from numbers import Integral
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Floats, Integers
from ..errors import InputError, warn

#: A number of days, or a span such as "6h".
Duration: TypeAlias = int | str | timedelta | np.timedelta64

DAY, HOUR = 86_400, 3600
# So many equal gaps in a row are a record's step, and no run of missing values.
_STRETCH = 12
_NOT_AN_AMOUNT = re.compile(r"deg|°|^[CFK]$|celsius|kelvin|fahrenheit|/|-1|cfs", re.IGNORECASE)


def seconds_of(duration: Duration) -> int:
    """The length of a duration."""
    seconds = math.nan
    if isinstance(duration, timedelta | np.timedelta64):
        seconds = pd.Timedelta(duration).total_seconds()
    elif isinstance(duration, Integral) and not isinstance(duration, bool):
        return _positive(int(duration) * DAY, duration)
    elif isinstance(duration, str) and re.search(r"\d *[a-z]", duration.lower()):
        try:
            # pandas reads "M" as minutes, where its offsets mean months.
            text = "" if duration.endswith("M") else re.sub(r"d$", "D", duration.lower())
            seconds = pd.Timedelta(text).total_seconds()
        except (ValueError, OverflowError):
            seconds = math.nan
    return _positive(int(seconds) if seconds >= 1 else 0, duration)


def _positive(seconds: int, duration: Duration) -> int:
    if seconds <= 0:
        raise InputError(
            f"duration={duration!r} must be a whole number of days, like 3, or a span with its "
            "unit, like '6h' or '30min'."
        )
    return seconds


def in_words(seconds: int) -> str:
    """A span in its largest whole unit, as "3 days" or "90 minutes"."""
    units = (DAY, "day"), (HOUR, "hour"), (60, "minute"), (1, "second")
    count, unit = next((seconds // size, unit) for size, unit in units if seconds % size == 0)
    return f"{count} {unit}" if count == 1 else f"{count} {unit}s"


def stretches(stamps: Integers) -> tuple[Integers, Integers]:
    """Where each stretch of evenly spaced stamps begins, and its step."""
    gaps = np.diff(stamps)
    starts = np.flatnonzero(np.diff(gaps, prepend=0))
    starts = starts[np.diff(starts, append=len(gaps)) >= _STRETCH]
    return starts, gaps[starts]


def time_step(seconds: Integers) -> int:
    """The usual gap between sorted, distinct stamps, or a day if that is no shorter."""
    gaps, counts = np.unique(np.diff(seconds), return_counts=True)
    # Daily readings at a wandering hour are still daily.
    if not len(gaps) or (step := int(gaps[counts.argmax()])) > DAY // 2:
        return DAY
    steps = stretches(seconds)[1]
    if (longer := steps[(step < steps) & (steps <= DAY)]).size:
        warn(changing_step("the records", longer, step))
    return step


def changing_step(what: str, longer: Integers, step: int) -> str:
    """The warning that some values are `longer` apart than `step`, all in seconds."""
    spans = np.unique(longer).tolist()
    longest, common = spans[-1], math.lcm(step, *spans)
    return (
        f"The step changes in {what}: in part it is {in_words(longest)}, not {in_words(step)}. "
        "That part counts as mostly missing, so its years are lost. To combine the values into "
        f"one step, read them with step='{common // 60}min'."
    )


@dataclass(frozen=True)
class Window:
    """`steps` consecutive values of a record that has `per_day` of them each day."""

    steps: int = 1
    per_day: int = 1
    aggregate: str = "sum"

    @classmethod
    def of(cls, duration: Duration, aggregate: str | None, step: int, units: str) -> "Window":
        if aggregate not in (None, "sum", "mean"):
            raise InputError(f"aggregate={aggregate!r} must be 'sum' or 'mean'.")
        steps, rest = divmod(seconds_of(duration), step)
        if rest:
            raise InputError(
                f"duration={duration!r} is not a whole number of the records' steps, which are "
                f"{in_words(step)} long. Choose a multiple of that, or use finer records."
            )
        if aggregate is None and steps > 1 and _NOT_AN_AMOUNT.search(units):
            warn(
                f"Values in {units} are added up over the duration, though they are not amounts. "
                "Pass aggregate='mean' for their mean, or aggregate='sum' if totals are meant."
            )
        return cls(steps, DAY // step, aggregate or "sum")

    @property
    def seconds(self) -> int:
        return self.steps * DAY // self.per_day

    @property
    def attrs(self) -> dict[str, str | float]:
        """`duration_days` is the most days that one window can touch."""
        return {
            "duration": in_words(self.seconds),
            "duration_days": 1 + math.ceil((self.steps - 1) / self.per_day),
            "aggregate": self.aggregate,
        }

    def count(self, days: Integers) -> Integers:
        """How many windows lie wholly inside blocks of these lengths."""
        if self.steps > int(days.min()) * self.per_day:
            raise InputError(
                f"The duration, {in_words(self.seconds)}, is longer than a block of {days.min()} "
                "days. Choose a shorter duration or a longer season; a plain number counts days."
            )
        return days * self.per_day - self.steps + 1

    def running(self, values: Floats) -> Floats:
        """Each window along the last axis, at its first step. One that holds a gap is NaN."""
        if self.steps == 1:
            return values
        totals = sliding_window_view(values, self.steps, axis=-1).sum(-1)
        largest = np.fmax.reduce(np.abs(totals), axis=None)
        if largest > 0:
            # Equal totals must tie, whatever the order in which their parts were added.
            totals = totals.round(12 - math.ceil(math.log10(largest)))
        return totals if self.aggregate == "sum" else totals / self.steps

    def highest_by_day(self, windows: Floats) -> Floats:
        """The highest of the windows that begin on each day."""
        if self.per_day == 1:
            return windows
        return np.fmax.reduceat(windows, np.arange(0, windows.shape[-1], self.per_day), axis=-1)
