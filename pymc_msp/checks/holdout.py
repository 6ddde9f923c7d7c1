"""Ways to cut a record into a part that is fitted and a part that is predicted."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ..arrays import Flags
from ..errors import InputError
from ..guards import whole

_USUAL_TRAIN, _LEAST_TRAIN = 25, 10


class Fold(NamedTuple):
    """Masks of the blocks and sites that are fitted, and of those that are then predicted."""

    fitted_blocks: Flags
    blocks: Flags
    fitted_sites: Flags
    sites: Flags


def _years(blocks: xr.Dataset) -> np.ndarray:
    """Each block's place in time. The members of an ensemble share theirs."""
    if "member" in blocks.coords and "year" in blocks.coords:
        return blocks["year"].values
    labels = blocks["block"].values
    return labels if labels.dtype.kind in "iuf" else np.arange(len(labels))


def _later(years: np.ndarray, gauged: Flags, train: int | None, step: int) -> list[list[Flags]]:
    times, step = np.unique(years[gauged]), whole("step", step)
    if train is None:
        train = max(min(_USUAL_TRAIN, 2 * len(times) // 3 + (len(times) >= 30) * 5), _LEAST_TRAIN)
    if whole("train", train, _LEAST_TRAIN) >= len(times):
        raise InputError(
            f"The record has {len(times)} years, so none is left to predict after train={train}. "
            f"Lower train, to {_LEAST_TRAIN} at the least, or use by='block'."
        )
    return [
        [years < times[start], gauged & np.isin(years, times[start : start + step])]
        for start in range(train, len(times), step)
    ]


def folds_of(blocks: xr.Dataset, by: str, train: int | None, step: int, count: int) -> list[Fold]:
    """The folds depend on the labels and the gaps alone, so that models are judged alike."""
    seen, years = np.isfinite(blocks["maxima"].values), _years(blocks)
    gauged, everywhere = seen.any(1), np.ones(seen.shape[1], bool)
    if by == "later":
        return [Fold(a, b, everywhere, everywhere) for a, b in _later(years, gauged, train, step)]
    if by not in ("block", "site"):
        raise InputError(f"by must be 'later', 'block' or 'site'; got {by!r}.")
    if train is not None:
        raise InputError(f"train= is for by='later'. With by={by!r}, set the number of folds=.")
    count = whole("folds", count, 2)
    if by == "block":
        # Neighbouring years go out together, so that a slow swing of the climate cannot leak.
        parts = np.array_split(np.unique(years[gauged]), min(count, len(np.unique(years[gauged]))))
        out = [gauged & np.isin(years, part) for part in parts]
        return [Fold(~held, held, everywhere, everywhere) for held in out]
    if len(everywhere) < 3:
        raise InputError(f"by='site' needs three sites or more; got {len(everywhere)}.")
    # By name, so that the order of the sites does not matter.
    place = np.argsort(np.argsort(blocks["site"].values)) % count
    always = np.ones(len(years), bool)
    return [Fold(always, gauged, place != k, place == k) for k in np.unique(place)]
