"""The step to which records were rounded: whole degrees, tenths of an inch.

A value above a threshold of 30 in whole degrees was really above 30.5. Taken as exact, such values
bias ξ low by about half the step over the mean excess.
"""

from numbers import Real
from typing import Literal

import numpy as np
import xarray as xr

from ..arrays import Floats
from ..errors import InputError
from .exceedances import Exceedances, select_exceedances
from .thresholds import Largest, Peaks, Threshold

Resolution = float | Literal["auto"] | None

# Steps as shares of the mean excess: over a network, and at one site.
_MATTERS, _MATTERS_ALONE = 0.05, 0.2
_FEWEST_TIES, _FEWEST_STEPS = 3, 3


def _cell_steps(daily: Floats) -> Floats:
    """Each cell's step, from the smallest gaps between its values; NaN without ties to show one."""
    ordered = np.sort(daily, axis=2)
    gaps = np.diff(ordered, axis=2)
    noise = 1e-6 * np.fmax.reduce(np.abs(ordered), 2, keepdims=True)
    # Dry days are tied in any record of rain.
    ties = ((gaps <= noise) & (ordered[..., 1:] != 0)).sum(2)
    gaps = np.where(gaps > noise, gaps, np.nan)
    # One stray value makes two small gaps. Converted units give steps such as 0.5 and 0.6.
    third = np.sort(gaps, axis=2)[..., 2:3]
    single = (gaps > third / 1.6) & (gaps < third * 1.6)
    with np.errstate(invalid="ignore"):
        step = np.where(single, gaps, 0).sum(2) / single.sum(2)
    # Running totals have ties too, but their gaps do not repeat.
    again = np.diff(np.sort(np.where(single, gaps, np.nan), axis=2), axis=2) <= 2 * noise
    repeated = again.sum(2) >= np.minimum(_FEWEST_STEPS, np.isfinite(gaps).sum(2) / 4)
    return np.where((ties >= _FEWEST_TIES) & repeated, step, np.nan)


def find_steps(blocks: xr.Dataset) -> Floats:
    """The step of each block and site, since stations change instruments; 0 if there is none."""
    daily, valid = blocks["daily"].values, np.isfinite(blocks["maxima"].values)
    if daily.shape[2] < 10:
        return np.zeros(valid.shape)
    steps = np.ma.masked_invalid([_cell_steps(block[None])[0] for block in daily])
    usual = np.ma.median(steps, axis=0).filled(0.0)
    rounded = valid & (steps.count(0) >= valid.sum(0) / 4)
    # Few wet days leave gaps in the lattice, which then look like a step of twice the size.
    sparse = (np.abs(daily) > 0).sum(2) < np.isfinite(daily).sum(2) * 0.75
    doubtful = np.ma.getmaskarray(steps) | (sparse & (steps.data < 4 * usual))
    return np.where(rounded, np.where(doubtful, usual, steps.data), 0.0)


def resolution_for(
    blocks: xr.Dataset, threshold: Threshold, asked: Resolution, exact: Exceedances | None = None
) -> xr.DataArray | None:
    """The steps that a fit allows for, or None.

    A plain threshold stays the paper's estimator unless rounding moves ξ by about 0.025 or more.
    `exact` is its exceedances with no allowance, if they are at hand.
    """
    if not (asked in ("auto", None) or (isinstance(asked, Real) and 0 <= float(asked) < np.inf)):
        raise InputError(
            f"resolution is 'auto', a step in the data's units, or 0 for exact; got {asked!r}."
        )
    if not asked or isinstance(threshold, Largest) or "daily" not in blocks:
        return None
    labels = {dim: blocks.variables[dim].values for dim in ("block", "site")}
    if asked != "auto":
        return xr.DataArray(np.full(blocks["maxima"].shape, float(asked)), labels, list(labels))
    if isinstance(threshold, Peaks):
        steps = find_steps(blocks)
    else:
        steps = _steps_that_matter(blocks, exact or select_exceedances(blocks, threshold))
    return xr.DataArray(steps, labels, list(labels)) if steps.any() else None


def _steps_that_matter(blocks: xr.Dataset, data: Exceedances) -> Floats:
    valid, count = np.isfinite(blocks.variables["maxima"].values), data.count.sum(0)
    # The share of tied pairs is about half the step over the mean excess: a quick first look.
    keys, repeats = np.unique(data.value_sites() + 1j * data.values, return_counts=True)
    tied = np.bincount(keys.real.astype(int), repeats * (repeats - 1), len(count))
    rough = 2 * tied / np.maximum(count * (count - 1), 1)
    if np.median(rough) < 0.6 * _MATTERS and rough.max() < 0.6 * _MATTERS_ALONE:
        return np.zeros(valid.shape)
    steps, scale = find_steps(blocks), np.where(count > 0, data.mean_excess(), np.inf)
    share = steps.sum(0) / np.maximum(valid.sum(0), 1) / scale
    return steps if np.median(share) > _MATTERS else np.where(share > _MATTERS_ALONE, steps, 0.0)
