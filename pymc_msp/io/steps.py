"""The step of sub-daily records, and combining their values into longer steps."""

import math

import numpy as np
import pandas as pd

from ..arrays import Floats, Integers
from ..data.windows import changing_step, stretches
from ..errors import InputError, listing, warn
from .formats.records import Records, times_of
from .tables.options import Options


def _own_step(stamps: Integers) -> int:
    """The commonest gap between sorted stamps, or a finer step that is used too."""
    gaps, counts = np.unique(np.diff(stamps), return_counts=True)
    # In a list of wet hours, two hours apart may be as common as one.
    common = gaps[counts >= counts.max() / 4]
    step = common[0] if not np.any(common % common[0]) else gaps[counts.argmax()]
    return math.gcd(int(step), *np.unique(stretches(stamps)[1]).tolist())


def finest_step(parts: list[Records], options: Options) -> int:
    """The ticks between values: one day, or the minutes on which all sub-daily records fall."""
    if not options.subdaily:
        return 1
    own = [np.sort(pd.unique(part.day.ravel())) for part in parts]
    usual = {}
    for stamps, part in zip(own, parts, strict=True):
        if part.ticks == 1:
            usual[1440] = part
        elif len(stamps) > 1:
            usual[_own_step(stamps)] = part
    if (step := max(usual, default=1440)) >= 1440:
        raise InputError(
            f"{usual.get(step, parts[0]).what} is not sub-daily. Leave "
            f"{'step' if options.step else 'subdaily'}= out, and read it apart from finer records. "
            "If a column holds its times of day, name that 'time' with columns=."
        )
    stamps = np.unique(np.concatenate(own))
    if options.step is not None:
        if options.minutes < step:
            raise InputError(f"step={options.step!r} is shorter than the records' {step} minutes.")
        return math.gcd(options.minutes, int(np.gcd.reduce(np.diff(stamps))))
    if len(usual) > 1:
        which = listing(f"{minutes} minutes in {part.what}" for minutes, part in usual.items())
        raise InputError(
            f"The files have different steps: {which}. Read them separately, or combine their "
            f"values with step='{math.lcm(*usual)}min'."
        )
    if (odd := np.diff(stamps) % step > 0).any():
        time = times_of(stamps[1:][odd][:1], parts[0].calendar)[0]
        raise InputError(
            f"The records are {step} minutes apart, but {time} falls between their times. Combine "
            f"the values with step='{step}min', or read the sites with other times separately."
        )
    return step


def warn_of_changing_steps(values: Floats, sites: np.ndarray, step: int) -> bool:
    """Tell of sites (time, site) at which some stretch has a value only every few steps."""
    longer = {}
    for s in np.flatnonzero(np.isnan(values).any(axis=0)):
        found = step * stretches(np.flatnonzero(~np.isnan(values[:, s])))[1]
        if (found := found[(step < found) & (found <= 1440)]).size:
            longer[sites[s]] = found
    if longer:
        seconds = 60 * np.concatenate(list(longer.values()))
        warn(changing_step(f"the records of {listing(longer)}", seconds, 60 * step))
    return bool(longer)


def combined(
    values: Floats, stamps: Integers, fine: int, step: int, amounts: bool
) -> tuple[Floats, Integers]:
    """Values (time, site) every `fine` minutes as totals or means over each `step` of the day.

    A value goes to the step that holds its stamp. A step that its values do not fill is NaN.
    """
    slot, width = stamps // step - stamps[0] // step, step // fine
    result = np.full((slot[-1] + 1, values.shape[1]), np.nan)
    for s, series in enumerate(values.T):
        if len(at := np.flatnonzero(~np.isnan(series))) < 2:
            continue
        gaps, (starts, steps) = np.diff(at), stretches(at)
        steps = steps if len(steps) else gaps.min(keepdims=True)
        # A value lasts for the step of its stretch, unless the next one comes sooner.
        stretch = (np.searchsorted(starts, np.arange(len(at)), "right") - 1).clip(0)
        length = np.minimum(steps[stretch], np.append(gaps, gaps[-1]))
        filled = np.bincount(slot[at], length, len(result))
        total = np.bincount(slot[at], series[at] * (1 if amounts else length), len(result))
        # A mean can bear a stamp that is a few minutes late.
        whole = filled == width if amounts else np.abs(filled - width) < width / 2
        result[whole, s] = total[whole] / (1 if amounts else filled[whole])
    return result, step * (stamps[0] // step + np.arange(len(result)))
