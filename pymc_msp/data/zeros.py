"""Records in which zero means none: no flow, or no rain.

A block is then zero with some chance, and otherwise follows the GEV.
"""

import re
import zlib

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from ..arrays import Flags, Integers
from ..errors import listing
from .tails import of_minima

ZERO_CHANCE = "zero_chance"
# Up to this share of its blocks, a site's zeros are just its lowest values, as in the paper.
_FEW_ZEROS = 0.05
_NAMED_TEMPERATURE = re.compile(r"(?i)t(as)?_?(min|max|avg|mean)|t[nxg]$|.*temp")
_TEMPERATURE = re.compile(r"(?i)^(deg(ree)?s?[_ ]?|°)?(c|f|celsius|fahrenheit)$")


def why_signed(blocks: xr.Dataset) -> str:
    """What shows that the values can be negative, to follow "these"; empty if nothing does."""
    records = blocks["daily" if "daily" in blocks else "maxima"].values
    lowest = -np.fmax.reduce(records, None) if of_minima(blocks) else np.fmin.reduce(records, None)
    units = str(blocks.attrs.get("units", ""))
    if lowest < 0:
        return f"go down to {lowest:g}"
    return f"are in {units}" if _TEMPERATURE.search(units) else ""


def never_negative(blocks: xr.Dataset) -> bool:
    """Whether zero is a floor for these values."""
    return not why_signed(blocks)


def zero_cells(blocks: xr.Dataset) -> Flags:
    """Which cells (block, site) were set aside as zero."""
    if "zero" not in blocks:
        return np.zeros(blocks.variables["maxima"].shape, bool)
    return np.asarray(blocks["zero"].transpose("block", "site").values == 1)


def many_zeros(zeros: Integers, blocks: Integers) -> Flags:
    """Whether so many zeros among so many blocks call for a chance of their own."""
    return (zeros > _FEW_ZEROS * blocks) & (zeros > 1)


def set_zeros_aside(blocks: xr.Dataset) -> xr.Dataset:
    """Mark the blocks whose extreme is zero in `zero`, and make them gaps to the GEV.

    A few maxima of zero stay as they are. Among minima, even one is the very extreme.
    """
    zero = blocks.variables["maxima"].values == 0
    named = _NAMED_TEMPERATURE.match(str(blocks.attrs.get("variable", "")))
    many = many_zeros(zero.sum(0), np.isfinite(blocks.variables["maxima"].values).sum(0))
    if not (zero if of_minima(blocks) else many).any() or named or why_signed(blocks):
        return blocks
    maxima = blocks["maxima"].copy(data=np.where(zero, np.nan, blocks.variables["maxima"].values))
    return blocks.assign(maxima=maxima, zero=(maxima.dims, zero | zero_cells(blocks)))


def with_zeros(blocks: xr.Dataset) -> xr.Dataset:
    """The blocks as they were before `set_zeros_aside`."""
    if "zero" not in blocks:
        return blocks
    return blocks.assign(maxima=blocks["maxima"].where(blocks["zero"] != 1, 0.0)).drop_vars("zero")


def zero_counts(blocks: xr.Dataset) -> tuple[Integers, Integers]:
    """For each site, how many of its gauged blocks are zero, and how many there are in all."""
    zero = zero_cells(blocks).sum(0)
    return zero, zero + np.isfinite(blocks.variables["maxima"].values).sum(0)


def zero_table(blocks: xr.Dataset, level: float = 0.95) -> pd.DataFrame:
    """Each site's chance of zero, with its binomial error and Jeffreys's interval."""
    zero, total = zero_counts(blocks)
    chance, law = zero / total, stats.beta(zero + 0.5, total - zero + 0.5)
    lower, upper = law.interval(level)
    columns = {"estimate": chance, "se": np.sqrt(chance * (1 - chance) / total)}
    columns |= {"lower": np.where(zero > 0, lower, 0.0), "upper": upper}
    return pd.DataFrame(columns, [f"{ZERO_CHANCE}[{site}]" for site in blocks["site"].values])


def with_zero_chance(
    values: xr.Dataset, blocks: xr.Dataset, column: str = "estimate"
) -> xr.Dataset:
    """Parameters, their errors (`column="se"`) or their draws, with each site's chance of zero.

    The likelihood is a product of the zeros' and the GEV's, so the chance can be drawn apart from
    the rest. It comes from the Bayesian bootstrap of blocks, as sites go dry in the same years.
    """
    if not (zero := zero_cells(blocks)).any():
        return values
    sites = {"site": blocks["site"].values}
    if "draw" not in values.dims:
        return values.assign({ZERO_CHANCE: xr.DataArray(zero_table(blocks)[column].values, sites)})
    gauged = zero | np.isfinite(blocks.variables["maxima"].values)
    zero, gauged = (cells[gauged.any(1)] for cells in (zero, gauged))
    # The other draws seed these, so that the user's one seed settles both.
    seed = zlib.crc32(next(iter(values.values())).values.tobytes())
    shape = values.sizes["chain"], values.sizes["draw"], len(zero)
    weights = np.random.default_rng(seed).standard_exponential(shape)
    chance = xr.DataArray(weights @ zero / (weights @ gauged), sites, ("chain", "draw", "site"))
    return values.assign({ZERO_CHANCE: chance})


def zeros_in_pairs(blocks: xr.Dataset) -> tuple[str, ...]:
    """A note, if step 2 must do without many blocks because they are zero."""
    zero, total = zero_counts(blocks)
    many = many_zeros(zero, total)
    if not many.any():
        return ()
    named = (f"{s} ({n})" for s, n in zip(blocks["site"].values[many], zero[many], strict=True))
    what = "The lowest values are zero" if of_minima(blocks) else "Whole seasons are dry"
    return (
        f"{what} at {listing(named)}. Each site's levels allow for its zeros, but dependence is "
        "learnt from the other blocks alone, so joint risk misses that sites go dry together. For "
        "joint risk, use a longer season, or leave these sites out.",
    )
